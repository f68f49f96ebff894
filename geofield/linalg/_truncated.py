"""A normal vector within bounds, by exact Hamiltonian steps (Pakman and Paninski 2014).

See "Intervals and categories" in docs/theory.md.
"""

import math
from typing import Self

import attrs
import numpy as np
import scipy

from geofield._runtime.arguments import FloatArray, IntArray
from geofield._runtime.progress import progress
from geofield._runtime.threads import blocks, map_tasks, serial_blas

# A chain has forgotten its start once its slowest values are correlated with it by less.
MIXED = 0.05
# Walls times chains that are moved together: they then stay in the cache.
_BLOCK = 2**14
# Trial chains: as many as make a block, within these limits.
_FEWEST_CHAINS, _MOST_CHAINS = 12, 1024
# The trial's length in steps, and the most work in it, as walls tested: about half a minute.
_SHORTEST_TRIAL, _LONGEST_TRIAL, _MOST_WORK = 9, 400, 4e9
# The last states of each trial chain, from which draws set out: all are past its first third.
_STARTS = 6
# The share of the values, the slowest, by which mixing is judged.
_SLOWEST = 0.03
# A path with so many times the expected bounces is given up, which keeps the law as it is.
_PATIENCE = 50
# In standard deviations: a value that has just bounced is taken to be so far from its wall.
_GAP = 1e-10
# A central point takes about 20, if there is one.
_NEWTON_STEPS = 60
# If there is none, the point is pressed to a wall until only this share of its size is between.
_ROUNDING = 1e-14
# A standard deviation under this share of the unit is rounding.
_DETERMINED = 1e-7


@attrs.frozen(eq=False)
class BoundedNormal:
    """A law of which the vector, given its tethers, is normal and cut off at the walls.

    A tether is one of the values plus noise, drawn anew at each step. It moves the mean by a row
    of ``pulls``, and so serves laws that are flat in some directions.
    """

    mean: FloatArray
    """When every tether is at zero."""
    root: FloatArray
    lower: FloatArray
    upper: FloatArray
    tethered: IntArray
    slack: FloatArray
    """The standard deviation of each tether's noise."""
    pulls: FloatArray
    unit: float
    """A standard deviation against which rounding is judged."""

    @property
    def deviations(self) -> FloatArray:
        """Given the tethers; just above zero for a value that is determined."""
        return np.asarray(np.linalg.norm(self.root, axis=1).clip(_DETERMINED * self.unit))


@attrs.frozen(eq=False)
class Walls:
    """The finite bounds, each as ``factor * value >= level`` in standard deviations."""

    rows: IntArray
    factors: FloatArray
    levels: FloatArray
    correlations: FloatArray

    @classmethod
    def of(cls, law: BoundedNormal) -> Self:
        """List the walls of a law."""
        sides, rows = np.nonzero(np.isfinite(bounds := np.array([law.lower, law.upper])))
        factors = (1 - 2 * sides) / law.deviations[rows]
        normals = factors[:, None] * law.root[rows]
        return cls(rows, factors, factors * bounds[sides, rows], normals @ normals.T)

    def seen(self, values: FloatArray) -> FloatArray:
        """Return values, on their last axis, as the walls see them."""
        return np.asarray(values.take(self.rows, axis=-1) * self.factors)


def central_point(law: BoundedNormal) -> tuple[FloatArray, FloatArray]:
    """Return a likely point well inside the walls, and how often each value will bounce in a step.

    It maximises the density times the distances to the walls, by primal-dual Newton steps. Where
    the law has no such point, the bounces are beyond all measure.
    """
    covariance, bounds = law.root @ law.root.T, np.array([law.lower, law.upper])
    deviations, signs = law.deviations, np.array([[1.0], [-1.0]])
    margin = np.minimum(deviations, (law.upper - law.lower) / 2)
    point = np.clip(law.mean, law.lower + margin, law.upper - margin)
    forces = 1 / (signs * (point - bounds))
    for _ in range(_NEWTON_STEPS):
        gaps = signs * (point - bounds)
        if (is_pressed := gaps.min(axis=0) < _ROUNDING * (law.unit + np.abs(point))).any():
            return point, np.where(is_pressed, np.inf, 0)
        give = 1 / (forces / gaps).sum(axis=0)
        wanted = point + give * (signs / gaps).sum(axis=0) - law.mean
        matrix = covariance + np.diag(give + _GAP * deviations**2)
        factor = scipy.linalg.cho_factor(matrix.T, overwrite_a=True)
        weights = scipy.linalg.cho_solve(factor, wanted)
        move = wanted - give * weights + law.mean - point
        opening = signs * move / gaps
        change = 1 / gaps - forces * (1 + opening)
        shrinking = max(-opening.min(), np.max(-change / forces.clip(1e-300)))
        length = 0.9 / max(shrinking, 0.9)
        point, forces = point + length * move, forces + length * change
        if shrinking < 0.3:  # a whole step that changed little
            break
    # The density at a wall is about the force on it, and the mean speed into it 0.4 deviations.
    return point, 0.4 * math.pi / 2 * forces.sum(axis=0) * deviations


@attrs.frozen(eq=False)
class Chains:
    """Each draw is a chain of its own, which sets out from a late state of a trial chain."""

    law: BoundedNormal
    walls: Walls
    most_bounces: int
    starts: FloatArray
    steps: int = 1
    autocorrelation: float = 0.0
    """Of the slowest values, over so many steps."""

    @classmethod
    def of(cls, law: BoundedNormal, start: FloatArray, bounces: float, workers: int | None) -> Self:
        """Run trial chains until their last two thirds show how many steps a draw needs."""
        walls = Walls.of(law)
        count = int(np.clip(_BLOCK // len(walls.rows), _FEWEST_CHAINS, _MOST_CHAINS))
        chains = cls(law, walls, math.ceil(_PATIENCE * (bounces + 10)), start[None])
        longest = min(_LONGEST_TRIAL, _MOST_WORK / (count * len(walls.rows) * (bounces + 1)))
        history = np.tile(start, (1, count, 1))
        is_free = law.deviations > _DETERMINED * law.unit
        while is_free.any():
            more = len(history) // 2 or _SHORTEST_TRIAL
            generators = [np.random.default_rng([len(history), k]) for k in range(count)]
            history = np.vstack([history, chains._run(history[-1], generators, more, workers)])
            curve = _autocorrelations(history[len(history) // 3 :, :, is_free])
            if curve.min() <= MIXED or len(history) >= longest:
                lag = int(np.argmax(curve <= max(MIXED, curve.min())))
                starts = history[-_STARTS:].reshape(-1, len(start)).copy()
                return cls(law, walls, chains.most_bounces, starts, lag + 1, float(curve[lag]))
        return chains

    @property
    def batch(self) -> int:
        """How many chains are best run together."""
        return int(np.clip(_BLOCK // len(self.walls.rows), 4, _MOST_CHAINS))

    def draw(self, seeds: IntArray, workers: int | None) -> FloatArray:
        """Return a vector for each row of seeds, the same to the bit whatever the other rows."""
        generators = [np.random.default_rng(seed) for seed in seeds]
        starts = self.starts[[generator.integers(len(self.starts)) for generator in generators]]
        return np.asarray(self._run(starts, generators, self.steps, workers)[-1])

    def _run(
        self,
        starts: FloatArray,
        generators: list[np.random.Generator],
        steps: int,
        workers: int | None,
    ) -> FloatArray:
        """Return the states by step, chain and value."""
        law, walls, rank = self.law, self.walls, self.law.root.shape[1]
        first_walls = np.unique(walls.rows, return_index=True)[1]

        def run(block: slice) -> FloatArray:
            noise = np.array(
                [x.normal(size=(steps, rank + len(law.slack))) for x in generators[block]]
            )
            # A product for each chain, whose rounding then owes nothing to the others.
            velocities = walls.seen(noise[..., :rank] @ law.root.T)
            states = [starts[block]]
            for step in range(steps):
                tethers = states[-1].take(law.tethered, axis=1) + law.slack * noise[:, step, rank:]
                centres = law.mean + (tethers[:, None] @ law.pulls)[:, 0]
                x, v = walls.seen(states[-1] - centres), velocities[:, step]
                levels = walls.levels - walls.seen(centres)
                ends = _travel(x, v, levels, walls.correlations, self.most_bounces)
                values = centres + (ends / walls.factors)[:, first_walls]
                states.append(values.clip(law.lower, law.upper))
                advance(len(values))
            return np.array(states[1:])

        with serial_blas(), progress(len(starts) * steps, "step") as advance:
            return np.hstack(map_tasks(run, blocks(len(starts), self.batch), workers))


def _travel(
    start: FloatArray, velocity: FloatArray, levels: FloatArray, correlations: FloatArray, most: int
) -> FloatArray:
    """Follow ``x cos t + v sin t`` for a quarter of a turn, bouncing off ``x = level``.

    Arrays are by chain and wall. A time is held as ``tan(t / 2)``: a hit solves a quadratic.
    """
    ends, x, v = start.copy(), start.copy(), velocity.copy()
    chains = each = np.arange(len(x))
    left, (gap, rate, spare) = np.ones(len(x)), np.empty((3, *x.shape))
    with np.errstate(invalid="ignore"):  # the root is NaN for a wall out of reach
        for _ in range(most):
            np.maximum(np.subtract(x, levels, out=gap), _GAP, out=gap)
            np.multiply(np.add(x, levels, out=rate), gap, out=rate)
            rate += np.square(v, out=spare)
            np.subtract(np.sqrt(rate, out=rate), v, out=rate)
            rate /= gap
            # The rate is one over the time to each wall, and none under 1 falls within the path.
            wall = np.fmax(rate, 0.5, out=rate).argmax(axis=1)
            time = np.minimum(1 / rate[each, wall], left)
            left = (left - time) / (1 + left * time)

            sine = (2 * time / (1 + time * time))[:, None]
            cosine = 1 - sine * time[:, None]
            np.multiply(x, sine, out=spare)
            x *= cosine
            x += np.multiply(v, sine, out=gap)
            v *= cosine
            v -= spare
            correlations.take(wall, axis=0, out=spare, mode="clip")
            spare *= 2 * v[each, wall, None].clip(max=0)
            v -= spare

            if not left.all():
                ends[chains[left == 0]] = x[left == 0]
                chains, x, v, levels, left = (a[left > 0] for a in (chains, x, v, levels, left))
                each, gap, rate, spare = (a[: len(x)] for a in (each, gap, rate, spare))
                if not len(x):
                    break
    return ends


def _autocorrelations(history: FloatArray) -> FloatArray:
    """Return its size for the slowest values at the lags 1, 2, ... up to half of the history."""
    centred = history - history.mean(axis=(0, 1))
    centred /= centred.std(axis=(0, 1)).clip(1e-300)

    def at(lag: int, values: FloatArray) -> FloatArray:
        return np.asarray(1 - np.mean((values[lag:] - values[:-lag]) ** 2, axis=(0, 1)) / 2)

    first = at(1, centred)
    slowest = np.argsort(-np.abs(first))[: math.ceil(_SLOWEST * len(first))]
    values, signs = centred[..., slowest], np.sign(first[slowest])
    return np.abs([np.mean(at(k, values) * signs**k) for k in range(1, len(history) // 2 + 1)])
