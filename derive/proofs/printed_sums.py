"""Proofs about the results that `analyse` prints as sums: for every shape, and written out against a Jacobian."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import sympy as sp

from derive.analysis.general import General
from derive.analysis.identities import reduced
from derive.analysis.layout import Section
from derive.analysis.scalars import Shape
from derive.errors import TooLarge
from derive.indexed import Delta, Entry, Reduction, fresh, rename, rewrite, total
from derive.layers import LAYERS
from derive.methods.ebcm import Links
from derive.proofs import exact
from derive.proofs.claims import vanishes
from derive.proofs.general import Residual, as_rational
from derive.proofs.printed import Printed, characteristic, coverage, is_root, largest_eigenvalue, written
from derive.proofs.prover import Claim
from derive.structure import SHARE, Structure
from derive.system import Definition

_RADIUS = sp.Function("rho")


class Sums:
    """The sections of a `General`, with the named quantities written out as they are printed."""

    def __init__(self, general: General, parts: list[Section]) -> None:
        self.general, named = general, {each.array for each in general.names}
        rows = {part.key.removeprefix("general_"): part.rows for part in parts}
        self._names = {
            left.array: Definition(left, right)
            for own in rows.values()
            for left, right in own
            if isinstance(left, Entry) and left.array in named
        }
        self.rows = {
            key: [(left, self.expand(right)) for left, right in own if getattr(left, "array", None) not in named]
            for key, own in rows.items()
        }
        self.first = "R0" if "R0" in self.rows else "threshold"

    def expand(self, expr: Any) -> Any:
        if isinstance(expr, sp.MatrixBase):
            return expr
        return rewrite(expr, lambda e: self._names[e.array].at(e) if e.array in self._names else None)

    def matrix(self, key: str, letter: str, unprinted: sp.Matrix) -> sp.Matrix:
        """The printed blocks, which come in order and without the zeros."""
        shown = [right for left, right in self.rows[key] if str(left).startswith(letter)]
        if not shown:
            return self.general.expand(unprinted)
        return sp.SparseMatrix(*unprinted.shape, dict(zip(sorted(unprinted.todok()), shown, strict=True))).as_mutable()

    @property
    def matrices(self) -> tuple[sp.Matrix, sp.Matrix]:
        return (
            self.matrix(self.first, "NGM", self.general.next_generation_matrix),
            self.matrix("characteristic_equation", "G", self.general.discounted_matrix),
        )


def for_every_shape(sums: Sums, method: str) -> Claim:
    general, generations = sums.general, sums.general.generations
    (child, parent), covered = general.channels, ["the NGM", "G"]

    def found() -> Iterator[Residual]:
        starts, (matrix, discounted) = generations.entries, sums.matrices
        for label, shown, shift in (("the NGM", matrix, 0), ("G", discounted, general.eigenvalue)):

            def chance(into: str, key: Any, back: bool, shift: Any = shift) -> sp.Expr:
                return generations.transmissions(into, back, shift)[key]

            for (row, into), (column, start) in product(enumerate(starts), repeat=2):
                yield label, shown[row, column] - generations.matrix(into, start, chance, child, parent)
        if sums.first != "R0" or (R0 := sums.rows["R0"][0][1]).has(_RADIUS):
            return
        covered.append("R0")
        if not child:
            yield from largest_eigenvalue("R0", R0, characteristic(matrix))
            return
        a, b, c, d = ([fresh(index.axis) for index in child] for _ in range(4))

        def entry(row: list[Any], column: list[Any]) -> sp.Expr:
            return rename(matrix[0], dict(zip((*child, *parent), (*row, *column), strict=True)))

        yield "a minor of the NGM", entry(a, b) * entry(c, d) - entry(a, d) * entry(c, b)
        yield "R0", R0 - total(entry(a, a), *a)

    claim = Claim(
        f"printed sums ({method})",
        "the NGM and G that are printed as sums are B V^-1 A and B (lambda + V)^-1 A, and a closed R0 is the largest "
        "eigenvalue of that NGM",
        "proved",
        "exact algebra finds each formula equal to its definition",
        "every shape",
    )
    try:
        for label, residual in found():
            if not vanishes(as_rational(residual)) and not vanishes(as_rational(reduced(residual, general.structure))):
                claim = _left_over(claim, label, residual, general.structure)
                break
    except TooLarge as error:
        claim = replace(claim, status="undecided", evidence=str(error), scope="")
    return replace(claim, covers=f"of what `analyse --method {method}` prints as sums: {', '.join(covered)}")


def _left_over(claim: Claim, label: str, residual: sp.Expr, structure: Structure) -> Claim:
    """With layers, one type in one layer may be a counterexample. Without, `written_out` looks for one."""

    def alone(expr: sp.Expr) -> sp.Expr:
        if isinstance(expr, Entry):
            is_one = expr.array == SHARE or expr.array.axes == (LAYERS,)
            name = "k" if expr.array.name in ("links", "mean_degree") else expr.array.name
            return sp.S.One if is_one else sp.Symbol(name)
        if isinstance(expr, Delta | Reduction):
            return sp.S.One if isinstance(expr, Delta) else alone(expr.body)
        return expr.func(*map(alone, expr.args)) if expr.args else expr

    if structure.layered:
        rows = [(f"with one type and one layer, {label}", alone(reduced(residual, structure)))]
        if (own := exact.settled(claim, rows, Shape(Structure("one")))).status == "refuted":
            return own
    return replace(claim, status="undecided", evidence=f"for {label}, the sums do not cancel", scope="")


def written_out(sums: Sums, printed: Printed, scope: str) -> Claim:
    """Against the results at one shape, which `Printed.claim` ties to the equations."""
    shape, general, x = printed.shape, sums.general, printed.x
    (child, parent), secular = general.channels, characteristic(printed.generations, sp.S.One)

    def scalars(blocks: sp.Matrix) -> sp.Matrix:
        places = list(product(range(blocks.rows), (tuple(at.values()) for at in shape.values_of(child))))

        def entry(row: int, column: int) -> sp.Expr:
            (into, own), (start, other) = places[row], places[column]
            return written(blocks[into, start], shape, dict(zip((*child, *parent), (*own, *other), strict=True)))

        return sp.Matrix(len(places), len(places), entry)

    def threshold() -> Iterator[Residual]:
        matrix = scalars(sums.matrices[0])
        yield "the NGM as a sum", characteristic(matrix) - printed.spectrum
        for left, right in sums.rows[sums.first]:
            if str(left).startswith("R0|") and not right.has(_RADIUS):
                yield from largest_eigenvalue("R0 as a sum", written(right, shape), printed.spectrum)
            elif str(left).startswith("R0 for Poisson"):
                mean, second = shape.mean_degree, shape.symbol("k2")
                wanted = shape.expand(sums.rows["R0"][0][1]).xreplace({second: mean**2 + mean})
                yield "R0 for Poisson degrees", shape.expand(right) - wanted
            elif left == 1:
                at = sp.Symbol("R_0") if sums.first == "R0" else sp.S.One
                yield from equation("the equation of the threshold", right, sums.matrices[0], at)

    def equation(label: str, right: sp.Expr, blocks: sp.Matrix, at: sp.Expr) -> Iterator[Residual]:
        """1 = right. With a diagonal d beside a part of rank one, det(1 - M/x) = (1 - right) prod(1 - d/x)."""
        if not right.has(_RADIUS):
            matrix = scalars(blocks)
            diagonal = matrix - scalars(blocks.replace(lambda each: isinstance(each, Delta), lambda _: sp.S.Zero))
            rest = sp.Mul(*(1 - diagonal[n, n] / at for n in range(matrix.rows)))
            yield label, characteristic(matrix, at) - (1 - written(right, shape)) * rest

    def characteristic_equation() -> Iterator[Residual]:
        yield "G as a sum", characteristic(scalars(sums.matrices[1]), sp.S.One) - secular
        for left, right in sums.rows["characteristic_equation"]:
            if left == 1:
                yield from equation("the characteristic equation", right, sums.matrices[1], sp.S.One)
            elif left == x:
                yield from is_root("the growth rate as a sum", written(right, shape), secular, x)

    def final_size() -> Iterator[Residual]:
        """The relation at one shape, where all nodes start susceptible."""
        links, process = Links(shape.structure), printed.threshold.process
        seed = {shape.symbol(state, 0): int(state == process.susceptible) for state in process.states}
        seed |= {shape.symbol("P", a): shape.share(a) for a in shape.classes}
        wanted = {left: printed.expand(right).xreplace(seed) for left, right in printed.sections["final_size"].rows}
        *defined, (theta, step), (size, whole) = sums.rows["final_size"]

        def plain(expr: sp.Expr, at: Any = None) -> sp.Expr:
            for left, right in (each for each in defined if not isinstance(each[0], Entry)):
                (z,), psi = left.args, shape.expand(right)
                for function, value in ((left.func, psi), (sp.Function("psi'"), psi.diff(z))):
                    expr = expr.replace(function, lambda argument, value=value, z=z: value.xreplace({z: argument}))
            expr = written(expr, shape, at)
            return sp.S(expr.xreplace({each: shape.symbol("theta", *each.indices) for each in expr.atoms(Entry)}))

        each_link = {plain(links.theta, at) for at in shape.values_of(links.theta.indices)}
        for at in shape.values_of(theta.indices):
            own = wanted[plain(theta, at)]
            own = own if links.mean_theta == links.theta else own.xreplace({s: wanted[s] for s in each_link})
            yield "the final theta as a sum", plain(step, at) - own
        yield "the final size as a sum", plain(whole) - wanted[shape.symbol(size.name)]

    checks = {
        sums.first: threshold,
        "characteristic_equation": characteristic_equation,
        "critical": lambda: printed.critical(sums.rows["critical"]),
        **({"final_size": final_size} if "final_size" in printed.sections else {}),
    }
    covered, method = [key for key in sums.rows if key in checks], printed.threshold.system.method
    claim = Claim(
        f"printed sums, written out ({method})",
        "the results that are printed as sums, once written out, are those that the Jacobian and the equations give",
        "proved",
        "wrote the sums out, and compared them with the results entry by entry",
        scope,
        covers=coverage(f"what `analyse --method {method}` prints as sums", covered, list(sums.rows)),
    )
    try:
        return exact.settled(claim, (row for key in covered for row in checks[key]()), shape, printed.forms)
    except TooLarge as error:
        return replace(claim, status="undecided", evidence=str(error), scope="")
