"""Proofs about the formulas that `analyse` prints, read from the very sections that it shows.

Each is tied to the one before: the equations give J = F - V, F = A B gives D and G by Sylvester's identity, those
give the coefficients and the NGM, and these give R0, the growth rate and the critical values.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import product
from typing import Any

import sympy as sp

from derive.algebra import Field, determinant
from derive.analysis.layout import Section
from derive.analysis.scalars import Shape
from derive.analysis.summary import IN_JSON, IN_TEXT, sections
from derive.analysis.threshold import Threshold
from derive.errors import TooLarge
from derive.methods.ebcm import exit_rate
from derive.proofs import exact, final_size
from derive.proofs.general import Residual
from derive.proofs.prover import Claim

X = sp.Symbol("x''")  # an eigenvalue; no parameter can have this name
# What a claim calls each section.
WORDS = {
    "disease_free": "disease-free state",
    "jacobian": "Jacobian",
    "factored_polynomial": "characteristic polynomial",
    "coefficients": "coefficients",
    "next_generation_matrix": "NGM",
    "branching_matrix": "NGM of the branching process",
    "growth_rate": "growth rate",
    "critical": "critical values",
    "final_size": "final-size relation",
    "characteristic_equation": "characteristic equation",
    "outbreak_chance": "chance of an outbreak",
    "endemic": "endemic state",
    "direction": "direction of the bifurcation",
    "R0_by_type": "R0 by type",
}


def coverage(what: str, covered: Sequence[str], shown: Sequence[str]) -> str:
    def listed(keys: Sequence[str]) -> str:
        return ", ".join(WORDS.get(key, key) for key in keys)

    others = [key for key in shown if key not in covered]
    return f"{what}: {listed(covered)}" + (f". Not covered: {listed(others)}" if others else "")


def differences(label: str, shown: Any, wanted: Any) -> Iterator[Residual]:
    """Of two matrices, or of two lists, entry by entry."""
    if len(shown) != len(wanted):
        yield f"the size of {label}", sp.Integer(len(shown) - len(wanted))
    else:
        yield from ((label, sp.S(own - other)) for own, other in zip(shown, wanted, strict=True))


def characteristic(matrix: sp.Matrix, x: sp.Expr = X) -> sp.Expr:
    """det(1 - matrix/x), which only the eigenvalues other than zero decide."""
    if matrix.rows > 2 and all(matrix.col(at) == matrix.col(0) for at in range(matrix.cols)):
        return 1 - matrix.trace() / x
    return determinant(sp.eye(matrix.rows) - matrix / x)


def _with_root(value: sp.Expr) -> tuple[sp.Expr, sp.Expr, sp.Expr] | None:
    """a, b and d in a + b sqrt(d)."""
    root, s = next((each for each in value.atoms(sp.Pow) if each.exp == sp.S.Half), None), sp.Dummy()
    if root is None:
        return None
    line = value.xreplace({root: s})
    return line.subs(s, 0), line.diff(s), root.base


def _larger(label: str, factor: sp.Expr) -> Residual:
    """Of the two roots a + b sqrt(d), the larger has no minus sign in b."""
    return f"the sign of the root in {label}", sp.Integer(factor.could_extract_minus_sign())


def largest_eigenvalue(label: str, value: sp.Expr, polynomial: sp.Expr) -> Iterator[Residual]:
    """The only eigenvalue other than zero, or the larger of two."""
    if parts := _with_root(value):
        a, b, d = parts
        yield _larger(label, b)
        yield label, polynomial - ((X - a) ** 2 - b**2 * d) / X**2
    else:
        yield label, polynomial - (1 - value / X)


def is_root(label: str, value: sp.Expr, function: sp.Expr, x: sp.Symbol) -> Iterator[Residual]:
    """With a square root in it, the value is the larger of two roots."""
    if not (parts := _with_root(value)):
        yield label, function.xreplace({x: value})
        return
    (a, b, d), s, field = parts, sp.Dummy(), Field(function, x)
    yield _larger(label, b)
    top = field.expression(field.fraction(function)[0])
    for coefficient in sp.Poly(top, x).rem(sp.Poly((x - s) ** 2 - X, x)).all_coeffs():
        yield label, coefficient.xreplace({s: a, X: b**2 * d})


class Printed:
    """The sections of a threshold at one shape. Each method gives the residuals of the section of its name."""

    def __init__(self, threshold: Threshold) -> None:
        self.threshold, self.shape, self.x = threshold, threshold.shape, threshold.eigenvalue
        self._every_term = len(threshold.variables) <= IN_TEXT  # more coefficients take too long to multiply out
        self.sections: dict[str, Section] = {each.key: each for each in sections(threshold, self._every_term)}
        self._names = threshold.names | (dict(self.sections["names"].rows) if "names" in self.sections else {})
        self.forms = [partial(self.expand, keep=keep) for keep in ("ucvz", "ucz", "cz", "")]

    def expand(self, expr: Any, keep: str = "") -> Any:
        """By the definitions that are printed."""
        names = {symbol: value for symbol, value in self._names.items() if symbol.name[0] not in keep}
        while expr.free_symbols & names.keys():
            expr = expr.xreplace(names)
        return expr

    def values(self, key: str) -> list[Any]:
        return [right for _, right in self.sections[key].rows]

    @cached_property
    def shares(self) -> Mapping[str, sp.Expr]:
        return dict(zip(self.threshold.disease_free, self.values("disease_free"), strict=True))

    @cached_property
    def generations(self) -> sp.Matrix:
        own = self.values("factored_polynomial")[1]
        return own if isinstance(own, sp.MatrixBase) else sp.Matrix([own])

    @cached_property
    def spectrum(self) -> sp.Expr:
        return characteristic(self.generations.xreplace({self.x: 0}))

    def disease_free(self) -> Iterator[Residual]:
        moves = self.threshold.system.process.spontaneous
        for state in self.shares:
            signs = ((each, (each.target == state) - (each.source == state)) for each in moves)
            yield f"the balance of {state}", sp.Add(*(n * each.rate * self.shares[each.source] for each, n in signs))

    def jacobian(self) -> Iterator[Residual]:
        own = self.threshold
        wanted = exact.jacobian(own.system, self.shape, self.shares, own.variables)
        yield from differences("the Jacobian", self.values("jacobian")[0], wanted)

    def factored_polynomial(self) -> Iterator[Residual]:
        (spread, gather), V = self.threshold.low_rank, self.threshold.V
        yield from differences("J = A B - V", self.values("jacobian")[0], spread * gather - V)
        front, generations = sp.S.One, sp.zeros(gather.rows)
        for block in V.connected_components():
            shifted = V.extract(block, block) + self.x * sp.eye(len(block))
            front *= (own := determinant(shifted))
            for row, column in product(range(gather.rows), repeat=2):  # by Cramer's rule
                into, out = spread[block, column], gather[row, block].row_join(sp.zeros(1))
                if any(into) and any(out):
                    generations[row, column] -= determinant(shifted.row_join(into).col_join(out)) / own
        yield "D", self.values("factored_polynomial")[0] / front - 1
        yield from differences("G", self.generations, generations)

    def coefficients(self) -> Iterator[Residual]:
        shown = sp.Add(*(each * self.x**power for power, each in enumerate([1, *self.values("coefficients")][::-1])))
        whole = self.values("factored_polynomial")[0] * characteristic(self.generations, sp.S.One)
        yield "the polynomial with the coefficients a1, a2, ...", shown - whole

    def next_generation_matrix(self) -> Iterator[Residual]:
        yield from differences(
            "the NGM", self.values("next_generation_matrix")[0], self.generations.xreplace({self.x: 0})
        )

    def branching_matrix(self) -> Iterator[Residual]:
        yield "the NGM of the branching process", characteristic(*self.values("branching_matrix")) - self.spectrum

    def R0(self) -> Iterator[Residual]:
        yield from largest_eigenvalue("R0", self.values("R0")[0], self.spectrum)

    def growth_rate(self) -> Iterator[Residual]:
        function = characteristic(self.generations, sp.S.One)
        yield from is_root("the growth rate", self.values("growth_rate")[0], function, self.x)

    def R(self) -> Iterator[Residual]:
        process = self.threshold.system.process
        yield "R", self.values("R")[0] - 1 - self.values("growth_rate")[0] / exit_rate(process, process.infected[0])

    def critical(self, rows: Sequence[tuple[Any, Any]] = ()) -> Iterator[Residual]:
        condition = self.expand(self.spectrum.xreplace({X: 1}))
        for rate, value in rows or self.sections["critical"].rows:
            yield (
                f"det(I - NGM) at the critical {rate}",
                condition.xreplace({rate: self.expand(written(value, self.shape))}),
            )

    def final_size(self) -> Iterator[Residual]:
        rows = {left: self.expand(right) for left, right in self.sections["final_size"].rows}
        yield from final_size.residuals(rows, self.threshold.process, self.shape)

    def claim(self) -> Claim:
        shown = [key for key in self.sections if key != "names" and not key.startswith("general_")]
        covered = [key for key in shown if hasattr(self, key)]
        shown += ["the coefficients that only `--json` prints"] * (IN_TEXT < len(self.threshold.variables) <= IN_JSON)
        method = self.threshold.system.method
        claim = Claim(
            f"printed results ({method})",
            "the printed Jacobian is that of the equations, and the polynomial, the NGM, R0 and the other results are "
            "those of that Jacobian; a final-size relation holds where the edge-based equations come to rest",
            "proved",
            "differentiated the equations entry by entry, and compared each printed formula with the one before it",
            "this shape",
            covers=coverage(f"what `analyse --method {method}` prints entry by entry", covered, shown),
        )
        try:
            return exact.settled(
                claim, (row for key in covered for row in getattr(self, key)()), self.shape, self.forms
            )
        except TooLarge as error:
            return replace(claim, status="undecided", evidence=str(error), scope="")


def written(expr: sp.Expr, shape: Shape, at: Any = None) -> sp.Expr:
    """An indexed formula at one shape, with the moments of the degrees and the mean weight written out too."""
    ends = [(shape.ends(a), shape.degree(a)) for a in shape.classes]
    means = {shape.symbol(f"k{n}"): shape.mean_degree * sp.Add(*(e * k ** (n - 1) for e, k in ends)) for n in (2, 3)}
    means[shape.symbol("wbar")] = sp.Add(*(shape.chance(m) * shape.symbol("w", m) for m in shape.types))
    return sp.S(shape.expand(expr, at).xreplace(means))
