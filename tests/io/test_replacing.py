"""What happens to an earlier file, and to what lies in it or beside it."""

import os
import platform
import sqlite3
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
import xarray as xr

import geofield as gf
from geofield.cli import main

GRID = gf.Grid((16, 16), 10, crs=32632)
ONES = np.ones(GRID.shape)
HOLES = gpd.GeoDataFrame({"v": [1.0, 2]}, geometry=shapely.points([[0, 0], [5, 9]]), crs=32632)


def rows(path, query):
    with closing(sqlite3.connect(path)) as database:
        return database.execute(query).fetchall()


@pytest.mark.parametrize("kind", ["TIFF_USE_OVR", "USE_RRD"])
def test_pyramids_and_statistics_do_not_outlive_their_map(kind):
    gf.write_fields("m.tif", ONES, GRID)
    with rasterio.Env(**{kind: True}), rasterio.open("m.tif", "r+") as file:
        file.build_overviews([2, 4])
    with rasterio.open("m.tif") as file:
        file.stats()
    gf.write_fields("m.tif", 7 * ONES, GRID)
    with rasterio.open("m.tif") as file:
        assert (file.read(1, out_shape=(4, 4)).mean(), os.listdir()) == (7, ["m.tif"])


def test_only_the_files_that_describe_the_earlier_values_go():
    kept = {"m.aux", "m.qml", "m.prj", "m.png.aux.xml"}
    for name in (*kept, "m.tif.msk", "m.tif.OVR", "m.tfw"):
        Path(name).write_text("m.tif\0")
    gf.write_fields("m.tif", ONES, GRID)
    assert set(os.listdir()) == {*kept, "m.tif"}


def test_pyramids_stay_if_their_map_does(monkeypatch):
    def replace(source, target, move=os.replace):
        if Path(source).name == "draft.tif":
            raise PermissionError(13, "In use")
        move(source, target)

    gf.write_fields("m.tif", ONES, GRID)
    Path("m.tif.ovr").touch()
    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(OSError, match="in use"):
        gf.write_fields("m.tif", ONES, GRID)
    assert sorted(os.listdir()) == ["m.tif", "m.tif.ovr"]


def test_a_geopackage_keeps_its_other_layers_and_replaces_ours():
    HOLES.to_file("site.gpkg", layer="holes")
    gf.write_fields("site.gpkg", {"old": ONES}, GRID, name="Fields")
    assert (
        main(["simulate", "--model", "cubic", "--grid", "0:1:2,0:1:2", "--out", "site.gpkg"]) == 0
    )
    assert sorted(pyogrio.list_layers("site.gpkg")[:, 0]) == ["fields", "holes"]
    assert gpd.read_file("site.gpkg", layer="holes").equals(HOLES)
    assert gpd.read_file("site.gpkg", layer="fields").shape == (4, 4)


def test_a_geopackage_keeps_its_rasters():
    place = (GRID.crs, rasterio.Affine(10, 0, 0, 0, -10, 20))
    with rasterio.open("site.gpkg", "w", "GPKG", 2, 2, 1, *place, "float32") as file:
        file.write(np.full((1, 2, 2), 5))
    gf.write_fields("site.gpkg", ONES, GRID)
    with rasterio.open("site.gpkg") as file:
        assert (file.read().mean(), len(gpd.read_file("site.gpkg"))) == (5, GRID.size)


def test_a_users_layer_of_our_name_is_not_replaced(capsys):
    HOLES.to_file("farm.gpkg", layer="FIELDS")
    line = ["simulate", "--model", "cubic", "--grid", "0:1:2,0:1:2", "--out", "farm.gpkg"]
    assert (main(line), main([*line, "--name", "yield"])) == (1, 0)
    assert "would be lost; give another --name" in capsys.readouterr().err
    assert gpd.read_file("farm.gpkg", layer="FIELDS").equals(HOLES)


@pytest.mark.filterwarnings("ignore:.*(application_id|extension)")
def test_a_database_that_is_no_geopackage_keeps_its_tables():
    rows("m.gpkg", "create table notes(text)")
    with pytest.raises(gf.GeofieldError, match="would be lost"):
        gf.write_fields("m.gpkg", ONES, GRID)
    assert rows("m.gpkg", "select * from notes") == []


@pytest.mark.parametrize("journal", ["wal", "delete"])
def test_a_geopackage_that_is_open_elsewhere_is_updated_there_too(journal):
    gf.write_fields("m.gpkg", {"a": ONES}, GRID)
    with closing(sqlite3.connect("m.gpkg")) as other:
        other.executescript(f"pragma journal_mode = {journal}; create table layer_styles(a)")
        gf.write_fields("m.gpkg", {"a": 7 * ONES}, GRID)
        assert other.execute("select avg(a) from fields").fetchone() == (7,)
        other.executescript("insert into layer_styles values (1)")
    assert rows("m.gpkg", "select * from layer_styles, pragma_integrity_check") == [(1, "ok")]


def test_an_edit_that_is_made_during_the_writing_is_not_lost():
    def fields():
        yield ONES
        rows("m.gpkg", "create table notes(text)")
        yield ONES

    gf.write_fields("m.gpkg", ONES, GRID)
    with pytest.raises(gf.GeofieldError, match="changed it meanwhile"):
        gf.write_fields("m.gpkg", fields(), GRID, n=2)
    assert rows("m.gpkg", "select * from notes") == []


@pytest.mark.parametrize("lock", ["begin immediate", "begin; select * from fields"])
def test_a_locked_geopackage_is_left_as_it_is(lock):
    gf.write_fields("m.gpkg", {"a": ONES}, GRID)
    with closing(sqlite3.connect("m.gpkg")) as other:
        other.executescript(lock)
        with pytest.raises(gf.GeofieldError, match="locked; save or close"):
            gf.write_fields("m.gpkg", {"a": 7 * ONES}, GRID)
    assert rows("m.gpkg", "select avg(a) from fields") == [(1,)]


def test_a_geopackage_without_its_index_is_a_failure(monkeypatch):
    def write(*arguments, write=pyogrio.raw.write, **options):
        write(*arguments, **options | {"layer_options": {"SPATIAL_INDEX": "NO"}})

    gf.write_fields("m.gpkg", {"a": ONES}, GRID)
    monkeypatch.setattr(pyogrio.raw, "write", write)
    with pytest.raises(gf.GeofieldError, match="disk may be full"):
        gf.write_fields("m.gpkg", {"a": 7 * ONES}, GRID)
    assert rows("m.gpkg", "select avg(a) from fields") == [(1,)]


def test_a_geopackage_is_written_under_an_exclamation_mark():
    Path("!Projects").mkdir()
    for name in "ab":
        gf.write_fields("!Projects/m.gpkg", ONES, GRID, name=name)
    assert rows("!Projects/m.gpkg", "select count(*) from a join b using (fid)") == [(GRID.size,)]


def test_netcdf_is_not_handed_other_scripts_letters_on_windows(monkeypatch):
    def to_netcdf(dataset, path, write=xr.Dataset.to_netcdf, **options):
        assert str(path).isascii()
        return write(dataset, path, **options)

    Path("Данные").mkdir()
    with monkeypatch.context() as patch:
        patch.setattr(platform, "system", lambda: "Windows")
        patch.setattr(xr.Dataset, "to_netcdf", to_netcdf)
        gf.write_fields("Данные/m.nc", ONES, GRID)
    assert gf.read_raster(Path("Данные/m.nc").rename("m.nc")).mean() == 1


def test_the_draft_is_made_in_a_folder_with_the_usual_permissions():
    def fields():
        yield ONES
        assert {x.stat().st_mode for x in Path().iterdir()} == {Path("usual").stat().st_mode}

    Path("usual").mkdir()
    gf.write_fields("m.npy", fields(), GRID, n=1)
