"""Values from a raster."""

from typing import Any

import numpy as np

from geofield._runtime.arguments import FloatArray, as_flag
from geofield._runtime.files import PathLike
from geofield.data._observations import Observations
from geofield.domains._grid import as_where, domain_of, geometry_of
from geofield.gis._overlay import Sites
from geofield.gis._raster_formats import open_raster
from geofield.io._fields.output_fields import blanked


def read_raster(
    path: PathLike,
    grid: Any = None,
    *,
    band: int | str | None = None,
    categorical: bool | None = None,
) -> FloatArray:
    """Read a GeoTIFF, an Esri ASCII grid, a NetCDF file or a GSLIB grid, whole or at some places.

    Parameters
    ----------
    path : str or Path
    grid : Grid, Observations, Points or array_like of shape (n, d), optional
        Where the values are wanted; by default on ``Grid.from_raster(path)``. Places in another
        reference system are reprojected. They may have more axes than the raster.
    band : int or str, optional
        A band or variable, by name or from 1, if there are several. ``"file.nc:relief"`` as the
        path says the same.
    categorical : bool, optional
        Whether a place takes the value of its cell. Otherwise values are interpolated linearly
        between the centres of the cells that hold one; a raster with a legend then warns.

    Returns
    -------
    ndarray
        Indexed ``[x, y]``, or by point. It is NaN in a cell with no value, outside the raster and
        at inactive nodes.

    Examples
    --------
    >>> import geofield as gf
    >>> gf.write_fields("relief.tif", [[10.0, 20.0], [30.0, 40.0]], gf.Grid((2, 2), spacing=100))
    >>> gf.read_raster("relief.tif")
    array([[10., 20.],
           [30., 40.]])
    >>> gf.read_raster("relief.tif", [[25, 0], [500, 0]])
    array([15., nan])
    """
    if categorical is not None:
        as_flag("categorical", categorical)
    if grid is None:
        with open_raster(path, band) as raster:
            return np.ascontiguousarray(raster.whole()[1])
    is_data = isinstance(grid, Observations)
    domain = domain_of(as_where(grid.coords if is_data else grid))
    sites = Sites("the data" if is_data else "the places", domain, *geometry_of(grid))
    with open_raster(path, band, like=domain) as raster:
        values: FloatArray = blanked(raster.at(sites, categorical), domain)
    return values
