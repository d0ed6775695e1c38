"""SpaceTimeImputer with its defaults: errors and bands. Nothing is timed.

`python -m bench.imputer PART ...` runs some of the parts, so they can share the cores. The errors
of the peers that do not use sensorsel are kept in build/imputer-peers.json, which is not tracked:
delete it after changing a peer or a case. Ours and `GraphReconstructor`'s are always measured.
"""

import sys
from collections.abc import Callable, Sequence

import numpy as np

import sensorsel as ss
from bench import imputer_cases as cases
from bench import imputer_peers as peers
from bench.harness import heading, row, verdict


def fill(case: cases.Case, correct: object = "auto") -> tuple[np.ndarray, np.ndarray]:
    imputer = ss.SpaceTimeImputer(**case.places, correct=correct)
    imputer.fit(case.gappy if case.history is None else case.history)
    return imputer.fill(case.gappy, return_std=True)


def scores(case: cases.Case, correct: object = "auto") -> tuple[float, float, str]:
    """The MAE, the RMSE, and the cell for the 95% bands' coverage."""
    filled, std = fill(case, correct)
    errors = np.abs(case.errors(filled))
    covered = np.mean(errors <= 1.96 * np.asarray(std)[case.judged])
    cell = verdict(f"{covered:.1%}", 0.92 <= covered <= 0.97)
    return errors.mean(), np.sqrt(np.mean(errors**2)), cell


def air() -> None:
    heading("MAE", "case", "interpolation", "`correct=False`", "default", "its bands cover")
    for case in cases.air():
        line, (mae, _, covered) = np.abs(case.errors(peers.interpolation(case))), scores(case)
        quick = f"{scores(case, False)[0]:.2f}"
        row(case.name, f"{line.mean():.2f}", quick, verdict(f"{mae:.2f}", mae <= 9.6), covered)


def metro() -> None:
    heading("RMSE", "case", "published", "default", "its bands cover")
    for case, published in zip(cases.metro(), cases.METRO.values(), strict=False):
        _, rmse, covered = scores(case)
        row(case.name, published, verdict(f"{rmse:.2f}", rmse < 1.1 * published), covered)


def networks() -> None:
    names = "interpolation", "KNN", "iterative", "graph", "default", "over the best"
    heading("RMSE with 20% hidden", "case", *names, "its bands cover")
    others, ratios = (peers.interpolation, peers.knn, peers.iterative, peers.graph), []
    for case in cases.networks():
        theirs, (_, ours, covered) = [peers.rmse(peer, case) for peer in others], scores(case)
        ratios.append(ours / min(theirs))
        ratio = verdict(f"{ratios[-1]:.2f}", ratios[-1] <= 1)
        row(case.name, *(f"{error:.3f}" for error in (*theirs, ours)), ratio, covered)
    if ratios:
        row("mean", *[""] * 5, verdict(f"{np.mean(ratios):.2f}", np.mean(ratios) <= 0.92), "")


def clouds() -> None:
    heading("RMSE under clouds", "case", "DINEOF", "default", "its bands cover")
    for case in cases.clouds():
        theirs, (_, ours, covered) = peers.rmse(peers.dineof, case), scores(case)
        row(case.name, f"{theirs:.3f}", verdict(f"{ours:.3f}", ours < theirs), covered)


def run_parts(parts: Sequence[Callable[[], None]], names: Sequence[str]) -> None:
    """Those that are named; with no names, all."""
    by_name = {part.__name__: part for part in parts}
    if unknown := set(names) - set(by_name):
        sys.exit(f"no part {sorted(unknown)}: choose from {list(by_name)}")
    for name in names or by_name:
        by_name[name]()


def main(*names: str) -> None:
    run_parts((air, metro, networks, clouds), names)


if __name__ == "__main__":
    main(*sys.argv[1:])
