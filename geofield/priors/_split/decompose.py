"""From a model's structures to terms. See "The split" in docs/theory.md."""

import math

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray
from geofield.priors._circulant.lags import Lattice
from geofield.priors._split.mixture import Mixture, closed_form, fitted
from geofield.priors._split.profile import Profile
from geofield.priors._split.strip import thin_choices
from geofield.priors._split.terms import BesselTerm, GaussianTerm, ModelTerm
from geofield.variograms._covariance import Covariance
from geofield.variograms._periodic import unwrapped

# Cutting a term off rings through the whole spectrum, so the cut lies far under the accuracy.
CUT = 1e-4
# An embedding up to this much longer than the grid per axis, or this small, is not worth a fit.
_MODEST_PADDING, _TINY_TORUS = 1.3, 2**10
# A fit may miss by this multiple of the accuracy or this share of the tolerance: the rest is less.
_SLACK, _SHARE_FOR_FIT = 6.0, 0.6
# The wavenumber that stands for zero, by which nothing can be divided.
_CONSTANT = 1e-30


@attrs.define
class Terms:
    """A model as terms that must be short, must be smooth, can be either, or do not split."""

    nugget: float = 0.0
    short: list[ModelTerm] = attrs.Factory(list)
    smooth: list[BesselTerm] = attrs.Factory(list)
    either: list[GaussianTerm] = attrs.Factory(list)
    unsplit: list[Covariance] = attrs.Factory(list)

    def add(self, mixture: Mixture, profile: Profile) -> None:
        """Take in the terms of a profile's mixture."""
        self.nugget += mixture.nugget
        for weight, rate in zip(mixture.weights.tolist(), mixture.rates.tolist()):
            self.either.append(GaussianTerm(weight, max(math.sqrt(rate), _CONSTANT), profile))
        for weight, wavenumber in zip(mixture.wave_weights.tolist(), mixture.wavenumbers.tolist()):
            self.smooth.append(BesselTerm(weight, wavenumber, mixture.order, profile))


def decompose(
    model: Covariance, lattice: Lattice, accuracy: float, tolerance: float, max_nodes: float
) -> Terms:
    """Split each structure in the cheapest way that holds. Errors are in units of covariance."""
    parts = Terms()
    structures = [part for part in model.structures if part.sill > 0]
    share = 1 / max(len(structures), 1)
    accuracy, limit = share * accuracy, share * max(_SLACK * accuracy, _SHARE_FOR_FIT * tolerance)
    modest = min(max(_MODEST_PADDING**lattice.ndim * lattice.size, _TINY_TORUS), max_nodes)
    for structure in structures:
        if structure.traits.white or lattice.size == 1:
            parts.nugget += structure.sill
            continue
        # A torus of the lattice's own size takes the sum over the periods by itself.
        bare = unwrapped(structure, lattice.periods)
        if any(lattice.wraps) and bare.model is structure.model:
            parts.unsplit.append(structure)
            continue
        as_it_is = ModelTerm(bare, lattice)
        profile = Profile.of(bare, lattice, CUT * accuracy)
        mixture = closed_form(profile, accuracy) if profile else None
        if profile and mixture and not len(mixture.wavenumbers):
            parts.add(mixture, profile)
        elif math.prod(lengths := lattice.counts + as_it_is.reach(CUT * accuracy)) <= modest:
            parts.short.append(as_it_is)
        elif (
            profile
            and (mixture := mixture or fitted(profile, accuracy, limit))
            and _repeats(mixture, lattice)
        ):
            parts.add(mixture, profile)
        elif _least_nodes(lengths, lattice) <= max_nodes:
            parts.short.append(as_it_is)
        else:
            parts.unsplit.append(structure)
    return parts


def _repeats(mixture: Mixture, lattice: Lattice) -> bool:
    """Say whether the terms can be drawn with the lattice's periods, as only Gaussians can."""
    return not (any(lattice.wraps) and len(mixture.wavenumbers))


def _least_nodes(lengths: FloatArray, lattice: Lattice) -> float:
    """Return the numbers that a short part must hold, with or without dense thin axes."""
    squares, axes = np.square(lattice.counts), np.arange(lattice.ndim)
    choices = (np.isin(axes, thin) for thin in thin_choices(lattice))
    return min(math.prod(np.where(thin, squares, lengths).tolist()) for thin in choices)
