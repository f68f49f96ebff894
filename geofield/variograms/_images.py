"""The sum of a structure over its periodic images. See "Periodic grids" in docs/theory.md.

The near images are added one by one. The far ones are smooth across a period, so their sum is taken
once, by Gauss rules (Golub and Welsch 1969) over shells of doubling size, and then interpolated by
Chebyshev polynomials.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Self

import attrs
import numpy as np
from numpy.polynomial import chebyshev

from geofield._runtime.arguments import FloatArray, IntArray
from geofield._runtime.threads import blocks
from geofield.errors import InvalidValueError
from geofield.variograms._covariance import Covariance
from geofield.variograms._geometry import metric_of
from geofield.variograms._radial import half_widths

# The share of the sum that a shell, a rule or a polynomial may miss: all but rounding.
_ACCURACY = 3e-14
# Images under this share of the sill are left out, if so few are stronger: many would add up.
_FAINT, _FEW = 1e-17, 8
# The sizes that are tried, per axis, for a Gauss rule and for a polynomial. All are even.
_SIZES = (2, 4, 6, 8, 10, 14, 18, 24, 32, 48, 64, 128, 256, 512, 1024, 2048)
# A sum that needs more shells, or more points in one, counts as diverging.
_MOST_SHELLS, _MOST_POINTS = 300, 2**21
# A polynomial of more coefficients than this is no quicker than the images themselves.
_MOST_COEFFICIENTS = 24**3
# Values per evaluation: the temporaries then stay in the cache.
_BLOCK = 2**16


@attrs.frozen(eq=False)
class Shell:
    """Lags, of shape (d, n), and weights that stand for the images between two boxes."""

    offsets: FloatArray
    weights: FloatArray

    @classmethod
    def of(cls, inner: FloatArray, outer: FloatArray, steps: FloatArray, order: int) -> Self:
        """Return the rule for boxes of so many images on either side of a cell's centre."""
        sides = [_side(a, b, order) for a, b in zip(inner, outer)]
        offsets = np.array(np.meshgrid(*(x for x, _ in sides), indexing="ij"))
        weights = functools.reduce(np.multiply.outer, (w for _, w in sides))
        is_outer = ((np.abs(offsets.T) > inner).any(axis=-1)).T
        return cls(steps[:, None] * offsets[:, is_outer], weights[is_outer])

    def total(self, model: Covariance, lags: FloatArray) -> FloatArray:
        """Return the sum at lags, of shape (d, n), from the cell's centre."""
        cuts = blocks(lags.shape[1], _BLOCK // len(self.weights))
        return np.concatenate(
            [model(*lags[:, i, None] + self.offsets[:, None]) @ self.weights for i in cuts]
        )


@attrs.frozen(eq=False)
class ImageSum:
    """A structure's sum over whole periods. ``steps`` are those, and zero on open axes."""

    model: Covariance
    steps: FloatArray
    near: FloatArray
    """The images on either side of a lag that are added one by one; 0 stands for the nearest."""
    shells: list[Shell]
    widths: FloatArray
    """Per axis, the distance from a cell's centre over which the far images' sum is smooth."""
    negligible: float
    _polynomials: dict[tuple[int, ...], FloatArray | None] = attrs.Factory(dict)

    @classmethod
    def of(cls, model: Covariance, periods: FloatArray) -> Self:
        """Divide the images into near and far ones, and refuse a sum that diverges."""
        steps, per_length = np.where(np.isinf(periods), 0.0, periods), half_widths(metric_of(model))
        widths = per_length * (steps / per_length).max()
        reach = np.where(steps, model.reach(_FAINT * model.sill), 0.0) / periods
        last = np.where(reach <= 0.5, 0.0, np.ceil(reach))
        if np.isfinite(model.compact_range[steps > 0]).all():  # a kink, which no rule may cross
            if np.prod(2 * last + 1) > _MOST_POINTS:
                raise diverges(model)
            return cls(model, steps, last, [], widths, 0.0)
        last[last > _FEW] = np.inf
        near = np.minimum(np.rint(widths / periods), last)
        if (near < last).any():
            near = np.maximum(near, steps > 0)
        shells, total = _shells(model, steps, near, np.maximum(last, near))
        return cls(
            model, steps, near, shells, np.where(steps, steps / 2, widths), _ACCURACY * total
        )

    @property
    def count(self) -> float:
        """The number of images that matter."""
        near = np.prod(np.maximum(2 * self.near, 1))
        return float(near + sum(shell.weights.sum() for shell in self.shells))

    def __call__(self, *lags: FloatArray) -> FloatArray:
        """Return the sum at lags within half a period of zero."""
        sides = [np.where(lag < 0, -step, step) for lag, step in zip(lags, self.steps)]
        images = (
            [lag - turn * side for turn in range(1 - count, count + 1)] or [lag]
            for lag, side, count in zip(lags, sides, self.near.astype(int))
        )
        total = np.asarray(sum(itertools.starmap(self.model, itertools.product(*images))))
        if not self.shells or not total.size:
            return total
        centred = np.broadcast_arrays(*(lag - side / 2 for lag, side in zip(lags, sides)))
        far = self._far(np.reshape(centred, (len(lags), -1)))
        return np.asarray(total + far.reshape(total.shape))

    def _far(self, lags: FloatArray) -> FloatArray:
        """Return the far images' sum at lags of shape (d, n) from the centre of a period.

        Each polynomial covers one tile: a whole period, and along an open axis a stretch that is
        the wider the farther it lies.
        """
        places, is_open = lags / self.widths[:, None], self.steps == 0
        tiles = np.zeros(lags.shape, dtype=int)
        stretched = np.arcsinh(places[is_open])
        tiles[is_open] = np.rint(stretched)
        places[is_open] = 2 * (stretched - tiles[is_open])
        far = np.empty(lags.shape[1])
        for tile, own in _groups(tiles):
            if tile not in self._polynomials:
                self._polynomials[tile] = self._polynomial(np.array(tile))
            if (coefficients := self._polynomials[tile]) is None:
                far[own] = sum(shell.total(self.model, lags[:, own]) for shell in self.shells)
            else:
                far[own] = _chebyshev_sum(coefficients, places[:, own])
        return far

    def _polynomial(self, tile: IntArray) -> FloatArray | None:
        """Return the Chebyshev coefficients of the far images' sum on a tile, if it is smooth."""
        sizes, fits = [n for n in _SIZES[1:] if n ** len(tile) <= _MOST_COEFFICIENTS], []
        for shell in reversed(self.shells):  # each needs at least the degree of the one outside it
            while sizes and (fit := self._fit(shell, tile, sizes[0])) is None:
                sizes.pop(0)
            if not sizes:
                return None
            assert fit is not None
            fits.append(fit)
        total = np.asarray(sum(np.pad(fit, (0, sizes[0] - len(fit))) for fit in fits))
        return np.where(np.abs(total) > self.negligible / 100, total, 0.0)

    def _fit(self, shell: Shell, tile: IntArray, size: int) -> FloatArray | None:
        """Return one shell's Chebyshev coefficients on a tile, or None if ``size`` is too few."""
        nodes = chebyshev.chebpts1(size)
        axes, inverses = [], []
        for width, step, index in zip(self.widths, self.steps, tile):
            inverse = np.linalg.inv(chebyshev.chebvander(nodes, size - 1))
            if self.model.traits.even and not index:  # half of the nodes tell the rest
                inverse = (inverse + inverse[:, ::-1])[:, : size // 2]
            inverses.append(inverse)
            axes.append(width * (nodes if step else np.sinh(index + nodes / 2))[: inverse.shape[1]])
        lags = np.array(np.meshgrid(*axes, indexing="ij"))
        fit = shell.total(self.model, lags.reshape(len(axes), -1)).reshape(lags.shape[1:])
        for inverse in inverses:
            fit = np.tensordot(fit, inverse, (0, 1))
        is_last = np.indices(fit.shape).max(axis=0) >= size - 2
        return fit if np.abs(fit[is_last]).max() <= 10 * self.negligible else None


def diverges(model: Covariance) -> InvalidValueError:
    """Return the error for a structure that has no sum over the periods."""
    return InvalidValueError(
        f"the model {model!r} cannot be made periodic: its sum over the periods diverges, or "
        "converges too slowly to compute. Use a model that dies out faster along the periodic "
        "axes, or a grid that is not periodic"
    )


def _shells(
    model: Covariance, steps: FloatArray, inner: FloatArray, last: FloatArray
) -> tuple[list[Shell], float]:
    """Return the shells that matter, and the size of the whole sum."""
    # Off every symmetry, so that errors do not cancel.
    probes = steps[:, None] * np.array([[0.5, -0.13], [0.5, 0.31], [0.5, 0.07]])[: len(steps)]
    shells: list[Shell] = []
    total = model.sill
    while (inner < last).any():
        outer, previous = np.minimum(2 * inner, last), np.full(2, np.inf)
        for order in _SIZES:
            if np.prod(np.minimum(4 * order, 2 * outer + 1)) > _MOST_POINTS:
                raise diverges(model)
            shell = Shell.of(inner, outer, steps, order)
            sums = shell.total(model, probes)
            if order >= inner.max() or np.abs(sums - previous).max() <= _ACCURACY * total:
                break
            previous = sums
        else:
            raise diverges(model)
        size = float(np.abs(model(*shell.offsets + probes[:, :1])) @ shell.weights)
        if size <= _ACCURACY * total:
            break
        if len(shells) == _MOST_SHELLS:
            raise diverges(model)
        shells.append(shell)
        inner, total = outer, total + size
    return shells, total


def _side(inner: float, outer: float, order: int) -> tuple[FloatArray, FloatArray]:
    """Return nodes and weights for a sum over the half-integers from ``-outer`` to ``outer``.

    It is made of separate Gauss rules that meet at 0 and at plus and minus ``inner``.
    """
    if not outer:
        return np.zeros(1), np.ones(1)
    nodes, weights = np.hstack([_gauss_rule(0, inner, order), _gauss_rule(inner, outer, order)])
    return np.append(nodes, -nodes), np.tile(weights, 2)


def _gauss_rule(start: float, stop: float, order: int) -> FloatArray:
    """Return the nodes and weights of the Gauss rule for a sum over half-integers."""
    if (count := stop - start) <= order:
        return np.array([np.arange(start, stop) + 0.5, np.ones(int(count))])
    k = np.arange(1, order)
    nodes, vectors = np.linalg.eigh(np.diag(k * np.sqrt((count**2 - k**2) / (16 * k**2 - 4)), -1))
    return np.array([(start + stop) / 2 + nodes, count * vectors[0] ** 2])


def _groups(tiles: IntArray) -> Iterator[tuple[tuple[int, ...], IntArray | slice]]:
    """Yield each distinct column, and where it occurs."""
    if not tiles.any():
        yield (0,) * len(tiles), slice(None)
        return
    low = tiles.min(axis=1, keepdims=True)
    keys = np.ravel_multi_index(tuple(tiles - low), tuple(np.ptp(tiles, axis=1) + 1))
    for key in np.flatnonzero(np.bincount(keys)):
        own = np.flatnonzero(keys == key)
        yield tuple(tiles[:, own[0]].tolist()), own


def _chebyshev_sum(coefficients: FloatArray, places: FloatArray) -> FloatArray:
    """Return a Chebyshev series at points of shape (d, n), skipping the degrees that it lacks."""
    degrees = [np.union1d(used, 0) for used in np.nonzero(coefficients)]
    kept, values = coefficients[np.ix_(*degrees)], np.empty(places.shape[1])
    for block in blocks(len(values), 2 * _BLOCK // max(math.prod(kept.shape[:-1]), 32)):
        *bases, last = (
            chebyshev.chebvander(x, n[-1]).T[n] for x, n in zip(places[:, block], degrees)
        )
        partial = kept.reshape(-1, len(last)) @ last
        for basis in reversed(bases):
            partial = np.einsum("ijk,jk->ik", partial.reshape(-1, *basis.shape), basis)
        values[block] = partial[0]
    return values
