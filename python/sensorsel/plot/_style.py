"""Colours, axes and labels."""

from typing import Any

from matplotlib.axes import Axes

ACCENT, ESTIMATE, NEUTRAL = "#d1495b", "#00798c", "#8d99ae"
MANY = 1500  # more marks than this become a bitmap in vector formats


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def label(name: Any, most: int = 40) -> str:
    """A user's name as plain text: matplotlib would read $...$ as mathematics."""
    text = "".join(c if c.isprintable() else " " for c in str(name))
    return (text if len(text) <= most else f"{text[: most - 1]}…").replace("$", r"\$")


def names(model: Any) -> list[Any]:
    """Of the columns; a Dataset has one for each variable at each site."""
    sites, variables = model._layout.sites, model._layout.variables
    known = list(range(sites.n)) if sites.names is None else sites.names.tolist()
    if variables is None:
        return known
    return [f"{variable} at {site}" for variable in variables.names for site in known]
