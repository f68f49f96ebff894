import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import geofield as gf
from geofield.domains._grid import as_where, domain_of
from geofield.frames._matching import values_at

MODEL = gf.Exponential(length=(30, 10))
GRID = gf.Grid((5, 5), spacing=(10, 7.1), origin=(180_000, 330_000))
RNG = np.random.default_rng(1)
A, B = RNG.normal(size=(2, 5, 5))
RASTER = gf.to_xarray({"a": A, "b": B}, GRID)
NODES = pd.DataFrame(GRID.points, columns=["x", "y"]).assign(a=A.ravel(), b=B.ravel())
SHUFFLED = NODES.sample(frac=1, random_state=1)
TABLE = pd.DataFrame(RNG.uniform(0, 40, (12, 6)), columns=["x", "y", "a", "b", "zinc", "lead"])
TABLE[["x", "y"]] += np.array(GRID.origin)
DATA = gf.Observations.from_frame(TABLE, "zinc", covariates=["a", "b"])
PLAIN = gf.Observations.from_frame(TABLE, "zinc")

FIELDS = {
    "y, x": RASTER.a,
    "x, y": RASTER.a.T,
    "north up": RASTER.a[::-1],
    "both descending": RASTER.a[::-1, ::-1],
    "float32 axes": RASTER.a[::-1].assign_coords(y=RASTER.y[::-1].astype("float32")),
    "no coordinates": xr.DataArray(A.T, dims=("Northing", "Easting")),
    "other names": xr.DataArray(A.T, {"row": GRID.axes[1], "column": GRID.axes[0]}),
    "no names": xr.DataArray(A),
    "larger": RASTER.a.reindex(x=np.arange(179_980, 180_080, 5)),
    "stacked": RASTER.a.stack(node=("y", "x")),
    "series": SHUFFLED.set_index(["y", "x"]).a,
    "pivot": NODES.pivot(index="y", columns="x", values="a"),
}


def kriged(where, data, covariates=None):
    return gf.Kriging(MODEL, data).predict(where, covariates).mean


def simulated(where, data, covariates=None):
    return gf.simulator(MODEL, where, data, covariates=covariates).conditional_mean


doors = pytest.mark.parametrize("door", [kriged, simulated])
fields = pytest.mark.parametrize("field", FIELDS.values(), ids=FIELDS)


@fields
def test_a_labelled_field_has_the_variogram_of_its_array(field):
    found, expected = (gf.empirical_variogram(x, 3, 30, 20, grid=GRID) for x in (field, A))
    assert_array_equal(found.semivariance, expected.semivariance)


def test_a_data_array_brings_its_own_grid():
    found = gf.empirical_variogram(RASTER.a[::-1], 3, 30, 40)
    expected = gf.empirical_variogram(A, 3, 30, 40, grid=GRID)
    assert_allclose(found.semivariance, expected.semivariance)


@doors
@fields
def test_a_labelled_field_is_the_covariate_that_its_array_is(door, field):
    data = gf.Observations.from_frame(TABLE, "zinc", covariates="a")
    assert_array_equal(door(GRID, data, field), door(GRID, data, A))


@doors
@pytest.mark.parametrize("where", [GRID, GRID.points])
@pytest.mark.parametrize(
    "covariates",
    [
        RASTER[["b", "a"]],
        RASTER[["b", "a"]].to_dataarray("band")[:, ::-1],
        {"b": RASTER.b, "A": RASTER.a},
        NODES[["b", "a"]],
        SHUFFLED,
    ],
)
def test_covariates_are_matched_by_name_and_place(door, where, covariates):
    expected = door(where, DATA, NODES[["a", "b"]].to_numpy())
    assert_array_equal(door(where, DATA, covariates), expected)


@doors
@pytest.mark.parametrize(
    "where",
    [
        NODES[["y", "x"]],
        NODES,
        NODES[["y", "x"]].set_axis(["Northing", "Easting"], axis=1),
        gpd.GeoSeries.from_xy(NODES.x, NODES.y),
        xr.DataArray(NODES[["y", "x"]]),
        pd.DataFrame(GRID.points),
    ],
)
def test_targets_are_matched_by_name(door, where):
    assert_array_equal(door(where, PLAIN), door(GRID.points, PLAIN))


@doors
def test_targets_follow_the_names_and_order_that_the_data_were_given(door):
    names = {"x": "along", "y": "across"}
    own = gf.Observations.from_frame(TABLE.rename(columns=names), "zinc", ["along", "across"])
    assert_array_equal(door(NODES.rename(columns=names).iloc[:, ::-1], own), door(NODES, PLAIN))
    turned = gf.Observations.from_frame(TABLE, "zinc", ["y", "x"])
    expected = door(GRID.points[:, ::-1], turned)
    assert_array_equal(door(NODES, turned), expected)
    assert_array_equal(door(NODES.rename(columns={"x": "east", "y": "north"}), turned), expected)


def test_places_without_data_are_x_y_and_then_the_rest():
    where = pd.DataFrame({"depth": [3], "y": [2], "x": [1]})
    assert gf.simulator(gf.Exponential(), where).where.tolist() == [[1, 2, 3]]


def test_rows_are_matched_by_their_index():
    other = TABLE[::-1]
    with pytest.warns(gf.DataWarning, match=r"order \['x', 'y'\]"):
        data = gf.Observations(TABLE[["y", "x"]], other.zinc, other.lead, other[["b", "a"]])
    found = np.column_stack([data.coords, data.values, data.error_variance, data.covariates])
    assert_array_equal(found, TABLE[["x", "y", "zinc", "lead", "b", "a"]])
    framed = gf.Observations.from_frame(TABLE, "zinc", error_variance=other.lead)
    assert_array_equal(framed.error_variance, TABLE.lead)
    expected = kriged(NODES, DATA, NODES)
    assert_array_equal(kriged(NODES[["x", "y"]], DATA, SHUFFLED[["a", "b"]]), expected)


def test_folds_and_weights_follow_the_rows_that_were_kept():
    table = TABLE.assign(zinc=TABLE.zinc.mask(TABLE.index == 4))
    data, kept = gf.Observations.from_frame(table[::-1], "zinc"), table.dropna()[::-1]
    assert_array_equal(gf.Kriging(MODEL, data).cross_validate(table.a > 20).fold, kept.a > 20)
    expected = gf.NormalScoreTransform(kept.zinc.to_numpy(), kept.a.to_numpy()).scores
    assert_array_equal(gf.NormalScoreTransform(data, table.a).scores, expected)


def test_means_are_matched_by_name():
    data = gf.Observations.from_frame(TABLE, ["zinc", "lead"])
    means = pd.Series({"lead": 2.0, "zinc": 7.0})
    beyond = [np.add(GRID.origin, 900)]
    assert_allclose(gf.simulator(MODEL, beyond, data, mean=means).conditional_mean, [[7, 2]])
    normal = gf.MultivariateNormal(means, TABLE[["zinc", "lead"]].cov()[::-1])
    assert normal.transform(np.zeros((1, 2))).tolist() == [[7, 2]]


@pytest.mark.parametrize("where", [GRID, GRID.points])
def test_a_stack_of_several_variables_comes_back_from_xarray(where):
    shape = GRID.shape if where is GRID else (25,)
    stack = np.arange(150, dtype="float32").reshape(3, *shape, 2)
    found = values_at("fields", gf.to_xarray(stack, where)[:, ::-1].T, domain_of(as_where(where)))
    assert_array_equal(found, stack, strict=True)


@pytest.mark.parametrize(
    ("where", "covariates", "cause"),
    [
        (GRID, RASTER.assign_coords(x=RASTER.x + 5), "no single value at x = 180000"),
        (GRID, RASTER.isel(y=0), "which of the dimensions"),
        (GRID, NODES[1:], r"no single value at \(180000.0, 330000.0\)"),
        (GRID, NODES[["b", "x"]], "rename"),
        (RASTER.a, None, "from_xarray"),
    ],
)
def test_labels_that_contradict_the_places_or_the_data_are_refused(where, covariates, cause):
    with pytest.raises(gf.GeofieldError, match=cause):
        kriged(where, DATA, covariates)


@pytest.mark.parametrize(
    ("where", "covariates"),
    [
        (NODES[["x", "y"]].set_axis(["u", "v"], axis=1), NODES[["a", "b"]]),
        (NODES, NODES[["a", "b"]].set_axis(["u", "v"], axis=1)),
        (NODES.set_axis(range(50, 75)), NODES[["a", "b"]].set_axis(range(51, 76))),
    ],
)
def test_labels_that_cannot_be_matched_warn(where, covariates):
    with pytest.warns(gf.DataWarning, match="by position"):
        assert_array_equal(kriged(where, DATA, covariates), kriged(NODES, DATA, NODES))
