"""Pictures of single fields: a map, and a panel of realisations."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from geofield._runtime.arguments import FloatArray, as_count
from geofield.data._observations import Observations
from geofield.domains._grid import Grid
from geofield.domains._supports import Supports
from geofield.plot._canvas import AxesLike, AxesOrFigure, Figure, drawn, figure_of
from geofield.plot._cuts import At
from geofield.plot._layers import Layer, PlottedVariable
from geofield.plot._scene import Scene


def field(
    values: ArrayLike,
    grid: Grid | Supports | ArrayLike,
    data: Observations | None = None,
    ax: AxesLike = None,
    *,
    title: str = "",
    label: str | None = None,
    variable: str | int | None = None,
    at: At = None,
    **style: Any,
) -> AxesOrFigure:
    """Draw one field: a curve in 1-D, a map in 2-D, a slice in 3-D.

    Parameters
    ----------
    values : array_like
        Of the grid's shape, with any variables on a last axis. NaN, masked entries and inactive
        nodes are left blank.
    grid : Grid, Supports or array_like of shape (n, d)
        Scattered points are seen from above: as squares, or if they are many as an image. In two
        axes, polygons and elements are filled and segments are lines. Other supports are centres.
    data : Observations, optional
        Drawn on top, on the field's colour scale. A slice shows those within half a cell of it.
    ax : matplotlib.axes.Axes, optional
    title, label : str
        The panel's title, and the name of the quantity: by default the data's.
    variable : str or int, optional
        Which of several to draw, by its name in the data or by its number; by default all.
    at : dict, optional
        The slice of a volume, such as ``{"y": 40}``; by default the middle horizontal one.
    **style
        Passed to Matplotlib, such as ``cmap``, ``vmin``, ``vmax``, ``norm="log"`` and ``aspect``.

    Returns
    -------
    matplotlib.axes.Axes
        Or the Figure, if several variables or slices take a panel each.

    Examples
    --------
    >>> import geofield as gf
    >>> data = gf.datasets.coal_seam()
    >>> gf.plot.field(data.values, data.coords, label="thickness")
    <Axes: xlabel='x', ylabel='y'>
    """
    scene = Scene(grid, data, at)
    variables = scene.variables(values, variable, label)
    layers = [Layer(scene.field("values", values, x), x, title, style) for x in variables]
    return drawn(scene.draw(layers, ax))


def realizations(
    fields: ArrayLike,
    grid: Grid | Supports | ArrayLike,
    data: Observations | None = None,
    ax: AxesLike = None,
    *,
    count: int = 6,
    label: str | None = None,
    variable: str | int | None = None,
    at: At = None,
    **style: Any,
) -> Figure:
    """Draw the first few fields on one colour scale, or in 1-D as curves in one panel.

    Parameters
    ----------
    fields : array_like, shape (n, *grid.shape)
    grid, data, label, variable, at, **style
        As for `field`.
    ax : Axes or sequence of Axes, optional
        One per panel, or one whose place is divided among them.
    count : int, default 6
        The most fields to draw.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import geofield as gf
    >>> grid = gf.Grid((40, 30))
    >>> fields = gf.simulator(gf.Spherical(length=12), grid).sample(3, rng=1)
    >>> gf.plot.realizations(fields, grid).savefig("realizations.png")
    """
    scene, layers = Scene(grid, data, at), []
    for each in scene.variables(fields, variable, label, stacked=True):
        layers += realization_layers(scene, first_fields(scene, fields, each, count), each, style)
    return figure_of(scene.draw(layers, ax))


def first_fields(scene: Scene, fields: Any, variable: PlottedVariable, count: int) -> FloatArray:
    """Return the first ``count`` of a stack of fields."""
    return scene.field("fields", fields, variable, stacked=True)[: as_count("count", count, 1)]


def realization_layers(
    scene: Scene, stack: FloatArray, variable: PlottedVariable, style: dict[str, Any]
) -> list[Layer]:
    """Return a panel for each field, or on a line one for all."""
    if scene.is_line:
        return [Layer(stack, variable, "realisations", style)]
    return [Layer(x, variable, f"realisation {k}", style) for k, x in enumerate(stack)]
