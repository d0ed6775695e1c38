"""Repair an image that has lost random pixels, or whole rows and columns."""

import numpy as np
from matplotlib.figure import Figure

import sensorsel as ss

# Ripples from two sources, and a disc.
y, x = np.mgrid[-1:1:160j, -1.5:1.5:240j]
image = sum(
    np.cos(18 * r) / (1 + 2 * r) for r in (np.hypot(x + 0.7, y), np.hypot(x - 0.2, y + 0.5))
)
image += 1.5 * (np.hypot(x - 0.9, y - 0.4) < 0.3)

rng = np.random.default_rng(0)
damage = {
    "80% of pixels lost": rng.random(image.shape) < 0.8,
    "half the rows and columns lost": (rng.random((160, 1)) < 0.5) | (rng.random(240) < 0.5),
}
graph = ss.ProductGraph([ss.Graph.path(n) for n in image.shape])

figure = Figure(figsize=(12, 5.4), layout="constrained")
for axes, (name, lost) in zip(figure.subplots(2, 3), damage.items(), strict=True):
    seen = np.where(lost, np.nan, image + 0.05 * rng.standard_normal(image.shape))
    fit = ss.GraphReconstructor(graph).fit(seen)
    error = np.sqrt(np.mean((fit.mean_ - image)[lost] ** 2))
    axes[0].imshow(seen, vmin=-1, vmax=2, interpolation="nearest")
    axes[1].imshow(fit.mean_, vmin=-1, vmax=2)
    figure.colorbar(axes[2].imshow(fit.std(), cmap="magma"), shrink=0.8)
    for ax, title in zip(axes, (name, f"mean: RMSE {error:.3f}", "std"), strict=True):
        ax.set(title=title, xticks=[], yticks=[])
figure.savefig("damaged_image.png", dpi=80)
