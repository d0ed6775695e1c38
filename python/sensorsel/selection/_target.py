"""TargetSelector: the sensors that best predict a class or some numbers."""

import warnings
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from sklearn.utils import ClassifierTags, RegressorTags
from sklearn.utils.metaestimators import available_if

from sensorsel import _checks
from sensorsel._backends.cpu import one_blas_thread
from sensorsel._criteria.constraints import refuse_idle_coords
from sensorsel._criteria.groups import GroupConstraints
from sensorsel._criteria.target import Examples
from sensorsel._data.history import History, read_history
from sensorsel._data.labels import match
from sensorsel._data.layout import Layout
from sensorsel._data.stamps import read_stamps
from sensorsel._data.suspects import (
    RETIRED_NOTE,
    Suspects,
    look_over,
    look_over_complete,
    look_over_readings,
)
from sensorsel._data.table import Table, read_table
from sensorsel._data.target import by_row, known_rows, output_names, read_target
from sensorsel._data.variables import is_dataset, read_dataset
from sensorsel._models.target import Discriminant, RidgeRegression
from sensorsel._typing import Floats, Ints
from sensorsel._validation.target import fit_predictor, tune_target
from sensorsel.selection._base import ran_out
from sensorsel.selection._kept import KeepsColumns


class TargetSelector(KeepsColumns):
    """Keep the sensors that best predict something else: a class, or some numbers.

    Each step adds the sensor that explains most of what is left of the target, and swaps follow.
    The predictor is a regularised discriminant or a ridge regression. Cross-validation tunes both
    the choice and the predictor, and the units of a sensor change neither.

    Parameters
    ----------
    n_sensors : int
        How many to keep, `include` among them.
    task : {"auto", "classification", "regression"}
        "auto" takes text, booleans and categories as classes; and whole numbers too, if they have
        at most 100 values, which come up three times each on average.
    swaps : bool
        Whether to go on from the greedy's set by exchanging sensors, within the constraints.
    nugget : float or "auto"
        Each sensor's assumed noise while choosing, as a share of its variance.
    groups, include, exclude, costs, budget, regions, max_per_region, n_per_region : optional
        As in `SensorSelector`.
    min_distance, coords, metric : optional
        As in `SensorSelector`.

    Attributes
    ----------
    sensors_, ranking_ : ndarray of int
        The kept positions: ascending, and in the greedy's order.
    task_ : {"classification", "regression"}
    classes_ : ndarray
        For classification: the labels, in the order of the columns of `predict_proba`.
    nugget_ : float
    validation_score_ : float
        The accuracy or R² of the tuned setting on the validation folds, each of which chose its
        own sensors.

    Examples
    --------
    >>> import numpy as np
    >>> import sensorsel as ss
    >>> X = np.random.default_rng(0).normal(size=(400, 30))
    >>> y = np.where(X[:, 4] - X[:, 17] > 1, "leak", "sound")
    >>> model = ss.TargetSelector(2).fit(X[:300], y[:300])
    >>> model.sensors_.tolist(), model.score(X[300:], y[300:]) > 0.9
    ([4, 17], True)
    """

    _model: RidgeRegression | Discriminant
    _outputs: Any  # the names of the target's columns, or None

    def __init__(
        self,
        n_sensors: int,
        *,
        task: Literal["auto", "classification", "regression"] = "auto",
        swaps: bool = True,
        nugget: float | Literal["auto"] = "auto",
        groups: Any = None,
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
    ) -> None:
        self.n_sensors = n_sensors
        self.task = task
        self.swaps = swaps
        self.nugget = nugget
        self.groups = groups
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

    def fit(self, X: Any, y: Any) -> Self:
        """Choose sensors, and fit the predictor.

        Parameters
        ----------
        X : array, DataFrame, DataArray or Dataset of shape (rows, sensors)
            NaN is missing.
        y : array, Series, DataFrame or DataArray of shape (rows,) or (rows, outputs)
            A row whose target is NaN or None is left out. If both `X` and `y` have labelled rows,
            they are matched by label.
        """
        task = _checks.choice("task", self.task, "auto", "classification", "regression")
        nugget = _checks.auto_or_number("nugget", self.nugget)
        swaps = _checks.flag("swaps", self.swaps)
        refuse_idle_coords(self)
        table = read_dataset("X", X) if is_dataset(X) else read_table("X", X)
        if len(table.values) < 2:
            raise ValueError("X has only 1 sample (row), but a fit needs two")
        y = by_row("y", y, table)
        target, layout = read_target(y, table, task), Layout.of(table)
        rows = target.rows if len(target.rows) < len(table.values) else slice(None)
        history = read_history("X", Table(table.values[rows], names=table.names))
        known = history.statistics
        gone = _look_over(table, history)
        if target.classes is None:
            look_over_complete(
                "y", target.columns, output_names(y), "make it missing, to leave its row out"
            )
        constraints = GroupConstraints.of(self, layout, known.empty).without(gone)
        layout, target = replace(layout, groups=constraints.labels), target.at(known.rows)
        with one_blas_thread():
            values, noise = history.values, history.imputation_variance
            moments = history.mean, history.variance - noise, noise
            examples = Examples(values, target, *moments, layout, known.sites)
            criterion, setting, score = tune_target(examples, constraints.request, nugget, swaps)
            ranked = constraints.select(criterion, examples)
            readings = values[:, np.sort(ranked)]
            model = fit_predictor(readings.astype(np.float64), target, setting)
            rank = read_history("X", readings).rank(np.arange(len(ranked)))
            problem = ran_out(rank, len(ranked))
        if problem:
            warnings.warn(problem, stacklevel=2)
        self._adopt(model, layout, known.sites[ranked], target.classes, criterion.nugget, score)
        self._outputs = output_names(y)
        return self

    def _adopt(
        self, model: Any, layout: Layout, ranked: Ints, classes: Any, nugget: float, score: float
    ) -> None:
        self._keep(layout, ranked)
        self._model, self.nugget_, self.validation_score_ = model, nugget, score
        self.task_ = "regression" if classes is None else "classification"
        self.__dict__.pop("classes_", None)
        if classes is not None:
            self.classes_ = classes

    def _readings(self, X: Any) -> Table:
        table, usual = self._kept_columns(X), self._model.standardiser
        look_over_readings("X", table, usual.mean, 1 / np.maximum(usual.factor, 1e-300))
        return table

    def _kept_columns(self, X: Any) -> Table:
        """The kept columns, from a table of all sensors or of those alone."""
        self._require_fitted()
        is_named = self._layout.sites.names is not None and hasattr(X, "columns")
        try:
            # scikit-learn wants one bare column refused, as it is a common mistake.
            if len(self._kept) > 1 or hasattr(X, "columns") or hasattr(X, "dims"):
                return self._read("X", X, kept=True)
        except ValueError:
            if is_named or getattr(X, "shape", ())[1:] == self._kept.shape:
                raise
        table = self._read("X", X)
        names = None if table.names is None else table.names[self._kept]
        return replace(table, values=table.values[:, self._kept], names=names)

    def _predict(self, readings: Floats) -> Any:
        found = self._model.predict(readings)
        return found if self.task_ == "regression" else self.classes_[found.argmax(axis=1)]

    def predict(self, X: Any) -> Any:
        """Each row's likeliest class, or its numbers.

        Parameters
        ----------
        X : array, DataFrame, DataArray or Dataset
            Of all sensors, or of the kept ones as `transform` gives them. One kept sensor alone
            needs its label. NaN is a silent sensor: the others are used.

        Returns
        -------
        y : ndarray of shape (rows,) or (rows, outputs)
        """
        return self._predict(self._readings(X).values)

    @available_if(lambda self: self._task != "regression")  # type: ignore[untyped-decorator]
    def predict_proba(self, X: Any) -> Floats:
        """The probabilities (row, class) of `classes_`, for `X` as in `predict`."""
        readings = self._readings(X).values
        return self._model.predict(readings)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The accuracy, or the mean R² of the outputs, over the rows that have a target."""
        from sklearn.metrics import r2_score

        table = self._readings(X)
        y = by_row("y", y, table)
        if (names := output_names(y)) is not None and self._outputs is not None:
            y = y.iloc[:, match("y", names, self._outputs, self._outputs, "outputs")]
        rows, truth = known_rows(y, table)
        found = self._predict(table.values[rows])
        weights = (
            None
            if sample_weight is None
            else np.asarray(by_row("sample_weight", sample_weight, table))[rows]
        )
        if self.task_ == "regression":
            return float(r2_score(truth, found, sample_weight=weights))
        return float(np.average(found.astype(object) == truth.ravel(), weights=weights))

    @property
    def _task(self) -> str:
        return getattr(self, "task_", self.task)

    def __sklearn_tags__(self) -> Any:
        """With task="auto" it is a classifier or a regressor only once it is fitted."""
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.target_tags.multi_output = self._task == "regression"
        if self._task == "classification":
            tags.estimator_type, tags.classifier_tags = "classifier", ClassifierTags()
        elif self._task == "regression":
            tags.estimator_type, tags.regressor_tags = "regressor", RegressorTags()
        return tags


def _look_over(table: Table, examples: History) -> Ints:
    """Warn of what is suspect, and give the examples' retired sensors. Only times show those."""
    stamps = read_stamps(table.index)
    if stamps is None or not stamps.timed:
        look_over("X", examples.table, examples.statistics, in_time=False)
        return examples.sites[:0]
    history = read_history("X", table, sort=True)
    found = Suspects.of(history.table, history.statistics)
    if message := found.message("X", table, RETIRED_NOTE):
        warnings.warn(message, stacklevel=3)
    return np.flatnonzero(np.isin(examples.sites, found.retired))
