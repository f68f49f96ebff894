"""Unbounded models, periodic grids, separable models and the globe, through transform."""

import math

import numpy as np
import pytest

import geofield as gf
from geofield._chooser.lattices import choose_on_globe
from geofield._chooser.settings import Settings
from geofield.domains._grid import domain_of
from geofield.geometry._coordinates import SphereMap
from geofield.testing import assert_covariance, implied_covariance
from geofield.variograms._covariance import as_covariance

INF = np.inf


class Logarithmic(gf.UnboundedVariogram):
    def growth(self, r):
        return np.log1p(r)


def assert_reported(simulator):
    """The fields are exact, and no further off than the report says."""
    assert simulator.report.exact
    points, model = simulator.where.points, simulator.model
    between = model.semivariance(*(x[:, None] - x for x in points.T))
    implied, scale = implied_covariance(simulator), between.max()
    if implied[0, 0] and not any(simulator.where.periodic):
        scale, wanted = model.variance, model.variance - between
    else:
        wanted = between[:1] + between[:, :1] - between
    assert np.abs(implied - wanted).max() / scale <= simulator.report.covariance_error + 1e-12


@pytest.mark.parametrize(
    ("model", "shape"),
    [
        (gf.Power(nu=0.05), (300,)),
        (gf.Power(nu=1.99), (300,)),
        (gf.Power(nu=1.2, length=(3, 1), angle=25) + gf.Nugget(), (14, 12)),
        (gf.Power(slope=1e-6) + gf.Exponential(length=5), (12, 12)),
        (gf.Power(nu=1.7), (5, 4, 6)),
        (gf.Power().over(1) + gf.Gaussian(length=3), (9, 8)),
        (Logarithmic(length=3), (200,)),
    ],
)
def test_unbounded_fields_have_the_reported_increments(model, shape):
    assert_reported(gf.SplitEmbedding(model, gf.Grid(shape)))


@pytest.mark.parametrize("shape", [(10**5,), (512, 400), (48, 40, 32)])
@pytest.mark.parametrize("model", [*(gf.Power(nu=nu) for nu in (0.1, 1, 1.95)), Logarithmic()])
def test_large_unbounded_fields_are_exact_for_few_normals(model, shape):
    simulator = gf.simulator(model, gf.Grid(shape))
    assert simulator.report.exact
    assert simulator.noise_size < 2.5 ** len(shape) * math.prod(shape)


@pytest.mark.parametrize("build", [gf.simulator, gf.CirculantEmbedding, gf.SplitEmbedding])
@pytest.mark.parametrize(
    ("model", "shape", "periodic"),
    [
        (gf.Exponential(length=9) + gf.Nugget(), (17,), True),
        (gf.Gaussian(length=(6, 3), angle=30), (10, 7), True),
        (gf.Spherical(length=12) + gf.Exponential(length=2), (8, 6), (True, False)),
        (gf.Exponential(length=(3, 2), angle=20), (6, 7), (False, True)),
        (gf.Cubic(length=3), (4, 1, 3), (True, True, False)),
        (gf.Spherical(length=5).over(0) * gf.Cubic(length=8).over(1), (7, 6), (False, True)),
    ],
)
def test_a_periodic_grid_has_the_covariance_summed_over_its_periods(build, model, shape, periodic):
    simulator = build(model, grid := gf.Grid(shape, periodic=periodic))
    assert simulator.report.exact
    assert_covariance(simulator, model, atol=1e-9)
    for size, count, wraps in zip(getattr(simulator.report, "size", 0) or (), shape, grid.periodic):
        assert size == count or not wraps


@pytest.mark.parametrize(
    "model",
    [
        gf.Exponential(length=600),
        gf.WhittleMatern(nu=2.5, length=(200, 90), angle=30),
        gf.Cauchy(nu=2, length=100),
        gf.Gaussian(length=2000),
        gf.SymmetricStable(nu=1.5, length=300),
        gf.Spherical(length=500),
    ],
)
def test_a_long_range_on_a_cylinder_is_exact(model):
    simulator = gf.simulator(model, gf.Grid((300, 200), periodic=(True, False)))
    assert simulator.report.exact
    assert simulator.noise_size < 4 * 300 * 200


@pytest.mark.parametrize(
    ("model", "periodic"),
    [
        (gf.Exponential(length=3), True),
        (gf.Exponential(length=(4, 2), angle=30) + gf.Nugget(variance=0.1), (False, True)),
        (gf.Spherical(length=5), (True, False)),
        (gf.Spherical(length=16), True),
    ],
)
def test_data_on_both_sides_of_a_seam_condition_an_embedding(model, periodic):
    grid = gf.Grid((14, 11), periodic=periodic)
    coords = np.array([[13.4, 5.2], [-0.45, 5.3], [6.5, 10.4], [6.6, -0.45], [13.7, 10.7], [3, 4]])
    data = gf.Observations(coords, np.linspace(-1, 1, 6))
    simulator = gf.ConditionalSimulator(model, grid, data, mean=0, method="embedding")
    points, periods = np.vstack([coords, grid.points]), np.multiply(grid.shape, grid.periodic)
    shifts = np.unique((np.indices((25, 25)).reshape(2, -1).T - 12) * periods, axis=0)
    whole = sum(model.matrix(points, points + shift) for shift in shifts)
    wanted = whole[6:, 6:] - whole[6:, :6] @ np.linalg.solve(whole[:6, :6], whole[:6, 6:])
    error = np.abs(implied_covariance(simulator) - wanted).max() / whole[0, 0]
    assert error - 1e-11 <= simulator.report.covariance_error <= 1e-4


SPACE, TIME = gf.Spherical(length=(4, 2), angle=30).over(0, 1), gf.Gaussian(length=0.4).over(2)


@pytest.mark.parametrize(
    ("model", "shape"),
    [
        (2 * SPACE * TIME + SPACE + 3 * TIME + gf.Nugget(), (4, 3, 5)),
        (SPACE + TIME + gf.Spherical(length=(4, 4, 2)), (4, 3, 5)),
        (gf.Spherical(length=3).over(2, 0) * (gf.Cubic(length=4) + gf.Nugget()).over(1), (4, 5, 3)),
        (math.prod(gf.Spherical(length=k + 2).over(k) for k in (1, 2, 0)), (3, 4, 2)),
        (gf.Spherical(length=(INF, INF, 3)) + gf.Exponential(length=(4, INF, 1)), (3, 2, 6)),
        (gf.Nugget().over(0) * gf.Exponential(length=7).over(1), (3, 20)),
        (SPACE * TIME, (5, 4, 1)),
        (SPACE * TIME + SPACE, (17, 16, 2)),
    ],
)
def test_separable_models_are_exact(model, shape):
    simulator = gf.simulator(model, gf.Grid(shape, spacing=(1, -1, 0.5)[: len(shape)]))
    assert simulator.report.method == "separable"
    assert_reported(simulator)


def test_a_large_product_sum_is_exact_whatever_the_threads():
    space, time = gf.Exponential(length=60).over(0, 1), gf.Spherical(length=50).over(2)
    model, grid = space * time + space + time, gf.Grid((120, 100, 30))
    one, two = (gf.simulator(model, grid, workers=workers) for workers in (1, 2))
    assert one.report.exact
    np.testing.assert_allclose(one.sample(1, 0), two.sample(1, 0), atol=1e-12)


def test_dipping_layers_on_a_large_grid_are_drawn_on_their_section():
    model = gf.Spherical(length=(INF, 8), angle=45)
    simulator = gf.simulator(model, gf.Grid((110, 100)), tolerance=1e-3)
    field = simulator.sample(1, rng=0)[0]
    assert simulator.report.method == "separable"
    assert np.abs(field[1:, 1:] - field[:-1, :-1]).max() < 0.05 < field.std()


@pytest.mark.parametrize("model", [gf.Exponential(length=900), gf.Power(nu=1.5)])
def test_a_large_geographic_grid_is_drawn_along_its_parallels(model):
    report = gf.simulator(model, gf.Grid((90, 30), 4, (0, -60), geographic=True)).report
    assert (report.method, report.exact) == ("globe", True)


def test_a_model_that_changes_with_longitude_is_left_to_other_methods():
    globe = SphereMap().domain(domain_of(gf.Grid((360, 90), geographic=True)))
    assert not choose_on_globe(as_covariance(gf.Cubic(length=(9, 5, 5)), 3), globe, Settings())
