"""Those in one state with a law, by the time at which they entered it.

Besides the end of the stay, a hazard takes them away: that of transmitting to the test node.
"""

import numpy as np
from scipy.special import exprel

from runtime.equations.stays import Stay
from runtime.interface import Array


class Cohorts:
    """For some columns that share a law. Those who enter in a step are taken to do so evenly over it."""

    def __init__(self, state: int, columns: Array, stay: Stay, mean: float, step: float, steps: int) -> None:
        self.state, self.columns, self.stay, self.mean = state, columns, stay, mean
        ages = np.arange(steps + 2) * step / mean
        over, partial = stay.below(ages)
        staying = np.diff(ages * (1 - over) + partial) * mean / step  # of a cohort, by its age in steps
        self.quick = 1 - staying[0]  # the share that leaves in the step in which it enters
        self._leaving = -np.diff(staying[: np.count_nonzero(staying > 1e-11) + 1])[::-1].copy()
        # What is left of a cohort is its entry here times the scale, so that a step need not touch them all.
        self._entered, self._scale, self._count = np.zeros((steps, len(columns))), np.ones(len(columns)), 0

    def due(self) -> Array:
        """Those whose stay would end in the next step, but for the hazard in it."""
        span = min(self._count, len(self._leaving))
        return self._scale * (
            self._leaving[len(self._leaving) - span :] @ self._entered[self._count - span : self._count]
        )

    def advance(self, entering: Array, hazard: Array) -> None:
        self._scale *= np.exp(-hazard)
        if (tiny := self._scale < 1e-100).any():
            self._entered[: self._count, tiny] *= self._scale[tiny]
            self._scale[tiny] = 1
        self._entered[self._count] = entering * exprel(-hazard) / self._scale
        self._count += 1

    def ended(self, age: float) -> float:
        """The chance that a stay is over at an age."""
        return float(self.stay.below(np.array(age / self.mean))[0])
