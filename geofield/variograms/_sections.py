"""A model that ignores some axes, as a model of the others. See "Models" in docs/theory.md."""

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray
from geofield.variograms._algebra import OverAxes
from geofield.variograms._base import BuiltinVariogram, Variogram, traits_of
from geofield.variograms._traits import Traits


def seen_axes(model: Variogram, ndim: int) -> tuple[int, ...]:
    """Return the axes that a model depends on."""
    return tuple(np.flatnonzero(model._view(ndim).any(axis=0)).tolist())


def section(structure: Variogram, axes: tuple[int, ...], ndim: int) -> Variogram:
    """Return a structure as a function of some axes, which include all that it depends on."""
    if len(axes) == ndim:
        return structure
    if not isinstance(structure, OverAxes):
        return RestrictedVariogram(model=structure, axes=axes, ndim=ndim)
    kept = tuple(i for i, axis in enumerate(structure.axes) if axis in axes)
    held = section(structure.model, kept, len(structure.axes))
    places = [axes.index(structure.axes[i]) for i in kept]
    return held if places == list(range(len(axes))) else held.over(*places)


@attrs.frozen(kw_only=True, slots=False, repr=False)
class RestrictedVariogram(BuiltinVariogram):
    """A model of ``ndim`` axes as a function of some of them, with zero lag along the others."""

    model: Variogram
    axes: tuple[int, ...]
    ndim: int

    def __repr__(self) -> str:
        return repr(self.model)

    def traits(self, ndim: int) -> Traits:
        whole, view = traits_of(self.model, self.ndim), self._view(ndim)
        rows, reach = view[view.any(axis=1)], whole.reach
        return attrs.evolve(
            whole,
            metric=rows if whole.profile and len(rows) == ndim else None,
            reach=reach and (lambda level: reach(level)[list(self.axes)]),
        )

    def _formula(self, *lags: FloatArray) -> FloatArray:
        given = dict(zip(self.axes, lags))
        return self.model._evaluate(*(given.get(axis, np.zeros(())) for axis in range(self.ndim)))

    def _view(self, ndim: int) -> FloatArray:
        return self.model._view(self.ndim)[:, list(self.axes)]

    def _axes(self) -> frozenset[int]:
        return frozenset({len(self.axes)})
