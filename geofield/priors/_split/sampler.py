"""A split's parts, built from a plan and added up. See "The split" in docs/theory.md."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray, Shape
from geofield._runtime.memory import require_memory
from geofield._runtime.threads import blocks, serial_blas
from geofield.priors._circulant.eigenvalues import Spectrum
from geofield.priors._circulant.fft import PeriodicSampler
from geofield.priors._circulant.lags import LagTable
from geofield.priors._circulant.search import EmbeddingOptions, embed, max_embedding_nodes
from geofield.priors._noise import Noise
from geofield.priors._prior import Prior
from geofield.priors._sampler import Composite
from geofield.priors._split.costs import WAVE_SHARE
from geofield.priors._split.plan import SplitPlan
from geofield.priors._split.short import short_spectrum, wrapped_first_row
from geofield.priors._split.smooth import NUMBERS_PER_BATCH, PlaneWaveSampler
from geofield.priors._split.windowed import WindowedSampler, WindowedWaves
from geofield.priors._strip import StripSampler, strip_embedding

_Embedding: TypeAlias = PeriodicSampler | WindowedSampler | StripSampler


def split_prior(
    plan: SplitPlan, table: LagTable, dtype: np.dtype[Any], workers: int | None
) -> Prior:
    """Return the fields of a plan, and the error of its parts as they were built."""
    require_memory(plan.cost.memory, "the split embedding", "use a coarser or smaller grid")
    lattice = table.lattice
    embedded = list(_embeddings(plan, table, dtype, workers))
    implied = sum(part.covariance for part in embedded)
    pair_misfit = sum(part.pair_misfit for part in embedded)
    wave_count, smooth, nodes = sum(part.wave_count for part in embedded), None, None
    if plan.smooth:
        waves = [term.waves(plan.accuracy * WAVE_SHARE) for term in plan.smooth]
        smooth = PlaneWaveSampler.of(waves, lattice.counts, plan.accuracy)
        implied += smooth.covariance(table.lags)
        pair_misfit += smooth.pair_misfit
        wave_count += len(smooth.amplitude)
        nodes = lattice.with_unit_axes(tuple(len(axis.nodes) for axis in smooth.axes))
    size = lattice.with_unit_axes(embedded[0].size) if embedded else None
    samplers = [part.sampler for part in embedded]
    return Prior(
        "split",
        SplitSampler([smooth, *samplers] if smooth else samplers, lattice.size),
        table.error(np.asarray(implied), pair_misfit),
        {"size": size, "wave_count": wave_count, "nodes": nodes},
    )


@attrs.frozen(eq=False)
class SplitSampler(Composite[PlaneWaveSampler | _Embedding]):
    """The sum of independent fields on ``size`` nodes: any plane waves, and then embeddings."""

    size: int

    @property
    def batch(self) -> int:
        return max(1, NUMBERS_PER_BATCH // max(sum(self.segments), self.size))

    def fill(self, noise: Noise, out: FloatArray, workers: int | None) -> None:
        with serial_blas():
            # The first part writes to ``out``, and the others add to it.
            for index, (part, own) in enumerate(self.with_noise(noise)):
                if isinstance(part, PlaneWaveSampler):
                    part.fill(own, out, workers)
                else:
                    for fields in blocks(len(out), part.batch):
                        part.fill(own.select(fields), out[fields], workers, add=index > 0)

    def adjoint(self, fields: FloatArray, workers: int | None) -> FloatArray:
        with serial_blas():
            normals = [part.adjoint(fields, workers) for part in self.parts]
        return np.hstack(normals) if len(normals) > 1 else normals[0]


@attrs.frozen(eq=False)
class _EmbeddedPart:
    """A sampler on a torus of ``size``, with what it adds to the covariance and to the report."""

    sampler: _Embedding
    size: Shape
    covariance: FloatArray
    """At the lags of the table."""
    pair_misfit: float = 0.0
    """A bound on how far any pair's covariance is from that at its lag."""
    wave_count: int = 0


def _embeddings(
    plan: SplitPlan, table: LagTable, dtype: np.dtype[Any], workers: int | None
) -> Iterator[_EmbeddedPart]:
    """Yield the short part, if there is one, and then the structures that have no terms."""
    lattice, lags, even = table.lattice, table.lags, table.even

    def torus_of(spectrum: Spectrum, least_rows: int = 1) -> tuple[PeriodicSampler, FloatArray]:
        np.maximum(spectrum.values, 0, out=spectrum.values)
        torus = PeriodicSampler.of(spectrum, lattice.counts, dtype, workers, least_rows)
        del spectrum
        return torus, torus.covariance(lags, even, workers)

    if plan.thin:
        first_row = wrapped_first_row(plan, even)
        strip, misfit = strip_embedding(first_row, lattice.counts, plan.thin)
        yield _EmbeddedPart(strip, plan.size, first_row.at(lags), misfit)
    elif plan.windowed:
        waves = WindowedWaves.of(plan.windowed, lattice, plan.size, plan.accuracy)
        torus, covariance = torus_of(short_spectrum(plan, even, workers), waves.row_count)
        covariance += waves.covariance(lags, even)
        sampler = WindowedSampler(torus, waves)
        yield _EmbeddedPart(sampler, plan.size, covariance, waves.pair_misfit, waves.amplitude.size)
    elif plan.size:
        torus, covariance = torus_of(short_spectrum(plan, even, workers))
        yield _EmbeddedPart(torus, plan.size, covariance)
    if plan.whole:
        model = table.model.sum_of(plan.whole)
        own = attrs.evolve(table, model=model, values=lattice.table(model, lags, workers))
        options = EmbeddingOptions(max_nodes=max_embedding_nodes(lattice), workers=workers)
        torus, covariance = torus_of(embed(own, options))
        yield _EmbeddedPart(torus, torus.size, covariance)
