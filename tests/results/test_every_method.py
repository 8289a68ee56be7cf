"""Every public method and property of every kind of result gives a sensible answer, or says why it cannot."""

import functools
import inspect
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import bayesdeg as bd
from bayesdeg.analysis import loading
from bayesdeg.checks import sensitivity
from bayesdeg.families.phases import lifetime as phase_lifetime
from bayesdeg.planning.continuing.outlook import Outlook
from bayesdeg.results.diagnosis import Diagnosis
from bayesdeg.results.in_service.fleet import Fleet
from bayesdeg.results.requirement import Requirement
from tests.checks.examples import DEGRADATION, normal_posterior
from tests.examples import line_data
from tests.families.curve import examples as curves
from tests.results.examples import SAVED, saved

pytestmark = pytest.mark.filterwarnings("ignore::bayesdeg.BayesdegWarning")
# These are slow, and another kind runs the same code.
TWINS = ("default_answer", "fractional_bootstrap", "gamma_mle", "multi_phase_mle", "multi_phase_posterior")
AT = ("curve_posterior", "gamma_mle", "inverse_gaussian_posterior", "life_modes_posterior", "multi_phase_mle")


def answer_of(*names):
    members = {name: saved(name)[0] for name in names}
    return bd.Answer.of(members, dict.fromkeys(members, 1.0), None), saved(names[0])[1]


def at_estimate(name):
    result, question = saved(name)
    return result.model.at(result.params), question


def fractional():
    model, params, design = DEGRADATION["memory"]
    return normal_posterior(model, model.simulate(params, design[:52], seed=1), draws=40), {"threshold": 15}


def in_series():
    parts = {
        "seal": bd.physics.Part(saved("path_posterior")[0], **saved("path_posterior")[1]),
        "motor": saved("life_mle")[0],
    }
    return bd.physics.series(parts), {"stress": {"temp_C": 170}}


def stack_of_lives():
    fits = {
        name: normal_posterior(bd.LifeModel(distribution=name), saved("life_modes_posterior")[0].data, 100)
        for name in ("weibull", "lognormal")
    }
    return bd.stack(fits, most_refits=0), {}


KINDS = {name: functools.partial(saved, name) for name in SAVED if name not in TWINS} | {
    **{f"at {name}": functools.partial(at_estimate, name) for name in AT},
    "fractional posterior": fractional,
    "lots": lambda: (normal_posterior(curves.LOTS, curves.lots_data(3, 2), draws=100), {"threshold": 5}),
    "lots, MLE": lambda: (
        curves.LOTS.fit_mle(curves.lots_data(3, 2)).resample(n=8, seed=1, executor=1),
        {"threshold": 5},
    ),
    "destructive posterior": lambda: (
        normal_posterior(curves.BOND, curves.bond_data(2), draws=100),
        {"threshold": 45, "stress": {"temp_C": 60}},
    ),
    "pseudo-failure posterior": lambda: (
        normal_posterior(bd.PseudoFailureModel(threshold=15), line_data(), draws=100),
        {"threshold": 15},
    ),
    "answer of lives": lambda: answer_of("life_posterior"),
    "answer of phases": lambda: (answer_of("multi_phase_posterior")[0].with_allowance(0.2), {"threshold": 200}),
    "stack of lives": stack_of_lives,
    "fits in series": in_series,
    "failure modes": lambda: (bd.physics.failure_modes(saved("life_modes_posterior")[0]), {}),
}


def arguments(result, question, folder):
    """A value for each argument, by its name. A method that needs another fails until it is added here."""
    time = result.life(0.1, **question)["estimate"].item()
    parts, members = list(getattr(result.model, "parts", ())), getattr(result, "members", {})
    is_old, stress = result.model.of_lives, question.get("stress")
    unit = None if is_old or result.data is None else result.data.units[:1]
    if result.model.kind == "joint":
        unit = next(name for name in result.data.units if name not in result.data.deaths)
    if unit is None and not is_old:  # a new unit, on the mean path
        path = result.paths([0, time / 9], stress=stress)
        unit = pd.DataFrame({"time": path["time"], "value": path["estimate"], **(stress or {})})
    survivors = bd.read_lives(pd.DataFrame({"time": [time / 2], "failed": 0, "count": 20}))
    return question | {
        **{"p": 0.1, "times": [time / 2, time], "time": time, "reliability": 0.9, "ahead": [time / 9, time]},
        **{"unit_or_readings": unit, "units_or_readings": survivors if is_old else unit},
        **{"age": time / 2 if is_old else None, "period": time / 2, "path": folder / "written", "shape": 0.3},
        **{"n": 4, "seed": 1, "executor": 1, "replicates": 500, "name": parts and parts[0], "names": parts[:1]},
        **{"a": stress, "b": stress},
        "first_part": result.model.parts[parts[0]] if parts else None,
        **{"members": members, "weights": dict.fromkeys(members, 1.0), "allowance": None},
    }


def call(result, name, question, known):
    if not callable(member := getattr(result, name)):
        return member
    given, named = [], {}
    known = known | {"stress": 0.2} if name == "with_allowance" else known  # there it is a size
    known = question | {"units": 3, "futures": 1} if name == "if_continued" else known
    for key, parameter in inspect.signature(member).parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            named |= {} if name.endswith("_check") else question
            named |= {"age": known["age"]} if name == "remaining_life" else {}
        elif parameter.kind is parameter.VAR_POSITIONAL:
            given = known.get(key, [])
        elif key in known or parameter.default is parameter.empty:
            named[key] = known[key]
    return member(*given, **named)


def check_interval(answer, explained):
    estimate, lower, upper = (np.asarray(answer[key], dtype=float) for key in ("estimate", "lower", "upper"))
    assert ((lower <= estimate) & (estimate <= upper)).all()
    assert explained or np.isfinite([estimate, lower, upper]).all()


def check_dataset(name, answer):
    estimate = answer["estimate"].to_numpy()
    if name != "survival":
        check_interval(answer, "note" in answer.attrs)
    if name in ("reliability", "survival"):
        assert ((answer >= 0) & (answer <= 1)).to_dataarray().all()
        assert estimate[0] >= estimate[1]
    if name == "reliability":  # at B10
        assert answer["lower"][1] - 0.01 <= 0.9 <= answer["upper"][1] + 0.01
    if name not in ("paths", "forecast"):
        assert (answer["lower" if "lower" in answer else "estimate"] >= 0).all()


def check(name, answer, known, question):
    match answer:
        case xr.Dataset() if name == "warranty":
            assert 0 <= answer["estimate"] < known["time"] * 1.5
        case xr.Dataset() if name == "replacement_age":
            assert 0 <= answer["saving"] < 1
        case xr.Dataset() if name == "causes":
            check_interval(answer, explained=False)
            assert answer["estimate"].sum() == pytest.approx(1)
        case xr.Dataset():
            check_dataset(name, answer)
        case xr.DataArray() | np.ndarray():
            assert answer.size
            assert (answer >= 0).all()
        case Fleet():
            assert answer.failures["lower"] <= answer.failures["upper"]
            assert 0 <= answer.failures["estimate"] <= answer.failures["count"].max()
            assert answer.failures["probability"].sum() == pytest.approx(1, abs=1e-3)
        case Requirement():
            assert 0 <= answer.probability <= 1
        case Outlook():
            assert answer.width > 1
            assert not answer.futures.isna().any(axis=None)
        case Diagnosis():
            assert answer.verdict.endswith(".")
            assert not re.search(r"\bnan\b", answer.verdict)
        case bd.MLEFit() if name == "profile" and not answer.model.of_lives:  # each life of a path takes a long search
            assert answer.interval == "profile"
        case bd.Result():
            if name == "part" and isinstance(question.get("threshold"), Mapping):
                question = question | {"threshold": question["threshold"][known["name"]]}
            elif name == "part":  # it takes its own model's question
                own = known["first_part"]
                question = {"threshold": own.threshold, "stress": own.stress or question.get("stress")}
            check_dataset("life", answer.life(0.1, **question))
        case pd.DataFrame() if name in ("assumptions", "borrowing"):  # a row for each that was given, if any
            assert answer["share" if name == "assumptions" else "weight"].between(0, 1).all()
        case pd.DataFrame():
            assert len(answer)
            if "estimate" in answer:
                check_interval(answer, explained=name == "by_model")
            for shares in (answer[key] for key in ("probability", "share") if key in answer):
                assert shares.sum() == pytest.approx(1)
        case pd.Series():
            assert answer.sum() == pytest.approx(1)
        case Path():
            assert "B10" in answer.read_text(encoding="utf-8")
        case xr.DataTree() if name == "to_arviz":
            assert (answer["posterior"]["B10"] <= answer["posterior"]["B50"]).all()
        case xr.DataTree():
            assert np.isfinite(answer["log_likelihood"]["y"]).all()
        case float() | int():
            assert np.isfinite(answer)
        case Mapping():
            assert np.isfinite([value for value in answer.values() if isinstance(value, float)]).all()
        case list() | tuple() if name != "own_estimator":
            assert all(isinstance(one, str) and one for one in answer)
        case None if name == "save":
            assert known["path"].read_bytes().startswith(b"\x89HDF")
        case _:
            assert name in ("backtest", "data", "interval", "method", "model", "own_estimator"), "no check suits it"


def may_refuse(result, name):
    """Only these may go unanswered, so that a refusal cannot hide a fault."""
    if result.model.kind == "joint" and name in ("paths", "forecast", "if_continued"):
        return True
    if name in ("causes", "part"):
        return result.model.kind != "joint" and (name, result.model.kind) != ("part", "series")
    if name == "contrast":
        return not result.model.stress
    if name == "if_continued":
        has_error = any(law and law.error_sd for law in result.model.laws.values())
        return result.data is None or len(result.draws) < 30 or has_error
    return result.model.of_lives and name in ("paths", "forecast", "survival", "uncertainty", "with_allowance")


@pytest.mark.parametrize("kind", KINDS)
def test_every_method_answers_or_says_why_not(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(sensitivity, "_LEAST_DRAWS", 20)  # the saved fits have few
    monkeypatch.setattr(phase_lifetime, "_MOST_PATHS", 2**14)  # their accuracy is tested elsewhere
    monkeypatch.setattr(Figure, "savefig", lambda *given, **named: None)  # the plots are made, but not rendered
    monkeypatch.setattr(Figure, "get_layout_engine", lambda figure: None)
    result, question = KINDS[kind]()
    known, faults = arguments(result, question, tmp_path), []
    for name in sorted(name for name in dir(result) if not name.startswith("_")):
        try:
            check(name, call(result, name, question, known), known, question)
        except Exception as error:
            if not (isinstance(error, bd.InputError) and may_refuse(result, name)):
                error.add_note(f"From {name} of {kind}.")
                faults.append(error)
    if faults:
        raise ExceptionGroup(kind, faults)


def test_no_kind_is_missing():
    results = [saved(name)[0] for name in SAVED]
    assert {type(result) for result in results} == set(loading._RESULTS.values())
    assert {result.model.kind for result in results} == {*loading._MODELS, *loading._COMPOSITES}
