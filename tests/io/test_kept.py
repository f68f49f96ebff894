"""Names, columns and systems that a format could lose."""

import datetime
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pyproj
import pytest
import shapely

import geofield as gf
from geofield.cli import main

GRID = gf.Grid((2, 2), crs=32632)
ONES = np.ones(GRID.shape)
TEXT = "country,section,sample,hole,depth,count\nNA,1.10,12E3,007,2.5,\nZA,1.1,14E2,8,3,4\n"
TYPED = {
    "serial": pa.array([2**60 + 1, None]),
    "flag": pa.array([None, True]),
    "day": pa.array([datetime.date(2024, 3, 1), None]),
    "time": pa.array([None, datetime.datetime(2024, 3, 1, 9, 30)], pa.timestamp("ms")),
    "code": pa.array(["NA", "12"]),
    "whole": pa.array([2.0, None]),
    "note": pa.array([None, "-"]),
}


def krige(points, out):
    Path("d.csv").write_text("x,y,v\n0,0,1\n5,1,2\n2,7,3\n")
    assert main(f"krige d.csv --model cubic --points {points} --out {out}".split()) == 0


def text_table():
    Path("p.csv").write_text(
        "".join(map(str.__add__, ["x,y,", "1,1,", "2,2,"], TEXT.splitlines(1)))
    )
    return "p.csv"


def test_a_csv_keeps_columns_to_the_letter():
    krige(text_table(), "o.csv")
    assert [x.split(",", 4)[4] for x in Path("o.csv").read_text().splitlines()] == TEXT.split()


@pytest.mark.parametrize("out", ["o.gpkg", "o.parquet"])
def test_text_becomes_numbers_only_if_no_letter_is_lost(out):
    krige(text_table(), out)
    table = pq.read_table(out) if "parquet" in out else pyogrio.read_arrow(out)[1]
    first = table.select(TEXT.split()[0].split(",")).to_pylist()[0]
    assert list(first.values()) == ["NA", "1.10", "12E3", "007", 2.5, None]
    assert table["count"].type == pa.int64()


def test_a_workbook_keeps_its_numbers_and_its_text():
    pd.DataFrame({"x": [1], "y": 1, "a": 1.25, "b": "1.10", "c": "12e3"}).to_excel(
        "p.xlsx", index=False
    )
    krige("p.xlsx", "o.csv")
    assert Path("o.csv").read_text().endswith(",1.25,1.10,12e3\n")


@pytest.mark.parametrize("points", ["p.gpkg", "p.parquet"])
@pytest.mark.parametrize("out", ["o.gpkg", "o.parquet"])
def test_a_layers_columns_keep_their_types_and_their_gaps(points, out):
    pq.write_table(pa.table(TYPED | {"x": [1, 2], "y": [1, 2]}), "p.parquet")
    layer = pa.table(TYPED | {"geom": shapely.to_wkb(shapely.points([[1, 1], [2, 2]])).tolist()})
    pyogrio.write_arrow(layer, "p.gpkg", geometry_name="geom", geometry_type="Point", crs=GRID.crs)
    krige(points, out)
    table = pq.read_table(out) if "parquet" in out else pyogrio.read_arrow(out)[1]
    for name, column in TYPED.items():
        assert table[name].type.id == column.type.id
        assert table[name].cast(column.type).to_pylist() == column.to_pylist()


def test_a_map_named_geometry_is_not_lost():
    with pytest.warns(gf.DataWarning, match="geometry is written as geometry_map"):
        gf.write_fields("m.parquet", {"geometry": ONES}, GRID)
    assert gpd.read_parquet("m.parquet")["geometry_map"].tolist() == [1] * 4


def test_names_that_a_geopackage_cannot_tell_apart_are_changed():
    maps = {x: k * ONES for k, x in enumerate(["fid", "geom", "X", "Cu", "CU", "CU_map"])}
    with pytest.warns(gf.DataWarning, match="is written as"):
        gf.write_fields("m.gpkg", maps, GRID)
    names = ["fid_map", "geom_map", "X_map", "Cu", "CU_map_map", "CU_map"]
    assert gpd.read_file("m.gpkg").loc[0, names].tolist() == [0, 1, 2, 3, 4, 5]
    gf.write_fields("m.csv", maps, GRID)
    assert list(pd.read_csv("m.csv"))[2:] == list(maps)


def test_two_maps_under_one_name_are_refused():
    maps = dict.fromkeys(["a", "a_b"], np.ones((2, 2, 2)))
    with pytest.raises(gf.InvalidValueError, match="two maps would be written as a_b_c"):
        gf.write_fields("m.csv", maps, GRID, variables=["b_c", "c"])


@pytest.mark.parametrize("crs", ["ESRI:54035", "+proj=eqearth +lon_0=30"])
def test_a_geotiff_keeps_a_system_that_its_standard_keys_lack(crs):
    gf.write_fields("m.tif", ONES, gf.Grid((2, 2), crs=crs))
    back = pyproj.Transformer.from_crs(gf.Grid.from_raster("m.tif").crs, crs)
    assert back.transform(1e6, 2e6) == pytest.approx((1e6, 2e6))


def test_a_system_that_a_geotiff_cannot_hold_is_warned_of():
    with pytest.warns(gf.DataWarning, match="cannot hold the reference system"):
        gf.write_fields("m.tif", ONES, gf.Grid((2, 2), crs="+proj=healpix"))
