"""Layers and tables as other programs save them, and the reference systems that they state."""

import datetime
import sqlite3
import zipfile
from contextlib import closing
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

CORNERS = [[1000, 2000], [1100, 2000], [1000, 2100]]
IN_FEET = [[1e6, 2e5, 100], [1.001e6, 2e5, 200], [1e6, 2.01e5, 300]]
DATES = pd.date_range("2024-01-01", periods=3)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def layer(points=CORNERS, crs=32632):
    return gpd.GeoDataFrame({"v": [1.0, 2, 3]}, geometry=shapely.points(points), crs=crs)


def table(content):
    Path("t.csv").write_text(content, encoding="utf-8")
    return "t.csv"


def kriged(data, where):
    return gf.Kriging(gf.Exponential(length=50), data).predict(where).mean


@pytest.mark.parametrize(
    ("crs", "heights"), [("EPSG:26918+5703", [30.48, 60.96, 91.44]), (26918, [100, 200, 300])]
)
def test_heights_are_reprojected_if_both_systems_have_them(crs, heights):
    (sites := layer(IN_FEET, "EPSG:2263+6360")).to_file("p.gpkg")
    data = gf.read_observations("p.gpkg", "v", crs=crs)
    assert_allclose(data.coords[:, 2], heights, atol=1e-3)
    assert_allclose(kriged(data, sites), sites.v)


def test_a_date_is_not_reprojected_as_a_height():
    sites = layer(IN_FEET, "EPSG:2263+6360").assign(date=DATES)
    data = gf.Observations.from_frame(sites, "v", ("x", "y", "date"), crs="EPSG:26918+5703")
    assert data.coords[:, 2].tolist() == [19723, 19724, 19725]
    assert_allclose(kriged(data, sites), sites.v)


def test_heights_that_proj_cannot_shift_warn():
    unknown = 'VERT_CS["Harbour",VERT_DATUM["Harbour",2005],UNIT["metre",1]]'
    compound = pyproj.crs.CompoundCRS("Port", [pyproj.CRS(26918), pyproj.CRS(unknown)])
    with pytest.warns(gf.DataWarning, match="heights are not shifted"):
        gf.Points(layer(IN_FEET, "EPSG:2263+6360"), crs=compound)


def test_a_geocentric_layer_is_reprojected_in_all_three_axes():
    points = np.array([[5e5, 5.7e6, 10], [5.1e5, 5.7e6, 20], [5e5, 5.8e6, 30]])
    to_geocentric = pyproj.Transformer.from_crs(32632, 4978).transform
    layer(np.column_stack(to_geocentric(*points.T)), 4978).to_file("p.gpkg")
    assert_allclose(gf.read_observations("p.gpkg", "v", crs=32632).coords, points, atol=1e-4)
    with pytest.raises(gf.InvalidValueError, match="needs 3 coordinates"):
        gf.read_observations("p.gpkg", "v", ("x", "y"), crs=32632)


@pytest.mark.parametrize("crs", [9518, 4167, "+proj=longlat +ellps=intl +towgs84=1,2,3"])
def test_any_system_in_degrees_warns(crs):
    layer([[5, 52], [5.1, 52], [5, 52.2]], crs).to_file("p.gpkg")
    with pytest.warns(gf.DataWarning, match="geographic"):
        gf.read_observations("p.gpkg", "v")


@pytest.mark.parametrize(
    "crs",
    [
        "+proj=utm +zone=32 +ellps=intl +towgs84=-87,-98,-121 +units=km",
        'LOCAL_CS["Mine grid",UNIT["metre",1]]',
    ],
)
def test_a_system_equals_itself_after_a_file(crs):
    gf.write_fields("m.tif", np.ones((4, 3)), grid := gf.Grid((4, 3), 1, (500, 5500), crs=crs))
    data = gf.Observations(grid.points, np.ones(12), crs=crs)
    assert_allclose(kriged(data, gf.Grid.from_raster("m.tif")), 1)


def test_the_grids_of_two_mines_are_not_one():
    north, south = (f'LOCAL_CS["{name}",UNIT["metre",1]]' for name in ("North", "South"))
    with pytest.raises(gf.InvalidValueError, match="no way to reproject from North to South"):
        gf.Points(layer(crs=north), crs=south)


@pytest.mark.parametrize("undefined", [0, -1])
def test_a_geopackage_with_an_undefined_system_has_none(undefined):
    layer().to_file("p.gpkg")
    with closing(sqlite3.connect("p.gpkg")) as file, file:
        for name in ("gpkg_contents", "gpkg_geometry_columns"):
            file.execute(f"update {name} set srs_id = ?", [undefined])
    gpd.read_file("p.gpkg").to_file("p.shp")
    assert gf.read_observations("p.gpkg", "v").crs is gf.read_observations("p.shp", "v").crs is None
    assert gf.Points(gpd.read_file("p.gpkg")).crs is None


@pytest.mark.parametrize("name", ["p.gpkg", "p.shp", "p.gdb", "p.geojson"])
@pytest.mark.parametrize("is_zipped", [False, True])
def test_a_layer_is_read_in_a_folder_of_any_name_or_zipped_with_it(name, is_zipped):
    Path("site").mkdir()
    layer().to_file(f"site/{name}", driver="OpenFileGDB" if "gdb" in name else None)
    path = Path("site").rename("!Données; 1") / name
    if is_zipped:
        with zipfile.ZipFile(path := "site!.zip", "w") as archive:
            archive.writestr(f"__MACOSX/._{name}", "")
            for member in Path("!Données; 1").rglob("*"):
                archive.write(member)
    data = gf.read_observations(f"{path}:p", "v")
    assert_allclose(data.coords, CORNERS)
    assert pyproj.CRS(data.crs).to_epsg() == 32632


@pytest.mark.parametrize("name", ["p.geojsonl", "p.geojsons"])
def test_geojson_may_have_a_feature_on_each_line(name):
    layer(points := [[5, 52], [6, 52], [5, 53]], 4326).to_file(name)
    assert gf.read_observations(name, "v", geographic=True).coords.tolist() == points


def test_closed_lines_in_a_drawing_are_a_mask():
    outer, inner = (
        shapely.LineString(shapely.box(x, x, 4 - x, 4 - x).exterior) for x in (0.5, 1.5)
    )
    gpd.GeoSeries([shapely.force_3d(outer, 350)], crs=32632).to_file("pit.dxf")
    assert_array_equal(gf.Grid((5, 5)).clip("pit.dxf").active, np.pad(np.ones((3, 3)), 1))
    with pytest.warns(gf.DataWarning, match="taken for a hole"):
        assert gf.Grid((5, 5)).clip([outer, inner]).active.sum() == 8


@pytest.mark.parametrize(
    "content",
    [
        "x,y,v\n0,0,1\n5,1,<Null>\n2.125,7,3\n",
        "x\ty\tv\n0\t0\t1\n5.5\t1\t\\N\n2.125\t7\t3\n",
        "# x, y, v\n0 0 1\n2.125 7 3\n",
        "#x,y,v\n0 0 1\n2.125 7 3\n",
        "# x y v\n0,0,1\n2.125,7,3\n",
        "WKT,v\nPOINT (0 0),1\nPOINT (2.125 7),3\n",
        "WKT,v\nPOINT (5 1),NA\nPOINT\xa0(0 0),1\nPOINT (2.125 7),3\n",
        'v;geom\n1,0;"Point Z (0 0 5)"\n3,0;"Point Z (2.125 7 5)"\n',
        "WKT,v\nMULTIPOINT M ((0 0 1)),1\nPOINT EMPTY,\nMULTIPOINT M ((2.125 7 2)),3\n",
    ],
)
def test_an_ordinary_table_is_read(content):
    data = gf.read_observations(table(content), "v")
    assert np.c_[data.coords, data.values].tolist() == [[0, 0, 1], [2.125, 7, 3]]


def test_points_in_text_keep_their_heights():
    data = gf.read_observations(table("WKT,v\nPOINT Z (0 0 5),1\nPOINT ZM (2 7 -6 9),3\n"))
    assert data.coords.tolist() == [[0, 0, 5], [2, 7, -6]]


@pytest.mark.parametrize("code", [-9, -1, -0.01, 65535, -(2**31)])
def test_a_recurring_code_among_positive_values_is_warned_of(code):
    rows = [f"{i},{i % 7},{20 * i if i % 3 else code}" for i in range(12)]
    with pytest.warns(gf.DataWarning, match=f"line 2: {code} in .*4 in all.* missing={code}$"):
        gf.read_observations(table("\n".join(["x,y,v", *rows])))
    assert gf.read_observations("t.csv", missing=code).missing_count == 4


@pytest.mark.parametrize("values", [[-1, -1, -1, 1, 1, 1, 1], [-1, -1, -1, -2, 1, 2, 3]])
def test_negative_measurements_are_no_codes(values):
    rows = [f"{i},0,{value}" for i, value in enumerate(values)]
    assert gf.read_observations(table("\n".join(["x,y,v", *rows]))).values.tolist() == values


@pytest.mark.parametrize(
    "kind",
    [pd.Series, np.asarray, lambda x: [datetime.timedelta(d / pd.Timedelta("1D")) for d in x]],
)
def test_durations_are_days(kind):
    hours = pd.to_timedelta([0, 12, 48], unit="h")
    assert gf.Observations(kind(hours), [1, 2, 3]).coords.ravel().tolist() == [0, 0.5, 2]


@pytest.mark.parametrize("times", [DATES, DATES.tz_localize("UTC"), DATES - pd.Timestamp(0)])
def test_a_time_beside_x_and_y_is_an_axis_unless_the_data_have_two(times):
    frame = pd.DataFrame({"x": [0, 1, 2], "y": [0, 1, 0], "t": times})
    assert gf.Observations(frame, [1, 2, 3]).coords[:, 2].tolist() == [19723, 19724, 19725]
    assert_allclose(kriged(gf.Observations(frame[["x", "y"]].values, [1, 2, 3]), frame), [1, 2, 3])


@pytest.mark.parametrize("coords", [("x", "y"), ("x", "y", "date")])
@pytest.mark.parametrize("points", [CORNERS, IN_FEET])
def test_a_layer_serves_as_its_own_targets(points, coords):
    (sites := layer(points).assign(date=DATES)).to_file("p.gpkg")
    data = gf.Observations.from_frame(sites, "v", coords)
    assert_allclose(kriged(data, sites), sites.v)
    assert_array_equal(read_targets(Reader(), "p.gpkg", coords, None)[0], data.coords)


@pytest.mark.parametrize("duplicates", ["error", "mean"])
def test_the_mean_of_shale_and_sand_is_not_silt(duplicates):
    path = table("x,y,rock\n0,0,shale\n9,9,sand\n9,9,sand\n0,0,sand\n")
    with pytest.raises(gf.InvalidValueError, match=r"lines 2 and 5 .* 'shale' and 'sand', and cat"):
        gf.read_observations(
            path, "rock", categories=["shale", "silt", "sand"], duplicates=duplicates
        )


def test_a_message_about_40_000_categories_is_short():
    names = [f"rock {k}" for k in range(40_000)]
    with pytest.raises(gf.InvalidValueError, match=r"'rock 29' and 39,970 more$"):
        gf.read_observations(table("x,y,rock\n0,0,sand\n"), "rock", categories=names)


def test_labels_that_look_alike_are_one_group():
    labels = ["DH 1", "DH\xa01", "DH\u202f 1\u200b", "DH1"]
    assert gf.Observations(range(4), range(4), groups=labels).groups.tolist() == [0, 0, 0, 1]
