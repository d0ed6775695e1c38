"""Every public function, on awkward shapes, strides, dtypes and values, one argument at a time.

It must give a result with no NaN that the input does not explain, or a ValueError or TypeError
that names the argument.
"""

import copy
import inspect
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal

import sensorsel as ss
from sensorsel import ops
from sensorsel._backends.cpu import one_blas_thread
from sensorsel.compat import pysensors
from tests.helpers import field

pytestmark = pytest.mark.filterwarnings("ignore")
N, T = 6, 24
X = field(np.random.default_rng(0), T, N)
K, PATH, LINE = np.cov(X.T), ss.Graph.path(N), np.arange(N, dtype=float)
GRID = ss.ProductGraph([ss.Graph.path(T), PATH])
RULES = {"include": [1], "exclude": [2], "costs": LINE + 1, "budget": 12.0}
PLACED = RULES | {
    "regions": np.arange(N) % 2,
    "max_per_region": 2,
    "coords": LINE,
    "min_distance": 0.5,
}
PRIOR = {"beta": 1.0, "gamma": 0.5, "noise_std": 1.0, "center": True, "tol": 1e-8, "max_iter": 300}
HOLED = np.where(np.eye(T, N), np.nan, X)
FITTED = ss.SensorSelector(2).fit(X)


def selector(cls):
    def run(X, readings, **options):
        model = cls(**options).fit(X)
        later = model.transform(readings)
        return model.sensors_, *model.reconstruct(later, return_std=True), model.score(readings)

    return run


def smoother(cls):
    def run(Y, weights, X=None, n=2, **options):
        model = cls(**options).fit(
            *([Y] if cls is ss.GraphReconstructor else [X, Y]), weights=weights
        )
        return (
            model.mean_,
            model.std(),
            model.sample(n),
            *([] if cls is ss.GraphReconstructor else [model.predict(X)]),
        )

    return run


def kalman(build):
    return lambda Y, **options: build(**options).filter(Y, return_std=True)


def plot(function):
    return lambda **options: len(
        function(FITTED, ax=Figure().add_subplot(), **options).get_children()
    )


DATA, SIGNAL = {"X": X, "readings": X}, {"Y": X, "weights": LINE + 1}
CALLS = {
    "variance_greedy": (
        ops.variance_greedy,
        {"factor": X.T, "n_sensors": 3, "noise_variance": LINE, "weights": LINE, **RULES},
    ),
    "determinant_greedy": (ops.determinant_greedy, {"modes": X.T[:, :2], "n_sensors": 3, **RULES}),
    "determinant_greedy, factor": (
        ops.determinant_greedy,
        {"modes": X.T[:, :2], "n_sensors": 3, "noise_factor": X.T, "noise_variance": LINE},
    ),
    "determinant_greedy, dense": (
        ops.determinant_greedy,
        {"modes": X.T[:, :2], "n_sensors": 3, "noise_cov": K},
    ),
    "lagged_covariance": (ops.lagged_covariance, {"X": X, "lags": 2}),
    "space_time_kernel": (ops.space_time_kernel, {"kernel": K, "lags": 2, "time_width": 1.0}),
    "switch_off_greedy": (
        ops.switch_off_greedy,
        {
            "covariance": K,
            "n_off": 2,
            "kernel": K,
            "lags": 0,
            "ridge": 0.1,
            "include": [1],
            "criterion": "total",
            "method": "swap",
        },
    ),
    **{
        f"kernel_subset, {method}": (
            ops.kernel_subset,
            {
                "kernel": K,
                "second_moment": K,
                "n_sensors": 3,
                "ridge": 0.1,
                "method": method,
                "tol": 1e-3,
                "max_iter": 20,
                **RULES,
            },
        )
        for method in ("greedy", "convex", "ratio")
    },
    "graph_solve": (
        lambda basis, **o: ops.graph_solve(bases=[None, basis], **o)[:4],
        {
            "basis": np.eye(N),
            "response": X,
            "gamma": 0.5,
            "start": X,
            "tol": 1e-8,
            "max_iter": 300,
            **SIGNAL,
        },
    ),
    "Graph": (
        lambda adjacency, **o: ss.Graph(adjacency).kernel("diffusion", **o),
        {"adjacency": abs(K), "sigma": 1.0, "normalized": True},
    ),
    "Graph.knn": (
        lambda **o: ss.Graph.knn(**o).laplacian.toarray(),
        {"coords": X.T[:, :2], "k": 2, "scale_neighbor": 2, "metric": "haversine"},
    ),
    "Graph.from_edges": (
        lambda **o: ss.Graph.from_edges(**o).laplacian.data,
        {"edges": np.c_[LINE, LINE + 1, LINE], "nodes": 7},
    ),
    "Graph.path": (lambda n: ss.Graph.path(n).laplacian.data, {"n": 3}),
    "ProductGraph": (
        lambda factor, Y: (g := ss.ProductGraph([ss.Graph.path(T), factor])).igft(g.gft(Y)),
        {"factor": abs(K), "Y": X},
    ),
    "SensorSelector": (
        selector(ss.SensorSelector),
        {"n_sensors": 2, "nugget": 0.1, "weights": LINE, **DATA, **PLACED},
    ),
    "TargetSelector": (
        lambda X, y, **o: ss.TargetSelector(**o).fit(X, y).predict(X),
        {"X": X, "y": X[:, :2] ** 2, "n_sensors": 2, **RULES},
    ),
    "ModalSelector": (selector(ss.ModalSelector), {"n_sensors": 3, "n_modes": 2, **DATA, **PLACED}),
    "KernelSelector": (
        selector(ss.KernelSelector),
        {
            "n_sensors": 2,
            "length_scale": 2.0,
            "ridge": 0.1,
            "noise_cov": K,
            "kernel": "matern",
            "nu": 1.5,
            **DATA,
            **PLACED,
        },
    ),
    "KernelSelector, no history": (
        lambda at, **o: ss.KernelSelector(2, **o).fit().predict(X[:, :2], at, return_std=True),
        {"at": LINE, "coords": LINE, "prior_mean": 1.0, "prior_std": 2.0, "noise_cov": 0.1},
    ),
    "NetworkSelector": (
        selector(ss.NetworkSelector),
        {
            "n_off": 2,
            "lags": 1,
            "kernel": K,
            "ridge": 0.1,
            "time_width": 1.0,
            "period": 2,
            "scale": True,
            "include": [1],
            **DATA,
        },
    ),
    "GCNSelector": (
        selector(lambda **o: ss.nn.GCNSelector(max_epochs=1, **o)),
        {
            "n_off": 2,
            "graph": abs(K),
            "lags": 1,
            "learning_rate": 0.01,
            "batch_size": 9,
            "random_state": 0,
            **DATA,
        },
    ),
    "ChebNet": (
        lambda **o: [p.detach().numpy() for p in ss.nn.ChebNet(**o).parameters()],
        {
            "graph": abs(K),
            "n_outputs": 2,
            "lags": 1,
            "order": 2,
            "filters": [2],
            "hidden": [3],
            "pool": True,
        },
    ),
    "evaluate": (
        lambda **o: ss.evaluate(ss.SensorSelector(2), **o).mse,
        {"history": X, "held_out": X, "random_state": 0},
    ),
    "SpaceTimeImputer": (
        lambda X, **o: ss.SpaceTimeImputer(correct=False, **o).fit(X).fill(HOLED, return_std=True),
        {"X": X, "coords": LINE, "period": 2, "random_state": 0},
    ),
    "GraphReconstructor": (smoother(ss.GraphReconstructor), {"graph": GRID, **SIGNAL, **PRIOR}),
    "GraphReconstructor, tuned": (lambda Y: ss.GraphReconstructor(GRID).fit(Y).std(), {"Y": X}),
    "GraphReconstructor, labels": (
        smoother(ss.GraphReconstructor),
        {
            "graph": GRID,
            "likelihood": "bernoulli",
            "Y": X > 5,
            "weights": LINE,
            "beta": 1.0,
            "gamma": 0.5,
        },
    ),
    "KernelGraphRegression": (
        smoother(ss.KernelGraphRegression),
        {
            "graph": abs(K),
            "X": X[:, :2],
            "length_scale": 1.0,
            "standardize": False,
            **SIGNAL,
            **PRIOR,
        },
    ),
    "KernelGraphRegression, ar1": (
        smoother(ss.KernelGraphRegression),
        {
            "graph": PATH,
            "X": X[:, :2],
            "kernel": "linear",
            "noise": "ar1",
            "Y": X,
            "weights": None,
            **PRIOR,
        },
    ),
    "CohesionRegression": (
        smoother(ss.CohesionRegression),
        {"graph": GRID, "X": X.T[:, :2], "ridge": 1.0, "standardize": False, **SIGNAL, **PRIOR},
    ),
    "KrigedKalmanFilter": (
        kalman(ss.KrigedKalmanFilter),
        {
            "Y": X,
            "state_kernel": K,
            "instant_kernel": K,
            "transition": K / 99,
            "mu_state": 1.0,
            "mu_instant": 1.0,
            "initial_cov": K,
            "noise_variance": 0.1,
        },
    ),
    "MultiKernelKalmanFilter": (
        kalman(ss.MultiKernelKalmanFilter),
        {
            "Y": X,
            "graph": abs(K),
            "transition": 0.5,
            "mu_state": 1.0,
            "rho_instant": 1.0,
            "forgetting": 0.9,
            "noise_variance": 0.1,
        },
    ),
    "KrigedKalmanFilter.from_history": (
        kalman(ss.KrigedKalmanFilter.from_history),
        {"Y": X, "graph": abs(K), "history": X, "sensors": [1, 4]},
    ),
    "QR": (lambda basis: pysensors.QR().fit(basis).get_sensors(), {"basis": X}),
    "CCQR": (
        lambda basis, costs: (
            pysensors.CCQR().set_params(sensor_costs=costs).fit(basis).get_sensors()
        ),
        {"basis": X.T, "costs": LINE},
    ),
    "SVD": (lambda X, k: pysensors.SVD(k).fit(X).basis_matrix_, {"X": X, "k": 2}),
    "sensor_map": (plot(ss.plot.sensor_map), {"coords": X.T[:, :2], "held_out": X}),
    "error_curve": (plot(ss.plot.error_curve), {"history": X, "held_out": X}),
    "site_errors": (plot(ss.plot.site_errors), {"held_out": X}),
    "reconstruction": (plot(ss.plot.reconstruction), {"held_out": X, "sensor": 1}),
}
# What else a message may call an argument: its name in the signature, or one that it must fit.
ALSO_CALLED = {
    "readings": ["X"],
    "history": ["X"],
    "at": ["coords"],
    "k": ["n_basis_modes"],
    "n": ["nodes"],
    "nu": ["kernel"],
    "costs": ["sensor_costs"],
    "basis": ["bases", "basis_matrix", "modes", "sensor_costs"],
    "noise_factor": ["noise_variance"],
    "noise_cov": ["noise covariance"],
    "adjacency": ["graph"],
    "graph": ["adjacency"],
    "factor": ["adjacency", "graph"],
    "edges": ["adjacency", "edge weights"],
    "Y": ["the values", "every value", "that axis"],
    "max_per_region": ["region", "regions"],
    "weights": ["weight", "the values"],
}
ODD = [
    None,
    "x",
    True,
    -1,
    0,
    1,
    2**63,
    10**30,
    0.0,
    -0.5,
    1e-300,
    1e-40,
    1e40,
    1e300,
    np.nan,
    np.inf,
    1j,
    [],
    [[]],
    [[1], [2, 3]],
    {},
    object(),
    np.array(3),
]


def spoilt(value, at, with_value):
    array = np.array(value, float)
    array.flat[at % array.size] = with_value
    return array


def awkward(value, rng):
    if not isinstance(value, np.ndarray):
        return ODD
    same = [
        value[::-1].copy()[::-1],
        np.repeat(value, 2, 0)[::2],
        np.asfortranarray(value),
        value.tolist(),
        pd.DataFrame(value),
        np.ma.masked_array(value, value == value.flat[1]),
    ]
    shapes = [
        value[:0],
        value[:1],
        value[:2],
        value[1:],
        value[..., :1],
        value[None],
        value.T,
        value.ravel(),
        np.broadcast_to(value.flat[0], value.shape),
    ]
    dtypes = [
        value.astype(kind) for kind in ("f2", "f4", ">f8", "g", "i1", "u8", "?", "c16", "O", "U3")
    ]
    scaled = [value * x for x in (0, -1, 1e-310, 1e-160, 1e-30, 1e30, 1e160, 1e307, np.nan)]
    marks = (np.nan, np.inf, -np.inf, 1e300, 1e30, -1, 0)
    spots = [spoilt(value, rng.integers(200), mark) for mark in marks * 2]
    return [*ODD, *same, *shapes, *dtypes, *scaled, *spots]


def numbers(result):
    parts = result if isinstance(result, tuple | list) else [result]
    return [np.asarray(part, float) for part in parts]


def has_empty_sensor(history):
    return np.isnan(np.ma.filled(np.ma.asarray(history).astype(float), np.nan)).all(axis=0).any()


def complaint(name, key, value):
    """What is wrong with the outcome of a call with that one argument changed."""
    function, arguments = CALLS[name]
    try:
        results = numbers(function(**arguments | {key: value}))
    except (ValueError, TypeError) as error:
        words = [key, *ALSO_CALLED.get(key, [])]
        if getattr(value, "shape", ()) != getattr(arguments[key], "shape", ()):
            words += [*arguments, "n_sensors"]  # of two that do not fit, either may be blamed
        return None if re.search(rf"\b({'|'.join(words)})\b", str(error)) else str(error)
    land = name.endswith(("Selector", "Imputer")) and key == "X" and has_empty_sensor(value)
    return "NaN" if not land and any(np.isnan(result).any() for result in results) else None


@pytest.mark.parametrize("name", CALLS)
def test_a_result_or_a_clear_error(name, rng):
    cases = [(key, x) for key, value in CALLS[name][1].items() for x in awkward(value, rng)]
    drawn = [cases[k] for k in rng.permutation(len(cases))[:120]]
    found = [(key, complaint(name, key, value), f"{value!r:.60}") for key, value in drawn]
    wrong = [f"{key}={shown!a}: {problem}" for key, problem, shown in found if problem]
    assert not wrong, "\n".join(wrong)


@one_blas_thread()  # the limit is the process's, and the last bit of a product follows it
def test_every_call_works_and_concurrent_ones_agree():
    def run(name):
        function, arguments = CALLS[name]
        return numbers(function(**copy.deepcopy(arguments)))

    names = [name for name in CALLS if name != "ChebNet"]
    expected = list(map(run, names))
    with ThreadPoolExecutor(4) as pool:
        for found, wanted in zip(pool.map(run, names * 2), expected * 2, strict=True):
            for pair in zip(found, wanted, strict=True):
                assert_array_equal(*pair)


def test_no_public_function_is_left_out():
    public = [
        getattr(module, name) for module in (ss, ops, ss.nn, pysensors) for name in module.__all__
    ]
    names = {
        x.__name__
        for x in public
        if callable(x) and not (inspect.isclass(x) and issubclass(x, tuple))
    }
    elsewhere = {
        "save",
        "load",
        "Evaluation",
        "get_include",
        "SSPOR",
        "SSPOC",
    }  # the last two are PySensors' own, but for QR
    assert names - elsewhere <= {name.split(",")[0] for name in CALLS}
