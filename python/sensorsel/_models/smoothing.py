"""The backward pass of a Kalman smoother, in the form of Bryson and Frazier as Bierman modified it.

It inverts no predicted covariance, so singular kernels and copies of older states do no harm.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy.linalg

from sensorsel._typing import Floats, Ints

Snapshot = TypeVar("Snapshot")
Record = TypeVar("Record")


def in_reverse(
    start: Snapshot,
    rows: range,
    skip: Callable[[Snapshot, range], Snapshot],
    record: Callable[[Snapshot, range], list[Record]],
    width: int,
) -> Iterator[Record]:
    """The records of a forward pass, last first, made again from snapshots as they are needed.

    At most `width` records are held, and as many snapshots for each factor `width` in the rows.
    """
    if len(rows) <= width:
        yield from reversed(record(start, rows))
        return
    size = max(width, -(-len(rows) // width))
    parts, snapshots = [rows[k : k + size] for k in range(0, len(rows), size)], [start]
    for part in parts[:-1]:
        snapshots.append(skip(snapshots[-1], part))
    for part in reversed(parts):
        yield from in_reverse(snapshots.pop(), part, skip, record, width)


class Update(NamedTuple):
    """What the filter did in one slot, in the terms of kriged_kalman.hpp."""

    sampled: Ints
    innovation: Floats
    lower: Floats
    whitened: Floats
    covariance: Floats  # the trend's rows of the state's, after the update
    instant: Floats  # the sampled nodes' rows of the instantaneous part's covariance


class Adjoint:
    """What later readings say of the state: for a filtered mean m and covariance P, they make
    the mean ``m + P slope`` and the covariance ``P - P curvature P``."""

    def __init__(self, side: int, with_variance: bool) -> None:
        self.slope: Floats = np.zeros(side)
        self.curvature: Floats | None = np.zeros((side, side)) if with_variance else None

    def correct(self, update: Update) -> tuple[Floats, Floats | float]:
        """The changes to that slot's estimate and variance. Then take in its own readings."""
        sampled, innovation, lower, whitened, covariance, instant = update
        inverse = scipy.linalg.lapack.dtrtri(np.tril(lower), 1)[0] if len(sampled) else lower
        gain = whitened @ inverse
        cross = covariance - (gain @ instant).T  # of the signal with the state
        change = cross @ self.slope
        self.slope[sampled] += (inverse @ innovation - self.slope @ whitened) @ inverse
        if self.curvature is None:
            return change, 0.0
        reduction = np.einsum("ij,ij->i", cross @ self.curvature, cross)
        # As a product, which stays accurate where the gain is all but 1.
        kept = np.eye(len(gain))
        kept[:, sampled] -= gain
        self.curvature = kept.T @ self.curvature @ kept
        self.curvature[sampled[:, None], sampled] += inverse.T @ inverse
        return change, -reduction

    def step_back(self, transition: Any) -> None:
        """`transition` is a number or a matrix."""
        if isinstance(transition, float):
            self.slope *= transition
            if self.curvature is not None:
                self.curvature *= transition**2
            return
        self.slope = transition.T @ self.slope
        if self.curvature is not None:
            self.curvature = transition.T @ (transition.T @ self.curvature).T
