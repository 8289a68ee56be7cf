import os
import subprocess
import sys
from pathlib import Path

import pytest

import bayesdeg as bd
from bayesdeg.core.files import is_writable, staged


def test_the_scratch_folder_has_the_access_of_any_other(tmp_path):
    """On Windows a file takes its access from the folder in which it was made."""
    (tmp_path / "plain").mkdir()
    with staged(tmp_path / "out") as scratch:
        assert scratch.stat().st_mode == (tmp_path / "plain").stat().st_mode
        (scratch / "fit").write_text("new")
    assert [file.name for file in (tmp_path / "out").iterdir()] == ["fit"]


def test_a_failure_leaves_the_earlier_files_and_nothing_else(tmp_path):
    def fill_the_disk():
        with staged(tmp_path) as scratch:
            (scratch / "fit").write_text("new")
            raise OSError("No space left")

    (tmp_path / "fit").write_text("old")
    with pytest.raises(bd.InputError, match="No space left"):
        fill_the_disk()
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


FULL_DISK = """
import gc, resource, sys
import bayesdeg as bd

fit = bd.load("tests/saved/format_1/life_posterior.nc")
for size in (0, 3000, 20_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))
    try:
        fit.save(sys.argv[1])
    except bd.InputError as error:
        print(error)
    gc.collect()
"""
WRITER = """
import pathlib, sys
from bayesdeg.core.files import staged

with staged(pathlib.Path(sys.argv[1])) as scratch:
    (scratch / "half").write_text("written")
    print(scratch, flush=True)
    sys.stdin.read()
"""


@pytest.mark.skipif(os.name != "posix", reason="limits the size of files")
def test_a_full_disk_during_a_save_is_an_input_error(tmp_path, pytestconfig):
    (file := tmp_path / "fit.nc").write_text("old")
    command = [sys.executable, "-c", FULL_DISK, file]
    run = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True)
    assert (run.returncode, run.stdout.count("Cannot write")) == (0, 3), run.stderr
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_the_next_write_sweeps_away_a_killed_writers_folder_and_not_a_live_ones(tmp_path, pytestconfig):
    def write():
        with staged(tmp_path) as scratch:
            (scratch / "fit").write_text("new")

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", WRITER, tmp_path], cwd=pytestconfig.rootpath, **pipes) as writer:
        theirs = Path(writer.stdout.readline().strip())
        write()
        assert (theirs / "half").exists()
        writer.kill()
    (recent := tmp_path / ".bayesdeg-0123abcd").mkdir()  # of another machine or version, so no lock tells
    (old := tmp_path / ".bayesdeg-4567abcd").mkdir()
    os.utime(old, (0, 0))
    write()
    assert sorted(tmp_path.iterdir()) == [recent, tmp_path / "fit"]


def test_a_folder_is_writable_only_if_a_file_can_be_made_in_it(tmp_path, monkeypatch):
    """As on Windows, `os.access` allows what the folder's permissions then refuse."""

    def refuse(*given):
        raise PermissionError

    assert is_writable(tmp_path)
    assert not list(tmp_path.iterdir())
    monkeypatch.setattr(Path, "touch", refuse)
    assert os.access(tmp_path, os.W_OK)
    assert not is_writable(tmp_path)
