"""SSPOR and SSPOC against PySensors' own, over bases, optimisers and methods."""

import pickle

import numpy as np
import pysensors as theirs
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV

from sensorsel.compat import pysensors as ours
from tests.helpers import field
from tests.reference import greedy as literal

WAVES = np.exp(1j * np.outer(np.random.default_rng(1).random(50), np.arange(6)) * 6)
BASES = {
    "Identity": lambda m: m.basis.Identity(6),
    "SVD": lambda m: m.basis.SVD(6, algorithm="arpack"),
    "RandomProjection": lambda m: m.basis.RandomProjection(6, random_state=0),
    "Custom": lambda m: m.basis.Custom(WAVES.real * np.linspace(1, 2, 50)[:, None], 6),
    "complex": lambda m: m.basis.Custom(WAVES * np.linspace(1, 2, 50)[:, None], 6),
}
OPTIMIZERS = {
    "QR": lambda m: m.optimizers.QR(),
    "CCQR": lambda m: m.optimizers.CCQR(np.linspace(0, 0.1, 50)),
    "GQR": lambda m: m.optimizers.GQR(),
    "TPGR": lambda m: m.optimizers.TPGR(6, noise=0.3),
}
REGION = {"idx_constrained": np.arange(25), "n_const_sensors": 2, "all_sensors": np.arange(50)}


@pytest.mark.filterwarnings("ignore:Casting complex")  # in their energy landscape
@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_sspor_answers_as_theirs(rng, basis, optimizer):
    X = field(rng, 40, 50)
    kws = REGION | {"constraint_option": "max_n"} if optimizer == "GQR" else {}

    def answers(package):
        model = package.SSPOR(BASES[basis](package), OPTIMIZERS[optimizer](package), 6)
        model = pickle.loads(pickle.dumps(model.fit(X, quiet=True, seed=0, **kws)))
        readings = X[:, model.selected_sensors]
        yield from (model.get_selected_sensors().copy(), model.singular_values)
        yield model.predict(readings, noise=0.1)
        yield model.predict(readings, prior=np.ones(6), noise=0.1)
        yield model.predict(readings[0], method="unregularized")
        yield model.std("decreasing", 0.1)
        if optimizer == "TPGR":
            yield model.one_pt_energy_landscape(noise=0.3)
            yield model.two_pt_energy_landscape([1, 4], noise=0.3)
            return
        yield model.score(X)
        yield model.reconstruction_error(X, score=lambda a, b: abs(a - b).mean())
        model.set_n_sensors(4)
        model.update_n_basis_modes(4, X)
        yield model.selected_sensors

    for found, expected in zip(answers(ours), answers(theirs), strict=True):
        assert_allclose(found, expected, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("basis", ["Identity", "SVD", "RandomProjection"])
def test_sspoc_answers_as_theirs(rng, basis, classes):
    X = field(rng, 90, 50)
    y = X[:, 9].argsort().argsort() * classes // 90
    found, expected = (
        m.SSPOC(BASES[basis](m), n_sensors=3, l1_penalty=1e-3).fit(X, y, quiet=True)
        for m in (ours, theirs)
    )
    assert_array_equal(found.selected_sensors, expected.selected_sensors)
    readings = X[:, found.selected_sensors]
    assert_array_equal(found.predict(readings), expected.predict(readings))


def test_a_complex_basis_is_optimised_past_the_modes(rng):
    model = ours.SSPOR(BASES["complex"](ours), n_sensors=15).fit(field(rng, 9, 50))

    def volume(chosen, i):
        return np.linalg.svd(model.basis_matrix_[[*chosen, i]], compute_uv=False).prod()

    assert_array_equal(model.selected_sensors, literal.greedy(volume, 50, 15)[0])


def test_attributes_set_by_hand_are_kept(rng):
    X, modes, ranking = field(rng, 20, 30), rng.normal(size=(30, 4)), rng.permutation(30)
    with pytest.raises(NotFittedError):
        ours.SSPOR().reconstruction_error(X, [1, 2])
    errors = []
    for model in (theirs.SSPOR(), ours.SSPOR(), ours.SSPOR(ours.SVD(4), n_sensors=4).fit(X)):
        model.basis_matrix_, model.ranked_sensors_ = modes, ranking.copy()
        model.set_number_of_sensors(9)
        errors.append([*model.reconstruction_error(X, [3, 4, 12]), model.score(X)])
        assert_array_equal(model.all_sensors, ranking)
    assert errors[0] == errors[1] == errors[2]


@pytest.mark.parametrize("package", [ours, theirs])
@pytest.mark.parametrize("option", ["exact_n", "max_n", "predetermined"])
def test_sspor_keeps_to_a_region_past_the_modes(rng, package, option):
    X = field(rng, 40, 50)
    kws = REGION | {"constraint_option": option}
    kws |= {"n_sensors": 10} if option == "predetermined" else {}
    model = ours.SSPOR(ours.SVD(3), package.optimizers.GQR(), 10).fit(X, **kws)
    assert_array_equal(model.selected_sensors, model.fit(X, **kws).selected_sensors.copy())
    for count in (10, 20, 12):
        model.set_n_sensors(count)
        assert (model.selected_sensors < 25).sum() == 2
    assert sorted(model.all_sensors) == list(range(50))
    with pytest.warns(UserWarning, match="does not hold for the first 40 sensors: 15 are in"):
        model.set_n_sensors(40)


def test_sspor_keeps_to_a_distance_past_the_modes(rng):
    X = field(rng, 40, 90)
    model = ours.SSPOR(ours.SVD(3), ours.optimizers.GQR(), 8)
    model.fit(X, constraint_option="distance", info=X, nx=90, ny=1, r=3).set_n_sensors(16)
    assert np.diff(np.sort(model.selected_sensors)).min() >= 3


def test_a_grid_search_scores_as_theirs(rng):
    X, grid = field(rng, 30, 20), {"n_sensors": [2, 4], "basis__n_basis_modes": [4, 10]}
    found, expected = (
        GridSearchCV(m.SSPOR(m.basis.Identity()), grid, cv=2).fit(X, quiet=True).cv_results_
        for m in (ours, theirs)
    )
    assert_allclose(found["mean_test_score"], expected["mean_test_score"])
