"""Skipped time stamps as rows of gaps, for the commands that count in steps."""

from typing import Any

import numpy as np
import pandas as pd

from sensorsel._data.clock import Clock
from sensorsel._memory import require_memory
from sensorsel.cli._session import Session


class Steps:
    """The step is that of the first rows that it sees. Later calls go on from the last row."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._last: Any = None
        self._step: Any = None

    def regular(self, data: Any) -> Any:
        """A DataFrame, or a DataArray with time first."""
        is_frame = isinstance(data, pd.DataFrame)
        index = data.index if is_frame else data.indexes.get(data.dims[0])
        if index is None or index.dtype.kind not in "iufMm" or isinstance(index, pd.RangeIndex):
            return data
        before = (
            self._last if self._last is not None and self._last.dtype == index.dtype else index[:0]
        )
        stamps, self._last = before.append(index), index[-1:]
        if len(stamps) < 2:
            return data
        if len(before) and stamps[1] <= stamps[0]:
            raise ValueError(f"the time {stamps[1]} is not after the last one taken, {stamps[0]}")
        counts, step = self._counts(stamps)
        if counts.min() < 1:
            self._session.note("the time stamps are irregular, so each row counts as one step")
        if counts.min() < 1 or counts.max() == 1:
            return data
        at, total = int(counts.argmax()), int(counts.sum())
        if total > 100 * len(stamps) + 10_000:
            raise ValueError(
                f"the times jump from {stamps[at]} to {stamps[at + 1]}: correct or split the data"
            )
        require_memory(
            4 * total * data.size / len(data), "adding the skipped rows", "split the data"
        )
        added = [
            stamps[k] + step * j for k in np.flatnonzero(counts > 1) for j in range(1, counts[k])
        ]
        self._session.note(f"added {len(added):,} skipped time stamps, from {added[0]}")
        every = index.append(pd.Index(added)).sort_values().rename(index.name)
        return data.reindex(every) if is_frame else data.reindex({data.dims[0]: every})

    @property
    def position(self) -> tuple[Any, Any]:
        """The last time stamp, in an index, and the step."""
        return self._last, self._step

    def resume(self, position: tuple[Any, Any] | None) -> None:
        self._last, self._step = position or (None, None)

    def forget_position(self) -> None:
        self._last = None

    def _counts(self, stamps: Any) -> tuple[Any, Any]:
        """The steps from each stamp to the next, and one step."""
        if stamps.dtype.kind in "iuf":
            gaps = np.diff(stamps)
            if self._step is None or isinstance(self._step, Clock):
                self._step = np.sort(gaps)[(len(gaps) - 1) // 2]
            return np.rint(gaps / self._step).astype(np.intp), self._step
        clock = self._step = self._step if isinstance(self._step, Clock) else Clock.of(stamps)
        try:
            counts = clock.advances(stamps, None)[0][1:]
        except ValueError:
            counts = np.zeros(1, np.intp)
        if clock.monthly and stamps.is_month_end.all():
            return counts, pd.offsets.MonthEnd(clock.step)
        return counts, pd.DateOffset(months=clock.step) if clock.monthly else pd.Timedelta(
            microseconds=clock.step
        )
