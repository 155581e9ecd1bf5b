"""Where the data contradict what is assumed of them."""

from collections.abc import Iterator

import numpy as np

from qcdfit.arrays import Ints
from qcdfit.automatic.mirror import default_period, find_mirror, mirror
from qcdfit.data.data import Data
from qcdfit.data.effective_mass import IMAGE_SIGN, Boundary
from qcdfit.ensembles.agreement import may_differ, paired
from qcdfit.ensembles.ensemble import Ensemble
from qcdfit.errors import some
from qcdfit.findings import Finding

# Folding that moves a point by so many of its errors leaves nothing to quote.
_RUINOUS_SHIFT = 5.0


def mirror_findings(
    whole: Data, ensemble: Ensemble, boundary: Boundary, period: int, used: Ints, *, folded: bool
) -> Iterator[Finding]:
    """Where one unfolded, unbinned correlator lacks the symmetry assumed at the times `used`."""
    name, profile = whole.label, _usable(whole)
    early = np.flatnonzero(
        (2 * profile.times < period) & np.isin(period - profile.times, profile.times)
    )
    times = profile.times[early]
    severity, shift, differing = None, 0.0, times[:0]
    if folded and (among := np.isin(times, used) | np.isin(period - times, used)).any():
        late = profile.measured[:, np.searchsorted(profile.times, period - times)]
        ours, theirs = profile.measured[:, early], IMAGE_SIGN[boundary] * late
        if may_differ(ours, theirs):
            halves = paired(ours, theirs, ensemble.numbers, ensemble.streams)
            significant, severity = halves.significant(among), halves.severity(among)
            shift, differing = halves.shifts[significant].max(initial=0), times[significant]
    if shift > _RUINOUS_SHIFT:
        severity = "bad"
    # These errors ignore autocorrelation, hence the slack.
    if severity != "note" and mirror(profile, boundary, period, slack=8).fails:
        looks = 'boundary = "open"'
        if found := find_mirror(profile, ("periodic", "antiperiodic"), None, period):
            looks = f'boundary = "{found.boundary}" and period = {found.period}'
        yield Finding(
            "wrong boundary",
            "bad" if severity == "bad" else "doubtful",
            f"{name}: the data contradict the {boundary} boundary with period {period}: C(t) and "
            f"C({period} - t) do not match. They look like {looks}.",
            correlators=(name,),
            remedy="If they are already folded, give `period`; if the source is not at t = 0, "
            "`source_t`.",
        )
    elif severity:
        yield Finding(
            "halves differ",
            severity,
            f"{name}: the two halves that are folded differ at t = {some(differing.tolist())}, by "
            f"enough to move their average by {shift:.1f} sigma.",
            correlators=(name,),
            remedy=""
            if severity == "note"
            else "Check `period` and `source_t`, move the window, or fit one half with "
            "fold = false.",
        )


def open_findings(whole: Data, period: int | None, end: int) -> Iterator[Finding]:
    """Whether one correlator, fitted as open up to t = `end`, has a backward wave that matters."""
    name, profile = whole.label, _usable(whole)
    period = period or default_period(whole.times)
    if _sees_backward_wave(profile, period, end):
        found = find_mirror(profile, ("periodic", "antiperiodic"), period, period)
        if found:
            yield Finding(
                "wrong boundary",
                "doubtful",
                f"{name}: the data contradict the open boundary: they are {found.boundary} "
                f"with period {period}, which matters by t = {end}.",
                correlators=(name,),
                remedy=f'Set boundary = "{found.boundary}".',
            )


def _usable(whole: Data) -> Data:
    with np.errstate(all="ignore"):
        bins = whole.measured
        return whole.part(np.isfinite(bins).all(axis=0) & (np.ptp(bins, axis=0) > 0))


def _sees_backward_wave(profile: Data, period: int, end: int) -> bool:
    """In a cosh, the backward wave at t is about C(period / 2)^2 / 4 C(t)."""
    if not len(profile.times) or profile.times[-1] <= period // 2 + 2:
        return False
    middle, last = np.searchsorted(profile.times, [period // 2 - 1, min(end, period // 2 - 1)])
    with np.errstate(all="ignore"):
        backward = profile.mean[middle] * (profile.mean[middle] / profile.mean[last]) / 4
    return bool(abs(backward) > 0.3 * profile.sdev[last])


def separation_findings(
    name: str, separation: int, last: int, period: int | None
) -> Iterator[Finding]:
    """Whether a three-point function whose data end at t = `last` can have this separation.

    A wrong separation only rescales the matrix elements, so no fit would show it.
    """
    whole_axis = last + 1 >= (period or 2 * separation)
    if not whole_axis and not separation - 1 <= last <= separation:
        text = (
            f"{name}: its separation is {separation}, but its data end at t = {last}. Check "
            "`separation`: a wrong one changes the matrix elements and still fits well."
        )
        yield Finding("separation", "doubtful", text, correlators=(name,))
