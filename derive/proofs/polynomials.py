"""The checker's own arithmetic: polynomials with rational coefficients, and expressions read as their ratios.

SymPy only supplies the tree of an expression here. Nothing is simplified, factored or rounded.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import cached_property
from math import prod
from typing import Any

from derive import limits
from derive.errors import TooLarge

_BITS = 64  # a monomial is one integer, with this many bits for each variable's exponent
_LARGEST_POWER = 10_000


class Poly:
    """Variables are numbered from 0."""

    def __init__(self, terms: Mapping[int, int | Fraction]) -> None:
        self.terms = {monomial: number for monomial, number in terms.items() if number}

    @classmethod
    def constant(cls, number: int | Fraction) -> "Poly":
        return cls({0: number.numerator if number.denominator == 1 else number})

    @classmethod
    def variable(cls, index: int) -> "Poly":
        return cls({1 << _BITS * index: 1})

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Poly) and self.terms == other.terms

    def __hash__(self) -> int:
        return hash(frozenset(self.terms.items()))

    def __neg__(self) -> "Poly":
        return Poly({monomial: -number for monomial, number in self.terms.items()})

    def __add__(self, other: "Poly") -> "Poly":
        terms = dict(self.terms)
        for monomial, number in other.terms.items():
            terms[monomial] = terms.get(monomial, 0) + number
        return Poly(terms)

    def __sub__(self, other: "Poly") -> "Poly":
        return self + -other

    def __mul__(self, other: "Poly") -> "Poly":
        if len(self.terms) * len(other.terms) > limits.POLYNOMIAL_WORK:
            raise TooLarge(f"the polynomials need more than {limits.POLYNOMIAL_WORK:,} products of terms")
        terms: dict[int, int | Fraction] = {}
        for left, a in self.terms.items():
            for right, b in other.terms.items():
                terms[left + right] = terms.get(left + right, 0) + a * b
        return Poly(terms)

    def __pow__(self, power: int) -> "Poly":
        return prod([self] * power, start=ONE)

    @cached_property
    def monomials(self) -> list[tuple[dict[int, int], int | Fraction]]:
        """Each term as its variables' powers and its coefficient."""
        return [(dict(_powers(monomial)), number) for monomial, number in self.terms.items()]

    @property
    def variables(self) -> set[int]:
        return {index for powers, _ in self.monomials for index in powers}

    def in_powers(self, index: int) -> list["Poly"]:
        """The coefficients of 1, x, x^2, ... for one variable x."""
        found: dict[int, dict[int, int | Fraction]] = {}
        for monomial, number in self.terms.items():
            power = _power(monomial, index)
            found.setdefault(power, {})[monomial - (power << _BITS * index)] = number
        return [Poly(found.get(power, {})) for power in range(max(found, default=0) + 1)]

    def ratio_to(self, other: "Poly") -> Fraction | None:
        """The number c, not zero, for which this is c times the other."""
        if not self or self.terms.keys() != other.terms.keys():
            return None
        ratios = {Fraction(number) / other.terms[monomial] for monomial, number in self.terms.items()}
        return ratios.pop() if len(ratios) == 1 else None

    def at(self, values: Any) -> Any:
        return sum(number * prod(values[v] ** n for v, n in powers.items()) for powers, number in self.monomials)


ONE, ZERO = Poly({0: 1}), Poly({})
Ratio = tuple[Poly, Counter[Poly]]  # a numerator, and the factors of a denominator


def _power(monomial: int, index: int) -> int:
    return (monomial >> _BITS * index) & ((1 << _BITS) - 1)


def _powers(monomial: int) -> Iterator[tuple[int, int]]:
    while monomial:
        index = (monomial.bit_length() - 1) // _BITS
        yield index, monomial >> _BITS * index
        monomial &= (1 << _BITS * index) - 1


def multiplied(factors: Counter[Poly], start: Poly = ONE) -> Poly:
    return prod(factors.elements(), start=start)


def homogenised(coefficients: list[Poly], top: Poly, bottom: Poly) -> Poly:
    """The polynomial with these coefficients at top/bottom, times the power of `bottom` that clears it."""
    result, scale = coefficients[-1], ONE
    for coefficient in coefficients[-2::-1]:
        scale = scale * bottom
        result = result * top + coefficient * scale
    return result


class OutsideTheClass(Exception):
    """The argument is a part of an expression that is no rational function of symbols and square roots."""


class Reader:
    """Reads expressions, and keeps what it takes for them to be defined.

    A square root or an absolute value becomes a variable r with r >= 0 and r^2 = top/bottom. With `opaque`,
    any other function is an unknown too, which is sound for an identity that holds whatever its value.
    """

    def __init__(self, opaque: bool = False) -> None:
        self.opaque = opaque
        self.atoms: list[Any] = []  # what each variable stands for; a root stands for its radicand
        self.roots: dict[int, tuple[Poly, Poly]] = {}  # top and bottom, with bottom > 0
        self.divisors: list[Poly] = []
        self._known: dict[Any, Ratio] = {}

    def read(self, expr: Any) -> Ratio:
        if expr not in self._known:
            self._known[expr] = self._convert(expr)
        return self._known[expr]

    def _convert(self, expr: Any) -> Ratio:
        if expr.is_Rational:
            return Poly.constant(Fraction(expr.p, expr.q)), Counter()
        if expr.is_Add:
            return add(*map(self.read, expr.args))
        if expr.is_Mul:
            return _multiply(*map(self.read, expr.args))
        if expr.is_Pow and expr.exp.is_Rational and expr.exp.q <= 2 and abs(expr.exp.p) <= _LARGEST_POWER:
            whole = self._power(self.read(expr.base), expr.exp.p // expr.exp.q)
            return whole if expr.exp.q == 1 else _multiply(whole, self._root(expr.base, 1))
        if type(expr).__name__ == "Abs":
            return self._root(expr.args[0], 2)
        if self.opaque or (expr.is_Symbol and expr.is_real is not False and expr.is_commutative):
            return self._variable(expr), Counter()
        raise OutsideTheClass(expr)

    def _variable(self, atom: Any) -> Poly:
        self.atoms.append(atom)
        return Poly.variable(len(self.atoms) - 1)

    def _power(self, base: Ratio, power: int) -> Ratio:
        top, bottom = base
        above, below = Counter({top: abs(power)}), Counter({each: n * abs(power) for each, n in bottom.items()})
        if power >= 0:
            return multiplied(above), +below
        if not top:
            raise ZeroDivisionError
        self.divisors.append(top)
        return multiplied(below), above

    def _root(self, base: Any, power: int) -> Ratio:
        """The square root of base**power."""
        if (base, power) not in self._known:
            top, factors = self._power(self.read(base), power)
            bottom = multiplied(factors)
            self.roots[len(self.atoms)] = top * bottom, bottom * bottom
            self._known[base, power] = self._variable(base**power), Counter()
        return self._known[base, power]


def add(*parts: Ratio) -> Ratio:
    below: Counter[Poly] = Counter()
    for _, bottom in parts:
        below |= bottom
    return sum((multiplied(below - bottom, top) for top, bottom in parts), ZERO), below


def _multiply(*parts: Ratio) -> Ratio:
    above, below = Counter(top for top, _ in parts), sum((bottom for _, bottom in parts), Counter[Poly]())
    return multiplied(above - below), below - above
