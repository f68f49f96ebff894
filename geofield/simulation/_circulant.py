"""The circulant embedding simulator and its report."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import DTypeLike

from geofield._chooser.settings import Settings
from geofield._problems.model import AnyModel
from geofield._runtime.arguments import (
    FloatArray,
    Shape,
    as_choice,
    as_count,
    per_axis,
    read_only,
    show_shape,
)
from geofield._runtime.threads import serial_blas
from geofield.data._means import KnownMean
from geofield.domains._grid import Grid, as_grid
from geofield.errors import InvalidValueError
from geofield.priors._circulant.fft import PeriodicSampler
from geofield.priors._circulant.lags import LagTable
from geofield.priors._circulant.rho import RHO_EXPONENTS, circulant_prior
from geofield.priors._circulant.search import EmbeddingOptions, embed
from geofield.priors._prior import Prior
from geofield.simulation._field import RandomField, as_random_field
from geofield.simulation._report import Report, as_settings
from geofield.simulation._setup import Setup, Tolerance
from geofield.simulation._simulator import SamplerSimulator
from geofield.variograms._covariance import Covariance


@attrs.frozen(kw_only=True, repr=False)
class CirculantReport(Report):
    """The `Report` of a `CirculantEmbedding`, with NAG's figures for the approximation.

    Negative eigenvalues at the level of rounding are no approximation, and are not counted.

    Attributes
    ----------
    size : tuple of int
        The embedding's shape.
    rho : float
        The factor on the covariance once the negative eigenvalues are set to zero.
    negative_count : int
    min_eigenvalue : float
    negative_sum_squares, negative_sum_abs : float
        Sums over the negative eigenvalues.
    epsilon : float
        Wood and Chan's measure of the error, in the units of the field.

    Examples
    --------
    >>> import geofield as gf
    >>> report = gf.CirculantEmbedding(gf.Exponential(), gf.Grid((8, 8))).report
    >>> report.rho, report.negative_count
    (1.0, 0)
    """

    size: Shape
    rho: float
    negative_count: int
    min_eigenvalue: float
    negative_sum_squares: float
    negative_sum_abs: float
    epsilon: float

    def _lines(self) -> dict[str, str]:
        lines = super()._lines() | {"embedding": show_shape(self.size)}
        if self.negative_count:
            lines["negative eigenvalues"] = (
                f"{self.negative_count:,}, down to {self.min_eigenvalue:.3g}; rho = {self.rho:.6g}"
            )
        return lines


class CirculantEmbedding(SamplerSimulator[CirculantReport]):
    """Fields on a grid by FFT, after Dietrich and Newsam, with NAG's approximation.

    The covariance matrix is embedded in a block circulant one, which grows until it has no
    negative eigenvalue. If some remain at ``max_size`` they are set to zero, the report gives the
    true error, and an `ApproximationWarning` says so. `SplitEmbedding` is exact in those cases.

    Parameters
    ----------
    model : Variogram, callable or Coregionalization
    grid : Grid
    mean : float or callable, default 0
        A callable takes one array of coordinates per axis. A list gives each variable its own.
    max_size : int or tuple of int, optional
        The largest embedding per axis. By default it grows to 16 times the grid per axis, within
        2**26 nodes.
    padding : {"values", "zeros"}
        What the embedding holds beyond the grid's own lags.
    scaling : {"trace", "sqrt_trace", "none"}
        The factor rho after an approximation: the one that restores the variance, its root, or 1.
    sizes : {"fast", "classic"}
        The smallest sizes that are exact and quick to transform, or NAG's powers of two (of three
        for a model that is not even in each axis).
    dtype : {numpy.float64, numpy.float32}
    workers : int, optional
        The number of threads; by default one per core, within your thread limit. It does not
        change the fields.
    scale : callable, optional
        A function of the coordinates that multiplies the field's departure from its mean.

    Attributes
    ----------
    size : tuple of int
        The embedding's shape.
    sqrt_eigenvalues : ndarray
        Of that shape, with zero for a negative eigenvalue and without the factor rho.
    report : CirculantReport

    Examples
    --------
    >>> import geofield as gf
    >>> model = gf.SymmetricStable(variance=0.5, length=(0.1, 0.15), nu=1.2)
    >>> grid = gf.Grid.from_bounds([(-1, 1), (-0.5, 0.5)], shape=(5, 5))
    >>> simulator = gf.CirculantEmbedding(model, grid, sizes="classic")
    >>> simulator.size, simulator.report.exact
    ((8, 8), True)
    >>> simulator.sqrt_eigenvalues[0, :5].round(4)
    array([0.8966, 0.8234, 0.681 , 0.5757, 0.5391])
    """

    where: Grid
    _can_keep_noise = True

    def __init__(
        self,
        model: AnyModel,
        grid: Grid,
        *,
        mean: KnownMean | Sequence[KnownMean] = 0.0,
        max_size: int | Shape | None = None,
        padding: str = "values",
        scaling: str = "trace",
        sizes: str = "fast",
        dtype: DTypeLike = np.float64,
        workers: int | None = None,
        scale: KnownMean | None = None,
    ) -> None:
        field = as_random_field(model, as_grid(grid), mean, scale)
        settings = as_settings(None, dtype, workers)
        as_choice("scaling", scaling, RHO_EXPONENTS)
        if max_size is not None:
            limits = per_axis("max_size", max_size, grid.ndim)
            max_size = tuple(as_count("max_size", limit, 1) for limit in limits)
        options = EmbeddingOptions(
            max_size=max_size,
            padding=as_choice("padding", padding, ("values", "zeros")),
            sizes=as_choice("sizes", sizes, ("fast", "classic")),
            workers=settings.workers,
        )
        setup = field.chosen or _embedded(field, options, scaling, settings)
        super().__init__(setup, CirculantReport, settings, model=field.checked.model, where=grid)

    @property
    def size(self) -> Shape:
        """The embedding's shape."""
        return self.report.size

    @functools.cached_property
    def sqrt_eigenvalues(self) -> FloatArray:
        """The roots of the embedding's eigenvalues, with zero for a negative one."""
        if not isinstance(self._sampler, PeriodicSampler):
            raise InvalidValueError(f"{self.model!r} has no single spectrum")
        spectrum = self._sampler.spectrum(even=False)
        eigenvalues = spectrum.at(tuple(map(np.arange, spectrum.size))) / self.report.rho
        return read_only(np.asarray(np.sqrt(eigenvalues)).reshape(self.size))


def _embedded(
    field: RandomField, options: EmbeddingOptions, scaling: str, settings: Settings
) -> Setup:
    """Set up a field by circulant embedding (Dietrich and Newsam 1997; Wood and Chan 1994)."""

    def embedding(model: Covariance) -> Prior:
        table = LagTable.of(model, field.nodes, settings.workers)
        # The table leaves out any axis of a single node, so the limits must too.
        limits = options.max_size and tuple(options.max_size[k] for k in table.lattice.axes)
        # The eigenvalues are the FFT of the first row, which grows until none is negative.
        eigenvalues = embed(table, attrs.evolve(options, max_size=limits))
        # Any that remain negative are set to zero, and rho scales the rest. A field is one FFT.
        return circulant_prior(
            table, eigenvalues, scaling, settings.dtype, settings.workers, options.padding
        )

    with serial_blas():
        prior = field.prior(embedding)
    remedy = (
        f"{prior.figures['negative_count']:,} eigenvalues of the "
        f"{show_shape(prior.figures['size'])} embedding are negative. If the model is positive "
        "definite, SplitEmbedding or gf.simulator removes the error, and a larger max_size may"
    )
    return field.setup(prior, Tolerance(settings.strict, remedy))
