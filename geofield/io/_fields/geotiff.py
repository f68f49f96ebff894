"""GeoTIFF: north up, with each node at the centre of its pixel."""

import warnings
from pathlib import Path

from geofield._runtime.extras import import_extra
from geofield.errors import InvalidValueError
from geofield.geometry._domain import Domain
from geofield.io._fields.layers import Layers

_MAX_BANDS = 65_535


def require_raster(domain: Domain, count: int) -> None:
    """Refuse places, or a number of fields, that a GeoTIFF cannot hold."""
    if len(domain.shape) != 2:
        raise InvalidValueError("a GeoTIFF needs a grid of two axes; write .nc, .zarr or .npz")
    if count > _MAX_BANDS:
        raise InvalidValueError(
            f"a GeoTIFF holds at most {_MAX_BANDS:,} fields, not {count:,}; write .nc or .zarr"
        )


def write_geotiff(path: Path, layers: Layers) -> None:
    """Write one band per layer."""
    rasterio = import_extra("rasterio", "geotiff", "writing GeoTIFF")
    assert layers.domain.spacing is not None
    (x, y), (dx, dy) = layers.domain.factors, layers.domain.spacing
    west, north = x.min() - abs(dx) / 2, y.max() + abs(dy) / 2
    profile = {
        "driver": "GTiff",
        "width": len(x),
        "height": len(y),
        "count": layers.count,
        "dtype": layers.dtype.name,
        "crs": layers.context.crs,
        "transform": rasterio.Affine(abs(dx), 0, west, 0, -abs(dy), north),
        "nodata": layers.gap,
        "interleave": "band",
        "bigtiff": "if_safer",
    }
    # Without a side file, and without GDAL's cache holding the fields that have been written.
    with rasterio.Env(GDAL_PAM_ENABLED="NO", GDAL_CACHEMAX=2**26), warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(path, "w", **profile) as raster:
            raster.update_tags(**layers.context.metadata)
            raster.descriptions = layers.labels
            for band, field in enumerate(layers, start=1):
                raster.write(field.T[:: -1 if dy > 0 else 1, :: 1 if dx > 0 else -1], band)
        # GDAL does not report a failure to write what it still holds on closing.
        with rasterio.open(path) as raster:
            raster.read(layers.count)
