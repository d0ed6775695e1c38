"""Writes api.md from the docstrings."""

import inspect
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

MODULES = ("", ".ops", ".io", ".plot", ".nn", ".compat.pysensors")
HEAD = """# API reference

Everything public, from the docstrings; `make docs` writes this page. What is not here is private.
Estimators also have scikit-learn's methods, such as `get_params`. `help()` shows examples too.
"""


def _signature(value: Any) -> str:
    signature = inspect.signature(value)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return re.sub(r"<bound method.*?>>", "<log a warning>", str(inspect.Signature(bare)))


def _text(value: Any) -> str:
    """The summary as prose, and the numpydoc sections as they are."""
    doc = (inspect.getdoc(value) or "").split("\nExamples\n--")[0].strip()
    summary, _, rest = doc.partition("\n\n")
    return summary.replace("\n", " ") + (f"\n\n```text\n{rest}\n```" if rest else "")


def _members(cls: type, seen: dict[Any, str]) -> Iterator[str]:
    owners = [base for base in cls.__mro__ if base.__module__.startswith("sensorsel")]
    shared = []
    for name in sorted({name for base in owners for name in vars(base) if name[0] != "_"}):
        member = inspect.getattr_static(cls, name)
        member = getattr(member, "fget", None) or getattr(member, "__func__", member)
        if not inspect.isfunction(member) or re.fullmatch(r"set_\w+_request", name):
            continue
        if (member := inspect.unwrap(member)) in seen:
            shared.append(f"`{name}`")
            origin = seen[member]
            continue
        seen[member] = cls.__name__
        is_property = isinstance(getattr(cls, name), property)
        title = f"#### `{name}{'' if is_property else _signature(getattr(cls, name))}`"
        yield f"{title}\n\n{_text(member)}" if member.__doc__ else title
    if shared:
        yield f"As in `{origin}`: {', '.join(shared)}."


def page() -> str:
    parts, seen = [HEAD.strip()], dict[Any, str]()
    for path in (f"sensorsel{ending}" for ending in MODULES):
        parts.append(f"## {path}")
        module = import_module(path)
        for name in sorted(module.__all__):
            if inspect.ismodule(value := getattr(module, name)):
                continue
            parts += [f"### {name}", f"`{path}.{name}{_signature(value)}`"]
            if (package := value.__module__.partition(".")[0]) != "sensorsel":
                parts.append(f"The `{name}` of `{package}`, which documents it.")
                continue
            parts.append(_text(value))
            parts += _members(value, seen) if inspect.isclass(value) else []
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page())
