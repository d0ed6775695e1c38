"""The report of `sensorsel select`: one page, with no script and nothing to fetch."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from html import escape
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sensorsel.plot import _selection, _training
from sensorsel.plot._style import names
from sensorsel.selection._evaluate import HeldOut
from sensorsel.selection._random import Curves

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 62rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin: 2.2rem 0 .4rem; border-bottom: 1px solid #ccc }
img { max-width: 100%; height: auto }
.scroll { overflow: auto; max-height: 28rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal }
th, td { text-align: left; padding: .15rem 1.5rem .15rem 0; border-bottom: 1px solid #eee }
"""
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
MOST_ROWS = 2000  # of a table
SHOWN_STEPS = 300  # of an example


@dataclass(frozen=True)
class Trial:
    """The same selector, fitted on the earlier rows and tested on the later ones."""

    held: HeldOut
    curves: Curves
    n_earlier: int


def page(
    model: Any, coords: Any, sensors: Any, trial: Trial | None, read: Sequence[str], outages: Any
) -> str:
    """`sensors` and `outages` are tables of the kept ones; `read` says what was read."""
    known, kept = names(model), len(model.sensors_)
    title = f"{kept:,} of {model.n_features_in_:,} sensors kept"
    parts = [
        f"<h1>{title}</h1>",
        _paragraph(f"Chosen by {type(model).__name__}. {_summary(model, trial)}"),
    ]
    if (limit := getattr(model, "max_error", None)) is not None:
        over = "the switched-off sensors" if hasattr(model, "off_") else "all sensors"
        parts.append(
            _paragraph(
                f"These are the fewest that were found to keep the RMSE over {over} within"
                f" {limit:g}, on the last fifth of the rows. New rows may be harder."
            )
        )

    parts.append("<h2>Where they are</h2>")
    if coords is None:
        parts.append(_paragraph("There is no map, because no coordinates were given (--coords)."))
    else:
        same = trial is not None and np.array_equal(trial.held.model.sensors_, model.sensors_)
        errors = trial.held.errors if trial is not None and same else None
        parts.append(
            _figure(
                "Map of the sensors",
                5.2,
                partial(_selection.draw_map, model=model, coords=coords, errors=errors),
            )
        )
    parts.append(_table(sensors.columns, sensors.fillna("").itertuples(index=False), len(sensors)))
    if hasattr(model, "off_"):
        off = ", ".join(str(known[i]) for i in model.off_)
        parts.append(_paragraph(f"Switched off, first to go first: {off}."))
    if outages is not None:
        parts += _outages(outages)
    if trial is not None:
        parts += _errors(trial, coords if coords is not None and errors is None else None)
    if hasattr(model, "losses_"):
        draw = _training.scores if model.path_ is None else _training.mask_path
        parts += [
            "<h2>The networks</h2>",
            _figure(
                "Scores and training",
                3.2,
                lambda ax: draw(model, ax=ax),
                lambda ax: _training.losses(model, ax=ax),
            ),
        ]
    return document(title, parts, read)


def document(title: str, parts: list[str], read: Sequence[str]) -> str:
    """The page around those parts of HTML."""
    parts = [
        *parts,
        "<h2>What was read and dropped</h2><ul>",
        *(f"<li>{escape(line)}</li>" for line in read),
        "</ul>",
    ]
    head = (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>sensorsel: {title}</title><style>{STYLE}</style></head><body>"
    )
    return "\n".join([head, *parts, "</body></html>\n"])


def _summary(model: Any, trial: Trial | None) -> str:
    if trial is None:
        return "It could not be tested on held-out rows: see the last section."
    held, curves = trial.held, trial.curves
    shared = np.count_nonzero(np.isin(held.model.sensors_, model.sensors_))
    over = "the switched-off sensors" if curves.of_off else "all sensors"
    in_time = ""
    if (error := held.rmse_in_time) is not None:
        in_time = f" That takes each row alone; with {use_of_time(held.model)} it was {error:.3g}."
    return (
        "The choice uses all rows. To test it, the same method chose on the first"
        f" {trial.n_earlier:,} rows, where it kept {shared:,} of the same sensors, and"
        f" reconstructed {len(held.estimate):,} later ones. Its root mean squared error (RMSE) over"
        f" {over} was {curves.chosen[-1]:.3g}, against {np.nanmedian(curves.random[:, -1]):.3g} for"
        f" the median of {len(curves.random)} random sets.{in_time}"
        f" The 95% bands held {held.coverage:.0%}"
        " of the reconstructed sites' readings."
    )


def use_of_time(model: Any) -> str:
    """What a SensorSelector's reconstruction takes from time, in words."""
    season = f"a cycle of {model.period_:g} steps" if model.period_ else None
    return " and ".join(filter(None, ["the past" if model.lags_ else None, season])) or "time"


def worst_outage(outages: Any) -> str:
    place = int(outages["increase"].to_numpy().argmax())
    without, increase, stand_in, replaced = (outages[column].iloc[place] for column in outages)
    remedy = (
        "no site may stand in"
        if stand_in is None
        else f"with {stand_in} in its place, {replaced:.3g}"
    )
    return (
        f"Losing {outages.index[place]} would cost most: the RMSE on the history would go from"
        f" {without - increase:.3g} to {without:.3g}; {remedy}"
    )


def _outages(outages: Any) -> list[str]:
    ordered = outages.sort_values("increase", ascending=False, kind="stable")
    rows = (
        (name, f"{without:.4g}", f"{increase:+.3g}")
        + (("none allowed", "") if stand_in is None else (stand_in, f"{replaced:.4g}"))
        for name, without, increase, stand_in, replaced in ordered.itertuples()
    )
    header = "sensor lost", "RMSE without it", "increase", "best stand-in", "RMSE with that"
    return [
        "<h2>If a sensor is lost</h2>",
        _paragraph(
            f"{worst_outage(outages)}. These errors are over all sensors, on the rows that the"
            " model was fitted on, so later ones are usually larger."
        ),
        _table(header, rows, len(ordered)),
    ]


def _errors(trial: Trial, coords: Any) -> list[str]:
    held = trial.held
    known, order = names(held.model), held.worst_first
    examples = dict.fromkeys([held.median_site, order[0]])
    last = slice(-SHOWN_STEPS, None)
    curves = partial(_selection.draw_curves, curves=trial.curves)
    on_map = partial(_selection.draw_map, model=held.model, coords=coords, errors=held.errors)
    return [
        "<h2>Held-out error, by the number of sensors and by site</h2>",
        _figure(
            "Error against k, and per site",
            4.2,
            curves,
            partial(_selection.draw_site_errors, held=held),
        ),
        *(
            []
            if coords is None
            else [
                _paragraph("The test's own sensors and errors:"),
                _figure("Map of the errors", 5.2, on_map),
            ]
        ),
        "<details><summary>Each site's error</summary>",
        _table(("site", "held-out RMSE"), ((known[i], held.errors[i]) for i in order), len(order)),
        "</details><h2>Example reconstructions</h2>",
        _paragraph(
            "The site with the median error, and the worst one, at the end of the held-out rows."
        ),
        *(
            _figure(
                "A reconstruction with its band",
                2.7,
                partial(_selection.draw_band, held=held, site=site, rows=last),
            )
            for site in examples
        ),
    ]


def _paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _table(header: Iterable[Any], rows: Iterable[Any], count: int) -> str:
    def line(cells: Iterable[Any], tag: str) -> str:
        texts = (
            f"{cell:.6g}" if isinstance(cell, float | np.floating) else str(cell) for cell in cells
        )
        return f"<tr>{''.join(f'<{tag}>{escape(text)}</{tag}>' for text in texts)}</tr>"

    body = "\n".join(line(row, "td") for row, _ in zip(rows, range(MOST_ROWS), strict=False))
    more = _paragraph(f"The first {MOST_ROWS:,} of {count:,}.") if count > MOST_ROWS else ""
    return f'<div class="scroll"><table>{line(header, "th")}{body}</table></div>{more}'


def _figure(description: str, height: float, *panels: Callable[[Axes], object]) -> str:
    """SVG inside an image, where it can run nothing. The browser draws the text, in any script."""
    out, count = io.BytesIO(), len(panels)
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "text.usetex": False}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure = Figure((10, height))
        # Fixed margins: a layout engine would draw everything twice.
        margins = {"left": 0.08, "right": 0.98, "bottom": 0.55 / height, "top": 1 - 0.3 / height}
        grid = figure.add_gridspec(1, count, wspace=0.55, **margins)
        for place, draw in enumerate(panels):
            draw(figure.add_subplot(grid[place]))
        figure.savefig(out, format="svg", dpi=120, metadata={"Date": None, "Creator": None})
    source = base64.b64encode(out.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/svg+xml;base64,{source}">'
