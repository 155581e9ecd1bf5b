import h5py
import numpy as np
import pytest

import qcdfit
from qcdfit.study import simulate

QUIET = {"configurations": 4, "relative": 1e-14}
STAGGERED = {
    "period": 16,
    "spectra": {"C": {"ground": 0.3, "gaps": [0.4]}, "o": {"energies": [0.5]}},
    "correlators": {
        "C": {
            "boundary": "antiperiodic",
            "amplitudes": [1.0, -0.5],
            "oscillating": "o",
            "oscillating_amplitudes": [0.2],
            "constant": 0.01,
        }
    },
}
VERTEX = {
    "times": 12,
    "spectra": {
        "a": {"energies": [0.3], "overlaps": {"p": [0.5], "q": [0.2]}},
        "b": {"energies": [0.6], "overlaps": {"p": [0.7]}},
        "bo": {"energies": [0.8], "overlaps": {"p": [0.3]}},
    },
    "matrices": {"a": {"operators": ["p", "q"]}},
    "correlators": {
        "b": {"operators": ["p", "p"], "oscillating": "bo"},
        "T": {"between": ["a_q_p", "b"], "separation": 9, "current": "V"},
    },
    "currents": {"V": {"nn": [[0.9]], "no": [[-0.4]]}},
}


def one_state(boundary="open", names=("C",)):
    correlator = {"spectrum": "C", "boundary": boundary, "amplitudes": [2.0]}
    return {
        "period": 12,
        "spectra": {"C": {"energies": [0.4]}},
        "correlators": dict.fromkeys(names, correlator),
    }


def unit_noise(noise, **options):
    data = simulate({"truth": one_state(**options), "noise": noise | {"relative": 1.0}}).data
    return [values / (2 * np.exp(-0.4 * np.arange(12))) - 1 for values in data.values()]


def test_two_point_function_is_the_closed_form():
    t = np.arange(16)

    def k(energy):
        return np.exp(-energy * t) - np.exp(-energy * (16 - t))

    expected = k(0.3) - 0.5 * k(0.7) - (-1.0) ** t * 0.2 * k(0.5) + 0.01
    simulation = simulate({"truth": STAGGERED, "noise": QUIET})
    np.testing.assert_allclose(simulation.data["C"][0], expected, rtol=1e-10)
    assert simulation.truth["C.E1"] == pytest.approx(0.7)


def test_matrix_and_three_point_function_are_the_closed_forms():
    data, t = simulate({"truth": VERTEX, "noise": QUIET}).data, np.arange(10)
    sink = 0.9 * 0.7 * np.exp(-0.6 * (9 - t)) + 0.4 * 0.3 * (-1.0) ** (9 - t) * np.exp(
        -0.8 * (9 - t)
    )
    np.testing.assert_allclose(data["T"][0], 0.2 * np.exp(-0.3 * t) * sink, rtol=1e-10)
    for key in ("a_p_q", "a_q_p"):
        np.testing.assert_allclose(data[key][0], 0.1 * np.exp(-0.3 * np.arange(12)), rtol=1e-10)


def test_the_fit_models_give_back_the_truth_of_precise_data():
    simulation = simulate({"truth": VERTEX, "noise": {"configurations": 300, "relative": 1e-4}})
    window = {"boundary": "open", "tmin": 1, "tmax": 8}
    level = {"states": 1, "ground": "0.5(5)", "overlaps": "log 0.5(5)"}
    config = {
        "resampling": {"samples": 100, "bin": 1},
        "spectra": dict.fromkeys(["a", "b", "bo"], level),
        "correlators": {
            "a_p_p": window | {"spectrum": "a", "operators": ["p", "p"]},
            "a_q_p": window | {"spectrum": "a", "operators": ["q", "p"]},
            "b": window | {"operators": ["p", "p"], "oscillating": "bo"},
            "T": VERTEX["correlators"]["T"] | {"tmin": 1, "tmax": 8},
        },
        "currents": {"V": {"elements": "0(1)"}},
    }
    result = qcdfit.run(config, data=simulation.data)
    for name, truth in simulation.truth.items():
        assert abs(result[name].mean - truth) < 4 * result[name].sdev < 1e-3, name


def test_noise_has_its_size_and_correlations():
    noise = {"configurations": 40_000, "growth": 0.1, "correlation": 0.8, "shared": 0.6}
    first, second = unit_noise(noise, names=("C", "D"))
    t = np.arange(12)
    np.testing.assert_allclose(first.std(axis=0), np.exp(0.1 * t), rtol=0.02)
    expected = np.kron([[1, 0.6], [0.6, 1]], 0.8 ** np.abs(t[:, None] - t))
    np.testing.assert_allclose(np.corrcoef(first, second, rowvar=False), expected, atol=0.02)


def test_means_scatter_as_tau_says():
    (noise,) = unit_noise({"configurations": 200_000, "tau": 4, "correlation": 0.0})
    assert noise.var() == pytest.approx(1, rel=0.02)
    assert 500 * noise.reshape(400, 500, 12).mean(axis=1).var() == pytest.approx(2 * 4, rel=0.06)


def test_heavy_tails_are_students_with_the_same_variance():
    (noise,) = unit_noise({"configurations": 200_000, "tails": 6.0})
    assert noise.var() == pytest.approx(1, rel=0.03)
    # P(|t_6| > 3 sqrt(6 / 4)); a Gaussian has 0.0027.
    assert np.mean(np.abs(noise) > 3) == pytest.approx(0.0104, rel=0.1)


def test_both_halves_of_periodic_data_have_noise_of_their_own():
    tables = {"truth": one_state("periodic"), "noise": {"configurations": 20_000}}
    values = simulate(tables).data["C"]
    np.testing.assert_allclose(values[:, 1:].std(axis=0), values[:, :0:-1].std(axis=0), rtol=0.03)
    assert abs(np.corrcoef(values[:, 1], values[:, 11])[0, 1]) < 0.05


def test_data_depend_on_the_seed_and_name_but_not_on_other_correlators():
    def data(names=("C",), **options):
        return simulate({"truth": one_state(names=names)}, **options).data["C"]

    np.testing.assert_array_equal(data(), data(("B", "C")))
    assert not np.any(data() == data(seed=1))
    assert not np.any(data() == data(name="other"))


def test_a_saved_ensemble_is_labelled(tmp_path):
    simulate({"truth": one_state()}).save(tmp_path / "x.h5")
    with h5py.File(tmp_path / "x.h5") as file:
        assert file.attrs["simulated"]
        assert file.attrs["true C.E0"] == 0.4


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"period": None}, "needs `period`"),
        ({"times": 40}, "past the period"),
        ({"times": {"points": 8, "step": 0.5}}, "A grid needs"),
        ({"correlators": {}}, "nothing to simulate"),
        ({"correlators": {"C": {"amplitudes": [1.0]}}}, "1 for 2 states"),
        ({"correlators": {"c": {"amplitudes": [1.0]}}}, "Did you mean 'C'"),
        ({"correlators": {"C": {"operators": ["p", "p"]}}}, "overlaps: add 'p'"),
        ({"spectra": {"C": {"energies": [-90, 1]}, "o": {"ground": 1}}}, "overflows"),
        ({"draw": True}, "belong to studies"),
    ],
)
def test_a_bad_truth_is_explained(changes, message):
    with pytest.raises(qcdfit.InputError, match=message):
        simulate({"truth": STAGGERED | changes})


def test_a_current_needs_every_element():
    with pytest.raises(qcdfit.InputError, match=r"\[truth.currents.V\] no: give 1 lists"):
        simulate({"truth": VERTEX | {"currents": {"V": {"nn": [[0.9]]}}}})
