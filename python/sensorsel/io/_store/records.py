"""The records of the stored format: each kind's class, and the fields that a file holds.

A field is an attribute, stored under its name without the leading underscore. Kinds and field names
are part of the format: changing one takes a new version, and a migration in `_store.py`.
"""

from importlib import import_module
from typing import Any, NamedTuple


class Record(NamedTuple):
    home: str  # module:class, below sensorsel
    fields: str
    optional: str = ""

    def cls(self) -> Any:
        module, name = self.home.split(":")
        return getattr(import_module(f"sensorsel.{module}"), name)


_SELECTOR = "sensors_ ranking_ n_features_in_ _layout _weights _model"
_FORWARD = f"{_SELECTOR} _setting _curve _ranked_columns"
_NAMES = "feature_names_in_ _sklearn_output_config"
_LINEAR = "mean prior posterior sensors basis inflation full_gain"
_LAGGED = "n lags off kept inflation weights _lower input_covariance with_errors prior posterior"
_ON_GRAPH = (
    "mean_ beta_ gamma_ n_iter_ converged_ residual_ solver_ _layout _posterior _mean _offset"
    " _labels _noise_std"
)
_FILTER = "_n _order _transition _noise _units _parts state"

# These have their constructor's arguments too, and fields only once fitted.
ESTIMATORS = {
    "SensorSelector": Record("selection._sensor:SensorSelector", f"{_FORWARD} nugget_", _NAMES),
    "ModalSelector": Record(
        "selection._modal:ModalSelector", f"{_FORWARD} modes_ n_modes_", _NAMES
    ),
    "KernelSelector": Record(
        "selection._kernel:KernelSelector",
        f"{_FORWARD} _kernel _noise length_scale_ ridge_",
        _NAMES,
    ),
    "NetworkSelector": Record(
        "selection._network:NetworkSelector",
        f"{_SELECTOR} off_ _curve added_error_ lags_ ridge_ time_width_",
        _NAMES,
    ),
    "GCNSelector": Record(
        "nn._selector:GCNSelector", f"{_SELECTOR} off_ scores_ losses_ penalties_ path_", _NAMES
    ),
    "GraphReconstructor": Record("reconstruction._reconstructor:GraphReconstructor", _ON_GRAPH),
    "KernelGraphRegression": Record(
        "reconstruction._kernel_regression:KernelGraphRegression",
        f"{_ON_GRAPH} _scaling length_scale_ autocorrelation_",
    ),
    "CohesionRegression": Record(
        "reconstruction._cohesion:CohesionRegression",
        f"{_ON_GRAPH} _scaling _coefficients coef_ intercept_ ridge_",
    ),
}
FILTERS = {
    "KrigedKalmanFilter": Record(
        "reconstruction._kalman:KrigedKalmanFilter", f"{_FILTER} _mu _covariances", "_position"
    ),
    "MultiKernelKalmanFilter": Record(
        "reconstruction._multi_kernel:MultiKernelKalmanFilter",
        f"{_FILTER} _dictionaries _vectors _learnt",
        "_position",
    ),
}
PARTS = {
    "layout": Record("_data.layout:Layout", "n names grid time_dim"),
    "grid": Record("_data.table:Grid", "dims shape coords"),
    "conditional_mean": Record("_models.conditional_mean:ConditionalMean", f"{_LINEAR} lower"),
    "modal_fit": Record(
        "_models.conditional_mean:ModalFit", f"{_LINEAR} cross covariance noise_cov"
    ),
    "kernel_ridge": Record("_models.kernel_ridge:KernelRidge", f"{_LINEAR} cross covariance lower"),
    "kernel_setting": Record("_models.kernel_ridge:KernelSetting", "length_scale ridge"),
    "spatial_kernel": Record("graph._spatial_kernel:SpatialKernel", "form nu points matrix labels"),
    "series_model": Record(
        "_models.stream:SeriesModel",
        "layout sites trend clock predictor next_position first_label",
    ),
    "trend": Record("_data.lagged:Trend", "profile scale"),
    "clock": Record("_data.clock:Clock", "monthly step origin zone"),
    "lagged_regression": Record("_models.lagged:LaggedRegression", _LAGGED),
    "network_regression": Record(
        "nn._prediction:NetworkRegression", f"{_LAGGED} network skip spread"
    ),
    "chebnet": Record("nn._chebnet:ChebNet", "arguments tensors"),
    "signal_layout": Record("_data.signal:SignalLayout", "template shape dtype nodes"),
    "posterior": Record(
        "_models.graph_prior.posterior:Posterior", "graph prior values weights steps design noise"
    ),
    "prior": Record("_models.graph_prior.posterior:Prior", "filter beta gamma length_scale ridge"),
    "step_kernel": Record("_models.graph_prior.kernel_axis:StepKernel", "form points axes"),
    "kernel_axis": Record(
        "_models.graph_prior.kernel_axis:KernelAxis", "vectors roots anchors mixing"
    ),
    "design": Record("_models.graph_prior.covariates:Design", "values"),
    "scaling": Record("_models.graph_prior.covariates:Scaling", "names mean scale"),
    "autoregression": Record(
        "_models.graph_prior.noise:Autoregression", "correlation covariance observed"
    ),
    "units": Record("reconstruction._filter:Units", "names grid time_dim offset scale inflation"),
    "kalman_state": Record(
        "reconstruction._filter:State",
        "mean covariance sampled lower whitened repeatable frozen frozen_steps growth",
    ),
    "learnt_kernel": Record(
        "reconstruction._multi_kernel:Learnt", "dictionary mu rho forgetting weights power slots"
    ),
}
RECORDS = ESTIMATORS | FILTERS | PARTS
_KINDS = {f"sensorsel.{record.home}": kind for kind, record in RECORDS.items()}


def kind_of(value: Any) -> str | None:
    return _KINDS.get(f"{type(value).__module__}:{type(value).__qualname__}")


def take_apart(kind: str, value: Any) -> dict[str, Any]:
    record = RECORDS[kind]
    if kind == "chebnet":
        state = value._stored()
    else:
        state = value._asdict() if hasattr(value, "_asdict") else value.__getstate__()
    required = record.fields.split()
    names = [] if kind in ESTIMATORS and required[0] not in state else required
    names += [name for name in record.optional.split() if name in state]
    fields = {name.lstrip("_"): state[name] for name in names}
    return {"parameters": value.get_params(deep=False), **fields} if kind in ESTIMATORS else fields


def assemble(kind: str, fields: dict[str, Any]) -> Any:
    record = RECORDS[kind]
    cls, names = record.cls(), record.fields.split()
    if kind in ESTIMATORS and names[0] not in fields:
        names = []
    names += [name for name in record.optional.split() if name.lstrip("_") in fields]
    state = {name: fields[name.lstrip("_")] for name in names}
    if kind == "chebnet":
        return cls._restored(**state)
    if issubclass(cls, tuple):
        return cls(**state)
    value = cls(**fields["parameters"]) if kind in ESTIMATORS else cls.__new__(cls)
    if kind in FILTERS:
        value.__setstate__(state)
    else:
        value.__dict__.update(state)
    return value
