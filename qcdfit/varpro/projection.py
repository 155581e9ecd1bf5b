"""g(b), the cost with the linear parameters solved exactly, and its derivatives.

The method is Golub and Pereyra's. The curvature uses Kaufman's Jacobian, which keeps the gradient
exact.
"""

from dataclasses import dataclass

import numpy as np

from qcdfit import progress
from qcdfit.arrays import Bools, Floats, Ints
from qcdfit.varpro import linalg
from qcdfit.varpro.blockwise import reduce_blockwise
from qcdfit.varpro.elimination import reduce_whitened
from qcdfit.varpro.problem import Problem

# Members are evaluated in chunks of about this many numbers, so that they stay in the cache.
_CHUNK_NUMBERS = 300_000
_SMALLEST_CHUNK = 32
_EPSILON = float(np.finfo(float).eps)

# glibc hands freed memory back to the system, so each chunk would fault its pages in anew, which
# costs as much as the arithmetic. Once it has freed a block this large, it keeps such amounts.
np.empty(32_000_000, dtype=np.uint8)


@dataclass(frozen=True)
class Point:
    """The state of each member at its b. The batch is the last axis of every field."""

    b: Floats
    a: Floats
    g: Floats
    """chi2 of the data, the priors and the penalty; NaN where the model cannot be evaluated."""
    chi2_data: Floats
    slope: Floats
    """Half the gradient of g."""
    curvature: Floats
    """J^T J, the Gauss-Newton estimate of half the Hessian of g."""
    noise: Floats
    """The size of the rounding error in g."""

    def fields(self) -> tuple[Floats, ...]:
        return self.b, self.a, self.g, self.chi2_data, self.slope, self.curvature, self.noise

    def take(self, members: Ints) -> "Point":
        return Point(*(field.take(members, axis=-1) for field in self.fields()))

    def where(self, keep: Bools, other: "Point") -> "Point":
        """This point for the members in `keep`, and `other` for the rest."""
        if keep.all():
            return self
        pairs = zip(self.fields(), other.fields(), strict=True)
        return Point(*(np.where(keep, mine, theirs) for mine, theirs in pairs))


def project(problem: Problem, b: Floats) -> Point:
    """Evaluate every member of `problem` at its column of b: (nonlinear, batch)."""
    parameters = len(b) + len(problem.a_priors.weight)
    size = max(_CHUNK_NUMBERS // (len(problem.data) * (parameters + 1)), _SMALLEST_CHUNK)
    with np.errstate(all="ignore"):
        if b.shape[1] <= size:
            return _project(problem, b)
        chunks = [slice(start, start + size) for start in range(0, b.shape[1], size)]
        parts = [_project(problem.take(chunk), b[:, chunk]).fields() for chunk in chunks]
    return Point(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))


def _project(problem: Problem, b: Floats) -> Point:
    progress.pulse()
    expansion = problem.model.expand(b)
    target = problem.data if expansion.offset is None else problem.data - expansion.offset
    if target.shape[1] != b.shape[1]:
        target = np.repeat(target, b.shape[1], axis=1)
    reduced = reduce_blockwise(problem, expansion, target)
    a, chi2_data, chi2_priors, slope, curvature, signal, lengths = reduced or reduce_whitened(
        problem, expansion, target, len(b)
    )
    # Rounding b moves the model too, which matters where f0 or two large terms cancel.
    signal += linalg.dot(lengths, b * b)

    weight = problem.b_priors.weight[:, None]
    pulls = (b - problem.b_priors.centre) * weight
    g = chi2_data + chi2_priors + linalg.dot(pulls, pulls)
    slope += pulls * weight
    np.einsum("iib->ib", curvature)[:] += weight**2
    if problem.penalty is not None:
        value, gradient, hessian = problem.penalty(b)
        g += value
        slope += gradient / 2
        curvature += hessian / 2

    rounding = 4 * _EPSILON * np.sqrt(signal)
    noise = rounding * (rounding + 2 * np.sqrt(chi2_data)) + _EPSILON * np.abs(g)
    g[~np.isfinite(g + noise + a.sum(axis=0) + slope.sum(axis=0))] = np.nan
    return Point(b, a, g, chi2_data, slope, curvature, noise)
