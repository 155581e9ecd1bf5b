"""A group's binned data, checked for what would spoil a fit."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from qcdfit.analysis.observables import Observable, Principal, binned
from qcdfit.arrays import Bools, Floats, Ints
from qcdfit.ensembles.checks import require_finite
from qcdfit.ensembles.ensemble import Ensemble
from qcdfit.errors import InputError
from qcdfit.stats.binning import Binning
from qcdfit.stats.resampling import error_of_mean

FEWEST_BINS = 6


@dataclass(frozen=True)
class Sample:
    mean: Floats
    """(points,)."""
    bins: Floats
    """(bins, points)."""

    @property
    def sdev(self) -> Floats:
        return error_of_mean(self.bins)

    def signature(self, point: int) -> str:
        """Tells two correlators apart by where this point rises and falls from bin to bin.

        Unlike a checksum, it survives rounding and any change of units.
        """
        rises = np.diff(self.bins[:65, point]) > 0
        return np.packbits(rises != rises[0]).tobytes().hex()


def varies(mean: Floats, bins: Floats) -> Bools:
    """(points,) whether the bins, (bins, points), differ by more than rounding."""
    return np.asarray(np.ptp(bins, axis=0) > 1e-14 * np.abs(mean))


def make_binning(ensemble: Ensemble, size: int) -> Binning:
    binning = Binning.of(ensemble.streams, size)
    if binning.count < FEWEST_BINS:
        remedy = (
            "Lower `bin` in [resampling]"
            if size > 1
            else "Check `axes`, and use more configurations"
        )
        raise InputError(
            f"{ensemble.name}: {len(ensemble.numbers)} configurations in bins of {size} make "
            f"{binning.count} bins, which is too few: errors need at least {FEWEST_BINS}. {remedy}."
        )
    return binning


def take_sample(
    times: Mapping[str, Ints],
    observables: Mapping[str, Observable],
    ensemble: Ensemble,
    binning: Binning,
) -> Sample:
    """The correlators in `times`, one after another."""
    means, columns = [], []
    for name, wanted in times.items():
        observable = observables[name]
        for series, read in observable.reads(wanted):
            require_finite(ensemble, series, read)
        mean, bins = binned(observable, binning, wanted)
        undefined = ~np.isfinite(bins).all(axis=0)
        if undefined.any() and isinstance(observable, Principal):
            raise observable.indefinite(" on some resamples")
        if undefined.any():
            raise InputError(
                f"[correlators.{name}]: it is not defined at t = {wanted[undefined][0]}, on the "
                "mean or on a resample. Move the window, or change the expression."
            )
        fixed = ~varies(mean, bins)
        if fixed.any():
            raise InputError(
                f"[correlators.{name}]: t = {wanted[fixed][0]} has no variance: it is "
                f"{mean[fixed][0]:.6g} in every bin. Choose tmin and tmax to leave it out."
            )
        means.append(mean)
        columns.append(bins)
    return Sample(np.concatenate(means), np.hstack(columns))
