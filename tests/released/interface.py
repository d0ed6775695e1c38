"""The public interface as data. `python -m tests.released.interface FILE` records a release's."""

import inspect
import json
import sys
from importlib import import_module
from pathlib import Path

import typer

MODULES = (
    *("", ".ops", ".io", ".plot", ".nn", ".graph", ".selection", ".reconstruction"),
    *(".compat.pysensors", ".compat.pysensors.basis", ".compat.pysensors.optimizers"),
)


def _parameters(function):
    def default(value):
        plain = value is None or isinstance(value, bool | int | float | str | tuple)
        return repr(value) if plain else "an object"

    return [
        [p.name, p.kind.name, None if p.default is p.empty else default(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def _members(cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("sensorsel")]
    names = {name for base in ours for name in vars(base) if name[0] != "_"}
    return sorted(names | set(getattr(cls, "__dataclass_fields__", ())))


def describe(value):
    """A callable's parameters, as [name, kind, default]; None for anything else."""
    return _parameters(value) if inspect.isfunction(value) or inspect.ismethod(value) else None


def names():
    found = {}
    for path in (f"sensorsel{ending}" for ending in MODULES):
        module = import_module(path)
        defined = [k for k, v in vars(module).items() if getattr(v, "__module__", "") == path]
        for name in getattr(module, "__all__", [k for k in defined if k[0] != "_"]):
            value = getattr(module, name)
            found[f"{path}:{name}"] = _parameters(value) if callable(value) else None
            if inspect.isclass(value) and not path.endswith(("selection", "reconstruction")):
                for member in _members(value):
                    if not member.endswith("_request"):  # scikit-learn's metadata routing
                        found[f"{path}:{name}.{member}"] = describe(getattr(value, member, None))
    return found


def flags():
    from sensorsel.cli._app import app

    return {
        f"{name} {flag if flag[0] == '-' else f'<{place}>'}": {
            "takes_value": not getattr(option, "is_flag", False),
            "repeats": bool(option.multiple or option.nargs == -1),
            "required": option.required,
        }
        for name, command in typer.main.get_command(app).commands.items()
        for place, option in enumerate(command.params)
        for flag in option.opts
    }


def fitted_attributes():
    from tests.io.models import MODELS

    models = {name: build() for name, build in MODELS.items()}
    return {
        name: [x for x in dir(model) if x[0] != "_" and x[-1] == "_" and hasattr(model, x)]
        for name, model in models.items()
    }


if __name__ == "__main__":
    parts = {"names": names(), "flags": flags(), "attributes": fitted_attributes()}
    sections = [
        f'"{title}": {{\n'
        + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        + "\n}"
        for title, part in parts.items()
    ]
    Path(sys.argv[1]).write_text("{" + ",\n".join(sections) + "}\n")
