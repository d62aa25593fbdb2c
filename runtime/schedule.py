"""Cut time into segments on which every rate is smooth.

Integrators restart at each cut, so they cannot step over an intervention. The simulator reads the
rates as Chebyshev series that match them to rounding, whose coefficients bound them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from runtime.arguments import by_types, rates_by_type
from runtime.errors import InputError, Undefined
from runtime.interface import Array, Rules, Values

_PROBES = 2**16  # a smooth pulse narrower than the span over this may be missed; a step never is
_TERMS = 17
_MOST_SEGMENTS = 20_000


@dataclass(frozen=True)
class Schedule:
    """A rate is its level times one of the profiles in time."""

    bounds: Array
    series: Array  # (segment, profile, term)
    level: Array  # (rule, type, the neighbour's type)
    profile: Array  # of the same shape

    @property
    def ceilings(self) -> Array:
        return np.abs(self.series).sum(axis=2)


def schedule(rules: Rules, parameters: Values, end: float, types: Sequence[str] | None = None) -> Schedule:
    if not rules.depends_on_time:
        level = rates_by_type(rules, parameters, 0.0, types)[..., 0]
        return Schedule(np.array([0.0, end]), np.ones((1, 1, 1)), level, np.zeros(level.shape, np.int64))
    probes, spread = (np.arange(_PROBES) + 0.5) * end / _PROBES, by_types(rules, parameters, types)

    def profiles(t: Array) -> Array:
        if len(t) < _PROBES or not rules.typed:
            rates_by_type(rules, parameters, t)  # none may be negative
        with np.errstate(all="ignore"):
            return np.abs(_rows([profile for _, profile in rules.rate_parts(t, spread)], t))

    probed = profiles(probes)
    if rules.steps_only or rules.lines_only:
        cuts = _corners(rules, spread, end)
    else:
        knots = _knots(rules, spread, end)
        grid = np.sort(np.concatenate([[0], probes, *_inside(knots), [end]]))
        cuts = np.unique([*knots, *_switch_times(rules, spread, grid)])
    cuts = np.concatenate([cuts[:-1][np.diff(cuts) > 1e-13 * end], [end]])
    points, allowed = chebyshev.chebpts1(_TERMS), 1e-11 * probed.max(axis=1, keepdims=True)
    to_series = np.linalg.inv(chebyshev.chebvander(points, _TERMS - 1)).T
    waiting, bounds, pieces = list(zip(cuts[:-1], cuts[1:], strict=True))[::-1], [0.0], []
    while waiting:
        low, high = waiting.pop()
        values = profiles(low + (points + 1) * (high - low) / 2)
        series = values @ to_series
        inside = slice(np.searchsorted(probes, low + 1e-12 * end), np.searchsorted(probes, high - 1e-12 * end))
        misfit = chebyshev.chebval(2 * (probes[inside] - low) / (high - low) - 1, series.T) - probed[:, inside]
        errors = np.abs(np.hstack([misfit, series[:, -2:]]))  # at the probes, and in the last terms
        is_rough = (errors > np.maximum(allowed, 1e-11 * values.max(axis=1, keepdims=True))).any()
        if is_rough and high - low > 1e-11 * end:
            waiting += [((low + high) / 2, high), (low, (low + high) / 2)]
        else:
            bounds.append(high)
            pieces.append(series)
        _require_few(len(pieces) + len(waiting))
    return Schedule(np.array(bounds), np.array(pieces), *_levels(rules, spread, probes[:1]))


def cut_times(rules: Rules, parameters: Values, end: float) -> Array:
    """The bounds of the schedule. Steps and straight lines need no probes, which a fit could not afford.

    With those, the parameters may be a batch, and the bounds are then those of all its members.
    """
    if not (rules.steps_only or rules.lines_only):
        return schedule(rules, parameters, end).bounds
    spread = {name: np.asarray(value)[..., None] for name, value in by_types(rules, parameters).items()}
    bounds = _corners(rules, spread, end)
    checked = np.ravel(_inside(bounds), "F") if rules.lines_only else (bounds[1:] + bounds[:-1]) / 2
    if (members := max(map(np.size, parameters.values()), default=1)) > 1:
        parameters = {name: np.resize(value, members * len(checked)) for name, value in parameters.items()}
        checked = checked.repeat(members)
    rates_by_type(rules, parameters, checked)  # none may be negative
    return bounds


def margin(low: float, high: float) -> float:
    """How far inside a segment its rates are read, so that they are on this side of a jump whatever the rounding."""
    return max(1e-12 * (high - low), 1e-14 * high)


def _inside(bounds: Array) -> tuple[Array, Array]:
    """The first and the last time at which each segment is read."""
    gap = np.maximum(1e-12 * np.diff(bounds), 1e-14 * bounds[1:])
    return bounds[:-1] + gap, bounds[1:] - gap


def _bounds(times: Array, end: float) -> Array:
    """From 0 to the end, without the times that differ only by rounding."""
    times = np.unique(np.concatenate([[0, end], times[(times > 0) & (times < end)]]))
    return np.append(times[:-1][np.diff(times) > 1e-13 * times[1:]], end)


def _require_few(pieces: float) -> None:
    if pieces > _MOST_SEGMENTS:
        raise InputError(f"the rates change too often: more than {_MOST_SEGMENTS:,} smooth pieces of time")


def _knots(rules: Rules, spread: Values, end: float) -> Array:
    """Bounds at the times of the series, and where a remainder such as t % 7 wraps."""
    found, ends = [np.empty(0), *(times for times, _, _ in rules.series.values())], np.array([0.0, end])
    with np.errstate(all="ignore"):
        turns = _rows(rules.wraps(ends, spread), ends)
    for first, last in turns[np.isfinite(turns).all(axis=1) & (turns[:, 0] != turns[:, 1])]:
        _require_few(abs(last - first))
        found.append((np.arange(np.ceil(min(first, last)), max(first, last)) - first) / (last - first) * end)
    return _bounds(np.concatenate(found), end)


def _corners(rules: Rules, spread: Values, end: float) -> Array:
    """Bounds at the knots, and at the zeros of switches that are linear between them."""
    knots = _knots(rules, spread, end)
    low, high = _inside(knots)
    with np.errstate(all="ignore"):
        first, last = (_rows(rules.switches(t, spread), t) for t in (low, high))
        zeros = low + first / (first - last) * (high - low)
        is_between = (zeros - knots[:-1] > 1e-14 * low) & (zeros < knots[1:])
    return _bounds(np.concatenate([knots, zeros[is_between]]), end)


def _rows(values: Sequence[Any], t: Array) -> Array:
    """Some functions of time, with a row for each type or pair of types in which one differs."""
    return np.concatenate(
        [np.reshape(value + np.zeros(len(t)), (-1, len(t))) for value in values] or [np.empty((0, len(t)))]
    )


def _levels(rules: Rules, spread: Values, t: Array) -> tuple[Array, Array]:
    with np.errstate(all="ignore"):
        parts = [
            [np.reshape(each, np.shape(each)[:2] if np.ndim(each) == 3 else (1, 1)) for each in pair]
            for pair in rules.rate_parts(t, spread)
        ]
    firsts = np.cumsum([0, *(profile.size for _, profile in parts)])
    rows = [
        first + np.arange(profile.size).reshape(profile.shape)
        for first, (_, profile) in zip(firsts, parts, strict=False)
    ]
    both = np.array(np.broadcast_arrays(*(level for level, _ in parts), *rows), dtype=float)
    return np.abs(both[: len(parts)]), both[len(parts) :].astype(np.int64)


def _sides(rules: Rules, spread: Values, t: Array) -> Array:
    """For each switch and time, whether it is on."""
    with np.errstate(all="ignore"):
        return _rows(rules.switches(t, spread), t) >= 0


def _switch_times(rules: Rules, spread: Values, grid: Array) -> list[float]:
    """Where an argument of step, abs, min or max changes sign, by bisection to the last digit."""
    # SciPy's searches stop at any zero, and an argument may stay at zero for a while before it turns negative.
    found: list[float] = []
    for number, side in enumerate(_sides(rules, spread, grid)):
        (before,) = np.nonzero(side[:-1] != side[1:])
        low, high = grid[before], grid[before + 1]
        for _ in range(45 if len(before) else 0):
            middle = (low + high) / 2
            same = _sides(rules, spread, middle)[number] == side[before]
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        found += high.tolist()
    return found


def last_change(rules: Rules, parameters: Values) -> float:
    """A time after which no rate changes, as far as probes up to t = 10^9 tell."""
    # The run sets readings and switches. At a value that is nothing special, they hide no change in time.
    unknown = [*(each.name for each in rules.readings), *(name for name, _, _ in rules.triggers)]
    spread = {**by_types(rules, parameters), **dict.fromkeys(unknown, 0.37)}
    wraps = bool(rules.wraps(0.0, spread))
    if rules.steps_only and not wraps and (latest := max(_corners(rules, spread, 2.0**40)[-2], 1e-6)) <= 1e6:
        return 1.01 * float(latest)
    probes = np.concatenate([[0], np.geomspace(1e-6, 1e9, 30_001)])
    with np.errstate(all="ignore"):
        rates = _rows([profile for _, profile in rules.rate_parts(probes, spread)], probes)
        sides = _sides(rules, spread, probes)
        steady = np.abs(rates - rates[:, -1:]) <= 1e-12 * np.abs(rates).max(axis=1, keepdims=True)
    changing = ~steady.all(axis=0) | (sides != sides[:, -1:]).any(axis=0)
    last = max([probes[changing].max(initial=1e-6), *(times[-1] for times, _, _ in rules.series.values())])
    if last > 1e6:
        raise Undefined("the rates depend on time and never stop changing, so the epidemic has no known end")
    return 1.01 * float(last)
