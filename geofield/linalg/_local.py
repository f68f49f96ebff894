"""The factors of many small sets of data. See "Kriging" in docs/theory.md."""

import numpy as np

from geofield._runtime.arguments import FloatArray, IntArray
from geofield.errors import NotPositiveDefiniteError
from geofield.linalg._batched import factor_many
from geofield.linalg._roots import INVALID_MODEL
from geofield.linalg._solver import System

# Without pivoting, a smaller share of the variance is not told from rounding.
SMALLEST_PIVOT = 1e-12
# A pivot below this share may be magnified rounding, but an eigenvalue cannot be.
_NEGATIVE = -1e-6


def factor_near(
    system: System, nearest: IntArray, coords: FloatArray, sides: FloatArray
) -> tuple[FloatArray, bool]:
    """Return what `factor_many` does, and whether any datum was dropped as redundant.

    ``nearest`` names the data by rank and set, with -1 for none, and ``coords`` has an axis more in
    front. So has ``sides``, whose vectors ride along as extra rows and come out whitened.
    """
    (count, size), is_real, kernel = nearest.shape, nearest >= 0, system.kernel
    add_below = system.between_data.below(coords)
    variances = kernel.diagonal(coords) + system.errors[nearest]

    def add_column(j: int, column: FloatArray) -> None:
        column[0] = (column[0] + variances[j]) * is_real[j]
        add_below(j, column[1 : count - j])
        column[count - j :] += sides[:, j]

    smallest = max(system.singular, SMALLEST_PIVOT) * kernel.sill
    factor, pivots = factor_many(add_column, (count, count + len(sides), size), smallest)
    if pivots.min(initial=0) < _NEGATIVE * kernel.sill:
        worst = nearest[:, pivots.min(axis=0).argmin()]
        points = system.coords[worst[worst >= 0]]
        if np.linalg.eigvalsh(kernel.matrix(points, points))[0] < _NEGATIVE * kernel.sill:
            raise indefinite(system)
    return factor, bool((is_real & (pivots <= smallest)).any())


def indefinite(system: System) -> NotPositiveDefiniteError:
    """Return the error for data that prove a model invalid."""
    return NotPositiveDefiniteError(
        f"the covariance of the data under {system.kernel!r} is not positive semi-definite; "
        f"{INVALID_MODEL}"
    )
