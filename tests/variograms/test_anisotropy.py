import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

import geofield as gf
from geofield.variograms._covariance import as_covariance
from geofield.variograms._geometry import metric_of
from geofield.variograms._radial import rotation

angles, lengths = st.floats(-720, 720), st.floats(0.2, 5)
POINTS = np.random.default_rng(1).normal(size=(9, 3))


def in_own_axes(points, angle):
    turn = Rotation.from_euler("ZYX", angle, degrees=True)  # capitals: about the turned axes
    return turn.apply(points, inverse=True)


@given(angle=angles, length=st.tuples(lengths, lengths), norm=st.sampled_from([1, 2]))
def test_a_plane_is_turned_anticlockwise_and_then_scaled(angle, length, norm):
    turned = (POINTS[:, 0] + 1j * POINTS[:, 1]) * np.exp(-1j * np.radians(angle))
    scaled = np.c_[turned.real, turned.imag] / length
    model = gf.Exponential(variance=2, length=length, angle=angle, norm=norm)
    expected = 2 * np.exp(-cdist(scaled, scaled, "minkowski", p=norm))
    assert_allclose(model.matrix(POINTS[:, :2]), expected, atol=1e-12)


@given(st.tuples(angles, angles, angles), st.tuples(lengths, lengths, lengths))
def test_space_is_turned_about_z_then_the_new_y_then_the_new_x(angle, length):
    scaled = in_own_axes(POINTS, angle) / length
    model = gf.Exponential(length=length, angle=angle)
    assert_allclose(model.matrix(POINTS), np.exp(-cdist(scaled, scaled)), atol=1e-12)


def test_a_positive_second_angle_dips_the_first_axis():
    model = gf.Exponential(length=(10, 1, 1), angle=(0, 45, 0))
    assert model.covariance(1, 0, -1) == pytest.approx(np.exp(-np.sqrt(2) / 10))


def test_one_angle_in_space_is_a_turn_about_z():
    one, three = (gf.Cubic(length=(5, 2, 1), angle=angle) for angle in (35, (35, 0, 0)))
    assert_allclose(one.matrix(POINTS), three.matrix(POINTS))


def test_a_right_angle_swaps_the_lengths_exactly():
    turned, swapped = gf.Gaussian(length=(3, 1), angle=90), gf.Gaussian(length=(1, 3))
    assert np.array_equal(turned.matrix(POINTS[:, :2]), swapped.matrix(POINTS[:, :2]))


def test_a_taper_per_axis_turns_with_the_lengths():
    model = gf.CompactMatern(nu=0.5, length=(2, 1), taper=(1.5, 4), angle=25)
    scaled = in_own_axes(POINTS, (25, 0, 0))[:, :2] / (2, 1)
    t = np.minimum(cdist(scaled / (1.5, 4), scaled / (1.5, 4)), 1)
    expected = np.exp(-cdist(scaled, scaled)) * (1 + 8 * t + 25 * t**2 + 32 * t**3) * (1 - t) ** 8
    assert_allclose(model.matrix(POINTS[:, :2]), expected, atol=1e-14)


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_a_matrix_of_many_blocks_pairs_rows_of_a_with_rows_of_b(ndim):
    a, b = np.split(np.random.default_rng(2).normal(size=(700, ndim)), [400])
    assert_allclose(gf.Gaussian(length=2).matrix(a, b), np.exp(-(cdist(a, b) ** 2) / 4))


@pytest.mark.parametrize("scale", [1e-170, 1e170])
def test_the_units_of_distance_do_not_matter(scale):
    model = gf.Exponential(length=scale)
    assert model.covariance(3 * scale, 4 * scale) == pytest.approx(np.exp(-5))


MINOR = gf.Spherical(variance=0.01, length=(10, 5), angle=90)


@pytest.mark.parametrize(
    ("model", "angle"),
    [
        (gf.Spherical(length=(200, 60)) + MINOR, 0),
        (MINOR + gf.Spherical(length=(200, 60), angle=30), 30),
        (MINOR + gf.Power(length=(200, 60), angle=30), 30),
        (gf.Gaussian(length=(1e5, 5e4), angle=90) * gf.Spherical(length=(200, 60)), 0),
    ],
)
def test_the_axes_and_the_metric_are_those_of_the_dominant_structure(model, angle):
    covariance = as_covariance(model, 2, extent=300)
    assert_allclose(covariance.own_axes, rotation(angle, 2).T)
    along, across = np.linalg.norm(metric_of(covariance) @ covariance.own_axes.T, axis=0)
    assert across / along == pytest.approx(200 / 60, rel=0.05)


@pytest.mark.parametrize("round_one", [gf.Nugget(), gf.Gaussian(length=(50, 50, 2))])
def test_a_structure_with_no_direction_leaves_the_axes_to_a_lesser_one(round_one):
    model = round_one + gf.Spherical(variance=0.1, length=(9, 3, 1), angle=30)
    assert_allclose(as_covariance(model, 3).own_axes, rotation(30, 3).T)
