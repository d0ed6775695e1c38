"""Column statistics: which rows and sensors of a table hold readings, and their moments."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sensorsel._backends import kernels_for
from sensorsel._backends.cpu import core
from sensorsel._data.table import Table
from sensorsel._typing import Floats, Ints


@dataclass(frozen=True)
class ColumnStatistics:
    """The count, mean and variance of each sensor that has readings."""

    rows: Ints  # that hold any reading
    sites: Ints  # likewise
    empty: Ints  # the other sensors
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

    @classmethod
    def of_part(cls, values: Floats) -> Self:
        """For part of a history, whose rows and columns all stay, even those that are empty."""
        count, mean, variance = core.moments(values.T)
        mean = np.where(count > 0, mean, np.mean(mean[count > 0]) if count.any() else 0)
        rows, sites = np.arange(len(values)), np.arange(len(count))
        return cls(rows, sites, sites[:0], count, mean, np.where(count > 0, variance, 0))

    @property
    def complete(self) -> bool:
        return bool(self.count.min() == len(self.rows))
