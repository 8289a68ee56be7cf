import gc
import json
import os
import signal
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

import bayesdeg as bd
from bayesdeg.core.settings import roomy
from tests import quick_tier

gc.set_threshold(200_000, 50, 100)  # as the command does; the usual one costs a seventh of the run
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """The fallback to PyMC's sampler would otherwise hide a fault in ours."""
    config.addinivalue_line("filterwarnings", "error:.*PyMC's own sampler")
    config.addinivalue_line("markers", "quick: listed in tests/quick.txt, and run by `make quick`")
    is_whole = config.args_source == config.ArgsSource.TESTPATHS and not config.option.keyword
    if config.option.markexpr == "quick" and is_whole and not config.option.collectonly:
        config.pluginmanager.register(quick_tier.QuickTierCheck())


def pytest_itemcollected(item):
    if quick_tier.lines_naming(item.nodeid):
        item.add_marker(pytest.mark.quick)
    for step in ("setup", "runtest"):  # PyTensor and Numba compile in many
        setattr(item, step, roomy(lambda work=getattr(item, step): work()))  # noqa: B008


def pytest_collection_modifyitems(items):
    """The manual and the notebooks take minutes each, so no worker should start them last."""
    items.sort(key=lambda item: item.path.parent != Path(__file__).parent)


def pytest_collection_finish(session):
    """Hypothesis draws on the literals of all loaded modules. With all loaded, the order of tests cannot matter."""
    if any(getattr(getattr(item, "obj", None), "is_hypothesis_test", False) for item in session.items):
        quick_tier.import_every_module()


@pytest.fixture(scope="session", autouse=True)
def outlooks_in_reports():
    """Simulating futures for each of the suite's reports would take minutes, so only tests that put this back do."""
    from bayesdeg.report import next_test

    real = next_test.outlooks
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(next_test, "outlooks", lambda *given: [])
        yield real


@pytest.fixture
def ctrl_c():
    """Let SIGINT interrupt, as it does at a terminal. A job in the background starts with it ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="session")
def shared():
    """The folder of reference answers (reference/) and real data sets (data/), which the project does not ship."""
    folder = os.environ.get("BAYESDEG_REFERENCE_DATA")
    if not folder:
        pytest.skip("BAYESDEG_REFERENCE_DATA is not set")
    return Path(folder)


@pytest.fixture(scope="session")
def fault(shared):
    """The path of a small input that once went wrong, by its name."""
    return lambda name: next((shared / "faults").rglob(name))


@pytest.fixture(scope="session")
def cases(shared):
    return {case["name"]: case for case in json.loads((shared / "reference/cases.json").read_text())}


@pytest.fixture(scope="session")
def real_fits(shared):
    return {case["name"]: case for case in json.loads((shared / "reference/real_fits.json").read_text())}


@pytest.fixture(scope="session")
def motors():
    return bd.example_data("motors")


@pytest.fixture(scope="session")
def motor_model():
    return bd.LifeModel(stress={"temp_C": bd.Arrhenius()})


@pytest.fixture(scope="session")
def motor_posterior(motor_model, motors):
    return motor_model.fit(motors, seed=1, progress=False)
