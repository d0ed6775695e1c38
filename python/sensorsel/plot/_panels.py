"""The panels that show a selection: a map, a band in time, and error against k."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from sensorsel._typing import Floats, Ints

ACCENT, ESTIMATE, NEUTRAL = "#d1495b", "#00798c", "#8d99ae"


def three_panels(title: str, footnote: str) -> tuple[Figure, tuple[Axes, Axes, Axes]]:
    figure = Figure(figsize=(12, 7.5), layout="constrained")
    axes = figure.subplot_mosaic("aab;ccc", height_ratios=[1.5, 1])
    axes["a"].set_title(title)
    figure.supxlabel(footnote, fontsize="small", color="dimgray")
    return figure, (axes["a"], axes["c"], axes["b"])


def draw_map(ax: Axes, coords: Floats, kept: Ints, errors: Floats, marked: int, unit: str) -> None:
    """`coords` are (lon, lat); unobserved sites are coloured by their error."""
    lon, lat = coords.T
    others = np.delete(np.arange(len(coords)), kept)
    dots = ax.scatter(lon[others], lat[others], c=errors[others], s=32, label="reconstructed")
    ax.scatter(lon[kept], lat[kept], marker="*", s=210, c=ACCENT, edgecolors="white", label="kept")
    ax.scatter(
        lon[marked], lat[marked], s=170, facecolors="none", edgecolors="black", label="shown below"
    )
    ax.figure.colorbar(dots, ax=ax, label=f"held-out RMSE, {unit}", shrink=0.8)
    ax.set_aspect(1 / np.cos(np.radians(lat.mean())), adjustable="datalim")
    ax.set(xlabel="longitude", ylabel="latitude")
    ax.legend(loc="lower left")


def draw_band(ax: Axes, truth: Any, estimate: Any, std: Any, unit: str) -> None:
    """Three Series on one time index."""
    low, high = estimate - 1.96 * std, estimate + 1.96 * std
    ax.fill_between(truth.index, low, high, color=ESTIMATE, alpha=0.2, lw=0, label="95% band")
    ax.plot(estimate, color=ESTIMATE, label="estimate")
    ax.plot(truth, ".", color="black", label="truth")
    ax.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))  # type: ignore[no-untyped-call]
    ax.set(ylabel=unit, xmargin=0.01)
    ax.legend(ncols=3)


def draw_error_curve(ax: Axes, chosen: Floats, random: Floats, kept: int, unit: str) -> None:
    """Curves start at k = 0, which is left out; `random` has one per row."""
    k = np.arange(1, len(chosen))
    low, middle, high = np.percentile(random[:, 1:], [5, 50, 95], axis=0)
    ax.fill_between(k, low, high, color=NEUTRAL, alpha=0.3, lw=0, label="random, 5 to 95%")
    ax.plot(k, middle, color=NEUTRAL, label="random, median")
    ax.plot(k, chosen[1:], color=ACCENT, label="chosen")
    ax.plot(kept, chosen[kept], "*", color=ACCENT, markersize=13)
    ax.set(xlabel="sensors kept", ylabel=f"held-out RMSE, {unit}", title="Error against k")
    ax.set_ylim(bottom=0)
    ax.legend()
