"""Swaps, groups and targets give one answer on every back end."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sensorsel import ops
from sensorsel.ops import _variance


@pytest.mark.parametrize("fetched_whole", [0, 2**24])
@pytest.mark.parametrize("form", ["sites", "groups", "targets"])
def test_the_answer_of_numpy(backend, rng, monkeypatch, form, fetched_whole):
    monkeypatch.setattr(_variance, "FETCHED_WHOLE", fetched_whole)
    factor = rng.normal(size=(2200, 12)).astype("f4")
    options = {
        "sites": {"weights": rng.random(2200)},
        "groups": {"groups": np.arange(2200) % 1100},
        "targets": {"targets": rng.normal(size=(2, 12))},
    }[form] | {"noise_variance": 2.0, "include": [5]}
    expected = ops.variance_greedy(factor, 7, swaps=True, **options)
    assert set(expected.indices) != set(ops.variance_greedy(factor, 7, **options).indices)
    found = ops.variance_greedy(backend.put(factor), 7, swaps=True, **options)
    indices, gains = (backend.get(x) if backend.name == "cuda" else x for x in found)
    assert_array_equal(indices, expected.indices)
    assert_allclose(gains, expected.gains, rtol=1e-9)
