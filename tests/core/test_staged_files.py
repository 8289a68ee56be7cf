import pytest

import bayesdeg as bd
from bayesdeg.core.files import staged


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
