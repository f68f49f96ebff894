"""Which Gaussians go on the torus, and which become waves. See "The split" in docs/theory.md.

A Gaussian on the torus needs padding as wide as its reach, and as waves it needs more of them the
narrower it is. So the Gaussians are sorted by reach, and each division into narrow and wide ones
is costed.
"""

import math
from collections.abc import Iterator
from typing import Self

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray, Shape
from geofield.priors._circulant.lags import LagTable
from geofield.priors._circulant.search import BYTES_PER_NODE
from geofield.priors._costs import MEMORY_BUDGET, Cost
from geofield.priors._error import ErrorMeasure
from geofield.priors._split.costs import plane_wave_costs, short_cost, windowed_cost
from geofield.priors._split.decompose import Decomposition, decompose
from geofield.priors._split.frequencies import gaussian_extents
from geofield.priors._split.terms import GaussianTerm, ShortTerm, SmoothTerm
from geofield.priors._strip import thin_choices
from geofield.variograms._covariance import Covariance

# The errors of the fit, the wrapping, the waves and the interpolation add up.
_SHARE_OF_TOLERANCE = 0.1
# Up to this many nodes accuracy costs next to nothing, so the plan aims near rounding.
_SMALL_GRID, _NEAR_ROUNDING = 2**12, 3e-12
# The accuracy's range: from what rounding allows, to where a looser one saves nothing more.
_FINEST, _COARSEST = 1e-14, 1e-3
# A model is rough if its narrowest Gaussian dies out within so many nodes.
_ROUGH = 16
# The nodes of padding in which a window can fade out.
_WINDOW_PADDING = 24
# A Gaussian is nearly flat if it reaches across so many grids.
_FLAT = 6
# Windowed waves are cheap if they and the torus take under so many normals for each of its nodes.
_FEW_NORMALS = 1.15
# A term that pads the grid by less than this share goes on the torus without a trial.
_SLIGHT_PADDING = 1 / 50


@attrs.define(eq=False)
class SplitPlan:
    """How each term of a model will be drawn, and what that will cost."""

    accuracy: float
    nugget: float = 0.0
    short: list[ShortTerm] = attrs.Factory(list)
    """The terms that die out within the torus, which also takes the nugget."""
    size: Shape = ()
    """Of that torus; empty if none is needed."""
    thin: Shape = ()
    """The axes that are factored densely and not padded, which makes the torus a strip."""
    windowed: list[GaussianTerm] = attrs.Factory(list)
    """The wide terms that the torus's FFT draws, as windowed waves."""
    smooth: list[SmoothTerm] = attrs.Factory(list)
    """The wide terms that are summed directly, as plane waves."""
    whole: list[Covariance] = attrs.Factory(list)
    """The structures that have no terms, and share a circulant embedding of their own."""
    cost: Cost = attrs.Factory(Cost)


def plan_split(table: LagTable, tolerance: float, accuracy: float | None = None) -> SplitPlan:
    """Return the cheapest plan. Here the tolerance and the accuracy are shares of the variance."""
    lattice, model = table.lattice, table.model
    if accuracy is None:
        accuracy = _SHARE_OF_TOLERANCE * tolerance
        accuracy = min(accuracy, _NEAR_ROUNDING) if lattice.size <= _SMALL_GRID else accuracy
    # What a sum over periods adds to the variance, it adds to each term's error too.
    variance = min(model.reference_variance, lattice.unwrapped(model).sill) or 1.0
    measure = attrs.evolve(ErrorMeasure.of(model), variance=variance)
    accuracy = measure.allowed_misfit(min(max(accuracy, _FINEST), _COARSEST))
    max_nodes = max(MEMORY_BUDGET / BYTES_PER_NODE, 4 * lattice.size)
    terms = decompose(model, lattice, accuracy, measure.allowed_misfit(tolerance), max_nodes)
    plan = _Planner.of(terms, table, accuracy).cheapest()
    plain_memory = BYTES_PER_NODE * 2**lattice.ndim * lattice.size
    if plan.cost.fits or plan.cost.memory <= plain_memory:
        return plan
    return _Planner.of(Decomposition(whole=list(model.structures)), table, accuracy).cheapest()


@attrs.frozen(eq=False)
class _Planner:
    """A search over how many Gaussians, the narrowest first, belong to the short part."""

    terms: Decomposition
    table: LagTable
    accuracy: float
    gaussians: list[GaussianTerm]
    """In order of reach."""
    reaches: FloatArray
    """Row n is the short part's reach along each axis, if it takes n of the Gaussians."""
    plans: list[SplitPlan] = attrs.Factory(list)
    """Those found so far."""

    @classmethod
    def of(cls, terms: Decomposition, table: LagTable, accuracy: float) -> Self:
        """Sort the Gaussians by the size of the torus that each would need."""
        lattice = table.lattice
        own = np.reshape([term.reach(accuracy) for term in terms.gaussians], (-1, lattice.ndim))
        order = np.argsort((lattice.counts + own).prod(axis=1), kind="stable")
        # Plane waves would not repeat, so a periodic lattice must leave room for windowed ones.
        padding = _WINDOW_PADDING if terms.gaussians and lattice.is_periodic else 0
        least = [np.full(lattice.ndim, padding), *(term.reach(accuracy) for term in terms.short)]
        reaches = np.maximum.accumulate([np.max(least, axis=0), *own[order]])
        return cls(terms, table, accuracy, [terms.gaussians[i] for i in order], reaches)

    def cheapest(self) -> SplitPlan:
        """Try the wide Gaussians as windowed waves, then as plane waves, and return the best."""
        self._try_windowed_waves()
        if not self._is_unbeatable():
            self._try_plane_waves()
        return self._best

    @property
    def _best(self) -> SplitPlan:
        return min(self.plans, key=lambda plan: plan.cost.rank())

    def _try_windowed_waves(self) -> None:
        """Add the plans that window all wide Gaussians, or all but the nearly flat ones."""
        lattice, count = self.table.lattice, len(self.gaussians)
        extents = gaussian_extents(self.gaussians, self.accuracy)
        # A nearly flat Gaussian takes few plane waves, but adds many frequencies to a shared rule.
        is_flat = (extents[:, 0] > _FLAT * np.array(lattice.counts)).all(axis=1)
        for end in {count, count - int(is_flat.sum())}:
            smooth: list[SmoothTerm] = [*self.gaussians[end:], *self.terms.bessels]
            if not self._allows(smooth):
                continue
            rest = plane_wave_costs(smooth, self.table, self.accuracy)(0)
            for start, plan in self._short_parts([()]):
                if plan.size and (cost := windowed_cost(extents[start:end], lattice, plan.size)):
                    plan.windowed, plan.smooth = self.gaussians[start:end], smooth
                    plan.cost += cost + rest
                    self.plans.append(plan)

    def _is_unbeatable(self) -> bool:
        """Say whether windowed waves add little to a torus that a rough model needs anyway."""
        if not self.plans or not self.table.even or len(thin_choices(self.table.lattice)) > 1:
            return False
        is_cheap = self._best.cost.normals < _FEW_NORMALS * math.prod(self._best.size)
        return bool(is_cheap and (self.reaches[1] < _ROUGH).all())

    def _try_plane_waves(self) -> None:
        """Add the plans that sum all wide terms directly, beside a torus or a strip."""
        smooth: list[SmoothTerm] = [*self.gaussians, *self.terms.bessels]
        cost_from = plane_wave_costs(smooth, self.table, self.accuracy)
        for start, plan in self._short_parts(thin_choices(self.table.lattice)):
            if self._allows(smooth[start:]):
                plan.smooth = smooth[start:]
                plan.cost += cost_from(start)
                self.plans.append(plan)

    def _allows(self, smooth: list[SmoothTerm]) -> bool:
        """Say whether some terms may be plane waves, which do not repeat."""
        return not (smooth and self.table.lattice.is_periodic)

    def _short_parts(self, thin_axes: list[Shape]) -> Iterator[tuple[int, SplitPlan]]:
        """Yield a rising number of narrow Gaussians, and the plan of that short part alone.

        It ends once the short part costs more than the best complete plan.
        """
        terms, gaussians = self.terms, self.gaussians
        is_slight = self.reaches[1:] < _SLIGHT_PADDING * np.array(self.table.lattice.counts)
        is_only_part = not (gaussians or terms.bessels or terms.whole)
        for count, reach in enumerate(self.reaches):
            if 0 < count < len(gaussians) and is_slight[count].all():
                continue
            short: list[ShortTerm] = [*terms.short, *gaussians[:count]]
            plan = SplitPlan(self.accuracy, terms.nugget, short, whole=terms.whole)
            if short or reach.any() or terms.nugget > self.accuracy or is_only_part:
                tori = (short_cost(self.table, reach, axes) for axes in thin_axes)
                plan.size, plan.thin, plan.cost = min(tori, key=lambda torus: torus[2].rank())
            if self.plans and plan.cost.rank() > self._best.cost.rank():
                return
            yield count, plan
