"""KrigedKalmanFilter: track a network online, with given kernels."""

from typing import Any, Literal, Self

import numpy as np

from sensorsel import _checks
from sensorsel._data.frames import as_pandas, is_a
from sensorsel._data.labels import in_order
from sensorsel._data.layout import Layout
from sensorsel._models.network_moments import NetworkMoments
from sensorsel._models.state_space import FixedKernels
from sensorsel._typing import Floats
from sensorsel.reconstruction._filter import Filter


class KrigedKalmanFilter(Filter):
    """Estimate every node of a network, slot by slot, from whichever nodes are sampled.

    Algorithm 1 of Ioannidis, Romero and Giannakis, "Inference of Spatio-Temporal Functions Over
    Graphs via Multikernel Kriged Kalman Filtering". The signal is a trend, which follows the
    transition, plus an instantaneous part. `from_history` chooses all the arguments for you.

    Parameters
    ----------
    state_kernel, instant_kernel : array of shape (n, n), or None
        Of the trend's steps, and of the instantaneous part. None leaves that part out, for kriging
        alone or a Kalman filter alone. A DataFrame's columns name the nodes.
    transition : float, dense or sparse matrix, or a list of those
        A list gives the trend's dependence on the slots 1, 2, ... before.
    mu_state, mu_instant : float
        Each part's covariance is its kernel over this.
    initial_cov : float or array, optional
        The trend starts at zero with this covariance; by default ``state_kernel / mu_state``.
    noise_variance : float, optional
        Of a reading. By default, as in the paper, the number of nodes sampled in the slot.

    Examples
    --------
    >>> import numpy as np
    >>> import sensorsel as ss
    >>> kernel = ss.Graph.path(3).kernel("diffusion", sigma=3)
    >>> kf = ss.KrigedKalmanFilter(kernel, kernel, 0.9, noise_variance=1e-6)
    >>> kf.step([1.0, np.nan, 1.0]).round(2)
    array([1., 1., 1.])
    """

    def __init__(
        self,
        state_kernel: Any,
        instant_kernel: Any,
        transition: Any,
        *,
        mu_state: float = 1.0,
        mu_instant: float = 1.0,
        initial_cov: Any = None,
        noise_variance: float | None = None,
    ) -> None:
        given = [as_pandas(x) for x in (state_kernel, instant_kernel) if x is not None]
        if not given:
            raise ValueError("state_kernel and instant_kernel are both None: give at least one")
        frames = [kernel for kernel in given if is_a(kernel, "pandas", "DataFrame")]
        n = (_checks.shape("state_kernel or instant_kernel", given[0]) or [1])[0]
        self._layout = Layout(n, frames[0].columns if frames else None)
        self._mu = (
            _checks.number("mu_state", mu_state, positive=True),
            _checks.number("mu_instant", mu_instant, positive=True),
        )
        zeros = np.zeros((n, n))
        kernels = self._with_kernels(FixedKernels(zeros, zeros), state_kernel, instant_kernel)
        self._start(kernels, transition, noise_variance, initial_cov, kernels.state)

    @classmethod
    def from_history(
        cls,
        graph: Any,
        history: Any,
        *,
        sensors: Any = None,
        bands: Literal["adaptive", "plain"] = "adaptive",
    ) -> Self:
        """A filter in the data's own units, ready for the slot after the history's last.

        The history's covariances, at lags 0 and 1, are shrunk towards a kernel of the graph. They
        give the transition and both kernels. The latest rows tune the shrinkage and calibrate the
        std.

        Parameters
        ----------
        graph : Graph, or what Graph takes
        history : array, DataFrame or DataArray of shape (time, nodes)
            NaN is missing. Time stamps, which may skip, give the filter its step. A node with no
            readings, or few, follows its neighbours, and its std allows for its unknown level.
        sensors : positions or a boolean mask, optional
            The nodes that will be sampled, such as a selector's `sensors_`, to tune for. By
            default, a random two fifths.
        bands : {"adaptive", "plain"}
            "adaptive" keeps the std honest in blackouts and at nodes with gaps. "plain" is the
            filter's own std times one factor, as in version 0.1.0.
        """

        def build(past: NetworkMoments, shrinkage: float, reach: float, instant: float) -> Any:
            graph_kernel = _correlation(past, reach)
            now = (1 - shrinkage) * past.now + shrinkage * graph_kernel
            before = (1 - shrinkage) * past.before + shrinkage * past.persistence * graph_kernel
            transition = np.linalg.solve(now, before.T).T
            steps = now - transition @ before.T
            kernels = (steps + steps.T) / 2, instant * graph_kernel
            return cls(*kernels, transition, initial_cov=now, noise_variance=instant / 10)

        grid = {
            "shrinkage": [0.03, 1, 0.3, 3e-3, 3e-4],
            "reach": [10.0, 1, 100],
            "instant": [1e-3, 0.1, 1e-2, 1e-4],
        }
        return cls._tuned(graph, history, sensors, bands, build, grid)

    def set_model(
        self, *, state_kernel: Any = None, instant_kernel: Any = None, transition: Any = None
    ) -> Self:
        """Change these for the slots to come. What is left out stays, as does the state.

        After `from_history` they apply to the data scaled to unit variance.
        """
        with self._model.lock:
            kernels = self._with_kernels(self._model.kernels, state_kernel, instant_kernel)
            self._model.change(self._same_order(transition), kernels)
        return self

    def _with_kernels(self, old: FixedKernels, state: Any, instant: Any) -> FixedKernels:
        def covariance(which: int, name: str, kernel: Any) -> Floats:
            if kernel is None:
                return old[which]
            kernel = in_order(name, kernel, self._layout.names)
            return _checks.semidefinite(name, kernel, self._layout.n) / self._mu[which]

        return FixedKernels(
            covariance(0, "state_kernel", state), covariance(1, "instant_kernel", instant)
        )


def _correlation(past: NetworkMoments, reach: float) -> Floats:
    """A regularised Laplacian kernel with a unit diagonal. A greater `reach` is smoother."""
    kernel = past.graph._smooth_kernel(10 * reach)
    spread = np.sqrt(kernel.diagonal())
    return kernel / np.outer(spread, spread)
