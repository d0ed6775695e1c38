"""Rankings of all sensors, and the determinant greedy that continues them past the modes."""

from typing import Any

import numpy as np

from sensorsel import _checks
from sensorsel._backends.cpu import core, one_blas_thread
from sensorsel._typing import Ints
from sensorsel.ops._request import Quotas, Request, Spacing


def checked_modes(basis_matrix: Any) -> Any:
    """A finite complex matrix, or a real one, which the kernels vet as they read it."""
    try:
        is_complex = np.iscomplexobj(basis_matrix)
    except ValueError:  # ragged, and refused below
        is_complex = False
    if not is_complex:
        return _checks.matrix("basis_matrix", basis_matrix)
    modes = np.asarray(basis_matrix)
    _checks.matrix("basis_matrix", modes.real)
    if not np.isfinite(modes).all():
        raise ValueError("basis_matrix has NaN or infinity")
    return modes


def swapped_in(order: Ints, pivots: Ints) -> Ints:
    """`order` after swapping each pivot into place in turn, as LAPACK leaves it."""
    where = np.empty_like(order)
    where[order] = np.arange(len(order))
    for place, pivot in enumerate(pivots):
        displaced = order[place]
        order[place], order[where[pivot]] = pivot, displaced
        where[displaced], where[pivot] = where[pivot], place
    return order


def greedy(
    modes: Any,
    count: int,
    first: Ints | None = None,
    quotas: Quotas | None = None,
    spacing: Spacing | None = None,
) -> Ints:
    """`first`, then the determinant greedy's sensors: `count` in all, if the constraints allow."""
    request = Request.checked(len(modes), count, first, None, None, None)
    request = request._replace(quotas=quotas, spacing=spacing)
    with one_blas_thread():
        if np.iscomplexobj(modes):
            return _complex_greedy(modes, request)
        return core.determinant_greedy(request, modes, None)[0]


def _complex_greedy(modes: Any, request: Request) -> Ints:
    """The phase past the number of modes, within the span of `request.include`."""
    chosen, candidates = list(request.include), core.Candidates(request, len(modes))
    for sensor in chosen:
        candidates.take(sensor)
    _, values, rows = np.linalg.svd(modes[chosen].astype(complex), full_matrices=False)
    kept = values > 100 * np.finfo(modes.dtype).eps * values[0]
    white = modes @ (rows[kept].conj().T / values[kept])
    scores, inverse = (np.abs(white) ** 2).sum(axis=1), np.eye(kept.sum(), dtype=complex)
    while not candidates.done():
        best = int(np.where(candidates.priority() > 0, scores, -np.inf).argmax())
        step = inverse @ white[best].conj() / np.sqrt(1 + max(scores[best], 0))
        scores -= np.abs(white @ step) ** 2
        inverse -= np.outer(step, step.conj())
        candidates.take(best)
        chosen.append(best)
    return np.array(chosen, np.intp)
