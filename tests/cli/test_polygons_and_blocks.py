"""Polygons as DATA and as targets, and simulated blocks."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal

import geofield as gf

CORNERS = gf.Grid((4, 4), 100, (500_000, 5_200_000)).points
FARMS = gpd.GeoDataFrame(
    {"owner": [f"no. {k}" for k in range(16)], "Co": 3 + np.sin(CORNERS / 150).sum(axis=1)},
    geometry=shapely.box(*CORNERS.T, *(CORNERS + 80).T),
    crs=32632,
)
SOIL = FARMS.set_geometry(FARMS.centroid)
MODEL = gf.Exponential(length=300)
WITH_MODEL = f"--model '{MODEL!r}'"


@pytest.fixture(autouse=True)
def layers():
    FARMS.to_file("farms.gpkg")
    SOIL.to_file("soil.gpkg")


def test_kriged_polygons_keep_their_columns_and_shapes(run):
    FARMS.to_crs(4326).to_file("degrees.geojson")
    run(f"krige soil.gpkg {WITH_MODEL} --points degrees.geojson --out k.gpkg --plot k.png")
    layer, kriging = gpd.read_file("k.gpkg"), gf.Kriging(MODEL, gf.Observations.from_frame(SOIL))
    assert_allclose(layer["mean"], kriging.predict(gf.Supports.polygons(FARMS)).mean, atol=1e-3)
    assert_array_equal(layer.owner, FARMS.owner)
    assert layer.geom_equals_exact(FARMS.geometry, 1e-3).all()


def test_the_kriged_mean_of_transformed_values_is_not_taken_back(run):
    run(f"krige soil.gpkg {WITH_MODEL} --transform log --points farms.gpkg --out k.gpkg")
    assert list(gpd.read_file("k.gpkg")) == [
        "x",
        "y",
        "mean",
        "variance",
        "owner",
        "Co",
        "geometry",
    ]


@pytest.mark.parametrize("systems", ["", "--data-crs 3035 --crs 32632"])
def test_polygons_as_data_are_honoured_and_covered(run, systems):
    FARMS.to_crs(3035 if systems else 32632).to_file("data.gpkg")
    printed = run(f"krige data.gpkg {WITH_MODEL} {systems} --cell-size 20 --out k.npz")
    assert "16 values of Co over polygons" in printed
    maps = np.load("k.npz")
    assert maps["x"][0] <= 500_000 < 500_380 <= maps["x"][-1]
    kriging = gf.Kriging(MODEL, gf.Observations.from_frame(FARMS))
    grid = gf.Grid(maps["mean"].shape, 20, (maps["x"][0], maps["y"][0]))
    assert_allclose(maps["variance"], kriging.predict(grid).variance, atol=5e-3)


def test_a_fit_integrates_over_polygons_and_a_variogram_says_that_it_does_not(run):
    assert "centres" not in run(
        "fit farms.gpkg --model 'cubic(length=900)' --fix length --out m.json"
    )
    data = gf.Observations.from_frame(FARMS)
    fit = gf.fit_likelihood(gf.Cubic(length=900), data, fixed="length")
    assert gf.load_model("m.json").variance == pytest.approx(fit.model.variance)
    assert "between the polygons' centres" in run("variogram farms.gpkg --max-distance 300")
