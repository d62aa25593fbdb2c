"""The derived noise: it is a covariance, it spares what is conserved, and its mean is the equations.

Each claim is a list of equalities between sums. One that does not cancel as sums is tried in floats, at a random state.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from derive import layers
from derive.adjoint import gradient
from derive.analysis.identities import simplified
from derive.counting import Counts
from derive.expressions import TIME
from derive.indexed import Array, Delta, Entry, Index, Sum, free_indices, fresh, rename, rewrite, total
from derive.layers import L1, LAYER_OF, PER_LINK, TYPE_OF
from derive.methods.groups import Groups
from derive.methods.noise import OF_GROUPS, StepKey, movers, step_of
from derive.methods.population import share_arrays
from derive.moves import reported_name
from derive.proofs import floats
from derive.proofs.claims import vanishes
from derive.proofs.general import as_rational
from derive.proofs.generated import Values, loaded
from derive.proofs.plain import all_equal
from derive.proofs.prover import Claim
from derive.structure import K1, K2, M1, labelled
from derive.system import Square, System

Equality = tuple[str, sp.Expr, sp.Expr]  # what it is about, and its two sides
_COVERS = "the pairwise noise, as `equations --spread` prints it; not the covariance at t = 0"


class NoiseProofs:
    """`table` is a network for the floats, with the words for it; or why there is none."""

    def __init__(self, system: System, source: str, parameters: Values, table: tuple[Any, str] | str) -> None:
        assert system.noise
        self.noise, self.source, self.parameters, self.table = system.noise, source, parameters, table
        self.system = replace(system, definitions=(*system.definitions, *self.noise.definitions))

    def claims(self) -> Iterator[Claim]:
        yield self._mean()
        yield self._conserved()
        yield self._covariance()
        yield self._generated()

    def _mean(self) -> Claim:
        """The sum of weight x value over the jumps is linear in u. Its slope by each probe is that count's equation."""
        parts = ((each, part) for each in self.noise.jumps for part in sp.Add.make_args(each.value))
        drift = sp.Add(*(total(each.weight * part, *each.frame) for each, part in parts))
        slopes, named = gradient(drift, self.noise.definitions, self.noise.probes)
        system = replace(self.system, definitions=(*self.system.definitions, *named))
        rows = [(f"d{each.left}/dt", slope, each.right) for each, slope in zip(system.equations, slopes, strict=True)]
        statement = "each move's rate times its mean change, summed over the moves, gives the equations"
        name = "the noise's mean is the equations"
        if system.structure.grouped:  # no identity: it holds only where the members of the groups are the nodes
            return self._in_floats(name, statement, rows, system, "with groups the two sides are not alike as sums")
        return self._settled(name, statement, rows, system)

    def _conserved(self) -> Claim:
        """A conserved sum is a probe u. If the value of every square is zero at it, then D u = 0."""
        system, states = self.system, self.system.process.states
        pairs = sum(len(each.left.array.states) == 2 for each in system.equations)
        has_all_links = 2 * pairs == len(states) * (len(states) + 1)
        counted = {probe.array: each for probe, each in zip(self.noise.probes, system.equations, strict=True)}
        counters = (probe for probe, each in counted.items() if not each.left.array.states and each.mask == 1)
        flows = dict(zip(counters, system.process.flows, strict=True))

        def any_weight(name: str, at: tuple[Index, ...], symmetric: bool = False) -> Entry:
            return labelled(name, name, name, at, role="variable", symmetric=symmetric)

        def conserved(entry: Entry) -> sp.Expr | None:
            if entry.array not in counted:
                return None
            own, at = counted[entry.array].left.array.states, entry.indices
            if entry.array in flows:
                source, target = flows[entry.array].replace("->new ", "->").split("->")
                return any_weight(f"a_{source}", at) - any_weight(f"a_{target}", at)
            if len(own) == 2:  # a link is two ordered pairs
                return has_all_links * len(set(own)) * any_weight("b", at, system.structure.has_classes)
            return any_weight(f"a_{reported_name(own[0])}", at) if own else sp.S.One

        sums = ["the nodes of each class", "each state plus the moves out of it less those into it"]
        sums += ["the links of each kind"] * has_all_links + ["the number of groups"] * system.structure.grouped
        values = ((each.move, rewrite(system.inline(each.value), conserved)) for each in self.noise.squares)
        equalities = ((f"the change by {e.source} -> {e.target}", value, sp.S.Zero) for e, value in values)
        return self._settled("conserved sums have no noise", f"no move changes {'; '.join(sums)}", equalities, system)

    def _covariance(self) -> Claim:
        statement = (
            "u^T D u is a sum of squares, so D is positive semidefinite: the jumps, and for each bundle of k links, "
            "often x (sum p (dv - A/k)^2 + (k - sum p) A^2/k^2). That holds while rates and counts are not negative, "
            "k >= 1, and a node has no more neighbours than links, sum p <= k"
        )
        statement += "; and while no chance of tracing is above 1" * bool(self.noise.traces)
        steps = dict.fromkeys(step_of(each.move) for each in self.noise.scatter)
        equalities = (row for step in steps for row in _Bundles(self.system, step).equalities())
        claim = self._settled("the noise is a covariance", statement, equalities, self.system)
        for each in self.noise.jumps:
            if claim.status != "refuted" and not self._is_rate(each):
                return replace(claim, status="undecided", evidence=f"the rate {each.weight} may be negative", scope="")
        return claim

    def _is_rate(self, square: Square) -> bool:
        """Whether its weight is the move's own rate, times sums and products of counts and of hazards."""
        process = self.system.process

        def is_plain(expr: sp.Expr) -> bool:
            if isinstance(expr, Entry):
                is_hazard = expr.array == layers.FACTOR or expr.array.name.startswith("force")
                return expr.array.role != "defined" or is_hazard or is_plain(self.system.formulas[expr.array].right)
            if isinstance(expr, Sum) or expr.is_Pow:
                return is_plain(expr.args[0])
            if expr.is_Add or expr.is_Mul:
                return all(map(is_plain, expr.args))
            return isinstance(expr, Delta) or bool(expr.is_Number and expr >= 0)

        shares = share_arrays(process)
        weight = square.weight / process.common_rate(square.move).xreplace(shares)
        return is_plain(weight) or is_plain(weight / layers.by_class(process, square.move, K1, K2).xreplace(shares))

    def _settled(self, name: str, statement: str, equalities: Iterable[Equality], system: System) -> Claim:
        def cancels(left: sp.Expr, right: sp.Expr) -> bool:
            return vanishes(as_rational(simplified(system.inline(left - right), system.structure)))

        rows = list(equalities)
        if unproved := [row for row in rows if not cancels(*row[1:])]:
            labels = ", ".join(dict.fromkeys(label for label, _, _ in unproved))
            return self._in_floats(name, statement, unproved, system, f"the sums do not cancel for {labels}")
        evidence = f"{all_equal(len(rows))}, for any numbers of degrees and weights"
        return Claim(name, statement, "proved", evidence, "every shape", covers=_COVERS)

    def _in_floats(self, name: str, statement: str, rows: list[Equality], system: System, reason: str) -> Claim:
        if isinstance(self.table, str):
            return Claim(name, statement, "undecided", f"{reason}, and {self.table}", covers=_COVERS)
        evidence = f"{reason}, so they were compared at a random state, on {self.table[1]}. That is no proof"
        with np.errstate(all="ignore"):
            point = _Point(system, loaded(self.source), self.table[0], self.parameters)
            found = [point.both(*row) for row in rows]
        return floats.judged(Claim(name, statement, "checked", evidence, covers=_COVERS), found, self.table[1])

    def _generated(self) -> Claim:
        name = "generated code in floats (noise)"
        statement = f"in floating point, the generated noise agrees with the derived one to {floats.TOLERANCE:g}"
        if isinstance(self.table, str):
            return Claim(name, statement, "undecided", self.table, covers="nothing")
        evidence = f"compared them at a random state and random rates, on {self.table[1]}. That is no proof"
        covers = (
            "the module of `generate --spread`: right_hand_side, squares, and adjoint, which is held to the derivative "
            "of the equations; not its compiled loops"
        )
        with np.errstate(all="ignore"):
            point = _Point(self.system, loaded(self.source), self.table[0], self.parameters)
            rows = [(f"the module's {function}", *sides) for function, *sides in point.of_the_module()]
        return floats.judged(Claim(name, statement, "checked", evidence, covers=covers), rows, self.table[1])


class _Bundles:
    """The hypotheses under which one step's scatter is a variance.

    With A = sum p dv, sum p dv^2 - A^2/k = sum p (dv - A/k)^2 + (k - sum p) A^2/k^2. The common factor `often` is the
    step's whole rate less 1/k of a part of it, so it is not negative either.
    """

    def __init__(self, system: System, step: StepKey) -> None:
        assert system.noise
        self.source, self.step, self.structure = step[0], " -> ".join(step[:2]), system.structure
        self.jumps, self.scatter = (
            [each for each in squares if step_of(each.move) == step]
            for squares in ((*system.noise.jumps, *system.noise.traces), system.noise.scatter)
        )
        process, structure = system.process, system.structure
        self.counts = Counts(process, structure, frozenset(process.states if structure.has_classes else ()))
        self.groups = Groups(process) if structure.grouped else None

    def _layer(self, square: Square) -> sp.Basic:
        return self.groups.layer if self.groups and self.groups.rows.c in square.frame else LAYER_OF[M1]

    def _over_bundle(self, square: Square, value: sp.Expr) -> sp.Expr:
        own = (K1, M1) if self.structure.weights == "fixed" else (K1,)
        within = Delta(self._layer(square), L1) if self.structure.layered else 1
        return total(within * value, *(index for index in square.frame if index not in own))

    def _per_link(self) -> sp.Expr:
        structure = self.structure
        if structure.layered:
            return PER_LINK[K1, L1] + (OF_GROUPS[L1] if self.groups else 0)
        return 1 / (structure.links(K1, K1, M1) if structure.weights == "fixed" else structure.degree(K1))

    def _neighbours(self) -> Iterator[sp.Expr]:
        """Each p: a node's neighbours in one state, and the chance that its group has one composition."""
        counts = self.counts
        yield from (counts.pair(self.source, other) / counts.single(self.source) for other in counts.process.states)
        if groups := self.groups:
            c, other = groups.rows.c, fresh(groups.rows.c.axis)
            members = groups.rows.count(self.source, TYPE_OF[K1]) * groups.count
            in_layer = Delta(rename(groups.layer, {c: other}), groups.layer) * rename(members, {c: other})
            yield members / total(in_layer, other)

    def equalities(self) -> Iterator[Equality]:
        *positive, negative = self.scatter
        whole = sp.Add(*(total(movers(e), *(index for index in e.frame if index != K1)) for e in self.jumps))
        along = sp.Add(*(self._over_bundle(each, movers(each)) for each in self.jumps if each.move.neighbour))
        often, unused, mean = whole - self._per_link() * along, list(self._neighbours()), sp.S.Zero
        for each in positive:
            p = next((p for p in unused if each.weight.has(sp.numer(p))), unused[-1])
            unused.remove(p)  # so that no neighbour counts twice in sum p
            mean += self._over_bundle(each, p * each.value)
            yield f"the weights of {self.step}", each.weight, rename(often, {L1: self._layer(each)}) * p
        yield f"the weight of A^2 in {self.step}", negative.weight, -self._per_link() * often
        yield f"A in {self.step}", negative.value, mean


class _Point:
    """A random state and a random probe, in floats."""

    def __init__(self, system: System, module: Any, network: Any, parameters: Values) -> None:
        assert system.noise
        self.system, self.noise, self.module, self.network = system, system.noise, module, network
        self.draw = np.random.default_rng(0)
        self.parameters = floats.near(system, parameters, self.draw)
        self.initial, self.reading, self.state = self._somewhere()
        self.probes = {
            probe.array: self._random(np.shape(own), array.symmetric)
            for probe, (array, own) in zip(self.noise.probes, self.state.items(), strict=True)
        }
        self.reading.move_to(self.state | self.probes)

    def _random(self, shape: tuple[int, ...], symmetric: bool) -> Any:
        found = self.draw.uniform(-1, 1, shape)
        return found + found.swapaxes(0, 1) if symmetric else found

    def _somewhere(self) -> tuple[Values, floats.Reading, dict[Array, Any]]:
        """The members of groups must be the nodes, so that state is a start, and one step along the equations."""
        system = self.system
        initial = floats.random_shares(system, self.network, system.process.states, self.draw)
        reading = floats.Reading(system, self.module, self.network, self.parameters, initial)
        reading.values[TIME.name] = 0.37
        start = reading.start()
        if not system.structure.grouped:
            return initial, reading, floats.scattered(start, self.draw)
        reading.move_to(start)
        rates = {each.left.array: reading.over(each.right, each.left.indices) for each in system.equations}
        fastest = max(np.max(np.abs(rates[array] / own), where=own > 0, initial=1) for array, own in start.items())
        return initial, reading, {array: own + rates[array] / (2 * fastest) for array, own in start.items()}

    def both(self, label: str, left: sp.Expr, right: sp.Expr) -> floats.Row:
        for entry in sp.S(left).atoms(Entry):  # the weights of conserved sums
            if entry.array.role == "variable" and entry.array not in self.reading.arrays:
                shape = self.reading.over(sp.S.One, [fresh(axis) for axis in entry.array.axes]).shape
                self.reading.arrays[entry.array] = self._random(shape, entry.array.symmetric)
        frame = sorted(free_indices(left) | free_indices(right), key=str)
        return label, self.reading.over(left, frame), self.reading.over(right, frame)

    def _packed(self, arrays: dict[Array, Any]) -> Any:
        parts = (own[np.triu_indices(len(own))] if array.symmetric else own for array, own in arrays.items())
        return np.concatenate([np.ravel(each) for each in parts])

    def of_the_module(self) -> Iterator[floats.Row]:
        def function(name: str, *more: Any) -> Callable[..., Any]:
            return getattr(self.module, name)(self.network, self.parameters, self.initial, *more, 1e-100)

        reading, equations = self.reading, self.system.equations
        t, y, u = reading.values[TIME.name], self._packed(self.state), self._packed(self.probes)[None]
        yield "right_hand_side", function("right_hand_side", False)(t, y), reading.packed("right")
        for square, (weight, value) in zip(self.noise.squares, function("squares")(t, y, u), strict=True):
            weights, values = (reading.over(each, square.frame) for each in (square.weight, square.value))
            found = (weight * value**2, weight * value)
            yield "squares", list(map(np.sum, found)), [np.sum(weights * values**2), np.sum(weights * values)]
        # v . (J^T u) = u . (J v), for the step v towards another state.
        towards = {array: own - self.state[array] for array, own in self._somewhere()[2].items()}
        reading.move_to({array: own + 1j * floats.STEP * towards[array] for array, own in self.state.items()})
        slopes = (reading.over(each.right, each.left.indices).imag / floats.STEP for each in equations)
        wanted = sum(np.sum(probe * slope) for probe, slope in zip(self.probes.values(), slopes, strict=True))
        reading.move_to(self.state | self.probes)
        parts = self.module.layout(self.network).unpack(function("adjoint")(t, y, u))
        yield "adjoint", sum(np.sum(a[..., 0] * v) for a, v in zip(parts, towards.values(), strict=True)), wanted
