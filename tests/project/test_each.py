import tomllib
from pathlib import Path

import pytest

import qcdfit
from qcdfit.errors import InputError
from qcdfit.project.each import load_project
from tests.project.examples import COMMON


@pytest.fixture
def jobs(tmp_path):
    def load(text):
        (tmp_path / "p.toml").write_text(text + COMMON)
        return load_project(tmp_path / "p.toml").jobs

    return load


def test_overrides_merge_deeply_and_touch_no_other_analysis(jobs):
    found = jobs("[each.a]\ncorrelators.pion.tmin = [2, 3]\n[each.b.resampling]\nseed = 7\n")
    a, b = (job.config for job in found.values())
    assert (a.correlators["pion"].tmin, a.correlators["pion"].tmax) == ([2, 3], 8)
    assert (b.correlators["pion"].tmin, b.resampling.samples) == (1, 60)
    assert (a.resampling.seed, b.resampling.seed) == (0, 7)


def test_files_and_keys_make_every_pair_and_the_narrowest_override_wins(jobs):
    found = jobs(
        '[each]\nfiles = ["a.h5", "b.h5"]\nkeys = ["p", "q"]\n'
        "a-q.resampling.seed = 3\nq.resampling.seed = 2\na.resampling.seed = 1\n"
    )
    assert {
        name: (Path(c.ensemble.files).name, c.correlators["pion"].key, c.resampling.seed)
        for name, c in ((name, job.config) for name, job in found.items())
    } == {
        "a-p": ("a.h5", "p", 1),
        "a-q": ("a.h5", "q", 3),
        "b-p": ("b.h5", "p", 0),
        "b-q": ("b.h5", "q", 2),
    }


def test_files_with_one_stem_are_named_by_their_folders(jobs, tmp_path):
    for folder in ("fine", "coarse"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "corr.h5").touch()
    assert list(jobs('[each]\nfiles = "*/corr.h5"')) == ["coarse-corr", "fine-corr"]


def test_a_mistake_in_one_analysis_is_its_own(jobs):
    found = jobs("[each.a.correlators.pion]\ntmn = 3\n[each.b]\n")
    assert "p.toml [each.a]: [correlators.pion] tmn: unknown key" in str(found["a"])
    assert found["b"].config.correlators["pion"].tmin == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("each = 3", "should be a table"),
        ("[each]", "should be a table"),
        ('[[each]]\nfiles = "a"', "should be a table"),
        ('[each]\nfile = "a"', "file: unknown key. Did you mean 'files'?"),
        ("[each]\nfiles = []", "files: should be a text or a list"),
        ("[each]\nkeys = [1]", "keys: should be a text or a list"),
        ('[each]\nfiles = "*.h5"', "no file matches"),
        ('[each]\nfiles = ["a.h5", "./a.h5"]', "'a' comes twice"),
        ('[each]\nkeys = ["a", "a"]', "'a' comes twice"),
        ('[each]\nkeys = "a"\n[correlators.kaon]', "exactly one [correlators.NAME]"),
        ('[each]\nkeys = "pion"\n[each.poin]', "Did you mean 'pion'?"),
        ('[each]\nfiles = ["a", "a-b"]\nkeys = ["b-c", "c"]', "would be named 'a-b-c'"),
        ('[each.""]', "cannot name an analysis"),
        (f"[each]\nkeys = {[str(n) for n in range(10_001)]}", "over the limit"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_each_table_is_explained(jobs, text, message):
    (error,) = jobs(text).values()
    assert isinstance(error, InputError)
    assert "p.toml: [each]" in str(error)
    assert message in str(error)


def test_a_spectrum_object_merges_like_a_table():
    tables = tomllib.loads(COMMON) | {"each": {"a": {"spectra": {"pion": {"states": 2}}}}}
    tables["spectra"]["pion"] = qcdfit.Spectrum(states=1, ground="0.4(1)")
    spectrum = load_project(tables).jobs["a"].config.spectra["pion"]
    assert (spectrum.states, spectrum.ground) == (2, "0.4(1)")


def test_run_refuses_a_list():
    with pytest.raises(InputError, match="run_all"):
        qcdfit.run(tomllib.loads("[each.a]" + COMMON))
