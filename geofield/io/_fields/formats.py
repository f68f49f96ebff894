"""The file formats, by extension."""

from collections.abc import Callable
from pathlib import Path

import attrs

from geofield.geometry._domain import Domain
from geofield.io._fields.geotiff import require_raster, write_geotiff
from geofield.io._fields.gslib import write_gslib
from geofield.io._fields.layers import Layers
from geofield.io._fields.numpy import write_npy, write_npz
from geofield.io._fields.stores import write_netcdf, write_zarr
from geofield.io._fields.tables import (
    require_geopackage,
    write_csv,
    write_geopackage,
    write_parquet,
)
from geofield.io._fields.vtk import require_image, write_vti, write_vtu


@attrs.frozen
class Format:
    """A writer, what it needs and what its files can hold."""

    write: Callable[[Path, Layers], None]
    extra: str = ""
    modules: tuple[str, ...] = ()
    require: Callable[[Domain, int], None] = lambda domain, count: None
    """Refuses places, or a number of layers, that do not fit."""
    has_metadata: bool = True
    lists_places: bool = False
    """Whether there is a row for each active place, and nothing for the others."""


FORMATS = {
    ".npz": Format(write_npz),
    ".npy": Format(write_npy, has_metadata=False),
    ".csv": Format(write_csv, has_metadata=False, lists_places=True),
    **dict.fromkeys((".gslib", ".dat", ".out"), Format(write_gslib)),
    ".nc": Format(write_netcdf, "netcdf", ("xarray", "netCDF4")),
    ".zarr": Format(write_zarr, "zarr", ("xarray", "zarr")),
    **dict.fromkeys(
        (".tif", ".tiff"), Format(write_geotiff, "geotiff", ("rasterio",), require_raster)
    ),
    ".vti": Format(write_vti, "vtk", ("vtkmodules",), require_image),
    ".vtu": Format(write_vtu, "vtk", ("vtkmodules",), lists_places=True),
    ".gpkg": Format(
        write_geopackage, "gis", ("pyogrio", "shapely"), require_geopackage, lists_places=True
    ),
    ".parquet": Format(write_parquet, "parquet", ("pyarrow",), lists_places=True),
}
