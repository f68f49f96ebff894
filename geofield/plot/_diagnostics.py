"""Pictures that check a model or a method: cross-validation, and an embedding's spectrum."""

from __future__ import annotations

from typing import Any

import numpy as np

from geofield._runtime.arguments import FloatArray, as_floats, show_shape
from geofield.errors import InvalidValueError
from geofield.plot._canvas import Axes, AxesLike, AxesOrFigure, drawn, panels, parts_of
from geofield.plot._layers import variable_names
from geofield.plot._points import marker
from geofield.simulation._circulant import CirculantEmbedding

_SPECTRUM_POINTS = 1000


def cross_validation(result: Any, ax: AxesLike = None) -> AxesOrFigure:
    """Draw each datum against its prediction from the others, coloured by its z-score.

    Parameters
    ----------
    result : CrossValidation
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
        Or the Figure, if several variables take a panel each.

    Examples
    --------
    >>> import geofield as gf
    >>> kriging = gf.Kriging(gf.Spherical(variance=7, length=60), gf.datasets.coal_seam())
    >>> gf.plot.cross_validation(kriging.cross_validate()).get_xlabel()
    'predicted'
    """
    tables = _tables(result)
    axes = panels(ax, len(tables), aspect=1.0)
    for panel, (name, (predicted, observed, zscore)) in zip(axes, tables):
        style = {"cmap": "RdBu_r", "vmin": -3, "vmax": 3, "edgecolors": "black"}
        dots = panel.scatter(predicted, observed, c=zscore, **marker(len(zscore) / 4, **style))
        panel.figure.colorbar(dots, ax=panel, label="z-score", extend="both")
        ends = (*panel.get_xlim(), *panel.get_ylim())
        span = (min(ends), max(ends))
        panel.plot(span, span, color="0.6", linewidth=1, zorder=0)
        error = np.sqrt(np.mean((observed - predicted) ** 2))
        panel.set(xlim=span, ylim=span, xlabel=f"predicted{name}", ylabel=f"observed{name}")
        panel.set(aspect="equal", title=f"root mean square error {error:.3g}")
    return drawn(axes)


def zscores(result: Any, ax: AxesLike = None) -> AxesOrFigure:
    """Draw a histogram of cross-validation z-scores under the standard normal density.

    A histogram wider than the curve means that the kriging variances are too small.

    Parameters
    ----------
    result : CrossValidation
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
        Or the Figure, if several variables take a panel each.

    Examples
    --------
    >>> import geofield as gf
    >>> kriging = gf.Kriging(gf.Spherical(variance=7, length=60), gf.datasets.coal_seam())
    >>> gf.plot.zscores(kriging.cross_validate()).get_xlabel()
    'z-score'
    """
    tables, z = _tables(result), np.linspace(-4, 4, 201)
    axes, density = panels(ax, len(tables)), np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    for panel, (name, (_, _, zscore)) in zip(axes, tables):
        bins = int(np.clip(2 * np.cbrt(len(zscore)), 5, 60))
        panel.hist(zscore, bins, density=True, color="0.75", edgecolor="white", label="data")
        panel.plot(z, density, color="black", label="standard normal")
        title = f"mean {zscore.mean():z.2f}, standard deviation {zscore.std():.3g}"
        panel.set(xlabel=f"z-score{name and ' of'}{name}", ylabel="density", title=title)
    axes[0].legend(frameon=False, loc="upper left", fontsize="small")
    return drawn(axes)


def spectrum(simulator: CirculantEmbedding, ax: Axes | None = None) -> Axes:
    """Draw an embedding's eigenvalues from the largest down, on a logarithmic scale.

    Negative eigenvalues are a red block at the end: as wide as their number, and as high as the
    largest is in size.

    Parameters
    ----------
    simulator : CirculantEmbedding
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import geofield as gf
    >>> embedding = gf.CirculantEmbedding(gf.Exponential(length=3), gf.Grid(9), sizes="classic")
    >>> gf.plot.spectrum(embedding).get_title()
    'embedding of 16, exact'
    """
    roots, report = parts_of(
        "simulator", simulator, "gf.CirculantEmbedding", "sqrt_eigenvalues", "report"
    )
    positive = np.sort(roots[roots > 0])[::-1] ** 2
    ranks = np.arange(1, len(positive) + 1)
    if len(ranks) > _SPECTRUM_POINTS:
        # The curve is monotone, and steepest at its two ends.
        steps = np.geomspace(1, len(ranks), _SPECTRUM_POINTS // 2).round().astype(int)
        ranks = np.union1d(steps, len(ranks) + 1 - steps)
    (ax,) = panels(ax)
    ax.plot(ranks, positive[ranks - 1], label="positive")
    ax.set_yscale("log" if len(ranks) else "linear")
    if report.negative_count:
        size = -report.min_eigenvalue
        floor = min(ax.get_ylim()[0], size / 10)
        label = f"{report.negative_count:,} negative, down to {report.min_eigenvalue:.2g}"
        ends = (roots.size - report.negative_count + 0.5, roots.size + 0.5)
        ax.fill_between(ends, floor, size, color="tab:red", alpha=0.4, label=label)
        ax.set_ylim(bottom=floor)
        ax.legend(frameon=False, loc="upper right")
    verdict = "exact" if report.exact else f"error {report.covariance_error:.2g}"
    ax.set(xlabel="rank", ylabel="size of eigenvalue", xlim=(-0.02 * roots.size, roots.size + 0.5))
    ax.set_title(f"embedding of {show_shape(report.size)}, {verdict}")
    return ax


def _tables(result: Any) -> list[tuple[str, FloatArray]]:
    """Return by variable a suffix for labels, and the data's predictions, values and z-scores."""
    parts = parts_of("result", result, "Kriging.cross_validate", "predicted", "observed", "zscore")
    tables = np.moveaxis(np.atleast_3d(as_floats("result", parts)), -1, 0)
    known = [table[:, np.isfinite(table).all(axis=0)] for table in tables]
    names = [f" {name}" if name else "" for name in variable_names(len(tables), result)]
    if not (found := [(name, table) for name, table in zip(names, known) if table.size]):
        raise InvalidValueError("result holds no datum with a finite z-score, so nothing to draw")
    return found
