"""How the numbers of nodes and of pairs change: the counting rules, exact and unclosed.

Pairs are ordered, so [AA] counts each link twice. A contact transition A + C -> B + C moves a node
at the rate times sum_n w_n [AC]_n. It moves one end of a pair [AD] through the pair's own link if D
is C, and through the node's other links, which the triples [DAC] count.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations_with_replacement

import sympy as sp

from derive import layers
from derive.indexed import Array, Delta, Entry, Index, Role, flattened, fresh, total
from derive.moves import Move
from derive.notation import ascii_name, latex_name
from derive.process import Process
from derive.structure import CLASSES, K1, K2, M1, NODES, TYPE_SHARE, TYPES, Structure, subscript
from derive.system import Equation, Term

Flux = Callable[[Move], sp.Expr]
Exposure = Callable[["Counts", Move], sp.Expr]  # replaces sum_n w_n [A_k C]_n, for methods without such pairs
Hazard = Callable[[Move, Index, Index | None], sp.Expr]  # on a node of a class, from one layer or from all


def balance(process: Process, state: str, flux: Flux, makes_cases: bool = True) -> tuple[Term, ...]:
    """What the moves bring into a state and take out of it; `flux` is per unit of common rate."""
    found = []
    for each in process.transitions:
        if change := (each.target == state) - (each.source == state):
            starts_case = makes_cases and change > 0 and each in process.infections
            found.append(Term(each, flattened(process.common_rate(each) * flux(each)), change, starts_case))
    return tuple(found)


def events(process: Process, flux: Flux) -> tuple[Term, ...]:
    """How often each move happens; `flux` is per unit of common rate, for all nodes together."""
    return tuple(Term(each, process.common_rate(each) * flux(each)) for each in process.transitions)


def infections(process: Process, flux: Flux) -> sp.Expr:
    return sp.Add(*(process.common_rate(each) * flux(each) for each in process.infections))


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
        ends = [self._node(first, a), self._node(second, b)]
        ends.sort(key=lambda end: self.process.states.index(end[0]))
        return count_of(ends, self.structure.type(m))

    def triple(self, states: Sequence[str], classes: Sequence[Index], m: Index, n: Index) -> Entry:
        nodes = [self._node(state, a) for state, a in zip(states, classes, strict=True)]
        return count_of(nodes, (*self.structure.type(m), *self.structure.type(n)), "triple")

    def shares(self) -> dict[str, sp.Expr]:
        return {state: self._reported(state, self.single(state)) for state in self.process.states}

    def _reported(self, state: str, value: sp.Expr) -> sp.Expr:
        return value if self.structure.layered else total(value, *self.classes(state, K1))

    def strength(self, each: Move, a: Index, c: Index, n: Index) -> sp.Expr:
        return layers.strength(self.process, self.structure, each, a, c, n)

    def over_links(self, each: Move, a: Index, count: Callable[[Index, Index], sp.Expr]) -> sp.Expr:
        """The weighted sum of a count over the links along which a contact acts on a node of class a."""
        c, n = fresh(CLASSES), fresh(TYPES)
        weighted = self.strength(each, a, c, n) * count(c, n)
        if not self.structure.layered:
            return total(weighted, *self.classes(str(each.neighbour), c), *self.structure.type(n))
        return total(total(weighted, c) * (1 if self.layer is None else layers.in_layer(n, self.layer)), n)

    def _own(self, each: Move, a: Index) -> sp.Expr:
        """The rate at which a node moves whatever its links, per unit of the common rate."""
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

    def _end_flux(self, state: str, other: str, a: Index, b: Index) -> Flux:
        def flux(each: Move) -> sp.Expr:
            pair = self.pair(each.source, other, a, b)
            own = self._own(each, a) * pair
            if not (third := each.neighbour):
                return own
            outside = self.over_links(each, a, lambda c, n: self.triple((other, each.source, third), (b, a, c), M1, n))
            along = self.strength(each, a, b, M1) * pair if third == other else 0
            return own + outside + along

        return self.arriving(state, a, flux)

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
            yield equation.with_terms(self._link_terms(first, second, a, b))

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
