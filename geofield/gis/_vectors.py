"""Vector layers: GeoPackage, shapefile, GeoJSON and Parquet."""

import json
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from geofield._runtime.extras import import_extra
from geofield._runtime.files import FileError
from geofield.errors import InvalidValueError
from geofield.gis._files import chosen, first_bytes, reading

_PARQUET_MARK, _SHAPEFILE_MARK = b"PAR1", b"\0\0\x27\x0a"
# GeoPackage, FlatGeobuf and GeoJSON.
_VECTOR_MARK = re.compile(rb'SQLite format 3|fgb\x03|(\xef\xbb\xbf)?\s*\{\s*"')
_VECTOR_SUFFIXES = (".gpkg", ".shp", ".geojson", ".parquet", ".kml", ".gml", ".dxf")


def is_layer(path: Path) -> bool:
    """Say whether a file is a vector layer or a Parquet table. A pipe is left unread."""
    if not path.is_file():
        return False
    if zipfile.is_zipfile(path):
        with reading(path, "an archive"), zipfile.ZipFile(path) as archive:
            return any(name.lower().endswith(".shp") for name in archive.namelist())
    start = first_bytes(path)
    is_marked = start.startswith((_PARQUET_MARK, _SHAPEFILE_MARK)) or _VECTOR_MARK.match(start)
    return bool(is_marked) or path.suffix.lower() in _VECTOR_SUFFIXES


def read_layer(path: Path, layer: Any, kind: str, encoding: str | None = None) -> tuple[Any, str]:
    """Return a data frame, and what messages call it.

    Of several layers, the only one with a ``kind`` of geometry needs no name.
    """
    start = first_bytes(path)
    if start.startswith(_PARQUET_MARK) or path.suffix.lower() == ".parquet":
        return _parquet(path), str(path)
    # GDAL takes the shapes that are lost for empty ones. The header counts words of two bytes.
    if start.startswith(_SHAPEFILE_MARK) and 2 * int.from_bytes(start[24:28]) > path.stat().st_size:
        raise FileError(f"{path} is damaged: it is shorter than its header says")
    geopandas = import_extra("geopandas", "gis", f"reading {path}")
    pyogrio = import_extra("pyogrio", "gis", f"reading {path}")
    with reading(path, "a vector layer"):
        layers = pyogrio.list_layers(path.absolute()).tolist()
        if not layers:
            raise InvalidValueError(f"{path} has no vector layer")
        suitable = [name for name, held in layers if kind in str(held)]
        names = suitable if suitable and layer is None else [name for name, _ in layers]
        name = names[chosen("layer", names, layer, path)]
        frame = geopandas.read_file(
            path.absolute(), layer=name, encoding=encoding, fid_as_index=True
        )
    if start.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{"):
        frame = _checked_geojson(path, frame)
    return frame, f"{path}:{name}" if layers[1:] else str(path)


def _checked_geojson(path: Path, frame: Any) -> Any:
    """Undo two silences of GDAL: it skips a malformed feature, and assumes degrees."""
    with reading(path, "GeoJSON"):
        content = json.loads(path.read_bytes())
    if (count := len(content.get("features", frame))) != len(frame):
        raise FileError(
            f"{path} is damaged: only {len(frame):,} of its {count:,} features are valid"
        )
    states_none = not (content.get("crs") or content.get("spatialReference"))
    if states_none and (np.abs(frame.total_bounds) > (360, 90, 360, 90)).any():
        return frame.set_crs(None, allow_override=True)
    return frame


def _parquet(path: Path) -> Any:
    parquet = import_extra("pyarrow.parquet", "parquet", "reading Parquet")
    with reading(path, "a Parquet file"):
        is_spatial = b"geo" in (parquet.read_schema(path.absolute()).metadata or {})
        name = "geopandas" if is_spatial else "pandas"
        frame = import_extra(name, "parquet", "reading Parquet").read_parquet(path.absolute())
    return frame.reset_index(drop=not any(frame.index.names))
