"""The outcome of an analysis."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from qcdfit.analysis.records import BinningRecord, CorrelatorRecord, FitRecord, ValueRecord
from qcdfit.errors import suggest
from qcdfit.stats.estimate import Estimate
from qcdfit.stats.resampling import Method


@dataclass(frozen=True, kw_only=True)
class Provenance:
    ensemble: str
    configurations: int
    """How many fill the bins."""
    bins: int
    bin_size: int
    tau: float
    """The largest integrated autocorrelation time that is clearly above 1/2, or else 1/2."""
    autocorrelation_factor: float
    """The largest factor on any fit's errors for the autocorrelation that the bins miss."""
    method: Method
    resamples: int
    seed: int
    checksum: str
    """SHA-256 of the data that were read."""
    versions: Mapping[str, str]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Outcome:
    """Values by name, with the fits, data and settings behind them."""

    values: Mapping[str, Estimate]
    details: Mapping[str, ValueRecord]
    fits: tuple[FitRecord, ...]
    correlators: Mapping[str, CorrelatorRecord]
    binning: tuple[BinningRecord, ...]
    choices: tuple[str, ...]
    """What was chosen from the data or left out, a sentence each."""
    warnings: tuple[str, ...]
    usable: bool
    """False when the values must not be quoted; the warnings say why."""
    settings: Mapping[str, Any]
    """The config with every choice filled in. Running it gives this result again."""
    provenance: Provenance

    def __getitem__(self, name: str) -> Estimate:
        if name not in self.values:
            raise KeyError(f"There is no value {name!r}. {suggest(str(name), self.values)}")
        return self.values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.values)

    def __contains__(self, name: object) -> bool:
        return name in self.values

    def scans(self) -> list[tuple[FitRecord, ...]]:
        """The fits of each set of linked correlators. Each set's weights sum to one."""
        groups = dict.fromkeys(fit.correlators for fit in self.fits)
        return [tuple(fit for fit in self.fits if fit.correlators == group) for group in groups]

    def best_fits(self) -> list[FitRecord]:
        """The fit of greatest weight for each set of linked correlators."""
        return [max(scan, key=lambda fit: fit.weight) for scan in self.scans()]
