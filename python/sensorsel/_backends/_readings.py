"""The argument of the passes over a history: which readings, and how each is read."""

from typing import Any, NamedTuple, Self

import numpy as np

from sensorsel._typing import Floats, Ints

Part = slice | Ints


class Readings(NamedTuple):
    """A view of a table (time, site), centred and filled as it is read, and never copied.

    `mean`, `loadings` and `scores` are numbered within the chosen `rows` and `sites`.
    """

    values: Any
    rows: Ints | None = None  # ascending; None is all
    sites: Ints | None = None
    mean: Floats | None = None  # taken off each reading
    loadings: Floats | None = None  # (site, rank): a gap is read as scores[t] @ loadings[i]
    scores: Floats | None = None  # (time, rank)

    @property
    def shape(self) -> tuple[int, int]:
        n_times, n = self.values.shape
        return (
            n_times if self.rows is None else len(self.rows),
            n if self.sites is None else len(self.sites),
        )

    def at_rows(self, part: Part) -> Self:
        scores = None if self.scores is None else self.scores[part]
        return self._replace(rows=_within(self.rows, self.shape[0], part), scores=scores)

    def at_sites(self, part: Part) -> Self:
        return self._replace(
            sites=_within(self.sites, self.shape[1], part),
            mean=None if self.mean is None else self.mean[part],
            loadings=None if self.loadings is None else self.loadings[part],
        )


def _within(chosen: Ints | None, count: int, part: Part) -> Ints | None:
    if isinstance(part, slice) and part.indices(count) == (0, count, 1):
        return chosen
    if chosen is not None:
        return chosen[part]
    return np.arange(*part.indices(count)) if isinstance(part, slice) else part
