"""What holds between the arrays of a network, whatever its numbers of classes and of weights."""

from functools import lru_cache

import sympy as sp

from derive.analysis.sums import normal
from derive.indexed import Array, Entry, Index, rewrite
from derive.layers import EXCESS_DEGREE, LAYER_OF, MEAN_DEGREE
from derive.structure import (
    CLASSES,
    DEGREE,
    K1,
    M1,
    MEAN_WEIGHT,
    SHARE,
    STUB_SHARE,
    TYPE_SHARE,
    TYPES,
    Structure,
    moment,
)

# The share of the links between two classes that are of one type.
PART = Array("part", "pi_{#0,#1,#2}", r"\pi_{#0,#1,#2}", [CLASSES, CLASSES, TYPES], symmetric=True)


@lru_cache(maxsize=1024)
def reduced(expr: sp.Expr, structure: Structure) -> sp.Expr:
    """The normal form, in as few arrays as the network allows.

    Those are the shares and degrees of the classes, the chances of the weights, and the table of links if that is free.
    """

    def basic(entry: Entry) -> sp.Expr | None:
        found = _formula(entry, structure) if entry.array.role == "given" and not entry.array.states else None
        return found if found is None else rewrite(found, basic)

    return simplified(rewrite(expr, basic), structure)


@lru_cache(maxsize=1024)
def simplified(expr: sp.Expr, structure: Structure) -> sp.Expr:
    """The normal form, in the arrays as they stand."""

    def known(body: sp.Expr, index: Index) -> sp.Expr | None:
        if index.axis == CLASSES:
            moments = {SHARE[index] * DEGREE[index] ** n: moment(n) if n else sp.S.One for n in range(4)}
            ends = {STUB_SHARE[index]: sp.S.One, STUB_SHARE[index] * DEGREE[index]: moment(2) / moment(1)}
            return (moments | ends).get(body)
        if isinstance(body, Entry) and body.array in (TYPE_SHARE, PART):
            return sp.S.One
        if index.axis == TYPES and not structure.has_classes and body == structure.links(K1, K1, index):
            return structure.degree(K1)
        if structure.weights == "random" and body == TYPE_SHARE[index] * structure.weight(K1, K1, index):
            return MEAN_WEIGHT
        return None

    return normal(expr, known)


def _formula(entry: Entry, structure: Structure) -> sp.Expr | None:
    at, one = entry.indices, structure.without_classes() if not structure.layered else structure
    match entry.array.name:
        case "k" if structure.has_classes and not at:
            return moment(1)
        case "k_m" if structure.weights != "fixed":
            return one.degree(K1) * TYPE_SHARE[at]
        case "p" if structure.weights == "fixed" and entry.array == TYPE_SHARE:
            return structure.links(K1, K1, *at) / structure.degree(K1)
        case "links" if structure.degrees == "several" and structure.weights != "measured":
            ends = STUB_SHARE[at[0]] * STUB_SHARE[at[1]]
            return moment(1) * ends * (TYPE_SHARE[at[2]] if at[2:] else 1)
        case "P_e" if at:
            return SHARE[at] * DEGREE[at] / moment(1)
        case "P_n" if at:
            degree = MEAN_DEGREE[at[0], LAYER_OF[at[2]]] if structure.layered else DEGREE[at[0]]
            return structure.links(*(*at, M1)[:3]) / (SHARE[at[0]] * degree)
        case "per_k" if at[1:]:
            return 1 - EXCESS_DEGREE[at] / MEAN_DEGREE[at]
    return None
