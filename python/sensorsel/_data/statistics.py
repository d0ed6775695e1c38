"""A first look at a history: what holds readings, and whether they can be used."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sensorsel._backends import kernels_for
from sensorsel._backends.cpu import core
from sensorsel._data.table import Table
from sensorsel._typing import Floats, Ints


@dataclass(frozen=True)
class Survey:
    """Which rows and sensors of a table hold any reading, and each such sensor's moments."""

    rows: Ints
    sites: Ints
    empty: Ints
    count: Floats
    mean: Floats
    variance: Floats

    @classmethod
    def of(cls, table: Table) -> Self:
        values = table.values
        count, mean, variance, *filled_rows = kernels_for(values).moments(values.T)
        sites = np.flatnonzero(count)
        if not len(sites):
            raise ValueError("X has no readings: every value is NaN")
        largest = variance[sites].max()
        if not (largest == 0 or 1e-80 < largest < 1e80):
            table.refuse_infinity("X")
            if filled_rows and not np.isfinite(largest):
                raise ValueError(
                    f"X has infinity at sensor {sites[np.isfinite(variance[sites]).argmin()]}: use"
                    " NaN for a missing reading"
                )
            raise ValueError("X varies by less than 1e-40 or by more than 1e40: rescale it")
        rows = np.arange(len(values))
        if count.max() < len(values):
            rows = np.flatnonzero(filled_rows[0] if filled_rows else core.moments(values)[0])
        if len(rows) < 2:
            raise ValueError("X has only 1 sample (row) with readings, but a history needs two")
        empty = np.flatnonzero(count == 0)
        usable = sites if len(sites) < len(count) else slice(None)
        return cls(rows, sites, empty, count[usable], mean[usable], variance[usable])
