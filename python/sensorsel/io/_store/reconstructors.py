"""The records of the estimators on a product graph, and of the Kalman filters."""

from typing import Any

from sensorsel._data.clock import Cursor
from sensorsel._data.timeline import Timeline
from sensorsel._models.graph_prior.covariates import Design, Scaling
from sensorsel._models.graph_prior.kernel_axis import KernelAxis, StepKernel
from sensorsel._models.graph_prior.model import SignalModel
from sensorsel._models.graph_prior.noise import Autoregression
from sensorsel._models.graph_prior.posterior import Posterior, Prior
from sensorsel._models.state_space import (
    FixedKernels,
    Floor,
    Learnt,
    LearntKernels,
    State,
    StateSpace,
    Units,
)
from sensorsel.io._store.records import Fields, estimator, model, part
from sensorsel.reconstruction import (
    CohesionRegression,
    GraphReconstructor,
    KernelGraphRegression,
    KrigedKalmanFilter,
    MultiKernelKalmanFilter,
)
from sensorsel.reconstruction._estimator import GraphEstimator
from sensorsel.reconstruction._filter import Filter


def _posterior(x: Posterior) -> Fields:
    terms = dict(steps=x.steps, design=x.design, noise=x.noise)
    return dict(graph=x.graph, prior=x.prior, values=x.values, weights=x.weights, **terms)


def _prior(x: Prior) -> Fields:
    return dict(
        filter=x.filter, beta=x.beta, gamma=x.gamma, length_scale=x.length_scale, ridge=x.ridge
    )


def _kernel_axis(x: KernelAxis) -> Fields:
    return dict(vectors=x.vectors, roots=x.roots, anchors=x.anchors, mixing=x.mixing)


def _autoregression(x: Autoregression) -> Fields:
    return dict(correlation=x.correlation, covariance=x.covariance, observed=x.observed)


def _signal_model(x: SignalModel) -> Fields:
    signal = dict(mean=x.mean, offset=x.offset, labels=x.labels)
    return dict(posterior=x.posterior, noise_std=x.noise_std, by_gap=x.by_gap, **signal)


def _on_graph(x: GraphEstimator) -> Fields:
    solve = dict(n_iter=x.n_iter_, converged=x.converged_, residual=x.residual_, solver=x.solver_)
    return dict(layout=x._signal, model=x._model, **solve)


def _restore(x: GraphEstimator, layout: Any, model: SignalModel, **solve: Any) -> None:
    x._expose(layout, model)
    x.n_iter_, x.converged_ = solve["n_iter"], solve["converged"]
    x.residual_, x.solver_ = solve["residual"], solve["solver"]


def _restore_kernel(x: KernelGraphRegression, scaling: Scaling, **fields: Any) -> None:
    _restore(x, **fields)
    x._scaling = scaling


def _cohesion(x: CohesionRegression) -> Fields:
    fitted = dict(coefficients=x._coefficients, coef=x.coef_, intercept=x.intercept_)
    return dict(_on_graph(x), scaling=x._scaling, **fitted)


def _restore_cohesion(
    x: CohesionRegression,
    scaling: Scaling,
    coefficients: Any,
    coef: Any,
    intercept: Any,
    **fields: Any,
) -> None:
    _restore(x, **fields)
    x._scaling, x._coefficients, x.coef_, x.intercept_ = scaling, coefficients, coef, intercept


part("posterior", Posterior, _posterior)
part("prior", Prior, _prior)
part("step_kernel", StepKernel, lambda x: dict(form=x.form, points=x.points, axes=x.axes))
part("kernel_axis", KernelAxis, _kernel_axis)
part("design", Design, lambda x: dict(values=x.values))
part("scaling", Scaling, lambda x: dict(names=x.names, mean=x.mean, scale=x.scale))
part("autoregression", Autoregression, _autoregression)
part("signal_model", SignalModel, _signal_model)
estimator(GraphReconstructor, _on_graph, _restore)
estimator(KernelGraphRegression, lambda x: dict(_on_graph(x), scaling=x._scaling), _restore_kernel)
estimator(CohesionRegression, _cohesion, _restore_cohesion)


def _state(x: State) -> Fields:
    update = dict(sampled=x.sampled, lower=x.lower, whitened=x.whitened, repeatable=x.repeatable)
    frozen = dict(frozen=x.frozen, frozen_steps=x.frozen_steps, growth=x.growth)
    return dict(mean=x.mean, covariance=x.covariance, **update, **frozen)


def _learnt(x: Learnt) -> Fields:
    given = dict(dictionary=x.dictionary, mu=x.mu, rho=x.rho, forgetting=x.forgetting)
    return dict(given, weights=x.weights, power=x.power, slots=x.slots)


def _state_space(x: StateSpace) -> Fields:
    with x.lock:
        given = dict(n=x.n, transition=x.transition, noise_variance=x.noise_variance)
        given |= dict(units=x.units, levels=x.levels, floor=x.floor)
        return dict(given, kernels=x.kernels, state=x.state, parts=x.parts)


def _timeline(x: Timeline) -> Fields:
    flags = dict(settled=x.settled, skips=x.skips, in_command=x.in_command)
    return dict(cursor=x.cursor, labels=x.labels, **flags)


def _filter(x: Filter) -> Fields:
    return dict(layout=x._layout, model=x._model, timeline=x._timeline)


def _resumed(x: Any, layout: Any, model: StateSpace, timeline: Timeline) -> Any:
    x._layout, x._model, x._timeline = layout, model, timeline
    return x


def _kriged(mu: tuple[float, float], **fields: Any) -> KrigedKalmanFilter:
    tracker = _resumed(object.__new__(KrigedKalmanFilter), **fields)
    tracker._mu = mu
    return tracker


def _multi_kernel(dictionaries: Any, **fields: Any) -> MultiKernelKalmanFilter:
    tracker = _resumed(object.__new__(MultiKernelKalmanFilter), **fields)
    tracker._dictionaries = dictionaries
    return tracker


part("kalman_state", State, _state)
part("units", Units, lambda x: dict(offset=x.offset, scale=x.scale, inflation=x.inflation))
part("fixed_kernels", FixedKernels, lambda x: dict(state=x.state, instant=x.instant))
part(
    "learnt_kernels",
    LearntKernels,
    lambda x: dict(vectors=x.vectors, state=x.state, instant=x.instant),
)
part("learnt_kernel", Learnt, _learnt)
part("variance_floor", Floor, lambda x: dict(model=x.model, usual=x.usual))
part("cursor", Cursor, lambda x: dict(position=x.position, tick=x.tick, placed=x.placed))
part("timeline", Timeline, _timeline)
part("state_space", StateSpace, _state_space)
model(KrigedKalmanFilter, lambda x: dict(_filter(x), mu=x._mu), _kriged)
model(
    MultiKernelKalmanFilter, lambda x: dict(_filter(x), dictionaries=x._dictionaries), _multi_kernel
)
