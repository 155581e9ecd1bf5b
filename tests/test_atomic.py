import pytest

from qcdfit.atomic import replacing, write_text


def test_text_is_written_exactly_and_folders_are_made(tmp_path):
    write_text(tmp_path / "new" / "a.txt", "π\r\n")
    assert [path.read_bytes() for path in (tmp_path / "new").iterdir()] == ["π\r\n".encode()]


def test_the_old_file_stands_until_the_block_ends(tmp_path):
    path = tmp_path / "a.txt"
    path.write_text("old")
    with replacing(path) as temporary:
        temporary.write_text("new")
        assert path.read_text() == "old"
    assert path.read_text() == "new"


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    def interrupted(path):
        with replacing(path) as temporary:
            temporary.write_text("half")
            raise KeyboardInterrupt

    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        interrupted(tmp_path / "a.txt")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
