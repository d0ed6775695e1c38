"""Real tables with hidden readings, for the benchmark of SpaceTimeImputer."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.ndimage

from bench.data import load

OUTAGES = {"molene": 24, "los_loop": 72, "noaa_tmax": 30, "batadal": 24}  # in rows
METRO = {"rm30": 24.95, "rm70": 28.25, "rm90": 34.44, "nm30": 47.38, "nm70": 41.83, "bm30": 28.64}


@dataclass(frozen=True)
class Case:
    name: str
    truth: pd.DataFrame
    hidden: np.ndarray
    judged: np.ndarray
    places: dict[str, Any] = field(default_factory=dict)  # the imputer's coords and metric
    history: pd.DataFrame | None = None  # by default, the gappy table itself

    @property
    def gappy(self) -> pd.DataFrame:
        return self.truth.mask(self.hidden)

    def errors(self, filled: Any) -> np.ndarray:
        return (np.asarray(filled) - self.truth.to_numpy())[self.judged]


def hidden_entries(shape: tuple[int, int], outage: int) -> np.ndarray:
    """A fifth of the entries, in runs of `outage` rows that start at each sensor's own offset."""
    rng, (n_times, n) = np.random.default_rng(0), shape
    blocks = rng.random((n_times // outage + 2, n)) < 0.2
    return blocks[
        (np.arange(n_times)[:, None] + rng.integers(0, outage, n)) // outage, np.arange(n)
    ]


def _case(name: str, data: dict[str, np.ndarray], hidden: np.ndarray) -> Case:
    truth = pd.DataFrame(data["values"].astype(float), pd.to_datetime(data["time"]))
    places = {"coords": data["coords"], "metric": "haversine"} if "coords" in data else {}
    return Case(name, truth, hidden, hidden & truth.notna().to_numpy(), places)


def air() -> Iterator[Case]:
    if (data := load("aqi36")) is not None:
        case, test = _case("aqi36, in-sample", data, data["hide"]), data["test_rows"]
        yield replace(case, judged=case.judged & test[:, None])
        months = case.truth[test], case.hidden[test], case.judged[test]
        yield Case("aqi36, out-of-sample", *months, case.places, case.truth[~test])


def metro() -> Iterator[Case]:
    if (data := load("hangzhou_metro")) is not None:
        for mask in METRO:
            yield _case(f"hangzhou_metro, {mask}", data, data[f"hide_{mask}"])


def networks(outages: dict[str, int] = OUTAGES) -> Iterator[Case]:
    for name, outage in outages.items():
        if (data := load(name)) is not None:
            for kind, length in (("points", 1), (f"outages of {outage}", outage)):
                yield _case(f"{name}, {kind}", data, hidden_entries(data["values"].shape, length))


def clouds() -> Iterator[Case]:
    """Blobs some 20 degrees across, new in each month, that cover 40% of the sea."""
    if (data := load("ersst_v5")) is not None:
        sea = data["mask"] if data["mask"].sum() == data["values"].shape[1] else ~data["mask"]
        noise = np.random.default_rng(0).standard_normal((len(data["values"]), *sea.shape))
        cover = scipy.ndimage.gaussian_filter(noise, (0, 3, 3), mode="wrap")[:, sea]
        yield _case("ersst_v5, clouds", data, cover > np.quantile(cover, 0.6))
