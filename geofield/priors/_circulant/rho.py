"""An embedding's fields and their error, with the rho-approximation of Wood and Chan (1994).

Negative eigenvalues are set to zero. That raises the variance, so the others are multiplied by a
factor rho. With none negative, rho is 1 and the fields are exact. See "The ρ-approximation" in
docs/theory.md.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from geofield.geometry._domain import Nodes
from geofield.priors._circulant.eigenvalues import Spectrum
from geofield.priors._circulant.fft import PeriodicSampler
from geofield.priors._circulant.first_row import first_row
from geofield.priors._circulant.lags import LagTable
from geofield.priors._prior import Prior
from geofield.variograms._covariance import Covariance

# For each ``scaling``, the power of the factor that would restore the variance.
RHO_EXPONENTS = {"trace": 1.0, "sqrt_trace": 0.5, "none": 0.0}


def circulant_prior(
    table: LagTable,
    spectrum: Spectrum,
    scaling: str,
    dtype: np.dtype[Any],
    workers: int | None,
    padding: str = "values",
    row_count: int | None = None,
) -> Prior:
    """Return the fields of a spectrum, with its negative eigenvalues set to zero."""
    measures = approximation_measures(spectrum, scaling)
    drawn = spectrum.clipped()
    drawn.values[...] *= measures["rho"]
    sampler = PeriodicSampler.of(drawn, table.lattice.counts, dtype, workers, row_count=row_count)
    del drawn
    error = table.error(sampler.covariance(table.lags, table.even, workers))
    size = table.lattice.with_unit_axes(spectrum.size)
    builder = partial(_on_same_torus, sampler, scaling, workers, padding)
    return Prior("circulant", sampler, error, measures | {"size": size}, (builder,))


def _on_same_torus(
    first: PeriodicSampler,
    scaling: str,
    workers: int | None,
    padding: str,
    model: Covariance,
    nodes: Nodes,
) -> Prior:
    """Return another model's fields, on the torus and with the frequencies of a first sampler."""
    size, dtype, rows = first.size, first.amplitude.dtype, len(first.amplitude)
    # A cosine transform needs an even size, so on an odd one no model counts as even.
    table = LagTable.of(model, nodes, workers, even=False if any(m % 2 for m in size) else None)
    spectrum = Spectrum.of(first_row(table, size, padding, workers), workers)
    return circulant_prior(table, spectrum, scaling, dtype, workers, padding, rows)


def approximation_measures(spectrum: Spectrum, scaling: str) -> dict[str, Any]:
    """Return rho and the measures of the negative eigenvalues, by their names in the report."""
    values, trace = spectrum.values, spectrum.trace
    count, sum_abs, sum_squares, rho = 0.0, 0.0, 0.0, 1.0
    if not spectrum.is_nonnegative:
        rounding = 4 * np.finfo(float).eps * values.max()
        negatives = np.where(values < -rounding, values, 0.0)
        count, sum_squares = spectrum.total(negatives < 0), spectrum.total(negatives**2)
        sum_abs = spectrum.negative_sum
        rho = (trace / (trace + sum_abs) if trace > 0 else 1.0) ** RHO_EXPONENTS[scaling]
    return {
        "rho": rho,
        "negative_count": round(count),
        "min_eigenvalue": float(values.min() if count else max(values.min(), 0.0)),
        "negative_sum_squares": sum_squares,
        "negative_sum_abs": sum_abs,
        "epsilon": math.sqrt(
            ((1 - rho) ** 2 * trace + rho**2 * sum_abs) / math.prod(spectrum.size)
        ),
    }
