"""What a release offered stays. The .json files beside this one are never written again."""

import inspect
import json
from functools import cache
from importlib import import_module
from pathlib import Path

import pytest

from tests.io.models import MODELS
from tests.released import interface

RELEASES = [json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("*.json"))]
# Self-tuning defaults that got better. The released value still does what it did.
BETTER_DEFAULTS = {("sensorsel.nn:GCNSelector", "scoring")}
current_flags = cache(interface.flags)


def entries(section):
    pairs = [pair for release in RELEASES for pair in release[section].items()]
    assert pairs
    return pytest.mark.parametrize(("key", "released"), pairs, ids=[key for key, _ in pairs])


def breaks(key, released, now):
    """The ways in which a call that fitted the `released` parameters would not fit them `now`."""
    places = {name: place for place, (name, *_) in enumerate(now)}
    for place, (name, kind, default) in enumerate(released):
        if name not in places:
            yield f"{name} is gone"
            continue
        _, new_kind, new_default = now[places[name]]
        if kind != "KEYWORD_ONLY" and (new_kind, places[name]) != (kind, place):
            yield f"{name} has moved"
        if default not in (None, new_default) and (key, name) not in BETTER_DEFAULTS:
            yield f"{name} has another default"
    known = {name for name, *_ in released}
    for name, kind, default in now:
        if name not in known and default is None and not kind.startswith("VAR"):
            yield f"{name} is new and required"


@entries("names")
def test_names_and_signatures(key, released):
    module, path = key.split(":")
    owner, value = None, import_module(module)
    for name in path.split("."):
        if name in getattr(value, "__dataclass_fields__", ()):
            return
        owner, value = value, getattr(value, name)
    if inspect.ismodule(owner):
        assert name in getattr(owner, "__all__", [name])
    if released is not None:
        assert not list(breaks(key, released, interface._parameters(value)))


@entries("flags")
def test_commands_and_flags(key, released):
    now = current_flags()[key]
    assert now["takes_value"] == released["takes_value"]
    assert now["repeats"] >= released["repeats"]
    assert now["required"] <= released["required"]


def test_no_command_has_a_new_required_flag():
    for release in RELEASES:
        commands = {key.split()[0] for key in release["flags"]}
        required = {k for k, v in current_flags().items() if v["required"]}
        assert {k for k in required if k.split()[0] in commands} <= release["flags"].keys()


@entries("attributes")
def test_fitted_attributes(key, released):
    model = MODELS[key]()
    assert [name for name in released if not hasattr(model, name)] == []


@pytest.mark.parametrize(
    ("now", "problem"),
    [
        (lambda a, *, c=1: None, "b is gone"),
        (lambda b, a, *, c=1: None, "a has moved"),
        (lambda a, *, b, c=1: None, "b has moved"),
        (lambda a, b, *, c=2: None, "c has another default"),
        (lambda a, b, *, c=1, d: None, "d is new and required"),
    ],
)
def test_the_comparison_notices(now, problem):
    released = interface.describe(lambda a, b, *, c=1: None)
    assert problem in breaks("f", released, interface.describe(now))
    assert not list(breaks("f", released, interface.describe(lambda a, b, c=1, d=2: None)))
