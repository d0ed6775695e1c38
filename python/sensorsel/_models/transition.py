"""A user's transition, of any order, in the form that the filter takes; and its powers."""

import warnings
from typing import Any

import numpy as np
import scipy.sparse

from sensorsel import _checks
from sensorsel._data.labels import in_order
from sensorsel._typing import Floats, Ints


def checked_transition(value: Any, n: int, names: Any) -> tuple[Any, int]:
    """A float, a csr_matrix or an ndarray over the stacked state; and the order."""
    listed = isinstance(value, list | tuple) and not all(np.ndim(item) == 1 for item in value)
    terms = [
        _term(in_order("transition", item, names), n) for item in (value if listed else [value])
    ]
    if len(terms) == n > 3 and all(isinstance(term, float) for term in terms):
        warnings.warn(
            f"transition is taken as {n} lags: for one factor per node, pass np.diag(transition)",
            stacklevel=4,
        )
    if len(terms) == 1 and isinstance(terms[0], float):
        return terms[0], 1
    # The companion matrix: the older states are exact copies, with no noise of their own.
    eye = scipy.sparse.eye_array(n)
    top = scipy.sparse.hstack([term * eye if isinstance(term, float) else term for term in terms])
    shift = scipy.sparse.eye_array(n * len(terms), format="csr")[:-n]
    matrix = scipy.sparse.csr_matrix(scipy.sparse.vstack([top, shift]))
    matrix.eliminate_zeros()
    diagonal = matrix.diagonal()
    if matrix.nnz == np.count_nonzero(diagonal) and (diagonal == diagonal[0]).all():
        return float(diagonal[0]), len(terms)
    return _cheapest_form(matrix), len(terms)


def with_levels(transition: Any, side: int, nodes: Ints) -> Any:
    """For a state with one more entry for each of `nodes`: the level that its trend returns to."""
    if not len(nodes):
        return transition
    eye = scipy.sparse.eye_array(side, format="csr")
    matrix = scipy.sparse.csr_array(times(transition, eye))
    blocks = [[matrix, (eye - matrix)[:, nodes]], [None, scipy.sparse.eye_array(len(nodes))]]
    return _cheapest_form(scipy.sparse.csr_matrix(scipy.sparse.block_array(blocks)))


def times(transition: Any, right: Any) -> Any:
    return transition * right if isinstance(transition, float) else transition @ right


def repeated(transition: Any, noise: Floats, steps: int) -> tuple[Floats, Floats]:
    """The transition over so many steps, and the noise that they gather; by doubling."""
    once = np.asarray(times(transition, np.eye(len(noise))))
    power, gathered = once, noise
    with np.errstate(over="ignore", invalid="ignore"):  # the filter's next step refuses the result
        for bit in f"{steps:b}"[1:]:
            power, gathered = power @ power, power @ gathered @ power.T + gathered
            if bit == "1":
                power, gathered = once @ power, once @ gathered @ once.T + noise
            power[np.abs(power) < 1e-100] = 0  # subnormal numbers are slow
    return power, gathered


def _cheapest_form(matrix: Any) -> Any:
    return matrix.toarray(order="F") if matrix.nnz > 0.1 * matrix.shape[0] ** 2 else matrix


def _term(value: Any, n: int) -> Any:
    sparse = scipy.sparse.issparse(value)
    matrix = scipy.sparse.csr_array(value) if sparse else _checks.floats("transition", value)
    if not np.isfinite(_checks.floats("transition", matrix.data) if sparse else matrix).all():
        raise ValueError("transition has NaN or infinity")
    if matrix.shape not in ((), (n, n)):
        raise ValueError(
            f"transition has shape {matrix.shape}, but it must be a number, {n} x {n}, or a list"
            " of those for several lags"
        )
    return scipy.sparse.csr_array(matrix, dtype=np.float64) if matrix.shape else float(matrix)
