"""Small separable problems, and dense fits of them that share no code with the solver."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from qcdfit.varpro.problem import Expansion, Priors, Problem
from qcdfit.varpro.whitening import Dense, Diagonal, Grouped

X = np.linspace(0, 10, 48)


@dataclass(frozen=True)
class Peaks:
    """A peak at each b. With `offset`, the first has height 2 and no linear parameter."""

    offset: bool = False

    def expand(self, b):
        distance = X[:, None] - b[:, None]
        peaks = np.exp(-2 * distance**2)
        slopes = 4 * distance * peaks
        if not self.offset:
            return Expansion(peaks, None, lambda a: slopes * a[:, None])
        return Expansion(
            peaks[1:], 2 * peaks[0], lambda a: slopes * np.insert(a, 0, 2, axis=0)[:, None]
        )

    def curve(self, a, b):
        heights = [2, *a] if self.offset else a
        return sum(h * np.exp(-2 * (X - at) ** 2) for h, at in zip(heights, b, strict=True))


class Decays:
    def expand(self, b):
        basis = np.exp(-b[:, None] * X[:, None])
        return Expansion(basis, None, lambda a: -X[:, None] * basis * a[:, None])

    def curve(self, a, b):
        return np.exp(-np.outer(X, b)) @ a


def flat(count):
    return Priors(np.zeros((count, 1)), np.zeros(count))


def peaks(count=2, *, batch=5, whitener="diagonal", priors=False, offset=False):
    """A problem, and a start near its minimum."""
    random = np.random.default_rng(count)
    model, linear = Peaks(offset), count - offset
    a, b = 1 + random.random(linear), np.linspace(0, 10, count + 2)[1:-1]
    data = model.curve(a, b)[:, None] + 0.05 * random.standard_normal((len(X), batch))
    matrices = 20 * np.eye(len(X)) + random.standard_normal((2, len(X), len(X)))
    whiteners = {
        "diagonal": Diagonal(10 + 20 * random.random(len(X))),
        "dense": Dense(matrices[0]),
        "grouped": Grouped(matrices, np.arange(batch) // 2 % 2),
    }

    def around(truth):
        if not priors:
            return flat(len(truth))
        # Every second prior stays flat.
        weight = 30.0 * (np.arange(len(truth)) % 2 == 0)
        return Priors(truth[:, None] + 0.03 * random.standard_normal((len(truth), batch)), weight)

    problem = Problem(model, whiteners[whitener], data, around(a), around(b), np.full(count, 0.3))
    return problem, b[:, None] + 0.1 * random.standard_normal((count, batch))


def decays(batch=40):
    """Three states whose g is stiff in the lowest and soft in the rest, and a poor start."""
    random = np.random.default_rng(3)
    b = np.array([0.4, 1.2, 2.2])
    truth = Decays().curve(np.array([1.0, 0.6, 0.5]), b)
    errors = 1e-3 * truth
    data = truth[:, None] + errors[:, None] * random.standard_normal((len(X), batch))
    widths = np.array([0.3, 0.5, 0.7])
    a_priors, b_priors = Priors(np.full((3, 1), 0.7), np.ones(3)), Priors(b[:, None], 1 / widths)
    problem = Problem(Decays(), Diagonal(1 / errors), data, a_priors, b_priors, widths)
    return problem, b[:, None] * random.uniform(0.8, 1.2, (3, batch))


def residuals(problem, member):
    """One member's weighted residuals and pulls, as a function of all parameters: b, then a."""
    whitener, nonlinear = problem.whitener, len(problem.b_scale)
    if isinstance(whitener, Diagonal):
        matrix = np.diag(whitener.weights)
    elif isinstance(whitener, Dense):
        matrix = whitener.matrix
    else:
        matrix = whitener.matrices[whitener.group[member]]

    def own(values):
        return values[:, member if values.shape[1] > 1 else 0]

    priors = problem.b_priors, problem.a_priors
    centre = np.concatenate([own(prior.centre) for prior in priors])
    weight = np.concatenate([prior.weight for prior in priors])

    def function(parameters):
        curve = problem.model.curve(parameters[nonlinear:], parameters[:nonlinear])
        return np.concatenate(
            [matrix @ (curve - own(problem.data)), (parameters - centre) * weight]
        )

    return function


def dense_fit(problem, member, b):
    start = np.concatenate([b, np.ones(len(problem.a_priors.weight))])
    tight = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-14)
    return least_squares(residuals(problem, member), start, jac="3-point", **tight)
