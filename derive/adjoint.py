"""The gradient of one indexed sum by whole arrays, in reverse mode: it costs about as much as the sum itself."""

from collections.abc import Sequence

import sympy as sp

from derive.indexed import Array, Delta, Entry, derivative, entries, free_indices, total
from derive.system import Definition


def slope(expr: sp.Expr, by: Entry) -> sp.Expr:
    """The derivative by one entry. The two twins of a symmetric array share it equally."""
    orders = [by.indices]
    if by.array.symmetric:
        orders.append((by.indices[1], by.indices[0], *by.indices[2:]))

    def change(entry: Entry) -> sp.Expr:
        if entry.array != by.array:
            return sp.S.Zero
        return sp.Add(*(sp.Mul(*map(Delta, entry.indices, order)) / len(orders) for order in orders))

    return sp.Add(*(derivative(term, change) for term in sp.Add.make_args(expr) if term.has(by.array)))


def gradient(
    scalar: sp.Expr, definitions: Sequence[Definition], variables: Sequence[Entry]
) -> tuple[list[sp.Expr], list[Definition]]:
    """The slope by each variable, and the slopes by defined arrays that those use. A definition uses earlier ones."""
    moving = {each.array for each in variables}
    for each in definitions:
        if any(entry.array in moving for entry in entries(each.right, "variable", "defined")):
            moving.add(each.left.array)
    slopes = []
    for each in reversed([each for each in definitions if each.left.array in moving]):
        if (own := slope(scalar, each.left)) != 0:
            array, indices = each.left.array, [index for index in each.left.indices if index in free_indices(own)]
            axes = [index.axis for index in indices]
            named = Array(f"by_{array.name}", f"by {array.name}", "", axes, "defined")[tuple(indices)]
            slopes.append(Definition(named, own))
            scalar += total(named * each.right, *each.left.indices)
    return [slope(scalar, each) for each in variables], slopes
