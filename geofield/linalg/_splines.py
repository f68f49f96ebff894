"""A radial covariance in B-splines. See "The particle-mesh sum" in docs/theory.md."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np
import scipy
from numpy.polynomial import chebyshev, polynomial

from geofield._runtime.arguments import FloatArray, IntArray, Shape
from geofield.variograms._ranges import Profile

# The cap agrees with the profile where r**2 is within this share of the radius squared.
_OVERLAP = 0.2
# The error is measured over at most this many steps from the radius, and as many at the reach.
_MOST_STEPS = 2048


@attrs.frozen
class Grade:
    """B-splines of an order, and a cap of a degree within a radius that is counted in steps."""

    order: int
    radius: int
    degree: int


# Each is the cheapest that reaches its error on a cone, from 6e-3 of a step down to 2e-10.
GRADES = tuple(
    Grade(*numbers)
    for numbers in [
        *[(4, 2, 3), (4, 3, 3), (4, 5, 4), (6, 4, 5), (6, 6, 7), (6, 8, 7)],
        *[(8, 8, 10), (8, 10, 11), (8, 12, 10), (10, 12, 13), (10, 16, 13)],
    ]
)


@attrs.frozen(eq=False)
class Softened:
    """A profile whose peak is replaced by a polynomial in r**2, which a mesh can follow."""

    profile: Profile
    radius: float
    coefficients: FloatArray

    @classmethod
    def of(cls, profile: Profile, grade: Grade, step: float) -> Self:
        """Fit the cap to the profile around the radius."""
        radius, nodes = grade.radius * step, chebyshev.chebpts1(grade.degree + 1)
        values = profile(radius * np.sqrt(1 + _OVERLAP * nodes))
        return cls(profile, radius, np.linalg.solve(np.vander(nodes), values))

    def __call__(self, r: FloatArray) -> FloatArray:
        """Return the softened profile."""
        values, is_near = np.array(self.profile(r)), r < self.radius
        values[is_near] = self._cap(r[is_near])
        return values

    def peak(self, r: FloatArray) -> FloatArray:
        """Return what softening took away, within the radius."""
        return self.profile(r) - self._cap(r)

    def _cap(self, r: FloatArray) -> FloatArray:
        x = r * r
        x *= 1 / (_OVERLAP * self.radius**2)
        x -= 1 / _OVERLAP
        values = np.full(x.shape, self.coefficients[0])
        for coefficient in self.coefficients[1:]:
            values *= x
            values += coefficient
        return values


def mesh_error(profile: Profile, grade: Grade, step: float, ends: Sequence[float]) -> float:
    """Return a mesh's largest error along a line, near the peak and just short of each end."""
    softened, filters = Softened.of(profile, grade, step), _round_trips(grade.order)
    worst, margin = 0.0, len(filters[0])
    for last in {int(min(x / step, 1e15)) for x in (min(*ends, _MOST_STEPS * step), *ends)}:
        lags = np.arange(max(last - _MOST_STEPS, 0) - margin, last + margin)
        table = softened(step * np.abs(lags))
        worst = max(worst, *(np.abs(np.convolve(table, x, "valid")).max() for x in filters))
    return worst


def spline_matrix(positions: FloatArray, order: int, shape: Shape) -> scipy.sparse.csr_array:
    """Return the B-splines' values by point and node, for positions in steps from node 0."""
    cells = np.floor(positions).astype(int)
    per_axis = [_splines(fractions, order) for fractions in (positions - cells).T]
    box = np.indices([order] * len(shape)).reshape(len(shape), -1).T
    return rows_of_nodes(outer_rows(per_axis), cells, box, shape)


def outer_rows(per_axis: Sequence[FloatArray]) -> FloatArray:
    """Return, row by row, the products of every combination of the axes' entries."""
    count = len(per_axis[0])
    return functools.reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(count, -1), per_axis)


def rows_of_nodes(
    values: FloatArray, cells: IntArray, offsets: IntArray, shape: Shape
) -> scipy.sparse.csr_array:
    """Return the matrix whose row i holds ``values[i]`` at the nodes ``cells[i] + offsets``."""
    strides = np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))])
    kind = np.int32 if max(math.prod(shape), values.size) < 2**31 else np.int64
    columns = (cells @ strides).astype(kind)[:, None] + (offsets @ strides).astype(kind)
    ends = np.arange(len(values) + 1, dtype=kind) * len(offsets)
    entries = (values.ravel(), columns.ravel(), ends)
    return scipy.sparse.csr_array(entries, shape=(len(values), math.prod(shape)))


@functools.cache
def sharpening(order: int) -> FloatArray:
    """Return the short filter that undoes the blur of two B-splines, at the source and the target.

    With ``s = sin(w / 2)**2`` the blur is ``(sqrt(s) / arcsin(sqrt(s)))**(2 order)``, and the
    filter is the start of its inverse's power series.
    """
    terms = range(2 * order + 1)
    arcsine = [math.comb(2 * k, k) / 4**k / (2 * k + 1) for k in terms]
    taps = np.zeros(1)
    for coefficient in polynomial.polypow(arcsine, 2 * order, 2 * order)[terms][::-1]:
        taps = np.convolve(taps, [-0.25, 0.5, -0.25])
        taps[len(taps) // 2] += coefficient
    return taps[1:-1]


@functools.cache
def _round_trips(order: int) -> list[FloatArray]:
    """Return the filters from a table to its error, between nodes and between mid-points."""
    blurs = _splines(np.array([0.0, 0.5]), order)
    filters = [np.convolve(sharpening(order), np.convolve(x, x[::-1])) for x in blurs]
    for taps in filters:
        taps[len(taps) // 2] -= 1
    return filters


def _splines(fractions: FloatArray, order: int) -> FloatArray:
    """Return the uniform B-splines that are not zero in a cell, by de Boor's recursion."""
    values = np.ones((1, len(fractions)))
    for degree in range(1, order):
        rising = (fractions + np.arange(degree)[::-1, None]) / degree
        grown = np.zeros((degree + 1, len(fractions)))
        np.multiply(rising, values, out=grown[1:])
        grown[:-1] += values - grown[1:]
        values = grown
    return values.T
