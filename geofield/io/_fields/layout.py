"""How the places of some fields are laid out in a file: as a grid, or as a list of points."""

import abc
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from geofield._runtime.arguments import FloatArray, IntArray
from geofield.domains._grid import AXIS_NAMES
from geofield.errors import InvalidValueError
from geofield.geometry._domain import Domain
from geofield.io._fields.cells import as_cells


def layout_of(domain: Domain) -> "Layout":
    """Return the layout of some places. No writer tells grids from points for itself."""
    return PointLayout(domain) if domain.spacing is None else GridLayout(domain, domain.spacing)


@attrs.frozen(eq=False)
class Layout(abc.ABC):
    """What a file says of the places at which its values lie."""

    domain: Domain
    cells: Mapping[int, IntArray] = attrs.field(factory=dict, kw_only=True)
    """A mesh's cells, as rows of point numbers, by VTK's number for their kind."""

    @property
    @abc.abstractmethod
    def dimensions(self) -> tuple[str, ...]:
        """The dimensions of one field in a labelled array, where x comes last."""

    @abc.abstractmethod
    def coordinate(self, axis: int) -> tuple[str, FloatArray, dict[str, Any]]:
        """Return one coordinate as xarray takes it: its dimension, values and attributes."""

    @abc.abstractmethod
    def with_cells(self, cells: Any) -> "Layout":
        """Return the layout in which the user's cells join the places into a mesh."""


@attrs.frozen(eq=False)
class GridLayout(Layout):
    """The nodes of a regular grid, whose coordinates are given once for each axis."""

    spacing: FloatArray

    @property
    def dimensions(self) -> tuple[str, ...]:
        return AXIS_NAMES[: self.domain.ndim][::-1]

    def coordinate(self, axis: int) -> tuple[str, FloatArray, dict[str, Any]]:
        name, values = AXIS_NAMES[axis], self.domain.factors[axis].ravel()
        return name, values, {"axis": name.upper(), "spacing": float(self.spacing[axis])}

    def with_cells(self, cells: Any) -> Layout:
        raise InvalidValueError("cells join points, and a grid has its own; leave them out")

    def ascending(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return a map of the grid's shape as one row, along ascending axes and with x fastest."""
        return np.flip(values, tuple(np.flatnonzero(self.spacing < 0))).ravel(order="F")


@attrs.frozen(eq=False)
class PointLayout(Layout):
    """Scattered points, each of which is listed with its coordinates."""

    @property
    def dimensions(self) -> tuple[str, ...]:
        return ("point",)

    def coordinate(self, axis: int) -> tuple[str, FloatArray, dict[str, Any]]:
        return "point", self.domain.coordinates[axis].ravel(), {}

    def with_cells(self, cells: Any) -> Layout:
        return attrs.evolve(self, cells=as_cells(cells, self.domain))
