"""BLAS's own threads: the limit that the user has put on them, and holding them to one.

A library's thread count belongs either to the process or to each thread, depending on the library
and on threadpoolctl's version. From 3.8, threadpoolctl also ignores every thread but the one that
first changed a process-wide count, until that thread ends or leaves a limiter's context. So each
caller sets and restores the counts itself, within a context, and all restore the same counts: those
found by the first of the callers that overlap.
"""

import functools
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class _ThisThread(threading.local):
    is_serial = False


class _Hold:
    """What overlapping callers share."""

    lock = threading.Lock()
    callers = 0
    libraries: Any
    limiter: Any
    user_limits: list[int]


_THIS_THREAD, _HOLD = _ThisThread(), _Hold()


def blas_limits() -> list[int]:
    """Return the threads that each library may use, when `serial_blas` does not hold it."""
    with _HOLD.lock:
        return _HOLD.user_limits if _HOLD.callers else _current_limits()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread: its own pool would compete with ours for the cores."""
    if _THIS_THREAD.is_serial:
        yield
        return
    with _HOLD.lock:
        if not _HOLD.callers:
            _HOLD.libraries, _HOLD.user_limits = _libraries(), _current_limits()
            _HOLD.limiter = _HOLD.libraries.limit()
        _HOLD.limiter.__enter__()
        _HOLD.callers += 1
    try:
        make_thread_serial()
        yield
    finally:
        with _HOLD.lock:
            _THIS_THREAD.is_serial = False
            _HOLD.callers -= 1
            _HOLD.limiter.__exit__(None, None, None)
            if _HOLD.callers:
                # From another thread, this renews the process's limits and not this thread's.
                renewal = threading.Thread(target=make_thread_serial)
                renewal.start()
                renewal.join()


def make_thread_serial() -> None:
    """Extend a running `serial_blas` to this thread, which must end before that does."""
    _THIS_THREAD.is_serial = True
    for library in _HOLD.libraries.lib_controllers:
        library.set_num_threads(1)


def _current_limits() -> list[int]:
    # BLIS by default, and any build without threads, reports one though nobody asked for that.
    return [
        library.num_threads
        for library in _libraries().lib_controllers
        if library.internal_api != "blis"
        and getattr(library, "threading_layer", None) not in ("disabled", "sequential")
        and library.num_threads
    ]


def _libraries() -> Any:
    return _find_libraries("scipy.linalg" in sys.modules)


@functools.cache
def _find_libraries(has_scipy: bool) -> Any:
    """Search once, which takes milliseconds, and again when SciPy has brought a BLAS of its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
