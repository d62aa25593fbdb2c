"""The indexed equations of a small outbreak in a disease-free population: dx/dt = (F - V) x."""

from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from derive.analysis.disease_free import require_outbreak
from derive.errors import ModelError
from derive.expressions import step
from derive.indexed import Array, Entry, entries, is_divisor, rewrite
from derive.system import Definition, System

Shares = Mapping[str, sp.Expr]  # a state that is left out keeps its initial share, as an array


class NotDifferentiable(ModelError):
    """The equations divide by a count that is zero at the disease-free state."""


@dataclass(frozen=True)
class LinearEquation:
    """d left/dt = new_infections - transitions, both linear in the infected variables."""

    left: Entry
    new_infections: sp.Expr
    transitions: sp.Expr


def at_disease_free(system: System, expr: sp.Expr, shares: Shares) -> sp.Expr:
    """An expression's value where nobody is infected: each variable is at the initial value for those shares."""
    shares = {**shares, **dict.fromkeys(system.process.infected, sp.S.Zero)}

    def value(entry: Entry) -> sp.Expr | None:
        formula = system.formulas.get(entry.array)
        if formula is None:
            return shares.get(entry.array.states[0]) if entry.array.role == "given" and entry.array.states else None
        if entry.array.role == "variable":
            return rewrite(Definition(formula.left, formula.initial).at(entry), value)  # type: ignore[attr-defined]
        known = system.disease_free.get(entry.array)
        return rewrite(formula.at(entry), value) if known is None else Definition(formula.left, known).at(entry)

    try:
        return rewrite(expr, value)
    except ValueError:  # SymPy's `Max` takes no 1/0
        return sp.nan


def _uncapped(system: System, expr: sp.Expr, shares: Shares) -> sp.Expr:
    """Among the first cases, min(1, beds/share(I)) is 1."""

    def least(*parts: sp.Expr) -> sp.Expr:
        return sp.Min(*([each for each in parts if not at_disease_free(system, each, shares).has(sp.zoo)] or parts))

    return expr.replace(sp.Min, least)


def linearise(system: System, shares: Shares) -> tuple[LinearEquation, ...]:
    """The infected block: the variables that cause new infections, and those that feed them."""
    require_outbreak(system.process)
    if system.no_threshold:
        raise ModelError(system.no_threshold)
    if system.process.partnerships:  # the runtime finds their balance, and follows a case's ends from there
        raise NotDifferentiable("with partnerships the disease-free state is found in numbers only")
    if not system.linearisable:
        raise NotDifferentiable(f"the {system.method} equations have no Jacobian at the disease-free state")
    infected = {each.left.array: each for each in system.equations if each.infected}
    small = {
        array: Array(array.name + "'", array.text, array.latex, array.axes, "variable", symmetric=array.symmetric)
        for array in infected
    }
    original = {change: array for array, change in small.items()}

    def first_order(expr: sp.Expr) -> sp.Expr:
        expr = _uncapped(system, expr, shares)
        change = system.rate_of(expr, lambda e: small[e.array][e.indices] if e.array in small else sp.S.Zero)
        value = at_disease_free(system, change, shares)
        if (value + at_disease_free(system, expr, shares)).has(sp.nan, sp.zoo):
            raise NotDifferentiable(
                "these equations divide by a count that vanishes at the disease-free state, "
                "so they have no Jacobian there"
            )
        kinks = (each.args[0] for each in change.atoms(step) if entries(each, "variable", "defined"))
        if any(at_disease_free(system, gap, shares) == 0 for gap in kinks):
            raise NotDifferentiable("a rate has a kink at the disease-free state, so there is no Jacobian there")
        # The slope of share(I)^n has the factor 0^(n - 1), which SymPy would go on to split into 0 times infinity.
        value = value.replace(lambda e: e.is_Pow and e.base == 0, lambda e: step(-e.exp) / step(e.exp))
        return rewrite(value, lambda e: original[e.array][e.indices] if e.array in original else None)

    def used(expr: sp.Expr) -> set[Array]:
        return {entry.array for entry in entries(system.inline(expr), "variable")} & set(infected)

    block: dict[Array, LinearEquation] = {}
    waiting = set().union(*(used(each.new_infections) for each in infected.values()))
    while waiting:
        equation = infected[waiting.pop()]
        gain, loss = first_order(equation.new_infections), first_order(equation.transitions)
        block[equation.left.array] = LinearEquation(equation.left, equation.mask * gain, equation.mask * loss)
        waiting |= used(loss) - set(block)
    if not block:
        raise ModelError("no contact with an infected node infects another")
    return tuple(block[array] for array in infected if array in block)


def divisors(system: System, block: tuple[LinearEquation, ...]) -> tuple[str, ...]:
    """The uninfected states by whose counts the block's equations divide.

    If one of them is empty until the outbreak fills it, that ratio of two small counts has no derivative.
    """
    rights = (system.inline(_uncapped(system, system.formulas[each.left.array].right, {})) for each in block)
    below = {power.base for right in rights for power in right.atoms(sp.Pow) if is_divisor(power)}
    counts = [each for each in below if entries(each, "variable")]
    return tuple(
        state
        for state in system.process.states
        if state in system.divides_by
        or any(at_disease_free(system, count, {state: sp.S.Zero}) == 0 for count in counts)
    )
