"""Do the parts of an average agree? Tests of two means that allow for autocorrelation.

A difference is judged twice. Its pull says whether it is real, and its shift whether it is large
enough to move the average. Real data often differ a little, and that deserves only a note.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from qcdfit.arrays import Bools, Floats, Ints
from qcdfit.findings import Severity
from qcdfit.stats.autocorrelation import gamma_method

FEWEST = 4
"""Configurations that a part needs before its mean is tested."""
FALSE_ALARMS = 1e-4
"""The chance that parts which agree are said to differ, over all times and parts together."""
SCREEN = 3.5
"""No pull below this is significant, so smaller ones are not worth an autocorrelation analysis."""
# Shifts of the average, in units of its error: one that casts doubt, and one that is worth a note.
_MOVES = 1.0
_VISIBLE = 0.1
# A correlator's decay is taken over so many slices. It is even, to suit staggered data.
_SLOPE_STEP = 4
# Two means match at a time if they are within this many errors.
_MATCH = 4.0
# Trying every shift in time takes the square of the number of times.
_MOST_TIMES_SHIFTED = 512


@dataclass(frozen=True)
class Mean:
    """The mean of one part. Each field is (times,)."""

    value: Floats
    error: Floats
    freedom: Floats
    """The degrees of freedom of the error: about the number of independent configurations."""


@dataclass(frozen=True)
class Difference:
    """One part against another, at each time. Where there are no data, the parts agree."""

    ours: Mean
    theirs: Mean
    pulls: Floats
    """(times,) |ours - theirs| over its error."""
    chances: Floats
    """(times,) the probability of such a pull if the parts agree, by Student's distribution."""
    shifts: Floats
    """(times,) how far our part moves the average, or its decay, from theirs, in its errors."""

    def significant(self, among: Bools | None = None, *, trials: int = 1) -> Bools:
        """(times,) where, `among` some times, the parts differ. `trials` counts parts tested."""
        among = np.ones(len(self.pulls), bool) if among is None else among
        unlikely: Bools = self.chances * trials * among.sum() < FALSE_ALARMS
        return among & unlikely

    def severity(self, among: Bools | None = None, *, trials: int = 1) -> Severity | None:
        """None if the parts agree, and "note" if they differ too little to move the average."""
        shift = self.shifts[self.significant(among, trials=trials)].max(initial=0)
        if shift < _VISIBLE:
            return None
        return "note" if shift < _MOVES else "doubtful"


@dataclass(frozen=True)
class Cause:
    """A simple change that turns one part into the other: theirs(t) = factor ours(shift +- t)."""

    kind: Literal["sign", "factor", "shift", "reversal"]
    factor: float = 1.0
    shift: int = 0


def mean_of(values: Floats, numbers: Ints | None = None, streams: Ints | None = None) -> Mean:
    """The mean of `values`, (configs, times), with its error by the Gamma method."""
    count = len(values)
    numbers = np.arange(count) if numbers is None else numbers
    streams = np.zeros(count, np.int64) if streams is None else streams
    finite = np.isfinite(values).all(axis=0)
    values = np.where(finite, values, 0.0)
    tau = gamma_method(values, numbers, streams).tau
    # One time's estimate is noisy, and a low one would raise a false alarm.
    tau = np.maximum(tau, np.median(tau))
    error = values.std(axis=0, ddof=1) * np.sqrt(2 * tau / count)
    freedom = np.maximum((count - 1) / (2 * tau), 1.0)
    return Mean(np.where(finite, values.mean(axis=0), np.nan), error, freedom)


def paired(
    ours: Floats,
    theirs: Floats,
    numbers: Ints | None = None,
    streams: Ints | None = None,
    *,
    share: float = 0.5,
) -> Difference:
    """Compare two parts, (configs, times), that were measured on the same configurations.

    `share` is our part's weight in their average. `numbers` and `streams` are the ensemble's.
    """
    with np.errstate(all="ignore"):
        gap, average, one, other = (
            mean_of(values, numbers, streams)
            for values in (ours - theirs, share * ours + (1 - share) * theirs, ours, theirs)
        )
        found = _difference(one, other, gap, share / average.error)
        slopes = _slope_shifts(
            share * (ours - theirs), share * ours + (1 - share) * theirs, average
        )
    return replace(found, shifts=np.maximum(found.shifts, slopes))


def plain_pull(ours: Floats, theirs: Floats) -> float:
    """The largest pull between two `paired` parts, if their configurations were independent."""
    with np.errstate(all="ignore"):
        gap = ours - theirs
        pulls = np.abs(gap.mean(axis=0) / gap.std(axis=0) * np.sqrt(len(gap)))
    return float(np.nan_to_num(pulls).max(initial=0))


def may_differ(ours: Floats, theirs: Floats) -> bool:
    """False if two `paired` parts plainly agree, which spares the analysis of autocorrelation."""
    return plain_pull(ours, theirs) > SCREEN


def _slope_shifts(moves: Floats, values: Floats, average: Mean) -> Floats:
    """(times,) how far `moves` clearly shift the decay of `values` from each time, in its errors.

    Where all times fluctuate together, an energy is known far better than any one point. So a
    difference that moves no point by much can still move the answer.
    """
    shifts = np.zeros(values.shape[1])
    if len(shifts) > _SLOPE_STEP:
        # Plain errors, scaled by the factor that autocorrelation gave the points.
        factor = (average.error / values.std(axis=0, ddof=1))[:-_SLOPE_STEP]
        moved, slope = (
            (each / average.value)[:, _SLOPE_STEP:] - (each / average.value)[:, :-_SLOPE_STEP]
            for each in (moves, values)
        )
        clear = np.abs(moved.mean(axis=0)) - SCREEN * factor * moved.std(axis=0, ddof=1)
        found = clear / (factor * slope.std(axis=0, ddof=1))
        shifts[:-_SLOPE_STEP] = np.where(np.isfinite(found) & (found > 0), found, 0)
    return shifts


def unpaired(
    values: Floats, ours: Bools, theirs: Bools, numbers: Ints, streams: Ints
) -> Difference:
    """Compare two sets of the configurations of `values`, (configs, times), such as two streams."""
    with np.errstate(all="ignore"):
        one, other = (
            mean_of(values[rows], numbers[rows], streams[rows]) for rows in (ours, theirs)
        )
        share = ours.sum() / (ours.sum() + theirs.sum())
        # A short part misses the slow modes and the rare large values that a long one shows.
        variances = [one.error**2, other.error**2]
        short, ratio = int(share > 0.5), max(share, 1 - share) / min(share, 1 - share)
        variances[short] = np.maximum(variances[short], variances[1 - short] * ratio)
        total = variances[0] + variances[1]
        # Welch and Satterthwaite
        freedom = total**2 / (variances[0] ** 2 / one.freedom + variances[1] ** 2 / other.freedom)
        gap = Mean(one.value - other.value, np.sqrt(total), np.nan_to_num(freedom, nan=1.0))
        error = np.hypot(share * one.error, (1 - share) * other.error)
        return _difference(one, other, gap, share / error)


def _difference(ours: Mean, theirs: Mean, gap: Mean, leverage: Floats) -> Difference:
    from scipy.special import stdtr

    # Times that were normalised or padded have no scatter, and differ by rounding at most.
    rounding = 1e-12 * np.maximum(np.abs(ours.value), np.abs(theirs.value))
    size = np.where(np.abs(gap.value) > rounding, np.abs(gap.value), 0.0)
    pulls = np.nan_to_num(size / np.maximum(gap.error, rounding))
    chances = 2 * stdtr(gap.freedom, -pulls)
    return Difference(ours, theirs, pulls, chances, np.nan_to_num(size * leverage))


def cause_of(difference: Difference) -> Cause | None:
    """The sign, factor, shift in time or reversal that removes a large difference, if one does."""
    ours, theirs = difference.ours, difference.theirs
    count = len(ours.value)

    def misses(order: Ints, factor: float) -> Ints:
        error = np.hypot(factor * ours.error[order], theirs.error)
        far = np.abs(factor * ours.value[order] - theirs.value) > _MATCH * error
        return np.asarray(far.sum(axis=-1))

    with np.errstate(all="ignore"):
        times = np.arange(count)
        before = int(misses(times, 1.0))
        if before < 3:
            return None
        candidates = [(int(misses(times, -1.0)), Cause("sign", -1.0))]
        clear = (np.abs(ours.value) > _MATCH * ours.error) & (
            np.abs(theirs.value) > _MATCH * theirs.error
        )
        if clear.sum() >= 3:
            factor = float(np.median(theirs.value[clear] / ours.value[clear]))
            candidates.append((int(misses(times, factor)), Cause("factor", factor)))
        if count <= _MOST_TIMES_SHIFTED:
            for direction in (1, -1):
                for sign in (1.0, -1.0):
                    left = misses((times[:, None] + direction * times) % count, sign)
                    kind: Literal["shift", "reversal"] = "shift" if direction > 0 else "reversal"
                    candidates.append((int(left.min()), Cause(kind, sign, int(left.argmin()))))
    # The simplest cause wins unless another does better by more than a contact term.
    fewest = min(left for left, _ in candidates)
    allowed = min(fewest + 1, before // 5)
    return next((cause for left, cause in candidates if left <= allowed), None)
