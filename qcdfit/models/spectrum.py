"""A tower of states, with priors on their energies and overlaps."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from qcdfit.models.parameters import Block
from qcdfit.models.priors import Prior


@dataclass(frozen=True)
class Spectrum:
    name: str
    priors: tuple[Prior, ...]
    """One for each state."""
    gaps: bool = False
    """Whether the priors after the first are on E_n - E_(n-1), and not on E_n."""
    overlap_priors: Mapping[str, Prior] = field(default_factory=dict)
    """By operator."""

    @property
    def states(self) -> int:
        return len(self.priors)

    def energies(self) -> Block:
        names = tuple(f"{self.name}.E{n}" for n in range(self.states))
        return Block(names, self.priors, "energy", (self.name,), gaps=self.gaps)

    def overlaps(self, operator: str) -> Block:
        names = tuple(f"{self.name}.Z{n}_{operator}" for n in range(self.states))
        priors = (self.overlap_priors[operator],) * self.states
        return Block(names, priors, "overlap", (self.name,), odd=True)
