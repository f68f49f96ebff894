"""Whether a model with a hand-written constructor is changed by its arguments or its attributes."""

import contextlib
from typing import Any, TypeVar

import numpy as np

from geofield.variograms._constructors import are_alike
from geofield.variograms._mistakes import disagree
from geofield.variograms._parameters import (
    ARGUMENTS,
    attributes_of,
    field_values,
    with_attributes,
    with_values,
)

_Model = TypeVar("_Model")


def changeable(model: _Model) -> _Model:
    """Return an equal model, of which `with_values` can vary every number and loses nothing.

    That is the model itself, unless its arguments do not describe it. It is then a copy whose
    parameters are its public attributes, and whose constructor is not called again.
    """
    if vars(model).get(ARGUMENTS) is None:
        return model
    if _is_reproducible(model) and not _has_free_attributes(model):
        return model
    return with_attributes(model, {})


def _is_reproducible(model: Any) -> bool:
    """Say whether a model is still what its constructor makes of its arguments."""
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        rebuilt = with_values(model, {})
        stored = attributes_of(rebuilt)
        if all(are_alike(x, stored.get(name)) for name, x in attributes_of(model).items()):
            return True
        # What differs may be a mere cache, so the values decide, to a few digits short of all.
        return not disagree(
            lambda lags: np.log(model._semivariance(*lags.T)),
            lambda lags: np.log(rebuilt._semivariance(*lags.T)),
            max(model._axes()),
            sill=1e-5,
        )
    return False


def _has_free_attributes(model: Any) -> bool:
    """Say whether a model has public numbers that are no arguments, and derives nothing.

    Each argument is changed a little. That must change one public attribute to the same value, and
    leave all the others alone.
    """
    arguments, before = field_values(model), attributes_of(model)
    others = (x for name, x in before.items() if name not in arguments and name[0] != "_")
    if not any(isinstance(x, float | tuple) or hasattr(x, "covariance") for x in others):
        return False
    with contextlib.suppress(Exception):
        nudged = {
            name: np.multiply(x, 0.9) + 1e-3 * place
            for place, (name, x) in enumerate(arguments.items(), start=1)
            if name != "norm" and not isinstance(x, str | bool | dict | None)
        }
        after = attributes_of(with_values(model, nudged))
        moved = [name for name, x in before.items() if not are_alike(x, after.get(name))]
        public = [after[name] for name in moved if name[0] != "_"]
        are_stored = all(any(are_alike(x, y) for y in public) for x in nudged.values())
        return are_stored and len(moved) == len(nudged)
    return False
