"""Replacing several files of a folder in one step, and leaving its other files alone.

A stand-in for the folder is built beside it, from the new files and links to those that stay, and
the two change places. The original is brought up to date out of sight and changes back, so that it
keeps its permissions, and a shell that stands in it is not left in a deleted folder.
"""

import ctypes
import hashlib
import json
import os
import shutil
import sys
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from qcdfit.atomic import write_text
from qcdfit.errors import InputError

_PREFIX = ".qcdfit-swap-"
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


@contextmanager
def locked(parent: Path) -> Iterator[None]:
    """Keep other runs from swapping folders in `parent`, where the file system has locks."""
    with ExitStack() as held:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                descriptor = os.open(parent, os.O_RDONLY)
                held.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


def replace_files(folder: Path, files: Mapping[str, bytes], *, stale: Collection[str]) -> None:
    """Write `files` and delete `stale`, both by relative POSIX path. Hold the parent `locked`."""
    folder = folder.resolve()
    _check_room(folder, files)
    recover(folder)
    work = _workshop(folder)
    stand_in = work / "stand-in"
    ours = {*files, *stale}
    try:
        stand_in.mkdir(parents=True)
        for name, content in files.items():
            _write(stand_in / name, content)
        if not folder.exists():
            stand_in.rename(folder)
            return
        for name in set(file_names(folder)) - ours:
            _link(folder / name, stand_in / name)
        write_text(work / "ours.json", json.dumps(sorted(ours)))
        _swap(folder, stand_in)
        with suppress(OSError):  # the new files are in place, whatever becomes of the original
            _update(stand_in, folder, files, stale)
            _swap(folder, stand_in)
    except OSError as error:
        error.filename = str(folder)
        raise
    finally:
        recover(folder)


def recover(folder: Path) -> None:
    """Finish or undo a replacement that was cut short. Hold the parent `locked`."""
    folder = folder.resolve()
    work = _workshop(folder)
    if not work.exists():
        return
    # This list is written once the stand-in is whole. Until then the folder is untouched.
    if (work / "ours.json").exists():
        if (work / "aside").exists() and not folder.exists():
            (work / "stand-in").rename(folder)
        ours = set(json.loads((work / "ours.json").read_bytes()))
        for side in (work / "stand-in", work / "aside") if folder.exists() else ():
            for name in set(file_names(side)) - ours:
                if not os.path.lexists(folder / name):  # it came after the links were made
                    (folder / name).parent.mkdir(parents=True, exist_ok=True)
                    (side / name).rename(folder / name)
        (work / "ours.json").unlink()
    shutil.rmtree(work, ignore_errors=True)


def file_names(folder: Path) -> Iterator[str]:
    """Every file and symbolic link under `folder`, by relative POSIX path."""
    for path in folder.iterdir() if folder.is_dir() else ():
        if path.is_dir() and not path.is_symlink():
            yield from (f"{path.name}/{name}" for name in file_names(path))
        else:
            yield path.name


def _workshop(folder: Path) -> Path:
    return folder.with_name(_PREFIX + hashlib.sha256(os.fsencode(folder.name)).hexdigest()[:12])


def _check_room(folder: Path, names: Collection[str]) -> None:
    for path in {folder / parent for name in names for parent in Path(name).parents}:
        if path.is_symlink() or path.is_file():
            raise InputError(f"{path}: a folder is needed here, not a file or a link. Move it.")
    for name in names:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name}: a folder is in the way of this file. Move it.")


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _link(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    if source.is_symlink():
        target.symlink_to(source.readlink())
        return
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


def _update(original: Path, current: Path, new: Collection[str], stale: Collection[str]) -> None:
    for name in set(file_names(original)) & {*new, *stale}:
        (original / name).unlink()
        if name not in new and "/" in name:
            with suppress(OSError):  # unless it holds something still
                (original / name).parent.rmdir()
    for name in new:
        _link(current / name, original / name)


def _swap(folder: Path, other: Path) -> None:
    if not _exchange(folder, other):
        # Between the first two steps the folder is missing, which `recover` mends.
        aside = other.with_name("aside")
        folder.rename(aside)
        other.rename(folder)
        aside.rename(other)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two names in one step, if the system and the file system can."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    if rename is None:
        return False
    status = rename(_AT_FDCWD, os.fsencode(first), _AT_FDCWD, os.fsencode(second), _RENAME_EXCHANGE)
    return bool(status == 0)
