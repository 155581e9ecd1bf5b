"""What a kind of model must give, and all that the rest of qcdfit knows of it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from qcdfit.arrays import Floats
from qcdfit.data.data import Data
from qcdfit.models.levels import Levels
from qcdfit.models.parameters import Guess, Parameter
from qcdfit.models.terms import Terms
from qcdfit.stats.estimate import Estimate


@dataclass(frozen=True)
class Tower:
    """One spectrum's part of a correlator that decays as sum_n A_n exp(-E_n t)."""

    levels: Levels
    factors: tuple[tuple[Parameter, ...], ...]
    """A_n is the product of their n-th entries: the amplitudes, or two operators' overlaps."""
    oscillates: bool


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """The model of one correlator. A subclass gives its `parameters` and its `terms`.

    Projection, priors, joint fits, scans, resamples, saving and a figure follow from those two.
    """

    name: str
    """The correlator's."""

    kind: ClassVar[str] = "custom"
    """A label for readers of result.json. No code acts on it."""
    wording: ClassVar[str] = "functions of our own"
    """Ends the sentence "The data are fitted to ..." in the report."""
    figures: ClassVar[tuple[str, ...]] = ()
    """What to plot beside the data with their fit: "effective_mass", "logarithmic", "formula"."""
    remedy: ClassVar[str] = ""
    """What to do about a bad fit, unless that is to add a state."""
    interpolates: ClassVar[bool] = False
    """Whether it may be fitted to as few points as it has free parameters."""
    asymptotic: ClassVar[bool] = False
    """Whether it is a cross-check that holds only at late times, and no failure if it does not.
    Its first parameter is then the limit, which is held against its owner's fitted element."""
    has_tail: ClassVar[bool] = True
    """Whether its last times should suit it best, so that to leave them out is a bad sign."""

    @property
    @abstractmethod
    def parameters(self) -> Sequence[Parameter]:
        """All that its terms use. Repeats do no harm."""

    @abstractmethod
    def terms(self, times: Floats) -> Sequence[Terms]:
        """The model at these times, as a sum."""

    @property
    def towers(self) -> tuple[Tower, ...]:
        """The spectra whose energies can be read from how this correlator decays."""
        return ()

    def with_states(self, states: Mapping[str, int]) -> Self:
        """The same model with only the lowest levels of each spectrum, by its name."""
        return self

    @property
    def formulas(self) -> tuple[str, ...]:
        """The user's formulas, of which a scan tries each."""
        return ()

    def with_formula(self, index: int) -> Self:
        """The same model with only one of them."""
        return self

    @property
    def held(self) -> Mapping[str, Estimate]:
        """Values with errors that are not fitted. Each resample finds its own in `Canvas.held`."""
        return {}

    def guesses(self, data: Data, known: Guess, rng: np.random.Generator) -> list[Guess]:
        """Starts for its shapes, the likeliest first. `known` has rough values of some energies."""
        return []
