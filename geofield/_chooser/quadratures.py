"""How finely a simulation integrates shapes. See "Supports" in docs/theory.md."""

from geofield._chooser.problems import AT_SIZE
from geofield._chooser.settings import Settings
from geofield._problems.model import CheckedModel
from geofield._problems.supports import (
    SHAPE_TOLERANCE,
    integrated_on_nodes,
    order_within,
    quadrature_of,
)
from geofield.geometry._domain import Domain, Nodes
from geofield.geometry._shapes import Shapes
from geofield.geometry._support import Support

# More shapes than this have too many points to factor, and are held to the tolerance at size.
_MANY_SHAPES = 500
# The covariances among fewer points take under a second.
_MANY_POINTS = 10_000


def order_for_fields(
    checked: CheckedModel, shapes: Shapes, settings: Settings
) -> tuple[int, float]:
    """Return the order of a quadrature that leaves half of the tolerance, and its error."""
    is_fine = settings.tolerance is None and len(shapes) <= _MANY_SHAPES
    return order_within(checked, shapes, SHAPE_TOLERANCE if is_fine else _aim(shapes, settings))


def quadrature_for_data(
    checked: CheckedModel, shapes: Shapes, domain: Domain, settings: Settings
) -> tuple[Support, float]:
    """Return the data's quadrature, on the targets' grid if that is cheaper, and its error."""
    order, error = order_for_fields(checked, shapes, settings)
    count = int((shapes.sizes > 0).sum()) * order**shapes.ndim
    if isinstance(domain, Nodes) and checked.coordinates.is_flat and count > _MANY_POINTS:
        # A datum takes a convolution, at two covariances for each padded node, or half the pairs.
        most_nodes = count**2 / 2 / (len(shapes) * 2 * 2**domain.ndim)
        if found := integrated_on_nodes(
            checked, shapes, domain, _aim(shapes, settings), most_nodes
        ):
            return found
    return quadrature_of(checked, shapes, order), error


def _aim(shapes: Shapes, settings: Settings) -> float:
    return (settings.tolerance or AT_SIZE[shapes.centres.shape[1]]) / 2
