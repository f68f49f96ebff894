"""Every sampler on a grid or on the globe passes the dot test, <A w, y> = <w, A' y>."""

import numpy as np
import pytest

import geofield as gf
from geofield._chooser.lattices import choose_on_nodes
from geofield._chooser.settings import Settings
from geofield.geometry._domain import Nodes
from geofield.geometry._periods import Periods
from geofield.priors._circulant.fft import PeriodicSampler
from geofield.priors._globe import globe_prior
from geofield.priors._noise import GivenNoise
from geofield.priors._sampler import (
    AnchoredSampler,
    DenseSampler,
    GatheredSampler,
    StackedSampler,
    WhiteSampler,
    adjoint_in_batches,
    fill_in_batches,
)
from geofield.priors._separable import KroneckerSampler, Subgrid
from geofield.priors._split.smooth import PlaneWaveSampler
from geofield.priors._split.windowed import WindowedSampler
from geofield.priors._strip import StripSampler
from geofield.variograms._covariance import as_covariance
from geofield.variograms._periodic import periodised

DENSE = DenseSampler(np.random.default_rng(0).standard_normal((6, 4)))
CUBIC = gf.Cubic(length=9)
SPACE, TIME = gf.Spherical(length=(4, 2), angle=30).over(0, 2), gf.Gaussian(length=4).over(1)


def chosen(model, shape, wraps=False, dtype=np.float64):
    periods = Periods(np.where(wraps, shape, np.inf))
    nodes = Nodes(shape, np.ones(len(shape)), np.zeros(len(shape)), periods=periods)
    covariance = periodised(as_covariance(model, len(shape), shape), periods.lengths)
    return choose_on_nodes(covariance, nodes, Settings(dtype=np.dtype(dtype))).sampler


def assert_dot_test(sampler, shape, count=3):
    rng = np.random.default_rng(1)
    noise, out = rng.standard_normal((count, sum(sampler.segments))), np.empty((count, *shape))
    weights = rng.standard_normal(out.shape).reshape(count, -1)
    weights.flags.writeable = False
    fill_in_batches(sampler, GivenNoise(noise, sampler.segments), out, 1)
    normals = adjoint_in_batches(sampler, weights, 2)
    assert (normals.shape, normals.dtype) == (noise.shape, np.float64)
    assert np.vdot(noise, normals) == pytest.approx(np.vdot(out, weights), rel=1e-10)


@pytest.mark.parametrize(
    ("sampler", "shape"),
    [
        (WhiteSampler(70_000, 0.5), (70_000,)),
        (DENSE, (6,)),
        (DenseSampler(DENSE.factor, np.array([0, 3, 3, 0, 4])), (5,)),
        (DenseSampler(np.empty((6, 0))), (6,)),
        (AnchoredSampler(DENSE, 6, 2), (6,)),
        (StackedSampler((DENSE, WhiteSampler(6, 2.0))), (6, 2)),
        (AnchoredSampler(StackedSampler((DENSE, DENSE)), 6, 1), (6, 2)),
        (GatheredSampler.repeating(DENSE, (2, 3), (5, 2)), (5, 2)),
    ],
)
def test_the_plain_samplers_have_their_transposes(sampler, shape):
    assert_dot_test(sampler, shape, count=70 if shape[0] < 10 else 3)


@pytest.mark.parametrize(
    ("kind", "model", "shape", "wraps"),
    [
        (PeriodicSampler, gf.Exponential(length=2), (31,), False),
        (PeriodicSampler, gf.Exponential(length=2), (1, 1), False),
        (PeriodicSampler, gf.Gaussian(length=5), (40, 1, 41), False),
        (PeriodicSampler, gf.Spherical(length=(4, 2, 3), angle=(9, 20, 5)), (9, 8, 7), False),
        (PeriodicSampler, gf.Spherical(length=4), (9, 7), True),
        (PeriodicSampler, gf.Spherical(length=9), (600, 500), False),
        (WindowedSampler, gf.Exponential(length=3000), (20_000,), False),
        (WindowedSampler, gf.Power(nu=1.5), (300, 300), False),
        (WindowedSampler, gf.Exponential(length=300), (150, 100), (True, False)),
        (WindowedSampler, gf.Exponential(length=(30, 20, 25), angle=(20, 10, 0)), (40, 45, 50), 0),
        (PlaneWaveSampler, gf.Gaussian(length=(90, 60), angle=20), (100, 90), False),
        (PlaneWaveSampler, gf.Gaussian(length=(33, 9, 55), angle=(30, 10, 5)), (30, 8, 40), False),
        (PlaneWaveSampler, gf.HoleEffect(length=10), (30, 25, 6), False),
        (StripSampler, gf.Spherical(length=(100, 60), angle=30), (3, 2000), False),
        (StripSampler, gf.Spherical(length=40), (40, 2, 36), False),
        (KroneckerSampler, SPACE * TIME + SPACE + TIME + gf.Nugget(), (17, 5, 16), False),
        (KroneckerSampler, CUBIC.over(1) * CUBIC.over(2) * CUBIC.over(0), (3, 4, 5), False),
    ],
)
def test_each_method_on_a_grid_has_its_transpose(kind, model, shape, wraps):
    sampler = chosen(model, shape, wraps)
    parts = list(getattr(sampler, "parts", [sampler]))
    parts += [part.inner for part in parts if isinstance(part, Subgrid)]
    assert kind in map(type, parts)
    assert_dot_test(sampler, shape)


@pytest.mark.parametrize("meridians", [5, 12, 14])
def test_the_globe_has_its_transpose_on_any_part_of_a_ring(meridians):
    model = as_covariance(gf.Exponential(length=3000), 3)
    prior = globe_prior(model, 30.0, meridians, np.array([-90.0, 0, 45]), 12, 1)
    assert_dot_test(prior.sampler, (meridians, 3))


def test_the_adjoint_of_a_single_precision_sampler_is_in_double_precision():
    sampler = chosen(gf.Spherical(length=5), (20, 30), dtype=np.float32)
    weights = np.random.default_rng(2).standard_normal((1, 600))
    # The variance of a weighted sum, from the covariance of the rounded amplitudes.
    table = sampler.covariance((np.arange(20), np.arange(30)), True, 1)
    matrix = table[*(np.abs(x.ravel()[:, None] - x.ravel()) for x in np.indices((20, 30)))]
    variance = np.square(sampler.adjoint(weights, 1)).sum()
    assert variance == pytest.approx((weights @ matrix @ weights.T).item(), rel=1e-12)
