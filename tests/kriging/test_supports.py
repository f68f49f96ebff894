"""`gf.Supports` as targets and as data, against the dense ``H C H.T`` of a fine quadrature."""

import geopandas
import numpy as np
import pytest
import shapely
import xarray
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.sparse.linalg import aslinearoperator

import geofield as gf

SMOOTH, NUGGET = gf.Exponential(length=40), 0.1
MODEL = SMOOTH + gf.Nugget(variance=NUGGET)
RNG = np.random.default_rng(0)
POINTS, VALUES = RNG.uniform(0, 100, (30, 2)), RNG.normal(size=30)
DATA = gf.Observations(POINTS, VALUES)
CENTRES = (np.indices((40, 40)).reshape(2, -1).T + 0.5) / 40
BOX = np.array([20, 30]) + CENTRES * (30, 20)
ELL = shapely.box(20, 30, 50, 50).difference(shapely.box(35, 40, 60, 60))
CORNERS = [[20, 30], [50, 30], [50, 50], [20, 50]]
# Each shape, and many points that fill it evenly.
SHAPES = {
    "block": (gf.Supports.blocks([[35, 40]], (30, 20)), BOX),
    "polygon": (gf.Supports.polygons(ELL), BOX[shapely.contains_xy(ELL, BOX)]),
    "segment": (
        gf.Supports.segments([[5, 5]], [[95, 65]]),
        5 + np.outer(np.arange(0.5, 900), [0.1, 1 / 15]),
    ),
    "quad": (gf.Supports.elements(CORNERS, [[0, 1, 2, 3]]), BOX),
    "triangle": (
        gf.Supports.elements(CORNERS, [[0, 1, 2]]),
        np.vstack([BOX[np.diff(CENTRES)[:, 0] < 0], BOX[np.diff(CENTRES)[:, 0] <= 0]]),
    ),
}


def kriged(among, between, own, values, terms, target_terms):
    left = np.block([[among, terms], [terms.T, np.zeros((terms.shape[1],) * 2)]])
    right = np.vstack([between, target_terms.T])
    weights = np.linalg.solve(left, right)
    return values @ weights[: len(values)], own - (weights * right).sum(axis=0)


def linear(points):
    return np.c_[np.ones(len(points)), points]


def scale(x, y):
    return 1 + x / 100


@pytest.mark.parametrize(
    "options", [{}, {"method": "iterative"}, {"neighbours": gf.Neighbourhood(radius=999)}]
)
@pytest.mark.parametrize("name", SHAPES)
def test_a_shape_is_kriged_as_the_mean_of_its_points_under_a_drift_and_a_scale(name, options):
    (supports, fill), here = SHAPES[name], scale(*POINTS.T)
    there = scale(*fill.T) / len(fill)
    mean, variance = kriged(
        MODEL.matrix(POINTS) * np.outer(here, here),
        (here * (there @ SMOOTH.matrix(fill, POINTS)))[:, None],
        there @ SMOOTH.matrix(fill) @ there,
        VALUES,
        linear(POINTS),
        linear(fill).mean(axis=0, keepdims=True),
    )
    kriging = gf.Kriging(MODEL, DATA, gf.Drift(1), scale=scale, **options)
    found = kriging.predict(supports)
    assert_allclose(found.variance, variance, rtol=0.01)
    assert_allclose([found.mean, kriging.predict_mean(supports)], [mean] * 2, atol=5e-3)
    assert 0 < found.report.quadrature_error <= 0.01


@pytest.mark.parametrize("name", SHAPES)
def test_a_shape_beside_points_is_a_datum_as_closely_as_reported(name):
    supports, fill = SHAPES[name]
    data = gf.Observations.concat([gf.Observations(supports, [2.0]), DATA])
    targets, mixture = np.array([[30.0, 35], [50, 36], [90, 90]]), np.full(len(fill), 1 / len(fill))
    edge = mixture @ SMOOTH.matrix(fill, POINTS)
    among = np.block(
        [[mixture @ SMOOTH.matrix(fill) @ mixture, edge], [edge[:, None], MODEL.matrix(POINTS)]]
    )
    between = np.vstack([mixture @ SMOOTH.matrix(fill, targets), SMOOTH.matrix(POINTS, targets)])
    mean, variance = kriged(among, between, 1.1, data.values, np.ones((31, 1)), np.ones((3, 1)))
    kriging = gf.Kriging(MODEL, data)
    found = kriging.predict(targets)
    assert_allclose(found.mean, mean, atol=3 * found.report.mean_error)
    assert_allclose(found.variance, variance, atol=2e-3)
    assert 0 < found.report.variance_error < 1.01e-4
    assert kriging.predict(POINTS[:1]).mean == VALUES[0]


WEIGHTS = RNG.normal(size=(8, 30)) * (RNG.random((8, 30)) < 0.3)


@pytest.mark.parametrize("form", [np.asarray, sparse.coo_matrix, aslinearoperator])
def test_given_weights_are_exact_and_keep_the_nugget(form):
    grid = gf.Grid((6, 5), 15)
    covariance, sums = WEIGHTS @ MODEL.matrix(grid.points) @ WEIGHTS.T, WEIGHTS.sum(axis=1)[:, None]
    data = gf.Observations(gf.Supports(grid, form(WEIGHTS[:5])), VALUES[:5])
    found = gf.Kriging(MODEL, data).predict(gf.Supports(grid, form(WEIGHTS[5:])))
    wanted = kriged(
        covariance[:5, :5],
        covariance[:5, 5:],
        covariance.diagonal()[5:],
        VALUES[:5],
        sums[:5],
        sums[5:],
    )
    assert_allclose([found.mean, found.variance], wanted)
    assert found.report.exact


def test_sums_are_cross_validated_and_have_their_density():
    covariance = WEIGHTS @ MODEL.matrix(POINTS) @ WEIGHTS.T + 0.2 * np.eye(8)
    data, precision = (
        gf.Observations(gf.Supports(POINTS, WEIGHTS), VALUES[:8], 0.2),
        np.linalg.inv(covariance),
    )
    for folds in (None, np.r_[0, 1, 1:7]):
        found = gf.Kriging(MODEL, data, mean=0).cross_validate(folds)
        assert found.variance[0] == pytest.approx(1 / precision[0, 0])
        assert found.residual[0] == pytest.approx(precision[0] @ VALUES[:8] / precision[0, 0])
    fit = gf.fit_likelihood(MODEL, data, mean=0, fixed=["0", "1"])
    assert fit.log_likelihood == pytest.approx(
        stats.multivariate_normal(cov=covariance).logpdf(VALUES[:8])
    )


def test_a_fit_to_means_finds_the_model_of_the_points():
    fine, coarse = gf.Grid(1200, 0.1, 0.05), gf.Grid(120, 1, 0.5)
    means = (
        gf.simulator(gf.Exponential(length=0.5), fine)
        .sample(rng=4)[0]
        .reshape(120, 10)
        .mean(axis=1)
    )
    fit = gf.fit_likelihood(
        gf.Exponential(length=0.5),
        gf.Observations(gf.Supports.blocks(coarse), means),
        fixed="length",
    )
    assert means.var() < 0.7
    assert fit.model.variance == pytest.approx(1, abs=2 * fit.standard_errors["variance"])
    assert "integrated to" in fit.notes[0]


def test_supports_serve_several_variables_with_gaps_and_masks():
    model = gf.Coregionalization([(SMOOTH, [[4, 1.5], [1.5, 1]]), (gf.Nugget(), 0.1 * np.eye(2))])
    values = np.c_[VALUES, np.where(np.arange(30) % 2, VALUES, np.nan)]
    grid = gf.Grid((3, 2), 20, 30, active=np.arange(6).reshape(3, 2) > 0)
    data = gf.Observations(gf.Supports.blocks(POINTS, 3), values, 0.05)
    alike, listed = (
        gf.Kriging(model, data, scale=x).predict(gf.Supports.blocks(grid), block_points=14)
        for x in (None, lambda x, y: 1 + 0 * x)
    )
    assert listed.mean.shape == (3, 2, 2)
    assert np.isnan(listed.mean[0, 0]).all()
    assert_allclose(listed.mean, alike.mean)
    assert_allclose(listed.covariance, alike.covariance)


def test_on_the_globe_a_block_is_weighted_by_area_and_a_segment_is_a_great_circle():
    data = gf.Observations([[0, 0]], [0.0], geographic=True)
    kriging = gf.Kriging(
        gf.Exponential(variance=0, length=9), data, lambda lon, lat: np.sin(np.radians(lat))
    )
    cap = gf.Supports.blocks(gf.Points([[0, 45]], geographic=True), (20, 90))
    over_the_pole = gf.Supports.segments([[170, 45]], [[-10, 45]])
    assert kriging.predict_mean(cap) == pytest.approx(0.5, abs=1e-4)
    assert kriging.predict_mean(over_the_pole) == pytest.approx(np.sqrt(8) / np.pi, abs=1e-4)


@pytest.mark.parametrize("kind", ["tetra", "wedge", "hexahedron"])
def test_a_solid_element_has_the_moments_of_its_shape(kind):
    cube = np.array([[0, 0], [1, 0], [1, 1], [0, 1]] * 2, float)
    cube = np.c_[cube, np.repeat([0, 1], 4)]
    cells, wanted = {
        "tetra": ([0, 1, 3, 4], 1 / 10),
        "wedge": ([0, 1, 3, 4, 5, 7], 1 / 6),
        "hexahedron": (range(8), 1 / 3),
    }[kind]
    kriging = gf.Kriging(gf.Nugget(), gf.Observations([[0, 0, 0]], [0.0]), lambda x, y, z: x * x)
    assert kriging.predict_mean(gf.Supports.elements(cube, {kind: [list(cells)]})) == pytest.approx(
        wanted
    )


def test_polygons_in_another_system_are_reprojected():
    farms = geopandas.GeoSeries([shapely.affinity.translate(ELL, 500_000, 5_600_000)], crs=32631)
    kriging = gf.Kriging(
        MODEL, gf.Observations(np.add(POINTS, (500_000, 5_600_000)), VALUES, crs=32631)
    )
    farms.to_crs(3035).to_file("farms.gpkg")
    own, moved = (kriging.predict(gf.Supports.polygons(x)) for x in (farms, "farms.gpkg"))
    assert_allclose([moved.mean, moved.variance], [own.mean, own.variance], rtol=1e-3)


@pytest.mark.parametrize("whole", [2.0, 2.5])
def test_exact_means_that_contradict_each_other_are_refused_by_row(whole):
    halves = gf.Supports.polygons(
        [shapely.box(0, 0, 10, 10), shapely.box(10, 0, 20, 10), shapely.box(0, 0, 20, 10)]
    )
    sums = gf.Supports([0, 1], [[1, 0], [0, 1], [0.5, 0.5]])
    for supports in (halves, sums):
        data = gf.Observations(supports, [1.0, 3.0, whole])
        if whole == 2:
            assert_allclose(gf.Kriging(SMOOTH, data).predict_mean(supports), data.values, atol=0.02)
        else:
            with pytest.raises(
                gf.InvalidValueError, match=r"contradict each other in rows \[.*[012]\]"
            ):
                gf.Kriging(SMOOTH, data)


def test_data_too_large_to_integrate_warn():
    data = gf.Observations(gf.Supports.segments([0.0], [1e5]), [1.0], 0.1)
    with pytest.warns(gf.ApproximationWarning, match="cut them into smaller"):
        gf.Kriging(gf.Exponential(), data)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: gf.Supports.polygons([ELL, shapely.Polygon()]), "row 1 of polygons is empty"),
        (lambda: gf.Supports.polygons([ELL, ELL, None]), "row 2 of polygons is empty"),
        (lambda: gf.Supports.polygons([[0, 1]]), "must be Shapely"),
        (lambda: gf.Supports(POINTS, np.ones((2, 29))), r"shape \(m, 30\), not \(2, 29\)"),
        (lambda: gf.Supports([0, 1], [[1, 1], [1, np.nan]]), "row 1 of weights holds NaN"),
        (lambda: gf.Supports([0, 1], [[0, 0]]), "row 0 of weights is all zeros"),
        (lambda: gf.Supports(gf.Grid(2, active=[1, 0]), [[1, 1]]), "inactive node"),
        (lambda: gf.Supports(gf.Grid(2, periodic=True), [[1, 1]]), "periodic grid"),
        (lambda: gf.Supports.blocks(POINTS), "need a size"),
        (lambda: gf.Supports.segments([1, 2], [3, 2]), "row 1 of the segments has no length"),
        (lambda: gf.Supports.elements(CORNERS, [[0, 1, 4]]), "row 0 of cells names a node"),
        (lambda: gf.Supports.elements(CORNERS, [[0, 1, 2], [0, 1, 1]]), "row 1 .* degenerate"),
        (lambda: gf.Observations.concat([DATA, gf.Observations([1], [1])]), "number of axes"),
        (lambda: gf.Kriging(MODEL, DATA).predict(SHAPES["quad"][0], block=1), "leave out block"),
        (lambda: gf.LogTransform().forward(gf.Observations(SHAPES["quad"][0], [1])), "at points"),
        (
            lambda: gf.indicators(gf.Observations(SHAPES["quad"][0], [1]), thresholds=[1]),
            "at points",
        ),
    ],
)
def test_bad_supports_are_refused_by_row_or_cause(action, message):
    with pytest.raises(gf.GeofieldError, match=message):
        action()


def test_a_grid_of_block_data_is_matched_by_its_axes_and_skips_inactive_blocks():
    values = np.arange(4.0).reshape(2, 2)
    grid = gf.Grid((2, 2), 10, active=values != 1)
    turned = xarray.DataArray(values.T, {"y": [0, 10], "x": [0, 10]})
    for given in (values, values.ravel(), turned):
        data = gf.Observations(gf.Supports.blocks(grid), given)
        assert (data.values.tolist(), data.missing_count) == ([0, 2, 3], 1)
        assert data.coords.tolist() == [[0, 0], [10, 0], [10, 10]]


def test_a_segment_across_the_date_line_is_centred_on_it():
    track = gf.Supports.segments(gf.Points([[179, 0]], geographic=True), [[-179, 0]])
    assert_allclose(track.centres.coords, [[180, 0]])
