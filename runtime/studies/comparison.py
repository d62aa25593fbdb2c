"""Equations against simulation: how far apart they are, and whether chance explains it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from runtime.curves.solution import Solution
from runtime.errors import InputError
from runtime.interface import Array
from runtime.output.tables import Tabular

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from runtime.simulation.ensemble import Ensemble

CLOSE = 0.02  # a gap in a share below this is hard to see in a figure
ERRORS = 4  # standard errors that the largest of many gaps may reach by chance


@dataclass(frozen=True)
class Gap:
    """The largest difference between two sets of curves, with the standard error there."""

    size: float
    state: str
    time: float
    error: float

    @classmethod
    def between(
        cls, shares: Mapping[str, Array], ensemble: "Ensemble", errors: Mapping[str, Array] | None = None
    ) -> "Gap":
        gaps = {state: np.abs(shares[state] - mean) for state, mean in ensemble.shares.items()}
        state = max(gaps, key=lambda state: gaps[state].max())
        at = gaps[state].argmax()
        error = np.hypot(ensemble.errors[state][at], errors[state][at] if errors else 0)
        return cls(float(gaps[state][at]), state, float(ensemble.times[at]), float(error))

    @classmethod
    def of(cls, solution: Solution, ensemble: "Ensemble") -> "Gap":
        """In any share, or in the attack rate if both have followed it."""
        gap = cls.between(solution.shares, ensemble)
        if solution.attack is None or ensemble.attack is None or ensemble.attack_error is None:
            return gap
        apart = np.abs(solution.attack - ensemble.attack)
        at = apart.argmax()
        own = cls(float(apart[at]), "attack rate", float(ensemble.times[at]), float(ensemble.attack_error[at]))
        return own if (own.matters, own.size - 1e-6) > (gap.matters, gap.size) else gap

    @property
    def matters(self) -> bool:
        return self.size > CLOSE and not self.size <= ERRORS * self.error

    @property
    def verdict(self) -> str:
        if np.isnan(self.error):
            return "too few runs to tell"
        if self.size <= ERRORS * self.error:
            return "within sampling error"
        return "departs" if self.matters else "close"


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Tabular):
    """A row for each solution, the closest first."""

    solutions: tuple[Solution, ...]
    ensemble: "Ensemble"
    gaps: tuple[Gap, ...]
    skipped: Mapping[str, str] = field(default_factory=dict)  # methods that did not apply, with the reason

    @property
    def columns(self) -> Mapping[str, Array]:
        rows = [
            (each.label, gap.size, gap.state, gap.time, gap.error, gap.verdict, each.equations, each.seconds)
            for each, gap in zip(self.solutions, self.gaps, strict=True)
        ]
        names = ("method", "largest_gap", "state", "t", "standard_error", "verdict", "equations", "seconds")
        return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))

    def plot(self, *states: str) -> "Figure":
        """A figure with a panel for each state: the equations over the simulation's band."""
        from runtime.studies.figures import comparison_figure

        return comparison_figure(self.solutions, {"simulation": self.ensemble}, states)


def compare(solutions: Solution | Sequence[Solution], ensemble: "Ensemble") -> Comparison:
    """Set each solution's largest gap from the simulated means against the sampling error."""
    solutions = [solutions] if isinstance(solutions, Solution) else solutions
    if not solutions:
        raise InputError("there is no solution to compare")
    for each in solutions:
        if each.shares.keys() != ensemble.shares.keys() or not np.array_equal(each.times, ensemble.times):
            raise InputError(f"{each.label} and the simulation differ in their states or their times")
    ranked = sorted(
        ((each, Gap.of(each, ensemble)) for each in solutions),
        key=lambda pair: (round(pair[1].size, 5), pair[0].equations),
    )
    return Comparison(tuple(each for each, _ in ranked), ensemble, tuple(gap for _, gap in ranked))
