"""Grade-tonnage curves, with their uncertainty."""

import numpy as np

from geofield.plot._canvas import AxesLike, Figure, figure_of, panels, parts_of
from geofield.simulation._grade_tonnage import GradeTonnage


def grade_tonnage(result: GradeTonnage, ax: AxesLike = None) -> Figure:
    """Draw tonnage, grade and metal against the cut-off: the median, and the 10% to 90% band.

    Parameters
    ----------
    result : GradeTonnage
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import geofield as gf
    >>> curves = gf.grade_tonnage(gf.simulator(gf.Nugget(), gf.Grid(50), mean=5), [4, 5, 6], 20)
    >>> [panel.get_ylabel() for panel in gf.plot.grade_tonnage(curves).axes]
    ['tonnage', 'grade', 'metal']
    """
    names = ("tonnage", "grade", "metal")
    cutoffs, *curves = parts_of("result", result, "gf.grade_tonnage", "cutoffs", *names)
    axes, order = panels(ax, len(names)), np.argsort(cutoffs)
    for panel, name, values in zip(axes, names, curves):
        shown = order[~np.isnan(values).all(axis=0)[order]]
        low, median, high = np.nanquantile(values[:, shown], [0.1, 0.5, 0.9], axis=0).reshape(3, -1)
        panel.plot(cutoffs[shown], median, marker=".", label=f"median of {len(values):,}")
        panel.fill_between(cutoffs[shown], low, high, alpha=0.25, label="10% to 90%")
        panel.set(xlabel="cut-off", ylabel=name)
    axes[0].legend(frameon=False)
    return figure_of(axes)
