"""SensorSelector: variance greedy with conditional-mean reconstruction."""

from functools import partial
from typing import Any, Literal, Self

from sensorsel import _checks
from sensorsel._criteria.variance import VarianceCriterion
from sensorsel._data.history import History
from sensorsel._data.variables import is_dataset, read_dataset
from sensorsel._models.conditional_mean import ConditionalMean
from sensorsel._models.static import Fitter
from sensorsel._typing import Floats
from sensorsel._validation.forward import Trials
from sensorsel._validation.nugget import search_nuggets
from sensorsel._validation.search import Trial
from sensorsel.selection._forward import ForwardSelector

# The smallest ones serve noise-free simulations.
NUGGETS = [1.0, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-8, 1e-10]


class SensorSelector(ForwardSelector[float]):
    """Keep the sensors that best explain all the others. The default selector.

    Each step adds the sensor that lowers the total conditional variance most, under the history's
    covariance. Reconstruction is the conditional mean. The latest fifth of the history tunes the
    nugget and calibrates the std; the final model then uses all of it.

    Parameters
    ----------
    n_sensors : int
        How many to keep, `include` among them.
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
        Whether to show a bar on standard error for each stage of the fit.

    Attributes
    ----------
    sensors_ : ndarray of int
        The kept positions, ascending: the columns of `transform`, or a Dataset's sites.
    ranking_ : ndarray of int
        The same, in the order in which the greedy takes them from among themselves.
    nugget_ : float
        The nugget used.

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

    def __init__(
        self,
        n_sensors: int,
        *,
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
        self._refuse_idle_coords()
        self._fit(self._history("X", X), self.weights, self.scale)
        return self

    def _history(self, name: str, X: Any) -> History:
        return super()._history(name, read_dataset(name, X, self._backends) if is_dataset(X) else X)

    @property
    def nugget_(self) -> float:
        return self._setting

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
