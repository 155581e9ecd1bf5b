import numpy as np
import pytest
from numpy.testing import assert_allclose

from qcdfit.varpro import linalg
from qcdfit.varpro.differences import central_differences

both_layouts = pytest.mark.parametrize("parameters", [2, 40])


def filled(columns, parameters, seed=0):
    array = linalg.allocate(columns, 9, 6, parameters=parameters)
    array[:] = np.random.default_rng(seed).standard_normal(array.shape)
    return array


@both_layouts
def test_cross_products(parameters):
    x, y = filled(3, parameters), filled(4, parameters, seed=1)
    for other in (x, y):
        expected = np.stack([x[..., i] @ other[..., i].T for i in range(6)], axis=-1)
        assert_allclose(linalg.cross(x, other), expected, atol=1e-13)


@both_layouts
def test_least_squares_whatever_the_scale_of_the_columns(parameters):
    columns = filled(4, parameters)
    plain, scales = columns.copy(), np.array([1e-40, 1, 1e30])
    columns[:3] *= scales[:, None, None]
    coefficients, _ = linalg.least_squares(columns)
    for i in range(6):
        design, target = plain[:3, :, i].T, plain[3, :, i]
        expected = np.linalg.lstsq(design, target, rcond=None)[0]
        assert_allclose(coefficients[:, i] * scales, expected, rtol=1e-10)
        assert_allclose(columns[3, :, i], target - design @ expected, atol=1e-13)


def test_dependent_columns_spoil_only_their_own_member():
    columns = filled(4, 2)
    columns[2, :, 1] = 0.3 * columns[0, :, 1] - 0.7 * columns[1, :, 1]
    with np.errstate(all="ignore"):
        coefficients, _ = linalg.least_squares(columns)
    assert np.flatnonzero(np.isnan(coefficients).any(axis=0)).tolist() == [1]


def test_solve_positive_solves_or_gives_nan():
    x, random = filled(4, 2), np.random.default_rng(2)
    matrix, shift, vector = linalg.cross(x, x), random.random((4, 6)), random.random((4, 6))
    matrix[3, 3, 5] = -10
    with np.errstate(all="ignore"):
        solution = linalg.solve_positive(matrix, shift, vector)
    for i in range(5):
        expected = np.linalg.solve(matrix[..., i] + np.diag(shift[:, i]), vector[:, i])
        assert_allclose(solution[:, i], expected, rtol=1e-10)
    assert np.isnan(solution[:, 5]).all()


def test_central_differences_against_a_closed_form():
    b = np.array([[0.0, 1.0], [2.0, -3.0]])
    slopes = central_differences(lambda at: np.sin(at[0]) * at[1] ** 2, b, np.ones((2, 1)))
    assert_allclose(slopes, [np.cos(b[0]) * b[1] ** 2, 2 * np.sin(b[0]) * b[1]], atol=1e-9)
