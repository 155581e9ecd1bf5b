"""Choices for a GEVP: how many directions to keep, when to take its vectors, what to fit."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from qcdfit.arrays import Floats
from qcdfit.data.directions import Blocks
from qcdfit.data.effective_mass import IMAGE_SIGN, Boundary, energy_between
from qcdfit.data.gevp import Matrices, adjoint, diagonal
from qcdfit.data.principal import Gevp
from qcdfit.data.reference_time import ReferenceTime
from qcdfit.errors import InputError

# A direction of C(t0) within this many errors of zero is lost on a fifth of all resamples.
_LOST = 0.85
# Levels are clearly apart while noise turns their vectors by less than this angle, and their
# eigenvalues have less than this relative error.
_CLEAR_ANGLE = 0.1
_CLEAR_VALUE = 0.05
# Vectors have settled once they turn by less than so many errors from one time to the next.
_SETTLED = 1.5
# A backward wave of this many errors at one time can be neglected.
_NEGLIGIBLE = 0.2


@dataclass(frozen=True)
class Basis:
    """None stands for what is yet to be chosen."""

    vector_t: int | None
    keep: int | None


def choose_basis(
    blocks: Blocks, t0: ReferenceTime, given: Basis, *, wanted: int, reluctant: bool
) -> Basis:
    """The lowest `wanted` levels are fitted. If `reluctant`, a fixed t0 is pruned only at need."""
    place = f"[matrices.{blocks.matrix.name}]"
    times = [
        time
        for time in blocks.mean
        if t0.at(time) < time and blocks.is_finite(time) and blocks.is_finite(t0.at(time))
    ]
    if not times:
        first, last = min(blocks.mean, default=0), max(blocks.mean, default=0)
        raise InputError(
            f"{place} t0: it is outside the data, which run from t = {first} to {last}. Choose one "
            "that leaves later times."
        )
    if given.vector_t is not None and given.vector_t not in times:
        raise InputError(f"{place} vector_t: choose a time from {times[0]} to {times[-1]}.")
    if given.vector_t is not None or not t0.moves:
        times = [times[0] if given.vector_t is None else given.vector_t]
    directions = {time: blocks.directions(t0.at(time)) for time in times}
    ranks = {time: 0 if found.negative else found.rank for time, found in directions.items()}
    keep = given.keep or max(ranks.values())
    if not t0.moves and reluctant and not given.keep and directions[times[0]].pulls.min() > _LOST:
        keep = len(blocks.matrix.operators)
    if not keep:
        raise Gevp(blocks, t0, times[0], 1).indefinite()
    times = [time for time in times if ranks[time] >= keep] or [max(ranks, key=ranks.__getitem__)]
    if len(times) == 1:
        return Basis(times[0], keep)
    blur = {gevp: _blur(gevp, wanted) for gevp in (Gevp(blocks, t0, time, keep) for time in times)}
    clear = [gevp for gevp in blur if blur[gevp] < 1] or [min(blur, key=blur.__getitem__)]
    settled = (later for first, later in pairwise(clear) if _turn(first, later, wanted) < _SETTLED)
    return Basis(next(settled, clear[-1]).vector_t, keep)


def _turn(first: Gevp, later: Gevp, wanted: int) -> float:
    """How far the lowest levels' vectors turn from one time to a later one, in their errors."""
    t0 = later.t0.at(later.vector_t)
    overlaps = np.abs(adjoint(later.anchor.vectors) @ later.blocks.mean[t0] @ first.anchor.vectors)
    angles = overlaps / np.linalg.norm(overlaps, axis=0)
    with np.errstate(all="ignore"):  # data without noise are refused later, by name
        pulls = angles / later.blocks.errors(later.anchor, later.vector_t, t0)
    others = ~np.eye(len(pulls), dtype=bool)[:, :wanted]
    return float(np.sqrt(np.mean(pulls[:, :wanted][others] ** 2))) if others.any() else np.inf


def _blur(gevp: Gevp, wanted: int) -> float:
    """Below one if, at `vector_t`, the lowest levels are clearly apart and clearly fall."""
    states, time = gevp.anchor, gevp.vector_t
    values = states.values[:wanted]
    if not np.all((values > 0) & (values < 1)):
        return np.inf
    errors = gevp.blocks.errors(states, time, gevp.t0.at(time))[:, :wanted]
    relative = np.diagonal(errors) / values
    np.fill_diagonal(errors, 0)
    return float(max(relative.max() / _CLEAR_VALUE, errors.max() / _CLEAR_ANGLE))


def last_unmixed_times(
    gevp: Gevp, signs: Floats, *, conjugate: bool, boundary: Boundary, period: int
) -> list[int | None]:
    """For each level, the last time before the backward waves spoil it; None if they never do.

    If some operators are odd in time, with these `signs`, or the mirror image is the `conjugate`,
    a state that travels backwards has other overlaps than the forward one. No vector can then be
    blind to both, and an eigenvalue is no longer one cosh.
    """
    states, time = gevp.anchor, gevp.vector_t
    with np.errstate(all="ignore"):
        early, late = np.array([[gevp.t0.at(time)], [time]])
        energies = energy_between(early, late, -np.log(states.values[None]), "open", None)[0]
        # (levels, states) the weight of each state's backward wave, beside its forward wave's at t.
        forward: Matrices = gevp.blocks.mean[time] @ states.vectors / np.sqrt(states.values)
        backward = signs[:, None] * (forward.conj() if conjugate else forward)
        last: list[int | None] = [None] * gevp.keep
        for now in sorted(each for each in gevp.central if gevp.t0.at(each) < each):
            vectors = gevp.central[now].vectors
            excess = sum(
                sign * np.abs(adjoint(vectors) @ overlaps) ** 2
                for sign, overlaps in ((1, backward), (-1, forward))
            )
            waves = IMAGE_SIGN[boundary] * np.nan_to_num(np.exp(energies * (time + now - period)))
            spoilt = np.abs(np.nan_to_num(excess) @ waves) > _NEGLIGIBLE * diagonal(
                gevp.errors(now)
            )
            for level in np.flatnonzero(spoilt):
                last[level] = now - 1 if last[level] is None else last[level]
    return last
