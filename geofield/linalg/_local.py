"""The factors of many small sets of data. See "Kriging" in docs/theory.md."""

import numpy as np

from geofield._runtime.arguments import FloatArray, IntArray
from geofield.errors import NotPositiveDefiniteError
from geofield.geometry._support import Support
from geofield.linalg._batched import factor_many
from geofield.linalg._roots import INVALID_MODEL
from geofield.linalg._solver import System

# Without pivoting, a smaller share of the variance is not told from rounding.
SMALLEST_PIVOT = 1e-12
# A pivot below this share may be magnified rounding, but an eigenvalue cannot be.
NEGATIVE = -1e-6
# A datum is needed for the drift if the others leave this share of a term unexplained.
UNEXPLAINED_DRIFT = 1e-2


def factor_near(
    system: System, nearest: IntArray, sides: FloatArray, terms: int = 0
) -> tuple[FloatArray, bool]:
    """Return what `factor_many` does, and whether any datum was dropped as redundant.

    ``nearest`` names the data by member and set, with -1 for none. ``sides`` holds right-hand sides
    by side, member and set, which ride along as extra rows and come out whitened. The first
    ``terms`` of them are a drift's. A datum that is needed for that is kept, however redundant.
    """
    (count, size), is_real, kernel = nearest.shape, nearest >= 0, system.kernel
    add_below = system.between_data.below(system.support, nearest)
    variances, smallest = system.variances[nearest], smallest_pivot(system)

    def add_column(j: int, column: FloatArray) -> None:
        column[0] = (column[0] + variances[j]) * is_real[j]
        if j < count - 1:
            add_below(j, column[1 : count - j])
        column[count - j :] += sides[:, j]
        if terms and (is_redundant := is_real[j] & (column[0] <= smallest)).any():
            unexplained = np.abs(column[count - j :][:terms]).max(axis=0)
            is_needed = unexplained > UNEXPLAINED_DRIFT * np.abs(sides[:terms, j]).max(axis=0)
            column[0, is_redundant & is_needed] = 2 * smallest

    factor, pivots = factor_many(add_column, (count, count + len(sides), size), smallest)
    if pivots.min(initial=0) < NEGATIVE * kernel.sill:
        worst = nearest[:, pivots.min(axis=0).argmin()]
        require_definite(system, system.support[worst[worst >= 0]])
    return factor, bool((is_real & (pivots <= smallest)).any())


def smallest_pivot(system: System) -> float:
    """Return the variance, given the other data, up to which a datum is redundant."""
    return max(system.singular, SMALLEST_PIVOT) * system.kernel.sill


def require_definite(system: System, *supports: Support) -> None:
    """Refuse the model if the joint covariance of a few values has a negative eigenvalue."""
    matrix = np.block([[system.kernel.matrix(a, b) for b in supports] for a in supports])
    if np.linalg.eigvalsh(matrix)[0] < NEGATIVE * system.kernel.sill:
        raise indefinite(system)


def indefinite(system: System) -> NotPositiveDefiniteError:
    """Return the error for data that prove a model invalid."""
    return NotPositiveDefiniteError(
        f"the covariance of the data under {system.kernel!r} is not positive semi-definite; "
        f"{INVALID_MODEL}"
    )
