import gvar
import numpy as np
import pytest
from scipy import stats

from qcdfit import InputError
from qcdfit.stats.covariance import estimate_covariance
from qcdfit.stats.goodness import assess, weighted_chi2_tail
from qcdfit.varpro.linearisation import Linearisation
from tests.simulated import ar1


@pytest.mark.parametrize(
    ("k", "x"), [(1, 1e-3), (1, 3), (1, 80), (30, 10), (30, 30), (30, 200), (500, 100), (500, 520)]
)
def test_equal_weights_give_chi2(k, x):
    assert weighted_chi2_tail(2 * x, np.full(k, 2.0)) == pytest.approx(
        stats.chi2.sf(x, k), rel=1e-5, abs=0
    )


@pytest.mark.parametrize("x", [0.5, 6, 40])
def test_two_pairs_of_weights_give_two_exponentials(x):
    expected = (3 * np.exp(-x / 6) - np.exp(-x / 2)) / 2
    assert weighted_chi2_tail(x, np.array([3.0, 3, 1, 1])) == pytest.approx(expected, rel=1e-5)


def test_a_cut_is_gvars_and_its_noise_makes_up_the_difference():
    bins = ar1(np.random.default_rng(0), (20, 30), 0.9, axis=1) * np.geomspace(1, 1e-6, 30)
    plain = np.cov(bins.T) / 20
    expected = gvar.evalcov(gvar.svd(gvar.gvar(bins.mean(axis=0), plain), svdcut=0.02))
    ours = estimate_covariance(bins, svdcut=0.02)
    assert ours.whitening @ expected @ ours.whitening.T == pytest.approx(np.eye(30), abs=1e-8)
    assert plain + ours.added_noise @ ours.added_noise.T == pytest.approx(expected, rel=1e-6, abs=0)


def test_a_cut_is_applied_unasked_only_when_needed():
    bins = np.random.default_rng(1).standard_normal((50, 60))
    assert estimate_covariance(bins[:, :26]).svdcut == 0
    assert estimate_covariance(bins).cut_modes == 60 - 16
    assert estimate_covariance(bins[:, [0, 1, 2, 2]]).cut_modes == 1
    with pytest.raises(InputError, match=r"singular.*auto"):
        estimate_covariance(bins, svdcut=0.0)


def linear_fits(points, bins, *, calibrate=True, **options):
    """p-values and pulls of 400 fits of a straight line, whose slope has a true prior."""
    rng = np.random.default_rng(points)
    design = np.vander(np.linspace(-1, 1, points), 2)
    weights = np.array([3.0, 0.0])
    found = []
    for _ in range(400):
        data = ar1(rng, (bins, points), 0.8, axis=1) + design[:, 0] * rng.normal() / 3
        covariance = estimate_covariance(data, **options)
        rows = np.vstack([covariance.whitening @ design, np.diag(weights)])
        fit = Linearisation(design, weights, np.linalg.qr(rows)[0], np.linalg.pinv(rows))
        target = np.append(covariance.whitening @ data.mean(axis=0), [0, 0])
        chi2 = np.sum((target - rows @ fit.response @ target)[:points] ** 2)
        found.append(assess(chi2, covariance, fit, calibrate=calibrate).p)
    return np.array(found)


@pytest.mark.parametrize(
    ("points", "bins", "options"),
    [(20, 40, {}), (20, 150, {"weights": "diagonal"}), (25, 20, {"svdcut": "auto"})],
)
def test_p_is_uniform_for_a_right_model(points, bins, options):
    p = linear_fits(points, bins, **options)
    assert 0.02 < np.mean(p < 0.05) < 0.09
    assert 0.4 < np.mean(p < 0.5) < 0.6


def test_the_usual_p_is_not():
    assert np.mean(linear_fits(20, 40, calibrate=False) < 0.05) > 0.3
