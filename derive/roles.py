"""Which states are susceptible and which infected.

The transitions alone cannot tell: stiflers spread among the spreaders of a rumour just as these spread
among the ignorant. So the susceptible state is the one that holds the population at the start, and the
infected states follow from it. The order of the transitions counts only through the first state, which
takes the rest.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from derive.errors import ModelError, unknown
from derive.moves import Move, following, reachable, reported_name


@dataclass(frozen=True)
class Roles:
    susceptible: tuple[str, ...]  # one for each population that no node leaves, such as each sex
    infected: tuple[str, ...]
    infectable: tuple[str, ...]  # the uninfected states that can be infected
    occupied: tuple[str, ...]  # those of them that hold nodes at the start
    are_named: bool = False  # whether the model says which states are infected


def find_roles(
    states: Sequence[str],
    transitions: Sequence[Move],
    shares: Mapping[str, float] | None = None,
    susceptible: Sequence[str] = (),
    infected: Sequence[str] = (),
) -> Roles:
    """`shares` are the initial shares that were given; `susceptible` and `infected` are states named outright."""
    transitions = _as_contacts(transitions)
    given = {_stages(states, [name])[0]: share for name, share in (shares or {}).items()}
    named = _stages(states, infected)
    holders = [_stages(states, [name])[0] for name in dict.fromkeys(susceptible)]
    holders = holders or _holders(states, transitions, given, named)
    healthy = _healthy(transitions, holders) - set(named)
    found = _with_causes(transitions, named or _spreaders(transitions, healthy), healthy)
    for state in sorted(set(holders) & set(named)):
        raise ModelError(f"{reported_name(state)} cannot be both susceptible and infected")
    for state in sorted(found - set(named)) if named else ():
        raise ModelError(f"{reported_name(state)} brings about the infected states, so name it in `infected` too")
    exposures = [(c.target, c.source) for c in transitions if c.neighbour in found and c.source not in found]
    infectable = (reachable(found, exposures) | set(holders)) - found
    holding = {state for state, share in given.items() if share > 0}
    if sum(given.values()) < 1 - 1e-9:
        holding.add(holders[0] if states[0] in given else states[0])

    def ordered(some: set[str]) -> tuple[str, ...]:
        return tuple(state for state in states if state in some)

    occupied = ordered(holding & infectable) or (holders[0],)
    return Roles(tuple(holders), ordered(found), ordered(infectable), occupied, bool(named))


def contagions(states: Sequence[str], transitions: Sequence[Move]) -> list[tuple[str, ...]]:
    """The things that spread by themselves, as a disease and a habit do: for each, the states that pass it on."""
    transitions = _as_contacts(transitions)
    steps = [(each.neighbour or each.source, each.target) for each in transitions]
    spreaders = {c.neighbour for c in transitions if c.neighbour and c.neighbour in reachable([c.target], steps)}
    ahead = {state: reachable([state], steps) for state in states if state in spreaders}
    return list(dict.fromkeys(tuple(b for b in ahead if b in ahead[a] and a in ahead[b]) for a in ahead))


def _as_contacts(transitions: Sequence[Move]) -> list[Move]:
    """Roles ask only who moves whom, so each change of a node stands as spontaneous, or as a contact with its cause."""
    found = []
    for each in (each for each in transitions if each.steps):
        causes: Sequence[str | None] = each.causes or [None]
        found += [Move.of_node(each.source, each.target, each.rate, cause) for cause in causes]
        if each.changes_both:
            found.append(Move.of_node(*each.steps[1], each.rate, each.source))
    return found


def _stages(states: Sequence[str], names: Iterable[str]) -> list[str]:
    known = dict.fromkeys(map(reported_name, states))
    for name in names:
        if name not in known:
            raise unknown("state", name, known)
    return [state for state in states if reported_name(state) in names]


def _spreads(contact: Move, moves: Iterable[Move], transitions: Sequence[Move]) -> bool:
    """Whether the node that a contact changes can bring about another such contact, through these moves."""
    steps = [(each.source, each.target) for each in moves if each.source != contact.source]
    steps += [(each.neighbour, each.target) for each in transitions if each.neighbour]
    return contact.neighbour in reachable({contact.target}, steps)


def _holders(
    states: Sequence[str], transitions: Sequence[Move], given: Mapping[str, float], infected: Sequence[str]
) -> list[str]:
    """In each population, the state that an outbreak invades."""
    contacts = [each for each in transitions if each.neighbour and each.source not in infected]
    left_over = sum(given.values()) < 1 - 1e-9

    def rank(state: str) -> tuple[object, ...]:
        own = [each for each in contacts if each.source == state]
        takes_rest = left_over and state not in given and (state == states[0] or states[0] in given)
        passed_through = any(each.target == state for each in transitions if each.neighbour)
        return (
            not (takes_rest or given.get(state)),
            not any(_spreads(each, transitions, transitions) for each in own),
            passed_through,
            not takes_rest,
            -given.get(state, 0) if passed_through else 0,
            min(sp.count_ops(each.rate) for each in own),  # tau is the plain case, and tau*(1 - e) a protected one
            state,
        )

    both_ways = [step for each in transitions for step in ((each.source, each.target), (each.target, each.source))]
    holders: list[str] = []
    for state in sorted({each.source for each in contacts}, key=rank):
        if state not in reachable(holders, both_ways):
            holders.append(state)
    return holders or [next((state for state in states if state not in infected), states[0])]


def _healthy(transitions: Sequence[Move], holders: Sequence[str]) -> set[str]:
    """The states that are certainly not infected: the holders, and others that contacts act on but never make."""
    contacts = [each for each in transitions if each.neighbour]
    moves = [each for each in transitions if not each.neighbour and each.source not in holders]
    touched = following({state for each in contacts for state in (each.target, each.neighbour)} - {*holders}, moves)
    return {*holders, *({each.source for each in contacts} - touched)}


def _spreaders(transitions: Sequence[Move], healthy: set[str]) -> set[str]:
    """The states that act on healthy nodes: those that so reproduce, at once or else with further contacts."""
    contacts = [c for c in transitions if c.neighbour and c.source in healthy and c.neighbour not in healthy]
    unaided = [each for each in transitions if each.source not in healthy and each.neighbour in (None, *healthy)]
    for moves in (unaided, transitions):
        if found := {str(c.neighbour) for c in contacts if _spreads(c, moves, transitions)}:
            return found
    return {str(c.neighbour) for c in contacts}


def _with_causes(transitions: Sequence[Move], infected: Iterable[str], healthy: set[str]) -> set[str]:
    """With the states that become infected with no further infection, and those that infect."""
    found = set(infected)
    while True:
        entering = [each for each in transitions if each.target in found and each.source not in found]
        causes = {each.source for each in entering if each.neighbour in (None, *healthy)} - healthy
        causes = causes or {each.neighbour for each in entering if each.neighbour} - healthy - found
        if not causes:
            return found
        found |= causes
