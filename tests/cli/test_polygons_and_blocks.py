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
MODEL = gf.Cubic(length=900)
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
    FARMS[::5].to_crs(3035 if systems else 32632).to_file("data.gpkg")
    printed = run(f"krige data.gpkg {WITH_MODEL} {systems} --cell-size 20 --out k.npz")
    assert "4 values of Co over polygons" in printed
    maps = np.load("k.npz")
    assert maps["x"][0] <= 500_000 < 500_380 <= maps["x"][-1]
    kriging = gf.Kriging(MODEL, gf.Observations.from_frame(FARMS[::5]))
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


def test_no_nugget_is_fitted_to_polygons_by_default(attempt):
    FARMS[:6].to_file("few.gpkg")
    ranking = attempt("fit few.gpkg").out
    assert "Exponential" in ranking
    assert "Nugget" not in ranking


def test_simulated_polygons_honour_the_same_polygons_as_data(run):
    FARMS[:3].to_file("few.gpkg")
    printed = run(f"simulate few.gpkg {WITH_MODEL} --points few.gpkg -n 2 --out f.parquet")
    layer = gpd.read_parquet("f.parquet")
    assert "2 fields of 3 polygons" in printed
    assert_allclose(layer.realization_1, layer.Co, atol=0.05)
    assert layer.geom_equals(FARMS.geometry[:3]).all()


def test_simulated_blocks_are_those_of_the_library(run):
    run(f"simulate {WITH_MODEL} --grid 0:200:3,0:100:2 --block 50 -n 2 --seed 1 --out f.npy")
    blocks = gf.Supports.blocks(gf.Grid((3, 2), 100), 50)
    assert_array_equal(np.load("f.npy"), gf.simulator(MODEL, blocks).sample(2, 1))


def test_blocks_under_a_transform_are_means_of_points_that_were_taken_back(run):
    start = f"simulate soil.gpkg {WITH_MODEL} --transform log -n 3 --seed 1 --grid"
    run(f"{start} 499975:500125:4,5200125:5199975:4 --out points.npy")
    blocks = f"{start} 500000:500100:2,5200100:5200000:2 --block 100 --block-points 2"
    assert "the mean of 2 x 2 points" in run(f"{blocks} --out blocks.npy")
    run(f"{blocks} --summary --out summary.npz")
    means = np.load("points.npy").reshape(3, 2, 2, 2, 2).mean(axis=(2, 4))
    assert_allclose(np.load("blocks.npy"), means)
    assert_allclose(np.load("summary.npz")["mean"], means.mean(axis=0))


def test_a_block_in_a_gap_of_a_covariate_is_a_gap(run):
    relief = np.arange(25.0).reshape(5, 5)
    relief[4, 1] = np.nan
    gf.write_fields("relief.tif", relief, gf.Grid((5, 5), 100, CORNERS[0], crs=32632))
    blocks = "--grid 500000:500400:5,5200000:5200400:5 --block 100 --transform log"
    run(f"simulate soil.gpkg {WITH_MODEL} --covariates relief.tif {blocks} --out f.npy")
    assert_array_equal(np.isnan(np.load("f.npy")[0]), np.isnan(relief))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("simulate soil.gpkg --transform log --points farms.gpkg", "simulate points and average"),
        ("simulate soil.gpkg --transform log --cell-size 50 --block 20", "step is --block"),
        ("simulate soil.gpkg --block 20 --block-points 3", "needs --block and a transform"),
        ("krige soil.gpkg --points farms.gpkg --block 20", "take no --block"),
        ("krige farms.gpkg --transform log", "takes data at points"),
    ],
)
def test_means_that_cannot_be_taken_are_refused(attempt, line, message):
    outcome = attempt(f"{line} {WITH_MODEL} --out f.csv")
    assert outcome.status
    assert message in outcome.err
