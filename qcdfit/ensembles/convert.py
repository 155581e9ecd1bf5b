"""Choosing what `qcdfit convert` gathers, and where it may write."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from qcdfit.ensembles.configurations import representatives
from qcdfit.ensembles.files import find_files
from qcdfit.ensembles.formats import open_archive
from qcdfit.ensembles.formats.hdf5 import is_converted
from qcdfit.ensembles.keys import could_be_correlator, explain_absence, match, shared_key
from qcdfit.ensembles.settings import EnsembleSettings, Selection
from qcdfit.errors import InputError

Attributes = dict[str, Mapping[str, str]]


def plan(
    settings: EnsembleSettings, selection: Selection, keys: Sequence[str], *, base: Path
) -> tuple[dict[str, Selection], Attributes, list[str]]:
    """What to read by name, each name's attributes, and the keys that are no correlators.

    Each of `keys` is `KEY` or `NAME=KEY`. A wildcard gives a correlator for each match, unless
    the matches are averaged or named. With no `keys`, every correlator is taken.
    """
    selections: dict[str, Selection] = {}
    attributes: Attributes = {}
    left_out: list[str] = []
    absent: dict[str, str | None] = {}
    for file in representatives(find_files(settings, base), settings):
        with open_archive(file, settings) as archive:
            for given in keys or ["*"]:
                name, _, pattern = given.partition("=")
                if not pattern or archive.get(given) is not None:
                    name, pattern = "", given
                entries = match(archive, pattern, selection.where)
                if not entries and pattern == file.label:
                    entries = [entry for entry in match(archive, "*", None) if entry.anonymous]
                if not entries:
                    reason = explain_absence(archive, pattern, selection.where)
                    absent.setdefault(given, f"{file.path}: {reason}")
                    continue
                absent[given] = None
                if name or (keys and selection.average and "*" in pattern):
                    name = name or pattern.strip("/").replace("*", "all")
                    _add(selections, name, selection.model_copy(update={"key": pattern}))
                    continue
                for entry in entries:
                    key = shared_key(entry, file)
                    if "*" in pattern and not could_be_correlator(entry, file):
                        left_out.append(key)
                        continue
                    attributes[key] = entry.attributes()
                    # Hadrons' keys are mere positions, which need not agree between files.
                    gammas = {n: v for n, v in attributes[key].items() if n.startswith("gamma")}
                    where = (selection.where or {}) | gammas or None
                    _add(selections, key, selection.model_copy(update={"key": key, "where": where}))
    for message in filter(None, absent.values()):
        raise InputError(message)
    if not selections:
        raise InputError(f"{file.path}: no array looks like a correlator. Name one with --key.")
    return selections, attributes, left_out


def require_safe_target(target: Path, settings: EnsembleSettings, *, base: Path) -> None:
    """Only an earlier conversion may be replaced, and not if it is among the inputs."""
    if not target.exists():
        return
    for file in find_files(settings, base):
        if file.path.exists() and target.samefile(file.path):
            raise InputError(f"{target} is one of the files to read. Choose another with --out.")
    if not is_converted(target):
        raise InputError(
            f"{target} exists, and qcdfit did not write it. Remove it, or give another --out."
        )


def _add(selections: dict[str, Selection], name: str, selection: Selection) -> None:
    if selections.setdefault(name, selection).key != selection.key:
        raise InputError(f"--key gives the name {name!r} to two keys. Name each differently.")
