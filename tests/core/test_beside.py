"""Work in a forked copy gives what it would give here, with its errors and warnings."""

import multiprocessing
import os
import signal
import sys
import time
import warnings

import pytest

from bayesdeg.core import beside as module
from bayesdeg.core.beside import beside

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


@pytest.fixture
def forks(monkeypatch):
    monkeypatch.setattr(module, "_may_fork", True)
    monkeypatch.setattr(module, "cpu_count", lambda: 2)


def test_a_callers_process_is_not_forked():
    with beside(os.getpid) as result:
        assert result() == os.getpid()


@pytest.mark.usefixtures("forks")
class TestForked:
    def test_the_result_comes_from_another_process(self):
        with beside(lambda: (os.getppid(), "x" * 10**6)) as result:
            assert result() == (os.getpid(), "x" * 10**6)

    def test_an_error_is_raised_here(self, capfd):
        with beside(lambda: 1 / 0) as result, pytest.raises(ZeroDivisionError):
            result()
        assert not capfd.readouterr().err

    def test_a_warning_is_given_here(self):
        with (
            warnings.catch_warnings(record=True, action="always") as given,
            beside(lambda: warnings.warn("look", stacklevel=1)) as result,
        ):
            result()
        assert [str(one.message) for one in given] == ["look"]

    def test_the_work_of_a_killed_copy_is_done_here(self):
        here = os.getpid()
        with beside(lambda: "done" if os.getpid() == here else os.kill(os.getpid(), signal.SIGKILL)) as result:
            assert result() == "done"

    def test_so_it_is_if_no_copy_can_be_made(self, monkeypatch):
        def refuse():
            raise OSError("Cannot allocate memory")

        monkeypatch.setattr(os, "fork", refuse)
        with beside(os.getpid) as result:
            assert result() == os.getpid()

    def test_leaving_ends_the_copy(self):
        before = multiprocessing.active_children()
        with beside(lambda: time.sleep(600)):
            assert len(multiprocessing.active_children()) == len(before) + 1
        assert multiprocessing.active_children() == before
