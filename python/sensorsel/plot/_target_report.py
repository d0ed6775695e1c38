"""The report of `sensorsel select --target`."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from sensorsel.plot import _selection
from sensorsel.plot._report import _figure, _paragraph, _table, document


def target_page(model: Any, coords: Any, sensors: Any, summary: str, read: Sequence[str]) -> str:
    """`sensors` is the table of kept sensors, and `summary` says how well they predict."""
    title = f"{len(model.sensors_):,} of {model.n_features_in_:,} sensors kept"
    parts = [
        f"<h1>{title}</h1>",
        _paragraph(
            f"{summary}. Each fold chose its own sensors, and was judged on rows that it had not"
            " seen. The sensors below were chosen on all rows."
        ),
        "<h2>Where they are</h2>",
    ]
    if coords is None:
        parts.append(_paragraph("There is no map, because no coordinates were given (--coords)."))
    else:
        draw = partial(_selection.draw_map, model=model, coords=coords, errors=None)
        parts.append(_figure("Map of the sensors", 5.2, draw))
    parts.append(_table(sensors.columns, sensors.fillna("").itertuples(index=False), len(sensors)))
    return document(title, parts, read)
