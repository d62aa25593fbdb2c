"""The effective-degree model (Lindquist, Ma, van den Driessche and Willeboordse 2011).

[A]_c counts the nodes in state A whose neighbourhood c has n_X(c) neighbours in each state X. A node
changes by its own neighbourhood. A neighbour in state B changes at the mean rate of B nodes that
have an A neighbour.
"""

from dataclasses import replace

import sympy as sp

from derive.counting import Counts, equation_for, flows
from derive.indexed import Array, Axis, Entry, Index, total
from derive.notation import ascii_name, latex_name
from derive.process import Process
from derive.structure import CLASSES, K1, M1, SHARE, Structure, labelled
from derive.system import System
from derive.transitions import Transition, leading_to


def effective_degree(process: Process, structure: Structure) -> System:
    matter = leading_to({c.neighbour for c in process.contacts} | process.exposed, process.transitions)
    tracked = tuple(state for state in process.states if state in matter or not matter)
    # Neighbours in a state that never matters again are simply forgotten.
    arguments = f"network, {len(tracked)}, complete={len(tracked) == len(process.states)}"
    axis = Axis("C", ("c",), ("d", "d'"), f"count_neighbourhoods({arguments})")
    c, by_degree = Index("c", axis), replace(structure, degrees="several")
    table = Array("around", "", "", [axis], "table", source=f"neighbourhoods({arguments})")
    totals, weight = Counts(process, structure.without_classes()), structure.weight(K1, K1, M1)

    def neighbours(state: str) -> Entry:
        labels = f"n_{ascii_name(state)}", f"n_{state}(#0)", f"n_{{{latex_name(state)}}}(#0)"
        return Array(*labels, [axis], source=f"#0[:, {tracked.index(state)}]", needs=(table,))[c]

    def nodes(state: str) -> Entry:
        if state not in process.exposed:
            return totals.single(state)
        return labelled(
            ascii_name(state), f"[{state}]", f"[{latex_name(state)}]", (c,), role="variable", states=(state,)
        )

    def own_flux(each: Transition) -> sp.Expr:
        return nodes(each.source) * (weight * neighbours(each.neighbour) if each.neighbour else 1)

    def summed_flux(each: Transition) -> sp.Expr:
        return total(own_flux(each), *nodes(each.source).indices)

    def neighbours_moving(state: str, each: Transition) -> sp.Expr:
        source, target = each.source, each.target if each.target in tracked else None
        name = f"{ascii_name(source)}_to_{ascii_name(each.target)}"
        text, latex = (f"{{#0+{show(source)}" + (f"-{show(target)}}}" if target else "}") for show in (str, latex_name))
        recipe = f"before_move(#0, {tracked.index(source)}, {target and tracked.index(target)})"
        origin = Array(f"before_{name}", text, latex, [axis], "table", source=recipe, needs=(table,))
        count = neighbours(source).array
        labels = f"ways_{name}", f"({count.text} + 1)", f"({count.latex} + 1)"
        ways = Array(*labels, [axis], source=f"(#0[:, {tracked.index(source)}] + 1) * (#1 >= 0)", needs=(table, origin))
        rate = each.rate
        if each.neighbour:
            seen = neighbours(state) * nodes(source)
            rate *= weight * total(seen * neighbours(each.neighbour), c) / total(seen, c)
        arriving, leaving = ways[c] * nodes(state).array[origin[c]], neighbours(source) * nodes(state)
        return rate * (arriving - leaving) if each.neighbour else rate * arriving - rate * leaving

    recipe = f"neighbourhood_chances(#0, network, [initial.get(state, 0.0) for state in {tracked}])"
    chance = Array("chance", "P(#0|#1)", "P(#0|#1)", [axis, CLASSES], source=recipe, needs=(table,))[c, K1]
    equations = []
    for state in process.states:
        start = SHARE[K1] * by_degree.initial(state, K1)
        if state in process.exposed:
            own = equation_for(process, nodes(state), own_flux, total(start * chance, K1))
            moving = (neighbours_moving(state, each) for each in process.transitions if each.source in tracked)
            equations.append(replace(own, right=own.right + sp.Add(*moving)))
        else:
            equations.append(equation_for(process, nodes(state), summed_flux, total(start, K1)))
    shares = {state: total(nodes(state), *nodes(state).indices) for state in process.states}
    moves = flows(process, summed_flux)
    return System("effective-degree", process, structure, tuple(equations), shares, moves, linearisable=False)
