"""Subset selection for kernel ridge regression."""

import warnings
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sensorsel import _checks
from sensorsel._backends.cpu import core, one_blas_thread
from sensorsel._memory import require_memory
from sensorsel._typing import Floats, Ints
from sensorsel.ops._request import Request, Selection

METHODS = ("greedy", "convex", "ratio")  # in the order of SubsetMethod in kernel_subset.hpp
TOL, MAX_ITER = 1e-4, 500


class RelaxedSelection(NamedTuple):
    """The result of ``kernel_subset(method="convex")``.

    Attributes
    ----------
    indices, gains
        As in `Selection`.
    weights : ndarray
        The relaxation's optimum: a weight from 0 to 1 for each point.
    lower_bound : float
        No selection that the constraints allow has a smaller expected error.
    """

    indices: Ints
    gains: Floats
    weights: Floats
    lower_bound: float


def kernel_subset(
    kernel: ArrayLike,
    second_moment: ArrayLike,
    n_sensors: int,
    *,
    ridge: float,
    method: Literal["greedy", "convex", "ratio"] = "greedy",
    swaps: bool = True,
    include: ArrayLike | None = None,
    exclude: ArrayLike | None = None,
    costs: ArrayLike | None = None,
    budget: float | None = None,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    random_state: Any = 0,
) -> Selection | RelaxedSelection:
    """Choose the points from which kernel ridge regression best predicts all of them.

    The problem of Coutino, Chepuri and Leus, "Subset Selection for Kernel-Based Signal
    Reconstruction". The expected error, their (13), is summed over all n points.

    Parameters
    ----------
    kernel, second_moment : arrays of shape (n, n)
        The regression's kernel, which may be singular, and ``E[y yᵀ]`` of the noisy field.
    n_sensors : int
    ridge : float
        Added to the kernel's diagonal; at least 1e-12 of it is.
    method : {"greedy", "convex", "ratio"}
        Greedy on the expected error; its convex relaxation, rounded; or the paper's GreedyRatio,
        which aims at stable coefficients instead.
    swaps : bool
        After "greedy" or "convex", exchange points for as long as that lowers the error. The set
        then comes back in greedy order.
    include, exclude, costs, budget
        As in `variance_greedy`. With "convex", `costs` need a `budget`.
    tol, max_iter, random_state
        For "convex": the relative gap to the lower bound at which to stop, the most iterations,
        and the seed of the randomised roundings.

    Returns
    -------
    Selection, or for "convex" RelaxedSelection
        Each gain is the fall in the expected error, which starts at the trace of `second_moment`.
        For "ratio" it is the value minimised.

    Examples
    --------
    >>> import numpy as np
    >>> from sensorsel import ops
    >>> x = np.arange(9.0)
    >>> kernel = np.exp(-((x[:, None] - x) ** 2) / 4)
    >>> np.sort(ops.kernel_subset(kernel, kernel, 3, ridge=0.01).indices)
    array([1, 4, 7])
    """
    matrix, moment = (
        _checks.column_major("kernel", kernel),
        _checks.column_major("second_moment", second_moment),
    )
    n = len(matrix)
    if not matrix.shape == moment.shape == (n, n):
        raise ValueError(
            f"kernel has shape {np.shape(kernel)} and second_moment {np.shape(second_moment)}, but"
            " they must be square, and of one size"
        )
    request = Request.checked(n, n_sensors, include, exclude, costs, budget)
    return solve_subset(matrix, moment, request, ridge, method, swaps, tol, max_iter, random_state)


def solve_subset(
    kernel: Floats,
    moment: Floats,
    request: Request,
    ridge: float,
    method: str,
    swaps: bool,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    random_state: Any = 0,
) -> Selection | RelaxedSelection:
    """`kernel_subset` on checked matrices."""
    n = len(kernel)
    code = METHODS.index(_checks.choice("method", method, *METHODS))
    tolerance, most = (
        _checks.number("tol", tol, positive=True),
        min(_checks.integer("max_iter", max_iter), 2**31 - 1),
    )
    working = 2 * n * request.n_sensors if method == "ratio" else 4 * n**2
    require_memory(working, f"method={method!r} on {n:,} points", "use fewer candidates")
    seed = int(_checks.generator(random_state).integers(2**63)) if method == "convex" else 0
    options = code, _checks.flag("swaps", swaps), tolerance, most, seed
    with one_blas_thread():
        indices, gains, weights, bound, value, converged = core.kernel_subset(
            request, kernel, moment, _checks.number("ridge", ridge), *options
        )
    if method != "convex":
        return Selection(indices, gains)
    if not converged:
        from sklearn.exceptions import ConvergenceWarning

        warnings.warn(
            f"the relaxation stopped with a relative gap of {1 - bound / value:.2g}, above"
            f" tol={tol:g}; its lower bound still holds. Raise max_iter, tol or the ridge",
            ConvergenceWarning,
            stacklevel=3,
        )
    return RelaxedSelection(indices, gains, weights, bound)
