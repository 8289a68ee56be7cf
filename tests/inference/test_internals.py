"""Fits go on, with one warning, where the private parts of PyMC, PyTensor or nutpie have changed."""

import re
import subprocess
import sys
import warnings
from pathlib import Path

import numba
import numpy as np
import nutpie
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import basic

import bayesdeg as bd
from bayesdeg.inference import internals
from bayesdeg.inference.nuts import sampling, trials

RELIANCES = [one for one in vars(internals).values() if isinstance(one, internals.Reliance)]


@pytest.fixture(autouse=True)
def unchecked(monkeypatch):
    monkeypatch.delenv("BAYESDEG_PUBLIC_ONLY", raising=False)
    internals._passes_checks.cache_clear()
    yield
    internals._passes_checks.cache_clear()


def with_warnings(work):
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = work()
    return found, [str(one.message) for one in caught if issubclass(one.category, bd.BayesdegWarning)]


def assert_same_posterior(found, expected):
    assert found.diagnose().ok
    gaps = (found.draws.quantile([0.05, 0.5, 0.95]) - expected.draws.quantile([0.05, 0.5, 0.95])) / expected.draws.std()
    assert gaps.abs().max(axis=None) < 0.25
    for group in ("posterior", "sample_stats", "constant_data"):
        assert set(found.idata[group]) == set(expected.idata[group])


def test_the_installed_releases_pass_every_check():
    assert with_warnings(lambda: [internals.is_usable(one) for one in RELIANCES]) == ([True] * 3, [])


@pytest.mark.parametrize("trial", [one.trial for one in RELIANCES if one.trial])
def test_they_pass_the_trials_that_newer_ones_must(trial):
    getattr(trials, trial)()


def test_no_other_module_imports_a_private_part():
    private = re.compile(r"(nutpie|pymc|pytensor)[\w.]*( import .*)?[. ]_[a-z]|nutpie\.sample import|dispatch\.basic")
    users = [file.name for file in Path(bd.__path__[0]).rglob("*.py") if private.search(file.read_text("utf-8"))]
    assert users == ["internals.py"]


def test_a_changed_nutpie_gives_one_warning_and_the_same_posterior(monkeypatch, motor_model, motors, motor_posterior):
    """nutpie's own Python code has followed the change, as it would in a new release."""
    original = nutpie._lib.LogpFunc
    monkeypatch.setattr(nutpie._lib, "LogpFunc", lambda address, data, owner: original(address, data, owner))
    monkeypatch.setattr(internals, "nutpie_model", None)
    (first, again), said = with_warnings(lambda: [motor_model.fit(motors, seed=1, progress=False) for _ in range(2)])
    assert len(said) == 1
    assert re.search("LogpFunc takes other arguments.*public interface", said[0])
    assert_same_posterior(first, motor_posterior)
    assert first.draws.equals(again.draws)


def test_the_switch_gives_the_same_posterior_with_no_warning(monkeypatch, motor_model, motors):
    usual = motor_model.fit(motors, seed=1, progress=False)
    monkeypatch.setenv("BAYESDEG_PUBLIC_ONLY", "1")
    monkeypatch.setattr(internals, "nutpie_model", None)
    public, said = with_warnings(lambda: motor_model.fit(motors, seed=1, progress=False))
    assert not said
    assert public.notes == usual.notes
    assert not internals.is_usable(internals.PYTENSOR_CACHE_KEYS)
    assert_same_posterior(public, usual)


def test_an_op_compiles_without_pytensors_cache_keys(monkeypatch):
    class Double(Op):
        __props__ = ()

        def make_node(self, x):
            return Apply(self, [x], [x.type()])

        def perform(self, node, inputs, outputs):
            raise AssertionError("The compiled form was not used.")

    monkeypatch.delattr(basic, "register_funcify_and_cache_key")
    compiled = numba.njit(lambda x: 2 * x)
    _, said = with_warnings(lambda: internals.register_with_numba(Double, lambda op, node, **others: (compiled, "key")))
    assert len(said) == 1
    assert "register_funcify_and_cache_key cannot be imported" in said[0]
    x = pt.dvector()
    np.testing.assert_array_equal(pytensor.function([x], Double()(x), mode="NUMBA")(np.ones(2)), [2, 2])


def test_pymc_samples_if_the_interpreter_cannot_be_imported(monkeypatch, motor_model, motors):
    """`test_fallback` checks that sampler's posterior."""
    problem = motor_model.problem(motors)
    monkeypatch.setitem(sys.modules, "bayesdeg.inference.nuts.compiled_graph", None)
    chosen, said = with_warnings(lambda: [sampling._choose_sampler(problem, None, [{}]) for _ in range(2)])
    assert len(said) == 1
    for sampler, (note,) in chosen:
        assert sampler.func is sampling._sample_by_pymc
        assert "PyMC's own sampler" in note


@pytest.mark.parametrize("status", [0, 1, -11], ids=["passes", "fails", "crashes"])
def test_a_newer_release_is_tried_and_only_a_pass_is_remembered(monkeypatch, tmp_path, status):
    commands = []

    def run(command, **options):
        commands.append(command)
        return subprocess.CompletedProcess(command, status)

    monkeypatch.setitem(internals.NEWEST_TESTED, "nutpie", (0, 1))
    monkeypatch.setattr(internals, "marker", lambda name: tmp_path / name)
    monkeypatch.setattr(subprocess, "run", run)
    for _ in range(2):
        internals._passes_checks.cache_clear()
        usable, said = with_warnings(lambda: internals.is_usable(internals.NUTPIE_CALLBACKS))
        assert (usable, len(said)) == (not status, bool(status))
    assert [command[-2:] for command in commands] == [[trials.__name__, "sample_by_callbacks"]] * (2 if status else 1)


def test_a_fault_of_our_own_is_not_taken_for_a_changed_library(monkeypatch, motor_model, motors):
    monkeypatch.setattr(internals, "nutpie_model", lambda: None)
    with pytest.raises(TypeError):
        motor_model.fit(motors, seed=1, progress=False)
