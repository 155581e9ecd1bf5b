"""The options that say where a command's work runs."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

_Command = TypeVar("_Command", bound=Callable[..., Any])


def worker_options(command: _Command) -> _Command:
    """Add `jobs` and `scheduler`, the arguments of `qcdfit.workers.open_executor`."""
    jobs = click.option(
        "--jobs",
        "-j",
        type=click.IntRange(min=1),
        default=1,
        show_default=True,
        metavar="N",
        help="Work in N local processes. The numbers do not depend on it.",
    )
    scheduler = click.option(
        "--scheduler",
        metavar="ADDRESS",
        help="Work on the Dask cluster whose scheduler is at tcp://HOST:PORT.",
    )
    return jobs(scheduler(command))
