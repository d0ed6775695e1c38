"""`sensorsel fill`."""

from pathlib import Path

import numpy as np

from sensorsel._backends.cpu import core
from sensorsel.cli._network import Network
from sensorsel.cli._session import Session, table_outputs
from sensorsel.cli._steps import Steps
from sensorsel.graph import Graph
from sensorsel.io import write_data
from sensorsel.io._data import read_files
from sensorsel.io._names import some
from sensorsel.reconstruction import GraphReconstructor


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
    count, level, _ = core.moments(table.values.T)
    if not count.any():
        raise ValueError("the data has no readings")
    if table.grid is not None:
        if coords or adjacency:
            raise ValueError(
                "a field's neighbours are those on its grid: leave out --coords and --graph"
            )
        space, known = [Graph.path(n) for n in table.grid.shape], count > 0  # land stays empty
    else:
        space = [network.graph(adjacency)]
        weights = space[0].adjacency @ (count > 0)
        borrowed = (
            space[0].adjacency @ np.nan_to_num(level) / np.where(weights > 0, weights, np.nan)
        )
        level = np.where(count > 0, level, borrowed)
        known = ~np.isnan(level)
    if not known.all():
        session.note(
            "left empty, with no readings:"
            f" {some([network.names[i] for i in np.flatnonzero(~known)])}"
        )

    gaps = np.isnan(table.values) & known
    results = [table.values, np.where(np.isnan(table.values), np.nan, 0).astype(table.values.dtype)]
    if gaps.any():
        session.step("filling")
        factors = [Graph.path(len(gaps)), *space]
        anomalies = (table.values - level).reshape([factor.n_nodes for factor in factors])
        fit = GraphReconstructor(factors, progress=session.on_terminal).fit(anomalies)
        results[0] = table.values.copy()
        results[0][gaps] = (fit.mean_.reshape(gaps.shape) + level)[gaps]
        if std is not None:
            spread = fit.std(with_noise=True).reshape(gaps.shape)
            # A sensor with no readings has a borrowed level, as unsure as the levels are unlike.
            results[1][gaps] = np.hypot(spread, (count == 0) * np.std(level[count > 0]))[gaps]
    for result, path in zip(results, outputs, strict=False):
        write_data(table.like(result, table.names, table.grid), path)
    filled, files = int(gaps.sum()), list(map(str, outputs))
    session.finish(
        [f"Filled {filled:,} of {gaps.size:,} values", f"Wrote {', '.join(files)}"],
        rows=len(gaps),
        filled=filled,
        files=files,
    )
