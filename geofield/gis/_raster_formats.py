"""Opening a raster, whose format is told from its content."""

import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from geofield._runtime.arguments import FloatArray, as_floats
from geofield._runtime.extras import import_extra
from geofield._runtime.files import PathLike
from geofield.errors import InvalidValueError
from geofield.frames._axes import labelled_axis
from geofield.frames._columns import LONGITUDES, core
from geofield.frames._labelled import axis_of_dimension, spatial_coordinates, stated_wkt
from geofield.geometry._crs import LONGITUDE_LATITUDE, as_wkt
from geofield.geometry._domain import Domain, Nodes
from geofield.gis._files import chosen, first_bytes, located, reading
from geofield.gis._raster import Raster, Window
from geofield.gis._text_rasters import text_raster

_NETCDF_MARKS = (b"CDF", b"\x89HDF")
# GDAL would keep what it has read in up to a twentieth of the machine's memory.
_GDAL_CACHE = 2**26


def open_raster(
    path: PathLike, band: Any = None, default: Any = None, like: Domain | None = None
) -> AbstractContextManager[Raster]:
    """Open a band. ``default`` chooses among several, and ``like`` places a bare GSLIB grid."""
    file, band = located(path, band)

    def choose(names: list[str]) -> int:
        return chosen("band", names, default if band is None and names[1:] else band, file)

    start = first_bytes(file)
    if start.startswith(_NETCDF_MARKS):
        return _netcdf(file, choose)
    raster = text_raster(file, start, choose, like)
    return _gdal(file, choose) if raster is None else nullcontext(raster)


@contextmanager
def _gdal(path: Path, choose: Any) -> Iterator[Raster]:
    rasterio = import_extra("rasterio", "geotiff", f"reading {path} as a raster")
    with rasterio.Env(GDAL_CACHEMAX=_GDAL_CACHE):
        with reading(path, "a raster"), warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            file = rasterio.open(path.absolute())
        with file:
            dx, skew_x, west, skew_y, dy, north = file.transform[:6]
            if file.transform.is_identity or not file.count:
                raise InvalidValueError(f"{path} does not say where its cells lie; georeference it")
            if skew_x or skew_y:
                raise InvalidValueError(f"{path} is rotated; turn it north up, as with gdalwarp")
            k = choose([name or str(i + 1) for i, name in enumerate(file.descriptions)])

            def stored(window: Window) -> FloatArray:
                with reading(path, "a raster"):
                    part = rasterio.windows.Window.from_slices(*window[::-1])
                    values = as_floats(str(path), file.read(k + 1, window=part, masked=True))
                return np.asarray(values.T * file.scales[k] + file.offsets[k])

            nodes = Nodes((file.width, file.height), (dx, dy), (west + dx / 2, north + dy / 2))
            has_legend = file.colorinterp[k].name == "palette" or "categories" in file.tags()
            yield Raster(str(path), nodes, as_wkt(file.crs or None), stored, has_legend)


@contextmanager
def _netcdf(path: Path, choose: Any) -> Iterator[Raster]:
    import_extra("netCDF4", "netcdf", "reading NetCDF")
    xarray = import_extra("xarray", "netcdf", "reading NetCDF")
    with reading(path, "a NetCDF file"):
        file = xarray.open_dataset(
            path.absolute(), engine="netcdf4", decode_coords="all", decode_times=False, cache=False
        )
    with file:
        # A grid mapping holds no values, and not every program links the maps to it.
        maps = file.set_coords([name for name in file if not file[name].ndim])
        if not (bands := dict(_bands(maps))):
            raise InvalidValueError(f"{path} has no variable on dimensions named like x and y")
        name, index = [*bands.values()][choose([*bands])]
        array = maps[name].isel(index)
        try:
            axes = spatial_coordinates(array, None, geographic=True)
            nodes = Nodes(*zip(*map(labelled_axis, "xyz", axes)))
        except InvalidValueError as error:
            raise InvalidValueError(f"{path}: {error}") from None
        dims = [axis.name for axis in axes]

        def stored(window: Window) -> FloatArray:
            with reading(path, "a NetCDF file"):
                return as_floats(str(path), array.isel(dict(zip(dims, window))).transpose(*dims))

        crs = stated_wkt(array) or _cf_system(path, array, dims[0])
        yield Raster(str(path), nodes, crs, stored, "flag_meanings" in array.attrs)


def _bands(file: Any) -> Iterator[tuple[str, tuple[Any, dict[Any, int]]]]:
    """Yield a name for each map, its variable, and its index along dimensions such as time."""
    axes = {dim: axis_of_dimension(file, dim) for dim in file.dims}
    # One level is a map, whose depth says nothing.
    axes = {dim: k for dim, k in axes.items() if k is not None and (k < 2 or file.sizes[dim] > 1)}
    needed = {k for k in axes.values() if k != 2}
    for name, array in file.data_vars.items():
        if needed and needed <= {axes.get(dim) for dim in array.dims}:
            others = [dim for dim in array.dims if dim not in axes]
            indices = [*np.ndindex(*(array.sizes[dim] for dim in others))]
            for k, index in enumerate(indices):
                yield f"{name}_{k}" if indices[1:] else name, (name, dict(zip(others, index)))


def _cf_system(path: Path, array: Any, x: Any) -> str | None:
    """Return the system of a grid mapping that has no WKT, or of plain longitudes."""
    for mapping in (x.attrs for x in array.coords.values() if "grid_mapping_name" in x.attrs):
        with reading(path, "in a known projection"):
            return as_wkt(import_extra("pyproj", "netcdf", "a grid mapping").CRS.from_cf(mapping))
    is_angular = core(x) in LONGITUDES or array[x].attrs.get("units") == "degrees_east"
    return as_wkt(LONGITUDE_LATITUDE) if is_angular else None
