import numpy as np
import pyerrors
import pytest

from qcdfit.stats.autocorrelation import gamma_method
from tests.simulated import ar1


def one_stream(values, numbers=None):
    numbers = np.arange(len(values)) if numbers is None else numbers
    return gamma_method(values, numbers, np.zeros(len(values), int))


@pytest.mark.parametrize("a", [0.0, 0.5, 0.8])
def test_ar1_has_its_closed_form(a):
    found = one_stream(ar1(np.random.default_rng(0), (5000, 40), a, axis=0))
    assert found.tau.mean() == pytest.approx((1 + a) / (2 * (1 - a)), rel=0.04)
    assert (found.significance > 3.5).mean() == (a > 0)


def test_equals_pyerrors():
    chain = ar1(np.random.default_rng(1), (800, 1), 0.7, axis=0)
    theirs = pyerrors.Obs([chain[:, 0]], ["a"])
    theirs.gamma_method(S=1.5)
    ours = one_stream(chain)
    expected = [theirs.e_tauint["a"], theirs.e_dtauint["a"], theirs.dvalue]
    assert [ours.tau[0], ours.tau_error[0], ours.sdev[0]] == pytest.approx(expected, rel=1e-6)


def test_the_recorded_pion(reference):
    found = one_stream(np.loadtxt(reference / "data/samplecf.txt")[:, 16:17])
    assert [found.tau[0], found.tau_error[0]] == pytest.approx([8.3, 2.4], abs=0.05)
    assert found.sdev[0] == pytest.approx(0.51, abs=0.005)


def test_the_error_is_right_with_a_stride_holes_and_two_streams():
    rng = np.random.default_rng(2)
    first, second = ar1(rng, (1200, 1500), 0.8, axis=0), ar1(rng, (1200, 1500), 0.8, axis=0)
    kept, thinned = np.flatnonzero(rng.random(1200) < 0.7), np.arange(0, 1200, 3)
    values = np.vstack([first[kept], second[thinned]])
    numbers = 10 * np.concatenate([kept, thinned])
    found = gamma_method(values, numbers, np.repeat([0, 1], [len(kept), len(thinned)]))
    assert found.sdev.mean() == pytest.approx(values.mean(axis=0).std(), rel=0.06)


def test_a_constant_is_independent():
    found = one_stream(np.ones((50, 1)))
    assert (found.tau[0], found.sdev[0]) == (0.5, 0)
