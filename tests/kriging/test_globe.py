import numpy as np
import pytest
from numpy.testing import assert_allclose

import geofield as gf

KM = np.random.default_rng(0).uniform(-2, 2, (60, 2))
MODEL = gf.Spherical(length=1.3) + gf.Nugget(variance=0.15)
VALUES = KM[:, 0] + gf.simulator(MODEL, KM).sample(rng=1)[0]


def degrees(km):
    return np.array([7, 47]) + km / 111.195 / np.array([np.cos(np.radians(47)), 1])


@pytest.mark.parametrize(
    ("east", "wanted"),
    [((172, 178), [170, 180, 190]), ((172, -178), [170, 180, -170]), ((172, 182), [170, 180, 190])],
)
def test_a_mean_sees_the_longitudes_of_targets_as_the_data_spell_them(east, wanted):
    data = gf.Observations(np.c_[east, [0, 1]], np.array(east, float), geographic=True)
    grid, model = gf.Grid((3, 1), 10, (170, 0), geographic=True), gf.Exponential(length=100)
    kriged = gf.Kriging(model, data, lambda lon, lat: lon).predict(grid)
    fields = gf.simulator(model, grid, data, mean=lambda lon, lat: lon)
    assert_allclose([kriged.mean.ravel(), fields.conditional_mean.ravel()], [wanted] * 2)


@pytest.mark.parametrize("neighbours", [None, 40])
def test_a_linear_drift_on_a_small_site_is_a_plane_in_degrees_too(neighbours):
    flat, round_ = (
        gf.Observations(KM, VALUES),
        gf.Observations(degrees(KM), VALUES, geographic=True),
    )
    outside = np.array([[4.0, 0]])
    plane = gf.Kriging(MODEL, flat, gf.Drift(1), neighbours).predict(outside)
    globe = gf.Kriging(MODEL, round_, gf.Drift(1), neighbours).predict(degrees(outside))
    assert_allclose([globe.mean, globe.variance], [plane.mean, plane.variance], rtol=2e-3)


def test_a_regions_drift_is_per_kilometre_east_and_north():
    data = gf.Observations(degrees(KM), VALUES, geographic=True)
    globe = gf.Kriging(MODEL, data, gf.Drift(1)).drift
    plane = gf.Kriging(MODEL, gf.Observations(KM, VALUES), gf.Drift(1)).drift
    assert globe.names == ("constant", "east", "north")
    assert_allclose(globe.coefficients[1:], plane.coefficients[1:], atol=1e-3)


def test_the_whole_globes_drift_is_a_plane_through_the_earth():
    lonlat = KM * (90, 45)
    data = gf.Observations(lonlat, np.sin(np.radians(lonlat[:, 1])), geographic=True)
    drift = gf.Kriging(gf.Nugget(), data, gf.Drift(1)).drift
    assert drift.names == ("constant", "x", "y", "z")
    assert_allclose(drift.coefficients, [0, 0, 0, 1 / 6371.0088], atol=1e-12)
