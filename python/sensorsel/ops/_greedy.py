"""Variance greedy and determinant greedy."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from sensorsel import _checks
from sensorsel._backends import kernels_for, placed_like, to_host
from sensorsel._backends.cpu import one_blas_thread
from sensorsel._typing import Floats, Ints
from sensorsel.ops._request import Request, Selection
from sensorsel.ops._variance import SwapLimits, VarianceProblem


def variance_greedy(
    factor: ArrayLike,
    n_sensors: int,
    *,
    noise_variance: ArrayLike = 0.0,
    weights: ArrayLike | None = None,
    include: ArrayLike | None = None,
    exclude: ArrayLike | None = None,
    costs: ArrayLike | None = None,
    budget: float | None = None,
    swaps: bool = False,
    groups: ArrayLike | None = None,
    targets: ArrayLike | None = None,
) -> Selection:
    """Choose, one by one, the sensor that lowers the total conditional variance most.

    Parameters
    ----------
    factor : array of shape (n, m)
        The covariance is ``factor @ factor.T``. The centred history, transposed and divided by
        the root of its length, will do. float32 and float64 are read in place. A CuPy or Dask array
        picks that back end.
    n_sensors : int
        How many to choose, `include` among them.
    noise_variance : float or array of shape (n,)
        The variance of each sensor's own noise.
    weights : array of shape (n,), optional
        What each site's variance counts for in the total.
    include, exclude : positions or a boolean mask, optional
        Sensors to take first, in this order; sensors never to take.
    costs : array of shape (n,), optional
        With costs, each step takes the largest gain per cost.
    budget : float, optional
        The most that all sensors may cost. Fewer than `n_sensors` come back if it runs out.
    swaps : bool
        Then exchange sensors for others until no single exchange lowers the total. The result is
        in the order that the greedy would take it. With costs and no budget, it costs no more
        than the greedy's.
    groups : array of int, of shape (n,), optional
        Each row's group, numbered from 0. A group is kept whole; `n_sensors`, `include`,
        `exclude`, `costs` and the result then refer to groups.
    targets : array of shape (t, m), optional
        Rows like those of `factor`, whose variances make up the total in place of the sites'.

    Returns
    -------
    Selection
        Each gain is the fall in the weighted sum of variances.

    Examples
    --------
    >>> from sensorsel import ops
    >>> ops.variance_greedy([[2, 0], [2, 0], [0, 1]], 2)
    Selection(indices=array([0, 2]), gains=array([8., 1.]))
    >>> ops.variance_greedy([[2, 0], [2, 0], [0, 1]], 1, targets=[[0, 3]]).indices
    array([2])
    """
    rows = _checks.matrix("factor", factor, anywhere=True)
    n = len(rows)
    labels = None if groups is None else _group_numbers(groups, n)
    count = n if labels is None else int(labels.max()) + 1
    request = Request.checked(count, n_sensors, include, exclude, costs, budget)
    problem = VarianceProblem(
        rows,
        _checks.per_sensor("noise_variance", noise_variance, n),
        weights=None if weights is None else _checks.per_sensor("weights", weights, n),
        groups=labels,
        targets=None if targets is None else _target_rows(targets, rows.shape[1], weights),
    )
    swaps = _checks.flag("swaps", swaps)
    with one_blas_thread():
        picks = problem.greedy(request)
        if swaps:
            better = problem.swapped(request, picks.indices, SwapLimits())
            picks = better if picks.informative >= 0 else better._replace(informative=-1)
    return _selection([rows], *picks, -1)


def _group_numbers(groups: ArrayLike, n: int) -> Ints:
    labels = np.asarray(to_host(groups))
    if labels.shape != (n,) or labels.dtype.kind not in "iu":
        raise ValueError(
            f"groups is {labels.dtype} of shape {labels.shape}, but it must be {n} integers, one"
            " for each row of factor"
        )
    if not np.array_equal(used := np.unique(labels), np.arange(len(used))):
        raise ValueError(
            f"groups has {len(used)} numbers from {used[0]} to {used[-1]}, but they must run from 0"
            " with none skipped: use np.unique(groups, return_inverse=True)[1]"
        )
    return labels.astype(np.intp)


def _target_rows(targets: ArrayLike, width: int, weights: object) -> Floats:
    if weights is not None:
        raise ValueError("weights are for the sites: with targets, scale those rows instead")
    rows = _checks.matrix("targets", to_host(targets)).astype(np.float64)
    if rows.shape[1] != width:
        raise ValueError(f"targets has {rows.shape[1]} columns, but factor has {width}")
    if not np.isfinite(rows).all():
        raise ValueError("targets has NaN or infinity")
    return rows


def determinant_greedy(
    modes: ArrayLike,
    n_sensors: int,
    *,
    noise_factor: ArrayLike | None = None,
    noise_variance: ArrayLike | None = None,
    noise_cov: ArrayLike | None = None,
    include: ArrayLike | None = None,
    exclude: ArrayLike | None = None,
    costs: ArrayLike | None = None,
    budget: float | None = None,
) -> Selection:
    """Choose sensors for estimating the amplitudes of `modes`, by greedy D-optimal design.

    This is DG, or with correlated noise DG/NC, of Yamada, Saito, Nonomura and Asai, "Greedy Sensor
    Selection for Weighted Linear Least Squares Estimation under Correlated Noise". With no noise
    given, the first r picks are the pivots of a column-pivoted QR of ``modes.T``.

    Parameters
    ----------
    modes : array of shape (n, r)
        float32 and float64 are read in place.
    n_sensors : int
        How many to choose, `include` among them; it may exceed r.
    noise_factor : array of shape (n, m), optional
        The noise covariance is ``noise_factor @ noise_factor.T``, which is never formed.
    noise_variance : float or array of shape (n,), optional
        Independent noise: alone, or added to the diagonal of either other form.
    noise_cov : array of shape (n, n), optional
        The noise covariance itself, in place of `noise_factor`.
    include, exclude, costs, budget
        As in `variance_greedy`.

    Returns
    -------
    Selection
        Each of the first r gains is the factor by which the determinant grows, the paper's (8).
        Each later one is that factor less one, its (9).

    Examples
    --------
    >>> from sensorsel import ops
    >>> ops.determinant_greedy([[1, 0], [0, 2], [1, 1]], 3).indices
    array([1, 0, 2])
    """
    rows = _checks.matrix("modes", modes, anywhere=True)
    n = len(rows)
    request = Request.checked(n, n_sensors, include, exclude, costs, budget)
    diagonal = None
    if noise_variance is not None:
        diagonal = _checks.per_sensor("noise_variance", noise_variance, n)
    if noise_factor is not None and noise_cov is not None:
        raise ValueError("give noise_factor or noise_cov, not both")
    with one_blas_thread():
        if noise_factor is not None:
            factor = _checks.matrix("noise_factor", noise_factor, n, anywhere=True)
            result = kernels_for(rows, factor).correlated_greedy(
                request, rows, factor, None, diagonal, None
            )
        elif noise_cov is not None:
            dense = _checks.matrix("noise_cov", noise_cov, n, anywhere=True)
            result = kernels_for(rows, dense).correlated_greedy_dense(
                request, rows, dense, diagonal
            )
        elif diagonal is not None and diagonal.min() < 1e-100:
            raise ValueError(
                f"noise_variance[{np.argmin(diagonal)}] is {diagonal.min()}, but on its own it must"
                " be positive: leave it out for equal noise at every sensor"
            )
        else:
            result = kernels_for(rows).determinant_greedy(request, rows, diagonal)
    return _selection([rows, noise_factor], *result[:4])


def _selection(
    inputs: list[object], indices: Ints, gains: Floats, informative: int, noise_singular: int
) -> Selection:
    problems = []
    if informative >= 0:
        problems.append(
            f"the information ran out after {informative} of {len(indices)} sensors: no other"
            " candidate adds anything new"
        )
    if noise_singular >= 0:
        problems.append(
            f"the noise covariance ran out of rank after {noise_singular} of {len(indices)}"
            " sensors, so later ones look noise-free: add a noise_variance"
        )
    if problems:
        warnings.warn("; ".join(problems), stacklevel=3)
    return Selection(*placed_like(inputs, indices, gains))
