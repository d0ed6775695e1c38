"""`tune`, which picks the setting with the least validation loss, and searches built on it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

Setting = TypeVar("Setting")


class Trial(NamedTuple):
    """How one setting did."""

    loss: float
    fitted: Any = None  # whatever the caller wants of the winner
    priority: int = 0  # a higher one wins, whatever the loss


def tune(
    settings: Iterable[Setting], attempt: Callable[[Setting], Trial], margin: float = 0.0
) -> tuple[Setting, Trial]:
    """The best of the settings, and its trial. Of equally good ones, the first.

    Losses within a relative 1e-5, plus `margin`, are equal: rounding and units must not decide.
    """
    best: tuple[Setting, Trial] | None = None
    for setting in settings:
        trial = attempt(setting)
        if best is None or (-trial.priority, trial.loss) < (
            -best[1].priority,
            best[1].loss * (1 - 1e-5) - margin,
        ):
            best = setting, trial
    assert best is not None
    return best


def tune_in_turn(
    grid: Mapping[str, Sequence[float]], attempt: Callable[[dict[str, float]], Trial]
) -> tuple[dict[str, float], Trial]:
    """Coordinate search: tunes one name at a time, starting from the first value of each."""
    best = {name: values[0] for name, values in grid.items()}
    trial = attempt(best)
    for name, values in grid.items():
        trials = {values[0]: trial}
        best, trial = tune(
            [{**best, name: value} for value in values],
            lambda setting: trials.get(setting[name]) or attempt(setting),  # noqa: B023
        )
    return best, trial
