import copy
import pickle
import tracemalloc
from functools import reduce
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import scipy.sparse
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

import sensorsel as ss
from sensorsel._models import state_space
from tests.helpers import layouts, random_graph, real_data, rmse
from tests.reference import kalman as literal

N = 12
DIFFUSIONS = [("diffusion", {"sigma": sigma}) for sigma in (1, 0, 0.5, 2)]


def kernel(rng, n=N):
    return np.cov(rng.normal(size=(n, 3 * n))).reshape(n, n)


def transition(rng, kind, n=N):
    """As the filter is given it, and as a matrix."""
    if kind == "scalar":
        value = rng.uniform(-1, 1)
        return value, value * np.eye(n)
    dense = rng.normal(size=(n, n)) * 0.6 / np.sqrt(n)
    if kind == "sparse":
        dense = 2 * dense * (rng.random((n, n)) < min(0.09, 8 / n))
    return scipy.sparse.coo_array(dense) if kind == "sparse" else dense, dense


def readings(rng, slots, n=N, share=0.5):
    return np.where(rng.random((slots, n)) < share, 3 * rng.normal(size=(slots, n)), np.nan)


@pytest.fixture(params=["single", "multi"])
def kf(request, rng):
    graph = random_graph(rng, N)
    if request.param == "multi":
        return ss.MultiKernelKalmanFilter(graph, [0.5, 0.2], forgetting=0.9)
    return ss.KrigedKalmanFilter(kernel(rng), graph.kernel(), 0.6)


@given(
    seed=st.integers(0, 2**32),
    n=st.integers(1, 14),
    kinds=st.lists(st.sampled_from(["scalar", "sparse", "dense"]), min_size=1, max_size=3),
    changing=st.booleans(),
)
def test_theorem_1(seed, n, kinds, changing):
    rng, slots = np.random.default_rng(seed), 5
    Y, mu = readings(rng, slots, n), rng.uniform(0.1, 5, 2)
    Y[rng.integers(slots)] = np.nan
    models = [
        (kernel(rng, n), kernel(rng, n), *zip(*(transition(rng, k, n) for k in kinds), strict=True))
        for _ in range(slots)
    ]
    states, instants, forms, dense = zip(*(models if changing else models[:1] * slots), strict=True)
    kf = ss.KrigedKalmanFilter(states[0], instants[0], forms[0], mu_state=mu[0], mu_instant=mu[1])
    for t in range(slots):
        if changing:
            kf.set_model(state_kernel=states[t], instant_kernel=instants[t], transition=forms[t])
        estimate, std, trend, instant = kf.step(Y[t], return_std=True, return_parts=True)
        expected = literal.batch_minimiser(
            Y[: t + 1], states, instants, dense, *mu, states[0] / mu[0]
        )
        assert_allclose([trend, instant, std**2], expected, atol=1e-7, rtol=1e-7)
        assert_array_equal([estimate, trend, instant], [trend + instant, kf.trend_, kf.instant_])


@pytest.mark.every_build
@pytest.mark.parametrize("kind", ["scalar", "sparse", "dense"])
def test_a_large_network_follows_algorithm_1(kind, rng):
    n = 203
    state, instant, (form, dense) = kernel(rng, n), kernel(rng, n), transition(rng, kind, n)
    Y = readings(rng, 4, n)
    kf, mean, covariance = ss.KrigedKalmanFilter(state, instant, form), np.zeros(n), state
    for y, estimate in zip(Y, kf.filter(Y), strict=True):
        mean, covariance, part = literal.step(mean, covariance, y, state, instant, dense)
        assert_allclose(estimate, mean + part, atol=1e-10)
    assert_allclose(kf.covariance_, covariance, atol=1e-10)


@pytest.mark.every_build
@pytest.mark.parametrize("pattern", ["band", "one way", "islands", "hub", "empty rows", "zero"])
def test_any_pattern_of_a_sparse_transition_follows_algorithm_1(pattern, rng):
    n = int(rng.integers(100, 140))
    i, j = np.indices((n, n))
    edges = {
        "band": abs(i - j) < 4,
        "one way": (j == i + 1) | (j == i + 30),
        "islands": i // 7 == j // 7,
        "hub": (i == j) | (j == 5),
        "empty rows": (i < 20) & (j > n - 30),
        "zero": i < 0,
    }[pattern]
    order = rng.permutation(n)
    dense = (edges * rng.uniform(-0.3, 0.3, (n, n)))[np.ix_(order, order)]
    kernels, Y = (kernel(rng, n), kernel(rng, n)), readings(rng, 4, n)
    kf = ss.KrigedKalmanFilter(*kernels, scipy.sparse.csr_array(dense))
    first = kf.filter(Y[:2], return_std=True)
    resumed = pickle.loads(pickle.dumps(kf))
    rest = kf.filter(Y[2:], return_std=True)
    assert_array_equal(resumed.filter(Y[2:], return_std=True), rest)
    mean, covariance = np.zeros(n), kernels[0]
    for y, estimate in zip(Y, np.r_[first[0], rest[0]], strict=True):
        mean, covariance, part = literal.step(mean, covariance, y, *kernels, dense)
        assert_allclose(estimate, mean + part, atol=1e-10)
    assert_allclose(kf.covariance_, covariance, atol=1e-10)


@pytest.mark.parametrize("a", [0.8, 1.0])
def test_freezing_and_thawing_cannot_be_seen(a, rng):
    state, instant = 9 * kernel(rng), kernel(rng)
    kf, mean, covariance = ss.KrigedKalmanFilter(state, instant, a), np.zeros(N), state
    frozen = []
    for t in range(600):
        y = np.where(np.arange(N) % (2 if t != 200 else 3) == 0, rng.normal(size=N), np.nan)
        if t == 400:
            kf.set_model(instant_kernel=(instant := kernel(rng)))
        reference = copy.deepcopy(kf).set_model()
        estimate, std = kf.step(y, return_std=True)
        mean, covariance, part = literal.step(mean, covariance, y, state, instant, a * np.eye(N))
        assert_allclose(estimate, mean + part, atol=1e-9)
        assert_allclose(kf.covariance_, covariance, rtol=1e-9, atol=1e-8)
        assert_allclose(std, reference.step(y, return_std=True)[1], rtol=1e-9)
        frozen.append(kf._model.state.frozen)
    assert [frozen[t] for t in (1, 199, 200, 399, 400, 599)] == [False, True] * 3


def test_the_special_cases(rng):
    K, Y, zero = kernel(rng), readings(rng, 6), np.zeros((N, N))
    for y, found in zip(
        Y, ss.KrigedKalmanFilter(None, K, 0.9, mu_instant=0.2).filter(Y), strict=True
    ):
        seen = ~np.isnan(y)
        ridge = 0.2 * seen.sum() * np.eye(seen.sum())
        assert_allclose(found, K[:, seen] @ np.linalg.solve(K[np.ix_(seen, seen)] + ridge, y[seen]))
    mean, covariance = np.zeros(N), K
    for y, found in zip(Y, ss.KrigedKalmanFilter(K, None, 0.9).filter(Y), strict=True):
        mean, covariance, _ = literal.step(mean, covariance, y, K, zero, 0.9 * np.eye(N))
        assert_allclose(found, mean)


def kronecker_graphs(rng):
    """Section V-A: 81 nodes, whose edges grow every ten slots and thin out every twenty."""
    chance = reduce(np.kron, [np.array([[1, 0.1, 0.7], [0.3, 0.1, 0.5], [0, 1, 0.1]])] * 4)
    lower = np.tril(rng.random((81, 81)) < chance, -1).astype(float)
    for change in range(4):
        yield ss.Graph(lower + lower.T)
        degrees = (lower + lower.T).sum(axis=1)
        grown = rng.random((81, 81)) < np.outer(degrees, degrees) / degrees.sum()
        lower = lower + np.tril(grown * np.abs(rng.normal(0, 0.3, (81, 81))), -1)
        lower *= rng.random((81, 81)) >= 0.1 * (change % 2)


def errors_on_kronecker_graphs(rng, setup):
    """Of the full, the Kalman-only and the kriging-only filter, with 65 nodes sampled."""
    errors = np.zeros(3)
    for _ in range(5):
        unseen, state, filters = rng.permutation(81) < 16, np.zeros(81), []
        for graph in kronecker_graphs(rng):
            instant, step, advance = setup(graph, graph.adjacency.toarray(), graph._spectrum()[1])
            smooth = graph.kernel("diffusion", sigma=0.5)
            kernels = (smooth, instant), (smooth, None), (None, instant)
            filters = filters or [ss.KrigedKalmanFilter(*pair, step) for pair in kernels]
            for kf, pair in zip(filters, kernels, strict=True):
                kf.set_model(state_kernel=pair[0], instant_kernel=pair[1], transition=step)
            for _ in range(10):
                state, signal = advance(state)
                y = np.where(unseen, np.nan, signal)
                errors += [np.sum((kf.step(y) - signal)[unseen] ** 2) for kf in filters]
    return errors


def test_the_full_filter_beats_both_special_cases_on_kronecker_graphs(rng):
    """The signal and kernels of the paper's Figure 2, where it makes this comparison."""

    def setup(graph, adjacency, vectors):
        step, root = 0.03 * (adjacency + np.eye(81)), graph.kernel("diffusion", sigma=0.5 / 2**0.5)

        def advance(trend):
            trend = step @ trend + root @ rng.normal(size=81)
            return trend, trend + vectors[:, :5] @ rng.normal(size=5)

        return graph.kernel("diffusion", sigma=1.5), step, advance

    full, kalman, kriging = errors_on_kronecker_graphs(rng, setup)
    assert full < min(kalman, kriging)


def test_on_the_nearly_memoryless_signal_24_it_ties_with_kriging(rng):
    def setup(graph, adjacency, vectors):
        def advance(signal):
            return (1e-2 * adjacency @ signal + vectors[:, :10] @ rng.normal(size=10),) * 2

        band = graph.kernel("bandlimited", n_low=10, beta=1e3)
        return band, 1e-3 * (adjacency + np.eye(81)), advance

    full, kalman, kriging = errors_on_kronecker_graphs(rng, setup)
    assert full < 0.8 * kalman
    assert full == pytest.approx(kriging, rel=0.01)


def test_steps_blocks_and_pickles_agree_exactly(kf, rng):
    Y = np.r_[readings(rng, 20), np.where(np.arange(N) < 5, rng.normal(size=(150, N)), np.nan)]
    expected = np.array(copy.deepcopy(kf).filter(Y, return_std=True))
    found = []
    for y in Y:
        found.append(kf.step(y, return_std=True))
        kf = pickle.loads(pickle.dumps(kf))
    assert_array_equal(np.swapaxes(found, 0, 1), expected)


def test_a_bad_row_leaves_the_state_as_it_was(kf, rng):
    Y = readings(rng, 10)
    expected = copy.deepcopy(kf).filter(Y)[5:]
    kf.filter(Y[:5])
    for bad, message in (
        (np.ones(N + 1), "13 nodes"),
        (np.full(N, np.inf), "infinity"),
        (Y[0] + 0j, "Complex"),
    ):
        with pytest.raises(ValueError, match=message):
            kf.step(bad)
        with pytest.raises(ValueError, match=message):
            kf.filter([np.ones(len(bad)), bad])
    with pytest.raises(ValueError, match="lags"):
        kf.set_model(transition=[0.1, 0.1, 0.1])
    assert_array_equal(kf.filter(Y[5:]), expected)


def test_an_overflow_within_a_block_leaves_the_state_as_it_was(rng):
    for kf in (
        ss.KrigedKalmanFilter(kernel(rng), None, 10.0),
        ss.MultiKernelKalmanFilter(random_graph(rng, N), 10.0),
    ):
        Y = np.r_[readings(rng, 3), np.full((200, N), np.nan)]
        expected = copy.deepcopy(kf).filter(Y[:3])
        with pytest.raises(ValueError, match="unstable"):
            kf.filter(Y)
        assert_array_equal(kf.filter(Y[:3]), expected)


@pytest.mark.parametrize("smooth", [False, True])
def test_the_covariance_stays_semidefinite(smooth, rng):
    K = random_graph(rng, 6).kernel("diffusion", sigma=3)
    start = 1e8 * K if smooth else 1e8
    kf = ss.KrigedKalmanFilter(1e-12 * K, None, 1.0, initial_cov=start, noise_variance=1e-10)
    for slots in (1, 1, 1, 10, 100_000):
        assert np.isfinite(kf.filter(1e-5 * readings(rng, slots, 6), return_std=True)).all()
        covariance = kf.covariance_
        assert_array_equal(covariance, covariance.T)
        values = np.linalg.eigvalsh(covariance)
        assert values[0] >= -1e-14 * values[-1]
        assert covariance.diagonal().min() > 0
    assert values[-1] < 1e-9


@pytest.mark.parametrize("forgetting", [1.0, (0.9, 0.7)])
def test_algorithm_2_with_a_general_optimiser(forgetting, rng, monkeypatch):
    monkeypatch.setattr(state_space, "MATCHING_STEPS", 5000)
    graphs, mu, rho = [random_graph(rng, N) for _ in range(2)], (0.2, 0.05), (0.3, 0.02)
    options = {"mu_state": mu[0], "mu_instant": mu[1], "rho_state": rho[0], "rho_instant": rho[1]}
    kf = ss.MultiKernelKalmanFilter(
        graphs[0],
        0.7,
        state_kernels=DIFFUSIONS,
        instant_kernels=DIFFUSIONS,
        forgetting=forgetting,
        **options,
    )
    weights, mean, covariance = (
        [np.eye(4)[0]] * 2,
        np.zeros(N),
        graphs[0].kernel("diffusion") / mu[0],
    )
    for graph in graphs:  # Remark 3: the state stays, and the statistics start again
        kf.set_model(graph=graph)
        dictionary, seen = (
            np.array([graph.kernel(name, **given) for name, given in DIFFUSIONS]),
            [[], []],
        )
        for y in readings(rng, 4, share=0.8):
            before, kernels = mean, [np.tensordot(w, dictionary, 1) for w in weights]
            mean, covariance, part = literal.step(
                mean, covariance, y, *kernels, 0.7 * np.eye(N), *mu
            )
            assert_allclose(kf.step(y), mean + part, atol=1e-5)
            weights = [kf.state_weights_, kf.instant_weights_]
            for i, f in enumerate((mean - 0.7 * before, part)):
                seen[i].insert(0, np.outer(f, f))
                R, g = np.mean(seen[i], axis=0), np.broadcast_to(forgetting, 2)[i]
                if g < 1:
                    R = sum(g**age * x for age, x in enumerate([*seen[i], np.eye(N)]))

                def objective(theta, R=R, penalty=rho[i] / mu[i], dictionary=dictionary):
                    return (
                        np.trace(np.linalg.solve(np.tensordot(theta, dictionary, 1), R))
                        + penalty * theta @ theta
                    )

                best = minimize(
                    objective, np.ones(4), method="SLSQP", bounds=[(1e-10, None)] * 4, tol=1e-13
                )
                assert_allclose(weights[i], best.x, atol=1e-3)
                assert objective(weights[i]) <= best.fun * (1 + 1e-6)


@pytest.mark.parametrize("level", [0, 1e-9, 1e9])
@pytest.mark.parametrize("forgetting", [1.0, 0.5])
def test_the_learnt_kernel_never_collapses(level, forgetting, rng):
    smooth = [("diffusion", {"sigma": 30}), ("pinv", {})]
    kf = ss.MultiKernelKalmanFilter(
        random_graph(rng, N), 0.9, state_kernels=smooth, forgetting=forgetting
    )
    assert np.isfinite(kf.filter(level * readings(rng, 3000), return_std=True)).all()
    for learnt in kf._model.kernels[1:]:
        spectrum = learnt.dictionary @ learnt.weights
        assert spectrum.max() > 1e-6
        assert spectrum.min() > 1e-9 * spectrum.max()


def test_layout_and_dtype(kf, rng, tmp_path):
    Y = readings(rng, 5)
    expected = copy.deepcopy(kf).filter(Y)
    for variant in (*layouts(Y, tmp_path).values(), np.ma.masked_invalid(Y)):
        assert_array_equal(copy.deepcopy(kf).filter(variant), expected)
        assert_array_equal(np.asarray(variant), Y)
    assert kf.filter(Y.astype("f4")).dtype == np.float32


both = pytest.mark.parametrize("kind", [ss.KrigedKalmanFilter, ss.MultiKernelKalmanFilter])


@pytest.fixture
def network(rng):
    graph = random_graph(rng, N)
    root = np.linalg.cholesky(graph.kernel("regularized", sigma=8))
    values = scipy.signal.lfilter([1], [1, -0.9], rng.normal(size=(500, N)) @ root.T, axis=0)
    return graph, rng.uniform(0, 50, N) + values * rng.uniform(1, 2, N)


@both
def test_from_history_tracks_in_any_units(kind, network, rng):
    graph, X = network
    history, sampled = np.where(rng.random((400, N)) < 0.05, np.nan, X[:400]), np.arange(N) % 2 == 0
    Y = np.where(sampled, X[400:], np.nan)
    estimate, std = kind.from_history(graph, history, sensors=sampled).filter(Y, return_std=True)
    assert rmse(estimate[:, ~sampled], X[400:, ~sampled]) < 0.6 * X[:, ~sampled].std(axis=0).mean()
    assert 0.9 < (np.abs(estimate - X[400:]) <= 1.96 * std)[:, ~sampled].mean() < 0.995
    other = kind.from_history(graph, 1e6 * history + 273, sensors=sampled).filter(
        1e6 * Y + 273, return_std=True
    )
    assert_allclose([(other[0] - 273) / 1e6, other[1] / 1e6], [estimate, std], rtol=1e-4)


@both
def test_labels_and_nodes_with_no_history(kind, network, rng):
    graph, X = network
    names, order = np.array(list("abcdefghijkl")), rng.permutation(N)
    frame = pd.DataFrame(X, pd.date_range("2025", periods=500), names)
    frame.iloc[:400, 3], frame.iloc[:, 4] = np.nan, 7.0
    named = ss.Graph(graph.adjacency[order][:, order], nodes=names[order])
    sensors, kept = np.arange(N) % 2 == 0, ["k", "a", "f"]
    with pytest.warns(UserWarning, match="seems stuck"):
        kf, plain = (
            kind.from_history(*x, sensors=sensors)
            for x in ((named, frame[:400]), (graph, frame[:400].to_numpy()))
        )
    expected = plain.filter(frame[400:][kept].reindex(columns=names).to_numpy())
    assert np.isfinite(expected).all()
    row = copy.deepcopy(kf).step(frame.iloc[400][kept])
    assert (row.name, list(row.index)) == (frame.index[400], list(names))
    field = copy.deepcopy(kf).filter(xr.DataArray(frame[400:][kept], dims=("time", "station")))
    assert_allclose(field, expected, atol=1e-6)
    whole = xr.DataArray(frame[400:].iloc[:, order], dims=("time", "station"))
    assert_allclose(copy.deepcopy(kf).filter(whole).to_pandas()[names], frame[400:], atol=1)
    pd.testing.assert_frame_equal(
        kf.filter(frame[400:][kept]), pd.DataFrame(expected, frame.index[400:], names), atol=1e-6
    )
    with pytest.raises(ValueError, match="'z', not a node"):
        kf.step(pd.Series({"z": 1.0}))


@both
def test_real_temperatures(kind):
    data = real_data("us_weather_2025")
    X, graph = data["values"], ss.Graph.knn(data["coords"], 8, metric="haversine")
    sampled = np.random.default_rng(1).random(144) < 0.4
    estimate = kind.from_history(graph, X[:290], sensors=sampled).filter(
        np.where(sampled, X[290:], np.nan)
    )
    assert rmse(estimate[:, ~sampled], X[290:, ~sampled]) < 0.35 * rmse(
        np.nanmean(X[:290], axis=0), X[290:]
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ss.KrigedKalmanFilter(None, None, 1), "at least one"),
        (lambda: ss.KrigedKalmanFilter(np.eye(3), np.eye(2), 1), "3 x 3"),
        (lambda: ss.KrigedKalmanFilter(1 - np.eye(3), None, 1), "state_kernel is not positive"),
        (lambda: ss.KrigedKalmanFilter(None, np.tri(3), 1), "instant_kernel is not symmetric"),
        (lambda: ss.KrigedKalmanFilter(np.eye(3), None, np.ones(3)), "transition has shape"),
        (lambda: ss.KrigedKalmanFilter(np.eye(3), None, []), "transition has shape"),
        (lambda: ss.KrigedKalmanFilter(np.eye(3), None, [1, np.nan]), "NaN"),
        (lambda: ss.KrigedKalmanFilter(np.eye(3), None, 1, mu_state=0), "mu_state=0"),
        (lambda: ss.KrigedKalmanFilter(np.eye(3), None, 1, initial_cov=-np.eye(3)), "initial_cov"),
        (lambda: ss.MultiKernelKalmanFilter(ss.Graph.path(3), 1, forgetting=1.5), "forgetting"),
        (lambda: ss.MultiKernelKalmanFilter(ss.Graph.path(3), 1, state_kernels=["pinv"]), "pairs"),
        (
            lambda: ss.MultiKernelKalmanFilter(ss.Graph.path(3), 1).set_model(graph=np.eye(2)),
            "2 nodes",
        ),
        (lambda: ss.KrigedKalmanFilter.from_history(ss.Graph.path(3), np.eye(3)), "needs 10"),
        (lambda: ss.KrigedKalmanFilter.from_history(ss.Graph.path(3), np.eye(20)), "3 nodes"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@both
def test_the_band_holds_when_the_history_ends_with_only_the_sampled_nodes(kind, network):
    (graph, X), covered = network, []
    for sampled in (np.arange(N) % 3 != k for k in range(3)):
        Y = np.where(sampled, X, np.nan)
        kf = kind.from_history(graph, np.r_[X[:250], Y[250:400]], sensors=sampled)
        estimate, std = kf.filter(Y[400:], return_std=True)
        covered.append((np.abs(estimate - X[400:]) <= 1.96 * std)[:, ~sampled])
    assert np.mean(covered) > 0.9


def test_fields_are_matched_by_their_coordinates(network):
    graph, X = network
    field = xr.DataArray(
        X.reshape(-1, 3, 4), {"day": range(500), "lat": [0, 5, 9], "lon": range(4)}
    )
    selector = ss.SensorSelector(4).fit(field[:400])
    kf = ss.KrigedKalmanFilter.from_history(graph, field[:400], sensors=selector.sensors_)
    sparse = field[400:].where(selector.get_support().reshape(3, 4))
    expected = copy.deepcopy(kf).filter(sparse)
    for Y in (sparse[:, ::-1].transpose("lon", "day", "lat"), selector.transform(field[400:])):
        xr.testing.assert_allclose(copy.deepcopy(kf).filter(Y), expected)
    xr.testing.assert_allclose(kf.step(sparse[0]), expected[0])


def test_labelled_matrices_are_matched_by_name(rng):
    names, order, Y = list("abcdefghijkl"), rng.permutation(N), readings(rng, 3)
    K, *others = (
        pd.DataFrame(m, names, names)
        for m in (kernel(rng), kernel(rng), transition(rng, "dense")[1], kernel(rng))
    )
    results = []
    for instant, step, start in (others, [m.iloc[order, order[::-1]] for m in others]):
        kf = ss.KrigedKalmanFilter(K, instant, step, initial_cov=start)
        results.append(np.r_[kf.filter(Y), [kf.step(pd.Series(dtype=float))]])
    assert_allclose(*results)


def test_likely_mistakes_are_caught(kf):
    with pytest.raises(ValueError, match="beyond 1e50"):
        kf.step(np.full(N, 1e200))
    with pytest.warns(UserWarning, match="taken as 4 lags"):
        ss.KrigedKalmanFilter(np.eye(4), None, [0.2] * 4)


@given(
    seed=st.integers(0, 2**32),
    n=st.integers(1, 6),
    kinds=st.lists(st.sampled_from(["scalar", "sparse", "dense"]), min_size=1, max_size=2),
    noise=st.sampled_from([None, 0.01]),
)
@settings(max_examples=15)
def test_smoothing_is_dense_conditioning(seed, n, kinds, noise):
    rng, slots = np.random.default_rng(seed), 37
    forms, dense = zip(*(transition(rng, kind, n) for kind in kinds), strict=True)
    forms, dense = ([x / len(kinds) for x in terms] for terms in (forms, dense))
    state, instant = np.outer(*[rng.normal(size=n)] * 2), kernel(rng, n)  # one is singular
    Y = readings(rng, slots, n)
    Y[20:24] = np.nan
    kf = ss.KrigedKalmanFilter(state, instant, forms, initial_cov=2.0, noise_variance=noise)
    with mock.patch.object(state_space, "SMOOTHING_BYTES", 0):  # so that it takes snapshots
        estimate, std = kf.smooth(Y, return_std=True)
    covariances = [state] * slots, [instant] * slots
    expected = literal.conditioned(Y, *covariances, dense, 2 * np.eye(n), noise)
    assert_allclose([estimate, std**2], expected, rtol=1e-6, atol=1e-8)
    assert_allclose(kf.smooth(Y), estimate, atol=1e-10)
    assert_allclose(kf.filter(Y)[-1], estimate[-1], atol=1e-10)  # it had not moved on


@pytest.mark.parametrize("a", [0.5, 1.0])
def test_smoothing_through_a_frozen_gain_and_a_long_skip(a, rng):
    K, Y = kernel(rng, 3), rng.normal(size=(200, 3)) * [1, 1, np.nan]
    Y[60:160] = np.nan
    kf = ss.KrigedKalmanFilter(K, K / 9, a, noise_variance=0.1)
    expected = literal.conditioned(Y, [K] * 200, [K / 9] * 200, [a * np.eye(3)], K, 0.1)
    table = pd.DataFrame(Y).dropna(how="all")
    estimate, std = kf.smooth(table, return_std=True)
    assert_allclose([estimate, std**2], np.array(expected)[:, table.index], atol=1e-8)
    kf.filter(Y[:60])
    assert kf._model.state.frozen


def test_smoothing_uses_the_kernels_as_they_were_learnt(rng, monkeypatch):
    monkeypatch.setattr(state_space, "SMOOTHING_BYTES", 0)
    graph, Y = random_graph(rng, 6), readings(rng, 40, 6)
    options = {"state_kernels": DIFFUSIONS, "instant_kernels": DIFFUSIONS, "noise_variance": 0.1}
    kf = ss.MultiKernelKalmanFilter(graph, 0.8, **options)
    estimate, std = kf.smooth(Y, return_std=True)
    dictionary, kernels = [graph.kernel(name, **given) for name, given in DIFFUSIONS], []
    for y in Y:
        kernels.append(np.tensordot([kf.state_weights_, kf.instant_weights_], dictionary, 1))
        kf.step(y)
    learnt = np.swapaxes(kernels, 0, 1)
    expected = literal.conditioned(Y, *learnt, [0.8 * np.eye(6)], dictionary[0], 0.1)
    assert_allclose([estimate, std**2], expected, atol=1e-6)


def test_smoothing_from_a_diffuse_start():
    kf = ss.KrigedKalmanFilter(np.eye(1), None, 1.0, initial_cov=1e8, noise_variance=1e-6)
    estimate, std = kf.smooth([[np.nan], [np.nan], [5.0], [6.0]], return_std=True)
    assert_allclose(np.c_[estimate, std**2], [[5, 2], [5, 1], [5, 1e-6], [6, 1e-6]], 1e-4)


def test_smoothing_holds_few_covariances(rng, monkeypatch):
    monkeypatch.setattr(state_space, "SMOOTHING_BYTES", 0)
    n, slots = 60, 1200
    kf, Y = ss.KrigedKalmanFilter(kernel(rng, n), None, 0.9), readings(rng, slots, n, 0.1)
    tracemalloc.start()
    kf.smooth(Y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.15 * slots * 8 * n**2


@both
def test_smoothing_after_a_history_beats_filtering_in_outages(kind, network):
    graph, X = network
    table = pd.DataFrame(X, pd.date_range("2025", periods=500, freq="h"))
    hidden = (np.arange(100)[:, None] + 3 * np.arange(N)) % 8 < 6
    kf, Y = kind.from_history(graph, table[:400]), table[400:].mask(hidden)
    smoothed, std = kf.smooth(Y, return_std=True)
    pd.testing.assert_frame_equal(kf.smooth(Y[::-1]), smoothed[::-1])
    errors = [(x - table[400:]).to_numpy()[hidden] for x in (smoothed, kf.filter(Y))]
    assert rmse(errors[0], 0) < 0.9 * rmse(errors[1], 0)
    assert 0.9 < np.mean(np.abs(errors[0]) <= 1.96 * std.to_numpy()[hidden]) < 0.999


def hourly(values):
    return pd.DataFrame(values, pd.date_range("2025", periods=len(values), freq="h"))


@pytest.mark.parametrize("gap", [1, 5, 150])
def test_skipped_stamps_are_empty_rows(kf, gap, rng, tmp_path):
    table = hourly(readings(rng, 30 + gap))
    table.iloc[20 : 20 + gap] = np.nan
    kept = np.delete(np.arange(len(table)), range(20, 20 + gap))
    expected = np.array(copy.deepcopy(kf).filter(table.to_numpy(), return_std=True))[:, kept]
    assert_allclose(
        copy.deepcopy(kf).filter(table.iloc[kept], return_std=True), expected, 1e-8, 1e-12
    )
    found = []
    for row in kept:
        found.append(kf.step(table.iloc[row], return_std=True))
        if row in (0, 19):
            ss.save(kf, tmp_path / "filter")
            kf = ss.load(tmp_path / "filter")
    assert_allclose(np.swapaxes(found, 0, 1), expected, 1e-8, 1e-12)


@both
def test_from_history_reads_the_stamps(kind, network):
    table = hourly(network[1])
    table.iloc[np.r_[50:60, 100:300:4, 310:320, 340:490]] = np.nan
    history, later = table[:340].dropna(), table[490:].iloc[:, ::2]
    kf = kind.from_history(network[0], table[:340].to_numpy())
    expected = kf.filter(
        table[340:].iloc[:, ::2].reindex(columns=table.columns).to_numpy(), return_std=True
    )
    found = kind.from_history(network[0], history).filter(later, return_std=True)
    assert_allclose(found, np.array(expected)[:, 150:], 1e-6)


def test_a_jump_of_years_forgets_the_state(rng):
    K = kernel(rng)
    kf = ss.KrigedKalmanFilter(K, None, 0.6)
    kf.filter(hourly(readings(rng, 20)).set_axis(pd.date_range("2025", periods=20, freq="s")))
    estimate, std = kf.step(pd.Series(np.nan, range(N), name=pd.Timestamp("2125")), return_std=True)
    assert_allclose([estimate, std**2], [np.zeros(N), K.diagonal() / (1 - 0.6**2)])


def test_an_overflow_in_a_skip_leaves_the_filter_as_it_was(rng):
    kf, table = ss.KrigedKalmanFilter(kernel(rng), None, 3.0), pd.DataFrame(readings(rng, 21))
    expected = copy.deepcopy(kf).filter(table)
    with pytest.raises(ValueError, match="unstable"):
        kf.filter(table.rename(index={20: 9000}))
    assert_array_equal(kf.filter(table), expected)


@both
def test_stamps_that_make_no_sense_warn_and_count_as_steps(kind, network):
    graph, X = network
    table = hourly(X[:120])
    expected = kind.from_history(graph, X[:100]).filter(X[100:120])
    kf, stamps = kind.from_history(graph, table[:100]), table.index
    for labels in (stamps[:20], stamps[[100] * 20], stamps[100:119].insert(3, pd.NaT)):
        with pytest.warns(UserWarning, match="counts as one"):
            assert_allclose(copy.deepcopy(kf).filter(table[100:].set_axis(labels)), expected)
    with pytest.warns(UserWarning, match="counts as one"):
        kf = kind.from_history(graph, table[:100].set_axis(stamps[np.r_[0:50, 49:99]]))
    assert_allclose(kf.filter(X[100:120]), expected)
    numbered = kind.from_history(graph, pd.DataFrame(X[:100]))
    assert_allclose(copy.deepcopy(numbered).filter(pd.DataFrame(X[100:120])), expected)
    epoch = table[100:].set_axis(stamps[100:].as_unit("s").asi8)
    assert_allclose(numbered.filter(epoch), expected)


@both
def test_a_new_nodes_readings_reveal_its_level(kind, network):
    graph, X = network
    new = np.arange(N) == 5
    kf = kind.from_history(graph, np.where(new, np.nan, X[:400])).set_model(transition=0.9)
    before = kf.filter(np.where(new, np.nan, X[400:420]), return_std=True)[1]
    kf.filter(X[420:450])
    estimate, std = kf.filter(np.where(new, np.nan, X[450:]), return_std=True)
    assert rmse(estimate[:, 5], X[450:, 5]) < X[:, 5].std()
    assert std[-1, 5] < 0.4 * before[-1, 5]
