"""Sums of plane waves, one axis at a time. See "The split" in docs/theory.md."""

from typing import Self

import attrs
import numpy as np

from geofield._runtime.arguments import ComplexArray, FloatArray, IntArray


@attrs.frozen(eq=False)
class Waves:
    """The covariance ``sum(weights * cos(a @ metric @ lag))`` over a tree of frequencies a.

    ``frequencies[i]`` holds a's component i, and broadcasts against the first i + 1 axes of the
    weights. Since the metric is upper triangular, that component does not touch earlier axes.
    """

    metric: FloatArray
    frequencies: list[FloatArray]
    weights: FloatArray

    def along(self, axis: int) -> FloatArray:
        """Return each wave's frequency along an axis of the lattice, flat."""
        total = np.zeros(self.weights.shape)
        for level, a in enumerate(self.frequencies[: axis + 1]):
            total += self.metric[level, axis] * a.reshape(a.shape + (1,) * (total.ndim - a.ndim))
        return total.ravel()


@attrs.frozen(eq=False)
class WaveTables:
    """The complex exponentials that sum some waves on given nodes."""

    shape: tuple[int, ...]
    own: list[ComplexArray]
    """Per level, of shape (..., frequencies, nodes): the phase along the level's own axis."""
    shear: list[ComplexArray | None]
    """Per level, the phase along all later axes, which only a rotated model has."""

    @classmethod
    def of(cls, waves: Waves, nodes: list[FloatArray]) -> Self:
        """Tabulate the waves on the product of one array of nodes per axis."""
        own, shear = [], []
        for level, a in enumerate(waves.frequencies):
            row = waves.metric[level, level:]
            own.append(_phasors(a, row[0] * nodes[level]))
            table = None
            if row[1:].any():
                table = np.ones((*a.shape, 1), dtype=complex)
                for slope, x in zip(row[1:], nodes[level + 1 :]):
                    table = table[..., None] * _phasors(a, slope * x)[..., None, :]
                    table = table.reshape(*a.shape, -1)
            shear.append(table)
        return cls(waves.weights.shape, own, shear)

    def sum_later_axes(self, coefficients: ComplexArray) -> ComplexArray:
        """Take (fields, waves) to (fields, first frequencies, nodes of all later axes)."""
        state = coefficients.reshape(-1, *self.shape, 1)
        for level in reversed(range(len(self.shape))):
            if (shear := self.shear[level]) is not None:
                state = state * shear
            if level == 0:
                break
            table, leading = self.own[level], state.shape[:-2]
            if state.shape[-1] == 1 and table.size == table.shape[-2] * table.shape[-1]:
                # One large product in place of many that each take a vector.
                state = state.reshape(-1, table.shape[-2]) @ table.reshape(table.shape[-2:])
            else:
                state = table.swapaxes(-1, -2) @ state
            state = state.reshape(*leading, -1)
        return state

    def sum_later_axes_adjoint(self, sums: ComplexArray) -> ComplexArray:
        """Apply the transpose of `sum_later_axes`, without conjugating, to get (fields, waves)."""
        state = sums
        for level, (table, shear) in enumerate(zip(self.own, self.shear)):
            if level:
                state = state.reshape(*state.shape[:-1], table.shape[-1], -1)
                if state.shape[-1] == 1 and table.size == table.shape[-2] * table.shape[-1]:
                    flat = state.reshape(-1, table.shape[-1]) @ table.reshape(table.shape[-2:]).T
                    state = flat.reshape(*state.shape[:-2], -1, 1)
                else:
                    state = table @ state
            if shear is not None:
                state = state * shear
        return state.reshape(len(sums), -1)


def bessel_bound(order: IntArray, z: FloatArray | float) -> FloatArray:
    """Return a bound on the sum of ``|J_n(z)|`` from the order on, by Kapteyn's inequality.

    Those are the Chebyshev coefficients of a plane wave, so this bounds what interpolation and
    Gauss rules lose. It is infinite unless the order exceeds z.
    """
    x = np.minimum(z / order, 1.0)
    root = np.sqrt(1 - x * x)
    ratio = x / (1 + root)
    with np.errstate(divide="ignore"):
        return np.asarray((ratio * np.exp(root)) ** order / (1 - ratio))


def _phasors(frequencies: FloatArray, x: FloatArray) -> ComplexArray:
    return np.asarray(np.exp(1j * np.multiply.outer(frequencies, x)))
