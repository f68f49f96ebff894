"""The linear part of a simulator's map from noise to fields, as a SciPy operator."""

import functools
import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
import scipy
from numpy.typing import ArrayLike

from geofield._runtime.arguments import ComplexArray, FloatArray, as_finite
from geofield._runtime.memory import require_memory
from geofield._runtime.threads import blocks
from geofield.priors._noise import GivenNoise
from geofield.priors._sampler import adjoint_in_batches, fill_in_batches
from geofield.simulation._setup import Setup

# The most numbers in the unit vectors, or in their fields, that are transformed at a time.
_BLOCK = 2**20


@attrs.frozen(eq=False, slots=False)
class SamplerProducts:
    """The products of a setup's scaled sampler and of its adjoint, with a row for each vector."""

    setup: Setup
    workers: int | None

    def forward(self, noise: FloatArray) -> FloatArray:
        """Take noise of shape (n, noise size) to flat fields of shape (n, size)."""
        sampler, fields = self.setup.prior.sampler, np.empty((len(noise), *self.setup.shape))
        fill_in_batches(sampler, _DoubleNoise(noise, sampler.segments), fields, self.workers)
        fields *= self._factor
        return fields.reshape(len(noise), math.prod(self.setup.shape))

    def adjoint(self, fields: FloatArray) -> FloatArray:
        """Take flat fields of shape (n, size) to noise of shape (n, noise size)."""
        scaled = fields.reshape(len(fields), *self.setup.shape) * self._factor
        flat = np.ascontiguousarray(scaled).reshape(fields.shape)
        return adjoint_in_batches(self.setup.prior.sampler, flat, self.workers)

    @functools.cached_property
    def _factor(self) -> FloatArray:
        """The scale, with zero at the places that are not active."""
        is_inactive = np.isnan(self.setup.mean)
        return np.where(is_inactive, 0, self.setup.scale) if is_inactive.any() else self.setup.scale


@attrs.frozen(eq=False, slots=False)
class TransformProducts:
    """The same products from any affine ``transform``. The adjoint needs its whole matrix."""

    transform: Callable[[FloatArray], ArrayLike]
    noise_size: int

    def forward(self, noise: FloatArray) -> FloatArray:
        """Take noise of shape (n, noise size) to flat fields of shape (n, size)."""
        fields = np.reshape(self.transform(noise), (len(noise), len(self._mean)))
        return np.where(np.isnan(self._mean), 0, fields - self._mean)

    def adjoint(self, fields: FloatArray) -> FloatArray:
        """Take flat fields of shape (n, size) to noise of shape (n, noise size)."""
        return fields @ self._responses.T

    @functools.cached_property
    def _mean(self) -> FloatArray:
        return np.asarray(self.transform(np.zeros((1, self.noise_size))), dtype=float).ravel()

    @functools.cached_property
    def _responses(self) -> FloatArray:
        """The field that each normal makes alone, of shape (noise size, size)."""
        count, size = self.noise_size, len(self._mean)
        require_memory(
            8 * count * size,
            f"the adjoint of a transform from {count:,} normals to {size:,} values",
            "define operator in your subclass, with an rmatvec of its own",
        )
        responses = np.empty((count, size))
        for rows in blocks(count, _BLOCK // max(count, size)):
            responses[rows] = self.forward(np.eye(rows.stop - rows.start, count, rows.start))
        return responses


def operator_of(products: SamplerProducts | TransformProducts, shape: tuple[int, int]) -> Any:
    """Return the ``LinearOperator`` of shape (size, noise size) that has these products."""
    forward = functools.partial(_on_columns, products.forward, "noise")
    adjoint = functools.partial(_on_columns, products.adjoint, "fields")
    return scipy.sparse.linalg.LinearOperator(
        shape, dtype=np.float64, matvec=forward, matmat=forward, rmatvec=adjoint, rmatmat=adjoint
    )


class _DoubleNoise(GivenNoise):
    """Normals that stay in double precision, as the adjoint does, under float32 amplitudes."""

    def complex(self, segment: int, amplitude: FloatArray) -> ComplexArray:
        return super().complex(segment, np.asarray(amplitude, dtype=float))


def _on_columns(
    product: Callable[[FloatArray], FloatArray], name: str, columns: ArrayLike
) -> FloatArray:
    """Apply a product that takes rows to one vector, or to each column of a matrix."""
    return product(np.atleast_2d(as_finite(name, columns).T)).T
