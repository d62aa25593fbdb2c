"""What changes in time, read from the rates themselves and named for a figure's time axis."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from runtime.arguments import by_types
from runtime.errors import InputError
from runtime.interface import Array, Move, Rules, Values
from runtime.output.switches import Periods
from runtime.output.timeline import Intervention, Timeline
from runtime.output.words import listed, moment, percent, rounded
from runtime.schedule import cut_times

_LANES = 5
_LEVELS = 3  # of one rate, that are named one by one
_PERIODS = 8  # that are shaded
_TURNS = 150  # of a course, up or down, that a panel can show
_WITHIN = np.array([0.02, 0.21, 0.5, 0.83, 0.98])  # where a piece of time is read


def timeline(
    rules: Rules,
    parameters: Values,
    end: float,
    unit: str | None = None,
    switched: Mapping[str, Periods] | None = None,
    in_runs: Mapping[str, Sequence[Periods]] | None = None,
) -> Timeline:
    """A rate is told against its value at t = 0. The switches are those of one solution, or else of some runs."""
    found = [
        *(_switch(name, periods, end, unit) for name, periods in (switched or {}).items() if periods),
        *(_switch_in_runs(name, runs, end) for name, runs in (in_runs or {}).items() if any(runs)),
    ]
    left_out = []
    for name, own in _rates(rules, parameters, end, unit) if rules.depends_on_time else ():
        if own and len(found) + len(own) <= _LANES:
            found += own
        else:
            left_out.append(name)
    return Timeline(unit, found, left_out)


def _when(periods: Periods, end: float, unit: str | None) -> str:
    if len(periods) > 2:
        return f"{len(periods)} times"
    return listed(
        f"{moment(on, unit)} to {rounded(off)}" if off < end else f"from {moment(on, unit)}" for on, off in periods
    )


def _switch(name: str, periods: Periods, end: float, unit: str | None) -> Intervention:
    return Intervention(f"switch {name} is on in the equations, {_when(periods, end, unit)}", periods)


def _switch_in_runs(name: str, runs: Sequence[Periods], end: float) -> Intervention:
    edges = np.linspace(0, end, 201)
    ons, offs = np.sort([period for periods in runs for period in periods], axis=0).T
    middles = (edges[1:] + edges[:-1]) / 2
    share = (np.searchsorted(ons, middles) - np.searchsorted(offs, middles)) / len(runs)
    return Intervention(f"share of the runs in which switch {name} is on", edges=edges, course=share)


def _rates(rules: Rules, parameters: Values, end: float, unit: str | None) -> Iterator[tuple[str, list[Intervention]]]:
    """Each rate that changes, with nothing if it cannot be drawn. Rates that change alike come together."""
    try:
        bounds = cut_times(rules, {**dict.fromkeys(rules.live, 0.37), **parameters}, end)
    except InputError:
        yield "the rates", []
        return
    times = (bounds[:-1, None] + np.diff(bounds)[:, None] * _WITHIN).ravel()
    alike: dict[bytes, list[int]] = {}
    courses = _courses(rules, parameters, times)
    for rule, rows in enumerate(courses):
        if np.ptp(rows, axis=1).max(initial=0) > 1e-9:
            alike.setdefault(rows.round(9).tobytes(), []).append(rule)
    for same in alike.values():
        name, rows = _named(rules, same), courses[same[0]]
        pieces = rows.reshape(len(rows), -1, len(_WITHIN))
        is_stepped = np.ptp(pieces, axis=2).max() < 1e-9
        if len(rows) > 1 and _reads_the_epidemic(rules, same):
            yield name, []  # its timing alone does not tell what it does
        elif is_stepped and (steps := _steps(name, bounds, pieces[..., 0], unit)):
            yield name, steps
        elif len(rows) > 1 or (turns := _turns(rows[0])) > _TURNS:
            yield name, []
        else:
            edges = bounds if is_stepped else np.union1d(bounds, np.linspace(0, end, max(200, 8 * turns)))
            (course,) = _courses(rules, parameters, (edges[1:] + edges[:-1]) / 2)[same[0]][:1]
            yield name, [Intervention(f"{name} (the strip runs from 0 to the highest)", edges=edges, course=course)]


def _courses(rules: Rules, parameters: Values, times: Array) -> list[Array]:
    """For each rate its distinct courses, each over its highest value: by type, and at some values of what it reads."""
    spread, rows = by_types(rules, parameters), list[list[Array]]()
    readings = [np.resize(each, len(rules.live)) for each in ([0.0], [1.0], [0.37, 0.11], [1, 0], [0, 1])]
    for values in readings if rules.live else readings[:1]:
        with np.errstate(all="ignore"):
            rates = rules.rates(times, {**spread, **dict(zip(rules.live, values, strict=True))})
        rows.append([np.reshape(rate + np.zeros(len(times)), (-1, len(times))) for rate in rates])
    courses = []
    for own in map(np.concatenate, zip(*rows, strict=True)):
        own = own[np.isfinite(own).all(axis=1) & (own.max(axis=1) > 0)]
        own = own / own.max(axis=1, keepdims=True)
        courses.append(np.array(list({row.round(9).tobytes(): row for row in own}.values())).reshape(-1, len(times)))
    return courses


def _reads_the_epidemic(rules: Rules, some: Sequence[int]) -> bool:
    return any(("value", name) in rules.programs[rule] for name in rules.live for rule in some)


def _named(rules: Rules, some: Sequence[int]) -> str:
    moves = [rules.moves[rule] for rule in some if rule < len(rules.moves)]
    layers = [rules.factors[rule - len(rules.moves)].layer for rule in some[len(moves) :]]
    others = {_move(rules, each) for each in rules.moves if each not in moves}
    # Where another move has the same short name and does not change alike, the whole rule tells them apart.
    names = (short if (short := _move(rules, each)) not in others else f"rate of '{each}'" for each in moves)
    return listed([*dict.fromkeys(names), *([f"{listed(layers)} contacts"] if layers else [])])


def _move(rules: Rules, move: Move) -> str:
    flows = (rules.flow_of(step) or f"the stages of {rules.name_of[step[0]]}" for step in move.flows)
    links = "rewiring" if move.joins else "cutting links" if move.links < 0 else "making links"
    partners = {"partnership": "ending partnerships", "free ends": "forming partnerships"}
    what = listed(flows).replace("->", " → ") or partners.get(move.needs, links)
    where = f" in {listed(move.layers)}" if move.layers else ""
    return f"{'chance of tracing' if move.needs == 'trace' else 'rate of'} {what}{where}"


def _steps(name: str, bounds: Array, levels: Array, unit: str | None) -> list[Intervention]:
    """One for each level other than the first, unless they are many. `levels` is by course and piece of time."""
    periods: dict[tuple[float, ...], list[tuple[float, float]]] = {}
    for low, high, level in zip(bounds[:-1], bounds[1:], map(tuple, levels.round(9).T), strict=True):
        own = periods.setdefault(level, [])
        own.append((own.pop()[0] if own and own[-1][1] == low else low, high))
    first, *others = periods
    if len(others) > _LEVELS or sum(len(periods[level]) for level in others) > _PERIODS:
        return []
    if len(first) == 1 and not first[0] and len(others) > 1:
        return []  # there is nothing to tell the levels against
    return [
        Intervention(f"{name} {_change(first, level)}, {_when(periods[level], bounds[-1], unit)}", periods[level])
        for level in others
    ]


def _change(first: Sequence[float], level: Sequence[float]) -> str:
    if len(first) > 1:
        ways = set(np.sign(np.subtract(level, first))) - {0}
        return f"{'changed' if len(ways) > 1 else 'higher' if 1 in ways else 'lower'} by type"
    if not (first[0] and level[0]):
        return "stopped" if first[0] else "on"
    ratio = level[0] / first[0]
    if ratio >= 2:
        return f"{rounded(ratio)} times as high"
    return f"{percent(abs(ratio - 1), digits=3)} {'lower' if ratio < 1 else 'higher'}"


def _turns(course: Array) -> int:
    ways = np.sign(np.diff(course.round(9)))
    return int(np.count_nonzero(np.diff(ways[ways != 0])))
