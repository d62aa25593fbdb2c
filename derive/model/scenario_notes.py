"""What to say beside the scenarios: warnings, which stand under the answer, and notes."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from derive.model.analysis import HELD_AT_T0
from runtime.interface import Array
from runtime.output.words import counted, listed, moment, percent, span
from runtime.studies.comparison import CLOSE, ERRORS
from runtime.studies.scenarios.sensitivity import FEWEST_DRAWS
from runtime.studies.scenarios.study import grid_for

Model = Any  # that of model.py, which stands above this file
Values = Mapping[str, Mapping[str, Array]]  # by scenario and figure, for each draw or run
ENOUGH = 200  # draws or runs, for five beyond each end of a range
RARE = 0.025  # of the draws: what lies beyond one end of a range
_LATE, _VERY_LATE = 0.005, 0.05  # of the cases, after the end time
_WAVE = 5  # people, who make a second wave


def end_of(model: Model) -> str:
    return moment(model.times[-1], model.time_unit, digits=6)


def in_draws(holds: Array) -> str:
    return "" if holds.all() else f" in {percent(holds.mean())} of the draws"


def departures(model: Model, values: Values, by_the_end: Mapping[str, Array], draw_of_run: Array) -> Iterator[str]:
    """As `run` judges, but each run against the equations of its own draw."""
    for name, own in values.items():
        runs = own.get("simulated_attack_rate", own.get("simulated_infections"))
        if runs is None or len(runs) < 2 or name not in by_the_end:
            continue
        solved = by_the_end[name][draw_of_run]
        gap, error = abs(np.mean(runs - solved)), np.std(runs - solved, ddof=1) / len(runs) ** 0.5
        if gap > max(CLOSE * max(1, solved.mean()), ERRORS * error):
            theirs, ours = (counted(round(each.mean() * model.network.nodes), "case") for each in (runs, solved))
            yield (
                f"in “{name}” the simulations have {theirs} by {end_of(model)} on average, and the equations {ours}; "
                "so the answer is that of the simulations"
            )


def doubts(model: Model, values: Values, curves: Values, by_the_end: Mapping[str, Array]) -> Iterator[str]:
    """Where the equations' figures are not what one would take them for."""
    for name, own in values.items():
        if "curve" not in curves[name]:
            continue
        people, late = curves[name]["curve"] * model.network.nodes, _late_share(own, by_the_end.get(name))
        if not people.any():
            if np.any(own.get("attack_rate", 0)):
                yield f"nobody is infected at the start of “{name}”, so its attack rate is that of a vanishing seed"
            continue
        if late > _VERY_LATE:
            yield (
                f"{percent(late)} of the cases in “{name}” come after {end_of(model)}. The equations' attack rate "
                "counts them, but the peak and the curve do not; raise `end` in [time] to see them"
            )
        if (regrows := _regrows(people)).mean() > RARE:
            yield (
                f"in “{name}” the equations' epidemic regrows from less than one person{in_draws(regrows)}. "
                "Unless cases are imported, a real one would often have died out; `--runs` shows how often"
            )


def _late_share(own: Mapping[str, Array], by_the_end: Array | None) -> float:
    """Of the cases, in the draws for which those by the end time were counted."""
    if by_the_end is None or "attack_rate" not in own or not (known := np.isfinite(by_the_end)).any():
        return 0.0
    total = own["attack_rate"][known].sum()
    return float(1 - by_the_end[known].sum() / total) if total > 0 else 0.0


def _regrows(people: Array) -> Array:
    before = np.maximum.accumulate(people, axis=1)
    after = np.maximum.accumulate(people[:, ::-1], axis=1)[:, ::-1]
    return np.any((before >= 1) & (people < 1) & (after >= _WAVE), axis=1)


def about_the_results(
    model: Model, values: Values, by_the_end: Mapping[str, Array], uncertain: int, draws: int, runs: int
) -> Iterator[str]:
    baseline, end = next(iter(values.values())), end_of(model)
    for count, word in ((draws, "draw"), (runs, "run")):
        if 0 < count < ENOUGH:
            yield f"with only {counted(count, word)}, the ends of a 95% range are rough"
    if 0 < (draws or runs) < FEWEST_DRAWS * uncertain:
        yield f"to tell which parameter matters takes at least {counted(FEWEST_DRAWS * uncertain, 'draw')}"
    if baseline.keys() & {"R0_at_t0", "R_effective_at_t0"}:
        yield HELD_AT_T0
    if model.process.durations and "peak_time" in baseline:
        step = span(np.diff(grid_for(model.times[-1])).max(), model.time_unit)
        yield f"with durations, a peak's time is found only to within {step}"
    if model.network.graph and not runs:
        yield "the equations may miss what is special to a measured network; `--runs` checks them by simulation"
    if "infections" in baseline or "simulated_infections" in baseline:
        yield f"cases are counted up to {end}: every infection, the first cases among them"
    lasting = [
        f"“{name}”" for name, own in values.items() if _LATE < _late_share(own, by_the_end.get(name)) <= _VERY_LATE
    ]
    if lasting:
        yield (
            f"the epidemic is not quite over by {end} in {listed(lasting)}; the equations count cases to its very end"
            + (", but the simulations stop at that time" if runs else "")
        )
