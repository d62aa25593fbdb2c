"""A process: states, the transitions between them, and the roles that the states play in an outbreak."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import sympy as sp

from derive import limits
from derive.durations import Duration
from derive.errors import ModelError, unknown
from derive.expressions import NAME, TIME, is_neighbours, normalise, parameter_name, series
from derive.expressions import step as jump
from derive.moves import Move, Partnerships, Switch, following, leading_to, reachable, reported_name
from derive.readings import Reading, reading_of, readings_in
from derive.roles import Roles, find_roles
from derive.series import Series
from derive.spelling import formula
from derive.transitions import parse_transition, state_name


@dataclass(frozen=True)
class Process:
    """The moves of nodes, and then those of links. A state split into stages appears as `I.1`, `I.2`, ..."""

    states: tuple[str, ...]
    moves: tuple[Move, ...]
    chosen_roles: Roles | None = None  # by default, those for a start with everybody in the first state
    typed: frozenset[str] = frozenset()  # the parameters that have a value for each type of node
    factors: tuple[tuple[str, sp.Expr], ...] = ()  # the layers whose weights a formula multiplies
    durations: tuple[Duration, ...] = ()  # the stays that are not exponential
    switches: tuple[Switch, ...] = ()
    series: tuple[Series, ...] = ()

    def __str__(self) -> str:
        return self.written(formula)

    def written(self, show: Callable[[sp.Expr], str]) -> str:
        factors = (f"weights in the layer {name!r} times {show(factor)}" for name, factor in self.factors)
        of_nodes = (each.written(show(each.rate)) for each in self.transitions)
        of_links = (each.written(show(each.rate)) for each in self.moves if each.links)
        parts = (*of_nodes, *self.durations, *of_links, *factors, *self.switches, *self.series)
        return "\n".join(map(str, parts))

    @cached_property
    def transitions(self) -> tuple[Move, ...]:
        """The moves that change a node."""
        return tuple(each for each in self.moves if each.flows)

    @cached_property
    def link_rules(self) -> tuple[Move, ...]:
        """The moves that change a link for the states of its nodes."""
        return tuple(each for each in self.moves if each.links and each.before)

    @cached_property
    def partnerships(self) -> tuple[Partnerships, ...]:
        forming = {each.layers: each for each in self.moves if each.needs == "free ends"}
        ending = (each for each in self.moves if each.needs == "partnership")
        return tuple(Partnerships(each.layers[0], each, forming.get(each.layers)) for each in ending)

    @property
    def departures(self) -> tuple[Move, ...]:
        return tuple(each for each in self.transitions if each.needs == "departure")

    @property
    def contacts(self) -> tuple[Move, ...]:
        return tuple(each for each in self.transitions if each.needs == "link")

    @property
    def traces(self) -> tuple[Move, ...]:
        return tuple(each for each in self.transitions if each.needs == "trace")

    @property
    def spontaneous(self) -> tuple[Move, ...]:
        """The moves that need no other node."""
        return tuple(each for each in self.transitions if each.needs in ("node", "departure") and not each.causes)

    @property
    def rates(self) -> tuple[sp.Expr, ...]:
        """Those of the moves, and then the layers' factors."""
        return (*(each.rate for each in self.moves), *(factor for _, factor in self.factors))

    @property
    def formulas(self) -> tuple[sp.Expr, ...]:
        """The rates, and then each switch's two conditions."""
        return (*self.rates, *(condition for each in self.switches for condition in (each.on, each.off)))

    @cached_property
    def readings(self) -> tuple[Reading, ...]:
        return tuple(sorted({each for rate in self.formulas for each in readings_in(rate)}))

    def is_parameter(self, symbol: sp.Symbol) -> bool:
        return symbol != TIME and not reading_of(symbol) and all(each.name != symbol.name for each in self.switches)

    @cached_property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        formulas = (*self.formulas, *(each.shape for each in self.durations))
        symbols = (symbol for rate in formulas for symbol in sorted(rate.free_symbols, key=str))
        return tuple(filter(self.is_parameter, dict.fromkeys(sp.Symbol(parameter_name(each)) for each in symbols)))

    def split_rate(self, each: Move) -> tuple[sp.Expr, sp.Expr]:
        """A rate as the factor that all nodes share, and the one that depends on types or on neighbours."""
        if each.needs == "neighbourhood":
            return sp.S.One, each.rate
        typed = [symbol for symbol in each.rate.free_symbols if parameter_name(symbol) in self.typed]
        return each.rate.as_independent(*typed, as_Add=False) if typed else (each.rate, sp.S.One)

    def common_rate(self, each: Move) -> sp.Expr:
        return self.split_rate(each)[0]

    @property
    def depends_on_time(self) -> bool:
        return any(rate.has(TIME) for rate in self.formulas)

    @property
    def reported(self) -> dict[str, tuple[str, ...]]:
        """Each state that the user named, with its stages."""
        names = [reported_name(state) for state in self.states]
        return {name: tuple(s for s, n in zip(self.states, names, strict=True) if n == name) for name in names}

    @cached_property
    def roles(self) -> Roles:
        return self.chosen_roles or find_roles(self.states, self.transitions)

    @property
    def susceptible(self) -> str:
        """The state that holds the population; of several populations, the first."""
        return self.roles.susceptible[0]

    @property
    def infected(self) -> tuple[str, ...]:
        return self.roles.infected

    @property
    def infections(self) -> tuple[Move, ...]:
        """The moves by which one node infects another."""
        return tuple(each for each in self.transitions if each.causes and any(map(self.infects, each.steps)))

    def infects(self, step: tuple[str, str]) -> bool:
        return step[0] not in self.infected and step[1] in self.infected

    @cached_property
    def steps(self) -> tuple[tuple[str, str], ...]:
        """Each source and target between which a node can move."""
        return tuple(dict.fromkeys(step for each in self.transitions for step in each.steps))

    @cached_property
    def flows(self) -> dict[str, tuple[tuple[str, str], ...]]:
        """For each `A->B` that the user can name, the moves between stages that count towards it."""
        found: dict[str, dict[tuple[str, str], None]] = {}
        for step in (step for each in self.transitions for step in each.flows):
            source, target = map(reported_name, step)
            if source != target:
                found.setdefault(f"{source}->{target}", {})[step] = None
        return {name: tuple(moves) for name, moves in found.items()}

    @cached_property
    def exposed(self) -> frozenset[str]:
        """The states whose future depends on their neighbours. Only their degrees need be followed."""
        linked = [each for each in self.transitions if each.needs not in ("node", "departure")]
        moving = {a for each in linked for a, b in zip(each.before, each.after, strict=True) if a != b}
        return frozenset(leading_to(moving, self.transitions))

    @cached_property
    def recurrent(self) -> bool:
        """Whether a node can be infected again and again, so that an endemic state is possible."""
        steps = (step for each in self.infections for step in each.steps if self.infects(step))
        return any(source in following({target}, self.transitions) for source, target in steps)

    @cached_property
    def reinfects(self) -> bool:
        """Whether a node can be infected twice, if only by two different infections."""
        past = following(self.infected, self.transitions) - set(self.infected)
        return any(source in past and target in self.infected for source, target in self.steps)

    @property
    def protections(self) -> tuple[Move, ...]:
        """The moves that protect a node with no contact, as vaccination does, of the susceptible or of newcomers."""
        open_to_infection = (*self.roles.susceptible, *self.infected)

        def protects(each: Move) -> bool:
            if each.needs == "departure":
                return each.target not in open_to_infection
            return each.source in self.roles.susceptible

        return tuple(filter(protects, self.spontaneous))

    def exits(self, state: str) -> list[Move]:
        """The moves that end a stay. Departures only cut it short, unless there is no other way out."""
        leaving = [each for each in self.spontaneous if each.source == state]
        return [each for each in leaving if each.needs == "node"] or leaving

    def unprotected(self) -> "Process":
        """Without the protections. Nodes leave as before, and the newcomers are their population's susceptibles."""

        def with_susceptible_newcomer(each: Move) -> Move:
            kin = reachable([each.source], [*self.steps, *(step[::-1] for step in self.steps)])
            return replace(each, after=(next((s for s in self.roles.susceptible if s in kin), each.target),))

        kept = tuple(
            with_susceptible_newcomer(each) if each in self.protections else each
            for each in self.moves
            if each.needs == "departure" or each not in self.protections
        )
        laws = tuple(each for each in self.durations if each.state not in self.roles.susceptible)
        found = replace(self, moves=kept, durations=laws, chosen_roles=self.roles)
        return replace(found, typed=self.typed.intersection(symbol.name for symbol in found.parameters))

    def at_start(self) -> "Process":
        """With every formula held as it is from t = 0, so that `t > 0` holds. Parameters stay symbols."""
        first = {each.name: sp.Rational(repr(float(each.at(0.0)))) for each in self.series}

        def just_after(gap: sp.Expr) -> sp.Expr:
            return 1 - jump(-gap) if gap.diff(TIME).is_negative else jump(gap)

        def held(rate: sp.Expr) -> sp.Expr:
            found = rate.replace(jump, just_after).replace(series, lambda name, _: first[name.name])
            with suppress(ValueError):  # min or max of what is no number
                if not (found := found.xreplace({TIME: sp.S.Zero})).has(sp.nan, sp.zoo, sp.oo, -sp.oo):
                    return found
            raise ModelError(f"{formula(rate):.200} has no value at t = 0")

        found = self.with_rates(held)
        # Idle link rules and tracing stay, since the choice of the equations rests on them.
        idle = [each for each in found.transitions if each.rate == 0 and each.needs != "trace"]
        found = replace(found, moves=tuple(each for each in found.moves if each not in idle), series=())
        if self.infections and not found.infections:
            raise ModelError("nothing is transmitted at t = 0")
        return replace(found, typed=self.typed.intersection(symbol.name for symbol in found.parameters))

    def with_rates(self, change: Callable[[sp.Expr], sp.Expr]) -> "Process":
        return replace(
            self,
            moves=tuple(replace(each, rate=change(each.rate)) for each in self.moves),
            chosen_roles=self.roles,
            factors=tuple((name, change(factor)) for name, factor in self.factors),
            durations=tuple(replace(each, shape=change(each.shape)) for each in self.durations),
            switches=tuple(replace(each, on=change(each.on), off=change(each.off)) for each in self.switches),
        )


def parse_process(lines: Sequence[str]) -> Process:
    """A process from lines such as `S + I -> I + I : tau`."""
    if not 0 < len(lines) <= limits.TRANSITIONS:
        raise ModelError(f"a process has between 1 and {limits.TRANSITIONS} transitions, not {len(lines)}")
    transitions: list[Move] = []
    for number, line in enumerate(lines, 1):
        try:
            transitions += parse_transition(line)
        except ModelError as error:
            raise ModelError(f"transition {number}, {line!r:.80}: {error}") from None
    # The first state named comes first, and the others as nodes pass through them: S, E, I, R.
    named = re.findall(NAME, normalise(lines[0]))[:1]
    named += [state for each in transitions for step in each.steps for state in step]
    named += [each.source for each in transitions]
    named += [each.neighbour for each in transitions if each.neighbour]
    return with_stages(Process(tuple(dict.fromkeys(named)), tuple(transitions)), {})


def with_states(process: Process, names: Sequence[str]) -> Process:
    """The process with these states too, whether or not a transition touches them."""
    states = dict.fromkeys((*process.states, *map(state_name, names)))
    return with_stages(replace(process, states=tuple(states)), {})


def with_layers(process: Process, typed: Collection[str], factors: Mapping[str, sp.Expr]) -> Process:
    """The process with parameters by type, and with formulas that multiply the weights of some layers."""
    for name, factor in factors.items():
        for symbol in (symbol for symbol in factor.free_symbols if symbol.name in typed or is_neighbours(symbol)):
            raise ModelError(f"the factor of the layer {name!r} cannot use {symbol}; put a value by type in the rate")

    def resolved(rate: sp.Expr) -> sp.Expr:
        common = (symbol for symbol in rate.free_symbols if parameter_name(symbol) not in typed)
        return rate.xreplace({symbol: sp.Symbol(parameter_name(symbol)) for symbol in common})

    used = frozenset(symbol.name for symbol in process.parameters).intersection(typed)
    return replace(process.with_rates(resolved), chosen_roles=None, typed=used, factors=tuple(factors.items()))


def with_stages(process: Process, stages: Mapping[str, int]) -> Process:
    """The process with some states split into Erlang stages, if its states are then within the limit."""
    if len(process.states) + sum(count - 1 for count in stages.values()) > limits.STATES:
        raise ModelError(f"a process may have at most {limits.STATES} states, stages included")
    for state, count in stages.items():
        process = _in_stages(process, state, count)
    return process


def _in_stages(process: Process, state: str, count: int) -> Process:
    """Replace a state by a chain of stages with the same mean duration and the same odds of each exit."""
    if state not in process.states:
        raise unknown("state", state, process.reported)
    exits = process.exits(state)
    if not exits:
        raise ModelError(f"{state} has no duration to split into stages: no node leaves it by itself")
    if count == 1:
        return process
    stages = [f"{state}.{number}" for number in range(1, count + 1)]
    speed = count * sp.Add(*(each.rate for each in exits))
    transitions = [Move.of_node(a, b, speed) for a, b in zip(stages, stages[1:], strict=False)]

    def staged(before: str, after: str) -> list[tuple[str, str]]:
        """A node moves on from any stage, and enters at the first."""
        sources = stages if before == state else [before]
        return [(each, each if after == before else stages[0] if after == state else after) for each in sources]

    for each in process.transitions:
        if each in exits:
            after = (stages[0],) if each.target == state else each.after
            transitions.append(replace(each, before=(stages[-1],), after=after, rate=count * each.rate))
            continue
        awaits = tuple(stage for name in each.awaits for stage in (stages if name == state else [name]))
        for ends in product(*map(staged, each.before, each.after)):
            before, after = zip(*ends, strict=True)
            if each.needs == "departure" and each.target == state:
                after = (stages[0],)
            transitions.append(replace(each, before=before, after=after, awaits=awaits))
    at = process.states.index(state)
    return Process((*process.states[:at], *stages, *process.states[at + 1 :]), tuple(transitions))


def with_duration(process: Process, duration: Duration) -> Process:
    state = duration.state
    if state not in process.reported:
        raise unknown("state", state, process.reported)
    if state not in process.states:
        raise ModelError(f"{state} has stages too; a gamma law of whole shape is the same as so many stages")
    if not (exits := process.exits(state)):
        raise ModelError(f"{state} has no duration: no node leaves it by itself")
    for each in (each for each in exits if each.rate.has(TIME)):
        raise ModelError(f"the rate of '{each}' depends on time, so the stay has no one mean; use stages")
    if any(symbol == TIME or is_neighbours(symbol) for symbol in duration.shape.free_symbols):
        raise ModelError("a law cannot depend on time, or on a neighbour")
    return replace(process, durations=(*process.durations, duration))


def with_tracing(process: Process, on: tuple[str, str], traced: tuple[str, str], chance: sp.Expr) -> Process:
    """The process in which a node that moves as `on` says makes each neighbour move as `traced` says, with a chance."""
    words, stages = " -> ".join(on), process.reported
    untraced = (each for each in process.transitions if each.needs != "trace")
    triggers = {(each, step): None for each in untraced for step in each.steps if tuple(map(reported_name, step)) == on}
    if traced[0] not in stages:
        raise unknown("state", traced[0], stages)
    if not triggers:
        raise ModelError(f"no transition makes the move '{words}'")
    for each in (each for each, _ in triggers if each.changes_both or each.needs == "departure"):
        raise ModelError(f"'{words}' happens in '{each}', and such a move cannot set off tracing")
    moves = [
        Move("trace", (stage, source), (stages[traced[1]][0], target), chance)
        for source, target in dict.fromkeys(step for _, step in triggers)
        for stage in stages[traced[0]]
    ]
    if any((each.before, each.after[1]) == (moves[0].before, moves[0].after[1]) for each in process.traces):
        raise ModelError(f"on '{words}' a neighbour in {traced[0]} has two moves; it can make only one")
    return replace(process, moves=(*process.moves, *moves))


def with_link_move(process: Process, move: Move) -> Process:
    """The process with one more move of a link, made by every stage of the states that it names."""
    stages = process.reported
    for state in (*move.before, *move.joins):
        if state not in stages:
            raise unknown("state", state, stages)
    partners = tuple(dict.fromkeys(stage for state in move.joins for stage in stages[state]))
    moves = []
    for a, b in product(*(stages[state] for state in move.before)):
        rate = move.rate / 2 if move.is_symmetric and a != b else move.rate  # such a link is met from both its ends
        moves.append(replace(move, before=(a, b), after=(a, b), rate=rate, joins=partners))
    return replace(process, moves=(*process.moves, *moves))
