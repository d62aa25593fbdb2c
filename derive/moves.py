"""A move is a rate and a change: what it needs, how fast it happens, and what it does to nodes and links."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import sympy as sp

from derive.printing import text
from derive.spelling import formula

# A gap is two nodes with no link. A trace is a link whose second node has just moved. In a departure a newcomer
# takes the node's place. A partnership ends, and free ends form one, whatever the states of the nodes.
Needs = Literal["node", "neighbourhood", "link", "gap", "trace", "departure", "partnership", "free ends"]


@dataclass(frozen=True)
class Move:
    """`before` and `after` hold the states of its one node, or of its two. The first is the one that moves.

    A move that changes a node along a link happens at its rate times the link's weight. One that changes the link
    happens at its rate. The rate of a trace is the chance that its first node moves when the second does.
    """

    needs: Needs
    before: tuple[str, ...]
    after: tuple[str, ...]
    rate: sp.Expr
    links: int = 0  # -1 if it cuts the link between its nodes, and 1 if it links them
    joins: tuple[str, ...] = ()  # its first node takes a new partner, at random from these states
    radius: float | None = None  # within which that partner lies
    layers: tuple[str, ...] = ()  # in which it acts; if none is named, a change of links acts in all but groups
    awaits: tuple[str, ...] = ()  # its rate reads these states, and is zero while it sees nobody in them

    @classmethod
    def of_node(cls, source: str, target: str, rate: sp.Expr, neighbour: str | None = None) -> "Move":
        """By itself, or along each link to a node in the state `neighbour`."""
        if neighbour is None:
            return cls("node", (source,), (target,), rate)
        return cls("link", (source, neighbour), (target, neighbour), rate)

    @property
    def source(self) -> str:
        return self.before[0]

    @property
    def target(self) -> str:
        return self.after[0]

    @property
    def neighbour(self) -> str | None:
        return self.before[1] if self.before[1:] else None

    @property
    def changes_both(self) -> bool:
        return self.needs == "link" and self.before[1] != self.after[1]

    @property
    def steps(self) -> tuple[tuple[str, str], ...]:
        """The source and the target of each node that it changes."""
        ends = tuple(zip(self.before, self.after, strict=True))
        return ends if self.changes_both else ends[:1] if self.before != self.after else ()

    @property
    def flows(self) -> tuple[tuple[str, str], ...]:
        """The steps as they are counted: a departure stands apart, as (I, new S)."""
        return ((self.source, f"new {self.target}"),) if self.needs == "departure" else self.steps

    @property
    def causes(self) -> tuple[str, ...]:
        """The states of the other nodes without which it cannot happen."""
        return self.before[1:] if self.needs == "link" else self.awaits

    @property
    def is_symmetric(self) -> bool:
        """Whether it is the same move seen from either end, so that two ordered pairs make one."""
        return self.before[1:] == self.before[:1] and self.after[1:] == self.after[:1] and not self.joins

    def __str__(self) -> str:
        return self.written(formula(self.rate))

    def written(self, rate: str) -> str:
        if not self.before:
            return f"partnerships in {self.layers[0]} {'form' if self.links > 0 else 'end'} : {rate}"
        if self.needs == "departure":
            return f"{self.source} -> new {self.target} : {rate}"
        if self.needs == "trace":
            return f"on {self.before[1]} -> {self.after[1]}, neighbours {self.source} -> {self.target} : {rate}"
        if self.changes_both:
            return f"({', '.join(self.before)}) -> ({', '.join(self.after)}) : {rate}"
        if not self.links:
            return f"{' + '.join(self.before)} -> {' + '.join(self.after)} : {rate}"
        kind = "rewiring" if self.joins else "creation" if self.links > 0 else "deletion"
        partner = f" to {' or '.join(self.joins)}" if self.joins else ""
        where = f" in {' and '.join(self.layers)}" if self.layers else ""
        return f"{kind} of {'-'.join(self.before)}{partner}{where} : {rate}"


class Partnerships(NamedTuple):
    layer: str
    ends: Move
    forms: Move | None  # None if freed ends find partners at once


@dataclass(frozen=True)
class Switch:
    """0 or 1. It turns on when the formula `on` is not zero, and off when `off` is not."""

    name: str
    on: sp.Expr
    off: sp.Expr

    def __str__(self) -> str:
        return f"the switch {self.name}: on if {text.condition(self.on)}, off if {text.condition(self.off)}"


def reachable(starts: Iterable[str | None], steps: Iterable[tuple[str, str]]) -> set[str]:
    """The starts, and every state to which the steps lead from one."""
    found, steps = {start for start in starts if start}, list(steps)
    while new := {after for before, after in steps if before in found} - found:
        found |= new
    return found


def leading_to(goals: Iterable[str | None], moves: Iterable[Move]) -> set[str]:
    """The goals, and every state from which the moves reach one."""
    return reachable(goals, (step[::-1] for each in moves for step in each.steps))


def following(starts: Iterable[str | None], moves: Iterable[Move]) -> set[str]:
    """The starts, and every state that the moves reach from one."""
    return reachable(starts, (step for each in moves for step in each.steps))


def reported_name(state: str) -> str:
    """The state that a stage such as `I.2` is reported under."""
    return state.partition(".")[0]
