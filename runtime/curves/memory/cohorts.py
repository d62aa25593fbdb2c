"""Those in one state with a law, by the step in which they entered it.

Besides the end of the stay, a hazard takes them away: that of transmitting to the test node.
"""

import numpy as np
from scipy.special import exprel

from runtime.branching.stays import Stay
from runtime.interface import Array


class Cohorts:
    """For some columns that share a law. Those who enter in a step are taken to do so evenly over it.

    A cohort is forgotten once less than the share `negligible` of it can be left.
    """

    def __init__(self, state: int, columns: Array, stay: Stay, mean: float, negligible: float) -> None:
        self.state, self.columns, self.stay, self.mean, self._negligible = state, columns, stay, mean, negligible
        self._edges, self._staying, self._next = np.zeros(1), np.empty(0), np.empty(0)
        # What the hazard has left of a cohort is its row here times the scale, so that a step need not touch all.
        self._entered, self._scale, self._first = np.zeros((64, len(columns))), np.ones(len(columns)), 0

    @property
    def size(self) -> int:
        return len(self._staying) * len(self.columns)

    def look_ahead(self, t: float) -> tuple[Array, Array, float]:
        """But for the hazard: those whose stay ends by t, those who stay, and the share of newcomers who stay."""
        edges = np.append(self._edges, t)
        tail = self.stay.beyond((t - edges) / self.mean)[1]
        self._next = np.clip(np.diff(tail) * self.mean / np.diff(edges), 0, np.append(self._staying, 1))
        if self.mean > 1e6 * t:  # that difference is then mostly rounding
            self._next = self.stay.beyond((t - (edges[1:] + edges[:-1]) / 2) / self.mean)[0]
        rows = self._entered[self._first : self._first + len(self._staying)]
        ending, staying = np.array([self._staying - self._next[:-1], self._next[:-1]]) @ rows * self._scale
        return ending, staying, float(self._next[-1])

    def advance(self, t: float, entering: Array, hazard: Array) -> None:
        """To the time of the last look ahead."""
        count = len(self._staying)
        if self._first + count == len(self._entered):
            self._entered, self._first = np.pad(self._entered[self._first :], ((0, count + 64), (0, 0))), 0
        rows = self._entered[self._first : self._first + count + 1]
        self._scale *= np.exp(-hazard)
        if (tiny := self._scale < 1e-100).any():
            rows[:, tiny] *= self._scale[tiny]
            self._scale[tiny] = 1
        rows[-1] = entering * exprel(-hazard) / self._scale
        gone = int(np.argmax(np.append(self._next, 1) > self._negligible))
        self._edges, self._staying, self._first = (
            np.append(self._edges, t)[gone:],
            self._next[gone:],
            self._first + gone,
        )

    def lasting(self, age: float) -> float:
        return float(self.stay.beyond(np.array(age / self.mean))[0])
