"""Block greedy, other targets, swaps and the repair of dead ends, against their definitions."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sensorsel import ops
from sensorsel._backends.cpu import core
from sensorsel.ops._request import Quotas, Request, Spacing
from sensorsel.ops._variance import SwapLimits, VarianceProblem
from tests.helpers import field, graded
from tests.reference import greedy as literal
from tests.reference.swaps import error_of, is_legal, neighbours, swap_until_stuck

SEARCHES = {"whole": SwapLimits(), "shortlists": SwapLimits(shortlist=1, shaking=0)}


def random_problem(rng, form, n=36):
    """The arguments that both the problem and its literal error take, and the candidates."""
    factor = rng.normal(size=(n, 14)) * np.logspace(0, -1, 14) * rng.uniform(0.5, 2, (n, 1))
    parts = {"factor": factor, "noise": rng.uniform(0.01, 0.3, n)}
    if "targets" in form:
        parts["targets"] = rng.normal(size=(3, 14))
    else:
        parts["weights"] = rng.uniform(0, 2, n)
    if "remainder" in form:
        parts["remainder"] = rng.uniform(0, 1, n) ** 4
    if "groups" not in form:
        return parts, n
    parts["groups"] = rng.permutation(np.r_[np.arange(n // 2), rng.integers(0, n // 2, n // 2)])
    return parts, n // 2


def random_request(rng, n, k):
    """Any mix of the constraints; it may have no answer."""
    some = rng.random(5) < 0.6
    first, barred = np.split(rng.permutation(n)[: 3 * some[0]], [1])
    costs = rng.lognormal(0, 0.7, n) if some[1] else None
    budget = costs[first].sum() + rng.uniform(0.4, 1) * k if some[1] and some[2] else None
    request = Request.checked(n, k, first, barred, costs, budget)
    if some[3]:
        least = rng.multinomial(k - 1, [1 / 4] * 4)[:3]
        quotas = Quotas(rng.integers(-1, 3, n), least, least + rng.integers(0, 2, 3))
        if len(first):
            quotas.region[first] = -1
        request = request._replace(quotas=quotas)
    if some[4]:
        request = request._replace(
            spacing=Spacing(rng.random((n, 2)), rng.uniform(0.4, 1) / k**0.5)
        )
    return request


FORMS = ["sites", "remainder", "targets", "groups", "groups remainder", "groups targets"]


@pytest.mark.parametrize("form", FORMS[2:])
def test_block_greedy_is_the_literal_greedy(rng, form):
    parts, n = random_problem(rng, form)
    error = error_of(**parts)
    rules = {"include": [3], "exclude": [0, 5], "costs": rng.uniform(1, 2, n), "budget": 8.0}
    expected = literal.greedy(lambda had, i: error(had) - error([*had, i]), n, 7, **rules)
    found = VarianceProblem(**parts).greedy(Request.checked(n, 7, *rules.values()))
    assert_array_equal(found.indices, expected[0])
    assert_allclose(found.gains, expected[1], rtol=1e-7)


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("form", FORMS)
def test_no_legal_swap_is_left(rng, form, search):
    improved = 0
    for _ in range(12):
        parts, n = random_problem(rng, form)
        error, problem = error_of(**parts), VarianceProblem(**parts)
        request = random_request(rng, n, 4)
        start = problem.greedy(request).indices
        if not is_legal(request, start):
            continue
        found, gains, _ = problem.swapped(request, start, SEARCHES[search])
        if request.costs is not None and request.budget is None:
            request = request._replace(budget=request.costs[start].sum())
        assert is_legal(request, found)
        assert len(found) >= len(start)
        others = [*neighbours(found, n), *([*found, i] for i in range(n)), start]
        assert error(found) <= min(error(x) for x in others if is_legal(request, x)) * (1 + 1e-6)
        improved += error(found) < 0.999 * error(start)

        def gain(had, i, error=error):
            return error(had) - error([*had, i])

        outside = np.setdiff1d(np.arange(n), found)
        order = literal.greedy(gain, n, len(found), request.include, outside, request.costs)
        assert_array_equal(found, order[0])
        assert_allclose(gains, order[1], rtol=1e-6)
    assert improved


def test_as_good_as_ten_random_starts(rng):
    ratios = []
    for _ in range(3):
        factor = field(rng, 60, 18, noise=0.3, width=0.1).T - 5
        error = error_of(factor, 0.5)
        starts = (rng.choice(18, 4, replace=False) for _ in range(10))
        best = min(error(swap_until_stuck(error, start, 18)) for start in starts)
        found = ops.variance_greedy(factor, 4, noise_variance=0.5, swaps=True).indices
        ratios.append(error(found) / best)
    assert max(ratios) < 1.001


@pytest.mark.parametrize("decades", [3, 6, 9])
def test_swaps_on_a_noise_free_field(rng, decades):
    factor = graded(rng, 60, 16, decades)

    def error(chosen):
        return literal.variance_left(factor, np.zeros(60), np.ones(60), chosen)

    found = ops.variance_greedy(factor, 8, swaps=True).indices
    assert error(found) < error(ops.variance_greedy(factor, 8).indices)
    assert error(found) <= min(map(error, neighbours(found, 60))) * (1 + 1e-3)


@pytest.mark.parametrize("groups", [None, np.arange(24) // 2])
def test_twins_constants_and_more_sensors_than_the_rank(rng, groups):
    factor = np.tile(rng.normal(size=(8, 3)), (3, 1))
    factor[[0, 1, 5]] = 0
    with pytest.warns(UserWarning, match="information ran out after [23] of 7"):
        found, gains = ops.variance_greedy(factor, 7, swaps=True, groups=groups)
    assert len(set(found)) == 7
    assert_allclose(gains.sum(), (factor**2).sum(), rtol=1e-6)
    with pytest.warns(UserWarning, match="ran out after 0 of 2"):
        assert_array_equal(ops.variance_greedy(0 * factor, 2, swaps=True, groups=groups)[0], [0, 1])


def test_units_and_the_order_of_the_rows_do_not_matter(rng):
    factor, order = rng.normal(size=(1500, 20)), rng.permutation(1500)
    found = ops.variance_greedy(factor, 6, swaps=True).indices
    assert set(found) != set(ops.variance_greedy(factor, 6).indices)
    for scale in (1e-30, 1e30):
        assert_array_equal(ops.variance_greedy(scale * factor, 6, swaps=True).indices, found)
    assert_array_equal(order[ops.variance_greedy(factor[order], 6, swaps=True).indices], found)


def test_large_factors_are_read_in_place(rng):
    factor, targets = rng.normal(size=(2500, 430)).astype("f4"), rng.normal(size=(1, 430))
    targets += factor[[7, 1900, 2499]].T @ [3, 2, 1]
    assert_array_equal(ops.variance_greedy(factor, 3, targets=targets).indices, [7, 1900, 2499])


def test_a_dead_end_is_repaired_whenever_there_is_an_answer(rng):
    repaired = 0
    for _ in range(250):
        request = random_request(rng, 10, 4)
        picks = core.variance_greedy(request, rng.normal(size=(10, 6)), None, None, None)[0]
        if is_legal(request, picks):
            continue
        found = core.repair(request, 10, picks)
        if found is None:
            sets = (x for size in range(5) for x in combinations(range(10), size))
            assert not any(is_legal(request, x) for x in sets)
        else:
            assert is_legal(request, found)
            repaired += 1
    assert repaired >= 10


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"groups": [0, 1]}, "groups is int64 of shape"),
        ({"groups": [0.0, 1, 1]}, "groups is float64"),
        ({"groups": [0, 2, 2]}, "none skipped"),
        ({"groups": [0, 0, 0]}, "only 1 of 1"),
        ({"targets": [[1, 2]]}, "targets has 2 columns"),
        ({"targets": [[1, 2, np.nan]]}, "targets has NaN"),
        ({"targets": [[1, 2, 3]], "weights": 1}, "scale those rows"),
        ({"targets": [[1, 2, 3]], "factor": np.full((3, 3), np.inf)}, "factor has NaN"),
        ({"groups": [0, 1, 1], "factor": np.full((3, 3), np.nan)}, "factor has NaN"),
        ({"swaps": "yes"}, "swaps must be True or False"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ops.variance_greedy(**{"factor": np.eye(3), "n_sensors": 2} | arguments)
