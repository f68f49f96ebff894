"""What the strategies share: the late import of Hypothesis, and checks of their filters."""

from typing import Any

from geofield._runtime.arguments import as_count, show
from geofield._runtime.extras import import_extra
from geofield.errors import InvalidTypeError, InvalidValueError


def strategies() -> Any:
    """Return ``hypothesis.strategies``, or say which extra brings it."""
    return import_extra("hypothesis.strategies", "testing", "a strategy of geofield.testing")


def as_ndim(ndim: object) -> int:
    """Return a number of axes."""
    count = as_count("ndim", ndim, at_least=1)
    if count > 3:
        raise InvalidValueError(f"ndim must be 1, 2 or 3, not {count}")
    return count


def as_options(name: str, wanted: object) -> list[bool]:
    """Return the values that a filter allows, the plainer one first."""
    if wanted is None:
        return [False, True]
    if not isinstance(wanted, bool):
        raise InvalidTypeError(f"{name} must be True, False or None for either, not {show(wanted)}")
    return [wanted]
