"""Skipped time stamps as rows of gaps, for the commands that count in steps."""

from typing import Any

import pandas as pd

from sensorsel._data.clock import Clock
from sensorsel._memory import require_memory
from sensorsel.cli._session import Session
from sensorsel.io._read._grid import unsynchronised


class Steps:
    """The step is that of the first rows that it sees. Later calls go on from the last row."""

    def __init__(self, session: Session, fallback: str = "each row counts as one step") -> None:
        """`fallback` says what becomes of irregular stamps."""
        self._session, self._fallback = session, fallback
        self._last: Any = None
        self._clock: Clock | None = None

    def regular(self, data: Any) -> Any:
        """A DataFrame, or a DataArray with time first."""
        is_frame = isinstance(data, pd.DataFrame)
        index = data.index if is_frame else data.indexes.get(data.dims[0])
        if index is None or isinstance(index, pd.RangeIndex):
            return data
        if index.dtype.kind not in "iufMm" and not hasattr(index, "calendar"):
            return data
        before = (
            self._last if self._last is not None and self._last.dtype == index.dtype else index[:0]
        )
        stamps, self._last = before.append(index) if len(before) else index, index[-1:]
        if len(stamps) < 2:
            return data
        if len(before) and stamps[1] <= stamps[0]:
            raise ValueError(f"the time {stamps[1]} is not after the last one taken, {stamps[0]}")
        self._clock = self._clock if self._clock and self._clock.reads(stamps) else Clock.of(stamps)
        if (
            self._clock is None
            or not self._clock.fits(stamps)
            or (is_frame and unsynchronised(data))
        ):
            self._session.note(f"the time stamps are irregular, so {self._fallback}")
            return data
        if not (added := self._clock.skipped(stamps)):
            return data
        total = len(data) + len(added)
        require_memory(
            4 * total * data.size / len(data), "adding the skipped rows", "split the data"
        )
        self._session.note(f"added {len(added):,} skipped time stamps, from {added[0]}")
        every = index.append(pd.Index(added)).sort_values().rename(index.name)
        every = type(index)(every, name=index.name) if hasattr(index, "calendar") else every
        return data.reindex(every) if is_frame else data.reindex({data.dims[0]: every})

    def resume(self, last: Any, clock: Clock | None) -> None:
        """Go on from that time stamp, which is in an index."""
        self._last, self._clock = last, clock

    def forget_position(self) -> None:
        self._last = None
