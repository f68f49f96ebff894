"""The covariance that a simulator really has, with no sampling error."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geofield._chooser.settings import exact_tolerance
from geofield._runtime.arguments import (
    NON_NEGATIVE,
    BoolArray,
    FloatArray,
    as_count,
    as_finite,
    as_floats,
    as_number,
    is_sequence,
    show,
    show_point,
)
from geofield._runtime.memory import require_memory
from geofield._runtime.threads import blocks
from geofield.domains._grid import Grid
from geofield.domains._points import Points
from geofield.errors import InvalidTypeError, InvalidValueError
from geofield.testing._expected import Setting
from geofield.variograms._base import ModelLike
from geofield.variograms._coregionalization import Coregionalization

_NUMBERS_PER_BLOCK = 2**20
# A large impulse keeps the response's digits when the mean is taken off; a power of two is exact.
_IMPULSE = 2.0**12
_NOT_AFFINE = 1e-3


def implied_covariance(simulator: Any) -> FloatArray:
    """Return the true covariance of a simulator's fields, from its response to each normal.

    The noise is taken in blocks, so memory does not grow with ``noise_size``. Time grows with its
    square.

    Parameters
    ----------
    simulator : Simulator
        Or any object with ``noise_size`` and an affine ``transform``.

    Returns
    -------
    ndarray, shape (size, size)
        For the entries of one field in C order, which is that of ``grid.points``, with the
        variables of each place together. Rows and columns are NaN at the nodes of
        ``simulator.where`` that are not active.

    Examples
    --------
    >>> import geofield as gf
    >>> from geofield.testing import implied_covariance
    >>> implied_covariance(gf.simulator(gf.Spherical(length=2), gf.Grid(2), mean=7)).round(4)
    array([[1.    , 0.3125],
           [0.3125, 1.    ]])
    """
    return _implied(simulator, getattr(simulator, "where", None))


def _implied(simulator: Any, where: Any) -> FloatArray:
    if not (hasattr(simulator, "noise_size") and hasattr(simulator, "transform")):
        raise InvalidTypeError(
            f"simulator must have noise_size and transform, and {show(simulator)} does not; "
            "for samples from any other source use assert_covariance_recovered"
        )
    count = as_count("noise_size", simulator.noise_size)
    active = np.ravel(True if getattr(where, "active", None) is None else where.active)
    centre = _fields(simulator, np.zeros((1, count)), active)[0]
    size = len(centre)
    active = active.repeat(size // active.size)
    require_memory(2 * 8 * size**2, f"the covariance of {size:,} values", "test on a smaller grid")

    covariance = np.zeros((size, size))
    probe, predicted = np.random.default_rng(0).standard_normal(count), np.zeros(size)
    for block in blocks(count, max(_NUMBERS_PER_BLOCK // max(count, size), 1)):
        impulses = np.zeros((len(probe[block]), count))
        np.fill_diagonal(impulses[:, block], _IMPULSE)
        responses = (_fields(simulator, impulses, active) - centre) / _IMPULSE
        covariance += responses.T @ responses
        predicted += probe[block] @ responses

    misfit = np.abs(_fields(simulator, probe[None], active)[0] - centre - predicted).max()
    if misfit > _NOT_AFFINE * (np.sqrt(covariance.max()) + 1e-3 * np.abs(centre).max()):
        raise InvalidValueError(
            "simulator.transform must be an affine function of the noise alone, but departs from "
            f"one by {misfit:.3g}; test its samples with assert_covariance_recovered"
        )
    return np.where(np.outer(active, active), covariance, np.nan)


def assert_covariance(
    simulator: Any,
    model: ModelLike | Coregionalization | ArrayLike,
    atol: float | None = None,
    where: Grid | Points | ArrayLike | None = None,
    *,
    scale: Callable[..., Any] | None = None,
    tolerance: float = 0.0,
) -> None:
    """Assert that a simulator's `implied_covariance` is the model's.

    Parameters
    ----------
    simulator : Simulator
        Or any object with ``noise_size`` and an affine ``transform``.
    model : Variogram, Coregionalization, callable or array_like of shape (size, size)
        A matrix is the covariance itself, such as a conditional one. The fields of an unbounded
        model must be zero at the first active node or point.
    atol : float, optional
        The largest difference allowed, in the units of the covariance. By default 1e-8 of the
        variance, or 1e-5 of it for float32 fields. Each variable has its own variance, and an
        unbounded model's largest semivariance stands in for one.
    where : Grid, Points or array_like of shape (n, d), optional
        By default ``simulator.where``. It may be periodic or geographic.
    scale : callable, optional
        The function of the coordinates that multiplies the fields.
    tolerance : float, default 0
        A share of the variance to allow as well, such as ``simulator.report.covariance_error``.

    Raises
    ------
    AssertionError
        With the worst pair of points and both covariances.

    Examples
    --------
    >>> import geofield as gf
    >>> from geofield.testing import assert_covariance
    >>> simulator = gf.CholeskySimulator(gf.Spherical(length=2), gf.Grid(2))
    >>> assert_covariance(simulator, gf.Spherical(length=2))
    >>> assert_covariance(simulator, gf.Spherical(length=1), atol=0.1)
    Traceback (most recent call last):
    AssertionError: the covariance between (0.0) and (1.0) is 0.3125 and should be 0: ...
    """
    __tracebackhide__ = True
    limit = None if atol is None else as_number("atol", atol, NON_NEGATIVE)
    where = getattr(simulator, "where", None) if where is None else where
    tolerance = as_number("tolerance", tolerance, NON_NEGATIVE)
    implied = _implied(simulator, where)
    kept = np.flatnonzero(~np.isnan(implied.diagonal()))
    if is_sequence(model):
        expected = as_floats("model", model)
        _require_shape(implied, expected.shape)
        expected = as_finite("model", expected[np.ix_(kept, kept)])
        units, names = expected.diagonal().max(), [f"entry {k}" for k in kept]
    elif where is None:
        raise InvalidValueError("where must be given, since the simulator has no attribute where")
    else:
        setting = Setting.of(where, scale)
        variables = (
            [f"{x} at " for x in model.names] if isinstance(model, Coregionalization) else [""]
        )
        _require_shape(implied, (setting.domain.size * len(variables),) * 2)
        expected, units = setting.matrix(model)
        names = [name + show_point(point) for point in setting.coords for name in variables]

    if limit is None:
        dtype = np.asarray(simulator.transform(np.zeros((1, simulator.noise_size)))).dtype
        tolerance += exact_tolerance(dtype)
    implied = implied[np.ix_(kept, kept)]
    errors, deviations = (
        np.abs(implied - expected),
        np.sqrt(np.maximum(units, 0) * np.ones(len(kept))),
    )
    allowed = (limit or 0.0) + tolerance * np.outer(deviations, deviations)
    if (failed := errors > allowed).any():
        sizes = errors / np.outer(*[np.where(deviations > 0, deviations, 1)] * 2)
        i, j = np.unravel_index((failed * sizes).argmax(), errors.shape)
        raise AssertionError(
            f"the covariance between {names[i]} and {names[j]} is {implied[i, j]:.10g} and should "
            f"be {expected[i, j]:.10g}: off by {errors[i, j]:.3g}, beyond "
            f"atol={allowed[i, j]:.3g}, as are {failed.sum():,} of the {errors.size:,} entries"
        )


def _require_shape(implied: FloatArray, shape: tuple[int, ...]) -> None:
    if implied.shape != shape:
        raise InvalidValueError(
            f"the simulator's fields have {len(implied)} values, but the covariance of model and "
            f"where has shape {shape}"
        )


def _fields(simulator: Any, noise: FloatArray, active: BoolArray) -> FloatArray:
    """Return one flat float64 field per row of noise, with 0 where it is not active."""
    fields = as_floats("the result of transform", simulator.transform(noise))
    is_empty = fields.shape[:1] != noise.shape[:1] or not fields.size
    if is_empty or fields[0].size % active.size:
        raise InvalidValueError(
            f"transform must return one field per row of noise, but gave shape {fields.shape} "
            f"for noise of shape {noise.shape}"
        )
    by_place = np.where(active[:, None], fields.reshape(len(noise), active.size, -1), 0)
    return as_finite("the result of transform", by_place.reshape(len(noise), -1))
