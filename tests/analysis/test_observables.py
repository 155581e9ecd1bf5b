import numpy as np
import pytest

import qcdfit
from tests.simulated import LEVELS, OVERLAPS, config, curve, matrix, measure, meson

T = np.arange(24)
MATRIX = {
    "axes": ["config", "t", "source", "sink"],
    "operators": ["a", "b", "c"],
    "boundary": "open",
}


def near(estimate, truth, largest):
    return abs(estimate.mean - truth) < 3.5 * estimate.sdev < 3.5 * largest


def test_a_ratio_gives_a_splitting_with_the_common_noise_cancelled():
    common = measure(np.ones(24), relative=0.1)
    data = {
        name: common * measure(curve(T, [e], [1]), seed=n, relative=0.001)
        for n, (name, e) in enumerate({"a": 0.5, "b": 0.52}.items(), 1)
    }
    tables = config(
        spectrum={"states": 1, "ground": "0.0(1)"},
        correlator={"expression": "b / a", "amplitudes": "flat"},
        correlators={"a": {"fit": False}, "b": {"fit": False}},
    )
    assert near(qcdfit.run(tables, data=data)["C.E0"], 0.02, 2e-5)


def test_a_difference_equals_that_of_the_configurations():
    a, b = meson(), 0.3 * meson(seed=1)
    tables = config(
        correlator={"expression": "a - b"}, correlators={"a": {"fit": False}, "b": {"fit": False}}
    )
    computed, direct = (
        qcdfit.run(tables, data={"a": a, "b": b}),
        qcdfit.run(config(), data={"C": a - b}),
    )
    assert computed["C.E0"].samples == pytest.approx(direct["C.E0"].samples, rel=1e-7)


def test_reweighting_against_a_jackknife_by_hand():
    values, w = meson(), np.random.default_rng(1).lognormal(sigma=0.5, size=200)
    result = qcdfit.run(config(correlator={"reweight": "w"}), data={"C": values, "w": w})
    left_out = (w @ values - w[:, None] * values) / (w.sum() - w)[:, None]
    assert result.correlators["C"].mean == pytest.approx(w @ values / w.sum(), rel=1e-9, abs=0)
    assert result.correlators["C"].sdev == pytest.approx(
        left_out.std(axis=0) * np.sqrt(199), rel=1e-9, abs=0
    )
    assert near(result["C.E0"], 0.4, 1e-3)


def test_a_matrix_needs_no_priors_and_keeps_its_signs():
    tables = {
        "resampling": {"samples": 60},
        "spectra": {"M": {"states": 3}},
        "matrices": {"M": MATRIX | {"tmin": 1, "tmax": 8}},
    }
    result = qcdfit.run(tables, data={"M": matrix()})
    for n, level in enumerate(LEVELS):
        assert near(result[f"M.E{n}"], level, 0.02)
        for operator, overlap in zip("abc", OVERLAPS[:, n], strict=True):
            assert np.all(np.abs(result[f"M.Z{n}_{operator}"].samples - overlap) < 0.06)
    assert qcdfit.run(result.settings, data={"M": matrix()})["M.E0"].sdev == result["M.E0"].sdev


def test_principal_correlators_are_fitted_like_any_other():
    tables = config(
        spectrum={"states": 1},
        correlator={"matrix": "M", "level": 1, "tmax": 8, "amplitudes": "flat"},
        matrices={"M": MATRIX | {"t0": 1}},
    )
    assert near(qcdfit.run(tables, data={"M": matrix()})["C.E0"], LEVELS[1], 0.005)


def test_a_matrix_that_is_not_positive_definite():
    data = matrix()
    data[..., 2, 2] *= 0.1
    with pytest.raises(qcdfit.InputError, match=r"not positive definite at t0 = 2.*earlier t0"):
        qcdfit.run({"matrices": {"M": MATRIX | {"t0": 2}}}, data={"M": data})


def test_a_three_point_function_with_everything_left_out():
    z, energies, elements = (
        np.array([0.3, 0.25]),
        np.array([0.4, 0.9]),
        np.array([[0.8, 0.2], [-0.1, 0.5]]),
    )
    data = {"C": measure(curve(T, energies, z**2))}
    tables = {
        "resampling": {"samples": 50},
        "spectra": {"C": {"states": 2}},
        "correlators": {"C": {"operators": ["p", "p"], "tmin": 2}},
    }
    for separation in 10, 13:
        t = np.arange(separation + 1)
        left, right = (z * np.exp(-np.outer(d, energies)) for d in (t, separation - t))
        data[f"T{separation}"] = measure(
            np.einsum("ti,ij,tj->t", left, elements, right), seed=separation
        )
        tables["correlators"][f"T{separation}"] = {
            "between": ["C", "C"],
            "separation": separation,
            "current": "V",
        }
    result = qcdfit.run(tables, data=data)
    assert near(result["V.nn_0_0"], 0.8, 0.01)
    assert near(result["V.nn_0_1"], 0.2, 0.02)
    assert not any("separation" in text for text in result.warnings)
    tables["correlators"]["T10"]["separation"] = 8
    assert any("separation is 8" in text for text in qcdfit.run(tables, data=data).warnings)


def test_a_correlator_may_be_named_pi():
    data = {"K": measure(curve(T, [0.5], [1])), "pi": measure(curve(T, [0.2], [1]), seed=1)}
    tables = config(
        spectrum={"states": 1},
        correlator={"expression": "K / pi", "amplitudes": "flat"},
        correlators={"K": {"fit": False}, "pi": {"fit": False}},
    )
    assert near(qcdfit.run(tables, data=data)["C.E0"], 0.3, 1e-3)


def test_an_automatic_window_starts_after_t0():
    tables = {
        "resampling": {"samples": 20},
        "matrices": {"M": MATRIX | {"t0": 2}},
        "correlators": {"C": {"matrix": "M", "level": 0}},
    }
    assert min(fit.windows["C"][0] for fit in qcdfit.run(tables, data={"M": matrix()}).fits) == 3


@pytest.mark.parametrize("seed", range(3))
def test_a_scan_averages_overlaps_of_one_sign(seed):
    overlaps = np.array([[1.0, 0.0], [0.5, 1.0]])  # the first operator misses the second state
    decay = np.exp(-np.outer(np.arange(12), [0.3, 0.6]))
    noise = (
        0.01
        * decay[:, 0, None, None]
        * np.random.default_rng(seed).standard_normal((200, 12, 2, 2))
    )
    data = np.einsum("in,jn,tn->tij", overlaps, overlaps, decay) + noise
    tables = {
        "resampling": {"samples": 30},
        "spectra": {"M": {"states": 2}},
        "matrices": {"M": MATRIX | {"operators": ["a", "b"], "tmin": [1, 2, 3, 4], "tmax": 11}},
    }
    result = qcdfit.run(tables, data={"M": data})
    assert len({np.sign(fit.values["M.Z1_b"][0]) for fit in result.fits}) == 1
    assert near(abs(result["M.Z1_b"]), 1, 0.01)


def test_a_negative_matrix_gets_the_remedy():
    with pytest.raises(qcdfit.InputError, match="scale = -1"):
        qcdfit.run({"matrices": {"M": MATRIX}}, data={"M": -matrix()})
