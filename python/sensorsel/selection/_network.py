"""NetworkSelector: switch off the sensors that the others predict best."""

from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np

from sensorsel import _checks
from sensorsel._backends import kernels_on
from sensorsel._data.lagged import Series
from sensorsel._data.layout import Layout, places
from sensorsel._data.statistics import Survey
from sensorsel._data.table import Table, is_a, read_table
from sensorsel._models.lagged import Setting
from sensorsel._typing import Floats, Ints
from sensorsel._validation.switch_off import Problem, Rehearsal, SpaceKernel, auto_lags
from sensorsel.graph._graph import as_graph
from sensorsel.ops._network import OffRequest
from sensorsel.selection._switch_off import SwitchOffSelector, Trainer, checked_lags


class NetworkSelector(SwitchOffSelector):
    """Switch off a few redundant sensors, and predict them from the others' present and past.

    The linear and graph-kernel methods of Jiang, Bigot and Maabout, "Sensor selection on graphs via
    data-driven node sub-sampling in network time series". Whatever is "auto" is tuned on the latest
    fifth of the history, which also calibrates the std.

    Parameters
    ----------
    n_off : int, optional
        How many to switch off. Give this or `max_error`.
    max_error : float, optional
        Switch off as many as keep their held-out RMSE, in the data's units, within this.
    lags : int or "auto"
        How many earlier rows the prediction uses.
    graph : Graph, or what Graph takes, optional
        Predict by kernel ridge regression with the pseudo-inverse of its Laplacian, not by linear
        regression.
    kernel : array or DataFrame of shape (n, n), optional
        Another kernel in place of `graph`, such as ``graph.kernel("diffusion")``.
    ridge : float or "auto"
        Added to the diagonal of the kernel, or of the detrended and scaled covariance.
    time_width : float or "auto"
        With a kernel and lags, similarity falls as ``exp(-(lag / time_width) ** 2)``.
    period : int or duration, optional
        Take out each sensor's mean profile over so many steps, or over a time such as "7D". With a
        time index, skipped stamps count as steps.
    scale : bool
        Divide each sensor by its spread, as the paper does, so that errors count relative to it.
        Otherwise they count in the data's units, as in `score`, and quiet sensors go first.
    criterion : {"total", "sensor"}
        Score the summed error of all that are off, or, as the paper does, the new sensor's alone.
    include : positions, names that are text, or a boolean mask, optional
        Sensors that must stay on.
    method : {"greedy", "swap", "exact"}
        As in `ops.switch_off_greedy`. Tuning always uses "greedy".
    device : {"cpu", "cuda"}
        Where the heavy kernels run. A CuPy array implies "cuda".

    Attributes
    ----------
    off_ : ndarray of int
        The switched-off positions, first to go first.
    added_error_ : ndarray
        What each of them adds to the summed mean squared error on the detrended, scaled history.
    sensors_, ranking_ : ndarray of int
        The kept positions, ascending. A sensor with no readings is neither kept nor in `off_`.
    lags_, ridge_, time_width_
        The settings used; `time_width_` is None where it has no effect.

    Examples
    --------
    >>> import numpy as np
    >>> import sensorsel as ss
    >>> X = np.random.default_rng(0).normal(size=(500, 5))
    >>> X[1:, 3] = X[:-1, 0]  # sensor 3 repeats sensor 0, one step later
    >>> model = ss.NetworkSelector(n_off=1).fit(X)
    >>> model.off_, model.lags_ > 0
    (array([3]), True)
    """

    _backends = ("cuda",)

    def __init__(
        self,
        n_off: int | None = None,
        *,
        max_error: float | None = None,
        lags: int | Literal["auto"] = "auto",
        graph: Any = None,
        kernel: Any = None,
        ridge: float | Literal["auto"] = "auto",
        time_width: float | Literal["auto"] = "auto",
        period: Any = None,
        scale: bool = False,
        criterion: Literal["total", "sensor"] = "total",
        include: Any = None,
        method: Literal["greedy", "swap", "exact"] = "greedy",
        device: Literal["cpu", "cuda"] = "cpu",
    ) -> None:
        self.n_off = n_off
        self.max_error = max_error
        self.lags = lags
        self.graph = graph
        self.kernel = kernel
        self.ridge = ridge
        self.time_width = time_width
        self.period = period
        self.scale = scale
        self.criterion = criterion
        self.include = include
        self.method = method
        self.device = device

    def fit(self, X: Any, y: None = None) -> Self:
        """Choose from a history `X` (time, sensor), oldest row first. NaN is missing."""
        table = read_table("X", X, backends=self._backends)
        kernels = kernels_on(self.device, table.gpu)
        layout, survey = Layout.of(table), Survey.of(table)
        request, lags = self._request(layout, survey), self._lags(survey)
        ridge = _checks.auto_or_number("ridge", self.ridge)
        width = _checks.auto_or_number("time_width", self.time_width, positive=True)
        request.require_memory(len(survey.sites), max(lags), held=3)
        kernel = self._space_kernel(layout, survey)
        if kernel is None and width is not None:
            raise ValueError("time_width has no effect without a graph or kernel")
        series = Series.of(
            table, survey, self.period, _checks.flag("scale", self.scale), max(lags) > 0
        )

        rehearsal = Rehearsal(series, kernel, lags, kernels)
        setting, trial = self._tune(rehearsal, request._replace(method="greedy"), ridge, width)
        curve, calibration = rehearsal.curve(setting, trial), rehearsal.calibration(setting, trial)
        del rehearsal
        if self.max_error is not None:  # the promise was measured on these very sensors
            others = np.delete(np.arange(len(survey.sites)), trial)
            request = request._replace(n_off=len(trial), include=others)

        setting = setting if ridge is None else replace(setting, ridge=ridge)
        problem = Problem(series, kernel, setting.lags, kernels)
        off, _, added, _ = problem.switch_off(request, setting)
        model = problem.regression(setting, off)
        model.inflation = calibration.inflation(model.posterior[off], model.prior[off])
        self._adopt(table, survey, series, problem, model)
        self._curve, self.added_error_ = curve, added
        self.lags_, self.ridge_, self.time_width_ = setting.lags, setting.ridge, setting.time_width
        return self

    def error_curve(self) -> Floats:
        """Held-out error against the number switched off, from the fit's rehearsal.

        Entry p is the RMSE, in the data's units, over the first p sensors to go off.
        """
        self._require_fitted()
        return self._curve.copy()

    def _request(self, layout: Layout, survey: Survey) -> OffRequest:
        if (self.n_off is None) == (self.max_error is None):
            raise ValueError("give one of n_off and max_error")
        kept, n, count = self._included(layout, survey), len(survey.sites), self.n_off
        if self.max_error is not None:
            _checks.number("max_error", self.max_error)
            if self.method != "greedy":
                raise ValueError(f"method={self.method!r} needs n_off, not max_error")
            count = max(1, n - max(1, len(kept)))
        return OffRequest.checked(n, count, kept, self.criterion, self.method, len(survey.empty))

    def _lags(self, survey: Survey) -> list[int]:
        if _checks.is_auto("lags", self.lags):
            return auto_lags(len(survey.rows), len(survey.sites))
        return [checked_lags(self.lags, survey)]

    def _space_kernel(self, layout: Layout, survey: Survey) -> SpaceKernel | None:
        if self.graph is not None and self.kernel is not None:
            raise ValueError("give graph or kernel, not both")
        if self.graph is not None:
            graph = as_graph(self.graph)
            name, nodes, matrix = "graph", graph.nodes, graph.kernel()
        elif self.kernel is not None:
            nodes = self.kernel.columns if is_a(self.kernel, "pandas", "DataFrame") else None
            name, matrix = "kernel", _checks.symmetric("kernel", self.kernel)
        else:
            return None
        where = places(name, nodes, len(matrix), layout.names, layout.n)
        return SpaceKernel(matrix[np.ix_(where[survey.sites], where[survey.sites])])

    def _tune(
        self, rehearsal: Rehearsal, request: OffRequest, ridge: float | None, width: float | None
    ) -> tuple[Setting, Ints]:
        """The best setting and its sensors: the most off, and then the least error."""
        best: tuple[float, Setting, Ints] | None = None
        closest = np.inf
        for setting in rehearsal.settings(ridge, width):
            off, _, _, weights = rehearsal.problem.switch_off(request, setting)
            if self.max_error is None:
                error = rehearsal.error(off, weights)
            else:
                curve = rehearsal.curve(setting, off)
                off = off[: np.flatnonzero(curve <= self.max_error)[-1]]
                error, closest = curve[len(off)], min(closest, curve[1:].min())
            # Differences at the level of rounding must not decide.
            if best is None or (-len(off), error) < (-len(best[2]), best[0] * (1 - 1e-5)):
                best = error, setting, off
        assert best is not None
        if len(best[2]) == 0:
            raise ValueError(
                f"max_error={self.max_error}, but no sensor can go off within that: the least"
                f" held-out RMSE is {closest:.4g}"
            )
        return best[1:]

    def _trainer(self, table: Table, survey: Survey) -> Trainer:
        series = Series.of(table, survey, self.period, self.scale, self.lags_ > 0)
        problem = Problem(series, self._space_kernel(self._layout, survey), self.lags_)
        setting = Setting(self.lags_, self.ridge_, self.time_width_)
        return lambda off, _: problem.regression(setting, off)
