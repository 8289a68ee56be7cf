"""Failure probabilities near 1e-4, against importance sampling."""

import numpy as np
import pandas as pd
import pytest

import bayesdeg as bd
from tests import reference

PARAMS = {"mu_y0": 0, "sigma_y0": 0, "mu_a": 1, "sigma_a": 0.2, "beta": 1.5}
CASES = {
    "Brownian, as in the transition paper": {"sigma_y0": 0.1, "sigma_a": 0.09, "beta": 0.55, "sigma": 0.15},
    "Brownian, noise rules": {"sigma": 0.5},
    "fractional, as in its paper": {"sigma": 0.05, "H": 0.1},
    "fractional, rough noise rules": {"sigma": 0.2, "sigma_a": 0.05, "H": 0.2},
    "fractional, one rate": {"sigma": 0.05, "sigma_a": 0, "H": 0.1},
    "fractional, long memory": {"sigma": 0.4, "sigma_y0": 0.05, "H": 0.8},
}


@pytest.mark.parametrize("name", CASES)
def test_one_failure_in_ten_thousand(name):
    params = PARAMS | CASES[name]
    spec = {"time_scale": "power", "initial": "random", "noise": "fractional" if "H" in params else "brownian"}
    result, asked = bd.from_spec(spec).at(params), {"threshold": 1} | ({"step": 0.01} if "H" in params else {})
    time = result.life(1e-4, **asked)["estimate"].item()
    grid = np.linspace(0, time, round(time / 0.01) + 1 if "H" in params else 41)[1:]
    expected, error = reference.small_failure(spec, params, 1, pd.DataFrame({"time": grid}), paths=300_000)
    assert 9e-5 < expected < 4e-4
    assert error < 0.02 * expected
    assert 1 - result.reliability(time, **asked)["estimate"].item() == pytest.approx(expected, rel=0.05)
    if "H" in params:  # a posterior's draws share their simulated paths
        draws = {key: value * np.array([1, 1 + 1e-6]) for key, value in result.params.items()}
        of_draws = bd.Result(result.model, None, params=None, draws=draws).reliability(time, **asked)
        assert 1 - of_draws["estimate"].item() == pytest.approx(expected, rel=0.06)
