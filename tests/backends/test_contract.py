"""What every back end promises: the literal algorithms' answers, or the C++ kernels' own."""

import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import sensorsel as ss
from sensorsel import ops
from tests.helpers import field, graded
from tests.reference import greedy as literal

GREEDIES = {
    "variance": lambda x, noise, k, **rules: ops.variance_greedy(x, k, **rules),
    "DG": lambda x, noise, k, **rules: ops.determinant_greedy(x, k, **rules),
    "DG/NC": lambda x, noise, k, **rules: ops.determinant_greedy(x, k, noise_factor=noise, **rules),
}


def chosen(backend, selection):
    """A selection is small, so Dask's is computed."""
    return [backend.get(x) if backend.name == "cuda" else x for x in selection]


def test_the_literal_algorithms(backend, rng):
    modes, noise, own = rng.normal(size=(40, 4)), rng.normal(size=(40, 20)), rng.uniform(0.1, 1, 40)
    rules = {"include": [7], "exclude": [0, 39], "costs": rng.uniform(1, 2, 40), "budget": 11}
    x, n, v = map(backend.put, (modes, noise, own))
    for found, expected in (
        (
            ops.variance_greedy(n, 9, noise_variance=v, weights=v, **rules),
            literal.variance_greedy(noise, 9, own, own, **rules),
        ),
        (ops.determinant_greedy(x, 9, **rules), literal.determinant_greedy(modes, 9, **rules)),
        (
            ops.determinant_greedy(x, 9, noise_variance=v),
            literal.determinant_greedy(modes, 9, np.diag(own**0.5)),
        ),
        (
            ops.determinant_greedy(x, 9, noise_factor=n, noise_variance=v),
            literal.determinant_greedy(modes, 9, np.c_[noise, np.diag(own**0.5)]),
        ),
    ):
        indices, gains = chosen(backend, found)
        assert_array_equal(indices, expected[0])
        assert_allclose(gains, expected[1], rtol=1e-8)


def _inputs(rng, n=700):
    plain = rng.normal(size=(n, 18))
    angles = 2 * np.pi * np.arange(n)[:, None] / n * np.arange(1, 3)
    return {
        "C order": plain,
        "F order": np.asfortranarray(plain),
        "float32": plain.astype("f4"),
        "integers": (10 * plain).astype("i2"),
        "graded": graded(rng, n, 18, 9),
        "twins": np.tile(plain[:25, :8], (n // 25, 1)),
        "low rank": plain[:, :3] @ plain[:3],
        "all tie": np.c_[np.cos(angles), np.sin(angles)],
        "zero": 0 * plain,
    }


@pytest.mark.parametrize("greedy", GREEDIES)
@pytest.mark.parametrize("case", _inputs(np.random.default_rng(0), 25))
def test_awkward_inputs_give_the_same_choice_and_warnings(backend, greedy, case, rng):
    x, noise = _inputs(rng)[case], rng.normal(size=(700, 9))
    # At the last dimension all noise-free sensors tie, and on graded data rounding then decides.
    count, results = 9 if greedy == "DG/NC" else 17 if case == "graded" else 21, []
    for put in (np.asarray, backend.put):
        with warnings.catch_warnings(record=True, action="always") as caught:
            results.append(
                (
                    GREEDIES[greedy](put(x), put(noise), count),
                    [str(w.message) for w in caught],
                )
            )
    (expected, said), (found, also_said) = results
    indices, gains = chosen(backend, found)
    assert_array_equal(indices, expected.indices)
    assert_allclose(gains, expected.gains, rtol=1e-5, atol=1e-20)
    assert said == also_said


@pytest.mark.parametrize("greedy", GREEDIES)
def test_bad_input(backend, greedy, rng):
    x = rng.normal(size=(30, 4))
    for values, count, message in [
        (np.where(np.arange(30)[:, None] == 21, np.nan, x), 2, "NaN or infinity in row 21"),
        (x * 1e60, 2, "rescale"),
        (x + 1j, 2, "Complex"),
        (x[:, 0], 2, "must be 2-D"),
        (x, 31, "only 30 of 30"),
    ]:
        with pytest.raises(ValueError, match=message):
            GREEDIES[greedy](backend.put(values), backend.put(x), count)


def test_what_a_back_end_lacks_raises(backend):
    modes, noise = backend.put(np.eye(3)), np.eye(3)
    if backend.name == "numpy":
        assert len(ops.determinant_greedy(modes, 2, noise_cov=noise).indices) == 2
        return
    with pytest.raises(ValueError, match="noise_cov needs NumPy arrays"):
        ops.determinant_greedy(modes, 2, noise_cov=noise)


@pytest.mark.parametrize("lags", [0, 2, 6])
def test_lagged_covariance(backend, lags, rng):
    X = rng.normal(size=(8, 5))  # Dask's chunks are shorter than the lags
    found = ops.lagged_covariance(backend.put(X), lags)
    assert_allclose(chosen(backend, [found])[0], ops.lagged_covariance(X, lags), atol=1e-14)


RULES = {
    "regions": np.arange(90) // 30,
    "n_per_region": 2,
    "coords": np.arange(90),
    "min_distance": 7,
}


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(
    "model",
    [
        ss.SensorSelector(6, weights=np.arange(90), include=[50]),
        ss.SensorSelector(6, **RULES),
        ss.ModalSelector(6),
        ss.ModalSelector(6, n_modes=4, noise="white", estimator="ls"),
    ],
    ids=["sensor", "rules", "modal", "white"],
)
def test_the_selectors(backend, model, gaps, rng, tmp_path):
    history, later = np.split(field(rng, 80, 90), [60])
    if gaps:
        history[rng.random(history.shape) < 0.1] = history[7] = history[:, :33:2] = np.nan
        later[rng.random(later.shape) < 0.1] = np.nan
    expected, found = clone(model).fit(history), clone(model).fit(backend.put(history))
    assert_array_equal(found.ranking_, expected.ranking_)
    assert_allclose(found.error_curve(), expected.error_curve())
    answers = expected.reconstruct(expected.transform(later), return_std=True)
    ss.save(found, tmp_path / "model")
    for fitted in (found, expected, ss.load(tmp_path / "model"), pickle.loads(pickle.dumps(found))):
        results = fitted.reconstruct(fitted.transform(backend.put(later)), return_std=True)
        assert_allclose([backend.get(result) for result in results], answers, atol=1e-7)
        assert fitted.score(backend.put(later)) == pytest.approx(expected.score(later))
        assert_allclose(fitted.error_curve(backend.put(later)), expected.error_curve(later))
    if hasattr(expected, "modes_"):
        assert_allclose(np.abs(found.modes_), np.abs(expected.modes_), atol=1e-9)
