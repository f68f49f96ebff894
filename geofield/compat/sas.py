"""SAS PROC SIM2D, with its options and its OUTSIM table.

The random stream is NumPy's, so a seed gives other realisations than SAS's, from the same
distribution.

Examples
--------
>>> from geofield.compat.sas import sim2d
>>> sim2d(grid=([0, 1, 2], [0, 5]), numreal=4, form="EXP", scale=1, range=3).shape
(24, 6)
"""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from geofield._runtime.arguments import Bounds, FloatArray, as_count, as_number, show
from geofield._runtime.extras import import_extra
from geofield._runtime.memory import require_memory
from geofield.compat._sas_grids import locations
from geofield.compat._sas_models import sim2d_model
from geofield.compat._sas_tables import by_groups, find_column, numeric_columns
from geofield.data._means import KnownMean, QuadraticMean
from geofield.data._observations import Observations
from geofield.errors import InvalidValueError
from geofield.simulation._any import simulator
from geofield.simulation._conditional import ConditionalSimulator

__all__ = ["sim2d", "sim2d_model"]

# Up to this many locations the conditional covariance is factored whole, as SIM2D does it.
_LARGEST_FACTORED = 5000
_COEFFICIENTS = tuple(attrs.fields_dict(QuadraticMean))


def sim2d(
    data: Any = None,
    *,
    xc: str | None = None,
    yc: str | None = None,
    var: str | None = None,
    grid: Any = None,
    gdata: Any = None,
    numreal: int,
    seed: int | np.random.Generator | None = None,
    form: Any = None,
    scale: Any = None,
    range: Any = None,
    smooth: Any = None,
    nugget: float = 0,
    angle: Any = 0,
    ratio: Any = 1,
    mdata: Any = None,
    mean: float | Mapping[str, float | str] = 0,
    singular: float = 1e-8,
    label: str = "SIM1",
    narrow: bool = False,
    duplicates: str = "error",
    npts: int | str | None = None,
    by: str | Sequence[str] | None = None,
    qdata: Any = None,
) -> Any:
    """Simulate a Gaussian field in two dimensions, and return SIM2D's OUTSIM table.

    Parameters
    ----------
    data : data frame or mapping of columns, optional
        Rows with a missing value or coordinate are left out. Columns are named in any case.
    xc, yc : str, optional
        The coordinates' columns in ``data`` and ``gdata``.
    var : str, optional
        The column to condition on. Without it, or if all of it is missing, nothing is conditioned.
    grid : pair of array_like, optional
        The x values and the y values; every combination is simulated, or a `Grid`'s active nodes.
    gdata : data frame or mapping of columns, optional
        In place of ``grid``: any locations, in the columns ``xc`` and ``yc``, or GXC and GYC.
    numreal : int
        The number of realisations.
    seed : int or numpy.random.Generator, optional
    form, scale, range, smooth, nugget, angle, ratio, mdata
        The covariance, as for `sim2d_model`.
    mean : float or mapping, default 0
        The known mean, or its coefficients ``const``, ``cx``, ``cy``, ``cxx``, ``cyy``, ``cxy``.
    singular : float, default 1e-8
        A datum that the others determine to within this share of the variance is dropped.
    label : str, default "SIM1"
    narrow : bool, default False
        Leave out LABEL and VARNAME.
    duplicates : {"error", "mean"}
        What to do with differing values at one point.
    npts : int or "ALL", optional
        That many locations on the line between the two points of ``grid`` or ``gdata``. "ALL"
        pairs the x values of ``grid`` with its y values.
    by : str or list of str, optional
        Columns of ``data``. Each group of rows gets a simulation of its own.
    qdata : data frame or mapping of columns, optional
        One row of the mean's coefficients, in columns of their names or in those that ``mean``
        gives, as in ``{"const": "c1", "cx": "c2"}``.

    Returns
    -------
    pandas.DataFrame
        Any ``by`` columns, then LABEL, VARNAME, _ITER_, GXC, GYC and SVALUE. Rows run by group,
        realisation and location, y fastest on a grid. Its ``attrs`` hold the ``method`` and the
        ``covariance_error``, of the group where that is largest.

    Examples
    --------
    >>> from geofield.compat.sas import sim2d
    >>> wells = {"East": [0, 10], "North": [0, 0], "Thick": [38.5, 41.0]}
    >>> sim2d(
    ...     wells, xc="East", yc="North", var="Thick", grid=([0, 10], [0]), numreal=2,
    ...     form="GAU", scale=7.5, range=30, mean=40,
    ... )
      LABEL VARNAME  _ITER_   GXC  GYC  SVALUE
    0  SIM1   Thick       1   0.0  0.0    38.5
    1  SIM1   Thick       1  10.0  0.0    41.0
    2  SIM1   Thick       2   0.0  0.0    38.5
    3  SIM1   Thick       2  10.0  0.0    41.0
    """
    pandas = import_extra("pandas", "pandas", "sim2d")
    count = as_count("numreal", numreal, at_least=1)
    is_number = not (seed is None or isinstance(seed, np.random.Generator))
    rng = np.random.default_rng(as_count("seed", seed) if is_number else seed)
    as_number("singular", singular, Bounds(at_least=0, below=1))
    model = sim2d_model(
        form=form,
        scale=scale,
        range=range,
        smooth=smooth,
        nugget=nugget,
        angle=angle,
        ratio=ratio,
        mdata=mdata,
    )
    known_mean = _as_mean(mean if qdata is None else _coefficients_in(qdata, mean))
    where, points = locations(grid, gdata, xc, yc, npts)
    groups = by_groups(data, by)
    rows = len(groups) * count * len(points)
    require_memory(80 * rows, f"a table of {rows:,} rows", "lower numreal, or use gf.simulator")
    measured: FloatArray = np.empty((0, 3))
    if var is not None:
        measured = numeric_columns("data", data, xc=xc, yc=yc, var=var)

    names = {} if narrow else {"LABEL": label, "VARNAME": "" if var is None else var}
    places = {
        "_ITER_": np.repeat(1 + np.arange(count), len(points)),
        "GXC": np.tile(points[:, 0], count),
        "GYC": np.tile(points[:, 1], count),
    }
    method = "cholesky" if len(points) <= _LARGEST_FACTORED else "auto"
    parts, reports = [], []
    for keys, members in groups:
        if observed := _observations(measured, members, duplicates):
            source: Any = ConditionalSimulator(
                model, where, observed, mean=known_mean, method=method, singular=singular
            )
        else:
            source = simulator(model, where, mean=known_mean)
        values = {"SVALUE": source.sample(count, rng).ravel()}
        if clash := keys.keys() & (names | places | values):
            raise InvalidValueError(f"by names {min(clash)}, a column of the output; rename it")
        parts.append(pandas.DataFrame(keys | names | places | values))
        reports.append(source.report)
    table = pandas.concat(parts, ignore_index=True)
    worst = max(reports, key=lambda report: report.covariance_error)
    table.attrs.update(method=worst.method, covariance_error=worst.covariance_error)
    return table


def _observations(measured: FloatArray, members: Any, duplicates: str) -> Observations | None:
    """Return a group's complete rows. The others count as missing, so rows keep their numbers."""
    if not len(measured):
        return None
    values = np.full(len(measured), np.nan)
    values[members] = measured[members, 2]
    values[np.isnan(measured).any(axis=1)] = np.nan
    return Observations(measured[:, :2], values, duplicates=duplicates)


def _coefficients_in(qdata: Any, columns: Any) -> dict[str, float]:
    if not isinstance(columns, Mapping):
        if columns != 0:
            raise InvalidValueError(
                f"with qdata, mean must name its columns, not be {show(columns)}"
            )
        columns = {x: x for x in _COEFFICIENTS if find_column("qdata", qdata, x)}
    if not columns:
        raise InvalidValueError(
            f"qdata needs a column named one of {', '.join(_COEFFICIENTS)}, or a mean such as "
            '{"const": "c1"} that names its columns'
        )
    rows = numeric_columns("qdata", qdata, **columns)
    if len(rows) != 1:
        raise InvalidValueError(f"qdata must have one row of coefficients, not {len(rows):,}")
    return dict(zip(columns, rows[0]))


def _as_mean(mean: Any) -> KnownMean:
    if not isinstance(mean, Mapping):
        return as_number("mean, unless it is a mapping of coefficients,", mean)
    coefficients = {str(name).lower(): value for name, value in mean.items()}
    if unknown := coefficients.keys() - _COEFFICIENTS:
        raise InvalidValueError(f"mean may hold {', '.join(_COEFFICIENTS)}, not {min(unknown)!r}")
    return QuadraticMean(**coefficients)
