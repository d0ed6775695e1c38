"""The experiment of Coutino, Chepuri and Leus: 97 points on a sinc field, with correlated noise."""

import numpy as np
import scipy.linalg
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist

from sensorsel import ops

N, K, RIDGE = 97, 67, 0.1
rng = np.random.default_rng(0)
points = rng.uniform([0, -10], [10, 0], (N, 2))


def field(at: np.ndarray) -> np.ndarray:
    return 10 * np.sinc(np.hypot(at[..., 0] - 5, at[..., 1] + 4.5) / 3)


kernel = np.exp(-cdist(points, points, "sqeuclidean") / (2 * 0.8**2))
moment = scipy.linalg.toeplitz(0.45 ** np.arange(N)) + np.outer(field(points), field(points))


def error(chosen: np.ndarray) -> float:
    """The expected squared error, summed over all the points."""
    block = kernel[np.ix_(chosen, chosen)] + RIDGE * np.eye(len(chosen))
    residual = np.eye(N)
    residual[:, chosen] -= np.linalg.solve(block, kernel[chosen]).T
    return np.sum(residual @ moment * residual)


counts = np.arange(7, N, 10)
methods = ("greedy", "convex", "ratio")
found = {
    m: [ops.kernel_subset(kernel, moment, k, ridge=RIDGE, method=m) for k in counts]
    for m in methods
}
errors = {m: np.array([error(result.indices) for result in found[m]]) for m in methods}
random = np.array([[error(rng.permutation(N)[:k]) for k in counts] for _ in range(1000)])
bounds = np.array([result.lower_bound for result in found["convex"]])

at = counts.tolist().index(K)
summary = {m: errors[m][at] for m in methods}
summary |= {
    "best of 1000 random sets": random[:, at].min(),
    "their median": np.median(random[:, at]),
}
summary["lower bound"] = bounds[at]
for name, value in summary.items():
    print(f"K = {K}, {name}: {value:.2f}")

figure = Figure(figsize=(12, 4.8), layout="constrained")
on_map, against_k = figure.subplots(1, 2)
mesh = np.stack(np.meshgrid(np.linspace(0, 10, 99), np.linspace(-10, 0, 99)), axis=-1)
figure.colorbar(on_map.imshow(field(mesh), extent=(0, 10, -10, 0), origin="lower"))
on_map.scatter(*points.T, facecolors="none", edgecolors="white")
on_map.scatter(*points[found["greedy"][at].indices].T, color="white")
on_map.set_title(f"The field, and the {K} of {N} points that greedy takes")
against_k.fill_between(
    counts, *np.percentile(random, [5, 95], axis=0), color="0.85", label="random, 5 to 95%"
)
for method, style in zip(methods, ("-o", "--x", "-s"), strict=True):
    against_k.plot(counts, errors[method], style, label=method)
against_k.plot(counts, bounds, "k:", label="lower bound")
against_k.set(xlabel="K", ylabel="expected squared error", yscale="log", title="Error against K")
against_k.legend()
figure.savefig("kernel_subsets.png", dpi=80)
