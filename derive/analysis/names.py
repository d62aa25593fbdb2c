"""Named quantities, so that results read as a person would write them."""

from collections import Counter

import sympy as sp

from derive.analysis.forms import irreducible_factors
from derive.analysis.scalars import Shape
from derive.process import Process


class Names:
    """Symbols that stand for formulas. A formula may use earlier symbols."""

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self.formulas: dict[sp.Symbol, sp.Expr] = {}
        self._symbols: dict[sp.Expr, sp.Expr] = {}
        self._used: Counter[str] = Counter()

    def name(self, letter: str, formula: sp.Expr, numbered: bool = True) -> sp.Expr:
        """The formula's symbol: the one that it has, or the next with this letter."""
        if formula.is_Atom:
            return formula
        if formula not in self._symbols:
            self._used[letter] += 1
            symbol = self.shape.symbol(letter, self._used[letter]) if numbered else self.shape.symbol(letter)
            self.formulas[symbol], self._symbols[formula] = formula, symbol
            if formula.is_Add:
                self._symbols[sp.expand(formula)], self._symbols[sp.expand(-formula)] = symbol, -symbol
        return self._symbols[formula]

    def tidy(self, expr: sp.Expr) -> sp.Expr:
        """As a product of small factors, with the sums that have names replaced by them."""
        if expr in self._symbols and expr.is_Add:
            return self._symbols[expr]
        product = sp.S.One
        for base, power in expr.as_powers_dict().items():
            for part, inner in (irreducible_factors(base) if base.is_Add else base).as_powers_dict().items():
                product *= (self._symbols.get(part, part) if part.is_Add else part) ** (power * inner)
        return product

    def used_in(self, expr: sp.Expr) -> sp.Expr:
        """With named formulas replaced where they stand exactly, and nothing else changed."""
        return expr.xreplace({formula: name for name, formula in self.formulas.items() if name.name[0] in "uz"})

    def expand(self, expr: sp.Basic, keep: str = "") -> sp.Basic:
        """In the original symbols, but for the named quantities that start with a letter in `keep`."""
        formulas = {symbol: value for symbol, value in self.formulas.items() if symbol.name[0] not in keep}
        for _ in range(4):  # R uses r, r uses u, and u uses a named rate
            expr = expr.xreplace(formulas)
        return expr

    def with_simple_rates(self, process: Process) -> Process:
        """A rate such as (1 - p) gamma becomes one positive symbol c."""

        def simple(rate: sp.Expr) -> sp.Expr:
            number, rest = rate.as_coeff_Mul()
            monomial = all(base.is_Symbol and power.is_Integer for base, power in rest.as_powers_dict().items())
            if rest == 1 or (monomial and number > 0):
                return rate
            symbol = self._symbols.setdefault(rate, self.shape.symbol("c", len(self.formulas) + 1))
            self.formulas[symbol] = rate
            return symbol

        return process if process.depends_on_time else process.with_rates(simple)
