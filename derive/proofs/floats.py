"""A generated module as it is, in floats, against a direct reading of the indexed equations. This is no proof."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from itertools import chain
from typing import Any

import numpy as np
import sympy as sp

from derive.expressions import NUMPY_NAMES, TIME, evaluate, modulo, series, step
from derive.indexed import Array, Delta, Entry, Index, Reduction, Sum, entries, free_indices
from derive.layers import L1
from derive.moves import reported_name
from derive.process import Process
from derive.proofs.generated import LOOPS, Values, infected_arrays, loaded, outputs, reported
from derive.proofs.prover import Claim
from derive.system import System
from derive.ties import with_tie

TOLERANCE = 1e-9
_TIMES = (0.37, 61.3)
_POINTS = 200
STEP = 1e-30  # imaginary, so that a derivative loses no digits
Row = tuple[str, Any, Any]  # a function, what it gives, and what it should


def _evaluated(expr: sp.Expr, process: Process, values: Values) -> Any:
    now = {each.name: each.at(values[TIME.name]) for each in process.series}
    return evaluate(expr.replace(series, lambda name, _: name), {**values, **now})


class Reading:
    """Each index runs along an axis of its own, and each sum is taken as it stands."""

    def __init__(self, system: System, module: Any, network: Any, parameters: Values, initial: Values) -> None:
        self.system, self.values = system, {**parameters, TIME.name: 0.0}
        if system.process.partnerships:
            initial = {**initial, "linked": self._linked(network.strata.layers)}
        self._names = module.namespace | {"network": network, "parameters": parameters, "initial": initial}
        self.arrays: dict[Array, Any] = {}

    def _linked(self, layers: Iterable[str]) -> Any:
        process = self.system.process
        chances = {name: forms.rate / (forms.rate + ends.rate) for name, ends, forms in process.partnerships if forms}
        return np.array([_evaluated(chances.get(name, sp.S.One), process, self.values) for name in layers], float)

    def _array(self, array: Array) -> Any:
        layered = self.system.structure.layered
        if array not in self.arrays and array.role == "defined":
            formula = self.system.formulas[array]
            self.arrays[array] = self.over(formula.right, formula.left.indices)
        elif array not in self.arrays and not (array.states or array.needs or array.role == "table" or layered):
            self.arrays[array] = self._names["network"].meaning(array)
        elif array not in self.arrays:  # read as the module reads it
            needs = {f"_{at}": self._array(each) for at, each in enumerate(array.needs)}
            self.arrays[array] = eval(array.source.replace("#batch", ", False").replace("#", "_"), self._names | needs)
        return self.arrays[array]

    def _spread(self, indices: Any, at: Mapping[Index, Any]) -> tuple[dict[Index, Any], tuple[int, ...]]:
        """With a new last axis for each of these indices."""
        lengths = tuple(eval(index.axis.source, self._names) for index in indices)
        outer = {index: own[(..., *[None] * len(lengths))] for index, own in at.items()}
        return outer | dict(zip(indices, np.indices(lengths, sparse=True), strict=True)), lengths

    def over(self, expr: sp.Expr, indices: Any = ()) -> Any:
        at, lengths = self._spread(indices, {})
        return np.broadcast_to(self._value(sp.S(expr), at), lengths)

    def _value(self, expr: sp.Expr, at: Mapping[Index, Any]) -> Any:
        if isinstance(expr, Index):
            return at[expr]
        if isinstance(expr, Entry):
            return np.asarray(self._array(expr.array))[tuple(self._value(each, at) for each in expr.indices)]
        if isinstance(expr, Delta):
            return 1.0 * np.equal(*(self._value(side, at) for side in expr.args))
        if isinstance(expr, Reduction):
            inner, lengths = self._spread(expr.indices, at)
            body = self._value(expr.body, inner) * np.ones(lengths)
            return (np.sum if isinstance(expr, Sum) else np.prod)(body, tuple(range(-len(lengths), 0)))
        if not expr.has(Entry, Index):
            return _evaluated(expr, self.system.process, self.values)
        if isinstance(expr, step):
            gap = with_tie(expr.args[0]) if entries(expr, "variable", "defined") else expr.args[0]
            return 1.0 * (np.real(self._value(gap, at)) >= 0)
        parts = [1.0 * self._value(part, at) for part in expr.args]
        if expr.is_Pow:  # the terms of an empty class are zero
            return np.where((parts[0] == 0) & (parts[1] < 0), 0, np.power(*parts))
        if expr.is_Add or expr.is_Mul:
            return reduce(np.add if expr.is_Add else np.multiply, parts)
        # Each function keeps an imaginary step. Complex numbers are ordered by their real parts first.
        if isinstance(expr, sp.Abs):
            return np.maximum(parts[0], -parts[0])
        if isinstance(expr, modulo):
            return parts[0] - parts[1] * np.floor(np.real(parts[0] / parts[1]))
        function = getattr(np, NUMPY_NAMES[expr.func])
        return reduce(function, parts) if parts[1:] else function(*parts)

    def packed(self, part: str, arrays: Any = None) -> Any:
        """The left, the right or the initial side of each equation, as one vector."""
        found = []
        for each in (each for each in self.system.equations if arrays is None or each.left.array in arrays):
            own = self.over(getattr(each, part), each.left.indices)
            found.append(np.ravel(own[np.triu_indices(len(own))] if each.left.array.symmetric else own))
        return np.concatenate(found)

    def move_to(self, variables: Mapping[Array, Any]) -> None:
        self.arrays = {array: own for array, own in self.arrays.items() if array.role != "defined"} | dict(variables)

    def start(self) -> dict[Array, Any]:
        return {each.left.array: self.over(each.initial, each.left.indices) for each in self.system.equations}


def scattered(arrays: Mapping[Array, Any], draw: np.random.Generator) -> dict[Array, Any]:
    """Each entry times a factor of its own."""
    factors = {array: draw.uniform(0.7, 1, np.shape(own)) for array, own in arrays.items()}
    return {a: arrays[a] * (own * own.swapaxes(0, 1) if a.symmetric else own) for a, own in factors.items()}


def _columns(reading: Reading, parts: list[sp.Expr], network: Any) -> Any:
    """Each count; with classes of types, the totals and then each count per node of each type."""
    frame = tuple(free_indices(sp.Add(*reading.system.observables.values())))
    counts = np.array([reading.over(each, frame) for each in parts])
    if not frame:
        return counts
    types = [network.strata.node_type == at for at in range(len(network.strata.types))]
    return [*counts.sum(axis=1), *(row[own].sum() / network.share[own].sum() for row in counts for own in types)]


def random_shares(system: System, network: Any, states: Any, draw: np.random.Generator) -> Values:
    """Different ones in each class, where the equations have classes of types."""
    table = draw.uniform(0.5, 1, (len(states), *([len(network.share)] if system.structure.layered else [])))
    return dict.fromkeys(system.process.states, 0.0) | dict(zip(states, table / table.sum(axis=0), strict=True))


def _curves(system: System, module: Any, network: Any, parameters: Values, draw: np.random.Generator) -> Iterator[Row]:
    initial = random_shares(system, network, system.process.states, draw)
    reading, (shares, flows) = Reading(system, module, network, parameters, initial), reported(system)
    for t in _TIMES[: 1 + system.process.depends_on_time]:
        reading.values[TIME.name] = t
        reading.move_to(scattered(reading.start(), draw))
        by_layer = reading.over(system.by_layer, (L1,)) if system.structure.layered else []
        wanted = {
            "start": reading.packed("initial"),
            "rates": reading.packed("right"),
            "shares": _columns(reading, shares, network),
            "flows": [*_columns(reading, flows, network), *by_layer],
        }
        for key, name, values in outputs(module, network, parameters, initial, t, reading.packed("left")):
            yield name, values, wanted[key]


def _formulas(process: Process, module: Any, parameters: Values, draw: np.random.Generator) -> Iterator[Row]:
    """The rates and the switches' conditions as the simulator reads them, at many times and readings."""
    names = sorted({symbol.name for each in process.formulas for symbol in each.free_symbols})
    values = {name: parameters.get(name, 10 ** draw.uniform(-3, 0, _POINTS)) for name in names}
    values |= {each.name: draw.uniform(0, 5, _POINTS) for each in process.readings if each.kind == "near"}
    values |= {each.name: draw.integers(0, 2, _POINTS) for each in process.switches}
    t = values[TIME.name] = draw.uniform(0, max([100, *(1.1 * each.times[-1] for each in process.series)]), _POINTS)

    def table(rows: Iterable[Any]) -> Any:
        return np.nan_to_num([each + 0 * t for each in rows], posinf=0, neginf=0)

    wanted = table(_evaluated(each, process, values) for each in process.formulas)
    yield "rates", table(module.rates(t, values)), wanted[: len(process.rates)]
    if process.switches:
        yield "conditions", table(chain(*module.conditions(t, values))), wanted[len(process.rates) :]
    if hasattr(module, "PROGRAMS"):
        values |= {each.name: each.at(t) for each in process.series}
        yield "PROGRAMS", table(_interpreted(each, values) for each in module.PROGRAMS), wanted


def _interpreted(program: Sequence[Any], values: Values) -> Any:
    spelt = {"mul": "multiply", "pow": "power", "min": "minimum", "max": "maximum"}
    stack: list[Any] = []
    for token in program:
        if isinstance(token, float) or token[0] in ("t", "value", "series"):
            stack.append(token if isinstance(token, float) else values[token[-1]])
        elif token[0] == "step":
            stack.append(np.heaviside(stack.pop(), 1.0))
        else:
            function = getattr(np, spelt.get(token[0], token[0]))
            stack[-function.nin :] = [function(*stack[-function.nin :])]
    return stack.pop()


def _threshold(
    system: System, module: Any, network: Any, parameters: Values, draw: np.random.Generator
) -> Iterator[Row]:
    process = system.process
    shares = random_shares(system, network, [state for state in process.states if state not in process.infected], draw)
    reading, arrays = Reading(system, module, network, parameters, shares), infected_arrays(module, system, network)
    rest = reading.start()
    change = scattered({array: np.ones(np.shape(rest[array])) for array in arrays}, draw)
    nudge = 1e-80 + 1e-100j  # its real part makes c/share(I) large, as it is when an outbreak starts
    reading.move_to(rest | {array: rest[array] + nudge * own for array, own in change.items()})
    y, rates, gains = (reading.packed(part, arrays).imag / nudge.imag for part in ("left", "right", "new_infections"))
    count, new_infections, (rows, columns, values) = module.linearisation(network, parameters, shares)
    masked = any(each.mask != 1 for each in system.equations)
    if not masked:
        yield (
            "linearisation",
            [new_infections(y), np.bincount(rows, values * y[columns], count)],
            [gains, gains - rates],
        )
    if masked or not hasattr(module, "jacobian"):
        return
    jacobian = module.jacobian(network, parameters, shares)
    yield "jacobian", jacobian @ y, rates
    # Scaled to eigenvalues within the unit circle, the polynomial keeps its digits outside it.
    scale, points = np.abs(jacobian).sum(axis=1).max(), (1.5, 2.5, -2.0)
    scaled = module.characteristic_polynomial(network, parameters, shares) / scale ** np.arange(count + 1)
    ratios = [np.polyval(scaled, x) / np.linalg.det(x * np.eye(count) - jacobian / scale) for x in points]
    yield "characteristic_polynomial", ratios, np.ones(len(points))
    if np.linalg.matrix_rank(module.split(network, parameters, shares)[1]) == count:
        yield (
            "next_generation_matrix",
            module.next_generation_matrix(network, parameters, shares) @ (gains - rates),
            gains,
        )
        if hasattr(module, "branching_matrix"):
            matrices = (module.branching_matrix, module.next_generation_matrix)
            branching, derived = (
                np.abs(np.linalg.eigvals(each(network, parameters, shares))).max() for each in matrices
            )
            yield "branching_matrix", branching, derived


def _final_size(system: System, module: Any, network: Any, parameters: Values, draw: np.random.Generator) -> Row:
    """The map's fixed point against the end of the module's own curves."""
    from scipy.integrate import solve_ivp

    initial = random_shares(system, network, system.process.states, draw)
    size, advance = module.final_size_map(network, parameters, initial)
    x = np.zeros((size, 1))
    for _ in range(10_000):  # with so many initial cases, a few dozen steps are enough
        before, x = x, np.reshape(advance(x)[0], (size, 1))
        if np.abs(x - before).max() < 1e-15:
            break
    rhs, start = module.right_hand_side(network, parameters, initial), module.initial_state(network, initial)
    end = solve_ivp(rhs, (0, 1e12), start, "LSODA", rtol=1e-12, atol=1e-14).y[:, -1]
    spared = module.observables(end, network, initial)[reported_name(system.process.susceptible)]
    return "final_size_map", advance(x)[1], 1 - spared


def near(system: System, parameters: Values, draw: np.random.Generator) -> Values:
    parameters = {each.name: 0.5 for each in (*system.parameters, *system.process.switches)} | dict(parameters)
    return {name: (value or 0.1) * draw.uniform(0.7, 0.95) for name, value in parameters.items()}


def in_floats(system: System, source: str, network: Any, parameters: Values, where: str) -> Claim:
    """At values near the model's `parameters`, no two of them equal, and a state drawn at random."""
    module, draw = loaded(source), np.random.default_rng(0)
    parameters = near(system, parameters, draw)
    claim = Claim(
        f"generated code in floats ({system.method})",
        f"in floating point, the generated module agrees with the equations to {TOLERANCE:g}",
        "checked",
        f"compared them at a random state and random rates, on {where}. That is no proof",
    )
    with np.errstate(all="ignore"):
        rows = list(_curves(system, module, network, parameters, draw))
        if hasattr(module, "PROGRAMS") or system.process.series:
            rows += _formulas(system.process, module, parameters, draw)
        if hasattr(module, "linearisation"):
            rows += _threshold(system, module, network, parameters, draw)
        if hasattr(module, "final_size_map"):
            rows.append(_final_size(system, module, network, parameters, draw))
    functions = ", ".join(dict.fromkeys(name for name, _, _ in rows if " " not in name and "loops" not in name))
    claim = replace(claim, covers=f"the {system.method} module as it is written: {functions}, and {LOOPS}")
    return judged(claim, [(f"the module's {name}", *sides) for name, *sides in rows], where)


def judged(claim: Claim, rows: Iterable[Sequence[Any]], where: str) -> Claim:
    """`claim`, if the two sides of each row agree."""
    for name, values, wanted in rows:
        values, wanted = np.ravel(values), np.ravel(wanted)
        if not np.isfinite(wanted).all():
            return replace(claim, status="undecided", evidence=f"the equations have no value where {name} was tried")
        scale = np.abs(wanted) + 1e-3 * np.abs(wanted).max(initial=0) + STEP  # a slope of zero reads as less
        gap = np.max(np.abs(values - wanted) / scale, initial=0) if values.shape == wanted.shape else np.inf
        if not gap <= TOLERANCE:
            evidence = f"on {where}, {name} is off by a relative {gap:.3g}"
            return replace(claim, status="refuted", evidence=evidence)
    return claim
