"""Sums of plane waves, one axis at a time. See "The split" in docs/theory.md.

A wave is a product of one complex exponential per axis. So a sum of waves on a grid of nodes takes
one small matrix product per axis, as a Fourier transform does, but at any frequencies.
"""

from typing import Self

import attrs
import numpy as np

from geofield._runtime.arguments import ComplexArray, FloatArray, IntArray


@attrs.frozen(eq=False)
class PlaneWaves:
    """The covariance ``sum(weights * cos(a @ metric @ lag))`` over some frequency vectors a.

    ``frequencies[i]`` holds a's component i, and broadcasts against the first i + 1 axes of the
    weights. Since the metric is upper triangular, that component does not touch earlier axes.
    """

    metric: FloatArray
    frequencies: list[FloatArray]
    weights: FloatArray

    def along(self, lattice_axis: int) -> FloatArray:
        """Return each wave's frequency along an axis of the lattice, flat."""
        total = np.zeros(self.weights.shape)
        for axis, a in enumerate(self.frequencies[: lattice_axis + 1]):
            slope = self.metric[axis, lattice_axis]
            total += slope * a.reshape(a.shape + (1,) * (total.ndim - a.ndim))
        return total.ravel()


@attrs.frozen(eq=False)
class WaveTables:
    """The complex exponentials that sum some waves on given nodes."""

    shape: tuple[int, ...]
    own: list[ComplexArray]
    """For component i of the frequencies, its factor along axis i: (..., frequencies, nodes)."""
    shear: list[ComplexArray | None]
    """For component i, its factor along all later axes, which only a rotated model has."""

    @classmethod
    def of(cls, waves: PlaneWaves, nodes: list[FloatArray]) -> Self:
        """Tabulate the waves on the product of one array of nodes per axis."""
        own, shear = [], []
        for axis, a in enumerate(waves.frequencies):
            row = waves.metric[axis, axis:]
            own.append(_phasors(a, row[0] * nodes[axis]))
            table = None
            if row[1:].any():
                table = np.ones((*a.shape, 1), dtype=complex)
                for slope, x in zip(row[1:], nodes[axis + 1 :]):
                    table = table[..., None] * _phasors(a, slope * x)[..., None, :]
                    table = table.reshape(*a.shape, -1)
            shear.append(table)
        return cls(waves.weights.shape, own, shear)

    def sum_later_axes(self, coefficients: ComplexArray) -> ComplexArray:
        """Sum the waves along every axis but the first.

        Coefficients of shape (fields, waves) give sums of shape (fields, frequencies of the first
        axis, nodes of all later axes).
        """
        state = coefficients.reshape(-1, *self.shape, 1)
        for axis in reversed(range(len(self.shape))):
            if (shear := self.shear[axis]) is not None:
                state = state * shear
            if axis:
                sums = _product(self.own[axis].swapaxes(-1, -2), state)
                state = sums.reshape(*sums.shape[:-2], -1)
        return state

    def sum_later_axes_adjoint(self, sums: ComplexArray) -> ComplexArray:
        """Apply the transpose of `sum_later_axes`, without conjugating, to get (fields, waves)."""
        state = sums
        for axis, (table, shear) in enumerate(zip(self.own, self.shear)):
            if axis:
                state = _product(table, state.reshape(*state.shape[:-1], table.shape[-1], -1))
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


def _product(matrices: ComplexArray, state: ComplexArray) -> ComplexArray:
    """Return ``matrices @ state``, as one large product if one matrix meets many vectors."""
    rows, columns = matrices.shape[-2:]
    if state.shape[-1] > 1 or matrices.size > rows * columns:
        return matrices @ state
    flat = state.reshape(-1, columns) @ matrices.reshape(rows, columns).T
    return flat.reshape(*state.shape[:-2], rows, 1)


def _phasors(frequencies: FloatArray, x: FloatArray) -> ComplexArray:
    """Return exp(i k x) for every frequency k and position x."""
    return np.asarray(np.exp(1j * np.multiply.outer(frequencies, x)))
