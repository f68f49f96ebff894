"""The rows of docs/migrating.md for gstat, GSTools and scikit-learn."""

import gstools as gs
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import geofield as gf

POINTS = np.random.default_rng(0).uniform(-3, 3, (30, 3))
PLANE = POINTS[:, :2]
VALUES = np.sin(PLANE).sum(axis=1)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        (gs.Exponential(2, var=2, len_scale=3), gf.Exponential(variance=2, length=3)),
        (gs.Gaussian(2, len_scale=3), gf.Gaussian(length=2 * 3 / np.sqrt(np.pi))),
        (gs.Spherical(2, len_scale=3), gf.Spherical(length=3)),
        (gs.Cubic(2, len_scale=3), gf.Cubic(length=3)),
        (gs.Matern(2, len_scale=3, nu=1.3), gf.WhittleMatern(length=3 / np.sqrt(1.3), nu=1.3)),
        (gs.Stable(2, len_scale=3, alpha=1.3), gf.SymmetricStable(length=3, nu=1.3)),
        (gs.Rational(2, len_scale=3, alpha=1.3), gf.Cauchy(length=3 * np.sqrt(1.3), nu=1.3)),
        (gs.JBessel(2, len_scale=3, nu=0.5), gf.HoleEffect(length=3)),
        (gs.JBessel(2, len_scale=3, nu=1.3), gf.Bessel(length=3, nu=1.3)),
        (
            gs.Exponential(2, len_scale=3, anis=0.25, angles=0.4),
            gf.Exponential(length=(3, 0.75), angle=np.degrees(0.4)),
        ),
        (
            gs.Exponential(3, len_scale=[3, 2, 1], angles=[0.4, 0, 0]),
            gf.Exponential(length=(3, 2, 1), angle=np.degrees(0.4)),
        ),
    ],
)
def test_gstools_models(theirs, ours):
    lags = POINTS.T[: theirs.dim]
    np.testing.assert_allclose(ours.covariance(*lags), theirs.cov_spatial(lags), atol=1e-12)


def test_gstools_turns_about_fixed_axes_in_three_dimensions():
    angles = [0.4, -0.7, 1.1]
    theirs = gs.Exponential(3, len_scale=[3, 2, 1], angles=angles).cov_spatial(POINTS.T)
    converted = Rotation.from_euler("zyx", angles).as_euler("ZYX", degrees=True)
    ours, naive = (
        gf.Exponential(length=(3, 2, 1), angle=angle).covariance(*POINTS.T)
        for angle in (converted, np.degrees(angles))
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-12)
    assert np.abs(naive - theirs).max() > 0.01


def test_the_gstools_matern_turns_gaussian_past_a_nu_of_20():
    h = np.linspace(0, 5, 11)
    below, above = (gs.Matern(1, len_scale=3, nu=nu).covariance(h) for nu in (20, 20.5))
    np.testing.assert_allclose(gf.WhittleMatern(length=3 / np.sqrt(20), nu=20).covariance(h), below)
    np.testing.assert_allclose(gf.Gaussian(length=2 * 3).covariance(h), above)


def test_gslibs_angles_are_an_azimuth_a_dip_and_a_rake():
    p, q, r = np.radians([40, 25, 15])
    major = np.array([np.sin(p) * np.cos(q), np.cos(p) * np.cos(q), np.sin(q)])
    level = np.array([-np.cos(p), np.sin(p), 0])
    minor = np.cos(r) * level + np.sin(r) * np.cross(major, level)
    model = gf.Exponential(length=(10, 10 * 0.5, 10 * 0.2), angle=(90 - 40, -25, 15))
    ranges = np.array([10 * major, 5 * minor, 2 * np.cross(major, minor)])
    np.testing.assert_allclose(model.covariance(*ranges.T), np.exp(-1))


def test_the_gstools_nugget_adds_to_the_variance():
    h = np.linspace(0, 5, 11)
    ours = gf.Exponential(variance=2, length=3) + gf.Nugget(variance=0.5)
    theirs = gs.Exponential(1, var=2, len_scale=3, nugget=0.5)
    np.testing.assert_allclose(ours.semivariance(h), theirs.vario_nugget(h), atol=1e-12)


def test_the_practical_range_is_the_gstools_95th_percentile_scale():
    theirs = gs.Exponential(1, len_scale=3).percentile_scale(0.95)
    assert gf.Exponential(length=3).practical_range() == pytest.approx(theirs)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        (2 * kernels.Matern(3, nu=0.5), gf.Exponential(variance=2, length=3)),
        (kernels.RBF(3), gf.Gaussian(length=3 * np.sqrt(2))),
        (kernels.RBF([3, 1]), gf.Gaussian(length=np.sqrt(2) * np.array([3, 1]))),
        (kernels.Matern(3, nu=1.3), gf.WhittleMatern(length=3 / np.sqrt(2 * 1.3), nu=1.3)),
        (kernels.RationalQuadratic(3, alpha=1.3), gf.Cauchy(length=3 * np.sqrt(2 * 1.3), nu=1.3)),
    ],
)
def test_scikit_learn_kernels(theirs, ours):
    np.testing.assert_allclose(ours.matrix(PLANE), theirs(PLANE), atol=1e-12)


@pytest.mark.parametrize("is_white_kernel", [False, True])
def test_scikit_learn_noise_is_an_error_variance(is_white_kernel):
    kernel, targets = kernels.Matern(3, nu=0.5), np.vstack([PLANE[:3], PLANE[:3] + 0.3])
    noise = {"kernel": kernel, "alpha": 0.2}
    if is_white_kernel:
        noise = {"kernel": kernel + kernels.WhiteKernel(0.2), "alpha": 0}
    regressor = GaussianProcessRegressor(**noise, optimizer=None).fit(PLANE, VALUES)
    mean, deviation = regressor.predict(targets, return_std=True)
    data = gf.Observations(PLANE, VALUES, error_variance=0.2)
    ours = gf.Kriging(gf.Exponential(length=3), data, mean=0).predict(targets)
    np.testing.assert_allclose(ours.mean, mean, atol=1e-10)
    np.testing.assert_allclose(ours.variance + 0.2 * is_white_kernel, deviation**2, atol=1e-10)


@pytest.mark.parametrize(
    ("form", "kind"),
    [
        ("Sph", gf.Spherical),
        ("Exp", gf.Exponential),
        ("Gau", gf.Gaussian),
        ("Pen", gf.Pentaspherical),
    ],
)
def test_the_gstat_range_is_the_length(study, form, kind):
    """gstat's parameters give gstat's own sum of squares."""
    fit = pd.read_csv(study.results / "fits.csv", index_col="form").loc[form]
    bins = pd.read_csv(study.results / "variograms.csv").query("case == 'matheron'")
    model = kind(variance=fit.variance, length=fit.length) + gf.Nugget(variance=fit.nugget)
    residuals = bins.semivariance - model.semivariance(bins.distance)
    objective = (bins["count"] / bins.distance**2 * residuals**2).sum()
    assert objective == pytest.approx(fit.objective, rel=1e-6)


@pytest.mark.parametrize(
    ("case", "model", "error_variance"),
    [
        (
            "anisotropic",
            gf.Spherical(variance=0.59, length=(1200, 0.5 * 1200), angle=90 - 40)
            + gf.Nugget(variance=0.04),
            0,
        ),
        ("matern", gf.WhittleMatern(variance=0.6, length=200, nu=1.3) + 0.08 * gf.Nugget(), 0),
        ("measurement_error", gf.Spherical(variance=0.59, length=874), 0.04),
    ],
)
def test_gstat_anisotropy_matern_and_error(study, case, model, error_variance):
    soil = pd.read_csv(study.survey)
    theirs = pd.read_csv(study.results / "kriging.csv").query(f"case == '{case}'")
    data = gf.Observations(soil[["x", "y"]], np.log(soil.zinc), error_variance)
    ours = gf.Kriging(model, data).predict(theirs[["x", "y"]])
    np.testing.assert_allclose(
        [ours.mean, ours.variance], theirs[["mean", "variance"]].T, atol=1e-8
    )


def test_the_gstat_azimuth_is_clockwise_from_north(study):
    soil = pd.read_csv(study.survey)
    data, edges = gf.Observations(soil[["x", "y"]], np.log(soil.zinc)), np.arange(16) * 100 + 0.25
    table = pd.read_csv(study.results / "variograms.csv").query("case == 'directional'")
    assert table.azimuth.nunique() == 4
    for azimuth, theirs in table.groupby("azimuth"):
        ours = gf.empirical_variogram(data, edges, direction=90 - azimuth)
        np.testing.assert_allclose(ours.semivariance[ours.count > 0], theirs.semivariance)
