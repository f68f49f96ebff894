"""A vector layer or a Parquet table as the source of observations or targets."""

from typing import Any

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray
from geofield.errors import InvalidValueError
from geofield.frames._dates import is_date
from geofield.frames._frames import FrameSource
from geofield.frames._request import ColumnValues, without_limit
from geofield.io._tables.codes import without_codes
from geofield.io._tables.numbers import Column, Gaps, as_numbers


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
        return attrs.evolve(cells, texts={i: self.gaps.blanked(x) for i, x in cells.texts.items()})
