"""SensorSelector's swaps, and every forward selector's way out of a dead end."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import sensorsel as ss
from sensorsel._criteria.constraints import Constraints
from sensorsel._data.layout import Layout
from tests.helpers import field
from tests.reference.swaps import error_of, is_legal, neighbours

N = 20
RULES = {
    "none": {},
    "weights": {"weights": np.arange(N) ** 2},
    "fixed": {"include": [7], "exclude": [2, 3, 16]},
    "budget": {"costs": 1 + np.arange(N) % 3, "budget": 6},
    "regions": {"regions": np.arange(N) // 5, "n_per_region": {0: 2}, "max_per_region": 1},
    "distance": {"coords": np.arange(N), "min_distance": 4},
}


def request_of(model, n):
    return Constraints.of(model, Layout(n, None), np.arange(0)).request


@pytest.mark.parametrize("rules", RULES.values(), ids=RULES)
def test_no_legal_swap_lowers_the_training_error(rng, rules):
    gains = []
    for _ in range(4):
        X = field(rng, 80, N)
        factor = (X - X.mean(axis=0)).T
        noise = 0.01 * (factor**2).sum(axis=1)
        error = error_of(factor, noise, rules.get("weights", 1), remainder=np.zeros(N))
        model = ss.SensorSelector(4, nugget=0.01, **rules)
        found, request = model.fit(X).ranking_, request_of(model, N)
        assert is_legal(request, found)
        assert_array_equal(found[: len(request.include)], request.include)
        others = [error(x) for x in neighbours(found, N) if is_legal(request, x)]
        assert error(found) <= min(others, default=np.inf) * (1 + 1e-6)
        gains.append(error(model.set_params(swaps=False).fit(X).sensors_) / error(found))
    assert min(gains) >= 1 - 1e-9
    assert max(gains) > 1.001


def test_the_ranking_is_the_greedy_order_within_the_set(rng):
    X = field(rng, 80, N)
    model = ss.SensorSelector(5, nugget=1e-6).fit(X)
    plain = ss.SensorSelector(5, nugget=1e-6, swaps=False)
    assert set(model.sensors_) != set(plain.fit(X).sensors_)
    assert_array_equal(
        plain.set_params(exclude=~model.get_support()).fit(X).ranking_, model.ranking_
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda **rules: ss.SensorSelector(4, nugget=0.1, **rules),
        lambda **rules: ss.SensorSelector(4, nugget=0.1, swaps=False, **rules),
        lambda **rules: ss.ModalSelector(4, n_modes=2, **rules),
        lambda **rules: ss.KernelSelector(4, length_scale=0.3, ridge=0.1, **rules),
    ],
    ids=["swaps", "greedy", "modal", "kernel"],
)
def test_tight_rules_are_refused_only_if_no_set_meets_them(rng, make):
    outcomes = set()
    for trial in range(16):
        rules = {"coords": rng.random((9, 2)), "min_distance": rng.uniform(0.35, 0.5)}
        if trial % 2:
            rules |= {"regions": np.arange(9) % 3, "n_per_region": {0: 2, 1: 1, 2: 1}}
            rules |= {"costs": rng.uniform(1, 2, 9), "budget": 6.2, "min_distance": 0.25}
        model, X = make(**rules), field(rng, 30, 9)
        request = request_of(model, 9)
        possible = any(is_legal(request, x) for x in combinations(range(9), 4))
        outcomes.add(possible)
        if possible:
            assert is_legal(request, model.fit(X).sensors_)
        else:
            with pytest.raises(ValueError, match="left room for"):
                model.fit(X)
    assert outcomes == {True, False}


def test_the_only_set_that_fits_is_found():
    X = np.random.default_rng(0).normal(size=(50, 5)) * [1, 9, 1, 9, 1]
    model = ss.SensorSelector(3, coords=np.arange(5), min_distance=2).fit(X)
    assert_array_equal(model.sensors_, [0, 2, 4])


def test_swaps_must_be_a_flag(rng):
    with pytest.raises(TypeError, match="swaps must be True or False"):
        ss.SensorSelector(2, swaps="no").fit(field(rng))
