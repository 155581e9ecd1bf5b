"""What the solver asks of a step rule, and how each member of a batch can end."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Protocol

from qcdfit.arrays import Bools, Floats, Ints
from qcdfit.varpro.problem import Problem
from qcdfit.varpro.projection import Point


class Status(IntEnum):
    RUNNING = -1
    CONVERGED = 0
    STEP_LIMIT = 1
    STALLED = 2
    BAD_START = 3

    @property
    def explanation(self) -> str:
        return {
            Status.RUNNING: "it has not ended",
            Status.CONVERGED: "it converged",
            Status.STEP_LIMIT: "it reached the limit on the number of steps",
            Status.STALLED: "no step lowers chi2, although this is not a minimum",
            Status.BAD_START: "at the start the model is not finite, or its terms are dependent",
        }[self]


@dataclass(frozen=True, kw_only=True)
class Stopping:
    """A member has converged when a full step is expected to achieve less than any of these."""

    fall: float = 1e-6
    """In g. The solver's error is then sqrt(fall) standard deviations."""
    absolute: float = 0.0
    """In the largest change of any b."""
    relative: float = 0.0
    """In the change of each b, as a share of it."""
    steps: int = 200


class StepRule(Protocol):
    """Chooses steps for the members still running, and may keep a state for each."""

    def __init__(self, point: Point, stopping: Stopping) -> None: ...

    def propose(self, problem: Problem, point: Point) -> tuple[Floats, Ints]:
        """The next step, (nonlinear, batch), and each member's Status. Ended ones are not moved."""

    def keep(self, members: Ints) -> None:
        """Forget every member but these."""

    def learn(self, point: Point, trial: Point, accepted: Bools) -> None:
        """See where the steps from `point` led. Those that did not lower g are not accepted."""
