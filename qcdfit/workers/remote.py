"""What all executors share that send tasks to other processes."""

import pickle
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from qcdfit import progress
from qcdfit.errors import InputError
from qcdfit.workers.executor import one_blas_thread

_Task = TypeVar("_Task")
_Answer = TypeVar("_Answer")
Dumps = Callable[[Any], bytes]

# Each task of a scan carries all the resamples, so a long scan is not sent at once.
_BYTES_AHEAD = 200_000_000
_REMEDY = (
    "The functions of a Basis must be defined with `def` at the top level of a module that the "
    "workers can import, and not by `lambda` or inside a function. Or run without workers."
)
# The BLAS limit and matplotlib's settings belong to the process, and a Dask worker has threads.
_one_at_a_time = threading.Lock()


class Remote(ABC):
    """Tasks and answers travel as bytes, so that arrays arrive alike whatever carries them."""

    def __init__(self, dumps: Dumps, workers: int) -> None:
        self._dumps = dumps
        self._workers = workers

    def map(
        self, function: Callable[[_Task], _Answer], tasks: Sequence[_Task]
    ) -> Iterator[_Answer]:
        futures: deque[Any] = deque()
        sizes: deque[int] = deque()
        try:
            for task in tasks:
                while len(futures) > 2 * self._workers and sum(sizes) > _BYTES_AHEAD:
                    sizes.popleft()
                    yield _unpack(self._wait(futures.popleft()))
                parcel = self._pack(function, task)
                futures.append(self._submit(parcel))
                sizes.append(len(parcel))
            while futures:
                yield _unpack(self._wait(futures.popleft()))
        finally:
            self._abandon(list(futures))

    def _pack(self, function: object, task: object) -> bytes:
        try:
            return self._dumps((function, task))
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise InputError(f"The work cannot be sent to workers: {error}. {_REMEDY}") from None

    @abstractmethod
    def _submit(self, parcel: bytes) -> Any:
        """Have a worker call `perform`, and return a future."""

    @abstractmethod
    def _wait(self, future: Any) -> bytes:
        """What `perform` returned."""

    @abstractmethod
    def _abandon(self, futures: list[Any]) -> None:
        """Nobody will ask for these any more."""


def perform(parcel: bytes, dumps: Dumps) -> bytes:
    """Run one task in a worker."""
    with _one_at_a_time:
        try:
            function, task = _unpack(parcel)
        except (AttributeError, ImportError) as error:
            raise InputError(f"A worker cannot load its task: {error}. {_REMEDY}") from None
        with one_blas_thread(), progress.listening(None):
            return dumps(function(task))


def _unpack(parcel: bytes) -> Any:
    return pickle.loads(parcel)  # noqa: S301 (from our own processes, and never from a file)
