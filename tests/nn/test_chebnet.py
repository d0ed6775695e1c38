import subprocess
import sys

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import sensorsel as ss
from sensorsel.nn._chebnet import ChebConv
from sensorsel.nn._coarsen import coarsen
from tests.helpers import random_graph
from tests.reference import chebnet as literal

TRIANGLES = np.pad(np.kron(np.eye(2), 1e8 * (1 - np.eye(3))), (0, 1))  # and a lone node


@given(st.integers(1, 25), st.integers(1, 3), st.integers(0, 50), st.integers(0, 999))
def test_the_convolution_is_the_polynomial_filter(n, inputs, order, seed):
    rng = np.random.default_rng(seed)
    graph = ss.Graph(TRIANGLES) if n == 7 else random_graph(rng, n)
    layer = ChebConv(graph, inputs, 4, order, rng)
    layer.bias.data = torch.tensor(rng.normal(size=(4, n)), dtype=torch.float32)
    signals = rng.normal(size=(5, inputs, n))
    found = layer(torch.tensor(signals, dtype=torch.float32)).detach()
    weights = (x.detach().double().numpy() for x in (layer.theta, layer.bias))
    given = graph.adjacency.toarray(), signals, *weights
    assert_allclose(found, literal.by_recurrence(*given), atol=2e-5)
    assert_allclose(found, literal.by_eigenvectors(*given), atol=2e-5)


def test_the_papers_architecture():
    network = ss.nn.ChebNet.preset("paper", ss.Graph.path(40), 4)
    shapes = [tuple(parameter.shape) for parameter in network.parameters()]
    assert shapes[:2] == [(1, 16, 51), (16, 40)]
    assert shapes[2::2] == [(640, 128), (128, 500), (500, 64), (64, 4)]


@given(st.integers(1, 40), st.integers(0, 999))
def test_coarsening_is_a_maximal_matching(n, seed):
    graph = random_graph(np.random.default_rng(seed), n)
    pairs, coarse = coarsen(graph)
    weights, alone = graph.adjacency.toarray(), pairs[:, 0] == pairs[:, 1]
    assert sorted([*pairs[~alone].ravel(), *pairs[alone, 0]]) == list(range(n))
    assert (weights[*pairs[~alone].T] > 0).all()
    assert not weights[np.ix_(pairs[alone, 0], pairs[alone, 0])].any()
    assert coarse.adjacency.sum() == pytest.approx(weights.sum() - 2 * weights[*pairs.T].sum())


def test_pooling_takes_the_maximum_over_the_heavy_edges():
    graph = ss.Graph.from_edges([(0, 2, 9), (1, 3, 9), (0, 1, 1), (2, 3, 1)], nodes=5)
    network = ss.nn.ChebNet(graph, 2, filters=(3, 6), pool=True)
    assert_array_equal(network._layers[2](torch.tensor([1.0, 7, 3, 2, 5])), [5, 3, 7])
    network(torch.ones(2, 1, 5)).sum().backward()
    assert all(parameter.grad.abs().sum() > 0 for parameter in network.parameters())


def test_bad_arguments():
    graph = ss.Graph.path(4)
    with pytest.raises(TypeError, match="filters must be a sequence"):
        ss.nn.ChebNet(graph, 1, filters=16)
    with pytest.raises(ValueError, match="'paper', 'small'"):
        ss.nn.ChebNet.preset("big", graph, 1)
    with pytest.raises(ValueError, match=r"must be \(batch, 1, 4\)"):
        ss.nn.ChebNet(graph, 1)(torch.zeros(3, 4))


def test_torch_is_optional():
    script = (
        "import sys; from sensorsel import *; import sensorsel as ss;"
        "assert 'torch' not in sys.modules; sys.modules['torch'] = None; ss.nn"
    )
    error = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert "sensorsel.nn needs torch: install sensorsel's 'nn' extra" in error
