"""`qcdfit inspect`."""

from pathlib import Path
from typing import Any

import click

from qcdfit.cli.data_options import data_options, data_tables
from qcdfit.errors import InputError

_LISTED = 40


@click.command("inspect")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--key", default="*", metavar="KEY", help="Only these keys, as in 'PS/piplus/*'.")
@click.option("--all", "everything", is_flag=True, help="List every key, however many there are.")
@data_options
def command(files: tuple[str, ...], key: str, everything: bool, **options: Any) -> None:
    """List the correlators in data files, and show how to fit them.

    Files that hold one configuration each are looked at together.
    """
    from qcdfit.cli.inspect_text import describe
    from qcdfit.ensembles.settings import EnsembleSettings, Selection
    from qcdfit.ensembles.survey import group_files, survey
    from qcdfit.settings import validate

    table, choice = data_tables(options)
    settings = validate(EnsembleSettings, table | {"files": list(files)}, "command line")
    selection = validate(Selection, choice, "command line")
    errors, gap = [], ""
    for group in group_files(settings, Path()):
        try:
            found = survey(group, settings, selection, pattern=key, measured=_LISTED)
        except InputError as error:
            errors.append(str(error))  # the other files are still worth a look
            continue
        click.echo(gap + describe(found, choice, listed=None if everything else _LISTED))
        gap = "\n"
        for warning in found.warnings:
            click.echo(f"Warning: {warning}", err=True)
    if errors:
        raise InputError("\n".join(errors))
