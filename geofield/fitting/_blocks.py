"""The data in blocks, each given some earlier data. See "Fitting" in docs/theory.md."""

import attrs
import numpy as np
import scipy

from geofield._runtime.arguments import FloatArray, IntArray
from geofield._runtime.threads import blocks, map_tasks
from geofield.geometry._tiles import tiles_of

# Each level brings the data to this multiple. Coarse levels carry the long distances.
_GROWTH = 4
# Matrix entries per batch: the arrays of one then stay in the cache.
_BATCH = 2**17
# So many times the wanted neighbours are sought in a block's own level, half of it earlier.
_SURPLUS = 3
# A datum's distances are measured in that to this neighbour, so that isolated data get their share.
_YARDSTICK = 4


@attrs.frozen(eq=False)
class Batch:
    """Blocks of one size, a row each: first the ``given`` neighbours, then the block's own data."""

    members: IntArray
    given: int = 0

    @property
    def own(self) -> IntArray:
        """The data whose density the batch stands for."""
        return self.members[:, self.given :].ravel()


def one_block(count: int) -> list[list[Batch]]:
    """Return the levels under which the likelihood is exact."""
    return [[Batch(np.arange(count)[None])]]


def is_one_block(count: int, neighbours: int) -> bool:
    """Say whether so many neighbours leave nothing to be saved."""
    return count <= _GROWTH * neighbours


def levels_of(
    points: FloatArray, neighbours: int, size: int, workers: int | None
) -> list[list[Batch]]:
    """Return batches by level, from coarse to fine. The first level is one block, given nothing.

    A level is a random share of the points, cut into compact blocks of ``size`` in random order.
    """
    rng = np.random.default_rng(0)
    coarse = rng.permutation(len(points))
    levels: list[list[Batch]] = []
    while not is_one_block(len(coarse), neighbours):
        count = (len(coarse) - len(coarse) // _GROWTH) // size * size
        fine, coarse = coarse[:count], coarse[count:]
        tiles = rng.permutation(fine[np.array(tiles_of(points[fine], size))])
        levels.insert(0, _with_neighbours(points, coarse, tiles, neighbours, workers))
    return [[Batch(coarse[None])], *levels]


def _with_neighbours(
    points: FloatArray, coarse: IntArray, tiles: IntArray, count: int, workers: int | None
) -> list[Batch]:
    """Give each tile the points nearest to any of its own, among coarser ones and earlier tiles."""
    fine, size = tiles.ravel(), tiles.shape[1]
    trees = [scipy.spatial.KDTree(points[rows], balanced_tree=False) for rows in (coarse, fine)]
    sought = count, min(_SURPLUS * count, len(fine))

    def batch(chosen: slice) -> Batch:
        own = points[tiles[chosen]]
        above, beside = (
            tree.query(own.mean(axis=1), k)[1].reshape(len(own), k)
            for tree, k in zip(trees, sought)
        )
        candidates = np.hstack([coarse[above], fine[beside]])
        squares = np.array(
            [
                scipy.spatial.distance.cdist(a, points[b], "sqeuclidean")
                for a, b in zip(own, candidates)
            ]
        )
        is_later = beside // size >= np.arange(chosen.start, chosen.stop)[:, None]
        np.copyto(squares[..., count:], np.inf, where=is_later[:, None])
        rank = min(_YARDSTICK, count) - 1
        units = np.partition(squares, rank)[..., rank, None]
        remoteness = (squares / np.where(units > 0, units, 1e-100)).min(axis=1)
        nearest = np.take_along_axis(candidates, remoteness.argsort(kind="stable")[:, :count], 1)
        return Batch(np.hstack([nearest, tiles[chosen]]), count)

    return map_tasks(batch, blocks(len(tiles), _BATCH // (count + size) ** 2), workers)
