"""Savings in Numba's work, which halve a first run's wait. None changes what a kernel computes.

Numba optimises each function and makes its machine code, and then does both again within each caller, for each constant
that is passed. Here that is done once, for the function that Python calls.
"""

from __future__ import annotations

import functools
from types import SimpleNamespace
from typing import Any

from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.types.misc import unliteral

from bayesdeg.core.settings import roomy


class _WholeLibrary(JITCodeLibrary):
    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = str(self.codegen.target_data)  # they are optimised together, once linked


class _CalleeLibrary(_WholeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class AsWhole(Compiler):
    @roomy
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _WholeLibrary(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


class AsCallee(Compiler):
    """Stops short of optimising, and of machine code."""

    def compile_extra(self, func: Any) -> Any:
        self.state.library = _CalleeLibrary(self.state.targetctx.codegen(), func.__qualname__)
        self.state.flags.no_compile = True
        result = super().compile_extra(func)
        name = object().__sizeof__  # Numba knows compiled code by a built-in function, which is never called here
        result.target_context.insert_user_function(name, result.fndesc, [result.library])
        return result._replace(entry_point=name)


class Callee(CPUDispatcher):
    """A function that only compiled code can call."""

    def __init__(self, function: Any, locals: Any, options: dict[str, Any]) -> None:
        super().__init__(function, locals, options | {"no_cpython_wrapper": True}, AsCallee)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        plain = {name: unliteral(kind) for name, kind in kws.items()}
        return super().get_call_template(tuple(map(unliteral, args)), plain)


class Whole(CPUDispatcher):
    """A function that Python can call. Compiled code that names it gets its `Callee`."""

    def __init__(self, function: Any, locals: Any, options: dict[str, Any]) -> None:
        super().__init__(function, locals, options, AsWhole)

    @functools.cached_property
    def _callee(self) -> Callee:
        return Callee(self.py_func, {}, self.targetoptions)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._callee)

    @property
    def ready_made(self) -> Any:
        """For a caller that adds little to it, and so is compiled sooner from the cached whole."""
        return SimpleNamespace(py_func=self.py_func, _numba_type_=types.Dispatcher(self))


# Numba builds and parses a module to learn the size of each variable's type.
cpu_target.target_context.get_abi_sizeof = functools.cache(cpu_target.target_context.get_abi_sizeof)
