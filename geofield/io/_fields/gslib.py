"""Fields in GSLIB's format."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geofield._runtime.threads import blocks
from geofield.domains._grid import AXIS_NAMES
from geofield.io._fields.layers import NO_CATEGORY, Layers, ascending
from geofield.io._fields.tables import CELLS_PER_BLOCK, active_points, active_values, as_text

_GAP = "-1e21"


def write_gslib(path: Path, layers: Layers) -> None:
    """Write a grid as GSLIB does: no coordinates, x fastest, and one realisation after another."""
    domain, names = layers.domain, layers.names
    if domain.spacing is None:
        names = [*AXIS_NAMES[: domain.ndim], *layers.labels]
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write("\n".join([_title(layers), str(len(names)), *names, ""]))
        for columns in _tables(layers):
            for rows in blocks(len(columns[0]), max(1, CELLS_PER_BLOCK // len(columns))):
                cells = zip(*(as_text(column[rows], _GAP) for column in columns))
                file.write("\n".join(map(" ".join, cells)) + "\n")


def _tables(layers: Layers) -> Iterator[Sequence[NDArray[Any]]]:
    """Yield the columns of each table, where the tables follow one another in the file."""
    if layers.domain.spacing is None:
        yield [*active_points(layers.domain).T, *active_values(layers)]
        return
    columns = []
    for layer in layers:
        columns.append(ascending(layer, layers.domain))
        if len(columns) == len(layers.names):
            yield columns
            columns = []


def _title(layers: Layers) -> str:
    domain, parts = layers.domain, []
    if domain.spacing is not None:
        for name, nodes, step in zip(AXIS_NAMES, domain.factors, domain.spacing):
            parts += [f"n{name}={len(nodes)} {name}mn={nodes.min()} {name}siz={abs(step)}"]
        parts += [f"nsim={layers.field_count}"] if layers.are_realizations else []
        gap = _GAP if np.isnan(layers.gap) else NO_CATEGORY
        parts += [] if domain.active is None else [f"nodata={gap}"]
    parts += [f"{key}={x}" for key, x in layers.context.metadata.items() if key != "report"]
    return " ".join("; ".join(parts).split())
