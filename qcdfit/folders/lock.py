"""Letting one command at a time change a folder or a file.

The lock is a hidden file that only one process can create. That works between the nodes of a
cluster, where `flock` may be refused or may hold on one node only. Where `flock` does work it is
held too, since it ends with its process and so tells a dead holder from a slow one.
"""

import hashlib
import os
import platform
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from qcdfit.errors import InputError

PATIENCE_SECONDS = 120.0
"""A lock is held only while finished files are written out, which takes far less."""
_UNSIGNED_SECONDS = 5.0
"""A lock that stays empty for so long was left by a process that was killed as it made it."""
_POLL_SECONDS = 0.02


def hidden_beside(path: Path, purpose: str) -> Path:
    """A name for our own use, which is short however long the name of `path` is."""
    digest = hashlib.sha256(os.fsencode(path.name)).hexdigest()
    return path.with_name(f".qcdfit-{purpose}-{digest[:12]}")


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Wait until no other command is changing `path`. Its parent is made if need be."""
    lock = _lock_of(path.resolve())
    lock.parent.mkdir(parents=True, exist_ok=True)
    with ExitStack() as held:
        alone_on_host = _flock(lock.parent, held)
        try:
            _acquire(lock, path, alone_on_host=alone_on_host)
        except OSError as error:
            error.filename = str(path)
            raise
        held.callback(lock.unlink, missing_ok=True)
        yield


def may_be_abandoned(path: Path) -> bool:
    """Whether `path` has a lock that `locked` would clear away if its holder has ended."""
    lock = _lock_of(path.resolve())
    try:
        holder = _holder(lock)
    except OSError:
        return False
    if holder is None or not os.access(lock.parent, os.W_OK):
        return False
    process, _, host = holder.partition(" on ")
    return not process.isdecimal() or _can_be_asked(host)


def _lock_of(path: Path) -> Path:
    if path.is_dir() and (path == path.parent or not os.access(path.parent, os.W_OK)):
        return path / ".qcdfit-lock"  # such as a home folder, which is never swapped
    return hidden_beside(path.with_name(path.name.casefold()), "lock")


def _flock(folder: Path, held: ExitStack) -> bool:
    if sys.platform != "win32":
        import fcntl

        with suppress(OSError):
            descriptor = os.open(folder, os.O_RDONLY)
            held.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            return True
    return False


def _acquire(lock: Path, path: Path, *, alone_on_host: bool) -> None:
    holder, since = None, time.monotonic()
    while not _create(lock):
        found = _holder(lock)
        if found != holder:
            holder, since = found, time.monotonic()
        if holder is None:
            continue
        waited = time.monotonic() - since
        if _has_ended(holder, waited, alone_on_host=alone_on_host):
            if _holder(lock) == holder:
                lock.unlink(missing_ok=True)
        elif waited > PATIENCE_SECONDS:
            raise InputError(
                f"{path} has been locked for {PATIENCE_SECONDS:g} s by process {holder}. If that "
                f"has ended, delete {lock} and run again."
            )
        else:
            time.sleep(_POLL_SECONDS)


def _create(lock: Path) -> bool:
    try:
        file = lock.open("xb")
    except FileExistsError:
        return False
    try:
        with file:
            file.write(f"{os.getpid()} on {platform.node()}".encode())
    except BaseException:
        lock.unlink()
        raise
    return True


def _holder(lock: Path) -> str | None:
    try:
        return lock.read_text(encoding="utf-8", errors="replace")
    except FileNotFoundError:
        return None


def _has_ended(holder: str, waited: float, *, alone_on_host: bool) -> bool:
    process, _, host = holder.partition(" on ")
    if not process.isdecimal():
        return waited > _UNSIGNED_SECONDS
    if not _can_be_asked(host):
        return False
    try:
        os.kill(int(process), 0)
    except ProcessLookupError:
        return True
    except PermissionError:
        pass  # another user's
    return alone_on_host


def _can_be_asked(host: str) -> bool:
    """Whether we can tell if a process there still runs."""
    return host == platform.node() and sys.platform != "win32"
