"""Whether data are symmetric or antisymmetric about the middle of the lattice."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qcdfit.analysis.automatic.profile import Profile, error_of
from qcdfit.analysis.config import Config
from qcdfit.analysis.groups import Group
from qcdfit.analysis.observables import Measured
from qcdfit.analysis.reading import unfolded
from qcdfit.arrays import Ints
from qcdfit.ensembles.ensemble import Ensemble
from qcdfit.models.effective_mass import IMAGE_SIGN, Boundary

_FEWEST_PAIRS = 3


@dataclass(frozen=True)
class Mirror:
    """How well C(t) = s C(period - t) holds, on the pairs of times that have signal."""

    boundary: Boundary
    period: int
    pairs: int
    matching: int
    mismatch: float
    """The mean square of the pairs' relative differences."""
    falls: bool
    """Whether the pairs reach well out of the flat middle, where any period would do."""

    @property
    def holds(self) -> bool:
        return self.pairs >= _FEWEST_PAIRS and self.falls and self.matching >= 0.85 * self.pairs

    @property
    def fails(self) -> bool:
        return self.pairs >= _FEWEST_PAIRS and self.matching < 0.7 * self.pairs


def mirror(profile: Profile, boundary: Boundary, period: int, *, slack: float = 4.0) -> Mirror:
    """A pair matches if it differs by less than `slack` sigma, or by a hundredth."""
    times = profile.times
    early = np.flatnonzero((2 * times < period) & np.isin(period - times, times))
    late = np.searchsorted(times, period - times[early])
    clear = np.maximum(profile.significance[early], profile.significance[late]) > 5
    early, late = early[clear], late[clear]
    if len(early) < _FEWEST_PAIRS:
        return Mirror(boundary, period, len(early), 0, np.inf, falls=False)
    differences = profile.bins[:, early] - IMAGE_SIGN[boundary] * profile.bins[:, late]
    gap = np.abs(differences.mean(axis=0))
    size = np.abs(profile.mean[early]) + np.abs(profile.mean[late])
    matching = gap <= np.maximum(slack * error_of(differences), 0.005 * size)
    falls = bool(size[:2].max() > 1.2 * size[-2:].max())
    return Mirror(
        boundary, period, len(early), int(matching.sum()), float(np.mean((gap / size) ** 2)), falls
    )


def find_mirror(
    profile: Profile, boundaries: Iterable[Boundary], period: int | None, length: int
) -> Mirror | None:
    """The best symmetry that holds. With no period, `length` is tried first, and then any."""
    if len(profile.times) < 2 * _FEWEST_PAIRS:
        return None
    last = int(profile.times[-1])
    for periods in [[period]] if period else [[length], range(last, 2 * last - 4)]:
        tried = [mirror(profile, boundary, each) for boundary in boundaries for each in periods]
        if good := [candidate for candidate in tried if candidate.holds]:
            return min(good, key=lambda candidate: candidate.mismatch)
    return None


def boundary_warnings(config: Config, ensemble: Ensemble, groups: Sequence[Group]) -> list[str]:
    """Where the data contradict the boundary that the fit assumes."""
    warnings = []
    ends: Mapping[str, int] = {
        name: int(times[-1]) for group in groups for name, times in group.times.items()
    }
    for name, end in ends.items():
        settings = config.correlators[name]
        data = unfolded(config, name, ensemble) if settings.kind == "two-point" else None
        if not isinstance(data, Measured):
            continue
        with np.errstate(all="ignore"):
            usable = np.isfinite(data.values).all(axis=0) & (np.ptp(data.values, axis=0) > 0)
            profile = Profile(name, data.times, data.values.mean(axis=0), data.values).part(usable)
        period = config.ensemble.period or default_period(data.times)
        boundary = settings.boundary or "open"
        # These errors ignore autocorrelation, hence the slack.
        if boundary != "open" and mirror(profile, boundary, period, slack=8).fails:
            found = find_mirror(profile, ("periodic", "antiperiodic"), None, period)
            looks = (
                f'boundary = "{found.boundary}" and period = {found.period}'
                if found
                else 'boundary = "open"'
            )
            warnings.append(
                f"{name}: the data contradict the {boundary} boundary with period {period}: "
                f"C(t) and C({period} - t) do not match. They look like {looks}; or set "
                "`source_t`, if the source is not at t = 0."
            )
        elif boundary == "open" and _sees_backward_wave(profile, period, end):
            found = find_mirror(profile, ("periodic", "antiperiodic"), period, period)
            if found:
                warnings.append(
                    f"{name}: the data contradict the open boundary: they are {found.boundary} "
                    f"with period {period}, which matters by t = {end}. "
                    f'Set boundary = "{found.boundary}".'
                )
    return warnings


def default_period(times: Ints) -> int:
    """The length of the time axis."""
    return int(times[-1]) + int(times[0] != 1)


def _sees_backward_wave(profile: Profile, period: int, end: int) -> bool:
    """In a cosh, the backward wave at t is about C(period / 2)^2 / 4 C(t)."""
    if not len(profile.times) or profile.times[-1] <= period // 2 + 2:
        return False
    middle, last = np.searchsorted(profile.times, [period // 2 - 1, min(end, period // 2 - 1)])
    with np.errstate(all="ignore"):
        backward = profile.mean[middle] * (profile.mean[middle] / profile.mean[last]) / 4
    return bool(abs(backward) > 0.3 * profile.sdev[last])
