"""Indexed expressions as loops over scalars, for numba.

The sums and constants get the same names as in the NumPy code. Each statement becomes one nest of loops, which
makes no temporary array. All arrays live in a `Memory` of the generated module, and the loops find them by address.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import sympy as sp

from derive.codegen.lowering import Frame, Function, Statement, compared, is_long_delta
from derive.expressions import step
from derive.indexed import Array, Axis, Delta, Entry, Index, Product, Reduction, entries, free_indices, rename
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
        self._halves: dict[str, str] = {}  # the name of each symmetric array's triangle
        self._folded: dict[str, Array] = {}  # those that are not written out yet
        self._triangle: Frame = ()
        self._per_row: list[str] = []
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
        self._halves[name] = self.declare((array, "half"), f"{array.name}_half")
        self._slots.append(Slot(self._halves[name], "variables", self.shape(array.axes, True)))
        self._folded[name] = array

    def _unfold(self, name: str) -> None:
        """Write a symmetric array out in full, for loops that do not go along its triangle."""
        array = self._folded.pop(name)
        self._slots.append(Slot(name, "work", self.shape(array.axes)))
        frame = tuple(Index(f"i{at}", axis) for at, axis in enumerate(array.axes))
        places = [", ".join(map(self._position, order)) for order in (frame, (frame[1], frame[0], *frame[2:]))]
        line = f"{name}[{places[0]}] = {name}[{places[1]}] = {self._in_half(self._halves[name], frame)}"
        self._emit(self.body if self.changes(array[frame]) else self.setup, self._half_nest(frame, [], [line]))

    @contextmanager
    def _along(self, triangle: Frame) -> Iterator[list[str]]:
        """Code that is made meanwhile is for a loop over this row and column. It needs these lines once a row."""
        outer = self._triangle, self._per_row
        self._triangle, self._per_row = triangle, []
        yield self._per_row
        self._triangle, self._per_row = outer

    def result(self, wish: str, expr: sp.Expr, frame: Frame, symmetric: bool = False) -> None:
        name = self.declare(("result", len(self._slots)), wish)
        self._slots.append(Slot(name, "results", self.shape([index.axis for index in frame], symmetric), is_set=True))
        with self._along(frame[:2] if symmetric else ()) as per_row:
            code = self._scalar(expr, frame)
        if symmetric:
            self._emit(self.body, self._half_nest(frame, per_row, [f"{self._in_half(name, frame)} = {code}"]))
        else:
            place = self.aligned(name, frame, frame) if frame else f"{name}[0]"
            self._emit(self.body, self._nest(frame, [f"{place} = {code}"]))

    def name(self, array: Array) -> str:
        if array in self._names:
            return self._names[array]
        with self._along(()):
            return self._define(array)

    def _define(self, array: Array) -> str:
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
            return f"(1.0 * ({self.code(compared(expr), frame)} >= 0))"
        return super().code(expr, frame)

    def table(self, name: str) -> str:
        """It lies in memory, so the loops are the same whatever its length."""
        if ("series", name) not in self._names:
            source = super().table(name)
            shape = ("3", *self.shape([Axis("knots", (), (), f"{source}.shape[1]")]))
            self._slots.append(Slot(self.declare(("series", name), name), "given", shape, f"{source}[..., None]"))
        return self._names["series", name]

    def aligned(self, name: str, indices: Sequence[sp.Basic], frame: Frame) -> str:
        if name in self._halves and self._triangle and {*indices[:2]} == {*self._triangle}:
            return self._in_half(self._halves[name], (*self._triangle, *indices[2:]))
        if name in self._folded:
            self._unfold(name)
        entry = f"{name}[{', '.join(map(self._position, indices))}]" if indices else name
        if not self._triangle or tuple(indices) != self._triangle[:1]:
            return entry
        local = self._names.get((name, "row")) or self.declare((name, "row"), f"{name}_of_row")
        if (line := f"{local} = {entry}") not in self._per_row:
            self._per_row.append(line)
        return local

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
        if len(frame) == len(expr.indices) == 1 and not isinstance(expr, Product):
            factors = (each for each in sp.Mul.make_args(expr.body) if isinstance(each, Entry))
            if any(
                self._names.get(each.array) in self._folded and {*each.indices} == {*whole} and len(each.indices) == 2
                for each in factors
            ):
                return self._both_ways(name, expr.body, *whole)
        start, operator = ("1.0", "*=") if isinstance(expr, Product) else ("0.0", "+=")
        inner = self._nest(expr.indices, [f"running {operator} {self.code(expr.body, whole)}"])
        return self._nest(frame, [f"running = {start}", *inner, f"{place} = running"])

    def _both_ways(self, name: str, body: sp.Expr, row: Index, column: Index) -> list[str]:
        """A sum along each row of a symmetric array, in one pass over its triangle: an entry serves two rows."""
        whole, (here, there) = (row, column), map(self._position, (row, column))
        with self._along(whole) as per_row:
            own, mirrored = (self.code(each, whole) for each in (body, rename(body, {row: column, column: row})))
        inner = self._nest((column,), [f"running += {own}", f"{name}[{there}] += {mirrored}"], f"{here} + 1")
        lines = [*per_row, f"{there} = {here}", f"running = {own}", *inner, f"{name}[{here}] += running"]
        return self._nest((row,), [f"{name}[{here}] = 0.0"]) + self._nest((row,), lines)

    def _half_nest(self, frame: Frame, per_row: list[str], lines: list[str]) -> list[str]:
        columns = self._nest(frame[1:2], self._nest(frame[2:], lines), self._position(frame[0]))
        return self._nest(frame[:1], per_row + columns)

    def _nest(self, frame: Frame, lines: list[str], first: str = "") -> list[str]:
        for index in reversed(frame):
            (size,) = self.shape([index.axis])
            span = f"np.uintp({first}), np.uintp({size})" if first else size  # a signed index would not vectorise
            lines = [f"for {self._position(index)} in range({span}):", *(f"    {line}" for line in lines)]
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
