"""The workers of a Dask scheduler. Importing this needs the `cluster` extra."""

import logging
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

import cloudpickle
import dask.config
from distributed import Client, KilledWorker

from qcdfit import progress
from qcdfit.errors import InputError
from qcdfit.version import VERSION
from qcdfit.workers.executor import WorkerLost
from qcdfit.workers.remote import Remote, perform

CONNECT_SECONDS = 5.0
NO_WORKER_SECONDS = 60.0
_POLL_SECONDS = 1.0


@contextmanager
def connect(address: str) -> Iterator["Cluster"]:
    quiet = {"distributed.admin.large-graph-warning-threshold": "1TB"}
    with dask.config.set(quiet), _without_client_log():
        try:
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address!r}: {error}. Give the address that "
                "`dask scheduler` prints, which has the form tcp://HOST:PORT."
            ) from None
        with client:
            _check_installation(client, address)
            yield Cluster(client, address)


class Cluster(Remote):
    """The scheduler itself gives the tasks of a dead worker to another."""

    def __init__(self, client: Client, address: str) -> None:
        super().__init__(cloudpickle.dumps, max(len(client.nthreads()), 1))
        self._client = client
        self._address = address

    def _submit(self, parcel: bytes) -> Any:
        if self._client.status != "running":
            raise self._disconnected()
        return self._client.submit(_perform, parcel, VERSION, pure=False)

    def _wait(self, future: Any) -> bytes:
        try:
            while not _finishes(future):
                self._await_a_worker()
            answer: bytes = future.result()
        except KilledWorker:
            raise WorkerLost(
                "Every Dask worker that took this task died, which most often means that memory "
                "ran out. Give the workers more, or use fewer resamples."
            ) from None
        except CancelledError:
            raise self._disconnected() from None
        return answer

    def _abandon(self, futures: list[Any]) -> None:
        for future in futures:
            future.release()

    def _await_a_worker(self) -> None:
        deadline = time.monotonic() + NO_WORKER_SECONDS
        with progress.task("Waiting for a Dask worker", 1) as advance:
            while not self._count_workers():
                if time.monotonic() > deadline:
                    raise InputError(
                        f"The Dask scheduler at {self._address} has had no worker for "
                        f"{NO_WORKER_SECONDS:g} s. Start some with `dask worker {self._address}`."
                    )
                advance(0)
                time.sleep(_POLL_SECONDS / 4)

    def _count_workers(self) -> int:
        if self._client.status != "running":
            raise self._disconnected()
        try:
            count = len(self._client.nthreads())
        except (OSError, RuntimeError):
            raise self._disconnected() from None
        self._workers = max(count, 1)
        return count

    def _disconnected(self) -> InputError:
        return InputError(
            f"The Dask scheduler at {self._address} stopped answering. Start it, and run again."
        )


def _finishes(future: Any) -> bool:
    try:
        future.exception(timeout=_POLL_SECONDS)
    except TimeoutError:
        return False
    return True


def _perform(parcel: bytes, version: str) -> bytes:
    if version != VERSION:
        raise InputError(
            f"A Dask worker has qcdfit {VERSION}, but the run was started with {version}. "
            "Start the workers from the same environment."
        )
    return perform(parcel, cloudpickle.dumps)


def _check_installation(client: Client, address: str) -> None:
    def installed() -> bool:  # nested, so that it travels whole to where qcdfit may be missing
        from importlib.util import find_spec

        return find_spec("qcdfit") is not None

    # A worker that dies meanwhile is no reason to stop.
    found = {address: client.run_on_scheduler(installed)} | client.run(installed, on_error="ignore")
    if lacking := [place for place, present in found.items() if not present]:
        raise InputError(
            f"qcdfit is not installed for the Dask process at {lacking[0]}. Start the scheduler "
            "and the workers from an environment that has it."
        )


@contextmanager
def _without_client_log() -> Iterator[None]:
    """Dask logs a traceback for each fault that we report in a sentence."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
