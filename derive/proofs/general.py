"""Proofs at the level of indices, which hold for every number of degrees, weights, types and layers.

Each gives residuals that should be zero. Sums cancel in their normal form; what is left is a rational function.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import sympy as sp

from derive import layers
from derive.analysis.branching import transmissibility
from derive.analysis.generations import Generations
from derive.analysis.identities import PART, reduced, simplified
from derive.analysis.scalars import Shape
from derive.counting import Counts
from derive.indexed import Delta, Entry, Index, Reduction, derivative, entries, fresh, rename, rewrite, total
from derive.layers import L1, PER_LINK
from derive.methods.layered_ebcm import MEAN_THETA, PSI, LayeredLinks
from derive.moves import Move
from derive.process import Process
from derive.proofs.equivalence import ChangeOfVariables
from derive.structure import CLASSES, K1, K2, M1, TYPE_SHARE, TYPES, Structure
from derive.surroundings import mean_rate, near_moves
from derive.system import Definition, System

Residual = tuple[str, sp.Expr]  # what it belongs to, and an expression that should be zero


def as_rational(expr: sp.Expr) -> sp.Expr:
    """With a symbol for each entry, sum, delta and other function."""
    symbols: dict[sp.Expr, sp.Symbol] = {}

    def walked(part: sp.Expr) -> sp.Expr:
        if part.is_Add or part.is_Mul or (part.is_Pow and part.exp.is_Integer):
            return part.func(*map(walked, part.args))
        return part if part.is_Atom else symbols.setdefault(part, sp.Dummy())

    return walked(sp.S(expr))


def threshold_residuals(generations: Generations, chance: Callable[..., Any] = transmissibility) -> Iterator[Residual]:
    """F = A B with the branching process's loose ends, and t V^-1 is its `chance` to transmit."""
    yield from generations.residuals(generations.true_ends)
    process, weight = generations.on_one_link, generations.structure.weight(K1, K2, M1)
    for into in generations.entries:
        for (partner, state, _), value in generations.transmissions(into).items():
            yield (
                f"the chance that {state} puts {partner} in {into}",
                value - chance(process, weight, into, partner)[state],
            )


def change_of_variables(process: Process, structure: Structure, closure: Any) -> ChangeOfVariables:
    return (LayeredChange if structure.layered else ChangeOfVariables)(process, structure, closure)


def equivalence_residuals(change: ChangeOfVariables) -> Iterator[Residual]:
    process, structure = change.ebcm.process, change.ebcm.structure
    shares = [structure.initial(state, K1).array for state in process.states]
    totals = {}
    for equation in change.pairwise.equations:
        if equation.left.array not in change.images:
            image = change.opened(change.ebcm.observables[equation.left.array.states[0]])
            totals[reduced(total(equation.left, K1), structure)] = image

    def summing_to_one(entry: Entry) -> sp.Expr | None:
        return 1 - sp.Add(*(other[entry.indices] for other in shares[1:])) if entry.array == shares[0] else None

    for equation in change.pairwise.equations:
        left, right, start = equation.left, change.mapped(equation.right), equation.initial
        image = change.mapped(left)
        if left.array not in change.images:  # only its total over the classes has an image
            image, right, start = change.ebcm.observables[left.array.states[0]], total(right, K1), total(start, K1)
        rest = reduced(change.opened(change.rate_of(image) - right), structure)
        yield f"d{left}/dt", reduced(rest.xreplace(totals), structure)
        yield f"{left} at t = 0", reduced(rewrite(change.at_start(image) - start, summing_to_one), structure)


class LayeredChange(ChangeOfVariables):
    """On the classes of the pairwise model, where psi is x^k or Poisson's, and so psi'' psi = (1 - 1/k) psi'^2."""

    @property
    def links(self) -> LayeredLinks:
        return LayeredLinks(self.ebcm.process, self.ebcm.structure)

    @property
    def closed(self) -> set[Any]:
        return {MEAN_THETA.array, *PSI}

    def image(self, entry: Entry) -> sp.Expr | None:
        links, susceptible = self.links, self.ebcm.process.susceptible
        if len(states := entry.array.states) == 1:
            return links.nodes(states[0])
        other = states[1] if states[0] == susceptible else states[0]
        value = self.ebcm.structure.links(K1, K2, M1) * links.spared(K1, M1) * links.phi(other)
        return value if states[0] == susceptible else rename(value, {K1: K2, K2: K1})

    def mapped(self, expr: sp.Expr) -> sp.Expr:
        return super().mapped(self.pairwise.inline(expr, keep=self.ebcm.formulas))

    def rate_of(self, expr: sp.Expr) -> sp.Expr:
        def change(entry: Entry) -> sp.Expr:
            if entry.array not in PSI:
                return self.ebcm.rate_of(entry)
            value, slope = PSI[0][entry.indices], PSI[1][entry.indices]
            own = slope if entry == value else (1 - PER_LINK[entry.indices]) * slope**2 / value
            return own * self.ebcm.rate_of(MEAN_THETA.array[entry.indices])

        return derivative(self.opened(expr), change)

    def opened(self, expr: sp.Expr) -> sp.Expr:
        def second(entry: Entry) -> sp.Expr | None:
            at = entry.indices
            return (1 - PER_LINK[at]) * PSI[1][at] ** 2 / PSI[0][at] if entry.array == PSI[2] else None

        return rewrite(super().opened(expr), second)


def equal_weights_residuals(weighted: System, plain: System, weight: sp.Symbol) -> Iterator[Residual]:
    """Both are full pairwise systems. Pairs are split over the types of link as the links are."""
    structure, twins = weighted.structure, {each.left.array.states: each for each in plain.equations}

    def part(entry: Entry) -> sp.Expr:
        if TYPES not in entry.array.axes:
            return sp.S.One
        return PART[entry.indices] if structure.weights == "measured" else TYPE_SHARE[entry.indices[-1]]

    def value(entry: Entry) -> sp.Expr | None:
        if entry.array.role == "variable":
            twin = twins[entry.array.states].left.array
            return part(entry) * twin[entry.indices[: len(twin.axes)]]
        return weight if entry.array.name == "w" else None

    for equation in weighted.equations:
        residual = rewrite(equation.right, value) - part(equation.left) * twins[equation.left.array.states].right
        yield f"d{equation.left}/dt", reduced(residual, structure)


def degree_residuals(system: System, shape: Shape | None = None) -> Iterator[Residual]:
    """For a full pairwise system: the rate of sum_B [A_k B] - k [A_k], wherever that is zero for every state.

    With the `shape` of a network of one class, the sums are written out.
    """
    process, network = system.process, system.structure
    structure = (
        network
        if any(each.left.array.axes[:1] == (CLASSES,) for each in system.equations)
        else network.without_classes()
    )
    counts = Counts(process, structure, frozenset(process.states if structure.has_classes else ()))
    kept: tuple[Index, ...] = (M1,) if structure.weights == "fixed" else ()

    def around(first: str, second: str, move: Move | None = None) -> sp.Expr:
        """The links between two states; or the sum over them of a move's mean rate, given that link."""
        b, m = fresh(CLASSES), M1 if kept else fresh(TYPES)
        own = counts.pair(first, second, K1, b, m) * (layers.in_layer(m, L1) if structure.layered else 1)
        own *= mean_rate(counts, move, K1, (second, b, m)) if move else 1
        return total(own, *structure.node(b), *(() if kept else structure.type(m)))

    degree: sp.Expr = structure.links(K1, K1, M1) if kept else structure.degree(K1)
    if structure.layered:
        degree = 1 / PER_LINK[K1, L1]
    *others, last = process.states
    excess = {a: sp.Add(*(around(a, b) for b in process.states)) - degree * counts.single(a) for a in process.states}
    # The mean of a rate that reads neighbours is the mean, over a node's links, of its mean given that link.
    means, given_one = {}, set()
    for move in near_moves(process):
        over_links = sp.Add(*(around(move.source, state, move) for state in process.states))
        means[mean_rate(counts, move, K1)] = over_links / (degree * counts.single(move.source))
        given_one |= {each.array for each in entries(over_links, "defined")}

    def with_degrees_kept(expr: sp.Expr, shape: Shape) -> sp.Expr:
        """Each pair with the last state is what the others leave of a node's links."""
        for centre, at in product((last, *others), shape.values_of(kept)):
            pair = counts.pair(centre, last).xreplace({M1: at.get(M1, sp.S.One)})
            expr = expr.xreplace({pair: pair - shape.expand(excess[centre], at)})
        return expr

    for state in process.states:
        residual = reduced(system.inline(system.rate_of(excess[state]).xreplace(means), given_one), network)
        if shape:
            for at in shape.values_of(kept):
                yield f"the links of {state}", with_degrees_kept(shape.expand(residual, at), shape)
            continue
        for centre in (last, *others):
            residual = with_value(
                residual, reduced(around(centre, last), network), around(centre, last) - excess[centre], network
            )
        yield f"the links of {state}", residual


def unexplained_losses(unclosed: System) -> Iterator[str]:
    """The terms that take from a count of pairs, and hold neither that pair nor a triple that begins with it."""
    for equation in (each for each in unclosed.equations if len(each.left.array.states) == 2):
        rates: dict[sp.Expr, sp.Expr] = defaultdict(int)  # tracing takes back a part of what another move brings
        for term in sp.Add.make_args(simplified(equation.right, unclosed.structure)):
            rate, counts = term.as_independent(Entry, Delta, as_Add=False)
            rates[counts] += rate
        for counts, rate in rates.items():
            begin = (sorted(each.array.states[:2]) for each in entries(counts, "triple"))
            if sorted(equation.left.array.states) in begin or sp.numer(counts).has(equation.left):
                continue
            if any(each.could_extract_minus_sign() for each in sp.Add.make_args(sp.numer(sp.cancel(rate)))):
                yield f"{rate * counts} in d{equation.left}/dt"


def with_value(expr: sp.Expr, known: sp.Expr, value: sp.Expr, structure: Structure) -> sp.Expr:
    """With a sum, or an entry at any of its indices, replaced by a value."""
    if isinstance(known, Entry):
        expr = rewrite(expr, lambda entry: Definition(known, value).at(entry) if entry.array == known.array else None)
    return reduced(expr.xreplace({known: value}) if isinstance(known, Reduction) else expr, structure)
