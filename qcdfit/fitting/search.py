"""The search for the lowest minimum of a model, for every member of a batch at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from qcdfit.arrays import Floats, Ints
from qcdfit.fitting.batch import Batch
from qcdfit.models.joint import JointModel, Separable
from qcdfit.models.labelling import canonical
from qcdfit.models.parameters import Guess
from qcdfit.models.starts import Starts
from qcdfit.stats.resampling import generator
from qcdfit.varpro.problem import Problem
from qcdfit.varpro.projection import project
from qcdfit.varpro.rule import Status, Stopping
from qcdfit.varpro.solve import RuleName, Solution, retry, solve, solve_best

# A search ends when chi2 can fall by less than this, or by the lenient amount if it is very slow.
_FALL = 1e-10
_LENIENT_FALL = 1e-4
# States that only their priors hold give the last digits slowly. This is a thousandth of a sigma.
_INFORMED_FALL = 1e-6
# A minimum with a negative energy must be lower by this much chi2 to be preferred.
_HANDICAP = 16
_RANDOM_RETRIES = 4
# Beyond this product of the points and the squared parameters, each start takes a noticeable time.
_LARGE = 1e6
# Then the most promising starts go first. The rest are spared if enough of those end within a small
# step of the same chi2, and that is within some standard deviations of the number of points.
_PROMISING, _ENOUGH, _SAME, _SIGMAS = 4, 3, 0.05, 3.0
# A spare state has many minima, so the last states must also gain this chi2 for each parameter.
_NEEDED = 5.0

Effort = Literal["thorough", "quick", "rough"]
"""A quick search is for a trial fit, and a rough one serves only to start another search."""
_HURRIED = {"quick": Stopping(fall=1e-2, steps=100), "rough": Stopping(fall=1e-2, steps=20)}


@dataclass(frozen=True)
class Minimum:
    """The best solution of each member. States are in order, and overlaps have their set sign."""

    form: Separable
    problem: Problem
    solution: Solution

    @property
    def values(self) -> Floats:
        """(parameters, members)."""
        return self.form.values(self.solution.a, self.solution.b)

    def take(self, members: Ints) -> "Minimum":
        return Minimum(self.form, self.problem.take(members), self.solution.take(members))


class Search:
    """Finds models' minima on one batch. Each helps to start the model with one more state."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        self._known: dict[tuple[str, ...], dict[int, Guess]] = {}
        """The values at each member's minimum, by the names of the model's parameters."""
        self._least: dict[tuple[str, ...], dict[int, float]] = {}
        """Likewise g."""

    def lowest(self, model: JointModel, members: Ints, effort: Effort = "thorough") -> Minimum:
        """The lowest minimum from many starts."""
        rough = effort != "thorough"
        form, options = self._form(model), self.batch.options
        # Starts do not depend on the seed, so neither do the central values.
        rng = generator("starts")
        starts = Starts(form, self.batch.data)
        factorised = len(model.parameters.having("overlap")) > 0
        shared = starts.first(rng, random=2 if rough else 12 if factorised else 6)
        if model.guess:
            shared = np.hstack([starts.complete([model.guess]), shared])
        candidates = [np.repeat(shared[:, None], len(members), axis=1)]
        # Priors that are narrow enough for the evidence already say where the states lie.
        informed = options.criterion == "evidence"
        if guesses := [] if informed else self._from_fewer_states(model, members):
            tries = 1 if rough else 8 if factorised else 2
            repeated = [guess for guess in guesses for _ in range(tries)]
            exact, varied = np.split(starts.complete(guesses, repeated, rng), [len(guesses)], 1)
            candidates += [exact[..., None], varied.reshape(len(varied), len(members), tries)]

        problem = self.batch.problem(form, members, shared)
        fall = _INFORMED_FALL if informed else _FALL
        stopping = _HURRIED.get(effort, Stopping(fall=fall, steps=3 * options.steps))
        found = _best(
            form,
            problem,
            np.concatenate(candidates, axis=2),
            options.rule,
            stopping,
            acceptable=lambda: np.inf if effort == "rough" else self._acceptable(model, members),
        )
        slow = np.flatnonzero(found.status == Status.STEP_LIMIT)
        if len(slow) and not rough:
            # Along a state that the data do not want, the last digits come very slowly.
            lenient = replace(stopping, fall=_LENIENT_FALL)
            ends = solve(
                problem.take(slow), found.b[:, slow], method=options.rule, stopping=lenient
            )
            found.put(slow, ends)
        with np.errstate(all="ignore"):
            minimum = _ordered(Minimum(form, problem, found))
            self._known.setdefault(model.names, {}).update(
                (member, dict(zip(model.names, column, strict=True)))
                for member, column in zip(members.tolist(), minimum.values.T, strict=True)
            )
        self._least.setdefault(model.names, {}).update(zip(members.tolist(), found.g, strict=True))
        return minimum

    def nearest(
        self,
        model: JointModel,
        members: Ints,
        guesses: Sequence[Guess],
        *,
        retries: bool,
        quick: bool,
    ) -> Minimum:
        """The minimum that one guess, or each member's own, leads to.

        With `retries`, a member that fails from there is tried from other starts.
        """
        form, options = self._form(model), self.batch.options
        starts = Starts(form, self.batch.data)
        start = starts.complete(guesses)
        problem = self.batch.problem(form, members, start)
        stopping = _HURRIED["quick"] if quick else Stopping(steps=options.steps)
        start = np.broadcast_to(start, (len(start), len(members)))
        found = solve(problem, start, method=options.rule, stopping=stopping)
        if retries:
            others = starts.first(generator("starts"), random=_RANDOM_RETRIES)
            retry(problem, found, others, method=options.rule, stopping=stopping)
        with np.errstate(all="ignore"):
            return _ordered(Minimum(form, problem, found))

    def _form(self, model: JointModel) -> Separable:
        return model.on(self.batch.data.coordinates, project=self.batch.options.project)

    def _acceptable(self, model: JointModel, members: Ints) -> Floats:
        """The most g of a minimum that fits the data and needs its last states."""
        points = np.array([len(self.batch.members[index][1].points) for index in members])
        most: Floats = points + _SIGMAS * np.sqrt(2 * points)
        if (fewer := _one_fewer(model)) == model.states:
            return most
        smaller = model.with_states(fewer).names
        least = self._least.get(smaller, {})
        without = np.array([least.get(member, np.inf) for member in members.tolist()])
        return np.asarray(np.fmin(most, without - _NEEDED * (len(model.names) - len(smaller))))

    def _from_fewer_states(self, model: JointModel, members: Ints) -> list[Guess]:
        fewer = _one_fewer(model)
        if fewer == model.states:
            return []
        smaller = model.with_states(fewer)
        known = self._known.setdefault(smaller.names, {})
        if missing := [member for member in members.tolist() if member not in known]:
            if list(fewer.values()) == [1]:
                return []  # the effective mass already stands for a fit of one state
            self.lowest(smaller, np.array(missing), "rough")
        return [known[member] for member in members.tolist()]


def _one_fewer(model: JointModel) -> dict[str, int]:
    return {name: max(count - 1, 1) for name, count in model.states.items()}


def _best(
    form: Separable,
    problem: Problem,
    starts: Floats,
    method: RuleName,
    stopping: Stopping,
    acceptable: Callable[[], Floats | float],
) -> Solution:
    """From `starts`, (nonlinear, members, tries). `acceptable` gives the most g to believe."""
    handicap = partial(_negative_energies, form)
    search = partial(solve_best, method=method, stopping=stopping, handicap=handicap)
    count, tries = starts.shape[1:]
    if form.points * len(form.parameters) ** 2 < _LARGE or tries <= _PROMISING:
        return search(problem, starts)
    members = np.arange(count)
    first = project(
        problem.take(np.repeat(members, tries)), starts.reshape(len(starts), count * tries)
    )
    ranks = np.argsort(first.g.reshape(count, tries), axis=1)[:, :_PROMISING]
    chosen = starts[:, members[:, None], ranks].reshape(len(starts), ranks.size)
    ends = solve(
        problem.take(np.repeat(members, _PROMISING)), chosen, method=method, stopping=stopping
    )
    g = np.where(ends.converged & (handicap(ends) == 0), ends.g, np.inf).reshape(count, -1)
    found, least = ends.take(members * _PROMISING + g.argmin(axis=1)), g.min(axis=1)
    agreed = np.count_nonzero(g < least[:, None] + _SAME, axis=1) >= _ENOUGH
    if len(unsure := np.flatnonzero(~(agreed & (least < acceptable())))):
        found.put(unsure, search(problem.take(unsure), starts[:, unsure]))
    return found


def _negative_energies(form: Separable, found: Solution) -> Floats:
    """A growing term can fit a last point's noise, and on periodic data -E is as good as E.

    So a minimum with a negative energy must be clearly lower to be preferred.
    """
    with np.errstate(all="ignore"):
        energies = form.values(found.a, found.b)[form.parameters.having("energy")]
    return np.asarray(_HANDICAP * np.count_nonzero(energies <= 0, axis=0), dtype=float)


def _ordered(minimum: Minimum) -> Minimum:
    form, solution, values = minimum.form, minimum.solution, minimum.values
    ordered = canonical(form, values)
    changed = np.any(ordered != values, axis=0)
    if not changed.any():
        return minimum
    variables = np.where(
        changed, form.parameters.encode(ordered), form.variables(solution.a, solution.b)
    )
    solution = replace(solution, a=variables[form.a_rows], b=variables[form.b_rows])
    return replace(minimum, solution=solution)
