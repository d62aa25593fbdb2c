"""The effective-degree model (Lindquist, Ma, van den Driessche and Willeboordse 2011).

[A]_c counts the nodes in state A whose neighbourhood c has n_X(c) neighbours in each state X. A node
changes by its own neighbourhood. A neighbour in state B changes at the mean rate of B nodes that
have an A neighbour. With weights or layers, neighbours are counted for each kind of link, and that
mean is over the B nodes with an A neighbour by the same kind. With types, a kind of link also tells the types
at its near and far end, and the neighbour sees it the other way round.

A rate that reads near(X) is taken in each neighbourhood, which gives the approximate master equations (Gleeson 2013).
A move of both ends changes a node and one of its neighbours in one step, so that link is left out of the mean.
"""

from collections.abc import Callable, Sequence
from functools import partial

import sympy as sp

from derive import layers
from derive.counting import Flux, count_of, equation_for, events, infections, node_moves
from derive.indexed import Array, Axis, Delta, Entry, Index, fresh, total
from derive.layers import NODE_TYPES, TYPE_OF
from derive.methods.compositions import Compositions
from derive.moves import Move, leading_to
from derive.notation import ascii_name, latex_name
from derive.process import Process
from derive.structure import CLASSES, K1, M1, SHARE, TYPES, Structure, labelled
from derive.surroundings import near_entry, near_moves, rate_with, states_read, weight
from derive.system import Definition, System, Term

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
    moves = node_moves(process)
    read = {stage for name in _states_read(process) for stage in _stages(process, name)}
    matter = leading_to({each.neighbour for each in moves} | read | process.exposed, moves)
    tracked = tuple(state for state in process.states if state in matter or not matter)
    # Neighbours in a state that never matters again are simply forgotten.
    arguments = f"network, {len(tracked)}, complete={len(tracked) == len(process.states)}"
    axis = Axis("C", ("c",), ("d", "d'"), f"count_neighbourhoods({arguments})")
    c = Index("c", axis)
    table = Array("around", "", "", [axis], "table", source=f"neighbourhoods({arguments})")
    w = structure.weight(K1, K1, M1)

    def neighbours(state: str) -> Entry:
        labels = f"n_{ascii_name(state)}", f"n_{state}(#0)", f"n_{{{latex_name(state)}}}(#0)"
        return Array(*labels, [axis], source=f"#0[:, {tracked.index(state)}]", needs=(table,))[c]

    def nodes(state: str) -> Entry:
        return _nodes(process, structure, state, c)

    def own_flux(each: Move) -> sp.Expr:
        if each.needs == "neighbourhood":
            return nodes(each.source) * rate_with(process, each, TYPE_OF[K1], partial(near_entry, c=c))
        return nodes(each.source) * (w * neighbours(each.neighbour) if each.neighbour else 1)

    def coming(state: str, each: Move) -> sp.Expr:
        """The nodes in a state that reach c when a neighbour makes the move, times the neighbours that can."""
        source, target = each.source, each.target if each.target in tracked else None
        name = f"{ascii_name(source)}_to_{ascii_name(each.target)}"
        text, latex = (f"{{#0+{show(source)}" + (f"-{show(target)}}}" if target else "}") for show in (str, latex_name))
        recipe = f"before_move(#0, {tracked.index(source)}, {target and tracked.index(target)})"
        origin = Array(f"before_{name}", text, latex, [axis], "table", source=recipe, needs=(table,))
        count = neighbours(source).array
        labels = f"ways_{name}", f"({count.text} + 1)", f"({count.latex} + 1)"
        ways = Array(*labels, [axis], source=f"(#0[:, {tracked.index(source)}] + 1) * (#1 >= 0)", needs=(table, origin))
        return ways[c] * nodes(state).array[origin[c]]

    def neighbours_moving(state: str, each: Move) -> list[Term]:
        rate, seen = process.common_rate(each), neighbours(state) * nodes(each.source)
        if each.needs == "neighbourhood":
            rate *= total(neighbours(state) * own_flux(each), c) / total(seen, c)
        elif each.neighbour:
            others = neighbours(each.neighbour) - int(each.changes_both and state == each.neighbour)
            rate *= w * total(seen * others, c) / total(seen, c)
        arriving, leaving = coming(state, each), neighbours(each.source) * nodes(state)
        if each.needs != "node":  # its rate holds two sums, and is written once
            return [Term(each, rate, arriving - leaving)]
        return [Term(each, rate * arriving), Term(each, rate * leaving, -1)]

    recipe = f"neighbourhood_chances(#0, network, [initial.get(state, 0.0) for state in {tracked}])"
    chance = Array("chance", "P(#0|#1)", "P(#0|#1)", [axis, CLASSES], source=recipe, needs=(table,))[c, K1]

    def moving(state: str, each: Move) -> list[Term]:
        return neighbours_moving(state, each) if each.source in tracked else []

    def together(each: Move) -> sp.Expr:
        return w * coming(each.source, _partners(each))

    near = _near(process, c, lambda stages: w * sp.Add(*map(neighbours, stages)))
    return _system(process, structure, chance, near, own_flux, together, moving)


def _by_kind_of_link(process: Process, structure: Structure) -> System:
    rows = Compositions(process, TYPES, "link_counts(network)[0]")
    c = rows.c
    own_type = rows.given("type_of_row", "y(#0)", "y(#0)", "link_counts(network)[2][#0.parent]", values=NODE_TYPES)[c]

    def along(each: Move, n: Index) -> sp.Expr:
        return weight(process, structure, n) * layers.by_type(process, each, NEAR[n], FAR[n])

    def own_flux(each: Move, only: Callable[[Index], sp.Expr] = lambda n: sp.S.One) -> sp.Expr:
        n, nodes = fresh(TYPES), _nodes(process, structure, each.source, c)
        if each.needs == "neighbourhood":
            return nodes * rate_with(process, each, own_type, partial(near_entry, c=c))
        if not each.neighbour:
            return nodes * layers.by_type(process, each, own_type if each.source in process.exposed else TYPE_OF[K1])
        return nodes * total(only(n) * along(each, n) * rows.count(each.neighbour, n), n)

    def together(each: Move) -> sp.Expr:
        origin, ways = rows.before(_partners(each), n := fresh(TYPES))
        return total(along(each, n) * ways * _nodes(process, structure, each.source, c).array[origin], n)

    def weighted(stages: Sequence[str]) -> sp.Expr:
        n = fresh(TYPES)
        return total(weight(process, structure, n) * sp.Add(*(rows.count(stage, n) for stage in stages)), n)

    def neighbours_moving(state: str, each: Move) -> list[Term]:
        m, nodes = fresh(TYPES), _nodes(process, structure, state, c)
        if each.needs != "node":
            seen = rows.count(state, m).array[c, BACK[m] if structure.layered else m]
            links = total(seen * _nodes(process, structure, each.source, c), c)
            moved = total(seen * own_flux(each), c)
            if each.changes_both and state == each.neighbour:
                moved -= weight(process, structure, m) * layers.by_type(process, each, FAR[m], NEAR[m]) * links
            rate = moved / links
        else:
            rate = layers.by_type(process, each, FAR[m])
        (origin, ways), common = rows.before(each, m), process.common_rate(each)
        arriving, leaving = ways * nodes.array[origin], rows.count(each.source, m) * nodes
        return [Term(each, common * total(rate * arriving, m)), Term(each, common * total(rate * leaving, m), -1)]

    chance = rows.given("chance", "P(#0|#1)", "P(#0|#1)", "initial_neighbours(#0, network, initial)", CLASSES)[c, K1]
    in_class = Delta(own_type, TYPE_OF[K1]) * PART[K1] if structure.layered else sp.S.One
    near = _near(process, c, weighted)
    system = _system(process, structure, chance, near, own_flux, together, neighbours_moving, in_class)
    if not structure.layered:
        return system
    in_layer = partial(own_flux, only=lambda n: layers.in_layer(n, layers.L1))
    return layers.completed(system, "neighbourhoods by type", total(infections(process, in_layer), c), LEGEND)


def _states_read(process: Process) -> list[str | None]:
    return list(dict.fromkeys(name for each in near_moves(process) for name in states_read(each)))


def _stages(process: Process, name: str | None) -> tuple[str, ...]:
    return process.reported[name] if name else process.states


def _near(process: Process, c: Index, weighted: Callable[[Sequence[str]], sp.Expr]) -> tuple[Definition, ...]:
    return tuple(Definition(near_entry(name, c), weighted(_stages(process, name))) for name in _states_read(process))


def _partners(each: Move) -> Move:
    """What a move of both ends does to the second."""
    return Move.of_node(each.before[1], each.after[1], each.rate)


def _nodes(process: Process, structure: Structure, state: str, c: Index) -> Entry:
    """By neighbourhood, if that can still matter."""
    if state not in process.exposed:
        return count_of([(state, K1 if structure.layered else None)])
    return labelled(ascii_name(state), f"[{state}]", f"[{latex_name(state)}]", (c,), role="variable", states=(state,))


def _system(
    process: Process,
    structure: Structure,
    chance: Entry,
    near: tuple[Definition, ...],
    own_flux: Flux,
    together: Flux,
    moving: Callable[[str, Move], list[Term]],
    in_class: sp.Expr = sp.S.One,
) -> System:
    """`chance` is that of each neighbourhood in each class at the start; `moving` is what the neighbours do.

    `together` is the flux into a neighbourhood by a move of both ends.
    With layers, results are by class, and `in_class` is the share of a neighbourhood's nodes that count for one.
    """
    nodes = {state: _nodes(process, structure, state, chance.indices[0]) for state in process.states}

    def summed(state: str, value: sp.Expr) -> sp.Expr:
        return total(in_class * value, *nodes[state].indices) if state in process.exposed else value

    def summed_flux(each: Move) -> sp.Expr:
        return summed(each.source, own_flux(each))

    def flux_at(state: str, each: Move) -> sp.Expr:
        return together(each) if each.changes_both and each.target == state else own_flux(each)

    equations = []
    for state in process.states:
        start = SHARE[K1] * Structure("several").initial(state, K1)
        if state in process.exposed:
            own = equation_for(process, nodes[state], partial(flux_at, state), total(start * chance, K1))
            equations.append(own.with_terms(term for each in node_moves(process) for term in moving(state, each)))
        else:
            equations.append(
                equation_for(process, nodes[state], summed_flux, start if structure.layered else total(start, K1))
            )
    shares = {state: summed(state, count) for state, count in nodes.items()}
    moves = events(process, summed_flux)
    return System("effective-degree", process, structure, tuple(equations), shares, moves, near, linearisable=False)
