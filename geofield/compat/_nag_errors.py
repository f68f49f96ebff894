"""Errors that carry NAG's codes."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from geofield._runtime.arguments import as_count, show
from geofield.errors import (
    InvalidTypeError,
    InvalidValueError,
    NotPositiveDefiniteError,
    TooLargeError,
)


class NagValueError(InvalidValueError):
    """An argument that NAG's routine would refuse.

    Attributes
    ----------
    errno : int
        NAG's code, which is the Fortran routine's ``ifail``.

    Examples
    --------
    >>> from geofield.compat import nag
    >>> try:
    ...     nag.field_1d_predef_setup(8, -1, 1, -0.5, 4, [0.1])
    ... except nag.NagValueError as error:
    ...     print(error.errno, error, sep=": ")
    5: var must be a finite number at least 0, not -0.5 (errno 5)
    """

    errno: int


class NagTypeError(NagValueError, InvalidTypeError):
    """A coded error that is a ``TypeError`` too."""


class NagNotPositiveDefiniteError(NagValueError, NotPositiveDefiniteError):
    """A coded error that is a ``NotPositiveDefiniteError`` too."""


_CODED = {InvalidTypeError: NagTypeError, NotPositiveDefiniteError: NagNotPositiveDefiniteError}


@contextmanager
def coded(errno: int, context: str = "") -> Iterator[None]:
    """Give NAG's code to any bad argument found within."""
    try:
        yield
    except (TooLargeError, NagValueError):
        raise
    except (InvalidValueError, InvalidTypeError) as error:
        failure = _CODED.get(type(error), NagValueError)(f"{context}{error} (errno {errno})")
        failure.errno = errno
        raise failure from None


def as_flag(name: str, value: Any, allowed: Collection[int]) -> int:
    """Return one of NAG's integer options."""
    with suppress(InvalidValueError, InvalidTypeError):
        if as_count(name, value) in allowed:
            return int(value)
    raise InvalidValueError(
        f"{name} must be one of {', '.join(map(str, allowed))}, not {show(value)}"
    )
