"""Formulas as trees with their constants worked out, and as steps for the compiled interpreter.

A tree is a number, an input (its kind and number), or an operation with its operands. One whose only inputs are columns
of a node's tally is local.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from typing import Any

import numpy as np

from runtime.interface import Array, Series
from runtime.simulation.kernels.formulas import OPERATIONS, SERIES, evaluate, outcome

Tree = Any
TIME: Tree = ("time", 0)
INPUTS = ("time", "column", "counter", "switch")  # in the order of their registers
_BINARY = {"add", "mul", "min", "max", "pow", "mod"}


def tree_of(program: Iterable[Any], named: Callable[[str], Tree]) -> Tree:
    """From postfix."""
    stack: list[Tree] = []
    for token in program:
        if not isinstance(token, tuple):
            stack.append(float(token))
        elif token[0] == "value":
            stack.append(named(token[1]))
        elif token[0] in ("t", "series"):
            stack.append(TIME if token[0] == "t" else ("series", token[1]))
        else:
            operands = [stack.pop() for _ in range(1 + (token[0] in _BINARY))]
            stack.append(apply(token[0], *operands[::-1]))
    return stack.pop()


def _fold(operation: str, a: float, b: float = 0.0) -> float:
    with np.errstate(all="ignore"):
        return float(outcome(OPERATIONS.index(operation), np.float64(a), np.float64(b)))


def apply(operation: str, *operands: Tree) -> Tree:
    """Sums and products are flat, with their constant first."""
    if operation not in ("add", "mul"):
        return _fold(operation, *operands) if all(map(is_constant, operands)) else (operation, *operands)
    neutral = constant = float(operation == "mul")
    rest = []
    for each in (part for tree in operands for part in (tree[1:] if _is(tree, operation) else [tree])):
        if is_constant(each):
            constant = _fold(operation, constant, each)
        else:
            rest.append(each)
    if not rest or (operation == "mul" and not constant):
        return constant
    rest = rest if constant == neutral else [constant, *rest]
    return (operation, *rest) if rest[1:] else rest[0]


def is_constant(tree: Tree) -> bool:
    return isinstance(tree, float)


def _is(tree: Tree, *kinds: str) -> bool:
    return not is_constant(tree) and tree[0] in kinds


def size_and_rest(tree: Tree) -> tuple[float, Tree]:
    """A constant that is finite and not negative, and what it multiplies."""
    constant, *rest = tree[1:] if _is(tree, "mul") else [tree]
    if not (is_constant(constant) and np.isfinite(constant)):
        return 1.0, tree
    return abs(constant), apply("mul", float(np.sign(constant)), *rest)


def inputs_of(tree: Tree) -> set[str]:
    if is_constant(tree):
        return set()
    if _is(tree, "series", *INPUTS):
        return {"time" if tree[0] == "series" else tree[0]}
    return set().union(*map(inputs_of, tree[1:]))


def _is_local(tree: Tree) -> bool:
    return inputs_of(tree) <= {"column"}


def _gathered(tree: Tree) -> Tree:
    """With the local operands of each sum and product as one."""
    if _is_local(tree) or _is(tree, "series", *INPUTS):
        return tree
    operation, *operands = tree
    if operation in ("add", "mul") and (local := list(filter(_is_local, operands))):
        operands = [apply(operation, *local), *(each for each in operands if not _is_local(each))]
    return operation, *map(_gathered, operands)


def _local_terms(tree: Tree) -> Iterator[Tree]:
    if inputs_of(tree) == {"column"}:
        yield tree
    elif "column" in inputs_of(tree):
        for each in tree[1:]:
            yield from _local_terms(each)


class Assembly:
    """The steps of many formulas. Equal trees share a register."""

    def __init__(self, inputs: Sequence[int], series: Mapping[str, Series]) -> None:
        """With so many of each of INPUTS."""
        trees = ((kind, at) for kind, count in zip(INPUTS, inputs, strict=True) for at in range(count))
        self._register: dict[Tree, int] = {tree: at for at, tree in enumerate(trees)}
        self._steps: list[tuple[int, int, int, int]] = []
        self._done: set[Tree] = set()
        self._head, knots = {}, [np.empty((0, 2))]
        for name, each in series.items():
            points = np.column_stack([each.times, each.values]).astype(float)
            if each.between != "lines":
                points = np.column_stack([np.repeat(each.times, 2)[1:], np.repeat(each.values, 2)[:-1]])
            self._head[name] = sum(map(len, knots))
            knots += [np.array([[len(points), 0.0]]), points]
        self.knots = np.concatenate(knots)

    @property
    def steps(self) -> Array:
        return np.array(self._steps, np.uint32).reshape(-1, 4)

    @property
    def constants(self) -> Array:
        """The registers at the start."""
        return np.array([tree if is_constant(tree) else 0.0 for tree in self._register])

    def formula(self, tree: Tree) -> tuple[int, int, int]:
        """Its first step, the end of its steps, and its register."""
        first, _, end, result, _ = self.rate(tree)
        return first, end, result

    def rate(self, tree: Tree) -> tuple[int, int, int, int, list[int]]:
        """The same, with the step at which its local terms are known, and their registers."""
        tree, first, self._done = _gathered(tree), len(self._steps), set()
        terms = [self._emit(term) for term in dict.fromkeys(_local_terms(tree))]
        middle, result = len(self._steps), self._emit(tree)
        return first, middle, len(self._steps), result, terms

    def _emit(self, tree: Tree) -> int:
        result = self._register.setdefault(tree, len(self._register))
        if is_constant(tree) or _is(tree, *INPUTS) or tree in self._done:
            return result
        self._done.add(tree)
        operation, *operands = tree
        if operation == "series":
            self._steps.append((SERIES, result, self._emit(TIME), self._head[operands[0]]))
        else:
            a = self._emit((operation, *operands[:-1]) if operands[2:] else operands[0])
            self._steps.append((OPERATIONS.index(operation), result, a, self._emit(operands[-1])))
        return result

    def value_of(self, tree: Tree, registers: Array) -> float:
        """At the inputs that these hold."""
        copy = deepcopy(self)
        first, end, result = copy.formula(tree)
        value = copy.constants
        for each, at in self._register.items():
            value[at] = registers[at] if _is(each, *INPUTS) else value[at]
        evaluate(copy.steps, copy.knots, value, first, end)
        return float(value[result])
