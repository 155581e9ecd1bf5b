import csv

import numpy as np
import pytest

from qcdfit import study
from qcdfit.report import study_figures, study_text
from qcdfit.report.saving import render

NAME = r"../$\oops_"


def run(**tables):
    config = {
        "truth": {
            "times": 12,
            "spectra": {NAME: {"energies": [0.4, 0.9]}},
            "correlators": {NAME: {"amplitudes": [1.0, 2.0]}},
        },
        "noise": {"kind": "independent", "relative": 0.01},
        "study": {"experiments": 30, "retry": False, "values": [f"{NAME}.E0"]},
        "spectra": {NAME: {"energies": ["0.5(3)", "1.0(5)"]}},
        "correlators": {NAME: {}},
    }
    return study.run(config | tables)


@pytest.fixture(scope="module")
def mixed():
    stuck = {"label": "$x\x1b", "spectra": {NAME: {"start": [0.5, 0.5]}}}
    return run(rows=[{"label": "fine"}, stuck])


def numbers(ax):
    return list(csv.DictReader(render(ax, ["csv"])["csv"].decode().splitlines()))


def test_parallel_coordinates_have_a_line_for_each_experiment(mixed):
    row = mixed.rows[0]
    table = numbers(study_figures.parallel_coordinates(row, mixed.shown))
    for name, truth in (f"{NAME}.E0", 0.4), (f"{NAME}.E1", 0.9):
        drawn = [float(line[name]) for line in table if line["series"] == "fits"]
        np.testing.assert_array_equal(drawn, row.samples(name)[1])
        assert [float(line[name]) for line in table if line["series"] == "truth"] == [truth]


def test_a_numeric_sweep_is_drawn_against_its_key():
    found = run(sweep={"noise.relative": [0.02, 0.001]})
    table = numbers(study_figures.sweep(found, f"{NAME}.E0"))
    assert [(float(line["x"]), float(line["coverage_1"])) for line in table] == [
        (row.point.swept["noise.relative"], row.values[f"{NAME}.E0"].coverage_1)
        for row in reversed(found.rows)
    ]


def test_figures_stay_in_their_folder_and_replace_only_our_own(mixed, tmp_path):
    (tmp_path / "figures").mkdir()
    for name in ("study-row-7-pulls.png", "study-notes.png"):
        (tmp_path / "figures" / name).touch()
    study_figures.save_study(mixed, tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["figures"]
    names = sorted(path.stem for path in tmp_path.glob("figures/*.png"))
    kinds = ["experiment", "parallel-coordinates", "pulls"]
    assert names[:-1] == ["study-notes", *(f"study-row-1-{kind}" for kind in kinds)]
    assert names[-1].startswith("study-sweep-")


def test_the_table_shows_a_row_that_gave_no_answers(mixed):
    text = study_text.summary(mixed)
    assert ["2", r"$x\x1b", "30", "30"] in [line.split()[:4] for line in text.splitlines()]
    assert "no answers" in text
    assert max(map(len, text.splitlines())) < 100
    (warning,) = study_text.failure_warnings(mixed)
    assert warning.startswith("30 failed like this (row 2): ")
