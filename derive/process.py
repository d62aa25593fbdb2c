"""A process: states, the transitions between them, and the roles that the states play in an outbreak."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from derive import limits
from derive.errors import ModelError, unknown
from derive.expressions import NAME, TIME, as_expression, normalise, parse_expression


@dataclass(frozen=True)
class Transition:
    """A node goes from `source` to `target`: by itself, or along each link to a node in state `neighbour`."""

    source: str
    target: str
    rate: sp.Expr
    neighbour: str | None = None

    def __str__(self) -> str:
        other = f" + {self.neighbour}" if self.neighbour else ""
        return f"{self.source}{other} -> {self.target}{other} : {self.rate}"


@dataclass(frozen=True)
class LinkRule:
    """A change of the network, by the states at the two ends of a link.

    `rewiring`: the first end drops the second for a random node in one of the states `to`.
    `deletion`: each such link vanishes. `creation`: each such unlinked pair of nodes is linked.
    """

    kind: str
    ends: tuple[str, str]
    rate: sp.Expr
    to: tuple[str, ...] = ()
    radius: float | None = None

    def __str__(self) -> str:
        partner = f" to {' or '.join(self.to)}" if self.to else ""
        return f"{self.kind} of {self.ends[0]}-{self.ends[1]}{partner} : {self.rate}"


@dataclass(frozen=True)
class Process:
    """The transitions of a process. A state split into stages appears as `I.1`, `I.2`, ..."""

    states: tuple[str, ...]
    transitions: tuple[Transition, ...]
    link_rules: tuple[LinkRule, ...] = ()

    def __str__(self) -> str:
        return "\n".join(map(str, (*self.transitions, *self.link_rules)))

    @property
    def contacts(self) -> tuple[Transition, ...]:
        return tuple(each for each in self.transitions if each.neighbour)

    @property
    def spontaneous(self) -> tuple[Transition, ...]:
        return tuple(each for each in self.transitions if not each.neighbour)

    @property
    def rates(self) -> tuple[sp.Expr, ...]:
        return (*(each.rate for each in self.transitions), *(each.rate for each in self.link_rules))

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        symbols = (symbol for rate in self.rates for symbol in sorted(rate.free_symbols, key=str))
        return tuple(dict.fromkeys(symbol for symbol in symbols if symbol != TIME))

    @property
    def depends_on_time(self) -> bool:
        return any(rate.has(TIME) for rate in self.rates)

    @property
    def reported(self) -> dict[str, tuple[str, ...]]:
        """Each state that the user named, with its stages."""
        names = [state.partition(".")[0] for state in self.states]
        return {name: tuple(s for s, n in zip(self.states, names, strict=True) if n == name) for name in names}

    @cached_property
    def susceptible(self) -> str:
        """The state that an outbreak invades: one whose contact with a spreader can make a spreader.

        Of several, it is the first state named, or else one that no transition enters.
        """
        spreading = [c for c in self.contacts if c.target in leading_to({c.neighbour}, self.spontaneous)]
        sources = [contact.source for contact in spreading or self.contacts]
        entered = {each.target for each in self.transitions}
        return min(sources, key=lambda state: (state != self.states[0], state in entered), default=self.states[0])

    @cached_property
    def infected(self) -> tuple[str, ...]:
        """The states that transmit to susceptible nodes, or come to do so by themselves."""
        spreaders = {c.neighbour for c in self.contacts if c.source == self.susceptible}
        onward = [each for each in self.spontaneous if self.susceptible not in (each.source, each.target)]
        found = leading_to(spreaders, onward) - {self.susceptible}
        return tuple(state for state in self.states if state in found)

    @cached_property
    def exposed(self) -> frozenset[str]:
        """The states whose future depends on their neighbours. Only their degrees need be followed."""
        return frozenset(leading_to({c.source for c in self.contacts}, self.transitions))

    @cached_property
    def recurrent(self) -> bool:
        """Whether a node can be infected again and again, so that an endemic state is possible."""
        return any(
            c.target in leading_to({c.source}, self.transitions)
            for c in self.contacts
            if c.target in self.infected and c.source not in self.infected
        )

    def with_rates(self, change: Callable[[sp.Expr], sp.Expr]) -> "Process":
        return Process(
            self.states,
            tuple(replace(each, rate=change(each.rate)) for each in self.transitions),
            tuple(replace(each, rate=change(each.rate)) for each in self.link_rules),
        )


def leading_to(goals: Iterable[str | None], transitions: Sequence[Transition]) -> set[str]:
    """The goals, and every state from which the transitions reach one."""
    found = {goal for goal in goals if goal}
    while new := {each.source for each in transitions if each.target in found} - found:
        found |= new
    return found


def parse_process(lines: Sequence[str]) -> Process:
    """A process from lines such as `S + I -> I + I : tau`."""
    if not 0 < len(lines) <= limits.TRANSITIONS:
        raise ModelError(f"a process has between 1 and {limits.TRANSITIONS} transitions, not {len(lines)}")
    transitions = []
    for number, line in enumerate(lines, 1):
        try:
            transitions.append(parse_transition(line))
        except ModelError as error:
            raise ModelError(f"transition {number}, {line!r:.80}: {error}") from None
    # The first state named comes first, and the others as nodes pass through them: S, E, I, R.
    named = re.findall(NAME, normalise(lines[0]))[:1]
    named += [state for each in transitions for state in (each.source, each.target)]
    named += [each.neighbour for each in transitions if each.neighbour]
    return with_stages(Process(tuple(dict.fromkeys(named)), tuple(transitions)), {})


def with_stages(process: Process, stages: Mapping[str, int]) -> Process:
    """The process with some states split into Erlang stages, if its states are then within the limit."""
    if len(process.states) + sum(count - 1 for count in stages.values()) > limits.STATES:
        raise ModelError(f"a process may have at most {limits.STATES} states, stages included")
    for state, count in stages.items():
        process = _in_stages(process, state, count)
    return process


def parse_transition(line: str) -> Transition:
    change, colon, rate = normalise(line).partition(":")
    sides = re.split("->|→", change)
    if not colon or len(sides) != 2:
        raise ModelError("write it as 'I -> R : gamma' or 'S + I -> I + I : tau'")
    before, after = map(_side, sides)
    if before.total() != after.total() or before.total() > 2:
        raise ModelError("both sides must have one node, or both two")
    if before == after:
        raise ModelError("it changes nothing")
    unchanged = before & after
    if before.total() == 2 and not unchanged:
        raise ModelError("only one node may change: the state on both sides is the neighbour")
    (source,), (target,) = before - unchanged, after - unchanged
    formula = parse_expression(rate)
    if formula.has(sp.factorial):
        raise ModelError("a rate cannot use factorial")
    return Transition(source, target, formula, next(iter(unchanged), None))


def _side(text: str) -> Counter[str]:
    states: Counter[str] = Counter()
    for part in text.split("+"):
        if not (match := re.fullmatch(rf"(?:([12])\s*\*?\s*)?({NAME})", part.strip())) or len(match[2]) > 60:
            raise ModelError(f"{part.strip()!r:.40} is not the name of a state")
        if match[2] == "t":
            raise ModelError("'t' is the time; give the state another name")
        states[match[2]] += int(match[1] or 1)
    return states


def _in_stages(process: Process, state: str, count: int) -> Process:
    """Replace a state by a chain of stages with the same mean duration and the same odds of each exit."""
    if state not in process.states:
        raise unknown("state", state, process.reported)
    exits = [each for each in process.spontaneous if each.source == state]
    if not exits:
        raise ModelError(f"{state} has no duration to split into stages: no node leaves it by itself")
    if count == 1:
        return process
    stages = [f"{state}.{number}" for number in range(1, count + 1)]
    speed = count * sp.Add(*(each.rate for each in exits))
    transitions = [Transition(a, b, speed) for a, b in zip(stages, stages[1:], strict=False)]
    for each in process.transitions:
        if each in exits:
            transitions.append(replace(each, source=stages[-1], rate=count * each.rate))
            continue
        neighbours: list[str | None] = [*stages] if each.neighbour == state else [each.neighbour]
        target = stages[0] if each.target == state else each.target
        for source in stages if each.source == state else [each.source]:
            transitions += [Transition(source, target, each.rate, neighbour) for neighbour in neighbours]
    at = process.states.index(state)
    return Process((*process.states[:at], *stages, *process.states[at + 1 :]), tuple(transitions))


def with_link_rule(
    process: Process, kind: str, ends: Sequence[str], rate: object, to: Sequence[str] = (), radius: float | None = None
) -> Process:
    """The process with one more rule for its links, applied to every stage of the states named."""
    stages = process.reported
    for state in (*ends, *to):
        if state not in stages:
            raise unknown("state", state, stages)
    partners = tuple(dict.fromkeys(stage for state in to for stage in stages[state]))
    pairs = [(a, b) for a in stages[ends[0]] for b in stages[ends[1]]]
    if kind != "rewiring" and ends[0] == ends[1]:
        pairs = [(a, b) for a, b in pairs if a <= b]
    rules = tuple(LinkRule(kind, pair, as_expression(rate), partners, radius) for pair in pairs)
    return replace(process, link_rules=process.link_rules + rules)
