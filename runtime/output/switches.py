"""When a switch was on, in words. Its periods are (on, off) times, with off infinite if it is on at the end."""

from collections.abc import Sequence

import numpy as np

from runtime.output.words import at_moment, counted, moment, rounded, span

Periods = Sequence[tuple[float, float]]
_LISTED = 12


def time_on(periods: Periods, end: float) -> float:
    return sum(min(off, end) - on for on, off in periods)


def in_one_course(periods: Periods, end: float, unit: str | None = None, digits: int = 6) -> str:
    if not periods:
        return f"never on by {moment(end, unit, digits=6)}"
    spans = [
        f"{rounded(on, digits)} to {rounded(off, digits) if off <= end else 'the end'}" for on, off in periods[:_LISTED]
    ]
    more = f", and {counted(len(periods) - _LISTED, 'time')} more" if periods[_LISTED:] else ""
    spent = rounded(time_on(periods, end), digits)
    return f"on for {spent} of the {span(end, unit, digits=6)}: from {unit or 't ='} {', '.join(spans)}{more}"


def in_runs(runs: Sequence[Periods], end: float, unit: str | None = None) -> str:
    if len(runs) == 1:
        return in_one_course(runs[0], end, unit)
    if not (firsts := [periods[0][0] for periods in runs if periods]):
        return f"never on by {moment(end, unit, digits=6)}, in any run"
    spent = np.array([time_on(periods, end) for periods in runs])
    error = spent.std(ddof=1) / len(runs) ** 0.5
    early, usual, late = np.quantile(firsts, [0.05, 0.5, 0.95])
    return (
        f"on for {rounded(spent.mean(), 4, error)} of the {span(end, unit, digits=6)} (standard error "
        f"{rounded(error, 1)}) and in {counted(float(np.mean(list(map(len, runs)))), 'period')}, "
        f"in the mean of the runs; it turned on in {len(firsts):,} of {len(runs):,} runs, "
        f"first {at_moment(usual, unit)} (the median; the middle 90% from {rounded(early)} to {rounded(late)})"
    )
