"""A generated module against the system that it was written from: proved on symbols, and checked in floats.

The compiled loops run as plain Python. numba's translation of them is trusted.
"""

import ast
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from inspect import signature
from types import SimpleNamespace
from typing import Any

import numpy as np
import sympy as sp

from derive.analysis.scalars import Shape
from derive.expressions import TIME, modulo
from derive.indexed import Array, fresh
from derive.proofs import exact
from derive.proofs.printed import differences, written
from derive.proofs.prover import Claim
from derive.structure import CLASSES, K1, K2, M1
from derive.surroundings import near_moves
from derive.system import System

Values = Mapping[str, Any]
LOOPS = "the compiled loops, run as plain Python"


class _WithoutNumba(ast.NodeTransformer):
    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.AST | None:
        return None if str(node.module).startswith("numba") else node


class _InFractions(_WithoutNumba):
    """Decimals, and quotients of whole numbers, stay exact."""

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        return _made_exact(node) if isinstance(node.value, float) else node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        """A count that divides is not negative, so it needs no guard."""
        self.generic_visit(node)
        match node:
            case ast.Call(ast.Name("per"), [_, ast.Call(ast.Attribute(attr="maximum"), [count, ast.Constant(0)]), _]):
                node.args[1] = count
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Div) and isinstance(node.right, ast.Constant):
            node.right = _made_exact(node.right)
        return node


def _made_exact(number: ast.Constant) -> ast.Call:
    return ast.Call(ast.Name("_exact", ast.Load()), [number], [])


def _fraction(number: float) -> sp.Rational:
    """The simple fraction that a constant was rounded from, or else its decimal."""
    simple = sp.Rational(number).limit_denominator(10**7)
    return simple if simple.p / simple.q == number else sp.Rational(repr(number))


class _Objects:
    """NumPy, with arrays that hold symbols where they would hold floats."""

    def __getattr__(self, name: str) -> Any:
        if name in ("asarray", "empty", "zeros", "eye"):
            return lambda first, *_, **__: getattr(np, name)(first, dtype=object)
        return getattr(np, name)


def loaded(source: str, on_symbols: bool = False) -> SimpleNamespace:
    """The module. On symbols, the helpers that guard against empty classes and rounding do plain algebra."""
    tree = (_InFractions if on_symbols else _WithoutNumba)().visit(ast.parse(source))
    names: dict[str, Any] = {
        "__name__": "netderive_generated",
        "_exact": _fraction,
        "carray": lambda array, shape, _: array.reshape(shape),
        **dict.fromkeys(("overload", "register_jitable"), lambda *_, **__: lambda function: function),
    }
    exec(compile(ast.fix_missing_locations(tree), "<generated module>", "exec"), names)
    if on_symbols:
        names |= {
            "np": _Objects(),
            "divide": lambda top, bottom: sp.S.One * top / bottom,
            "per": lambda top, count, _: sp.S.One * top / count,
            "power": lambda chance, links: chance**links,
            "normalised": lambda table, axis: table / table.sum(axis, keepdims=True),
        }
    return SimpleNamespace(**names, namespace=names)


def outputs(
    module: Any, network: Any, parameters: Values, initial: Values, t: Any, y: Any
) -> Iterator[tuple[str, str, Any]]:
    """What each function gives: which quantity it is, the function's name, and the values."""
    names, tiny = module.namespace, 1e-100  # the guards against empty classes then change no digit
    rates = (parameters,) if "parameters" in signature(module.initial_state).parameters else ()
    yield "start", "initial_state", module.initial_state(network, initial, *rates)
    yield "rates", "right_hand_side", module.right_hand_side(network, parameters, initial, False, tiny)(t, y)
    yield (
        "rates",
        "right_hand_side for a batch",
        module.right_hand_side(network, parameters, initial, True, tiny)(t, y[None]),
    )
    yield "shares", "observables", list(module.observables(y, network, initial).values())
    yield "flows", "flows", module.flows(network, parameters, initial, True, tiny)(t, y[None])
    power = names.get("power")
    if power and y.dtype != object:
        names["power"] = module._scalar_power(None, None)
    rates, shares = module.rate_memory(network, initial), module.share_memory(network, initial)
    rates.values[:] = np.concatenate([[], *map(np.ravel, module.rate_values(network, parameters))])
    for loops, memory, task in ((module.rate_loops, rates, 2), (module.share_loops, shares, 1)):
        loops(0, t, memory.arrays, memory.sizes, tiny)
        memory.variables[:] = y[: len(memory.variables)]
        loops(task, t, memory.arrays, memory.sizes, tiny)
    names["power"] = power
    yield "rates", "rate_loops", rates.results[: len(y)]
    yield "flows", "flows from rate_loops", module.counted_flows(network, rates.results[len(y) :])
    yield "shares", "share_loops", list(module.named_shares(network, shares.results).values())


def reported(system: System) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """The share of each reported state, and each flow between two of them."""
    process = system.process
    return (
        [sp.Add(*(system.observables[stage] for stage in stages)) for stages in process.reported.values()],
        [sp.Add(*(system.flows.get(move, 0) for move in moves)) for moves in process.flows.values()],
    )


def table(shape: Shape, value: Callable[[sp.Expr], Any] = sp.S) -> SimpleNamespace:
    """The class table of a shape, with the `value` of each entry. `meaning` gives an array from the shape."""
    structure, classes = shape.structure, shape.classes

    def weight(a: int, b: int, m: int) -> sp.Expr:
        return shape.expand(structure.weight(K1, K2, M1), {K1: sp.Integer(a), K2: sp.Integer(b), M1: sp.Integer(m)})

    def by_link(entry: Callable[[int, int, int], sp.Expr]) -> Any:
        return np.array([[[value(entry(a, b, m)) for m in shape.types] for b in classes] for a in classes])

    def meaning(array: Array) -> Any:
        indices = tuple(fresh(axis) for axis in array.axes)
        values = [value(written(array[indices], shape, at)) for at in shape.values_of(indices)]
        return np.reshape(values, [shape.K if axis == CLASSES else shape.M for axis in array.axes])

    return SimpleNamespace(
        meaning=meaning,
        share=np.array([value(shape.share(a)) for a in classes]),
        degree=np.array([value(shape.degree(a)) for a in classes]),
        links=by_link(lambda a, b, m: shape.mean_degree * shape.link_share(a, b, m)),
        weight=by_link(weight),
        nodes=value(shape.symbol("N")),
        clustering=value(shape.symbol("phi")),
    )


def on_symbols(system: System, source: str, shape: Shape, scope: str) -> Claim | None:
    """None if the code calls a function, such as a step or a list of neighbourhoods, that only takes numbers."""
    process = system.process
    if process.series or any(rate.has(modulo) for rate in process.rates) or near_moves(process):
        return None
    module, network = loaded(source, on_symbols=True), table(shape)
    parameters = {each.name: sp.Symbol(each.name) for each in (*system.parameters, *process.switches)}
    initial = {state: sp.Symbol(f"{state}(0)") for state in process.states}
    rows = [row for e in system.equations for row in shape.each(e.left, e.initial, system.inline(e.right))]
    symbols = {left: sp.Symbol(f"<{left}>") for left, _, _ in rows}
    shares, flows = ([shape.expand(system.inline(each)) for each in part] for part in reported(system))
    wanted = {"start": [row[1] for row in rows], "rates": [row[2] for row in rows], "shares": shares, "flows": flows}
    wanted = {key: [_plain(each.xreplace(symbols), initial, shape) for each in own] for key, own in wanted.items()}
    functions = "initial_state, right_hand_side, observables, flows"
    try:
        found = list(outputs(module, network, parameters, initial, TIME, np.array(list(symbols.values()))))
        if hasattr(module, "jacobian"):
            healthy = initial | dict.fromkeys(process.infected, sp.S.Zero)
            found.append(("jacobian", "jacobian", module.jacobian(network, parameters, healthy)))
            infected = infected_arrays(module, system, network)
            wanted["jacobian"] = list(
                exact.jacobian(system, shape, healthy, [e for e in symbols if e.array in infected])
            )
            functions += ", jacobian"
    except (TypeError, AttributeError):
        return None
    claim = Claim(
        f"generated code ({system.method})",
        "run on symbols, the generated module gives the equations term for term",
        "proved",
        "ran the code on arrays of symbols, with exact division and powers for its guarded ones",
        scope,
        covers=f"the {system.method} module, in exact arithmetic: {functions}, and {LOOPS}",
    )
    residuals = (
        (label, _cancelled_bases(residual, shape))
        for key, name, values in found
        for label, residual in differences(f"the module's {name}", np.ravel(np.array(values, object)), wanted[key])
    )
    return exact.settled(claim, residuals, shape, rounding=1e-13)


def infected_arrays(module: Any, system: System, network: Any) -> list[Any]:
    """The arrays of the module's Jacobian."""
    names = dict(zip(module.layout(network).blocks, system.equations, strict=True))
    return [names[name].left.array for name in module.infected_layout(network).blocks]


def _plain(expr: sp.Expr, initial: Values, shape: Shape) -> sp.Expr:
    return written(exact.at_shares(expr, initial), shape)


def _cancelled_bases(residual: sp.Expr, shape: Shape) -> sp.Expr:
    """With the base and the exponent of each power theta^k in lowest terms, so that equal powers look equal."""
    powers = [each for each in residual.atoms(sp.Pow) if not each.exp.is_number]
    return residual.xreplace({each: sp.Pow(*(_lowest(part, shape) for part in each.args)) for each in powers})


@lru_cache(maxsize=256)
def _lowest(expr: sp.Expr, shape: Shape) -> sp.Expr:
    return sp.cancel(expr.xreplace(exact.ties(shape)))
