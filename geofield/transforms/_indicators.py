"""Data as zeros and ones: whether each is of a category, or under a threshold."""

from collections.abc import Iterable

import attrs
import numpy as np
from numpy.typing import ArrayLike

from geofield._runtime.arguments import as_finite, show
from geofield.data._codes import as_codes
from geofield.data._observations import Observations, require_points
from geofield.empirical._residuals import as_one_variable
from geofield.errors import InvalidValueError

# More distinct values than this are measurements, not categories.
_MOST_CATEGORIES = 100


def indicators(
    data: Observations,
    categories: Iterable[str] | None = None,
    *,
    thresholds: ArrayLike | None = None,
) -> Observations:
    """Return data with a variable for each category or threshold, for indicator variograms.

    Parameters
    ----------
    data : Observations
        One variable: integer codes, or with ``thresholds`` any values.
    categories : iterable of str, optional
        The names of the codes 0, 1 and so on, such as a `CategoricalSimulator`'s ``names``. By
        default those that the data were read with, or else each code that occurs.
    thresholds : float or array_like, optional
        Indicate the values that are at most each of these. An interval counts wherever it lies
        wholly on one side.

    Returns
    -------
    Observations

    Examples
    --------
    >>> import geofield as gf
    >>> rocks = gf.indicators(gf.Observations([0, 1, 2], [0, 1, 1]), ["shale", "sand"])
    >>> gf.empirical_variogram(rocks, bins=[0, 1]).between("sand", "sand").semivariance
    array([0.25])
    """
    values = as_one_variable(data, "indicators", at_least=1).values[:, None]
    if require_points(data, "indicators").error_variance.any():
        raise InvalidValueError("the data have an error_variance, which indicators cannot carry")
    if thresholds is None:
        names = list(map(str, data.labels.categories if categories is None else categories)) or None
        if names and data.labels.categories:
            values = as_codes(data, names).values[:, None]
        codes = np.unique(values.round()) if names is None else np.arange(len(names))
        if len(codes) > _MOST_CATEGORIES:
            raise InvalidValueError(
                f"indicators takes at most {_MOST_CATEGORIES} categories, not {len(codes):,}; "
                "merge the rare ones, or for measurements pass thresholds="
            )
        for row in np.flatnonzero((values != codes).all(axis=1)):
            raise InvalidValueError(
                f"row {data.rows[row]} holds {values[row, 0]:g}, which is not the code of one of "
                f"{show(names) if names else 'a few categories'}; for others, pass thresholds="
            )
        names, table = names or [f"{x:.0f}" for x in codes], 1.0 * (values == codes)
    elif categories is None:
        cuts = as_finite("thresholds", thresholds).ravel()
        bounds = (np.reshape(np.nan if x is None else x, (-1, 1)) for x in (data.lower, data.upper))
        low, high = (np.where(np.isnan(values), x, values) for x in bounds)
        names = [f"at most {x:.12g}" for x in cuts]
        table = np.select([high <= cuts, low > cuts], [1.0, 0.0], np.nan)
    else:
        raise InvalidValueError("give categories or thresholds, not both")
    return Observations(
        data.coords,
        table,
        covariates=data.covariates,
        groups=data.groups,
        geographic=data.geographic,
        crs=data.crs,
        rows=data.rows,
        labels=attrs.evolve(data.labels, values=names, categories=()),
    )
