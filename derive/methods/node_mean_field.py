"""The mean-field model on one given graph: [A]_i is the chance that node i is in state A, and nodes are independent.

Link e, which stands once in each direction, leads from node i(e) to node j(e). Its weight is that with which j
acts on i.
"""

import sympy as sp

from derive.counting import Flux, equation_for, events
from derive.indexed import Array, Axis, Delta, Entry, Index, total
from derive.moves import Move
from derive.notation import ascii_name, latex_name
from derive.process import Process
from derive.structure import NODES, Structure, labelled
from derive.system import System, Term

NODE_AXIS = Axis("N", ("i",), ("u", "u'"), "network.nodes", long=True)
LINK_AXIS = Axis("L", ("e",), ("f", "f'"), "len(network.neighbours)", long=True)
NODE, LINK = Index("i", NODE_AXIS), Index("e", LINK_AXIS)
SOURCE = Array("source", "i(#0)", "i(#0)", [LINK_AXIS], "table", source="network.sources", values=NODE_AXIS)[LINK]
TARGET = Array("target", "j(#0)", "j(#0)", [LINK_AXIS], "table", source="network.neighbours", values=NODE_AXIS)[LINK]
WEIGHT = labelled("w", "w", "w", (LINK,), source="network.weights")


def chance(state: str, node: sp.Basic = NODE) -> Entry:
    labels = ascii_name(state), f"[{state}]", f"[{latex_name(state)}]"
    return labelled(*labels, (NODE,), role="variable", states=(state,)).array[node]


def initial_chance(state: str, node: sp.Basic = NODE) -> Entry:
    labels = f"{ascii_name(state)}_start", f"{state}(#0,0)", f"{latex_name(state)}(#0,0)"
    return Array(*labels, [NODE_AXIS], states=(state,), source=f"initial.get({state!r}, 0.0) * np.ones(network.nodes)")[
        node
    ]


def over_own_links(value: sp.Expr) -> sp.Expr:
    """The weighted sum over the links of node i."""
    return total(Delta(SOURCE, NODE) * WEIGHT * value, LINK)


def node_shares(process: Process) -> dict[str, sp.Expr]:
    return {state: total(chance(state), NODE) / NODES for state in process.states}


def node_events(process: Process, flux: Flux) -> tuple[Term, ...]:
    return events(process, lambda each: total(flux(each), NODE) / NODES)


def node_mean_field(process: Process, structure: Structure) -> System:
    def flux(each: Move) -> sp.Expr:
        return chance(each.source) * (over_own_links(chance(each.neighbour, TARGET)) if each.neighbour else 1)

    equations = tuple(equation_for(process, chance(state), flux, initial_chance(state)) for state in process.states)
    shares, moves = node_shares(process), node_events(process, flux)
    return System("node-mean-field", process, structure, equations, shares, moves, on_graph=True, remembers_links=False)
