"""qcdfit study: a Monte Carlo study of how far a fit can be trusted."""

from pathlib import Path

import click

from qcdfit.cli.console import warn
from qcdfit.cli.options import out_option, worker_options
from qcdfit.errors import FitError
from qcdfit.report.escaping import file_stems, printable


@click.command("study")
@click.argument("config", type=click.Path(path_type=Path))
@out_option("a folder named after the config")
@click.option(
    "--experiments",
    type=click.IntRange(min=2),
    metavar="N",
    help="Run N experiments for each row, whatever the config says.",
)
@worker_options
def command(
    config: Path, out: Path, experiments: int | None, jobs: int, scheduler: str | None
) -> None:
    """Simulate and fit many times, to see how far a fit can be trusted.

    CONFIG is an analysis with a [truth] table in place of data files. The study counts failures,
    and measures the bias, the spread and how often the error bars hold the truth. It writes
    study.json and figures/.
    """
    from qcdfit import study
    from qcdfit.report import study_text
    from qcdfit.report.study_figures import save_study

    folder = out / file_stems([config.stem])[0]
    found = study.run(config, experiments=experiments, jobs=jobs, scheduler=scheduler)
    try:
        found.save(folder)
        save_study(found, folder)
    finally:  # a folder that cannot be written must not cost a long run its numbers
        click.echo(study_text.summary(found))
        warn(study_text.failure_warnings(found))
    click.echo(printable(f"Wrote {folder}: study.json, figures/"), err=True)
    if found.failed == found.experiments:
        raise FitError("Every experiment failed. The warnings say why.")
