"""The windows of a scan."""

import numpy as np

from qcdfit.analysis.automatic.signal import Signal
from qcdfit.analysis.automatic.trials import trial_fit
from qcdfit.models.effective_mass import Boundary

_FEWEST_POINTS = 8


def fit_range(
    signal: Signal, first: int | None, last: int | None, points: int | None
) -> tuple[int, int, str]:
    """The first and last time, where not given, and the reason for the last.

    With full weights there are at most `points`, since each one makes the covariance less certain.
    """
    times = signal.profile.times
    low, high = int(times[0]) if first is None else first, int(times[-1]) if last is None else last
    excess = 0 if points is None else high - low + 1 - max(points, _FEWEST_POINTS)
    if excess <= 0:
        return low, high, signal.ending
    # Late times are worth keeping where the noise does not grow, as for a pion.
    significance = signal.profile.significance
    steady = significance[-2:].max() > 0.5 * np.median(significance)
    early = (
        0 if first is not None else excess if last is not None else (1 + int(steady)) * excess // 3
    )
    late = 0 if last is not None else excess - early
    return low + early, high - late, "more points would need more bins"


def window_starts(first: int, last: int, count: int, *, oscillates: bool) -> list[int]:
    """`count` values of tmin, close together at first. Short ranges give repeats."""
    latest = max(min(last - (6 if oscillates else 3), first + (3 * (last - first)) // 4), first)
    if count == 1:
        return [(first + latest) // 2]
    steps = np.linspace(0, 1, count)
    even = min(latest - first, count - 1)
    return [first + round(even * step + (latest - first - even) * step**2) for step in steps]


def window_ends(
    signal: Signal, boundary: Boundary, period: int | None, first: int, last: int
) -> list[int]:
    """One tmax, or several if no simple model describes the data's far end."""
    if last < signal.profile.times[-1] or last - first < _FEWEST_POINTS:
        return [last]
    if trial_fit(signal, boundary, period).p > 1e-3:
        return [last]
    return sorted({last - (last - first) * tenths // 10 for tenths in (0, 1, 2, 3)})
