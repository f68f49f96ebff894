"""An embedding's eigenvalues as a plain array, for callers that keep them between the steps."""

import numpy as np

from geofield._chooser.settings import Settings
from geofield._runtime.arguments import FloatArray, Shape
from geofield.priors._circulant.eigenvalues import Spectrum
from geofield.priors._circulant.fft import PeriodicSampler
from geofield.priors._circulant.lags import folded_lags
from geofield.priors._prior import Prior
from geofield.simulation._report import Report
from geofield.simulation._setup import Setup
from geofield.simulation._simulator import SamplerSimulator


def sqrt_eigenvalues(spectrum: Spectrum) -> FloatArray:
    """Return the roots on the whole torus, with zero for a negative eigenvalue."""
    return np.sqrt(spectrum.clipped().at(tuple(map(np.arange, spectrum.size))))


class GivenEmbedding(SamplerSimulator[Report]):
    """Fields of a shape, from the roots of a torus's eigenvalues and the factor rho on those.

    The report's error is against the covariance that these stand for.
    """

    def __init__(self, roots: FloatArray, rho: float, shape: Shape) -> None:
        lags = folded_lags(roots.shape, even=False)
        # A real field sees only the mean of the eigenvalues at opposite frequencies.
        forward, backward = (roots[np.ix_(*(sign * lag for lag in lags))] for sign in (1, -1))
        spectrum = Spectrum(rho * (forward**2 + backward**2) / 2, roots.shape, even=False)
        sampler = PeriodicSampler.of(spectrum, shape, np.dtype(np.float64))
        lost = spectrum.total(np.abs(sampler.spectrum(even=False).values - spectrum.values))
        prior = Prior("circulant", sampler, lost / (spectrum.trace or 1.0))
        super().__init__(Setup(prior, shape), Report, Settings())
