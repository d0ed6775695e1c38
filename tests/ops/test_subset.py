from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning

from bench import numpy_subset
from sensorsel import ops
from tests.helpers import kernel_threads, layouts
from tests.reference import subset as literal
from tests.reference.greedy import greedy

every_method = pytest.mark.parametrize("method", ["greedy", "convex", "ratio"])


def problem(rng, n, width=0.15, points=None):
    """An RBF kernel, and the second moment of a rougher field with uneven noise."""
    points = rng.random((n, 2)) if points is None else points
    distance = cdist(points, points)
    moment = np.exp(-distance / (2 * width)) + np.diag(rng.uniform(0.05, 0.5, n))
    return np.exp(-((distance / width) ** 2) / 2), moment


@st.composite
def cases(draw, largest=25):
    rng, n = np.random.default_rng(draw(st.integers(0, 2**32))), draw(st.integers(9, largest))
    order, constraints, count = rng.permutation(n), {}, draw(st.integers(2, 5))
    if draw(st.booleans()):
        constraints["include"] = order[: draw(st.integers(1, 2))].tolist()
    if draw(st.booleans()):
        constraints["exclude"] = order[-3:].tolist()
    if draw(st.booleans()):
        constraints |= {"costs": rng.uniform(0.5, 2, n), "budget": rng.uniform(4, 7)}
    return *problem(rng, n), 10 ** rng.uniform(-1.5, 0.3), count, constraints


def allowed(chosen, include=(), exclude=(), costs=None, budget=np.inf):
    affordable = costs is None or costs[list(chosen)].sum() <= budget
    return affordable and set(include) <= set(chosen) and not set(exclude) & set(chosen)


@given(cases())
def test_greedy_is_the_literal_one_and_13_is_the_direct_error(case):
    kernel, moment, ridge, count, constraints = case

    def error(chosen):
        return literal.direct_error(kernel, moment, ridge, chosen)

    chosen, gains = greedy(
        lambda s, i: error(s) - error([*s, i]), len(kernel), count, **constraints
    )
    found = ops.kernel_subset(kernel, moment, count, ridge=ridge, swaps=False, **constraints)
    assert found.indices.tolist() == chosen
    assert_allclose(found.gains, gains, atol=1e-9)
    indicator = np.isin(range(len(kernel)), chosen).astype(float)
    assert_allclose(
        literal.relaxed_error(kernel, moment, ridge, indicator), error(chosen), rtol=1e-5
    )


@pytest.mark.parametrize("method", ["greedy", "convex"])
@given(case=cases())
def test_swaps_end_where_no_exchange_helps(method, case):
    kernel, moment, ridge, count, constraints = case
    options = {"ridge": ridge, "method": method, **constraints}
    chosen, gains = ops.kernel_subset(kernel, moment, count, **options)[:2]
    error = literal.direct_error(kernel, moment, ridge, chosen)
    assert allowed(chosen, **constraints)
    assert_allclose(moment.trace() - gains.sum(), error)
    before = ops.kernel_subset(kernel, moment, count, swaps=False, **options).indices
    assert error <= literal.direct_error(kernel, moment, ridge, before) + 1e-9
    for place in range(len(chosen)):
        for other in set(range(len(kernel))) - set(chosen):
            if allowed(trial := [*np.delete(chosen, place), other], **constraints):
                assert literal.direct_error(kernel, moment, ridge, trial) >= error - 1e-7


@given(cases(largest=11))
def test_the_bound_never_exceeds_the_exhaustive_optimum(case):
    kernel, moment, ridge, count, constraints = case
    result = ops.kernel_subset(kernel, moment, count, ridge=ridge, method="convex", **constraints)
    sizes = range(1, count + 1) if "budget" in constraints else [count]
    sets = [
        s for k in sizes for s in combinations(range(len(kernel)), k) if allowed(s, **constraints)
    ]
    assert (
        0 < result.lower_bound <= min(literal.direct_error(kernel, moment, ridge, s) for s in sets)
    )


@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize("ridge", [0.1, 1.0])
def test_the_relaxation_is_cvxpys(ridge, constrained, rng):
    (kernel, moment), costs = problem(rng, 14, 0.1), rng.uniform(0.5, 2, 14)
    options = (
        {"include": [3], "exclude": [0, 5], "costs": costs, "budget": 4.5} if constrained else {}
    )
    rules = (
        (lambda w: [w[3] == 1, w[[0, 5]] == 0, sum(w) <= 5, costs @ w <= 4.5])
        if constrained
        else None
    )
    expected = literal.relaxation(kernel, moment, ridge, 5, rules)
    result = ops.kernel_subset(kernel, moment, 5, ridge=ridge, method="convex", **options)
    assert literal.relaxed_error(kernel, moment, ridge, result.weights) == pytest.approx(
        expected, rel=1e-4
    )
    assert expected * (1 - 1.1e-4) <= result.lower_bound <= expected * (1 + 1e-6)
    with pytest.warns(ConvergenceWarning, match="gap"):
        early = ops.kernel_subset(
            kernel, moment, 5, ridge=ridge, method="convex", max_iter=1, **options
        )
    assert early.lower_bound < result.lower_bound


@pytest.mark.parametrize("ridge", [0.05, 0.5, 2])
@pytest.mark.parametrize("seed", range(5))
def test_ratio_is_algorithm_1_and_then_the_documented_rule(seed, ridge):
    kernel, moment = problem(np.random.default_rng(seed), 30)
    chosen = literal.greedy_ratio(kernel, moment, ridge, 20)
    assert (len(chosen) == 20) == (ridge == 2) or ridge == 0.5

    def volume(s):
        inverse = np.linalg.inv(kernel[np.ix_(s, s)] + ridge * np.eye(len(s)))
        return np.linalg.slogdet(inverse @ moment[np.ix_(s, s)] @ inverse)[1]

    while len(chosen) < 20:
        chosen.append(min(set(range(30)) - set(chosen), key=lambda v: volume([*chosen, v])))
    assert (
        ops.kernel_subset(kernel, moment, 20, ridge=ridge, method="ratio").indices.tolist()
        == chosen
    )


@given(cases())
def test_ratio_respects_constraints(case):
    kernel, moment, ridge, count, constraints = case
    chosen = ops.kernel_subset(
        kernel, moment, count, ridge=ridge, method="ratio", **constraints
    ).indices
    assert allowed(chosen, **constraints)
    assert len(set(chosen)) == count or "budget" in constraints


@pytest.mark.every_build
@pytest.mark.parametrize("method", ["greedy", "ratio"])
@pytest.mark.parametrize(
    ("n", "count", "width"), [(1101, 60, 0.03), (1101, 40, 0.3), (140, 120, 0.05)]
)
def test_batches_and_restarts_change_nothing(n, count, width, method, rng):
    kernel, moment = problem(rng, n, width)
    expected = getattr(numpy_subset, method)(kernel, moment, 0.3, count)
    for threads in (1, 3):
        with kernel_threads(threads):
            found = ops.kernel_subset(kernel, moment, count, ridge=0.3, method=method, swaps=False)
        assert found.indices.tolist() == expected


def test_a_wide_kernel_with_a_small_ridge_keeps_the_literal_picks(rng):
    kernel = problem(rng, 40, 0.8)[0]
    moment = kernel + 1e-7 * np.eye(40)

    def gain(s, i):
        return literal.direct_error(kernel, moment, 1e-7, s) - literal.direct_error(
            kernel, moment, 1e-7, [*s, i]
        )

    found = ops.kernel_subset(kernel, moment, 16, ridge=1e-7, swaps=False)
    assert found.indices.tolist() == greedy(gain, 40, 16)[0]


@every_method
@pytest.mark.parametrize("count", [1, 12, 30])
@pytest.mark.parametrize("fault", ["wide", "repeated", "rank one", "zero"])
def test_singular_matrices_give_exactly_k_distinct_points(fault, count, method, rng):
    points = np.repeat(rng.random((10, 2)), 3, axis=0) if fault == "repeated" else None
    kernel = problem(rng, 30, 50 if fault == "wide" else 0.2, points)[0]
    moment = {"rank one": np.outer(kernel[0], kernel[0]), "zero": 0 * kernel}.get(fault, kernel)
    for ridge in (0.1,) if method == "convex" else (0.1, 0):
        indices, gains = ops.kernel_subset(
            kernel, moment, count, ridge=ridge, method=method, tol=0.01
        )[:2]
        assert len(set(indices)) == count
        assert np.isfinite(gains).all()


@every_method
def test_layout_and_scale_do_not_matter(method, rng, tmp_path):
    kernel, moment = (x.astype("f4") for x in problem(rng, 20))
    expected = ops.kernel_subset(kernel.astype(float), moment, 6, ridge=0.2, method=method).indices
    for variant in layouts(kernel, tmp_path).values():
        assert_array_equal(
            ops.kernel_subset(variant, moment, 6, ridge=0.2, method=method).indices, expected
        )
    if method != "ratio":  # a ratio of logarithms does depend on the units
        scaled = ops.kernel_subset(
            2.0**-20 * kernel, 2.0**40 * moment, 6, ridge=0.2 * 2.0**-20, method=method
        )
        assert_array_equal(scaled.indices, expected)


@every_method
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kernel": np.eye(3)}, "one size"),
        ({"kernel": np.full((4, 4), np.nan)}, "kernel has NaN"),
        ({"second_moment": np.full((4, 4), np.inf)}, "second_moment has NaN or infinity"),
        ({"kernel": np.eye(4) + np.tri(4, k=-1) / 9}, "kernel is not symmetric"),
        ({"kernel": 3 - 2 * np.eye(4)}, "kernel is not positive semidefinite"),
        ({"ridge": -1}, "ridge=-1"),
        ({"n_sensors": 5}, "only 4 of 4"),
    ],
)
def test_bad_input(change, message, method):
    arguments = {"kernel": np.eye(4), "second_moment": np.eye(4), "n_sensors": 3, "ridge": 0.1}
    with pytest.raises(ValueError, match=message):
        ops.kernel_subset(**arguments | change, method=method)


def test_convex_does_not_drop_costs():
    with pytest.raises(ValueError, match="costs need a budget"):
        ops.kernel_subset(np.eye(4), np.eye(4), 2, ridge=1, method="convex", costs=[1, 2, 3, 4])
