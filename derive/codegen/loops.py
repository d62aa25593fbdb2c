"""Indexed expressions as loops over scalars, for numba.

The sums and constants get the same names as in the NumPy code. Each statement becomes one nest of loops, which
makes no temporary array. All arrays live in a `Memory` of the generated module, and the loops find them by address.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from derive.codegen.lowering import Frame, Function, Statement, compared, is_long_delta
from derive.expressions import step
from derive.indexed import Array, Axis, Delta, Entry, Index, Product, Reduction, entries, free_indices
from derive.system import Definition, Noise, System

# The kinds of array, in the order of their addresses.
KINDS = ("variables", "results", "values", "given", "work")


@dataclass(frozen=True)
class Slot:
    """An array in memory. One without a shape holds a number."""

    name: str
    kind: str
    shape: tuple[str, ...]
    code: str = ""  # NumPy for its content, if it has any at the start
    integers: bool = False
    is_set: bool = False  # whether the loops store this number, and so need its place and not its value


class Loops(Function):
    """`setup` runs once for each set of parameters, and `body` for every t and y. Their statements are lines."""

    def __init__(self, formulas: Mapping[Array, Definition], variables: Iterable[Array], integrated: bool) -> None:
        super().__init__(formulas, (), integrated)
        self.sizes: dict[Axis, str] = {}
        self.from_network, self.from_parameters = Function({}), Function({})
        self._slots: list[Slot] = []
        for array in variables:
            self._add_variable(array)

    @property
    def slots(self) -> list[Slot]:
        return sorted(self._slots, key=lambda slot: KINDS.index(slot.kind))

    def shape(self, axes: Sequence[Axis], symmetric: bool = False) -> tuple[str, ...]:
        """Of a symmetric array only the upper triangle is stored, row by row."""
        for axis in axes:
            if axis not in self.sizes:
                self.sizes[axis] = self.declare(axis, axis.size)
        sizes = tuple(self.sizes[axis] for axis in axes)
        return (f"{sizes[0]} * ({sizes[0]} + 1) // 2", *sizes[2:]) if symmetric else sizes

    def _add_variable(self, array: Array) -> None:
        name = self.declare(array, array.name)
        if not array.symmetric:
            self._slots.append(Slot(name, "variables", self.shape(array.axes)))
            return
        half = self.declare((array, "half"), f"{array.name}_half")
        self._slots += [
            Slot(half, "variables", self.shape(array.axes, True)),
            Slot(name, "work", self.shape(array.axes)),
        ]
        frame = tuple(Index(f"i{at}", axis) for at, axis in enumerate(array.axes))
        places = [self.aligned(name, order, frame) for order in (frame, (frame[1], frame[0], *frame[2:]))]
        self._emit(self.body, self._nest(frame, [f"{' = '.join(places)} = {self._in_half(half, frame)}"], True))

    def result(self, wish: str, expr: sp.Expr, frame: Frame, symmetric: bool = False) -> None:
        name = self.declare(("result", len(self._slots)), wish)
        self._slots.append(Slot(name, "results", self.shape([index.axis for index in frame], symmetric), is_set=True))
        code = self._scalar(expr, frame)
        place = self._in_half(name, frame) if symmetric else self.aligned(name, frame, frame) if frame else f"{name}[0]"
        self._emit(self.body, self._nest(frame, [f"{place} = {code}"], symmetric))

    def name(self, array: Array) -> str:
        if array in self._names:
            return self._names[array]
        shape = self.shape(array.axes)
        if array.role != "defined":
            by_parameters = "parameters" in array.source
            code = (self.from_parameters if by_parameters else self.from_network).name(array)
            kind = "values" if by_parameters else "given"
            self._slots.append(Slot(self.declare(array, array.name), kind, shape, code, array.role == "table"))
            return self._names[array]
        formula = self.formulas[array]
        frame, changes = formula.left.indices, self.changes(formula.right)
        name = self.declare(array, array.name)
        place = self.aligned(name, frame, frame) if frame or changes else f"{name}[0]"
        if frame or not changes:
            self._slots.append(Slot(name, "work", shape, is_set=True))
        if not (frame or changes):
            self._names[array], self._names[array, "place"] = place, name
        if isinstance(formula.right, Reduction) and set(frame) == free_indices(formula.right):
            lines = self._reduced(name, place, formula.right, frame)
        else:
            lines = self._nest(frame, [f"{place} = {self._scalar(formula.right, frame)}"])
        self._emit(self.body if changes else self.setup, lines)
        return self._names[array]

    def _scalar(self, expr: sp.Expr, frame: Frame) -> str:
        return " ".join(self._terms(self._grouped(expr) if self.changes(expr) else expr, frame))

    def code(self, expr: sp.Expr, frame: Frame = ()) -> str:
        if expr.is_Symbol and expr.name != "t" and expr not in self._names:
            self._slots.append(Slot(self.declare(expr, expr.name), "values", (), self.from_parameters.code(expr)))
        if isinstance(expr, Delta):
            return f"np.float64({' == '.join(map(self._position, expr.args))})"
        if isinstance(expr, step):
            return f"np.float64({self.code(compared(expr), frame)} >= 0)"
        return super().code(expr, frame)

    def table(self, name: str) -> str:
        """It lies in memory, so the loops are the same whatever its length."""
        if ("series", name) not in self._names:
            source = super().table(name)
            shape = ("3", *self.shape([Axis("knots", (), (), f"{source}.shape[1]")]))
            self._slots.append(Slot(self.declare(("series", name), name), "given", shape, f"{source}[..., None]"))
        return self._names["series", name]

    def aligned(self, name: str, indices: Sequence[sp.Basic], frame: Frame) -> str:
        return f"{name}[{', '.join(map(self._position, indices))}]" if indices else name

    def _position(self, index: sp.Basic) -> str:
        if isinstance(index, Index):
            return self._names.get(index) or self.declare(index, index.name.replace("'", "2"))
        return self.aligned(self.name(index.array), index.indices, ()) if isinstance(index, Entry) else str(index)

    def _in_half(self, name: str, frame: Frame) -> str:
        row, column, *others = map(self._position, frame)
        first = f"{row} * (2 * {self.sizes[frame[0].axis]} - {row} - 1) // 2"
        return f"{name}[{', '.join([f'np.uintp({first} + {column})', *others])}]"

    def _reduced(self, name: str, place: str, expr: Reduction, frame: Frame) -> list[str]:
        whole = (*frame, *expr.indices)
        if delta := next(filter(is_long_delta, sp.Mul.make_args(expr.body)), None):
            owner = self._position(min(delta.args, key=lambda side: isinstance(side, Index)))
            gathering = self._nest(expr.indices, [f"{name}[{owner}] += {self.code(expr.body / delta, whole)}"])
            return self._nest(frame, [f"{place} = 0.0"]) + gathering
        start, operator = ("1.0", "*=") if isinstance(expr, Product) else ("0.0", "+=")
        inner = self._nest(expr.indices, [f"running {operator} {self.code(expr.body, whole)}"])
        return self._nest(frame, [f"running = {start}", *inner, f"{place} = running"])

    def _nest(self, frame: Frame, lines: list[str], symmetric: bool = False) -> list[str]:
        for depth, index in reversed(list(enumerate(frame))):
            first = f"{self._position(frame[0])}, " if symmetric and depth == 1 else ""
            header = f"for {self._position(index)} in range({first}{self.shape([index.axis])[0]}):"
            lines = [header, *(f"    {line}" for line in lines)]
        return lines

    def _emit(self, target: list[Statement], lines: list[str]) -> None:
        target += [Statement("", line, "") for line in lines]


class NoiseLoops(Loops):
    """Here `setup` runs for every t and y, and `body` for each of many probes u.

    The variables are y and u. The results are dy/dt, J^T u, the weights of the squares, and their values.
    """

    def __init__(self, system: System, noise: Noise) -> None:
        formulas = system.formulas | {each.left.array: each for each in (*noise.definitions, *noise.slopes)}
        self._probes = [each.array for each in noise.probes]
        super().__init__(formulas, (each.left.array for each in system.equations), True)
        self._to_setup()
        for each in system.equations:
            self.result(f"d{each.left.array.name}", each.right, each.left.indices, each.left.array.symmetric)
        self._to_setup()
        for array in self._probes:
            self._add_variable(array)
        for each, slope in zip(system.equations, noise.adjoint, strict=True):
            self.result(f"by_{each.left.array.name}", slope, each.left.indices, each.left.array.symmetric)
        probing = len(self.body)
        for square in noise.squares:
            self.result("square_weight", square.weight, square.frame)
        self._to_setup(probing)
        for square in noise.squares:
            self.result("square_value", square.value, square.frame)

    def _to_setup(self, first: int = 0) -> None:
        self.setup += self.body[first:]
        del self.body[first:]

    def changes(self, expr: sp.Expr) -> bool:
        defined = (self.formulas[entry.array].right for entry in entries(expr, "defined"))
        return any(entry.array in self._probes for entry in entries(expr, "variable")) or any(
            map(self.changes, defined)
        )
