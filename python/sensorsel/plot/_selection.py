"""The panels that show a selection: a map, error against k, error per site, and a band in time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import MaxNLocator

from sensorsel import _checks
from sensorsel._data.frames import as_pandas, is_a
from sensorsel._data.table import Table, frame_values
from sensorsel._typing import Floats
from sensorsel.graph._coords import lon_lat_columns
from sensorsel.plot._style import ACCENT, ESTIMATE, MANY, NEUTRAL, axes, label, names
from sensorsel.selection._base import Selector
from sensorsel.selection._evaluate import HeldOut, require_selector
from sensorsel.selection._kept import KeepsColumns
from sensorsel.selection._random import Curves

MOST_NAMES, NAME_SIZE = 60, 8  # on a map; the size is in points


def sensor_map(
    model: Selector, coords: Any, held_out: Any = None, *, ax: Axes | None = None
) -> Axes:
    """The kept sensors among all, named where there is room; or those that are off, if fewer.

    Parameters
    ----------
    model : a fitted selector
    coords : array or DataFrame of shape (sensors, 2)
        (x, y), or columns named lon and lat. A sensor with NaN is left out.
    held_out : array, DataFrame or DataArray of shape (time, all sensors), optional
        Colours the other sites by their error on these rows.
    """
    if held_out is not None or not isinstance(model, KeepsColumns):
        require_selector(model)
    model._require_fitted()
    errors = None if held_out is None else HeldOut.of(model, held_out).errors
    return draw_map(axes(ax), model, coords, errors)


def draw_map(ax: Axes, model: Selector, coords: Any, errors: Floats | None) -> Axes:
    nodes, titles = None, ["x", "y"]
    if is_a(coords := as_pandas(coords), "pandas", "DataFrame"):
        geographic = lon_lat_columns("coords", coords.columns)
        coords = coords[geographic] if geographic else coords
        titles = ["longitude", "latitude"] if geographic else [*map(label, coords.columns), ""]
        coords, nodes = frame_values("coords", coords), coords.index
    points = _checks.floats("coords", coords)
    points = _checks.matrix("coords", points[:, None] if points.ndim == 1 else points)
    points = points[model._layout.sites.places("coords", nodes, len(points))]
    (x, y), kept = np.c_[points, np.zeros(len(points))].T[:2], model.get_support()
    # With no readings a model gives each site's mean, which land does not have.
    known, reconstructs = errors, isinstance(model, Selector)
    if known is None:
        silence = Table(np.full((1, len(model._kept)), np.nan))
        known = np.asarray(model._model.estimate(silence, False)[0] if reconstructs else 0.0 * kept)
    known = np.fmax.reduce(known.reshape(-1, len(kept)))  # of a Dataset's variables, the worst
    shown = ~kept & ~np.isnan(known)
    colours: dict[str, Any] = {"color": NEUTRAL} if errors is None else {"c": known[shown]}
    many = len(x) > MANY
    size, marker = np.clip(1.5e5 / len(x), 1, 32), "s" if many else "o"
    dots = ax.scatter(
        x[shown],
        y[shown],
        size,
        marker=marker,
        lw=0,
        rasterized=many,
        label="reconstructed" if reconstructs else "not kept",
        **colours,
    )
    if kept.mean() > 0.5:  # the few that are off are the news
        dots.set(sizes=[90], zorder=3, edgecolor="black", linewidth=0.6)
        ax.scatter(x[kept], y[kept], 16, ACCENT, lw=0, rasterized=many, label="kept")
    else:
        ax.scatter(x[kept], y[kept], 190, ACCENT, marker="*", edgecolors="white", label="kept")
    named = np.flatnonzero(shown) if kept.mean() > 0.5 else model.ranking_
    if errors is not None and shown.any():
        ax.figure.colorbar(dots, ax=ax, label="held-out RMSE", shrink=0.8)
    if points.shape[1] > 1 and np.isfinite(y).any():
        stretch = np.cos(np.radians(np.nanmean(y))) if titles[0] == "longitude" else 1
        ax.set_aspect(1 / max(stretch, 0.1), adjustable="datalim")
    ax.set(xlabel=titles[0], ylabel=titles[1])
    ax.legend(loc="lower left")
    if (labels := model._layout.sites.names) is not None:
        _write_names(ax, np.c_[x, y][named], [label(labels[i], 22) for i in named[:MOST_NAMES]])
    return ax


def _write_names(ax: Axes, points: Floats, texts: list[str]) -> None:
    """Each beside its point, on the first side where it covers no mark, name or edge."""
    ax.autoscale_view()
    ax.apply_aspect()
    in_points = 72 / ax.figure.dpi
    spots, frame = ax.transData.transform(points) * in_points, np.array(ax.bbox.extents) * in_points
    taken = np.c_[spots - 5, spots + 5]  # boxes: left, bottom, right, top
    for point, spot, text in zip(points, spots, texts, strict=False):
        size = np.array([0.62 * NAME_SIZE * len(text) + 2, NAME_SIZE + 2])
        for side in np.array(
            [(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)]
        ):
            offset = side * (size / 2 + 7)
            low, high = spot + offset - size / 2, spot + offset + size / 2
            covers = ((low < taken[:, 2:]) & (high > taken[:, :2])).all(axis=1).any()
            if not covers and (low > frame[:2]).all() and (high < frame[2:]).all():
                taken = np.r_[taken, [np.r_[low, high]]]
                style: dict[str, Any] = {"ha": "center", "va": "center", "size": NAME_SIZE}
                style["bbox"] = {"color": "white", "alpha": 0.7, "lw": 0, "pad": 1}
                ax.annotate(text, tuple(point), tuple(offset), textcoords="offset points", **style)
                break


def error_curve(
    model: Selector,
    history: Any,
    held_out: Any,
    *,
    n_random: int = 20,
    random_state: Any = 0,
    ax: Axes | None = None,
) -> Axes:
    """Held-out error against the number of sensors kept, or switched off, beside random sets.

    Parameters
    ----------
    model : a selector that was fitted on `history`
    history, held_out : array, DataFrame or DataArray of shape (time, all sensors)
    n_random, random_state
        As in `evaluate`. A GCN trains a network for each random set at each of a few sizes.
    """
    table = require_selector(model)._read("held_out", held_out)
    count = _checks.integer("n_random", n_random)
    return draw_curves(
        axes(ax), model._random_sets(history).curves(table, count, _checks.generator(random_state))
    )


def draw_curves(ax: Axes, curves: Curves) -> Axes:
    low, middle, high = np.nanpercentile(curves.random, [5, 50, 95], axis=0)
    marker = "o" if len(curves.sizes) < 13 else None
    ax.fill_between(
        curves.sizes, low, high, color=NEUTRAL, alpha=0.3, lw=0, label="random, 5 to 95%"
    )
    ax.plot(curves.sizes, middle, color=NEUTRAL, marker=marker, label="random, median")
    ax.plot(curves.sizes, curves.chosen, color=ACCENT, marker=marker, label="chosen")
    what, where = ("switched off", " of those") if curves.of_off else ("kept", "")
    ax.set(xlabel=f"sensors {what}", ylabel=f"held-out RMSE{where}")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set_ylim(bottom=0)
    ax.legend()
    return ax


def site_errors(model: Selector, held_out: Any, *, ax: Axes | None = None) -> Axes:
    """The RMSE on `held_out` (time, all sensors) at each site that is not kept, worst first."""
    return draw_site_errors(axes(ax), HeldOut.of(require_selector(model), held_out))


def draw_site_errors(ax: Axes, held: HeldOut) -> Axes:
    errors, order = held.errors, held.worst_first
    if len(order) <= 30:
        ax.barh(np.arange(len(order)), errors[order], color=ESTIMATE)
        known = names(held.model)
        ax.set_yticks(np.arange(len(order)), [label(known[i], 24) for i in order], fontsize="small")
        ax.set(xlabel="held-out RMSE", ylim=(len(order) - 0.3, -0.7))
    else:
        ranks = np.unique(np.linspace(0, len(order) - 1, 400).astype(int))
        ax.fill_between(ranks + 1, errors[order[ranks]], color=ESTIMATE, step="mid", lw=0)
        ax.set(xlabel="reconstructed sites, worst first", ylabel="held-out RMSE", xmargin=0)
        ax.set_ylim(bottom=0)
    return ax


def reconstruction(
    model: Selector, held_out: Any, sensor: Any = None, *, ax: Axes | None = None
) -> Axes:
    """One site's readings in `held_out` (time, all sensors), with its estimate and 95% band.

    `sensor` is a name, or a position if there are no names. By default it is the site with the
    median error among those that are not kept.
    """
    held, known = HeldOut.of(require_selector(model), held_out), names(model)
    if sensor is not None and sensor not in known:
        raise ValueError(f"sensor={sensor!r}, but the model has no such sensor")
    site = held.median_site if sensor is None else known.index(sensor)
    return draw_band(axes(ax), held, site)


def draw_band(ax: Axes, held: HeldOut, site: int, rows: slice = slice(None)) -> Axes:
    truth, estimate, std = (x[rows, site] for x in (held.table.values, held.estimate, held.std))
    index, time = held.table.index, np.arange(len(held.estimate))[rows]
    if index is not None and index.dtype.kind in "iufM":
        time = index[rows].tz_localize(None) if index.dtype.kind == "M" else index[rows]
    band = estimate - 1.96 * std, estimate + 1.96 * std
    if (bounds := held.model._adjustment.bounds) is not None:
        band = np.maximum(band[0], bounds[0, site]), np.minimum(band[1], bounds[1, site])
    ax.fill_between(time, *band, color=ESTIMATE, alpha=0.2, lw=0, label="95% band")
    ax.plot(time, estimate, color=ESTIMATE, label="estimate")
    ax.plot(time, truth, ".", color="black", markersize=3, label="reading")
    if time.dtype.kind == "M":
        ax.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))  # type: ignore[no-untyped-call]
    ax.set(title=label(names(held.model)[site]), xmargin=0.01)
    ax.legend(ncols=3, loc="upper right")
    return ax
