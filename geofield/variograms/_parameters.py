"""A model's parameters: bounds declared once, read by validation, fitting and strategies."""

import copy
import dataclasses
import math
import numbers
from collections.abc import Mapping
from typing import Any, TypeVar

import attrs

from geofield._runtime.arguments import ANY_NUMBER, Bounds, as_number, is_sequence, show
from geofield.errors import InvalidValueError

_Model = TypeVar("_Model")
_BOUNDS = "geofield.bounds"
# Marks a field that stands for an argument of a hand-written ``__init__``.
ARGUMENT = "geofield.argument"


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


def field_values(model: Any) -> dict[str, Any]:
    """Return what a model was built from: its attrs fields, and a plain subclass's attributes."""
    kind = type(model)
    fields = attrs.fields(kind) if attrs.has(kind) else ()
    names = (field.name for field in fields if field.init and ARGUMENT not in field.metadata)
    values = {name: getattr(model, name) for name in names}
    if not is_attrs_class(kind):
        values |= {name: x for name, x in vars(model).items() if not name.startswith("_")}
    return values


def bounds_of(kind: type, name: str) -> Bounds:
    """Return the declared bounds of a class's field; none are declared for a plain float."""
    field = attrs.fields_dict(kind).get(name) if attrs.has(kind) else None
    bounds: Bounds = field.metadata.get(_BOUNDS, ANY_NUMBER) if field else ANY_NUMBER
    return bounds


def with_values(model: _Model, changes: Mapping[str, Any]) -> _Model:
    """Return a copy with some fields changed, for attrs classes and plain ones alike."""
    kind: Any = type(model)
    if is_attrs_class(kind):
        evolve: Any = attrs.evolve
        changed: _Model = evolve(model, **changes)
        return changed
    if dataclasses.is_dataclass(kind) and changes.keys() <= kind.__dataclass_fields__.keys():
        replace: Any = dataclasses.replace
        changed = replace(model, **changes)
        return changed
    changed = copy.copy(model)
    vars(changed).update(changes)
    return changed


def is_attrs_class(kind: type) -> bool:
    """Say whether the class is built by a constructor that attrs wrote."""
    owner = next(base for base in kind.__mro__ if "__init__" in vars(base))
    fields = vars(owner).get("__attrs_attrs__")
    return fields is not None and not any(ARGUMENT in field.metadata for field in fields)
