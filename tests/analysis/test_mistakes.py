"""Bad configs and bad data get our own error, with the place and the remedy."""

import numpy as np
import pytest

import qcdfit
from tests.simulated import config, meson

THREE = {"between": ["C", "C"], "separation": 9, "current": "V", "key": "C"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"correlator": {"tmn": 3}}, r"\[correlators.C\] tmn: unknown key. Did you mean 'tmin'"),
        ({"correlator": {"period": 24}}, r"belongs in \[ensemble\]"),
        ({"resamplng": {}}, "Did you mean 'resampling'"),
        (
            {"resampling": {"method": "jacknife"}},
            r"\[resampling\] method: should be 'bootstrap' or",
        ),
        ({"resampling": {"samples": 10**9}}, "over the limit"),
        ({"resampling": {"bin": 0}}, r"\[resampling\] bin"),
        ({"resampling": {"bin": 100}}, "2 bins, which is too few"),
        ({"covariance": {"svdcut": -1}}, r"\[covariance\] svdcut"),
        ({"covariance": {"svdcut": 0}, "resampling": {"bin": 20}}, "singular"),
        ({"correlator": {"key": "D"}}, "'D'"),
        (
            {"correlator": {"tmax": 40}},
            "tmax: 40 is outside the data: the data run from t = 0 to 23",
        ),
        ({"correlator": {"tmin": -1}}, "tmin: -1 is outside"),
        ({"correlator": {"tmin": 12, "tmax": 4}}, "has no points"),
        ({"correlator": {"tmin": 19}}, "too few points"),
        ({"correlator": {"tmin": 2.5}}, r"\[correlators.C\] tmin"),
        ({"correlator": {"tmin": [2, 2]}}, "twice"),
        ({"correlator": {"tmin": list(range(100)), "tmax": list(range(100))}}, "over the limit"),
        ({"correlator": {"boundary": "periodic"}, "ensemble": {"period": 24}}, "once folded"),
        ({"correlator": {"boundary": "periodic"}, "ensemble": {"period": 12}}, "past the period"),
        ({"correlator": {"fold": True}}, "cannot be folded"),
        ({"correlator": {"amplitudes": ["0(1)"]}}, "1 priors where 2 are needed"),
        ({"correlator": {"amplitudes": "0(0)"}}, r"amplitudes: the prior .* zero width"),
        ({"correlator": {"spectrum": "c"}}, r"\[spectra.C\]: no fitted correlator uses it"),
        ({"correlator": {"oscillating": "C"}}, "second spectrum"),
        ({"correlator": {"operators": ["a", "a"]}}, "no meaning beside `operators`"),
        ({"correlator": {"expression": "C + 1"}}, "defined by each other"),
        ({"correlator": {"matrix": "M", "level": 0}}, r"no \[matrices.M\]"),
        ({"spectrum": {"ground": "0.5"}}, r"\[spectra.C\] ground: '0.5' is not a prior"),
        ({"spectrum": {"ground": 0.5}}, r"\[spectra.C\] ground"),
        ({"spectrum": {"gaps": "log 0(1)"}}, "positive"),
        ({"spectrum": {"gaps": ["1(1)", "1(1)"]}}, "2 states need 1"),
        ({"spectrum": {"energies": ["1(1)"]}}, "not both"),
        ({"spectrum": {"states": 0}}, r"\[spectra.C\] states"),
        ({"spectrum": {"overlaps": "0(1)"}}, "has `operators`"),
        ({"correlators": {"T": THREE}}, "must have factorised amplitudes"),
        ({"correlators": {"T": {"between": ["C", "C"]}}}, "needs `current`"),
        ({"derived": {"x": "C.E2"}}, r"\[derived\] x: 'C.E2' is not known"),
        ({"derived": {"x": "log(-C.E0)"}}, "is not defined"),
        ({"derived": {"x": "__import__('os')"}}, "no function"),
        ({"derived": {"x": "y", "y": "x"}}, "defined by each other"),
    ],
)
def test_config(changes, message):
    with pytest.raises(qcdfit.InputError, match=message):
        qcdfit.run(config(**changes), data={"C": meson()})


def test_nan_matters_only_inside_the_window():
    data = meson()
    data[7, 22], data[3, 0] = np.nan, np.inf
    assert (
        qcdfit.run(config(), data={"C": data})["C.E0"].mean
        == qcdfit.run(config(), data={"C": meson()})["C.E0"].mean
    )
    with pytest.raises(qcdfit.InputError, match=r"configuration 7 at t = 22"):
        qcdfit.run(config(correlator={"tmax": 22}), data={"C": data})


def test_nan_is_never_stepped_over_by_an_automatic_window():
    data = meson()
    data[7, 10] = np.nan
    with pytest.raises(qcdfit.InputError, match=r"configuration 7 at t = 10"):
        qcdfit.fit(data)


def test_a_slice_with_no_variance():
    data = meson()
    data[:, 6] = 0.1
    with pytest.raises(qcdfit.InputError, match="t = 6 has no variance"):
        qcdfit.run(config(), data={"C": data})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[ensemble\n", "not valid TOML.*line 1"),
        ("a = " + "[" * 5000, "nested"),
        ("[ensemble]\n", "no correlator"),
    ],
)
def test_config_files(tmp_path, text, message):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(qcdfit.InputError, match=rf"a\.toml: .*{message}"):
        qcdfit.run(tmp_path / "a.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_configs_as_people_save_them(tmp_path, encoding):
    np.save(tmp_path / "data.npy", meson())
    lines = [
        "# L\u00fcscher",
        "[ensemble]",
        'files = "data.npy"',
        "[resampling]",
        'method = "Bootstrap"',
        "samples = 200",
        'bin = "AUTO"',
        "[spectra.C]",
        "states = 2",
        'ground = "LOG 0.5(5)"',
        'gaps = "log 0.5(5)"',
        "[correlators.C]",
        'boundary = "Open"',
        "tmin = 2",
        "tmax = 20",
        'amplitudes = "0(1)"',
    ]
    (tmp_path / "a.toml").write_bytes("\r\n".join(lines).encode(encoding))
    clean = qcdfit.run(config(ensemble={"name": "data"}), data={"C": meson()})
    assert np.array_equal(qcdfit.run(tmp_path / "a.toml")["C.E0"].samples, clean["C.E0"].samples)
