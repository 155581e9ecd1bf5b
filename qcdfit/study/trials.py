"""What a run of experiments leaves behind, whichever way they were simulated and fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from qcdfit.arrays import Floats
from qcdfit.data.data import Data
from qcdfit.models.priors import Prior


class Example(NamedTuple):
    """One correlator of one experiment, inside its window."""

    data: Data
    fit: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Trials:
    """Experiments are the last axis of every array."""

    values: Mapping[str, Floats]
    """By name, (3, experiments): the truth, the answer and its error. NaN where there is none."""
    p: Floats
    """The smallest p of the experiment's best fits, even where the answer was not usable."""
    other_p: Floats = field(default_factory=lambda: np.empty(0))
    """Those of all the other best fits, end to end, where an experiment has several."""
    failures: Sequence[str | None]
    """Why each experiment gave no answer, or None if it gave one."""
    distance: Floats
    """How many widths the farthest energy lies from its prior's centre."""
    excess: Floats
    """By how much g exceeds the minimum next to the truth. NaN unless the start stood alone."""
    steps: Floats
    """How many steps the solver took. NaN likewise."""
    flagged: Mapping[str, Floats] = field(default_factory=dict)
    """By name, 1 where the verdict is doubtful or bad, 0 where it is good, and NaN with none."""
    energies: Mapping[str, Prior | None] = field(default_factory=dict)
    """The fitted energies, with their priors, unless those are on gaps or vary."""
    example: Mapping[str, Example] = field(default_factory=dict)
    """The first experiment that gave an answer, by correlator."""


class Experiments(Protocol):
    """One row of a study. It must be picklable."""

    @property
    def chunk(self) -> int:
        """How many experiments make a task. The workers have no say in it."""

    @property
    def known(self) -> Mapping[str, float]:
        """The true values, as the config gives them."""

    def run(self, indices: range) -> Trials: ...


def joined(parts: Sequence[Trials]) -> Trials:
    def column(part: Trials, name: str) -> Floats:
        return part.values.get(name, np.full((3, len(part.p)), np.nan))

    energies: dict[str, Prior | None] = {}
    for part in parts:
        for name, prior in part.energies.items():
            energies[name] = prior if energies.get(name, prior) == prior else None
    names = dict.fromkeys(name for part in parts for name in part.values)
    return Trials(
        values={name: np.hstack([column(part, name) for part in parts]) for name in names},
        p=np.concatenate([part.p for part in parts]),
        other_p=np.concatenate([part.other_p for part in parts]),
        failures=[reason for part in parts for reason in part.failures],
        distance=np.concatenate([part.distance for part in parts]),
        excess=np.concatenate([part.excess for part in parts]),
        steps=np.concatenate([part.steps for part in parts]),
        flagged={
            name: np.hstack(
                [part.flagged.get(name, np.full(len(part.p), np.nan)) for part in parts]
            )
            for name in names
        },
        energies=energies,
        example=next((part.example for part in parts if part.example), {}),
    )
