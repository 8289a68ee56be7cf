"""Fits still work where the graph interpreter, or nutpie's private interface, does not."""

import numpy as np
import nutpie
import pytest

import bayesdeg as bd
from bayesdeg.inference.tape import kernel


def lack_an_operation(monkeypatch):
    monkeypatch.delitem(kernel.CODES, "exp")


def change_nutpie(monkeypatch):
    monkeypatch.setattr(nutpie._lib, "LogpFunc", lambda address: None)


@pytest.mark.parametrize(("spoil", "cause"), [(lack_an_operation, "lacks the operation"), (change_nutpie, "nutpie")])
def test_fit_falls_back_to_pymc(spoil, cause, monkeypatch, motor_model, motors, motor_posterior):
    spoil(monkeypatch)
    with pytest.warns(bd.BayesdegWarning, match=f"{cause}.*PyMC's own sampler"):
        posterior = motor_model.fit(motors, chains=2, seed=1, progress=False)
    assert posterior.diagnose().ok
    assert cause in posterior.notes[-1]
    gaps = (posterior.draws.median() - motor_posterior.draws.median()) / motor_posterior.draws.std()
    assert gaps.abs().max() < 0.2
    assert set(posterior.idata["posterior"]) == set(motor_posterior.idata["posterior"])


def test_the_optimisers_fall_back_to_differences(monkeypatch, motor_model, motors):
    exact = motor_model.fit_mle(motors)
    lack_an_operation(monkeypatch)
    fit = motor_model.fit_mle(motors)
    assert fit.converged
    np.testing.assert_allclose(fit.summary().select_dtypes("number"), exact.summary().select_dtypes("number"), 1e-4)
