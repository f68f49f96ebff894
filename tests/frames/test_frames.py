import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given

import geofield as gf
from geofield.testing import grids

FRAME = pd.DataFrame(
    {"Hole": list("abc"), " X": [0, 1, 2], "y": [5, 6, 7], "Zinc": pd.array([3, None, 9], "Int64")},
    index=[30, 10, 20],
)


def points(crs="EPSG:28992", z=None):
    geometry = gpd.points_from_xy([10, 11, 12], [50, 51, 52], z)
    return gpd.GeoDataFrame(FRAME[["Zinc"]], geometry=geometry, crs=crs)


@pytest.mark.parametrize("names", [(), ("zinc", ("x", "Y"))])
def test_a_frame_gives_its_columns_and_row_labels(names):
    data = gf.Observations.from_frame(FRAME, *names)
    assert (data.coords.tolist(), data.values.tolist()) == ([[0, 5], [2, 7]], [3, 9])
    assert (data.rows.tolist(), data.missing_count) == ([30, 20], 1)


def test_a_frame_gives_variables_errors_and_covariates():
    frame = FRAME.assign(lead=[1, 2, 3], noise=[0.1, 0.2, 0.3]).set_index("Hole")
    data = gf.Observations.from_frame(
        frame, ["zinc", "lead"], "x", error_variance="noise", covariates="y"
    )
    np.testing.assert_array_equal(data.values, [[3, 1], [np.nan, 2], [9, 3]])
    assert data.error_variance.tolist() == [0.1, 0.2, 0.3]
    assert data.covariates.tolist() == [[5], [6], [7]]


def test_series_lists_integers_and_masks_beside_plain_coordinates_are_taken_by_position():
    coords = np.array([[0, 5], [1, 6], [2, 7]])
    for values in (FRAME["Zinc"], [3, None, 9], np.ma.masked_equal([3, -1, 9], -1)):
        assert gf.Observations(coords, values).coords.tolist() == [[0, 5], [2, 7]]


def test_points_give_their_geometry():
    assert gf.Observations.from_frame(points()).coords.tolist() == [[10, 50], [12, 52]]
    assert gf.Observations.from_frame(points(z=[1, 2, 3])).coords[:, 2].tolist() == [1, 3]


def test_a_point_may_be_absent_only_where_the_value_is():
    frame = points()
    frame.loc[10, "geometry"] = None
    assert gf.Observations.from_frame(frame).coords.tolist() == [[10, 50], [12, 52]]
    frame.loc[20, "geometry"] = None
    with pytest.raises(gf.InvalidValueError, match="row 20"):
        gf.Observations.from_frame(frame)


@pytest.mark.parametrize(
    "frame", [points("EPSG:4326"), FRAME.rename(columns={" X": "LON", "y": "Latitude"})]
)
def test_degrees_warn(frame):
    with pytest.warns(gf.DataWarning, match="projection") as caught:
        gf.Observations.from_frame(frame)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("frame", "value", "cause"),
    [
        (FRAME, "lead", "no column 'lead'; its columns are 'Hole'"),
        (FRAME, "Hole", "the column 'Hole' must be"),
        (FRAME.assign(day=pd.Timestamp("2020-01-01")), "day", "real numbers"),
        (FRAME.assign(lead=1), None, "value="),
        (points().set_geometry(points().buffer(1).boundary), None, "row 30 holds a LineString"),
        (np.zeros((3, 3)), None, "DataFrame"),
    ],
)
def test_a_frame_that_will_not_do_says_why(frame, value, cause):
    with pytest.raises(gf.GeofieldError, match=cause):
        gf.Observations.from_frame(frame, value)


@given(grid=grids())
def test_a_grid_comes_back_from_xarray(grid):
    assert gf.Grid.from_xarray(gf.to_xarray(np.zeros(grid.shape), grid)) == grid


def test_a_sliced_array_gives_its_own_nodes():
    labelled = gf.to_xarray(np.zeros((5, 3)), gf.Grid((5, 3)))[::-1, ::2]
    assert gf.Grid.from_xarray(labelled) == gf.Grid((3, 3), spacing=(2, -1), origin=(0, 2))


def test_other_dimensions_are_named_or_marked():
    data = xr.Dataset(coords={"row": [4, 2], "column": [0, 1, 2]})
    with pytest.raises(gf.InvalidValueError, match="dims="):
        gf.Grid.from_xarray(data)
    expected = gf.Grid((3, 2), spacing=(1, -2), origin=(0, 4))
    assert gf.Grid.from_xarray(data, dims=("column", "row")) == expected
    data["column"].attrs["axis"], data["row"].attrs["axis"] = "X", "Y"
    assert gf.Grid.from_xarray(data) == expected


def test_uneven_or_absent_coordinates_are_refused():
    with pytest.raises(gf.InvalidValueError, match="evenly spaced"):
        gf.Grid.from_xarray(xr.Dataset(coords={"x": [0, 1, 3]}))
    with pytest.raises(gf.InvalidValueError, match="with coordinates"):
        gf.Grid.from_xarray(xr.DataArray(np.zeros(3), dims="x"))


def test_a_grid_in_degrees_warns():
    with pytest.warns(gf.DataWarning, match="projection"):
        grid = gf.Grid.from_xarray(xr.Dataset(coords={"lat": [52, 51], "lon": [4, 5, 6]}))
    assert grid.shape == (3, 2)


DATES = pd.Series(pd.date_range("2024-03-01", periods=3))


@pytest.mark.parametrize(
    "values",
    [
        DATES,
        DATES - DATES[0],
        DATES.astype("category"),
        DATES.dt.tz_localize("UTC"),
        pd.DataFrame({"zinc": [1, 2, 3], "day": DATES}),
        np.ma.array(DATES.to_numpy()),
    ],
)
def test_dates_and_durations_are_refused_as_values(values):
    with pytest.raises(gf.InvalidTypeError, match=r"values must .* convert it first"):
        gf.Observations([0, 1, 2], values)
