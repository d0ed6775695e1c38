"""The leading eigenpairs of a Gram matrix."""

from contextlib import suppress

import numpy as np
import scipy.linalg

from sensorsel._typing import Floats


def leading_eigenpairs(gram: Floats, count: int) -> tuple[Floats, Floats]:
    """The `count` largest eigenvalues, largest first, and their vectors as columns.

    LAPACK's search for a subset can come back short when the subset ends among equal values, as
    on whitened data. Then all are found.
    """
    n = len(gram)
    with suppress(np.linalg.LinAlgError):
        energies, axes = scipy.linalg.eigh(gram, subset_by_index=(n - count, n - 1))
        if len(energies) == count:
            return energies[::-1], axes[:, ::-1]
    energies, axes = scipy.linalg.eigh(gram, driver="evd")
    return energies[::-1][:count], axes[:, n - count :].copy()[:, ::-1]
