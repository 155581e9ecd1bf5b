from dataclasses import replace

import numpy as np
import pytest

from qcdfit.errors import InputError
from qcdfit.models.basis import Basis, BasisModel
from qcdfit.models.joint import JointModel
from qcdfit.models.labelling import canonical
from qcdfit.models.levels import Levels
from qcdfit.models.model import Model
from qcdfit.models.parameters import Parameter
from qcdfit.models.priors import parse_prior
from qcdfit.models.terms import Exponentials, Leg
from qcdfit.models.three_point import ThreePoint
from qcdfit.models.two_point import TwoPoint

LOG, WIDE, FLAT = map(parse_prior, ["log 0.5(3)", "0(1)", "flat"])
T = np.arange(1.0, 7)
S = Levels("s", (LOG, LOG), gaps=True, overlap_priors={"a": WIDE, "b": WIDE})
P = Levels("p", (parse_prior("0.7(2)"),), overlap_priors={"a": LOG, "b": WIDE})
PLAIN = TwoPoint(
    name="c",
    spectrum=S,
    oscillating=P,
    boundary="antiperiodic",
    period=16,
    amplitudes=(WIDE, LOG),
    oscillating_amplitudes=(FLAT,),
    constant=WIDE,
)
MIXED = TwoPoint(
    name="m",
    spectrum=S,
    oscillating=P,
    operators=("a", "b"),
    boundary="periodic",
    period=16,
)
DIAGONAL = TwoPoint(name="d", spectrum=S, operators=("a", "a"))
THREE = ThreePoint(name="t", separation=7, source=MIXED, sink=MIXED, current="V", elements=WIDE)
CUSTOM = BasisModel(
    name="u",
    basis=Basis([lambda t, m: np.exp(-m * t) / t, lambda t, m: 1], {"m": "log 0.3(1)"}),
    amplitudes=(FLAT, LOG),
)
RATIO, LOG_RATIO, BELOW = map(
    parse_prior, ["relative 0(1)", "relative log 1(1)", "negative log 1(1)"]
)
R = Levels(
    "r", (LOG, LOG, LOG_RATIO, RATIO), gaps=True, overlap_priors={"a": (LOG, *[LOG_RATIO] * 3)}
)
RATIOS = TwoPoint(name="r", spectrum=R, amplitudes=(BELOW, RATIO, LOG_RATIO, WIDE), constant=WIDE)
LINEAR_BASE = TwoPoint(name="l", spectrum=R, amplitudes=(WIDE, RATIO, RATIO, RATIO))
SQUARES = TwoPoint(name="z", spectrum=R, operators=("a", "a"))
ALL = [PLAIN, MIXED, DIAGONAL, THREE, CUSTOM, RATIOS, LINEAR_BASE, SQUARES]


def on_times(parts, project=True):
    return JointModel(parts).on({part.name: T for part in parts}, project=project)


def variables(model, batch=3):
    return 0.3 * np.random.default_rng(0).standard_normal((len(model.parameters), batch)) + 0.1


def test_models_equal_their_formulas():
    model = on_times(ALL)
    values = model.parameters.decode(variables(model, 1))
    v = dict(zip(model.parameters.names, values[:, 0], strict=True))
    found = {name: model.predict(values)[rows, 0] for name, rows in model.rows.items()}

    def k(name, sign):
        return np.exp(-v[name] * T) + sign * np.exp(-v[name] * (16 - T))

    def leg(operator, t):
        plain = {("n", i): v[f"s.Z{i}_{operator}"] * np.exp(-v[f"s.E{i}"] * t) for i in (0, 1)}
        return plain | {("o", 0): -((-1) ** t) * v[f"p.Z0_{operator}"] * np.exp(-v["p.E0"] * t)}

    assert found["c"] == pytest.approx(
        v["c.A0"] * k("s.E0", -1)
        + v["c.A1"] * k("s.E1", -1)
        - (-1) ** T * v["c.Ao0"] * k("p.E0", -1)
        + v["c.constant"]
    )
    assert found["m"] == pytest.approx(
        sum(v[f"s.Z{n}_a"] * v[f"s.Z{n}_b"] * k(f"s.E{n}", 1) for n in (0, 1))
        - (-1) ** T * v["p.Z0_a"] * v["p.Z0_b"] * k("p.E0", 1)
    )
    assert found["t"] == pytest.approx(
        sum(
            left * v[f"V.{x}{y}_{i}_{j}"] * right
            for (x, i), left in leg("a", T).items()
            for (y, j), right in leg("b", 7 - T).items()
        )
    )
    assert found["u"] == pytest.approx(v["u.A0"] * np.exp(-v["u.m"] * T) / T + v["u.A1"])


@pytest.mark.parametrize("project", [True, False])
@pytest.mark.parametrize("parts", [[part] for part in ALL] + [ALL], ids=[*"cmdturlz", "joint"])
def test_derivatives_equal_finite_differences(parts, project):
    model = on_times(parts, project=project)
    x = variables(model)
    expansion = model.expand(x[model.b_rows])
    analytic = np.concatenate([expansion.derivatives(x[model.a_rows]), expansion.basis])
    for found, row in zip(analytic, [*model.b_rows, *model.a_rows], strict=True):
        step = 1e-6 * (np.arange(len(x)) == row)[:, None]
        above, below = (model.predict(model.parameters.decode(x + s)) for s in (step, -step))
        assert found == pytest.approx((above - below) / 2e-6, rel=1e-6, abs=1e-7)
    offset = 0 if expansion.offset is None else expansion.offset
    whole = offset + np.einsum("ktb,kb->tb", expansion.basis, x[model.a_rows])
    assert whole == pytest.approx(model.predict(model.parameters.decode(x)))
    assert model.parameters.encode(model.parameters.decode(x)) == pytest.approx(x)


def test_like_correlators_give_together_what_each_gives_alone():
    parts = [
        THREE,
        replace(THREE, name="t9", separation=9),
        replace(THREE, name="w", current="W"),
        replace(THREE, name="w2", current="W", sink=replace(MIXED, operators=("a", "a"))),
        MIXED,
        replace(MIXED, name="again"),
        replace(MIXED, name="odd", boundary="antiperiodic"),
        replace(MIXED, name="longer", boundary="antiperiodic", period=20),
    ]
    times = {part.name: T[index % 3 :] for index, part in enumerate(parts)}
    whole = JointModel(parts).on(times)
    values = whole.parameters.decode(variables(whole))
    for part in parts:
        alone = JointModel([part]).on({part.name: times[part.name]})
        own = values[[whole.parameters.index_of[name] for name in alone.parameters.names]]
        assert whole.predict(values)[whole.rows[part.name]] == pytest.approx(alone.predict(own))


def test_relative_priors_are_on_ratios():
    parameters = on_times([RATIOS]).parameters
    x = variables(on_times([RATIOS]), 1)[:, 0]
    e0, e1, e2, e3, a0, a1, a2, a3, _ = parameters.decode(x[:, None])[:, 0]
    gaps = [np.log(e0), np.log(e1 - e0), np.log((e2 - e1) / (e1 - e0)), (e3 - e2) / (e2 - e1)]
    assert x[:8] == pytest.approx([*gaps, np.log(-a0), a1 / a0, np.log(a2 / a0), a3])
    steps = 1e-6 * np.eye(len(x))
    above, below = (parameters.decode(x[:, None] + step) for step in (steps, -steps))
    assert parameters.slopes(x) == pytest.approx((above - below) / 2e-6, abs=1e-7)
    assert all(parse_prior(str(prior)) == prior for prior in (RATIO, LOG_RATIO, BELOW))


def test_a_prior_with_nothing_to_be_relative_to_is_refused():
    with pytest.raises(InputError, match=r"r\.A0 cannot be relative"):
        on_times([replace(RATIOS, amplitudes=(RATIO,) * 4)])


def test_only_linear_parameters_without_a_log_prior_are_projected():
    model = on_times([PLAIN])
    assert [model.parameters.names[row] for row in model.a_rows] == ["c.A0", "c.Ao0", "c.constant"]


def test_sorting_and_signs_leave_the_curves_alone():
    free = replace(S, priors=(FLAT, FLAT), gaps=False)
    two = replace(MIXED, spectrum=free, oscillating=None)
    model = on_times([two, replace(THREE, source=two, sink=two)])
    values = variables(model, 40)
    tidy = canonical(model, values)
    assert model.predict(tidy) == pytest.approx(model.predict(values))
    assert np.all(tidy[0] < tidy[1])
    assert np.all(tidy[model.parameters.rows(free.overlaps("a"))] > 0)
    assert not np.all(values[model.parameters.rows(free.overlaps("a"))] > 0)


def test_a_parameter_may_stand_in_several_rows_of_a_table():
    """B [exp(-E0 t - E1 (16 - t)) + exp(-E1 t - E0 (16 - t))] + D [the two with equal energies]."""
    b, d = (Parameter("x", symbol, "coefficient", WIDE) for symbol in "BD")

    class Thermal(Model):
        parameters = (*S.energies, b, d)

        def terms(self, times):
            legs = Leg(S.energies, times), Leg(S.energies, 16 - times)
            return [Exponentials(legs, [d, b, b, d])]

    def formula(x):
        low, high = np.cumsum(np.exp(x[:2]))
        mixed = np.exp(-low * T - high * (16 - T)) + np.exp(-high * T - low * (16 - T))
        return x[2] * mixed + x[3] * (np.exp(-16 * low) + np.exp(-16 * high))

    model, x = on_times([Thermal(name="x")]), np.array([-2.0, -2.5, 0.7, 0.4])
    expansion = model.expand(x[:2, None])
    jacobian = np.concatenate([expansion.derivatives(x[2:, None]), expansion.basis])[..., 0]
    assert model.predict(model.parameters.decode(x[:, None]))[:, 0] == pytest.approx(formula(x))
    steps = 1e-6 * np.eye(4)
    assert jacobian == pytest.approx(
        np.array([formula(x + s) - formula(x - s) for s in steps]) / 2e-6
    )
