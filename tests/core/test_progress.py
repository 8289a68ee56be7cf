import io
import sys
import threading

import nbformat
import pytest
from nbclient import NotebookClient

from bayesdeg.core import progress
from bayesdeg.core.progress import stage
from bayesdeg.inference.parallel import one_by_one, run_batches


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.changed = threading.Condition()

    def isatty(self):
        return True

    def write(self, text):
        with self.changed:
            super().write(text)
            self.changed.notify_all()

    def comes_to_show(self, text):
        with self.changed:
            return self.changed.wait_for(lambda: text in self.getvalue(), timeout=30)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", 0.0)
    monkeypatch.setattr(progress, "REFRESH", 0.01)


def test_a_terminal_is_shown_how_far_the_work_has_got_and_is_left_clean(impatient, monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with stage("Comparing"):
        shown = run_batches(
            one_by_one(lambda job: job or terminal.comes_to_show("Comparing: refitting 25%")), [1, 0, 1, 1], 1
        )
    assert all(shown)
    assert "\n" not in terminal.getvalue()
    assert terminal.getvalue().split("\r")[-2].isspace()


def test_a_stage_that_is_not_shown_hides_those_within_it(impatient, monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with stage("Quiet", show=False, announce=True), stage("Inner", announce=True) as inner:
        assert not inner.is_shown
    assert not terminal.getvalue()


def test_a_pipe_gets_one_line_for_each_announced_stage(impatient, capsys):
    with stage("First", announce=True), stage("Within", announce=True):
        pass
    with stage("Unannounced"):
        pass
    assert capsys.readouterr() == ("", "First ...\n")


def test_a_notebook_is_shown_the_line_and_keeps_nothing_of_it():
    source = """
import time
from bayesdeg.core import progress
progress.PATIENCE, seen = 0.0, []
publisher = get_ipython().display_pub
publish = publisher.publish
publisher.publish = lambda data, *more, **named: (seen.append(data), publish(data, *more, **named))
with progress.stage("Sampling", 2):
    while not seen:
        time.sleep(0.01)
print(seen[0]["text/plain"])
"""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)])
    line, printed = NotebookClient(notebook, timeout=120).execute().cells[0].outputs
    assert (line["data"], printed["text"][:11]) == ({}, "Sampling 0%")
