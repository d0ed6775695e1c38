"""KernelSelector: place sensors from a kernel, with little or no history."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from sensorsel import _checks
from sensorsel._criteria.constraints import Constraints
from sensorsel._criteria.kernel_subset import KernelCriterion
from sensorsel._data.bounds import read_bounds
from sensorsel._data.frames import as_pandas, is_a
from sensorsel._data.history import History
from sensorsel._data.layout import Layout
from sensorsel._models.adjustment import Adjustment
from sensorsel._models.kernel_ridge import KernelRidge, at_points
from sensorsel._models.static import Fitter
from sensorsel._typing import Floats, Ints
from sensorsel._validation.calibrate import is_adaptive
from sensorsel.graph._coords import positions
from sensorsel.graph._spatial_kernel import KernelSetting, SpatialKernel
from sensorsel.ops._subset import METHODS
from sensorsel.selection._forward import ForwardSelector

RIDGES = (1.0, 1e-1, 1e-2, 1e-3, 1e-4, 1e-6)  # of the kernel's mean variance
DEFAULT_RIDGE = 1e-2
LENGTHS = (4, 2, 1, 0.5, 0.25)  # of the default length scale


class KernelSelector(ForwardSelector[KernelSetting]):
    """Choose where to measure from a kernel, and reconstruct by kernel ridge regression.

    The problem of Coutino, Chepuri and Leus, "Subset Selection for Kernel-Based Signal
    Reconstruction". `fit()` needs no data. Given snapshots, it takes the field's mean and
    covariance from them, and tunes what is "auto" on the latest fifth.

    Parameters
    ----------
    n_sensors : int
    coords : array or DataFrame of shape (candidates, dimensions), optional
        As in `Graph.knn`. A DataFrame's index names the candidates.
    kernel : "rbf", "matern", a scikit-learn kernel, a Graph, or a matrix
        The first three are functions of `coords`. A Graph gives a regularised Laplacian kernel; for
        another, pass ``graph.kernel(...)``.
    length_scale : float or "auto"
        Of "rbf" and "matern", in the units of `coords`; km for "haversine". With no snapshots,
        "auto" is a guess: about twice the sensors' spacing.
    nu : float
        The smoothness of "matern".
    metric : {"euclidean", "haversine"}
    ridge : float or "auto"
        Added to the kernel's diagonal. With no snapshots, "auto" is the noise's mean variance over
        ``prior_std ** 2``, or without `noise_cov` 1% of the kernel's.
    noise_cov : float, or array of shape (n,) or (n, n), optional
        The readings' noise. It is added to the snapshots' covariance, so leave it out if they
        already hold it. With no snapshots it defaults to what the ridge implies.
    prior_mean, prior_std : float
        With no snapshots: the field's mean, and the root of what multiplies the kernel.
    method : {"greedy", "convex", "ratio"}
        As in `ops.kernel_subset`. Tuning uses "greedy" without swaps.
    include, exclude, costs, budget, regions, max_per_region, n_per_region, min_distance
        As in `SensorSelector`.
    bounds, bands
        As in `SensorSelector`.

    Attributes
    ----------
    sensors_, ranking_ : ndarray of int
        The kept positions, ascending and in greedy order.
    length_scale_, ridge_
        The values used; the first is None where it does not apply.

    Examples
    --------
    >>> import numpy as np
    >>> import sensorsel as ss
    >>> x = np.linspace(0, 1, 21)
    >>> model = ss.KernelSelector(3, coords=x, length_scale=0.3).fit()
    >>> x[model.sensors_].round(2)
    array([0.15, 0.5 , 0.85])
    >>> model.predict([[1.0, 2.0, 1.0]], [0.42]).round(1)
    array([[1.9]])
    """

    _model: KernelRidge
    _backends = ()

    def __init__(
        self,
        n_sensors: int,
        *,
        coords: Any = None,
        kernel: Any = "rbf",
        length_scale: float | Literal["auto"] = "auto",
        nu: float = 1.5,
        metric: Literal["euclidean", "haversine"] = "euclidean",
        ridge: float | Literal["auto"] = "auto",
        noise_cov: Any = None,
        prior_mean: float = 0.0,
        prior_std: float = 1.0,
        method: Literal["greedy", "convex", "ratio"] = "greedy",
        include: Any = None,
        exclude: Any = None,
        costs: Any = None,
        budget: float | None = None,
        regions: Any = None,
        max_per_region: Any = None,
        n_per_region: Any = None,
        min_distance: float | None = None,
        bounds: Any = None,
        bands: Literal["adaptive", "plain"] = "adaptive",
    ) -> None:
        self.n_sensors = n_sensors
        self.coords = coords
        self.kernel = kernel
        self.length_scale = length_scale
        self.nu = nu
        self.metric = metric
        self.ridge = ridge
        self.noise_cov = noise_cov
        self.prior_mean = prior_mean
        self.prior_std = prior_std
        self.method = method
        self.include = include
        self.exclude = exclude
        self.costs = costs
        self.budget = budget
        self.regions = regions
        self.max_per_region = max_per_region
        self.n_per_region = n_per_region
        self.min_distance = min_distance
        self.bounds = bounds
        self.bands = bands

    def fit(self, X: Any = None, y: None = None) -> Self:
        """Choose sensors, with snapshots `X` (time, candidate) if there are any. NaN is missing."""
        _checks.choice("method", self.method, *METHODS)
        is_adaptive(self.bands)
        kernel = SpatialKernel.of(self.kernel, self.coords, self.metric, self.nu)
        if kernel.points is None and self.coords is not None and self.min_distance is None:
            raise ValueError("coords has no effect when the kernel is a matrix or a graph")
        if not isinstance(kernel.form, str) and not _checks.is_auto(
            "length_scale", self.length_scale
        ):
            raise ValueError("length_scale applies only to kernel='rbf' or 'matern'")
        history = None if X is None else self._history("X", X)
        layout = Layout.named(kernel.labels, kernel.n) if history is None else history.layout
        before = dict(self.__dict__)
        try:
            self._kernel = kernel.matched(layout, self.noise_cov)
            if history is None:
                self._fit_prior(layout)
            else:
                self._fit(history)
        except BaseException:
            self.__dict__ = before
            raise
        return self

    @property
    def length_scale_(self) -> float | None:
        return self._setting.length_scale

    @property
    def ridge_(self) -> float:
        return self._setting.ridge

    def predict(self, readings: Any, coords: Any, *, return_std: bool = False) -> Any:
        """Estimate the field at any positions.

        Parameters
        ----------
        readings : array, DataFrame or DataArray of shape (time, kept sensors)
        coords : array or DataFrame of shape (positions, dimensions)
        return_std : bool

        Returns
        -------
        values, and with `return_std` their std : like `readings`, of shape (time, positions)
        """
        table = self._read("readings", readings, kept=True)
        self._adjustment.look_over(table)
        if self._kernel.points is None:
            raise ValueError("predict needs a kernel of coords: a matrix or graph has no others")
        coords, known = as_pandas(coords), as_pandas(self.coords)
        if is_a(coords, "pandas", "DataFrame") and is_a(known, "pandas", "DataFrame"):
            if set(known.columns) <= set(coords.columns):
                coords = coords[known.columns]
            elif self.metric != "haversine" and set(known.columns) & set(coords.columns):
                raise ValueError(
                    f"coords has the columns {list(coords.columns)}, but the candidates' had"
                    f" {list(known.columns)}: they are matched by name"
                )
        points, labels = positions(coords, self.metric)
        if points.shape[1] != self._kernel.points.shape[1]:
            raise ValueError(f"coords has {points.shape[1]} columns, unlike the candidates'")
        ranked = table.values[:, self._model.ranks]
        results = at_points(self._model, self._kernel, self._setting, points, ranked, return_std)
        if (bounds := self._adjustment.bounds) is not None:  # the loosest, if they differ by site
            np.clip(results[0], bounds[0].min(), bounds[1].max(), out=results[0])
        full, *std = (
            table.like(x.astype(ranked.dtype), labels, None) for x in results if x is not None
        )
        return (full, *std) if std else full

    def _grid(
        self, n_sensors: int, lengths: tuple[float, ...], ridges: Callable[[float], list[float]]
    ) -> list[KernelSetting]:
        """`ridges` takes the kernel's mean variance."""
        length = _checks.auto_or_number("length_scale", self.length_scale, positive=True)
        ridge = _checks.auto_or_number("ridge", self.ridge)
        scales = [length]
        if length is None and isinstance(self._kernel.form, str):
            spacing = self._kernel.spacing(n_sensors)
            scales = [factor * spacing for factor in lengths]
        some = np.arange(0, self._kernel.n, 1 + self._kernel.n // 200)
        variance = float(self._kernel.block(some, scales[0]).diagonal().mean())
        return [
            KernelSetting(s, r)
            for r in (ridges(variance) if ridge is None else [ridge])
            for s in scales
        ]

    def _settings(self, history: History, n_sensors: int) -> list[KernelSetting]:
        return self._grid(n_sensors, LENGTHS, lambda variance: [r * variance for r in RIDGES])

    def _fit_prior(self, layout: Layout) -> None:
        n, sites = layout.n, np.arange(layout.n)
        level = _checks.floats("prior_mean", self.prior_mean)
        if level.shape or not np.isfinite(level):
            raise ValueError(f"prior_mean={self.prior_mean!r}, but it must be a finite number")
        power = _checks.number("prior_std", self.prior_std, positive=True) ** 2
        constraints, noise = Constraints.of(self, layout, sites[:0]), self._kernel.noise_cov
        implied = None if noise is None else float(noise.diagonal().mean() / power)
        (setting,) = self._grid(
            constraints.request.n_sensors,
            (1,),
            lambda variance: [DEFAULT_RIDGE * variance if implied is None else implied],
        )
        covariance = power * self._kernel.block(sites, setting.length_scale)
        covariance[sites, sites] += power * setting.ridge if noise is None else 0
        prior = _Prior(sites, level * np.ones(n), covariance)
        sensors = constraints.select(self._criterion(setting, None), prior)
        model = KernelRidge.regress(prior, sensors, self._kernel, setting)
        self._adjustment = Adjustment(read_bounds(self.bounds, layout))
        self._adopt(model, layout, sensors.copy())
        self._setting, self._curve = setting, model.expected_curve()

    def _criterion(self, setting: KernelSetting, weights: Floats | None) -> KernelCriterion:
        return KernelCriterion(self._kernel, setting, self.method)

    def _fitter(self, setting: KernelSetting) -> Fitter:
        return partial(KernelRidge.regress, kernel=self._kernel, setting=setting)


class _Prior(NamedTuple):
    """The moments that stand in for a history's."""

    sites: Ints
    mean: Floats
    covariance: Floats
