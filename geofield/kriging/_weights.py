"""The kriging weights of all targets, as one matrix in the units of the user's values."""

from typing import Any

import numpy as np
import scipy

from geofield._runtime.memory import require_memory
from geofield.posterior._predictor import Predictor
from geofield.posterior._targets import Targets

# The targets whose weights are found at a time.
_TILE = 512


def weight_matrix(predictor: Predictor, targets: Targets, count: int) -> Any:
    """Return the weights by place and by each of the ``count`` cells of the table of values."""
    problem, places = predictor.problem, targets.places
    tiles = [tile for some in targets.tiles(_TILE) for tile in some]
    is_sparse = scipy.sparse.issparse(first := predictor.weights_of(targets[tiles[0]]))
    if not is_sparse:
        task = f"the weights of {count:,} data at {places.size:,} targets"
        require_memory(24 * count * places.size, task, "krige with neighbours=")
    parts = [first, *(predictor.weights_of(targets[tile]) for tile in tiles[1:])]
    weights = scipy.sparse.vstack(parts) if is_sparse else np.vstack(parts)

    rows, units = np.concatenate(tiles), np.broadcast_to(targets.units, places.shape).ravel()
    to_places = scipy.sparse.csr_array(
        (units[rows], (rows, range(len(rows)))), (places.size, len(rows))
    )
    entries = (1 / problem.units, (range(len(problem)), problem.cells))
    return to_places @ weights @ scipy.sparse.csr_array(entries, (len(problem), count))
