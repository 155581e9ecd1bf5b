"""The hidden file in an output folder that says whose it is, and what was written there."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from pydantic import BaseModel

from qcdfit.errors import InputError
from qcdfit.project.swap import file_names, locked, replace_files

LEDGER = ".qcdfit.json"
RESULT_FILES = ("result.json", "result.h5")
_REPORT_FILES = ("report.html", "values.csv", "values.tex")


@dataclass(frozen=True)
class Owner:
    """What a folder is for."""

    config: Path | None
    """Resolved. None where there is no file."""
    part: str = ""
    """Which of the config's outputs, if it has several."""


class Ledger(BaseModel):
    config: str | None = None
    config_from_here: str | None = None
    part: str = ""
    fingerprint: str | None = None
    report: bool = False
    files: dict[str, str] = {}
    """SHA-256 of each file that the next run replaces or deletes."""
    extras: dict[str, str] = {}
    """SHA-256 of each file that was written for the user to keep."""

    @classmethod
    def of(cls, owner: Owner, folder: Path) -> "Ledger":
        if owner.config is None:
            return cls(part=owner.part)
        relative = os.path.relpath(owner.config, folder.resolve())
        return cls(config=_text(owner.config), config_from_here=_text(relative), part=owner.part)

    def text(self) -> str:
        return self.model_dump_json(indent=1) + "\n"


def read_ledger(folder: Path) -> Ledger | None:
    try:
        return Ledger.model_validate_json((folder / LEDGER).read_bytes())
    except (OSError, ValueError):
        return None


def owns(owner: Owner, folder: Path) -> bool:
    """A config is known by its path, or by the way to it, which holds when both are moved."""
    found, mine = read_ledger(folder), Ledger.of(owner, folder)
    if found is None or found.part != mine.part:
        return False
    if found.config == mine.config or found.config_from_here == mine.config_from_here:
        return True
    # `qcdfit demo` and `qcdfit fit` run without a config file, and leave one in the folder.
    if owner.config is None:
        return not os.path.dirname(found.config_from_here or "")
    return found.config is None and owner.config.parent == folder.resolve()


def is_free(folder: Path) -> bool:
    """Whether writing here could replace no result."""
    if folder.is_dir():
        return read_ledger(folder) is None and not any((folder / n).exists() for n in RESULT_FILES)
    return not os.path.lexists(folder)


def holder(folder: Path) -> str:
    """What is in a folder that is not free, for messages."""
    ledger = read_ledger(folder)
    if ledger is not None and ledger.config:
        return f"holds the output of {ledger.config}"
    return "holds another result" if folder.is_dir() else "is not a folder"


def check_ours(owner: Owner, folder: Path) -> None:
    if not (is_free(folder) or owns(owner, folder)):
        raise InputError(f"{folder} {holder(folder)}. Move it, or choose another place with --out.")


def saved_fingerprint(folder: Path, *, report: bool) -> str | None:
    """That of the output in `folder`, if all that is wanted of it is still there."""
    ledger = read_ledger(folder)
    if ledger is None or (report and not ledger.report):
        return None
    try:
        for name, digest in ledger.files.items():
            if name in RESULT_FILES and _digest((folder / name).read_bytes()) != digest:
                return None
            # The others may differ, as `qcdfit plot` redraws them.
            if report and not (folder / name).stat().st_size:
                return None
    except OSError:
        return None
    return ledger.fingerprint


def publish(
    folder: Path,
    owner: Owner,
    files: Mapping[str, bytes],
    *,
    fingerprint: str | None,
    report: bool,
    extras: Mapping[str, bytes] | None = None,
) -> None:
    """Put `files` in the place of all that we wrote in `folder` before, except earlier `extras`."""
    parent = folder.resolve().parent
    parent.mkdir(parents=True, exist_ok=True)
    with locked(parent):
        check_ours(owner, folder)  # another run may have come first
        earlier, extras = read_ledger(folder) or Ledger(), extras or {}
        ledger = Ledger.of(owner, folder)
        ledger.fingerprint, ledger.report = fingerprint, report
        ledger.files = {name: _digest(content) for name, content in files.items()}
        ledger.extras = earlier.extras | {name: _digest(text) for name, text in extras.items()}
        new = {**files, **extras, **_backups(folder, earlier, extras)}
        replace_files(folder, new | {LEDGER: ledger.text().encode()}, stale=_stale(folder, earlier))


def _stale(folder: Path, earlier: Ledger) -> set[str]:
    stale = set(earlier.files)
    if stale.issuperset(RESULT_FILES):
        # What `qcdfit plot` has added since shows the earlier result too.
        drawn = folder / "figures" / ".report"
        if drawn.is_file():
            names = drawn.read_text(encoding="utf-8", errors="replace").split()[1:]
            stale.update(_REPORT_FILES, (f"figures/{name}" for name in [drawn.name, *names]))
        stale.update(n for n in file_names(folder) if Path(n).name.startswith(".partial-"))
    return stale


def _backups(folder: Path, earlier: Ledger, extras: Mapping[str, bytes]) -> dict[str, bytes]:
    """Copies of the files that `extras` replace, where the user has written or edited them."""
    backups = {}
    for name, content in extras.items():
        old = (folder / name).read_bytes() if (folder / name).is_file() else content
        if old != content and _digest(old) != earlier.extras.get(name):
            names = (f"{name}.{number}.bak" for number in count(1))
            backups[next(each for each in names if not os.path.lexists(folder / each))] = old
    return backups


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _text(path: str | Path) -> str:
    """A path need not be valid Unicode, and JSON must."""
    return os.fsencode(path).decode(errors="backslashreplace")
