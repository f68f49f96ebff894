"""Every order of events that matters here is forced, by a barrier or by waiting for a result."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import scipy.linalg  # noqa: F401
import threadpoolctl
from threadpoolctl import threadpool_info, threadpool_limits

from geofield._runtime import blas, threads
from geofield._runtime.threads import one_thread, run_tasks, serial_blas, thread_count


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def helpers():
    return [thread for thread in threading.enumerate() if thread.name == "geofield"]


def on(pool, function, *arguments):
    return pool.submit(function, *arguments).result()


@pytest.fixture
def _eight_cores(monkeypatch):
    """No limit is set, and BLAS has five threads, with no thread in control of them."""
    if not blas.blas_limits():
        pytest.skip("this BLAS has no threads to control")
    monkeypatch.setattr(threads, "granted_cores", lambda: 8)
    for name in [name for name in os.environ if name.endswith("_THREADS")]:
        monkeypatch.delenv(name)
    with ThreadPoolExecutor(1) as pool:
        limiter = on(pool, threadpool_limits, 5, "blas")
    if blas_threads() != {5}:
        pytest.skip("this BLAS has a count for each thread")
    yield
    with ThreadPoolExecutor(1) as pool:
        on(pool, limiter.restore_original_limits)


def test_every_task_runs_once():
    done = []
    run_tasks(done.append, range(500), workers=4)
    assert sorted(done) == list(range(500))


def test_a_failure_stops_the_other_threads_and_is_raised():
    done, both_work = [], threading.Barrier(2, timeout=60)

    def work(task):
        done.append(task)
        both_work.wait()
        if threading.current_thread().name == "geofield":
            raise ZeroDivisionError
        for helper in helpers():
            helper.join()

    with pytest.raises(ZeroDivisionError):
        run_tasks(work, range(500), workers=2)
    assert sorted(done) == [0, 1]


def test_ctrl_c_is_raised_and_leaves_no_thread():
    all_work = threading.Barrier(3, timeout=60)

    def work(task):
        if task < 3:
            all_work.wait()
        if threading.current_thread() is threading.main_thread():
            signal.raise_signal(signal.SIGINT)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run_tasks(work, range(500), workers=3)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert not helpers()


@pytest.mark.usefixtures("_eight_cores")
def test_blas_gets_its_threads_back_and_any_thread_may_then_limit_it():
    with serial_blas():
        run_tasks(abs, range(4), workers=2)
        assert blas_threads() == {1}
    assert blas_threads() == {5}

    def limited():
        with threadpool_limits(3):
            return blas_threads()

    with ThreadPoolExecutor(1) as pool:
        assert on(pool, limited) == {3}


@pytest.mark.usefixtures("_eight_cores")
@pytest.mark.parametrize("order", [1, -1])
def test_overlapping_callers_hold_blas_until_the_last_one_leaves(order):
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        callers = [(first, serial_blas()), (second, serial_blas())]
        for pool, hold in callers:
            on(pool, hold.__enter__)
        for pool, hold in callers[::order]:
            assert blas_threads() == {1}
            on(pool, hold.__exit__, None, None, None)
        assert blas_threads() == {5}


@pytest.mark.usefixtures("_eight_cores")
def test_a_users_limit_survives_a_caller_that_leaves_after_its_thread():
    with threadpool_limits(3), ThreadPoolExecutor(1) as pool:
        hold = serial_blas()
        with serial_blas():
            on(pool, hold.__enter__)
        on(pool, hold.__exit__, None, None, None)
        assert blas_threads() == {3}


@pytest.mark.usefixtures("_eight_cores")
def test_a_count_for_each_thread_is_held_and_restored_in_each(monkeypatch):
    local, seen, both_work = threading.local(), [], threading.Barrier(2, timeout=60)
    for kind in {type(x) for x in threadpoolctl.ThreadpoolController().lib_controllers}:
        monkeypatch.setattr(kind, "get_num_threads", lambda _: getattr(local, "count", 5))
        monkeypatch.setattr(kind, "set_num_threads", lambda _, n: setattr(local, "count", n))

    def work(task):
        both_work.wait()
        seen.append(blas_threads())

    with ThreadPoolExecutor(1) as pool:
        hold = serial_blas()
        on(pool, hold.__enter__)
        run_tasks(work, range(2), workers=2)
        assert seen == [{1}, {1}]
        assert (blas_threads(), on(pool, blas_threads)) == ({5}, {1})
        on(pool, hold.__exit__, None, None, None)
        assert on(pool, blas_threads) == {5}


@pytest.mark.usefixtures("_eight_cores")
def test_the_default_follows_the_users_blas_limit_and_not_our_own():
    with threadpool_limits(3):
        assert (thread_count(None), thread_count(6)) == (3, 6)
        with serial_blas():
            assert thread_count(None) == 3
        with one_thread():
            assert (thread_count(None), thread_count(6)) == (1, 1)
    with threadpool_limits(12):
        assert thread_count(None) == 8


@pytest.mark.usefixtures("_eight_cores")
@pytest.mark.parametrize("name", ["OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"])
@pytest.mark.parametrize(("value", "count"), [("2", 2), ("3,1", 3), ("0", 5), ("", 5), ("all", 5)])
def test_the_default_follows_the_environment(name, value, count, monkeypatch):
    monkeypatch.setenv(name, value)
    assert thread_count(None) == count
