"""Gaps, axes and units in rasters, as GDAL, netCDF4 and the CF conventions define them."""

import os
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio.shutil
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import geofield as gf

NAN = np.nan
ESRI = "ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 10\n"
GRASS = "north: 20\nsouth: 0\neast: 20\nwest: 0\nrows: 2\ncols: 2\n"
ROTATED_POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def netcdf(kind, rows, format="NETCDF4", **attributes):
    with netCDF4.Dataset("r.nc", "w", format=format) as file:
        for axis in "xy":
            file.createDimension(axis, 2)
            file.createVariable(axis, "f8", axis)[:] = [0, 10]
        variable = file.createVariable("t", kind, ("y", "x"))
        variable.setncatts(attributes)
        variable[:] = rows
    return "r.nc"


def labelled(x, y, mapping=None, dims="xy", marks=({}, {})):
    """Write and return a dataset whose value is x + 1000 y."""
    axes = {dim: (dim, np.array(x), mark) for dim, x, mark in zip(dims, (x, y), marks)}
    values = np.add.outer(1000.0 * np.array(y), x)
    data = xr.Dataset({"t": (tuple(dims)[::-1], values)}, axes)
    if mapping:
        data["crs"], data.t.attrs["grid_mapping"] = ((), 0, mapping), "crs"
    data.to_netcdf("r.nc")
    return data


def geotiff(bands, skew=0.0, crs=None, **options):
    count, height, width = bands.shape
    transform = rasterio.Affine(10, skew, 0, 0, -10, 20)
    with rasterio.open(
        "r.tif", "w", "GTiff", width, height, count, crs, transform, bands.dtype, **options
    ) as file:
        file.write(bands)
    return "r.tif"


def text(content):
    Path("r.asc").write_text(content)
    return "r.asc"


@pytest.mark.parametrize(
    ("kind", "first", "attributes"),
    [
        ("i2", np.ma.masked, {"scale_factor": 0.5}),
        ("i4", np.ma.masked, {}),
        ("f4", -1, {"valid_range": np.array([0, 100], "f4")}),
        ("f4", -1, {"valid_min": np.float32(0)}),
        ("u1", 101, {"valid_max": np.uint8(100)}),
        ("i2", 60, {"scale_factor": 0.5, "valid_range": np.array([0, 100], "i2")}),
        ("i2", -7, {"missing_value": np.array([-7, -8], "i2")}),
    ],
)
def test_what_netcdf4_masks_is_a_gap(kind, first, attributes):
    rows = np.ma.array([[0, 2], [3, 4.0]])
    rows[0, 0] = first
    assert_array_equal(gf.read_raster(netcdf(kind, rows, **attributes)), [[NAN, 3], [2, 4]])


def test_a_byte_has_no_default_fill():
    assert_array_equal(gf.read_raster(netcdf("u1", [[0, 255], [0, 255]])), [[0, 0], [255, 255]])


def test_a_valid_range_of_the_unpacked_values_masks_none_of_them():
    packing = {"scale_factor": 0.5, "add_offset": 300.0, "valid_range": np.array([150.0, 400])}
    assert_array_equal(gf.read_raster(netcdf("i2", np.full((2, 2), 280), **packing)), 280)


@pytest.mark.parametrize("kind", ["u1", "i2", "f4"])
def test_a_transparent_cell_is_a_gap_and_alpha_is_no_band_to_choose(kind):
    path = geotiff(np.array([[[0, 2], [3, 4]], [[0, 255], [255, 255]]], kind), ALPHA="YES")
    assert_array_equal(gf.read_raster(path), [[3, NAN], [4, 2]])
    assert_array_equal(gf.read_raster(path, band=2), [[255, 0], [255, 255]])


@pytest.mark.parametrize(
    "content",
    [
        GRASS + "* 2\n3 4\n",
        GRASS.replace(": ", ":") + "null: -1\ntype: int\nmultiplier: 0.5\n-1 4\n6 8\n",
        ESRI + "NODATA_value NA\nNA 2\n3 4\n",
        ESRI + "NODATA_value -1.#IND\n-1.#IND 2\n3 4\n",
        ESRI + "nodata -7\nbyteorder LSBFIRST\n-7 2\n3 4\n",
        ESRI.replace("corner 0", "centre 5") + "nan 2\n3 4\n",
    ],
)
def test_a_text_grid_is_placed_and_has_its_gap(content):
    assert_array_equal(gf.read_raster(text(content)), [[3, NAN], [4, 2]])
    assert gf.Grid.from_raster("r.asc").origin == (5, 5)


def test_a_text_grid_with_an_unknown_key_is_not_left_to_a_guess():
    with pytest.raises(gf.InvalidValueError, match="damaged header: it lacks 'cellsize'"):
        gf.read_raster(text(ESRI.replace("yllcorner", "yllcoin") + "1 2\n3 4\n"))


@pytest.mark.parametrize("code", [65535, 32767, -(2**31), 9999])
@pytest.mark.parametrize("where", [None, [[12, 13]]])
def test_an_undeclared_code_is_warned_of_even_if_it_is_only_interpolated_from(code, where):
    with pytest.warns(gf.DataWarning, match=f"^{code} in r.tif is read as a number"):
        gf.read_raster(geotiff(np.array([[[code, 2, 5], [3, 4, code]]], "i4")), where)


def test_a_code_among_numbers_like_it_is_a_number():
    assert gf.read_raster(geotiff(np.array([[[9999, 9000]]], "i4"))).max() == 9999


def test_a_skew_of_rounding_is_no_rotation():
    assert gf.Grid.from_raster(geotiff(np.ones((1, 2, 2)), skew=1e-12)) == gf.Grid((2, 2), 10, 5)


@pytest.mark.parametrize(("last", "zero_is_inside"), [(2, True), (255, True), (1, False)])
def test_a_mask_means_the_same_on_part_of_the_grid(last, zero_is_inside):
    path = geotiff(np.array([[[0, 1, last], [0, 1, last]]], "u1"))
    for count in (2, 3):
        assert gf.Grid((count, 2), 10, 5).clip(path).active[0, 0] == zero_is_inside


@pytest.mark.parametrize("kind", ["u1", "f4"])
def test_a_raster_in_a_geopackage_is_a_mask(kind):
    tiff = geotiff(np.array([[[0, 1], [0, 1]]], kind), crs=32632)
    rasterio.shutil.copy(tiff, "r.gpkg", driver="GPKG")
    assert_array_equal(gf.Grid((2, 2), 10, 5).clip("r.gpkg").active, [[0, 0], [1, 1]])
    with pytest.raises(gf.InvalidValueError, match="is a raster, not points"):
        gf.read_observations("r.gpkg")


@pytest.mark.parametrize("has_wkt", [True, False])
@pytest.mark.parametrize(("unit", "metres"), [("km", 1000), ("feet", 0.3048), ("m", 1)])
def test_axes_are_in_the_unit_that_they_state(unit, metres, has_wkt):
    mapping = pyproj.CRS(32632).to_cf() | {"false_easting": 500_000 / metres}
    mapping = {key: x for key, x in mapping.items() if has_wkt or key != "crs_wkt"}
    data = labelled([500.0, 502], [5700.0, 5702], mapping, marks=[{"units": unit}] * 2)
    place = gf.Points([[501 * metres, 5701 * metres]], crs=32632)
    assert_allclose(gf.read_raster("r.nc", place), 5_701_501, rtol=0, atol=0.01)
    assert gf.Grid.from_xarray(data).crs == gf.Grid.from_raster("r.nc").crs


@pytest.mark.parametrize("crs", [32632, 2263, 2222])
def test_a_file_from_gdal_keeps_its_system_through_xarray(crs):
    tiff = geotiff(np.ones((1, 2, 2)), crs=crs)
    rasterio.shutil.copy(tiff, "r.nc", driver="netCDF")
    with xr.open_dataset("r.nc") as data:
        grids = [gf.Grid.from_xarray(data), *map(gf.Grid.from_raster, ["r.nc", tiff])]
    assert all(pyproj.CRS(grid.crs).equals(crs) for grid in grids)


@pytest.mark.parametrize("crs", ["ESRI:54035", "+proj=eqearth"])
def test_a_system_that_gdal_keeps_beside_a_geotiff_is_read(crs):
    assert pyproj.CRS(gf.Grid.from_raster(geotiff(np.ones((1, 2, 2)), crs=crs)).crs).equals(crs)


def test_a_variable_that_lost_its_grid_mapping_warns():
    data = labelled([0, 1], [0, 1], {"spatial_ref": pyproj.CRS(32632).to_wkt()})
    assert pyproj.CRS(gf.Grid.from_raster("r.nc").crs).to_epsg() == 32632
    with pytest.warns(gf.DataWarning, match='decode_coords="all"'):
        assert gf.Grid.from_xarray(data.t).crs is None


def test_an_unknown_grid_mapping_warns():
    data = labelled([0, 1], [0, 1], {"grid_mapping_name": "mine"})
    with pytest.warns(gf.DataWarning, match="'mine' is unknown or incomplete"):
        assert gf.Grid.from_xarray(data).crs is None


@pytest.mark.parametrize(
    "marks",
    [
        ({"units": "degree_east"}, {"units": "degree_north"}),
        ({"units": "degrees_E"}, {"units": "degreesN"}),
        ({"standard_name": "longitude"}, {"standard_name": "latitude"}),
    ],
)
def test_longitudes_are_known_by_their_attributes(marks):
    data = labelled([5, 6, 7], [50, 51], dims="ij", marks=marks)
    grid = gf.Grid.from_raster("r.nc", geographic=True)
    assert (grid.origin, pyproj.CRS(grid.crs).to_epsg()) == ((5, 50), 4326)
    with pytest.warns(gf.DataWarning, match="geographic=True"):
        assert gf.Grid.from_xarray(data).shape == (3, 2)


def test_true_longitudes_are_turned_to_a_rotated_pole():
    marks = [{"standard_name": f"grid_{x}itude"} for x in ("long", "lat")]
    labelled(np.arange(-20.0, 20), np.arange(-20.0, 60), ROTATED_POLE, ("rlon", "rlat"), marks)
    # The origin of the rotated grid lies 90 degrees from its pole, on the opposite meridian.
    places = gf.Points([[18, 50.75], [18, 55.75]], geographic=True)
    assert_allclose(gf.read_raster("r.nc", places), [0, 5000], atol=1e-6)
    grid, data = gf.Grid.from_raster("r.nc", geographic=True), gf.Observations(places, [1, 2])
    with pytest.raises(gf.InvalidValueError, match=r"crs=grid\.crs"):
        gf.Kriging(gf.Exponential(), data).predict(grid)


@pytest.mark.parametrize("kind", ["f4", "f8"])
def test_axes_rounded_to_four_decimals_make_a_grid_that_the_data_match(kind):
    x = (10 + np.arange(50) / 12).round(4).astype(kind)
    data = labelled(x, x[:9])
    grid = gf.Grid.from_xarray(data)
    assert_allclose(grid.spacing, 1 / 12, rtol=1e-4)
    assert gf.Grid.from_raster("r.nc") == grid
    assert_array_equal(gf.to_xarray(data.t, grid), data.t)


def test_gaussian_latitudes_are_interpolated_but_make_no_grid():
    latitudes = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(16)[0]))[::-1]
    labelled(np.arange(0.0, 360, 30), latitudes, dims=("lon", "lat"))
    points = np.random.default_rng(0).uniform((0, -80), (330, 80), (50, 2))
    assert_allclose(gf.read_raster("r.nc", gf.Points(points, True)), points @ (1, 1000))
    with pytest.raises(gf.InvalidValueError, match="not evenly spaced along y"):
        gf.Grid.from_raster("r.nc")


def test_one_of_millions_of_slices_is_found_without_naming_them_all():
    with netCDF4.Dataset(netcdf("f4", 0), "a") as file:
        file.createDimension("day", 2000), file.createDimension("member", 2000)
        stack = file.createVariable("rain", "f4", ("day", "y", "member", "x"), chunksizes=[2] * 4)
        stack[1500, :, 7, :] = [[1, 2], [3, 4]]
    for band in ("rain_3000007", 3_000_009):
        assert_array_equal(gf.read_raster("r.nc", band=band), [[1, 3], [2, 4]])
    with pytest.raises(gf.InvalidValueError, match="has 4,000,001 bands; choose among 't', 'rain"):
        gf.read_raster("r.nc")


@pytest.mark.skipif(sys.platform != "linux", reason="needs a name that is not UTF-8")
@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_netcdf_is_read_under_a_name_that_its_library_cannot_encode(format):
    path = Path(netcdf("f4", [[1, 2], [3, 4]], format)).rename(os.fsdecode(b"\xe4\xe0.nc"))
    assert_array_equal(gf.read_raster(path), [[1, 3], [2, 4]])


@pytest.mark.parametrize("as_table", [False, True])
def test_a_covariate_from_0_to_360_serves_west_of_greenwich(as_table):
    world = labelled(np.arange(360.0), np.arange(50.0, 54), dims=("lon", "lat")).t
    lonlat = gf.Points([[-8, 51], [-6, 53], [2, 52]], geographic=True)
    given = world.to_series() if as_table else world
    data = gf.Observations(lonlat, [1, 2, 4], covariates={"t": given})
    assert data.covariates.ravel().tolist() == [51_352, 53_354, 52_002]


def test_a_rotated_pole_is_not_written_as_true_longitudes():
    grid = gf.Grid((3, 2), geographic=True, crs=pyproj.CRS.from_cf(ROTATED_POLE))
    gf.write_fields("r.nc", field := np.arange(6.0).reshape(3, 2), grid)
    with netCDF4.Dataset("r.nc") as file:
        marks = [(file[axis].standard_name, file[axis].units) for axis in "xy"]
    assert marks == [("grid_longitude", "degrees"), ("grid_latitude", "degrees")]
    assert_array_equal(gf.read_raster("r.nc", grid), field)
