"""How rewiring, deletion and creation of links change the pair counts (Gross et al. 2006; Kiss et al. 2012)."""

from collections.abc import Callable

import sympy as sp

from derive.indexed import total
from derive.process import Process
from derive.structure import M1, NODES, TYPE_SHARE, Structure


def link_changes(
    process: Process,
    structure: Structure,
    first: str,
    second: str,
    single: Callable[[str], sp.Expr],
    pair: Callable[[str, str], sp.Expr],
) -> sp.Expr:
    """The link rules' part of d[first second]/dt, on a network with one node class.

    A rewired link keeps its weight. A new link draws its weight as the first links did.
    """

    def ordered(a: str, b: str) -> int:
        """How many of the ordered pairs [first second] one a-b link makes."""
        return ((a, b) == (first, second)) + ((b, a) == (first, second))

    change = sp.S.Zero
    for rule in process.link_rules:
        a, b = rule.ends
        per_link = sp.S.Half if a == b else sp.S.One
        if rule.kind == "rewiring":
            candidates = sp.Add(*map(single, rule.to))
            joined = sp.Add(*(ordered(a, state) * single(state) / candidates for state in rule.to))
            change += rule.rate * pair(a, b) * (joined - ordered(a, b))
        elif rule.kind == "deletion":
            change -= ordered(a, b) * per_link * rule.rate * pair(a, b)
        else:
            change += ordered(a, b) * per_link * rule.rate * _unlinked(structure, a, b, single, pair)
    return change


def _unlinked(
    structure: Structure, a: str, b: str, single: Callable[[str], sp.Expr], pair: Callable[[str, str], sp.Expr]
) -> sp.Expr:
    """Ordered pairs of distinct nodes with no link, per node, times the chance of the new link's type."""
    possible = single(a) * (NODES * single(b) - (1 if a == b else 0))
    unlinked = possible - total(pair(a, b), *structure.type(M1))
    return TYPE_SHARE[M1] * unlinked if structure.has_types else unlinked
