import errno
import itertools
import os
import subprocess
import sys

import pytest

from qcdfit.errors import InputError
from qcdfit.project import swap
from tests.project.examples import contents

USERS = {"notes.txt": b"mine", "figures/mine.png": b"mine too", "data/a.h5": b"data"}
OLD = USERS | {"result": b"1", "figures/a": b"1", "figures/stale": b"1"}
FILES = {"result": b"2", "figures/a": b"2", "figures/b": b"2"}
NEW = USERS | FILES
STALE = ["result", "figures/a", "figures/stale"]

# Replaces the files of one folder after another, each time killed one file operation later.
KILLER = f"""
import itertools, os, shutil, signal, sys
from pathlib import Path
from qcdfit.project import swap

root = Path(sys.argv[1])
if sys.argv[2] == "False":
    swap._exchange = lambda *_: False
for step in itertools.count():
    folder = shutil.copytree(root / "original", root / str(step) / "folder")
    if not os.fork():
        events = itertools.count()
        def hook(event, arguments):
            changes = ("open", "os.rename", "os.link", "os.remove", "ctypes.dlsym")
            if event in changes and next(events) == step:
                os.kill(os.getpid(), signal.SIGKILL)
        sys.addaudithook(hook)
        swap.replace_files(folder, {FILES!r}, stale={STALE!r})
        os._exit(0)
    if os.waitstatus_to_exitcode(os.wait()[1]) != -signal.SIGKILL:
        break
"""


def fill(folder):
    for name, content in OLD.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


@pytest.mark.parametrize("exchange", [True, False])
def test_a_kill_at_any_step_leaves_the_old_files_or_the_new(tmp_path, exchange):
    fill(tmp_path / "original")
    (tmp_path / "a").mkdir(), (tmp_path / "b").mkdir()
    in_one_step = exchange and swap._exchange(tmp_path / "a", tmp_path / "b")
    subprocess.run([sys.executable, "-c", KILLER, tmp_path, str(exchange)], check=True)
    ends = []
    for parent in tmp_path.glob("[0-9]*"):
        folder = parent / "folder"
        if folder.exists() or in_one_step:
            assert contents(folder) in (OLD, NEW)
        swap.recover(folder)
        ends.append(contents(folder))
        assert os.listdir(parent) == ["folder"]
    assert min(ends.count(OLD), ends.count(NEW)) > 5
    assert ends.count(OLD) + ends.count(NEW) == len(ends)


def test_a_full_disk_at_any_write_leaves_the_old_files(tmp_path, monkeypatch):
    folder = fill(tmp_path / "folder")
    for full_at in range(len(FILES) + 1):
        calls = itertools.count()

        def fsync(_, calls=calls, full_at=full_at):
            if next(calls) >= full_at:
                raise OSError(errno.ENOSPC, "No space left on device")

        monkeypatch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match=r"No space left.*folder"):
            swap.replace_files(folder, FILES, stale=STALE)
        assert contents(folder) == OLD
        assert os.listdir(tmp_path) == ["folder"]


@pytest.mark.parametrize("hard_links", [True, False])
def test_the_folder_and_the_users_files_stay_the_same_ones(tmp_path, monkeypatch, hard_links):
    def refuse(*_):
        raise PermissionError

    folder = fill(tmp_path / "folder")
    (folder / "link").symlink_to("../nowhere")
    (folder / "empty").mkdir()
    kept = [folder, folder / "link", folder / "empty", *(folder / name for name in USERS)]
    before = [path.lstat().st_ino for path in kept]
    if not hard_links:
        monkeypatch.setattr(os, "link", refuse)
    swap.replace_files(folder, FILES, stale=STALE)
    assert contents(folder) == NEW
    assert [path.lstat().st_ino for path in kept] == before


def test_a_file_saved_during_the_swap_is_kept(tmp_path, monkeypatch):
    folder, update = fill(tmp_path / "folder"), swap._update

    def while_the_user_saves(*arguments):
        (folder / "late.txt").write_bytes(b"late")
        update(*arguments)

    monkeypatch.setattr(swap, "_update", while_the_user_saves)
    swap.replace_files(folder, FILES, stale=STALE)
    assert contents(folder) == NEW | {"late.txt": b"late"}


def test_a_link_to_the_folder_stays_a_link(tmp_path):
    (tmp_path / "link").symlink_to(fill(tmp_path / "folder"))
    swap.replace_files(tmp_path / "link", FILES, stale=STALE)
    assert (tmp_path / "link").is_symlink()
    assert contents(tmp_path / "folder") == NEW


@pytest.mark.parametrize("name", ["notes.txt/a", "data"])
def test_what_is_in_the_way_is_named_and_kept(tmp_path, name):
    folder = fill(tmp_path / "folder")
    with pytest.raises(InputError, match=name.split("/")[0]):
        swap.replace_files(folder, {name: b""}, stale=[])
    assert contents(folder) == OLD
