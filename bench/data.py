"""Real and synthetic inputs."""

import os
from pathlib import Path

import numpy as np
import scipy.fft
import scipy.signal

DATA = Path(os.environ.get("SENSORSEL_DATA", Path(__file__).parents[2] / "shared" / "data"))


def load(name: str) -> dict[str, np.ndarray] | None:
    """`values` (time, sensor) and `coords` (lon, lat) among others; None if the set is absent."""
    if name == "us_weather_2025":
        from sensorsel.cli._demo import load_stations

        frame, coords = load_stations()
        return {"values": frame.to_numpy(), "coords": coords}
    path = DATA / name / f"{name}.npz"
    if not path.exists():
        return None
    with np.load(path) as archive:
        return dict(archive)


def ocean(n_times: int = 520, n: int = 44_219) -> np.ndarray:
    """A smooth field (time, site) the size of the weekly 1° sea temperatures of Yamada et al.

    A power-law spectrum in space, AR(1) in time, a yearly cycle and a little white noise.
    """
    rng = np.random.default_rng(0)
    shape = (180, -(-n // 180))
    waves = np.hypot(*np.meshgrid(*map(np.arange, shape), indexing="ij"))
    spectra = rng.standard_normal((n_times + 2, *shape)) / (3 + waves) ** 1.8
    fields = scipy.fft.idctn(spectra, axes=(1, 2)).reshape(n_times + 2, -1)[:, :n]
    fields /= fields.std()
    weather = scipy.signal.lfilter([0.6], [1, -0.8], fields[2:], axis=0)
    phase = 2 * np.pi * np.arange(n_times) / 52
    seasons = 2 * np.c_[np.cos(phase), np.sin(phase)] @ fields[:2]
    return 15 + seasons + weather + 0.05 * rng.standard_normal((n_times, n))


def waves(n_times: int, n: int, dtype: type = np.float64) -> np.ndarray:
    """A field (time, site) of any shape: plane waves over scattered sites, and white noise.

    The 400 waves' variances fall as 1 / j^1.5, and their amplitudes are AR(1) in time.
    """
    rng, order = np.random.default_rng(0), np.arange(1, 401)
    directions = rng.standard_normal((len(order), 2)) * 2 * np.sqrt(order)[:, None]
    phases = directions @ rng.random((2, n)) + rng.uniform(0, 2 * np.pi, (len(order), 1))
    patterns = (np.cos(phases) / order[:, None] ** 0.75).astype(np.float32)
    shocks = rng.standard_normal((n_times, len(order)))
    amplitudes = scipy.signal.lfilter([0.6], [1, -0.8], shocks, axis=0).astype(np.float32)
    field = np.empty((n_times, n), dtype)
    for rows in np.array_split(np.arange(n_times), -(-field.size // 2**24)):
        noise = rng.standard_normal((len(rows), n), np.float32)
        field[rows] = 15 + amplitudes[rows] @ patterns + 0.1 * noise
    return field
