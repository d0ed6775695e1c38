"""Timeline: how many steps lie before each row that a filter is given."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from sensorsel._data.clock import Clock, Cursor
from sensorsel._data.stamps import read_stamps
from sensorsel._typing import Ints

ENOUGH = 16  # stamps to be sure of the step, when no history gave it


@dataclass(frozen=True)
class Timeline:
    """How far a filter has got. Stamps that make no sense draw a warning, never an error."""

    cursor: Cursor = Cursor(0)  # noqa: RUF009
    labels: Any = None  # of the last row; of all so far while the step is in doubt
    settled: bool = False  # whether the clock is final
    skips: bool = True  # False counts each row as one step, whatever its stamp
    in_command: bool = False  # whether the command line took the last row, and can go on from it

    def follow(
        self, clock: Clock | None, index: Any, count: int
    ) -> tuple[Ints, Clock | None, "Timeline"]:
        """The steps before each of the next `count` rows; and the clock and timeline after them."""
        advances, tick = np.ones(count, np.intp), self.cursor.tick
        earlier, labels, settled = self.labels, index, self.settled
        stamps = read_stamps(index, clock.spelling if clock else None)
        if stamps is not None and stamps.index.hasnans:
            self._warn("a time stamp is missing, so each of these rows counts as one step")
            index = labels = None
        elif stamps and stamps.timed and clock and clock.calendar == "numbers":
            clock, tick, earlier, settled = None, None, None, False  # those were only row numbers
        if index is not None and not settled:
            continued = earlier is not None and earlier.dtype == index.dtype
            labels = earlier.append(index) if continued else index
            clock = Clock.of(labels) or clock
            settled = clock is not None and len(labels) >= ENOUGH
            if continued and clock is not None and clock.reads(earlier):
                tick = clock.elapsed(earlier)[1]  # the clock may count otherwise now
        if clock is None or not clock.reads(index):
            tick = None
        elif self.skips:
            steps, tick = clock.elapsed(index, tick)
            if clock.calendar != "numbers" and steps.min() < 1:  # numbers may start again
                self._warn(
                    f"the time stamp {index[int((steps < 1).argmax())]} is not a step after the"
                    " one before it, but counts as one"
                )
            advances = np.fmin(np.fmax(steps, 1), 2**53).astype(np.intp)
        cursor = Cursor(self.cursor.position + count, tick)
        labels = None if labels is None else labels[-1 if settled else -ENOUGH :]
        return advances, clock, Timeline(cursor, labels, settled, self.skips)

    def _warn(self, problem: str) -> None:
        if self.skips:
            warnings.warn(
                f"{problem}: sort the rows and resample them to a regular step, or pass an array",
                stacklevel=5,
            )
