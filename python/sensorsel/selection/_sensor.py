"""SensorSelector: variance greedy with conditional-mean reconstruction."""

import warnings
from functools import partial
from typing import Any, Literal, Self

from sensorsel import _checks
from sensorsel._backends.cpu import one_blas_thread
from sensorsel._criteria.constraints import refuse_idle_coords
from sensorsel._criteria.variance import VarianceCriterion
from sensorsel._data.history import History
from sensorsel._data.variables import is_dataset, read_dataset
from sensorsel._models.conditional_mean import ConditionalMean
from sensorsel._models.static import Fitter
from sensorsel._models.stream import Sequential
from sensorsel._models.time_regression import TimeRegression
from sensorsel._typing import Floats
from sensorsel._validation.fewest import fewest
from sensorsel._validation.forward import Trials
from sensorsel._validation.nugget import search_nuggets
from sensorsel._validation.search import Trial
from sensorsel._validation.use_of_time import TimeRequest, fit_time
from sensorsel.selection._forward import ForwardSelector
from sensorsel.selection._random import RandomInTime, RandomKept, RandomSets

# The smallest ones serve noise-free simulations.
NUGGETS = [1.0, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-8, 1e-10]


class SensorSelector(ForwardSelector[float]):
    """Keep the sensors that best explain all the others. The default selector.

    Each step adds the sensor that lowers the total conditional variance most, under the history's
    covariance. Reconstruction is the conditional mean. The latest fifth of the history tunes the
    nugget and calibrates the std; the final model then uses all of it.

    Parameters
    ----------
    n_sensors : int, optional
        How many to keep, `include` among them. With `max_error`, the most.
    max_error : float, optional
        Keep the fewest sensors whose validation RMSE, counted as in `score`, is within this.
    lags : int or "auto"
        How many earlier rows of the kept sensors the reconstruction may use. "auto" also tries
        their moving averages, non-linear terms and a drifting level.
    period : number, duration or "auto", optional
        A cycle that the reconstruction may use: so many steps, or a time such as "7D". Neither
        this nor `lags` is used unless cross-validation shows a clear gain, or changes the choice.
    bounds : (low, high), or a dict of those by variable, optional
        Estimates stay within them; readings come back as they are. Either may be None, or have a
        value for each sensor.
    bands : {"adaptive", "plain"}
        "adaptive" lets the std follow the readings, and widens it where little is known. "plain"
        is the model's own std times one factor, as in version 0.1.0. The estimates are the same.
    rank : int, "auto" or None
        How many of the history's leading directions the choice sees; None is all. "auto" follows
        the spectrum, and takes all wherever that is cheaper. The reconstruction always uses the
        exact covariance with the chosen sensors.
    swaps : bool
        Whether to go on from the greedy's set by exchanging sensors, within the constraints.
    nugget : float or "auto"
        Each sensor's assumed noise, as a share of its variance. More of it guards against
        correlations that the history shows by chance.
    groups : array, dict or Series, optional
        A label for each column. A group is kept whole, and `n_sensors` counts groups. A Dataset's
        sites are its groups.
    scale : {"auto", "sensor", None}
        The unit in which errors count. "auto" takes each variable of a Dataset by its spread, and
        other data as it is; "sensor" takes each column by its own spread.
    weights : array, Series or DataArray, optional
        What each site's error counts for, such as its cell area: in the choice, the tuning,
        `score` and `error_curve`.
    include, exclude : positions, names that are text, or a boolean mask, optional
        Sensors to take first, in this order; sensors never to take. Both are still reconstructed.
    costs : array, Series or DataArray, optional
        With costs, each step takes the largest gain per cost.
    budget : float, optional
        The most that all sensors may cost. Fewer than `n_sensors` are kept if it runs out.
    regions : array, dict, Series or DataArray, optional
        Each sensor's region, as any label; None or NaN for no region.
    max_per_region, n_per_region : int or dict, optional
        At most, or exactly, so many sensors in every region, or in those that a dict names. One
        number for `max_per_region` applies to those that `n_per_region` does not name.
    min_distance : float, optional
        No two kept sensors are closer, unless both are in `include`.
    coords, metric : optional
        For `min_distance`, as in `Graph.knn`. With "haversine" the distance is in km.
    device : {"cpu", "cuda"}
        Where the heavy kernels run. A CuPy array implies "cuda".
    progress : bool
        Whether to show a bar on standard error for each pass over the history.

    Attributes
    ----------
    sensors_ : ndarray of int
        The kept positions, ascending: the columns of `transform`, or a Dataset's sites.
    ranking_ : ndarray of int
        The same, in the order in which the greedy takes them from among themselves.
    nugget_ : float
        The nugget used.
    lags_ : int
        The earlier rows used; moving averages of all of them count as 1.
    period_ : float or None
        The period used, in steps.

    Examples
    --------
    >>> import numpy as np
    >>> import sensorsel as ss
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(300, 3)) @ rng.normal(size=(3, 40)) + 0.01 * rng.normal(size=(300, 40))
    >>> model = ss.SensorSelector(n_sensors=4).fit(X[:250])
    >>> full, std = model.reconstruct(model.transform(X[250:]), return_std=True)
    >>> full.shape, bool(np.abs(full - X[250:]).mean() < 0.02)
    ((50, 40), True)
    """

    _in_time: TimeRegression | None = None  # takes the static model's place in reconstructing

    def __init__(
        self,
        n_sensors: int | None = None,
        *,
        max_error: float | None = None,
        lags: int | Literal["auto"] = 0,
        period: Any = None,
        bounds: Any = None,
        bands: Literal["adaptive", "plain"] = "adaptive",
        rank: int | Literal["auto"] | None = "auto",
        swaps: bool = True,
        nugget: float | Literal["auto"] = "auto",
        groups: Any = None,
        scale: Literal["auto", "sensor"] | None = "auto",
        weights: Any = None,
        include: Any = None,
        exclude: Any = None,
        costs: Any = None,
        budget: float | None = None,
        regions: Any = None,
        max_per_region: Any = None,
        n_per_region: Any = None,
        min_distance: float | None = None,
        coords: Any = None,
        metric: Literal["euclidean", "haversine"] = "euclidean",
        device: Literal["cpu", "cuda"] = "cpu",
        progress: bool = False,
    ) -> None:
        self.n_sensors = n_sensors
        self.max_error = max_error
        self.lags = lags
        self.period = period
        self.bounds = bounds
        self.bands = bands
        self.rank = rank
        self.swaps = swaps
        self.nugget = nugget
        self.groups = groups
        self.scale = scale
        self.weights = weights
        self.include = include
        self.exclude = exclude
        self.costs = costs
        self.budget = budget
        self.regions = regions
        self.max_per_region = max_per_region
        self.n_per_region = n_per_region
        self.min_distance = min_distance
        self.coords = coords
        self.metric = metric
        self.device = device
        self.progress = progress

    def fit(self, X: Any, y: None = None) -> Self:
        """Choose sensors from a history `X` (time, sensor), oldest row first. NaN is missing."""
        refuse_idle_coords(self)
        if self.n_sensors is None and self.max_error is None:
            raise ValueError("give n_sensors, or max_error")
        history = self._history("X", X)
        request = TimeRequest.of(history, self.lags, self.period)
        fitted = self._sized(self.n_sensors if self.max_error is None else self._fewest(history))
        fitted._fit(history, self.weights, self.scale)
        fitted._add_time(history, request)
        self.__dict__ = vars(fitted) | {"n_sensors": self.n_sensors, "max_error": self.max_error}
        return self

    def _history(self, name: str, X: Any) -> History:
        return super()._history(name, read_dataset(name, X, self._backends) if is_dataset(X) else X)

    @property
    def nugget_(self) -> float:
        return self._setting

    @property
    def lags_(self) -> int:
        self._require_fitted()
        return self._in_time.lags if self._in_time else 0

    @property
    def period_(self) -> float | None:
        self._require_fitted()
        return self._in_time.period if self._in_time else None

    def _fewest(self, history: History) -> int:
        limit = _checks.number("max_error", self.max_error)
        most = history.n if self.n_sensors is None else _checks.integer("n_sensors", self.n_sensors)

        def curve_for(count: int) -> Floats:
            trial = self._sized(count)
            with warnings.catch_warnings(action="ignore"):  # the final fit gives its own
                trial._fit(history, self.weights, self.scale)
            return trial._curve

        return fewest(curve_for, min(most, history.n), limit)

    def _sized(self, count: int | None) -> Self:
        """A copy that keeps so many sensors, and takes each row alone."""
        return self._copy(n_sensors=count, max_error=None, _in_time=None)

    def _add_time(self, history: History, request: TimeRequest | None) -> None:
        if request is not None:
            with one_blas_thread():
                static = self._model.in_memory()
                self._in_time = fit_time(history, static, request, self._weights, self.nugget_)

    def _sequential(self) -> Sequential:
        return self._in_time or super()._sequential()

    def _fit_keeping(self, X: Any) -> Any:
        history = super()._fit_keeping(X)
        return history if self._in_time is None else X

    def _random_sets(self, history: Any) -> RandomSets:
        rows = self._same_history(history)
        static = RandomKept(self._as_chosen(), rows)
        if self._in_time is None:
            return static
        request = TimeRequest.of(rows, self.lags, self.period)
        return RandomInTime(static, lambda other: other._add_time(rows, request))

    def _as_chosen(self) -> Self:
        return self._sized(self.n_sensors if self.max_error is None else len(self._curve) - 1)

    def _outage_nugget(self) -> float:
        return self.nugget_

    def _settings(self, history: History, n_sensors: int) -> list[float]:
        nugget = _checks.auto_or_number("nugget", self.nugget)
        return NUGGETS if nugget is None else [nugget]

    def _search(self, trials: Trials[float]) -> tuple[float, Trial]:
        nuggets = self._settings(trials.training, trials.request.n_sensors)
        return trials.best(nuggets) if self.rank is None else search_nuggets(trials, nuggets)

    def _criterion(self, setting: float, weights: Floats | None) -> VarianceCriterion:
        return VarianceCriterion(setting, weights, _checks.flag("swaps", self.swaps))

    def _fitter(self, setting: float) -> Fitter:
        return partial(ConditionalMean.fit, nugget=setting)
