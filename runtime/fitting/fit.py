"""Fit a model's parameters to case data, and say how far the data determine them."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from functools import partial
from itertools import combinations, count
from types import ModuleType
from typing import Any

import numpy as np
from scipy.special import chdtrc

from runtime import limits
from runtime.ends.final import wave_of
from runtime.errors import InputError, SolverError, Undefined
from runtime.fitting.curves import filtered_levels
from runtime.fitting.filtered import Filtered
from runtime.fitting.likelihood import Likelihood, Setting
from runtime.fitting.noise import NOISES
from runtime.fitting.observed import Observed, cases_for
from runtime.fitting.result import Estimates, Fit, Interval, WithChance
from runtime.fitting.search import (
    DROP,
    Improved,
    Point,
    Profile,
    extreme,
    maximum,
    polished,
    profile,
    summit,
    whitening,
)
from runtime.fitting.surface import ROUNDS, Surface
from runtime.interface import Array, equations_of, rules_of
from runtime.parallel import Progress
from runtime.simulation.resuming import is_mixed
from runtime.thresholds.figures import reproduction_number

# The exact epidemic is tried first up to so many nodes, or so many if all are linked, or if no count is above so many.
_FEW_NODES, _FEW_MIXED, _FEW_CASES = 500, 2000, 20


def fit(
    setting: Setting,
    data: Any,
    estimate: Sequence[str],
    observed: Sequence[Observed],
    end: float,
    noisy_module: Callable[[], ModuleType],
    noise: str = "poisson",
    starts: int = 4,
    start: str | None = None,
    sheet: str | None = None,
    progress: Progress | None = None,
    chance: bool = True,
    time: str | None = None,
    where: dict[str, Any] | None = None,
    line_list: bool = False,
    dates: str | None = None,
    origin: datetime | None = None,
) -> Fit:
    """`end` is the time to which the forecast goes. `noisy_module` derives the model's noise, if that is needed.

    `origin` is the date at t = 0 in the model's series, if they have dates.
    """
    if noise not in NOISES:
        raise InputError(f"unknown noise {noise!r:.40}; choose from {', '.join(NOISES)}")
    if starts < 1 or not estimate or not observed:
        raise InputError("a fit needs at least one start, one parameter to estimate and one column to observe")
    limits.require(starts, limits.STARTS, "the starting points of a fit")
    cases = cases_for(observed, data, line_list, start=start, sheet=sheet, time=time, where=where, dates=dates)
    if origin and cases.origin and cases.origin != origin:
        raise InputError(
            f"t = 0 is {cases.origin.date()} for the data, but {origin.date()} for the model's series; "
            "give one date as --start and as the series' `start`"
        )
    likelihood = Likelihood(setting, estimate, observed, cases, NOISES[noise])
    names, size = likelihood.names, sum(len(counts) for counts, *_ in likelihood.series)
    if size < len(names):
        raise InputError(f"{size} counts cannot determine {len(names)} parameters")
    step, end = _stepper(progress, starts + len(names) + 2), max(end, cases.times[-1])
    found = _estimates(likelihood, maximum(likelihood, starts, step), noise, end, step)
    found.warnings.extend(_scatter(likelihood, found._points[0]))
    if rules_of(setting.module).triggers:
        found.warnings.append(
            "the likelihood jumps where a switch gains or loses a flip, so it may have a higher maximum elsewhere; "
            "check that the curve turns where the data do, and try more starts"
        )
    later = partial(_with_chance, found, noisy_module, progress) if chance else None
    return Fit(**vars(found), notes=likelihood.notes, _chance=later)


def _stepper(progress: Progress | None, total: int) -> Callable[[], None]:
    done = count(1)
    return lambda: progress(min(next(done), total), total) if progress else None


def _estimates(likelihood: Likelihood, top: Point, noise: str, end: float, step: Callable[[], None]) -> Estimates:
    """It takes a step for each parameter, and two more."""
    wanted: dict[str, Callable[..., float]] = {
        "R0": reproduction_number,
        "attack_rate": lambda module, network, values, initial: wave_of(
            module, network, values, initial, likelihood.setting.backend
        ).attack_rate(),
    }
    names, (top, profiles) = likelihood.names, _explore(likelihood, top, step)
    region = np.array([x for each in profiles for x, value in each.points if value > top[1] - DROP - 1e-3])
    intervals = {name: _natural(likelihood, at, profiles[at]) for at, name in enumerate(names)}
    figures, figure_intervals, undefined = {}, {}, {}
    for name, function in wanted.items():
        try:
            figures[name], figure_intervals[name] = _figure(likelihood, top, region, profiles, function)
        except (Undefined, SolverError) as error:
            undefined[name] = str(error)
        step()
    return Estimates(
        estimates=dict(zip(names, likelihood.natural(top[0]).tolist(), strict=True)),
        intervals=intervals,
        figures=figures,
        figure_intervals=figure_intervals,
        undefined=undefined,
        log_likelihood=top[1],
        aic=2 * len(names) - 2 * top[1],
        noise=noise,
        warnings=[
            *_at_bounds(likelihood, top[0]),
            *_open_ends(likelihood, profiles),
            *_trade_offs(likelihood, top, profiles),
        ],
        profiles={
            name: np.array([(likelihood.natural(x)[at], value) for x, value in profiles[at].points]).T
            for at, name in enumerate(names)
        },
        _likelihood=likelihood,
        _points=np.vstack([top[0], region]),
        _end=end,
    )


def _with_chance(fixed: Estimates, noisy_module: Callable[[], ModuleType], progress: Progress | None) -> WithChance:
    """Small numbers need the exact epidemic, and large ones cannot afford it. Each way stands in for the other."""
    likelihood, reasons = fixed._likelihood, []
    ways = [partial(_by_particles, fixed), partial(_by_derived_noise, fixed, noisy_module)]
    for way in ways if _is_small(likelihood) else ways[::-1]:
        try:
            return way(progress)
        except (Undefined, SolverError) as reason:
            reasons.append(str(reason))
    raise Undefined("; and ".join(reasons))


def _is_small(likelihood: Likelihood) -> bool:
    network, most = likelihood.setting.network_at(likelihood.given), max(each[0].max() for each in likelihood.series)
    return bool(network.nodes <= (_FEW_MIXED if is_mixed(network) else _FEW_NODES) or most <= _FEW_CASES)


def _near(fixed: Estimates) -> Array:
    """An estimate that the fixed curve leaves open may be anywhere, and chance will take over most of a spread."""
    likelihood, top = fixed._likelihood, fixed._points[0]
    loose = [None in ends or name not in likelihood.setting.parameters for name, ends in fixed.intervals.items()]
    return np.where(loose, np.clip(top, likelihood.start - 1, likelihood.start + 1), top)


def _by_derived_noise(
    fixed: Estimates, noisy_module: Callable[[], ModuleType], progress: Progress | None
) -> WithChance:
    step, near = _stepper(progress, len(fixed.estimates) + 5), _near(fixed)
    filtered = Filtered.beside(fixed._likelihood, noisy_module(), near)
    step()
    summits = []
    for x in (near, filtered.start):
        summits.append(summit(filtered, x, 1e-3)[0])
        step()
    top = polished(filtered, max(summits, key=lambda point: point[1])[0])
    found, forecast = _estimates(filtered, top, fixed.noise, fixed._end, step), partial(filtered_levels, filtered)
    return WithChance(**vars(found), method=filtered.method, monte_carlo_error=None, _forecast=forecast)


def _by_particles(fixed: Estimates, progress: Progress | None) -> WithChance:
    step = _stepper(progress, len(ROUNDS) + len(fixed.estimates) + 2)
    surface = Surface(fixed._likelihood, _near(fixed), step)
    found = _estimates(surface, polished(surface, surface.start), fixed.noise, fixed._end, step)
    error = _monte_carlo_error(surface, found)
    found.warnings.extend(_roughness(found, error))
    if "mean-field" in (method := equations_of(surface.setting.module).method):
        found.warnings.append(
            f"these estimates are for the network itself, but R0 and the attack rate are by the {method} equations, "
            "which overstate both where nodes have few links"
        )
    return WithChance(**vars(found), method=surface.method, monte_carlo_error=error, _forecast=surface.forecast)


def _monte_carlo_error(surface: Surface, found: Estimates) -> dict[str, Any]:
    """An error in the surface's slope moves the top, and one in its fall from the top moves an interval's end."""
    top, basis = found._points[0], whitening(surface.information(found._points[0]))
    covariance, estimates, intervals = basis @ basis.T, {}, {}
    all_ends = found._points[np.column_stack([found._points.argmin(axis=0), found._points.argmax(axis=0)])]
    misfits = surface.misfits(np.vstack(all_ends)).reshape(-1, 2)
    for at, name in enumerate(surface.names):

        def natural(error: float, x: Array, at: int = at) -> float:
            return float(error * (np.exp(x[at]) if surface.logged[at] else 1))

        pair = top + 0.01 * np.outer([1, -1], covariance[at] / np.sqrt(covariance[at, at]))
        estimates[name] = natural(surface.error(pair, np.array([50, -50])) * np.sqrt(covariance[at, at]), top)
        ends = all_ends[at]
        falls = np.hypot([surface.error(np.array([top, x]), np.array([1, -1])) for x in ends], misfits[at])
        moved = falls * np.abs(ends - top)[:, at] / (2 * DROP)
        intervals[name] = [
            None if end is None else natural(error, x)
            for end, error, x in zip(found.intervals[name], moved, ends, strict=True)
        ]
    return {"log_likelihood": surface.error(top[None], np.ones(1)), "estimates": estimates, "intervals": intervals}


def _roughness(found: Estimates, error: dict[str, Any]) -> Iterator[str]:
    for name, ends in found.intervals.items():
        pairs = zip(ends, error["intervals"][name], strict=True)
        if any(end is not None and each > 0.15 * abs(end - found.estimates[name]) for end, each in pairs):
            yield f"the interval of {name} is rough, for the particle filter's own error is large beside it"


def _explore(likelihood: Likelihood, top: Point, step: Callable[[], None]) -> tuple[Point, list[Profile]]:
    """The profiles, begun again if one of them leads to a higher maximum."""
    for _ in range(10):
        information, profiles = likelihood.information(top[0]), []
        try:
            for at in range(len(top[0])):
                profiles.append(profile(likelihood, top, information, at))
                step()
            return top, profiles
        except Improved as better:
            top = polished(likelihood, better.x)
    raise SolverError("the fit did not converge: its profiles keep finding higher maxima")


def _natural(likelihood: Likelihood, at: int, found: Profile) -> Interval:
    low, high = (None if end is None else float(np.exp(end) if likelihood.logged[at] else end) for end in found.ends)
    return low, high


def _figure(
    likelihood: Likelihood, top: Point, region: Array, profiles: Sequence[Profile], function: Callable[..., float]
) -> tuple[float, Interval]:
    setting, basis = likelihood.setting, whitening(likelihood.information(top[0]))

    known: dict[bytes, float] = {}

    def figure(x: Array, sign: int = 1) -> float:
        if (epidemic := x[likelihood.in_epidemic].tobytes()) not in known:
            values = likelihood.parameters(x)
            known[epidemic] = function(setting.module, setting.network_at(values), values, setting.initial)
        return sign * known[epidemic]

    if not np.isfinite(best := figure(top[0])):
        raise Undefined("it is infinite: some infected nodes never stop transmitting")
    values, ends = np.array(list(map(figure, region))), []
    # Where the search for a parameter ran out, a figure that still moves with it is open too.
    edges = [
        pair
        for each in profiles
        for pair, end in zip((each.points[:2], each.points[-2:]), each.ends, strict=True)
        if end is None
    ]
    outermost = [(figure(pair[0][0]), figure(pair[-1][0])) for pair in edges]
    for sign in (-1, 1):
        found = extreme(likelihood, top, basis, partial(figure, sign=sign), region[(sign * values).argmax()])
        reached = (sign * values).max()
        moving = any(abs(a - b) > 0.01 * abs(best) and max(sign * a, sign * b) >= reached for a, b in outermost)
        ends.append(None if found is None or moving else sign * max(found, float(reached)))
    return best, (ends[0], ends[1])


def _at_bounds(likelihood: Likelihood, x: Array) -> Iterator[str]:
    touches = (np.abs(likelihood.bounds - x[:, None]) < 1e-6) & (likelihood.bounds != likelihood.sought)
    for at in np.flatnonzero(touches.any(axis=1)):
        yield (
            f"{likelihood.names[at]} is at the limit of its possible values, so the model may not suit the data; "
            "check `nodes`, the initial shares and the unit of time"
        )


def _open_ends(likelihood: Likelihood, profiles: Sequence[Profile]) -> Iterator[str]:
    for at, (name, found) in enumerate(zip(likelihood.names, profiles, strict=True)):
        reached = likelihood.natural(likelihood.bounds.T)[:, at]
        sides = [
            f"{word} as {reached[side]:.3g}" for side, word in enumerate(("low", "high")) if found.ends[side] is None
        ]
        if sides:
            yield f"the data do not determine {name}: it may be as {' or as '.join(sides)}, where the search stopped"


def _trade_offs(likelihood: Likelihood, top: Point, profiles: Sequence[Profile]) -> Iterator[str]:
    """Two parameters trade off if the data would pin one down, were the other known."""
    information = likelihood.information(top[0])
    covariance = np.linalg.inv(information + 1e-6 * np.eye(len(information)))
    for one, other in combinations(range(len(profiles)), 2):
        correlation = covariance[one, other] / np.sqrt(covariance[one, one] * covariance[other, other])
        ends = [profiles[at].ends for at in (one, other)]
        if abs(correlation) > 0.98 and any(low is None or high is None or high - low > 0.4 for low, high in ends):
            names, way = likelihood.names, "rises" if correlation > 0 else "falls"
            yield (
                f"the data can hardly tell {names[one]} and {names[other]} apart: the fit is about as good if one "
                f"{way} as the other rises (correlation {correlation:.3f}). Fix one of them from other knowledge"
            )


def _scatter(likelihood: Likelihood, x: Array) -> Iterator[str]:
    """By Pearson's statistic, with no variance taken as below 1."""
    if likelihood.noise.spread:
        return
    parts = list(zip(likelihood.observed, likelihood.series, likelihood.means(x[None]), strict=True))
    for each, (counts, *_), (means,) in parts:
        freedom = max(((means > 1) | (counts > 1)).sum() - len(x) / len(parts), 1)
        pearson = ((counts - means) ** 2 / np.maximum(means, 1)).sum()
        if pearson > 2 * freedom and chdtrc(freedom, pearson) < 0.001:
            yield (
                f"{each.column} scatters {pearson / freedom:.1f} times as much as Poisson noise allows, so "
                "the intervals "
                "are too narrow; try negative-binomial noise, or another model"
            )
