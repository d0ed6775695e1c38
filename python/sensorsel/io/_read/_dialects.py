"""Numbers as simulators spell them, rewritten as plain columns."""

import re

from sensorsel.io._read._options import Options

_SAMPLE = 2**16  # bytes, from the end
_NUMBER = rb"[-+]?[\d.]+(?:[eE][-+]?\d+)?"
_FORTRAN = re.compile(rb"(\d\.\d+)[dD](?=[-+]\d)")
_VECTOR = re.compile(rb"\((%b(?: %b)+)\)" % (_NUMBER, _NUMBER))
_COMPONENTS = {2: "x y", 3: "x y z", 6: "xx xy xz yy yz zz", 9: "xx xy xz yx yy yz zx zy zz"}


def as_plain(data: bytes, options: Options) -> bytes:
    """With 1.5D+02 as 1.5E+02, and a column for each component of vectors such as (1 0 0)."""
    last = data[-_SAMPLE:].rstrip().rpartition(b"\n")[2]
    if _FORTRAN.search(last):
        return _FORTRAN.sub(rb"\1E", data)
    if not (last.endswith(b")") and _VECTOR.search(last)) or options.header_line is not None:
        return data
    lines = [line for line in data.split(b"\n") if line.strip() and not line.startswith(b"#")]
    vectors = _VECTOR.findall(lines[0]) if lines else []
    sizes = {len(vector.split()) for vector in vectors}
    if len(sizes) != 1 or not (components := _COMPONENTS.get(sizes.pop())):
        return data
    if len(_VECTOR.sub(b"", lines[0]).split()) != 1:  # the time
        return data
    options.note(f"each probe has a vector, whose components are named {components}")
    names = (f"{k}_{axis}" for k in range(len(vectors)) for axis in components.split())
    return b"\n".join([" ".join(["time", *names]).encode(), *lines]).translate(None, b"()")
