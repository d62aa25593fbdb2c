"""When each link of a recording is there."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from runtime.interface import Array

_NEVER = 1e300  # when a link that is always there ends


@dataclass(frozen=True, eq=False)
class Timetable:
    """Slot s of a graph has the weight `heights[i]` from the time `edges[i]` on, for i in first[s]:first[s + 1].

    Before its first edge a slot has the weight 0, and its last height is 0.
    """

    first: Array
    edges: Array
    heights: Array
    period: Array  # of each slot, after which its recording starts again; infinite if it does not

    @classmethod
    def always(cls, weights: Array) -> "Timetable":
        count, heights = len(weights), np.outer(weights, [1.0, 0.0]).ravel()
        return cls(2 * np.arange(count + 1), np.tile([0, _NEVER], count), heights, np.full(count, np.inf))

    @classmethod
    def joined(cls, tables: Sequence["Timetable"], order: Array) -> "Timetable":
        """The slots of all, in a new order."""
        parts = ((np.diff(each.first), each.edges, each.heights, each.period) for each in tables)
        lengths, edges, heights, period = map(np.concatenate, zip(*parts, strict=True))
        moved = np.argsort(np.repeat(np.argsort(order), lengths), kind="stable")
        return cls(np.append(0, np.cumsum(lengths[order])), edges[moved], heights[moved], period[order])

    @property
    def stop(self) -> float:
        """When the last recorded contact ends; never, if a recording repeats."""
        return float(self.edges[self.edges < _NEVER].max()) if np.isinf(self.period).all() else np.inf

    @cached_property
    def ceilings(self) -> Array:
        return np.maximum.reduceat(self.heights, self.first[:-1])

    def totals(self, end: float) -> Array:
        """Each slot's weight, integrated from 0 to the end."""
        turns, rest = np.divmod(end, np.repeat(self.period, np.diff(self.first)))
        spans = np.diff(np.minimum(self.edges, rest), append=0) + turns * np.diff(self.edges, append=0)
        return np.add.reduceat(self.heights * spans, self.first[:-1])
