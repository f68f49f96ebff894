"""What `help` shows of the public names is public."""

import importlib
import inspect

import pytest

PARTS = ["", ".datasets", ".io", ".plot", ".testing"]
PARTS += [".compat.nag", ".compat.sas", ".compat.sklearn"]


def public_callables(module):
    for name in module.__all__:
        value = getattr(module, name)
        members = inspect.getmembers(value, callable) if inspect.isclass(value) else []
        yield from [(name, value)] * callable(value)
        yield from ((f"{name}.{x}", member) for x, member in members if not x.startswith("_"))


def arguments_of(function):
    try:
        return list(inspect.signature(function).parameters)
    except ValueError:  # what is inherited from a built-in type may have no signature
        return []


@pytest.mark.parametrize("part", PARTS)
def test_no_public_signature_shows_a_private_argument(part):
    callables = list(public_callables(importlib.import_module(f"geofield{part}")))
    arguments = [(name, x) for name, function in callables for x in arguments_of(function)]
    assert callables
    assert [(name, x) for name, x in arguments if x.startswith("_")] == []
