"""NIST's certified nonlinear regressions. With `pytest -s`, each prints the digits it reached."""

import re
from math import cos, exp, pi, sin

import numpy as np
import pytest

from qcdfit.varpro import fit


def decay(i):
    return lambda b, x: exp(-b[i] * x)


def peak(i):
    return lambda b, x: exp(-(((x - b[i]) / b[i + 1]) ** 2))


def cycle(period):
    return [lambda b, x, wave=wave: wave(2 * pi * x / period(b)) for wave in (cos, sin)]


def rational(power):
    return lambda b, x: x**power / (1 + b[0] * x + b[1] * x**2 + b[2] * x**3)


def one(b, x):
    return 1


SEASONS = [one, *cycle(lambda b: 12), *cycle(lambda b: b[0]), *cycle(lambda b: b[1])]
# NIST's numbers for the nonlinear parameters, and the functions that the others multiply.
PROBLEMS = {
    "boxbod": ([2], [lambda b, x: 1 - exp(-b[0] * x)]),
    "enso": ([4, 7], SEASONS),
    "gauss1": ([2, 4, 5, 7, 8], [decay(0), peak(1), peak(3)]),
    "lanczos1": ([2, 4, 6], [decay(0), decay(1), decay(2)]),
    "lanczos3": ([2, 4, 6], [decay(0), decay(1), decay(2)]),
    "mgh09": ([2, 3, 4], [lambda b, x: (x * x + x * b[0]) / (x * x + x * b[1] + b[2])]),
    "mgh17": ([4, 5], [one, decay(0), decay(1)]),
    "misra1a": ([2], [lambda b, x: 1 - exp(-b[0] * x)]),
    "thurber": ([5, 6, 7], [rational(power) for power in range(4)]),
}


def digits(reference, name, start, method):
    """The fewest significant digits to which any parameter matches its certified value."""
    text = (reference / "data" / "nist" / f"{name}.txt").read_text()
    table = np.loadtxt(re.findall(r"^ +b\d+ += +(.*)$", text, flags=re.MULTILINE))
    data = [(x, y, 1.0) for y, x in np.loadtxt(text.splitlines()[60:]).tolist()]
    numbers, fs = PROBLEMS[name]
    nonlinear = np.array(numbers) - 1
    a, b, _, _ = fit(data, fs, table[nonlinear, start - 1], 0, 1e-10, 1000, method=method)
    if name.startswith(("lanczos", "mgh17")):
        # Exponentials may change places.
        order = np.argsort(b)
        b, a[-len(b) :] = np.array(b)[order], np.array(a[-len(b) :])[order]
    certified = np.concatenate([np.delete(table[:, 2], nonlinear), table[nonlinear, 2]])
    return -np.log10(np.abs(np.concatenate([a, b]) / certified - 1).max())


@pytest.mark.parametrize("method", ["lm", "newton"])
@pytest.mark.parametrize("start", [1, 2])
@pytest.mark.parametrize("name", PROBLEMS)
def test_certified_values(reference, name, start, method):
    reached = digits(reference, name, start, method)
    print(f"\n{name}, start {start}, {method}: {reached:.1f} digits", end=" ")
    if reached < 5 and (name, start, method) in {("thurber", 1, "lm"), ("mgh09", 1, "newton")}:
        pytest.xfail("from this start the fit ends in another local minimum")
    assert reached >= 5
