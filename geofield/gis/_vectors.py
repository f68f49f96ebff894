"""Vector layers: GeoPackage, shapefile, file geodatabase, GeoJSON, Parquet and others."""

import json
import re
import sqlite3
import zipfile
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import numpy as np

from geofield._runtime.extras import import_extra
from geofield._runtime.files import FileError
from geofield.errors import InvalidValueError
from geofield.gis._files import chosen, first_bytes, is_geodatabase, reading

_PARQUET_MARK, _SHAPEFILE_MARK = b"PAR1", b"\0\0\x27\x0a"
_GEOPACKAGE_MARK = b"SQLite format 3"
# GeoJSON may be one document, or a feature on each line, perhaps after a record separator.
_GEOJSON_MARK = re.compile(rb'(\xef\xbb\xbf)?\x1e?\s*\{\s*"')
_VECTOR_SUFFIXES = (".gpkg", ".shp", ".geojson", ".parquet", ".kml", ".gml", ".dxf")
# A dataset in an archive. The files that macOS adds beside each one start with "._".
_ZIPPED = re.compile(r"(?:.*/)?(?!\._)[^/]*(?:\.(?:shp|gpkg|geojson)$|\.gdb(?=/))", re.IGNORECASE)


def is_layer(path: Path) -> bool:
    """Say whether a file is a vector layer or a Parquet table. A pipe is left unread."""
    if not path.is_file():
        return is_geodatabase(path)
    if zipfile.is_zipfile(path):
        return bool(datasets(path))
    start = first_bytes(path)
    if start.startswith(_GEOPACKAGE_MARK):
        return not _holds_only_rasters(path)
    is_marked = start.startswith((_PARQUET_MARK, _SHAPEFILE_MARK, b"fgb\x03"))
    return bool(is_marked or _GEOJSON_MARK.match(start)) or path.suffix.lower() in _VECTOR_SUFFIXES


def read_layer(path: Path, layer: Any, kind: str, encoding: str | None = None) -> tuple[Any, str]:
    """Return a data frame, and what messages call it.

    Of several layers, the only one with a ``kind`` of geometry needs no name.
    """
    start = b"" if is_geodatabase(path) else first_bytes(path)
    if start.startswith(_PARQUET_MARK) or path.suffix.lower() == ".parquet":
        return _parquet(path), str(path)
    # GDAL takes the shapes that are lost for empty ones. The header counts words of two bytes.
    if start.startswith(_SHAPEFILE_MARK) and 2 * int.from_bytes(start[24:28]) > path.stat().st_size:
        raise FileError(f"{path} is damaged: it is shorter than its header says")
    geopandas = import_extra("geopandas", "gis", f"reading {path}")
    pyogrio = import_extra("pyogrio", "gis", f"reading {path}")
    with reading(path, "a vector layer"):
        layers = [(x, *row) for x in datasets(path) for row in pyogrio.list_layers(x).tolist()]
        if not layers:
            raise InvalidValueError(f"{path} has no vector layer")
        suitable = [row for row in layers if layer is None and kind in str(row[2])] or layers
        names = dict(enumerate(name for _, name, _ in suitable))
        dataset, name, _ = suitable[chosen("layer", names, layer, path)]
        frame = geopandas.read_file(dataset, layer=name, encoding=encoding, fid_as_index=True)
    if _GEOJSON_MARK.match(start):
        frame = _checked_geojson(path, frame)
    return frame, f"{path}:{name}" if layers[1:] else str(path)


def datasets(path: Path) -> list[str]:
    """Return the name by which GDAL opens a file, or each dataset in it if it is an archive."""
    whole = str(path.absolute())
    if not zipfile.is_zipfile(path):
        # pyogrio cuts a path at "!", unless it is in one of GDAL's virtual file systems.
        return [f"/vsisubfile/0,{whole}" if "!" in whole else whole]
    with reading(path, "an archive"), zipfile.ZipFile(path) as archive:
        members = {found[0] for found in map(_ZIPPED.match, archive.namelist()) if found}
    return [f"/vsizip/{{{whole}}}/{member}" for member in sorted(members)]


def _holds_only_rasters(path: Path) -> bool:
    """Say whether a GeoPackage has tiles, and no features."""
    address = f"{path.absolute().as_uri()}?mode=ro"
    with suppress(sqlite3.Error), closing(sqlite3.connect(address, uri=True)) as file:
        kinds = {kind for (kind,) in file.execute("select data_type from gpkg_contents")}
        return "features" not in kinds and bool(kinds & {"tiles", "2d-gridded-coverage"})
    return False


def _checked_geojson(path: Path, frame: Any) -> Any:
    """Refuse GeoJSON of which GDAL skipped a feature, and drop its system if not in degrees."""
    with reading(path, "GeoJSON"):
        text = path.read_bytes().replace(b"\x1e", b"")
        try:
            content = json.loads(text)
        except json.JSONDecodeError:
            content = {"features": [json.loads(line) for line in text.splitlines() if line.strip()]}
    if (count := len(content.get("features", frame))) != len(frame):
        raise FileError(
            f"{path} is damaged: only {len(frame):,} of its {count:,} features are valid"
        )
    states_none = not (content.get("crs") or content.get("spatialReference"))
    if states_none and (np.abs(frame.total_bounds) > (360, 90, 360, 90)).any():
        return frame.set_crs(None, allow_override=True)
    return frame


def _parquet(path: Path) -> Any:
    """Return a GeoDataFrame if a Parquet file has geometry, and otherwise a DataFrame."""
    parquet = import_extra("pyarrow.parquet", "parquet", "reading Parquet")
    with reading(path, "a Parquet file"):
        is_spatial = b"geo" in (parquet.read_schema(path.absolute()).metadata or {})
        name = "geopandas" if is_spatial else "pandas"
        frame = import_extra(name, "parquet", "reading Parquet").read_parquet(path.absolute())
    return frame.reset_index(drop=not any(frame.index.names))
