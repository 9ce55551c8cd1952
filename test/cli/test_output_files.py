"""Outputs are whole or absent."""

import os
import signal

import pytest

from mekf_ros.errors import InputError
from mekf_ros.files.outputs import whole_file, whole_folder


def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt), whole_file(tmp_path / "a") as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    with pytest.raises(KeyboardInterrupt), whole_folder(tmp_path / "b") as draft:
        (draft / "part").write_text("half")
        raise KeyboardInterrupt
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("a", "old")]


def test_a_link_and_the_permissions_stay(tmp_path):
    (tmp_path / "real").touch(mode=0o640)
    (tmp_path / "link").symlink_to("real")
    with whole_file(tmp_path / "link") as draft:
        draft.write_text("new")
    assert (tmp_path / "link").is_symlink() and (tmp_path / "real").read_text() == "new"
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o640


def test_a_pipe_is_written_directly(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with whole_file(tmp_path / "pipe") as draft:
        assert draft.is_fifo()


def test_ctrl_c_waits_until_a_folder_is_all_in_place(tmp_path, monkeypatch):
    def interrupted(*paths, replace=os.replace):
        replace(*paths)
        signal.raise_signal(signal.SIGINT)

    (tmp_path / "kept").touch()
    monkeypatch.setattr(os, "replace", interrupted)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt), whole_folder(tmp_path, overwrite=True) as draft:
        (draft / "a").touch()
        (draft / "b").touch()
    signal.signal(signal.SIGINT, handler)
    assert sorted(os.listdir(tmp_path)) == ["a", "b", "kept"]


def test_paths_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    for output, path, cause in (
        (whole_file, tmp_path, "is a folder"),
        (whole_folder, tmp_path / "file", "is a file"),
        (whole_folder, tmp_path, "exists already"),
        (whole_file, tmp_path / "file" / "below", "cannot write"),
    ):
        with pytest.raises(InputError, match=cause), output(path):
            pass
