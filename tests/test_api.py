import math

import gvar
import numpy as np
import pyerrors
import pytest

import qcdfit
from tests.simulated import config, measure, meson

SPECTRUM = qcdfit.Spectrum(states=2, ground="log 0.5(5)", gaps="log 0.5(5)")
OPTIONS = {
    "tmin": 2,
    "tmax": 20,
    "boundary": "open",
    "amplitudes": "0(1)",
    "samples": 200,
    "bin": 1,
}


def test_fit_is_run_and_writes_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    result = qcdfit.fit(meson(), SPECTRUM, **OPTIONS)
    assert np.array_equal(
        result["C.E0"].samples, qcdfit.run(config(), data={"C": meson()})["C.E0"].samples
    )
    assert str(result["C.E0"]) in str(result)
    assert str(result["C.E0"]) in result._repr_html_()
    assert not list(tmp_path.iterdir())
    assert capsys.readouterr() == ("", "")
    with pytest.raises(KeyError, match=r"Did you mean 'C\.E0'"):
        result["c.e0"]


def test_a_gvar_data_set_and_a_pyerrors_corr_are_fitted_directly():
    data = meson()
    expected = qcdfit.fit(data, SPECTRUM, ensemble="a", **OPTIONS)["C.E0"]
    dataset = gvar.dataset.Dataset()
    dataset.extend("pion", data)
    corr = pyerrors.Corr([pyerrors.Obs([column], ["a"]) for column in data.T])
    assert qcdfit.fit(dataset, SPECTRUM, **OPTIONS)["pion.E0"].mean == expected.mean
    assert qcdfit.fit(corr, SPECTRUM, ensemble="a", **OPTIONS)["C.E0"].samples == pytest.approx(
        expected.samples
    )


def test_a_result_becomes_correlated_gvars():
    result = qcdfit.fit(meson(), SPECTRUM, **OPTIONS)
    values = qcdfit.to_gvar(result)
    assert (values["C.E1"] - 5 * values["C.E0"]).sdev == pytest.approx(
        (result["C.E1"] - 5 * result["C.E0"]).sdev
    )


def test_arrays_combine_only_once_their_ensembles_are_named():
    def energy(seed, **name):
        return qcdfit.fit(meson(seed=seed), SPECTRUM, **OPTIONS, **name)["C.E0"]

    with pytest.raises(qcdfit.InputError, match="name"):
        energy(0) - energy(1)
    first, second = energy(0, ensemble="a"), energy(1, ensemble="b")
    assert (first - second).sdev == pytest.approx(math.hypot(first.sdev, second.sdev))


def test_basis_functions_of_ones_own(tmp_path):
    t = np.arange(1, 25)
    data = measure(2 * np.exp(-0.3 * t) / t**1.5 + 1e-4)
    basis = qcdfit.Basis(
        [lambda t, m: np.exp(-m * t) / t**1.5, lambda t, m: 1], {"m": "flat"}, start={"m": 0.5}
    )
    result = qcdfit.fit(data, basis, first_t=1, samples=200)
    for name, truth in {"C.m": 0.3, "C.A0": 2, "C.A1": 1e-4}.items():
        assert abs(result[name].mean - truth) < 3 * result[name].sdev < 0.02 * truth
    result.save(tmp_path)
    assert str(qcdfit.load_result(tmp_path)) == str(result)


def test_a_purely_linear_basis_equals_generalised_least_squares():
    data = measure(np.linspace(1, 2, 8))
    result = qcdfit.fit(data, qcdfit.Basis([lambda t: 1, lambda t: t]), samples=50)
    design, inverse = np.vander(np.arange(8), 2, increasing=True), np.linalg.inv(np.cov(data.T))
    expected = np.linalg.solve(design.T @ inverse @ design, design.T @ inverse @ data.mean(axis=0))
    assert [result["C.A0"].mean, result["C.A1"].mean] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: qcdfit.fit(
                meson(), qcdfit.Basis([lambda t, m: math.exp(-m * t)], {"m": "1(1)"})
            ),
            "not `math`",
        ),
        (lambda: qcdfit.Basis([np.exp], {"m": "flat"}), "needs start"),
        (lambda: qcdfit.Spectrum(states=2, gap="1(1)"), "Did you mean 'gaps'"),
        (lambda: qcdfit.Spectrum(ground="0.5"), "not a prior"),
        (lambda: qcdfit.fit("data.h5"), "takes an array"),
        (lambda: qcdfit.fit(meson(), 2), "must be a qcdfit.Spectrum"),
        (lambda: qcdfit.fit(meson()[0]), "axes|configurations"),
        (lambda: qcdfit.fit({"a": meson(), "b": meson()}), "which key"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(qcdfit.InputError, match=message):
        call()
