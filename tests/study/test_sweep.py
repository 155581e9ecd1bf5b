import pytest

from qcdfit import InputError
from qcdfit.study.sweep import expand

BASE = {"noise": {"tau": 1, "growth": 2}, "truth": {"gaps": [5, 6]}}


def test_every_row_meets_every_combination():
    rows = [{"label": "plain"}, {"noise": {"growth": 7}}]
    sweep = {"noise.tau": [3, 4], "truth": {"gaps": {"1": [8]}}}
    points = expand(BASE | {"rows": rows, "sweep": sweep})
    assert [point.tables for point in points] == [
        {"noise": {"tau": tau, "growth": growth}, "truth": {"gaps": [5, 8]}}
        for growth in (2, 7)
        for tau in (3, 4)
    ]
    assert points[0].label == "plain, tau = 3, gaps.1 = 8"
    assert points[3].label == "growth = 7, tau = 4, gaps.1 = 8"
    assert BASE["truth"]["gaps"] == [5, 6]


def test_the_last_key_as_written_runs_fastest():
    points = expand({"sweep": {"a.x": [1, 2], "b.y": [3], "a.z": [4, 5]}})
    assert [list(point.swept.values()) for point in points[:2]] == [[1, 3, 4], [1, 3, 5]]


def test_a_dot_in_an_inner_name_stays():
    (point,) = expand({"sweep": {"study": {"start": {"C.E0": [0.5]}}}})
    assert point.tables == {"study": {"start": {"C.E0": 0.5}}}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"sweep": {"noise.tau": 3}}, "give a list"),
        ({"sweep": {"noise.tau": []}}, "give a list"),
        ({"sweep": {"truth.gaps.2": [1]}}, "truth.gaps.2: this list has the positions 0 to 1"),
        ({"sweep": {key: list(range(100)) for key in "abcdef"}}, "over the limit"),
        ({"sweep": [1]}, "as a table"),
        ({"rows": {"noise": {}}}, r"\[\[rows\]\]"),
    ],
)
def test_a_bad_sweep_is_explained(tables, message):
    with pytest.raises(InputError, match=message):
        expand(BASE | tables)
