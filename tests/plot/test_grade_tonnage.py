import numpy as np

import geofield as gf

GRADES = gf.simulator(gf.Spherical(length=4), gf.Grid((12, 9))).map(np.exp)


def test_the_curves_are_medians_within_a_band_and_a_grade_ends_where_nothing_passes():
    curves = gf.grade_tonnage(GRADES, [1, 0, 1e9], 20, 1)
    tonnage, grade, _ = gf.plot.grade_tonnage(curves).axes
    medians = np.median(curves.tonnage, axis=0)[[1, 0, 2]]
    np.testing.assert_allclose(tonnage.lines[0].get_xydata().T, [[0, 1, 1e9], medians])
    x, y = grade.collections[0].get_paths()[0].vertices.T
    np.testing.assert_allclose(np.unique(y[x == 1]), np.quantile(curves.grade[:, 0], [0.1, 0.9]))
    assert x.max() == 1


def test_cutoffs_that_nothing_passes_leave_the_grade_blank():
    grade = gf.plot.grade_tonnage(gf.grade_tonnage(GRADES, 1e9, 2)).axes[1]
    assert len(grade.lines[0].get_xdata()) == 0
