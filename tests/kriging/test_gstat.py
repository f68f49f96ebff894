"""Results that only the project's own survey has; `study` serves the others."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

import geofield as gf

GSTAT = Path(__file__).parents[1] / "gstat"


def test_four_points_per_axis_give_gstats_blocks():
    survey, wanted = (pd.read_csv(GSTAT / name) for name in ("survey.csv", "blocks.csv"))
    model = gf.Spherical(variance=0.59, length=874) + gf.Nugget(variance=0.04)
    kriging = gf.Kriging(model, gf.Observations(survey[["x", "y"]], np.log(survey.zinc)))
    with pytest.warns(gf.ApproximationWarning, match="4 points per axis"):
        found = kriging.predict(wanted[["x", "y"]], block=(80, 50), block_points=4)
    # gstat keeps its Gauss weights in single precision.
    assert_allclose([found.mean, found.variance], wanted[["mean", "variance"]].T, atol=1e-6)


def test_the_manuals_conversion_of_three_angles_gives_gstats_results():
    holes = pd.read_csv(GSTAT.parent / "io" / "cases" / "drillholes.csv")
    wanted, (p, q, r, s, t) = pd.read_csv(GSTAT / "dipping.csv"), (60, 10, 20, 0.5, 0.1)
    model = gf.Spherical(variance=0.9, length=(400, 400 * s, 400 * t), angle=(90 - p, -q, r))
    data = gf.Observations(holes[["x", "y", "z"]], holes.grade)
    found = gf.Kriging(model + gf.Nugget(variance=0.1), data).predict(wanted[["x", "y", "z"]])
    assert_allclose([found.mean, found.variance], wanted[["mean", "variance"]].T, atol=1e-6)


def test_means_over_polygons_are_gstats():
    survey, wanted = (pd.read_csv(GSTAT / name) for name in ("survey.csv", "polygons.csv"))
    farms = [
        shapely.Polygon([(300, 200), (900, 300), (500, 900)]),
        shapely.box(1000, 1500, 1800, 2300) - shapely.box(1200, 1700, 1800, 2300),
        shapely.box(1800, 2800, 2400, 3400) - shapely.box(1900, 2900, 2200, 3200),
    ]
    farms = shapely.transform(farms, lambda points: points + np.array([412_000, 5_620_000]))
    model = gf.Spherical(variance=0.59, length=874) + gf.Nugget(variance=0.04)
    kriging = gf.Kriging(model, gf.Observations(survey[["x", "y"]], np.log(survey.zinc)))
    found = kriging.predict(gf.Supports.polygons(farms))
    assert_allclose(found.mean, wanted["mean"], atol=5e-3)
    assert_allclose(found.variance, wanted["variance"], rtol=0.01)
