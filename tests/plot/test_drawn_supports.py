import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal

import geofield as gf

RING = shapely.Polygon(shapely.box(0, 0, 6, 6).exterior, [shapely.box(2, 2, 4, 4).exterior])
NODES = [[0, 0], [6, 0], [6, 6], [0, 6], [9, 0]]


def greys_at(ax, *points):
    """The brightness, from 0 to 1, that is drawn at each point."""
    ax.figure.canvas.draw()
    image = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    x, y = ax.transData.transform(points).astype(int).T
    return image[y, x, 0] / 255


@pytest.mark.parametrize(
    ("supports", "blank"),
    [
        (gf.Supports.polygons([RING, shapely.box(6, 0, 9, 2)]), (3, 3)),
        (gf.Supports.elements(NODES, {"quad": [[0, 1, 2, 3]], "triangle": [[1, 4, 2]]}), (8, 5)),
        (gf.Supports.segments([[0, 0], [7, 0]], [[6, 6], [7, 6]]), (5, 1)),
    ],
)
def test_each_shape_has_the_colour_of_its_value(supports, blank):
    ax = gf.plot.field([2, 6], supports, cmap="gray", vmin=0, vmax=10, linewidth=5)
    assert_allclose(greys_at(ax, (1, 1), (7, 1), blank), [0.2, 0.6, 1], atol=0.01)


def test_polygons_on_either_side_of_the_date_line_are_drawn_together():
    boxes = [shapely.box(170, 0, 180, 5), shapely.box(-180, 0, -170, 5)]
    ax = gf.plot.field([1, 2], gf.Supports.polygons(boxes, geographic=True), norm="log")
    assert_allclose(ax.get_xlim(), (170, 190), atol=1)


def test_blocks_are_drawn_as_their_grid():
    field = np.arange(6).reshape(3, 2)
    ax = gf.plot.field(field, gf.Supports.blocks(gf.Grid((3, 2))))
    assert_array_equal(ax.images[0].get_array(), field.T)


def test_solid_elements_are_drawn_at_their_centres():
    ax = gf.plot.field([1], gf.Supports.elements(np.eye(4, 3), [[0, 1, 2, 3]]))
    assert_allclose(ax.collections[0].get_offsets(), [[0.25, 0.25]])
