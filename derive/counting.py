"""How the numbers of nodes and of pairs change: the counting rules, exact and unclosed.

Pairs are ordered, so [AA] counts each link twice. A contact transition A + C -> B + C moves a node
at the rate times sum_n w_n [AC]_n. It moves one end of a pair [AD] through the pair's own link if D
is C, and through the node's other links, which the triples [DAC] count.

A move of both ends, (A, C) -> (B, E), is two such contacts, but its own link goes from [AC] to [BE] in one step.

Tracing (Eames and Keeling 2003; House and Keeling 2010) is a contact whose strength is the chance times the rate at
which the neighbour C makes the move `on`, given its link to A. If that move needs a neighbour F, the chain [DACF] is
taken as [DAC] [ACF] / [AC]. The link along which a node is traced changes at both ends.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations_with_replacement

import sympy as sp

from derive import layers
from derive.expressions import is_neighbours, parameter_name
from derive.indexed import Array, Delta, Entry, Index, Role, flattened, fresh, total
from derive.moves import Move
from derive.notation import ascii_name, latex_name
from derive.process import Process
from derive.structure import CLASSES, K1, K2, M1, NODES, TYPE_SHARE, TYPES, Structure, subscript
from derive.surroundings import mean_rate
from derive.system import Equation, Term

FREE = "0"  # stands for the partner's state at a free end
Flux = Callable[[Move], sp.Expr]
Exposure = Callable[["Counts", Move], sp.Expr]  # replaces sum_n w_n [A_k C]_n, for methods without such pairs
Hazard = Callable[[Move, Index, Index | None], sp.Expr]  # on a node of a class, from one layer or from all


def ends(process: Process, each: Move) -> tuple[Move, ...]:
    """A move as each node that it changes sees it: with that node first."""
    if not each.changes_both:
        return (each,)
    names = {symbol: parameter_name(symbol) for symbol in each.rate.free_symbols}
    swapped = {
        s: sp.Symbol(n if is_neighbours(s) else f"neighbour({n})") for s, n in names.items() if n in process.typed
    }
    return each, replace(each, before=each.before[::-1], after=each.after[::-1], rate=each.rate.xreplace(swapped))


def node_moves(process: Process) -> list[Move]:
    """Each way in which a node changes. These are the moves that a `Flux` is asked for."""
    return [end for each in process.transitions for end in ends(process, each) if end.source != end.target]


def counted_moves(process: Process) -> list[Move]:
    """With the departures whose newcomer is in the same state, which only their flow sees."""
    return [*node_moves(process), *(each for each in process.departures if not each.steps)]


def infects(process: Process, each: Move) -> bool:
    """Whether a move makes a case of its first node."""
    return process.infects((each.source, each.target)) and bool(each.neighbour or each.causes)


def balance(process: Process, state: str, flux: Flux, makes_cases: bool = True) -> tuple[Term, ...]:
    """What the moves bring into a state and take out of it; `flux` is per unit of common rate."""
    found = []
    for each in node_moves(process):
        if change := (each.target == state) - (each.source == state):
            starts_case = makes_cases and change > 0 and infects(process, each)
            found.append(Term(each, flattened(process.common_rate(each) * flux(each)), change, starts_case))
    return tuple(found)


def events(process: Process, flux: Flux) -> tuple[Term, ...]:
    """How often each move happens; `flux` is per unit of common rate, for all nodes together."""
    return tuple(Term(each, process.common_rate(each) * flux(each)) for each in counted_moves(process))


def infections(process: Process, flux: Flux) -> sp.Expr:
    """Those that come along a link."""
    moves = (each for each in node_moves(process) if each.neighbour and infects(process, each))
    return sp.Add(*(process.common_rate(each) * flux(each) for each in moves))


def equation_for(process: Process, left: Entry, flux: Flux, initial: sp.Expr) -> Equation:
    """The equation for a count of nodes in one state."""
    (state,) = left.array.states
    return Equation(left, balance(process, state, flux), initial, state in process.infected)


def pair_equation_for(process: Process, left: Entry, fluxes: Sequence[Flux], initial: sp.Expr) -> Equation:
    """The equation for a count of pairs, given the flux at each of its two ends."""
    states, terms = left.array.states, list[Term]()
    for state, other, flux in zip(states, states[::-1], fluxes, strict=True):
        terms += balance(process, state, flux, makes_cases=other not in process.infected)
    return Equation(left, tuple(terms), initial, bool(set(states) & set(process.infected)))


def count_of(nodes: Sequence[tuple[str, Index | None]], links: Sequence[Index] = (), role: Role = "variable") -> Entry:
    """[S_k I]_m and its kin: a chain of nodes, each with a state and perhaps a class."""
    indices = [index for _, index in nodes if index is not None]
    slots = (f"#{number}" for number in range(5))
    below = [() if index is None else (next(slots),) for _, index in nodes]
    kinds = [next(slots) for _ in links]
    states = tuple(state for state, _ in nodes)
    gap = "" if not indices and all(len(state) == 1 for state in states) else " "
    text = gap.join(s + subscript(*b) for s, b in zip(states, below, strict=True))
    latex = " ".join(latex_name(s) + subscript(*b, latex=True) for s, b in zip(states, below, strict=True))
    array = Array(
        ("" if all(len(state) == 1 for state in states) else "_").join(map(ascii_name, states)),
        f"[{text}]{subscript(*kinds)}",
        f"[{latex}]{subscript(*kinds, latex=True)}",
        [index.axis for index in (*indices, *links)],
        role,
        symmetric=len(nodes) == len(indices) == 2 and states[0] == states[1],
        states=states,
    )
    return array[(*indices, *links)]


@dataclass(frozen=True)
class Counts:
    """The singles, pairs and triples of a process on a network.

    Only the `resolved` states carry a degree class. The others are summed over it, which is how
    [S_k I_k'] becomes [S_k I] when weights do not depend on degrees.
    """

    process: Process
    structure: Structure
    resolved: frozenset[str] = frozenset()
    beside: Hazard | None = None  # what acts on a node besides its links, as its groups do
    layer: Index | None = None  # if given, only the contacts in this layer count

    def classes(self, state: str, a: Index) -> tuple[Index, ...]:
        return (a,) if state in self.resolved else ()

    def summed(self, state: str, a: Index) -> tuple[Index, ...]:
        """The class index, if the network has classes and this state does not carry one."""
        return () if state in self.resolved else self.structure.node(a)

    def _node(self, state: str, a: Index) -> tuple[str, Index | None]:
        return state, a if state in self.resolved else None

    def single(self, state: str, a: Index = K1) -> Entry:
        return count_of([self._node(state, a)])

    def pair(self, first: str, second: str, a: Index = K1, b: Index = K2, m: Index = M1) -> Entry:
        if FREE in (first, second):
            return self.free(first, a, m) if second == FREE else self.free(second, b, m)
        ends = [self._node(first, a), self._node(second, b)]
        ends.sort(key=lambda end: self.process.states.index(end[0]))
        return count_of(ends, self.structure.type(m))

    def free(self, state: str, a: Index, layer: sp.Basic) -> Entry:
        return count_of([(state, a), (FREE, None)], [layers.L1]).array[a, layer]

    def triple(self, states: Sequence[str], classes: Sequence[Index], m: Index, n: Index) -> Entry:
        nodes = [self._node(state, a) for state, a in zip(states, classes, strict=True)]
        return count_of(nodes, (*self.structure.type(m), *self.structure.type(n)), "triple")

    def shares(self) -> dict[str, sp.Expr]:
        return {state: self._reported(state, self.single(state)) for state in self.process.states}

    def _reported(self, state: str, value: sp.Expr) -> sp.Expr:
        return value if self.structure.layered else total(value, *self.classes(state, K1))

    def strength(self, each: Move, a: Index, c: Index, n: Index) -> sp.Expr:
        if each.needs == "trace":
            return layers.by_class(self.process, each, a, c)
        return layers.strength(self.process, self.structure, each, a, c, n)

    def over_links(self, each: Move, a: Index, count: Callable[[Index, Index], sp.Expr]) -> sp.Expr:
        """The weighted sum of a count over the links along which a contact acts on a node of class a."""
        c, n = fresh(CLASSES), fresh(TYPES)
        weighted = self.strength(each, a, c, n) * count(c, n)
        if not self.structure.layered:
            return total(weighted, *self.classes(str(each.neighbour), c), *self.structure.type(n))
        return total(total(weighted, c) * (1 if self.layer is None else layers.in_layer(n, self.layer)), n)

    def _own(self, each: Move, a: Index, known: tuple[str, Index, Index] | None = None) -> sp.Expr:
        """The rate at which a node moves through no one link, per unit of the common rate.

        `known` has the state, the class and the kind of link of one of its neighbours.
        """
        if each.needs == "neighbourhood":
            return mean_rate(self, each, a, known)
        if not each.neighbour:
            return layers.by_class(self.process, each, a)
        return self.beside(each, a, self.layer) if self.beside else sp.S.Zero

    def arriving(self, state: str, a: Index, flux: Flux) -> Flux:
        """A flux as `state` sees it: summed over the classes of its source if `state` has none."""
        return lambda each: total(flux(each), *(() if state in self.resolved else self.classes(each.source, a)))

    def node_flux(self, exposure: Exposure | None = None) -> Flux:
        def flux(each: Move) -> sp.Expr:
            own = self._own(each, K1) * self.single(each.source)
            if not (other := each.neighbour):
                return own
            if exposure:
                return own + exposure(self, each)
            if each.needs == "trace":
                return self.over_links(each, K1, lambda c, n: sp.Add(*self.alarms(each, K1, c, n).values()))
            return own + self.over_links(each, K1, lambda c, n: self.pair(each.source, other, K1, c, n))

        return flux

    def events(self, exposure: Exposure | None = None) -> tuple[Term, ...]:
        flux = self.node_flux(exposure)
        return events(self.process, lambda each: self._reported(each.source, flux(each)))

    def by_layer(self, exposure: Exposure | None = None) -> sp.Expr:
        if not self.structure.layered:
            return sp.S.Zero
        flux = replace(self, layer=layers.L1).node_flux(exposure)
        return total(infections(self.process, flux), K1)

    def node_equations(self, exposure: Exposure | None = None) -> Iterator[Equation]:
        flux = self.node_flux(exposure)
        for state in self.process.states:
            initial = self.structure.share(K1) * self.structure.initial(state, K1)
            start = total(initial, *self.summed(state, K1))
            yield equation_for(self.process, self.single(state), self.arriving(state, K1, flux), start)

    def at_end(self, each: Move, other: str, a: Index, b: Index, m: Index) -> sp.Expr:
        """How often a move changes the first end of [source_a other_b]_m and leaves the second as it is."""
        pair = self.pair(each.source, other, a, b, m)
        own = self._own(each, a, (other, b, m)) * pair
        if not (third := each.neighbour):
            return own

        def triples(c: Index, n: Index) -> sp.Expr:
            found = self.triple((other, each.source, third), (b, a, c), m, n)
            if each.needs != "trace":
                return found
            parts = (part for alarm in self.alarms(each, a, c, n).values() for part in sp.Add.make_args(alarm))
            return sp.Add(*(found * part / self.pair(each.source, third, a, c, n) for part in parts))

        outside = self.over_links(each, a, triples)
        along = self.strength(each, a, b, m) * pair if third == other == each.after[1] else 0
        return own + outside + along

    def alarms(self, trace: Move, a: Index, c: Index, n: Index) -> dict[Move, sp.Expr]:
        """For each move that sets off a trace: how often a node of class c makes it, beside one of class a to trace."""
        step, whole = (trace.before[1], trace.after[1]), replace(self, layer=None)
        moves = (e for e in self.process.transitions if e.needs != "trace" and (e.source, e.target) == step)
        return {e: flattened(self.process.common_rate(e) * whole.at_end(e, trace.source, c, a, n)) for e in moves}

    def _end_flux(self, state: str, other: str, a: Index, b: Index) -> Flux:
        return self.arriving(state, a, lambda each: self.at_end(each, other, a, b, M1))

    def _joint_terms(self, states: tuple[str, str], a: Index, b: Index) -> Iterator[Term]:
        """What a pair gains and loses by moves that change both its ends."""
        process = self.process

        def term(each: Move, rate: sp.Expr, change: int, at: Sequence[Index], cases: Sequence[bool]) -> Term:
            """`cases` says whether each end is newly infected, in the order of the move, whose classes are `at`."""
            now = dict(zip((a, b), states, strict=True))
            lost = (i for i, was in zip(at, each.before, strict=True) if was in self.resolved)
            rate = total(process.common_rate(each) * rate, *(i for i in lost if now[i] not in self.resolved))
            is_new = any(
                case and now[other] not in process.infected for case, other in zip(cases, at[::-1], strict=True)
            )
            return Term(each, flattened(rate), change, is_new)

        for each in process.transitions:
            if each.changes_both:
                both = ends(process, each)
                for end, back in (both, both[::-1]):
                    rate = self.strength(end, a, b, M1) * self.pair(end.before[0], end.before[1], a, b)
                    if end.before == states:
                        yield term(end, rate, -1, (a, b), (False, False))
                    if end.after == states:
                        yield term(end, rate, 1, (a, b), (infects(process, end), infects(process, back)))
        for each in process.traces:
            for pair, at in ((states, (a, b)), (states[::-1], (b, a))):
                # The move `on` is counted as if nobody were traced, so this takes back a part of what it brought.
                if change := (pair == each.after) - (pair == (each.source, each.after[1])):
                    for on, rate in self.alarms(each, *at, M1).items():
                        cases = change > 0 and infects(process, each), infects(process, on)
                        yield term(each, flattened(self.strength(each, *at, M1) * rate), change, at, cases)

    def _initial_pairs(self, first: str, second: str, a: Index, b: Index, network: Structure) -> sp.Expr:
        """Within a class states are placed at random, so the network's classes count even if these pairs have none."""
        chance = network.initial(first, a) * network.initial(second, b)
        summed = (index for state, index in ((first, a), (second, b)) if state not in self.resolved)
        return total(network.links(a, b, M1) * chance, *(summed if network.has_classes else ()))

    def pair_equations(self, network: Structure) -> Iterator[Equation]:
        for first, second in combinations_with_replacement(self.process.states, 2):
            a, b = (K1, K2) if first in self.resolved or second not in self.resolved else (K2, K1)
            start = self._initial_pairs(first, second, a, b, network)
            fluxes = self._end_flux(first, second, a, b), self._end_flux(second, first, b, a)
            equation = pair_equation_for(self.process, self.pair(first, second, a, b), fluxes, start)
            yield equation.with_terms(
                (*self._joint_terms((first, second), a, b), *self._link_terms(first, second, a, b))
            )

    def _link_terms(self, first: str, second: str, a: Index, b: Index) -> Iterator[Term]:
        """What the moves of links do to [first_a second_b] (Gross et al. 2006; Kiss et al. 2012).

        Either end of the pair may be the move's first node. A rewired link keeps its layer and its weight, and goes
        to a node of the type that it left.
        """
        for each in self.process.link_rules:
            changes: dict[sp.Expr, sp.Expr] = defaultdict(int)  # by how often they happen
            for own, other, c, d in ((first, second, a, b), (second, first, b, a)):
                if (own, other) == each.before:
                    changes[self._places(each, c, d)] += each.links
                if own == each.source and other in each.joins:
                    candidates = sp.Add(*(self._of_type(partial(self.single, state), d) for state in each.joins))
                    changes[self._of_type(partial(self._places, each, c), d)] += self.single(other, d) / candidates
            rate = self.process.common_rate(each) / (2 if each.is_symmetric else 1)
            rate *= layers.changed_by(each, M1) if self.structure.layered else 1
            yield from (Term(each, rate * places, change) for places, change in changes.items() if change != 0)

    def _of_type(self, count: Callable[[Index], sp.Expr], a: Index) -> sp.Expr:
        """A count summed over the classes with the type of class a."""
        if not self.structure.layered:
            return count(a)
        c = fresh(CLASSES)
        return total(Delta(layers.ITS_TYPE[c], layers.ITS_TYPE[a]) * count(c), c)

    def _places(self, each: Move, a: Index, b: Index) -> sp.Expr:
        """The ordered pairs at which a move of links can happen, times the part of its rate that depends on types."""
        first, second = each.before
        places = self.pair(first, second, a, b) if each.needs == "link" else self._gaps(first, second, a, b)
        return layers.by_class(self.process, each, a, b) * places

    def _gaps(self, first: str, second: str, a: Index, b: Index) -> sp.Expr:
        """Ordered pairs of distinct nodes with no link in a layer, per node, times the chance of the new link's kind.

        A new link draws its weight as the first links of its layer did.
        """
        itself = 0 if first != second else Delta(a, b) if self.structure.layered else 1
        possible, n = self.single(first, a) * (NODES * self.single(second, b) - itself), fresh(TYPES)
        linked = self.pair(first, second, a, b, n)
        if self.structure.layered:
            return layers.KIND_SHARE[M1] * (possible - total(layers.in_layer(n, layers.LAYER_OF[M1]) * linked, n))
        unlinked = possible - total(linked, *self.structure.type(n))
        return TYPE_SHARE[M1] * unlinked if self.structure.has_types else unlinked
