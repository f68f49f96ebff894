"""Sample moments of Gaussian fields, each with a proven bound on its deviation.

A mean of products of jointly normal values is ``sum(w * chi_square)`` for some weights w. By the
inequality of Laurent and Massart it exceeds its expectation by ``sd * sqrt(2 x) + 2 max|w| x``
with probability at most ``exp(-x)``, and likewise falls short, whatever the sample's size and
correlation. Here ``sd**2 = 2 sum(w**2)`` is exact, by Isserlis's theorem; max|w| is bounded.

Throughout, ``residuals`` are the fields less their mean, by active place and realisation.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, Self

import attrs
import numpy as np
import scipy

from geofield._runtime.arguments import BoolArray, FloatArray, IntArray, Shape, show_point
from geofield.geometry._domain import Nodes
from geofield.linalg._roots import pivoted_cholesky
from geofield.variograms._covariance import Covariance

# Larger grids are compared along their axes and diagonals only.
_LARGEST_GRID_AT_EVERY_LAG = 1024


@attrs.frozen(eq=False)
class LagMoments:
    """Sample statistics of one kind, such as the covariance at each lag, and their expectations.

    ``weight`` bounds max|w|, and ``name`` says which statistic an entry is. ``sensitivity`` gives
    how far they can move if every covariance is off by a given amount.
    """

    observed: FloatArray
    expected: FloatArray
    sd: FloatArray
    weight: FloatArray
    name: Callable[[int], str]
    sensitivity: Callable[[float], Any] = float

    @classmethod
    def of(cls, rows: Any, count: int, name: Callable[[int], str]) -> Self:
        """Return means of ``count`` fields, from (observed, expected, variance, weight) of one."""
        observed, expected, variance, weight = map(np.atleast_1d, np.broadcast_arrays(*rows))
        variance = np.maximum(variance, 0)
        weight = np.minimum(weight, np.sqrt(variance / 2))
        return cls(observed, expected, np.sqrt(variance / count), weight / count, name)

    def allowance(self, probability: float, slack: float, count: int) -> FloatArray:
        """Return the deviations that are exceeded, either way, with at most this probability.

        The ``count`` fields may have any covariance within ``slack`` of the model's.
        """
        exponent = math.log(2) - math.log(probability)
        sampling = self.sd * math.sqrt(2 * exponent) + 2 * self.weight * exponent
        # What the slack adds is sampled too, at worst as one chi-square variable per field.
        excess = self.sensitivity(slack) * (
            1 + 2 * math.sqrt(exponent / count) + 2 * exponent / count
        )
        return np.asarray(sampling + excess)


def grid_moments(residuals: FloatArray, model: Covariance, grid: Nodes) -> Iterator[LagMoments]:
    """Yield the moments of stationary fields on a grid, pooled over the pairs at each lag."""
    steps = [step * np.arange(1 - n, n) for step, n in zip(grid.spacing, grid.shape)]
    table, count = model(*np.ix_(*steps)), residuals.shape[-1]
    active, fields = np.zeros(grid.shape, dtype=bool), np.zeros((*grid.shape, count))
    active.flat[grid.places()] = True
    fields[active] = residuals
    lags = np.array([h for h in _lags_to_compare(grid.shape) if np.all(_ends(active, h), 0).any()])
    rows = np.array([_at_lag(fields, active, table, lag) for lag in lags])

    def at_lag(what: str, lags: IntArray) -> Callable[[int], str]:
        return lambda i: f"the {what} at lag {show_point(lags[i] * grid.spacing + 0.0)}"

    yield LagMoments.of(rows[:, 0].T, count, at_lag("covariance", lags))
    yield LagMoments.of(rows[1:, 1].T, count, at_lag("semivariance", lags[1:]))
    shares = _offset_shares(active)
    yield from _shared_moments(
        residuals,
        np.full(len(residuals), model.sill),
        mean_entry=float((shares * table).sum()),
        mean_square=float((shares * table**2).sum()),
        points=grid.points_at(grid.places()),
    )


def point_moments(
    residuals: FloatArray, matrix: FloatArray, points: FloatArray
) -> Iterator[LagMoments]:
    """Yield the moments of fields at any points: of each pair, and pooled over like pairs."""
    size, count = residuals.shape
    variances, sample = matrix.diagonal(), residuals @ residuals.T / count
    i, j = np.triu_indices(size, k=1)

    def of_pair(what: str) -> Callable[[int], str]:
        return lambda k: (
            f"the {what} at lag {show_point(points[j[k]] - points[i[k]])} "
            f"from {show_point(points[i[k]])}"
        )

    spread = variances[i] * variances[j] + matrix[i, j] ** 2
    yield LagMoments.of((sample[i, j], matrix[i, j], spread, np.inf), count, of_pair("covariance"))
    gamma = _semivariances(matrix, i, j)
    rows = (_semivariances(sample, i, j), gamma, 2 * gamma**2, np.inf)
    yield LagMoments.of(rows, count, of_pair("semivariance"))

    # Ranking by the model, not by distance, keeps anisotropy from averaging out.
    ranked = np.argsort(variances / 2 - matrix, axis=1, kind="stable")
    ranks = np.append(0, _geometric_counts(size - 1))
    pooled = np.array([_with_partners(sample, matrix, ranked[:, rank]) for rank in ranks])

    def of_rank(what: str) -> Callable[[int], str]:
        def name(k: int) -> str:
            lag = np.linalg.norm(points[ranked[:, ranks[k]]] - points, axis=1).mean()
            return f"the {what} between neighbours of rank {ranks[k]}, at a mean lag of {lag:.4g},"

        return name

    yield LagMoments.of(pooled[:, 0].T, count, of_rank("covariance"))
    yield LagMoments.of(pooled[:, 1].T, count, of_rank("semivariance"))
    yield from _shared_moments(
        residuals, variances, float(matrix.mean()), float((matrix**2).mean()), points
    )


def whiten(residuals: FloatArray, matrix: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return independent standard normals, and by how much each magnifies a covariance's error."""
    lower, order = pivoted_cholesky(matrix.copy(), 1e-6 * matrix.max())
    rank = lower.shape[1]
    whitening = scipy.linalg.solve_triangular(lower[:rank], np.eye(rank), lower=True)
    return whitening @ residuals[order[:rank]], np.abs(whitening).sum(axis=1) ** 2


def whitened_moments(normals: FloatArray, leverage: FloatArray) -> LagMoments:
    """Return the mean square of decorrelated values, the sharpest test of a smooth field."""
    counts = _geometric_counts(len(normals))

    def leading_means(values: FloatArray) -> FloatArray:
        return np.asarray(np.cumsum(values)[counts - 1] / counts)

    squares = leading_means(np.square(normals).mean(axis=1))
    moments = LagMoments.of(
        (squares, 1.0, 2 / counts, 1 / counts),
        normals.shape[1],
        lambda i: f"the variance of {counts[i]} places, once decorrelated by the model,",
    )
    return attrs.evolve(moments, sensitivity=leading_means(leverage).__mul__)


def _shared_moments(
    residuals: FloatArray,
    variances: FloatArray,
    mean_entry: float,
    mean_square: float,
    points: FloatArray,
) -> Iterator[LagMoments]:
    """Yield the moments that need only the matrix's diagonal, mean entry and mean square."""
    size, count = residuals.shape

    def at_point(what: str) -> Callable[[int], str]:
        return lambda i: f"the {what} at {show_point(points[i])}" if i < size else f"the {what}"

    squares = np.einsum("ik,ik->i", residuals, residuals) / count
    yield LagMoments.of((squares, variances, 2 * variances**2, np.inf), count, at_point("variance"))
    means = np.append(residuals.mean(axis=1), residuals.mean())
    rows = (means, 0.0, np.append(variances, mean_entry), 0.0)
    yield attrs.evolve(
        LagMoments.of(rows, count, at_point("average departure from the mean")),
        sensitivity=math.sqrt,
    )

    # Even and odd pairs apart, so that the terms of each mean are independent.
    products = np.einsum("ik,ik->k", residuals[:, :-1], residuals[:, 1:]) / size
    for first in range(min(2, count - 1)):
        name = f"the covariance between successive fields ({first} and {first + 1}, and so on)"
        pairs = products[first::2]
        yield LagMoments.of((pairs.mean(), 0.0, mean_square, np.inf), len(pairs), name.format)


def _geometric_counts(last: int) -> IntArray:
    """Return 1, 2, 3, 4, 6, 8, 11 and so on, ending at ``last``."""
    counts = np.round(2 ** np.arange(0, 2 + math.log2(max(last, 1)), 0.5)).astype(int)
    return np.unique(np.minimum(counts, last))[: None if last else 0]


def _lags_to_compare(shape: Shape) -> IntArray:
    """Return lags in nodes as rows, zero first, and only one of each opposite pair."""
    zero = (0,) * len(shape)
    if math.prod(shape) <= _LARGEST_GRID_AT_EVERY_LAG:
        every = itertools.product(*(range(1 - n, n) for n in shape))
        return np.array([lag for lag in every if lag >= zero])
    directions = [way for way in itertools.product((-1, 0, 1), repeat=len(shape)) if way > zero]
    along = (
        np.outer(_geometric_counts(min(itertools.compress(shape, way)) - 1), way)
        for way in directions
    )
    return np.vstack([zero, *along])


def _offset_shares(mask: BoolArray) -> FloatArray:
    """Return the share of a mask's ordered pairs of nodes that lie at each offset."""
    if mask.all():
        by_axis = [(n - np.abs(np.arange(1 - n, n))) / n**2 for n in mask.shape]
        return np.asarray(functools.reduce(np.multiply.outer, by_axis))
    power = np.abs(scipy.fft.fftn(mask, [2 * n - 1 for n in mask.shape])) ** 2
    return np.asarray(scipy.fft.fftshift(scipy.fft.ifftn(power).real.round()) / mask.sum() ** 2)


def _ends(array: Any, lag: IntArray) -> list[Any]:
    """Return a grid's entries at the tails and at the heads of one lag's pairs."""
    return [
        array[*(slice(max(h, 0), n + min(h, 0)) for h, n in zip(way, array.shape))]
        for way in (-lag, lag)
    ]


def _at_lag(
    fields: FloatArray, active: BoolArray, table: FloatArray, lag: IntArray
) -> tuple[Any, Any]:
    """Return the covariance and the semivariance, pooled over the pairs at one lag.

    Each is a tuple (observed, expected, variance, weight), as `LagMoments.of` takes it.
    """
    paired = np.logical_and(*_ends(active, lag))
    shape, box = active.shape, paired.shape
    tails, heads = (end if paired.all() else end[paired] for end in _ends(fields, lag))
    here, ahead, behind = (
        table[*(slice(n + h - m, n + h + m - 1) for n, h, m in zip(shape, shift, box))]
        for shift in (0 * lag, lag, -lag)
    )
    shares, pairs, middle = _offset_shares(paired), paired.sum(), tuple(m - 1 for m in box)
    increments = here - (ahead + behind) / 2
    # No eigenvalue of a Toeplitz matrix exceeds the sum of its absolute entries over all lags.
    covariance = (
        (tails * heads).mean(),
        ahead[middle],
        (shares * (here**2 + ahead * behind)).sum(),
        (np.abs(here).sum() + np.abs(ahead).sum() / 2 + np.abs(behind).sum() / 2) / (2 * pairs),
    )
    semivariance = (
        np.square(heads - tails).mean() / 2,
        increments[middle],
        2 * (shares * increments**2).sum(),
        np.abs(increments).sum() / pairs,
    )
    return covariance, semivariance


def _semivariances(matrix: FloatArray, i: IntArray, j: IntArray) -> FloatArray:
    return np.asarray((matrix[i, i] + matrix[j, j]) / 2 - matrix[i, j])


def _with_partners(sample: FloatArray, matrix: FloatArray, partners: IntArray) -> tuple[Any, Any]:
    """Return the same two tuples as `_at_lag`, pooled over each point's pair with one partner."""
    own = np.arange(len(matrix))
    across, among = matrix[:, partners], matrix[np.ix_(partners, partners)]
    increments = (matrix + among - across - across.T) / 2
    covariance = (
        sample[own, partners].mean(),
        across.diagonal().mean(),
        (matrix * among + across * across.T).mean(),
        np.inf,
    )
    semivariance = (
        _semivariances(sample, own, partners).mean(),
        increments.diagonal().mean(),
        2 * (increments**2).mean(),
        np.abs(increments).mean(axis=1).max(),
    )
    return covariance, semivariance
