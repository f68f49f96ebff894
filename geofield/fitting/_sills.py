"""Sill matrices of a linear model of coregionalisation, in a form that cannot be indefinite.

A structure's matrix is its amplitude times the square of a symmetric root, scaled to a mean
diagonal of 1 in units of the variables' deviations. The search moves the root. Derivatives are
taken along the entries of its square, and the chain rule gives those along the root. See "Fitting"
in docs/theory.md.
"""

import functools
from typing import Self

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray

# A search starts with no eigenvalue of a root under this share of the largest: at 0 none can move.
_LEAST_EIGENVALUE = 0.03


@attrs.frozen(eq=False, slots=False)
class SillRoot:
    """The symmetric root of k variables' sills, as k (k + 1) / 2 coordinates in `basis_of`."""

    entries: FloatArray

    @classmethod
    def identity(cls, count: int) -> Self:
        """Return the root of uncorrelated variables."""
        return cls(np.tensordot(basis_of(count), np.eye(count)))

    @property
    def basis(self) -> FloatArray:
        """The matrices that the entries multiply, of shape (entries, k, k)."""
        return basis_of(int(np.sqrt(2 * len(self.entries))))

    @functools.cached_property
    def matrix(self) -> FloatArray:
        """The root as a matrix of shape (k, k)."""
        return np.tensordot(self.entries, self.basis, 1)

    @property
    def square(self) -> FloatArray:
        """The entries of the root's square."""
        return np.tensordot(self.basis, self.matrix @ self.matrix)

    def slopes(self) -> FloatArray:
        """Return the derivatives of the square's entries (rows) along the root's (columns)."""
        return 2 * np.tensordot(self.basis, self.matrix @ self.basis, ((1, 2), (1, 2)))

    def curvature(self, gradient: FloatArray) -> FloatArray:
        """Return the upward curvature that squaring adds to a cost with this gradient.

        It is all that holds a search at a singular matrix, where the slopes vanish.
        """
        eigenvalues, modes = np.linalg.eigh(np.tensordot(gradient, self.basis, 1))
        upward = (modes * eigenvalues.clip(0)) @ modes.T
        return 2 * np.tensordot(self.basis, upward @ self.basis, ((1, 2), (1, 2)))

    def full_rank(self) -> FloatArray:
        """Return the entries of a positive definite root of nearly the same sills."""
        eigenvalues, modes = np.linalg.eigh(self.matrix)
        sizes = (np.abs(eigenvalues) / np.abs(eigenvalues).max()).clip(_LEAST_EIGENVALUE)
        return np.tensordot(self.basis, (modes * sizes) @ modes.T)


@functools.cache
def basis_of(count: int) -> FloatArray:
    """Return an orthonormal basis of the symmetric matrices of so many rows."""
    rows, columns = np.triu_indices(count)
    basis, each = np.zeros((len(rows), count, count)), np.arange(len(rows))
    basis[each, rows, columns] = basis[each, columns, rows] = np.where(rows == columns, 1, 0.5**0.5)
    return basis


def sills_of(square: FloatArray, deviations: FloatArray) -> FloatArray:
    """Return the (k, k) sills per unit of amplitude, from the entries of a root's square."""
    matrix = basis_of(len(deviations)).T @ square
    return np.asarray(matrix * np.outer(deviations, deviations) * (len(matrix) / matrix.trace()))
