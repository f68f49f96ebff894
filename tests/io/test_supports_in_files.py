"""Supports written with their shapes, and layers of polygons read as data."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

import geofield as gf

RING = shapely.box(0, 0, 6, 6) - shapely.box(2, 2, 4, 4)
SHAPES = [RING, shapely.box(7, 0, 9, 2), shapely.box(7, 4, 8, 5) | shapely.box(9, 4, 10, 5)]
FARMS = gpd.GeoDataFrame({"zinc": [3.0, 5.0, 4.0]}, geometry=SHAPES, crs=28992, index=[7, 8, 9])
CENTRES = [[3, 3], [8, 1], [8.5, 4.5]]
NODES = np.array([[0, 0], [2, 0], [2, 3], [0, 3], [6, 0.0]])
CELLS = {"quad": np.array([[0, 1, 2, 3]], np.uint8), "triangle": [[1, 4, 2]]}
MODEL = gf.Exponential(length=20)
WELLS = gf.Observations([[1, 1], [8, 3]], [1.0, 2.0])


def read_layer(path):
    return (gpd.read_parquet if path.endswith("parquet") else gpd.read_file)(path)


def cell_data(path):
    """The arrays of a VTK file's cells, with the sizes that VTK finds for those."""
    reader, sizes = vtkXMLGenericDataObjectReader(), vtkCellSizeFilter()
    reader.SetFileName(path)
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    arrays = sizes.GetOutput().GetCellData()
    every = map(arrays.GetArray, range(arrays.GetNumberOfArrays()))
    return {x.GetName(): vtk_to_numpy(x).tolist() for x in every}


@pytest.mark.parametrize("path", ["f.gpkg", "f.parquet"])
@pytest.mark.parametrize(("count", "kind"), [(2, "Polygon"), (3, "MultiPolygon")])
def test_polygons_keep_their_shapes_and_their_system(path, count, kind):
    farms = gf.Supports.polygons(FARMS[:count])
    prediction = gf.Kriging(MODEL, WELLS).predict(farms)
    gf.write_fields(path, prediction, farms)
    layer = read_layer(path)
    assert (layer.crs.to_epsg(), set(layer.geom_type)) == (28992, {kind})
    assert shapely.equals(layer.geometry, SHAPES[:count]).all()
    assert_array_equal(layer["variance"], prediction.variance)


def test_a_mended_outline_is_written_without_its_spike():
    spiked = shapely.Polygon([(0, 0), (2, 0), (5, 0), (2, 0), (2, 2), (0, 2)])
    gf.write_fields("f.parquet", [1.0], gf.Supports.polygons(spiked))
    layer = read_layer("f.parquet")
    assert layer.crs is None
    assert layer.geometry[0].equals(shapely.box(0, 0, 2, 2))


@pytest.mark.parametrize("path", ["f.gpkg", "f.parquet"])
@pytest.mark.parametrize("ndim", [2, 3])
def test_segments_are_lines_in_a_layer(path, ndim):
    ends = np.random.default_rng(1).random((4, 2, ndim))
    gf.write_fields(path, np.arange(4), gf.Supports.segments(ends[:, 0], ends[:, 1]))
    assert list(read_layer(path).geometry) == list(shapely.linestrings(ends))


@pytest.mark.parametrize(
    ("supports", "measure", "sizes"),
    [
        (gf.Supports.elements(NODES, CELLS), "Area", [6, 6]),
        (gf.Supports.elements(np.eye(4, 3) * 3, [[3, 0, 1, 2]]), "Volume", [4.5]),
        (gf.Supports.segments([[0, 0], [1, 1]], [[3, 4], [1, 3]]), "Length", [5, 2]),
    ],
)
def test_elements_and_segments_are_cells_with_cell_data(supports, measure, sizes):
    gf.write_fields("f.vtu", {"size": sizes}, supports)
    cells = cell_data("f.vtu")
    assert cells["size"] == sizes == pytest.approx(cells[measure])


def test_a_source_gives_its_supports_to_its_fields_and_their_summary():
    source = gf.simulator(gf.Cubic(length=50), gf.Supports.elements(NODES, CELLS)).map(np.exp)
    gf.write_fields("fields.vtu", source.stream(3, rng=1), source, n=3)
    gf.write_fields("summary.vtu", gf.summarize(source, 3, rng=1), source)
    fields = source.sample(3, rng=1)
    assert_allclose(cell_data("fields.vtu")["realization_2"], fields[2])
    assert_allclose(cell_data("summary.vtu")["mean"], fields.mean(axis=0))
    assert_allclose(gf.to_xarray(fields, source).x, [1, 10 / 3])


def test_elements_take_no_other_cells():
    with pytest.raises(gf.InvalidValueError, match="these supports have theirs"):
        gf.write_fields("f.vtu", [1, 2], gf.Supports.elements(NODES, CELLS), cells=[[0, 1]])


def test_the_blocks_of_a_grid_are_that_grid():
    grid = gf.Grid((3, 2), spacing=5, crs=28992)
    blocks, field = gf.Supports.blocks(grid), np.arange(6.0).reshape(3, 2)
    gf.write_fields("f.tif", field, blocks)
    assert_array_equal(gf.read_raster("f.tif", grid), field)
    assert gf.to_xarray(field, blocks).identical(gf.to_xarray(field, grid))


@pytest.mark.parametrize(
    "supports",
    [
        gf.Supports.polygons(SHAPES),
        gf.Supports.blocks(CENTRES, 2),
        gf.Supports.segments(np.subtract(CENTRES, 1), np.add(CENTRES, 1)),
        gf.Supports([*np.subtract(CENTRES, 1), *np.add(CENTRES, 1)], np.tile(np.eye(3), 2)),
    ],
)
def test_a_value_stands_at_its_centre_in_a_format_without_shapes(supports):
    gf.write_fields("f.csv", {"zinc": [3, 5, 4]}, supports)
    labelled = gf.to_xarray([3, 5, 4], supports)
    assert_allclose(pd.read_csv("f.csv"), np.column_stack([CENTRES, [3, 5, 4]]))
    assert_allclose(np.transpose([labelled.x, labelled.y]), CENTRES)


def test_a_layer_of_polygons_holds_means_over_them():
    FARMS.set_geometry(FARMS.to_crs(3035).force_3d(12)).to_file("farms.gpkg", index=False)
    for data in (gf.Observations.from_frame(FARMS), gf.read_observations("farms.gpkg", crs=28992)):
        gf.write_fields("back.gpkg", {"zinc": data.values}, data.supports)
        layer = read_layer("back.gpkg")
        assert (layer.crs.to_epsg(), layer.zinc.tolist()) == (28992, [3, 5, 4])
        assert (shapely.hausdorff_distance(layer.geometry, SHAPES) < 0.01).all()


def test_a_polygon_without_a_value_is_left_out():
    data = gf.Observations.from_frame(FARMS.assign(zinc=[3, None, 4]))
    assert (data.missing_count, data.rows.tolist()) == (1, [7, 9])
    assert_allclose(data.supports.centres, CENTRES[::2])


def test_named_columns_are_points_even_in_a_layer_of_polygons():
    data = gf.Observations.from_frame(FARMS.assign(x=[1, 2, 3], y=0), "zinc", ("x", "y"))
    assert (data.supports, data.coords.tolist()) == (None, [[1, 0], [2, 0], [3, 0]])


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        (None, "feature 2: the geometry is empty"),
        (shapely.Polygon(), "feature 2: the geometry is empty"),
        (shapely.Polygon([(0, 0), (1, 1), (2, 2)]), "feature 2: the geometry is empty"),
        (shapely.Point(0, 0), "holds a Polygon; .* give polygons alone"),
    ],
)
def test_a_row_that_is_no_polygon_is_refused(shape, message):
    FARMS.set_geometry([RING, shape, SHAPES[1]], crs=28992).to_file("farms.gpkg")
    with pytest.raises(gf.InvalidValueError, match=message):
        gf.read_observations("farms.gpkg")


def test_polygons_take_no_third_axis():
    with pytest.raises(gf.InvalidValueError, match="x and y alone"):
        gf.Observations.from_frame(FARMS.assign(depth=1), "zinc", ("x", "y", "depth"))
