"""The split embedding simulator and its report."""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import DTypeLike

from geofield._chooser.lattices import choose_split
from geofield._chooser.named import named_prior
from geofield._problems.model import AnyModel
from geofield._runtime.arguments import Shape, as_choice, show_shape
from geofield.data._means import KnownMean
from geofield.domains._grid import Grid, as_grid
from geofield.simulation._field import as_random_field
from geofield.simulation._remedies import REMEDIES
from geofield.simulation._report import Report, as_settings
from geofield.simulation._setup import Tolerance
from geofield.simulation._simulator import SamplerSimulator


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

    size: Shape | None = None
    wave_count: int = 0
    nodes: Shape | None = None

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


class SplitEmbedding(SamplerSimulator[SplitReport]):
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
    method : {"auto", "split", "separable", "cholesky"}
        ``"auto"`` splits, except that it draws a product or a zonal model axis by axis, and factors
        a tiny grid's matrix where that serves better.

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
        method: str = "auto",
    ) -> None:
        field = as_random_field(model, as_grid(grid), mean, scale)
        as_choice("method", method, ("auto", "split", "separable", "cholesky"))
        settings, nodes = as_settings(tolerance, dtype, workers, method), field.nodes
        choose = choose_split if method == "auto" else named_prior
        setup = field.chosen or field.setup(
            field.prior(lambda covariance: choose(covariance, nodes, settings)),
            Tolerance(settings.strict, REMEDIES["lattice"]),
        )
        if setup.prior.method == "cholesky":
            setup = setup.with_figures(nodes=grid.shape)
        super().__init__(setup, SplitReport, settings, model=field.checked.model, where=grid)
