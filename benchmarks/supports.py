"""Time two large simulations with supports, set-up included: ``python benchmarks/supports.py``."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import geofield as gf

FIELDS = 100


def given_rays() -> gf.Simulator:
    """Return fields of 256 x 256 given 2,000 rays, which each cross the unit square."""
    rng, count = np.random.default_rng(0), 2000
    starts, ends = (np.column_stack([np.full(count, x), rng.uniform(size=count)]) for x in (0, 1))
    for side in (starts, ends):  # every other ray runs from the bottom to the top
        side[::2] = side[::2, ::-1]
    values = np.sin(3 * (starts + ends).sum(axis=1)) / 3 + rng.normal(0, 0.1, count)
    data = gf.Observations(gf.Supports.segments(starts, ends), values, error_variance=0.01)
    grid = gf.Grid.from_bounds([(0, 1), (0, 1)], shape=(256, 256))
    return gf.simulator(gf.Exponential(length=0.1), grid, data)


def million(length: float, as_blocks: bool) -> gf.Simulator:
    """Return fields of 1,000 x 1,000 blocks or points, with no data."""
    grid = gf.Grid((1000, 1000))
    where = gf.Supports.blocks(grid) if as_blocks else grid
    return gf.simulator(gf.Exponential(length=length), where)


def measure(build: partial[gf.Simulator]) -> str:
    """Return a job's time, the peak memory of its process, and the reported error."""
    start, cpu = time.perf_counter(), time.process_time()
    simulator = build()
    simulator.sample(FIELDS, rng=1)
    seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    error = simulator.report.covariance_error
    return f"{seconds:5.1f} s ({cpu:5.1f} s of CPU), {gigabytes:.2f} GB, error {error:.1e}"


if __name__ == "__main__":
    jobs = {"256 x 256 given 2,000 rays": partial(given_rays)}
    for length in (10, 300):
        for kind in ("points", "blocks"):
            jobs[f"a million {kind}, length {length}"] = partial(million, length, kind == "blocks")
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for name, line in zip(jobs, pool.map(measure, jobs.values())):
            print(f"{name:32}{line}", flush=True)
