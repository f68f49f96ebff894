"""Rough costs of methods not yet built. See "Choosing" in docs/theory.md.

The constants are nanoseconds on one core. Only their ratios matter, and being fixed they make the
choice, and so the fields of a seed, the same on every machine that has the memory.
"""

import math
from typing import Self

import attrs

from geofield._runtime.arguments import Shape

# Set-up is weighed against this many fields: a notebook draws one, a study hundreds.
TYPICAL_FIELDS = 50
# The bytes within which a plan is preferred, however much or little the machine has.
MEMORY_BUDGET = 8e9
# A normal, a flop in a matrix product, a node and axis of an FFT, a number read from memory, a
# value of a model, and a call into NumPy. The factors on them below count such steps.
_NORMAL, _FLOP, _TRANSFORM, _MOVE, _EVALUATION, _CALL = 5.0, 0.026, 2.8, 1.0, 25.0, 10_000.0


@attrs.frozen
class Cost:
    """Estimated nanoseconds, bytes and normals per field."""

    set_up: float = 0.0
    per_field: float = 0.0
    memory: float = 0.0
    normals: float = 0.0

    @classmethod
    def of_products(
        cls, flops: float, normals: float, moved: float, tabulated: float, steps: int
    ) -> Self:
        """Return the cost of matrix products on tables of complex exponentials.

        Each field takes ``flops``, draws ``normals`` and reads ``moved`` numbers from memory. The
        set-up computes ``tabulated`` entries in so many ``steps``.
        """
        per_field = _FLOP * flops + _NORMAL * normals + _MOVE * moved
        set_up = _EVALUATION * tabulated + 10 * _CALL * steps + 3 * per_field
        return cls(set_up, per_field, 48 * moved + 32 * normals, normals)

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.set_up + other.set_up,
            self.per_field + other.per_field,
            self.memory + other.memory,
            self.normals + other.normals,
        )

    @property
    def total(self) -> float:
        """The time of a typical use."""
        return self.set_up + TYPICAL_FIELDS * self.per_field

    @property
    def fits(self) -> bool:
        """Whether the memory is within the budget."""
        return self.memory <= MEMORY_BUDGET

    def rank(self) -> tuple[bool, float]:
        """Return a key that sorts by time, with what is over the budget last."""
        return not self.fits, self.total


def torus_cost(size: Shape, counts: Shape, even: bool) -> Cost:
    """Return the cost of an embedding, whose transforms shrink as each axis is cropped."""
    nodes = math.prod(size)
    transformed = sum(
        math.prod(counts[:axis]) * math.prod(size[axis:]) for axis in range(len(size))
    )
    per_field = _NORMAL * nodes + _TRANSFORM * transformed
    return Cost((20 if even else 60) * nodes, per_field, (24 if even else 40) * nodes, nodes)


def strip_cost(length: int, width: int) -> Cost:
    """Return the cost of an embedding of ``length`` nodes with a dense section of ``width``."""
    nodes = length * width
    per_field = nodes * (_NORMAL + 3 * _TRANSFORM + _MOVE * width / 2) + 50 * length
    return Cost(nodes * (300 + 80 * width), per_field, 40 * nodes * width, nodes)


def dense_cost(count: int) -> Cost:
    """Return the cost of factoring the whole covariance matrix."""
    set_up = _EVALUATION * count**2 + 2 * _FLOP * count**3
    return Cost(set_up, _NORMAL * count + 4 * _FLOP * count**2, 24 * count**2, count)
