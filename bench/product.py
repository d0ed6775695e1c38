"""Product graphs: the solve and the transform against SciPy, the solver choice, and memory."""

from functools import partial

import numpy as np
import scipy.fft

import sensorsel as ss
from bench.harness import agree, heading, in_turns, peak_bytes, row, seconds, speedup, verdict
from bench.numpy_product import conjugate_gradients


def grid(*shape: int) -> ss.ProductGraph:
    return ss.ProductGraph([ss.Graph.path(n) for n in shape])


def signal(graph: ss.ProductGraph) -> np.ndarray:
    rng = np.random.default_rng(0)
    smooth = graph.igft(rng.standard_normal(graph.shape) / (1 + 20 * graph.eigenvalues))
    return smooth / smooth.std() + 0.1 * rng.standard_normal(graph.shape)


def masks(n: int) -> dict[str, np.ndarray]:
    """Which entries of an n x n grid are missing."""
    rng, inside = np.random.default_rng(1), np.abs(np.arange(n) - n / 2) < n / 4
    return {
        "50% missing": rng.random((n, n)) < 0.5,
        "90% missing": rng.random((n, n)) < 0.9,
        "half the rows": np.tile(rng.random((n, 1)) < 0.5, n),
        "one large hole": inside[:, None] & inside,
    }


def half_missing(graph: ss.ProductGraph) -> np.ndarray:
    return np.where(np.random.default_rng(1).random(graph.shape) < 0.5, np.nan, signal(graph))


def solves(graphs: dict[str, ss.ProductGraph]) -> None:
    title = "Solve: diffusion, β = 5, gamma = 0.01, half missing, tol = 1e-8"
    heading(title, "signal", "against", "ours", "theirs", "faster by", "target")
    for name, graph in graphs.items():
        values, model = (
            half_missing(graph),
            ss.GraphReconstructor(graph, beta=5, gamma=0.01, center=False),
        )
        peer = partial(conjugate_gradients, values, graph._bases, graph._eigenvalues, 5, 0.01)
        agree(np.abs(model.fit(values).mean_ - peer(True)).max() < 1e-5, name)
        peers = [("Algorithm 2 on SciPy", partial(peer, False), 10 if name == "1024 x 1024" else 5)]
        if name == "1024 x 1024":
            peers.append(("the same, with our preconditioner", partial(peer, True), 2.5))
        mine, *theirs = in_turns(partial(model.fit, values), *(p[1] for p in peers), rounds=3)
        for (against, _, target), taken in zip(peers, theirs, strict=True):
            row(name, against, *speedup(mine, taken, target))


def transforms(graphs: dict[str, ss.ProductGraph]) -> None:
    heading(
        "The GFT against threaded `scipy.fft.dctn`",
        "signal",
        "ours",
        "theirs",
        "faster by",
        "target",
    )
    for name, graph in graphs.items():
        for dtype in ("float64", "float32"):
            values = signal(graph).astype(dtype)
            axes = [axis for axis, basis in enumerate(graph._bases) if basis is None]
            basis = None if 0 in axes else graph._bases[0].astype(dtype)

            def peer(
                values: np.ndarray = values, axes: list = axes, basis: object = basis
            ) -> np.ndarray:
                result = scipy.fft.dctn(values, axes=axes, norm="ortho", workers=-1)
                return result if basis is None else basis.T @ result

            agree(np.abs(graph.gft(values) - peer()).max() < 1e-3, name)
            row(
                f"{name}, {dtype}",
                *speedup(*in_turns(partial(graph.gft, values), peer, rounds=7), 1),
            )


def solver_choice() -> None:
    graph, gaps = grid(256, 256), masks(256)
    heading(
        "`auto` on 256 x 256: its choice, and its time over the best solver's", "β, gamma", *gaps
    )
    for beta, gamma in ((1, 1e-4), (5, 1e-2), (50, 1e-4)):
        cells = []
        for missing in gaps.values():
            values = np.where(missing, np.nan, signal(graph))
            fit = partial(ss.GraphReconstructor, graph, beta=beta, gamma=gamma)
            models = [fit(solver=solver).fit(values) for solver in ("auto", "cg", "pcg")]
            # The stationary method takes part only where it converges within their iterations.
            limit = 2 * max(model.n_iter_ for model in models)
            if (
                models[0]
                ._model.posterior.solve(solver="sim", tol=1e-8, max_iter=limit)
                .solution.converged
            ):
                models.append(fit(solver="sim").fit(values))
            agree(all(np.abs(m.mean_ - models[0].mean_).max() < 1e-2 for m in models), "solvers")
            # These take milliseconds, so a turn is five fits: waking the threads must not decide.
            turns = [lambda m=m, y=values: [m.fit(y) for _ in range(5)] for m in models]
            auto, *fixed = np.divide(in_turns(*turns, rounds=3), 5)
            text = f"{models[0].solver_}, {seconds(auto)}: {auto / min(fixed):.2f}x"
            cells.append(verdict(text, auto <= 1.5 * min(fixed)))
        row(f"{beta}, {gamma:g}", *cells)


def memory() -> None:
    heading("Peak memory of a fit on 256³, in arrays of the signal's size", "β", "arrays", "target")
    graph = grid(256, 256, 256)
    values = half_missing(graph)
    for beta in (5, 0.2):
        model = ss.GraphReconstructor(graph, beta=beta, gamma=0.01 if beta == 5 else 1)
        arrays = peak_bytes(partial(model.fit, values)) / values.nbytes
        row(beta, f"{arrays:.1f}", verdict("8", arrays <= 8))


def main() -> None:
    stations = ss.Graph.knn(np.random.default_rng(0).random((500, 2)))
    graphs = {
        "1024 x 1024": grid(1024, 1024),
        "500 stations x 8760": ss.ProductGraph([stations, ss.Graph.path(8760)]),
        "128³": grid(128, 128, 128),
    }
    solves(graphs)
    transforms(graphs)
    solver_choice()
    memory()
