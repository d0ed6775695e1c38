"""SVD's two routes against LAPACK, and against the randomised solver that they replace."""

import numpy as np
import pandas as pd
import pysensors as theirs
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import sensorsel as ss
from sensorsel.compat import pysensors as ours
from sensorsel.compat.pysensors import _singular
from tests.helpers import graded

TAIL = 0.5 / np.arange(1, 200) ** 0.3


def with_values(rng, values):
    left, right = (np.linalg.qr(rng.normal(size=(side, len(values))))[0] for side in (300, 400))
    return left * values @ right.T


def missed(X, modes):
    return np.linalg.norm(X - X @ modes @ modes.T)


HISTORIES = {
    "power law": lambda rng: with_values(rng, 1 / np.arange(1, 300)),
    "tall": lambda rng: with_values(rng, 1 / np.arange(1, 300)).T,
    "strided": lambda rng: with_values(rng, TAIL).repeat(2, 1)[:, ::2],
    "first rows, by columns": lambda rng: np.asfortranarray(with_values(rng, TAIL))[:280],
    "reversed": lambda rng: with_values(rng, TAIL)[::-1],
    "weak modes on an offset": lambda rng: 1e5 + with_values(rng, np.logspace(3, -3, 40)),
    "low rank": lambda rng: with_values(rng, np.ones(5)),
    "low rank, tall": lambda rng: with_values(rng, np.ones(5)).T,
    "repeated values": lambda rng: with_values(rng, np.r_[np.ones(30), TAIL]),
    "close values": lambda rng: with_values(rng, np.r_[1 + 3e-4 * rng.random(30), TAIL]),
    "two rows": lambda rng: rng.normal(size=(300, 400)) * (np.arange(300) < 2)[:, None],
    "zero": lambda rng: np.zeros((300, 400)),
    "tiny": lambda rng: 1e-170 * with_values(rng, TAIL),
    "float32": lambda rng: (1e25 * with_values(rng, TAIL)).astype(np.float32),
}


@pytest.fixture
def krylov(monkeypatch):
    monkeypatch.setattr(_singular, "krylov_pays", lambda *_: True)


@pytest.mark.parametrize("algorithm", ["arpack", "randomized"])
@pytest.mark.parametrize("name", HISTORIES)
def test_both_routes_equal_lapack(rng, krylov, name, algorithm):
    X = HISTORIES[name](rng)
    found = ours.SVD(30, algorithm=algorithm).fit(X)
    scale, eps = abs(X).max() or 1, np.finfo(X.dtype).eps
    unit, modes = X.astype(float) / scale, found.basis_matrix_
    values = np.linalg.svd(unit, compute_uv=False)
    rounding = 100 * eps * values[0]
    assert modes.dtype == X.dtype
    assert_allclose(found.singular_values_ / scale, values[:30], rtol=1e-5, atol=rounding)
    assert_allclose(modes.T @ modes, np.eye(30), atol=1e-5)
    assert missed(unit, modes) <= np.linalg.norm(values[30:]) * (1 + 1e-5) + rounding


@pytest.mark.parametrize("count", [2, 20, 60])
def test_on_noise_it_is_nearer_than_theirs_and_repeatable(rng, krylov, count):
    X = rng.normal(size=(500, 700))
    found = ours.SVD(count).fit(X).basis_matrix_
    expected = theirs.basis.SVD(count, random_state=0).fit(X).basis_matrix_
    assert missed(X, found) < missed(X, expected)
    assert_array_equal(found, ours.SVD(count, random_state=5).fit(X).basis_matrix_)
    assert missed(X, ours.SVD(count, n_iter=13).fit(X).basis_matrix_) < missed(X, found)


def test_arpack_stays_exact_in_a_clone(rng, krylov):
    X = rng.normal(size=(400, 500))
    model = clone(ours.SSPOR(ours.SVD(5, algorithm="arpack"), n_sensors=5)).fit(X)
    assert_allclose(model.basis.singular_values_, np.linalg.svd(X, compute_uv=False)[:5], 1e-12)


def test_the_krylov_space_is_used_only_where_it_is_a_small_part():
    used = 0
    for short in np.geomspace(1, 1e5, 40).astype(int):
        for long, width in np.ndindex(4, 4):
            data = np.broadcast_to(np.float32(0), (short, short * 10**long))
            size = _singular.krylov_size(5**width, 5)
            if _singular.krylov_pays(data, size):
                used += 1
                assert 5**width < size < short / 2
    assert used


def test_column_names_are_recorded_as_theirs(rng):
    table = pd.DataFrame(graded(rng, 20, 5, 1), columns=list("abcde"))
    found, expected = (m.basis.SVD(2).fit(table) for m in (ours, theirs))
    assert_array_equal(found.feature_names_in_, expected.feature_names_in_)
    assert_allclose(found.transform(table), expected.transform(table))


@pytest.mark.parametrize("n", [30, 120, 410])
def test_whitened_data_gives_every_mode(rng, n):
    for count in range(2, 20):
        noise = rng.normal(size=(n + 20, n))
        X = np.linalg.qr(noise - noise.mean(axis=0))[0]
        modes = ours.SVD(count).fit(X).basis_matrix_
        assert_allclose(modes.T @ modes, np.eye(count), atol=1e-8)
        assert ss.ModalSelector(count, n_modes=count, rank=None).fit(X).modes_.shape == (n, count)
