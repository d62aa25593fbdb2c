"""Read a transition such as `S + I -> I + I : tau` into a move."""

import re
from collections import Counter

import sympy as sp

from derive.errors import ModelError
from derive.expressions import NAME, is_neighbours, normalise, parse_expression
from derive.moves import Move


def parse_transition(line: str) -> Move:
    change, colon, rate = normalise(line).partition(":")
    sides = re.split("->|→", change)
    if not colon or len(sides) != 2:
        raise ModelError("write it as 'I -> R : gamma' or 'S + I -> I + I : tau'")
    before, after = map(_side, sides)
    if before.total() != after.total() or before.total() > 2:
        raise ModelError("both sides must have one node, or both two")
    if before == after:
        raise ModelError("it changes nothing")
    unchanged = before & after
    if before.total() == 2 and not unchanged:
        raise ModelError("only one node may change: the state on both sides is the neighbour")
    (source,), (target,) = before - unchanged, after - unchanged
    formula = parse_expression(rate)
    if formula.has(sp.factorial):
        raise ModelError("a rate cannot use factorial")
    if not unchanged and any(map(is_neighbours, formula.free_symbols)):
        raise ModelError("only a contact has a neighbour")
    return Move.of_node(source, target, formula, next(iter(unchanged), None))


def crosswise_note(line: str) -> str | None:
    """In `I + D -> D + Q` the writer may have meant both nodes to change, so say how it is read."""
    sides = [[part.strip() for part in side.split("+")] for side in re.split("->|→", normalise(line).partition(":")[0])]
    if list(map(len, sides)) != [2, 2] or any(before == after for before, after in zip(*sides, strict=True)):
        return None
    each, ((first, second), (third, fourth)) = parse_transition(line), sides
    return (
        f"'{first} + {second} -> {third} + {fourth}' is read as: a node in {each.source} becomes {each.target} beside "
        f"a neighbour in {each.neighbour}, which stays as it is; not as: {first} becomes {third} and {second} becomes "
        f"{fourth}. Write '{str(each).partition(' :')[0]}' to say so plainly"
    )


def state_name(text: str) -> str:
    name = normalise(text)
    if not re.fullmatch(NAME, name) or len(name) > 60:
        raise ModelError(f"{name!r:.40} is not the name of a state")
    if name == "t":
        raise ModelError("'t' is the time; give the state another name")
    return name


def _side(text: str) -> Counter[str]:
    states: Counter[str] = Counter()
    for part in map(str.strip, text.split("+")):
        count = re.match(rf"([12])\s*\*?\s*(?={NAME})", part)
        states[state_name(part[count.end() :] if count else part)] += int(count[1]) if count else 1
    return states
