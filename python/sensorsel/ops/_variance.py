"""The variance criterion in all its forms: rows or groups of them, sites or other targets."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sensorsel._backends import is_cupy, kernels_for
from sensorsel._backends._remote import DeviceRows, RemoteRows
from sensorsel._backends.cpu import core
from sensorsel._memory import require_memory
from sensorsel._typing import Floats, Ints
from sensorsel.ops._request import Request

FETCHED_WHOLE = 2**24  # values: a smaller factor comes from its GPU or its workers in one piece


class SwapLimits(NamedTuple):
    """How hard swaps search: see variance_swaps.hpp. With these, no single swap is left to make."""

    descent: float = math.inf
    shaking: float = 1e8
    passes: int = 1000
    shortlist: int = 1024


class Picks(NamedTuple):
    indices: Ints
    gains: Floats
    informative: int  # if the information ran out, after how many; else -1


@dataclass
class VarianceProblem:
    """Row i of `factor`, less `mean[i]`, reads f_i z plus noise, for a standard normal z.

    The error to lower is the variance of the sites, by their `weights`, or else of `targets` z.
    With a `remainder`, each site also has that much variance of its own, and swaps count no error
    at a site that has a sensor.
    """

    factor: Any
    noise: Floats
    mean: Floats | None = None
    weights: Floats | None = None
    remainder: Floats | None = None
    groups: Ints | None = None  # each row's candidate, numbered from 0
    targets: Floats | None = None  # (target, column of the factor)

    def greedy(self, request: Request) -> Picks:
        if self.groups is None and self.targets is None:
            noise = self.noise if self.remainder is None else self.noise + self.remainder
            kernel = kernels_for(self.factor).variance_greedy
            return Picks(*kernel(request, self.factor, self.mean, noise, self.weights)[:3])
        n, width = self.factor.shape
        readings = request.n_sensors * (
            1 if self.groups is None else np.bincount(self.groups).max()
        )
        copied = self.groups is not None or not isinstance(self._rows[0], np.ndarray)
        require_memory(n * (2 * readings + copied * width), "this choice", "keep fewer sensors")
        return Picks(*core.block_greedy(request, *self._rows, self._objective, self.groups)[:3])

    def swapped(self, request: Request, start: Ints, limits: SwapLimits) -> Picks:
        """A set that is at least as good as `start`, in the order that the greedy would take it."""
        rows, aim = self._rows, self._objective
        return Picks(*core.variance_swaps(request, *rows, aim, self.groups, start, limits)[:3])

    @cached_property
    def _rows(self) -> tuple[Any, Floats | None]:
        rows, mean = self.factor, self.mean
        if is_cupy(rows) and self.groups is None and len(rows) >= rows.shape[1]:
            return DeviceRows(rows, mean, self.noise, self._site_weights, self.remainder), None
        if not isinstance(rows, np.ndarray):
            rows, mean = RemoteRows(rows, mean), None
            if math.prod(rows.shape) > FETCHED_WHOLE:
                return rows, mean
            rows = rows(np.arange(rows.shape[0]))
        if self.targets is None and rows.shape[1] > len(rows):
            return core.square_factor(rows, mean), None
        return rows, mean

    @cached_property
    def _objective(self) -> tuple[Floats, Floats, Floats | None, Floats | None]:
        if self.targets is not None:
            return self.targets.T, self.noise, None, self.remainder
        return self._field_targets(), self.noise, self._site_weights, self.remainder

    def _field_targets(self) -> Floats:
        """The sites themselves, reduced to as many as the factor has columns if they are more."""
        rows, mean = self._rows
        few = isinstance(rows, np.ndarray) and mean is None and len(rows) <= rows.shape[1]
        if not (few and np.isfinite(rows).all()):  # the core names what is wrong
            return core.field_targets(rows, mean, self.weights)
        return rows.T if self.weights is None else rows.T * np.sqrt(self.weights)

    @property
    def _site_weights(self) -> Floats | None:
        if self.targets is not None or self.remainder is None:
            return None
        return np.ones(len(self.noise)) if self.weights is None else self.weights
