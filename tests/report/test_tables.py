import csv
import io
import re
import shutil
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from qcdfit import InputError, tables
from qcdfit.report.escaping import csv_text, file_stems


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_csv_keeps_every_digit(scan):
    found = {row["name"]: row for row in rows(tables.csv(scan))}
    assert set(found) == set(scan)
    for name, row in found.items():
        assert row["value"] == str(scan[name])
        for key in ("mean", "sdev", "sdev_statistical", "sdev_model"):
            assert float(row[key]) == getattr(scan[name], key)


def test_csv_of_several_results(meson, unusable):
    found = rows(tables.csv({"good": meson, "bad": unusable}, ["pion.E0"]))
    assert [(row["analysis"], row["usable"]) for row in found] == [
        ("good", "True"),
        ("bad", "False"),
    ]
    assert found[1]["sdev"] == ""


def test_a_spreadsheet_finds_no_formula_but_keeps_negative_numbers():
    cells = ["=1+1", " @x", "-1+A1", "+x", "-0.5(2)", -0.5, "a,b"]
    expected = ["'=1+1", "' @x", "'-1+A1", "'+x", "-0.5(2)", "-0.5", "a,b"]
    assert next(csv.reader([csv_text([cells])])) == expected


def test_latex_notation(meson, meson_fitter, unusable):
    assert f"pion $aE_{{0}}$ & ${meson['pion.E0']}$ & $0.40(30)$ \\\\" in tables.latex(meson)
    tiny = tables.latex(meson_fitter(scale=3e-19), ["pion.A0"])
    assert re.search(r"\$[23]\.\d+\(\d\d\)\\times 10\^\{-19\}\$", tiny)
    assert "not usable" in tables.latex(unusable)
    assert "bad & \\textbf{not usable}" in tables.latex({"good": meson, "bad": unusable})


def test_an_unknown_name_gets_a_suggestion(meson):
    with pytest.raises(InputError, match=r"Did you mean 'pion\.E0'"):
        tables.latex(meson, ["pion.e0"])


def test_latex_compiles_and_names_stay_text(tmp_path, awkward, scan, three_point, unusable, gevp):
    if (
        not shutil.which("pdflatex")
        or not subprocess.run(["kpsewhich", "booktabs.sty"], capture_output=True).stdout
    ):
        pytest.skip("needs pdflatex and booktabs")
    several = dict.fromkeys(awkward.correlators, scan) | {"bad": unusable, "*none": gevp}
    sources = [awkward, scan, three_point, unusable, gevp, several, {"a": awkward, "b": scan}]
    body = "\\newpage\n".join(map(tables.latex, sources))
    preamble = "\\documentclass{article}\\usepackage{booktabs}\\begin{document}\n"
    (tmp_path / "t.tex").write_text(f"{preamble}{body}\\end{{document}}", encoding="ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "t.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout
    for text in [
        r"a\_b",
        r"\$x",
        r"\textless{}b\textgreater{}",
        r"50\%",
        r"{[}$\pi$\&\'{e}(U+4E2D)",
    ]:
        assert text in body


@given(st.lists(st.text(max_size=8) | st.sampled_from(["a", "A", "2-a", "../a", "a" * 300])))
def test_file_names_are_safe_and_distinct(names):
    stems = file_stems(names)
    assert len({stem.lower() for stem in stems}) == len(names)
    assert all(re.fullmatch(r"[\w+][\w.+-]{0,120}", stem, re.ASCII) for stem in stems)
