"""Cut time into segments on which every rate is smooth.

Integrators restart at each cut, so they cannot step over an intervention. The simulator reads the
rates as Chebyshev series that match them to rounding, whose coefficients bound them.
"""

from dataclasses import dataclass
from types import ModuleType

import numpy as np
from numpy.polynomial import chebyshev

from runtime.errors import InputError
from runtime.graph import Array
from runtime.modules import Values, rates_at

_PROBES = 2**16  # a smooth pulse narrower than the span over this may be missed; a step never is
_TERMS = 17
_MOST_SEGMENTS = 20_000


@dataclass(frozen=True)
class Schedule:
    bounds: Array
    series: Array  # (segment, rule, term)

    @property
    def ceilings(self) -> Array:
        return np.abs(self.series).sum(axis=2)


def schedule(module: ModuleType, parameters: Values, end: float) -> Schedule:
    if not module.DEPENDS_ON_TIME:
        return Schedule(np.array([0.0, end]), rates_at(module, parameters, 0.0)[None])
    probes = (np.arange(_PROBES) + 0.5) * end / _PROBES
    probed = rates_at(module, parameters, probes)
    cuts = np.unique([0.0, end, *_switch_times(module, parameters, np.concatenate([[0], probes, [end]]))])
    cuts = np.concatenate([cuts[:-1][np.diff(cuts) > 1e-13 * end], [end]])
    points, allowed = chebyshev.chebpts1(_TERMS), 1e-11 * probed.max(axis=1, keepdims=True)
    to_series = np.linalg.inv(chebyshev.chebvander(points, _TERMS - 1)).T
    waiting, bounds, pieces = list(zip(cuts[:-1], cuts[1:], strict=True))[::-1], [0.0], []
    while waiting:
        low, high = waiting.pop()
        values = rates_at(module, parameters, low + (points + 1) * (high - low) / 2)
        series = values @ to_series
        inside = slice(np.searchsorted(probes, low + 1e-12 * end), np.searchsorted(probes, high - 1e-12 * end))
        misfit = chebyshev.chebval(2 * (probes[inside] - low) / (high - low) - 1, series.T) - probed[:, inside]
        errors = np.abs(np.hstack([misfit, series[:, -2:]]))
        if (errors > np.maximum(allowed, 1e-11 * values.max(axis=1, keepdims=True))).any() and high - low > 1e-11 * end:
            waiting += [((low + high) / 2, high), (low, (low + high) / 2)]
        else:
            bounds.append(high)
            pieces.append(series)
        if len(pieces) + len(waiting) > _MOST_SEGMENTS:
            raise InputError(f"the rates change too often: more than {_MOST_SEGMENTS:,} smooth pieces of time")
    return Schedule(np.array(bounds), np.array(pieces))


def _switch_times(module: ModuleType, parameters: Values, grid: Array) -> list[float]:
    """Where an argument of step, abs, min or max changes sign, by bisection to the last digit."""

    def sides(t: Array, number: int) -> Array:
        with np.errstate(all="ignore"):
            return np.broadcast_to(module.switches(t, parameters)[number], t.shape) >= 0

    found: list[float] = []
    for number in range(len(module.switches(grid[1:2], parameters))):
        side = sides(grid, number)
        (before,) = np.nonzero(side[:-1] != side[1:])
        low, high = grid[before], grid[before + 1]
        for _ in range(45):
            middle = (low + high) / 2
            same = sides(middle, number) == side[before]
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        found += high.tolist()
    return found
