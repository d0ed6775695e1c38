"""SpaceTimeImputer: fills gaps from a model that it learns from the gappy table itself."""

import warnings
from collections.abc import Callable
from itertools import islice
from numbers import Number, Real
from typing import Any, Literal, Self

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from sensorsel import _checks
from sensorsel._backends.cpu import one_blas_thread
from sensorsel._data.bounds import read_bounds
from sensorsel._data.clock import period_in_steps
from sensorsel._data.frames import Origin
from sensorsel._data.layout import Layout
from sensorsel._data.suspects import look_over, look_over_readings
from sensorsel._data.table import Table, read_table
from sensorsel._data.variables import is_dataset, read_dataset
from sensorsel._memory import require_memory
from sensorsel._models.space_time.model import Filled, SpaceTimeModel
from sensorsel._models.space_time.neighbours import graph_points, grid_points
from sensorsel._models.space_time.series import in_long_gaps
from sensorsel._models.space_time.timeline import Schedule
from sensorsel._progress import progress_bar
from sensorsel._typing import Bools, Floats
from sensorsel._validation.space_time.training import Settings, train
from sensorsel.graph._coords import positions
from sensorsel.graph._graph import as_graph

DOUBLES_PER_ENTRY = 40  # at the peak of a fit


class SpaceTimeImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fills the gaps of a (time, sensor) table, a field or a Dataset, with error bands.

    It learns each sensor's cycles and spectrum, and the correlations between sensors at each time
    scale; conditions on all readings at once; and corrects that answer with a low-rank model of
    the cycles and a small network, on readings that it hides. Rows are consecutive in time, unless
    their stamps say otherwise.

    Parameters
    ----------
    coords : (n_sensors, d) array or DataFrame, optional
        Positions. They steady the correlations, and let a sensor with no readings be filled.
    metric : {"euclidean", "haversine"}
        For "haversine", `coords` is (lon, lat) in degrees.
    graph : Graph or adjacency, optional
        Serves as `coords` does, alone or beside it.
    period : "auto", None, int, duration or a list of them
        The lengths of the cycles, in rows or as "1D". "auto" tries a day, a week and a year where
        there are time stamps, and looks for a cycle in the readings.
    bounds : (low, high) or dict, optional
        Limits on the estimates and samples. Each is None, a number, or a number per sensor. For a
        Dataset, a dict gives such a pair by variable.
    max_gap : int or duration, optional
        A sensor's gaps that are longer than this stay empty.
    correct : "auto" or bool
        Whether to correct the Gaussian answer. "auto" does so for the kinds of gap where that wins
        on hidden readings. False is several times quicker.
    device : {"cpu", "cuda"}
        Where the solves run.
    progress : bool
        Whether `fit` draws a progress bar.
    random_state : int, Generator or None

    Attributes
    ----------
    periods_ : tuple of float
        The cycles that it allows for, in rows.
    corrected_ : bool
        Whether the correction is used.
    validation_ : dict
        On `n_hidden` readings, hidden in the shape of the real gaps: `mae`, `rmse`, and the
        `coverage` of the 95% bands; and both errors again for the Gaussian stage alone and for
        straight lines, as `gaussian_mae`, `interpolation_rmse` and so on. Empty if there were too
        few readings to hide any.

    Examples
    --------
    >>> import numpy as np, sensorsel as ss
    >>> truth = np.sin(np.arange(240)[:, None] / 5 + np.arange(6))
    >>> X = truth.copy()
    >>> X[100:130, 2] = np.nan
    >>> filled, std = ss.SpaceTimeImputer().fit(X).fill(X, return_std=True)
    >>> bool(np.abs(filled - truth).max() < 0.1)
    True
    """

    def __init__(
        self,
        *,
        coords: Any = None,
        metric: Literal["euclidean", "haversine"] = "euclidean",
        graph: Any = None,
        period: Any = "auto",
        bounds: tuple[Any, Any] | None = None,
        max_gap: Any = None,
        correct: Literal["auto"] | bool = "auto",
        device: Literal["cpu", "cuda"] = "cpu",
        progress: bool = False,
        random_state: Any = 0,
    ) -> None:
        self.coords = coords
        self.metric = metric
        self.graph = graph
        self.period = period
        self.bounds = bounds
        self.max_gap = max_gap
        self.correct = correct
        self.device = device
        self.progress = progress
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from a history, which may have gaps. `y` is ignored."""
        table = read_dataset("X", X) if is_dataset(X) else read_table("X", X, backends=("cuda",))
        table = table.on_host()
        table.refuse_infinity("X")
        values, layout, schedule = _readings(table), Layout.of(table), Schedule.of(table.index)
        if np.isnan(values).all():
            raise ValueError("X has no readings: every value is NaN")
        look_over("X", table)
        read_bounds(self.bounds, layout)
        self._longest_gap(schedule)
        if isinstance(self.correct, str):
            _checks.choice("correct", self.correct, "auto")
        correct = None if isinstance(self.correct, str) else _checks.flag("correct", self.correct)
        timeline = schedule.timeline(table.index, len(values), 4)
        geometries, fills_empty = self._places(layout)
        variables = np.arange(layout.n) // layout.sites.n
        automatic = isinstance(self.period, str) and self.period == "auto"
        periods = schedule.natural_periods() if automatic else self._periods(schedule, len(values))
        entries = len(timeline.steps) * int(np.sum(~np.isnan(values).all(axis=0)))
        require_memory(DOUBLES_PER_ENTRY * entries, "the imputer", "fit on fewer rows or sensors")
        kernels, rng = table.backend(self.device), _generator(self.random_state)
        shown = _checks.flag("progress", self.progress)
        with progress_bar(shown, "learning") as report, one_blas_thread():
            given = geometries, fills_empty, variables, periods, automatic, correct, kernels, rng
            settings = Settings(*given, report or (lambda _: None))
            self._expose(layout, schedule, *train(values, timeline, settings))
        return self

    def transform(self, X: Any) -> Any:
        """`X` with its gaps filled."""
        return self.fill(X)

    def fill(self, X: Any, return_std: bool = False) -> Any:
        """`X` with its gaps filled, and with `return_std` each value's std, 0 at a reading.

        The fill lies within 1.96 std of 95% of the missing readings.
        """
        wanted = _checks.flag("return_std", return_std)
        table, filled, gaps, finish = self._condition(X, np.random.default_rng(0))
        mean = finish(filled.mean)
        std = np.where(gaps, filled.std.T, 0 * mean).astype(mean.dtype) if wanted else None
        if std is not None:
            std = np.abs(np.where(np.isnan(mean), mean, std))
        return self._layout.label_estimate(table, mean, std)

    def sample(self, X: Any, n: int = 1, random_state: Any = None) -> Any:
        """`n` plausible completions of `X`, whose gaps vary together in time and between sensors.

        An array (n, time, sensor); for labelled data, the same kind with a leading index level or
        dimension "sample". By default `random_state` is the imputer's.
        """
        count = _checks.integer("n", n)
        rng = _generator(self.random_state if random_state is None else random_state)
        table, filled, _, finish = self._condition(X, rng)
        require_memory(2 * count * table.values.size, f"n={n}", "draw fewer samples at a time")
        with one_blas_thread():
            draws = [finish(draw) for draw in islice(filled.draws, count)]
        return _stacked(table, self._layout, draws)

    def _condition(
        self, X: Any, rng: np.random.Generator
    ) -> tuple[Table, Filled, Bools, Callable[[Floats], Floats]]:
        """The table, the model's answer, the gaps to fill, and what puts an answer in them."""
        check_is_fitted(self)
        table = self._layout.read("X", X, type(self).__name__, backends=("cuda",)).on_host()
        values, bounds = _readings(table), read_bounds(self.bounds, self._layout)
        look_over_readings("X", table, *self._model.moments())
        timeline = self._schedule.timeline(table.index, len(values), self._model.least_slots)
        with one_blas_thread():
            filled = self._model.fill(values, timeline, table.backend(self.device), rng)
        gaps = np.isnan(values)
        if (longest := self._longest_gap(self._schedule)) is not None:
            gaps &= ~in_long_gaps(gaps.T, timeline.elapsed, longest).T
        low, high = _inwards(bounds, table.values.dtype)

        def finish(answer: Floats) -> Floats:
            return np.where(gaps, answer.T.astype(low.dtype).clip(low, high), table.values)

        return table, filled, gaps, finish

    def _expose(
        self, layout: Layout, schedule: Schedule, model: SpaceTimeModel, scores: dict[str, float]
    ) -> None:
        self._layout, self._schedule, self._model = layout, schedule, model
        self.n_features_in_, self.validation_ = layout.n, scores
        self.periods_ = () if model.stages is None else model.stages.gaussian.marginal.periods
        self.corrected_ = model.stages is not None and model.stages.correction is not None
        self.__dict__.pop("feature_names_in_", None)
        if layout.names is not None and all(isinstance(name, str) for name in layout.names):
            self.feature_names_in_ = np.asarray(layout.names, dtype=object)

    def _places(self, layout: Layout) -> tuple[list[Floats], bool]:
        """Points for the columns, and whether they are to fill one that has no readings."""
        _checks.choice("metric", self.metric, "euclidean", "haversine")
        sites, found = layout.sites, []
        if self.coords is not None:
            points, labels = positions(self.coords, self.metric, gaps=True)
            found.append(points[sites.places("coords", labels, len(points))])
        if self.graph is not None:
            graph = as_graph(self.graph)
            where = sites.places("graph", graph.nodes, graph.n_nodes)
            found.append(graph_points(graph.adjacency)[where])
        fills_empty = bool(found)
        if sites.grid is not None and len(sites.grid.dims) > 1:
            found, fills_empty = found or [grid_points(sites.grid.shape)], False
        return [np.tile(points, (layout.n // sites.n, 1)) for points in found], fills_empty

    def _periods(self, schedule: Schedule, rows: int) -> list[float]:
        given = self.period if isinstance(self.period, list | tuple) else [self.period]
        periods = [_in_rows("period", x, schedule) for x in given if x is not None]
        if long := [period for period in periods if period > rows / 2]:
            warnings.warn(
                f"period={self.period!r} needs two cycles, {2 * long[0]:g} rows, but X has {rows}:"
                " it may be left out",
                stacklevel=3,
            )
        return periods

    def _longest_gap(self, schedule: Schedule) -> float | None:
        return None if self.max_gap is None else _in_rows("max_gap", self.max_gap, schedule)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _readings(table: Table) -> Floats:
    values = table.values.astype(np.float64, copy=False)
    if (largest := np.fmax.reduce(np.abs(values), axis=None)) > 1e100 or 0 < largest < 1e-100:
        raise ValueError(
            f"X's largest reading is {largest:g}: rescale it to within 1e-100 to 1e100"
        )
    return values


def _generator(random_state: Any) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    return _checks.generator(random_state)


def _in_rows(name: str, length: Any, schedule: Schedule) -> float:
    """From a number of rows, or a duration."""
    if isinstance(length, Number) and not isinstance(length, np.timedelta64):
        if name == "period" and isinstance(length, Real) and not isinstance(length, bool):
            return _checks.number(name, length, positive=True)
        return _checks.integer(name, length, 0)
    try:
        steps = period_in_steps(length, schedule.clock)
    except ValueError as error:
        raise ValueError(str(error).replace("period=", f"{name}=")) from None
    return schedule.counted(steps)


def _inwards(bounds: Floats | None, dtype: Any) -> tuple[Floats, Floats]:
    """The bounds in `dtype`, rounded towards each other."""
    low, high = np.array([[-np.inf], [np.inf]]) if bounds is None else bounds
    with np.errstate(over="ignore"):
        least, most = low.astype(dtype), high.astype(dtype)
    least = np.where(least < low, np.nextafter(least, most), least)
    return least, np.where(most > high, np.nextafter(most, least), most)


def _stacked(table: Table, layout: Layout, draws: list[Floats]) -> Any:
    if table.kind in ("array", "cupy"):
        return table.like(np.stack(draws), None, None)
    labelled = [layout.label(table, draw) for draw in draws]
    if isinstance(table.source, Origin):
        return table.source.stack(labelled)
    if table.kind == "frame":
        import pandas as pd

        return pd.concat(labelled, keys=range(len(draws)), names=["sample"])
    import xarray as xr

    return xr.concat(labelled, "sample")
