"""Bands, unbounded models, periodic grids, separable models and the globe, through transform."""

import math

import numpy as np
import pytest

import geofield as gf
from geofield._chooser.lattices import choose_on_globe
from geofield._chooser.settings import Settings
from geofield.domains._grid import domain_of
from geofield.geometry._coordinates import SphereMap
from geofield.priors._globe import globe_prior
from geofield.priors._noise import GivenNoise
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


@pytest.fixture
def bands(monkeypatch):
    """Make waves dear, so that a grid small enough to test takes a band."""
    from geofield._chooser import lattices
    from geofield.priors._split import costs

    monkeypatch.setattr(costs, "_waves_cost", lambda *_: costs.Cost(1e18))
    monkeypatch.setattr(costs, "strip_cost", lambda *_: costs.Cost(1e18))
    monkeypatch.setattr(lattices, "_TINY_GRID", 0)


@pytest.mark.parametrize(
    ("model", "shape"),
    [
        (gf.Exponential(length=300), (201,)),
        (gf.Exponential(length=30) + gf.Nugget(), (12, 9)),
        (gf.WhittleMatern(nu=1.5, length=(40, 20), angle=30), (9, 12)),
        (gf.Power(nu=1.5, length=(1, 2)) + gf.Spherical(length=4), (10, 8)),
    ],
)
def test_a_band_has_the_reported_covariance(model, shape, bands):
    simulator = gf.SplitEmbedding(model, gf.Grid(shape), tolerance=1e-8)
    assert simulator.report.wave_count > 0
    assert simulator.report.nodes is None
    assert_reported(simulator)


def test_a_band_in_three_axes_carries_its_waves(bands):
    model, grid = gf.Exponential(length=(30, 20, 25), angle=(20, 10, 0)), gf.Grid((60, 50, 55))
    simulator = gf.SplitEmbedding(model, grid)
    band, torus = simulator._sampler.parts[0].band, simulator._sampler.parts[0].torus
    # One wave's two normals give its cosine and sine: too many to try all of them.
    index, k = (3, 20, 27), band.frequencies
    noise = np.zeros((2, simulator.noise_size))
    first = sum(torus.segments) + 2 * np.ravel_multi_index(index, band.amplitude.shape)
    noise[[0, 1], [first, first + 1]] = 1
    cosine, sine = simulator.transform(noise).reshape(2, -1)
    phases = grid.points @ [k[0][index[1]], k[1][index[2]], k[2][len(k[2]) // 2 + index[0]]]
    wanted = 4 * band.amplitude[index] ** 2 * np.cos(phases)
    assert np.abs(cosine[0] * cosine + sine[0] * sine - wanted).max() < 1e-7 * wanted.max()
    assert simulator.report.exact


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
def test_unbounded_fields_have_the_reported_increments(model, shape, monkeypatch):
    monkeypatch.setattr("geofield._chooser.lattices._TINY_GRID", 0)
    monkeypatch.setattr("geofield.priors._split.plan._SMALL_GRID", 0)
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


@pytest.mark.parametrize("periodic", [True, (True, False), (False, True)])
def test_a_band_repeats_along_a_periodic_axis(periodic, bands):
    model = gf.Exponential(length=(30, 20), angle=20)
    simulator = gf.SplitEmbedding(model, gf.Grid((10, 9), periodic=periodic))
    assert simulator.report.wave_count > 0
    assert_covariance(simulator, model, atol=0, tolerance=simulator.report.covariance_error + 1e-12)
    assert simulator.report.exact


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


@pytest.mark.parametrize("short", [0, 256])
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
    ],
)
def test_separable_models_are_exact(model, shape, short, monkeypatch):
    monkeypatch.setattr("geofield._chooser.lattices._SHORT_SECTION", short)
    simulator = gf.simulator(model, gf.Grid(shape, spacing=(1, -1, 0.5)[: len(shape)]))
    assert simulator.report.method == "separable"
    assert_reported(simulator)


def test_a_large_product_sum_is_exact_whatever_the_threads():
    space, time = gf.Exponential(length=60).over(0, 1), gf.Spherical(length=50).over(2)
    model, grid = space * time + space + time, gf.Grid((120, 100, 30))
    one, two = (gf.simulator(model, grid, workers=workers) for workers in (1, 2))
    assert one.report.exact
    np.testing.assert_allclose(one.sample(1, 0), two.sample(1, 0), atol=1e-12)


@pytest.mark.parametrize(
    ("model", "shape", "tolerance"),
    [
        (gf.Spherical(length=(INF, 8), angle=10) + gf.Spherical(length=3), (9, 8), 0.002),
        (gf.Spherical(length=(INF, INF, 3), angle=(20, 5, 0)), (4, 5, 3), 0.002),
        (gf.Spherical(length=(INF, 4, 2), angle=(20, 5, 0)), (4, 5, 3), 0.2),
    ],
)
def test_dipping_layers_report_their_error(model, shape, tolerance, monkeypatch):
    monkeypatch.setattr("geofield._chooser.lattices.LARGEST_DENSE", 0)
    monkeypatch.setattr("geofield._chooser.lattices._SHORT_SECTION", 0)
    monkeypatch.setattr("geofield.priors._zonal._LEAST_NODES", 1500)
    simulator = gf.simulator(model, grid := gf.Grid(shape), tolerance=tolerance)
    error = np.abs(implied_covariance(simulator) - model.matrix(grid.points)).max() / model.variance
    assert error <= simulator.report.covariance_error <= 4 * error


def chords(grid):
    longitude, latitude = np.radians(grid.points.T)
    ring = np.cos(latitude)
    points = np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])
    return np.linalg.norm(6371.0088 * (points[:, None] - points), axis=-1).round(9)


@pytest.mark.parametrize(
    ("shape", "spacing", "origin", "length"),
    [
        ((13, 7), (30, 30), (0, -90), 3000),
        ((9, 6), (-40, -30), (170, 75), 9000),
        ((8, 5), (1, 2), (177, 82), 5000),
        ((8, 5), (0.37131, 0.5), (10, 40), 40),
        ((5, 4), (144, 10), (0, 0), 2000),
        ((1, 5), (1, 10), (0, 0), 2000),
        ((12, 1), (30, 10), (0, 60), 2000),
    ],
)
def test_the_globe_has_the_covariance_of_its_chords(shape, spacing, origin, length, monkeypatch):
    monkeypatch.setattr("geofield._chooser.lattices.LARGEST_DENSE", 0)
    model = gf.Exponential(length=length) + gf.Gaussian(length=length) + gf.Nugget(variance=0.1)
    simulator = gf.simulator(model, grid := gf.Grid(shape, spacing, origin, geographic=True))
    assert (simulator.report.method, simulator.report.exact) == ("globe", True)
    assert_covariance(simulator, model.covariance(chords(grid)), atol=1e-10)


def test_an_unbounded_model_on_the_globe_has_its_increments(monkeypatch):
    monkeypatch.setattr("geofield._chooser.lattices.LARGEST_DENSE", 0)
    simulator = gf.simulator(gf.Power(nu=1.5), gf.Grid((6, 5), 5, (0, 30), geographic=True))
    assert (simulator.report.method, simulator.report.exact) == ("globe", True)
    assert_covariance(simulator, simulator.model)


def test_a_ring_that_is_too_short_reports_its_error():
    model, grid = gf.Gaussian(length=900), gf.Grid((6, 3), 1, (0, 40), geographic=True)
    prior = globe_prior(as_covariance(model, 3), 1.0, 6, grid.axes[1], 10, 1)
    rows = np.empty((size := sum(prior.sampler.segments), grid.size))
    prior.sampler.fill(GivenNoise(np.eye(size), prior.sampler.segments), rows, 1)
    assert 1e-3 < np.abs(rows.T @ rows - model.covariance(chords(grid))).max() <= prior.error


def test_a_model_that_changes_with_longitude_is_left_to_other_methods():
    globe = SphereMap().domain(domain_of(gf.Grid((360, 90), geographic=True)))
    assert not choose_on_globe(as_covariance(gf.Cubic(length=(9, 5, 5)), 3), globe, Settings())
