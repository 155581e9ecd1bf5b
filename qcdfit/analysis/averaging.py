"""The model average of Jay and Neil, and of Neil and Sitison. A single fit is an average of one."""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qcdfit.analysis.central import Attempt, Central
from qcdfit.analysis.degeneracy import missing_ground_states, spurious_ground_states
from qcdfit.analysis.groups import Group
from qcdfit.analysis.refit import Refits
from qcdfit.arrays import Floats
from qcdfit.errors import FitError
from qcdfit.stats.estimate import Estimate
from qcdfit.stats.resampling import generator
from qcdfit.stats.sources import Source
from qcdfit.stats.spread import measure_spread

# The lightest fits, up to this total weight, have their errors propagated linearly.
_NEGLIGIBLE = 0.03
_CLEARLY_BETTER = 4
_MOST_FAILURES = 0.2


@dataclass(frozen=True)
class Average:
    group: Group
    attempts: Sequence[Attempt]
    weights: dict[Central, float]
    """Of the fits that take part, heaviest first."""
    excluded: dict[Attempt, str]
    refits: dict[Central, Refits]
    errors: dict[Central, Floats]
    """Each value's error, in every fit that could be done."""

    @property
    def best(self) -> Central:
        return next(iter(self.weights))

    @property
    def names(self) -> list[str]:
        """The values of all the fits that take part, in the order of the largest model."""
        models = sorted((fit.model for fit in self.weights), key=lambda model: -len(model.names))
        return list(dict.fromkeys(name for model in models for name in model.names))

    def having(self, name: str) -> tuple[list[tuple[Central, int]], Floats]:
        """The fits with this value, each with its row for it, and their relative weights."""
        fits = [
            (fit, fit.model.names.index(name)) for fit in self.weights if name in fit.model.names
        ]
        weights = np.array([self.weights[fit] for fit, _ in fits])
        return fits, weights / weights.sum()


def weigh(
    group: Group, attempts: Sequence[Attempt], excluded: dict[Attempt, str]
) -> dict[Central, float]:
    """The weights of the fits, heaviest first. Adds those that cannot take part to `excluded`."""
    excluded |= {attempt: attempt.obstacle for attempt in attempts if attempt.obstacle}
    if group.is_scan:
        _screen(group, [fit for fit in attempts if isinstance(fit, Central)], excluded)
    fits = [fit for fit in attempts if isinstance(fit, Central) and fit not in excluded]
    if not fits:
        reason = Counter(excluded.values()).most_common(1)[0][0]
        subject = (
            f"No fit of {group.label} is usable; most often"
            if group.is_scan
            else f"The fit of {group.label} failed:"
        )
        raise FitError(f"{subject} {reason}. Try fewer states, tighter priors or another window.")
    criteria = np.array([fit.criterion for fit in fits])
    # The floor keeps a ratio among the fits that have an excited state, however light they are.
    weights = np.exp(-np.minimum(criteria - criteria.min(), 1200) / 2)
    order = np.argsort(criteria, kind="stable")
    return {fits[index]: float(weights[index] / weights.sum()) for index in order}


def _screen(group: Group, fits: list[Central], excluded: dict[Attempt, str]) -> None:
    no_ground = "its lowest state has an amplitude consistent with zero"
    for fit in fits:
        if spurious_ground_states(fit):
            excluded[fit] = no_ground
        elif fit.goodness.dof < 0.5 and 2 * len(fit.points) < group.size:
            excluded[fit] = "its window is so short that nothing tests it"
    fits = [fit for fit in fits if fit not in excluded]
    blurred = {fit: no_ground for fit in fits if missing_ground_states(fit)}
    # Unless a clearly better fit tells the ground state from the next, those that blur the two are
    # honest. Without them only fits that ignore the next state would remain, and bias the answer.
    bar = min((fit.criterion for fit in blurred), default=-np.inf) - _CLEARLY_BETTER
    if any(fit.criterion < bar and max(fit.states.values()) > 1 for fit in fits):
        excluded.update(blurred.items())


def average(
    group: Group,
    attempts: Sequence[Attempt],
    source: Source,
    resample: Callable[[list[Central]], Iterable[Refits]],
) -> Average:
    """Weigh the fits and resample those that matter. One whose resamples fail is left out."""
    excluded: dict[Attempt, str] = {}
    refits: dict[Central, Refits] = {}
    while True:
        weights = weigh(group, attempts, excluded)
        wanted = [fit for fit in _worth_resampling(weights) if fit not in refits]
        if not wanted:
            break
        for fit, found in zip(wanted, resample(wanted), strict=True):
            refits[fit] = found
            if group.is_scan and too_many_failures(found, source):
                excluded[fit] = f"{found.failed} of its {source.count} resamples failed"
    errors = {
        fit: np.array(
            [
                measure_spread(row, source.method).sdev
                for row in refits[fit].values - fit.values[:, None]
            ]
        )
        if fit in refits
        else fit.sdev_linear
        for fit in attempts
        if isinstance(fit, Central)
    }
    return Average(group, attempts, weights, excluded, refits, errors)


def too_many_failures(refits: Refits, source: Source) -> bool:
    return refits.failed > (_MOST_FAILURES * source.count if source.method == "bootstrap" else 0)


def _worth_resampling(weights: dict[Central, float]) -> list[Central]:
    """The heavy fits, and the heaviest that has each value."""
    chosen, seen, remaining = [], set[str](), 1.0
    for fit, weight in weights.items():
        if remaining > _NEGLIGIBLE or not seen.issuperset(fit.model.names):
            chosen.append(fit)
            seen.update(fit.model.names)
        remaining -= weight
    return chosen


def estimates(found: Average, source: Source) -> dict[str, Estimate]:
    """mean = sum w m, with statistical variance sum w s^2 and model variance sum w (m - mean)^2."""
    label = hashlib.sha256(
        repr([fit.values.tolist() for fit in found.weights]).encode()
    ).hexdigest()
    if len(found.weights) > 1:
        # The choice of fit is one more source of error, with a random direction for each fit.
        shape = (len(found.weights), source.count)
        directions = dict(
            zip(
                found.weights,
                _directions(generator("average", source.seed, label), shape),
                strict=True,
            )
        )
    values = {}
    for name in found.names:
        fits, weights = found.having(name)
        means = np.array([fit.values[row] for fit, row in fits])
        mean = float(weights @ means)
        statistical = np.sum(
            [
                weight * (found.refits[fit].values[row] - fit.values[row])
                for (fit, row), weight in zip(fits, weights, strict=True)
                if fit in found.refits
            ],
            axis=0,
        )
        deviations = {source: statistical}
        if len(fits) > 1:
            error = _quadrature(weights, [found.errors[fit][row] for fit, row in fits])
            model = (np.sqrt(weights) * (means - mean)) @ [directions[fit] for fit, _ in fits]
            deviations = {
                source: _scaled(statistical, error, source),
                replace(source, average=label): _scaled(
                    model, _quadrature(weights, means - mean), source
                ),
            }
        curvature = _quadrature(weights, [fit.sdev_curvature[row] for fit, row in fits])
        values[name] = Estimate(mean, deviations, curvature)
    return values


def _directions(rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
    """Gaussian rows of zero mean. The first ones, of the heavy fits, are exactly uncorrelated."""
    draws = rng.standard_normal(shape)
    draws -= draws.mean(axis=1, keepdims=True)
    leading = min(shape[0], shape[1] - 1, 30)
    draws[:leading] = np.linalg.qr(draws[:leading].T)[0].T * np.sqrt(shape[1] - 1)
    return draws


def _quadrature(weights: Floats, terms: Sequence[float] | Floats) -> float:
    return float(np.hypot.reduce(np.sqrt(weights) * np.abs(terms)))


def _scaled(deviations: Floats, error: float, source: Source) -> Floats:
    spread = measure_spread(deviations, source.method).sdev
    return deviations * (error / spread) if spread > 0 else deviations
