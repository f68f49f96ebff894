"""Kriging as a scikit-learn regressor (the extra ``sklearn``).

Examples
--------
>>> import geofield as gf
>>> from sklearn.model_selection import cross_val_score
>>> from geofield.compat.sklearn import KrigingRegressor
>>> data, regressor = gf.datasets.coal_seam(), KrigingRegressor(gf.Spherical(length=60))
>>> cross_val_score(regressor, data.coords, data.values).shape
(5,)
"""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from geofield._runtime.arguments import FloatArray, as_count, show
from geofield._runtime.extras import import_extra
from geofield.data._means import Mean
from geofield.data._observations import Observations
from geofield.errors import InvalidValueError
from geofield.fitting._fit import Templates
from geofield.fitting._likelihood import fit_likelihood
from geofield.frames._geographic import warn_if_geographic
from geofield.frames._labels import axis_of
from geofield.kriging._kriging import Kriging
from geofield.simulation._any import simulator
from geofield.variograms._presets import Exponential, Nugget

__all__ = ["KrigingRegressor"]

_base = import_extra("sklearn.base", "sklearn", "KrigingRegressor")
_validation = import_extra("sklearn.utils.validation", "sklearn", "KrigingRegressor")

_MOST_AXES = 3
# A rough model loses little on smooth data, where a smooth one overshoots on rough data.
_TEMPLATE = Exponential() + Nugget()


class KrigingRegressor(_base.RegressorMixin, _base.BaseEstimator):  # type: ignore[misc,name-defined]
    """Kriging, for pipelines, searches and cross-validation.

    Up to three columns of X are coordinates. The others are an external drift: the mean is linear
    in them. Rows at one place are averaged, unless they have an ``error_variance``.

    Parameters
    ----------
    model : Variogram or callable, optional
        By default ``Exponential() + Nugget()``, fitted to the training data.
    fit_model : bool, default False
        Whether ``model`` is a template, or a list of them, for `fit_likelihood` to fit.
    coords : sequence of int or str, optional
        The columns that are coordinates, by position or by name. By default those with the usual
        names of x, y and z, or else the first three; for a map with covariates, give ``(0, 1)``.
    mean, neighbours, workers : optional
        As for `Kriging`.
    error_variance : float, default 0
        The variance of the measurement error, which is filtered out.
    geographic : bool, default False
        Whether the two coordinates are longitude and latitude, in degrees.

    Attributes
    ----------
    model_ : Variogram
    fit_ : Fit or None
        None if the model was taken as given.
    kriging_ : Kriging
    coords_ : list of int
        The positions of the coordinates among the columns.

    Examples
    --------
    >>> import geofield as gf
    >>> from geofield.compat.sklearn import KrigingRegressor
    >>> regressor = KrigingRegressor(gf.Spherical(variance=4), mean=1).fit([[0.0]], [3.0])
    >>> regressor.predict([[0], [5]], return_std=True)
    (array([3., 1.]), array([0., 2.]))
    """

    def __init__(
        self,
        model: Templates | None = None,
        *,
        fit_model: bool = False,
        coords: Sequence[int | str] | None = None,
        mean: Mean | None = None,
        neighbours: Any = None,
        error_variance: float = 0.0,
        geographic: bool = False,
        workers: int | None = None,
    ) -> None:
        self.model = model
        self.fit_model = fit_model
        self.coords = coords
        self.mean = mean
        self.neighbours = neighbours
        self.error_variance = error_variance
        self.geographic = geographic
        self.workers = workers

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the model if need be, and prepare the kriging.

        Parameters
        ----------
        X : array_like, shape (n, features)
        y : array_like, shape (n,)

        Returns
        -------
        KrigingRegressor

        Examples
        --------
        >>> import geofield as gf
        >>> from geofield.compat.sklearn import KrigingRegressor
        >>> data, template = gf.datasets.coal_seam(), gf.Gaussian() + gf.Nugget()
        >>> KrigingRegressor(template, fit_model=True).fit(data.coords, data.values).fit_.converged
        True
        """
        model: Any = _TEMPLATE if self.model is None else self.model
        is_template = self.model is None or self.fit_model
        table, values = _validation.validate_data(
            self, X, y, dtype=float, y_numeric=True, ensure_min_samples=3 if is_template else 1
        )
        names = list(getattr(self, "feature_names_in_", []))
        self.coords_ = self._coordinate_columns(names)
        if names and not self.geographic:
            warn_if_geographic(names[k] for k in self.coords_)
        points, covariates = self._split(table)
        data = Observations(
            points, values, self.error_variance, covariates, "mean", geographic=self.geographic
        )
        self.fit_ = fit_likelihood(model, data, self.mean) if is_template else None
        model = self.fit_.model if self.fit_ else model
        self.kriging_ = Kriging(model, data, self.mean, self.neighbours, workers=self.workers)
        self.model_ = self.kriging_.model
        return self

    def predict(
        self, X: ArrayLike, return_std: bool = False
    ) -> FloatArray | tuple[FloatArray, FloatArray]:
        """Return the kriging prediction, and on request its standard deviation.

        Parameters
        ----------
        X : array_like, shape (n, features)
        return_std : bool, default False

        Returns
        -------
        ndarray of shape (n,), or two of them

        Examples
        --------
        >>> import geofield as gf
        >>> from geofield.compat.sklearn import KrigingRegressor
        >>> KrigingRegressor(gf.Spherical()).fit([[0], [4]], [1, 3]).predict([[2]])
        array([2.])
        """
        points, covariates = self._targets(X)
        if not return_std:
            return self.kriging_.predict_mean(points, covariates)
        prediction = self.kriging_.predict(points, covariates)
        return prediction.mean, prediction.standard_deviation

    def sample_y(self, X: ArrayLike, n_samples: int = 1, random_state: Any = 0) -> FloatArray:
        """Draw realisations conditioned on all the training data, whatever ``neighbours`` is.

        Parameters
        ----------
        X : array_like, shape (n, features)
        n_samples : int, default 1
        random_state : int, RandomState or None, default 0

        Returns
        -------
        ndarray of shape (n, n_samples)

        Examples
        --------
        >>> import geofield as gf
        >>> from geofield.compat.sklearn import KrigingRegressor
        >>> KrigingRegressor(gf.Spherical()).fit([[0], [4]], [1, 3]).sample_y([[4]], 2).round(6)
        array([[3., 3.]])
        """
        points, covariates = self._targets(X)
        kriging, count = self.kriging_, as_count("n_samples", n_samples)
        source = simulator(
            kriging.model,
            points,
            kriging.data,
            mean=kriging.mean,
            covariates=covariates,
            workers=self.workers,
        )
        seed = _validation.check_random_state(random_state).randint(2**31 - 1)
        return source.sample(count, seed).T

    def _coordinate_columns(self, names: list[str]) -> list[int]:
        count = self.n_features_in_
        if self.coords is None:
            most = 2 if self.geographic else _MOST_AXES
            named = sorted(
                (axis, k) for k, x in enumerate(names) if (axis := axis_of(x)) is not None
            )
            is_clear = [axis for axis, _ in named] in ([0, 1], [0, 1, 2])
            return ([k for _, k in named] if is_clear else list(range(count)))[:most]
        known = {key: k for keys in (range(count), names) for k, key in enumerate(keys)}
        columns = [known.get(key, -1) for key in self.coords] if np.iterable(self.coords) else []
        if not 1 <= len(set(columns)) == len(columns) <= _MOST_AXES or -1 in columns:
            raise InvalidValueError(
                f"coords must list one to three of the columns {show(names or list(range(count)))} "
                f"of X, not {show(self.coords)}"
            )
        return columns

    def _split(self, table: FloatArray) -> tuple[FloatArray, FloatArray | None]:
        """Return the coordinates, and the covariates if there are any."""
        others = np.delete(table, self.coords_, axis=1)
        return table[:, self.coords_], others if others.size else None

    def _targets(self, X: ArrayLike) -> tuple[FloatArray, FloatArray | None]:
        _validation.check_is_fitted(self, "kriging_")
        return self._split(_validation.validate_data(self, X, dtype=float, reset=False))
