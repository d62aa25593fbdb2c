"""An integration that watches the shares: it flips the switches, and stops at a rate that is negative or infinite.

Time is taken in windows, each so short that a Chebyshev series gives the shares in it as accurately as the integrator
does. A level is the two sides of a comparison, subtracted. Its first zero is sought on those series, at its turning
points too, so that a brief crossing is found. The integration restarts just past that zero. Either back end serves.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from runtime import stopping
from runtime.arguments import by_types, wrong_rate
from runtime.curves.problem import ROUNDING, Problem
from runtime.errors import InputError, SolverError
from runtime.interface import Array, Rules, Values
from runtime.schedule import margin

_TERMS, _PROBES = np.arange(25), np.linspace(0, 1, 257)
_NODES = (1 - np.cos(np.pi * _TERMS / _TERMS[-1])) / 2  # as parts of a window
_STEPS = 300  # between two nodes; a window that needs more is shortened, which soon finds what is wrong
_MOST_FLIPS = 2000
_BURST, _INSTANT = 10, 1e-5  # so many crossings within this part of the time so far would never end
_KEEP_THE_SIGN = {("add",), ("mul",), ("min",), ("max",), ("t",), ("tanh",), ("abs",)}


def _polynomials(parts: Array) -> Array:
    return np.cos(np.outer(_TERMS, np.arccos(np.clip(2 * parts - 1, -1, 1))))


_TO_SERIES = np.linalg.inv(_polynomials(_NODES))
_LEAST, _LEAPS = 1e-10, 4  # the shortest window, as a part of the time; and how many such may fail at one instant


class Followed(NamedTuple):
    states: Array
    problem: Problem  # with the switches as they are at the end
    flips: Any  # each switch's (on, off) times; off is infinite if it is still on


def _shares_read(rules: Rules) -> list[str]:
    return [each.name for each in rules.readings if each.kind == "share"]


def _reading_shares(rules: Rules) -> list[tuple[Any, Sequence[Any]]]:
    """The moves whose rates read a share, with their programs."""
    tokens = {("value", name) for name in _shares_read(rules)}
    return [(move, own) for move, own in zip(rules.moves, rules.programs, strict=False) if tokens.intersection(own)]


def needs_watching(problem: Problem) -> bool:
    """Sums and products of what is never negative, such as beta*share(I), need none.

    Nor does the exact chain, whose rates read the shares of each configuration, not their mean.
    """
    if not problem.rules.live:
        return False

    def is_harmless(token: Any) -> bool:
        if isinstance(token, float):
            return token >= 0
        return token in _KEEP_THE_SIGN or token[0] == "value"

    if problem.rules.triggers or problem.equations.is_chain or not (reading := _reading_shares(problem.rules)):
        return bool(problem.rules.triggers)
    signed = any(np.any(value < 0) for value in problem.parameters.values())
    return signed or any(move.needs == "trace" or not all(map(is_harmless, own)) for move, own in reading)


def _read(problem: Problem, states: Array) -> Array:
    """The shares that the formulas read, by share and state."""
    columns = [name.removeprefix("share(")[:-1] for name in _shares_read(problem.rules)]
    shares = problem.shares(states, by_type=True) if columns else {}
    return np.array([shares[name] for name in columns]).reshape(len(columns), len(states))


def _named(problem: Problem, shares: Array) -> Values:
    """Rounding must not take a share above 1, nor change the sign of one that has all but vanished."""
    tidy = np.minimum(np.abs(shares), 1) * (shares > -1e-9)
    return dict(zip(_shares_read(problem.rules), tidy, strict=True))


def _values(problem: Problem, shares: Array) -> Values:
    return by_types(problem.rules, {**problem.parameters, **_named(problem, shares)}, problem.types or None)


def _levels(problem: Problem, t: Array, shares: Array) -> Array:
    """By level and time, with a row for each type in which a level differs."""
    with np.errstate(all="ignore"):
        levels = problem.rules.levels(t, _values(problem, shares))
    rows = np.concatenate([np.empty((0, len(t))), *(np.reshape(each + 0 * t, (-1, len(t))) for each in levels)])
    return np.where(np.isnan(rows), 0, rows)


def _conditions(problem: Problem, t: Any, shares: Array) -> dict[str, tuple[Any, Any]]:
    with np.errstate(all="ignore"):
        conditions = problem.rules.conditions(t, _values(problem, shares))
    return {each.name: both for each, both in zip(problem.rules.triggers, conditions, strict=True)}


def settled(problem: Problem, t: float, y: Array) -> Problem:
    """With each switch as its conditions leave it in this state."""
    if not problem.rules.triggers:
        return problem
    flipped = {}
    for name, (on, off) in _conditions(problem, np.float64(t), _read(problem, y[None])[:, 0]).items():
        if on and off:
            raise InputError(
                f"the switch '{name}' would chatter for ever: at t = {round(t, 9):.6g} its `on` and its `off` "
                "both hold; leave a gap between their levels"
            )
        if off if problem.parameters[name] else on:
            flipped[name] = np.array(1.0 - problem.parameters[name])
    return replace(problem, parameters={**problem.parameters, **flipped}) if flipped else problem


def _rates(problem: Problem, t: Array, shares: Array) -> Array:
    """By rule, pair of types, and time. A rate that reads a node's neighbours is 0 here."""
    rules = problem.rules
    with np.errstate(all="ignore"):
        rates = rules.rates(t, _values(problem, shares))
    found = np.array(np.broadcast_arrays(*rates, t)[:-1], dtype=float).reshape(len(rates), -1, len(t))
    found[[at for at, each in enumerate(rules.moves) if each.needs == "neighbourhood"]] = 0
    return found


def _require_rates(problem: Problem, t: Array, shares: Array, doubt: float) -> None:
    """A rate may tend to 0, so one is wrong only if it stays so when any share changes by the part `doubt`."""
    rules = problem.rules
    for at in range(0, len(t), 32):
        problem.require_rates_of_nodes(t[at].round(9), _named(problem, shares[:, at]))
    most = np.array([1.0 if each.needs == "trace" else 1e300 for each in rules.moves] + [1e300] * len(rules.factors))

    def are_wrong(rates: Array) -> Array:
        return ~((rates >= -1e-12) & (rates <= most[:, None, None] + 1e-12))

    if not (wrong := are_wrong(rates := _rates(problem, t, shares))).any():
        return
    for change in np.vstack([np.eye(len(shares)), -np.eye(len(shares))]):
        wrong &= are_wrong(_rates(problem, t, shares * (1 + doubt * change[:, None])))
    for when, rule, kind in np.argwhere(np.moveaxis(wrong, -1, 0))[:1]:
        raise wrong_rate(rules, rule, rates[rule, kind, when], t[when].round(9))


@dataclass
class _Watch:
    """An integration under way, in the state y at the time t."""

    problem: Problem
    y: Array
    t: float
    end: float
    rtol: float
    atol: float
    width: float = np.inf  # of the next window
    idle: int = 0  # stops since a level was last crossed
    sides: Array | None = None
    crossings: list[float] = field(default_factory=list)
    leaps: list[float] = field(default_factory=list)  # the latest times at which a jump could not be integrated
    flips: dict[str, list[float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        rules = self.problem.rules
        self.flips = {name: [self.t] if self.problem.parameters[name] else [] for name, *_ in rules.triggers}
        self.comparing = [move for move, program in _reading_shares(rules) if ("step",) in program]
        self.rates_vary = rules.depends_on_time or bool(_reading_shares(rules))  # between two flips

    @property
    def scale(self) -> float:
        return max(self.t, 1e-3 * self.end)

    def advance(self, y: Array, times: Array) -> Array:
        """A comparison that slides takes countless steps, and only LSODA resumes 1 - theta with its digits."""
        times = np.where(times - times[0] < 1e-13 * times[-1], times[0], times)
        if times[-1] == times[0]:
            return np.tile(y, (len(times), 1))
        needs_lsoda = self.comparing or self.problem.equations.smallest_seed
        integrate = self.problem.by_lsoda if needs_lsoda else self.problem.advance
        try:
            return integrate(y, times, self.rtol, self.atol, _STEPS)
        except SolverError:
            self.leaps = [each for each in self.leaps if self.t - each < _INSTANT * self.scale]
            if not self.comparing or times[-1] - times[0] >= _LEAST * self.scale or len(self.leaps) >= _LEAPS:
                raise
        # No step across a jump of a rate is accurate for a count that was 0 till then. This one is too short to matter.
        self.leaps.append(self.t)
        return y + np.outer(times - times[0], self.problem.rhs(times[0], y))

    def settle(self, when: float) -> None:
        """Flip what is due, by the conditions at `when`, which is now or just past a jump in time."""
        before, self.problem = self.problem, settled(self.problem, when, self.y)
        for name, times in self.flips.items():
            if before.parameters[name] != self.problem.parameters[name]:
                times.append(self.t)
            if len(times) > _MOST_FLIPS:
                raise InputError(
                    f"the switch '{name}' chatters: it has flipped {_MOST_FLIPS:,} times by t = {self.t:.6g}; "
                    "widen the gap between its levels"
                )
        now, shares = np.array([when]), _read(self.problem, self.y[None])
        earlier, self.sides = self.sides, np.sign(_levels(self.problem, now, shares))
        if earlier is None or before is not self.problem:
            _require_rates(self.problem, now, shares, 1e3 * self.rtol)
        if earlier is not None and (before is not self.problem or (earlier != self.sides).any()):
            self.width = max(min(4 * (self.t - max(self.crossings[-1:], default=0)), self.width), self.width / 16)
            self.crossings, self.idle = [*self.crossings[1 - _BURST :], self.t], 0
            if len(self.crossings) == _BURST and self.t - self.crossings[0] < _INSTANT * self.scale:
                self.refuse_sliding()

    def refuse_sliding(self) -> None:
        since = self.t - _INSTANT * self.scale
        for name in (name for name, times in self.flips.items() if times[2:] and times[-3] >= since):
            raise InputError(
                f"the switch '{name}' would chatter for ever from t = {self.t:.5g}: each flip drives the shares "
                "straight back across its level; leave a gap between `on` and `off`"
            )
        for move in self.comparing:
            others = " (or in another rate)" if self.comparing[1:] else ""
            raise InputError(
                f"from t = {self.t:.5g} the comparison in '{move}'{others} would turn on and off for ever, as each "
                "side drives the shares to the other; use a switch, in [switches], with a gap between `on` and `off`"
            )

    def explain(self, error: SolverError) -> None:
        """Why no window, however short, can be integrated."""
        rules, now = self.problem.rules, np.array([self.t])
        rates = _rates(self.problem, now, _read(self.problem, self.y[None])).max(axis=(1, 2))[: len(rules.moves)]
        if rates.max() * self.scale > 1e4 and (move := rules.moves[rates.argmax()]) in dict(_reading_shares(rules)):
            raise InputError(
                f"the rate of '{move}' grows without bound, and is {rates.max():g} at t = {self.t:.6g}: "
                "a rate must be finite and not negative"
            )
        self.refuse_sliding()
        raise error

    def window(self, limit: float, grid: Array) -> tuple[Array, Array, Array]:
        """The next one that resolves the shares: the times of its nodes and of the grid, the states, and the series."""
        while True:
            stopping.check()
            high = limit if self.t + 1.1 * self.width >= limit else self.t + self.width
            self.width = high - self.t
            nodes = np.append(self.t + self.width * _NODES[:-1], high)
            times, is_least = np.union1d(nodes, grid[grid <= high]), self.width < _LEAST * self.scale
            try:
                states = self.advance(self.y, times)
            except SolverError as error:
                if is_least:
                    self.explain(error)
                self.width /= 8
                continue
            shares = _read(self.problem, states[times.searchsorted(nodes)])
            series, least, most = shares @ _TO_SERIES, shares.min(axis=1), np.abs(shares).max(axis=1)
            noise = 100 * max(self.atol, ROUNDING * bool(self.problem.equations.smallest_seed))
            misfit = (np.abs(series[:, -3:]).max(axis=1) / (30 * self.rtol * most + noise)).max(initial=0)
            # A series errs in proportion to its largest value, which must not dwarf a level near its least.
            if is_least or (misfit <= 1 and not ((least > 0) & (most > 300 * (least + noise))).any()):
                return times, states, series
            self.width /= 6 if misfit > 1e3 else 2

    def first_crossing(self, high: float, series: Array) -> float:
        """As a part of the window, or infinity. The rates are checked as far as that."""
        edge = margin(self.t, high)

        def at(parts: Array) -> tuple[Array, Array]:
            return np.clip(self.t + parts * self.width, self.t + edge, high - edge), series @ _polynomials(parts)

        problem, parts = self.problem, _PROBES
        levels = _levels(problem, *(probed := at(parts)))
        with np.errstate(all="ignore"):  # the vertex of the parabola through each three probes
            offset = (levels[:, :-2] - levels[:, 2:]) / (2 * np.diff(levels, 2))
            turns = (parts[1:-1] + offset * parts[1])[np.abs(offset) <= 1]
        if len(turns):
            levels = _levels(problem, *(probed := at(parts := np.union1d(parts, turns))))
        # Only a zero that flips a switch matters, unless a rate has a level, or a flip could hide between two zeros.
        at_any_zero = self.comparing or (np.count_nonzero(np.diff(np.sign(levels)), axis=0) > 1).any()

        def crossed(t: Array, shares: Array) -> Array:
            if at_any_zero:
                return (np.sign(_levels(problem, t, shares)) != self.sides).any(axis=0)
            found = np.zeros(len(t), bool)
            for name, (on, off) in _conditions(problem, t, shares).items():
                found |= (off if problem.parameters[name] else on) != 0
            return found

        found = crossed(*probed)[1:]
        last = found.argmax() + 1 if found.any() else len(parts)
        if self.rates_vary:
            _require_rates(problem, probed[0][:last], probed[1][:, :last], 1e3 * self.rtol)
        if not found.any():
            return np.inf
        for _ in range(4):
            parts = np.linspace(parts[last - 1], parts[last], 129)
            last = np.append(crossed(*at(parts[1:-1])), True).argmax() + 1
        return float(parts[last])

    def step(self, limit: float, grid: Array) -> Array:
        """Go through one window, or to the first crossing in it. Gives the states at the times that it passes."""
        width = self.width
        times, states, series = self.window(limit, grid)
        stop, part = times[-1], self.first_crossing(times[-1], series)
        if part <= 1:
            # The series may place a zero a little early, so each stop in vain goes further past it.
            past = max(self.rtol * self.width, 1e-12 * self.scale) * 3.0 ** min(self.idle, 30)
            stop, self.idle = min(self.t + part * self.width + past, stop), self.idle + 1
        else:
            self.width, self.idle = max(2.5 * self.width, width if stop == limit else 0), 0
        nearest = times.searchsorted(stop, "right") - 1
        self.y, self.t = self.advance(states[nearest], np.array([times[nearest], stop]))[-1], float(stop)
        return states[times.searchsorted(grid[grid <= stop])]


def follow(problem: Problem, y: Array, times: Array, rtol: float, atol: float, cuts: Array | None = None) -> Followed:
    """The state of one member at each time, from y at the first. The rates must be smooth in time between the cuts."""
    if cuts is None and not needs_watching(problem):
        return Followed(problem.advance(y, times, rtol, atol), problem, {})
    # An error in the time of one flip is passed on to all that follow.
    watch = _Watch(problem, y, float(times[0]), times[-1], max(rtol / 10, 1e-13), atol / 10)
    rows = [y[None]]
    for limit in [*(() if cuts is None else cuts[(cuts > times[0]) & (cuts < times[-1])]), times[-1]]:
        while watch.t < limit:
            watch.settle(watch.t + margin(watch.t, min(limit, watch.t + watch.width)))
            rows.append(watch.step(limit, times[times > watch.t]))
    periods = {name: list(zip(own[::2], [*own[1::2], np.inf], strict=False)) for name, own in watch.flips.items()}
    return Followed(np.concatenate(rows), watch.problem, periods)
