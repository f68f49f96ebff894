import numpy as np
import pytest
from numpy.testing import assert_allclose

import geofield as gf
from geofield.linalg._batched import factor_many, regress_last
from geofield.linalg._roots import nearest_root, pivoted_cholesky, square_root

LOADINGS = np.random.default_rng(0).normal(size=(7, 3))
RANK_THREE = LOADINGS @ LOADINGS.T


def test_a_pivoted_factor_has_the_rank_of_its_matrix():
    lower, order = pivoted_cholesky(RANK_THREE.copy(), 1e-12)
    assert lower.shape == (7, 3)
    assert_allclose(lower @ lower.T, RANK_THREE[np.ix_(order, order)], atol=1e-13)


def test_a_root_is_accurate_for_variances_of_any_size():
    scale = np.logspace(-10, 10, 7)
    root = nearest_root(RANK_THREE * np.outer(scale, scale), scale).factor / scale[:, None]
    assert_allclose(root @ root.T, RANK_THREE, atol=1e-12)


def test_an_indefinite_matrix_loses_its_negative_eigenvalue_or_is_refused():
    matrix = np.array([[1.0, 2], [2, 1]])
    root = nearest_root(matrix.copy(), 1.0)
    assert_allclose(root.factor @ root.factor.T, 1.5)
    assert (root.error, root.lowest_eigenvalue) == pytest.approx((0.5, -1))
    with pytest.raises(gf.NotPositiveDefiniteError, match="eigenvalue -1; mend it"):
        square_root(matrix, 1.0, name="the matrix", advice="mend it")


def test_many_regressions_at_once_leave_out_redundant_columns():
    matrices = np.stack([RANK_THREE + np.eye(7), RANK_THREE], axis=-1)
    factor, pivots = factor_many(lambda j, out: np.add(out, matrices[j:, j], out), (6, 7, 2), 1e-9)
    coefficients, explained = regress_last(factor)
    for k, rank in enumerate([6, 3]):
        expected = np.linalg.solve(matrices[:rank, :rank, k], matrices[:rank, 6, k])
        assert_allclose(coefficients[:, k], np.r_[expected, np.zeros(6 - rank)])
        assert explained[k] == pytest.approx(expected @ matrices[:rank, 6, k])
        assert (pivots[:, k] > 1e-9).sum() == rank
