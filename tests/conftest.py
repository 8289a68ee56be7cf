import json
import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

import bayesdeg as bd

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# Hypothesis also draws on the literals of whichever modules are loaded, so its examples would vary with the test order.
if hasattr(providers, "_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants


@pytest.fixture(scope="session")
def shared():
    """The folder of reference answers (reference/) and real data sets (data/), which the project does not ship."""
    folder = os.environ.get("BAYESDEG_REFERENCE_DATA")
    if not folder:
        pytest.skip("BAYESDEG_REFERENCE_DATA is not set")
    return Path(folder)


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
