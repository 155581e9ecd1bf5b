import numpy as np
import pytest
from scipy import stats

import qcdfit
from tests.simulated import config, meson

DATA = {"C": meson(), "D": meson(seed=1)}
SCAN = {"spectrum": {"states": [1, 2]}, "correlator": {"tmin": [2, 5, 8, 11, 14, 19]}}


@pytest.fixture(scope="module", params=["bootstrap", "jackknife"])
def result(request):
    tables = config(
        **SCAN, resampling={"method": request.param, "samples": 1000}, derived={"twice": "2 * C.E0"}
    )
    return qcdfit.run(tables, data=DATA)


def test_the_average_follows_its_formula(result):
    fits = [fit for fit in result.fits if not fit.excluded]
    chi2 = np.array([stats.chi2.isf(max(fit.p, 1e-300), fit.dof) for fit in fits])
    criteria = chi2 + [4 * fit.states["C"] + 2 * (19 - fit.points) for fit in fits]
    weights = np.exp(-(criteria - criteria.min()) / 2)
    weights /= weights.sum()
    assert [fit.weight for fit in fits] == pytest.approx(weights, abs=1e-6)
    means, errors = np.array([fit.values["C.E0"] for fit in fits]).T
    e0 = result["C.E0"]
    assert e0.mean == pytest.approx(weights @ means)
    assert e0.sdev_statistical**2 == pytest.approx(weights @ errors**2, rel=1e-4, abs=0)
    assert e0.sdev_model**2 == pytest.approx(weights @ (means - e0.mean) ** 2, rel=1e-4, abs=0)


def test_every_fit_is_kept_with_its_weight_or_reason(result):
    assert len(result.fits) == 12
    assert all("too few points" in fit.excluded for fit in result.fits if fit.windows["C"][0] == 19)
    assert all(fit.resamples for fit in result.fits if fit.weight > 0.03)
    assert not all(fit.resamples for fit in result.fits if not fit.excluded)


def test_each_fit_equals_that_fit_alone(result):
    for fit in result.fits[7:9]:
        tables = config(
            correlator={"tmin": fit.windows["C"][0]}, resampling=result.settings["resampling"]
        )
        alone = qcdfit.run(tables, data=DATA)
        assert fit.chi2_data == pytest.approx(alone.fits[0].chi2_data, abs=1e-4)
        assert fit.values["C.E0"][1] == pytest.approx(
            alone["C.E0"].sdev, rel=1e-3 if fit.resamples else 0.2
        )


def test_derived_values_keep_both_errors(result):
    for error in "sdev", "sdev_model", "sdev_curvature":
        assert getattr(result["twice"], error) == pytest.approx(2 * getattr(result["C.E0"], error))
    assert (result["twice"] - 2 * result["C.E0"]).sdev < 1e-12


def test_prior_sensitivity_is_the_shift_with_wider_priors():
    narrow, wide = (
        qcdfit.run(
            config(
                spectrum={"ground": f"0.399({w})", "gaps": f"0.50({w})"},
                correlator={"amplitudes": f"0({w})"},
            ),
            data=DATA,
        )
        for w in (1, 2)
    )
    assert narrow.details["C.E0"].prior_shift == pytest.approx(
        wide["C.E0"].mean - narrow["C.E0"].mean, rel=0.01
    )


def test_lists_advance_together_in_a_joint_fit():
    other = {"spectrum": "C", "boundary": "open", "tmin": [3, 6], "tmax": 15, "amplitudes": "0(1)"}
    result = qcdfit.run(config(correlator={"tmin": [2, 4]}, correlators={"D": other}), data=DATA)
    assert [(fit.windows["C"][0], fit.windows["D"][0]) for fit in result.fits] == [(2, 3), (4, 6)]
    with pytest.raises(qcdfit.InputError, match="advance together"):
        qcdfit.run(config(correlator={"tmin": [2, 4, 5]}, correlators={"D": other}), data=DATA)


def test_a_scan_of_bad_fits_is_not_an_answer():
    result = qcdfit.run(config(spectrum={"states": 1}, correlator={"tmin": [1, 2]}), data=DATA)
    assert not result.usable
    assert "No fit of C is good" in result.warnings[0]
