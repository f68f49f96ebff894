"""The standard normals behind a batch of fields, given or drawn. See "Priors" in docs/theory.md.

A sampler's noise is cut into segments. Each segment of each field has a stream of its own, so the
fields depend neither on the number of threads nor on how the calls are cut.
"""

import functools
import threading
from typing import Any, Protocol, Self

import attrs
import numpy as np
from numpy.typing import NDArray

from geofield._runtime.arguments import ComplexArray, FloatArray, Shape

# The words of an SFC64 state, less its counter.
KEY_WORDS = 3
# A table of so many angles stays in the cache.
_ANGLE_BITS = 14


class Noise(Protocol):
    """Independent standard normals, in segments, for some fields."""

    def real(self, segment: int) -> FloatArray:
        """Return a segment, of shape (fields, size). The caller must not write to it."""

    def complex(self, segment: int, amplitude: FloatArray) -> ComplexArray:
        """Return a segment's pairs times ``amplitude``: a new (fields, *amplitude.shape) array.

        A pair of standard normals a and b gives ``amplitude * (a + i b)``.
        """

    def select(self, fields: slice = slice(None), segments: slice = slice(None)) -> Self:
        """Return the noise of some fields and segments."""


@attrs.frozen(eq=False)
class GivenNoise:
    """Normals that are already in an array of shape (fields, noise size)."""

    values: FloatArray
    sizes: Shape

    def real(self, segment: int) -> FloatArray:
        start = sum(self.sizes[:segment])
        return self.values[:, start : start + self.sizes[segment]]

    def complex(self, segment: int, amplitude: FloatArray) -> ComplexArray:
        values = self.real(segment).astype(amplitude.dtype, order="C")
        pairs = values.view(_complex_type(amplitude)).reshape(len(values), *amplitude.shape)
        pairs *= amplitude
        return pairs

    def select(self, fields: slice = slice(None), segments: slice = slice(None)) -> Self:
        first, last, _ = segments.indices(len(self.sizes))
        columns = slice(sum(self.sizes[:first]), sum(self.sizes[:last]))
        return type(self)(self.values[fields, columns], self.sizes[segments])


@attrs.frozen(eq=False)
class StreamNoise:
    """Normals drawn on demand, from keys of shape (fields, segments, KEY_WORDS)."""

    keys: NDArray[np.uint64]
    sizes: Shape

    def real(self, segment: int) -> FloatArray:
        size = self.sizes[segment]
        return self.complex(segment, np.ones((size + 1) // 2)).view(np.float64)[:, :size]

    def complex(self, segment: int, amplitude: FloatArray) -> ComplexArray:
        # Box-Muller, with the angle looked up, takes half the time of NumPy's normals.
        # On 2**14 equal angles, all joint moments below that order are exactly the normal's.
        radius = np.empty((len(self.keys), *amplitude.shape))
        angle = np.empty(radius.shape, dtype=np.intp)
        for field, key in enumerate(self.keys[:, segment].tolist()):
            generator = _generator_at(key)
            generator.standard_exponential(out=radius[field])
            bits = generator.bit_generator.random_raw((amplitude.size + 3) // 4)
            words = bits.astype("<u8", copy=False).view("<u2")[: amplitude.size]
            angle[field] = words.reshape(amplitude.shape) >> (16 - _ANGLE_BITS)
        np.sqrt(radius, out=radius)
        radius *= amplitude
        pairs: ComplexArray = _circle(_complex_type(amplitude)).take(angle, mode="wrap")
        pairs *= radius.astype(amplitude.dtype, copy=False)
        return pairs

    def select(self, fields: slice = slice(None), segments: slice = slice(None)) -> Self:
        return type(self)(self.keys[fields, segments], self.sizes[segments])


def as_normals(coefficients: ComplexArray, amplitude: FloatArray) -> FloatArray:
    """Return the transpose of `GivenNoise.complex`, of shape (fields, 2 * amplitude.size).

    The coefficients, of shape (fields, *amplitude.shape), are overwritten.
    """
    coefficients *= amplitude
    pairs = np.ascontiguousarray(coefficients).reshape(len(coefficients), amplitude.size)
    return pairs.view(np.float64)


_PER_THREAD = threading.local()


def _generator_at(key: list[int]) -> np.random.Generator:
    """Return this thread's generator in a new state: ten times cheaper than seeding another."""
    if not hasattr(_PER_THREAD, "generator"):
        _PER_THREAD.generator = np.random.Generator(np.random.SFC64(0))
    generator: np.random.Generator = _PER_THREAD.generator
    generator.bit_generator.state = {
        "bit_generator": "SFC64",
        "state": {"state": [*key, 1]},
        "has_uint32": 0,
        "uinteger": 0,
    }
    return generator


@functools.cache
def _circle(dtype: np.dtype[Any]) -> ComplexArray:
    """Return points evenly round the circle on which each part has unit variance, off its axes."""
    count = 2**_ANGLE_BITS
    return np.asarray(np.sqrt(2) * np.exp(2j * np.pi * (np.arange(count) + 0.5) / count), dtype)


def _complex_type(amplitude: FloatArray) -> np.dtype[Any]:
    return np.promote_types(amplitude.dtype, np.complex64)
