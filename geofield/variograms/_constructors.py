"""A constructor that a user wrote, made to do all that one written by attrs does.

It then remembers its arguments, so that the model can be built again with other values, and it
takes the inherited ones, such as ``length``, even if its author did not name them.
"""

import collections
import functools
import inspect
import numbers
import pickle
from collections.abc import Callable, Iterator
from typing import Any, Self

import attrs
import numpy as np

from geofield.errors import InvalidTypeError
from geofield.variograms._parameters import (
    ARGUMENTS,
    attributes_of,
    field_values,
    is_adopted,
    set_attributes,
    stored_value,
)

# A default of another type, such as None, asks the constructor to choose the value it stores.
_VALUES = (numbers.Number, str, tuple, list)


class _Arguments(dict[str, Any]):
    """A constructor's arguments. They are forgotten if they would stop a model's pickling."""

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            pickle.dumps(dict(self))
        except (pickle.PicklingError, AttributeError, TypeError):
            return type(None), ()
        return type(self), (dict(self),)


def adopt_constructor(kind: Any) -> None:
    """Complete a class's constructor, and make comparison and ``attrs.evolve`` follow it."""
    written = kind.__init__
    if "__init__" not in vars(kind) and _is_complete(written):
        return
    kind.__init__ = _remembering(kind, written)
    # The method of a frozen attrs class would refuse even the constructor.
    if getattr(kind.__setattr__, "__module__", "").startswith("attr."):
        kind.__setattr__ = _set_unless_built
    # That of an attrs class with slots would copy and pickle its own fields alone.
    if getattr(kind.__getstate__, "__module__", "").startswith("attr."):
        kind.__getstate__ = lambda self: attributes_of(self) | vars(self)
        kind.__setstate__ = set_attributes
    if "__eq__" not in vars(kind):
        kind.__eq__, kind.__hash__ = _are_equal, lambda self: hash(type(self))
    if "__attrs_attrs__" not in vars(kind):
        _offer_to_evolve(kind)


def declared_fields(kind: type) -> dict[str, Any]:
    """Return by name the attrs fields that a class and its bases declare."""
    each = (vars(base).get("__attrs_attrs__", ()) for base in reversed(kind.__mro__))
    return {field.name: field for fields in each for field in fields if not field.inherited}


def is_generated(method: Any) -> bool:
    """Say whether attrs or dataclasses wrote a method."""
    code = getattr(inspect.unwrap(method), "__code__", None)
    return code is not None and (
        code.co_filename.startswith("<attrs generated") or "__create_fn__" in code.co_qualname
    )


def _is_complete(constructor: Any) -> bool:
    """Say whether a constructor's signature lists all arguments: it is generated, or adopted."""
    return is_generated(constructor) or is_adopted(constructor)


def _remembering(kind: Any, written: Callable[..., None]) -> Callable[..., None]:
    """Return a constructor that calls the written one, and leaves its arguments on the model."""
    own = inspect.signature(written)
    forwarded = [x for x in own.parameters.values() if x.kind is x.VAR_KEYWORD]
    inherited = _inherited_arguments(kind, own, forwards=bool(forwarded))
    order = list(declared_fields(kind))  # the variance and lengths come first, as in a preset

    @functools.wraps(written)
    def construct(self: Any, /, *args: Any, **kwargs: Any) -> None:
        # A copy is given even the defaults, which the written constructor may pass on itself.
        given = {
            name: x
            for name, x in kwargs.items()
            if x is not attrs.NOTHING and not (name in inherited and x is inherited[name].default)
        }
        unnamed = {name: given.pop(name) for name in inherited if name in given and not forwarded}
        is_outermost = "_is_being_built" not in vars(self)
        vars(self)["_is_being_built"] = True
        written(self, *args, **given)
        if is_outermost:
            del vars(self)["_is_being_built"]

        # Identity tells a default from a value that the constructor derived, and only equals it.
        untouched = [name for name, x in inherited.items() if stored_value(self, name) is x.default]
        if unnamed:
            _set_inherited(self, kind, unnamed, untouched)
        arguments = dict.fromkeys(untouched, ...) | _as_kept(self, own.bind(self, *args, **given))
        names = (name for name in [*order, *arguments] if name in arguments)
        vars(self)[ARGUMENTS] = _Arguments({name: arguments[name] for name in names})

    named = [x for x in own.parameters.values() if x not in forwarded]
    construct.__signature__ = own.replace(parameters=[*named, *inherited.values(), *forwarded])  # type: ignore[attr-defined]
    return construct


def _inherited_arguments(
    kind: Any, own: inspect.Signature, forwards: bool
) -> dict[str, inspect.Parameter]:
    """Return the optional arguments of a class's bases that its own constructor does not name.

    A constructor that ``forwards`` its ``**kwargs`` reaches all of its parent's. Any other reaches
    only the attrs fields, since those can be set afterwards.
    """
    parent = next((x.__init__ for x in kind.__mro__[1:] if _is_complete(x.__init__)), None)
    entries = list(inspect.signature(parent).parameters.values())[1:] if parent else []
    return {
        x.name: x.replace(kind=x.KEYWORD_ONLY)
        for x in entries
        if x.default is not x.empty and x.name not in own.parameters
        if forwards or x.name in declared_fields(kind)
    }


def _set_inherited(model: Any, kind: Any, values: dict[str, Any], untouched: list[str]) -> None:
    """Set attrs fields that a constructor left at their defaults, with the usual checks."""
    if taken := values.keys() - untouched:
        raise InvalidTypeError(f"{kind.__name__} takes no {min(taken)}: its __init__ sets that")
    base = next(x for x in kind.__mro__ if is_generated(x.__init__))
    current = {x.alias: getattr(model, x.name) for x in attrs.fields(base) if x.init}
    base.__init__(model, **current | values)


def _as_kept(model: Any, call: inspect.BoundArguments) -> dict[str, Any]:
    """Return a call's arguments by name, with ``...`` for those that the model has stored."""
    call.apply_defaults()
    kept = {}
    for entry in list(call.signature.parameters.values())[1:]:
        value = call.arguments[entry.name]
        for name, x in (value if entry.kind is entry.VAR_KEYWORD else {entry.name: value}).items():
            stored = stored_value(model, name)
            is_chosen = x is entry.default and not isinstance(x, _VALUES)
            is_chosen |= isinstance(x, Iterator)  # it is spent, and only what was stored remains
            is_stored = stored is not attrs.NOTHING and (is_chosen or are_alike(stored, x))
            if entry.kind is not entry.VAR_POSITIONAL or x:
                kept[name] = ... if is_stored else x
    return kept


def _offer_to_evolve(kind: Any) -> None:
    """List a constructor's arguments as the class's fields, from which ``attrs.evolve`` builds."""
    entries = list(inspect.signature(kind.__init__).parameters.values())[1:]
    names = [x.name for x in entries if x.kind in (x.POSITIONAL_OR_KEYWORD, x.KEYWORD_ONLY)]
    known = attrs.fields_dict(attrs.make_class("blank", names)) | declared_fields(kind)
    fields = []
    for name in names:
        # The attribute of the argument's own name may hold another value, or be missing.
        reader = f"_argument_{name}"
        setattr(kind, reader, property(functools.partial(_argument, name)))
        # A decorated subclass passes over inherited entries, and looks in the bases themselves.
        fields.append(known[name].evolve(name=reader, alias=name, inherited=True))
    by_name = collections.namedtuple("by_name", names, rename=True)  # type: ignore[misc]
    kind.__attrs_attrs__ = by_name(*fields)


def _argument(name: str, model: Any) -> Any:
    """Return a model's argument, or ``attrs.NOTHING`` if its constructor derives that value."""
    if vars(model).get(ARGUMENTS) is None:
        return getattr(model, name)
    return field_values(model).get(name, attrs.NOTHING)


def _set_unless_built(model: Any, name: str, value: Any) -> None:
    """Set an attribute, but refuse to change a public one once the constructor has returned."""
    field = declared_fields(type(model)).get(name)
    is_public = (field or name in vars(model)) and not name.startswith("_")
    if is_public and "_is_being_built" not in vars(model):
        raise attrs.exceptions.FrozenInstanceError
    if field:
        value = attrs.setters.convert(model, field, value)
    object.__setattr__(model, name, value)


def _are_equal(model: Any, other: Any) -> bool:
    """Say whether two models have the same class, parameters and stored data."""
    if type(model) is not type(other):
        return False

    def data(each: Any) -> dict[str, Any]:
        stored = attributes_of(each).items()
        plain = {name: x for name, x in stored if isinstance(x, (*_VALUES, dict, np.ndarray))}
        return plain | field_values(each)

    # An attribute that only one of them has is a cache.
    ours, theirs = data(model), data(other)
    return all(are_alike(ours[name], theirs[name]) for name in ours.keys() & theirs.keys())


def are_alike(first: Any, second: Any) -> bool:
    """Say whether two values are equal, even if one is a list and the other an array."""
    try:
        return first is second or np.array_equal(first, second) or (first == second) is True
    except (TypeError, ValueError):  # containers of arrays have no single truth value
        return False
