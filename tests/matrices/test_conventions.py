"""Signs, phases and mirror images of a matrix's operators; and parts of averages that disagree."""

import numpy as np
import pytest

import qcdfit
from tests.matrices.worlds import (
    ENERGIES,
    OVERLAPS,
    energies,
    forward,
    gevp,
    is_true,
    joint,
    kinds,
    measured,
    periodic,
    run,
)

T = np.arange(12)
OPEN = {"boundary": "open"}
METHODS = {
    "fixed": lambda **keys: gevp(**keys),
    "moving": lambda **keys: gevp(t0="t-1", **keys),
    "entries": joint,
}


def assert_same(ours, theirs, *, error=1e-3):
    for one, other in zip(energies(ours), energies(theirs), strict=True):
        assert one.mean == pytest.approx(other.mean, abs=0.02 * other.sdev)
        assert one.sdev == pytest.approx(other.sdev, rel=error)


@pytest.mark.parametrize(("seed", "method"), list(enumerate(METHODS)))
def test_order_sign_phase_and_size_of_the_operators_move_nothing(seed, method):
    rng, data = np.random.default_rng(seed), measured(forward(T).astype(complex), seed)
    plain = run(METHODS[method](**OPEN, samples=300), data)
    assert not plain.warnings
    assert is_true(energies(plain))
    order = np.roll(np.arange(3), 1 + seed % 2)
    factors = np.exp(2j * np.pi * rng.random(3)) * rng.choice([-1, 1], 3)
    if method != "entries":  # whose priors would have to be rescaled too
        factors *= 10 ** rng.uniform(-6, 6, 3)
    changed = (data * np.outer(factors, factors.conj()))[:, :, order][..., order]
    result = run(
        METHODS[method](**OPEN, samples=300, operators=np.array(list("abc"))[order]), changed
    )
    assert not result.warnings
    assert_same(result, plain, error=0.1)


@pytest.mark.parametrize("method", ["fixed", "entries"])
@pytest.mark.parametrize("negative", [False, True])
def test_entries_that_are_minus_their_transposes(method, negative):
    # The middle operator, so that neither triangle is right by itself.
    data, signs = measured(forward(T)), np.ones((3, 3))
    signs[1] = -1
    signs[1, 1] = -1 if negative else 1
    result = run(METHODS[method](**OPEN), data * signs)
    assert result.settings["matrices"]["M"]["antisymmetric"] == ["b"]
    assert not result.warnings
    assert_same(result, run(METHODS[method](**OPEN), data), error=0.3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("folded", [False, True])
def test_entries_that_are_odd_in_time(method, folded):
    signs = np.array([1, -1, 1])
    data = measured(periodic(40, signs))
    if folded:
        data = (data + np.outer(signs, signs) * np.roll(data[:, ::-1], 1, axis=1))[:, :21] / 2
    config = METHODS[method](boundary="periodic")
    if method == "fixed":
        config["matrices"]["M"] |= {"t0": 2, "tmin": 3}
    config["matrices"]["M"] |= {"tmin": 3} if method == "moving" else {}
    result = run(config, data, ensemble={"period": 40})
    assert result.settings["matrices"]["M"]["odd"] == ["b"]
    assert result.correlators["M_b_c"].boundary == "antiperiodic"
    assert result.correlators["M_a_c"].boundary == "periodic"
    assert not result.warnings
    assert is_true(energies(result))


def test_the_backward_waves_of_odd_operators_are_removed_or_left_out():
    short, long = (measured(periodic(period, (1, -1, 1)), 1, relative=0.003) for period in (24, 64))
    keys = {"t0": 2, "tmin": 3, "tmax": None}
    for data, derivative in (short, True), (long, False):
        result = run(gevp(2, **keys), data)
        assert result.settings["matrices"]["M"]["derivative"] == derivative
        assert is_true(energies(result), ENERGIES[:2])
        assert is_true([abs(result["M_1.Z_b"])], [0.8])
        assert not result.warnings
    assert "backward waves" in kinds(run(gevp(2, **keys, derivative=False), short))


@pytest.mark.parametrize("t0", [2, "t-1"])
def test_a_level_with_no_usable_time_is_refused_by_name(t0):
    exact = measured(periodic(24, (1, -1, 1)), 1, relative=0)
    keys = {"tmin": None, "tmax": None, "derivative": False, "odd": ["b"], "boundary": "periodic"}
    with pytest.raises((qcdfit.InputError, qcdfit.FitError), match="M_0"):
        run(gevp(2, t0=t0, **keys), exact, ensemble={"period": 24})


def test_no_prior_is_read_from_the_times_that_backward_waves_spoil():
    data = measured(periodic(64, (1, -1, 1)), 1, relative=0.003)
    result = run(gevp(2, t0=2, tmin=None, tmax=None), data, spectra={})
    assert is_true(energies(result), ENERGIES[:2])
    assert kinds(result) <= {"heavy tails", "prior alone"}


COMPLEX = OVERLAPS * np.exp(1j * np.array([[0, 0, 0], [0.9, -0.5, 0.2], [-0.4, 0.3, 1.1]]))


@pytest.mark.parametrize("conjugate", [False, True])
def test_a_matrix_that_no_phases_make_real(conjugate):
    t = np.arange(48)
    backward = forward(48 - t, overlaps=COMPLEX.conj() if conjugate else COMPLEX)
    result = run(gevp(tmax=7), measured(forward(t, overlaps=COMPLEX) + backward))
    assert result.settings["matrices"]["M"]["hermitian"]
    assert is_true(energies(result))
    assert not result.warnings
    size = np.hypot(result["M_1.Z_b"], result["M_1.ImZ_b"])
    assert is_true([size], [0.8])


@pytest.mark.parametrize("config", [joint(**OPEN), gevp(**OPEN, part="real")])
def test_the_real_part_of_such_a_matrix_is_not_trusted(config):
    result = run(config, measured(forward(T, overlaps=COMPLEX)))
    assert "imaginary part" in kinds(result)
    assert all(result.details[name].verdict != "good" for name in result)


@pytest.mark.parametrize("method", ["fixed", "entries"])
@pytest.mark.parametrize(("factor", "verdict"), [(1.05, "doubtful"), (2.5, "bad")])
def test_an_entry_that_differs_from_its_transpose_is_named(method, factor, verdict):
    data = measured(forward(T))
    data[:, :, 2, 1] *= factor
    result = run(METHODS[method](**OPEN), data)
    (finding,) = (each for each in result.findings if each.kind == "transposes")
    assert "M[b, c] and its transpose" in finding.text
    assert finding.severity == verdict
    assert result.details[next(iter(result))].verdict in (verdict, "bad")


def test_a_difference_that_moves_nothing_is_a_note_and_one_outside_the_window_is_not_even_that():
    data = measured(forward(T))
    data = (data + data.swapaxes(2, 3)) / 2
    data[:, 4, 0, 1] += 0.5 * data[:, 4, 0, 1].std() / np.sqrt(len(data))
    data[:, 11, 0, 2] *= 2
    result = run(gevp(**OPEN), data)
    (finding,) = (each for each in result.findings if each.kind == "transposes")
    assert (finding.severity, "M[a, b]" in finding.text) == ("note", True)
    assert not result.warnings


def test_an_entry_whose_halves_differ_is_named():
    data = measured(periodic(32))
    data[:, 17:, 0, 1] *= 1.1
    data[:, 17:, 1, 0] *= 1.1
    result = run(gevp(1), data)
    assert any("two halves of M[a, b]" in warning for warning in result.warnings)
    assert result.details["M_0.E0"].verdict != "good"


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        (np.triu(np.ones((3, 3))), {}, r"M\[b, a\] is zero.*symmetrise = false\."),
        (np.where(np.tri(3), 1, np.nan), {}, "swap source and sink"),
        (np.where(np.tri(3, k=-1), -1, 1), {}, "minus its transpose"),
        (np.array([[1], [-1], [1]]), {"antisymmetric": []}, "minus its transpose"),
        (1, {"odd": ["a"]}, r"M\[a, b\] is even in time"),
        (1, {"boundary": "antiperiodic"}, "folding it as antiperiodic would cancel"),
    ],
)
def test_an_average_that_would_cancel_is_refused(change, keys, message):
    with pytest.raises(qcdfit.InputError, match=message):
        run(gevp(**keys), measured(periodic(32)) * change)


@pytest.mark.parametrize("boundary", ["open", "antiperiodic"])
def test_the_wrong_boundary_of_a_gevp_is_named(boundary):
    result = run(gevp(1, boundary=boundary, fold=False, tmax=14), measured(periodic(32)))
    assert any(f"contradict the {boundary} boundary" in each for each in result.warnings)


@pytest.mark.parametrize("fill", [0, np.nan])
def test_a_folded_matrix_that_is_padded(fill):
    data = measured(periodic(32))
    data[:, 17:] = fill
    result = run(gevp(2), data)
    assert is_true(energies(result), ENERGIES[:2])
    assert not result.warnings
