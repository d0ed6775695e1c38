"""SpaceTimeImputer's time and memory, on an idle machine. Each figure is one run.

`python -m bench.imputer_speed PART ...` runs some of the parts.
"""

import sys
from functools import partial

import numpy as np
import scipy.signal

import sensorsel as ss
from bench import imputer_cases as cases
from bench import imputer_peers as peers
from bench.harness import heading, in_turns, peak_bytes, row, seconds, speedup, verdict
from bench.imputer import fill, run_parts


def _race(case: cases.Case | None, peer: object, name: str, target: float) -> None:
    if case is not None:
        heading(f"Time on {case.name}", "`correct`", "ours", name, "ratio", "target")
        works = partial(fill, case), partial(fill, case, False), partial(peer, case)
        ours, quick, theirs = in_turns(*works, rounds=1)
        row('"auto"', *speedup(ours, theirs, target))
        row("False", *speedup(quick, theirs, 5 * target))
        row("False, against the default", *speedup(quick, ours, 5))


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


def main(*names: str) -> None:
    run_parts((against_knn, against_iterative, scaling), names)


if __name__ == "__main__":
    main(*sys.argv[1:])
