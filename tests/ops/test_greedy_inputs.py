"""Degenerate, awkward and bad input to the forward greedies."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from sensorsel import ops
from tests.helpers import layouts
from tests.reference import greedy as literal


def noise_for(rows):
    return np.random.default_rng(1).normal(size=(len(rows), 30))


def with_factor(rows, k, **options):
    return ops.determinant_greedy(rows, k, noise_factor=noise_for(rows), **options)


def with_dense(rows, k, **options):
    return ops.determinant_greedy(rows, k, noise_cov=noise_for(rows) @ noise_for(rows).T, **options)


every_greedy = pytest.mark.parametrize(
    "select", [ops.variance_greedy, ops.determinant_greedy, with_factor, with_dense]
)


@every_greedy
@pytest.mark.parametrize("dtype", ["f4", "f8", "i8"])
def test_layout_does_not_matter_and_input_is_untouched(select, dtype, rng, tmp_path):
    rows = (100 * rng.normal(size=(53, 11))).astype(dtype)
    expected = select(rows.astype(float), 9).indices
    for name, variant in layouts(rows, tmp_path).items():
        assert_array_equal(select(variant, 9).indices, expected, name)
        assert_array_equal(variant, rows)


@every_greedy
@pytest.mark.parametrize("scale", [1e-30, 1e-3, 1e6, 1e30])
def test_scale_and_signs_do_not_matter(select, scale, rng):
    rows = rng.normal(size=(50, 10))
    flipped = rows * rng.choice([-scale, scale], 10)
    assert_array_equal(select(flipped, 8).indices, select(rows, 8).indices)


@every_greedy
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("rank", [0, 1, 3])
def test_more_sensors_than_the_rank(select, rank, dtype, rng):
    rows = (rng.normal(size=(40, rank)) @ rng.normal(size=(rank, 6))).astype(dtype)
    rows[5], rows[6] = rows[4], 0
    with pytest.warns(UserWarning, match=f"ran out after {rank} of 12 sensors") as caught:
        indices, gains = select(rows, 12)
    assert len(caught) == 1
    assert len(set(indices)) == 12
    assert np.isfinite(gains).all()


def test_redundant_modes_still_optimise_every_sensor(rng):
    modes = rng.normal(size=(40, 3))
    embedded = modes @ np.linalg.qr(rng.normal(size=(7, 3)))[0].T
    with pytest.warns(UserWarning, match="ran out after 3"):
        assert (
            ops.determinant_greedy(embedded, 9).indices.tolist()
            == (literal.determinant_greedy(modes, 9)[0])
        )


def test_ties_go_to_the_lowest_index(rng):
    rows = rng.normal(size=(1001, 60))
    repeated = np.tile(rows, (7, 1))
    for select in (ops.variance_greedy, ops.determinant_greedy):
        assert_array_equal(select(repeated, 20).indices, select(rows, 20).indices)
    once = ops.determinant_greedy(rows[:, :5], 20, noise_factor=rows[:, 5:])
    again = ops.determinant_greedy(repeated[:, :5], 20, noise_factor=repeated[:, 5:])
    assert_array_equal(again.indices, once.indices)
    assert ops.determinant_greedy(np.eye(5), 5).indices.tolist() == [0, 1, 2, 3, 4]


@every_greedy
def test_installed_twins_add_nothing_and_break_nothing(select, rng):
    rows = rng.normal(size=(30, 8))
    rows[1], rows[2] = rows[0], 0
    indices, gains = select(rows, 7, include=[0, 1, 2])
    assert indices[:3].tolist() == [0, 1, 2]
    assert gains[1:3].tolist() == [0, 0]
    assert (gains[3:] > 0).all()


@pytest.mark.parametrize("dense", [False, True])
def test_noise_that_runs_out_of_rank_is_reported(dense, rng):
    modes, noise = rng.normal(size=(40, 3)), rng.normal(size=(40, 5))
    form = {"noise_cov": noise @ noise.T} if dense else {"noise_factor": noise}
    with pytest.warns(UserWarning, match="out of rank after 5 of 12.*add a noise_variance"):
        indices, gains = ops.determinant_greedy(modes, 12, **form)
    assert len(set(indices)) == 12
    assert np.isfinite(gains).all()
    root = np.c_[noise, 0.1 * np.eye(40)]
    mended = ops.determinant_greedy(modes, 12, noise_variance=0.01, **form)
    assert mended.indices.tolist() == literal.determinant_greedy(modes, 12, root)[0]


def test_four_modes_eight_sensors_half_excluded(rng):
    modes, barred = rng.normal(size=(40, 4)), np.arange(40) % 2 == 0
    expected = literal.determinant_greedy(modes, 8, exclude=np.flatnonzero(barred))[0]
    assert ops.determinant_greedy(modes, 8, exclude=barred).indices.tolist() == expected


@every_greedy
def test_budget_edges(select, rng):
    rows = rng.normal(size=(20, 8))
    assert len(select(rows, 6, costs=0.1, budget=0.3).indices) == 3
    costs = np.r_[np.ones(18), 0, 0]
    assert sorted(select(rows, 6, costs=costs, budget=0).indices) == [18, 19]
    assert_allclose(select(rows, 6, costs=0).gains, select(rows, 6).gains)


@every_greedy
@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (np.ones((4, 2), complex), "Complex"),
        (np.ones(4), r"shape \(4,\)"),
        (np.ones((4, 0)), "empty"),
        ([[1, 2], [3, np.inf]], "NaN or infinity in row 1"),
        ([[1, 2], [np.nan, 4]], "NaN or infinity in row 1"),
        (np.ma.masked_equal([[1, 2], [3, 4]], 3), "NaN or infinity in row 1"),
        (np.full((2, 2), 1e200), "rescale"),
        (np.full((2, 2), 1e-200), "rescale"),
        ([["a", "b"]], "must hold numbers"),
        ([[1, 2], [3]], "rectangular"),
    ],
)
def test_bad_matrix(select, rows, message):
    with pytest.raises(ValueError, match=message):
        select(rows, 1)


@every_greedy
@pytest.mark.parametrize(
    ("k", "options", "message"),
    [
        (0, {}, "n_sensors=0"),
        (7, {"exclude": [0, 1]}, r"n_sensors=7, but only 6 of 8 .*\(2 are excluded\)"),
        (2, {"include": [0, 1, 2]}, "include has 3 sensors"),
        (2, {"include": [3], "exclude": [3]}, "sensor 3, which is in exclude"),
        (2, {"include": [8]}, "from 0 to 7"),
        (2, {"exclude": [-1]}, "from 0 to 7"),
        (2, {"exclude": [0.5]}, "integer positions"),
        (2, {"exclude": [True, False]}, "mask of shape"),
        (2, {"budget": 3}, "needs costs"),
        (2, {"costs": [1, 2]}, "costs has shape"),
        (2, {"costs": -1}, r"costs\[0\] is -1"),
        (2, {"costs": 2, "budget": 1}, "the cheapest sensor costs 2"),
        (2, {"costs": 2, "budget": 3, "include": [0, 1]}, "include costs 4"),
        (2, {"noise_variance": np.nan}, "noise_variance"),
    ],
)
def test_bad_request(select, k, options, message):
    with pytest.raises(ValueError, match=message):
        select(np.eye(8), k, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise_factor": np.eye(3), "noise_cov": np.eye(3)}, "not both"),
        ({"noise_factor": np.eye(2)}, "2 rows"),
        ({"noise_factor": np.zeros((3, 2))}, "all zero"),
        ({"noise_factor": np.full((3, 2), np.nan)}, "noise_factor has NaN"),
        ({"noise_cov": np.ones((3, 2))}, "one column per candidate"),
        ({"noise_cov": -np.eye(3)}, "negative"),
        ({"noise_cov": np.triu(np.ones((3, 3)))}, "not symmetric"),
        ({"noise_cov": 3 - 2 * np.eye(3)}, "not positive semidefinite"),
        ({"noise_variance": [1, 0, 1]}, r"noise_variance\[1\] is 0"),
    ],
)
def test_bad_noise(options, message):
    with pytest.raises(ValueError, match=message):
        ops.determinant_greedy(np.eye(3), 3, **options)


def test_wrong_types():
    with pytest.raises(TypeError, match="must be an integer"):
        ops.variance_greedy(np.eye(3), 2.0)
    with pytest.raises(TypeError, match="sparse"):
        ops.variance_greedy(scipy.sparse.eye_array(3), 2)
