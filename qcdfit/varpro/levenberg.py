"""Levenberg-Marquardt steps, with Nielsen's rule for the damping and two aids for slow members.

Where the data barely determine a parameter, J^T J misses much of the Hessian and Gauss-Newton
crawls. The missing part is learnt from the change of the gradient, as in NL2SOL (Dennis, Gay and
Welsch), and a member uses it whenever it would have predicted the last step better.

Where amplitudes are not projected out, the minimum lies along a narrow, curved valley, and a good
step runs up its wall. Before such a step is given up, it is corrected: a strongly damped step from
the rejected point moves only the stiff directions, back to the valley's floor.
"""

import numpy as np

from qcdfit.arrays import Bools, Floats, Ints
from qcdfit.varpro.linalg import dot, solve_positive
from qcdfit.varpro.problem import Problem
from qcdfit.varpro.projection import Point
from qcdfit.varpro.rule import Status, Stopping

# Damping and step lengths are in units of the priors' widths.
_FIRST_DAMPING = 0.1
_LONGEST_STEP = 3.0
_REJECTIONS = 12
_CORRECTIONS = 2


class LevenbergMarquardt:
    def __init__(self, point: Point, stopping: Stopping) -> None:
        batch = len(point.g)
        self._stopping = stopping
        self._metric = np.ones((len(point.b), 1))
        self._damping = np.full(batch, _FIRST_DAMPING)
        self._rejections = np.zeros(batch, dtype=np.int64)
        self._missing = np.zeros_like(point.curvature)
        self._use_missing = np.zeros(batch, dtype=bool)
        # For a step that is being corrected: how often, to what, and the fall first predicted.
        self._corrections = np.zeros(batch, dtype=np.int64)
        self._step = np.zeros_like(point.b)
        self._predicted = np.zeros(batch)
        self._stiffness = np.zeros(batch)

    def propose(self, problem: Problem, point: Point) -> tuple[Floats, Ints]:
        self._metric = problem.b_scale[:, None] ** -2.0
        fresh = self._corrections == 0
        if fresh.all():
            self._step = self._damped_step(point.curvature, point.slope, slice(None))
        elif fresh.any():
            members = np.flatnonzero(fresh)
            curvature, slope = point.curvature.take(members, axis=-1), point.slope[:, members]
            self._step[:, members] = self._damped_step(curvature, slope, members)

        status = np.full(len(point.g), Status.RUNNING.value)
        stuck = self._rejections >= _REJECTIONS
        status[stuck] = Status.STALLED.value
        # Damping can only shorten a step, so only the short ones need the undamped test.
        short = fresh & self._is_short(self._step, point.b, point.slope, point.noise)
        close = np.flatnonzero(short | stuck)
        if len(close):
            slope, curvature = point.slope[:, close], point.curvature.take(close, axis=-1)
            ridge = 1e-13 * np.abs(np.einsum("iib->ib", curvature)) + 1e-9 * self._metric
            noise = point.noise[close] * np.where(stuck[close], 1e3, 1)
            full = solve_positive(curvature, ridge, -slope)
            status[close[self._is_short(full, point.b[:, close], slope, noise)]] = Status.CONVERGED
        return self._step, status

    def keep(self, members: Ints) -> None:
        for name, state in vars(self).items():
            if name not in ("_stopping", "_metric"):
                setattr(self, name, state.take(members, axis=-1))

    def learn(self, point: Point, trial: Point, accepted: Bools) -> None:
        step, fresh, fall = self._step, self._corrections == 0, point.g - trial.g
        missing_step = dot(self._missing, step)
        bend, extra = dot(dot(point.curvature, step), step), dot(missing_step, step)
        plain = -2 * dot(point.slope, step) - bend
        self._predicted = np.where(fresh, plain - extra * self._use_missing, self._predicted)
        self._stiffness = np.where(fresh, bend / dot(step * self._metric, step), self._stiffness)
        self._use_missing = fresh & (np.abs(plain - extra - fall) < np.abs(plain - fall))
        self._update_missing(point, trial, missing_step, accepted & fresh)
        if not fresh.all():
            self._missing *= (
                fresh  # what was learnt on the valley's wall does not hold on its floor
            )

        factor = np.fmin(np.fmax(1 / 3, 1 - (2 * fall / self._predicted - 1) ** 3), 2.0)
        np.multiply(self._damping, factor, out=self._damping, where=accepted)
        self._rejections[accepted] = 0
        if accepted.all():
            self._corrections[:] = 0
            return
        rejected = self._correct(point, trial, np.flatnonzero(~accepted))
        # After a poor step the damping jumps to where it matters, however small it had become.
        self._rejections[rejected] += 1
        floor = np.fmax(self._damping[rejected], self._stiffness[rejected] / 4)
        self._damping[rejected] = floor * 2.0 ** self._rejections[rejected]

    def _correct(self, point: Point, trial: Point, rejected: Ints) -> Ints:
        """Correct the rejected steps that should then succeed, and return the others."""
        done = self._corrections[rejected]
        self._corrections[:] = 0
        slope = trial.slope[:, rejected]
        damping = (30 * self._damping[rejected] + 3) * self._metric
        back = solve_positive(trial.curvature.take(rejected, axis=-1), damping, -slope)
        rise = trial.g[rejected] - point.g[rejected]
        hopeful = (-dot(slope, back) > rise) & (done < _CORRECTIONS)
        self._corrections[rejected[hopeful]] = done[hopeful] + 1
        self._step[:, rejected[hopeful]] += back[:, hopeful]
        return rejected[~hopeful]

    def _update_missing(
        self, point: Point, trial: Point, missing_step: Floats, usable: Bools
    ) -> None:
        step, change = self._step, trial.slope - point.slope
        wanted = change - dot(trial.curvature + point.curvature, step) / 2
        shrink = np.where(
            usable, np.fmin(1, np.abs(dot(wanted, step) / dot(missing_step, step))), 1
        )
        miss, along = wanted - missing_step * shrink, dot(change, step)
        usable = usable & (along > 0)
        direction = np.where(usable, change / along, 0)
        update = np.where(usable, miss - direction * (dot(miss, step) / 2), 0)[:, None] * direction
        self._missing *= shrink
        self._missing += update
        self._missing += update.transpose(1, 0, 2)

    def _damped_step(self, curvature: Floats, slope: Floats, members: Ints | slice) -> Floats:
        use, damping = self._use_missing[members], self._damping[members] * self._metric
        if not use.any():
            step = solve_positive(curvature, damping, -slope)
        else:
            step = solve_positive(curvature + self._missing[..., members] * use, damping, -slope)
            indefinite = np.isnan(step.sum(axis=0)) & use
            if indefinite.any():
                self._use_missing[members] = use & ~indefinite
                plain = curvature[..., indefinite], damping[:, indefinite], -slope[:, indefinite]
                step[:, indefinite] = solve_positive(*plain)
        longest = np.sqrt((step * step * self._metric).max(axis=0, initial=0))
        step /= np.fmax(1, longest / _LONGEST_STEP)
        return step

    def _is_short(self, step: Floats, b: Floats, slope: Floats, noise: Floats) -> Bools:
        stopping = self._stopping
        short: Bools = -dot(slope, step) <= np.maximum(stopping.fall, noise)
        if stopping.absolute or stopping.relative:
            bound = np.maximum(stopping.absolute, stopping.relative * np.abs(b))
            short |= np.all(np.abs(step) <= bound, axis=0)
        return short
