"""The rules of a process: how a node changes, and how a link does."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import sympy as sp

from derive.errors import ModelError
from derive.expressions import NAME, is_neighbours, normalise, parse_expression


@dataclass(frozen=True)
class Transition:
    """A node goes from `source` to `target`: by itself, or along each link to a node in state `neighbour`."""

    source: str
    target: str
    rate: sp.Expr
    neighbour: str | None = None

    def __str__(self) -> str:
        other = f" + {self.neighbour}" if self.neighbour else ""
        return f"{self.source}{other} -> {self.target}{other} : {self.rate}"


@dataclass(frozen=True)
class LinkRule:
    """A change of the network, by the states at the two ends of a link.

    `rewiring`: the first end drops the second for a random node in one of the states `to`.
    `deletion`: each such link vanishes. `creation`: each such unlinked pair of nodes is linked.
    """

    kind: str
    ends: tuple[str, str]
    rate: sp.Expr
    to: tuple[str, ...] = ()
    radius: float | None = None

    def __str__(self) -> str:
        partner = f" to {' or '.join(self.to)}" if self.to else ""
        return f"{self.kind} of {self.ends[0]}-{self.ends[1]}{partner} : {self.rate}"


def reachable(starts: Iterable[str | None], steps: Iterable[tuple[str, str]]) -> set[str]:
    """The starts, and every state to which the steps lead from one."""
    found, steps = {start for start in starts if start}, list(steps)
    while new := {after for before, after in steps if before in found} - found:
        found |= new
    return found


def leading_to(goals: Iterable[str | None], transitions: Iterable[Transition]) -> set[str]:
    """The goals, and every state from which the transitions reach one."""
    return reachable(goals, ((each.target, each.source) for each in transitions))


def following(starts: Iterable[str | None], transitions: Iterable[Transition]) -> set[str]:
    """The starts, and every state that the transitions reach from one."""
    return reachable(starts, ((each.source, each.target) for each in transitions))


def reported_name(state: str) -> str:
    """The state that a stage such as `I.2` is reported under."""
    return state.partition(".")[0]


def parse_transition(line: str) -> Transition:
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
    return Transition(source, target, formula, next(iter(unchanged), None))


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
