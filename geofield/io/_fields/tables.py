"""Fields as tables with a row for each active place: CSV, GeoPackage and Parquet."""

import csv
import json
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geofield._runtime.arguments import FloatArray
from geofield._runtime.extras import import_extra
from geofield._runtime.memory import require_memory
from geofield._runtime.threads import blocks
from geofield.domains._grid import AXIS_NAMES
from geofield.errors import InvalidValueError
from geofield.geometry._domain import Domain
from geofield.io._fields.layers import Layers

CELLS_PER_BLOCK = 2**16
# SQLite allows 2,000 columns, and the key, the geometry and the coordinates take five.
_MAX_GEOPACKAGE_LAYERS = 1995
_OWN_COLUMNS = ("fid", "geom", "geometry")
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_SIGNED_NUMBER = re.compile(r"[+-][\d.,]*([eE][+-]?\d+)?")


def write_csv(path: Path, layers: Layers) -> None:
    """Write a table as text, with an empty cell for a gap."""
    write_columns(path, _columns(layers))


def write_columns(path: Path, columns: dict[str, NDArray[Any]]) -> None:
    """Write columns of one length as CSV."""
    count = len(next(iter(columns.values())))
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_defused, columns))
        for rows in blocks(count, max(1, CELLS_PER_BLOCK // len(columns))):
            writer.writerows(zip(*(_cells(column[rows]) for column in columns.values())))


def require_geopackage(domain: Domain, count: int) -> None:
    """Refuse places, or a number of layers, that a GeoPackage cannot hold."""
    if domain.ndim == 1:
        raise InvalidValueError("a GeoPackage needs two or three axes; write .csv or .parquet")
    if count > _MAX_GEOPACKAGE_LAYERS:
        raise InvalidValueError(
            f"a GeoPackage holds at most {_MAX_GEOPACKAGE_LAYERS:,} fields, not {count:,}; "
            "write .parquet or .nc"
        )


def write_geopackage(path: Path, layers: Layers) -> None:
    """Write one layer of points."""
    pyogrio = import_extra("pyogrio", "gis", "writing GeoPackage")
    columns, crs = _columns(layers), layers.context.crs
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            pyogrio.raw.write(
                str(path),
                _geometry(layers.domain, "extended"),
                list(columns.values()),
                list(columns),
                layer=layers.name,
                driver="GPKG",
                geometry_type="Point Z" if layers.domain.ndim == 3 else "Point",
                crs=crs and str(crs),
                layer_metadata={key: str(x) for key, x in layers.context.metadata.items()},
            )
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise OSError(str(error)) from None


def write_parquet(path: Path, layers: Layers) -> None:
    """Write a table, which is GeoParquet too if the reference system is known."""
    arrow = import_extra("pyarrow", "parquet", "writing Parquet")
    columns = {name: arrow.array(x, from_pandas=True) for name, x in _columns(layers).items()}
    metadata = {"geofield": layers.context.metadata}
    if layers.context.crs is not None and layers.domain.ndim > 1:
        pyproj = import_extra("pyproj", "parquet", "writing GeoParquet")
        columns["geometry"] = arrow.array(_geometry(layers.domain, "iso"), arrow.binary())
        described = {
            "encoding": "WKB",
            "geometry_types": ["Point Z" if layers.domain.ndim == 3 else "Point"],
            "crs": pyproj.CRS.from_user_input(layers.context.crs).to_json_dict(),
        }
        geo: Any = {"version": "1.0.0", "primary_column": "geometry"}
        metadata["geo"] = geo | {"columns": {"geometry": described}}
    table = arrow.table(columns, metadata={key: json.dumps(x) for key, x in metadata.items()})
    import_extra("pyarrow.parquet", "parquet", "writing Parquet").write_table(table, path)


def active_values(layers: Layers) -> NDArray[Any]:
    """Return every layer at the active places, of shape (layers, places)."""
    require_memory(
        layers.count * layers.domain.count * layers.dtype.itemsize,
        f"a table with a column for each of {layers.count:,} fields",
        "write .npy or .zarr, which take the fields one at a time",
    )
    places = layers.domain.places()
    values = np.empty((layers.count, len(places)), layers.dtype)
    for k, layer in enumerate(layers):
        values[k] = layer.flat[places]
    return values


def active_points(domain: Domain) -> FloatArray:
    """Return the coordinates of the active places."""
    return domain.points_at(domain.places())


def as_text(numbers: NDArray[Any], gap: str) -> list[str]:
    """Return numbers with the fewest digits that read back exactly."""
    exact = numbers if numbers.dtype == np.float64 else numbers.astype(str)
    return [gap if text == "nan" else text for text in map(str, exact.tolist())]


def _columns(layers: Layers) -> dict[str, NDArray[Any]]:
    """Return the coordinates, the layers, and then the places' other columns."""
    values, context = active_values(layers), layers.context
    if context.categories:
        values = np.array([*context.categories, None], dtype=object)[values]
    columns = dict(zip(AXIS_NAMES, active_points(layers.domain).T))
    columns |= zip(layers.labels, values)
    # A database tells no letter case apart.
    taken = {name.lower() for name in (*columns, *_OWN_COLUMNS)}
    for name, column in context.columns.items():
        while name.lower() in taken:
            name += "_input"
        taken.add(name.lower())
        columns[name] = column[layers.domain.places()]
    return columns


def _geometry(domain: Domain, flavor: str) -> Any:
    shapely = import_extra("shapely", "gis", "writing points")
    return shapely.to_wkb(shapely.points(active_points(domain)), flavor=flavor)


def _cells(column: NDArray[Any]) -> list[str]:
    if column.dtype.kind in "fiu":
        return as_text(column, gap="")
    return ["" if cell is None else _defused(str(cell)) for cell in column]


def _defused(text: str) -> str:
    """Return text that no spreadsheet takes for a formula."""
    text = text.replace("\r", "\n")  # which, unlike a return, is always put in quotes
    return f"'{text}" if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text) else text
