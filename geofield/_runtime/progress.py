"""A progress bar for work that turns out to be long."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

_QUIET_SECONDS = 2.0
_ONE_BAR = threading.Lock()
_IS_SILENCED = ContextVar("is_silenced", default=False)


@contextmanager
def progress(total: int, unit: str) -> Iterator[Callable[[int], None]]:
    """Yield a function that counts finished units; any thread may call it.

    A bar appears after two seconds, if tqdm is installed and a person is watching. Work nested in
    or running beside other counted work shows none.
    """
    if _IS_SILENCED.get() or not _is_watched() or not _ONE_BAR.acquire(blocking=False):
        yield lambda count: None
        return
    bar = _LateBar(total, unit)
    try:
        yield bar.advance
    finally:
        _ONE_BAR.release()
        bar.close()


@contextmanager
def no_progress() -> Iterator[None]:
    """Show no bar from this thread, whose work is one piece of someone else's."""
    token = _IS_SILENCED.set(True)
    try:
        yield
    finally:
        _IS_SILENCED.reset(token)


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


class _LateBar:
    """Imports tqdm only once the work has proved long."""

    def __init__(self, total: int, unit: str) -> None:
        self.total, self.unit, self.done = total, unit, 0
        self.opens_at = time.monotonic() + _QUIET_SECONDS
        self.lock = threading.Lock()
        self.bar: Any = None

    def advance(self, count: int) -> None:
        with self.lock:
            self.done += count
            if self.bar is not None:
                self.bar.update(count)
            elif time.monotonic() >= self.opens_at and self.done < self.total:
                self.opens_at = float("inf")
                with suppress(ImportError):
                    from tqdm import tqdm

                    self.bar = tqdm(
                        total=self.total, initial=self.done, unit=self.unit, leave=False
                    )

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
