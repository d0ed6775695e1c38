"""What a GCNSelector learnt."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sensorsel import _checks
from sensorsel.plot._style import ACCENT, ESTIMATE, NEUTRAL, axes


def _require_fitted(model: Any) -> None:
    if not hasattr(model, "losses_"):
        raise TypeError(f"model must be a fitted GCNSelector, not {model!r:.80}")


def scores(model: Any, *, ax: Axes | None = None) -> Axes:
    """A GCNSelector's `scores_` in order, with the switched-off sensors marked."""
    _require_fitted(model)
    what = {"r2": "R²", "mse": "mean squared error"}[model._scoring]
    what = what if model.path_ is None else "penalties at which the weight is zero"
    ax, order = axes(ax), np.argsort(model.scores_ * (1 if what.startswith("mean") else -1))
    off, ranks = np.isin(order, model.off_), np.arange(1, len(order) + 1)
    ax.plot(ranks[~off], model.scores_[order[~off]], ".", color=NEUTRAL, label="kept")
    ax.plot(ranks[off], model.scores_[order[off]], "o", color=ACCENT, label="switched off")
    ax.set(xlabel="sensors, most predictable first", ylabel=what)
    ax.legend()
    return ax


def mask_path(model: Any, *, ax: Axes | None = None) -> Axes:
    """Each mask weight of a GCNSelector against the penalty; switched-off sensors are coloured."""
    _require_fitted(model)
    if model.path_ is None:
        raise ValueError("only method='mask' has a path")
    ax = axes(ax)
    ax.semilogx(model.penalties_, model.path_[:, model.sensors_], color=NEUTRAL, lw=0.6)
    ax.semilogx(model.penalties_, model.path_[:, model.off_], color=ACCENT)
    ax.set(xlabel="penalty", ylabel="mask weight")
    return ax


def losses(model: Any, network: str = "prediction", *, ax: Axes | None = None) -> Axes:
    """A GCNSelector's loss by epoch, for the network "prediction", or "dropout" or "mask"."""
    _require_fitted(model)
    curves, ax = model.losses_[_checks.choice("network", network, *model.losses_)], axes(ax)
    if network == "mask":
        ax.semilogy(np.arange(1, len(curves) + 1), curves, ".-", color=ESTIMATE, lw=0.8)
    else:
        ax.plot(curves[:, 0], color=NEUTRAL, label="training")
        ax.plot(curves[:, 1], color=ESTIMATE, label="validation")
        ax.legend()
    ax.set(xlabel="epoch", ylabel=f"loss of the {network} network")
    return ax
