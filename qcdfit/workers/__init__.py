"""Where independent tasks run. Their results never depend on it."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from importlib.util import find_spec
from numbers import Integral

from qcdfit.errors import InputError
from qcdfit.workers.executor import SERIAL, Executor, WorkerLost, one_blas_thread

__all__ = ["SERIAL", "Executor", "WorkerLost", "one_blas_thread", "open_executor"]

MAX_JOBS = 512


@contextmanager
def open_executor(jobs: int = 1, scheduler: str | None = None) -> Iterator[Executor]:
    """This process, `jobs` local ones, or the workers of the Dask scheduler at an address."""
    if not isinstance(jobs, Integral) or not 1 <= jobs <= MAX_JOBS:
        raise InputError(f"jobs must be a whole number from 1 to {MAX_JOBS}, but is {jobs!r}.")
    if scheduler is not None:
        _check_cluster(jobs, scheduler)
        from qcdfit.workers.cluster import connect

        with connect(scheduler) as cluster:
            yield cluster
    elif jobs > 1:
        from qcdfit.workers.local import Processes

        with closing(Processes(int(jobs))) as processes:
            yield processes
    else:
        yield SERIAL


def _check_cluster(jobs: int, scheduler: object) -> None:
    if jobs != 1:
        raise InputError("Give either jobs or a scheduler: a scheduler brings its own workers.")
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(f"scheduler must be an address, tcp://HOST:PORT, but is {scheduler!r}.")
    if find_spec("distributed") is None:
        raise InputError(
            "A scheduler needs Dask, which is not installed. In qcdfit's source folder, run "
            "`pip install '.[cluster]'`; or use local processes, with --jobs."
        )
