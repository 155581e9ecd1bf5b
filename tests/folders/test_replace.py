import errno
import itertools
import os
import subprocess
import sys
from pathlib import Path

import pytest

from qcdfit.atomic import write_bytes
from qcdfit.errors import InputError
from qcdfit.folders import lock, replace, stepwise, swap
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
from qcdfit.folders import replace, swap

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
        with replace.changing(folder):
            replace.replace_files(
                folder, {FILES!r}, stale={STALE!r}, is_ours=lambda _: True, dedicated=True
            )
        os._exit(0)
    if os.waitstatus_to_exitcode(os.wait()[1]) != -signal.SIGKILL:
        break
"""


def write(folder, files=FILES, stale=STALE, edited=()):
    with replace.changing(folder):
        replace.replace_files(
            folder, files, stale=stale, is_ours=lambda name: name not in edited, dedicated=True
        )


@pytest.fixture(params=["swap", "stepwise"])
def _either_way(request, monkeypatch):
    if request.param == "stepwise":
        monkeypatch.setattr(swap, "_exchange", lambda *_: False)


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
        seen = {name: text for name, text in contents(folder).items() if ".qcdfit-" not in name}
        if in_one_step:
            assert contents(folder) in (OLD, NEW)
        assert seen.items() <= OLD.items() or seen.items() <= NEW.items()
        assert {"result", *USERS} <= seen.keys()
        replace.mend(folder)
        ends.append(contents(folder))
        assert os.listdir(parent) == ["folder"]
    assert min(ends.count(OLD), ends.count(NEW)) > 5
    assert ends.count(OLD) + ends.count(NEW) == len(ends)


@pytest.mark.usefixtures("_either_way")
def test_a_full_disk_at_any_write_leaves_the_old_files(tmp_path, monkeypatch):
    folder = fill(tmp_path / "folder")
    for full_at in range(len(FILES) + 1):
        calls = itertools.count()

        def fsync(_, calls=calls, full_at=full_at):
            if next(calls) >= full_at:
                raise OSError(errno.ENOSPC, "No space left on device")

        monkeypatch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match=r"No space left.*folder"):
            write(folder, edited=["result"])
        assert contents(folder) == OLD
        assert os.listdir(tmp_path) == ["folder"]


@pytest.mark.parametrize("error", [PermissionError, KeyboardInterrupt])
def test_an_error_at_any_rename_undoes_the_others(tmp_path, monkeypatch, error):
    monkeypatch.setattr(swap, "_exchange", lambda *_: False)
    folder, rename = fill(tmp_path / "folder"), Path.replace
    for fails_at in itertools.count():
        calls = itertools.count()

        def failing(source, target, calls=calls, fails_at=fails_at):
            if next(calls) == fails_at:
                raise error
            return rename(source, target)

        monkeypatch.setattr(Path, "rename", failing)
        monkeypatch.setattr(Path, "replace", failing)
        try:
            write(folder)
        except error:
            assert contents(folder) == OLD
        else:
            break
    assert fails_at > len(FILES)
    assert contents(folder) == NEW


def test_mending_neither_waits_for_nor_takes_the_lock_of_another_host(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "PATIENCE_SECONDS", 0)
    folder = fill(tmp_path / "folder")
    theirs = lock.hidden_beside(folder, "lock")
    theirs.write_text("1 on another host")
    replace.mend(folder)
    replace.mend(tmp_path / "not" / "there")
    assert sorted(tmp_path.iterdir()) == [theirs, folder]


def test_an_edit_after_a_kill_outlives_the_mending(tmp_path, monkeypatch):
    folder = fill(tmp_path / "folder")
    with monkeypatch.context() as killed:
        killed.setattr(swap, "_exchange", lambda *_: False)
        killed.setattr(stepwise, "_forward", lambda *_: None)
        killed.setattr(stepwise, "recover", lambda *_: None)
        write(folder)
    (folder / "figures/a").write_bytes(b"edited")
    replace.mend(folder)
    assert contents(folder) == NEW | {"figures/a.1.bak": b"edited"}


@pytest.mark.usefixtures("_either_way")
def test_files_that_are_not_ours_are_kept_and_named(tmp_path, caplog):
    folder = fill(tmp_path / "folder")
    (folder / "result.1.bak").write_bytes(b"0")
    (folder / "figures/b").write_bytes(FILES["figures/b"])  # of which nothing is lost
    write(folder, edited=["result", "figures/stale", "figures/b"])
    kept = {"result.1.bak": b"0", "result.2.bak": b"1", "figures/stale.1.bak": b"1"}
    assert contents(folder) == NEW | kept
    assert "result.2.bak" in caplog.text
    assert "stale.1.bak" in caplog.text


def test_a_users_own_folder_is_never_moved(tmp_path, monkeypatch):
    monkeypatch.setattr(swap, "replace", lambda *_: pytest.fail("it was swapped"))
    folder = fill(tmp_path / "folder")
    replace.replace_files(folder, FILES, stale=STALE, is_ours=lambda _: True)
    assert contents(folder) == NEW


def test_figures_go_through_a_link_to_another_folder(tmp_path):
    folder = fill(tmp_path / "folder")
    (folder / "figures").symlink_to((folder / "figures").rename(tmp_path / "paper"))
    write(folder)
    assert (folder / "figures").is_symlink()
    assert contents(tmp_path / "paper") == {"mine.png": b"mine too", "a": b"2", "b": b"2"}


@pytest.mark.usefixtures("_either_way")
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
    write(folder)
    assert contents(folder) == NEW
    assert [path.lstat().st_ino for path in kept] == before


def test_a_file_saved_during_the_swap_is_kept(tmp_path, monkeypatch):
    folder, update = fill(tmp_path / "folder"), swap._update

    def while_the_user_saves(*arguments):
        (folder / "late.txt").write_bytes(b"late")
        write_bytes(folder / "notes.txt", b"saved again")
        update(*arguments)

    monkeypatch.setattr(swap, "_update", while_the_user_saves)
    write(folder)
    assert contents(folder) == NEW | {"late.txt": b"late", "notes.txt.1.bak": b"saved again"}


def test_a_link_to_the_folder_stays_a_link(tmp_path):
    (tmp_path / "link").symlink_to(fill(tmp_path / "folder"))
    write(tmp_path / "link")
    assert (tmp_path / "link").is_symlink()
    assert contents(tmp_path / "folder") == NEW


@pytest.mark.parametrize("name", ["notes.txt/a", "data"])
def test_what_is_in_the_way_is_named_and_kept(tmp_path, name):
    folder = fill(tmp_path / "folder")
    with pytest.raises(InputError, match=name.split("/")[0]):
        write(folder, {name: b""}, [])
    assert contents(folder) == OLD
