"""The one solver loop: every member of a batch steps together, and leaves when it has ended."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from qcdfit.arrays import Bools, Floats, Ints
from qcdfit.varpro.levenberg import LevenbergMarquardt
from qcdfit.varpro.newton import Newton
from qcdfit.varpro.problem import Problem
from qcdfit.varpro.projection import project
from qcdfit.varpro.rule import Status, StepRule, Stopping

RuleName = Literal["lm", "newton"]
RULES: dict[str, type[StepRule]] = {"lm": LevenbergMarquardt, "newton": Newton}

# The members that step together hold this many numbers: many, so that slow ones share their steps.
_POOL_NUMBERS = 2_000_000


@dataclass(frozen=True)
class Solution:
    """Where each member ended. The batch is the last axis of every field."""

    a: Floats
    b: Floats
    g: Floats
    """chi2 of the data and the priors together."""
    chi2_data: Floats
    status: Ints
    steps: Ints

    @property
    def converged(self) -> Bools:
        return np.asarray(self.status == Status.CONVERGED)

    def take(self, members: Ints) -> "Solution":
        return Solution(*(field[..., members] for field in vars(self).values()))

    def put(self, members: Ints, other: "Solution") -> None:
        """Overwrite these members with those of `other`."""
        for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True):
            mine[..., members] = theirs


def solve(
    problem: Problem,
    start: Floats,
    *,
    method: RuleName = "lm",
    stopping: Stopping = Stopping(),  # noqa: B008 (frozen)
) -> Solution:
    """Minimise g for each member, from `start`: (nonlinear, batch). g never rises on the way."""
    nonlinear, batch = start.shape
    solution = Solution(
        a=np.empty((len(problem.a_priors.weight), batch)),
        b=np.empty((nonlinear, batch)),
        g=np.empty(batch),
        chi2_data=np.empty(batch),
        status=np.empty(batch, dtype=np.int64),
        steps=np.empty(batch, dtype=np.int64),
    )
    size = max(_POOL_NUMBERS // (nonlinear**2 + len(problem.data)), 1)
    with np.errstate(all="ignore"):
        for first in range(0, batch, size):
            members = np.arange(first, min(first + size, batch))
            pool = problem.take(slice(first, first + size))
            _descend(pool, start[:, members], members, solution, RULES[method], stopping)
    return solution


def _descend(
    problem: Problem,
    start: Floats,
    members: Ints,
    solution: Solution,
    make_rule: type[StepRule],
    stopping: Stopping,
) -> None:
    point = project(problem, np.ascontiguousarray(start, dtype=float))
    rule = make_rule(point, stopping)
    for count in range(stopping.steps + 1):
        step, status = rule.propose(problem, point)
        if count == 0:
            status[np.isnan(point.g)] = Status.BAD_START
        if count == stopping.steps:
            status[status == Status.RUNNING] = Status.STEP_LIMIT
        going = status == Status.RUNNING.value  # numpy is slow to take the member itself
        if not going.all():
            ended, running = np.flatnonzero(~going), np.flatnonzero(going)
            reached = (field[..., ended] for field in (point.a, point.b, point.g, point.chi2_data))
            a, b, g, chi2 = reached
            counts = np.full(len(ended), count)
            solution.put(members[ended], Solution(a, b, g, chi2, status[ended], counts))
            if not len(running):
                return
            members, step = members[running], step.take(running, axis=1)
            problem, point = problem.take(running), point.take(running)
            rule.keep(running)
        trial = project(problem, point.b + step)
        accepted = trial.g < point.g
        rule.learn(point, trial, accepted)
        point = trial.where(accepted, point)


def solve_best(
    problem: Problem,
    starts: Floats,
    *,
    method: RuleName = "lm",
    stopping: Stopping,
    handicap: Callable[[Solution], Floats | float] = lambda _: 0.0,
) -> Solution:
    """Solve each member from several starts, (nonlinear, batch, starts), and keep the best.

    That is the lowest g, plus any `handicap`, among those that converged, if any did.
    """
    nonlinear, batch, tries = starts.shape
    members = np.repeat(np.arange(batch), tries)
    flat = starts.reshape(nonlinear, batch * tries)
    # Poor starts wander for long. After a while only those that might still win go on.
    heats = replace(stopping, steps=min(stopping.steps, 16 + 2 * nonlinear))
    found = solve(problem.take(members), flat, method=method, stopping=heats)
    record = (
        np.where(found.converged, found.g + handicap(found), np.inf)
        .reshape(batch, tries)
        .min(axis=1)
    )
    hopeful = np.flatnonzero((found.status == Status.STEP_LIMIT) & (found.g < record[members] + 5))
    if len(hopeful) and stopping.steps > heats.steps:
        final = replace(stopping, steps=stopping.steps - heats.steps)
        rest = problem.take(members[hopeful])
        found.put(hopeful, solve(rest, found.b[:, hopeful], method=method, stopping=final))
    order = np.lexsort((found.g + handicap(found), ~found.converged, members))
    return found.take(order[::tries])


def retry(
    problem: Problem, solution: Solution, starts: Floats, *, method: RuleName, stopping: Stopping
) -> int:
    """Solve again the members that failed, in place, and return how many there were.

    Each goes on from where it ended, and also begins anew from `starts`: (nonlinear, starts).
    """
    failed = np.flatnonzero(~solution.converged)
    if len(failed):
        others = np.broadcast_to(starts[:, None], (len(starts), len(failed), starts.shape[1]))
        both = np.concatenate([solution.b[:, failed, None], others], axis=2)
        solution.put(
            failed, solve_best(problem.take(failed), both, method=method, stopping=stopping)
        )
    return len(failed)
