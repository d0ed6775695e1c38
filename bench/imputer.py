"""SpaceTimeImputer with its defaults: errors, bands, time and memory.

`python -m bench.imputer PART ...` runs some of the parts.
"""

import sys
from functools import partial

import numpy as np
import scipy.signal

import sensorsel as ss
from bench import imputer_cases as cases
from bench import imputer_peers as peers
from bench.harness import heading, in_turns, peak_bytes, row, seconds, speedup, verdict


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


def _race(case: cases.Case | None, peer: object, name: str, target: float) -> None:
    if case is not None:
        heading(f"Time on {case.name}", "`correct`", "ours", name, "ratio", "target")
        works = partial(fill, case), partial(fill, case, False), partial(peer, case)
        ours, quick, theirs = in_turns(*works, rounds=1)
        row('"auto"', *speedup(ours, theirs, target))
        row("False", *speedup(quick, theirs, 5 * target))


def against_knn() -> None:
    _race(next(cases.air(), None), peers.knn, "`KNNImputer`", 2)


def against_iterative() -> None:
    case = next(cases.networks({"los_loop": 72}), None)
    _race(case, partial(peers.iterative, max_iter=10), "`IterativeImputer`", 3)


def scaling() -> None:
    heading("Ten times the data", "rows x sensors", "`correct`", "time", "peak memory", "growth")
    for shapes, correct in (
        (((3000, 30), (30_000, 30)), "auto"),
        (((3000, 30), (30_000, 30)), False),
        (((100, 800), (100, 8000)), False),
    ):
        found = []
        for shape in shapes:
            rng = np.random.default_rng(0)
            table = scipy.signal.lfilter([1], [1, -0.9], rng.normal(size=shape), axis=0)
            table = scipy.signal.lfilter([1], [1, -0.9], table, axis=1) + rng.normal(size=shape)
            table[cases.hidden_entries(shape, 10)] = np.nan
            imputer = ss.SpaceTimeImputer(coords=np.arange(shape[1]), correct=correct)
            work, peak = partial(imputer.fit_transform, table), []
            (taken,) = in_turns(lambda w=work, p=peak: p.append(peak_bytes(w)), rounds=1)
            found.append((taken, peak[0]))
            longer, larger = np.divide(found[-1], found[0])
            growth = verdict(f"{longer:.1f}x, {larger:.1f}x", longer <= 13 and larger <= 10)
            cells = seconds(taken), f"{peak[0] / 1e6:.0f} MB", growth * (len(found) > 1)
            row("{:,} x {:,}".format(*shape), correct, *cells)


PARTS = air, metro, networks, clouds, against_knn, against_iterative, scaling


def main(*names: str) -> None:
    for part in PARTS:
        if not names or part.__name__ in names:
            part()


if __name__ == "__main__":
    main(*sys.argv[1:])
