"""Giving users' subclasses the ways of a preset, with or without the attrs decorator."""

import dataclasses
import inspect
from typing import Any

import attrs

from geofield.variograms._constructors import adopt_constructor, declared_fields, is_generated

_ATTRS_FIELD = type(attrs.field())


def prepare(kind: Any) -> None:
    """Complete a subclass, once its decorators have run, however its author wrote it."""
    own = vars(kind)
    if "_is_prepared" in own:
        return
    declares_parameters = any(type(value) is _ATTRS_FIELD for value in own.values())
    inherits_fields = bool(declared_fields(kind))
    is_dataclass = "__dataclass_fields__" in own
    if is_dataclass and (declares_parameters or inherits_fields):
        _convert_dataclass(kind)
    elif not (is_dataclass or {"__attrs_attrs__", "__init__"} & own.keys()):
        # This makes ``power: float = 2.0`` an argument where the decorator is left out.
        has_fields = declares_parameters or inspect.get_annotations(kind)
        is_plain_dataclass = not inherits_fields and dataclasses.is_dataclass(kind)
        if (has_fields or kind.__init__ is object.__init__) and not is_plain_dataclass:
            attrs.define(kind, frozen=True, kw_only=True, slots=False, repr=False)
    if "__attrs_attrs__" not in own or hasattr(kind, "__post_init__"):
        adopt_constructor(kind)
    # A generated repr knows only the fields that its decorator saw.
    is_partial = "__repr__" not in own or (is_dataclass and declared_fields(kind))
    if is_partial and is_generated(kind.__repr__):
        reprs = (vars(base)["__repr__"] for base in kind.__mro__ if "__repr__" in vars(base))
        kind.__repr__ = next(method for method in reprs if not is_generated(method))
    kind._is_prepared = True


def _convert_dataclass(kind: Any) -> None:
    """Rebuild a dataclass with attrs, since it knows nothing of inherited fields or bounds."""
    own, known = inspect.get_annotations(kind), declared_fields(kind)
    declared = (x for x in dataclasses.fields(kind) if x.name in own or x.name not in known)
    fields = {field.name: _as_attrs_field(field) for field in declared}
    if "__post_init__" in vars(kind):
        inherited = getattr(kind, "__attrs_post_init__", lambda self: None)
        kind.__attrs_post_init__ = lambda self: (inherited(self), kind.__post_init__(self))
    attrs.define(kind, these=fields, frozen=True, slots=False, repr=False, auto_detect=False)
    # Or else dataclasses.replace would reset the inherited fields to their defaults.
    every = dataclasses.make_dataclass("every", list(attrs.fields_dict(kind)))
    kind.__dataclass_fields__ = vars(every)["__dataclass_fields__"] | kind.__dataclass_fields__


def _as_attrs_field(field: Any) -> Any:
    if type(field.default) is _ATTRS_FIELD:
        return field.default
    default = attrs.NOTHING if field.default is dataclasses.MISSING else field.default
    if field.default_factory is not dataclasses.MISSING:
        default = attrs.Factory(field.default_factory)
    return attrs.field(
        default=default, init=field.init, repr=field.repr, eq=field.compare, kw_only=field.kw_only
    )
