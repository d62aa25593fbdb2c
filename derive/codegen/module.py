"""Decide what a generated module contains. The templates only lay it out."""

import hashlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import jinja2
import sympy as sp

from derive.analysis.branching import final_size_map, offspring_blocks
from derive.analysis.linearise import LinearEquation, NotDifferentiable, disease_free_shares, linearise
from derive.codegen.lowering import Function, shape_of
from derive.errors import ModelError
from derive.expressions import TIME, step
from derive.indexed import Entry, Index, Sum, derivative, entries, terms
from derive.methods.ebcm import exit_rate
from derive.process import Process, Transition
from derive.structure import DEGREES, WEIGHTS
from derive.system import Equation, System

FORMAT = 1
HELPERS = (
    "divide",
    "per",
    "dot",
    "power",
    "scatter",
    "shared",
    "normalised",
    "mean_weight",
    "neighbourhoods",
    "configurations",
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


def module_source(system: System) -> str:
    """A module that solves the system. The same system always gives the same bytes."""
    structure = system.structure
    context = _process_context(system.process, system.parameters, *(e.right for e in system.formulas.values()))
    context |= {
        "system": system,
        "equations": _as_text("\n".join(system.lines())),
        "degrees": DEGREES[: DEGREES.index(structure.degrees) + 1],
        "weights": WEIGHTS[structure.weights],
        "variables": _layout(system.equations),
        "size": _size(system),
        "initial": _part(system, [(each.initial, each.left.indices) for each in system.equations], 8),
        "rhs": _part(system, [(each.right, each.left.indices) for each in system.equations], 12, True),
        "diagonal": _part(system, [(_own_rate(each), each.left.indices) for each in system.equations], 12, True),
        "observables": _part(
            system,
            [(sp.Add(*(system.observables[s] for s in stages)), ()) for stages in system.process.reported.values()],
            8,
        ),
        "observed": _observed(system),
        "free": None,
        "linear": None,
        "branching": None,
        "final": None,
        "no_threshold": None,
        "differentiable": True,
    }
    try:
        function, shares = Function({}), disease_free_shares(system.process)
        context["free"] = Part(function, [(state, function.code(share)) for state, share in shares.items()])
        context["linear"] = _linear(system, linearise(system))
    except ModelError as error:
        context |= {"no_threshold": str(error), "differentiable": not isinstance(error, NotDifferentiable)}
    if system.method == "ebcm" and context["linear"]:
        context |= _from_branching(system)
    return _render("solver.py.jinja", context)


def _process_context(process: Process, parameters: Sequence[sp.Symbol], *others: sp.Expr) -> dict[str, Any]:
    rates, switches = Function({}), Function({})
    kinks = {
        each.args[0] - (each.args[1] if len(each.args) > 1 else 0)
        for expr in (*process.rates, *others)
        for each in expr.atoms(step, sp.Abs, sp.Min, sp.Max)
        if each.has(TIME) and not each.has(Entry)
    }
    return {
        "format": FORMAT,
        "process": process,
        "summary": _as_text(str(process)),
        "parameters": tuple(symbol.name for symbol in parameters),
        "rates": Part(rates, [rates.code(rate) for rate in process.rates]),
        "switches": Part(switches, [switches.code(kink) for kink in sorted(kinks, key=str)]),
    }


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


def _own_rate(equation: Equation) -> sp.Expr:
    """d right/d left with the sums held fixed: the fast local decay that makes a system stiff."""
    held = {each: sp.Dummy() for each in equation.right.atoms(Sum)}
    right = equation.right.xreplace(held)
    own = derivative(right, lambda entry: sp.S.One if entry == equation.left else sp.S.Zero)
    return own.xreplace({dummy: each for each, dummy in held.items()})


def _linear(system: System, block: Sequence[LinearEquation]) -> dict[str, Any]:
    function = Function(system.formulas, (each.left.array for each in block))
    gains = [function.statement(each.new_infections, each.left.indices, 12) for each in block]
    names = dict(zip((each.left.array for each in block), function.variables, strict=True))
    triplets = []
    for each in block:
        for value, entry, summed in _linear_terms(each.transitions):
            frame = (*each.left.indices, *summed)
            row = function.aligned(f"rows[{names[each.left.array]!r}]", each.left.indices, frame)
            column = function.aligned(f"columns[{names[entry.array]!r}]", entry.indices, frame)
            triplets.append((row, column, function.code(value, frame)))
    return {"variables": _layout(block), "part": Part(function, gains, triplets)}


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
    exits = tuple(Transition(state, "", sp.Rational(1, 10**100)) for state in lasting)
    process = replace(system.process, transitions=system.process.transitions + exits)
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
    environment.filters["literal"] = repr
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
