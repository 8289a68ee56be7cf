"""The quick tier, `pytest -m quick`: the tests that quick.txt lists, and a check that they still do their job.

A run of the whole tier fails unless each line of the list names a test that passed, each package had a function called,
and each family was fitted both by NUTS and by maximum likelihood. Work in other processes is not counted.
"""

import importlib
import inspect
import pkgutil
import sys
from pathlib import Path

import pytest

import bayesdeg as bd

TESTS, PACKAGE = Path(__file__).parent, Path(bd.__file__).parent
LISTED = [line for line in (TESTS / "quick.txt").read_text(encoding="utf-8").splitlines() if line and line[0] != "#"]
_TOOL = 4  # an id of sys.monitoring that debuggers, coverage and profilers leave free


def import_every_module():
    for module in pkgutil.walk_packages(bd.__path__, "bayesdeg."):
        if module.name != "bayesdeg.__main__":
            importlib.import_module(module.name)


def lines_naming(nodeid):
    """The lines of the list that name this test: by its file, by its function, or with its parameters too."""
    name = nodeid.removeprefix("tests/")
    return {name, name.partition("[")[0], name.partition("::")[0]}.intersection(LISTED)


def required():
    packages = [file.parent.name for file in PACKAGE.glob("*/__init__.py")]
    families = [file.parent.name for file in PACKAGE.glob("families/*/model.py") if file.parent.name != "base"]
    fits = (f"{method} of a model in families/{family}" for family in families for method in ("fit", "fit_mle"))
    return {*LISTED, *(f"any function in {package}/" for package in packages), *fits}


class QuickTierCheck:
    """A pytest plugin. Under xdist each worker sends what it saw to the controller."""

    def __init__(self):
        self.seen = set()

    def pytest_ignore_collect(self, collection_path):
        if collection_path.name.startswith("test_") and collection_path.suffix == ".py":
            file = collection_path.relative_to(TESTS).as_posix()
            return None if any(line.partition("::")[0] == file for line in LISTED) else True
        return None

    def pytest_collection_finish(self):
        from bayesdeg.families.base.model import Model

        import_every_module()  # first, so that the calls made by an import do not count
        monitoring, events = sys.monitoring, sys.monitoring.events
        monitoring.use_tool_id(_TOOL, "quick tier")
        monitoring.register_callback(_TOOL, events.PY_START, self._called)
        monitoring.register_callback(_TOOL, events.PY_RETURN, self._fitted)
        monitoring.set_events(_TOOL, events.PY_START)
        for method in (Model.fit, Model.fit_mle):
            monitoring.set_local_events(_TOOL, inspect.unwrap(method).__code__, events.PY_RETURN)

    def _called(self, code, offset):
        if code.co_filename.startswith(str(PACKAGE)):
            self.seen.add(f"any function in {Path(code.co_filename).relative_to(PACKAGE).parts[0]}/")
        return sys.monitoring.DISABLE  # for this function, which then runs at full speed

    def _fitted(self, code, offset, result):
        folder = "/".join(type(result.model).__module__.split(".")[1:3])
        self.seen.add(f"{code.co_name} of a model in {folder}")

    def pytest_runtest_logreport(self, report):
        if report.when == "call" and report.passed:
            self.seen |= lines_naming(report.nodeid)

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node):
        self.seen.update(getattr(node, "workeroutput", {}).get("quick_tier", ()))

    def pytest_sessionfinish(self, session, exitstatus):
        if hasattr(session.config, "workeroutput"):
            session.config.workeroutput["quick_tier"] = sorted(self.seen)
        elif exitstatus == pytest.ExitCode.OK and (missing := sorted(required() - self.seen)):
            session.exitstatus = pytest.ExitCode.TESTS_FAILED
            lines = ["", "FAILED: the quick tier did not run these. Update tests/quick.txt.", *missing]
            session.config.get_terminal_writer().line("\n  ".join(lines), red=True)
