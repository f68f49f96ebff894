import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import dask.array
import numpy as np
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info

import geofield as gf
from geofield._runtime.threads import thread_count

DATA = gf.Observations([[1.5, 2.5], [30, 7]], [1.0, -1.0])


@pytest.mark.parametrize("where", [gf.Grid((60, 50)), gf.Grid((3, 2))])
@pytest.mark.parametrize("n", [0, 7])
def test_the_lazy_array_is_the_sample_each_time_it_is_computed(where, n):
    simulator = gf.simulator(gf.Exponential(length=9), where, DATA)
    lazy_rng, eager_rng = np.random.default_rng(1), np.random.default_rng(1)
    lazy, eager = simulator.to_dask(n, lazy_rng, chunk_size=3), simulator.sample(n, eager_rng)
    for _ in range(2):
        np.testing.assert_allclose(lazy.compute(), eager, atol=1e-12)
    assert lazy_rng.random() == eager_rng.random()


def lazy(length=9, n=6, rng=1, chunk_size=2, data=None):
    simulator = gf.simulator(gf.Exponential(length=length), gf.Grid((60, 50)), data)
    return simulator.to_dask(n, rng, chunk_size=chunk_size)


def test_arrays_have_the_same_name_only_if_they_are_the_same():
    changes = [{}, {"length": 8}, {"n": 5}, {"rng": 2}, {"chunk_size": 3}, {"data": DATA}]
    names = [lazy(**change).name for change in changes]
    assert names == [lazy(**change).name for change in changes]
    assert len(set(names)) == len(changes)
    assert lazy(rng=None).name != lazy(rng=None).name


def test_sampling_does_not_change_the_name():
    simulator = gf.simulator(gf.Exponential(length=50), gf.Grid((60, 50)), DATA)
    before = simulator.to_dask(4, 1).name
    simulator.sample(2)
    assert simulator.to_dask(4, 1).name == before


def test_the_simulator_is_one_node_of_the_graph_even_for_two_arrays():
    tasks = dict((lazy(rng=1) + lazy(rng=2)).dask).values()
    parts = [part for task in tasks if isinstance(task, tuple) for part in task]
    assert sum(isinstance(part, gf.Simulator) for part in parts) == 1


class ThreadCounter(gf.Simulator):
    noise_size = 1

    def transform(self, noise):
        blas = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
        return np.full(noise.shape, max([thread_count(4), *blas]))


def test_a_chunk_uses_one_thread_after_work_on_the_main_one():
    gf.simulator(gf.Exponential(), gf.Grid(9))
    with ThreadPoolExecutor(1) as pool:
        assert (ThreadCounter().to_dask(4, chunk_size=1).compute(scheduler=pool) == 1).all()


def test_a_missing_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "dask.array", None)
    with pytest.raises(gf.MissingExtraError, match=r"geofield\[dask\]"):
        gf.simulator(gf.Nugget(), gf.Grid(3)).to_dask(2)


# A killed worker leaves sockets for the garbage collector to close.
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_cluster_that_loses_a_worker_writes_the_same_fields():
    folder = Path.cwd()

    class Watched(gf.SplitEmbedding):
        def _sample(self, n, generator, workers=None):
            with (folder / "chunks").open("a") as file:
                print(os.getpid(), file=file)
            if len((folder / "chunks").read_text().splitlines()) >= 8:
                with suppress(FileExistsError):
                    (folder / "killed").touch(exist_ok=False)
                    os.kill(os.getpid(), signal.SIGKILL)
            return super()._sample(n, generator, workers)

    arguments = gf.Exponential(length=50), gf.Grid((64, 48))
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50
    )
    with cluster, Client(cluster):
        Watched(*arguments).to_dask(60, 1, chunk_size=2).to_zarr(folder / "fields.zarr")

    written = dask.array.from_zarr(folder / "fields.zarr").compute()
    np.testing.assert_allclose(written, gf.SplitEmbedding(*arguments).sample(60, 1), atol=1e-12)
    assert (folder / "killed").exists()
    assert len(set((folder / "chunks").read_text().split())) >= 2


@pytest.mark.parametrize(("n", "chunk_size"), [(10**10, None), (10**7, 1)])
def test_too_many_lazy_fields_are_refused_at_once(n, chunk_size):
    with pytest.raises(gf.TooLargeError, match="at most"):
        gf.simulator(gf.Exponential(), gf.Grid(8)).to_dask(n, 1, chunk_size=chunk_size)
