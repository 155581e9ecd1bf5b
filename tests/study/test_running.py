import json
import pickle
from contextlib import nullcontext

import numpy as np
import pytest

import qcdfit
from qcdfit import study
from qcdfit.study.sweep import merged

TRUTH = {
    "times": 16,
    "spectra": {"C": {"energies": [0.4, 0.9]}},
    "correlators": {"C": {"amplitudes": [1.0, 2.0]}},
}
INDEPENDENT = {
    "study": {"experiments": 4000},
    "truth": TRUTH,
    "noise": {"kind": "independent", "relative": 0.002},
    "spectra": {"C": {"energies": ["flat", "flat"], "start": [0.35, 1.0]}},
    "correlators": {"C": {}},
}
ENSEMBLES = {
    "study": {"experiments": 12},
    "truth": TRUTH,
    "noise": {"configurations": 60, "relative": 0.02},
    "resampling": {"samples": 100, "bin": 1},
    "spectra": {"C": {"states": 2, "ground": "0.5(3)", "gaps": "log 0.5(5)"}},
    "correlators": {"C": {"boundary": "open", "tmin": 1, "tmax": 12, "amplitudes": "1(3)"}},
}


def only_row(base, **changes):
    (row,) = study.run(merged(base, changes)).rows
    return row


@pytest.mark.parametrize("start", [[0.35, 1.0], [1.0, 0.35]])
def test_independent_noise_gives_the_errors_of_linear_theory(start):
    """In whichever order the solver finds the states."""
    t = np.arange(16)
    low, high = np.exp(-0.4 * t), np.exp(-0.9 * t)
    jacobian = np.array([-t * low, -2 * t * high, low, high]) / (0.002 * (low + 2 * high))
    expected = np.sqrt(np.diag(np.linalg.inv(jacobian @ jacobian.T)))
    row = only_row(INDEPENDENT, spectra={"C": {"start": start}})
    assert row.failed == 0
    for name, error in zip(["C.E0", "C.E1", "C.A0", "C.A1"], expected, strict=True):
        value = row.values[name]
        assert value.median_error == pytest.approx(error, rel=0.01)
        assert value.spread == pytest.approx(error, rel=0.04)
        assert value.coverage_1 == pytest.approx(0.683, abs=0.025)
        assert value.coverage_2 == pytest.approx(0.954, abs=0.012)
    assert row.small_p.share == pytest.approx(0.05, abs=0.012)


def test_a_state_held_by_its_prior_is_covered_only_when_drawn_from_it():
    def excited(draw):
        return only_row(
            INDEPENDENT,
            truth={"draw": draw},
            spectra={"C": {"energies": ["0.40(2)", "0.90(1)"]}},
            correlators={"C": {"tmin": 12, "amplitudes": ["1.0(1)", "2.0(1)"]}},
        ).values["C.E1"]

    assert excited(True).coverage_1 == pytest.approx(0.683, abs=0.025)
    assert excited(False).coverage_1 > 0.99


def test_failures_are_counted_and_retried_only_if_allowed():
    hopeless = merged(INDEPENDENT, {"spectra": {"C": {"start": [0.6, 0.6]}}})
    alone = only_row(hopeless, study={"experiments": 20, "retry": False})
    assert (alone.failed, alone.values, sum(alone.reasons.values())) == (20, {}, 20)
    assert only_row(hopeless, study={"experiments": 20}).failed == 0


def test_scattered_starts_cost_steps():
    def steps(scatter):
        options = {"experiments": 100, "retry": False, "scatter": scatter}
        return only_row(INDEPENDENT, study=options).trials.steps

    assert np.nanmean(steps(1.0)) > steps(0.0).mean() + 1  # a fit that fails has no count


def test_the_cut_removes_fits_far_from_a_prior_and_counts_them():
    # The data put E0 at 0.4, which is exactly two widths from this prior's centre.
    row = only_row(INDEPENDENT, study={"cut": 2}, spectra={"C": {"energies": ["0.6(1)", "flat"]}})
    assert row.cut == pytest.approx(2000, abs=130)
    assert row.values["C.E0"].count == 4000 - row.cut
    assert row.samples("C.E0")[1].min() >= 0.4


class Backwards:
    """Runs copies of the tasks, last first, as far-away workers might."""

    def map(self, function, tasks):
        answers = [function(pickle.loads(pickle.dumps(task))) for task in reversed(tasks)]  # noqa: S301
        return reversed(answers)


@pytest.mark.parametrize("config", [INDEPENDENT, ENSEMBLES])
def test_numbers_do_not_depend_on_the_workers(config, tmp_path, monkeypatch):
    study.run(config).save(tmp_path / "here")
    monkeypatch.setattr("qcdfit.study.running.open_executor", lambda *_: nullcontext(Backwards()))
    study.run(config).save(tmp_path / "there")
    here, there = ((tmp_path / name / "study.json").read_text() for name in ("here", "there"))
    assert here == there
    assert json.loads(here)["experiments"] == config["study"]["experiments"]


def test_experiments_differ_from_each_other_and_with_the_seed():
    answers = [only_row(ENSEMBLES, study={"seed": seed}).samples("C.E0")[1] for seed in (0, 1)]
    assert len(np.unique(answers)) == 24


def test_derived_and_renamed_values_have_a_truth():
    row = only_row(
        ENSEMBLES,
        truth={"values": {"twice": "2 * C.E0"}},
        derived={"gap": "C.E1 - C.E0", "twice": "C.E0 + C.E0"},
    )
    assert row.values["gap"].truth == pytest.approx(0.5)
    assert row.values["twice"].bias == pytest.approx(2 * row.values["C.E0"].bias)


def test_analyses_with_no_usable_answer_count_as_failed():
    row = only_row(ENSEMBLES, spectra={"C": {"states": 1}}, correlators={"C": {"tmin": [0, 1]}})
    assert (row.failed, row.values, sum(row.reasons.values())) == (12, {}, 12)


def test_a_saved_result_is_simulated_with_its_own_errors(tmp_path):
    data = study.simulate({"truth": TRUTH, "noise": {"configurations": 400}}).data
    analysis = {key: ENSEMBLES[key] for key in ("spectra", "correlators")}
    analysis |= {"resampling": {"samples": 400, "bin": 2}}
    result = qcdfit.run(merged(analysis, {"correlators": {"C": {"scale": 0.5}}}), data=data)
    result.save(tmp_path)
    config = {"truth": {"result": tmp_path}, "rows": [{}, {"noise.configurations": 1800}]}
    same, larger = study.run(config, experiments=20).rows
    for name in ("C.E0", "C.A0"):
        assert same.values[name].truth == result[name].mean
        assert abs(same.values[name].pull_mean) < 0.8
        assert same.values[name].median_error == pytest.approx(result[name].sdev, rel=0.15)
        assert larger.values[name].median_error == pytest.approx(result[name].sdev / 3, rel=0.15)
    with pytest.raises(qcdfit.InputError, match="fixes the truth and its covariance"):
        study.run(config | {"noise": {"relative": 0.1}})


@pytest.mark.parametrize(
    ("base", "changes", "message"),
    [
        (ENSEMBLES, {"swep": {}}, "Did you mean 'sweep'"),
        (ENSEMBLES, {"sweep": {"noise.taus": [1]}}, r"row 1 .*Did you mean 'tau'"),
        (ENSEMBLES, {"sweep": {"correlators.C.tmax": [12, 40]}}, r"row 2 .*outside the data"),
        (ENSEMBLES, {"spectra": {"C": {"ground": "0.5"}}}, "is not a prior"),
        (ENSEMBLES, {"study": {"values": ["C.E7"]}}, "truth of 'C.E7' is not known"),
        (ENSEMBLES, {"study": {"retry": False}}, "need kind"),
        (ENSEMBLES, {"ensemble": {"files": "x.h5"}}, "simulates its data"),
        (ENSEMBLES, {"truth": {"draw": True}, "spectra": {"C": {"states": 3}}}, "fit has C.E2"),
        (INDEPENDENT, {"noise": {"tau": 2}}, "no meaning"),
        (INDEPENDENT, {"covariance": {"svdcut": 0.1}}, r"\[covariance\]: with independent"),
        (INDEPENDENT, {"correlators": {"C": {"tmin": [1, 2]}}}, "tmin: with independent"),
        (INDEPENDENT, {"correlators": {"C": {"tmin": 20}}}, "has no points"),
        (INDEPENDENT, {"correlators": {"C": {"tmin": 13}}}, "too few"),
        (INDEPENDENT, {"study": {"start": {"C.E2": 1}}}, "is not fitted"),
        ({"correlators": {"C": {}}}, {}, "use `qcdfit run`"),
    ],
)
def test_a_bad_study_is_explained(base, changes, message):
    with pytest.raises(qcdfit.InputError, match=message):
        study.run(merged(base, changes))


def test_a_saved_basis_fit_is_refused(tmp_path):
    data = np.random.default_rng(0).normal(1, 0.1, (50, 6))
    qcdfit.fit(data, qcdfit.Basis([lambda t: 1]), samples=10).save(tmp_path)
    with pytest.raises(qcdfit.InputError, match="used a Basis"):
        study.run({"truth": {"result": tmp_path}})


def test_the_share_of_small_p_counts_each_of_an_experiments_fits():
    """One of two separate fits lacks a state, so its p is small every time."""
    truth = {key: {"D": TRUTH[key]["C"]} for key in ("spectra", "correlators")}
    spectra = {"D": ENSEMBLES["spectra"]["C"] | {"states": 1}}
    correlators = {"D": ENSEMBLES["correlators"]["C"]}
    row = only_row(ENSEMBLES, truth=truth, spectra=spectra, correlators=correlators)
    assert 0.5 <= row.small_p.share < 0.65
