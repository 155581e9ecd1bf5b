"""Worker processes on this machine."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack
from multiprocessing.connection import Connection

from qcdfit.workers.executor import WorkerLost
from qcdfit.workers.remote import Remote, perform


class Processes(Remote):
    """Starts its workers with the first task, and again after one has died."""

    def __init__(self, jobs: int) -> None:
        super().__init__(pickle.dumps, jobs)
        self._pool: ProcessPoolExecutor | None = None
        self._open = ExitStack()
        self._forked = False

    def close(self) -> None:
        """Stop the workers, in mid-task if need be."""
        self._pool = None
        self._open.close()

    def _start(self) -> ProcessPoolExecutor:
        # A fork inherits our imports, which take longer than most fits. It is only safe on Linux,
        # and while no other thread can hold a lock.
        self._forked = sys.platform == "linux" and threading.active_count() == 1
        context = multiprocessing.get_context("fork" if self._forked else "spawn")
        lifeline = context.Pipe(duplex=False)
        pool = ProcessPoolExecutor(self._workers, context, _serve_while_open, lifeline)
        self._open.callback(pool.shutdown)
        for end in lifeline:
            self._open.enter_context(end)
        return pool

    def _submit(self, parcel: bytes) -> Future[bytes]:
        self._pool = self._pool or self._start()
        try:
            return self._pool.submit(perform, parcel, pickle.dumps)
        except BrokenProcessPool:
            raise self._lost() from None

    def _wait(self, future: Future[bytes]) -> bytes:
        try:
            return future.result()
        except BrokenProcessPool:
            raise self._lost() from None

    def _abandon(self, futures: list[Future[bytes]]) -> None:
        if futures:
            self.close()

    def _lost(self) -> WorkerLost:
        self.close()
        guard = ' A script must call qcdfit under `if __name__ == "__main__":`.'
        return WorkerLost(
            "A worker process died, which most often means that memory ran out. Use fewer jobs or "
            f"fewer resamples.{'' if self._forked else guard}"
        )


def _serve_while_open(ours: Connection, parents: Connection) -> None:
    """End this worker when the parent closes its end of the pipe, as it does even if killed."""

    def watch() -> None:
        try:
            ours.poll(None)
        finally:
            os._exit(0)

    parents.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to act on
    threading.Thread(target=watch, daemon=True).start()
