"""`sensorsel inspect`."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from sensorsel.cli._network import Network, read_variables
from sensorsel.cli._session import Session, in_flags, printable
from sensorsel.io._names import some
from sensorsel.io._summary import Sensor, Summary, summarise

SHOWN = 20  # sensors in the table; --json has all


def run(session: Session, paths: list[Path], coords: Path | None, adjacency: Path | None) -> None:
    session.step("reading")
    session.holds_notes = not session.as_json  # they are part of the report
    options = replace(session.options, refuse_marks=False)
    data = read_variables(paths, options)
    tables = _by_variable(data) if isinstance(options.variable, tuple) else {None: data}
    summaries = {name: summarise(table, options) for name, table in tables.items()}
    for summary in summaries.values():
        for sensor in summary.sensors:
            sensor.suspect[:] = map(in_flags, sensor.suspect)
    sites = _sites(session, next(iter(tables.values())), paths, coords, adjacency)

    facts = [f"{name.replace('_', ' ')} {value!r}" for name, value in options.found.items()]
    lines = [f"Read {some([path.name for path in paths], 3)}: {', '.join(facts)}"]
    lines += [f"note: {note}" for note in session.notes]
    lines += [f"{name.replace('_', ' ')}: {count:,}" for name, count in sites.items()]
    for name, summary in summaries.items():
        lines += ["", *([] if name is None else [f"{name}:"]), *_report(summary)]
    results: Any = {name: asdict(summary) for name, summary in summaries.items()}
    result = results.get(None) or {"variables": results}
    session.finish(lines, files=list(map(str, paths)), read=options.found, **result, **sites)


def _by_variable(dataset: Any) -> dict[Any, Any]:
    if "sensor" not in dataset.dims:
        return dict(dataset.data_vars)
    tables = {name: array.to_pandas() for name, array in dataset.data_vars.items()}
    timed = "time" in dataset.coords
    return {name: x if timed else x.reset_index(drop=True) for name, x in tables.items()}


def _sites(
    session: Session, data: Any, paths: list[Path], coords: Path | None, adjacency: Path | None
) -> dict[str, int]:
    network, counts = Network.of(session, data, coords, paths), {}
    network.require_coords()
    if network.coords is not None:
        counts["sensors_with_coordinates"] = int(network.coords.notna().all(axis=1).sum())
    if adjacency is not None:
        counts["edges"] = int(network.graph(adjacency).n_edges)
    return counts


def _report(summary: Summary) -> Iterator[str]:
    sizes = " x ".join(f"{size:,} {name}" for name, size in (summary.grid or {}).items())
    yield f"{summary.rows:,} rows of {summary.n_sensors:,} sensors" + f" ({sizes})" * bool(sizes)
    if summary.start is None:
        yield "no time stamps"
    elif summary.step is None:
        yield f"from {summary.start} to {summary.end}, with no regular step"
    else:
        skipped = f", with {summary.skipped:,} steps skipped" * bool(summary.skipped)
        yield f"from {summary.start} to {summary.end}, every {summary.step}{skipped}"
    total = summary.rows * summary.n_sensors
    empty = sum(not sensor.readings for sensor in summary.sensors)
    yield (
        f"{summary.missing:,} of {total:,} values are missing ({summary.missing / total:.1%})"
        + f"; {empty:,} sensors have no readings" * bool(empty)
    )
    yield ""
    shown = summary.sensors
    if len(shown) > SHOWN:
        shown = sorted(shown, key=lambda x: (not x.suspect, not x.readings, -x.missing))[:SHOWN]
    yield from _table(shown)
    if rest := summary.n_sensors - len(shown):
        yield f"and {rest:,} more, which --json lists; the most suspect and gappy are shown"


def _table(sensors: list[Sensor]) -> Iterator[str]:
    rows = [["sensor", "readings", "missing", "longest gap", "min", "mean", "max", "suspect"]]
    for x in sensors:
        counts = (f"{n:,}" for n in (x.readings, x.missing, x.longest_gap))
        numbers = ("" if value is None else f"{value:.5g}" for value in (x.min, x.mean, x.max))
        rows.append([printable(x.name)[:40], *counts, *numbers, "; ".join(x.suspect)])
    first, *widths, _ = (max(map(len, cells)) for cells in zip(*rows, strict=True))
    for name, *cells, suspect in rows:
        middle = (cell.rjust(width) for cell, width in zip(cells, widths, strict=True))
        yield "  ".join([name.ljust(first), *middle, suspect]).rstrip()
