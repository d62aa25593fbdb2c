"""Equations for the first two moments of the master equation, closed binomially (Kiss and Simon 2013).

x_j is the mean of (n/N)^j. With polynomial rates, d<n^j>/dt = <a_n ((n+1)^j - n^j) + c_n ((n-1)^j - n^j)>
is a sum of moments. The higher ones are those of the binomial distribution with the same x_1 and x_2.
"""

from dataclasses import replace

import sympy as sp
from sympy.functions.combinatorial.numbers import stirling

from derive.errors import ModelError
from derive.indexed import Array, Entry
from derive.methods.master_equation import NO_THRESHOLD, chain, chain_rates, move_of
from derive.process import Process
from derive.structure import K1, NODES, Structure
from derive.system import Definition, Equation, System, Term


def moment_of(order: int) -> Entry:
    return Array(f"x_{order}", f"x_{order}", f"x_{{{order}}}", role="variable" if order <= 2 else "defined")[()]


def binomial_moment(order: int) -> sp.Expr:
    """From the factorial moments of B(n, p), which are np (np - p) (np - 2p) ..."""
    mean, square = NODES * moment_of(1), NODES**2 * moment_of(2)
    p = 1 + mean - square / mean
    terms = (stirling(order, r) * sp.prod(mean - i * p for i in range(r)) for r in range(1, order + 1))
    return sp.expand(sp.Add(*terms) / NODES**order)


def binomial_moments(process: Process, structure: Structure, closure: str | sp.Expr | None = None) -> System:
    counted, name, moves = chain_rates(process, structure, closure)
    if not all(amount.is_polynomial(chain.n) for _, _, amount in moves):
        raise ModelError("moment equations need rates that are polynomials in n")

    def mean_change(order: int, step: int, rate: sp.Expr, amount: sp.Expr) -> Term:
        change = sp.Poly(amount * ((chain.n + step) ** order - chain.n**order), chain.n)
        moments = (
            rate * sp.factor(factor * NODES ** (power - order)) * (moment_of(power) if power else 1)
            for (power,), factor in change.terms()
        )
        return Term(move_of(process, counted, step), step * sp.Add(*moments), step)

    start = structure.without_classes().initial(counted, K1)
    equations = [
        Equation(moment_of(order), tuple(mean_change(order, *move) for move in moves), start**order) for order in (1, 2)
    ]
    events = tuple(replace(each, change=1) for each in equations[0].terms)
    highest = max(2, *(sp.degree(amount, chain.n) + 1 for _, _, amount in moves))
    closures = tuple(Definition(moment_of(order), binomial_moment(order)) for order in range(3, highest + 1))
    shares = {counted: moment_of(1), process.susceptible: 1 - moment_of(1)}
    return System(
        "binomial-moments",
        process,
        structure,
        tuple(equations),
        shares,
        events,
        closures,
        name,
        no_threshold=NO_THRESHOLD,
    )
