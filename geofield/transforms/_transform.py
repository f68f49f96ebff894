"""What every transform does with values, bounds and kriged moments."""

import math
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from geofield._runtime.arguments import BoolArray, FloatArray, as_floats
from geofield.data._observations import Observations, subset
from geofield.errors import InvalidValueError
from geofield.transforms._expectations import tabulated_mean


class Transform:
    """A rising function and its inverse. Missing values (NaN or masked) come out as NaN."""

    @overload
    def forward(self, values: Observations) -> Observations: ...
    @overload
    def forward(self, values: ArrayLike) -> FloatArray: ...
    def forward(self, values: Observations | ArrayLike) -> Observations | FloatArray:
        """Transform values.

        Parameters
        ----------
        values : array_like of any shape, or Observations
            Their bounds are transformed too. One that no value can pass becomes infinite.

        Returns
        -------
        ndarray or Observations

        Examples
        --------
        >>> import geofield as gf
        >>> gf.LogTransform().forward(gf.Observations([0, 5], [1.0, 100.0])).values.round(3)
        array([0.   , 4.605])
        """
        if not isinstance(values, Observations):
            return self._forward(as_values(values))
        if values.error_variance.any():
            raise InvalidValueError(
                "the data have an error_variance, which a non-linear transform does not carry "
                "over; transform data.values, and give new Observations the error variance of "
                "the transformed values"
            )
        scores = self._forward(values.values)
        if values.lower is None or values.upper is None:
            return subset(values, values=scores)
        lower, upper = self._bounds(values.lower, values.upper)
        for row in np.argwhere((lower == np.inf) | (upper == -np.inf))[:, 0]:
            raise InvalidValueError(
                f"row {values.rows[row]} has lower = {values.lower[row]} and upper = "
                f"{values.upper[row]}, and {self!r} takes no value between them"
            )
        is_known = np.isfinite([scores, lower, upper]).any(axis=0).reshape(len(values), -1)
        kept = np.flatnonzero(is_known.any(axis=1))
        return subset(values, kept, values=scores, lower=lower, upper=upper)

    def inverse(self, values: ArrayLike) -> FloatArray:
        """Take transformed values back.

        The inverse of a kriged mean is a median. For the mean, use `expectation`.

        Parameters
        ----------
        values : array_like of any shape

        Returns
        -------
        ndarray

        Examples
        --------
        >>> import geofield as gf
        >>> gf.LogTransform().inverse([[0.0, 1.0]]).round(3)
        array([[1.   , 2.718]])
        """
        scores = as_values(values)
        with np.errstate(over="ignore"):
            result = self._inverse(scores)
        refuse(np.isinf(result), scores, f"values must have a finite inverse under {self!r}")
        return result

    def expectation(self, mean: ArrayLike, variance: ArrayLike) -> FloatArray:
        """Return the mean, in the original units, of normal transformed values.

        It is what the average of back-transformed realisations tends to. For a
        `NormalScoreTransform` it is read from a table, to about 1e-4 of the values' range.

        Parameters
        ----------
        mean, variance : array_like
            In the transformed units, as kriging gives them. They are broadcast together.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> import geofield as gf
        >>> gf.LogTransform().expectation([0, 0], [0, 2]).round(3)
        array([1.   , 2.718])
        """
        mean, variance = as_values(mean, "mean"), as_values(variance, "variance")
        refuse(variance < 0, variance, "variance must be at least 0")
        try:
            mean, variance = np.broadcast_arrays(mean, variance)
        except ValueError:
            raise InvalidValueError(
                f"mean has shape {mean.shape} and variance {variance.shape}; they must agree"
            ) from None
        with np.errstate(over="ignore"):
            result = np.asarray(self._expectation(mean, variance))
        remedy = "; with its variance, that reaches scores that have no finite inverse"
        refuse(np.isinf(result), mean, f"the means must have an expectation under {self!r}", remedy)
        return result

    def _forward(self, values: FloatArray) -> FloatArray:
        raise NotImplementedError

    def _inverse(self, scores: FloatArray) -> FloatArray:
        raise NotImplementedError

    def _expectation(self, mean: FloatArray, variance: FloatArray) -> FloatArray:
        return tabulated_mean(self._inverse, mean, variance)

    def _ends(self) -> tuple[float, float]:
        """Return the values that the inverse never passes."""
        return -math.inf, math.inf

    def _bounds(self, lower: FloatArray, upper: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the least and the greatest score whose inverse lies within bounds."""
        least, greatest = self._ends()

        def scores(bound: FloatArray) -> FloatArray:
            is_under, is_over = bound <= least, bound >= greatest
            inside = self._forward(np.where(is_under | is_over, np.nan, bound))
            return np.select([is_under, is_over], [-np.inf, np.inf], inside)

        return scores(lower), scores(upper)


def as_values(values: object, name: str = "values") -> FloatArray:
    """Return finite values, with NaN for missing ones."""
    array = as_floats(name, values)
    refuse(np.isinf(array), array, f"{name} must be finite, or NaN if missing")
    return array


def refuse(is_bad: BoolArray, values: FloatArray, rule: str, remedy: str = "") -> None:
    """Name the first value that breaks a rule, if any does."""
    if is_bad.any():
        index = np.argwhere(is_bad)[0].tolist()
        place = f" at index {index}" if index else ""
        raise InvalidValueError(f"{rule}, but hold {values[tuple(index)]:g}{place}{remedy}")
