"""A process whose rates are formulas to be interpreted, as the tables that the binned kernel reads."""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from runtime.arguments import by_types, wrong_rate
from runtime.errors import InputError
from runtime.interface import Array, Rules, Values
from runtime.networks.table import ClassTable
from runtime.simulation.formulas import Assembly, Tree, apply, inputs_of, size_and_rest, tree_of
from runtime.simulation.kernels.direct import A_GAP, A_LINK, A_NODE
from runtime.simulation.kernels.log import ALONG, NEWCOMER, TRANSMITTED
from runtime.simulation.kernels.partners import EXCHANGE, INDEPENDENT, WAITING
from runtime.simulation.kernels.tables import CHANNEL, Program
from runtime.simulation.rates import flow_columns, layers_of


class Span(NamedTuple):
    """A layer of partnerships."""

    layer: int
    kind: int
    formulas: Array  # of its two clocks
    linked: float  # the chance that a link is there at the start


class Translation:
    """Holds no function of the module, so that it can travel to a worker."""

    def __init__(self, rules: Rules, network: ClassTable, parameters: Values, flows: bool) -> None:
        self.moves, self.factors, self.switches = rules.moves, rules.factors, [each.name for each in rules.triggers]
        self._states, self._reported, self._programs = rules.states, dict(rules.reported), rules.programs
        self._infected = rules.infected
        self._readings = {each.name: each for each in rules.readings}
        self._type_names, self.types = network.types, range(len(network.types) or 1)
        self._values = by_types(rules, parameters, network.types)
        self._layers = network.strata.layers if network.strata else ("",)
        self._columns: dict[Any, tuple[int, Array, Array, bool]] = {}  # its number, states, gains, and if by weight
        self._counters: dict[tuple[tuple[str, ...], int | None, bool], int] = {}  # its states, type, and if a share
        given = {each.layer: self.tree(at) for at, each in enumerate(rules.factors, len(rules.moves))}
        self._factors = [apply("factor", given.get(name, 1.0)) for name in self._layers]
        self.traces = [rule for rule, move in enumerate(rules.moves) if move.needs == "trace"]

        channels = [
            each
            for rule in range(len(rules.moves))
            if rule not in self.traces and rules.moves[rule].before
            for each in self._channels(rule, network)
        ]
        channels = [each for each in channels if each[1] != 0]
        chances = [self.tree(*each) for each in product(self.traces, self.types, self.types)]
        conditions = list(map(self.tree, range(len(rules.moves) + len(rules.factors), len(rules.programs))))
        self.assembly = Assembly((1, len(self._columns), len(self._counters), len(self.switches)), rules.series)
        tables = self._channel_tables(channels)
        chance_steps, condition_steps = (
            np.array(list(map(self.assembly.formula, trees)), np.int64) for trees in (chances, conditions)
        )
        self.spans = list(self._spans(rules, network))
        number, states, types = rules.states.index, len(rules.states), len(self.types)
        columns = list(self._columns.values())
        counted = [
            np.outer([kind in (None, at) for at in self.types], self._mask(own)) for own, kind, _ in self._counters
        ]
        traced = (rules.moves[rule] for rule in self.traces)
        traces = [list(map(number, (each.before[1], each.after[1], each.source, each.target))) for each in traced]
        self.program = Program(
            self.assembly.steps,
            self.assembly.knots,
            *tables,
            np.array([each[1] for each in columns], np.int64).reshape(-1, states),
            np.array([each[2] for each in columns], float).reshape(-1, len(self._layers), types, types),
            np.array([each[3] for each in columns], bool),
            np.array(counted, np.int64).reshape(-1, types, states),
            condition_steps.reshape(-1, 2, 3),
            np.array(traces, np.int64).reshape(-1, 4),
            chance_steps.reshape(-1, types, types, 3),
            flow_columns(rules, flows),
            bool(network.directed),
            any("time" in inputs_of(rate) for _, rate, _ in channels)
            or any("time" in inputs_of(self.tree(at)) for at, move in enumerate(rules.moves) if not move.before),
            any("time" in inputs_of(each) for each in conditions),
        )

    def _spans(self, rules: Rules, network: ClassTable) -> Iterator[Span]:
        for (name, ends, forms), layer in product(rules.partnerships, range(len(self._layers))):
            if self._layers[layer] != name or not network.strata:
                continue
            kind = WAITING if forms is not None else INDEPENDENT if network.strata.poisson[layer] else EXCHANGE
            if kind != WAITING and rules.departures:
                raise InputError(
                    f"the simulator does not take newcomers together with the exchange of partners in '{name}'; "
                    "give its partnerships a rate `forms`, which may be large"
                )
            clocks = {rule: self.tree(rule) for rule in (ends, ends if forms is None else forms)}
            if any({*inputs_of(tree)} - {"time"} for tree in clocks.values()):
                raise InputError(f"the rates of the partnerships in '{name}' cannot read the epidemic")
            rates = [self.assembly.value_of(tree, self.assembly.constants) for tree in clocks.values()]
            for rule, rate in zip(clocks, rates, strict=True):
                if not 0 <= rate < np.inf:
                    raise wrong_rate(rules, rule, rate, 0)
            formulas = np.resize([(*self.assembly.formula(tree), rule) for rule, tree in clocks.items()], (2, 4))
            yield Span(layer, kind, formulas, rates[-1] / sum(rates) if kind == WAITING and rates[0] else 1.0)

    def sizes(self, node_type: Array) -> Array:
        """What each counter is divided by."""
        of_type = np.bincount(node_type, minlength=len(self.types))
        sizes = [(len(node_type) if kind is None else of_type[kind]) * share for _, kind, share in self._counters]
        return np.maximum(np.array(sizes, float), 1)

    def tree(self, formula: int, own: int = 0, theirs: int = 0) -> Tree:
        """One of the module's programs, for a node and a neighbour of these types."""

        def named(name: str) -> Tree:
            if name in self.switches:
                return "switch", self.switches.index(name)
            if (reading := self._readings.get(name)) is None:
                return float(np.broadcast_to(self._values[name], (len(self.types),) * 2 + (1,))[own, theirs, 0])
            states = self._reported[reading.state] if reading.state else self._states
            kind = self._type_names.index(reading.type) if reading.type else None
            return self._near(states) if reading.kind == "near" else self._counter(states, kind, True)

        return tree_of(self._programs[formula], named)

    def _mask(self, states: tuple[str, ...]) -> Array:
        return np.isin(self._states, states)

    def _counter(self, states: tuple[str, ...], kind: int | None, is_share: bool) -> Tree:
        return "counter", self._counters.setdefault((states, kind, is_share), len(self._counters))

    def _column(self, key: Any, states: tuple[str, ...], weighted: bool = True) -> tuple[Tree, Array]:
        """With its gains, by layer, type and the neighbour's type, to be filled."""
        if key not in self._columns:
            gain = np.zeros((len(self._layers), len(self.types), len(self.types)))
            self._columns[key] = len(self._columns), self._mask(states), gain, weighted
        number, _, gain, _ = self._columns[key]
        return ("column", number), gain

    def _near(self, states: tuple[str, ...]) -> Tree:
        """Layers whose factors keep their ratio share a column."""
        parts = {}
        for layer, (size, rest) in enumerate(map(size_and_rest, self._factors)):
            column, gain = self._column((states, rest), states)
            gain[layer], parts[rest] = size, apply("mul", rest, column)
        return apply("add", *parts.values())

    def _channels(self, rule: int, network: ClassTable) -> Iterator[tuple[int, Tree, dict[str, int]]]:
        """For each of a move's: the type of its node, its rate, and its fields."""
        move, number = self.moves[rule], self._states.index
        fields = {"rule": rule, "target": number(move.target), "links": move.links}
        fields |= {"other": number(move.before[-1]), "other_target": number(move.after[-1])}
        fields["joins"] = sum(1 << number(state) for state in move.joins)
        if move.needs == "departure":
            fields["how"] = NEWCOMER
        if move.changes_both:  # an end is infected by the other only if that alone was a case
            first, second = (state in self._infected for state in move.before)
            fields |= {
                "how": TRANSMITTED if second > first else ALONG,
                "other_how": TRANSMITTED if first > second else ALONG,
            }
        half, layers = 0.5 if move.links and move.is_symmetric else 1.0, layers_of(move, network.strata)
        for own in self.types:
            if not move.neighbour:
                yield own, self.tree(rule, own), fields | {"needs": A_NODE}
                continue
            kinds: dict[Any, int] = {}  # links whose rates keep their ratio share a channel
            for theirs in self.types:
                rate = apply("mul", half, self.tree(rule, own, theirs))
                for layer in layers:
                    if move.needs == "gap":
                        partners = self._counter(move.before[1:], theirs, False)
                        yield (
                            own,
                            apply("mul", rate, partners),
                            fields | {"needs": A_GAP, "layer": layer, "theirs": theirs},
                        )
                        continue
                    size, rest = size_and_rest(rate if move.links else apply("mul", rate, self._factors[layer]))
                    is_new = (kind := (rest, layer if move.links else 0)) not in kinds
                    key = rule, kinds.setdefault(kind, len(kinds))
                    column, gain = self._column(key, move.before[1:], not move.links)
                    gain[layer, own, theirs] = size
                    if is_new:
                        yield (
                            own,
                            apply("mul", rest, column),
                            fields | {"needs": A_LINK, "layer": layer, "column": column[1]},
                        )

    def _channel_tables(self, channels: list[tuple[int, Tree, dict[str, int]]]) -> tuple[Array, Array, Array, Array]:
        """The channels, their local terms, the slots of each type and state, and whether any of those is local."""
        table, terms = np.zeros(len(channels), CHANNEL), []
        slots = np.full((len(self.types), len(self._states), len(channels)), -1)
        looks = np.zeros(slots.shape[:2], bool)
        for at, (own, rate, fields) in enumerate(channels):
            *steps, local = self.assembly.rate(rate)
            for name, value in (fields | dict(zip(("first", "middle", "end", "result"), steps, strict=True))).items():
                table[at][name] = value
            source, table[at]["terms"] = self._states.index(self.moves[fields["rule"]].source), len(local)
            slots[own, source, (slots[own, source] >= 0).sum()] = at
            looks[own, source] |= bool(local)
            terms.append(local)
        most = table["terms"].max(initial=0)
        padded = np.array([each + [0] * (most - len(each)) for each in terms], np.int64).reshape(len(terms), most)
        return table, padded, slots[..., : (slots >= 0).sum(axis=2).max()].copy(), looks
