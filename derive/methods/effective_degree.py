"""The effective-degree model (Lindquist, Ma, van den Driessche and Willeboordse 2011).

[A]_c counts the nodes in state A whose neighbourhood c has n_X(c) neighbours in each state X. A node
changes by its own neighbourhood. A neighbour in state B changes at the mean rate of B nodes that
have an A neighbour. With weights or layers, neighbours are counted for each kind of link, and that
mean is over the B nodes with an A neighbour by the same kind. With types, a kind of link also tells the types
at its near and far end, and the neighbour sees it the other way round.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import sympy as sp

from derive import layers
from derive.counting import Flux, count_of, equation_for, events, infections
from derive.indexed import Array, Axis, Delta, Entry, Index, fresh, total
from derive.layers import NODE_TYPES, TYPE_OF
from derive.methods.compositions import Compositions
from derive.moves import Move, leading_to
from derive.notation import ascii_name, latex_name
from derive.process import Process
from derive.structure import CLASSES, K1, M1, SHARE, TYPES, Structure, labelled
from derive.system import System, Term

NEAR = Array("near", "y(#0)", "y(#0)", [TYPES], "table", source="link_ends(network)[0]", values=NODE_TYPES)
FAR = Array("far", "z(#0)", "z(#0)", [TYPES], "table", source="link_ends(network)[1]", values=NODE_TYPES)
BACK = Array("back", "r(#0)", "r(#0)", [TYPES], "table", source="link_ends(network)[2]", values=TYPES)
_PART = "network.share / network.strata.type_share[network.strata.node_type]"
PART = Array("part", "P(#0|y)", "P(#0|y)", [CLASSES], source=_PART)
LEGEND = (
    "y(c): the type of a node with the neighbourhood c; y(m), z(m): the types at a link's near and far end; "
    "r(m): its kind as seen from the far end; P(k|y): the share of a class in its type"
)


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
        return _nodes(process, structure, state, c)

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
    rows = Compositions(process, TYPES, "link_counts(network)[0]")
    c, weight = rows.c, replace(structure, weights="random").weight(K1, K1, M1).array
    own_type = rows.given("type_of_row", "y(#0)", "y(#0)", "link_counts(network)[2][#0.parent]", values=NODE_TYPES)[c]

    def own_flux(each: Move, only: Callable[[Index], sp.Expr] = lambda n: sp.S.One) -> sp.Expr:
        n, nodes = fresh(TYPES), _nodes(process, structure, each.source, c)
        if not each.neighbour:
            return nodes * layers.by_type(process, each, own_type if each.source in process.exposed else TYPE_OF[K1])
        along = weight[n] * layers.factor(process, layers.LAYER_OF[n]) * layers.by_type(process, each, NEAR[n], FAR[n])
        return nodes * total(only(n) * along * rows.count(each.neighbour, n), n)

    def neighbours_moving(state: str, each: Move) -> list[Term]:
        m, nodes = fresh(TYPES), _nodes(process, structure, state, c)
        if each.neighbour:
            seen = rows.count(state, m).array[c, BACK[m] if structure.layered else m]
            rate = total(seen * own_flux(each), c) / total(seen * _nodes(process, structure, each.source, c), c)
        else:
            rate = layers.by_type(process, each, FAR[m])
        (origin, ways), common = rows.before(each, m), process.common_rate(each)
        arriving, leaving = ways * nodes.array[origin], rows.count(each.source, m) * nodes
        return [Term(each, common * total(rate * arriving, m)), Term(each, common * total(rate * leaving, m), -1)]

    chance = rows.given("chance", "P(#0|#1)", "P(#0|#1)", "initial_neighbours(#0, network, initial)", CLASSES)[c, K1]
    if not structure.layered:
        return _system(process, structure, chance, own_flux, neighbours_moving)
    system = _system(process, structure, chance, own_flux, neighbours_moving, Delta(own_type, TYPE_OF[K1]) * PART[K1])
    in_layer = partial(own_flux, only=lambda n: layers.in_layer(n, layers.L1))
    return layers.completed(system, "neighbourhoods by type", total(infections(process, in_layer), c), LEGEND)


def _nodes(process: Process, structure: Structure, state: str, c: Index) -> Entry:
    """By neighbourhood, if that can still matter."""
    if state not in process.exposed:
        return count_of([(state, K1 if structure.layered else None)])
    return labelled(ascii_name(state), f"[{state}]", f"[{latex_name(state)}]", (c,), role="variable", states=(state,))


def _system(
    process: Process,
    structure: Structure,
    chance: Entry,
    own_flux: Flux,
    moving: Callable[[str, Move], list[Term]],
    in_class: sp.Expr = sp.S.One,
) -> System:
    """`chance` is that of each neighbourhood in each class at the start; `moving` is what the neighbours do.

    With layers, results are by class, and `in_class` is the share of a neighbourhood's nodes that count for one.
    """
    nodes = {state: _nodes(process, structure, state, chance.indices[0]) for state in process.states}

    def summed(state: str, value: sp.Expr) -> sp.Expr:
        return total(in_class * value, *nodes[state].indices) if state in process.exposed else value

    def summed_flux(each: Move) -> sp.Expr:
        return summed(each.source, own_flux(each))

    equations = []
    for state in process.states:
        start = SHARE[K1] * Structure("several").initial(state, K1)
        if state in process.exposed:
            own = equation_for(process, nodes[state], own_flux, total(start * chance, K1))
            equations.append(own.with_terms(term for each in process.transitions for term in moving(state, each)))
        else:
            equations.append(
                equation_for(process, nodes[state], summed_flux, start if structure.layered else total(start, K1))
            )
    shares = {state: summed(state, count) for state, count in nodes.items()}
    moves = events(process, summed_flux)
    return System("effective-degree", process, structure, tuple(equations), shares, moves, linearisable=False)
