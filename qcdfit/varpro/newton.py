"""Newton steps on g(b), falling back to steepest descent with an adaptive step (Di Pierro).

"Steepest" is measured in units of the parameters' errors. In their own units, a correlator's g is
so much stiffer in the ground state than in the others that descent would move nothing else.
"""

import numpy as np

from qcdfit.arrays import Bools, Floats, Ints
from qcdfit.varpro.linalg import dot, solve_positive
from qcdfit.varpro.problem import Problem
from qcdfit.varpro.projection import Point, project
from qcdfit.varpro.rule import Status, Stopping

_LONGEST_STEP = 3.0
_HALVINGS = 40
# Each probe of the Hessian returns a whole matrix, so a batch goes in parts of this size.
_PROBE_NUMBERS = 1_000_000
# A fall that the search could not find is put down to rounding if within this multiple of it.
_ROUNDING_MARGIN = 1e3


def half_hessian(problem: Problem, point: Point) -> Floats:
    """Half the Hessian of g, (nonlinear, nonlinear, batch), by central differences of its gradient.

    NaN where g cannot be evaluated on both sides of b.
    """
    size, batch = point.b.shape
    if not size:
        return point.curvature
    parts = min(-(-2 * size**3 * batch // _PROBE_NUMBERS), batch)
    groups = np.array_split(np.arange(batch), parts)
    return np.concatenate([_probe(problem.take(some), point.take(some)) for some in groups], axis=2)


def _probe(problem: Problem, point: Point) -> Floats:
    size, batch = point.b.shape
    # Well inside both the parameter's error and its scale, and well above its rounding.
    scale = problem.b_scale[:, None]
    errors = np.einsum("iib->ib", point.curvature) ** -0.5
    floor = 1e-7 * np.minimum(np.abs(point.b), 1e3 * scale) + 1e-10 * scale
    steps = np.maximum(np.fmin(1e-2 * errors, 1e-4 * scale), floor)
    above, below = point.b + steps, point.b - steps

    # A member's probes stay side by side, so that those with the same weights are whitened at once.
    probes = np.repeat(point.b, 2 * size, axis=1).reshape(size, batch, size, 2)
    axes = np.arange(size)
    probes[axes, :, axes] = np.stack([above, below], axis=-1)
    near = project(problem.take(np.repeat(np.arange(batch), 2 * size)), probes.reshape(size, -1))
    slopes = np.where(np.isnan(near.g), np.nan, near.slope).reshape(probes.shape)
    hessian = (slopes[..., 0] - slopes[..., 1]).transpose(0, 2, 1) / (above - below)
    symmetric: Floats = (hessian + hessian.transpose(1, 0, 2)) / 2
    return symmetric


class Newton:
    """Each proposal is one whole iteration: the halvings of a descent happen inside it."""

    def __init__(self, point: Point, stopping: Stopping) -> None:
        self._stopping = stopping
        self._reach = np.full(len(point.g), _LONGEST_STEP)
        """The length of the next descent's first trial, in units of the problem's scale."""
        self._caution = np.full(len(point.g), 1e-2)
        """How firmly a descent holds back the directions that the data do not constrain."""

    def propose(self, problem: Problem, point: Point) -> tuple[Floats, Ints]:
        scale = problem.b_scale[:, None]
        # Where g < 1 the errors of the data are too large to be a guide, so g stands in for them.
        metric = (np.minimum(np.abs(point.g), 1) + point.noise) / scale**2
        stiffness = np.abs(np.einsum("iib->ib", point.curvature))
        ridge = 1e-13 * stiffness + 1e-9 * metric + np.finfo(float).tiny
        # NaN where the Hessian is not positive, so that a saddle never passes for a minimum.
        newton = solve_positive(half_hessian(problem, point), ridge, -point.slope)
        promise = -dot(point.slope, newton)
        converged = self._is_short(newton, promise, point)

        step = newton / np.fmax(1, _length(newton, scale) / _LONGEST_STEP)
        trying = np.flatnonzero(~converged & np.isfinite(promise))
        moving = np.zeros_like(converged)
        moving[trying] = _fall(problem, point, step, trying) > 0

        rest = np.flatnonzero(~converged & ~moving & np.isfinite(point.g))
        if len(rest):
            shift = (ridge + self._caution * metric)[:, rest]
            step[:, rest], moving[rest] = self._descend(problem, point, shift, rest)
        converged |= ~moving & (promise <= _ROUNDING_MARGIN * point.noise)
        ends = np.where(converged, Status.CONVERGED.value, Status.STALLED.value)
        return step, np.where(moving, Status.RUNNING.value, ends)

    def keep(self, members: Ints) -> None:
        self._reach, self._caution = self._reach[members], self._caution[members]

    def learn(self, point: Point, trial: Point, accepted: Bools) -> None:
        """Nothing to learn: `propose` has already tried its steps."""

    def _descend(
        self, problem: Problem, point: Point, shift: Floats, members: Ints
    ) -> tuple[Floats, Bools]:
        """Halve a step downhill until g falls. Returns the members' steps, and which fell."""
        problem, point = problem.take(members), point.take(members)
        scale = problem.b_scale[:, None]
        step = solve_positive(point.curvature, shift, -point.slope)
        step = np.where(np.isnan(step), -point.slope * scale**2, step)
        step /= np.fmax(1, _length(step, scale) / self._reach[members])
        first = _length(step, scale)
        found = np.zeros(len(members), dtype=bool)
        searching = np.arange(len(members))
        for _ in range(_HALVINGS):
            found[searching] = _fall(problem, point, step, searching) > 0
            searching = np.flatnonzero(~found & (-dot(point.slope, step) > point.noise))
            if not len(searching):
                break
            step[:, searching] /= 2
        taken = _length(step, scale)
        self._reach[members] = np.clip(2 * taken, 1e-3, _LONGEST_STEP)
        self._caution[members] *= np.where(taken < first, 4, 1 / 4)
        return step, found

    def _is_short(self, step: Floats, promise: Floats, point: Point) -> Bools:
        stopping = self._stopping
        bound = np.maximum(stopping.absolute, stopping.relative * np.abs(point.b))
        short: Bools = promise <= np.maximum(stopping.fall, point.noise)
        short |= np.all(np.abs(step) <= bound, axis=0)
        return short


def _length(step: Floats, scale: Floats) -> Floats:
    length: Floats = np.max(np.abs(step / scale), axis=0, initial=0)
    return length


def _fall(problem: Problem, point: Point, step: Floats, members: Ints) -> Floats:
    """How far g falls, beyond rounding, if these members step. NaN where the model overflows."""
    if not len(members):
        return np.empty(0)
    trial = project(problem.take(members), (point.b + step).take(members, axis=1))
    return point.g[members] - trial.g - point.noise[members] / 2
