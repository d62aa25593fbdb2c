"""The region that some hypotheses describe, in variables that are merely non-negative.

x >= b becomes x = b + s, and 0 <= x <= b becomes x = b s / (s + s'). A polynomial in such variables
with no negative coefficient is a sum of non-negative terms, which is the certificate that we look for.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import sympy as sp

from derive.algebra import Field

Hypothesis = tuple[sp.Expr, bool]  # expr >= 0, and whether strictly


@dataclass(frozen=True)
class Region:
    """Every point that meets the hypotheses comes from some values of the variables. The converse may fail."""

    substitution: dict[sp.Symbol, sp.Expr] = field(default_factory=dict)
    slack: frozenset[sp.Symbol] = frozenset()  # zero or more
    positive: frozenset[sp.Symbol] = frozenset()
    pairs: tuple[tuple[sp.Symbol, sp.Symbol], ...] = ()  # not both zero

    def apply(self, expr: sp.Expr) -> sp.Expr:
        return expr.xreplace(self.substitution)

    def _with(self, symbol: sp.Symbol, value: sp.Expr, **changes: object) -> "Region":
        updated = {old: expr.xreplace({symbol: value}) for old, expr in self.substitution.items()}
        known = {} if isinstance(symbol, sp.Dummy) and symbol in self.slack else {symbol: value}
        return replace(self, substitution=known | updated, **changes)  # type: ignore[arg-type]

    def sign(self, expr: sp.Expr, strict: bool = False) -> int | None:
        """+1 or -1 if an expression in the variables has all its terms of that sign; 0 if it is zero."""
        numbers = Field(expr)
        top, bottom = numbers.fraction(expr)
        if not top:
            return None if strict else 0
        result = 1
        for poly, power, needed in [(top, 1, strict), *((poly, power, False) for poly, power in bottom.items())]:
            if power % 2 == 0:
                continue
            monomials = [{s: n for s, n in zip(numbers.symbols, powers, strict=True) if n} for powers in poly]
            signs = {1 if coefficient > 0 else -1 for coefficient in poly.values()}
            if len(signs) > 1 or any(n % 2 and s not in self.slack for each in monomials for s, n in each.items()):
                return None
            if needed and not self._never_zero(monomials):
                return None
            result *= signs.pop()
        return result

    def _never_zero(self, monomials: Sequence[dict[sp.Symbol, int]]) -> bool:
        used = set().union(*monomials)
        choices = product(*(pair for pair in self.pairs if used & set(pair)))
        return all(any(each.keys() <= self.positive | set(choice) for each in monomials) for choice in choices)

    def solving(self, expr: sp.Expr) -> "Region | None":
        """The region where an expression is also zero, if that determines one symbol."""
        expr = self.apply(expr)
        for symbol in sorted(expr.free_symbols, key=str, reverse=True):
            slope = expr.diff(symbol)
            if slope.is_number and slope != 0:
                return self._with(symbol, -expr.xreplace({symbol: 0}) / slope)
        return None

    def restricted(self, hypothesis: Hypothesis) -> Iterator["Region"]:
        """Each way to build one more hypothesis in; the region itself if there is none or no need."""
        expr, strict = self.apply(hypothesis[0]), hypothesis[1]
        if self.sign(expr, strict) in (0, 1):
            yield self
            return
        numbers = Field(expr)
        top, bottom = numbers.fraction(expr)
        side = self.sign(sp.Mul(*(numbers.expression(poly) ** power for poly, power in bottom.items())))
        paired = {symbol for pair in self.pairs for symbol in pair}
        options = []
        for at, symbol in enumerate(numbers.symbols):
            if side and symbol.is_Symbol and symbol not in paired and top.degree(at) == 1:
                slope, rest = (side * numbers.expression(top.coeff_wrt(at, power)) for power in (1, 0))
                options.append(self._bounded(symbol, slope, rest, strict))
        yield from [option for option in options if option] or [self]

    def _bounded(self, symbol: sp.Symbol, slope: sp.Expr, rest: sp.Expr, strict: bool) -> "Region | None":
        """slope * symbol + rest >= 0."""
        if not (direction := self.sign(slope, strict=True)):
            return None
        bound, gap, other = -rest / slope, sp.Dummy("s"), sp.Dummy("s")
        free = symbol not in self.slack
        if not free and self.sign(bound) not in (0, 1):
            return None
        if free or direction > 0:
            opened = strict or (bound == 0 and symbol in self.positive)
            return self._with(
                symbol,
                bound + direction * gap,
                slack=self.slack | {gap},
                positive=self.positive | ({gap} if opened else set()),
            )
        positive = self.positive | ({gap} if symbol in self.positive else set()) | ({other} if strict else set())
        value = bound * gap / (gap + other)
        return self._with(
            symbol, value, slack=self.slack | {gap, other}, positive=positive, pairs=(*self.pairs, (gap, other))
        )


def regions(start: Region, hypotheses: Sequence[Hypothesis]) -> Iterator[Region]:
    if not hypotheses:
        yield start
        return
    for region in start.restricted(hypotheses[0]):
        yield from regions(region, hypotheses[1:])
