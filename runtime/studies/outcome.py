"""How an epidemic goes, in a few numbers: from one curve of the equations, or from the runs one by one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from runtime.curves.solution import Solution
from runtime.interface import Array, Rules, Values
from runtime.simulation.ensemble import Ensemble
from runtime.studies.comparison import ERRORS

_CLEAR = 0.1  # a difference of this share of a figure changes the story


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float = 0.0


@dataclass(frozen=True)
class Outcome:
    size: Estimate  # the share ever infected by the end or, if people can be counted twice, infected at the end
    infected: float  # at the end
    late: float  # the part of the size that the last tenth of the time added
    peak: Estimate  # the largest share infected at once
    peak_time: Estimate
    half_time: Estimate  # when half of the size's rise has come
    hidden: float  # how much higher the peak may be, between two times
    falls: bool  # whether the end lies clearly below the peak
    by_strain: dict[str, float]  # the size, if there are several


def counts_cases(rules: Rules) -> bool:
    """Whether those ever infected are a share of one population."""
    return not (rules.reinfects or rules.departures)


def strains(rules: Rules) -> list[list[str]]:
    """The infected states, in groups that no move joins."""
    infected = rules.names(rules.infected)
    group = {name: {name} for name in infected}
    for move in rules.transitions:
        states = [*move.causes, *(state for step in move.steps for state in step)]
        joined = set[str]().union(*(group.get(rules.name_of.get(state, ""), ()) for state in states))
        group |= dict.fromkeys(joined, joined)
    return list(map(list, dict.fromkeys(tuple(each for each in infected if each in group[name]) for name in infected)))


def infected_in(rules: Rules, columns: Values, names: Sequence[str] | None = None) -> Array:
    nobody = 0 * columns[rules.name_of[rules.states[0]]]
    return sum((columns[name] for name in names or rules.names(rules.infected)), nobody)


def size_in(rules: Rules, columns: Values, names: Sequence[str] | None = None) -> Array:
    """`names` are the states of one strain."""
    if not counts_cases(rules):
        return infected_in(rules, columns, names)
    own = [each for each in rules.ever_infected if not names or each.partition("->")[0] in names]
    return infected_in(rules, columns, own)


def _outcome(rules: Rules, times: Array, columns: Values, error: float) -> Outcome:
    """Of columns by run and time. Runs peak at different times, so the typical peak is above that of their mean."""
    sizes, curves = size_in(rules, columns), infected_in(rules, columns)
    runs, at = np.arange(len(curves)), curves.argmax(axis=1)
    heights, mean = curves[runs, at], curves.mean(axis=0)
    before, after = (curves[runs, np.clip(at + side, 0, len(times) - 1)] for side in (-1, 1))
    # A parabola through three points rises above the middle one by at most an eighth of their second difference.
    hidden = float(np.median(2 * heights - before - after)) / 8
    # Where infection lasts, each run's largest value is noise, unless their mean has a peak too.
    top = np.median(heights) if counts_cases(rules) else mean.max()
    noise = 0 if counts_cases(rules) else ERRORS * curves[:, -1].std() / len(runs) ** 0.5
    halves = times[(2 * sizes >= sizes[:, :1] + sizes[:, -1:]).argmax(axis=1)]
    groups = strains(rules)
    return Outcome(
        Estimate(float(sizes[:, -1].mean()), error),
        float(mean[-1]),
        float(sizes[:, -1].mean() - np.interp(0.9 * times[-1], times, sizes.mean(axis=0))),
        Estimate(float(np.median(heights)), max(hidden, heights.std() / len(runs) ** 0.5)),
        Estimate(float(np.median(times[at])), max(times[1], times[at].std() / len(runs) ** 0.5)),
        Estimate(float(np.median(halves)), max(times[1], halves.std() / len(runs) ** 0.5)),
        hidden,
        bool(top > (1 + _CLEAR) * np.median(curves[:, -1]) + noise),
        {" or ".join(each): float(size_in(rules, columns, each)[:, -1].mean()) for each in groups if groups[1:]},
    )


def of_curve(rules: Rules, result: Solution | Ensemble, error: float = 0.0) -> Outcome:
    """Of a solution, or of the mean of the runs. The error is that of the size."""
    return _outcome(rules, result.times, {name: each[None] for name, each in result.columns.items()}, error)


def of_runs(rules: Rules, ensemble: Ensemble, chosen: Array) -> Outcome:
    assert ensemble.paths
    columns = {name: ensemble.paths[name][chosen] for name in (*ensemble.shares, *ensemble.flows)}
    sizes = size_in(rules, columns)[:, -1]
    error = size_error(rules, ensemble) if chosen.all() else sizes.std() / len(sizes) ** 0.5
    return _outcome(rules, ensemble.times, columns, float(error))


def _infected_error(rules: Rules, ensemble: Ensemble) -> Array:
    """A bound, as the states may be correlated."""
    return infected_in(rules, ensemble.errors)


def size_error(rules: Rules, ensemble: Ensemble) -> float:
    counted = counts_cases(rules) and ensemble.attack_error is not None
    return float(np.nan_to_num((ensemble.attack_error if counted else _infected_error(rules, ensemble))[-1]))  # type: ignore[index]


def size_gap(rules: Rules, solution: Solution, ensemble: Ensemble) -> float:
    return float(abs(size_in(rules, solution.columns)[-1] - size_in(rules, ensemble.columns)[-1]))


def misses_in_proportion(rules: Rules, solution: Solution, ensemble: Ensemble) -> bool:
    """Whether the size or the peak is off by a tenth: in a small epidemic that is less than the gap that matters."""
    ours, theirs = (infected_in(rules, each.columns) for each in (solution, ensemble))
    size, peak = size_in(rules, ensemble.columns)[-1], theirs.max()
    pairs = (
        (size_gap(rules, solution, ensemble), size, size_error(rules, ensemble)),
        (abs(ours.max() - peak), peak, _infected_error(rules, ensemble)[theirs.argmax()]),
    )
    return any(gap > max(_CLEAR * value, ERRORS * error, 1 / ensemble.nodes) for gap, value, error in pairs)
