"""Levenberg-Marquardt steps, with Nielsen's rule for the damping.

Where the data barely determine a parameter, J^T J misses much of the Hessian and Gauss-Newton
crawls. The missing part is learnt from the change of the gradient, as in NL2SOL (Dennis, Gay and
Welsch), and each member uses it whenever it would have predicted the last step better.
"""

import numpy as np

from qcdfit.arrays import Bools, Floats, Ints
from qcdfit.varpro.linalg import dot, solve_positive
from qcdfit.varpro.problem import Problem
from qcdfit.varpro.projection import Point
from qcdfit.varpro.rule import Status, Stopping

import os
SEC = int(os.environ.get("SEC", 1))
_FIRST_DAMPING = float(os.environ.get("LAM", 1e-3))
_LONGEST_STEP = float(os.environ.get("CAP", 3))
_REJECTIONS = 12


class LevenbergMarquardt:
    def __init__(self, point: Point, stopping: Stopping) -> None:
        batch = len(point.g)
        self._stopping = stopping
        self._damping = np.full(batch, _FIRST_DAMPING)
        self._rejections = np.zeros(batch, dtype=np.int64)
        self._missing = np.zeros_like(point.curvature)
        self._use_missing = np.zeros(batch, dtype=bool)
        self._metric = np.ones((len(point.b), 1))

    def propose(self, problem: Problem, point: Point) -> tuple[Floats, Ints]:
        self._metric = problem.b_scale[:, None] ** -2.0
        step = self._damped_step(point)
        status = np.full(len(point.g), Status.RUNNING.value)
        stuck = self._rejections >= _REJECTIONS
        status[stuck] = Status.STALLED
        # Damping can only shorten a step, so only the short ones need the undamped test.
        close = np.flatnonzero(self._is_short(step, point.b, point.slope, point.noise) | stuck)
        if len(close):
            slope, curvature = point.slope[:, close], point.curvature[..., close]
            ridge = 1e-13 * np.abs(np.einsum("iib->ib", curvature)) + 1e-9 * self._metric
            noise = point.noise[close] * np.where(stuck[close], 1e3, 1)
            full = solve_positive(curvature, ridge, -slope)
            status[close[self._is_short(full, point.b[:, close], slope, noise)]] = Status.CONVERGED
        return step, status

    def keep(self, members: Ints) -> None:
        self._damping = self._damping[members]
        self._rejections = self._rejections[members]
        self._missing = self._missing.take(members, axis=-1)
        self._use_missing = self._use_missing[members]

    def learn(self, point: Point, trial: Point, accepted: Bools) -> None:
        step = trial.b - point.b
        missing_step = dot(self._missing, step)
        bend, extra = dot(dot(point.curvature, step), step), dot(missing_step, step)
        plain = -2 * dot(point.slope, step) - bend
        fall = point.g - trial.g
        gain = fall / (plain - extra * self._use_missing)

        # After a poor step the damping jumps to where it matters, however small it had become.
        stiffness = np.nan_to_num(bend / dot(step * self._metric, step))
        factor = np.fmin(np.fmax(1 / 3, 1 - (2 * gain - 1) ** 3), 2.0)
        self._rejections = np.where(accepted, 0, self._rejections + 1)
        self._damping = np.where(
            accepted,
            self._damping * factor,
            np.fmax(self._damping, stiffness * float(os.environ.get("ST", .25))) * 2.0**self._rejections,
        )
        if not SEC:
            return
        self._use_missing = np.abs(plain - extra - fall) < np.abs(plain - fall)
        change = trial.slope - point.slope
        wanted = change - dot(trial.curvature + point.curvature, step) / 2
        if SEC == 1:
            shrink = np.where(accepted, np.fmin(1, np.abs(dot(wanted, step) / extra)), 1)
            self._missing *= shrink
            miss = wanted - missing_step * shrink
        else:
            miss = wanted - missing_step
        direction = change / dot(change, step)
        half = miss - direction * (dot(miss, step) / 2)
        usable = accepted & (dot(change, step) > 0)
        update = np.where(usable, half, 0)[:, None] * np.where(usable, direction, 0)
        self._missing += update
        self._missing += update.transpose(1, 0, 2)

    def _damped_step(self, point: Point) -> Floats:
        curvature = point.curvature
        if self._use_missing.any():
            curvature = curvature + self._missing * self._use_missing
        step = solve_positive(curvature, self._damping * self._metric, -point.slope)
        indefinite = np.flatnonzero(np.isnan(step[0]) & self._use_missing) if len(step) else []
        if len(indefinite):
            self._use_missing[indefinite] = False
            step[:, indefinite] = solve_positive(
                point.curvature[..., indefinite],
                self._damping[indefinite] * self._metric,
                -point.slope[:, indefinite],
            )
        longest = np.sqrt(np.max(step * step * self._metric, axis=0, initial=0))
        return step / np.fmax(1, longest / _LONGEST_STEP)

    def _is_short(self, step: Floats, b: Floats, slope: Floats, noise: Floats) -> Bools:
        stopping = self._stopping
        short: Bools = -dot(slope, step) <= np.maximum(stopping.fall, noise)
        if stopping.absolute or stopping.relative:
            bound = np.maximum(stopping.absolute, stopping.relative * np.abs(b))
            short |= np.all(np.abs(step) <= bound, axis=0)
        return short
