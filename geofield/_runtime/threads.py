"""Spreading blocks of NumPy work over threads."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import TypeVar

from geofield._runtime.arguments import as_count
from geofield._runtime.blas import blas_limits, make_thread_serial
from geofield._runtime.blas import serial_blas as serial_blas
from geofield._runtime.machine import granted_cores
from geofield._runtime.memory import keep_freed_blocks

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

_LIMIT_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_IS_CONFINED = ContextVar("is_confined", default=False)


def as_workers(workers: object) -> int | None:
    """Return a checked thread count, where None stands for as many as are allowed."""
    return None if workers is None else as_count("workers", workers, at_least=1)


def thread_count(workers: int | None) -> int:
    """Return the threads to use here, which may not be where the simulator was built."""
    if _IS_CONFINED.get():
        return 1
    if workers is not None:
        return workers
    # OpenMP takes a list, of which the first is the outermost level's.
    settings = (os.environ.get(name, "").partition(",")[0].strip() for name in _LIMIT_VARIABLES)
    limits = (int(setting) for setting in settings if setting.isdecimal())
    return min([granted_cores(), *blas_limits(), *filter(None, limits)])


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep all work on this thread, whatever ``workers`` is: it is one task of another pool."""
    token = _IS_CONFINED.set(True)
    try:
        with serial_blas():
            yield
    finally:
        _IS_CONFINED.reset(token)


def blocks(total: int, size: int) -> list[slice]:
    """Cut ``range(total)`` into slices of at most ``size``."""
    size = max(size, 1)
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]


def run_tasks(work: Callable[[_Task], object], tasks: Sequence[_Task], workers: int | None) -> None:
    """Do every task, on the calling thread and on helpers that end with the call.

    An error or Ctrl-C stops each thread after its current task. Unlike an executor's, the calling
    thread works too, and a task costs no future: both matter for tasks of 0.1 ms.
    """
    keep_freed_blocks()
    helper_count = min(thread_count(workers), len(tasks)) - 1 if len(tasks) > 1 else 0
    pending = list(reversed(tasks))
    failures: list[BaseException] = []

    def drain() -> None:
        try:
            while not failures:
                try:
                    task = pending.pop()
                except IndexError:
                    return
                work(task)
        except BaseException as failure:
            failures.append(failure)

    def assist() -> None:
        if not failures:  # Ctrl-C in `start` can leave a helper to begin after the call
            make_thread_serial()
            drain()

    helpers = [threading.Thread(target=assist, name="geofield") for _ in range(helper_count)]
    with serial_blas() if helpers else nullcontext():
        try:
            for helper in helpers:
                helper.start()
            drain()
            _join(helpers)
        except BaseException as failure:
            failures.append(failure)
            _join(helpers)
    if failures:
        raise failures[0]


def map_tasks(
    work: Callable[[_Task], _Result], tasks: Sequence[_Task], workers: int | None
) -> list[_Result]:
    """Do as `run_tasks` does, and return the results in order."""
    results: dict[int, _Result] = {}
    run_tasks(lambda i: results.update({i: work(tasks[i])}), range(len(tasks)), workers)
    return [results[i] for i in range(len(tasks))]


def _join(threads: list[threading.Thread]) -> None:
    for thread in threads:
        if thread.is_alive():
            thread.join()
