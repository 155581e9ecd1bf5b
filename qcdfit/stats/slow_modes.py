"""A weak, slow mode of the Markov chain, which lies beyond the Gamma method's window.

The window closes once the autocorrelation function is small. But a tail of height 0.1 that lasts
twenty measurements still holds four fifths of the mean's variance. Following Schaefer, Sommer and
Virotta, it is added as an exponential with the chain's slowest time, tau_exp. We take its height
from all the lags that it reaches, by least squares, in the model

    rho(t) = (1 - share) r^t + share exp(-t / tau_exp).
"""

from dataclasses import dataclass

import numpy as np

from qcdfit.arrays import Floats
from qcdfit.stats.autocorrelation import Autocorrelation
from qcdfit.stats.binning import Memory

# The times that are tried, from this one up to the chain's length over the next.
_FASTEST = 3.0
_SHORTEST_CHAIN = 20
_RATIO = 1.5
# A tail is followed for so many of its own times.
_REACH = 4
_ITERATIONS = 4


@dataclass(frozen=True)
class Tails:
    """Each field has an entry for each observable."""

    tau: Floats
    """The integrated autocorrelation time, with the tail."""
    share: Floats
    """Of a single measurement's variance, the part that is in the slow mode."""
    slow: Floats
    """The slow mode's own integrated autocorrelation time."""
    significance: Floats
    """How far the data are from having only one mode, in standard deviations."""

    def memory(self, index: int) -> Memory:
        return Memory(float(self.tau[index]), float(self.share[index]), float(self.slow[index]))


def find_tails(measured: Autocorrelation) -> Tails | None:
    """Each observable's most significant tail. None if the chain is too short to show any."""
    longest = min(measured.count, 2 * len(measured.rho)) / _SHORTEST_CHAIN
    if longest < _FASTEST:
        return None
    steps = int(np.log(longest / _FASTEST) / np.log(_RATIO)) + 1
    table = _tails(measured, np.geomspace(longest, _FASTEST, steps), cautious=False)
    best = np.argmax(table[-1], axis=0)
    return Tails(*table[:, best, np.arange(len(best))])


def fit_tails(measured: Autocorrelation, tau_exp: float, *, cautious: bool = False) -> Tails:
    """The tails with a given time. A `cautious` one is no lower than the data can resolve."""
    return Tails(*_tails(measured, np.array([tau_exp]), cautious=cautious)[:, 0])


def _tails(measured: Autocorrelation, times: Floats, *, cautious: bool) -> Floats:
    """The fields of `Tails` for each of these values of tau_exp: (fields, times, observables)."""
    count, neighbour = measured.count, np.exp(-1 / times[:, None])
    slow = (1 + neighbour) / (2 * (1 - neighbour))
    rho = measured.rho
    if len(rho) < 3:
        rho = np.pad(rho, [(0, 3 - len(rho)), (0, 0)])
    ends = np.minimum(np.floor(_REACH * times[:, None]) + 3, len(rho))
    lags = np.arange(2, int(ends.max()))
    tail = np.where(lags < ends, neighbour**lags, 0.0)
    seen, area, norm = tail @ rho[lags], tail.sum(axis=1)[:, None], (tail**2).sum(axis=1)[:, None]

    def excess(ratio: Floats, share: Floats, tau: Floats) -> Floats:
        # Deviations are taken from the chain's own mean, which lowers rho by 2 tau / count.
        lowered = 2 * np.minimum(tau, count / _SHORTEST_CHAIN) / count
        both = ratio * neighbour  # the fast mode's overlap with the tail is a geometric series
        fast = (1 - share) * both**2 * (1 - both ** (ends - 2)) / (1 - both)
        return np.asarray((seen + lowered * area - fast) / norm)

    share = np.zeros(seen.shape)
    ratio = np.clip(rho[1], 0, neighbour)
    tau = (1 + ratio) / (2 * (1 - ratio))
    resolution = 2 * tau / np.sqrt(count * norm)
    significance = excess(ratio, share, tau) / resolution
    for _ in range(_ITERATIONS):
        share = np.clip(excess(ratio, share, tau), np.minimum(resolution, 0.9) * cautious, 0.9)
        ratio = np.clip((rho[1] - share * neighbour) / (1 - share), 0, neighbour)
        tau = (1 - share) * (1 + ratio) / (2 * (1 - ratio)) + share * slow
    return np.array(np.broadcast_arrays(np.maximum(tau, measured.tau), share, slow, significance))
