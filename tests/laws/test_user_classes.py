"""Stress laws and time scales that are defined outside the package."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numba.core import event

import bayesdeg as bd
from bayesdeg.laws import catalogue
from bayesdeg.laws.user_scale import trace
from bayesdeg.numerics import simd, user_scale
from tests.families.monotone.brute_force import design

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.ConvergenceWarning")  # the runs are short


@pytest.fixture(autouse=True)
def session(monkeypatch):
    """Forget what has been registered, as a new session does."""

    def start():
        monkeypatch.setattr(catalogue, "_USER_LAWS", {})
        monkeypatch.setattr(catalogue, "_USER_SCALES", {})

    start()
    return start


def own_classes():
    """As in a notebook, they are in no module that a worker could import."""

    class Root(bd.StressLaw):
        def transform(self, stress):
            return np.sqrt(stress)

    class Settling(bd.TimeScale):
        def value(self, t, beta):
            return -np.expm1(-beta * t)

    return Root, Settling


def scale_from(formula):
    return type("Mine", (bd.TimeScale,), {"value": staticmethod(formula)})


TRUTH = {"mu_a": 4.0, "sigma_a": 0.4, "beta": 0.1, "sigma": 0.1, "alpha_load": 0.8}
PHASES = {
    "mu_a_1": 4.0,
    "sigma_a_1": 0.4,
    "beta_1": 0.3,
    "sigma_1": 0.1,
    "mu_a_2": 0.3,
    "sigma_a_2": 0.03,
    "sigma_2": 0.1,
}


def model_of(kind, law, scale):
    if kind == "multi_phase":
        return bd.MultiPhaseModel(time_scales=[scale, "linear"], change_times=[8], initial=0)
    rate = "normal" if kind == "path" else "random"
    return bd.from_spec({"kind": kind, "time_scale": scale, "initial": 0, "rate": rate, "stress": law})


@pytest.mark.parametrize("kind", ["path", "gamma", "multi_phase"])
def test_a_users_law_and_time_scale_do_all_that_the_packages_own_do(kind, session, tmp_path):
    """They are the exponential law of √load and the saturating time scale, so every answer is known."""
    root, settling = map(bd.register, own_classes())
    model = model_of(kind, {"load": {"law": "Root", "ref": [1, 9]}}, "Settling")
    twin = model_of(kind, {"load": bd.ExponentialLaw(ref=(1, 3))}, "saturating")
    truth, plan = PHASES if kind == "multi_phase" else TRUTH, design(9, range(2, 17, 2), load=np.repeat([1, 4, 9], 8))
    frame = model.simulate(truth, plan, seed=1).to_frame()
    rooted = frame.assign(load=np.sqrt(frame["load"]))

    fit, expected = model.fit_mle(frame), twin.fit_mle(rooted)
    assert fit.params == pytest.approx(expected.params, rel=1e-3)
    on_workers = fit.resample(n=6, seed=1, cores=2)
    assert on_workers.draws.equals(fit.resample(n=6, seed=1, cores=1).draws)
    posterior = model.fit(frame, draws=150, tune=150, chains=2, seed=1, progress=False)
    table = posterior.summary().loc[list(fit.params)]
    assert (np.abs(table["estimate"] - pd.Series(fit.params)) < 2 * table["sd"]).all()

    def under(*loads):
        stress = bd.Profile(duration=[5, 5], load=loads, repeat=True)
        return {"threshold": 7, "stress": None if kind == "multi_phase" else stress}

    known, known_twin = model.at(truth), twin.at(truth)
    for ours, theirs in [
        (known.life(0.1, **under(9, 1)), known_twin.life(0.1, **under(3, 1))),
        (known.remaining_life(frame[:8], **under(16, 1)), known_twin.remaining_life(rooted[:8], **under(4, 1))),
    ]:
        assert ours["estimate"].item() == pytest.approx(theirs["estimate"].item(), rel=1e-3)
        assert 0 < ours["estimate"].item() < np.inf

    posterior.save(tmp_path / "fit.nc")
    session()
    with pytest.raises(bd.InputError, match=r"fit.nc uses a time scale of your own, 'Settling'.*bd.register"):
        bd.load(tmp_path / "fit.nc")
    for cls in own_classes():
        assert bd.register(cls) not in (root, settling)
    loaded = bd.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(
        *(result.paths([3, 30], stress=under(9, 1)["stress"]) for result in (loaded, posterior))
    )


def test_a_subclass_is_never_replaced_by_its_parent(tmp_path):
    @dataclass(frozen=True, kw_only=True)
    class Shifted(bd.PowerLaw):
        shift: float = 0.0

        def transform(self, stress):
            return np.log(stress + self.shift)

    model = bd.GammaModel(time_scale="linear", stress={"load": Shifted(ref=(1, 9), shift=3)}).replace(rate="fixed")
    known = model.at({"mu_a": 1.0, "sigma": 0.1, "alpha_load": np.log(3)})
    assert known.paths([1], stress={"load": 5})["estimate"].item() == pytest.approx(2)
    with pytest.raises(bd.InputError, match="Nothing was saved.*'Shifted', which is not registered"):
        known.save(tmp_path / "fit.nc")
    assert not list(tmp_path.iterdir())
    bd.register(Shifted)
    known.save(tmp_path / "fit.nc")
    assert bd.load(tmp_path / "fit.nc").model.stress["load"] == Shifted(ref=(1, 9), shift=3)
    with pytest.raises(bd.InputError, match="needs a name of its own"):
        bd.PathModel(stress={"load": type("Twin", (Shifted,), {"name": "power"})})


def test_only_the_arrhenius_form_has_an_activation_energy():
    def names(body):
        law = type("Mine", (bd.Eyring,), body)(ref=(40, 80))
        return list(bd.LifeModel(stress={"T": law}).at({"mu": 1, "alpha_T": 1, "sigma": 1}).summary().index)

    assert set(names({})) - set(names({"transform": lambda self, s: s})) == {"Ea_life_eV_T"}
    assert bd.PathModel(stress={"T": bd.ArrheniusTransition()}).meanings()["T_threshold"].startswith("the knee")


def test_a_new_definition_is_used_at_once_and_compiles_no_kernel(tmp_path):
    def known(power):
        bd.register(scale_from(lambda t, beta: t**power))
        return bd.PathModel(time_scale="Mine", initial=0, rate="fixed").at({"mu_a": 1.0, "sigma": 0.1})

    first = known(0.5)
    first.save(tmp_path / "fit.nc")
    assert first.paths([4])["estimate"].item() == pytest.approx(2)
    with event.install_recorder("numba:compile") as recorder:
        assert known(1.5).paths([4])["estimate"].item() == pytest.approx(8)
    modules = {str(compiled.data["dispatcher"].py_func.__module__) for _, compiled in recorder.buffer}
    assert not [module for module in modules if "families" in module or "dose" in module]
    assert first.paths([4])["estimate"].item() == pytest.approx(2)
    for refused in (lambda: bd.load(tmp_path / "fit.nc"), lambda: first.save(tmp_path / "again.nc")):
        with pytest.raises(bd.InputError, match="gives other values"):
            refused()


def every_function(t, beta):
    x = t / beta
    rising = np.tanh(x) + np.arctan(x) + np.arcsinh(x) + np.sqrt(x) + np.cbrt(x) + np.sinh(x) + np.log10(1 + x)
    return rising + np.minimum(x, 1) + np.where(x < 2, x**2, 4 * x - 4) + (2**x - 1) + abs(-x) + ((x - 1) ** 3 + 1)


def test_compiled_values_derivatives_and_inverse_match_numpy():
    t, beta, source = np.geomspace(0.01, 9, simd.WIDTH), 1.3, trace(every_function)[0]
    of_float, of_simd = (function.ctypes for function in user_scale._compiled(source))

    def call(function, formula, x):
        arguments = np.r_[formula, beta, x].astype(float)
        function(arguments.ctypes.data_as(function.argtypes[0]))
        return arguments[2:]

    expected = {
        user_scale.VALUE: every_function(t, beta),
        user_scale.TIME_DERIVATIVE: (every_function(t * (1 + 1e-6), beta) - every_function(t * (1 - 1e-6), beta))
        / (2e-6 * t),
        user_scale.BETA_DERIVATIVE: (every_function(t, beta + 1e-6) - every_function(t, beta - 1e-6)) / 2e-6,
    }
    for formula, values in expected.items():
        np.testing.assert_allclose([call(of_float, formula, x)[0] for x in t], values, rtol=1e-7)
        if formula != user_scale.TIME_DERIVATIVE:
            np.testing.assert_allclose(call(of_simd, formula, t), values, rtol=1e-7)
    np.testing.assert_allclose(
        [call(of_float, user_scale.INVERSE, y)[0] for y in every_function(t, beta)], t, rtol=1e-12
    )


def test_the_prior_of_beta_follows_the_unit_of_time():
    plan, model = design(4, [100, 200, 400]), bd.PathModel(initial=0)
    data = model.simulate({"mu_a": 1.0, "sigma_a": 0.1, "beta": 0.5, "sigma": 0.1}, plan, seed=0)
    for formula, placed in [
        (lambda t, beta: t / (1 + beta * t), "beta × 400"),
        (lambda t, beta: np.tanh(t / beta), "beta / 400"),
        (lambda t, beta: np.log1p(t) ** beta, "beta"),
    ]:
        assert model.replace(time_scale=scale_from(formula)).priors(data).loc["beta", "placed_on"] == placed


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (lambda t, beta: np.sin(beta * t), "sin is not available.*tanh"),
        (lambda t, beta: math.exp(beta * t) - 1, "use NumPy's functions"),
        (lambda t, beta: t if t < beta else beta, "cannot branch"),
        (lambda t, beta: np.exp(beta * t), "must rise from 0 .* is 1 at t = 0"),
        (lambda t, beta: np.expm1(-beta * t), "must rise from 0"),
        (lambda t: t, r"value\(t, beta\) of the time scale Mine"),
    ],
)
def test_a_wrong_time_scale_is_refused_at_once(formula, message):
    with pytest.raises(bd.InputError, match=message):
        bd.register(scale_from(formula))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ({}, "needs a method transform"),
        ({"transform": lambda self, s: math.log(s)}, "must take an array"),
        ({"transform": lambda self, s: np.log(s - 2)}, "ref is 1, at which the Mine law has no finite value"),
        ({"transform": lambda self, s: (s - 5) ** 2}, "the same at 1 and 9"),
        ({"__init__": lambda self, ref: None}, "has its own __init__"),
    ],
)
def test_a_wrong_law_is_refused_at_once(body, message):
    with pytest.raises(bd.InputError, match=message):
        bd.PathModel(stress={"load": type("Mine", (bd.StressLaw,), body)(ref=(1, 9))})
