"""Parameters in blocks, and what the joint model asks of each correlator's model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, Protocol, Self

from qcdfit.arrays import Floats
from qcdfit.models.priors import Prior

Role = Literal["energy", "overlap", "shape", "coefficient"]


@dataclass(frozen=True)
class Block:
    """Parameters that are used together. Correlators that name the same block share it."""

    names: tuple[str, ...]
    priors: tuple[Prior, ...]
    role: Role
    """A coefficient multiplies one term, and is projected out unless it has a log prior."""
    spectra: tuple[str, ...] = ()
    """The spectrum whose states each axis of the block runs over."""
    gaps: bool = False
    """Whether each prior after the first is on the step from the value before."""
    odd: bool = False
    """Whether the values change sign with a state's overlaps."""

    @property
    def key(self) -> str:
        return self.names[0]


@dataclass(frozen=True)
class Canvas:
    """Where one correlator reads its parameters and adds its terms. All start at zero."""

    values: Floats
    """(parameters, batch). Coefficients are filled in only when derivatives are asked for."""
    place: Mapping[str, slice]
    """The rows of `values` that hold each block, by its key."""
    first_coefficient: int
    terms: Floats
    """(coefficients, times, batch) the function that each coefficient multiplies."""
    offset: Floats
    """(times, batch) the part that has no coefficient."""

    def read(self, block: Block) -> Floats:
        return self.values[self.place[block.key]]

    def terms_of(self, block: Block) -> Floats:
        rows = self.place[block.key]
        return self.terms[rows.start - self.first_coefficient : rows.stop - self.first_coefficient]


AddDerivatives = Callable[[Floats], None]
"""Adds dC/d(value) to an array (values other than coefficients, times, batch)."""


class CorrelatorModel(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def times(self) -> Floats: ...

    @property
    def blocks(self) -> tuple[Block, ...]: ...

    def at(self, times: Floats) -> Self:
        """The same model on other times."""

    def draw(self, canvas: Canvas) -> AddDerivatives: ...
