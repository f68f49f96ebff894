"""The short part of a split, wrapped round a torus. See "The split" in docs/theory.md.

Its first row is the covariance summed over all periods of the torus. By Poisson's formula the
eigenvalues are then samples of the spectral density, so none is negative and no search is needed.
"""

import attrs
import numpy as np
from scipy import fft

from geofield._runtime.arguments import FloatArray, Shape
from geofield._runtime.threads import blocks
from geofield.priors._circulant.eigenvalues import Spectrum
from geofield.priors._circulant.first_row import Folded
from geofield.priors._lattice import row_blocks
from geofield.priors._split.decompose import TRUNCATION
from geofield.priors._split.plan import SplitPlan
from geofield.priors._split.terms import GaussianTerm


def short_spectrum(plan: SplitPlan, even: bool, workers: int | None) -> Spectrum:
    """Return the eigenvalues of the short part's torus."""
    gaussians = [x for x in plan.short if isinstance(x, GaussianTerm) and x.is_axis_aligned]
    if not even or not gaussians:
        return Spectrum.of(wrapped_first_row(plan, even), workers)
    values = _separable_eigenvalues(gaussians, plan.size, TRUNCATION * plan.accuracy)
    if others := [term for term in plan.short if term not in gaussians]:
        first_row = wrapped_first_row(attrs.evolve(plan, short=others, nugget=0.0), even)
        values += Spectrum.of(first_row, workers).values
    values += plan.nugget
    return Spectrum(values, plan.size, even)


def wrapped_first_row(plan: SplitPlan, even: bool) -> Folded:
    """Return the terms' covariance summed over all periods: positive semi-definite as it is.

    Along the thin axes nothing wraps: their size holds just the grid's own lags.
    """
    size, terms, level = plan.size, plan.short, TRUNCATION * plan.accuracy
    longest = [m // 2 if axis in plan.thin else np.inf for axis, m in enumerate(size)]
    reaches = [np.minimum(term.reach(level), longest).astype(int) for term in terms]
    widest = np.max([np.zeros(len(size), dtype=int), *reaches], axis=0)
    zero = np.zeros_like(widest) if even else widest
    box = np.zeros(zero + widest + 1)
    box[*zero] = plan.nugget
    for term, reach in zip(terms, reaches):
        # Each term is evaluated within its own reach, which for most is a few nodes.
        lags = [np.arange(0 if even else -r, r + 1.0) for r in reach]
        window = box[*(slice(z + int(lag[0]), z + r + 1) for z, lag, r in zip(zero, lags, reach))]
        for rows in row_blocks(window.shape):
            window[rows] += term.covariance(*np.ix_(lags[0][rows], *lags[1:]))
    for axis, period in enumerate(size):
        box = _wrapped(box, axis, period, int(widest[axis]), even)
    return Folded(box, size, even)


def _separable_eigenvalues(terms: list[GaussianTerm], size: Shape, level: float) -> FloatArray:
    """Return the eigenvalues for Gaussians that are aligned with the axes, cut off at a level.

    Each is a product of one Gaussian per axis, so its eigenvalues are too.
    """
    reaches = np.max([term.reach(level) for term in terms], axis=0).astype(int).tolist()
    wavenumbers = np.array([term.wavenumber * term.profile.frequencies for term in terms])
    factors = []
    for period, reach, along in zip(size, reaches, wavenumbers.T):
        rows = np.exp(-np.square(np.outer(np.arange(reach + 1), along)))
        factors.append(fft.dct(_wrapped(rows, 0, period, reach, even=True), type=1, axis=0))
    leading = np.array([term.weight for term in terms])
    for factor in factors[:-1]:
        leading = leading[..., None, :] * factor
    return np.asarray(leading @ factors[-1].T)


def _wrapped(box: FloatArray, axis: int, period: int, reach: int, even: bool) -> FloatArray:
    """Add up the lags from -reach to reach that are equal modulo the period."""
    length = period // 2 + 1 if even or axis == 0 else period
    wrapped = np.zeros((*box.shape[:axis], length, *box.shape[axis + 1 :]))
    for image in blocks(2 * reach + 1, period):
        lags = np.arange(image.start, image.stop) - reach
        lags = lags[lags % period < length]
        source = box.take(np.abs(lags) if even else lags + reach, axis=axis)
        wrapped[(slice(None),) * axis + (lags % period,)] += source
    return wrapped
