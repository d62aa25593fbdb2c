"""When a switch was on, in words. Its periods are (on, off) times, with off infinite if it is on at the end."""

from collections.abc import Sequence

import numpy as np

Periods = Sequence[tuple[float, float]]
_LISTED = 12


def time_on(periods: Periods, end: float) -> float:
    return sum(min(off, end) - on for on, off in periods)


def in_one_course(periods: Periods, end: float) -> str:
    if not periods:
        return f"never on by t = {end:g}"
    spans = [f"{on:.6g} to {f'{off:.6g}' if off <= end else 'the end'}" for on, off in periods[:_LISTED]]
    more = f", and {len(periods) - _LISTED:,} times more" if periods[_LISTED:] else ""
    return f"on for {time_on(periods, end):.6g} of the {end:g} units of time: from t = {', '.join(spans)}{more}"


def in_runs(runs: Sequence[Periods], end: float) -> str:
    if len(runs) == 1:
        return in_one_course(runs[0], end)
    if not (firsts := [periods[0][0] for periods in runs if periods]):
        return f"never on by t = {end:g}, in any run"
    spent = np.array([time_on(periods, end) for periods in runs])
    early, usual, late = np.quantile(firsts, [0.05, 0.5, 0.95])
    return (
        f"on for {spent.mean():.4g} of the {end:g} units of time (standard error "
        f"{spent.std(ddof=1) / len(runs) ** 0.5:.2g}) and in {np.mean(list(map(len, runs))):.3g} period(s), "
        f"in the mean of the runs; it turned on in {len(firsts):,} of {len(runs):,} runs, "
        f"first at t = {usual:.4g} (the median; the middle 90% from {early:.4g} to {late:.4g})"
    )
