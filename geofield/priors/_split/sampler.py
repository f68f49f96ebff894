"""A split's parts, built from a plan and added up. See "The split" in docs/theory.md."""

from typing import Any, TypeAlias

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray, Shape
from geofield._runtime.memory import require_memory
from geofield._runtime.threads import blocks, serial_blas
from geofield.priors._circulant.eigenvalues import Spectrum
from geofield.priors._circulant.fft import PeriodicSampler
from geofield.priors._circulant.lags import LagTable, Lattice
from geofield.priors._circulant.search import DEFAULT_NODES, EmbeddingOptions, embed
from geofield.priors._noise import Noise
from geofield.priors._prior import Prior
from geofield.priors._sampler import segment_slices
from geofield.priors._split.band import Band, BandedTorus
from geofield.priors._split.costs import WAVE_SHARE
from geofield.priors._split.plan import Plan
from geofield.priors._split.short import short_spectrum, wrapped_first_row
from geofield.priors._split.smooth import SmoothPart
from geofield.priors._split.strip import StripSampler

_Part: TypeAlias = SmoothPart | PeriodicSampler | BandedTorus | StripSampler

# Numbers per batch of small fields: enough to spread the cost of each term's few calls.
_BATCH = 2**20
# A torus of up to so many nodes is quick, and worth trying at up to this multiple of the grid.
_QUICK_TORUS, _MOST_PADDING = 2**22, 256


@attrs.frozen(eq=False)
class SplitSampler:
    """A smooth part and periodic parts, independent and added up."""

    size: int
    parts: list[_Part]

    @property
    def segments(self) -> Shape:
        return tuple(size for part in self.parts for size in part.segments)

    @property
    def batch(self) -> int:
        return max(1, _BATCH // max(sum(self.segments), self.size))

    def fill(self, noise: Noise, out: FloatArray, workers: int | None) -> None:
        with serial_blas():
            for part, segments in zip(self.parts, segment_slices(self.parts)):
                if isinstance(part, SmoothPart):  # always the first
                    part.fill(noise.select(segments=segments), out, workers)
                    continue
                for fields in blocks(len(out), part.batch):
                    own = noise.select(fields, segments)
                    part.fill(own, out[fields], workers, add=part is not self.parts[0])

    def adjoint(self, fields: FloatArray, workers: int | None) -> FloatArray:
        with serial_blas():
            normals = [part.adjoint(fields, workers) for part in self.parts]
        return np.hstack(normals) if len(normals) > 1 else normals[0]


def split_prior(plan: Plan, table: LagTable, dtype: np.dtype[Any], workers: int | None) -> Prior:
    """Return the fields of a plan, and the error of its parts as they were built."""
    require_memory(plan.cost.memory, "the split embedding", "use a coarser or smaller grid")
    lattice, even, counts = table.lattice, table.even, table.lattice.counts
    parts: list[_Part] = []
    implied = np.zeros(table.values.shape)
    # What a table of lags cannot show, since it differs from one pair of nodes to the next.
    slack = 0.0
    figures: dict[str, Any] = {"size": None, "wave_count": 0, "nodes": None}

    def add_torus(spectrum: Spectrum, band: Band | None = None) -> None:
        np.maximum(spectrum.values, 0, out=spectrum.values)
        torus = PeriodicSampler.of(
            spectrum, counts, dtype, workers, len(band.phases) if band else 1
        )
        parts.append(BandedTorus(torus, band) if band else torus)
        del spectrum
        implied[...] += torus.covariance(table.lags, even, workers)
        figures["size"] = figures["size"] or lattice.with_unit_axes(torus.size)

    if plan.thin:
        first_row = wrapped_first_row(plan, even)
        parts.append(strip := StripSampler.of(first_row, counts, plan.thin))
        implied += first_row.at(table.lags)
        slack += strip.error
        figures["size"] = lattice.with_unit_axes(plan.size)
    elif plan.band:
        band = Band.of(plan.band, lattice, plan.size, plan.accuracy)
        add_torus(short_spectrum(plan, even, workers), band)
        implied += band.covariance(table.lags, even)
        slack += band.error
        figures["wave_count"] = band.amplitude.size
    elif plan.size:
        add_torus(short_spectrum(plan, even, workers))
    if plan.unsplit:
        model = table.model.sum_of(plan.unsplit)
        own = attrs.evolve(table, model=model, values=lattice.table(model, table.lags, workers))
        options = EmbeddingOptions(max_nodes=patience(lattice), workers=workers)
        add_torus(embed(own, options))
    if plan.smooth:
        waves = [term.waves(plan.accuracy * WAVE_SHARE) for term in plan.smooth]
        parts.insert(0, smooth := SmoothPart.of(waves, counts, plan.accuracy))
        implied += smooth.covariance(table.lags)
        slack += smooth.error
        figures["wave_count"] += len(smooth.amplitude)
        figures["nodes"] = lattice.with_unit_axes(tuple(len(axis.nodes) for axis in smooth.axes))
    error = table.error(implied, slack)
    return Prior("split", SplitSampler(lattice.size, parts), error, figures)


def patience(lattice: Lattice) -> int:
    """Return the nodes up to which a plain embedding is worth growing, unasked."""
    quick = min(_MOST_PADDING * lattice.size, _QUICK_TORUS)
    return int(min(max(2 * 3**lattice.ndim * lattice.size, quick), DEFAULT_NODES))
