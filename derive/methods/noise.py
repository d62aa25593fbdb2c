"""The linear noise approximation (van Kampen 1992; on networks, Graham and House 2014, Ball and House 2017).

The diffusion matrix D is the sum over moves of rate x change x change^T. It is derived as the form u^T D u, where the
probe u puts a weight on every count. When a node moves from X to Y, that weighted sum changes by du for the node, and
by dv for each of its links. Its neighbours are random: as in the closure, its k links of one bundle (a layer, or a
fixed weight) lead independently to Z with the chance [XZ]/(k [X]). So they add

    in the mean  A = sum [XZ] dv / [X],    with the variance  sum [XZ] dv^2 / [X] - A^2/k.

A contact happens along one known link, which leaves k - 1 of them random. A node's group is a bundle with k = 1.

A move of both ends changes two such nodes, and the link between them. If a neighbour is traced with the chance p, and
that changes the sum by dt more, then dv grows by p dt, with the variance p (1 - p) dt^2 and that of its other links.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import sympy as sp

from derive import layers
from derive.adjoint import gradient
from derive.closures import CLOSURES, close
from derive.counting import Counts, counted_moves, ends
from derive.indexed import Array, Delta, Entry, Index, free_indices, rewrite, total
from derive.layers import L1, LAYER_OF, LAYERS, PER_LINK, TYPE_OF, Y1
from derive.methods import METHODS
from derive.methods.groups import Groups
from derive.methods.pairwise import is_exact_on_trees, pairwise
from derive.methods.population import seeing_population, share_arrays
from derive.moves import Move, reported_name
from derive.notation import ascii_name, latex_name
from derive.process import Process
from derive.structure import K1, K2, M1, Structure, labelled
from derive.system import Definition, Equation, Noise, Square, System, Term

StepKey = tuple[str, str, bool]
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
    system, shares = seeing_population(system.pruned()), share_arrays(process)
    nodes = {each.left.array.states[0]: each for each in system.equations if len(each.left.array.states) == 1}
    counters = {name: _counter(process, name, steps, nodes) for name, steps in process.flows.items()}
    others = (each for each in system.equations if each not in nodes.values())
    system = replace(system, equations=(*nodes.values(), *counters.values(), *others))
    kind = _PairStep if has_pairs else _Step
    by_key: dict[StepKey, Any] = {}
    for each in (*process.traces, *counted_moves(process)):  # in this order, since the others use what traces define
        by_key.setdefault(step_of(each), kind(system, *step_of(each), by_key))
    steps = by_key.values()

    def seeing(squares: Iterable[Square]) -> tuple[Square, ...]:
        return tuple(replace(e, weight=e.weight.xreplace(shares), value=e.value.xreplace(shares)) for e in squares)

    jumps = seeing(square for each in steps if not each.is_traced for square in each.jumps)
    traces = seeing(square for each in steps if each.is_traced for square in each.jumps)
    scatter = seeing(square for each in steps for square in each.scatter())
    definitions = [replace(e, right=e.right.xreplace(shares)) for each in steps for e in each.definitions.values()]
    # u . dy/dt. Multiplied out, [X] A does not divide by a count that may be zero.
    drift = sp.Add(*(total(e.weight * part, *e.frame) for e in jumps for part in sp.Add.make_args(e.value)))
    variables = [each.left for each in system.equations]
    read = [each for each in system.definitions if each.left in shares.values()]
    adjoint, slopes = gradient(drift, [*read, *definitions], variables)
    probes = tuple(map(probe, variables))
    noise = Noise(probes, jumps, scatter, traces, tuple(definitions), tuple(adjoint), tuple(slopes))
    no_threshold = "this module is for the spread; generate one without it for the threshold"
    return replace(system, noise=noise, no_threshold=no_threshold, legend=(*system.legend, *_LEGEND))


def step_of(each: Move) -> StepKey:
    """A traced node traces nobody, so its step is not that of the other moves between the same states."""
    return *each.flows[0], each.needs == "trace"


def movers(square: Square) -> sp.Expr:
    """How often the first node of a jump moves. Each end of a move of both holds half of that jump."""
    return square.weight * (2 if square.move.changes_both else 1)


def _from_other_end(value: sp.Expr) -> sp.Expr:
    return value.xreplace({K1: K2, K2: K1})


def probe(count: Entry) -> Entry:
    """The weight on a count."""
    own = count.array
    text, latex = (label if label.startswith("[") else f"[{label}]" for label in (own.text, own.latex))
    return Array(f"u_{own.name}", f"u{text}", f"u{latex}", own.axes, "variable", symmetric=own.symmetric)[count.indices]


def _moves_so_far(flow: str, indices: tuple[Index, ...]) -> Entry:
    source, target = flow.split("->")
    labels = f"{ascii_name(source)}_to_{ascii_name(target)}", f"[{flow}]"
    return labelled(*labels, rf"[{latex_name(source)} \to {latex_name(target)}]", indices, role="variable")


def _leaving(process: Process, nodes: Equation, step: tuple[str, str]) -> list[Term]:
    """The terms of one flow out of a count of nodes. A newcomer in the same state leaves no term in its equation."""
    alike = (each for each in process.departures if not each.steps)
    unseen = (Term(e, process.common_rate(e) * layers.by_class(process, e, K1) * nodes.left) for e in alike)
    return [term for term in (*nodes.terms, *unseen) if term.move.flows[0] == step]


def _counter(process: Process, flow: str, steps: tuple[tuple[str, str], ...], nodes: dict[str, Equation]) -> Equation:
    terms = (term for step in steps for term in _leaving(process, nodes[step[0]], step))
    indices = nodes[steps[0][0]].left.indices
    return Equation(_moves_so_far(flow, indices), tuple(replace(term, change=1) for term in terms))


@dataclass
class _Step:
    """The moves from one state to another, in a mean field: each changes its own node and nothing else."""

    system: System
    source: str
    goal: str  # as its flow names it: S, or new S
    is_traced: bool
    steps: Mapping[StepKey, Any] = field(repr=False)

    @cached_property
    def definitions(self) -> dict[Array, Definition]:
        return {}

    @property
    def moves(self) -> list[Move]:
        return [e for e in counted_moves(self.system.process) if step_of(e) == (self.source, self.goal, self.is_traced)]

    @cached_property
    def target(self) -> str:
        return self.moves[0].target

    def other_end(self, each: Move) -> Any:
        return self.steps[step_of(ends(self.system.process, each)[1])]

    def _nodes(self, state: str) -> Equation:
        return next(each for each in self.system.equations if each.left.array.states == (state,))

    @property
    def count(self) -> Entry:
        return self._nodes(self.source).left

    def named(self, letter: str, indices: tuple[Index, ...], value: sp.Expr, *beside: str) -> Entry:
        """A short name for a quantity of this step, perhaps for a neighbour in the state `beside`."""
        states, letter = (self.source, self.goal, *beside), letter + "T" * self.is_traced
        text = f"{letter}({', '.join([f'{self.source}->{self.goal}', *beside])})"
        above = ", ".join([rf"{latex_name(self.source)} \to {latex_name(self.goal)}", *map(latex_name, beside)])
        name = "_".join([letter, *map(ascii_name, states)])
        indices = tuple(index for index in indices if index in free_indices(value))
        left = labelled(name, text, rf"\mathit{{{letter}}}^{{{above}}}", indices, role="defined")
        return self.definitions.setdefault(left.array, Definition(left, value)).left

    @cached_property
    def through_node(self) -> Entry:
        change = probe(self._nodes(self.target).left) - probe(self.count)
        if (flow := f"{reported_name(self.source)}->{reported_name(self.goal)}") in self.system.process.flows:
            change += probe(_moves_so_far(flow, self.count.indices))
        return self.named("du", self.count.indices, change)

    @cached_property
    def jumps(self) -> list[Square]:
        leaving = _leaving(self.system.process, self._nodes(self.source), (self.source, self.goal))
        return [self._jump(term.move, term.rate) for term in leaving]

    def _jump(self, each: Move, rate: sp.Expr) -> Square:
        if not each.changes_both:
            return Square(each, rate, self.through_node, self.count.indices)
        process, structure, frame = self.system.process, self.system.structure, self.count.indices
        if frame:  # the equations have summed over the class of the other end
            other, frame = _from_other_end(self.other_end(each).count), (K1, K2, *structure.type(M1))
            pairs = structure.links(K1, K2, M1) * self.count * other / (structure.share(K1) * structure.share(K2))
            rate = process.common_rate(each) * layers.strength(process, structure, each, K1, K2, M1) * pairs
        return Square(each, rate / 2, self.through_node + _from_other_end(self.other_end(each).through_node), frame)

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

    def _of_one_link(self, own: str, other: str) -> sp.Expr:
        """Pairs that nothing needs have no weight."""
        pair = self._counts.pair(own, other)
        return (2 if own == other else 1) * probe(pair) if pair.array in self.system.formulas else sp.S.Zero

    def _chance(self, trace: Move) -> sp.Expr:
        return self.system.process.common_rate(trace) * self._counts.strength(trace, K1, K2, M1)

    def _by_tracing(self, trace: Move) -> Entry:
        """dt: what it adds to the move of its neighbour that this node is traced."""
        link = self._of_one_link(self.target, trace.after[1]) - self._of_one_link(self.source, trace.after[1])
        return self.named("dt", self._link, self._beside_link + link, trace.after[1])

    @cached_property
    def _through_links(self) -> dict[str, Entry]:
        """dv, by the neighbour's state."""
        process = self.system.process
        changes = {z: self._of_one_link(self.target, z) - self._of_one_link(self.source, z) for z in process.states}
        for each in () if self.is_traced else process.traces:
            if (each.before[1], each.after[1]) == (self.source, self.goal):
                changes[each.source] += _from_other_end(
                    self._chance(each) * self.steps[step_of(each)]._by_tracing(each)
                )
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
    def _whole(self) -> sp.Expr:
        return self.through_node + self._over_bundles(self._mean)

    @cached_property
    def _beside_link(self) -> sp.Expr:
        """The mean change through the node and all its links but one known."""
        return self._whole - self._of_link(self._per_link * self._mean)

    def _trace(self, each: Move) -> Square:
        formula = CLOSURES[str(self.system.closure)].formula
        alarms = sp.Add(*self._counts.alarms(each, K1, K2, M1).values())
        often = self._chance(each) * rewrite(alarms, lambda entry: close(entry, formula, self._counts))
        return Square(each, often, sp.sqrt(1 - self._chance(each)) * self._by_tracing(each), self._link)

    @cached_property
    def jumps(self) -> list[Square]:
        if self.is_traced:
            return [self._trace(each) for each in self.moves]
        process, found, whole = self.system.process, [], self._whole
        for each in self.moves:
            rate = process.common_rate(each)
            if not (other := each.neighbour):
                weight = rate * layers.by_class(process, each, K1) * self.count
                found.append(Square(each, weight, whole, self.count.indices))
                continue
            weight = rate * self._counts.strength(each, K1, K2, M1) * self._counts.pair(self.source, other)
            if each.changes_both:
                link = self._of_one_link(*each.after) - self._of_one_link(*each.before)
                nodes = self._beside_link + _from_other_end(self.other_end(each)._beside_link)
                found.append(Square(each, weight / 2, nodes + link, self._link))
                continue
            found.append(Square(each, weight, self._beside_link + self._through_links.get(other, 0), self._link))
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
                along += (self._by_bundle if each.frame == self._link else self._by_group_layer)(movers(each))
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
