"""Time the kriged means over 1,000 polygons from 2,000 data, beside gstat at equal accuracy.

Each tool's error is the largest in its variances, as a share of those from a far finer quadrature.
"""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import shapely

import geofield as gf

MODEL = gf.Exponential(length=0.1) + gf.Nugget(variance=0.1)
# gstat fills each polygon with about so many regular points. Its default is 500.
GSTAT_POINTS = (100, 200, 500, 1000)
SCRIPT = """
suppressMessages({library(gstat); library(sp)})
data <- `coordinates<-`(read.csv("data.csv"), ~ x + y)
rings <- split(read.csv("rings.csv")[c("x", "y")], read.csv("rings.csv")$id)
shapes <- SpatialPolygons(Map(function(x, id) Polygons(list(Polygon(x)), id), rings, names(rings)))
fill <- list(n = as.integer(commandArgs(TRUE)), type = "regular", offset = c(0.5, 0.5))
kriging <- gstat(NULL, "v", v ~ 1, data, model = vgm(1, "Exp", 0.1, 0.1))
seconds <- system.time(
  found <- predict(kriging, shapes, sps.args = fill, debug.level = 0)
)[["elapsed"]]
cat(seconds, found$v.var)
"""


def main():
    """Print each tool's time and error. gstat gets more points until it is as accurate."""
    rng, square = np.random.default_rng(1), shapely.box(0, 0, 1, 1)
    points = rng.random((2000, 2))
    data = gf.Observations(points, gf.simulator(MODEL, points).sample(1, rng)[0])
    cells = shapely.voronoi_polygons(shapely.multipoints(rng.random((1000, 2))))
    farms = shapely.intersection(shapely.get_parts(cells), square)

    start = time.perf_counter()
    found = gf.Kriging(MODEL, data).predict(gf.Supports.polygons(farms))
    seconds = time.perf_counter() - start
    exact = gf.Kriging(MODEL, data).predict(gf.Supports.polygons(farms), block_points=36).variance
    error = np.abs(found.variance / exact - 1).max()
    print(f"geofield: {seconds:.2f} s, error {error:.2%}", flush=True)

    with tempfile.TemporaryDirectory() as folder:
        corners, owners = shapely.get_coordinates(farms, return_index=True)
        tables = {
            "data": ("x,y,v", np.c_[points, data.values]),
            "rings": ("x,y,id", np.c_[corners, owners]),
        }
        for name, (header, table) in tables.items():
            np.savetxt(
                Path(folder, f"{name}.csv"), table, delimiter=",", header=header, comments=""
            )
        Path(folder, "script.R").write_text(SCRIPT)
        for count in GSTAT_POINTS:
            printed = subprocess.check_output(["Rscript", "script.R", str(count)], cwd=folder)
            theirs, *variances = map(float, printed.split())
            miss = np.abs(variances / exact - 1).max()
            print(
                f"gstat, {count} points: {theirs:.1f} s, {theirs / seconds:.1f}×, error {miss:.2%}",
                flush=True,
            )
            if miss <= error:
                break


if __name__ == "__main__":
    main()
