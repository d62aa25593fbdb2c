"""The disease-free state, and the indexed equations of a small outbreak: dx/dt = (F - V) x."""

from dataclasses import dataclass

import sympy as sp

from derive.errors import ModelError
from derive.expressions import TIME
from derive.indexed import Array, Entry, entries, rewrite
from derive.process import Process, leading_to
from derive.system import Definition, System


class NotDifferentiable(ModelError):
    """The equations divide by a count that is zero at the disease-free state."""


@dataclass(frozen=True)
class LinearEquation:
    """d left/dt = new_infections - transitions, both linear in the infected variables."""

    left: Entry
    new_infections: sp.Expr
    transitions: sp.Expr


def disease_free_shares(process: Process) -> dict[str, sp.Expr]:
    """Each state's share when nobody is infected: all susceptible, unless nodes also move by themselves."""
    if not process.infected:
        raise ModelError("no contact spreads a state, so there is no outbreak to grow")
    if any(rate.has(TIME) for rate in process.rates):
        raise ModelError("the rates depend on time, so no constant threshold exists")
    moves, start = process.spontaneous, process.susceptible
    healthy = [state for state in process.states if start in leading_to({state}, moves)]
    if set(healthy) & set(process.infected):
        raise ModelError(f"nodes in {start} become infected without a contact, so no state is disease-free")
    if not set(healthy) <= leading_to({start}, moves):
        raise ModelError(f"nodes leave {start} for good even without infection, so it is no steady state")
    busy = [str(c) for c in process.contacts if {c.source, c.neighbour} <= set(healthy)]
    busy += [str(rule) for rule in process.link_rules if set(rule.ends) <= set(healthy)]
    if busy:
        raise ModelError(f"'{busy[0]}' acts even without infection, so the start is no steady state")
    flow = sp.zeros(len(healthy))
    for each in (each for each in moves if each.source in healthy):
        flow[healthy.index(each.target), healthy.index(each.source)] += each.rate
        flow[healthy.index(each.source), healthy.index(each.source)] -= each.rate
    (steady,) = flow.nullspace()
    shares = dict(zip(healthy, (sp.factor(value / sum(steady)) for value in steady), strict=True))
    return {state: shares.get(state, sp.S.Zero) for state in process.states}


def at_disease_free(system: System, expr: sp.Expr) -> sp.Expr:
    """An expression's value there: each variable is at the initial value that those shares give it."""
    shares = disease_free_shares(system.process)

    def value(entry: Entry) -> sp.Expr | None:
        formula = system.formulas.get(entry.array)
        if formula is None:
            return shares[entry.array.states[0]] if entry.array.role == "given" and entry.array.states else None
        if entry.array.role == "variable":
            return rewrite(Definition(formula.left, formula.initial).at(entry), value)  # type: ignore[attr-defined]
        known = system.disease_free.get(entry.array)
        return rewrite(formula.at(entry), value) if known is None else known

    return rewrite(expr, value)


def linearise(system: System) -> tuple[LinearEquation, ...]:
    """The infected block: the variables that cause new infections, and those that feed them."""
    disease_free_shares(system.process)
    if system.no_threshold:
        raise ModelError(system.no_threshold)
    if not system.linearisable:
        raise NotDifferentiable(f"the {system.method} equations have no Jacobian at the disease-free state")
    infected = {each.left.array: each for each in system.equations if each.infected}
    small = {
        array: Array(array.name + "'", array.text, array.latex, array.axes, "variable", symmetric=array.symmetric)
        for array in infected
    }
    original = {change: array for array, change in small.items()}

    def first_order(expr: sp.Expr) -> sp.Expr:
        change = system.rate_of(expr, lambda e: small[e.array][e.indices] if e.array in small else sp.S.Zero)
        value = at_disease_free(system, change)
        if (value + at_disease_free(system, expr)).has(sp.nan, sp.zoo):
            raise NotDifferentiable(
                "these equations divide by a count that vanishes at the disease-free state, "
                "so they have no Jacobian there"
            )
        return rewrite(value, lambda e: original[e.array][e.indices] if e.array in original else None)

    def used(expr: sp.Expr) -> set[Array]:
        return {entry.array for entry in entries(system.inline(expr), "variable")} & set(infected)

    block: dict[Array, LinearEquation] = {}
    waiting = set().union(*(used(each.new_infections) for each in infected.values()))
    while waiting:
        equation = infected[waiting.pop()]
        gain, loss = (first_order(equation.new_infections), first_order(equation.new_infections - equation.right))
        block[equation.left.array] = LinearEquation(equation.left, gain, loss)
        waiting |= used(loss) - set(block)
    if not block:
        raise ModelError("no infection ever causes another")
    return tuple(block[array] for array in infected if array in block)
