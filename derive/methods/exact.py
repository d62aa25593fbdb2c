"""The full Markov chain on a small graph: p_x is the chance of the configuration x of all nodes."""

from dataclasses import replace

import sympy as sp

from derive.counting import events
from derive.indexed import Array, Axis, Entry, Index, total
from derive.methods.jumps import LEGEND, Jumps, needs_jumps, traces_of
from derive.methods.master_equation import NO_THRESHOLD
from derive.methods.node_mean_field import NODE, NODE_AXIS
from derive.moves import Move
from derive.notation import ascii_name, latex_name
from derive.process import Process
from derive.structure import NODES, Structure, labelled
from derive.system import Definition, Equation, System, Term


def exact(process: Process, structure: Structure) -> System:
    number, count = process.states.index, len(process.states)
    own = [each for each in process.transitions if each not in process.traces]
    traced = [len(traces) for each in own if (traces := traces_of(process, each))]
    length = f"count_configurations(network, {traced})" if traced else f"{count} ** network.nodes"
    axis = Axis("X", ("x",), ("y", "y'"), length, long=True)
    x, axes = Index("x", axis), [axis, NODE_AXIS]
    table = Array("states", "", "", axes, "table", source=f"configurations(network, {count})")
    p = labelled("p", "p", "p", (x,), role="variable")

    def is_in(state: str) -> Entry:
        labels = f"is_{ascii_name(state)}", f"[#0_#1 = {state}]", f"[#0_{{#1}} = {latex_name(state)}]"
        return Array(*labels, axes, source=f"#0 == {number(state)}", needs=(table,))[x, NODE]

    def pull(state: str) -> Entry:
        """The total weight of node i's links to nodes in a state."""
        labels = f"pull_{ascii_name(state)}", f"w_{state}(#0,#1)", f"w_{{{latex_name(state)}}}(#0,#1)"
        source = f"(#0 == {number(state)}) @ weight_matrix(network).T"
        return Array(*labels, axes, source=source, needs=(table,))[x, NODE]

    def with_node_in(state: str) -> Entry:
        labels = f"with_{ascii_name(state)}", f"{{#0, #1 in {state}}}", rf"#0, #1 \in {latex_name(state)}"
        source = f"np.arange(len(#0))[:, None] + ({number(state)} - #0) * {count} ** np.arange(network.nodes)"
        return Array(*labels, axes, "table", source=source, needs=(table,))[x, NODE]

    def strength(each: Move) -> sp.Expr:
        return pull(each.neighbour) if each.neighbour else sp.S.One

    def mean_count(value: sp.Expr) -> sp.Expr:
        return total(total(value, NODE) * p, x) / NODES

    plain = replace(process, moves=tuple(each for each in own if not needs_jumps(process, each)))
    moves = events(plain, lambda each: mean_count(strength(each) * is_in(each.source)))
    terms, definitions = list[Term](), list[Definition]()
    for each in own:
        if each not in plain.moves:
            jumps = Jumps(process, each, p, table)
            terms += jumps.terms
            moves += jumps.events
            definitions += jumps.definitions.values()
            continue
        arriving = total(strength(each) * is_in(each.target) * p.array[with_node_in(each.source)], NODE)
        leaving = total(strength(each) * is_in(each.source) * p, NODE)
        terms += [Term(each, each.rate * arriving), Term(each, each.rate * leaving, -1)]
    start = Array("p_start", "", "", [axis], source="configuration_chances(#0, initial)", needs=(table,))[x]
    return System(
        "exact",
        process,
        structure,
        (Equation(p, tuple(terms), start),),
        {state: mean_count(is_in(state)) for state in process.states},
        moves,
        tuple(definitions),
        on_graph=True,
        no_threshold=NO_THRESHOLD,
        is_chain=True,
        legend=(LEGEND,) if own != list(plain.moves) else (),
    )
