import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.stats
import xarray as xr

import geofield as gf

MODEL = gf.Spherical(length=6)
ACTIVE = np.add.outer(np.arange(11), np.arange(6)) > 4
GRID = gf.Grid((11, 6), spacing=(2, -3), origin=(100, 50), active=ACTIVE, crs=32632)
SCORES = gf.simulator(MODEL, GRID)
GRADES = SCORES.map(np.exp)
FACIES = gf.CategoricalSimulator(MODEL, GRID, {"ore": 0.4, "waste": 0.6})
JOINT = gf.simulator(gf.Coregionalization([(MODEL, [[2, 1], [1, 1]])], names=("cu", "au")), GRID)
MEANS = {"arithmetic": np.mean, "geometric": scipy.stats.gmean, "harmonic": scipy.stats.hmean}


def block_means(field, mean=np.mean):
    """The means of the active cells in blocks of 3 x 2 of `GRID`."""
    out = np.full((4, 3), np.nan)
    for i, j in np.ndindex(out.shape):
        cells = np.s_[3 * i : 3 * i + 3, 2 * j : 2 * j + 2]
        if ACTIVE[cells].any():
            out[i, j] = mean(field[cells][ACTIVE[cells]])
    return out


@pytest.mark.parametrize("function", [np.exp, np.nanmax, np.transpose, lambda f: f[5] > 0])
def test_a_mapped_source_gives_the_function_of_each_field(function):
    expected, source = np.array([function(f) for f in SCORES.sample(7, 1)]), SCORES.map(function)
    assert (source.shape, source.dtype) == (expected.shape[1:], expected.dtype)
    for fields in (source.sample(7, 1), [*source.stream(7, 1)], source.to_dask(7, 1, chunk_size=3)):
        np.testing.assert_array_equal(np.asarray(fields), expected, strict=True)
    summary = gf.summarize(source, 7, 1, quantiles=[0.3])
    np.testing.assert_allclose(summary.mean, expected.mean(axis=0))
    np.testing.assert_allclose(summary.quantiles, np.quantile(1.0 * expected, [0.3], axis=0))


def test_a_transform_stands_for_its_inverse():
    np.testing.assert_allclose(SCORES.map(gf.LogTransform()).sample(2, 1), GRADES.sample(2, 1))


@pytest.mark.parametrize("mean", MEANS)
def test_a_block_has_the_mean_of_its_active_cells(mean):
    expected = [block_means(np.exp(field), MEANS[mean]) for field in SCORES.sample(3, 1)]
    source = pickle.loads(pickle.dumps(GRADES.upscaled((3, 2), mean)))
    np.testing.assert_allclose(source.sample(3, 1), expected)
    assert source.where == gf.Grid((4, 3), (6, -6), (102, 48.5), ~np.isnan(expected[0]))
    assert source.where.crs == GRID.crs


def test_upscaling_in_two_steps_weighs_blocks_by_their_active_cells():
    twice = SCORES.map(np.exp).upscaled(2).map(np.reciprocal).map(np.reciprocal).upscaled((2, 3))
    np.testing.assert_allclose(twice.sample(2, 1), GRADES.upscaled((4, 6)).sample(2, 1))
    assert twice.where == GRADES.upscaled((4, 6)).where


def test_each_variable_is_upscaled_and_keeps_its_name():
    fields, blocks = JOINT.sample(1, 1), JOINT.upscaled((3, 2))
    np.testing.assert_allclose(blocks.sample(1, 1)[0, ..., 1], block_means(fields[0, ..., 1]))
    assert gf.summarize(blocks, 2).names == ("cu", "au")
    assert gf.summarize(JOINT.map(lambda field: field[..., 0]), 2).names == ()


def test_periods_and_single_precision_are_kept():
    ring = gf.simulator(MODEL, gf.Grid((16, 5), periodic=(True, False)), dtype="float32")
    assert ring.upscaled(2).where.periodic == (True, False)
    assert ring.upscaled(2).sample().dtype == np.float32
    with pytest.raises(gf.InvalidValueError, match="divide each periodic"):
        ring.upscaled(3)


def test_the_share_of_a_category_is_the_mean_of_its_indicator():
    shares = FACIES.map(lambda codes: codes == 0).upscaled((3, 2)).sample(1, 1)[0]
    np.testing.assert_allclose(shares, block_means(FACIES.sample(1, 1)[0] == 0))


def test_a_source_is_written_on_its_own_grid_with_its_origins():
    blocks = JOINT.map(np.exp).upscaled((3, 2))
    gf.write_fields("blocks.nc", blocks.stream(2, 1), blocks, n=2)
    with xr.open_dataset("blocks.nc") as written:
        np.testing.assert_allclose(written["au"][1].T, blocks.sample(2, 1)[1, ..., 1])
        assert written.x.values.tolist() == [102, 108, 114, 120]
        assert written.attrs["model"] == repr(JOINT.model)
    with pytest.raises(gf.InvalidTypeError, match="no places of its own"):
        gf.write_fields("rows.nc", np.zeros(6), SCORES.map(lambda field: field[0]))


def test_the_fine_fields_are_not_all_held():
    blocks = gf.simulator(MODEL, gf.Grid((200, 200)), workers=1).map(np.exp).upscaled(20)
    tracemalloc.start()
    blocks.sample(200)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40 * 200 * 200 * 8


def test_quantiles_of_fields_far_from_gaussian_are_exact():
    source, levels = SCORES.map(lambda scores: np.exp(3 * scores)), [0, 0.1, 0.5, 0.99]
    found = gf.summarize(source, 100, 1, quantiles=levels).quantiles
    np.testing.assert_allclose(found, np.quantile(source.sample(100, 1), levels, axis=0))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SCORES.map(3), "a function or a transform"),
        (lambda: SCORES.map(lambda f: None), "must return real numbers"),
        (lambda: SCORES.map(lambda f: f[f > 0]).sample(9, 1), "one shape and type"),
        (lambda: SCORES.map(lambda f, x=[0.5, 0]: x.pop()).sample(), "int64 and then .* float64"),
        (lambda: SCORES.upscaled(2, "geometric"), "transform back first"),
        (lambda: SCORES.map(np.zeros_like).upscaled(2, "harmonic"), r"of 0.0 at node \[0, 5\]"),
        (lambda: SCORES.map(lambda f: f * np.nan).upscaled(2), "mean of nan"),
        (lambda: SCORES.upscaled(2, "median"), "mean must be one of"),
        (lambda: SCORES.upscaled((2, 2, 2)), "each of 2 axes"),
        (lambda: SCORES.upscaled(2.5), "whole number"),
        (lambda: SCORES.map(np.nanmax).upscaled(2), "on a Grid"),
        (lambda: FACIES.upscaled(2), "x == 0"),
        (lambda: gf.grade_tonnage(GRADES.sample(2), 1, 2), "source must be"),
        (lambda: gf.grade_tonnage(JOINT, 1, 2), "not of one grade"),
        (lambda: gf.grade_tonnage(FACIES, 1, 2), "not of one grade"),
        (lambda: gf.grade_tonnage(GRADES.map(lambda f: f * np.nan), 1, 2), "must be finite"),
        (lambda: gf.grade_tonnage(GRADES, 1, 2, density=[1, 2]), "density has shape"),
        (lambda: gf.grade_tonnage(GRADES, 1, 2, density=-1), "at least 0"),
        (lambda: gf.grade_tonnage(GRADES, 1, 2, density=np.nan), "density must be finite"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, message):
    with pytest.raises(gf.GeofieldError, match=message):
        call()


def test_grade_and_tonnage_are_those_of_the_active_cells_that_pass():
    cutoffs, fields = [2, 0, 0.5, 2], GRADES.sample(4, 1)
    density = np.where(ACTIVE, np.linspace(2, 3, 6), np.nan)
    curves = gf.grade_tonnage(GRADES, cutoffs, 4, 1, density)
    for k, j in np.ndindex(4, 4):
        passes = fields[k] >= cutoffs[j]
        assert curves.tonnage[k, j] == pytest.approx(6 * density[passes].sum())
        assert curves.metal[k, j] == pytest.approx(6 * density[passes] @ fields[k][passes])
    np.testing.assert_allclose(curves.grade, curves.metal / curves.tonnage)
    assert curves.to_frame().sort_index().loc[(3, 0.5), "metal"].item() == curves.metal[3, 2]


def test_upscaling_keeps_the_whole_tonnage_and_metal():
    fine, coarse = (gf.grade_tonnage(x, 0, 3, 1) for x in (GRADES, GRADES.upscaled(4)))
    np.testing.assert_allclose([coarse.tonnage, coarse.metal], [fine.tonnage, fine.metal])


def test_a_point_has_unit_volume_and_passes_at_its_own_grade():
    even = gf.simulator(gf.Nugget(variance=0), [[0, 0], [5, 9]], mean=2)
    curves = gf.grade_tonnage(even, [2, 3], 1, density=[10, 20])
    np.testing.assert_array_equal([curves.tonnage, curves.grade], [[[30, 0]], [[2, np.nan]]])


def test_supports_on_a_grid_have_the_volumes_of_its_active_cells():
    class Blocks(gf.Simulator):
        noise_size, where, transform = SCORES.noise_size, gf.Supports.blocks(GRID), SCORES.transform

    assert gf.grade_tonnage(Blocks().map(np.exp), 0, 1).tonnage == 6 * ACTIVE.sum()


def test_the_cells_of_the_globe_add_up_to_its_area():
    globe = gf.Grid((6, 5), (60, -45), (0, 90), geographic=True)
    source = gf.simulator(gf.Nugget(), globe)
    assert gf.grade_tonnage(source, -99, 1).tonnage == pytest.approx(510.07e6, rel=1e-4)
    with pytest.raises(gf.InvalidValueError, match="geographic axis"):
        source.upscaled(2)
