"""The printed final-size relation theta = f(theta), against the edge-based equations.

With T_X the chance that a partner in X still transmits, H = theta - f(theta) - sum_X T_X phi_X is zero at the start
and does not change. The phi_X of the infected states end at zero, so theta ends at a solution of the relation.
"""

from collections.abc import Iterator, Mapping

import sympy as sp

from derive.analysis.branching import transmissibility
from derive.analysis.scalars import Shape
from derive.indexed import Entry
from derive.methods import derive_equations
from derive.methods.ebcm import Links, transmission_rate
from derive.process import Process
from derive.proofs.exact import at_shares
from derive.proofs.general import Residual


def residuals(shown: Mapping[sp.Symbol, sp.Expr], process: Process, shape: Shape) -> Iterator[Residual]:
    system, links = derive_equations(process, shape.structure, "ebcm"), Links(shape.structure)
    theta, mean = links.theta, links.mean_theta
    shares = {state: shape.symbol(state, 0) for state in process.states}
    known = {shares[process.susceptible]: 1 - sp.Add(*shares.values()) + shares[process.susceptible]}
    known |= {shape.symbol("P", a): shape.share(a) for a in shape.classes}

    def opened(expr: sp.Expr) -> sp.Expr:
        """The mean theta stays: it is the base of the powers."""
        return system.inline(expr, keep={mean.array})

    def symbol(entry: Entry) -> sp.Symbol:
        return (
            shape.symbol("theta", *entry.indices)
            if entry.array in (theta.array, mean.array)
            else sp.Symbol(f"<{entry}>")
        )

    def plain(expr: sp.Expr) -> sp.Expr:
        expr = at_shares(expr, shares)
        return sp.S(expr.xreplace({each: symbol(each) for each in expr.atoms(Entry)}))

    def scalars(left: Entry, right: sp.Expr) -> dict[sp.Symbol, sp.Expr]:
        return {symbol(each): plain(value) for each, value in shape.each(left, opened(right))}

    rates, start = dict[sp.Symbol, sp.Expr](), dict[sp.Symbol, sp.Expr]()
    for each in system.equations:
        rates |= scalars(each.left, each.right)
        start |= scalars(each.left, each.initial)
    if mean != theta:
        for own, value in scalars(mean, system.formulas[mean.array].right).items():
            yield f"the printed {own}", shown[own] - value
            rates[own], start[own] = value.xreplace(rates), sp.S.One
    chances = transmissibility(process, links.weight)
    if links.phi(process.infected[0]).array in system.formulas:
        to_come = sp.Add(*(chance * links.phi(state) for state, chance in chances.items()))
    else:  # theta alone stands for the one infected state, and falls at the rate tau w phi
        (state,) = process.infected
        to_come = -chances[state] * system.rate_of(theta) / (transmission_rate(process, state) * links.weight)
    for own, value in scalars(theta, to_come).items():
        constant = own - shown[own] - value
        change = sp.Add(*(constant.diff(each) * rates[each] for each in constant.free_symbols & rates.keys()))
        yield f"the relation for the final {own}", change.xreplace(known)
        yield f"the relation for the final {own}", sp.S(constant.xreplace(start).xreplace(known))
    left = plain(shape.expand(opened(system.observables[process.susceptible])))
    yield "the final size Z", (shown[shape.symbol("Z")] - 1 + left).xreplace(known)
