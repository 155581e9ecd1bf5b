"""Replacing several files of a folder, all or none, and keeping those that are not ours to lose."""

import os
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from qcdfit.errors import InputError
from qcdfit.folders import stepwise, swap
from qcdfit.folders.files import NOT_OURS, backup_name, digest, digest_of, link, tell_of_backups
from qcdfit.folders.lock import locked, may_be_abandoned

_MOST_NEIGHBOURS = 20
"""A folder with more files than this beside ours is a user's workplace, and is never moved."""


@contextmanager
def changing(folder: Path) -> Iterator[None]:
    """Have `folder` to ourselves, with whatever a killed command left there mended."""
    with locked(folder):
        swap.recover(folder.resolve())
        stepwise.recover(folder.resolve())
        yield


def mend(folder: Path) -> None:
    """Finish or undo a replacement that was cut short. If there was none, nothing is written."""
    cut_short = swap.was_cut_short(folder.resolve()) or stepwise.was_cut_short(folder)
    if cut_short or may_be_abandoned(folder):
        with changing(folder):
            pass


def replace_files(
    folder: Path,
    files: Mapping[str, bytes],
    *,
    stale: Collection[str] = (),
    is_ours: Callable[[str], bool],
    dedicated: bool = False,
) -> None:
    """Write `files` and delete `stale`, both by relative POSIX path, while `changing` the folder.

    A file that would be lost is kept as NAME.1.bak, unless `is_ours(name)` says that it is as we
    wrote it. The first of `files` should be the one that matters most: it is never missing, even
    after a kill. A `dedicated` folder was made for this output, whatever else it holds by now.
    """
    _check_room(folder, files)
    stale = [name for name in stale if name not in files and _is_file_or_link(folder / name)]
    precious = [
        folder / name
        for name in [*files, *stale]
        if os.path.lexists(folder / name)
        and not is_ours(name)
        and not (name in files and digest_of(folder / name) == digest(files[name]))
    ]
    real = folder.resolve()
    try:
        with keeping(precious):
            movable = _is_movable(real, {*files, *stale}, dedicated=dedicated)
            if not (movable and swap.replace(real, files, stale)):
                stepwise.replace(real, files, stale)
    except OSError as error:
        error.filename, error.filename2 = str(folder), None
        raise


@contextmanager
def keeping(paths: Collection[Path], why: str = NOT_OURS) -> Iterator[None]:
    """Give each file a second name, NAME.1.bak, which stays if the block takes away the first."""
    kept: dict[Path, Path] = {}

    def settle(path: Path, backup: Path, before: os.stat_result) -> None:
        if os.path.lexists(path) and os.path.samestat(path.lstat(), before):
            backup.unlink(missing_ok=True)
        else:
            kept[path] = backup

    with ExitStack() as afterwards:
        afterwards.callback(tell_of_backups, kept, why)
        for path in paths:
            backup = backup_name(path)
            afterwards.callback(settle, path, backup, path.lstat())
            link(path, backup)
        yield


def _is_movable(folder: Path, ours: set[str], *, dedicated: bool) -> bool:
    if not folder.exists():
        return True
    inner = {folder / parent for name in ours for parent in Path(name).parents}
    present = [each for each in inner if each.exists()]
    if folder == folder.parent or any(each.is_symlink() for each in present):
        return False
    if not all(os.access(each, os.W_OK) for each in [folder.parent, *present]):
        return False
    if dedicated:
        return True
    known = inner | {folder / name for name in ours} | {folder / "figures"}
    others = [path for path in folder.iterdir() if path not in known]
    return len(others) <= _MOST_NEIGHBOURS and all(path.is_file() for path in others)


def _is_file_or_link(path: Path) -> bool:
    return path.is_file() or path.is_symlink()


def _check_room(folder: Path, names: Collection[str]) -> None:
    for path in {folder / parent for name in names for parent in Path(name).parents}:
        if os.path.lexists(path) and not path.is_dir():
            raise InputError(f"{path}: a folder is needed here, and this is none. Move it.")
    for name in names:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name}: a folder is in the way of this file. Move it.")
