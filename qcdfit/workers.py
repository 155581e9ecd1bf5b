"""Where independent tasks run. Their results never depend on it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, Protocol, TypeVar

from threadpoolctl import ThreadpoolController

_Task = TypeVar("_Task")
_Answer = TypeVar("_Answer")


class Executor(Protocol):
    def map(
        self, function: Callable[[_Task], _Answer], tasks: Sequence[_Task]
    ) -> Iterator[_Answer]:
        """The answers, in the order of the tasks. The function and the tasks must be picklable."""


class Serial:
    """Runs tasks in this process."""

    def map(
        self, function: Callable[[_Task], _Answer], tasks: Sequence[_Task]
    ) -> Iterator[_Answer]:
        return map(function, tasks)


SERIAL = Serial()


def one_blas_thread() -> AbstractContextManager[Any]:
    """Threads do not help with small matrices, crowd a shared machine, and change the rounding."""
    limit: AbstractContextManager[Any] = _controller().limit(limits=1)
    return limit


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
