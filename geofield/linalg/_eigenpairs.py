"""Leading eigenpairs by block Lanczos, since SciPy's ``eigsh`` can miss repeated eigenvalues."""

from typing import Any

import numpy as np
from scipy.linalg import qr

from geofield._runtime.arguments import FloatArray
from geofield._runtime.memory import require_memory
from geofield._runtime.threads import blocks
from geofield.linalg._roots import aligned

# The residual and the gap that count as none, in shares of an eigenvalue, and of the largest.
_RESIDUAL, _TIE, _ROUNDING = 1e-7, 1e-10, 1e-13


def leading_eigenpairs(matrix: Any, count: int, block: int = 16) -> tuple[FloatArray, FloatArray]:
    """Return the largest eigenvalues of an operator of variance 1, and a row for each vector."""
    size, block, generator = matrix.shape[0], max(block, count // 8), np.random.default_rng(0)
    room = 4 * count + 8 * block
    room, block = (room, block) if 2 * room < size else (size, size)  # one step solves a small one
    require_memory(8 * size * (2 * room + 4 * block), f"finding {count:,} modes", "ask for fewer")
    basis, projected, recent, end = np.empty((room, size)), np.zeros((room, room)), 0, 0
    new = qr(generator.random((size, block)) - 0.5, mode="economic")[0].T
    while True:
        start, end = end, end + block
        basis[start:end] = new
        new = np.vstack([(matrix @ new[rows].T).T for rows in blocks(block, 32)])
        projected[start:end, recent:end] = overlap = new @ basis[recent:end].T
        values, ritz = (x[..., ::-1] for x in np.linalg.eigh(projected[:end, :end]))
        rounding = _ROUNDING * max(values[0], 1)
        # Noise under the rounding supplies new directions if the matrix has run out of them.
        noise = (generator.random(new.shape) - 0.5) * (rounding / np.sqrt(100 * size))
        columns, coupling = qr((new + noise - overlap @ basis[recent:end]).T, mode="economic")
        residuals = np.linalg.norm(coupling @ ritz[start:, :count], axis=0)
        if end >= count and (residuals <= _RESIDUAL * abs(values[:count]) + rounding).all():
            break
        # Only rounding ties the new block to the older ones, but it would grow.
        new = columns.T - (columns.T @ basis[:end].T) @ basis[:end]
        new, recent = np.linalg.inv(np.linalg.cholesky(new @ new.T)) @ new, start
        if end + block > room:  # a thick restart keeps the better half of the basis
            basis[: room // 2] = ritz[:, : room // 2].T @ basis[:end]
            projected, recent, end = np.diag(np.resize(values, room)), 0, room // 2
    gaps = np.flatnonzero(-np.diff(values) > _TIE * values[1:] + rounding)
    ties = [x for x in np.split(np.arange(end), gaps + 1) if x[0] < count]
    if any(len(tie) >= block for tie in ties[:-1]):  # a block may find no more copies than that
        return leading_eigenpairs(matrix, count, 2 * block)
    # Rounding would choose each sign, and the basis of a repeated eigenvalue. Fixed vectors do.
    fixed = basis[:end] @ (np.random.default_rng(1).random((count, size)) - 0.5).T
    turned = np.hstack([aligned(ritz[:, tie], fixed[:, tie[0] : tie[-1] + 1]) for tie in ties])
    return values[:count], turned.T @ basis[:end]
