"""The effective-degree model (Lindquist, Ma, van den Driessche and Willeboordse 2011).

[A]_c counts the nodes in state A whose neighbourhood c has n_X(c) neighbours in each state X. A node
changes by its own neighbourhood. A neighbour in state B changes at the mean rate of B nodes that
have an A neighbour. With weights or layers, neighbours are counted for each kind of link, and that
mean is over the B nodes with an A neighbour by the same kind.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import sympy as sp

from derive import layers
from derive.counting import Flux, count_of, equation_for, events, infections
from derive.errors import ModelError
from derive.indexed import Array, Axis, Entry, Index, fresh, total
from derive.methods.compositions import Compositions
from derive.moves import Move, leading_to
from derive.notation import ascii_name, latex_name
from derive.process import Process
from derive.structure import CLASSES, K1, M1, SHARE, TYPES, Structure, labelled
from derive.system import System, Term


def effective_degree(process: Process, structure: Structure) -> System:
    if structure.has_types:
        return _by_kind_of_link(process, structure)
    matter = leading_to({c.neighbour for c in process.contacts} | process.exposed, process.transitions)
    tracked = tuple(state for state in process.states if state in matter or not matter)
    # Neighbours in a state that never matters again are simply forgotten.
    arguments = f"network, {len(tracked)}, complete={len(tracked) == len(process.states)}"
    axis = Axis("C", ("c",), ("d", "d'"), f"count_neighbourhoods({arguments})")
    c = Index("c", axis)
    table = Array("around", "", "", [axis], "table", source=f"neighbourhoods({arguments})")
    weight = structure.weight(K1, K1, M1)

    def neighbours(state: str) -> Entry:
        labels = f"n_{ascii_name(state)}", f"n_{state}(#0)", f"n_{{{latex_name(state)}}}(#0)"
        return Array(*labels, [axis], source=f"#0[:, {tracked.index(state)}]", needs=(table,))[c]

    def nodes(state: str) -> Entry:
        return _nodes(process, state, c)

    def own_flux(each: Move) -> sp.Expr:
        return nodes(each.source) * (weight * neighbours(each.neighbour) if each.neighbour else 1)

    def neighbours_moving(state: str, each: Move) -> list[Term]:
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
        if each.neighbour:  # its rate holds two sums, and is written once
            return [Term(each, rate, arriving - leaving)]
        return [Term(each, rate * arriving), Term(each, rate * leaving, -1)]

    recipe = f"neighbourhood_chances(#0, network, [initial.get(state, 0.0) for state in {tracked}])"
    chance = Array("chance", "P(#0|#1)", "P(#0|#1)", [axis, CLASSES], source=recipe, needs=(table,))[c, K1]

    def moving(state: str, each: Move) -> list[Term]:
        return neighbours_moving(state, each) if each.source in tracked else []

    return _system(process, structure, chance, own_flux, moving)


def _by_kind_of_link(process: Process, structure: Structure) -> System:
    if process.typed or structure.grouped:
        raise ModelError("the effective-degree method takes layers of links, but no types and no groups")
    rows = Compositions(process, TYPES, "link_counts(network)[0]")
    c, weight = rows.c, replace(structure, weights="random").weight(K1, K1, M1).array

    def along(m: Index) -> sp.Expr:
        return weight[m] * layers.factor(process, layers.LAYER_OF[m])

    def own_flux(each: Move, only: Callable[[Index], sp.Expr] = lambda n: sp.S.One) -> sp.Expr:
        n, nodes = fresh(TYPES), _nodes(process, each.source, c)
        return nodes * total(only(n) * along(n) * rows.count(each.neighbour, n), n) if each.neighbour else nodes

    def neighbours_moving(state: str, each: Move) -> list[Term]:
        m, nodes, rate = fresh(TYPES), _nodes(process, state, c), sp.S.One
        if each.neighbour:
            seen = rows.count(state, m)
            rate = total(seen * own_flux(each), c) / total(seen * _nodes(process, each.source, c), c)
        origin, ways = rows.before(each, m)
        arriving, leaving = ways * nodes.array[origin], rows.count(each.source, m) * nodes
        return [Term(each, each.rate * total(rate * arriving, m)), Term(each, each.rate * total(rate * leaving, m), -1)]

    chance = rows.given("chance", "P(#0|#1)", "P(#0|#1)", "initial_neighbours(#0, network, initial)", CLASSES)[c, K1]
    system = _system(process, structure, chance, own_flux, neighbours_moving)
    if not structure.layered:
        return system
    in_layer = partial(own_flux, only=lambda n: layers.in_layer(n, layers.L1))
    by_layer = total(infections(process, in_layer), c)
    return layers.completed(system, "neighbourhoods", by_layer)


def _nodes(process: Process, state: str, c: Index) -> Entry:
    """By neighbourhood, if that can still matter."""
    if state not in process.exposed:
        return count_of([(state, None)])
    return labelled(ascii_name(state), f"[{state}]", f"[{latex_name(state)}]", (c,), role="variable", states=(state,))


def _system(
    process: Process, structure: Structure, chance: Entry, own_flux: Flux, moving: Callable[[str, Move], list[Term]]
) -> System:
    """`chance` is that of each neighbourhood in each class at the start; `moving` is what the neighbours do."""
    nodes = {state: _nodes(process, state, chance.indices[0]) for state in process.states}

    def summed_flux(each: Move) -> sp.Expr:
        return total(own_flux(each), *nodes[each.source].indices)

    equations = []
    for state in process.states:
        start = SHARE[K1] * Structure("several").initial(state, K1)
        if state in process.exposed:
            own = equation_for(process, nodes[state], own_flux, total(start * chance, K1))
            equations.append(own.with_terms(term for each in process.transitions for term in moving(state, each)))
        else:
            equations.append(equation_for(process, nodes[state], summed_flux, total(start, K1)))
    shares = {state: total(count, *count.indices) for state, count in nodes.items()}
    moves = events(process, summed_flux)
    return System("effective-degree", process, structure, tuple(equations), shares, moves, linearisable=False)
