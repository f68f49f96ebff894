"""Which Gaussians go on the torus, and which become waves. See "The split" in docs/theory.md."""

import math
from collections.abc import Iterator
from typing import Self

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray, Shape
from geofield.priors._circulant.lags import SEMIVARIANCES, LagTable
from geofield.priors._circulant.search import BYTES_PER_NODE
from geofield.priors._costs import MEMORY_BUDGET, Cost
from geofield.priors._split.band import needs
from geofield.priors._split.costs import band_cost, short_cost, waves_costs
from geofield.priors._split.decompose import Terms, decompose
from geofield.priors._split.strip import thin_choices
from geofield.priors._split.terms import GaussianTerm, ShortTerm, SmoothTerm
from geofield.variograms._covariance import Covariance
from geofield.variograms._periodic import unwrapped

# The errors of the fit, the wrapping, the waves and the interpolation add up.
_SHARE_OF_TOLERANCE = 0.1
# Up to this many nodes accuracy costs next to nothing, so the plan aims near rounding.
_SMALL_GRID, _NEAR_ROUNDING = 2**12, 3e-12
# The accuracy's range: from what rounding allows, to where a looser one saves nothing more.
_FINEST, _COARSEST = 1e-14, 1e-3
# A model is rough if its narrowest Gaussian dies out within so many nodes.
_ROUGH = 16
# On a periodic grid only a band can carry wide terms. It needs so many nodes to fade out in.
_FADING = 24
# A Gaussian is flat if it reaches across so many grids. A light band leaves so many normals a node.
_FLAT, _LIGHT = 6, 1.15
# A term that pads the grid by less than this share goes on the torus without a trial.
_SLIGHT_PADDING = 1 / 50


@attrs.define(eq=False)
class Plan:
    """How a model will be drawn: the torus, if anything is short, and its dense ``thin`` axes."""

    accuracy: float
    nugget: float
    short: list[ShortTerm]
    unsplit: list[Covariance]
    smooth: list[SmoothTerm] = attrs.Factory(list)
    size: Shape = ()
    thin: Shape = ()
    band: list[GaussianTerm] = attrs.Factory(list)
    cost: Cost = attrs.Factory(Cost)


def plan_split(table: LagTable, tolerance: float, accuracy: float | None = None) -> Plan:
    """Return the cheapest plan. The tolerance and the accuracy are shares of the variance."""
    lattice, model = table.lattice, table.model
    # What a sum over periods adds to the variance, it adds to each term's error too.
    variance = min(model.reference_variance, unwrapped(model, lattice.periods).sill) or 1.0
    variance /= SEMIVARIANCES if model.unbounded else 1
    if accuracy is None:
        accuracy = _SHARE_OF_TOLERANCE * tolerance
        accuracy = min(accuracy, _NEAR_ROUNDING) if lattice.size <= _SMALL_GRID else accuracy
    accuracy = min(max(accuracy, _FINEST), _COARSEST) * variance
    max_nodes = max(MEMORY_BUDGET / BYTES_PER_NODE, 4 * lattice.size)
    parts = decompose(table.model, lattice, accuracy, tolerance * variance, max_nodes)
    plan = _cheapest_cut(parts, table, accuracy)
    plain_memory = BYTES_PER_NODE * 2**lattice.ndim * lattice.size
    if plan.cost.fits or plan.cost.memory <= plain_memory:
        return plan
    return _cheapest_cut(Terms(unsplit=list(table.model.structures)), table, accuracy)


def _cheapest_cut(parts: Terms, table: LagTable, accuracy: float) -> Plan:
    """Try each number of Gaussians on the torus, with the others as a band and as waves."""
    search = _Search.of(parts, table, accuracy)
    search.try_bands()
    if not search.is_settled():
        search.try_waves()
    return search.best


@attrs.frozen(eq=False)
class _Search:
    """The plans so far. A cut puts that many of the Gaussians, the narrowest, on the torus."""

    parts: Terms
    table: LagTable
    accuracy: float
    gaussians: list[GaussianTerm]
    reaches: FloatArray
    """The short part's, by cut and axis."""
    plans: list[Plan] = attrs.Factory(list)

    @classmethod
    def of(cls, parts: Terms, table: LagTable, accuracy: float) -> Self:
        lattice = table.lattice
        own = np.reshape([term.reach(accuracy) for term in parts.either], (-1, lattice.ndim))
        order = np.argsort((lattice.counts + own).prod(axis=1), kind="stable")
        least = np.full(lattice.ndim, _FADING if parts.either and any(lattice.wraps) else 0)
        least = np.max([least, *(term.reach(accuracy) for term in parts.short)], axis=0)
        reaches = np.maximum.accumulate([least, *own[order]])
        return cls(parts, table, accuracy, [parts.either[i] for i in order], reaches)

    @property
    def best(self) -> Plan:
        return min(self.plans, key=lambda plan: plan.cost.rank())

    def try_bands(self) -> None:
        lattice, count = self.table.lattice, len(self.gaussians)
        needed = needs(self.gaussians, self.accuracy)
        # A Gaussian that is nearly flat takes few waves of its own, and many of a band's.
        is_flat = (needed[:, 0] > _FLAT * np.array(lattice.counts)).all(axis=1)
        for end in {count, count if any(lattice.wraps) else count - int(is_flat.sum())}:
            waves: list[SmoothTerm] = [*self.gaussians[end:], *self.parts.smooth]
            rest = waves_costs(waves, self.table, self.accuracy)(0)
            for cut, plan in self._short_parts([()]):
                if plan.size and (cost := band_cost(needed[cut:end], lattice, plan.size)):
                    plan.band, plan.smooth = self.gaussians[cut:end], waves
                    plan.cost += cost + rest
                    self.plans.append(plan)

    def is_settled(self) -> bool:
        """Say whether a band adds little to a torus that a rough model needs anyway."""
        if not self.plans or not self.table.even or len(thin_choices(self.table.lattice)) > 1:
            return False
        is_light = self.best.cost.normals < _LIGHT * math.prod(self.best.size)
        return bool(is_light and (self.reaches[1] < _ROUGH).all())

    def try_waves(self) -> None:
        waves: list[SmoothTerm] = [*self.gaussians, *self.parts.smooth]
        cost_from, lattice = waves_costs(waves, self.table, self.accuracy), self.table.lattice
        for cut, plan in self._short_parts(thin_choices(lattice)):
            if not (waves[cut:] and any(lattice.wraps)):  # these waves would not repeat
                plan.smooth = waves[cut:]
                plan.cost += cost_from(cut)
                self.plans.append(plan)

    def _short_parts(self, thin_axes: list[Shape]) -> Iterator[tuple[int, Plan]]:
        """Yield each cut and its short part, until that alone costs more than a whole plan."""
        parts, gaussians = self.parts, self.gaussians
        is_slight = self.reaches[1:] < _SLIGHT_PADDING * np.array(self.table.lattice.counts)
        is_alone = not (gaussians or parts.smooth or parts.unsplit)
        for cut, reach in enumerate(self.reaches):
            if 0 < cut < len(gaussians) and is_slight[cut].all():
                continue
            short: list[ShortTerm] = [*parts.short, *gaussians[:cut]]
            plan = Plan(self.accuracy, parts.nugget, short, parts.unsplit)
            if short or reach.any() or parts.nugget > self.accuracy or is_alone:
                tori = (short_cost(self.table, reach, axes) for axes in thin_axes)
                plan.size, plan.thin, plan.cost = min(tori, key=lambda torus: torus[2].rank())
            if self.plans and plan.cost.rank() > self.best.cost.rank():
                return
            yield cut, plan
