"""The split embedding simulator and its report."""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import DTypeLike

from geofield._chooser.lattices import choose_split
from geofield._problems.model import AnyModel
from geofield._runtime.arguments import Shape, show_shape
from geofield.data._means import KnownMean
from geofield.domains._grid import Grid, as_grid
from geofield.priors._prior import Prior
from geofield.simulation._field import Field
from geofield.simulation._report import Report, as_settings, warn_if_beyond
from geofield.simulation._simulator import PriorSimulator

REMEDY = (
    "either the model is not positive definite (geofield.testing.check_variogram tells), or it "
    "has a long range and is not a function of one distance. Write it as a sum of radial models, "
    "use a grid small enough for CholeskySimulator, or accept the error with tolerance="
)


@attrs.frozen(kw_only=True, repr=False)
class SplitReport(Report):
    """The `Report` of a `SplitEmbedding`.

    Attributes
    ----------
    size : tuple of int or None
        The shape of the short part's embedding, if there is one.
    wave_count : int
        The number of plane waves in the smooth part.
    nodes : tuple of int or None
        The shape of the nodes on which the smooth part is drawn, if any. If the method is
        ``"cholesky"``, the grid is so small that its whole covariance matrix was factored instead.

    Examples
    --------
    >>> import geofield as gf
    >>> report = gf.SplitEmbedding(gf.Gaussian(length=500), gf.Grid((500, 500))).report
    >>> report.size is None and report.wave_count < 100
    True
    """

    size: Shape | None
    wave_count: int
    nodes: Shape | None

    def _lines(self) -> dict[str, str]:
        lines = super()._lines()
        if self.size:
            lines["short part"] = f"an embedding of {show_shape(self.size)}"
        if self.wave_count and not self.nodes:
            lines["smooth part"] = f"{self.wave_count:,} waves, carried by that embedding"
        if self.nodes:
            source = f"{self.wave_count:,} waves" if self.wave_count else "a Cholesky factor"
            lines["smooth part"] = f"{source} on {show_shape(self.nodes)} nodes"
        return lines


class SplitEmbedding(PriorSimulator[SplitReport]):
    """Exact fields on a grid for any range, at about the cost of the shortest.

    The covariance is written as a mixture of Gaussians. The narrow ones die out within a small
    padding and are drawn by FFT; the wide ones are of low rank, and are drawn on a few nodes and
    interpolated. Oscillating and long compact models add band-limited terms.

    Parameters
    ----------
    model : Variogram, callable or Coregionalization
    grid : Grid
    mean : float or callable, default 0
        A callable takes one array of coordinates per axis. A list gives each variable its own.
    tolerance : float, optional
        The largest covariance error accepted without a warning: by default 1e-8, or 1e-5 in
        float32. A looser one is somewhat faster.
    dtype : {numpy.float64, numpy.float32}
    workers : int, optional
        The number of threads; by default one per core, within your thread limit. It does not
        change the fields.
    scale : callable, optional
        A function of the coordinates that multiplies the field's departure from its mean.

    Attributes
    ----------
    report : SplitReport

    Examples
    --------
    >>> import geofield as gf
    >>> grid = gf.Grid.from_bounds([(0, 1), (0, 1)], shape=(256, 256))
    >>> simulator = gf.SplitEmbedding(gf.Cauchy(nu=0.5, length=2), grid)
    >>> simulator.report.exact, simulator.sample(2, rng=1).shape
    (True, (2, 256, 256))
    """

    where: Grid

    def __init__(
        self,
        model: AnyModel,
        grid: Grid,
        *,
        mean: KnownMean | Sequence[KnownMean] = 0.0,
        tolerance: float | None = None,
        dtype: DTypeLike = np.float64,
        workers: int | None = None,
        scale: KnownMean | None = None,
        _prior: Prior | None = None,
    ) -> None:
        field = Field.of(model, as_grid(grid), mean, scale)
        settings = as_settings(tolerance, dtype, workers)
        prior = _prior or field.prior(lambda part: choose_split(part, field.nodes, settings))
        nodes = grid.shape if prior.method == "cholesky" else None
        figures = prior.figures or {"size": None, "wave_count": 0, "nodes": nodes}
        report = SplitReport._of(attrs.evolve(prior, figures=figures), settings.dtype)
        super().__init__(field, prior, report, settings.workers)
        warn_if_beyond(report, np.inf if _prior else settings.strict, REMEDY)
