import copy
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pygsp
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist
from sklearn.metrics.pairwise import haversine_distances

import sensorsel as ss
from bench.data import DATA

EDGES = [(0, 1, 1.0), (1, 2, 2.0), (0, 2, 3.0), (3, 4, 1.5), (4, 5, 1.0), (3, 5, 4.0)]


def two_triangles_and_a_lone_node():
    dense = np.zeros((7, 7))
    for u, v, weight in EDGES:
        dense[u, v] = dense[v, u] = weight
    return dense


def test_every_form_gives_the_same_graph():
    dense = two_triangles_and_a_lone_node()
    network = nx.Graph()
    network.add_node(6)
    network.add_weighted_edges_from(EDGES[::-1])
    looped = scipy.sparse.csr_matrix(dense + np.eye(7))
    forms = [dense, dense.astype("f4"), looped, scipy.sparse.coo_array(dense), network]
    graphs = [ss.Graph(form) for form in (*forms, pygsp.graphs.Graph(dense), ss.Graph(dense))]
    both_ways = EDGES + [(v, u, w) for u, v, w in EDGES]
    graphs += [ss.Graph.from_edges(e, 7) for e in (both_ways, np.array(EDGES), pd.DataFrame(EDGES))]
    for graph in graphs:
        assert (graph.n_nodes, graph.n_edges) == (7, 6)
        assert graph.nodes in (None, tuple(range(7)))
        assert_array_equal(graph.adjacency.toarray(), dense)
        assert_array_equal(graph.laplacian.toarray(), np.diag(dense.sum(axis=1)) - dense)
        expected = nx.normalized_laplacian_matrix(network, range(7)).toarray()
        assert_allclose(graph.normalized_laplacian.toarray(), expected)
    assert looped.diagonal().all()


def test_labels():
    frame = pd.DataFrame([[1, 0, 0], [0, 1, 2], [2, 0, 0]], index=list("bac"), columns=list("abc"))
    edges = [("a", "b", 1), ("c", "a", 2)]
    network = nx.Graph([(u, v, {"weight": w}) for u, v, w in edges])
    for graph in (ss.Graph(frame), ss.Graph.from_edges(edges), ss.Graph(network)):
        assert graph.nodes == ("a", "b", "c")
        assert graph.adjacency.toarray()[0].tolist() == [0, 1, 2]


def test_a_graph_cannot_be_changed_and_survives_copies():
    graph = ss.Graph.path(4)
    graph.adjacency.data[:] = 7
    for same in (graph, copy.deepcopy(graph), pickle.loads(pickle.dumps(graph))):
        assert_array_equal(same.adjacency.toarray(), np.eye(4, k=1) + np.eye(4, k=-1))
    assert ss.Graph.path(1).kernel().tolist() == [[0]]


@pytest.mark.parametrize("metric", ["euclidean", "haversine"])
def test_knn_is_the_papers_construction(metric, rng):
    coords = rng.uniform([-180, -80], [180, 80], (60, 2))
    radians = np.radians(coords[:, ::-1])
    distance = cdist(coords, coords) if metric == "euclidean" else haversine_distances(radians)
    ordered = np.sort(distance, axis=1)
    near = (distance <= ordered[:, [5]]) & ~np.eye(60, dtype=bool)
    expected = np.exp(-(distance**2) / np.outer(ordered[:, 7], ordered[:, 7])) * (near | near.T)
    frame = pd.DataFrame({"Latitude": coords[:, 1], "longitude": coords[:, 0]})
    for points in (coords, frame):
        assert_allclose(ss.Graph.knn(points, 5, metric=metric).adjacency.toarray(), expected)


@pytest.mark.parametrize("together", [2, 12, 30])
def test_sensors_at_one_spot(together, rng):
    coords = rng.random((30, 2))
    coords[:together] = 0.5
    adjacency = ss.Graph.knn(coords, 5).adjacency.toarray()
    assert np.isfinite(adjacency).all()
    assert (adjacency[:together].max(axis=1) == 1).all()
    assert not adjacency.diagonal().any()
    assert ss.Graph.knn(coords[-3:]).n_edges == 3


def pieces(graph):
    return connected_components(graph.adjacency > 1e-3, return_labels=False)


@given(
    seed=st.integers(0, 2**32),
    masts=st.sampled_from([1, 3, 30]),
    size=st.integers(8, 30),
    jitter=st.sampled_from([0, 1e-12, 1e-5, 1e-3]),
    k=st.sampled_from([5, 20]),
)
def test_masts_stay_connected(seed, masts, size, jitter, k):
    rng = np.random.default_rng(seed)
    sites = np.indices((5, 6)).reshape(2, -1).T / 5 + 0.03 * rng.normal(size=(30, 2))
    coords = np.repeat(rng.permutation(sites), np.where(np.arange(30) < masts, size, 1), axis=0)
    assert pieces(ss.Graph.knn(coords + jitter * rng.normal(size=coords.shape), k)) == 1


def test_a_masts_sensors_have_the_edges_of_its_site(rng):
    sites = rng.random((40, 2))
    coords = np.r_[sites, np.tile(sites[-1], (24, 1))]
    found, expected = (ss.Graph.knn(x, 6).adjacency.toarray() for x in (coords, sites))
    assert_allclose(found[:, :39], expected[np.minimum(np.arange(64), 39), :39], atol=1e-12)
    assert pieces(ss.Graph.knn(coords + 1e-9 * rng.random((64, 2)), 6, connect=False)) == 2


@pytest.mark.parametrize("step", [30, 2, 0.5])
def test_a_grid_stays_connected_at_both_poles(step):
    rows = 90 - step * np.arange(4)
    coords = np.stack(np.meshgrid(np.arange(0, 360, step), np.r_[rows, -rows[:3]]), -1)
    graph = ss.Graph.knn(coords.reshape(-1, 2), metric="haversine")
    assert pieces(graph) == 1
    width = coords.shape[1]
    assert graph.adjacency[:width, width : 2 * width].max(axis=1).toarray().min() > 0.01


def test_two_towns_keep_their_own_graphs_and_get_a_bridge(rng):
    coords = rng.random((120, 2)) + np.repeat([0, 500], 60)[:, None]
    joined, apart = (ss.Graph.knn(coords, 8, connect=x).adjacency for x in (True, False))
    added = (joined - apart).toarray()
    assert 1 <= np.count_nonzero(added[:60, 60:]) == np.count_nonzero(added) / 2 <= 4


@pytest.mark.parametrize(
    ("lon", "lat", "others"),
    [
        ("lon", "lat", ["lat_err", "lon_err", "long_term_mean", "latency"]),
        ("Longitude", "LATITUDE", ["long", "station_lat"]),
        ("station_lon", "station_lat", ["lat_err", "colony"]),
        ("decimalLongitude", "decimalLatitude", ["longest_gap"]),
        ("Lng (°E)", "Lat (°N)", ["plate"]),
        ("buoy.lon", "buoy.lat", []),
        ("longitud", "latitud", ["height"]),
    ],
)
def test_longitude_and_latitude_are_found_by_name(lon, lat, others, rng):
    coords = rng.uniform([-5, 55], [25, 70], (20, 2))
    table = pd.DataFrame({lat: coords[:, 1], lon: coords[:, 0]} | dict.fromkeys(others, 1.0))
    expected = ss.Graph.knn(coords, 4, metric="haversine").adjacency.toarray()
    for given_table in (table, table.iloc[:, ::-1]):
        found = ss.Graph.knn(given_table, 4, metric="haversine").adjacency.toarray()
        assert_array_equal(found, expected)


def test_two_columns_that_may_be_the_latitude_are_refused(rng):
    table = pd.DataFrame(rng.random((9, 3)), columns=["lon", "start_lat", "end_lat"])
    with pytest.raises(ValueError, match=r"'start_lat', 'end_lat'.*latitude"):
        ss.Graph.knn(table, metric="haversine")


@pytest.mark.parametrize(
    ("city", "edges", "share", "ridge"),
    [("paris", 3373, 0.0055, 0.203), ("toulouse", 2318, 0.001, 0.011)],
)
def test_the_papers_own_graphs(city, edges, share, ridge):
    path = DATA / "bike_station_coordinates" / f"coordinates_{city}.csv"
    if not path.exists():
        pytest.skip("bike_station_coordinates is not in $SENSORSEL_DATA or ../shared/data")
    graph = ss.Graph.knn(pd.read_csv(path, index_col=0))
    assert graph.n_edges == edges
    assert share * np.linalg.eigvalsh(graph.kernel())[-1] == pytest.approx(ridge, abs=5e-4)


@pytest.mark.parametrize("weight", [1e-8, 1, 1e8])
def test_kernels_equal_their_matrix_functions(weight):
    graph = ss.Graph(weight * two_triangles_and_a_lone_node())
    laplacian, eye, sigma = graph.laplacian.toarray() / weight, np.eye(7), 0.7 / weight**0.5
    walk = np.linalg.matrix_power(2.5 * eye - graph.normalized_laplacian.toarray(), 3)
    values, vectors = np.linalg.eigh(laplacian)
    low, high = vectors[:, :4] @ vectors[:, :4].T, vectors[:, -1:] @ vectors[:, -1:].T
    for found, expected in [
        (graph.kernel() * weight, np.linalg.pinv(laplacian, 1e-10)),
        (graph.kernel("diffusion", sigma=sigma), scipy.linalg.expm(-0.49 / 2 * laplacian)),
        (graph.kernel("regularized", sigma=sigma), np.linalg.inv(eye + 0.49 * laplacian)),
        (graph.kernel("random_walk", a=2.5, steps=3, normalized=True), walk),
        (graph.kernel("bandlimited", n_low=4, beta=5), 5 * low + (eye - low) / 5),
        (graph.kernel("band_rejection", n_low=4, n_high=1, beta=5), 4.8 * (low + high) + eye / 5),
    ]:
        assert_allclose(found, expected, atol=1e-10)
    assert np.diff(values)[[3, 5]].min() > 0.1  # the bands' edges are well defined


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ss.Graph([[0, 1], [0, 0]]), r"directed.*\(A \+ A.T\) / 2"),
        (lambda: ss.Graph([[0, 1e-12], [2e-12, 0]]), "directed"),
        (lambda: ss.Graph(nx.DiGraph([(0, 1)])), "directed"),
        (lambda: ss.Graph([[0, -1], [-1, 0]]), "negative weight"),
        (lambda: ss.Graph([[0, np.nan], [np.nan, 0]]), "NaN"),
        (lambda: ss.Graph(scipy.sparse.eye_array(2) * 1j), "Complex"),
        (lambda: ss.Graph(np.ones((5, 2))), "from_edges"),
        (lambda: ss.Graph(np.eye(2), nodes="aa"), "1 distinct"),
        (lambda: ss.Graph.from_edges([(0, 1, 1), (1, 0, 2)]), "two weights"),
        (lambda: ss.Graph.from_edges([(0, 5)], 3), "node 5"),
        (lambda: ss.Graph.from_edges([(773869, 767541)]), "looks like an id"),
        (lambda: ss.Graph.from_edges([]), "not empty"),
        (lambda: ss.Graph.path(0), "n=0"),
        (lambda: ss.Graph.knn([[0, 0], [1, np.nan]]), "row 1"),
        (lambda: ss.Graph.knn([[40, -100], [41, -99]], metric="haversine"), r"\(lon, lat\)"),
        (lambda: ss.Graph.path(5).kernel("heat"), "one of 'pinv'"),
        (lambda: ss.Graph.path(5).kernel("random_walk"), "normalized=True"),
        (lambda: ss.Graph.path(5).kernel("bandlimited", n_low=6), "has 5"),
        (lambda: ss.Graph.path(10**6).kernel(), "needs 24,000.0 GB"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_wrong_kernel_parameter_is_named():
    with pytest.raises(TypeError, match="'diffusion' kernel takes sigma"):
        ss.Graph.path(5).kernel("diffusion", beta=1)
