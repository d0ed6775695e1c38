"""The search for the fewest sensors whose validation error is within a limit."""

from collections.abc import Callable

import numpy as np

from sensorsel._typing import Floats

FIRST_TRY = 16


def fewest(curve_for: Callable[[int], Floats], most: int, max_error: float) -> int:
    """A number of sensors that is enough, while one less is not.

    `curve_for` gives the errors of the first 0, 1, ... of so many, or raises ValueError where the
    constraints rule that number out. Each curve suggests the next number to try.
    """
    errors: dict[int, float] = {}
    kept: dict[int, int] = {}  # a budget may allow fewer than were asked for
    refusal, count = None, min(FIRST_TRY, most)
    while True:
        try:
            curve = curve_for(count)
        except ValueError as error:
            errors[count], refusal, curve = np.nan, error, np.array([np.inf])
        else:
            errors[count], kept[count] = float(curve[-1]), len(curve) - 1
        possible = [k for k, error in errors.items() if not np.isnan(error)]
        enough = [k for k in possible if errors[k] <= max_error]
        too_many = [k for k in errors if possible and k > max(possible)]
        high = min([*enough, *too_many, most + 1])
        low = max([0, *(k for k in errors if k < high)])
        if high - low > 1:
            guess = int(np.argmax(curve <= max_error)) if count in enough else 0
            further = (low + high) // 2 if high <= most else 2 * low
            near = guess or (low + 1 if enough and len(errors) <= 4 else further)
            count = int(np.clip(near, low + 1, high - 1))
        elif enough:
            return high
        elif possible:
            best = min(possible, key=errors.__getitem__)
            raise ValueError(
                f"max_error={max_error}, but the least validation RMSE is {errors[best]:.4g}, with"
                f" {kept[best]} sensors: allow more error, or more sensors"
            )
        elif kept:  # allowed, but there is nothing to judge by
            raise ValueError(
                f"max_error={max_error}, but the last fifth of X has readings only of sensors that"
                " the rest lacks, so the error cannot be measured: give n_sensors instead"
            )
        elif untried := sorted(set(range(1, most + 1)) - errors.keys())[: 64 - len(errors)]:
            count = untried[0]
        else:
            assert refusal is not None
            raise refusal
