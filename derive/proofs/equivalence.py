"""The change of variables from the edge-based model to the pairwise model, and what it leaves over."""

from collections.abc import Iterator
from typing import Any

import sympy as sp

from derive.analysis.scalars import Shape
from derive.indexed import Entry, entries, rename, rewrite, total
from derive.methods import derive_equations
from derive.methods.ebcm import UNTOUCHED, Links, integrated_phi
from derive.process import Process
from derive.structure import CLASSES, K1, K2, M1, Structure
from derive.system import Definition


class ChangeOfVariables:
    def __init__(self, process: Process, structure: Structure, closure: Any) -> None:
        self.pairwise = derive_equations(process, structure, closure=closure)
        self.ebcm, self.images = derive_equations(process, structure, "ebcm"), {}
        for equation in self.pairwise.equations:
            if (value := self.image(equation.left)) is not None:
                classes = [axis for axis in equation.left.array.axes if axis == CLASSES]
                indices = (*(K1, K2)[: len(classes)], *[M1] * (len(equation.left.indices) - len(classes)))
                self.images[equation.left.array] = Definition(equation.left.array[indices], value)

    @property
    def closed(self) -> set[Any]:
        """The mean theta stays a symbol: it is the base of the powers, and nothing else is needed of it."""
        return {Links(self.ebcm.structure).mean_theta.array}

    def image(self, entry: Entry) -> sp.Expr | None:
        """A pairwise variable in edge-based terms; None for a state's count by degree, which has no image."""
        ebcm = self.ebcm
        structure, links, susceptible = ebcm.structure, Links(ebcm.structure), ebcm.process.susceptible
        untouched = UNTOUCHED if UNTOUCHED.array in ebcm.formulas else 1
        resolved = sum(axis == CLASSES for axis in entry.array.axes)

        def staying(a: Any, spare: int) -> sp.Expr:
            return untouched * structure.initial(susceptible, a) * links.escape(links.mean_theta, a, spare)

        if entry.array.states == (susceptible,):
            value = structure.share(K1) * staying(K1, 0)
            return value if resolved else total(value, *structure.node(K1))
        if len(entry.array.states) == 1:
            return None if resolved else ebcm.observables[entry.array.states[0]]
        first, second = entry.array.states
        other = second if first == susceptible else first
        if other == susceptible:
            partner = staying(K2, 1)
        else:
            partner = links.phi(other) if links.phi(other).array in ebcm.formulas else integrated_phi(ebcm)
        value = structure.links(K1, K2, M1) * staying(K1, 1) * partner
        if structure.has_classes and resolved < 2:
            return total(value, *(K1, K2)[resolved:])
        return value if first == susceptible else rename(value, {K1: K2, K2: K1})

    def mapped(self, expr: sp.Expr) -> sp.Expr:
        return rewrite(expr, lambda e: self.images[e.array].at(e) if e.array in self.images else None)

    def rate_of(self, expr: sp.Expr) -> sp.Expr:
        return self.ebcm.rate_of(expr)

    def opened(self, expr: sp.Expr) -> sp.Expr:
        return self.ebcm.inline(expr, keep=self.closed)

    def at_start(self, expr: sp.Expr) -> sp.Expr:
        def value(entry: Entry) -> sp.Expr | None:
            if entry.array.role not in ("variable", "defined"):
                return None
            own: Any = self.ebcm.formulas[entry.array]
            return Definition(
                own.left, own.initial if entry.array.role == "variable" else self.ebcm.disease_free[entry.array]
            ).at(entry)

        return rewrite(self.opened(expr), value)


def residuals(process: Process, shape: Shape, closure: Any) -> Iterator[tuple[str, sp.Expr]]:
    """At one shape: each pairwise variable's image's derivative less its right-hand side, and the same at t = 0."""
    own = ChangeOfVariables(process, shape.structure, closure)
    pairwise, ebcm, images = own.pairwise, own.ebcm, own.images
    mapped, opened, at_start = own.mapped, own.opened, own.at_start
    for equation in pairwise.equations:
        left, right, start = equation.left, mapped(equation.right), equation.initial
        if left.array in images:
            image = mapped(left)
            rows = shape.each(left, opened(ebcm.rate_of(image) - right), at_start(image) - start)
        else:
            # Only the total over degrees has an image, so the last class is the total less the others.
            image = ebcm.observables[left.array.states[0]]
            change = shape.expand(opened(ebcm.rate_of(image) - total(right, K1)))
            for count in [
                e for e in entries(change, "variable") if e.indices == (shape.K,) and e.array in pairwise.formulas
            ]:
                others = sp.Add(*(count.array[sp.Integer(a)] for a in shape.classes[:-1]))
                change = change.xreplace(
                    {count: shape.expand(opened(ebcm.observables[count.array.states[0]])) - others}
                )
            rows = iter([(image, change, shape.expand(at_start(image) - total(start, K1)))])
        for label, change, offset in rows:
            yield f"d{label}/dt", split_powers(change)
            yield f"{label} at t = 0", _shares_sum_to_one(offset, process)


class _Power(sp.Function):
    """theta^k as one unknown of a polynomial, until a counterexample gives it numbers."""

    @classmethod
    def eval(cls, base: sp.Expr, exponent: sp.Expr) -> sp.Expr | None:
        return base**exponent if base.is_number and exponent.is_number else None


def split_powers(expr: sp.Expr) -> sp.Expr:
    """theta^(k - 2) as theta^k / theta^2."""

    def split(power: sp.Pow) -> sp.Expr:
        number, rest = power.exp.as_coeff_Add()
        parts = (term.as_coeff_Mul() for term in sp.Add.make_args(rest))
        return power.base**number * sp.Mul(*(_Power(power.base, k) ** times for times, k in parts))

    return expr.replace(lambda each: each.is_Pow and not each.exp.is_number, split)


def _shares_sum_to_one(expr: sp.Expr, process: Process) -> sp.Expr:
    given = entries(expr, "given")
    return expr.xreplace(
        {
            share: 1 - sp.Add(*(other for other in given if other.indices == share.indices and other != share))
            for share in given
            if share.array.states == (process.susceptible,)
            and len({o.array.states for o in given}) == len(process.states)
        }
    )
