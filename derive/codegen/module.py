"""Decide what a generated module contains. The templates only lay it out."""

import hashlib
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from math import inf
from typing import Any

import jinja2
import sympy as sp

from derive.analysis.branching import final_size_map, offspring_blocks
from derive.analysis.disease_free import as_it_occurs, disease_free_shares
from derive.analysis.linearise import LinearEquation, NotDifferentiable, divisors, linearise
from derive.codegen.loops import Loops, NoiseLoops
from derive.codegen.lowering import Function, compared, is_long_delta, shape_of
from derive.codegen.programs import postfix
from derive.codegen.timing import Timing
from derive.errors import ModelError
from derive.expressions import TIME, step
from derive.indexed import Entry, Index, Sum, derivative, entries, free_indices, terms
from derive.layers import L1
from derive.methods.ebcm import exit_rate
from derive.moves import Move
from derive.printing import text
from derive.process import Process
from derive.readings import reading_of
from derive.structure import DEGREES, K2, WEIGHTS
from derive.system import Equation, Noise, System

FORMAT = 3
# The functions that only some modules have, by their key in the templates' context.
OPTIONAL = {
    "linear": "linearisation",
    "gains": "sparse_gains",
    "branching": "branching_matrix",
    "final": "final_size_map",
}
HELPERS = (
    "divide",
    "per",
    "dot",
    "power",
    "scatter",
    "joined",
    "shared",
    "normalised",
    "mean_weight",
    "neighbourhoods",
    "configurations",
    "jumps",
    "by_type",
    "with_types",
    "partners",
    "compositions",
    "initial_groups",
    "link_counts",
)


@dataclass(frozen=True)
class Part:
    """One generated function: its statements, and the code of what it returns."""

    function: Function
    results: Sequence[Any]
    extra: Sequence[Any] = field(default=())


def process_source(process: Process) -> str:
    """A module with the transitions and their rates alone, which is all that a simulation needs."""
    return _render("process.py.jinja", _process_context(process, process.parameters))


def module_source(system: System, compiled: bool = False) -> str:
    """A module that solves the system; if `compiled`, with loops too. The same system always gives the same bytes."""
    structure = system.structure
    frame = tuple(free_indices(sp.Add(*system.observables.values())))  # the class, if results are by type
    flows = [(_flow(system, moves), frame) for moves in system.process.flows.values()]
    context = _process_context(system.process, system.parameters, *(e.right for e in system.formulas.values()))
    context |= {
        "system": system,
        "equations": _as_text(system._text(as_written=False)),
        "degrees": DEGREES[: DEGREES.index(structure.degrees) + 1],
        "weights": WEIGHTS[structure.weights],
        "variables": _layout(system.equations),
        "size": _size(system),
        "initial": _part(system, [(each.initial, each.left.indices) for each in system.equations], 8),
        "rhs": _part(system, [(each.right, each.left.indices) for each in system.equations], 12, True),
        "diagonal": _part(
            system, [(_own_rate(system, each), each.left.indices) for each in system.equations], 12, True
        ),
        "observables": _part(
            system,
            [(sp.Add(*(system.observables[s] for s in stages)), frame) for stages in system.process.reported.values()],
            8,
        ),
        "observed": _observed(system),
        "flows": _part(system, flows + ([(system.by_layer, (L1,))] if structure.layered else []), 12, True),
        "by_class": bool(frame),
    }
    context |= _threshold_context(system) | _memory_context(system) | _start_context(system)
    context["offers"] = tuple(name for key, name in OPTIONAL.items() if context[key])
    if any(each.mask != 1 for each in system.equations):
        context["offers"] += ("groups",)
    context["noise"] = _noise_context(system, system.noise) if system.noise else None
    if system.noise:
        context["offers"] += ("squares", "adjoint")
    context["fused"] = _fused(system, frame) if compiled else None
    if compiled:
        context["offers"] += ("loops",)
    if structure.directed:
        context["offers"] += ("directed",)
    return _render("solver.py.jinja", context)


def _label(move: Move) -> str:
    if move.needs == "departure":
        return " -> ".join(move.flows[0])
    return f"{move.source} -> {move.target}" if move.before else move.needs


def _noise_context(system: System, noise: Noise) -> dict[str, Any]:
    formulas = system.formulas | {each.left.array: each for each in (*noise.definitions, *noise.slopes)}
    lefts = [each.left for each in system.equations]
    squares, adjoint = (Function(formulas, (each.array for each in (*lefts, *noise.probes)), True) for _ in range(2))
    terms = [(_label(e.move), *(squares.statement(x, e.frame, 12) for x in (e.weight, e.value))) for e in noise.squares]
    slopes = [adjoint.statement(each, left.indices, 12) for each, left in zip(noise.adjoint, lefts, strict=True)]
    flows = iter(system.process.flows)
    counted = [e.left.array.states or ((next(flows),) if e.mask == 1 else ()) for e in system.equations]
    return {"squares": Part(squares, terms), "adjoint": Part(adjoint, slopes), "counted": tuple(counted)}


def _start_context(system: System) -> dict[str, Any]:
    rates = {each.layer: (each.ends.rate, each.forms.rate) for each in system.process.partnerships if each.forms}
    return {"forming": tuple(rates), "turnover": _listed(list(rates.values()))}


def _memory_context(system: System) -> dict[str, Any]:
    """A count is of the nodes in its last class: a link's partner, or the node itself."""
    names = dict(zip(system.formulas, (each["name"] for each in _layout(system.equations)), strict=False))
    return {
        "memories": tuple(
            (names[each.of.array], names[each.left.array], *each.of.array.states, int(K2 in each.of.indices))
            for each in system.memories
        ),
        "infected_arrays": tuple(names[each.left.array] for each in system.equations if each.infected),
    }


def _fused(system: System, frame: tuple[Index, ...]) -> dict[str, Any]:
    arrays = [each.left.array for each in system.equations]
    rates, shares = Loops(system.formulas, arrays, True), Loops(system.formulas, arrays[: _observed(system)], False)
    for each in system.equations:
        rates.result(f"d{each.left.array.name}", each.right, each.left.indices, each.left.array.symmetric)
    before_flows = len(rates.body)
    for name, moves in system.process.flows.items():
        rates.result(name.replace("->", "_to_").replace(" ", "_"), _flow(system, moves), frame)
    if system.structure.layered:
        rates.result("by_layer", system.by_layer, (L1,))
    for name, stages in system.process.reported.items():
        shares.result(f"share_{name}", sp.Add(*(system.observables[stage] for stage in stages)), frame)
    noise = NoiseLoops(system, system.noise) if system.noise else None
    return {"rates": rates, "shares": shares, "before_flows": before_flows, "noise": noise}


def _flow(system: System, moves: Sequence[tuple[str, str]]) -> sp.Expr:
    return sp.Add(*(system.flows.get(move, 0) for move in moves))


def _threshold_context(system: System) -> dict[str, Any]:
    context: dict[str, Any] = dict.fromkeys((*OPTIONAL, "free", "no_threshold")) | {"divisors": ()}
    if system.memories:  # it has no Jacobian, and its figures are those of the branching process
        return context
    try:
        block = linearise(system, {})
    except NotDifferentiable:
        return context
    except ModelError as error:
        reason = str(error)
        for each in system.process.moves:  # spelt as in MOVES
            reason = reason.replace(f"'{each}'", f"'{each.written(str(each.rate))}'")
        return context | {"no_threshold": reason}
    context |= {"linear": _linear(system, block), "divisors": divisors(system, block)}
    context["free"] = _default_shares(system, context["divisors"])
    if system.on_graph:
        context["gains"] = _sparse_gains(system, block)
    if system.edge_based and not system.structure.directed:
        context |= _from_branching(system)
    return context


def _default_shares(system: System, divided_by: Sequence[str]) -> Part | None:
    """The disease-free state with everybody susceptible, if the equations have a Jacobian there."""
    try:
        shares = disease_free_shares(system.process)
    except ModelError:
        return None
    if system.structure.layered:
        return None
    entered = {each.target for each in as_it_occurs(system.process, shares).transitions}
    if any(shares[state] == 0 and state in entered for state in divided_by):
        return None
    function = Function({})
    return Part(function, [(state, function.code(share)) for state, share in shares.items()])


def _process_context(process: Process, parameters: Sequence[sp.Symbol], *others: sp.Expr) -> dict[str, Any]:
    timing = Timing(process, (*process.formulas, *others))
    degree = max(map(timing.degree, process.formulas), default=0)
    # A closure may bring a formula in time of its own. The equations multiply rates, so their degree may be higher.
    beyond = max(map(timing.degree, others), default=0)
    supplied = {each.name for each in process.readings} | {each.name for each in process.switches}
    is_joint = process.traces or any(each.changes_both for each in process.moves)
    turns_over = process.partnerships or process.departures
    return {
        "format": FORMAT,
        "steps_only": process.depends_on_time and degree == beyond == 0,
        "lines_only": degree == 1 and beyond < inf,
        "process": process,
        "summary": _as_text(process.written(str)),
        "parameters": tuple(symbol.name for symbol in parameters if symbol.name not in supplied),
        "rates": _listed(process.rates),
        "split": _listed([rate.as_independent(TIME, as_Add=False) for rate in process.rates]),
        "shapes": _listed([each.shape for each in process.durations]),
        "switches": _listed(timing.kinks),
        "wraps": _listed(timing.wraps),
        "conditions": _listed([(each.on, each.off) for each in process.switches]),
        "levels": _listed(_levels(process)),
        "programs": list(map(postfix, process.formulas)) if supplied or is_joint or turns_over else [],
    }


def _levels(process: Process) -> list[sp.Expr]:
    """What is compared with zero in the switches' conditions, and in the rates where it reads shares alone."""
    steps = {each for switch in process.switches for each in switch.on.atoms(step) | switch.off.atoms(step)}
    for each in (each for rate in process.rates for each in rate.atoms(step)):
        if {reading.kind for reading in map(reading_of, each.free_symbols) if reading} == {"share"}:
            steps.add(each)
    return sorted(map(compared, steps), key=str)


def _listed(formulas: Sequence[sp.Expr | tuple[sp.Expr, ...]]) -> Part:
    """A function that returns a list of these formulas, or of these pairs."""
    function = Function({})
    return Part(
        function,
        [f"({', '.join(map(function.code, x))})" if isinstance(x, tuple) else function.code(x) for x in formulas],
    )


def _layout(equations: Sequence[Equation | LinearEquation]) -> list[dict[str, Any]]:
    arrays = [each.left.array for each in equations]
    names = Function({}, arrays).variables
    return [
        {"name": name, "axes": array.axes, "shape": shape_of(array), "symmetric": array.symmetric}
        for name, array in zip(names, arrays, strict=True)
    ]


def _size(system: System) -> str:
    top, bottom = sp.fraction(sp.together(system.size()))
    return str(top) if bottom == 1 else f"({top}) // {bottom}"


def _part(
    system: System, results: Sequence[tuple[sp.Expr, tuple[Index, ...]]], indent: int, integrated: bool = False
) -> Part:
    function = Function(system.formulas, (each.left.array for each in system.equations), integrated)
    return Part(function, [function.statement(expr, frame, indent) for expr, frame in results])


def _observed(system: System) -> int:
    """How many of the arrays, from the first, the shares of the states read."""
    used = {entry.array for share in system.observables.values() for entry in entries(system.inline(share), "variable")}
    return max((at for at, each in enumerate(system.equations, 1) if each.left.array in used), default=1)


def _own_rate(system: System, equation: Equation) -> sp.Expr:
    """d right/d left with the sums held fixed: the fast local decay that makes a system stiff.

    With memory it is that of the losses alone, which is minus the hazard.
    """
    losses = tuple(each for each in equation.terms if each.change == -1)
    right = replace(equation, terms=losses).right if system.memories else equation.right
    held = {each: sp.Dummy() for each in right.atoms(Sum)}
    right = right.xreplace(held)
    own = derivative(right, lambda entry: sp.S.One if entry == equation.left else sp.S.Zero)
    return own.xreplace({dummy: each for each, dummy in held.items()})


def _linear(system: System, block: Sequence[LinearEquation]) -> dict[str, Any]:
    function = Function(system.formulas, (each.left.array for each in block))
    gains = [function.statement(each.new_infections, each.left.indices, 12) for each in block]
    losses = list(_triplets(function, {each.left: each.transitions for each in block}))
    return {"variables": _layout(block), "part": Part(function, gains, losses)}


def _sparse_gains(system: System, block: Sequence[LinearEquation]) -> Part:
    function = Function(system.formulas, (each.left.array for each in block))
    return Part(function, list(_triplets(function, {each.left: each.new_infections for each in block})))


def _triplets(function: Function, linear: Mapping[Entry, sp.Expr]) -> Iterator[str]:
    """Code for the rows, columns and values of the matrix with these rows."""
    names = dict(zip((left.array for left in linear), function.variables, strict=True))

    def place(kind: str, entry: Entry, frame: tuple[Index, ...]) -> str:
        return function.aligned(f"{kind}[{names[entry.array]!r}]", entry.indices, frame)

    def key(side: sp.Basic, frame: tuple[Index, ...]) -> str:
        if isinstance(side, Index):
            return f"np.arange({side.axis.source})[:, None]"
        return function.aligned(function.name(side.array), side.indices, frame) + "[:, None]"

    for left, right in linear.items():
        for value, entry, summed in _linear_terms(right):
            meeting = list(filter(is_long_delta, sp.Mul.make_args(value)))
            if not meeting:
                frame = (*left.indices, *summed)
                yield f"({place('rows', left, frame)}, {place('columns', entry, frame)}, {function.code(value, frame)})"
                continue
            # A sum over the links of one node: its terms are those whose two keys are equal.
            own, theirs = sorted(meeting[0].args, key=lambda side: bool(free_indices(side) & set(summed)))
            factors = sp.Mul.make_args(value / meeting[0])
            inner = sp.Mul(*(factor for factor in factors if free_indices(factor) & set(summed)))
            outer = function.code(sp.Mul(*factors) / inner, left.indices)
            rows = f"({key(own, left.indices)}, {place('rows', left, left.indices)}, {outer})"
            columns = f"({key(theirs, summed)}, {place('columns', entry, summed)}, {function.code(inner, summed)})"
            yield f"joined({rows}, {columns})"


def _linear_terms(expr: sp.Expr) -> Iterator[tuple[sp.Expr, Entry, tuple[Index, ...]]]:
    """A linear expression as (coefficient, entry, indices summed over)."""
    for term in terms(expr, "variable") if expr != 0 else ():
        (linear,) = (factor for factor in sp.Mul.make_args(term) if entries(factor, "variable"))
        if isinstance(linear, Sum):
            for value, entry, summed in _linear_terms(linear.body):
                yield value * (term / linear), entry, (*linear.indices, *summed)
        else:
            yield term / linear, linear, ()


def _from_branching(system: System) -> dict[str, Any]:
    # With no way out, tau w / (tau w) would cancel to a certain transmission even along a weight of zero.
    lasting = [state for state in system.process.infected if exit_rate(system.process, state) == 0]
    exits = tuple(Move.of_node(state, "", sp.Rational(1, 10**100)) for state in lasting)
    process = replace(system.process, moves=system.process.moves + exits, chosen_roles=system.process.roles)
    found: dict[str, Any] = {}
    try:
        frame, blocks = offspring_blocks(process, system.structure)
        function = Function({})
        rows = [[function.code(block, frame) for block in row] for row in blocks]
        found["branching"] = Part(function, rows, [frame[0].axis.source if frame else "1"])
        fixed_point, size = final_size_map(process, system.structure)
    except ModelError:
        return found  # the runtime then integrates to the end
    function = Function({}, [fixed_point.left.array])
    results = [function.statement(fixed_point.right, fixed_point.left.indices, 8), function.statement(size, (), 8)]
    axes = fixed_point.left.array.axes
    return found | {"final": Part(function, results, [axes[0].source if axes else "1"])}


def _as_text(text: str) -> str:
    """Safe inside a docstring."""
    return text.replace("\\", "\\\\").replace('"', "'")


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("derive.codegen"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["tuple_of"] = tuple
    environment.filters["literal"] = repr
    environment.globals["condition"] = text.condition
    return environment


def _render(template: str, context: dict[str, Any]) -> str:
    """Lay the module out with the helpers that it calls."""
    helpers: set[str] = set()
    while True:
        source = _templates().get_template(template).render(context, helpers=helpers)
        called = {name for name in HELPERS if re.search(rf"(?<![\w.]){name}\(", source)}
        if called <= helpers:
            break
        helpers |= called
    return signed(source)


def signed(source: str) -> str:
    """With its own checksum at the end, by which we later know the file as ours and unedited."""
    return f"{source}\n\n# netderive sha256 {hashlib.sha256(source.encode()).hexdigest()}\n"
