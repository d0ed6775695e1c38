"""The body of a delimited text, as columns."""

import io
import warnings
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import pandas as pd

from sensorsel.io._files import require_size
from sensorsel.io._read._numbers import MARKS
from sensorsel.io._read._options import Options
from sensorsel.io._read._text import Text, body_rows, trimmed

ARROW_BYTES = 2**20  # a larger body is tried with Arrow, which is three times as fast as pandas


def columns(text: Text, as_text: set[int], decimal: str, options: Options) -> Any:
    """A frame with a column per place, indexed by line. What is not plain numbers stays text."""
    marks = [spelt for mark in MARKS for spelt in (mark, mark.upper(), mark.title())]
    marks += ["NaN", *(mark for mark in options.missing if "=" not in mark[1:])]
    frame = None
    if len(text.body) > ARROW_BYTES and text.delimiter != " " and find_spec("pyarrow"):
        frame = _by_arrow(text, as_text, decimal, marks)
    frame = _by_pandas(text, as_text, decimal, marks) if frame is None else frame
    frame.index = pd.RangeIndex(text.first_line, text.first_line + len(frame))
    return frame


def _by_arrow(text: Text, as_text: set[int], decimal: str, marks: list[str]) -> Any:
    """None unless every row is whole, and every other cell a number or a mark."""
    arrow, csv = import_module("pyarrow"), import_module("pyarrow.csv")
    types = {str(k): "string" if k in as_text else "float64" for k in range(text.width)}
    try:
        table = csv.read_csv(
            arrow.BufferReader(arrow.py_buffer(text.body)),
            csv.ReadOptions(column_names=list(types), block_size=max(2**22, 2000 * text.width)),
            csv.ParseOptions(delimiter=text.delimiter, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=types, null_values=marks, decimal_point=decimal),
        )
    except arrow.ArrowInvalid:
        return None
    frame = table.to_pandas().set_axis(range(text.width), axis=1)
    for place in as_text:
        frame[place] = frame[place].where(frame[place].str.strip() != "")
    return frame


def _by_pandas(text: Text, as_text: set[int], decimal: str, marks: list[str]) -> Any:
    width, body, mark = text.width, bytes(text.body), text.delimiter.encode()
    require_size(8 * (body.count(b"\n") + 1) * width, 3)
    if mark != b" " and (2 * mark + b"\n" in body or body.endswith(2 * mark)):
        body = b"\n".join(line.rstrip(mark) for line in body.split(b"\n"))
    # There is one more column, for a trailing separator. A first row of that full width makes
    # pandas refuse any that is longer.
    source = io.BytesIO(mark.join([b"0"] * (width + 1)) + b"\n" + body)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.ParserWarning)
            frame = pd.read_csv(
                source,
                sep=r"\s+" if text.delimiter == " " else text.delimiter,
                names=range(width + 1),
                header=None,
                index_col=False,
                dtype=dict.fromkeys(as_text, object),
                decimal=decimal,
                na_values={k: [""] if k in as_text else marks for k in range(width + 1)},
                keep_default_na=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
            )[1:]
    except (pd.errors.ParserError, OverflowError):
        raise ValueError(
            _too_long(text) or "it cannot be split: look for a quote that is not closed"
        ) from None
    if frame[width].notna().any():
        raise ValueError(_too_long(text) or "a row has more cells than the header")
    return frame.iloc[:, :width]


def _too_long(text: Text) -> str | None:
    for line, row in body_rows(text):
        if len(trimmed(row)) > text.width:
            return f"line {line} has {len(trimmed(row))} cells, but the table has {text.width}"
    return None
