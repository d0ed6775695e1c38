"""The validation split of a history: its raw rows are cut before any gap is filled."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sensorsel._data.history import ALL, History
from sensorsel._typing import Floats, Ints


def training_length(n_times: int) -> int:
    return n_times - max(1, n_times // 5)


@dataclass(frozen=True)
class Split:
    """The first four fifths as a history of their own, and the rows after them."""

    whole: History
    training: History
    sites: Ints | slice  # of the whole, that the training history holds

    @classmethod
    def of(cls, history: History, sites: Ints | slice = ALL) -> Self:
        return cls(history, history.head(training_length(history.n_times), sites), sites)

    @property
    def rows(self) -> Ints:
        """The validation rows, numbered as in the whole."""
        return np.arange(self.training.n_times, self.whole.n_times)

    def truth(self, rows: Ints) -> Floats:
        """The readings to score against. A site that training never saw has none."""
        values = self.whole.readings(rows, self.sites).astype(np.float64, copy=False)
        values[:, self.training.statistics.count == 0] = np.nan
        return values
