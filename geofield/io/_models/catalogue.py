"""The model classes that text and files may name, and the limits on both."""

import functools
import inspect
import itertools
import math
import operator
import re
from collections.abc import Iterable, Mapping
from typing import Any

from geofield._runtime.arguments import show
from geofield.errors import GeofieldError, InvalidTypeError, InvalidValueError
from geofield.variograms._algebra import factors_of, sum_of
from geofield.variograms._base import Variogram, structures_of
from geofield.variograms._parameters import arguments_of
from geofield.variograms._presets import PRESETS, SymmetricStable, WhittleMatern
from geofield.variograms._unbounded import Power

Classes = Iterable[type[Variogram]]

BUILT_IN = (*PRESETS, Power)
MAX_STRUCTURES = 32
MAX_FACTORS = 8
MAX_NESTING = 8

_SHORT_NAMES = {"matern": WhittleMatern, "stable": SymmetricStable}


def preset_name(kind: type) -> str:
    """Return a class's name in lower case, with underscores between its words."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", kind.__name__).lower()


def find_class(name: str, classes: Classes = ()) -> type[Variogram]:
    """Return the user's class or the preset of a name, in any letter case."""
    known = {_key(kind.__name__): kind for kind in (*BUILT_IN, *classes)}
    if kind := (_SHORT_NAMES | known).get(_key(name)):
        return kind
    names = ", ".join(sorted(map(preset_name, known.values())))
    raise InvalidValueError(f"there is no model {show(name)}; the models are {names}")


def as_classes(classes: Any) -> tuple[type[Variogram], ...]:
    """Return the user's model classes, checked."""
    kinds = tuple(classes) if isinstance(classes, Iterable) else (classes,)
    if not all(isinstance(kind, type) and issubclass(kind, Variogram) for kind in kinds):
        raise InvalidTypeError(f"classes must be subclasses of gf.Variogram, not {show(classes)}")
    return kinds


def build(
    kind: type[Variogram], values: Mapping[str, Any], start: float | None = None
) -> Variogram:
    """Return a model. ``start``, if given, stands in for any required parameter left out."""
    named = arguments_of(kind)
    required = [name for name, x in named.items() if x.default is x.empty and name not in values]
    unknown = [name for name in values if name not in named]
    takes_any = inspect.getfullargspec(kind.__init__).varkw is not None
    if unknown and not takes_any:
        raise InvalidValueError(
            f"{preset_name(kind)} has no parameter {show(unknown[0])}; it takes {', '.join(named)}"
        )
    if required and start is None:
        raise InvalidValueError(f"{preset_name(kind)} needs a value for {' and '.join(required)}")
    try:
        return kind(**dict.fromkeys(required, start), **values)
    except (GeofieldError, TypeError) as error:
        raise InvalidValueError(f"in {preset_name(kind)}, {error}") from None


def total(structures: list[Variogram]) -> Variogram:
    """Return the sum of some models."""
    require_few(len(structures))
    return sum_of(structures)


def product(factors: list[Variogram]) -> Variogram:
    """Return the product of some models, with their sums multiplied out."""
    require_few(math.prod(len(structures_of(factor)) for factor in factors))
    count = sum(max(len(factors_of(part)) for part in structures_of(x)) for x in factors)
    if not 1 <= count <= MAX_FACTORS:
        raise InvalidValueError(f"a product must have 1 to {MAX_FACTORS} factors, not {count}")
    return functools.reduce(operator.mul, factors)


def require_few(count: int) -> None:
    """Refuse a number of structures that text and files cannot hold."""
    if not 1 <= count <= MAX_STRUCTURES:
        raise InvalidValueError(f"a model must have 1 to {MAX_STRUCTURES} structures, not {count}")


def require_shallow(text: str) -> None:
    """Refuse deep brackets before a recursive parser meets them."""
    unquoted = re.sub(r'"(?:[^"\\]|\\.?)*+"?', "", text)
    steps = (1 if bracket in "([{" else -1 for bracket in re.findall(r"[][(){}]", unquoted))
    if max(itertools.accumulate(steps), default=0) > MAX_NESTING:
        raise InvalidValueError(f"a model's brackets may be nested at most {MAX_NESTING} deep")


def _key(name: str) -> str:
    return name.replace("_", "").strip().casefold()
