"""A model's parameters, which are its constructor's arguments, and their declared bounds.

Fits, files and ``repr`` all read a model with `field_values`. A changed copy is built by the
constructor, so whatever that derives from the parameters follows them. The exception is a model
that `changeable` has parted from its hand-written constructor: its parameters are its attributes.
"""

import copy
import inspect
import math
import numbers
from collections.abc import Mapping
from typing import Any, TypeVar

import attrs

from geofield._runtime.arguments import ANY_NUMBER, Bounds, as_number, is_sequence, show
from geofield.errors import InvalidValueError

_Model = TypeVar("_Model")
_BOUNDS = "geofield.bounds"
# The attribute in which a model with a constructor of its own keeps that constructor's arguments.
# One that was stored unchanged is entered as ``...``, and is read from where it was stored.
ARGUMENTS = "_constructor_arguments"


def parameter(
    *,
    default: Any = attrs.NOTHING,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
) -> Any:
    """Declare a number that a model takes, with its bounds.

    Construction refuses values outside the bounds, fitting stays inside them, and
    ``geofield.testing.variograms`` draws from them.

    Parameters
    ----------
    default : float, optional
        Without one, the argument is required.
    above, at_least : float, optional
        The lower bound, excluded or included.
    below, at_most : float, optional
        The upper bound, excluded or included.

    Returns
    -------
    object
        An attrs field.

    Examples
    --------
    >>> import attrs
    >>> import numpy as np
    >>> import geofield as gf
    >>> @attrs.frozen(kw_only=True)
    ... class Askey(gf.RadialVariogram):
    ...     power: float = gf.parameter(default=2.0, at_least=1.5)
    ...
    ...     def correlation(self, r):
    ...         return np.clip(1 - r, 0, None) ** self.power
    >>> Askey(power=1)
    Traceback (most recent call last):
    geofield.errors.InvalidValueError: power must be a finite number at least 1.5, not 1
    """
    limits = {"above": above, "at_least": at_least, "below": below, "at_most": at_most}
    bounds = Bounds(**{name: _as_limit(name, x) for name, x in limits.items()})
    if bounds.lower >= bounds.upper and bounds.lower not in bounds:
        raise InvalidValueError(f"the bounds leave no value: nothing is {bounds}")
    return bounded_field(default, bounds)


def _as_limit(name: str, limit: object) -> float | None:
    no_limit = -math.inf if name in ("above", "at_least") else math.inf
    return None if limit is None or limit == no_limit else as_number(name, limit)


def bounded_field(
    default: Any, bounds: Bounds, counts: tuple[int, ...] = (), *, zonal: bool = False
) -> Any:
    """Return a field for a number, or for a tuple of numbers whose length is in ``counts``.

    In a ``zonal`` tuple, all but one of the numbers may be infinite.
    """

    def convert(value: Any, field: Any) -> float | tuple[float, ...]:
        if not (counts and is_sequence(value)):
            return as_number(field.name, value, bounds)
        if len(value) not in counts:
            raise InvalidValueError(
                f"{field.name} must be a number or a sequence of "
                f"{' or '.join(map(str, counts))} numbers, not {show(value)}"
            )
        is_open = [zonal and isinstance(x, numbers.Real) and x == math.inf for x in value]
        if all(is_open):
            raise InvalidValueError(f"{field.name} must be finite on some axis, not {show(value)}")
        return tuple(
            math.inf if skip else as_number(field.name, entry, bounds)
            for entry, skip in zip(value, is_open)
        )

    converter = attrs.Converter(convert, takes_field=True)
    return attrs.field(default=default, converter=converter, metadata={_BOUNDS: bounds})


def bounds_of(kind: type, name: str) -> Bounds:
    """Return the declared bounds of a class's argument; none are declared for a plain float."""
    declared = {x.alias: x.metadata for x in getattr(kind, "__attrs_attrs__", ())}
    bounds: Bounds = declared.get(name, {}).get(_BOUNDS, ANY_NUMBER)
    return bounds


def arguments_of(kind: Any) -> dict[str, inspect.Parameter]:
    """Return the arguments that a class takes by name, the inherited ones included."""
    kind.__new__(kind)  # A subclass's constructor is completed at its first instance.
    entries = list(inspect.signature(kind.__init__).parameters.values())[1:]
    return {x.name: x for x in entries if x.kind not in (x.VAR_POSITIONAL, x.VAR_KEYWORD)}


def field_values(model: Any) -> dict[str, Any]:
    """Return a model's parameters by name."""
    if (kept := vars(model).get(ARGUMENTS)) is not None:
        return {name: stored_value(model, name) if x is ... else x for name, x in kept.items()}
    if is_adopted(type(model).__init__):
        return {name: x for name, x in attributes_of(model).items() if not name.startswith("_")}
    fields = getattr(model, "__attrs_attrs__", ())
    return {x.alias: getattr(model, x.name) for x in fields if x.init and hasattr(model, x.name)}


def with_values(model: _Model, changes: Mapping[str, Any]) -> _Model:
    """Return the model with some of its parameters changed."""
    values = field_values(model) | dict(changes)
    if not is_adopted(type(model).__init__):
        return type(model)(**values)
    if vars(model).get(ARGUMENTS) is None:
        return with_attributes(model, changes)
    # Only a hand-written constructor can have arguments that must be passed by position.
    call = inspect.BoundArguments(inspect.signature(model.__init__), values)  # type: ignore[misc]
    passed = {name for name, x in call.signature.parameters.items() if x.kind < x.KEYWORD_ONLY}
    return type(model)(*call.args, **{name: x for name, x in values.items() if name not in passed})


def with_attributes(model: _Model, changes: Mapping[str, Any]) -> _Model:
    """Return a copy with some attributes replaced, which has forgotten its arguments."""
    changed = copy.copy(model)
    set_attributes(changed, {**changes, ARGUMENTS: None})
    return changed


def set_attributes(model: Any, values: Mapping[str, Any]) -> None:
    """Store values in a model, even a frozen one."""
    for name, value in values.items():
        object.__setattr__(model, name, value)


def is_adopted(constructor: Any) -> bool:
    """Say whether a constructor was completed by `adopt_constructor`."""
    return hasattr(constructor, "__signature__")


def attributes_of(model: Any) -> dict[str, Any]:
    """Return all that an instance has stored, in slots or otherwise, but for `ARGUMENTS`."""
    state = object.__getstate__(model)
    plain, slots = state if isinstance(state, tuple) else (state, {})
    return {name: x for name, x in ((plain or {}) | slots).items() if name != ARGUMENTS}


def stored_value(model: Any, name: str) -> Any:
    """Return an instance's own attribute ``name``, or else ``_name``, or else ``attrs.NOTHING``."""
    stored = attributes_of(model)
    return stored.get(name, stored.get(f"_{name}", attrs.NOTHING))
