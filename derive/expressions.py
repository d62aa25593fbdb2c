"""Read a user's formula into SymPy, and evaluate one on NumPy arrays.

A formula is data: its syntax tree is walked against a whitelist and nothing is executed. Every name
is the user's own symbol, except `pi` and the functions in FUNCTIONS when they are called.
"""

import ast
import math
import operator
import re
import unicodedata
import warnings
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

from derive import limits
from derive.errors import ModelError, unknown
from derive.readings import Reading, reading_of

TIME = sp.Symbol("t")
# Many scripts write vowels and tones as combining marks, which \w leaves out; some join letters with U+200C or U+200D.
_MARKS = "".join(c for c in map(chr, range(0x300, 0x1F000)) if unicodedata.category(c)[0] == "M") + "\u200c\u200d"
LETTER = rf"[\w{_MARKS}]"
NAME = rf"[^\W\d]{LETTER}*"


class step(sp.Function):
    """1 where the argument is zero or more, else 0."""

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return sp.Integer(bool(x >= 0)) if x.is_Rational else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.Zero  # away from the jump


class modulo(sp.Function):
    """x % y, which has the sign of y."""

    @classmethod
    def eval(cls, x: sp.Expr, y: sp.Expr) -> sp.Expr | None:
        return sp.nan if y == 0 else x % y if x.is_Rational and y.is_Rational else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        x, y = self.args
        return sp.S.One if argindex == 1 else (self - x) / y

    def _sympystr(self, printer: Any) -> str:
        x, y = (printer.parenthesize(part, sp.printing.precedence.PRECEDENCE["Mul"]) for part in self.args)
        return f"({x} % {y})"


class series(sp.Function):
    """series(name, t): the value of a table at a time. The name is no parameter."""

    @property
    def free_symbols(self) -> set[sp.Basic]:
        return self.args[1].free_symbols

    def _sympystr(self, printer: Any) -> str:
        return str(self.args[0])


def neighbour(expr: sp.Expr) -> sp.Expr:
    """With each parameter taken by the type of the neighbour, and not by that of the node that changes."""
    own = (symbol for symbol in expr.free_symbols if symbol != TIME and not reading_of(symbol))
    return expr.xreplace({symbol: sp.Symbol(f"neighbour({parameter_name(symbol)})") for symbol in own})


def parameter_name(symbol: sp.Symbol) -> str:
    """`c`, for c and for neighbour(c)."""
    return symbol.name[len("neighbour(") : -1] if is_neighbours(symbol) else symbol.name


def is_neighbours(symbol: sp.Symbol) -> bool:
    return symbol.name.startswith("neighbour(")


FUNCTIONS: dict[str, tuple[Callable[..., sp.Expr], int]] = {
    "exp": (sp.exp, 1),
    "log": (sp.log, 1),
    "ln": (sp.log, 1),
    "sqrt": (sp.sqrt, 1),
    "sin": (sp.sin, 1),
    "cos": (sp.cos, 1),
    "tanh": (sp.tanh, 1),
    "abs": (lambda x: sp.Abs(x, evaluate=False), 1),
    "min": (lambda x, y: sp.Min(x, y, evaluate=False), 2),
    "max": (lambda x, y: sp.Max(x, y, evaluate=False), 2),
    "step": (step, 1),
    "Heaviside": (step, 1),
    "neighbour": (neighbour, 1),
    "neighbor": (neighbour, 1),
    "factorial": (lambda x: sp.factorial(x, evaluate=False), 1),
}
NUMPY_NAMES = {
    sp.exp: "exp",
    sp.log: "log",
    sp.sin: "sin",
    sp.cos: "cos",
    sp.tanh: "tanh",
    sp.Abs: "abs",
    sp.Min: "minimum",
    sp.Max: "maximum",
    modulo: "mod",
}
_OPERATORS: dict[type, Callable[[sp.Expr, sp.Expr], sp.Expr]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Mod: modulo,
}
_COMPARISONS: dict[type, Callable[[sp.Expr], sp.Expr]] = {
    ast.GtE: step,
    ast.LtE: lambda gap: step(-gap),
    ast.Gt: lambda gap: 1 - step(-gap),
    ast.Lt: lambda gap: 1 - step(gap),
    ast.Eq: lambda gap: step(gap) * step(-gap),
}
_READING = rf"near ?\( ?(?P<near>{NAME})? ?\)|share ?\( ?(?P<share>{NAME}) ?(?:\[(?P<type>[^\]]+)\])? ?\)"
_WORD = re.compile(rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<reading>{_READING})|{NAME}")
_READINGS = "write near(I), near(), share(I) or share(I[type]), each with one state"


def normalise(text: str) -> str:
    """One spelling for each name and sign, however the keyboard composed it."""
    return unicodedata.normalize("NFC", text).translate(str.maketrans("−×·µ", "-**μ")).strip()


def parse_expression(text: str) -> sp.Expr:
    """The SymPy form of a formula such as `tau*(1 + 0.4*sin(2*pi*t/8))`."""
    if len(text) > limits.EXPRESSION_LENGTH:
        raise ModelError(f"a formula may have {limits.EXPRESSION_LENGTH} characters, not {len(text)}")
    words: dict[str, str] = {}

    def mask(match: re.Match[str]) -> str:
        # Python then never sees a user's word, so `lambda` is as good a name as any.
        if match[0] in ("if", "else"):
            return f" {match[0]} "
        key = f"_{len(words)}"
        words[key] = match[0]
        if match["reading"]:
            kind = "share" if match["share"] else "near"
            words[key] = Reading(kind, match[kind] or "", (match["type"] or "").strip()).name
        return f" {key} "

    source = _WORD.sub(mask, " ".join(normalise(text).split())).replace("^", "**").strip()
    try:
        if any(words[key] in ("near", "share") for key in re.findall(r"(_\d+) +\(", source)):
            raise ModelError(_READINGS)
        if not re.fullmatch(r"[\w ()+\-*/%,<>=]*", source, re.ASCII):
            raise SyntaxError
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source, mode="eval").body
        return _convert(tree, words, 0)
    except (SyntaxError, RecursionError, MemoryError):
        raise ModelError(
            f"cannot read the formula {text!r:.80}: use numbers, names, + - * / ** and balanced brackets"
        ) from None
    except ModelError as error:
        raise ModelError(f"in the formula {text!r:.80}: {error}") from None


def _convert(node: ast.expr, words: Mapping[str, str], depth: int) -> sp.Expr:
    if depth > limits.EXPRESSION_DEPTH:
        raise ModelError(f"it nests deeper than {limits.EXPRESSION_DEPTH} levels")

    def inner(child: ast.expr) -> sp.Expr:
        return _convert(child, words, depth + 1)

    match node:
        case ast.Name(id=key):
            result = _word(words[key])
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            result = -inner(operand) if isinstance(sign, ast.USub) else inner(operand)
        case ast.BinOp(op=ast.Pow(), left=left, right=right):
            result = _power(inner(left), inner(right))
        case ast.BinOp(op=op, left=left, right=right) if type(op) in _OPERATORS:
            result = _OPERATORS[type(op)](inner(left), inner(right))
        case ast.Compare(left=left, ops=ops, comparators=rest) if all(type(o) in _COMPARISONS for o in ops):
            sides = [inner(side) for side in (left, *rest)]
            result = sp.Mul(*(_COMPARISONS[type(o)](sides[n] - sides[n + 1]) for n, o in enumerate(ops)))
        case ast.IfExp(test=ast.Compare() as test, body=body, orelse=orelse):
            result = inner(test) * inner(body) + (1 - inner(test)) * inner(orelse)
        case ast.Call(func=ast.Name(id=key), args=arguments, keywords=[]):
            if words[key] not in FUNCTIONS:
                raise unknown("function", words[key], FUNCTIONS)
            function, count = FUNCTIONS[words[key]]
            if len(arguments) != count:
                raise ModelError(f"{words[key]} takes {count} argument{'s' * (count > 1)}")
            result = function(*map(inner, arguments))
        case _:
            raise SyntaxError
    return _bounded(result)


def _word(word: str) -> sp.Expr:
    if word[0] not in "0123456789.":
        return sp.pi if word in ("pi", "π") else sp.Symbol(word)
    if abs(int(word.lower().partition("e")[2] or 0)) > 300:
        raise ModelError(f"the number {word:.30} is out of range")
    return sp.Rational(word)


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if not exponent.free_symbols and abs(evaluate(exponent, {})) > limits.EXPONENT:
        raise ModelError(f"an exponent may be at most {limits.EXPONENT}")
    number, rest = base.as_coeff_Mul()
    if exponent.is_Rational and not exponent.is_Integer and max(abs(number.p), number.q, exponent.q) > 10**6:
        # SymPy would factor the number in search of an exact root.
        return sp.Rational(repr(float(_bounded(sp.Float(abs(number)) ** exponent)))) * (
            (sp.sign(number) * rest) ** exponent
        )
    return base**exponent


def _bounded(expr: sp.Expr) -> sp.Expr:
    """Stop a formula while its numbers are still small enough to compute with."""
    if expr.has(sp.I, sp.zoo, sp.nan, sp.oo, -sp.oo):
        raise ModelError("it is not a finite real number")
    if any(max(abs(n.p), n.q).bit_length() > 1020 for n in expr.atoms(sp.Rational)):
        raise ModelError("a number in it is too large")
    if any(p.exp.is_Rational and abs(p.exp) > limits.EXPONENT for p in expr.atoms(sp.Pow)):
        raise ModelError(f"an exponent may be at most {limits.EXPONENT}")
    if not expr.free_symbols and not abs(evaluate(expr, {})) < 1e300:
        raise ModelError("it is not a finite real number")
    return expr


def evaluate(expr: sp.Expr, values: Mapping[str, Any]) -> Any:
    """A formula's value, elementwise. Extended precision lets `10**k / factorial(k)` pass k = 170."""

    def value(e: sp.Expr) -> Any:
        if e.is_Symbol:
            return np.asarray(values[e.name], np.longdouble)
        if e.is_Atom:
            return np.longdouble(float(e))
        parts = [value(argument) for argument in e.args]
        if e.is_Add or e.is_Mul or e.is_Pow:
            return reduce(np.add if e.is_Add else np.multiply if e.is_Mul else np.power, parts)
        if isinstance(e, step):
            return (parts[0] >= 0) * np.longdouble(1)
        if isinstance(e, sp.factorial):
            log = np.vectorize(lambda x: math.lgamma(x + 1) if 0 <= x < 1e9 else math.nan, [np.longdouble])
            return np.exp(log(parts[0]))
        if e.func not in NUMPY_NAMES:
            raise ModelError(f"the function {e.func} cannot be evaluated; use {', '.join(FUNCTIONS)}")
        function = getattr(np, NUMPY_NAMES[e.func])
        return reduce(function, parts) if len(parts) > 1 else function(*parts)

    with np.errstate(all="ignore"):
        return np.asarray(value(expr)).astype(float)


def exact_decimals(expr: sp.Expr) -> sp.Expr:
    """With each float as the fraction that was typed: the shortest decimal that gives it."""

    def typed(number: sp.Float) -> sp.Rational:
        is_double = sp.Float(float(number)) == number
        return sp.Rational(repr(float(number)) if is_double else str(number))

    return expr.xreplace({number: typed(number) for number in expr.atoms(sp.Float)})


def own_formula(expr: sp.Expr) -> sp.Expr:
    """A user's SymPy expression as we keep it. Symbols lose their assumptions, so one name is one symbol."""
    plain = {symbol: sp.Symbol(symbol.name) for symbol in expr.free_symbols if not isinstance(symbol, sp.Dummy)}
    return exact_decimals(expr.xreplace(plain)).replace(sp.Heaviside, lambda x, *_: step(x))


def as_expression(value: object) -> sp.Expr:
    """A formula from text, a number or SymPy."""
    if isinstance(value, sp.Expr):
        return own_formula(value.xreplace({dummy: sp.Symbol(dummy.name) for dummy in value.atoms(sp.Dummy)}))
    if isinstance(value, float) and not math.isfinite(value):
        raise ModelError(f"{value} is not a finite number")
    if isinstance(value, str | int | float) and not isinstance(value, bool):
        return parse_expression(str(value))
    raise ModelError(f"expected a formula or a number, not {value!r:.60}")
