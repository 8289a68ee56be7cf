"""What is compiled, and whether it can be, does not depend on what ran before or on the user's folders and settings."""

import ast
import gc
import importlib
import inspect
import json
import os
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core.cpu import CPUTargetOptions
from numba.core.dispatcher import Dispatcher
from numba.core.typing.templates import _OverloadFunctionTemplate

import bayesdeg as bd
from bayesdeg.numerics.cache import holds_kernels
from bayesdeg.numerics.jit import OPTIONS, part

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def compiled():
    """Each of the package's functions that Numba may compile, with the options that it is given."""
    for module in pkgutil.walk_packages(bd.__path__, "bayesdeg."):
        if holds_kernels(Path(module.module_finder.path, module.name.rpartition(".")[2])):
            importlib.import_module(module.name)
    found = [(one.py_func, one.targetoptions) for one in gc.get_objects() if issubclass(type(one), Dispatcher)]
    for template in _OverloadFunctionTemplate.__subclasses__():
        found += [(one, template._jit_options) for one in (template.key, template._overload_func)]
    return [
        (function, options)
        for function, options in found
        if inspect.isfunction(function)
        and Path(function.__code__.co_filename).is_relative_to(bd.__path__[0])
        and function.__module__ != "bayesdeg.inference.likelihood_op"  # PyTensor's to compile and cache
    ]


def test_no_kernel_takes_an_option_from_its_caller(compiled):
    inherited = re.findall(r'inherit_if_not_set\("(\w+)"', inspect.getsource(CPUTargetOptions.finalize))
    assert set(inherited) == {option.lstrip("_") for option in OPTIONS}
    assert len(compiled) > 100
    open_to_callers = {
        f"{function.__module__}.{function.__qualname__}"
        for function, options in compiled
        if not set(OPTIONS) <= set(options) and options.get("inline") != "always"  # which pastes its source
    }
    assert not open_to_callers


def test_the_cache_watches_all_that_a_kernel_reads(compiled):
    for file in {Path(inspect.getfile(function)) for function, _ in compiled}:
        assert holds_kernels(file), f"{file} has kernels, but the cache does not watch it"
        used = {name for one, _ in compiled if Path(inspect.getfile(one)) == file for name in one.__code__.co_names}
        for node in ast.parse(file.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.ImportFrom) and node.module.startswith("bayesdeg"):
                for alias in (alias for alias in node.names if (alias.asname or alias.name) in used):
                    source = sys.modules.get(f"{node.module}.{alias.name}", sys.modules[node.module])
                    assert holds_kernels(Path(source.__file__)), f"{file} compiles in {alias.name}"


def start(code, *arguments, **environment):
    settings = os.environ | {name: str(value) for name, value in environment.items()}
    command = [sys.executable, "-c", f"import json, sys\nimport bayesdeg as bd\n{code}", *map(str, arguments)]
    return subprocess.Popen(command, cwd=ROOT, env=settings, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def answer(process):
    printed, errors = process.communicate()
    assert process.returncode == 0, errors
    return json.loads(printed)


def test_a_saved_fractional_fit_answers_with_an_empty_cache(tmp_path):
    """Its solver reaches shared kernels through helpers that have other options."""
    saved = ROOT / "tests/saved/format_1/fractional_bootstrap.nc"
    expected = json.loads(saved.with_suffix(".json").read_text())
    code = "print(bd.load(sys.argv[1]).life(0.1, **json.loads(sys.argv[2]))['estimate'].item())"
    life = answer(start(code, saved, json.dumps(expected["question"]), NUMBA_CACHE_DIR=tmp_path))
    assert life == pytest.approx(expected["B10"][0], rel=5e-3)


TWINS = """
from numba.core import event
from tests.numerics.examples import scaling
with event.install_recorder("numba:compile") as compiling:
    values = [scaling(float(factor))(1.0) for factor in sys.argv[1:]]
print(json.dumps([values, bool(compiling.buffer)]))
"""


def test_runs_at_once_share_a_cache_and_damage_to_it_is_mended(tmp_path):
    def run(*factors):
        return start(TWINS, *factors, NUMBA_CACHE_DIR=tmp_path)

    # Each process caches another closure of one function first, and then both race to cache the same one.
    assert [answer(process)[0] for process in [run(2, 5), run(3, 5)]] == [[2, 5], [3, 5]]
    assert answer(run(2, 3, 5)) == [[2, 3, 5], False]
    for index, file in enumerate(sorted(tmp_path.rglob("*.nbc"))):
        whole = file.read_bytes()
        file.write_bytes([b"", whole[:500], whole[:900] + bytes(900) + whole[1800:]][index % 3])
    assert answer(run(2, 3, 5)) == [[2, 3, 5], True]
    assert answer(run(2, 3, 5)) == [[2, 3, 5], False]


FOREIGN = """
import arviz as az, matplotlib.pyplot, numpy as np, pymc as pm, pytensor
np.seterr(all="raise")
az.rcParams["data.sample_dims"] = ["sample"]
with pm.Model() as own:
    model = bd.LifeModel(stress={"temp_C": bd.Arrhenius()})
    posterior = model.fit(bd.example_data("motors"), seed=1, progress=False)
assert pytensor.config.floatX == "float32" and not own.named_vars
print(json.dumps(posterior.draws.to_numpy().tolist()))
"""


def test_no_writable_folder_and_the_users_own_settings_change_no_draw(tmp_path, motor_posterior):
    (tmp_path / "file").touch()
    folders = ("HOME", "USERPROFILE", "LOCALAPPDATA", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "MPLCONFIGDIR")
    nowhere = dict.fromkeys(folders, tmp_path / "file" / "folder")  # not even root can write inside a file
    draws = answer(start(FOREIGN, PYTENSOR_FLAGS="floatX=float32,cast_policy=numpy+floatX", **nowhere))
    np.testing.assert_array_equal(draws, motor_posterior.draws)


def test_a_kernel_that_fails_to_compile_keeps_no_other_process_waiting():
    with pytest.raises(numba.TypingError):
        part(np.array([None, None]), 0)
    assert not part._cache._locks
