"""`sensorsel select`."""

import inspect
import json
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

import sensorsel as ss
from sensorsel import _checks
from sensorsel._data.clock import Clock
from sensorsel._data.variables import is_dataset
from sensorsel._validation.split import training_length
from sensorsel.cli import _target
from sensorsel.cli._network import Network
from sensorsel.cli._session import Session, protect
from sensorsel.io._files import replacing
from sensorsel.io._geojson import write_points
from sensorsel.io._names import find, some
from sensorsel.plot._report import Trial, page, use_of_time, worst_outage
from sensorsel.plot._target_report import target_page
from sensorsel.selection._evaluate import HeldOut

SELECTORS = {
    "sensor": "SensorSelector",
    "modal": "ModalSelector",
    "kernel": "KernelSelector",
    "network": "NetworkSelector",
    "gcn": "GCNSelector",
}
RANDOM_SETS = {"network": 5, "gcn": 3}  # where each is costly; else 20
JUDGED_VALUES, JUDGED_ROWS = 2**17, 300  # the report's test takes about the larger of these
OUTPUTS = ("sensors.csv", "model.sensorsel", "report.html", "sensors.geojson")


@dataclass(frozen=True)
class Arguments:
    data: list[Path]
    output: Path
    keep: str | None
    off: str | None
    max_error: float | None
    method: str | None
    target: list[str] | None
    coords: Path | None
    graph: Path | None
    include: list[str] | None
    exclude: list[str] | None
    costs: str | None
    budget: float | None
    regions: str | None
    max_per_region: list[str] | None
    n_per_region: list[str] | None
    min_distance: float | None
    lags: str | None
    period: str | None
    bounds: list[str] | None
    bands: str | None
    seed: int
    settings: list[str] | None


def run(session: Session, given: Arguments) -> None:
    if sum(size is not None for size in (given.keep, given.off, given.max_error)) != 1:
        raise ValueError("give one of --keep, --off and --max-error")
    # Only the selectors that add sensors take these constraints, or several variables.
    adds = given.keep or (given.off is None and (given.exclude or given.costs or given.regions))
    several = isinstance(session.options.variable, tuple)
    method = _checks.choice(
        "--method", given.method or ("sensor" if adds or several else "network"), *SELECTORS
    )
    if given.output.exists() and not given.output.is_dir():
        raise ValueError(f"{given.output} is a file, but --output names a folder")
    paths = [given.output / name for name in OUTPUTS]
    protect([*given.data, given.coords, given.graph], paths, new_folder=True)
    if given.target:
        return _for_target(session, given, paths)
    network = Network.read(session, given.data, given.coords)
    if is_dataset(network.data) and method != "sensor":
        raise ValueError(
            f"--method {method} takes one --variable: for several, use --method sensor"
        )
    selector = _selector(network, method, given)
    session.step("choosing")
    history = (model := clone(selector))._fit_keeping(network.for_fit(selector))
    outages = model.outages(history) if hasattr(model, "outages") else None
    del history
    session.step("testing on the last fifth")
    if method == "sensor":  # test as many as --max-error came to
        selector = clone(model._as_chosen())
    trial = _trial(network, selector, RANDOM_SETS.get(method, 20), given.seed)

    table, read = _sensor_table(network, model), _what_was_read(network, given)
    report = page(model, network.coords, table, trial, read, outages)
    if outages is not None:
        table = table.join(outages.reset_index(drop=True))
    files = _write(paths, model, table, report)

    kept, off = table["sensor"].tolist(), [network.names[i] for i in getattr(model, "off_", ())]
    lines = [f"Kept {len(kept):,} of {len(network.names):,} sensors: {some(kept, 20)}"]
    lines += [f"Switched off: {some(off, 20)}"] if off else []
    errors: dict[str, float | None] = dict.fromkeys(("rmse", "random_rmse", "coverage"))
    if trial is not None:
        chosen, random = trial.curves.chosen[-1], np.nanmedian(trial.curves.random[:, -1])
        line = f"Held-out RMSE: {chosen:.4g}; random sets: {random:.4g}"
        if (in_time := trial.held.rmse_in_time) is not None:
            chosen, line = in_time, f"{line}; with {use_of_time(trial.held.model)}: {in_time:.4g}"
        errors = dict(zip(errors, map(float, (chosen, random, trial.held.coverage)), strict=True))
        lines.append(line)
    if outages is not None:
        lines.append(worst_outage(outages))
    session.finish(
        [*lines, f"Wrote {', '.join(files)}"],
        method=method,
        sensors=kept,
        off=off,
        **errors,
        files=files,
    )


def _for_target(session: Session, given: Arguments, paths: list[Path]) -> None:
    if given.method is not None:
        raise ValueError("--method does not go with --target, which has its own")
    network, target = _target.read_with_target(
        session, given.data, given.coords, given.target or ()
    )
    selector = _selector(network, "target", given)
    session.step("choosing")
    model = selector.fit(network.data, target)
    table, (line, result) = _sensor_table(network, model), _target.summary(model, target)
    report = target_page(model, network.coords, table, line, _what_was_read(network, given))
    files, kept = _write(paths, model, table, report), table["sensor"].tolist()
    first = f"Kept {len(kept):,} of {len(network.names):,} sensors: {some(kept, 20)}"
    lines = [first, line, f"Wrote {', '.join(files)}"]
    session.finish(lines, method="target", sensors=kept, **result, files=files)


def _sensor_table(network: Network, model: Any) -> Any:
    table = pd.DataFrame({"sensor": [network.names[i] for i in model.ranking_]})
    if not hasattr(model, "off_"):
        table["rank"] = np.arange(1, len(table) + 1)
    for axis in () if network.coords is None else network.coords:
        table[axis] = network.coords[axis].to_numpy()[model.ranking_]
    return table


def _what_was_read(network: Network, given: Arguments) -> list[str]:
    files = some([path.name for path in given.data])
    return [f"Read {files}.", *network.description(), *network.session.notes]


def _write(paths: list[Path], model: Any, table: Any, report: str) -> list[str]:
    """The files that were written."""
    paths[0].parent.mkdir(parents=True, exist_ok=True)
    ss.save(model, paths[1])
    ss.io.write_data(table, paths[0])
    with replacing(paths[2]) as temporary:
        temporary.write_text(report, "utf-8", "replace")
    if {"lon", "lat"} <= set(table):
        write_points(table, paths[3])
    else:
        del paths[3]
    return list(map(str, paths))


def _selector(network: Network, method: str, given: Arguments) -> Any:
    cls = getattr(ss.nn if method == "gcn" else ss, SELECTORS.get(method, "TargetSelector"))
    takes = inspect.signature(cls).parameters
    options = _size(network, given, "n_off" in takes) | _constraints(network, given)
    plain = {"budget": given.budget, "bounds": _bounds(given.bounds), "lags": _value(given.lags)}
    plain |= {"period": _value(given.period), "bands": given.bands}
    if method == "sensor" and plain["lags"] != 0 and _is_timed(network):
        options |= {"lags": "auto", "period": "auto"}
    options |= {name: value for name, value in plain.items() if value is not None}
    if str(given.period).lower() in ("none", "null"):
        options.pop("period", None)
    if given.graph is not None or method == "gcn":
        options["kernel" if method == "kernel" else "graph"] = network.graph(given.graph)
    if given.min_distance is not None or (method == "kernel" and given.graph is None):
        purpose = "--method kernel" if given.min_distance is None else "--min-distance"
        options |= {"min_distance": given.min_distance, "coords": network.all_coords(purpose)}
        options["metric"] = network.metric
    elif given.costs is None and given.regions is None:
        network.require_coords()
    if method == "gcn":
        options |= {"random_state": given.seed, "progress": network.session.on_terminal}
    if unusable := [name for name in options if name not in takes]:
        rival = "--target" if given.target else f"--method {method}"
        raise ValueError(f"--{unusable[0].replace('_', '-')} does not go with {rival}")
    for setting in given.settings or ():
        name, equals, value = setting.partition("=")
        if not equals or name.strip() not in takes:
            raise ValueError(
                f"--set {setting}: {cls.__name__} takes NAME=VALUE for {', '.join(takes)}"
            )
        options[name.strip()] = _value(value)
    return cls(**options)


def _is_timed(network: Network) -> bool:
    """Whether the rows have time stamps, in regular enough steps for a model to count in."""
    index = network.table.index
    with warnings.catch_warnings(action="ignore"), suppress(ValueError):
        if (clock := Clock.of(index)) is None or clock.calendar == "numbers":
            return False
        if clock.fits(index):
            return True
    network.session.note("the time stamps are irregular, so each row is reconstructed alone")
    return False


def _bounds(rules: list[str] | None) -> Any:
    """One pair, or a dict of them by variable."""
    pairs = {}
    for rule in rules or ():
        name, _, sides = rule.rpartition("=")
        try:
            low, high = (None if x.strip() in ("", "none") else float(x) for x in sides.split(","))
        except ValueError:
            raise ValueError(f"--bounds {rule}: give LOW,HIGH, such as 0,100 or 0,") from None
        pairs[name] = low, high
    if "" in pairs and len(rules or ()) > 1:
        raise ValueError("--bounds is repeated, so each must name its variable: rain=0,")
    return pairs.get("", pairs or None)


def _value(text: str | None) -> Any:
    """As JSON if it is that, and otherwise as text."""
    with suppress(TypeError, ValueError):
        return json.loads({"True": "true", "False": "false", "None": "null"}.get(text, text))  # type: ignore[arg-type]
    return text


def _size(network: Network, given: Arguments, counts_off: bool) -> dict[str, Any]:
    if given.max_error is not None:
        return {"max_error": given.max_error}
    flag, text = ("--off", given.off or "") if given.keep is None else ("--keep", given.keep)
    usable = int(np.count_nonzero(~network.empty))
    if not re.fullmatch(r"[0-9]{1,15}|[0-9]{1,3}(\.[0-9]+)?%", text.strip()):
        raise ValueError(f"{flag} {text}: give a whole number, or a share such as 10%")
    share = text.strip().removesuffix("%")
    count = (
        int(share)
        if share == text.strip()
        else max(float(share) > 0, round(float(share) * usable / 100))
    )
    if counts_off != (flag == "--off"):
        if not 0 < count < usable:
            raise ValueError(f"{flag} {text}, but {usable} sensors have readings")
        count = usable - count
    return {"n_off" if counts_off else "n_sensors": int(count)}


def _constraints(network: Network, given: Arguments) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for name, lists in (("include", given.include), ("exclude", given.exclude)):
        if lists:  # a name may itself hold a comma
            whole = find(lists, network.names) >= 0
            wanted = [
                x.strip()
                for text, is_name in zip(lists, whole, strict=True)
                for x in ([text] if is_name else text.split(","))
            ]
            wanted = list(dict.fromkeys(filter(None, wanted)))
            options[name] = where = find(wanted, network.names)
            if (where < 0).any():
                raise ValueError(
                    f"--{name} has {wanted[where.argmin()]!r}, which is no sensor's name"
                )
    if len(both := np.intersect1d(options.get("include", []), options.get("exclude", []))):
        raise ValueError(f"{network.names[both[0]]!r} is in both --include and --exclude")
    if given.costs is not None or given.regions is not None:
        if network.sites is None:
            raise ValueError("--costs and --regions name columns of the --coords file: give it")
        if given.costs is not None:
            costs = network.sites.numbers("--costs", given.costs)
            lacking = costs.index[costs.isna().to_numpy() & ~network.empty]
            if len(lacking):
                raise ValueError(f"--costs has no number for {some(list(lacking))}")
            options["costs"] = costs.to_numpy()
        if given.regions is not None:
            options["regions"] = network.sites.labels("--regions", given.regions).to_numpy(object)
    labels = [x for x in pd.unique(options.get("regions", np.empty(0))) if isinstance(x, str)]
    for name, rules in (
        ("n_per_region", given.n_per_region),
        ("max_per_region", given.max_per_region),
    ):
        others = [label for label in labels if label not in options.get("n_per_region", ())]
        for rule in sorted(rules or (), key=lambda rule: "=" in rule):  # a named region overrides
            region, _, count = rule.rpartition("=")
            if not re.fullmatch("[0-9]{1,15}", count.strip()):
                raise ValueError(f"{name}={rule!r}, but it must be N or REGION=N")
            (place,) = find([region], labels)
            named = [labels[place] if place >= 0 else region] if region else others
            options.setdefault(name, {}).update(dict.fromkeys(named, int(count)))
    return options


def _trial(network: Network, selector: Any, n_random: int, seed: int) -> Trial | None:
    """None, with a note, if the earlier rows alone allow no fit or the later ones no test."""
    rows = np.flatnonzero(network.statistics.rows)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they are the main fit's again
            split, end = int(rows[training_length(len(rows))]), int(rows[-1]) + 1
            earlier = (model := clone(selector))._fit_keeping(network.for_fit(selector, split))
            later = np.arange(split, end)
            if len(later) > (most := max(JUDGED_ROWS, JUDGED_VALUES // len(network.names))):
                # Runs spread over the whole fifth, each long enough for lags.
                runs = np.array_split(later, max(1, most // JUDGED_ROWS))
                later = np.concatenate([run[-(most // len(runs)) :] for run in runs])
            held = HeldOut.of(model, network.at_rows(later))
            curves = model._random_sets(earlier).curves(
                held.table, n_random, np.random.default_rng(seed)
            )
    except ValueError as error:
        network.session.note(f"no test on held-out rows: {error}")
        return None
    return Trial(held, curves, split)
