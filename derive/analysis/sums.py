"""A normal form for indexed expressions, so that sums which are equal for every range look equal.

Everything is multiplied out, nested sums are merged, deltas are summed away, and what is left is split into the
smallest sums that share no index. Each step is an identity, so a normal form of zero is a proof.
"""

from collections.abc import Callable, Iterator
from itertools import permutations

import sympy as sp

from derive.indexed import Delta, Index, Product, Sum, free_indices, opened, product, rename, total

Known = Callable[[sp.Expr, Index], sp.Expr | None]  # the sum of something over one index, where that is known
Term = tuple[sp.Expr, tuple[Index, ...]]  # a product, and the indices over which it is summed


def normal(expr: sp.Expr, known: Known) -> sp.Expr:
    return sp.Add(*(_summed(body, list(bound), known) for body, bound in _terms(sp.S(expr), known)))


def _terms(expr: sp.Expr, known: Known) -> list[Term]:
    if isinstance(expr, Sum):
        body, indices = opened(expr)
        return [(inner, (*indices, *more)) for inner, more in _terms(body, known)]
    if isinstance(expr, Product):
        body, indices = opened(expr)
        return [(product(body, *indices), ())]
    if expr.is_Add:
        return [term for part in expr.args for term in _terms(part, known)]
    if expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer and expr.exp > 0):
        found: list[Term] = [(sp.S.One, ())]
        for factor in expr.args if expr.is_Mul else [expr.base] * int(expr.exp):
            own = _terms(factor, known)
            found = [(left * right, (*first, *second)) for left, first in found for right, second in own]
        return found
    if expr.is_Pow:
        base = normal(expr.base, known)
        return [(sp.Mul(*(base**part for part in sp.Add.make_args(sp.expand(expr.exp)))), ())]
    return [(expr, ())]


def _summed(body: sp.Expr, bound: list[Index], known: Known) -> sp.Expr:
    body = _with_deltas_applied(body, bound)
    while simpler := next(_known_sums(body, bound, known), None):
        body = simpler[1]
        bound.remove(simpler[0])
    factors, result = list(sp.Mul.make_args(body)), sp.S.One
    while bound:
        own, inside = {bound[0]}, list[sp.Expr]()
        while touching := [factor for factor in factors if free_indices(factor) & own]:
            factors, inside = [factor for factor in factors if factor not in touching], inside + touching
            own |= set(bound) & free_indices(sp.Mul(*touching))
        bound = [index for index in bound if index not in own]
        result *= min((total(sp.Mul(*inside), *order) for order in permutations(own)), key=sp.default_sort_key)
    return result * sp.Mul(*factors)


def _known_sums(body: sp.Expr, bound: list[Index], known: Known) -> Iterator[tuple[Index, sp.Expr]]:
    for index in bound:
        part = sp.Mul(*(factor for factor in sp.Mul.make_args(body) if index in free_indices(factor)))
        if (value := known(part, index)) is not None:
            yield index, body / part * value


def _with_deltas_applied(body: sp.Expr, bound: list[Index]) -> sp.Expr:
    """A delta on a summed index takes that index away. Any other makes its two sides one, in the rest of the term."""
    done = sp.S.One

    def rank(side: sp.Basic) -> tuple[bool, bool, bool, str]:
        return side in bound, bool(free_indices(side) & set(bound)), not isinstance(side, Index), sp.sstr(side)

    while deltas := [f for f in sp.Mul.make_args(body) if isinstance(f.as_base_exp()[0], Delta)]:
        first = max(deltas, key=lambda delta: sorted(map(rank, delta.as_base_exp()[0].args))[::-1])
        kept, dropped = sorted(first.as_base_exp()[0].args, key=rank)
        body, done = (_replaced(part, dropped, kept) for part in (body / first, done))
        if dropped in bound:
            bound.remove(dropped)
        else:
            done *= Delta(dropped, kept)
    return done * body


def _replaced(expr: sp.Expr, old: sp.Basic, new: sp.Basic) -> sp.Expr:
    return rename(expr, {old: new}) if isinstance(old, Index) else expr.xreplace({old: new})
