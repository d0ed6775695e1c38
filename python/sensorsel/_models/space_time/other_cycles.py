"""Each cycle as a weighted sum of the other cycles, with weights that all sites and phases share.

Where a site misses a whole day, the other sites tell which days that one was like, and how much
more so: a holiday may be a Sunday twice over, less a weekday.
"""

import numpy as np

from sensorsel._models.space_time.posterior import Posterior
from sensorsel._models.space_time.seasons import cycles, phases
from sensorsel._typing import Bools, Floats

LEAST_CYCLES, MOST_CYCLES = 8, 48  # that are taken together
SWEEPS, RIDGE = 5, 0.05


def with_other_cycles(posterior: Posterior, table: Floats) -> Floats:
    """A standardised table, moved halfway to that sum in the gaps of a cycle or more."""
    marginal, steps = posterior.model.marginal, posterior.steps
    period, (before, after) = marginal.periods[0], posterior.nearest
    long = after - before > period
    read = np.unique(cycles(steps[~posterior.missing.all(axis=0)], period))
    if len(read) < LEAST_CYCLES or not long.any():
        return table
    # Counts rise and fall in proportion, so they are measured from zero.
    zero = (-marginal.level / marginal.scale).astype(np.float32) if marginal.root else 0
    values, sums = posterior.standard - zero, table - zero
    cycle, phase = cycles(steps, period), phases(steps, period)
    for block in np.array_split(read, -(-len(read) // MOST_CYCLES)):
        times = np.flatnonzero(np.isin(cycle, block))
        cells = np.searchsorted(block, cycle[times]), phase[times]
        grid = np.zeros((len(block), round(period), len(values)))
        missing = np.ones(grid.shape, bool)
        grid[:] = values[:, times].mean(axis=1)  # where the table ends within a cycle
        grid[cells], missing[cells] = values[:, times].T, posterior.missing[:, times].T
        _condition(grid.reshape(len(block), -1), missing.reshape(len(block), -1))
        sums[:, times] = grid[cells].T
    return np.where(long, (table + sums + zero) / 2, table)


def _condition(rows: Floats, missing: Bools) -> None:
    """Moves the missing entries, by Gauss-Seidel, to their rows' regressions on the other rows."""
    products = rows @ rows.T
    sizes = np.linalg.eigvalsh(products)
    ridge = RIDGE * np.median(sizes) + 1e-9 * (sizes[-1] + 1)
    precision = np.linalg.inv(products + ridge * np.eye(len(rows)))
    slopes = precision / np.diag(precision)[:, None]
    for _ in range(SWEEPS):
        for row, gaps, slope in zip(rows, missing, slopes, strict=True):
            row -= gaps * (slope @ rows)
