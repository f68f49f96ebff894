import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import Delaunay
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkCellCenters
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

import geofield as gf

CORNERS = np.array([[0, 0, 0], [2, 0, 0], [2, 3, 0], [0, 3, 0], [0, 0, 5.0]])


def output_of(algorithm, dataset):
    algorithm.SetInputData(dataset)
    algorithm.Update()
    return algorithm.GetOutput()


def read(path):
    reader = vtkXMLGenericDataObjectReader()
    reader.SetFileName(path)
    reader.Update()
    return reader.GetOutput()


def at_points(dataset, name):
    return vtk_to_numpy(dataset.GetPointData().GetArray(name))


def ramp(points):
    return points @ [1, 1e3, 1e6][: points.shape[1]]


@pytest.mark.parametrize("spacing", [(2,), (2, -5), (-2, 5, -0.5)])
def test_each_node_is_the_centre_of_a_cell_with_its_value(spacing):
    grid = gf.Grid((4, 3, 2)[: len(spacing)], spacing, origin=(500_000, 60, 7)[: len(spacing)])
    field = ramp(grid.points).reshape(grid.shape)
    gf.write_fields("f.vti", iter([field, -field]), grid, n=2)
    centres = output_of(vtkCellCenters(), read("f.vti"))
    points = vtk_to_numpy(centres.GetPoints().GetData())[:, : grid.ndim]
    assert len(points) == grid.size
    assert_allclose(at_points(centres, "realization_1"), -ramp(points))


def test_inactive_cells_are_hidden():
    grid = gf.Grid((4, 3), (1, -1), active=np.tri(4, 3))
    gf.write_fields("f.vti", {"grade": np.ones((4, 3))}, grid)
    image = read("f.vti")
    is_visible = [bool(image.IsCellVisible(k)) for k in range(grid.size)]
    assert is_visible == np.isfinite(vtk_to_numpy(image.GetCellData().GetScalars())).tolist()
    assert sum(is_visible) == grid.active.sum()


@pytest.mark.parametrize(
    ("ndim", "cells", "measure", "sizes"),
    [
        (2, [[0, 1, 2], [0, 2, 3]], "Area", [3, 3]),
        (2, [[0, 1, 2, 3]], "Area", [6]),
        (3, {"tetra": [[0, 1, 3, 4]], "pyramid": [[0, 1, 2, 3, 4]]}, "Volume", [5, 10]),
        (3, None, "VertexCount", [1] * 5),
    ],
)
def test_a_mesh_keeps_its_cells_and_the_values_at_its_points(ndim, cells, measure, sizes):
    points = CORNERS[: 2 + ndim, :ndim]
    gf.write_fields("f.vtu", {"k": ramp(points)}, points, cells=cells)
    mesh = output_of(vtkCellSizeFilter(), read("f.vtu"))
    assert_allclose(vtk_to_numpy(mesh.GetCellData().GetArray(measure)), sizes)
    assert_array_equal(at_points(mesh, "k"), ramp(vtk_to_numpy(mesh.GetPoints().GetData())))


def test_the_system_and_the_categories_are_field_data():
    grid = gf.Grid((2, 1), crs=28992)
    gf.write_fields("f.vti", [[1], [0]], grid, categories=["shale", "sand <5% & grès"])
    image = read("f.vti")
    assert image.GetFieldData().GetAbstractArray("crs").GetValue(0) == "EPSG:28992"
    assert image.GetFieldData().GetAbstractArray("categories").GetValue(1) == "sand <5% & grès"
    codes = vtk_to_numpy(image.GetCellData().GetScalars())
    assert_array_equal(codes, np.int16([1, 0]), strict=True)


@pytest.mark.parametrize(
    ("path", "cells", "cause"),
    [
        ("f.vtu", [[0, 1, 2, 3]], "quad, tetra"),
        ("f.vtu", [[1, 2, 5]], "from 0 to 4, but row 0 has 5"),
        ("f.vtu", {"tetra": [[0, 1, 2]]}, "has 4 points"),
        ("f.vtu", {"brick": [[0, 1, 2]]}, "hexahedron"),
        ("f.vtu", [0, 1, 2], "a row of points"),
        ("f.csv", [[0, 1, 2]], "write .vtu"),
        ("f.vti", None, "needs a grid"),
    ],
)
def test_cells_that_do_not_fit_are_refused(path, cells, cause):
    with pytest.raises(gf.InvalidValueError, match=cause):
        gf.write_fields(path, np.zeros(5), CORNERS, cells=cells)


def test_cells_do_not_join_their_centroids():
    nodes = np.random.default_rng(0).random((30, 2))
    cells = Delaunay(nodes).simplices
    with pytest.raises(gf.InvalidValueError, match="seem to be centroids"):
        gf.write_fields("f.vtu", np.ones(len(cells)), nodes[cells].mean(axis=1), cells=cells)


def test_points_outside_every_cell_are_warned_of():
    with pytest.warns(gf.DataWarning, match="2 of the 5 points are in no cell"):
        gf.write_fields("f.vtu", np.ones(5), CORNERS, cells=[[0, 1, 2]])
