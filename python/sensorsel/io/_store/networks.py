"""The records that need torch."""

from typing import Any

from sensorsel.io._store.records import Fields, part
from sensorsel.io._store.selectors import lagged_fields, restore_switch_off, selector
from sensorsel.nn import ChebNet, GCNSelector
from sensorsel.nn._prediction import NetworkRegression


def _regression(x: NetworkRegression) -> Fields:
    return dict(lagged_fields(x), network=x.network, skip=x.skip, spread=x.spread)


def _selector(x: GCNSelector) -> Fields:
    training = dict(losses=x.losses_, penalties=x.penalties_, path=x.path_)
    return dict(model=x._model, scores=x.scores_, **training)


def _restore(
    x: GCNSelector, model: Any, scores: Any, losses: Any, penalties: Any, path: Any
) -> None:
    restore_switch_off(x, model)
    x.scores_, x.losses_, x.penalties_, x.path_ = scores, losses, penalties, path


part("chebnet", ChebNet, ChebNet._stored, ChebNet._restored)
part("network_regression", NetworkRegression, _regression)
selector(GCNSelector, _selector, _restore)
