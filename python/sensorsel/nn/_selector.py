"""GCNSelector: switch off the sensors that a graph convolutional network predicts best."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from sensorsel import _checks
from sensorsel._backends.cpu import one_blas_thread
from sensorsel._data.lagged import Series
from sensorsel._data.layout import Layout, places
from sensorsel._data.statistics import Survey
from sensorsel._data.table import Table, read_table
from sensorsel._progress import progress_bar
from sensorsel._typing import Floats, Ints
from sensorsel._validation.calibrate import training_length
from sensorsel._validation.switch_off import Problem, Rehearsal
from sensorsel.graph._graph import Graph, as_graph
from sensorsel.nn import _selection
from sensorsel.nn._chebnet import ChebNet
from sensorsel.nn._prediction import Predictors
from sensorsel.nn._ridge import Ridge
from sensorsel.nn._training import Rows, Schedule, checked_device
from sensorsel.ops._network import OffRequest, require_matrices
from sensorsel.selection._switch_off import SwitchOffSelector, Trainer, checked_lags

LAYER_OPTIONS = ("order", "filters", "pool", "hidden")
MASK_STEPS = 600  # at least, for each penalty: a weight needs 200 to fall from 1 to 0


class Preset(NamedTuple):
    architecture: str
    skip: bool
    dropout: Schedule
    mask: Schedule
    prediction: Schedule
    n_penalties: int


PRESETS = {
    "skip": Preset(
        "small",
        True,
        Schedule(True, 3e-4, 200, 60),
        Schedule(True, 3e-4, 50, 1),
        Schedule(True, 1e-3, 200, 60),
        12,
    ),
    "paper": Preset(
        "paper",
        False,
        Schedule(False, 0.05, 50, 500),
        Schedule(True, 5e-3, 50, 50),
        Schedule(True, 1e-3, 1000, 50, 2, 1),
        20,
    ),
}


class GCNSelector(SwitchOffSelector):
    """Switch off the sensors that a graph convolutional network predicts best from the others.

    Section 4 of Jiang, Bigot and Maabout, "Sensor selection on graphs via data-driven node
    sub-sampling in network time series". The series are detrended and standardised. The latest
    fifth of the history stops the training, scores the sensors and gives the std.

    Parameters
    ----------
    n_off : int
    graph : Graph, or what Graph takes
    method : {"dropout", "mask"}
        Score the sensors by a network trained with inputs dropped at random; or follow the weights
        of a trainable mask as their l1 penalty grows.
    lags : int
        How many earlier rows the networks see.
    preset : {"skip", "paper"}
        A small network beside a linear skip connection that starts at the ridge solution; or the
        paper's network and training.
    layers : dict, optional
        Changes to the preset's network: `ChebNet`'s order, filters, pool and hidden.
    scoring : {"r2", "mse"}
        For "dropout". The mean squared error is in the data's units, so quiet sensors go first.
    rescore : bool
        For "dropout": score again after each choice, with the chosen sensors masked. The paper's
        single ranking would switch off both of two twins.
    penalties : "auto" or sequence of float
        For "mask": the grid of the paper's lambda.
    max_epochs, learning_rate, batch_size : optional
        In place of the preset's, for every network.
    period, include
        As in `NetworkSelector`.
    device : str or torch.device
    progress : bool
        Show progress bars on standard error.
    random_state : int, Generator or None

    Attributes
    ----------
    off_ : ndarray of int
        The switched-off positions, first to go first.
    sensors_, ranking_ : ndarray of int
        The kept positions, ascending.
    scores_ : ndarray
        Each sensor's R² or mean squared error with all of them on. For "mask", the number of
        penalties at which its weight is zero.
    penalties_, path_ : ndarray, or None for "dropout"
        The penalties, ascending, and the mask's weights (penalty, sensor).
    losses_ : dict of ndarray
        For "dropout" and "prediction", the training and validation loss (epoch, 2), row 0 being the
        untrained network's. For "mask", the training loss (epoch, penalty).

    Examples
    --------
    >>> import numpy as np
    >>> import sensorsel as ss
    >>> X = np.random.default_rng(0).normal(size=(400, 6))
    >>> X[:, 3] = X[:, 2] + X[:, 4]
    >>> ss.nn.GCNSelector(1, graph=ss.Graph.path(6), random_state=0).fit(X).off_
    array([3])
    """

    def __init__(
        self,
        n_off: int,
        *,
        graph: Any,
        method: Literal["dropout", "mask"] = "dropout",
        lags: int = 0,
        preset: Literal["skip", "paper"] = "skip",
        layers: Mapping[str, Any] | None = None,
        scoring: Literal["r2", "mse"] = "r2",
        rescore: bool = True,
        penalties: Any = "auto",
        max_epochs: int | None = None,
        learning_rate: float | None = None,
        batch_size: int | None = None,
        period: Any = None,
        include: Any = None,
        device: Any = "cpu",
        progress: bool = False,
        random_state: Any = None,
    ) -> None:
        self.n_off = n_off
        self.graph = graph
        self.method = method
        self.lags = lags
        self.preset = preset
        self.layers = layers
        self.scoring = scoring
        self.rescore = rescore
        self.penalties = penalties
        self.max_epochs = max_epochs
        self.learning_rate = learning_rate
        self.batch_size = batch_size
        self.period = period
        self.include = include
        self.device = device
        self.progress = progress
        self.random_state = random_state

    def fit(self, X: Any, y: None = None) -> Self:
        """Choose from a history `X` (time, sensor), oldest row first. NaN is missing."""
        _checks.choice("method", self.method, "dropout", "mask")
        _checks.choice("scoring", self.scoring, "r2", "mse")
        _checks.flag("rescore", self.rescore)
        shown = _checks.flag("progress", self.progress)
        rng = np.random.default_rng(self.random_state)
        table = read_table("X", X)
        survey = Survey.of(table)
        n, kept = len(survey.sites), self._included(Layout.of(table), survey)
        OffRequest.checked(n, self.n_off, kept, "sensor", "greedy", len(survey.empty))
        predictors, allowed = self._predictors(table, survey), np.delete(np.arange(n), kept)

        select = self._by_dropout if self.method == "dropout" else self._by_mask
        with one_blas_thread():  # NumPy's threads would fight torch's
            off, scores, losses, penalties, path = select(predictors, allowed, rng)
        with one_blas_thread(), progress_bar(shown, "prediction network") as report:
            model, curve = predictors.fit(off, rng, report)

        def everywhere(values: Floats) -> Floats:
            full = np.full((*values.shape[:-1], table.values.shape[1]), np.nan)
            full[..., survey.sites] = values
            return full

        self._adopt(table, survey, predictors.rehearsal.series, predictors.problem, model)
        self.scores_, self.losses_ = everywhere(scores), {self.method: losses, "prediction": curve}
        self.penalties_, self.path_ = penalties, None if path is None else everywhere(path)
        return self

    @property
    def _preset(self) -> Preset:
        return PRESETS[_checks.choice("preset", self.preset, *PRESETS)]

    def _schedule(self, default: Schedule) -> Schedule:
        changes: dict[str, Any] = {
            name: check(name, value)
            for name, check in (
                ("max_epochs", _checks.integer),
                ("batch_size", _checks.integer),
                ("learning_rate", partial(_checks.number, positive=True)),
            )
            if (value := getattr(self, name)) is not None
        }
        return replace(default, **changes)

    def _builder(self, layout: Layout, sites: Ints) -> Callable[[int, Any], ChebNet]:
        """Makes networks on the graph of the sensors that have readings."""
        layers = {} if self.layers is None else self.layers
        if not isinstance(layers, Mapping) or set(layers) - set(LAYER_OPTIONS):
            raise ValueError(
                f"layers={layers!r}, but it must be a dict with keys in {LAYER_OPTIONS}"
            )
        graph = as_graph(self.graph)
        where = places("graph", graph.nodes, graph.n_nodes, layout.names, layout.n)[sites]
        if not np.array_equal(where, np.arange(graph.n_nodes)):
            graph = Graph(graph.adjacency[where][:, where])
        name, options = self._preset.architecture, {"lags": self.lags, **layers}
        return lambda outputs, rng: ChebNet.preset(
            name, graph, outputs, random_state=rng, **options
        )

    def _predictors(self, table: Table, survey: Survey) -> Predictors:
        lags, preset = checked_lags(self.lags, survey), self._preset
        require_matrices(6, len(survey.sites), lags)
        build, device = self._builder(Layout.of(table), survey.sites), checked_device(self.device)
        series = Series.of(table, survey, self.period, True, lags > 0)
        rehearsal, problem = Rehearsal(series, None, [lags]), Problem(series, None, lags)
        schedule = self._schedule(preset.prediction)
        return Predictors(rehearsal, problem, build, preset.skip, schedule, device)

    def _split(self, predictors: Predictors) -> tuple[Rows, Rows]:
        trial = predictors.rehearsal
        rows = Rows.of(trial.series, trial.problem.trend, self.lags, predictors.device)
        return rows[: training_length(len(rows))], rows[training_length(len(rows)) :]

    def _ridge(self, predictors: Predictors, allowed: Ints) -> Ridge:
        """Tuned on an even spread of as many sensors as will go off."""
        problem = predictors.rehearsal.problem
        setting = predictors.tuned(allowed[:: len(allowed) // self.n_off][: self.n_off])
        return Ridge(problem.covariance(self.lags), problem.n, setting.ridge)

    def _by_dropout(
        self, predictors: Predictors, allowed: Ints, rng: np.random.Generator
    ) -> tuple[Ints, Floats, Floats, None, None]:
        problem, (rows, later) = predictors.rehearsal.problem, self._split(predictors)
        rate = self.n_off / problem.n
        ridge = self._ridge(predictors, allowed) if predictors.skip else None
        network = _selection.DropoutNetwork(predictors.build(problem.n, rng), ridge)
        schedule = self._schedule(self._preset.dropout)
        with progress_bar(self.progress, "selection network") as report:
            losses = _selection.train_with_dropout(
                network.to(predictors.device), rows, later, rate, schedule, rng, report
            )
        by_r2 = self.scoring == "r2"
        scorer = _selection.Scorer(network, later, None if by_r2 else problem.trend.scale)
        off = scorer.rank(self.n_off, allowed, self.rescore)
        return off, scorer() if by_r2 else -scorer(), losses, None, None

    def _by_mask(
        self, predictors: Predictors, allowed: Ints, rng: np.random.Generator
    ) -> tuple[Ints, Floats, Floats, Floats, Floats]:
        problem, rows = predictors.rehearsal.problem, self._split(predictors)[0]
        given = None if _checks.is_auto("penalties", self.penalties) else _grid(self.penalties)
        count = self._preset.n_penalties if given is None else len(given)
        schedule = self._schedule(self._preset.mask)
        if self.max_epochs is None:
            enough = math.ceil(MASK_STEPS / math.ceil(len(rows) / schedule.batch_size))
            schedule = replace(schedule, max_epochs=max(schedule.max_epochs, enough))
        skip = self._ridge(predictors, allowed).of_all(_selection.NONE)
        residuals = (
            rows.through(lambda inputs: inputs.flatten(1) @ rows.tensor(skip)) - rows.present
        )
        errors = residuals.square().mean(dim=0).cpu().numpy()
        found: dict[float, tuple[Floats, Floats]] = {}

        with progress_bar(self.progress, "mask path") as report:

            def weights_at(penalty: float) -> Floats:
                plain = predictors.build(problem.n, rng)
                network = _selection.MaskNetwork(plain, skip) if predictors.skip else plain
                network.to(predictors.device)
                found[penalty] = _selection.train_mask(
                    network, rows, penalty, allowed, schedule, rng
                )
                if report:
                    report(len(found) / count)
                return found[penalty][0]

            if given is None:  # a weight reaches zero once the penalty is twice its sensor's error
                start = max(2 * float(np.sort(errors[allowed])[self.n_off - 1]), 1e-3)
                _selection.find_path(weights_at, start, count, self.n_off, len(allowed))
            else:
                for penalty in given:
                    weights_at(float(penalty))
        penalties = np.array(sorted(found))
        path, losses = (np.array([found[value][k] for value in penalties]) for k in (0, 1))
        zeros = np.count_nonzero(path < _selection.ZERO, axis=0)
        if (reached := np.count_nonzero(zeros)) < self.n_off:
            warnings.warn(
                f"only {reached} weights reached zero, so the rest of the {self.n_off} sensors are"
                " ranked by their summed weight: raise max_epochs or the penalties",
                stacklevel=3,
            )
        off = _selection.rank_by_path(path, self.n_off, allowed)
        return off, zeros.astype(np.float64), losses.T, penalties, path

    def _trainer(self, table: Table, survey: Survey) -> Trainer:
        predictors = self._predictors(table, survey)
        return lambda off, rng: predictors.fit(off, rng)[0]


def _grid(penalties: Any) -> Floats:
    values = _checks.floats("penalties", penalties)
    if values.ndim != 1 or not values.size or not ((values > 0) & (values < 1e30)).all():
        raise ValueError(f"penalties={penalties!r}, but it must be 'auto' or a list of numbers > 0")
    return np.unique(values)
