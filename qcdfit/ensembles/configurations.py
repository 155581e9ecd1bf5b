"""Which configurations to use, by their numbers."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from qcdfit.arrays import Bools, Ints
from qcdfit.ensembles.files import LONG_SERIES, DataFile, listed
from qcdfit.ensembles.settings import EnsembleSettings
from qcdfit.errors import InputError, some


@dataclass
class Remarks:
    """Notes and warnings, each kept once, in the order in which they came."""

    notes: dict[str, None] = field(default_factory=dict)
    warnings: dict[str, None] = field(default_factory=dict)
    skipped: set[int] = field(default_factory=set)
    """The numbers of unwanted configurations whose files could not be read."""

    def note(self, text: str) -> None:
        self.notes[text] = None

    def warn(self, text: str) -> None:
        self.warnings[text] = None

    def extend(self, other: "Remarks") -> None:
        self.notes.update(other.notes)
        self.warnings.update(other.warnings)


def is_wanted(number: int, settings: EnsembleSettings) -> bool:
    """Whether `start`, `stop` and `exclude` let a configuration through."""
    return (
        (settings.start is None or number >= settings.start)
        and (settings.stop is None or number <= settings.stop)
        and number not in listed(settings.exclude)
    )


def representatives(files: list[DataFile], settings: EnsembleSettings) -> list[DataFile]:
    """The files to look into for keys: of a long numbered series one, a wanted one if possible."""
    kinds = defaultdict(list)
    for file in files:
        if file.stream == 0:
            kinds[file.kind].append(file)
    chosen = []
    for series in kinds.values():
        wanted = [f for f in series if f.number is None or is_wanted(f.number, settings)] or series
        chosen += wanted if len(series) <= LONG_SERIES else wanted[:1]
    return chosen


def choose(numbers: Ints, streams: Ints, settings: EnsembleSettings, origin: str) -> Bools:
    """(configs,) which to keep. The stride counts in numbers, from `start` or a stream's first."""
    keep = np.ones(len(numbers), bool)
    if settings.start is not None:
        keep &= numbers >= settings.start
    if settings.stop is not None:
        keep &= numbers <= settings.stop
    if settings.stride is not None:
        for stream in np.unique(streams[keep]):
            ours = keep & (streams == stream)
            chain, first = numbers[ours], settings.start
            if first is None or np.all((chain - first) % settings.stride):
                first = chain.min()
            keep[ours] = (chain - first) % settings.stride == 0
    if settings.exclude is not None:
        keep &= ~np.isin(numbers, listed(settings.exclude))
    if not keep.any():
        raise InputError(
            f"{origin}: {_choice(settings)} leaves no configuration. Their numbers run from "
            f"{numbers.min()} to {numbers.max()}."
        )
    return keep


def report_choice(
    present: Ints, kept: Ints, streams: Ints, settings: EnsembleSettings, remarks: Remarks
) -> None:
    """Say what the choice did, and warn of any part of it that can have done nothing."""
    if not (choice := _choice(settings)):
        return
    remarks.note(
        f"{choice} keeps {len(kept)} configurations, of numbers {present.min()} to {present.max()}."
    )
    unknown = sorted(set(listed(settings.exclude)) - set(present.tolist()) - remarks.skipped)
    if unknown:
        remarks.warn(
            f"exclude names {some(unknown)}, but no configuration has such a number. Their "
            f"numbers run from {present.min()} to {present.max()}."
        )
    steps = np.diff(kept)[np.diff(streams) == 0]
    if settings.stride not in (None, 1) and len(steps) and steps.min() != settings.stride:
        remarks.warn(
            f"stride = {settings.stride} keeps configurations {steps.min()} apart. The stride "
            "counts in configuration numbers, so make it a multiple of their spacing."
        )


def _choice(settings: EnsembleSettings) -> str:
    given = {name: getattr(settings, name) for name in ("start", "stop", "stride")}
    parts = [f"{name} = {value}" for name, value in given.items() if value is not None]
    if excluded := listed(settings.exclude):
        parts.append(f"exclude = [{some(excluded)}]")
    return ", ".join(parts)
