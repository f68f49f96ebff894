"""The random field routines of NAG's ``naginterfaces.library.rand``, with their arguments.

Layouts and error codes are NAG's too. The random stream is NumPy's, so a seed gives other
realisations than NAG's, from the same distribution.

Examples
--------
>>> from geofield.compat import nag as rand
>>> setup = rand.field_2d_predef_setup((5, 5), -1, 1, -0.5, 0.5, (64, 64), 0.5, 4, [0.1, 0.15])
>>> rand.field_2d_generate((5, 5), 3, setup.m, setup.lam, setup.rho, rand.init_repeat(1, [7])).shape
(25, 3)
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from geofield._runtime.arguments import (
    POSITIVE,
    Bounds,
    FloatArray,
    IntArray,
    as_count,
    as_finite,
    as_floats,
    as_number,
    is_sequence,
    show,
)
from geofield.compat._nag_errors import NagValueError, as_flag, coded
from geofield.compat._nag_fields import generate, generator_of, grid_and_variance, set_up
from geofield.compat._nag_models import callback_model, preset_model
from geofield.errors import InvalidTypeError, InvalidValueError
from geofield.simulation._cholesky import MultivariateNormal

__all__ = [
    "NagValueError",
    "Setup1D",
    "Setup2D",
    "field_1d_generate",
    "field_1d_predef_setup",
    "field_1d_user_setup",
    "field_2d_generate",
    "field_2d_predef_setup",
    "field_2d_user_setup",
    "field_fracbm_generate",
    "init_nonrepeat",
    "init_repeat",
    "multivar_normal",
]

_State: TypeAlias = dict[str, Any] | np.random.Generator


class Setup2D(NamedTuple):
    """The result of a two-dimensional set-up.

    Attributes
    ----------
    lam : ndarray, shape (m[0] * m[1],)
        The roots of the embedding's eigenvalues, x fastest.
    xx, yy : ndarray
        The cell centres.
    m : ndarray of two ints
        The embedding's size.
    approx : {0, 1}
        Whether negative eigenvalues were set to zero. As with NAG, no warning says so.
    rho : float
        The factor on the covariance after an approximation.
    icount : int
        The number of negative eigenvalues.
    eig : ndarray of three floats
        The smallest eigenvalue, and the negative ones' sums of squares and of absolute values.

    Examples
    --------
    >>> from geofield.compat import nag
    >>> setup = nag.field_2d_predef_setup((4, 2), 0, 4, 0, 1, (8, 2), 1.0, 5, [9, 9])
    >>> setup.xx, setup.m, setup.approx
    (array([0.5, 1.5, 2.5, 3.5]), array([8, 2]), 1)
    """

    lam: FloatArray
    xx: FloatArray
    yy: FloatArray
    m: IntArray
    approx: int
    rho: float
    icount: int
    eig: FloatArray


class Setup1D(NamedTuple):
    """The result of a one-dimensional set-up: as `Setup2D`, without ``yy`` and with one ``m``.

    Examples
    --------
    >>> from geofield.compat import nag
    >>> lam, xx, m, approx, rho, icount, eig = nag.field_1d_predef_setup(3, 0, 3, 4.0, 6, [])
    >>> lam, m, approx
    (array([2., 2., 2., 2.]), 4, 0)
    """

    lam: FloatArray
    xx: FloatArray
    m: int
    approx: int
    rho: float
    icount: int
    eig: FloatArray


def init_repeat(genid: int, seed: Any, subid: int = 0) -> dict[str, Any]:
    """Return a repeatable random state (g05kf).

    Parameters
    ----------
    genid : int
        From 1 to 6. The generator is always NumPy's; each number has a stream of its own.
    seed : int, sequence of int or numpy.random.Generator
        A generator is used as it is.
    subid : int, default 0
        Each number has a stream of its own.

    Returns
    -------
    dict
        The ``statecomm`` of the other routines, which advance it.

    Examples
    --------
    >>> from geofield.compat import nag
    >>> nag.init_repeat(1, [14965])
    {'state': Generator(PCG64) at ...}
    """
    with coded(1):
        stream = [as_flag("genid", genid, range(1, 7)) - 1]
    with coded(2):
        stream.append(as_count("subid", subid))
    if isinstance(seed, np.random.Generator):
        return {"state": seed}
    with coded(3):
        entropy = [as_count("seed", word) for word in (seed if is_sequence(seed) else [seed])]
    with coded(4):
        as_count("the length of seed", len(entropy), at_least=1)
    sequence = np.random.SeedSequence(entropy, spawn_key=stream if any(stream) else ())
    return {"state": np.random.default_rng(sequence)}


def init_nonrepeat(genid: int, subid: int = 0) -> dict[str, Any]:
    """Return a random state seeded by the operating system (g05kg).

    Parameters
    ----------
    genid, subid : int
        As for `init_repeat`.

    Returns
    -------
    dict

    Examples
    --------
    >>> from geofield.compat import nag
    >>> nag.init_nonrepeat(1)
    {'state': Generator(PCG64) at ...}
    """
    return init_repeat(genid, np.random.default_rng(), subid)


def field_2d_predef_setup(
    ns: ArrayLike,
    xmin: float,
    xmax: float,
    ymin: float,
    ymax: float,
    maxm: ArrayLike,
    var: float,
    icov2: int,
    params: ArrayLike,
    norm: int = 2,
    pad: int = 1,
    icorr: int = 0,
) -> Setup2D:
    """Embed a preset covariance on a two-dimensional grid (g05zr, g05zrf).

    Parameters
    ----------
    ns : pair of int
        The number of cells along x and y.
    xmin, xmax, ymin, ymax : float
        The outer edges of the cells.
    maxm : pair of int
        The largest embedding. It starts at the first power of two from ``2 * (ns - 1)``.
    var : float
        The variance.
    icov2 : int
        1 symmetric stable, 2 Cauchy, 3 differential, 4 exponential, 5 Gaussian, 6 nugget,
        7 spherical, 8 Bessel, 9 hole effect, 10 Whittle-Matérn, 11 compact Matérn,
        12 generalised hyperbolic.
    params : array_like
        Two lengths, then nu (1, 2, 8, 10), two tapers and nu (11), or lambda, delta and kappa
        (12). The nugget has none.
    norm : {2, 1}
    pad : {1, 0}
        Pad with the covariance's values, or with zeros.
    icorr : {0, 1, 2}
        After an approximation rho is the ratio of the traces, its root, or 1.

    Returns
    -------
    Setup2D

    Raises
    ------
    NagValueError
        With errno 1 ``ns``, 2 ``xmin``, 4 ``ymin``, 6 ``maxm``, 7 ``var``, 8 ``icov2``, 9 ``norm``,
        10 the count of ``params``, 11 a value in them, 12 ``pad``, 13 ``icorr``.

    Examples
    --------
    >>> from geofield.compat import nag
    >>> box = (-1, 1, -0.5, 0.5)
    >>> setup = nag.field_2d_predef_setup((5, 5), *box, (64, 64), 0.5, 1, [0.1, 0.15, 1.2])
    >>> setup.m, setup.lam[:5].round(4)
    (array([8, 8]), array([0.8966, 0.894 , 0.8877, 0.8813, 0.8787]))
    """
    grid, variance = grid_and_variance(ns, var, (xmin, xmax), (ymin, ymax))
    with coded(8):
        number = as_flag("icov2", icov2, range(1, 13))
    with coded(9):
        norm = as_flag("norm", norm, (1, 2))
    model = preset_model(number, params, variance, norm, ndim=2, count_errno=10)
    return Setup2D(**set_up(model, grid, True, maxm, pad, icorr, pad_errno=12))


def field_2d_user_setup(
    ns: ArrayLike,
    xmin: float,
    xmax: float,
    ymin: float,
    ymax: float,
    maxm: ArrayLike,
    var: float,
    cov2: Callable[..., float],
    even: int,
    pad: int = 1,
    icorr: int = 0,
    data: object = None,
) -> Setup2D:
    """Embed your own covariance on a two-dimensional grid (g05zq, g05zqf).

    Parameters
    ----------
    ns, xmin, xmax, ymin, ymax, maxm, var, pad, icorr
        As for `field_2d_predef_setup`.
    cov2 : callable
        ``cov2(x, y)`` or ``cov2(x, y, data)``: the covariance at one lag, before the factor var.
    even : {1, 0}
        With 1, it is the same when either sign is flipped, and is asked for no negative lag.
        With 0 the embedding's sizes are powers of three.
    data : object, optional
        Passed on to ``cov2``.

    Returns
    -------
    Setup2D

    Raises
    ------
    NagValueError
        With errno 1 ``ns``, 2 ``xmin``, 4 ``ymin``, 6 ``maxm``, 7 ``var``, 9 ``even``, 10 ``pad``,
        11 ``icorr``.

    Examples
    --------
    >>> import math
    >>> from geofield.compat import nag
    >>> def sheared(x, y):
    ...     return math.exp(-9 * math.hypot(x - y, y))
    >>> nag.field_2d_user_setup((5, 2), 0, 1, 0, 1, (81, 81), 0.5, sheared, even=0).m
    array([9, 3])
    """
    grid, variance = grid_and_variance(ns, var, (xmin, xmax), (ymin, ymax))
    with coded(9):
        is_even = even if isinstance(even, bool) else bool(as_flag("even", even, (0, 1)))
    model = callback_model("cov2", cov2, data, variance, ndim=2, even=is_even)
    return Setup2D(**set_up(model, grid, is_even, maxm, pad, icorr, pad_errno=10))


def field_2d_generate(
    ns: ArrayLike, s: int, m: ArrayLike, lam: ArrayLike, rho: float, statecomm: _State
) -> FloatArray:
    """Draw two-dimensional fields from a set-up (g05zs, g05zsf).

    Parameters
    ----------
    ns : pair of int
        As given to the set-up.
    s : int
        The number of fields.
    m, lam, rho
        As the set-up returned them. Entries of ``lam`` beyond ``m[0] * m[1]`` are ignored.
    statecomm : dict or numpy.random.Generator

    Returns
    -------
    ndarray, shape (ns[0] * ns[1], s)
        A field per column, x fastest.

    Raises
    ------
    NagValueError
        With errno 1 ``ns``, 2 ``s``, 3 ``m``, 4 ``lam``, 5 ``rho``, 6 ``statecomm``.

    Examples
    --------
    >>> from geofield.compat import nag
    >>> setup = nag.field_2d_predef_setup((5, 3), 0, 1, 0, 1, (64, 64), 1.0, 4, [0.1, 0.1])
    >>> z = nag.field_2d_generate((5, 3), 2, setup.m, setup.lam, setup.rho, nag.init_repeat(1, [7]))
    >>> z[:, 0].reshape((5, 3), order="F").shape
    (5, 3)
    """
    return generate(2, ns, s, m, lam, rho, statecomm)


def field_1d_predef_setup(
    ns: int,
    xmin: float,
    xmax: float,
    var: float,
    icov1: int,
    params: ArrayLike,
    maxm: int | None = None,
    pad: int = 1,
    icorr: int = 0,
) -> Setup1D:
    """Embed a preset covariance on a line (g05zn, g05znf).

    Parameters
    ----------
    ns, xmin, xmax, var, pad, icorr
        As for `field_2d_predef_setup`, for one axis.
    icov1 : int
        1 to 12 as in two dimensions, 13 for ``cos(x / length)``, or 14 for the increments of
        fractional Brownian motion, which `field_fracbm_generate` adds up.
    params : array_like
        As in two dimensions, with one length and one taper. For 14, the Hurst parameter and the
        step, which is normally ``(xmax - xmin) / ns``.
    maxm : int, optional
        The largest embedding. By default four times the first.

    Returns
    -------
    Setup1D

    Raises
    ------
    NagValueError
        With errno 1 ``ns``, 2 ``xmin``, 4 ``maxm``, 5 ``var``, 6 ``icov1``, 7 the count of
        ``params``, 8 a value in them, 9 ``pad``, 10 ``icorr``.

    Examples
    --------
    >>> from geofield.compat import nag
    >>> nag.field_1d_predef_setup(8, -1, 1, 0.5, 1, [0.1, 1.2]).lam[:4].round(5)
    array([0.74207, 0.73932, 0.7315 , 0.71991])
    """
    grid, variance = grid_and_variance(ns, var, (xmin, xmax))
    with coded(6):
        number = as_flag("icov1", icov1, range(1, 15))
    model = preset_model(number, params, variance, norm=2, ndim=1, count_errno=7)
    return Setup1D(**set_up(model, grid, True, maxm, pad, icorr, pad_errno=9))


def field_1d_user_setup(
    ns: int,
    xmin: float,
    xmax: float,
    var: float,
    cov1: Callable[..., float],
    maxm: int | None = None,
    pad: int = 1,
    icorr: int = 0,
    data: object = None,
) -> Setup1D:
    """Embed your own covariance on a line (g05zm, g05zmf).

    Parameters
    ----------
    ns, xmin, xmax, var, maxm, pad, icorr
        As for `field_1d_predef_setup`.
    cov1 : callable
        ``cov1(x)`` or ``cov1(x, data)``: the covariance at one ``x >= 0``, before the factor var.
    data : object, optional
        Passed on to ``cov1``.

    Returns
    -------
    Setup1D

    Raises
    ------
    NagValueError
        With errno 1 ``ns``, 2 ``xmin``, 4 ``maxm``, 5 ``var``, 7 ``pad``, 8 ``icorr``.

    Examples
    --------
    >>> import math
    >>> from geofield.compat import nag
    >>> nag.field_1d_user_setup(8, -1, 1, 0.5, lambda x: math.exp(-x)).approx
    0
    """
    grid, variance = grid_and_variance(ns, var, (xmin, xmax))
    model = callback_model("cov1", cov1, data, variance, ndim=1, even=True)
    return Setup1D(**set_up(model, grid, True, maxm, pad, icorr, pad_errno=7))


def field_1d_generate(ns: int, s: int, lam: ArrayLike, rho: float, statecomm: _State) -> FloatArray:
    """Draw one-dimensional fields from a set-up (g05zp, g05zpf).

    Parameters
    ----------
    ns, s, lam, rho, statecomm
        As for `field_2d_generate`. The embedding's size is that of ``lam``.

    Returns
    -------
    ndarray, shape (ns, s)

    Raises
    ------
    NagValueError
        With errno 1 ``ns``, 2 ``s``, 3 the size of ``lam``, 4 its values, 5 ``rho``,
        6 ``statecomm``.

    Examples
    --------
    >>> from geofield.compat import nag
    >>> setup = nag.field_1d_predef_setup(8, -1, 1, 0.5, 4, [0.1])
    >>> nag.field_1d_generate(8, 5, setup.lam, setup.rho, nag.init_repeat(1, [7])).shape
    (8, 5)
    """
    return generate(1, ns, s, None, lam, rho, statecomm)


def field_fracbm_generate(
    ns: int, s: int, xmax: float, h: float, lam: ArrayLike, rho: float, statecomm: _State
) -> tuple[FloatArray, FloatArray]:
    """Draw fractional Brownian motions from a set-up with ``icov1=14`` (g05zt, g05ztf).

    Parameters
    ----------
    ns, s, lam, rho, statecomm
        As for `field_1d_generate`.
    xmax : float
        The end of the interval, which starts at 0.
    h : float
        The Hurst parameter of the set-up.

    Returns
    -------
    z : ndarray, shape (ns + 1, s)
        Each column starts at 0, and has the variance ``var * xx ** (2 * h)``.
    xx : ndarray, shape (ns + 1,)

    Raises
    ------
    NagValueError
        With errno 1 ``ns``, 2 ``s``, 3 the size of ``lam``, 4 ``xmax``, 5 ``h``, 6 the values of
        ``lam``, 7 ``rho``, 8 ``statecomm``.

    Examples
    --------
    >>> from geofield.compat import nag
    >>> setup = nag.field_1d_predef_setup(4, 0, 2, 1.0, 14, [0.35, 0.5])
    >>> state = nag.init_repeat(1, [7])
    >>> z, xx = nag.field_fracbm_generate(4, 3, 2, 0.35, setup.lam, setup.rho, state)
    >>> z[0], xx
    (array([0., 0., 0.]), array([0. , 0.5, 1. , 1.5, 2. ]))
    """
    with coded(4):
        end = as_number("xmax", xmax, POSITIVE)
    with coded(5):
        hurst = as_number("h", h, Bounds(above=0, below=1))
    steps = generate(1, ns, s, None, lam, rho, statecomm, lam_errno=6)
    z = np.pad(steps.cumsum(axis=0), ((1, 0), (0, 0))) * (end / len(steps)) ** hurst
    return z, np.linspace(0, end, len(z))


def multivar_normal(
    sorder: int,
    mode12: int,
    n: int,
    xmu: ArrayLike,
    c: ArrayLike,
    comm: dict[str, Any],
    statecomm: _State,
) -> FloatArray | None:
    """Draw normal vectors with any positive semi-definite covariance (g05rz, g05rzf).

    Parameters
    ----------
    sorder : {1, 2}
        A vector per row, or per column.
    mode12 : {0, 1, 2}
        Set up into ``comm``, draw from ``comm``, or do both.
    n : int
        The number of vectors, which may be 0.
    xmu : array_like, shape (m,)
        The mean.
    c : array_like, shape (m, m)
        The covariance. Only its upper triangle is read, and only in a set-up.
    comm : dict
    statecomm : dict or numpy.random.Generator

    Returns
    -------
    ndarray of shape (n, m) or (m, n), or None if ``mode12`` is 0

    Raises
    ------
    NagValueError
        With errno 1 ``mode12``, 2 ``n``, 3 ``xmu``, 5 ``c``, 7 ``comm``, 9 ``statecomm``.

    Examples
    --------
    >>> from geofield.compat import nag
    >>> x = nag.multivar_normal(1, 2, 3, [0, 10], [[1, 1], [0, 1]], {}, nag.init_repeat(1, [7]))
    >>> (x[:, 1] - x[:, 0]).round(12)
    array([10., 10., 10.])
    """
    is_by_row = as_flag("sorder", sorder, (1, 2)) == 1
    with coded(1):
        mode = as_flag("mode12", mode12, (0, 1, 2))
    with coded(2):
        count = as_count("n", n)
    with coded(3):
        mean = as_finite("xmu", xmu)
        if mean.ndim != 1 or not mean.size:
            raise InvalidValueError(f"xmu must be flat and not empty, not of shape {mean.shape}")
    with coded(7):
        if not isinstance(comm, dict):
            raise InvalidTypeError(f"comm must be a dict, not {show(comm)}")
    if mode != 1:
        with coded(5, "c: "):
            comm["r"] = MultivariateNormal(mean, _from_upper_triangle(c, len(mean)))
    if mode == 0:
        return None
    with coded(7):
        normal = comm.get("r")
        if not isinstance(normal, MultivariateNormal) or normal.shape != mean.shape:
            raise InvalidValueError(
                f"comm holds no set-up for {len(mean)} dimensions; call with mode12 of 0 or 2 first"
            )
    with coded(9):
        vectors = normal.sample(count, generator_of(statecomm))
    return vectors if is_by_row else vectors.T


def _from_upper_triangle(c: ArrayLike, size: int) -> FloatArray:
    matrix = as_floats("covariance", c)
    if matrix.shape != (size, size):
        raise InvalidValueError(f"the shape must be {(size, size)} as for xmu, not {matrix.shape}")
    matrix = as_finite("covariance", np.where(np.tri(size, dtype=bool), matrix.T, matrix))
    # NAG allows machine precision only, where `MultivariateNormal` allows 1e-8.
    deviations = np.sqrt(np.abs(matrix.diagonal()))
    deviations[deviations == 0] = 1
    lowest = np.linalg.eigvalsh(matrix / deviations / deviations[:, None])[0]
    if lowest < -64 * len(matrix) * np.finfo(float).eps:
        raise InvalidValueError(
            "covariance is not positive semi-definite to machine precision: scaled to unit "
            f"variances, it has the eigenvalue {lowest:.3g}"
        )
    return matrix
