"""Every use of the private parts of PyMC, PyTensor and nutpie, and the checks that say whether they can be used.

Each part is checked once in a process, at its first use. Its names must exist and take the arguments that we give.
With a release newer than those tested, it must also pass a small trial (`inference.nuts.trials`). That runs in another
process, because a changed C interface would crash this one. If a check fails, there is one warning, and the caller goes
on by the public interface. BAYESDEG_PUBLIC_ONLY=1 does that without the checks or the warning.
"""

from __future__ import annotations

import functools
import importlib
import inspect
import os
import re
import subprocess
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from bayesdeg.core.errors import BayesdegWarning, warn
from bayesdeg.numerics.cache import marker
from bayesdeg.numerics.jit import Floats

NEWEST_TESTED = {"pymc": (6, 5, 1), "pytensor": (3, 4, 1), "nutpie": (0, 16, 11)}


@dataclass(frozen=True, eq=False)
class Reliance:
    """Something that we rely on in other libraries, and that a new release of theirs may change."""

    libraries: tuple[str, ...]
    names: Mapping[str, str | None]  # each "module:attribute" with its parameters, or None if any will do
    otherwise: str  # what is done without it
    trial: str = ""  # a function of `inference.nuts.trials`
    is_private: bool = True


NUTPIE_CALLBACKS = Reliance(
    ("nutpie",),
    {
        "nutpie._lib:LogpFunc": "ptr user_data_ptr keep_alive",
        "nutpie._lib:ExpandFunc": "dim expanded_dim ptr user_data_ptr keep_alive",
        "nutpie._lib:PyVariable.new_variables": "names item_types shapes dim_sizes dims",
        "nutpie._lib:PyMcModel": "density expand variables dim dim_sizes coords init_func transform_adapter",
        "nutpie._lib:PySampler.from_pymc": (
            "settings cores model progress_type extra_callback extra_callback_rate store"
        ),
        "nutpie.sample:CompiledModel": "dims reparameterized_names",
        "nutpie.sample:CompiledModel._make_sampler": None,
    },
    "So nutpie's public interface is used. It samples the same posterior, after some seconds of compiling.",
    trial="sample_by_callbacks",
)
PYTENSOR_CACHE_KEYS = Reliance(
    ("pytensor",),
    {"pytensor.link.numba.dispatch.basic:register_funcify_and_cache_key": "op_type"},
    "So a graph that you compile from model.build() is not cached on disk. No result changes.",
)
# The graph interpreter calls only public names, but it must know what each of PyTensor's operations does.
GRAPH_LAYOUT = Reliance(
    ("pymc", "pytensor"),
    {"bayesdeg.inference.nuts.compiled_graph:CompiledGraph": None},
    "So PyMC's own sampler is used, which is slower.",
    trial="interpret_a_graph",
    is_private=False,
)


def _find(name: str) -> Any:
    """The object of that "module:attribute", or None."""
    module, _, attributes = name.partition(":")
    try:
        found: Any = importlib.import_module(module)
    except ImportError:
        return None
    return functools.reduce(lambda owner, attribute: getattr(owner, attribute, None), attributes.split("."), found)


def _parameters(function: Any) -> str | None:
    try:
        return " ".join(inspect.signature(function).parameters) if callable(function) else None
    except ValueError:  # compiled code need not have a signature
        return None


def _is_newer_than_tested(library: str) -> bool:
    return tuple(map(int, re.findall(r"\d+", version(library))[:3])) > NEWEST_TESTED[library]


def _passes_trial(trial: str, releases: str) -> bool:
    """A pass is remembered in the kernel cache."""
    passed = marker(re.sub(r"\W+", "_", f"{trial} {releases}"))
    if passed and passed.exists():
        return True
    command = [sys.executable, "-m", "bayesdeg.inference.nuts.trials", trial]
    here = Path(__file__).parents[2]  # so that it finds this very package, and none of the user's modules
    if subprocess.run(command, cwd=here, stdin=subprocess.DEVNULL, capture_output=True).returncode:
        return False
    if passed:
        passed.touch()
    return True


def _fault(reliance: Reliance, releases: str) -> str:
    """Why it cannot be used, or an empty string."""
    for name, parameters in reliance.names.items():
        if (found := _find(name)) is None:
            return f"{name.replace(':', '.')} cannot be imported"
        if parameters is not None and _parameters(found) != parameters:
            return f"{name.replace(':', '.')} takes other arguments"
    needs_trial = reliance.trial and any(map(_is_newer_than_tested, reliance.libraries))
    return "a trial of it failed" if needs_trial and not _passes_trial(reliance.trial, releases) else ""


@functools.cache
def _passes_checks(reliance: Reliance) -> bool:
    releases = " and ".join(f"{library} {version(library)}" for library in reliance.libraries)
    if fault := _fault(reliance, releases):
        warn(f"A shortcut of bayesdeg's does not work with {releases}: {fault}. {reliance.otherwise}", BayesdegWarning)
    return not fault


def is_usable(reliance: Reliance) -> bool:
    is_switched_off = reliance.is_private and os.environ.get("BAYESDEG_PUBLIC_ONLY", "0") not in ("", "0")
    return not is_switched_off and _passes_checks(reliance)


def check_all() -> None:
    """Give any warnings now. It is for a caller that is about to silence those of its fits."""
    is_usable(PYTENSOR_CACHE_KEYS)
    if is_usable(GRAPH_LAYOUT):
        is_usable(NUTPIE_CALLBACKS)


def register_with_numba(op_class: type, implement: Callable[..., tuple[Any, str]]) -> None:
    """Tell PyTensor how to compile an Op. `implement(op, node)` gives a Numba function and its cache key."""
    if is_usable(PYTENSOR_CACHE_KEYS):
        from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

        register_funcify_and_cache_key(op_class)(implement)
    else:
        from pytensor.link.numba.dispatch import numba_funcify

        numba_funcify.register(op_class)(lambda *given, **named: implement(*given, **named)[0])


def nutpie_model(
    density: int, expand: int, table: int, sizes: tuple[int, int], start: Callable[[int], Floats], owner: object
) -> Any:
    """What `nutpie.compile_pymc_model` returns, but around C functions that are already compiled.

    `density`, `expand` and `table`, which is passed to both, are addresses that `owner` keeps alive. `sizes` are the
    lengths of the sampler's vector and of what `expand` makes of it, which is stored as the variable "named". `start`
    gives a chain's first point from its seed.
    """
    from nutpie import _lib
    from nutpie.sample import CompiledModel

    class Precompiled(CompiledModel):
        n_dim, coords = sizes[0], dict[str, Any]()

        def _make_sampler(self, settings: Any, init_mean: Any, cores: int, *reporting: Any) -> Any:
            dim_sizes: dict[str, int] = {}
            model = _lib.PyMcModel(
                _lib.LogpFunc(density, table, owner),
                _lib.ExpandFunc(*sizes, expand, table, owner),
                _lib.PyVariable.new_variables(["named"], ["float64"], [sizes[1:]], dim_sizes, {}),
                sizes[0],
                dim_sizes,
                {},
                start,
                None,
            )
            return _lib.PySampler.from_pymc(settings, cores, model, *reporting)

    return Precompiled({})
