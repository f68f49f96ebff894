"""A file as the source of observations or targets."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from geofield._runtime.arguments import FloatArray
from geofield.errors import InvalidValueError
from geofield.frames._categories import label_of
from geofield.frames._columns import folded
from geofield.frames._dates import is_date
from geofield.frames._frames import FrameSource
from geofield.frames._request import ColumnValues, without_limit
from geofield.io._tables.codes import without_codes
from geofield.io._tables.numbers import Column, Gaps, as_numbers
from geofield.io._tables.table import Table


class LayerSource(FrameSource):
    """A layer or a Parquet table, whose cells may mark gaps and hold numbers as text does."""

    has_header = True

    def __init__(self, frame: Any, source: str, gaps: Gaps) -> None:
        super().__init__(frame, source)
        if not len(frame):
            raise InvalidValueError(f"{source} has no rows of data")
        self.gaps, self.index = gaps, None
        self.row_word = "feature" if frame.index.name == "fid" else "row"

    def usual_axes(self) -> list[int]:
        """Return the geometry's axes, without the one height that a flat layer may carry."""
        heights = self.points[:, 2:]
        return self.geometry[: 2 if len(np.unique(heights[np.isfinite(heights)])) < 2 else 3]

    def numbers(self, position: int, is_axis: bool, has_limits: bool) -> FloatArray:
        """Return a column's numbers."""
        cells, name = self.cells(position), str(self.columns.names[position])
        column = Column(name, [], self.rows, self.columns.source, self.row_word)
        if cells.dtype.kind == "O" and not any(map(is_date, cells)):
            texts = ["" if cell is None else str(cell) for cell in cells]
            column = attrs.evolve(
                column, cells=[*map(without_limit, texts)] if has_limits else texts
            )
            (numbers,) = as_numbers([column], self.gaps, None, ",")
        else:
            numbers = super().numbers(position, is_axis, has_limits)
        return without_codes(column, numbers, self.gaps.numbers, is_axis)

    def read(self, axes: list[int], numbers: list[int], texts: list[int]) -> ColumnValues:
        """Read coordinates, which may be dates, and other columns."""
        cells = super().read(axes, numbers, texts)
        return attrs.evolve(
            cells, texts={i: _with_gaps(x, self.gaps) for i, x in cells.texts.items()}
        )


class TextSource:
    """A table, and what the user says of its gaps and its decimal mark."""

    row_word = "line"
    crs: str | None = None
    index: Any = None

    def __init__(self, table: Table, gaps: Gaps, decimal: str | None) -> None:
        self.table, self.gaps, self.decimal = table, gaps, decimal
        self.columns, self.has_header = table.columns, table.has_header
        self.geometry: list[int] = []

    def usual_axes(self) -> list[int]:
        """Return no columns, as there is no geometry."""
        return []

    def holds_names(self, position: int) -> bool:
        """Say whether a column holds categories, and no numbers."""
        return self.table.holds_names(position, self.gaps)

    def read(self, axes: list[int], numbers: list[int], texts: list[int]) -> ColumnValues:
        """Read coordinates, which may be dates, and other columns."""
        cells = self.table.read(axes, numbers, texts, self.gaps, self.decimal)
        return attrs.evolve(
            cells, texts={i: _with_gaps(x, self.gaps) for i, x in cells.texts.items()}
        )


def _with_gaps(cells: NDArray[Any], gaps: Gaps) -> NDArray[Any]:
    """Return a column with None or NaN for each gap. The word "none" may be a category."""
    if cells.dtype.kind != "O":
        is_gap = np.isin(cells, gaps.numbers if cells.dtype.kind in "iuf" else [])
        return np.where(is_gap, np.nan, cells) if is_gap.any() else cells
    codes, texts = set(map(label_of, gaps.numbers)), [*map(str, cells)]
    marks = {x for x in set(texts) if (x in gaps and folded(x) != "none") or label_of(x) in codes}
    return np.where([text in marks for text in texts], np.array(None), cells)
