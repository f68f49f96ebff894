"""From a model's structures to terms. See "The split" in docs/theory.md."""

import math

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray
from geofield.priors._lattice import Lattice
from geofield.priors._split.mixture import Mixture, closed_form, fitted
from geofield.priors._split.profile import LatticeProfile
from geofield.priors._split.terms import BesselTerm, GaussianTerm, ModelTerm
from geofield.priors._strip import thin_choices
from geofield.variograms._covariance import Covariance

# A term ends at this share of the accuracy, since a higher step would ring through the spectrum.
TRUNCATION = 1e-4
# An embedding up to this much longer than the grid per axis, or this small, is not worth a fit.
_MODEST_PADDING, _TINY_TORUS = 1.3, 2**10
# A fit may miss by this multiple of the accuracy or this share of the tolerance. Other steps of the
# split miss by less.
_FIT_ACCURACIES, _SHARE_FOR_FIT = 6.0, 0.6
# The wavenumber that stands for zero, by which nothing can be divided.
_CONSTANT = 1e-30


@attrs.define
class Decomposition:
    """A model as a sum of terms, sorted by the ways in which they can be drawn."""

    nugget: float = 0.0
    short: list[ModelTerm] = attrs.Factory(list)
    """Structures that die out soon, and go on the torus as they are."""
    gaussians: list[GaussianTerm] = attrs.Factory(list)
    """Terms that can go on the torus or become waves."""
    bessels: list[BesselTerm] = attrs.Factory(list)
    """Terms that never die out, and must become plane waves."""
    whole: list[Covariance] = attrs.Factory(list)
    """Structures that neither die out nor are a mixture, and need a circulant embedding."""

    def add(self, mixture: Mixture, profile: LatticeProfile) -> None:
        """Take in the terms of a profile's mixture."""
        self.nugget += mixture.nugget
        for weight, rate in zip(mixture.weights.tolist(), mixture.rates.tolist()):
            self.gaussians.append(GaussianTerm(weight, max(math.sqrt(rate), _CONSTANT), profile))
        for weight, wavenumber in zip(mixture.wave_weights.tolist(), mixture.wavenumbers.tolist()):
            self.bessels.append(BesselTerm(weight, wavenumber, mixture.order, profile))


def decompose(
    model: Covariance, lattice: Lattice, accuracy: float, tolerance: float, max_nodes: float
) -> Decomposition:
    """Turn each structure into terms, in the first of these ways that serves.

    They are: Gaussians in closed form; itself, if it dies out within a modest padding; any other
    mixture; itself, on a torus of up to ``max_nodes``. The tolerance is in units of covariance.
    """
    terms = Decomposition()
    structures = [part for part in model.structures if part.sill > 0]
    share = 1 / max(len(structures), 1)
    limit = share * max(_FIT_ACCURACIES * accuracy, _SHARE_FOR_FIT * tolerance)
    accuracy *= share
    modest = min(max(_MODEST_PADDING**lattice.ndim * lattice.size, _TINY_TORUS), max_nodes)
    for structure in structures:
        if structure.traits.white or lattice.size == 1:
            terms.nugget += structure.sill
            continue
        # The torus makes the sum over the periods, so terms are taken from the model before it.
        bare = lattice.unwrapped(structure)
        if lattice.is_periodic and bare.model is structure.model:
            terms.whole.append(structure)
            continue
        as_it_is = ModelTerm(bare, lattice)
        profile = LatticeProfile.of(bare, lattice, TRUNCATION * accuracy)
        mixture = closed_form(profile, accuracy) if profile else None
        if profile and mixture and not len(mixture.wavenumbers):
            terms.add(mixture, profile)
        elif math.prod(lengths := lattice.counts + as_it_is.reach(TRUNCATION * accuracy)) <= modest:
            terms.short.append(as_it_is)
        elif (
            profile
            and (mixture := mixture or fitted(profile, accuracy, limit))
            and _repeats(mixture, lattice)
        ):
            terms.add(mixture, profile)
        elif _least_nodes(lengths, lattice) <= max_nodes:
            terms.short.append(as_it_is)
        else:
            terms.whole.append(structure)
    return terms


def _repeats(mixture: Mixture, lattice: Lattice) -> bool:
    """Say whether the terms can be drawn with the lattice's periods, as only Gaussians can."""
    return not (lattice.is_periodic and len(mixture.wavenumbers))


def _least_nodes(lengths: FloatArray, lattice: Lattice) -> float:
    """Return the fewest numbers that hold a torus of these lengths, or a strip in its place."""
    squares, axes = np.square(lattice.counts), np.arange(lattice.ndim)
    choices = (np.isin(axes, thin) for thin in thin_choices(lattice))
    return min(math.prod(np.where(thin, squares, lengths).tolist()) for thin in choices)
