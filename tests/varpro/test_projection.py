import numpy as np
import pytest
from numpy.testing import assert_allclose

from qcdfit.varpro.linearisation import linearise
from qcdfit.varpro.newton import half_hessian
from qcdfit.varpro.projection import project
from tests.varpro import toys


@pytest.mark.parametrize("count", [2, 7])
@pytest.mark.parametrize("extras", [False, True])
def test_slope_is_half_the_gradient(count, extras):
    problem, b = toys.peaks(count, whitener="grouped", priors=extras, offset=extras)
    steps = 1e-6 * np.eye(count)[..., None]
    gradient = [(project(problem, b + h).g - project(problem, b - h).g) / 2e-6 for h in steps]
    assert_allclose(2 * project(problem, b).slope, gradient, rtol=1e-6, atol=1e-5)


def test_hessian_is_the_second_differences_of_g():
    problem, b = toys.peaks(3, whitener="grouped", priors=True, offset=True)
    steps = 1e-4 * np.eye(3)[..., None]

    def second(u, v):
        return sum(s * t * project(problem, b + s * u + t * v).g for s in (1, -1) for t in (1, -1))

    expected = np.array([[second(u, v) for u in steps] for v in steps]) / 4e-8
    assert_allclose(2 * half_hessian(problem, project(problem, b)), expected, rtol=1e-5, atol=1e-3)


def test_a_large_batch_equals_its_members_alone():
    problem, b = toys.peaks(batch=3000, whitener="grouped", priors=True)
    some = np.array([0, 1234, 2999])
    whole, alone = project(problem, b).take(some), project(problem.take(some), b[:, some])
    for mine, theirs in zip(whole.fields(), alone.fields(), strict=True):
        assert_allclose(mine, theirs, rtol=1e-9)


@pytest.mark.parametrize("whitener", ["diagonal", "dense", "grouped"])
def test_linearisation_and_curvature_against_a_dense_inverse(whitener):
    problem, start = toys.peaks(3, batch=3, whitener=whitener, priors=True, offset=True)
    fits = [toys.dense_fit(problem, i, start[:, i]) for i in range(3)]
    b, a = np.split(np.array([fit.x for fit in fits]).T, [3])
    curvature = project(problem, b).curvature
    for i, (fit, linear) in enumerate(zip(fits, linearise(problem, a, b), strict=True)):
        covariance = np.linalg.inv(fit.jac.T @ fit.jac)
        rows = fit.jac[: len(toys.X)]
        assert_allclose(linear.covariance, covariance, rtol=1e-6, atol=1e-11)
        assert linear.determined == pytest.approx(np.trace(rows @ covariance @ rows.T))
        assert_allclose(np.linalg.inv(curvature[..., i]), covariance[:3, :3], rtol=1e-5, atol=1e-11)
