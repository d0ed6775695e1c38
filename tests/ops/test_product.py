"""The solve: its residual, its limits and its iteration counts."""

import numpy as np
import pytest
import scipy.fft
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from bench.numpy_product import conjugate_gradients
from sensorsel import ops
from tests.helpers import grid, kernel_threads, random_graph
from tests.reference import product as literal

PATHS = [None, None]
solvers = pytest.mark.parametrize("solver", ["sim", "cg", "pcg"])


def problem(rng, shape=(16, 16), beta=1.0, missing=0.5):
    Y = np.where(rng.random(shape) < missing, np.nan, rng.normal(size=shape))
    return Y, np.exp(-beta * grid(*shape).eigenvalues)


def residual_of(solution, Y, response, gamma, weights=1.0):
    def analysed(signal):
        return response * scipy.fft.dctn(np.nan_to_num(weights * signal), norm="ortho")

    z = scipy.fft.dctn(solution.mean, norm="ortho") / np.where(response > 0, response, 1)
    return np.linalg.norm(analysed(Y - solution.mean) - gamma * z) / np.linalg.norm(analysed(Y))


@solvers
@pytest.mark.parametrize("tol", [1e-3, 1e-9])
def test_tol_is_the_true_relative_residual(solver, tol, rng):
    (Y, response), weights = problem(rng, beta=0.3), rng.uniform(0, 3, (16, 16))
    solution = ops.graph_solve(Y, PATHS, response, 0.05, weights=weights, solver=solver, tol=tol)
    residual = residual_of(solution, Y, response, 0.05, weights)
    assert (solution.converged, solution.solver) == (True, solver)
    assert tol / 20 < residual <= tol
    assert solution.residual == pytest.approx(residual, rel=1e-3)


def test_sim_takes_the_steps_of_algorithm_1(rng):
    Y, response = problem(rng, (6, 7))
    prior = literal.prior(
        [f.adjacency.toarray() for f in grid(6, 7).factors],
        literal.FILTERS["diffusion"],
        [1, 1],
        0.01,
    )
    with pytest.warns(
        ConvergenceWarning, match=r"after 5 iterations with residual 0\.0\d.*max_iter"
    ):
        solution = ops.graph_solve(Y, PATHS, response, 0.01, solver="sim", max_iter=5)
    assert not solution.converged
    assert_allclose(solution.mean, literal.stationary(prior, Y, 5), atol=1e-9)


def iterations(rng, solver, response, gamma, missing=0.5):
    Y = problem(rng, (32, 32), missing=missing)[0]
    return ops.graph_solve(
        Y, PATHS, response, gamma, solver=solver, max_iter=10**6
    ).n_iter, np.isnan(Y).mean()


@pytest.mark.parametrize("gamma", [1, 0.1, 0.01])
def test_iterations_follow_table_4_5(gamma, rng):
    digits, lowest = np.log(1e8), np.eye(1, 1024).reshape(32, 32)
    for missing in (0.2, 0.8):  # the strong filter
        count, m = iterations(rng, "sim", lowest, gamma, missing)
        assert count == pytest.approx(digits / (np.log(1 + gamma) - np.log(m)), abs=1.5)
        assert iterations(rng, "cg", lowest, gamma, missing)[0] <= np.sqrt((1 - m + gamma) / gamma)
    weak = np.exp(-0.01 * grid(32, 32).eigenvalues)
    assert 0.4 < iterations(rng, "sim", weak, gamma)[0] / (digits / np.log(1 + gamma)) <= 1.05
    assert iterations(rng, "cg", weak, gamma)[0] <= digits / 2 * np.sqrt((1 + gamma) / gamma)


def test_auto_takes_the_solver_with_fewer_iterations(rng):
    for beta, missing, expected in ((1, 0.95, "cg"), (1, 0.3, "pcg"), (20, 0.8, "pcg")):
        Y, response = problem(rng, (64, 64), beta, missing)
        runs = {
            s: ops.graph_solve(Y, PATHS, response, 1e-4, solver=s) for s in ("auto", "cg", "pcg")
        }
        assert runs["auto"].solver == expected
        assert runs["auto"].n_iter == min(runs["cg"].n_iter, runs["pcg"].n_iter)


@pytest.mark.every_build
@pytest.mark.parametrize("shape", [(130, 257), (41, 50, 33), (3, 5000), (70, 300)])
@pytest.mark.parametrize("beta", [0.5, 6, 100])
def test_large_and_truncated_solves_equal_the_plain_one(shape, beta, rng):
    Y, bases, eigenvalues = (
        problem(rng, shape)[0],
        [None] * len(shape),
        list(grid(*shape)._eigenvalues),
    )
    if shape[0] == 70:
        eigenvalues[0], bases[0] = np.linalg.eigh(random_graph(rng, 70).laplacian.toarray())
    response, means = np.exp(-beta * sum(np.ix_(*eigenvalues))), []
    for threads in (1, 3):
        with kernel_threads(threads):
            means.append(ops.graph_solve(Y, bases, response, 0.02).mean)
    assert_array_equal(*means)
    assert (
        np.abs(means[0] - conjugate_gradients(Y, bases, eigenvalues, beta, 0.02, True)).max() < 1e-6
    )


@pytest.mark.every_build
class TestLargeSolves:
    """These take their steps in float32, and may fold their spectrum into strips."""

    @pytest.mark.parametrize("seed", range(12))
    def test_tol_is_the_true_residual_on_any_shape_and_band(self, seed):
        rng = np.random.default_rng(seed)
        shape = [*rng.integers(2, 30, seed % 3), rng.integers(100, 400)]
        shape.insert(0, -(-(2**15) // np.prod(shape)) + rng.integers(1, 9))
        Y, response = problem(rng, shape, 0.1)
        response[..., 32 * rng.integers(1, 3) + seed // 9 :] = 0
        response[shape[0] - shape[0] // 5 * (seed % 2) :] = 0
        weights = rng.uniform(0, 3, shape) if seed % 4 < 2 else None
        tol = 10.0 ** -rng.integers(3, 13)
        solution = ops.graph_solve(Y, [None] * len(shape), response, 0.05, weights=weights, tol=tol)
        residual = residual_of(solution, Y, response, 0.05, 1.0 if weights is None else weights)
        assert solution.converged
        assert residual <= tol
        assert solution.residual == pytest.approx(residual, rel=0.01, abs=1e-14)

    @pytest.mark.parametrize("dense", [(0,), (1,), (0, 1)])
    @pytest.mark.parametrize("band", [(200, 64), (20, 170), (201, 170)])
    def test_cosines_given_as_a_matrix_change_nothing(self, dense, band, rng):
        Y, response = problem(rng, (201, 170), 0.3)
        response[band[0] :] = response[:, band[1] :] = 0
        bases = [
            scipy.fft.idct(np.eye(n), norm="ortho", axis=0) if axis in dense else None
            for axis, n in enumerate(Y.shape)
        ]
        assert residual_of(ops.graph_solve(Y, bases, response, 0.1), Y, response, 0.1) <= 1e-8

    @pytest.mark.parametrize(
        ("values", "gain", "weight"),
        [(1e80, 1, 1), (1e-80, 1, 1), (1, 1e5, 1e5), (1, 1e-5, 1e-5), (1, 1e-12, 1), (1, 1, 1e20)],
    )
    def test_units_change_neither_the_answer_nor_the_steps(self, values, gain, weight, rng):
        Y, response = problem(rng, (150, 230), 5)
        plain = ops.graph_solve(Y, PATHS, response, 0.01)
        scaled = ops.graph_solve(
            values * Y, PATHS, gain * response, 0.01 * gain**2 * weight, weights=weight
        )
        assert_allclose(scaled.mean / values, plain.mean, atol=1e-7)
        assert abs(scaled.n_iter - plain.n_iter) <= 1

    @pytest.mark.parametrize(("beta", "released"), [(0.2, 34), (0.3, 62)])
    def test_a_tight_max_iter_from_the_first_release_still_suffices(self, beta, released):
        """Steps in float32 would take 44 and 77. One is spare, for each build's rounding."""
        Y, response = problem(np.random.default_rng(0), (192, 192), beta)
        solution = ops.graph_solve(Y, PATHS, response, 1e-3, solver="cg", max_iter=released + 1)
        assert solution.converged
        assert residual_of(solution, Y, response, 1e-3) <= 1e-8

    def test_they_start_warm_stop_at_max_iter_and_end_at_the_limit_of_float64(self, rng):
        Y, response = problem(rng, (150, 230), 0.5)
        with pytest.warns(ConvergenceWarning, match="after 7 iterations"):
            early = ops.graph_solve(Y, PATHS, response, 0.1, max_iter=7)
        assert early.residual == pytest.approx(residual_of(early, Y, response, 0.1))
        warm = ops.graph_solve(Y, PATHS, response, 0.1, start=early.mean)
        assert residual_of(warm, Y, response, 0.1) <= 1e-8
        with pytest.warns(ConvergenceWarning, match="raise tol"):
            assert ops.graph_solve(Y, PATHS, response, 0.1, tol=1e-30).residual < 1e-14


def test_a_high_pass_response_and_rough_data_are_not_truncated_away(rng):
    Y, response = problem(rng, (40, 40), 8, missing=0)
    rough = scipy.fft.idctn(Y * (response < 1e-3), norm="ortho")
    for signal, gain in ((Y, response[::-1, ::-1]), (rough, response)):
        expected = scipy.fft.idctn(scipy.fft.dctn(signal) * gain**2 / (gain**2 + 0.1))
        assert_allclose(ops.graph_solve(signal, PATHS, gain, 0.1).mean, expected, atol=1e-11)


@solvers
def test_a_warm_start_saves_iterations(solver, rng):
    Y, response = problem(rng, (40, 40), 6)
    cold = ops.graph_solve(Y, PATHS, response, 0.05, solver=solver)
    rough = ops.graph_solve(Y, PATHS, response, 0.05, solver=solver, tol=1e-5)
    warm = ops.graph_solve(Y, PATHS, response, 0.05, solver=solver, start=rough.mean)
    assert warm.n_iter < 0.6 * cold.n_iter
    assert_allclose(warm.mean, cold.mean, atol=1e-7)


def test_the_callback_sees_every_iteration_and_can_stop_the_solve(rng):
    (Y, response), seen = problem(rng), []
    solution = ops.graph_solve(Y, PATHS, response, 0.01, callback=lambda *step: seen.append(step))
    assert [step[0] for step in seen] == list(range(1, solution.n_iter + 1))
    with pytest.raises(ZeroDivisionError):
        ops.graph_solve(Y, PATHS, response, 0.01, callback=lambda *_: 1 / 0)


@solvers
def test_zeros_converge_and_an_unreachable_tolerance_ends(solver, rng):
    Y, response = problem(rng)
    for values, gain in ((Y * 0, response), (Y, 0)):
        solution = ops.graph_solve(values, PATHS, gain, 0.1, solver=solver)
        assert (solution.converged, solution.n_iter, np.abs(solution.mean).max()) == (True, 0, 0)
    with pytest.warns(ConvergenceWarning, match="raise tol"):
        assert ops.graph_solve(Y, PATHS, response, 0.1, solver=solver, tol=1e-30).residual < 1e-13


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Y": np.full((2, 2), np.nan)}, "nothing is observed"),
        ({"weights": 0}, "nothing is observed"),
        ({"Y": np.full((2, 2), np.inf)}, "infinity"),
        ({"Y": np.full((2, 2), 1e-120)}, "rescale"),
        ({"Y": np.full((2, 2), 1e-200)}, "rescale"),
        ({"Y": np.ones(2)}, "2 bases"),
        ({"bases": [None, np.ones((2, 2))]}, r"bases\[1\] is not orthonormal"),
        ({"bases": [np.eye(3), None]}, "length 2"),
        ({"response": np.ones(3)}, "response has shape"),
        ({"response": np.nan}, "response must be finite"),
        ({"weights": -1}, "weights must be finite and >= 0"),
        ({"start": np.nan}, "start has NaN"),
        ({"gamma": 0}, "gamma=0"),
        ({"solver": "lu"}, "solver='lu'"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        ops.graph_solve(
            **{"Y": np.ones((2, 2)), "bases": PATHS, "response": 1, "gamma": 1} | change
        )
