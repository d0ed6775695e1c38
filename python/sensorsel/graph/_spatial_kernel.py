"""KernelSelector's kernel, in each form that it may be given."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.spatial.distance import pdist
from sklearn.gaussian_process.kernels import RBF, Kernel, Matern

from sensorsel import _checks
from sensorsel._data.frames import is_a
from sensorsel._data.labels import as_square
from sensorsel._data.layout import Layout
from sensorsel._memory import require_memory
from sensorsel._typing import Floats, Ints
from sensorsel.graph._coords import positions
from sensorsel.graph._graph import Graph, as_graph


class KernelSetting(NamedTuple):
    length_scale: float | None
    ridge: float


class Moments(Protocol):
    """A field's mean and covariance at some sites: a History, or what a prior says."""

    @property
    def sites(self) -> Ints: ...
    @property
    def mean(self) -> Floats: ...
    @property
    def covariance(self) -> Floats: ...


@dataclass(frozen=True)
class SpatialKernel:
    """A function of `points`, or a fixed `matrix`. Rows are in the order of the sensors."""

    form: Any  # "rbf", "matern", a scikit-learn kernel, or None
    nu: float
    points: Floats | None
    matrix: Floats | None
    labels: Any
    noise_cov: Floats | None = None  # of the readings, beyond the field's own

    @classmethod
    def of(cls, kernel: Any, coords: Any, metric: str, nu: Any) -> "SpatialKernel":
        smoothness = _checks.number("nu", nu, positive=True)
        if isinstance(kernel, str) or callable(kernel):
            if isinstance(kernel, str):
                _checks.choice("kernel", kernel, "rbf", "matern")
            if coords is None:
                raise ValueError(f"kernel={kernel!r} needs coords, one row per candidate")
            points, labels = positions(coords, metric)
            require_memory(8 * len(points) ** 2, f"a kernel on {len(points):,} points", "use fewer")
            return cls(kernel, smoothness, points, None, labels)
        if isinstance(kernel, Graph) or is_a(kernel, "networkx", "Graph"):
            kernel = as_graph(kernel)
            matrix = kernel._smooth_kernel(30)
            return cls(None, smoothness, None, matrix / matrix.diagonal().mean(), kernel.nodes)
        kernel = as_square(kernel)
        labels = kernel.columns if is_a(kernel, "pandas", "DataFrame") else None
        return cls(None, smoothness, None, _checks.semidefinite("kernel", kernel), labels)

    @property
    def n(self) -> int:
        return len(self.points if self.points is not None else self.matrix)  # type: ignore[arg-type]

    def matched(self, layout: Layout, noise_cov: Any) -> "SpatialKernel":
        """In the layout's order, and with the user's `noise_cov`."""
        where = layout.places("coords" if self.matrix is None else "kernel", self.labels, self.n)
        points = None if self.points is None else self.points[where]
        matrix = None if self.matrix is None else self.matrix[np.ix_(where, where)]
        if len(_checks.shape("noise_cov", noise_cov := as_square(noise_cov))) > 1:
            noise_cov = layout.square("noise_cov", noise_cov, _checks.semidefinite)
        elif noise_cov is not None:
            noise_cov = np.diag(layout.numbers("noise_cov", noise_cov, where[:0]))
        return SpatialKernel(self.form, self.nu, points, matrix, layout.names, noise_cov)

    def with_noise(self, field: Moments) -> Floats:
        """The covariance of the readings at the field's sites."""
        if self.noise_cov is None:
            return field.covariance
        return field.covariance + self.noise_cov[np.ix_(field.sites, field.sites)]

    def spacing(self, n_sensors: int) -> float:
        """About twice the distance between so many sensors, spread evenly."""
        assert self.points is not None
        sample = self.points[:: 1 + len(self.points) // 1000]
        distances = pdist(sample)
        spread = np.linalg.svd(sample - sample.mean(axis=0), compute_uv=False)
        dimensions = max(1, int(np.count_nonzero(spread > 0.2 * spread[0])))
        typical = np.median(distances[distances > 0]) if distances.any() else 1
        return float(2 * typical / n_sensors ** (1 / dimensions))

    def between(self, left: Floats, right: Floats, length: float | None) -> Floats:
        function = self._function(length)
        # Given one argument, scikit-learn's kernels include their white noise.
        values = (
            function(left)
            if left is right and isinstance(function, Kernel)
            else function(left, right)
        )
        return _checks.matrix("what the kernel returned", values)

    def variances(self, points: Floats, length: float | None) -> Floats:
        blocks = np.array_split(points, 1 + len(points) // 64)
        return np.concatenate([self.between(x, x, length).diagonal() for x in blocks])

    def block(self, sites: Ints, length: float | None, columns: Ints | None = None) -> Floats:
        """The kernel among `sites`; or only those of its `columns`."""
        if self.matrix is not None:
            return self.matrix[np.ix_(sites, sites if columns is None else sites[columns])]
        assert self.points is not None
        points = self.points[sites]
        if columns is None:
            return self.between(points, points, length)
        block = self.between(points, points[columns], length)
        block[columns] = self.block(sites[columns], length)  # with any white noise
        return block

    def _function(self, length: float | None) -> Any:
        if not isinstance(self.form, str):
            return self.form
        return RBF(length) if self.form == "rbf" else Matern(length, nu=self.nu)
