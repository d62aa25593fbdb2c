"""The typed interface of a generated module. Nothing else in the runtime reads a module's attributes.

A module declares its format and what it offers. An earlier format is migrated, one step at a time.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from runtime.errors import InputError, Undefined

FORMAT = 3
Array = np.ndarray[Any, Any]
Values = Mapping[str, Any]
Derivative = Callable[[float, Array], Array]
_AGAIN = "this module has format 1; generate it again"


class Move(NamedTuple):
    """As `derive.moves` describes it, with the rate as text."""

    needs: str  # node, neighbourhood, link, gap, trace, departure, partnership or free ends
    before: tuple[str, ...]
    after: tuple[str, ...]
    rate: str
    links: int = 0  # -1 if it cuts the link between its nodes, and 1 if it links them
    joins: tuple[str, ...] = ()  # its first node takes a new partner, at random from these states
    radius: float | None = None
    layers: tuple[str, ...] = ()
    awaits: tuple[str, ...] = ()

    @property
    def source(self) -> str:
        return self.before[0]

    @property
    def target(self) -> str:
        return self.after[0]

    @property
    def neighbour(self) -> str | None:
        return self.before[1] if self.before[1:] else None

    @property
    def changes_both(self) -> bool:
        return self.needs == "link" and self.before[1] != self.after[1]

    @property
    def steps(self) -> tuple[tuple[str, str], ...]:
        ends = tuple(zip(self.before, self.after, strict=True))
        return ends if self.changes_both else ends[:1] if self.before != self.after else ()

    @property
    def flows(self) -> tuple[tuple[str, str], ...]:
        return ((self.source, f"new {self.target}"),) if self.needs == "departure" else self.steps

    @property
    def causes(self) -> tuple[str, ...]:
        return self.before[1:] if self.needs == "link" else self.awaits

    @property
    def is_symmetric(self) -> bool:
        return self.before[1:] == self.before[:1] and self.after[1:] == self.after[:1] and not self.joins

    def __str__(self) -> str:
        if not self.before:
            return f"partnerships in {self.layers[0]} {'form' if self.links > 0 else 'end'} : {self.rate}"
        if self.needs == "departure":
            return f"{self.source} -> new {self.target} : {self.rate}"
        if self.needs == "trace":
            return f"on {self.before[1]} -> {self.after[1]}, neighbours {self.source} -> {self.target} : {self.rate}"
        if self.changes_both:
            return f"({', '.join(self.before)}) -> ({', '.join(self.after)}) : {self.rate}"
        if not self.links:
            return f"{' + '.join(self.before)} -> {' + '.join(self.after)} : {self.rate}"
        kind = "rewiring" if self.joins else "creation" if self.links > 0 else "deletion"
        where = f" in {' and '.join(self.layers)}" if self.layers else ""
        return f"{kind} of {'-'.join(self.before)}{where} : {self.rate}"


class Partnerships(NamedTuple):
    layer: str
    ends: int  # the move's place in `moves` and `rates`
    forms: int | None  # None if freed ends find partners at once


class Reading(NamedTuple):
    """What a rate reads of the epidemic, such as near(I). `rates` takes its value among the parameters."""

    name: str
    kind: str  # near or share
    state: str  # as it is reported; near() has none
    type: str


class Trigger(NamedTuple):
    """A switch, with its two conditions as text. `rates` takes its value, 0 or 1, among the parameters."""

    name: str
    on: str
    off: str


class Series(NamedTuple):
    times: Any
    values: Any
    between: str  # steps or lines


class Factor(NamedTuple):
    layer: str
    formula: str

    def __str__(self) -> str:
        return f"the layer {self.layer} : {self.formula}"


@dataclass(frozen=True, eq=False)
class Rules:
    """A process, which is all that a simulation needs. States are stages, and names are what results report."""

    states: tuple[str, ...]
    reported: Mapping[str, tuple[str, ...]]  # each name's stages
    spared: tuple[str, ...]  # the susceptible state of each population, the main one first
    infected: tuple[str, ...]
    infectable: tuple[str, ...]
    parameters: tuple[str, ...]
    moves: tuple[Move, ...]  # those of nodes, and then those of links
    depends_on_time: bool
    steps_only: bool  # the rates are constant between the zeros of the switches, which are linear in time
    recurrent: bool  # a node can be infected again and again
    reinfects: bool  # a node can be infected twice
    rates: Callable[[Any, Values], list[Any]]  # of each move, and then each layer's factor
    rate_parts: Callable[[Any, Values], list[tuple[Any, Any]]]  # each as a constant and a factor in time
    switches: Callable[[Any, Values], list[Any]]  # these change sign where a rate is not smooth
    lines_only: bool  # the rates are linear in time between those zeros and the times of the series
    wraps: Callable[[Any, Values], list[Any]]  # x/y of each x % y that is linear in time; it wraps at whole numbers
    levels: Callable[[Any, Values], list[Any]]  # these change sign where a comparison with a share does
    typed: tuple[str, ...]  # the parameters with a value for each type
    factors: tuple[Factor, ...]
    durations: Mapping[str, str]  # the law of each stay that is not exponential
    shapes: Callable[[Values], list[Any]]  # of those laws
    readings: tuple[Reading, ...]
    triggers: tuple[Trigger, ...]
    conditions: Callable[[Any, Values], list[tuple[Any, Any]]]  # whether each of those would turn on, and off
    series: Mapping[str, Series]
    programs: tuple[tuple[Any, ...], ...]  # the rates and then the conditions in postfix, unless all moves are plain

    @cached_property
    def live(self) -> tuple[str, ...]:
        """The names in the formulas whose values come from the epidemic itself."""
        return (*(each.name for each in self.readings), *(each.name for each in self.triggers))

    @cached_property
    def steps(self) -> tuple[tuple[str, str], ...]:
        """Each source and target between which a node can move."""
        return tuple(dict.fromkeys(step for each in self.moves for step in each.steps))

    @property
    def susceptible(self) -> str:
        return self.spared[0]

    @cached_property
    def transitions(self) -> tuple[Move, ...]:
        return tuple(each for each in self.moves if each.flows)

    @cached_property
    def link_rules(self) -> tuple[Move, ...]:
        return tuple(each for each in self.moves if each.links and each.before)

    @cached_property
    def departures(self) -> tuple[Move, ...]:
        return tuple(each for each in self.moves if each.needs == "departure")

    @cached_property
    def partnerships(self) -> tuple[Partnerships, ...]:
        places = {(each.needs, *each.layers): at for at, each in enumerate(self.moves) if not each.before}
        ending = ((layer, at) for (needs, layer), at in places.items() if needs == "partnership")
        return tuple(Partnerships(layer, at, places.get(("free ends", layer))) for layer, at in ending)

    @cached_property
    def name_of(self) -> dict[str, str]:
        return {stage: name for name, stages in self.reported.items() for stage in stages}

    def names(self, states: Iterable[str]) -> list[str]:
        return list(dict.fromkeys(self.name_of[state] for state in states))

    def share(self, states: Iterable[str], shares: Values) -> Any:
        """Some states together, from the shares by name."""
        return sum(shares[name] for name in self.names(states))

    @cached_property
    def flows(self) -> dict[str, tuple[str, str]]:
        """The two names of each column `A->B` or `A->new B`."""
        names = dict.fromkeys(self.flow_of(step) for each in self.moves for step in each.flows)
        return {name: (name.split("->")[0], name.split("->")[1].removeprefix("new ")) for name in names if name}

    def flow_of(self, step: tuple[str, str]) -> str:
        """The column in which one of `Move.flows` is counted; none for a step between stages."""
        source, target = (state.partition(".")[0] for state in step)
        return f"{source}->{target}" if source != target else ""

    @cached_property
    def can_return(self) -> bool:
        """Whether some node can come back to a state that it has left."""
        moves = {(source, target) for source, target in self.flows.values() if source != target}
        while dead_ends := {move for move in moves if not any(move[1] == source for source, _ in moves)}:
            moves -= dead_ends
        return bool(moves)

    @property
    def is_steady_without_infection(self) -> bool:
        """Whether an outbreak meets the same rates and the same population, whenever it takes off."""
        idle = (each for each in self.transitions if not {*each.before, *each.causes} & {*self.infected})
        moved = {state for each in idle for step in each.steps for state in step}
        return not self.depends_on_time and not moved & {*self.infectable}

    @cached_property
    def ever_infected(self) -> list[str]:
        """The columns that add up to the share ever infected, if nobody is twice: those still so, and those no more."""
        names = self.names(self.infected)
        return names + [
            flow for flow, (source, target) in self.flows.items() if source in names and target not in names
        ]


@dataclass(frozen=True, eq=False)
class Equations:
    """A method's functions, as the module's docstring describes them. One that it does not offer is None."""

    rules: Rules
    method: str
    closure: str | None
    on_graph: bool  # it reads one graph, not a table of classes
    directed: bool
    degrees: tuple[str, ...]  # the kinds of network that it fits
    weights: tuple[str, ...]
    bandwidth: int | None
    is_chain: bool
    remembers_links: bool  # False in a mean field, where a link cannot transmit twice
    smallest_seed: float
    no_threshold: str | None
    divides_by: tuple[str, ...]
    view: str | None  # of a layered table
    size: Callable[[Any], int]
    layout: Callable[[Any], Any]
    initial_state: Callable[[Any, Values], Array]
    observables: Callable[[Array, Any, Values], dict[str, Array]]
    right_hand_side: Callable[[Any, Values, Values, bool, float], Derivative]
    diagonal: Callable[[Any, Values, Values, bool, float], Derivative]
    flows: Callable[[Any, Values, Values, bool, float], Derivative] | None
    linearisation: Callable[[Any, Values, Values], tuple[int, Callable[[Array], Array], list[Array]]] | None
    sparse_gains: Callable[[Any, Values, Values], list[Array]] | None
    branching_matrix: Callable[[Any, Values, Values], Array] | None
    groups: Callable[[Any], tuple[Array, Array]] | None
    final_size_map: Callable[[Any, Values, Values], tuple[int, Callable[[Array], tuple[Array, Array]]]] | None
    compiled_source: Callable[[], str] | None  # the text of a module with loops for these equations
    memories: tuple[tuple[str, str, str, int], ...] = ()  # with any, `right_hand_side` is no ODE
    infected_arrays: tuple[str, ...] = ()
    squares: Callable[[Any, Values, Values, float], Any] | None = None  # the noise, with the next two
    adjoint: Callable[[Any, Values, Values, float], Any] | None = None
    counted: tuple[tuple[str, ...], ...] = ()
    surroundings: Callable[..., Any] | None = None  # the table of neighbourhoods, for rates that read near()

    @property
    def label(self) -> str:
        return f"{self.method} ({self.closure})" if self.closure else self.method

    def require_flows(self) -> Callable[[Any, Values, Values, bool, float], Derivative]:
        if not self.flows:
            raise Undefined(f"{_AGAIN} to follow the moves between states")
        return self.flows


class Loops(NamedTuple):
    """The functions that a module for the compiled back end has besides."""

    rate_memory: Callable[[Any, Values], Any]
    share_memory: Callable[[Any, Values], Any]
    rate_values: Callable[[Any, Values], list[Array]]
    named_shares: Callable[[Any, Array], dict[str, Array]]
    counted_flows: Callable[[Any, Array], Array]
    compile_loops: Callable[[bool], list[Any]]


def loops_in(module: ModuleType) -> Loops:
    return Loops(*(vars(module)[name] for name in Loops._fields))


class NoiseLoops(NamedTuple):
    """And one that holds the noise too."""

    noise_memory: Callable[[Any, Values], Any]
    noise_values: Callable[[Any, Values], list[Array]]
    compile_noise: Callable[[bool], Any]


def noise_loops_in(module: ModuleType) -> NoiseLoops:
    return NoiseLoops(*(vars(module)[name] for name in NoiseLoops._fields))


def offer_loops(module: ModuleType, compiled_source: Callable[[], str]) -> None:
    """Tell the runtime how to get loops for a NumPy module, should it want them."""
    vars(module)["compiled_source"] = compiled_source


def reword(module: ModuleType, wording: Mapping[str, str]) -> None:
    """Give messages these spellings of a fresh module's formulas. Its source stays as it is."""
    found = vars(module)
    found["MOVES"] = tuple((*move[:3], wording.get(move[3], move[3]), *move[4:]) for move in found["MOVES"])
    found["FACTORS"] = tuple((layer, wording.get(factor, factor)) for layer, factor in found["FACTORS"])
    for stored, written in wording.items() if found.get("NO_THRESHOLD") else ():
        found["NO_THRESHOLD"] = found["NO_THRESHOLD"].replace(f" : {stored}'", f" : {written}'")


def twins(names: Iterable[str], types: Iterable[str]) -> list[str]:
    """The names of some columns by type, as in `I[child]`."""
    return [f"{name}[{kind}]" for name in names for kind in types]


class Generated(NamedTuple):
    rules: Rules
    equations: Equations | None


@lru_cache(maxsize=256)
def read_module(module: ModuleType) -> Generated:
    version = getattr(module, "FORMAT", None)
    if version not in range(1, FORMAT + 1):
        raise InputError("this is not a module that netderive wrote, or a later release wrote it")
    found: Values = vars(module)
    for migrate in (_from_format_1, _from_format_2)[found["FORMAT"] - 1 :]:
        found = migrate(found)
    moves = [Move(*each) for each in found["MOVES"]]
    for at, causes in enumerate(found.get("CAUSES", ())):
        moves[at] = moves[at]._replace(awaits=() if moves[at].neighbour else causes)
    rules = Rules(
        states=found["STATES"],
        reported=found["REPORTED"],
        spared=found["SPARED"],
        infected=found["INFECTED"],
        infectable=found["INFECTABLE"],
        parameters=found["PARAMETERS"],
        moves=tuple(moves),
        depends_on_time=found["DEPENDS_ON_TIME"],
        steps_only=found.get("STEPS_ONLY", False),
        recurrent=found["RECURRENT"],
        reinfects=found["REINFECTS"],
        rates=found["rates"],
        rate_parts=found.get("rate_parts") or partial(_as_parts, found["rates"], found["DEPENDS_ON_TIME"]),
        typed=found["TYPED"],
        factors=tuple(Factor(*each) for each in found["FACTORS"]),
        durations=dict(found.get("DURATIONS", ())),
        shapes=found.get("shapes", lambda parameters: []),
        switches=found["switches"] if found["DEPENDS_ON_TIME"] else lambda t, parameters: [],
        lines_only=found.get("LINES_ONLY", False),
        wraps=found.get("wraps", lambda t, parameters: []),
        levels=found.get("levels", lambda t, parameters: []),
        readings=tuple(Reading(*each) for each in found.get("READINGS", ())),
        triggers=tuple(Trigger(*each) for each in found.get("TRIGGERS", ())),
        conditions=found.get("conditions", lambda t, parameters: []),
        series={name: Series(*each) for name, each in found.get("SERIES", {}).items()},
        programs=found.get("PROGRAMS", ()),
    )
    if found["METHOD"] is None:
        return Generated(rules, None)
    facts = ("method", "closure", "on_graph", "degrees", "weights", "bandwidth", "is_chain", "remembers_links")
    always = ("size", "layout", "initial_state", "observables", "right_hand_side", "diagonal", "flows")
    optional = ("linearisation", "sparse_gains", "branching_matrix", "final_size_map", "groups", "squares", "adjoint")
    parts = {name: found[name.upper()] for name in (*facts, "smallest_seed", "no_threshold", "divides_by", "view")}
    parts |= {name: found[name] for name in always}
    parts |= {name: found[name] if name in found["OFFERS"] else None for name in optional}
    parts |= {name: found.get(name.upper(), ()) for name in ("memories", "infected_arrays", "counted")}
    parts["surroundings"] = found.get("Surroundings")
    parts["compiled_source"] = (
        partial(source_of, module) if "loops" in found["OFFERS"] else found.get("compiled_source")
    )
    return Generated(rules, Equations(rules, directed="directed" in found["OFFERS"], **parts))


def _as_parts(
    rates: Callable[[Any, Values], list[Any]], timed: bool, t: Any, parameters: Values
) -> list[tuple[Any, Any]]:
    return [(1.0, rate) if timed else (rate, 1.0) for rate in rates(t, parameters)]


def rules_of(module: ModuleType) -> Rules:
    return read_module(module).rules


def equations_of(module: ModuleType) -> Equations:
    if (equations := read_module(module).equations) is None:
        raise InputError("this module holds transitions but no equations")
    return equations


def equations_on(module: ModuleType, network: Any) -> Equations:
    """A module of format 2 with durations holds only its moves. So here alone the runtime asks for a derivation."""
    rules, equations = read_module(module)
    if equations or not rules.durations:
        return equations_of(module)
    from derive.model.solvers import equations_from_moves

    return equations_from_moves(rules, network)


def _from_format_2(old: Values) -> Values:
    """Such a module lists its transitions and its link rules apart."""
    moves = [
        Move("link", (source, other), (target, other), rate) if other else Move("node", (source,), (target,), rate)
        for source, other, target, rate in old["TRANSITIONS"]
    ]
    for kind, ends, to, radius, rate in old["LINK_RULES"]:
        needs, links = ("gap", 1) if kind == "creation" else ("link", -1)
        moves.append(Move(needs, ends, ends, rate, links, to, radius))
    return {**old, "MOVES": moves}


def _from_format_1(old: Values) -> Values:
    """Such a module knows one disease-free state, with everybody susceptible, and has no flows."""
    infected, susceptible = old["INFECTED"], old["SUSCEPTIBLE"]
    entering = [each for each in old["TRANSITIONS"] if each[2] in infected and each[0] not in infected]
    infectable = tuple(dict.fromkeys([susceptible, *(source for source, neighbour, _, _ in entering if neighbour)]))
    entered = {target for _, _, target, _ in old["TRANSITIONS"]}
    new = {"METHOD": None, **old, "SPARED": (susceptible,), "INFECTABLE": infectable, "TYPED": (), "FACTORS": ()}
    new["REINFECTS"] = old["RECURRENT"] or bool(entered & {source for source, *_ in entering} - {susceptible})
    if new["METHOD"] is None:
        return new

    def at_its_own_state(function: Callable[[Any, Values], Any]) -> Callable[[Any, Values, Values], Any]:
        def checked(network: Any, parameters: Values, shares: Values) -> Any:
            if not all(np.allclose(shares[state], own) for state, own in old["disease_free"](parameters).items()):
                raise Undefined(f"{_AGAIN} for a threshold at these initial shares")
            return function(network, parameters)

        return checked

    thresholds = {name: at_its_own_state(old[name]) for name in ("linearisation", "branching_matrix") if name in old}
    no_threshold = old["NO_THRESHOLD"] if old["DIFFERENTIABLE"] else None
    if any(neighbour and neighbour not in infected for _, neighbour, _, _ in entering):
        no_threshold = f"{_AGAIN}: it does not list all the infected states"
    return new | {
        "IS_CHAIN": old["METHOD"] == "exact",
        "REMEMBERS_LINKS": not old["METHOD"].endswith("mean-field"),
        "SMALLEST_SEED": 2e-10 if old["METHOD"] == "ebcm" else 0.0,
        "NO_THRESHOLD": no_threshold,
        "DIVIDES_BY": (),
        "VIEW": None,
        "OFFERS": (*thresholds, *({"final_size_map"} & old.keys())),
        "flows": None,
        **thresholds,
    }


@lru_cache(maxsize=128)
def load_source(source: str) -> ModuleType:
    """The module with this text, which must come from the generator: it is executed."""
    module = ModuleType("netderive_generated")
    module.__dict__["SOURCE"] = source
    exec(compile(source, "<generated module>", "exec"), module.__dict__)
    return module


def source_of(module: ModuleType) -> str:
    """The module's text, which is how it travels to other processes."""
    return getattr(module, "SOURCE", None) or Path(str(module.__file__)).read_text(encoding="utf-8")
