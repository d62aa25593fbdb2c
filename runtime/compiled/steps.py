"""Steps of kernels, which are compiled only as far as LLVM's intermediate form.

numba would optimise each step, turn it into machine code with a way in from Python, and then do all that again inside
every caller, at every depth. Here it is done once, in the kernel.
"""

from functools import cached_property
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher


class _ForLinking(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _Pipeline(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.flags.no_compile = True
        self.state.library = _ForLinking(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class Step(CPUDispatcher):
    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self._options = options
        options = options | {"nopython": True, "no_cpython_wrapper": True}
        super().__init__(function, targetoptions=options, pipeline_class=_Pipeline)

    def add_overload(self, result: Any) -> None:
        """Callers find the code by its entry point. There is none, so its description stands in."""
        self.targetctx.insert_user_function(result.fndesc, result.fndesc, [result.library])
        self.overloads[tuple(result.signature.args)] = result._replace(entry_point=result.fndesc)

    @cached_property
    def _whole(self) -> Any:
        return numba.njit(**self._options)(self.py_func)

    def __call__(self, *arguments: Any) -> Any:
        """From Python, it is compiled in the usual way."""
        return self._whole(*arguments)
