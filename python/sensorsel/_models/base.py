"""Model: what every fitted belief about a field offers."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from sensorsel._data.table import Table
from sensorsel._typing import Floats, Ints

Estimate = tuple[Floats, Floats | None]  # values and stds, (time, all sensors)


class Model(Protocol):
    def estimate(self, readings: Table, return_std: bool) -> Estimate:
        """All sensors, from the readings of the model's own in ascending order. NaN is silent."""


def silence_patterns(readings: Floats) -> Iterator[tuple[Ints | slice, Ints]]:
    """Groups of rows, each with the columns that hold a reading in all of them."""
    silent = np.isnan(readings)
    if not silent.any():
        yield slice(None), np.arange(readings.shape[1])
        return
    packed = np.ascontiguousarray(np.packbits(silent, axis=1))
    _, group, sizes = np.unique(
        packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True, return_counts=True
    )
    for rows in np.split(np.argsort(group, kind="stable"), np.cumsum(sizes)[:-1]):
        yield rows, np.flatnonzero(~silent[rows[0]])


def reported_variance(
    modelled: Floats | None, posterior: Floats, prior: Floats, inflation: float
) -> Floats:
    """The error variance to report, given the model's own; None stands for no readings at all.

    `posterior` is the model's with every sensor reporting. Silence never narrows the result, and
    widens it beyond the prior only where the model itself does, as least squares can.
    """
    least = inflation * posterior
    most = np.maximum(prior, least)
    if modelled is None:
        return most
    return np.clip(inflation * modelled, least, np.maximum(most, modelled))
