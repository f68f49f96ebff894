"""Maps of categories, and of their probabilities."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geofield._runtime.arguments import FloatArray, show
from geofield._runtime.extras import import_extra
from geofield.data._codes import as_codes
from geofield.data._observations import Observations
from geofield.domains._grid import Grid
from geofield.domains._supports import Supports
from geofield.errors import InvalidValueError
from geofield.plot._canvas import AxesLike, Figure, figure_of
from geofield.plot._cuts import At
from geofield.plot._fields import first_fields
from geofield.plot._layers import Layer, PlottedVariable, chance_layer, plain
from geofield.plot._scene import Scene


def categories(
    fields: ArrayLike,
    grid: Grid | Supports | ArrayLike,
    data: Observations | None = None,
    ax: AxesLike = None,
    *,
    names: Iterable[str] | None = None,
    colours: Iterable[Any] | None = None,
    count: int = 6,
    at: At = None,
) -> Figure:
    """Draw a field of categories, or the first few of a stack, with a legend of their names.

    Parameters
    ----------
    fields : array_like
        Codes 0, 1, ... in the order of ``names``. NaN and negative codes are left blank.
    grid, data, ax, count, at
        As for `realizations`.
    names : iterable of str, optional
        Such as a simulator's ``names``. By default those that the data were read with.
    colours : iterable, optional
        A Matplotlib colour for each category.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import geofield as gf
    >>> figure = gf.plot.categories([[0, 1], [1, 1]], gf.Grid((2, 2)), names=["shale", "sand"])
    >>> [text.get_text() for text in figure.axes[0].get_legend().texts]
    ['shale', 'sand']
    """
    scene = Scene(grid, data, at)
    labels = _as_names(data.labels.categories if names is None and data else names)
    variable = _category(scene, labels)
    stack = first_fields(scene, fields, variable, count)
    if (strays := stack[(stack >= len(labels)) | (stack > np.floor(stack))]).size:
        raise InvalidValueError(
            f"fields must hold codes 0 to {len(labels) - 1}, for {show(labels)}, not {strays[0]:g}"
        )
    titles = [f"realisation {k}" * (len(stack) > 1) for k in range(len(stack))]
    layers = [_layer(x, variable, title, labels, colours) for x, title in zip(stack, titles)]
    return figure_of(scene.draw(layers, ax))


def probability_layers(
    scene: Scene, summary: Any, colours: Iterable[Any] | None = None
) -> list[Layer]:
    """Return a map of each category's probability, and one of the most likely category."""
    names = _as_names(summary.names)
    variable = _category(scene, names)
    maps = np.moveaxis(summary.probabilities, -1, 0)
    chances = scene.field("probabilities", maps, variable, stacked=True)
    layers = [
        chance_layer(x, variable, f"chance of {plain(name)}") for x, name in zip(chances, names)
    ]
    likeliest = np.where(np.isnan(chances).any(axis=0), np.nan, chances.argmax(axis=0))
    return [*layers, _layer(likeliest, variable, "most likely", names, colours)]


def _as_names(names: Any) -> tuple[str, ...]:
    if isinstance(names, str) or not np.iterable(names) or not (labels := tuple(map(str, names))):
        raise InvalidValueError(
            f"names must list the categories, as a simulator's names do, not {show(names)}"
        )
    return labels


def _category(scene: Scene, names: tuple[str, ...]) -> PlottedVariable:
    """Return the variable whose values are codes. Data that have names meet them by name."""
    return PlottedVariable(
        "category", measured=as_codes(scene.data, names).values if scene.data else None
    )


def _layer(
    codes: FloatArray,
    variable: PlottedVariable,
    title: str,
    names: tuple[str, ...],
    colours: Iterable[Any] | None,
) -> Layer:
    matplotlib, count = import_extra("matplotlib", "plot", "plotting"), len(names)
    if colours is None:
        palette = matplotlib.colormaps[
            "tab10" if count <= 10 else "tab20" if count <= 20 else "turbo"
        ]
        colours = palette(np.arange(count) if count <= 20 else np.linspace(0, 1, count))
    if len(listed := list(colours)) != count:
        raise InvalidValueError(f"colours must hold {count}, one per name, not {len(listed)}")
    style = {"cmap": matplotlib.colors.ListedColormap(listed), "vmin": -0.5, "vmax": count - 0.5}
    codes, names = np.where(codes < 0, np.nan, codes), tuple(map(plain, names))
    return Layer(codes, variable, title, style, categories=names)
