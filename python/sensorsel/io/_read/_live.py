"""A text table that is still being written, read as its rows arrive."""

import codecs
from collections.abc import Iterator
from dataclasses import replace
from io import BufferedIOBase
from typing import Any

from sensorsel._memory import TooLargeError
from sensorsel.io._files import MAX_LINE, about, in_our_words
from sensorsel.io._read import _decoding, _table, _text
from sensorsel.io._read._join import is_untimed, require_dropped
from sensorsel.io._read._options import Options


def _lines(source: BufferedIOBase, options: Options) -> Iterator[list[str]]:
    """Whatever whole lines have come, without waiting for more."""
    chunk = source.read(4)
    encoding = _decoding.marked(chunk) or _decoding.checked_encoding(options.encoding or "utf-8")
    decoder, rest = codecs.getincrementaldecoder(encoding)(), ""
    while chunk:
        try:
            *lines, rest = (rest + decoder.decode(chunk)).replace("\r", "\n").split("\n")
        except UnicodeError:
            raise ValueError(f"it is not {encoding} text: give encoding=") from None
        if max(map(len, [rest, *lines[:1]])) > MAX_LINE:
            raise TooLargeError(f"a line is longer than the limit, {MAX_LINE // 2**20} MiB")
        yield [line for line in lines if line.strip()]
        chunk = source.read1(2**18)
    yield [rest] if rest.strip() else []


def read_live(source: BufferedIOBase, options: Options) -> Iterator[Any]:
    """Frames of the rows that have come. The first line that is not empty holds the names."""
    skip, header, last, said = (options.header_line or 1) - 1, None, None, set[str]()

    def note(text: str) -> None:
        if text not in said and len(said) < 100:
            said.add(text)
            options.note(text)

    with about("standard input"), in_our_words():
        if (
            options.layout not in (None, "wide")
            or options.sensor_column
            or options.header_line == 0
        ):
            raise ValueError("it must be a wide table with a header")
        if options.every is not None or isinstance(options.variable, tuple):
            raise ValueError("its rows are taken as they come: every= and variable= are for files")
        fixed = replace(options, header_line=1, layout="wide", note=note, settled={})
        for lines in _lines(source, options):
            skip, lines = max(0, skip - len(lines)), lines[skip:]
            if header is None and lines and (declared := _text.DECLARED.fullmatch(lines[0])):
                fixed, lines = replace(fixed, delimiter=fixed.delimiter or declared[1]), lines[1:]
            if header is None and lines:
                header, *lines = lines
                fixed = replace(fixed, delimiter=_text.split(header.encode(), fixed).delimiter)
            if not (lines := [line for line in lines if line.strip(f'{fixed.delimiter} "')]):
                continue
            frame = _table.from_text("\n".join([header or "", *lines, ""]).encode(), fixed).data
            require_dropped(frame, fixed)
            fixed = replace(fixed, **fixed.settled)  # type: ignore[arg-type]
            if last is None:  # what the first rows show holds for all
                fixed = replace(fixed, time_column="none") if is_untimed(frame) else fixed
            if not is_untimed(frame):
                stamps = frame.index if last is None else last.append(frame.index)
                if not (stamps.is_monotonic_increasing and stamps.is_unique):
                    at = int((stamps[1:] <= stamps[:-1]).argmax())
                    raise ValueError(
                        f"the time {stamps[at + 1]} comes after {stamps[at]}: sort the rows"
                    )
            last = frame.index[-1:]
            yield frame
        if last is None:
            raise ValueError("it has no rows of readings")
