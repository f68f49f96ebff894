import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import geofield as gf
from geofield._chooser.problems import choose_prior
from geofield._chooser.settings import Settings
from geofield.geometry._domain import PointSet
from geofield.priors._noise import GivenNoise
from geofield.variograms._covariance import as_covariance


def layout(kind, count, seed=0):
    unit = np.random.default_rng(seed).random((count, 3))
    u, v, _ = unit.T
    return {
        "axis": u[:, None],
        "square": unit[:, :2] + [5e5, 4e6],
        "graded": np.c_[u**4 * np.cos(7 * v), u**4 * np.sin(7 * v)],
        "line": np.c_[u, 2 * u, -u] / 2,
        "surface": np.c_[u, v, 0.2 * np.sin(4 * u)],
        "repeats": np.round(unit[:, :2], 1),
        "far apart": unit[:, :2] / 2 + 1e4 * (unit[:, 2:] > 0.5),
        "cube": unit,
    }[kind]


def scaffold(model, points, tolerance):
    """The prior at points that are so few that they would otherwise be factored."""
    covariance = as_covariance(model, points.shape[1], 1.0)
    settings = Settings(method="scaffold", tolerance=tolerance)
    return choose_prior(covariance, PointSet.of(points), settings)


def covariance_of(prior, count):
    root = prior.sampler.adjoint(np.eye(count), 1)
    fields = np.empty((count, count))
    prior.sampler.fill(GivenNoise(root, prior.sampler.segments), fields, 1)
    assert_allclose(fields, root @ root.T, rtol=0, atol=1e-10 * fields.max())
    return fields


KINDS = ["axis", "square", "graded", "line", "surface", "repeats", "far apart", "cube"]
MODELS = [
    gf.Exponential(length=0.1),
    gf.WhittleMatern(nu=1.5, length=0.2) + gf.Nugget(variance=0.1),
    gf.Spherical(length=0.4),
    gf.Gaussian(length=0.3),
]


@settings(max_examples=16)
@given(kind=st.sampled_from(KINDS), model=st.sampled_from(MODELS), count=st.integers(1, 200))
def test_the_reported_error_bounds_the_true_one(kind, model, count):
    points = layout(kind, count)
    prior, wanted = scaffold(model, points, 0.05), model.matrix(points)
    assert prior.method == "scaffold"
    assert np.abs(covariance_of(prior, count) - wanted).max() / wanted.max() <= prior.error + 1e-8


@pytest.mark.parametrize(
    "model",
    [
        gf.Exponential(length=(0.5, 0.02), angle=30),
        gf.Exponential(length=0.3).over(0) * gf.Gaussian(length=0.5).over(1),
        gf.Exponential(length=(np.inf, 0.2)) + gf.Exponential(length=0.3),
        lambda dx, dy: np.exp(-np.hypot(dx + dy, dy) / 0.2),
    ],
)
def test_any_model_is_served(model):
    points = layout("square", 200)
    wanted = getattr(model, "covariance", model)(*np.moveaxis(points[:, None] - points, -1, 0))
    prior = scaffold(model, points, 0.01)
    assert np.abs(covariance_of(prior, 200) - wanted).max() / wanted.max() <= prior.error + 1e-8


def test_a_smaller_tolerance_is_met():
    points, model = layout("square", 100), MODELS[0]
    covariance = covariance_of(scaffold(model, points, 1e-4), 100)
    assert np.abs(covariance - model.matrix(points)).max() <= 1e-4


def test_unbounded_fields_have_the_right_increments():
    points, model = layout("square", 150), gf.Power(nu=1.3)
    prior = scaffold(model, points, 1e-3)
    found = covariance_of(prior, 150)
    increments = found - found[:1] - found[:, :1] + found[0, 0]
    between = model.semivariance(*np.moveaxis(points[:, None] - points, -1, 0))
    error = np.abs(increments - (between[:1] + between[:, :1] - between)).max()
    assert error <= prior.error * model.semivariance(1, 1) + 1e-10 <= 1e-3 * 2


def test_an_unbounded_field_at_many_points_starts_at_zero():
    simulator = gf.simulator(gf.Power(nu=1.3), layout("square", 10_001), tolerance=0.05)
    assert simulator.report.method == "scaffold"
    assert not simulator.sample(2, rng=1)[:, 0].any()


def test_an_exact_tolerance_takes_a_factor_where_a_looser_one_takes_a_scaffold():
    points = layout("repeats", 2600)
    reports = (gf.simulator(MODELS[0], points, tolerance=x).report for x in (1e-8, 0.01))
    assert [report.method for report in reports] == ["cholesky", "scaffold"]


def test_repeated_points_agree_however_the_fields_are_drawn():
    points = layout("repeats", 10_001)
    simulator = gf.simulator(MODELS[1], points, mean=lambda x, y: x, scale=lambda x, y: y)
    fields = simulator.sample(3, rng=1)
    _, first, inverse = np.unique(points, axis=0, return_index=True, return_inverse=True)
    assert_array_equal(fields, fields[:, first[inverse.ravel()]])
    assert_array_equal(fields[:, points[:, 1] == 0][0], points[points[:, 1] == 0, 0])
    copy = pickle.loads(pickle.dumps(simulator))
    assert_allclose(list(copy.stream(3, rng=1)), fields, atol=1e-12)
    assert_allclose(simulator.to_dask(3, rng=1, chunk_size=2).compute(), fields, atol=1e-12)
