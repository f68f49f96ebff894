import datetime
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal

import geofield as gf
from geofield.io._kept_columns import read_targets
from geofield.io._tables.read import Reader

NAN, INF = np.nan, np.inf
XY = np.array([[181_072.0, 333_611], [181_025, 333_558], [181_165, 333_537], [181_298, 333_484]])
LAYER = gpd.GeoDataFrame({"zinc": [1022, NAN, 640, 257]}, geometry=shapely.points(XY), crs=28992)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(frame, name="soil.gpkg", **options):
    (frame.to_parquet if "parquet" in name else frame.to_file)(name, **options)
    return name


@pytest.fixture(params=["csv", "semicolons", "xlsx", "parquet", "frame"])
def read(request):
    """Read columns, with x and y, as one of the sources holds them."""

    def read(columns, *args, **options):
        count = len(next(iter(columns.values())))
        frame = pd.DataFrame({"x": np.arange(count) + 0.5, "y": 2.5} | columns)
        if request.param == "frame":
            return gf.Observations.from_frame(frame, *args, **options)
        write = {"xlsx": frame.to_excel, "parquet": frame.to_parquet}.get(
            request.param, frame.to_csv
        )
        more = {"sep": ";", "decimal": ","} if request.param == "semicolons" else {}
        write(path := f"data.{request.param}", index=False, **more)
        return gf.read_observations(path, *args, **options)

    return read


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.geojson", "a.parquet", "a.shp.zip"])
def test_every_format_gives_the_same_points_and_system(name):
    data = gf.read_observations(saved(LAYER, name))
    assert_array_equal(data.coords, XY[[0, 2, 3]])
    assert (data.values.tolist(), data.missing_count) == ([1022, 640, 257], 1)
    assert pyproj.CRS(data.crs).to_epsg() == 28992
    assert gf.Grid.covering(data, 40).crs == data.crs


def test_a_layer_in_degrees_warns_unless_it_is_geographic_or_reprojected():
    path = saved(LAYER.to_crs(4326), "soil.geojson")
    with pytest.warns(gf.DataWarning, match=r"geographic=True \(--geographic\)"):
        gf.read_observations(path)
    assert gf.read_observations(path, geographic=True).geographic
    assert_allclose(gf.read_observations(path, crs=28992).coords, XY[[0, 2, 3]], rtol=0, atol=0.01)


def test_the_layer_of_points_is_found_and_rivals_are_listed():
    saved(gpd.GeoDataFrame(geometry=[shapely.box(0, 0, 1, 1)], crs=28992), layer="site")
    assert len(gf.read_observations(saved(LAYER, layer="top"))) == 3
    path = saved(LAYER[2:], layer="deep")
    assert (
        len(gf.read_observations(path, layer="deep"))
        == len(gf.read_observations(f"{path}:deep"))
        == 2
    )
    with pytest.raises(gf.InvalidValueError, match="has 2 layers; choose among 'top', 'deep'"):
        gf.read_observations(path)


def test_a_geometrys_axes_can_be_named_and_a_constant_height_is_no_axis():
    def with_heights(z):
        return saved(
            LAYER.assign(depth=[1.0, 2, 3, 4]).set_geometry(shapely.points(*XY.T, z), crs=28992)
        )

    assert gf.read_observations(with_heights(0), "zinc").ndim == 2
    path = with_heights([5, 6, 7, 8])
    assert gf.read_observations(path, "zinc").coords[:, 2].tolist() == [5, 7, 8]
    assert gf.read_observations(path, "z").values.tolist() == [5, 6, 7, 8]
    mixed = gf.read_observations(path, "zinc", ("x", "y", "depth"))
    assert mixed.coords[:, 2].tolist() == [1, 3, 4]
    assert "RD New" in mixed.crs


def test_a_layers_gaps_and_numbers_in_text_are_read_as_a_tables_are():
    path = saved(LAYER.assign(zinc=[1, -999, 3, 4], lead=["1,5", "n.d.", "NA", "2"]))
    assert gf.read_observations(path, "zinc", missing=-999).values.tolist() == [1, 3, 4]
    assert gf.read_observations(path, "lead", missing="n.d.").values.tolist() == [1.5, 2]
    with pytest.raises(
        gf.InvalidValueError, match=r"soil.gpkg, feature 2: 'n.d.' in the column 'lead'"
    ):
        gf.read_observations(path, "lead")


@pytest.mark.parametrize(
    ("shapes", "message"),
    [
        (LAYER.buffer(1).boundary, "geometry of soil.gpkg must be points, .* holds a LineString"),
        ([None, *LAYER.geometry[1:]], "soil.gpkg, feature 1: the geometry is empty"),
        (LAYER.geometry[[0, 0, 0, 3]].values, "soil.gpkg: features 1 and 3 are both at"),
    ],
)
def test_bad_geometry_is_refused_by_layer_and_row(shapes, message):
    with pytest.raises(gf.InvalidValueError, match=message):
        gf.read_observations(saved(LAYER.set_geometry(shapes, crs=28992)))


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.geojson", "a.parquet"])
def test_a_damaged_layer_is_refused_by_name(name):
    path = Path(saved(LAYER, name))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.raises(gf.InvalidValueError, match=f"{name} is damaged"):
        gf.read_observations(name)


def test_no_feature_of_geojson_is_lost_in_silence():
    path = Path(saved(LAYER, "a.geojson"))
    path.write_text(path.read_text().replace('"Feature"', '"Feture"', 1))
    with pytest.raises(gf.InvalidValueError, match="only 3 of its 4 features"):
        gf.read_observations(path)


def test_groups_bounds_and_errors_come_from_columns(read):
    columns = {
        "hole": ["B", "A", "B"],
        "v": [1.5, NAN, 3.0],
        "limit": [NAN, 0.25, NAN],
        "e": [0, 0, 0.5],
    }
    data = read(columns, groups="hole", lower=0, upper="limit", error_variance="e")
    assert data.groups.tolist() == [1, 0, 1]
    assert data.is_interval.tolist() == [False, True, False]
    assert (data.lower.tolist(), data.upper.tolist()) == ([0, 0, 0], [INF, 0.25, INF])
    assert data.error_variance.tolist() == [0, 0, 0.5]


def test_each_variable_may_have_its_column_of_errors(read):
    columns = {"a": [1, NAN], "b": [3, 4], "ea": [0.5, NAN], "eb": [0.25, 0.75]}
    data = read(columns, ["a", "b"], error_variance=["ea", "eb"])
    assert data.error_variance.tolist() == [[0.5, 0.25], [0, 0.75]]


def test_limits_are_intervals_on_request(read):
    columns = {"Cd": ["<0.1", "0.7", "> 5", "≤2"]}
    data = read(columns, "Cd", intervals=True, lower=0)
    assert_array_equal(data.values, [NAN, 0.7, NAN, NAN])
    assert (data.lower.tolist(), data.upper.tolist()) == ([0, 0, 5, 0], [0.1, INF, INF, 2])
    with pytest.raises(gf.GeofieldError, match="intervals=True"):
        read(columns, "Cd")


def test_names_become_codes_in_the_order_given(read):
    columns = {"facies": ["sand", "Shale ", None, "silt"]}
    data = read(columns, "facies", categories=["shale", "silt", "sand"])
    assert (data.values.tolist(), data.missing_count) == ([2, 0, 1], 1)
    with pytest.raises(gf.InvalidValueError, match=r"(row 3|line 5): 'silt' .* is none of the"):
        read(columns, "facies", categories={"shale": 0.5, "sand": 0.5})
    assert read({"facies": [30, 10, NAN]}, "facies", categories=[10, 30]).values.tolist() == [1, 0]


@pytest.mark.parametrize("convert", [list, pd.to_datetime])
def test_dates_are_days_since_1970(read, convert):
    columns = {"day": convert(["1970-01-02 00:00", "2024-03-31 12:00"]), "v": [1, 2]}
    expected = [1, (datetime.date(2024, 3, 31) - datetime.date(1970, 1, 1)).days + 0.5]
    assert read(columns, "v", ("x", "y", "day")).coords[:, 2].tolist() == expected


def test_a_series_in_time_needs_no_other_number_and_no_date_is_guessed():
    Path("a.csv").write_text("date,level\n1970-01-01,3\n1970-01-02,NA\n1970-01-03T01:00+01:00,5\n")
    data = gf.read_observations("a.csv", "level", "date")
    assert (data.coords.ravel().tolist(), data.missing_count) == ([0, 2], 1)
    Path("a.csv").write_text("x,date,level\n1,01/02/2024,3\n2,02/02/2024,4\n")
    with pytest.raises(gf.InvalidValueError, match=r"line 2: '01/02/2024' .* the year first"):
        gf.read_observations("a.csv", "level", ("x", "date"))


def test_text_and_declared_codes_become_indicators(read):
    columns = {
        "v": [1, 2, 3, 4, NAN],
        "use": ["none", "crop", "wood", "crop", "town"],
        "zone": [7, 7, 12, 12, 3],
    }
    data = read(columns, "v", ("x", "y"), covariates=["use", "zone", "x"], categorical="zone")
    assert data.labels.covariates == ["use=none", "use=wood", "zone=12", "x"]
    assert data.covariates.T.tolist() == [
        [1, 0, 0, 0],
        [0, 0, 1, 0],
        [0, 0, 1, 1],
        [0.5, 1.5, 2.5, 3.5],
    ]


def test_numbers_with_a_unit_do_not_make_a_covariate_categorical(read):
    with pytest.raises(gf.GeofieldError, match="1O"):
        read({"v": [1, 2, 3], "h": ["1O m", "12 m", "14 m"]}, "v", covariates="h")


def test_a_raster_is_sampled_only_if_the_column_is_lacking(read):
    grid = gf.Grid((4, 4))
    gf.write_fields("east.tif", grid.points[:, 0].reshape(4, 4), grid)
    rasters = {"h": "east.tif", "east": "east.tif", "y": None}
    data = read({"v": [1, 2], "H": [8, 9]}, "v", ("x", "y"), covariates=rasters)
    assert data.covariates.tolist() == [[8, 0.5, 2.5], [9, 1.5, 2.5]]


def test_a_table_of_targets_keeps_its_other_columns():
    Path("at.csv").write_text("id;x;y;soil;depth;n\n007;1;2;clay;1,5;3\n008;3;4;sand;;4\n")
    where, covariates, columns = read_targets(Reader(), "at.csv", None, ["soil"])
    assert where.tolist() == [[1, 2], [3, 4]]
    assert covariates["soil"].tolist() == ["clay", "sand"]
    assert list(columns) == ["id", "soil", "depth", "n"]
    assert [x.tolist() for x in columns.values()][::2] == [["007", "008"], ["1,5", ""]]


def test_a_layer_of_targets_is_placed_by_its_geometry():
    path = saved(LAYER.assign(x=0, y=0).to_crs(4326))
    where, _, columns = read_targets(Reader(), path, ["x", "y"], None, crs=28992)
    assert_allclose(where.coords, XY, rtol=0, atol=0.01)
    assert list(columns) == ["zinc", "x", "y"]
