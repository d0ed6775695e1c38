"""The report of `sensorsel fill`: where the gaps are, the measured error, and example fills."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from sensorsel._data.table import Table
from sensorsel._typing import Bools, Floats
from sensorsel.plot._report import _figure, _paragraph, _table, document
from sensorsel.plot._style import ACCENT, ESTIMATE, label

MOST_CELLS = 900, 240  # of the chart, along time and across sensors
METHODS = {
    "this fill": "",
    "its Gaussian stage alone": "gaussian_",
    "interpolation": "interpolation_",
}


def page(
    table: Table,
    names: Sequence[Any],
    filled: Floats,
    std: Floats,
    scores: dict[str, float],
    read: Sequence[str],
) -> str:
    """`scores` is the imputer's `validation_`, and `read` says what was read and dropped."""
    shown = np.flatnonzero(~np.isnan(filled).all(axis=0))
    missing = np.isnan(table.values)
    gaps = missing & ~np.isnan(filled)
    title = f"{gaps.sum():,} of {gaps.size:,} values filled"
    chart = partial(
        _draw_gaps, missing=missing[:, shown], names=[names[i] for i in shown.tolist()], table=table
    )
    parts = [f"<h1>{title}</h1>", "<h2>The gaps</h2>", _figure("Chart of the gaps", 4.5, chart)]
    counts = gaps.sum(axis=0)
    order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    rows = ((names[i], counts[i], std[gaps[:, i], i].mean()) for i in order)
    parts += [
        "<details><summary>By sensor</summary>",
        _table(("sensor", "values filled", "their mean std"), rows, len(order)),
        "</details><h2>The error on hidden readings</h2>",
        *_errors(scores),
        "<h2>Example fills</h2>",
    ]
    for kind, site, span in _examples(gaps):
        draw = partial(_draw_fill, table=table, filled=filled, std=std, site=site, rows=span)
        parts += [
            _paragraph(f"{kind}, at {names[site]}:"),
            _figure("A fill and its band", 2.7, draw),
        ]
    if not gaps.any():
        parts.append(_paragraph("There was no gap to fill."))
    return document(title, parts, read)


def _errors(scores: dict[str, float]) -> list[str]:
    if not scores:
        return [_paragraph("There were too few readings to hide any.")]
    rows = [
        (name, *(f"{scores[prefix + error]:.3g}" for error in ("mae", "rmse")))
        for name, prefix in METHODS.items()
    ]
    summary = (
        f"{scores['n_hidden']:,} readings were hidden, in the shape of the real gaps where there"
        f" are enough of those, and filled. The 95% bands held {scores['coverage']:.1%} of them."
    )
    return [_paragraph(summary), _table(("method", "MAE", "RMSE"), rows, len(rows))]


def _examples(gaps: Bools) -> list[tuple[str, int, slice]]:
    """The longest gap, that of the median filled value, and a short one, with the rows around."""
    change = np.diff(gaps.T.astype(np.int8), axis=1, prepend=0, append=0)
    (sites, starts), ends = np.nonzero(change > 0), np.nonzero(change < 0)[1]
    if not len(sites):
        return []
    order = np.argsort(ends - starts, kind="stable")
    totals = np.cumsum((ends - starts)[order])
    kinds: dict[Any, str] = {}
    for kind, share in (("The longest gap", 1), ("A typical gap", 0.5), ("A short gap", 0.1)):
        kinds.setdefault(order[np.searchsorted(totals, share * totals[-1])], kind)
    margins = np.maximum(ends - starts, 40)
    return [
        (kind, sites[k], slice(max(starts[k] - margins[k], 0), ends[k] + margins[k]))
        for k, kind in kinds.items()
    ]


def _label_rows(ax: Axes, table: Table, first: int, last: int) -> None:
    ticks = np.unique(np.linspace(first, last, 7)[1:-1].round().astype(int))
    rows = ticks if table.index is None else table.index[ticks]
    ax.set_xticks(ticks, [label(str(row)[:16], 16) for row in rows])  # a stamp, to the minute


def _draw_gaps(ax: Axes, missing: Bools, names: Sequence[Any], table: Table) -> None:
    share, (times, n) = missing.astype(np.float32), missing.shape
    for axis, most in enumerate(MOST_CELLS):
        edges = np.unique(np.linspace(0, share.shape[axis], most + 1).astype(int))
        share = np.add.reduceat(share, edges[:-1], axis) / np.expand_dims(np.diff(edges), 1 - axis)
    colours = LinearSegmentedColormap.from_list("gaps", ["white", ACCENT])
    extent = (-0.5, times - 0.5, n - 0.5, -0.5)
    ax.imshow(
        share.T, colours, vmin=0, vmax=1, aspect="auto", interpolation="nearest", extent=extent
    )
    ticks = np.arange(0, n, -(-n // 24))
    ax.set_yticks(ticks, [label(names[i], 10) for i in ticks], fontsize=8)
    ax.set_title("Missing readings, by sensor and time", loc="left", fontsize=10)
    _label_rows(ax, table, 0, times - 1)


def _draw_fill(ax: Axes, table: Table, filled: Floats, std: Floats, site: int, rows: slice) -> None:
    time, mean, half = np.arange(len(filled))[rows], filled[rows, site], 1.96 * std[rows, site]
    ax.fill_between(
        time, mean - half, mean + half, color=ESTIMATE, alpha=0.2, lw=0, label="95% band"
    )
    ax.plot(time, mean, color=ESTIMATE, lw=1.2, label="fill")
    ax.plot(time, table.values[rows, site], ".-", color="#222", lw=1.2, ms=3, label="readings")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=3, frameon=False, fontsize=9)
    _label_rows(ax, table, time[0], time[-1])
