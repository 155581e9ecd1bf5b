"""Options that several commands share: where the work runs, and where it is written."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

_Command = TypeVar("_Command", bound=Callable[..., Any])


def out_option(folder: str) -> Callable[[_Command], _Command]:
    return click.option(
        "--out",
        type=click.Path(file_okay=False, path_type=Path),
        default="results",
        show_default=True,
        metavar="DIR",
        help=f"Write under DIR, in {folder}.",
    )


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
