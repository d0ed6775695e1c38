"""`sensorsel fill`."""

from pathlib import Path

import numpy as np

from sensorsel.cli._network import Network
from sensorsel.cli._session import Session, table_outputs
from sensorsel.cli._steps import Steps
from sensorsel.io import write_data
from sensorsel.io._names import some
from sensorsel.io._read._data import read_files
from sensorsel.reconstruction._graph_fill import fill_on_graph


def run(
    session: Session,
    paths: list[Path],
    output: Path,
    coords: Path | None,
    adjacency: Path | None,
    std: Path | None,
) -> None:
    outputs = table_outputs([*paths, coords, adjacency], output, std)
    session.step("reading")
    data = Steps(session).regular(read_files(list(paths), session.options))
    network = Network.of(session, data, coords, paths)
    table = network.table
    if table.grid is not None and (coords or adjacency):
        raise ValueError(
            "a field's neighbours are those on its grid: leave out --coords and --graph"
        )
    graph = network.graph(adjacency) if table.grid is None else None
    session.step("filling")
    results = fill_on_graph(table, graph, std is not None, session.on_terminal)
    gaps = np.isnan(table.values) & ~np.isnan(results[0])
    if len(empty := np.flatnonzero(np.isnan(results[0][0]))):
        session.note(f"left empty, with no readings: {some([network.names[i] for i in empty])}")
    for result, path in zip(results, outputs, strict=False):
        write_data(table.like(result, table.names, table.grid), path, std=path == std)
    filled, files = int(gaps.sum()), list(map(str, outputs))
    session.finish(
        [f"Filled {filled:,} of {gaps.size:,} values", f"Wrote {', '.join(files)}"],
        rows=len(gaps),
        filled=filled,
        files=files,
    )
