"""The table of `outages`, for the selectors that add sensors."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sensorsel._backends.cpu import one_blas_thread
from sensorsel._criteria.outages import Outages
from sensorsel._data.groups import read_groups
from sensorsel._data.history import History
from sensorsel._data.scales import in_scales
from sensorsel._data.sketch import Rank
from sensorsel._memory import require_memory
from sensorsel._models.static import Fitter, fit_model
from sensorsel._typing import Ints
from sensorsel._validation.nugget import TYPICAL
from sensorsel._validation.sample import reduced

if TYPE_CHECKING:
    from sensorsel.selection._forward import ForwardSelector


def outage_table(model: "ForwardSelector[Any]", history: Any) -> Any:
    import pandas as pd

    layout, rows = model._layout, history
    if not isinstance(rows, History):
        rows = model._history("history", replace(model._read("history", history), layout=layout))
    if rows.split_over_sites:
        require_memory(4 * rows.n * rows.n_times, "outages", "give it fewer rows of the history")
        rows = rows.in_memory()
    if not np.isin(model._kept, rows.sites).all():
        raise ValueError("history has no readings of some kept sensor: give that of the fit")
    constraints = model._constraints(layout, rows)
    labels, candidates = read_groups(getattr(model, "groups", None), layout)
    usable, group = np.unique(
        rows.sites if labels is None else labels[rows.sites], return_inverse=True
    )
    kept = constraints.groups.holding(np.searchsorted(rows.sites, model._ranked))
    weights = None if model._weights is None else model._weights[rows.sites]
    with one_blas_thread():
        nugget, request, count = model._outage_nugget(), constraints.request, len(model._kept)
        sketch = reduced(rows, request, weights, Rank.auto(count))
        errors = Outages(sketch, group, TYPICAL if nugget is None else nugget, weights)
        shortlists = list(errors.shortlists(kept, constraints.among.request))
        rmse: Callable[[Ints], float] = errors.rmse
        if nugget is None:
            as_fitted = reduced(rows, request, weights, model._rank(count))
            tried = np.unique(np.concatenate([kept, *shortlists]))
            rmse = _own_rmse(model._fitter(model._setting), as_fitted, tried)
        others = [kept[kept != lost] for lost in kept]
        best = [
            min(((rmse(np.r_[rest, x]), int(x)) for x in shortlist), default=(np.nan, -1))
            for rest, shortlist in zip(others, shortlists, strict=True)
        ]
        (replaced, stand_ins), without = zip(*best, strict=True), list(map(rmse, others))
        increase = np.subtract(without, rmse(kept))

    a_row = np.where(np.isin(np.arange(layout.n), rows.sites), 0, np.nan)[None]
    unit = in_scales(a_row, model._weights, layout.scales)
    names = pd.Index(usable) if candidates.names is None else candidates.names[usable]
    index, known = names[kept], names.tolist()
    columns = {
        "rmse_without": unit * np.array(without),
        "increase": unit * increase,
        "stand_in": pd.Series([known[i] if i >= 0 else None for i in stand_ins], index, object),
        "rmse_with_stand_in": unit * np.array(replaced),
    }
    return pd.DataFrame(columns, index)


def _own_rmse(fitter: Fitter, history: History, sensors: Ints) -> Callable[[Ints], float]:
    """The error of any part of the ascending `sensors`, from one model that has them all."""
    model = fit_model(fitter, history, sensors).in_memory()

    def rmse(part: Ints) -> float:
        active = np.searchsorted(sensors, np.sort(part))
        variance = model.error_variance(active) if len(part) else model.prior
        return float(np.sqrt(np.delete(variance, part).sum() / len(variance)))

    return rmse
