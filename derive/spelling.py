"""A rate as a modeller writes it: `1 - 0.9*(20 <= t < reopen)`.

The parser keeps each comparison as a `step` and each decimal as a fraction, which suits the algebra. This undoes both,
for the eye alone. The text reads back as the same formula.
"""

from itertools import permutations
from typing import Any

import sympy as sp
from sympy.printing.str import StrPrinter

from derive.expressions import TIME, step
from derive.indexed import Entry
from derive.readings import readings_in

_MIRRORED = {">=": "<=", "<=": ">=", ">": "<", "<": ">"}


class Comparison(sp.Function):
    """1 where it holds, and else 0. Its arguments are its sides, with their signs between them as symbols."""

    @classmethod
    def of(cls, *parts: Any) -> "Comparison":
        return cls(*(sp.Symbol(part) if isinstance(part, str) else part for part in parts))

    @property
    def signs(self) -> list[str]:
        return [each.name for each in self.args[1::2]]

    def written(self, side: Any, signs: dict[str, str] | None = None) -> str:
        """With `side` to print each side, and other spellings for the signs."""
        parts = [(signs or {}).get(x.name, x.name) if at % 2 else side(x) for at, x in enumerate(self.args)]
        return " ".join(parts)

    def _sympystr(self, printer: Any) -> str:
        return f"({self.written(printer._print)})"


def with_comparisons(expr: sp.Expr) -> sp.Expr:
    """With a `Comparison` for each step, and one for two that bound the same thing."""
    if not expr.has(step):
        return expr
    if isinstance(expr, step):
        return _compared(expr.args[0], ">=")
    if expr.is_Add:
        number, terms = expr.as_coeff_add()
        for term in terms:
            if number and isinstance(unless := term / -number, step):
                return number * _compared(unless.args[0], "<") + with_comparisons(expr - number - term)
    parts = [with_comparisons(each) for each in expr.args]
    return expr.func(*(_chained(parts) if expr.is_Mul else parts))


def _compared(gap: sp.Expr, sign: str) -> Comparison:
    """`gap sign 0`, with what changes during an epidemic on the left."""
    gap = with_comparisons(gap)
    terms = [each for each in sp.Add.make_args(gap) if each.free_symbols or each.has(Entry)]
    subject = [each for each in terms if each.has(TIME, Entry) or readings_in(each)] or terms
    if all(each.could_extract_minus_sign() for each in subject):
        gap, subject, sign = -gap, [-each for each in subject], _MIRRORED[sign]
    left = sp.Add(*(each for each in subject if not each.could_extract_minus_sign()))
    right = left - gap
    if right in [-each for each in subject] and right.is_Atom and not left.is_Atom:  # near(A) > a*near()
        return Comparison.of(right, _MIRRORED[sign], left)
    return Comparison.of(left, sign, right)


def _chained(factors: list[sp.Expr]) -> list[sp.Expr]:
    simple = [each for each in factors if isinstance(each, Comparison) and len(each.signs) == 1]
    for first, second in permutations(simple, 2):
        (middle, above, low), (other, below, high) = first.args, second.args
        signs = above.name, below.name
        if (signs, other, high) in (((">=", "<="), middle, low), ((">=", ">="), low, middle)):
            both = Comparison.of(middle, "==", low)
        elif middle == other and above.name[0] == ">" and below.name[0] == "<":
            both = Comparison.of(low, _MIRRORED[above.name], middle, below, high)
        else:
            continue
        rest = list(factors)
        rest.remove(first)
        rest.remove(second)
        return _chained([*rest, both])
    return factors


def as_decimal(number: sp.Rational) -> sp.Expr:
    """A decimal, if a short one is exact."""
    return sp.Float(number) if number.q > 1 and 10**9 % number.q == 0 else number


def _is_short_decimal(number: sp.Expr) -> bool:
    return bool(number.is_Rational and as_decimal(number).is_Float and abs(number) < 10**6)


def coefficient(number: sp.Expr, rest: sp.Expr) -> sp.Expr:
    """0.9*x, 0.2*x and 0.5*(t < 3), but x/2, t/10 and 2*pi*t/5."""
    if not _is_short_decimal(number) or sp.pi in (factors := sp.Mul.make_args(rest)):
        return number
    is_division = abs(number.p) == 1 and (number.q in (2, 4, 8) or TIME in factors) and not rest.has(Comparison)
    return number if is_division else as_decimal(number)


class AsWritten:
    """For SymPy's printers: decimals, and sums that open with their constant or with a gain."""

    def _print_Rational(self: Any, number: sp.Rational) -> str:
        if _is_short_decimal(number):
            return f"{float(number):.9f}".rstrip("0")
        return str(super()._print_Rational(number))  # type: ignore[misc]

    def _print_Mul(self: Any, expr: sp.Expr) -> str:
        number, rest = expr.as_coeff_Mul()
        if (shown := coefficient(number, rest)) is not number:
            expr = sp.Mul(shown, *sp.Mul.make_args(rest), evaluate=False)
        return str(super()._print_Mul(expr))  # type: ignore[misc]

    def _as_ordered_terms(self, expr: sp.Expr, order: Any = None) -> list[sp.Expr]:
        terms = expr.as_ordered_terms()
        opens = not all(each.is_Atom for each in terms)  # k + 1, but 1 + a*sin(t)
        return sorted(terms, key=lambda term: (term.could_extract_minus_sign(), not (opens and term == 1)))


class _Text(AsWritten, StrPrinter):
    def _print_Function(self, call: sp.Expr) -> str:
        name = type(call).__name__
        return f"{name.lower() if name in ('Abs', 'Min', 'Max') else name}({self.stringify(call.args, ', ')})"

    _print_LatticeOp = _print_MinMaxBase = _print_Function

    def _print_Exp1(self, _: sp.Expr) -> str:
        return "exp(1)"


def formula(expr: sp.Expr) -> str:
    """As it could stand in a model file."""
    return str(_Text({"full_prec": False}).doprint(with_comparisons(sp.S(expr))))
