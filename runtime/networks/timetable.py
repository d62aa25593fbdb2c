"""When each link of a recording is there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from runtime.interface import Array


@dataclass(frozen=True, eq=False)
class Timetable:
    """Slot s of a graph has the weight `heights[i]` from the time `edges[i]` on, for i in first[s]:first[s + 1].

    Before its first edge a slot has the weight 0, and its last height is 0.
    """

    first: Array
    edges: Array
    heights: Array
    period: float  # after which the recording starts again; infinite if it does not

    @cached_property
    def ceilings(self) -> Array:
        return np.maximum.reduceat(self.heights, self.first[:-1])

    def totals(self, end: float) -> Array:
        """Each slot's weight, integrated from 0 to the end."""
        turns, rest = divmod(end, self.period)
        spans = np.diff(np.minimum(self.edges, rest), append=0) + turns * np.diff(self.edges, append=0)
        return np.add.reduceat(self.heights * spans, self.first[:-1])
