"""Run both examples of Di Pierro's "Improving Non-linear Fits" on simulated data.

The second is repeated, and each minimum is compared with that of a slow, independent minimiser.

    python scripts/paper_examples.py [EXPERIMENTS]
"""

import sys
from collections.abc import Callable, Iterable
from math import exp
from time import process_time
from typing import Literal

import numpy as np
from scipy.optimize import minimize

from qcdfit.varpro import fit

Points = list[tuple[float, float, float]]
START = [-0.11, -0.05, -0.03]
EXPONENTIALS = [lambda b, x: exp(b[0] * x), lambda b, x: exp(b[1] * x), lambda b, x: exp(b[2] * x)]


def measure(
    truth: Callable[[float], float], xs: Iterable[float], noise: float, seed: int
) -> Points:
    random = np.random.default_rng(seed)
    return [(x, truth(x) * random.normal(1, noise), truth(x) * noise) for x in xs]


def three_decays(seed: int) -> Points:
    def truth(x: float) -> float:
        return 100 * exp(-0.10 * x) + 20 * exp(-0.04 * x) + 4 * exp(-0.02 * x)

    return measure(truth, [0.3 * i for i in range(100)], 0.02, seed)


def prior(b: list[float]) -> float:
    return sum(((value - centre) / 0.04) ** 2 for value, centre in zip(b, START, strict=True))


def careful_minimum(data: Points) -> float:
    """The g that Nelder-Mead finds from a small simplex at START. Shares no code with qcdfit."""
    x, y, dy = np.array(data).T

    def g(b: list[float]) -> float:
        design = np.exp(np.outer(x, b)) / dy[:, None]
        residual = design @ np.linalg.lstsq(design, y / dy, rcond=None)[0] - y / dy
        return float(residual @ residual) + prior(b)

    simplex = np.array(START) + 1e-3 * np.eye(4, 3, k=-1)
    options = {"initial_simplex": simplex, "xatol": 1e-7, "fatol": 1e-8, "maxfev": 5000}
    return float(minimize(g, START, method="Nelder-Mead", options=options).fun)


def first_example() -> None:
    data = measure(lambda x: x + x * x + 300 / (x + 10), [0.1 * i for i in range(1, 101)], 0.01, 0)
    fs = [lambda b, x: x, lambda b, x: x * x, lambda b, x: 1 / (x + b[0])]
    a, b, chi2, hessian = fit(data, fs, b=[5])
    print("Example 1, truth a = [1, 1, 300] and b = 10")
    print(f"  a = {np.round(a, 3).tolist()}, b = {b[0]:.2f} +- {(2 / hessian[0, 0]) ** 0.5:.2f}")
    print(f"  chi2 = {chi2:.1f} on {len(data)} points")


def second_example(experiments: int) -> None:
    print(f"Example 2, truth b = [-0.10, -0.04, -0.02], {experiments} experiments")
    samples = [three_decays(seed) for seed in range(experiments)]
    minima = [careful_minimum(data) for data in samples]
    methods: list[Literal["newton", "lm"]] = ["newton", "lm"]
    for method in methods:
        found, excess, began = [], [], process_time()
        for data, minimum in zip(samples, minima, strict=True):
            try:
                _, b, chi2, _ = fit(
                    data, EXPONENTIALS, START, ns=100, bayesian=prior, method=method
                )
            except ArithmeticError as error:
                print(f"  {error}")
                continue
            found.append(b)
            excess.append(chi2 + prior(b) - minimum)
        print(
            f"  {method}: {experiments - len(found)} failed, "
            f"{np.sum(np.abs(excess) <= 0.01)} within 0.01 of the careful g, "
            f"{np.sum(np.array(excess) < -0.01)} lower, "
            f"{1e3 * (process_time() - began) / experiments:.0f} ms a fit\n"
            f"    mean b {np.mean(found, axis=0).round(4)}, spread {np.std(found, axis=0).round(4)}"
        )


if __name__ == "__main__":
    first_example()
    second_example(int(sys.argv[1]) if len(sys.argv) > 1 else 50)
