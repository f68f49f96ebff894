"""The CPU time of each method's adjoint, beside that of one field: python benchmarks/adjoints.py.

It exits with an error if any adjoint costs more than twice a field.
"""

import sys
import time

import numpy as np

import geofield as gf

REPEATS, MOST = 5, 2.0


def problems():
    """Yield the name and the arguments of a problem for each kind of simulator."""
    generator = np.random.default_rng(0)
    grid, points = gf.Grid((512, 512)), generator.uniform(0, 511, (20_000, 2))
    short, long = gf.Exponential(length=15), gf.Exponential(length=400)
    pair = gf.Coregionalization([(short, [[1, 0.6], [0.6, 1]])])
    data = gf.Observations(points[:500], generator.standard_normal(500))
    both = gf.Observations(points[:500], generator.standard_normal((500, 2)))
    globe = gf.Grid((360, 91), (1, 2), (0, -90), geographic=True)
    yield "short range", (short, grid), {}
    yield "short range", (short, grid), {"method": "circulant"}
    yield "float32", (short, grid), {"dtype": np.float32}
    yield "long range", (long, grid), {}
    yield "unbounded", (gf.Power(nu=1.4), grid), {}
    yield "product", (short.over(0, 1) * long.over(2), gf.Grid((128, 128, 24))), {}
    yield "globe", (gf.Exponential(length=2000), globe), {}
    yield "2,000 points", (short, points[:2000]), {}
    yield "20,000 points", (short, points), {}
    yield "two variables, scaled", (pair, grid), {"scale": lambda x, y: 1 + x / 500}
    yield "data, 2,000 points", (short, points[-2000:], data), {}
    yield "data, 20,000 points", (short, points, data), {}
    yield "data, grid", (short, grid, data), {}
    yield "data, two variables", (pair, grid, both), {}


def least_seconds(call, *arguments):
    """Return the least CPU time of several calls."""
    seconds = []
    for _ in range(REPEATS):
        start = time.process_time()
        call(*arguments)
        seconds.append(time.process_time() - start)
    return min(seconds)


def main():
    """Print a row for each problem."""
    print("| problem | method | field, ms | adjoint, ms | ratio |\n|---|---|---|---|---|")
    ratios = []
    for name, arguments, options in problems():
        simulator = gf.simulator(*arguments, **options, workers=1)
        field = least_seconds(simulator.sample, 1, 1)
        adjoint = least_seconds(simulator.operator.rmatvec, simulator.sample(1, 1).ravel())
        ratios.append(adjoint / field)
        times = f"{1000 * field:.1f} | {1000 * adjoint:.1f} | {ratios[-1]:.2f}"
        print(f"| {name} | {simulator.report.method} | {times} |", flush=True)
    if max(ratios) > MOST:
        sys.exit(f"an adjoint costs {max(ratios):.1f} times a field")


if __name__ == "__main__":
    main()
