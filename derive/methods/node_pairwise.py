"""The pairwise model on one given graph, exact for SIR on a tree (Sharkey, Kiss, Wilkinson and Simon 2015).

[AB]_e is the chance that link e leads from a node in state A to one in state B. Given a node's state
its links are independent, so the pull of its other links is the pull h of all of them less this one's.
"""

from itertools import combinations_with_replacement

import sympy as sp

from derive.counting import Flux, count_of, equation_for, pair_equation_for
from derive.indexed import Array, Entry
from derive.methods.node_mean_field import (
    LINK,
    LINK_AXIS,
    NODE,
    SOURCE,
    TARGET,
    WEIGHT,
    chance,
    initial_chance,
    node_events,
    node_shares,
    over_own_links,
)
from derive.moves import Move
from derive.notation import ascii_name, latex_name
from derive.process import Process
from derive.structure import Structure, labelled
from derive.system import Definition, System

# The rank of (target, source) among the links is the rank of (source, target) among their reverses.
_REVERSE = (
    "np.lexsort((network.neighbours, network.sources))[np.argsort(np.lexsort((network.sources, network.neighbours)))]"
)
REVERSE = Array("reverse", "{-#0}", "{-#0}", [LINK_AXIS], "table", source=_REVERSE, values=LINK_AXIS)[LINK]


def node_pairwise(process: Process, structure: Structure) -> System:
    def pair(first: str, second: str, forward: bool = True) -> Entry:
        if process.states.index(first) > process.states.index(second):
            return pair(second, first, not forward)
        stored = count_of([(first, None), (second, None)], [LINK])
        return stored if forward or first == second else stored.array[REVERSE]

    def pull(state: str, other: str) -> Entry:
        name = f"h_{ascii_name(state)}_{ascii_name(other)}"
        return labelled(
            name, f"h^{{{state} {other}}}", f"h^{{{latex_name(state)} {latex_name(other)}}}", (NODE,), role="defined"
        )

    def node_flux(each: Move) -> sp.Expr:
        return pull(each.source, each.neighbour) if each.neighbour else chance(each.source)

    def end_flux(other: str, forward: bool) -> Flux:
        node = SOURCE if forward else TARGET
        weight = WEIGHT.array[REVERSE] if structure.directed and not forward else WEIGHT

        def flux(each: Move) -> sp.Expr:
            own = pair(each.source, other, forward)
            if not each.neighbour:
                return own
            elsewhere = pull(each.source, each.neighbour).array[node] - weight * pair(
                each.source, each.neighbour, forward
            )
            return own * elsewhere / chance(each.source, node) + (weight * own if other == each.neighbour else 0)

        return flux

    equations = [equation_for(process, chance(state), node_flux, initial_chance(state)) for state in process.states]
    for first, second in combinations_with_replacement(process.states, 2):
        start = initial_chance(first, SOURCE) * initial_chance(second, TARGET)
        equations.append(
            pair_equation_for(process, pair(first, second), (end_flux(second, True), end_flux(first, False)), start)
        )
    pulls = dict.fromkeys((contact.source, str(contact.neighbour)) for contact in process.contacts)
    definitions = tuple(Definition(pull(*ends), over_own_links(pair(*ends))) for ends in pulls)
    shares, moves = node_shares(process), node_events(process, node_flux)
    return System(
        "node-pairwise", process, structure, tuple(equations), shares, moves, definitions, on_graph=True
    ).pruned()
