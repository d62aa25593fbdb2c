"""The derived spread against the simulated one: how far apart they are, and whether chance explains it."""

from dataclasses import dataclass

import numpy as np

from runtime.curves.solution import Solution
from runtime.interface import Array
from runtime.output.words import at_moment, counted, rounded
from runtime.simulation.ensemble import Ensemble
from runtime.studies.comparison import ERRORS

CLOSE = 0.15  # of a state's widest standard deviation; less is hard to see in a band
FEWEST_RUNS = 30  # with fewer, a standard deviation is itself uncertain by more than an eighth


def spread_error(ensemble: Ensemble, state: str) -> Array:
    """The standard error of a simulated standard deviation, from the scatter of the squared deviations.

    Runs on one sampled network count as one draw. If the runs were not kept, the draws are taken to be normal.
    """
    sd, draws = ensemble.spread[state], ensemble.networks if ensemble.networks > 1 else ensemble.runs
    if ensemble.paths is None or draws < 2:
        return sd / np.sqrt(2 * max(draws - 1, 1))
    squares = (ensemble.paths[state] - ensemble.shares[state]) ** 2
    sums = np.array([own.sum(axis=0) for own in np.array_split(squares - squares.mean(axis=0), draws)])
    of_variance = np.sqrt(draws / (draws - 1) * (sums**2).sum(axis=0)) / ensemble.runs
    return of_variance / (2 * np.where(sd > 0, sd, 1))


@dataclass(frozen=True)
class SpreadGap:
    """Where the two standard deviations of a state differ most, as a share of that state's widest."""

    size: float
    state: str
    time: float
    derived: float
    simulated: float
    error: float  # the standard error of `simulated`

    @classmethod
    def of(cls, solution: Solution, ensemble: Ensemble) -> "SpreadGap":
        """The largest that chance does not explain, or else the largest."""
        found = []
        for state in ensemble.shares:
            derived, simulated = solution.spread[state], ensemble.spread[state]
            # A sample that is too narrow by chance also understates its own error.
            error = np.maximum(spread_error(ensemble, state), derived / np.sqrt(2 * ensemble.runs))
            sizes = np.abs(derived - simulated) / max(simulated.max(), 1 / ensemble.nodes)
            found += [cls(size, state, *rest) for size, *rest in zip(sizes, ensemble.times, derived, simulated, error)]  # noqa: B905
        return max(found, key=lambda gap: (gap.matters, gap.size))

    @property
    def matters(self) -> bool:
        return bool(self.size > CLOSE and abs(self.derived - self.simulated) > ERRORS * self.error)


def _widest(ensemble: Ensemble) -> tuple[str, int]:
    state = max(ensemble.shares, key=lambda state: ensemble.spread[state].max())
    return state, int(ensemble.spread[state].argmax())


def _people(share: float, ensemble: Ensemble) -> str:
    return counted(float(f"{share * ensemble.nodes:.2g}"), "person")


def simulated_spread(ensemble: Ensemble, unit: str | None = None) -> str:
    state, at = _widest(ensemble)
    sd = ensemble.spread[state][at]
    if sd == 0:
        return "All the runs are alike."
    rough = f", roughly, from only {ensemble.runs} runs" if ensemble.runs < FEWEST_RUNS else ""
    return (
        f"Epidemics differ most in {state} {at_moment(ensemble.times[at], unit)}, by a standard deviation of "
        f"{_people(sd, ensemble)}{rough}."
    )


def verdict(solution: Solution, ensemble: Ensemble, mean_departs: bool, unit: str | None = None) -> str:
    """It follows `simulated_spread`."""
    (state, at), gap = _widest(ensemble), SpreadGap.of(solution, ensemble)
    there = f"{_people(solution.spread[state][at], ensemble)} there"
    largest = (
        f"{_people(gap.derived, ensemble)} against {rounded(gap.simulated * ensemble.nodes, 2)} simulated "
        f"(standard error {rounded(gap.error * ensemble.nodes, 1)}), in {gap.state} {at_moment(gap.time, unit)}"
    )
    if ensemble.runs < FEWEST_RUNS:
        words = f"The derived spread is {there}; judging it takes at least {FEWEST_RUNS} runs."
    elif gap.matters:
        cause = "As the equations miss the mean, trust" if mean_departs and not solution.notes else "Trust"
        width = "wide" if gap.derived > gap.simulated else "narrow"
        words = f"The derived spread is too {width}: {largest}. {cause} the simulated band."
    elif gap.size > CLOSE:
        words = (
            f"The derived spread is {there}. It is furthest off with {largest}. That may be chance, "
            "and more runs would tell."
        )
    else:
        words = f"The derived spread holds: it is {there}, and where it is furthest off, {largest}."
    return " ".join([words, *(f"Note: {note}." for note in solution.notes)])
