"""What every plot starts from: the axes to draw on, and the result to draw."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from geofield._runtime.arguments import show
from geofield._runtime.extras import import_extra
from geofield.errors import InvalidTypeError, InvalidValueError

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure as Figure
else:  # Matplotlib is imported on the first plot.
    Axes = Figure = Any

AxesLike: TypeAlias = Axes | Sequence[Axes] | np.ndarray[Any, Any] | None
AxesOrFigure: TypeAlias = Any
"""The Axes of a single panel, or the Figure of several."""


def parts_of(name: str, result: object, source: str, *parts: str) -> tuple[Any, ...]:
    """Return some attributes of an argument that ``source`` should have made."""
    if not all(hasattr(result, part) for part in parts):
        raise InvalidTypeError(f"{name} must be the result of {source}, not {show(result)}")
    return tuple(getattr(result, part) for part in parts)


def panels(
    ax: AxesLike,
    count: int = 1,
    aspect: float | None = None,
    alike: bool = True,
    columns: int | None = None,
) -> list[Axes]:
    """Return ``count`` axes. ``aspect`` is a map's height over its width, and None for a graph."""
    pyplot = import_extra("matplotlib.pyplot", "plot", "plotting")
    is_wide = aspect is not None and aspect < 0.3
    columns = columns or (1 if is_wide and count <= 6 else 2 if count == 4 else min(count, 3))
    rows = math.ceil(count / columns)
    if ax is None:
        width, height = _panel_size(aspect, columns)
        height += 0.0 if alike else 0.6
        # Compressing fits each colour bar to its map, but shrinks maps of differing shapes.
        layout = "compressed" if aspect is not None and alike else "constrained"
        figure = pyplot.figure(figsize=(columns * width, rows * height), layout=layout)
        figure.get_layout_engine().set(w_pad=0.08, rect=(0, 0, 0.98, 1))
        cells = figure.add_gridspec(rows, columns)
        return [figure.add_subplot(cells[k]) for k in range(count)]

    given = np.ravel(np.array(ax, dtype=object)).tolist()
    if not all(isinstance(entry, pyplot.Axes) for entry in given):
        raise InvalidTypeError(f"ax must be Matplotlib Axes, or None, not {show(ax)}")
    if len(given) == count:
        return list(given)
    if len(given) != 1 or given[0].get_subplotspec() is None:
        way_out = f"{count} Axes, or one subplot to divide" if count > 1 else "one Axes"
        raise InvalidValueError(f"ax holds {len(given)} Axes, but this plot needs {way_out}")
    figure, cells = given[0].figure, given[0].get_subplotspec().subgridspec(rows, columns)
    given[0].remove()
    return [figure.add_subplot(cells[k]) for k in range(count)]


def figure_of(axes: Sequence[Axes]) -> Figure:
    """Return the whole figure, also from within a subfigure."""
    return axes[0].figure.figure


def drawn(axes: Sequence[Axes]) -> AxesOrFigure:
    """Return a single panel, or the figure of several."""
    return axes[0] if len(axes) == 1 else figure_of(axes)


def _panel_size(aspect: float | None, columns: int) -> tuple[float, float]:
    """Return inches that leave room for a title, labels and a colour bar."""
    if aspect is None:
        return (6.0, 3.8) if columns == 1 else (4.2, 3.2)
    alone = 7.0 if aspect < 0.6 else 4.0
    side = alone if columns == 1 else 4.0 if aspect < 0.3 else 2.5
    return side * min(1, max(1.5 / aspect, 0.4)) + 1.6, side * min(max(aspect, 0.12), 1.5) + 0.85
