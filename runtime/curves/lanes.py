"""Sixteen numbers side by side as one value of compiled code, so that its arithmetic is done by vector instructions.

A module's loops, compiled with this type for their numbers, work out that many members of a batch at once. The stepper
takes any state in such pieces. Plain numbers mix with lanes, and a comparison gives 0 or 1 in each lane.
"""

import operator
from collections.abc import Callable
from functools import reduce
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable, typeof_impl

from runtime.interface import Array

WIDTH = 16  # more than a register holds: a small system waits on each result, so further lanes cost little
_VECTOR, _PLACE = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)
_PLAIN = types.Float, types.Integer, types.Boolean


class Lanes(types.Type):
    def __init__(self) -> None:
        """Cached code is found by the names of its types, so this name changes with the operators below."""
        super().__init__(f"lanes_{sha256(Path(__file__).read_bytes()).hexdigest()[:16]}")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, _PLAIN) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, _PLAIN) else None


LANES = Lanes()
register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
typeof_impl.register(Lanes)(lambda kind, context: types.DType(kind))


def aligned_zeros(length: int) -> Array:
    """Whole lanes of them, from an address at which a vector may be read."""
    length += -length % WIDTH
    room = np.zeros(length + WIDTH)
    first = -(room.ctypes.data // 8) % WIDTH
    return room[first : first + length]


def _joined(builder: Any, numbers: list[Any]) -> Any:
    vector = _VECTOR(ir.Undefined)
    for lane, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, _PLACE(lane))
    return vector


def _parted(builder: Any, vector: Any) -> list[Any]:
    return [builder.extract_element(vector, _PLACE(lane)) for lane in range(WIDTH)]


def _spread(context: Any, builder: Any, kind: Any, _: Any, number: Any) -> Any:
    return _joined(builder, [context.cast(builder, number, kind, types.double)] * WIDTH)


def _define(function: Any, count: int, emit: Callable[..., Any], result: Any = LANES) -> None:
    """Let the function take lanes, in any of its `count` arguments."""

    def typed(*kinds: Any) -> Any:
        fits = LANES in kinds and all(isinstance(kind, (Lanes, *_PLAIN)) for kind in kinds)
        return result(*[LANES] * count) if fits else None

    def lowered(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return emit(context, builder, *values)

    typer = (lambda a: typed(a)) if count == 1 else (lambda a, b: typed(a, b))
    type_callable(function)(lambda context: typer)
    lower_builtin(function, *[Lanes] * count)(lowered)


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda _, builder, *values: getattr(builder, instruction)(*values, flags=["contract"])


def _comparison(sign: str) -> Callable[..., Any]:
    compare = "fcmp_unordered" if sign == "!=" else "fcmp_ordered"
    return lambda _, builder, a, b: builder.uitofp(getattr(builder, compare)(sign, a, b), _VECTOR)


def _choice(sign: str) -> Callable[..., Any]:
    """As Python's max and min, which keep the first unless the second is beyond it."""
    return lambda _, builder, a, b: builder.select(builder.fcmp_ordered(sign, b, a), b, a)


def _instruction(name: str) -> Callable[..., Any]:
    def emit(_: Any, builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(values))
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), values)

    return emit


def _lane_by_lane(function: Any) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, *values: Any) -> Any:
        scalar = context.get_function(function, types.double(*[types.double] * len(values)))
        lanes = zip(*(_parted(builder, value) for value in values), strict=True)
        return _joined(builder, [scalar(builder, numbers) for numbers in lanes])

    return emit


def _any(_: Any, builder: Any, value: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_unordered("!=", value, _VECTOR(None)), ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


def _first(_: Any, builder: Any, value: Any) -> Any:
    return builder.fptosi(builder.extract_element(value, _PLACE(0)), ir.IntType(64))


def _largest(context: Any, builder: Any, value: Any) -> Any:
    return reduce(lambda a, b: _choice(">")(context, builder, a, b), _parted(builder, value))


def _define_all() -> None:
    for kind in _PLAIN:
        lower_cast(kind, Lanes)(_spread)
    for name, instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
        for spelling in (name, f"i{name}"):
            _define(getattr(operator, spelling), 2, _arithmetic(instruction))
    for name, sign in {"lt": "<", "le": "<=", "eq": "==", "ne": "!=", "ge": ">=", "gt": ">"}.items():
        _define(getattr(operator, name), 2, _comparison(sign))
    _define(operator.neg, 1, _arithmetic("fneg"))
    _define(operator.pow, 2, _instruction("pow"))
    _define(max, 2, _choice(">"))
    _define(min, 2, _choice("<"))
    _define(abs, 1, _instruction("fabs"))
    _define(np.sqrt, 1, _instruction("sqrt"))
    _define(np.real, 1, lambda context, builder, value: value)
    _define(bool, 1, _any, types.boolean)
    _define(int, 1, _first, types.int64)
    _define(np.max, 1, _largest, types.double)
    _define(np.sum, 1, lambda _, builder, value: reduce(builder.fadd, _parted(builder, value)), types.double)
    for name in ["exp", "expm1", "log", "log1p", "sin", "cos", "tanh", "abs", "floor", "maximum", "minimum", "mod"]:
        _define(function := getattr(np, name), function.nin, _lane_by_lane(function))


_define_all()


@intrinsic
def load(context: Any, array: Any, at: Any) -> Any:
    """The numbers of a contiguous array from this place on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.gep(context.make_array(signature.args[0])(context, builder, values[0]).data, [values[1]])
        return builder.load(builder.bitcast(first, context.get_value_type(LANES).as_pointer()), align=8)

    return LANES(array, types.intp), emit


@intrinsic
def store(context: Any, array: Any, at: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        first = builder.gep(context.make_array(signature.args[0])(context, builder, values[0]).data, [values[1]])
        builder.store(values[2], builder.bitcast(first, values[2].type.as_pointer()), align=8)

    return types.void(array, types.intp, LANES), emit
