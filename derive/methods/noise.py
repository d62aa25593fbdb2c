"""The linear noise approximation (van Kampen 1992; on networks, Graham and House 2014, Ball and House 2017).

The diffusion matrix D is the sum over moves of rate x change x change^T. It is derived as the form u^T D u, where the
probe u puts a weight on every count. When a node moves from X to Y, that weighted sum changes by du for the node, and
by dv for each of its links. Its neighbours are random: as in the closure, its k links of one bundle (a layer, or a
fixed weight) lead independently to Z with the chance [XZ]/(k [X]). So they add

    in the mean  A = sum [XZ] dv / [X],    with the variance  sum [XZ] dv^2 / [X] - A^2/k.

A contact happens along one known link, which leaves k - 1 of them random. A node's group is a bundle with k = 1.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import sympy as sp

from derive import layers
from derive.adjoint import gradient
from derive.closures import CLOSURES
from derive.counting import Counts
from derive.indexed import Array, Delta, Entry, Index, free_indices, total
from derive.layers import L1, LAYER_OF, LAYERS, PER_LINK, TYPE_OF, Y1
from derive.methods import METHODS
from derive.methods.groups import Groups
from derive.methods.pairwise import is_exact_on_trees, pairwise
from derive.moves import Move, reported_name
from derive.notation import ascii_name, latex_name
from derive.process import Process
from derive.structure import K1, K2, M1, Structure, labelled
from derive.system import Definition, Equation, Noise, Square, System

WITH_NOISE = ("pairwise", "mean-field", "degree-mean-field")
OF_GROUPS = Array(
    "of_groups",
    "[#0 has groups]",
    r"[#0 \text{ has groups}]",
    [LAYERS],
    source="np.isin(range(len(network.strata.layers)), network.strata.group_layer)",
)
_LEGEND = (
    "D: the diffusion matrix. Between epidemics on N nodes the counts have the covariance C/N, with "
    "dC/dt = J C + C J^T + D and J the Jacobian. C(0) comes from placing the first cases and from drawing the network",
    "u: any weight on each count. A move changes the weighted sum by du through its node and by dv through each link; "
    "dV adds that up over all links. along: the moves that come along links; often: all moves, less the known link",
)


@lru_cache(maxsize=32)
def with_noise(process: Process, structure: Structure, method: str = "pairwise") -> System:
    """The equations with the classes at both ends of a pair, a counter for each flow, and their noise."""
    has_pairs = method == "pairwise"
    closure = next(name for name, each in CLOSURES.items() if is_exact_on_trees(each, structure))
    system = pairwise(process, structure, closure, full=True) if has_pairs else METHODS[method](process, structure)
    system = system.pruned()
    nodes = {each.left.array.states[0]: each for each in system.equations if len(each.left.array.states) == 1}
    counters = {name: _counter(name, steps, nodes) for name, steps in process.flows.items()}
    others = (each for each in system.equations if each not in nodes.values())
    system = replace(system, equations=(*nodes.values(), *counters.values(), *others))
    kind = _PairStep if has_pairs else _Step
    steps = [kind(system, *ends) for ends in dict.fromkeys((e.source, e.target) for e in process.transitions)]
    jumps = tuple(square for each in steps for square in each.jumps)
    scatter = tuple(square for each in steps for square in each.scatter())
    definitions = [definition for each in steps for definition in each.definitions.values()]
    # u . dy/dt. Multiplied out, [X] A does not divide by a count that may be zero.
    drift = sp.Add(*(total(e.weight * part, *e.frame) for e in jumps for part in sp.Add.make_args(e.value)))
    variables = [each.left for each in system.equations]
    adjoint, slopes = gradient(drift, definitions, variables)
    noise = Noise(tuple(map(probe, variables)), jumps, scatter, tuple(definitions), tuple(adjoint), tuple(slopes))
    no_threshold = "this module is for the spread; generate one without it for the threshold"
    return replace(system, noise=noise, no_threshold=no_threshold, legend=(*system.legend, *_LEGEND))


def probe(count: Entry) -> Entry:
    """The weight on a count."""
    own = count.array
    text, latex = (label if label.startswith("[") else f"[{label}]" for label in (own.text, own.latex))
    return Array(f"u_{own.name}", f"u{text}", f"u{latex}", own.axes, "variable", symmetric=own.symmetric)[count.indices]


def _moves_so_far(flow: str, indices: tuple[Index, ...]) -> Entry:
    source, target = flow.split("->")
    labels = f"{ascii_name(source)}_to_{ascii_name(target)}", f"[{flow}]"
    return labelled(*labels, rf"[{latex_name(source)} \to {latex_name(target)}]", indices, role="variable")


def _counter(flow: str, steps: tuple[tuple[str, str], ...], nodes: dict[str, Equation]) -> Equation:
    terms = (term for source, target in steps for term in nodes[source].terms if term.move.target == target)
    indices = nodes[steps[0][0]].left.indices
    return Equation(_moves_so_far(flow, indices), tuple(replace(term, change=1) for term in terms))


@dataclass
class _Step:
    """The moves from one state to another, in a mean field: each changes its own node and nothing else."""

    system: System
    source: str
    target: str

    @cached_property
    def definitions(self) -> dict[Array, Definition]:
        return {}

    @property
    def moves(self) -> list[Move]:
        return [e for e in self.system.process.transitions if (e.source, e.target) == (self.source, self.target)]

    def _nodes(self, state: str) -> Equation:
        return next(each for each in self.system.equations if each.left.array.states == (state,))

    @property
    def count(self) -> Entry:
        return self._nodes(self.source).left

    def named(self, letter: str, indices: tuple[Index, ...], value: sp.Expr, *beside: str) -> Entry:
        """A short name for a quantity of this step, perhaps for a neighbour in the state `beside`."""
        states = self.source, self.target, *beside
        text = f"{letter}({', '.join([f'{self.source}->{self.target}', *beside])})"
        above = ", ".join([rf"{latex_name(self.source)} \to {latex_name(self.target)}", *map(latex_name, beside)])
        name = "_".join([letter, *map(ascii_name, states)])
        indices = tuple(index for index in indices if index in free_indices(value))
        left = labelled(name, text, rf"\mathit{{{letter}}}^{{{above}}}", indices, role="defined")
        return self.definitions.setdefault(left.array, Definition(left, value)).left

    @cached_property
    def through_node(self) -> Entry:
        change = probe(self._nodes(self.target).left) - probe(self.count)
        if (flow := f"{reported_name(self.source)}->{reported_name(self.target)}") in self.system.process.flows:
            change += probe(_moves_so_far(flow, self.count.indices))
        return self.named("du", self.count.indices, change)

    @cached_property
    def jumps(self) -> list[Square]:
        leaving = (term for term in self._nodes(self.source).terms if term.move.target == self.target)
        return [Square(term.move, term.rate, self.through_node, self.count.indices) for term in leaving]

    def scatter(self) -> Iterator[Square]:
        yield from ()


class _PairStep(_Step):
    """The same with pairs and groups, which a node's move changes all at once."""

    @cached_property
    def _counts(self) -> Counts:
        process, structure = self.system.process, self.system.structure
        return Counts(process, structure, frozenset(process.states if structure.has_classes else ()))

    @property
    def _link(self) -> tuple[Index, ...]:
        structure = self.system.structure
        return (*structure.node(K1), *structure.node(K2), *structure.type(M1))

    @property
    def _bundle(self) -> tuple[Index, ...]:
        """The node's class and a bundle of its links, as far as these have an index."""
        structure = self.system.structure
        return (K1, L1) if structure.layered else (M1,) if structure.weights == "fixed" else structure.node(K1)

    def _of_link(self, value: sp.Expr) -> sp.Expr:
        """A quantity by bundle, for the bundle of the link."""
        return value.xreplace({L1: LAYER_OF[M1]})

    def _by_bundle(self, value: sp.Expr) -> sp.Expr:
        """The sum over a bundle's links."""
        if self.system.structure.layered:
            return total(layers.in_layer(M1, L1) * total(value, K2), M1)
        return total(value, *(index for index in self._link if index not in self._bundle))

    def _over_bundles(self, value: sp.Expr) -> sp.Expr:
        return total(value, *(index for index in self._bundle if index != K1))

    @property
    def _per_link(self) -> sp.Expr:
        """1/k, which is 0 for a Poisson layer."""
        structure = self.system.structure
        if structure.layered:
            return PER_LINK[K1, L1] + (OF_GROUPS[L1] if structure.grouped else 0)
        return 1 / (structure.links(K1, K1, M1) if structure.weights == "fixed" else structure.degree(K1))

    @cached_property
    def _through_links(self) -> dict[str, Entry]:
        """dv, by the neighbour's state. Pairs that nothing needs have no weight."""

        def of_one_link(own: str, other: str) -> sp.Expr:
            pair = self._counts.pair(own, other)
            return (2 if own == other else 1) * probe(pair) if pair.array in self.system.formulas else sp.S.Zero

        changes = {z: of_one_link(self.target, z) - of_one_link(self.source, z) for z in self.system.process.states}
        return {z: self.named("dv", self._link, change, z) for z, change in changes.items() if change != 0}

    @cached_property
    def _groups(self) -> Groups | None:
        return Groups(self.system.process) if self.system.structure.grouped else None

    @cached_property
    def _in_group(self) -> tuple[Entry, Entry]:
        """For a node of class k: the chance that its group has the composition c, and dv for that group."""
        assert (groups := self._groups)
        rows, count = groups.rows, groups.count
        members = rows.count(self.source, Y1) * count
        whole = self.named("members", (L1, Y1), total(Delta(groups.layer, L1) * members, rows.c))
        after = rows.before(Move.of_node(self.target, self.source, sp.S.One), Y1)[0]
        chance = self.named("p", (rows.c, Y1), members / whole.array[groups.layer, Y1])
        change = self.named("dG", (rows.c, Y1), probe(count.array[after]) - probe(count))
        return chance.array[rows.c, TYPE_OF[K1]], change.array[rows.c, TYPE_OF[K1]]

    def _by_group_layer(self, value: sp.Expr) -> sp.Expr:
        assert self._groups
        return total(Delta(self._groups.layer, L1) * value, self._groups.rows.c)

    @cached_property
    def _mean(self) -> sp.Expr:
        """A, for each bundle."""
        pairs = (self._counts.pair(self.source, z) * change for z, change in self._through_links.items())
        amount = sp.Add(*map(self._by_bundle, pairs))
        if self._groups:
            amount += self.count * self._by_group_layer(sp.Mul(*self._in_group))
        return sp.S.Zero if amount == 0 else self.named("dV", self._bundle, amount) / self.count

    @cached_property
    def jumps(self) -> list[Square]:
        process, found = self.system.process, []
        whole = self.through_node + self._over_bundles(self._mean)
        for each in self.moves:
            rate = process.common_rate(each)
            if not (other := each.neighbour):
                weight = rate * layers.by_class(process, each, K1) * self.count
                found.append(Square(each, weight, whole, self.count.indices))
                continue
            weight = rate * self._counts.strength(each, K1, K2, M1) * self._counts.pair(self.source, other)
            known = self._through_links.get(other, 0) - self._of_link(self._per_link * self._mean)
            found.append(Square(each, weight, whole + known, self._link))
            if groups := self._groups:
                c, (chance, change) = groups.rows.c, self._in_group
                number = process.contacts.index(each) + 1
                force = self.named(f"force{number}", (c, Y1), groups.force(each, Y1, each.source))
                known = change - self._mean.xreplace({L1: groups.layer})
                weight = rate * self.count * chance * force.xreplace({Y1: TYPE_OF[K1]})
                found.append(Square(each, weight, whole + known, (K1, c)))
        return found

    def scatter(self) -> Iterator[Square]:
        """The variance of each bundle, as often as the node moves, less the part of a link that is known."""
        if self._mean == 0:
            return
        moves, along = sp.S.Zero, sp.S.Zero
        for each in self.jumps:
            if not each.move.neighbour:
                moves += each.weight
            else:
                along += (self._by_bundle if each.frame == self._link else self._by_group_layer)(each.weight)
        along = self.named("along", self._bundle, along) if along != 0 else along
        often = self.named("often", self._bundle, moves + self._over_bundles(along) - self._per_link * along)
        move = self.moves[0]
        for z, change in self._through_links.items():
            neighbours = self._counts.pair(self.source, z) / self.count
            yield Square(move, self._of_link(often) * neighbours, change, self._link)
        if groups := self._groups:
            chance, change = self._in_group
            yield Square(move, often.xreplace({L1: groups.layer}) * chance, change, (K1, groups.rows.c))
        yield Square(move, -self._per_link * often, self._mean, self._bundle)
