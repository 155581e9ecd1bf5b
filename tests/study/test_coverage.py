"""Small versions of the shipped studies. The bounds are three standard errors from the ideal."""

import tomllib
from pathlib import Path

from qcdfit import study

STUDIES = Path(__file__).parents[2] / "configs" / "studies"


def run(name, experiments, sweep, **tables):
    config = tomllib.loads((STUDIES / f"{name}.toml").read_text())
    config["resampling"]["samples"] = 200
    return study.run(config | tables | {"sweep": sweep}, experiments=experiments).rows


def assert_covers(row, name):
    count, value = row.experiments, row.values[name]
    assert row.failed == 0
    assert abs(value.coverage_1 - 0.683) < 3 * (0.683 * 0.317 / count) ** 0.5
    assert value.coverage_2 > 0.954 - 3 * (0.954 * 0.046 / count) ** 0.5
    assert row.small_p.share < 0.05 + 3 * (0.05 * 0.95 / count) ** 0.5


def test_errors_from_fifty_bins_hold_only_when_calibrated():
    sweep = {"noise.configurations": [50], "covariance.calibrate": [True, False]}
    calibrated, conventional = run("coverage", 150, sweep)
    assert_covers(calibrated, "C.E0")
    assert conventional.values["C.E0"].coverage_1 < 0.55
    assert conventional.values["C.E0"].coverage_2 < 0.85
    assert conventional.small_p.share > 0.4


def test_diagonal_weights_and_the_jackknife_hold():
    sweep = {"covariance.weights": ["diagonal"], "resampling.method": ["jackknife"]}
    (row,) = run("coverage", 100, sweep)
    assert_covers(row, "C.E0")


def test_autocorrelated_data_hold_only_when_binned():
    sweep = {"noise.configurations": [2000], "noise.tau": [4], "resampling.bin": ["auto", 1]}
    binned, unbinned = run("coverage", 50, sweep)
    assert_covers(binned, "C.E0")
    assert unbinned.values["C.E0"].pull_sdev > 1.5


def test_a_missing_state_gets_a_small_p():
    (row,) = run("missing-state", 20, {"correlators.C.tmin": [6]})
    assert row.small_p.share == 1


def test_a_matrix_fit_holds():
    (row,) = run("matrix-coverage", 60, {"noise.configurations": [200], "study.seed": [1]})
    assert_covers(row, "eta.E0")
    assert_covers(row, "eta.E1")


def test_a_matrix_element_holds():
    (row,) = run("three-point-coverage", 50, {"noise.configurations": [200]})
    assert_covers(row, "V.nn_0_0")
