"""The regular step behind ticks that may skip, jitter, or start again each month or year."""

from typing import Any

import numpy as np

SECOND = 1_000_000  # in microseconds
DAY = 86_400 * SECOND
ROUND_UNITS = (DAY, 3600 * SECOND, 60 * SECOND, SECOND, SECOND // 1000)


def regular_step(ticks: Any, year: float | None = None) -> float:
    """The step of two or more ticks. With the days in a `year`, they are microseconds."""
    gaps = np.diff(ticks)
    rising = np.sort(gaps[gaps > 0])
    if not len(rising):
        return 1
    # The median gap is a step, unless most rows were dropped: then the short gaps are.
    median = rising[(len(rising) - 1) // 2]
    short = rising[rising < 1.5 * rising[len(rising) // 20]]
    step = short[(len(short) - 1) // 2]
    if step > 0.6 * median or np.mean(np.abs(rising / step - np.rint(rising / step)) < 0.25) < 0.95:
        step = median
    uneven = np.mean(rising % step != 0)
    # Composites of some days start again each year, so that a few of their gaps differ.
    composite = year is not None and step > 3 * DAY
    if uneven == 0 or (uneven < 0.3 and not composite) or len(rising) < max(len(gaps), 3):
        return step.item()
    single = np.rint(gaps / step) == 1
    counts = np.cumsum(np.r_[0, np.rint(gaps / gaps[single].mean())])
    slope = float(np.polyfit(counts, (ticks - ticks[0]).astype(np.float64), 1)[0])
    if year is None:
        return slope if ticks.dtype.kind == "f" else max(1, round(slope))
    if composite:
        rivals = round(slope / DAY) * DAY, year * DAY / max(1, round(year * DAY / slope))
        nearest = min(rivals, key=lambda rival: abs(rival - slope))
        return round(nearest if abs(nearest - slope) < 0.01 * slope else slope)
    tolerance = slope * max(0.002, 0.25 / counts[-1])
    rounded = (round(slope / unit) * unit for unit in ROUND_UNITS)
    return next((x for x in rounded if abs(x - slope) < tolerance), max(1, round(slope)))


def centred_origin(ticks: Any, step: float) -> float:
    """The tick near the first from which the others are most nearly whole steps away."""
    offsets = ((ticks - ticks[0]) / step + 0.5) % 1 - 0.5
    shift = np.clip(np.median(offsets), -0.4, 0.4) * step if np.mean(offsets != 0) > 0.8 else 0
    return (ticks[0] + ticks.dtype.type(shift)).item()
