"""The means over equal blocks on a grid. See "Supports" in docs/theory.md.

They are a stationary field, whose covariance is the model's convolved twice with the block. Its
spectrum is that of the nodes' own values times a smooth factor, so a short filter turns a field of
points into one with the blocks' covariance. The filter is fitted by least squares.
"""

from collections.abc import Callable, Iterator
from typing import Self

import attrs
import numpy as np
import scipy

from geofield._runtime.arguments import FloatArray, IntArray
from geofield.geometry._domain import Nodes
from geofield.linalg._convolution import Convolution
from geofield.linalg._splines import outer_rows
from geofield.priors._error import ErrorMeasure
from geofield.priors._noise import Noise
from geofield.priors._prior import Prior
from geofield.priors._sampler import Derived, GatheredSampler, Sampler, adjoint_in_batches
from geofield.variograms._covariance import Covariance

# The most weights in a filter, and the number of far lags at which it is fitted and checked.
_MOST_WEIGHTS, _FAR_LAGS = 350, 300
# Gauss-Legendre points across a block, by the number of axes.
_ORDERS = {1: 512, 2: 24, 3: 8}
# The steps of a fit, and the share of its strongest direction under which others are left alone.
_STEPS, _CUTOFF = 6, 1e-7


@attrs.frozen(eq=False)
class BlockFilter:
    """Weights on the nodes about a block's centre, and the error in the covariance they give."""

    weights: FloatArray
    error: float

    @classmethod
    def of(cls, model: Covariance, nodes: Nodes, sides: FloatArray, aim: float) -> Self:
        """Return the shortest filter whose error is within an aim, or else the best."""
        best = cls(np.ones((1,) * nodes.ndim), np.inf)
        radii = np.ceil(sides / np.abs(2 * nodes.spacing)).astype(int)
        while best.error > aim and (2 * radii + 1).prod() <= _MOST_WEIGHTS:
            best = min(best, *cls._iterates(model, nodes, sides, radii), key=lambda x: x.error)
            radii += 1 + radii // 4
        return best

    @classmethod
    def _iterates(
        cls, model: Covariance, nodes: Nodes, sides: FloatArray, radii: IntArray
    ) -> Iterator[Self]:
        """Yield Gauss-Newton steps to the symmetric filter that best fits at many lags."""
        measure, lags, taps = ErrorMeasure.of(model), _lags(nodes, 2 * radii + 2), _box(radii)
        order = _ORDERS[nodes.ndim]
        wanted, coarse = (_between_blocks(model, lags, sides, n) for n in (order, order // 2))
        between_nodes = model.matrix(lags, _box(2 * radii) * nodes.spacing)
        sums = np.ravel_multi_index(tuple((taps[:, None] + taps + 2 * radii).T), 4 * radii + 1)
        # The first guess is the share of the block that lies in each node's cell.
        weights = (sides / np.abs(2 * nodes.spacing) + 0.501 - np.abs(taps)).clip(0, 1).prod(axis=1)
        weights /= weights.sum()
        for _ in range(_STEPS):
            shifted = np.zeros((between_nodes.shape[1], len(taps)))
            shifted[sums, np.arange(len(taps))] = weights[:, None]
            with_taps = between_nodes @ shifted
            misfits = with_taps @ weights - wanted
            misfit = measure.misfit(misfits) + measure.misfit(wanted - coarse)
            yield cls(weights.reshape(2 * radii + 1), measure.error(at_lags=misfit))
            weights = weights - np.linalg.lstsq(with_taps + with_taps[:, ::-1], misfits, _CUTOFF)[0]

    def applied(self, prior_on: Callable[[Nodes], Prior], nodes: Nodes) -> Prior:
        """Return the blocks' fields, given a way to draw the points on a slightly wider grid.

        Their error is what that of the points becomes, without the filter's own.
        """
        wider = tuple(n + k - 1 for n, k in zip(nodes.shape, self.weights.shape))
        period = tuple(nodes.periods.node_counts(nodes.spacing, wider).tolist())
        points = prior_on(attrs.evolve(nodes, shape=period, active=None))
        at_lags = np.pad(self.weights, [(n - 1, n - 1) for n in nodes.shape])
        inner = GatheredSampler.repeating(points.sampler, period, wider)
        error = points.error * np.abs(self.weights).sum() ** 2
        return Prior(
            points.method, FilteredSampler(inner, Convolution.of(at_lags, wider, 1)), error
        )


@attrs.frozen(eq=False)
class FilteredSampler(Derived[Sampler]):
    """Another sampler's fields, convolved with a filter."""

    convolution: Convolution

    def fill(self, noise: Noise, out: FloatArray, workers: int | None) -> None:
        self.inner.fill(noise, fields := np.empty((len(out), *self.convolution.sources)), workers)
        out.reshape(len(out), *self.convolution.targets)[...] = self.convolution(fields, workers)

    def adjoint(self, fields: FloatArray, workers: int | None) -> FloatArray:
        spread = self.convolution.adjoint(fields.reshape(-1, *self.convolution.targets), workers)
        return adjoint_in_batches(self.inner, spread.reshape(len(fields), -1), workers)


def _lags(nodes: Nodes, near: IntArray) -> FloatArray:
    """Return lag zero, all lags within so many steps, and some of every size up to the grid's."""
    box, last = _box(near), np.maximum(np.array(nodes.shape) - 1, near)
    sizes = np.geomspace(near.min(), last.max(), _FAR_LAGS)[:, None]
    far = np.rint(sizes * np.random.default_rng(0).normal(size=(_FAR_LAGS, nodes.ndim)))
    return np.asarray(np.vstack([box[len(box) // 2 :], far.clip(-last, last)]) * nodes.spacing)


def _between_blocks(
    model: Covariance, lags: FloatArray, sides: FloatArray, order: int
) -> FloatArray:
    """Return the covariance between blocks: the model's mean under a tent twice as wide as one."""
    roots, weights = scipy.special.roots_legendre(order)
    shares, tent = np.append(roots - 1, roots + 1) / 2, weights * (1 + roots) / 4
    offsets = np.stack(np.meshgrid(*np.outer(sides, shares), indexing="ij"), axis=-1)
    weights = outer_rows([np.append(tent, tent[::-1])[None]] * len(sides))[0]
    return np.asarray(model.matrix(lags, offsets.reshape(len(weights), -1)) @ weights)


def _box(radii: IntArray) -> IntArray:
    """Return the whole numbers within some radii, in C order and with shape (n, d)."""
    return np.asarray(np.argwhere(np.ones(tuple(2 * radii + 1))) - radii)
