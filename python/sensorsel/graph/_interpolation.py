"""Harmonic interpolation: what the known nodes of a graph say of the others, and how surely."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from sensorsel._typing import Bools, Floats

LEAK = 1e-9  # the chance, per step, that a random walk jumps to any known node


@dataclass(frozen=True)
class Interpolation:
    """Each unknown node is the weighted mean of its neighbours.

    That is the mean of the known node at which a random walk from it first arrives. A node that no
    walk leads from gets the mean of all known nodes.
    """

    known: Bools
    walk: Any  # (node, node): the chances of a step
    factor: Any  # of I - walk, among the unknown nodes

    @classmethod
    def of(cls, adjacency: Any, known: Bools) -> Self:
        degrees = adjacency.sum(axis=1)
        scaling = scipy.sparse.diags_array((1 - LEAK) / np.maximum(degrees, 1e-300))
        walk = scipy.sparse.csr_array(scaling @ adjacency)
        among = walk[~known][:, ~known]
        system = scipy.sparse.csc_matrix(scipy.sparse.eye_array(among.shape[0]) - among)
        return cls(known, walk, scipy.sparse.linalg.splu(system) if among.shape[0] else None)

    def __call__(self, values: Floats) -> Floats:
        """From (known node, ...) to (unknown node, ...)."""
        if self.factor is None:
            return values[:0]
        mean = values.mean(axis=0)
        return mean + self.factor.solve(self.walk[~self.known][:, self.known] @ (values - mean))

    def depth(self) -> Floats:
        """The mean number of steps from each unknown node to a known one.

        The squared error of a smooth signal's interpolation grows about as fast.
        """
        if self.factor is None:
            return np.empty(0)
        steps = self.factor.solve(np.ones(self.factor.shape[0]))
        return np.where(self.walk[~self.known].sum(axis=1) > 0, steps, 1 / LEAK)

    def leave_one_out(self) -> Floats:
        """(known, known): the weights with which the other known nodes would give each."""
        count, steps = int(self.known.sum()), self.walk[self.known]
        weights = steps[:, self.known].toarray() + steps[:, ~self.known] @ self(np.eye(count))
        weights += LEAK / count
        np.fill_diagonal(weights, 0)
        return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
