"""All that decides a kernel's machine code, as text.

numba builds into a kernel every function that it calls and every constant that it reads, from whichever file. They
are followed here as they are in memory, since the files may have been upgraded after they were imported.
"""

import dis
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic

_LIBRARIES = {"numpy", "numba", "llvmlite", *sys.stdlib_module_names}  # their versions stand for their code
_PLAIN = (bool, int, float, complex, str, bytes, type(None), np.generic, np.dtype)


class Unknown(TypeError):
    """A kernel uses something whose changes would go unnoticed, so it must not be cached."""


def fingerprint(value: Any, callers: tuple[Any, ...] = ()) -> str:
    def each(values: Any) -> list[str]:
        return [fingerprint(part, callers) for part in values]

    if isinstance(value, _PLAIN):
        return repr(value)
    if isinstance(value, np.ndarray):
        return f"{value.dtype} {value.shape} {value.strides} {value.tobytes().hex()}"
    if isinstance(value, tuple):
        return f"{fingerprint(type(value))}({', '.join(each(value))})"
    if isinstance(value, set | frozenset | dict):
        return f"{{{', '.join(sorted(each(value.items() if isinstance(value, dict) else value)))}}}"
    if isinstance(value, type) and hasattr(value, "_fields"):
        return f"{value.__module__}.{value.__qualname__}{value._fields}{fingerprint(vars(value)['_field_defaults'])}"
    if isinstance(value, types.BaseTuple):  # its name leaves out the order of a named tuple's fields
        members: Any = value
        return " ".join([str(value), *each([getattr(value, "instance_class", None), *members])])
    if isinstance(value, types.Type):
        return str(value)
    if isinstance(value, CodeType):
        layout = value.co_argcount, value.co_kwonlyargcount, value.co_flags, value.co_varnames, value.co_freevars
        return " ".join(each([value.co_code, value.co_exceptiontable, value.co_names, value.co_consts, layout]))
    if isinstance(value, Dispatcher):
        return f"{_function(value.py_func, callers)} {fingerprint(value.targetoptions)} {fingerprint(value.locals)}"
    if isinstance(value, _Intrinsic):
        return _function(value._defn, callers)
    return _library_name(value)


def _function(function: FunctionType, callers: tuple[Any, ...]) -> str:
    name = f"{function.__module__}.{function.__qualname__}"
    if function in callers:
        return name
    cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
    used = dict(_globals_read(function.__code__, function.__globals__))
    parts = function.__code__, function.__defaults__, function.__kwdefaults__, cells, used
    return name + fingerprint(parts, (*callers, function))


def _globals_read(code: CodeType, scope: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for step in dis.get_instructions(code):
        if step.opname == "LOAD_GLOBAL" and step.argval in scope:
            yield step.argval, scope[step.argval]
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _globals_read(inner, scope)


def _library_name(value: Any) -> str:
    if isinstance(value, np.ufunc):
        home = "numpy" if getattr(np, value.__name__, None) is value else ""
    else:
        home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None) or ""
    if home.partition(".")[0] not in _LIBRARIES or not hasattr(value, "__name__"):
        raise Unknown(f"cannot tell when {value!r} changes")
    return f"{home}.{value.__name__}"
