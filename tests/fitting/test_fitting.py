import math

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, special, stats

import geofield as gf

TRUTH = gf.Exponential(variance=2, length=15) + gf.Nugget(variance=0.4)
TEMPLATE = gf.Exponential() + gf.Nugget()
FORMS = {"Sph": gf.Spherical, "Exp": gf.Exponential, "Gau": gf.Gaussian, "Pen": gf.Pentaspherical}


@attrs.frozen(kw_only=True)
class Askey(gf.RadialVariogram):
    power: float = gf.parameter(default=2.0, at_least=1.5, at_most=6)

    def correlation(self, r):
        return np.clip(1 - r, 0, None) ** self.power


class PlainStable(gf.RadialVariogram):
    def __init__(self, power=1.0, **options):
        super().__init__(**options)
        self.power = power

    def correlation(self, r):
        return np.exp(-(r**self.power))


class OwnNames(gf.Variogram):
    def __init__(self, sigma=1.0, decay=1.0, terms=1):
        self.sigma, self.decay, self.terms = sigma, decay, terms

    def covariance(self, dx, dy):
        return sum(
            self.sigma**2 * np.exp(-self.decay * np.hypot(dx, dy)) for _ in range(self.terms)
        )


class Bare(gf.Variogram):
    def covariance(self, dx, dy):
        return np.exp(-np.hypot(dx, dy) / 15)


class Product(gf.Variogram):
    def __init__(self, first, second):
        self.first, self.second = first, second

    def covariance(self, dx, dy):
        return self.first.covariance(dx, dy) * self.second.covariance(dx, dy)


def exact(model, direction=None, unit=1.0, ndim=2):
    """An empirical variogram that lies on a model."""
    points = np.random.default_rng(0).uniform(0, 100 * unit, (150, ndim))
    data = gf.Observations(points, points[:, 0])
    empirical = gf.empirical_variogram(data, max_distance=60 * unit, direction=direction)
    angle = math.radians(direction or 0) if np.ndim(direction) == 0 else None
    axis = empirical.direction if angle is None else [math.cos(angle), math.sin(angle), 0][:ndim]
    lags = np.outer(axis, empirical.distance)
    return attrs.evolve(empirical, semivariance=model.semivariance(*lags))


def assert_same_model(fitted, truth, unit=1.0, ndim=2, rtol=1e-5):
    lags = unit * np.random.default_rng(0).uniform(-30, 30, (ndim, 50))
    assert_allclose(fitted.semivariance(*lags), truth.semivariance(*lags), rtol=rtol)


@pytest.mark.parametrize("form", FORMS)
def test_least_squares_does_at_least_as_well_as_gstat(table, soil, gstat_edges, form):
    rows, empirical = table("fits.csv"), gf.empirical_variogram(soil(), gstat_edges)
    fit = gf.fit_variogram(FORMS[form]() + gf.Nugget(), empirical)
    misfit = fit.model.semivariance(empirical.distance) - empirical.semivariance
    assert fit.objective == pytest.approx(empirical.count / empirical.distance**2 @ misfit**2)
    assert fit.objective <= rows["objective"][rows["form"] == form][0] * (1 + 1e-9)


@pytest.mark.parametrize("weights", ["pairs_over_distance_squared", "cressie", "counts", "none"])
def test_each_weighting_is_minimised(survey, weights):
    empirical = gf.empirical_variogram(survey(TRUTH, 300), max_distance=50)
    h, count = empirical.distance, empirical.count

    def objective(p):
        curve = p[2] + p[0] * (1 - np.exp(-h / p[1]))
        by_name = {"cressie": count / curve**2, "counts": count, "none": 1}
        return np.sum(by_name.get(weights, count / h**2) * (curve - empirical.semivariance) ** 2)

    fit = gf.fit_variogram(TEMPLATE, empirical, weights)
    rival = optimize.minimize(objective, [2, 15, 0.4], bounds=[(1e-9, None)] * 3)
    assert fit.objective == pytest.approx(objective(list(fit.parameters.values())))
    assert fit.objective <= rival.fun * (1 + 1e-9)


@pytest.mark.parametrize(("unit", "size"), [(1e-3, 1e-6), (1e4, 1e6), (1e4, 1e-6)])
@pytest.mark.parametrize("template", [gf.WhittleMatern(nu=1), OwnNames()], ids=["matern", "own"])
def test_least_squares_starts_from_the_data_in_any_units(template, unit, size):
    truth = size**2 * (gf.Exponential(length=15 * unit) + gf.Nugget(variance=0.3))
    fit = gf.fit_variogram(template + gf.Nugget(), exact(truth, unit=unit))
    assert_same_model(fit.model, truth, unit)


@pytest.mark.parametrize(
    ("template", "truth"),
    [
        (Askey(), Askey(variance=3, length=50, power=3.5)),
        (PlainStable(), PlainStable(variance=3, length=20, power=1.4)),
        (Bare() + gf.Nugget(), TRUTH),
        (2 * OwnNames() + gf.Nugget(), TRUTH),
        (lambda dx, dy: math.exp(-math.hypot(dx, dy) / 15), gf.Exponential(variance=7, length=15)),
        (gf.Cauchy(nu=1), gf.Cauchy(variance=5, length=8, nu=0.3)),
        (gf.HoleEffect(), gf.HoleEffect(length=4)),
        (gf.Spherical(variance=0), gf.Spherical(variance=9, length=33)),
        (
            gf.Spherical() + gf.Spherical() + gf.Nugget(),
            gf.Spherical(length=14) + gf.Spherical(variance=2, length=50) + gf.Nugget(variance=0.2),
        ),
    ],
    ids=["attrs", "plain", "bare", "scaled", "callable", "cauchy", "hole", "zero", "nested"],
)
def test_any_model_is_recovered(template, truth):
    assert_same_model(gf.fit_variogram(template, exact(truth)).model, truth)


@pytest.mark.parametrize("angle", [10, 75, 160])
def test_anisotropy_is_recovered_from_several_directions(angle):
    truth = gf.Spherical(variance=2, length=(50, 20), angle=angle)
    variograms = [exact(truth, direction) for direction in (0, 45, 90, 135)]
    fit = gf.fit_variogram(gf.Spherical(length=(1, 1)), variograms)
    assert_allclose(list(fit.parameters.values()), [2, 50, 20, angle], rtol=1e-5)


def test_anisotropy_is_recovered_in_three_axes():
    truth = gf.Exponential(length=(30, 15, 8), angle=(40, 20, 10))
    axes = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (1, 0, 1), (0, 1, 1), (1, -1, 1)]
    template = gf.Exponential(length=(1, 1, 1), angle=(0, 0, 0))
    fit = gf.fit_variogram(template, [exact(truth, axis, ndim=3) for axis in axes])
    assert_same_model(fit.model, truth, ndim=3)


def test_two_directions_hold_the_angle_and_say_so():
    truth = gf.Spherical(length=(20, 50))
    fit = gf.fit_variogram(gf.Spherical(length=(1, 1)), [exact(truth, 0), exact(truth, 90)])
    assert_same_model(fit.model, truth)
    assert "angle was held" in fit.notes[0]


@pytest.mark.parametrize(
    ("fixed", "free"),
    [
        ("length", ["exponential.variance", "nugget.variance"]),
        (["nugget"], ["exponential.variance", "exponential.length"]),
        (["Exponential.variance", "1.variance"], ["exponential.length"]),
        (["variance", "length", "angle"], []),
    ],
)
def test_fixed_parameters_keep_the_templates_values(fixed, free):
    template = gf.Exponential(variance=1.9, length=14) + gf.Nugget(variance=0.3)
    fit = gf.fit_variogram(template, exact(TRUTH), fixed=fixed)
    smooth, nugget = fit.model.structures
    moved = [smooth.variance != 1.9, smooth.length != 14, nugget.variance != 0.3]
    assert list(fit.parameters) == free
    assert sum(moved) == len(free)


def test_two_held_models_keep_their_own_parameters_and_gain_no_angles():
    truth = Product(gf.Exponential(variance=3, length=30), gf.Gaussian(length=20))
    template = Product(gf.Exponential(), gf.Gaussian())
    fit = gf.fit_variogram(template, exact(truth), fixed="second.variance")
    expected = {"first.variance": 3, "first.length": 30, "second.length": 20}
    assert (fit.parameters, fit.notes) == (pytest.approx(expected, rel=1e-5), ())


def test_a_held_model_with_two_lengths_is_fitted_its_angle():
    truth = Product(gf.Exponential(length=(40, 15), angle=30), gf.Gaussian(length=30))
    template = Product(gf.Exponential(length=(1, 1)), gf.Gaussian())
    variograms = [exact(truth, direction) for direction in (0, 60, 120)]
    fit = gf.fit_variogram(template, variograms, fixed="second.variance")
    assert_same_model(fit.model, truth)


def test_fixed_takes_values_too():
    fit = gf.fit_variogram(gf.WhittleMatern(nu=3) + gf.Nugget(), exact(TRUTH), fixed={"nu": 0.5})
    assert fit.model.structures[0].nu == 0.5
    assert_same_model(fit.model, TRUTH)


def test_a_known_error_variance_is_kept_out_of_the_nugget(survey):
    plain, noisy = (survey(TRUTH, 300, error_variance=x) for x in (0, 0.1))
    fits = [gf.fit_variogram(TEMPLATE, gf.empirical_variogram(data)) for data in (plain, noisy)]
    nuggets = [fit.parameters["nugget.variance"] for fit in fits]
    assert nuggets[0] - nuggets[1] == pytest.approx(0.1, rel=1e-4)


def test_templates_are_ranked():
    templates = [gf.Gaussian() + gf.Nugget(), TEMPLATE, gf.Nugget()]
    fit = gf.fit_variogram(templates, exact(TRUTH))
    assert fit.ranking[0] is fit
    assert [repr(each.model)[:3] for each in fit.ranking] == ["Exp", "Gau", "Nug"]


def test_a_nugget_of_zero_is_noted_without_a_warning():
    fit = gf.fit_variogram(gf.Spherical() + gf.Nugget(), exact(gf.Cubic(length=40)))
    assert fit.parameters["nugget.variance"] == 0
    assert fit.at_bounds == ("nugget.variance",)
    assert "note: nugget.variance is on its bound" in str(fit)


@pytest.mark.parametrize(
    ("template", "truth", "problem"),
    [
        (Askey(), gf.Gaussian(length=20), "power ended on its bound, 1.5"),
        (gf.WhittleMatern(nu=1), gf.Gaussian(length=20), "nu ended on the bound of the search"),
        (gf.Exponential(), gf.Gaussian(length=500), "no sill"),
        (gf.Spherical(), gf.Nugget(), "do not determine length"),
        (gf.Nugget() + gf.Nugget(), gf.Nugget(), "do not determine"),
    ],
)
def test_a_doubtful_fit_says_so(template, truth, problem):
    with pytest.warns(gf.GeofieldWarning, match=problem):
        fit = gf.fit_variogram(template, exact(truth))
    assert problem in str(fit)


def test_a_search_that_is_cut_short_is_not_converged(survey, monkeypatch):
    monkeypatch.setattr("geofield.fitting._scoring._MOST_STEPS", 0)
    for fit, data in ((gf.fit_variogram, exact(TRUTH)), (gf.fit_likelihood, survey(TRUTH))):
        with pytest.warns(gf.GeofieldWarning, match="did not converge"):
            assert not fit(TEMPLATE, data).converged


def test_the_notebook_display_is_escaped():
    def correlation(dx, dy):
        return np.exp(-np.hypot(dx, dy) / 15)

    correlation.__name__ = "<b>"
    page = gf.fit_variogram(correlation, exact(TRUTH))._repr_html_()
    assert "&lt;b&gt;" in page
    assert "<b>" not in page


def density(model, data, restricted):
    """The log-likelihood under a linear drift, from SciPy's normal density."""
    matrix = model.matrix(data.coords) + np.diag(data.error_variance)
    drift = np.c_[np.ones(len(data)), data.coords]
    if restricted:
        contrasts = linalg.null_space(drift.T)
        normal = stats.multivariate_normal(cov=contrasts.T @ matrix @ contrasts)
        return normal.logpdf(data.values @ contrasts)
    weighted = np.linalg.solve(matrix, drift)
    mean = drift @ np.linalg.solve(drift.T @ weighted, weighted.T @ data.values)
    return stats.multivariate_normal(mean, matrix).logpdf(data.values)


@pytest.mark.parametrize("restricted", [False, True])
def test_the_likelihood_is_the_normal_density_at_its_maximum(survey, restricted):
    data = survey(TRUTH, 90, error_variance=0.05)
    fit = gf.fit_likelihood(TEMPLATE, data, gf.Drift(1), restricted)

    def cost(logs):
        variance, length, nugget = np.exp(logs)
        model = gf.Exponential(variance=variance, length=length) + gf.Nugget(variance=nugget)
        return -density(model, data, restricted)

    assert fit.log_likelihood == pytest.approx(density(fit.model, data, restricted), abs=1e-9)
    assert fit.log_likelihood >= -optimize.minimize(cost, np.log([2, 15, 0.4])).fun - 1e-6
    assert fit.aic == pytest.approx(2 * 6 - 2 * fit.log_likelihood)


def test_standard_errors_come_from_the_fisher_information(survey):
    data = survey(TRUTH + gf.Nugget(), 120)
    fit = gf.fit_likelihood(TEMPLATE, data, mean=3.0)
    variance, length, _ = fit.parameters.values()
    distance = np.linalg.norm(data.coords[:, None] - data.coords, axis=-1)
    shape = np.exp(-distance / length)
    changes = [shape, variance * shape * distance / length**2, np.eye(120)]
    ratios = [np.linalg.solve(fit.model.matrix(data.coords), change) for change in changes]
    information = [[np.trace(a @ b) / 2 for a in ratios] for b in ratios]
    expected = np.sqrt(np.linalg.inv(information).diagonal())
    assert_allclose(list(fit.standard_errors.values()), expected, rtol=1e-4)


@pytest.mark.parametrize(("unit", "size"), [(1e-3, 1e6), (1e3, 1e-6)])
def test_the_likelihood_fit_follows_the_units(survey, unit, size):
    data = survey(TRUTH, 90)
    moved = gf.Observations((data.coords + 5e3) * unit, data.values * size)
    plain, scaled = (
        list(gf.fit_likelihood(TEMPLATE, x).parameters.values()) for x in (data, moved)
    )
    assert_allclose(scaled, np.multiply(plain, [size**2, unit, size**2]), rtol=1e-3)


def test_the_likelihood_fits_a_users_model_as_it_fits_a_preset(survey):
    data = survey(TRUTH, 90)
    own, preset = (gf.fit_likelihood(x, data) for x in (OwnNames() + gf.Nugget(), TEMPLATE))
    assert_same_model(own.model, preset.model, rtol=1e-3)


def test_the_likelihood_finds_anisotropy_and_ranks_by_aic(survey):
    data = survey(gf.Exponential(length=(40, 8), angle=120), 100)
    fit = gf.fit_likelihood([gf.Exponential(), gf.Exponential(length=(1, 1))], data)
    assert abs(fit.model.angle - 120) < 3 * fit.standard_errors["angle"] < 20
    assert fit.aic < fit.ranking[1].aic


def test_many_data_are_scouted_on_a_sample_and_fitted_in_full(survey):
    data = survey(TRUTH, 420)
    fit = gf.fit_likelihood(TEMPLATE, data, gf.Drift(1))
    assert fit.log_likelihood == pytest.approx(density(fit.model, data, True), abs=1e-8)
    assert fit.log_likelihood > density(TRUTH, data, True)


def test_an_ill_conditioned_likelihood_converges():
    data = gf.datasets.coal_seam()
    fit = gf.fit_likelihood(gf.Gaussian(), data, gf.Drift(1))
    rivals = [attrs.evolve(fit.model, length=x * fit.model.length) for x in (0.99, 1.01)]
    assert all(fit.log_likelihood > density(rival, data, True) for rival in rivals)


@pytest.mark.parametrize("degree", [0, 1])
def test_a_transect_in_the_plane_is_fitted_like_a_line(survey, degree):
    line = survey(gf.Exponential(length=5), ndim=1)
    plane = gf.Observations(line.coords * [0.6, 0.8] + 1e3, line.values)
    fits = [gf.fit_likelihood(gf.Exponential(), x, gf.Drift(degree)) for x in (line, plane)]
    assert fits[0].aic == pytest.approx(fits[1].aic, abs=1e-5)


def test_a_transect_does_not_determine_anisotropy(survey):
    line = survey(gf.Exponential(length=5), 40, ndim=1)
    plane = gf.Observations(line.coords * [0.6, 0.8], line.values)
    with pytest.warns(gf.GeofieldWarning, match="do not determine"):
        fit = gf.fit_likelihood(gf.Exponential(length=(1, 1)), plane)
    assert math.inf in fit.standard_errors.values()


def test_a_finite_error_far_above_the_value_is_a_problem():
    with pytest.warns(gf.GeofieldWarning, match="do not determine variance, length"):
        fit = gf.fit_likelihood(gf.Exponential(), gf.datasets.coal_seam())
    assert 10 * fit.parameters["variance"] < fit.standard_errors["variance"] < math.inf


def test_least_squares_doubts_a_structure_fitted_to_noise():
    rng = np.random.default_rng(0)
    noise = gf.Observations(rng.uniform(0, 100, (40, 2)), rng.normal(size=40))
    with pytest.warns(gf.GeofieldWarning, match="exponential.variance"):
        gf.fit_variogram(TEMPLATE, gf.empirical_variogram(noise))


CONSTANT = gf.Observations(np.arange(9), np.full(9, 0.1))
SLOPE = gf.Observations(np.arange(9), 0.3 * np.arange(9))
ONE_PLACE = gf.Observations([1] * 5, range(5), error_variance=1)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: gf.fit_variogram(TEMPLATE, gf.empirical_variogram(CONSTANT)), "constant"),
        (lambda: gf.fit_variogram(TEMPLATE, gf.empirical_variogram(SLOPE)), "3 parameters.*2 bins"),
        (lambda: gf.fit_variogram(TEMPLATE, SLOPE), "empirical_variogram"),
        (lambda: gf.fit_variogram([], exact(TRUTH)), "at least one"),
        (lambda: gf.fit_variogram(gf.Spherical, exact(TRUTH)), "instance"),
        (lambda: gf.fit_variogram(TEMPLATE, exact(TRUTH), "square"), "weights"),
        (lambda: gf.fit_variogram(TEMPLATE, exact(TRUTH), fixed="sill"), "'sill'.*nugget.variance"),
        (lambda: gf.fit_variogram(TEMPLATE, exact(TRUTH), fixed=3), "fixed"),
        (lambda: gf.fit_variogram(TEMPLATE, exact(TRUTH), fixed={"length": -1}), "length"),
        (lambda: gf.fit_variogram(gf.Spherical(length=(1, 1)), exact(TRUTH)), "direction="),
        (lambda: gf.fit_variogram(TEMPLATE, [exact(TRUTH), exact(TRUTH, ndim=1)]), "axes"),
        (lambda: gf.fit_likelihood(TEMPLATE, CONSTANT), "constant"),
        (lambda: gf.fit_likelihood(TEMPLATE, SLOPE, gf.Drift(1)), "lie on mean"),
        (lambda: gf.fit_likelihood(TEMPLATE, ONE_PLACE), "one place"),
        (lambda: gf.fit_likelihood(TEMPLATE, gf.Observations([0, 1], [1, 2])), "at least 3"),
        (lambda: gf.fit_likelihood(TEMPLATE, gf.Observations([0, 1, 3], [1, 2, 0])), "4 param"),
        (lambda: gf.fit_likelihood(TEMPLATE, SLOPE, restricted="no"), "restricted"),
        (lambda: gf.fit_likelihood(gf.Gaussian(length=99), SLOPE, fixed="length"), "singular"),
    ],
)
def test_an_error_names_its_cause(call, cause):
    with pytest.raises(gf.GeofieldError, match=cause):
        call()


class Matern(gf.RadialVariogram):
    def __init__(self, nu=0.5):
        super().__init__()
        self.nu, self.factor = nu, 2 ** (1 - nu) / special.gamma(nu)

    def correlation(self, r):
        s = np.maximum(r, 1e-12)
        return np.where(r == 0, 1.0, self.factor * s**self.nu * special.kv(self.nu, s))


def test_a_constant_made_in_the_constructor_follows_the_fit_and_is_no_parameter():
    fit = gf.fit_variogram(Matern(), exact(gf.WhittleMatern(variance=2, length=8, nu=1.5)))
    assert fit.parameters == pytest.approx({"variance": 2, "length": 8, "nu": 1.5}, rel=1e-4)


class Renaming(gf.Variogram):
    def __init__(self, s=1.0, a=1.0):
        self.sill, self.reach = s, a

    def covariance(self, dx, dy):
        return self.sill * np.exp(-np.hypot(dx, dy) / self.reach)


class WithoutArguments(Renaming):
    def __init__(self):
        self.sill, self.reach = 1.0, 1.0


class Configured(Renaming):
    def __init__(self, settings):
        self.sill, self.reach = settings["sill"], settings["reach"]


@pytest.mark.parametrize(
    "template", [Renaming(), WithoutArguments(), Configured({"sill": 1.0, "reach": 1.0})], ids=repr
)
def test_attributes_are_fitted_if_the_constructor_derives_nothing(template):
    empirical = exact(gf.Exponential(variance=2, length=15))
    for model in (template, template.over(0, 1)):
        fit = gf.fit_variogram(model, empirical)
        assert fit.parameters == pytest.approx({"sill": 2, "reach": 15}, rel=1e-4)
    assert gf.fit_variogram(template, empirical, fixed={"sill": 3}).model.sill == 3
    assert template.sill == 1


def test_a_template_that_was_changed_behind_its_constructor_is_fitted_as_it_is():
    (template := Renaming()).reach = 15.0
    fit = gf.fit_variogram(template, exact(gf.Exponential(variance=2, length=15)), fixed="reach")
    assert (fit.model.sill, fit.model.reach) == pytest.approx((2, 15), rel=1e-4)


@pytest.mark.parametrize("refusal", [ValueError, AssertionError])
def test_a_fit_follows_the_limit_of_what_a_constructor_accepts(refusal):
    class Limited(PlainStable):
        def __init__(self, power=1.0, **options):
            super().__init__(power, **options)
            if self.variance < 1.5 * power:
                raise refusal

    empirical = exact(PlainStable(1.6, variance=2, length=15))
    with pytest.warns(gf.GeofieldWarning, match="limit of what the model accepts"):
        fit = gf.fit_variogram(Limited(variance=2), empirical, "none")

    def misfit(p):
        curve = 1.5 * p[0] * (1 - np.exp(-((empirical.distance / p[1]) ** p[0])))
        return curve - empirical.semivariance

    assert fit.converged
    assert fit.objective == pytest.approx(2 * optimize.least_squares(misfit, [1, 15]).cost, 1e-3)


@pytest.mark.parametrize("angle", [(30, 35, 0), 30])
def test_three_lengths_get_a_dip_from_six_directions_if_there_is_one(angle):
    truth = gf.Exponential(length=(40, 20, 8), angle=angle)
    directions = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (1, 0, 1), (0, 1, 1)]
    variograms = [exact(truth, direction, ndim=3) for direction in directions]
    fit = gf.fit_variogram(gf.Exponential(length=(1, 1, 1)), variograms)
    assert_same_model(fit.model, truth, ndim=3)
    assert np.size(fit.model.angle) == np.size(angle)


def test_a_likelihood_tries_a_dip_unless_the_angle_is_fixed():
    truth = gf.Exponential(length=(90, 60, 6), angle=(30, 35, 0))
    points = np.random.default_rng(0).uniform(0, 40, (90, 3))
    data = gf.Observations(points, gf.simulator(truth, points).sample(rng=1)[0])
    template, known = attrs.evolve(truth, angle=0), ["variance", "length"]
    fit = gf.fit_likelihood(template, data, fixed=known)
    assert fit.log_likelihood > gf.fit_likelihood(truth, data, fixed="0").log_likelihood
    assert gf.fit_likelihood(template, data, fixed=[*known, "angle"]).model.angle == 0
