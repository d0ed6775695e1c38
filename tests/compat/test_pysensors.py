import numpy as np
import pysensors as theirs
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from sensorsel.compat import pysensors as ours
from tests.helpers import field, graded
from tests.reference import greedy as literal

SIZES = st.integers(1, 600), st.integers(2, 12), st.integers(0, 999)


@given(*SIZES)
def test_qr_gives_their_whole_ranking(n, r, seed):
    modes = np.random.default_rng(seed).normal(size=(n, r))
    found = ours.QR().fit(modes, check_finite=False).get_sensors()
    assert found.flags.writeable
    assert_array_equal(found, theirs.optimizers.QR().fit(modes).get_sensors())


@given(*SIZES, st.sampled_from([None, 0.1, 3, 1e9]))
def test_ccqr_gives_their_whole_ranking(n, r, seed, price):
    rng = np.random.default_rng(seed)
    modes, costs = rng.normal(size=(n, r)), price and price * rng.integers(-1, 2, n)
    found = ours.CCQR(costs).fit(modes).get_sensors()
    assert_array_equal(found, theirs.optimizers.CCQR(costs).fit(modes).get_sensors())


@pytest.mark.parametrize(("shape", "decades"), [((30, 200), 3), ((200, 30), 3), ((30, 200), 30)])
def test_svd_equals_their_exact_one(rng, shape, decades):
    X = graded(rng, *shape, decades)
    found = ours.SVD(8).fit(X)
    expected = theirs.basis.SVD(8, n_oversamples=30, random_state=0).fit(X)
    for name in ("basis_matrix_", "singular_values_", "explained_variance_ratio_"):
        assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-7, err_msg=name)
    assert_allclose(found.transform(X), expected.transform(X), atol=1e-9)
    assert_allclose(found.matrix_inverse(3), expected.matrix_inverse(3), atol=1e-9)
    assert ours.SVD(2).fit(scipy.sparse.csr_array(X)).basis_matrix_.shape == (shape[1], 2)


@pytest.mark.filterwarnings("ignore:Number of sensors exceeds")
@pytest.mark.parametrize("costs", [None, np.linspace(0, 0.1, 90)])
def test_our_parts_in_their_sspor(rng, costs):
    X = field(rng, 60, 90)
    parts = (
        (ours.basis.SVD(6), ours.optimizers),
        (theirs.basis.SVD(6, algorithm="arpack"), theirs.optimizers),
    )
    found, expected = (
        theirs.SSPOR(basis, m.QR() if costs is None else m.CCQR(costs), 9).fit(X, seed=1)
        for basis, m in parts
    )
    assert_array_equal(found.all_sensors, expected.all_sensors)
    assert found.score(X) == pytest.approx(expected.score(X))


def test_our_sspor_keeps_optimising(rng):
    X = field(rng, 60, 50)
    model = clone(ours.SSPOR(ours.SVD(4), n_sensors=7)).fit(X)
    expected = literal.determinant_greedy(model.basis_matrix_, 14)[0]
    assert_array_equal(model.selected_sensors, expected[:7])
    model.set_n_sensors(10)
    assert_array_equal(model.selected_sensors, expected[:10])
    model.reconstruction_error(X, np.arange(4, 15))
    assert_array_equal(model.all_sensors[:14], expected)
    assert sorted(model.all_sensors) == list(range(50))
    assert_array_equal(ours.SSPOR(ours.SVD(4)).fit(X).all_sensors[:14], expected)
    model.update_n_basis_modes(3, X)
    assert_array_equal(
        model.selected_sensors, literal.determinant_greedy(model.basis_matrix_, 10)[0]
    )


def test_what_it_cannot_do_is_said(rng):
    X = field(rng, 20, 30)
    with pytest.warns(UserWarning, match="past the first 3 are random|may cause CCQR") as caught:
        ours.SSPOR(ours.SVD(3), ours.CCQR(), 5).fit(X)
    assert len(caught) == 2
    with pytest.raises(ValueError, match="NaN"):
        ours.SVD(3).fit(np.where(X > 7, np.nan, X))
    with pytest.raises(ValueError, match="Complex"):  # as theirs
        ours.SVD(3).fit(X + 1j)
    with pytest.raises(ValueError, match="sensor_costs must be 20 numbers"):
        ours.CCQR(np.ones(3)).fit(X)
    with pytest.raises(TypeError, match="'idx_constrained'"):
        ours.QR().fit(X, idx_constrained=[1])
