"""Stays with any law, as a rewrite of the edge-based equations (Karrer and Newman 2010; Sherborne et al. 2018).

Let x count partners or nodes in a state with a law. Its terms are arrivals A, exits, and losses h x by transmission.
An exit happens at its rate times x only if the stay is exponential. For a law F of mean T, x is there replaced by

    U(t) = T int_0^t A(t - a) exp(-int_{t-a}^t h) dF(a),

which counts those who arrived a time a ago, were not lost since, and whose stay ends now.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import sympy as sp

from derive.errors import ModelError
from derive.indexed import Array, Entry, rewrite
from derive.layers import FACTOR
from derive.notation import ascii_name, latex_name
from derive.process import Process
from derive.structure import Structure
from derive.system import Definition, Equation, Memory, System, Term, summed


def memory_obstacle(process: Process) -> str | None:
    """Why a node's links are not independent until it is infected, or its susceptibility has an age."""
    tested, infected = {each.source for each in process.contacts}, set(process.infected)
    if process.reinfects:
        return "nodes can be infected twice"
    for each in process.transitions:
        if each.target in tested:
            return f"'{each}' leads to a state that can be infected"
        if each.neighbour and (each.source in infected or not {each.neighbour, each.target} <= infected):
            return f"in '{each}' a contact does something other than infect"
    for law in (law for law in process.durations if law.state in tested):
        return f"the stay in {law.state}, which can be infected, has a law"
    return None if tested else "no transition goes through a contact"


def with_memory(method: Callable[[Process, Structure], System], process: Process, structure: Structure) -> System:
    """The method must give an equation for every state but the susceptible one, whether or not it is needed."""
    if reason := memory_obstacle(process):
        raise ModelError(f"only the ebcm method takes durations, and it does not apply: {reason}")
    system = _for_each_susceptible(method, process, structure).pruned()
    laws = {law.state: law for law in process.durations}
    timed = [each for each in system.equations if laws.keys() & each.left.array.states]
    inputs = {each.left.array: _relabelled(each.left.array, "U_{}", "U[{}]", "U[{}]") for each in timed}

    def remembering(terms: tuple[Term, ...]) -> tuple[Term, ...]:
        return tuple(each if each.move.neighbour else _renamed(each, inputs) for each in terms)

    equations = {each.left: replace(each, terms=remembering(each.terms)) for each in system.equations}
    memories = [
        Memory(
            inputs[each.left.array][each.left.indices],
            tuple(term for term in equations[each.left].terms if term.change == 1),
            of=each.left,
            hazard=-summed(t for t in each.terms if t.move.neighbour and t.change == -1).xreplace({each.left: 1}),
        )
        for each in timed
    ]
    legend = [
        f"F_{law.state}: the law of a stay, and T_{law.state}: its mean, by the rates; {law}" for law in laws.values()
    ]
    return replace(
        system,
        equations=(*equations.values(), *memories),
        events=remembering(system.events),
        edge_based=False,
        smallest_seed=1e-100,
        legend=(*system.legend, *legend, "A: the arrivals, which include the initial amount at t = 0; h: the hazard"),
    )


def _for_each_susceptible(
    method: Callable[[Process, Structure], System], process: Process, structure: Structure
) -> System:
    """A test node in each state that can be infected has links of its own. Its partners come from all those states."""
    tested = list(dict.fromkeys((process.susceptible, *(each.source for each in process.contacts))))
    parts = {}
    for state in tested:
        others = set(tested) - {state}
        own = replace(
            process,
            states=tuple(each for each in process.states if each not in others),
            moves=tuple(each for each in process.moves if each.source not in others),
            chosen_roles=replace(process.roles, susceptible=(state,)),
        )
        parts[state] = method(own, structure)
    names = {state: _marked(part, state) if state != tested[0] else {} for state, part in parts.items()}

    def leaving(source: str, terms: tuple[Term, ...]) -> list[Term]:
        return [_renamed(each, names[source]) for each in terms if each.move.source == source]

    equations: dict[sp.Expr, Equation] = {}
    definitions, shares = {}, dict[str, sp.Expr]()
    for state, part in parts.items():
        for each in part.equations:
            terms = [_renamed(term, names[state]) for term in each.terms]
            for other in (other for other in tested if other != state and each.left.array.states):
                terms += [t for t in leaving(other, _terms_of(parts[other], each.left)) if t.change == 1]
            left = _with_names(each.left, names[state])
            equations.setdefault(left, replace(each, left=left, terms=tuple(terms)))
        for own_formula in part.definitions:
            left, right = (_with_names(side, names[state]) for side in (own_formula.left, own_formula.right))
            definitions[left] = Definition(left, right)
        shares |= {name: _with_names(share, names[state]) for name, share in part.observables.items()}
    first = parts[tested[0]]
    return replace(
        first,
        process=process,
        equations=tuple(equations.values()),
        definitions=tuple(definitions.values()),
        observables={state: shares[state] for state in process.states},
        events=(*first.events, *(each for state in tested[1:] for each in leaving(state, parts[state].events))),
        by_layer=sp.Add(*(_with_names(part.by_layer, names[state]) for state, part in parts.items())),
        legend=(*first.legend, *(f"(x | {state}): x for a test node in the state {state}" for state in tested[1:])),
    )


def _terms_of(system: System, left: Entry) -> tuple[Term, ...]:
    return next(each.terms for each in system.equations if each.left == left)


def _marked(system: System, state: str) -> dict[Array, Array]:
    """New names for the arrays that depend on the test node's state."""
    common = {FACTOR, *(share.array for share in system.observables.values())}
    labels = f"{{}}_for_{ascii_name(state)}", f"({{}} | {state})", rf"({{}} \mid {latex_name(state)})"
    return {array: _relabelled(array, *labels) for array in system.formulas if array not in common}


def _relabelled(array: Array, *patterns: str) -> Array:
    name, text, latex = (
        p.replace("{}", old, 1) for p, old in zip(patterns, (array.name, array.text, array.latex), strict=True)
    )
    return Array(name, text, latex, array.axes, array.role, states=array.states)


def _with_names(expr: sp.Expr, names: Mapping[Array, Array]) -> sp.Expr:
    return rewrite(expr, lambda entry: names[entry.array][entry.indices] if entry.array in names else None)


def _renamed(term: Term, names: Mapping[Array, Array]) -> Term:
    return replace(term, rate=_with_names(term.rate, names))
