"""Worker processes on this machine.

Each has a pipe of its own. The workers of a ProcessPoolExecutor share one, and it waits for ever
if one of them dies halfway through sending a large answer.
"""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import traceback
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection
from queue import SimpleQueue

from qcdfit.workers.executor import WorkerLost
from qcdfit.workers.remote import Remote, perform

_Reply = Future[bytes | Exception]


class Processes(Remote):
    """Starts its workers with the first task, and again after one has died."""

    def __init__(self, jobs: int) -> None:
        super().__init__(pickle.dumps, jobs)
        self._couriers: ThreadPoolExecutor | None = None
        self._idle: SimpleQueue[Connection] = SimpleQueue()
        self._open = ExitStack()
        self._forked = False

    def close(self) -> None:
        """Stop the workers, in mid-task if need be."""
        self._couriers = None
        self._open.close()

    def _start(self) -> ThreadPoolExecutor:
        # A fork inherits our imports, which take longer than most fits. It is only safe on Linux,
        # and while no other thread can hold a lock.
        self._forked = sys.platform == "linux" and threading.active_count() == 1
        context = (
            multiprocessing.get_context("fork")
            if self._forked
            else multiprocessing.get_context("spawn")
        )
        couriers, self._idle = ThreadPoolExecutor(self._workers), SimpleQueue()
        pipes = self._open.enter_context(ExitStack())
        self._open.callback(couriers.shutdown, cancel_futures=True)
        for _ in range(self._workers):
            ours, theirs = context.Pipe()
            self._idle.put(pipes.enter_context(ours))
            with theirs:
                worker = context.Process(target=_serve, args=(theirs,), daemon=True)
                worker.start()
            self._open.callback(worker.join)
            self._open.callback(worker.kill)
        return couriers

    def _submit(self, parcel: bytes) -> _Reply:
        self._couriers = self._couriers or self._start()
        return self._couriers.submit(self._deliver, parcel)

    def _deliver(self, parcel: bytes) -> bytes | Exception:
        pipe = self._idle.get()
        try:
            pipe.send_bytes(parcel)
            reply: bytes | Exception = pipe.recv()
        finally:
            self._idle.put(pipe)
        return reply

    def _wait(self, future: _Reply) -> bytes:
        try:
            reply = future.result()
        except (EOFError, OSError):
            self.close()
            guard = ' A script must call qcdfit under `if __name__ == "__main__":`.'
            raise WorkerLost(
                "A worker process died, which most often means that memory ran out. Use fewer jobs "
                f"or fewer resamples.{'' if self._forked else guard}"
            ) from None
        if isinstance(reply, Exception):
            raise reply
        return reply

    def _abandon(self, futures: list[_Reply]) -> None:
        for future in futures:
            future.cancel()


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to act on
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):  # the parent has gone
        while True:
            pipe.send(_reply(pipe.recv_bytes()))


def _reply(parcel: bytes) -> bytes | Exception:
    try:
        return perform(parcel, pickle.dumps)
    except Exception as error:
        error.add_note(f"In a worker: {traceback.format_exc()}")
        return error


def _end_with_parent() -> None:
    """A parent that is killed cannot stop its workers."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
