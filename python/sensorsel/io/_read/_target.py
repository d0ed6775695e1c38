"""A target's column. Its labels are read as numbers, which are sorted and joined like readings."""

from dataclasses import replace
from typing import Any

import numpy as np

from sensorsel.io._names import find
from sensorsel.io._read import _numbers
from sensorsel.io._read._options import Options
from sensorsel.io._read._roles import Roles

CLASS_MARKS = ("none", "nil")  # a class of that name is not a missing one


def coded(frame: Any, names: list[str], roles: Roles, options: Options) -> tuple[Any, Roles]:
    """With each label of a target as its place in `options.classes`, where new ones are added."""
    places = [k for k in find(options.target, names).tolist() if k >= 0]
    frame = frame.copy(deep=False)
    for k in places:
        cells = frame[k].dropna().astype(str).str.strip()
        labels = [
            cell
            for cell in cells.unique()
            if cell.casefold() in CLASS_MARKS or not _numbers.is_mark(cell, options)
        ]
        words = (cell for cell in labels if cell.casefold() not in CLASS_MARKS)
        if options.classes or not all(map(_numbers.is_number, words)):
            options.classes.extend(x for x in labels if x not in options.classes)
            codes = {label: number for number, label in enumerate(options.classes)}
            frame[k] = cells.map(codes).astype(np.float64)
    return frame, replace(roles, labels=[k for k in roles.labels if k not in places])


def decoded(column: Any, options: Options) -> Any:
    """The labels again, if the target had any."""
    if not options.classes:
        return column
    if (column.dropna() % 1).any():
        raise ValueError(
            f"the classes under {column.name!r} cannot be averaged: give repeats='first' or 'last'"
        )
    return column.map(dict(enumerate(options.classes)))
