"""GeoPackage: the fields become one layer, beside any others that the file holds."""

import sqlite3
import warnings
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from geofield._runtime.extras import import_extra
from geofield._runtime.files import FileError
from geofield.errors import InvalidValueError
from geofield.geometry._domain import Domain
from geofield.io._fields.output_fields import OutputFields
from geofield.io._fields.tables import GEOPACKAGE_COLUMNS, table_of
from geofield.io._kept_columns import typed
from geofield.io._staging import connect, is_database

# SQLite allows 2,000 columns, and the key, the geometry and the coordinates take five.
_MAX_MAPS = 1995


def require_geopackage(domain: Domain, count: int) -> None:
    """Refuse places, or a number of maps, that a GeoPackage cannot hold."""
    if domain.ndim == 1:
        raise InvalidValueError("a GeoPackage needs two or three axes; write .csv or .parquet")
    if count > _MAX_MAPS:
        raise InvalidValueError(
            f"a GeoPackage holds at most {_MAX_MAPS:,} fields, not {count:,}; write .parquet or .nc"
        )


def require_free_layer(path: Path, name: str) -> None:
    """Refuse to replace a layer that geofield did not write."""
    if name.lower() in _tables(path) and not _is_own_layer(path, name):
        raise FileError(
            f"cannot write {path}: its layer {name} is not geofield's, and would be lost; give "
            "another name=, or choose another file"
        )


def write_geopackage(path: Path, fields: OutputFields) -> None:
    """Add a layer to a file, in place of any that geofield wrote under that name."""
    pyogrio = import_extra("pyogrio", "gis", "writing GeoPackage")
    # A database tells no letter case apart.
    table, crs = table_of(fields, GEOPACKAGE_COLUMNS, str.lower), fields.context.crs
    columns, earlier = list(map(typed, table.values())), _tables(path)
    shapes, kind = fields.context.layout.geometry()
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            warnings.filterwarnings("ignore", "Field format")  # of other programs' tables
            pyogrio.raw.write(
                str(path),
                shapes,
                list(map(np.asarray, columns)),
                list(table),
                [np.ma.getmaskarray(x) if np.ma.isMA(x) else None for x in columns],
                layer=fields.name,
                driver="GPKG",
                geometry_type=kind,
                crs=crs and str(crs),
                layer_metadata={key: str(x) for key, x in fields.context.metadata.items()},
                layer_options={"OVERWRITE": "YES"},
            )
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise OSError(str(error)) from None
    # GDAL writes the index and the metadata on closing, and does not report a failure then.
    indexed = _count(path, f'"rtree_{fields.name}_geom_rowid"')
    if indexed != fields.domain.count or not _is_own_layer(path, fields.name):
        raise OSError("GDAL could not finish it; the disk may be full")
    # pyogrio starts afresh if GDAL cannot open the file.
    if not earlier <= _tables(path):
        raise OSError("it is damaged or no GeoPackage, and its tables would be lost")


def _tables(path: Path) -> set[str]:
    """Return the names, in lower case, of the tables and views in a file that may not exist."""
    if not is_database(path):
        return set()
    try:
        with closing(connect(path)) as database:
            query = "select name from sqlite_master where type in ('table', 'view')"
            return {name.lower() for (name,) in database.execute(query)}
    except sqlite3.Error as error:
        raise FileError(f"cannot add a layer to {path}: {error}") from None


def _is_own_layer(path: Path, name: str) -> bool:
    """Say whether a layer's metadata show that geofield wrote it."""
    rows = """gpkg_metadata join gpkg_metadata_reference on id = md_file_id
        where table_name = ? collate nocase and instr(metadata, 'geofield_version')"""
    return _count(path, rows, name) > 0


def _count(path: Path, rows: str, *parameters: str) -> int:
    """Return the number of rows that follow ``from`` in a query: 0 if their table is missing."""
    with suppress(sqlite3.DatabaseError), closing(connect(path)) as database:
        return int(database.execute(f"select count(*) from {rows}", parameters).fetchone()[0])
    return 0
