"""Choose the steps of the edge-based model with memory, then halve them and extrapolate until nothing changes."""

from dataclasses import dataclass

import numpy as np

from runtime import stopping
from runtime.curves.memory.partners import Partners
from runtime.curves.memory.renewal import SAME_TIME, Renewal
from runtime.errors import SolverError, Undefined
from runtime.interface import Array
from runtime.schedule import last_change

PROMISE = 1e-4
_CHANGE = 0.15  # of a flow's rate, from one step of the first grid to the next
_MOST_STEPS, _MOST_STORED = 30_000, 5e7
_TOO_MUCH = (
    f"the edge-based model with memory does not reach an accuracy of {PROMISE:g} within its limits; use stages, "
    "a shorter time or, on a measured network, fewer bins"
)


@dataclass(frozen=True)
class Path:
    """The moves so far by time, transition and type, per node of that type."""

    times: Array
    moves: Array
    jumps: Array  # the part of them that has happened at once
    over: float  # from then on contacts are negligible for good
    stored: int


def first_path(partners: Partners, wanted: Array) -> Path:
    """With steps that follow the flows, and that stop at the wanted times and wherever a rate or a share jumps."""
    renewal, rules, end = Renewal(partners), partners.process.rules, wanted[-1]
    stops, settled = np.union1d(wanted, partners.cuts), _settled(partners)
    # While cases matter, a step must resolve their stays.
    longest = min(each.mean / (10 if each.stay.law == "fixed" else 4) for each in renewal.cohorts)
    step = min(longest, end, 1 / max(partners.process.moves.max(), 1e-100)) / 200
    imports = any(
        not e.neighbour and e.source not in rules.infected and e.target in rules.infected for e in rules.transitions
    )
    times, rows, over, stored = [0.0], [], np.inf, 0
    rates: Array | None = None
    top_rate = top_infected = 0.0
    while (low := times[-1]) * SAME_TIME < end:
        stopping.check()
        stop = min(stops[np.searchsorted(stops, low * SAME_TIME, "right")], renewal.next_jump)
        high = stop if low + 1.2 * step >= stop else min(low + step, (low + stop) / 2)
        rows.append(renewal.advance(high, low < over))
        times.append(high)
        stored = max(stored, sum(each.size for each in renewal.cohorts))
        if len(times) > _MOST_STEPS / 2 or stored > _MOST_STORED / 2:
            raise SolverError(_TOO_MUCH)
        before, rates = rates, rows[-1][0] / (high - low)
        top_rate = max(top_rate, rates.max()) if high > settled else 0.0
        if before is not None:
            scale = np.maximum(rates, before) + 0.1 * rates.max() + 1e-3 * top_rate + 1e-200
            change = (np.abs(rates - before) / scale).max() * 2 * step / (high - times[-3])
            step = max(step * np.clip(_CHANGE / max(change, 1e-9), 0.5, 1.5), 1e-7 * high)
        if rows[-1][1].any():
            step /= 4
        if high in partners.cuts[:-1]:
            step = min(step / 4, (partners.cuts[partners.cuts.searchsorted(high, "right")] - high) / 16)
        if over == np.inf and high > settled and not imports:
            top_infected = max(top_infected, infected := renewal.infected)
            over = high if infected <= min(1e-10, 1e-3 * top_infected) else over
        step = min(step, longest if over == np.inf else end)
    return _path(np.array(times), rows, over, stored)


def _settled(partners: Partners) -> float:
    try:
        return last_change(partners.process.rules, partners.parameters) if partners.process.rules.depends_on_time else 0
    except Undefined:
        return np.inf


def _path(times: Array, rows: list[tuple[Array, Array]], over: float, stored: int) -> Path:
    smooth, jumps = np.cumsum([0 * np.array(rows[0]), *rows], axis=0).swapaxes(0, 1)
    return Path(times, smooth + jumps, jumps, over, stored)


def _finer(partners: Partners, first: Path, parts: int) -> Array:
    renewal, rows = Renewal(partners), []
    for low, high in zip(first.times, first.times[1:], strict=False):
        stopping.check()
        rows.append(
            np.sum([renewal.advance(t, low < first.over) for t in np.linspace(low, high, parts + 1)[1:]], axis=0)
        )
    return np.cumsum([0 * rows[0], *rows], axis=0).sum(axis=1)


def _orders(partners: Partners) -> list[float]:
    """Of the step, in the error. A density that is infinite at 0, as t^(a - 1), adds the orders 1 + a, 1 + 2a."""
    stays = (stay for row in partners.process.stays for stay in row if stay.law in ("gamma", "weibull"))
    least = min((stay.shape for stay in stays), default=1.0)
    return [order for order in (1 + least, 1 + 2 * least) if order < 1.95] + [2.0]


def converged(partners: Partners, first: Path, aim: float) -> Array:
    """The moves at the first path's times, by Richardson's extrapolation."""
    row, change, parts = [first.moves], np.inf, 2
    while change > aim and parts * len(first.times) <= _MOST_STEPS and parts * first.stored <= _MOST_STORED:
        coarser, row = row, [_finer(partners, first, parts)]
        for order, value in zip(_orders(partners), coarser, strict=False):
            row.append(row[-1] + (row[-1] - value) / (2**order - 1))
        change, parts = float(np.abs(row[-1] - coarser[-1]).max()), 2 * parts
    if not change < max(aim, PROMISE):
        raise SolverError(_TOO_MUCH)
    return row[-1]
