"""Fits still work where the graph interpreter lacks an operation."""

import numpy as np
import pytest

import bayesdeg as bd
from bayesdeg.inference.tape import kernel


def lack_an_operation(monkeypatch):
    monkeypatch.delitem(kernel.CODES, "exp")


def test_fit_falls_back_to_pymc(monkeypatch, motor_model, motors, motor_posterior):
    lack_an_operation(monkeypatch)
    with pytest.warns(bd.BayesdegWarning, match="lacks the operation.*PyMC's own sampler"):
        posterior = motor_model.fit(motors, chains=2, seed=1, progress=False)
    assert posterior.diagnose().ok
    assert "lacks the operation" in posterior.notes[-1]
    gaps = (posterior.draws.median() - motor_posterior.draws.median()) / motor_posterior.draws.std()
    assert gaps.abs().max() < 0.2
    assert set(posterior.idata["posterior"]) == set(motor_posterior.idata["posterior"])


def test_the_optimisers_fall_back_to_differences(monkeypatch, motor_model, motors):
    exact = motor_model.fit_mle(motors)
    lack_an_operation(monkeypatch)
    fit = motor_model.fit_mle(motors)
    assert fit.converged
    np.testing.assert_allclose(fit.summary().select_dtypes("number"), exact.summary().select_dtypes("number"), 1e-4)
