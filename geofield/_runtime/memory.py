"""Refusing a job that cannot fit, before it allocates."""

import functools
import os
from contextlib import suppress

import numpy as np

from geofield._runtime.machine import granted_memory
from geofield.errors import InvalidValueError, TooLargeError


def memory_limit() -> float:
    """Return the bytes that one job may use: ``GEOFIELD_MEMORY_GB``, or else the machine's.

    It may refuse a job, but never choose a method or a size: a seed's fields would depend on it.
    """
    setting = os.environ.get("GEOFIELD_MEMORY_GB")
    if not setting:
        return granted_memory()
    with suppress(ValueError):
        if float(setting) > 0:
            return float(setting) * 1e9
    raise InvalidValueError(
        f"GEOFIELD_MEMORY_GB must be a positive number of gigabytes, such as 8, not {setting!r}"
    )


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Raise ``TooLargeError`` unless the bytes needed are within the limit."""
    if needed > memory_limit():
        raise TooLargeError(
            f"{what} needs {_show_bytes(needed)} of memory and the limit here is "
            f"{_show_bytes(memory_limit())}; {remedy}"
        )


@functools.cache
def keep_freed_blocks() -> None:
    """Make the allocator reuse blocks of a few megabytes, rather than map and fault them anew.

    glibc raises its threshold for mapping to the size of the largest mapped block ever freed, up to
    32 MB. This one is never touched, so it costs nothing; elsewhere it has no effect.
    """
    np.empty(31 * 2**20, dtype=np.uint8)


def _show_bytes(count: float) -> str:
    count = min(count, 1e300)
    for unit, size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if count >= size:
            return f"{count / size:.3g} {unit}"
    return f"{count / 1e3:.3g} kB"
