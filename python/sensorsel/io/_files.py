"""Size limits on what is read, and atomic writing."""

import dis
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sensorsel._memory import TooLargeError, require_memory

MAX_BYTES = 16 * 2**30  # of a data file, unpacked
MAX_COLUMNS = 1_000_000  # of a text table
MAX_LINE = 32 * 2**20  # bytes

PathLike = str | os.PathLike[str]


def require_size(size: float, expansion: float) -> None:
    """`expansion` is the memory that reading takes, over `size`."""
    if size > MAX_BYTES:
        raise TooLargeError(
            f"it holds {size / 2**30:,.0f} GiB, and the limit is {MAX_BYTES // 2**30}: give the"
            " selectors a memory-mapped or Dask array instead"
        )
    require_memory(size * expansion / 8, "reading it", "use a part of it")


@contextmanager
def about(path: PathLike) -> Iterator[None]:
    """Puts the file's name before what is wrong with it."""
    try:
        yield
    except ValueError as error:
        kind = TooLargeError if isinstance(error, TooLargeError) else ValueError
        raise kind(f"{os.fspath(path)}: {error}") from error.__cause__


@contextmanager
def foreign(what: str) -> Iterator[None]:
    """Around another library's reader: each has its own exceptions for a damaged file."""
    try:
        yield
    except (FileNotFoundError, PermissionError, IsADirectoryError, ImportError, TooLargeError):
        raise
    except Exception as error:
        cause = (
            f" ({str(error)[:200]})" if _is_ours(error) and isinstance(error, ValueError) else ""
        )
        raise ValueError(f"it is damaged, or not {what}{cause}") from error


def _is_ours(error: Exception) -> bool:
    """Whether one of this package's `raise` statements made it."""
    trace = error.__traceback__
    while trace and trace.tb_next:
        trace = trace.tb_next
    if not (trace and trace.tb_frame.f_globals.get("__name__", "").startswith("sensorsel")):
        return False
    return dis.opname[trace.tb_frame.f_code.co_code[trace.tb_lasti]] == "RAISE_VARARGS"


UNREADABLE = "its cells do not make a table of readings: check its header, and its times"


@contextmanager
def in_our_words() -> Iterator[None]:
    """Around our own readers: what pandas or Arrow says of a table means nothing to its owner."""
    try:
        yield
    except (ValueError, TypeError, LookupError, ArithmeticError, NotImplementedError) as error:
        if _is_ours(error):
            raise
        raise ValueError(UNREADABLE) from error


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A file to write, which takes the place of `path` only if all goes well."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {os.fspath(path)}: its folder does not exist")
    if target.exists() and not target.is_file():
        raise OSError(f"cannot write {os.fspath(path)}: it is not a regular file")
    temporary = target.with_name(f".{secrets.token_hex(6)}{Path(path).suffix[:20]}")
    try:
        yield temporary
        with temporary.open("r+b") as written:  # Windows syncs only what is open for writing
            os.fsync(written.fileno())
        if target.exists():
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
