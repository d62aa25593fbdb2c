"""Ceilings on rates, which cost no work in proportion to the population.

A channel's rate at a node is a formula of local terms, which only the node's links decide, and of shares, switches and
time. Nodes whose local terms agree in their leading bits share a bin, and interval arithmetic gives the bin a ceiling
that holds while the shares and the time stay within a box. A move sorts only the node and its neighbours again, and a
new box bounds only the bins. Where many attempts fail, the box shrinks or the bins split, whichever was to blame.
"""

from runtime.compiled import as_int, borrowing
from runtime.simulation.kernels.bins import BINS, PENDING, Bins, clear, join, leave, postpone, weigh
from runtime.simulation.kernels.formulas import TIME, enclose, evaluate
from runtime.simulation.kernels.tables import HIGH, LOW, VALUE, Program, Run
from runtime.simulation.kernels.tallies import load, touch

HUGE = 1e290  # a rate beyond it counts as infinite
NARROWEST = 2.0**-36  # a box in which time stands still
_NARROW = 2.0**-8  # one that finds the time at which a rate turns negative
_MIX = -0x61C8864680B583EB


@borrowing
def rate_at(program: Program, run: Run, channel: int, node: int) -> float:
    move = program.channels[channel]
    load(run, node)
    evaluate(program.steps, program.knots, run.registers[VALUE], move.first, move.end)
    return run.registers[VALUE, move.result]


@borrowing
def _sort(program: Program, run: Run, bins: Bins, node: int, dropped_bits: int) -> bool:
    """Put a node in its bins. Tells whether there was room."""
    value = run.registers[VALUE]
    load(run, node)
    for slot in range(program.slots.shape[2]):
        channel = program.slots[run.node_type[node], run.states[node], slot]
        key, at = (channel + 1) * _MIX, as_int(bins.home[node, slot, 0])
        terms = program.channels[channel].terms if channel >= 0 else 0
        if terms:
            evaluate(
                program.steps, program.knots, value, program.channels[channel].first, program.channels[channel].middle
            )
        for term in range(terms):
            key = (key ^ key >> 29 ^ run.bits[program.terms[channel, term]] >> dropped_bits) * _MIX
        if at < 0 or bins.table[at].key != key:
            leave(bins, node, slot)
            at = join(bins, node, slot, channel, key) if channel >= 0 else 0
            if at < 0:
                return False
        for term in range(terms):
            x, least, most = value[program.terms[channel, term]], bins.hull[at, term, 0], bins.hull[at, term, 1]
            if not least <= x <= most:
                bins.hull[at, term, 0], bins.hull[at, term, 1] = least if least < x else x, most if most > x else x
                bins.table[at].is_bounded = False
                postpone(bins, at)
    return True


@borrowing
def sort_touched(program: Program, run: Run, bins: Bins) -> bool:
    """Tells whether there was room."""
    progress = run.progress[0]
    if not progress.is_sorted:
        clear(bins)
        for node in range(len(run.states)):
            touch(run, node)
        progress.is_sorted, progress.spare_in_bins = True, 64 + len(run.states)
    for at in range(progress.touched):
        run.is_touched[run.touched[at]] = 0
        if not _sort(program, run, bins, as_int(run.touched[at]), progress.dropped_bits):
            return False
    progress.touched = 0
    return True


@borrowing
def keep_in_box(program: Program, run: Run, bins: Bins, t: float, end: float) -> None:
    """A box that lasted until the run left it is followed by a wider one."""
    progress, counters, low, high = run.progress[0], run.counters, run.registers[LOW], run.registers[HIGH]
    if progress.is_boxed:
        is_inside = t < progress.until
        for counter in range(len(counters)):
            is_inside &= counters[counter, 1] <= counters[counter, 0] <= counters[counter, 2]
        if is_inside:
            return
        progress.width *= 2
    width = progress.width = min(max(progress.width, NARROWEST), 1.0)
    progress.until = min(t + width * end / 16, end) if program.rates_vary else end
    low[TIME], high[TIME] = t, progress.until if width > NARROWEST else t
    for counter in range(len(counters)):
        count, size, at = counters[counter, 0], run.sizes[counter], 1 + len(program.sees) + counter
        slack = int(width * min(count, abs(size - count)) / 8)
        counters[counter, 1], counters[counter, 2] = count - slack, count + slack
        low[at], high[at] = (count - slack) / size, (count + slack) / size
    for at in range(bins.used[BINS]):
        bins.table[at].is_bounded = False
        postpone(bins, at)
    progress.is_boxed, progress.spare_in_box = True, 16 + bins.used[BINS]


@borrowing
def _split_bins(run: Run) -> None:
    run.progress[0].dropped_bits, run.progress[0].is_sorted = max(run.progress[0].dropped_bits - 2, 0), False


@borrowing
def bound_pending(program: Program, run: Run, bins: Bins) -> int:
    """Gives a bin whose first node has a rate that cannot be, or -1. It may give up the box or the bins instead."""
    progress, low, high = run.progress[0], run.registers[LOW], run.registers[HIGH]
    while bins.used[PENDING]:
        at = bins.pending[bins.used[PENDING] - 1]
        own = bins.table[at]
        if own.size and not own.is_bounded:
            move = program.channels[own.channel]
            for term in range(move.terms):
                register = program.terms[own.channel, term]
                low[register], high[register] = bins.hull[at, term, 0], bins.hull[at, term, 1]
            enclose(program.steps, program.knots, low, high, move.middle, move.end)
            # A rate that may be negative is attempted too, so that it is found out.
            own.floor, own.ceiling = low[move.result], max(high[move.result], -low[move.result])
            is_finite = own.ceiling < HUGE
            if not (own.floor >= 0 and is_finite):
                if not 0 <= rate_at(program, run, own.channel, as_int(bins.pool[own.start])) < HUGE:
                    return at
                is_wide = program.rates_vary and progress.width > (_NARROW if is_finite else NARROWEST)
                for counter in range(len(run.counters)):
                    is_wide |= run.counters[counter, 1] < run.counters[counter, 2]
                if is_wide:
                    progress.width, progress.is_boxed = progress.width / 4, False
                    return -1
                if not is_finite:
                    can_split = progress.dropped_bits > 0
                    _split_bins(run)
                    return -1 if can_split else at
            own.is_bounded = True
        own.is_pending = False
        bins.used[PENDING] -= 1
        weigh(bins, at)
    return -1


@borrowing
def blame(program: Program, run: Run, channel: int, height: float) -> None:
    """For an attempt at that height, above the rate just worked out: the box, if the node alone could have had it."""
    progress, move, low, high = run.progress[0], program.channels[channel], run.registers[LOW], run.registers[HIGH]
    for term in range(move.terms):
        register = program.terms[channel, term]
        low[register] = high[register] = run.registers[VALUE, register]
    enclose(program.steps, program.knots, low, high, move.middle, move.end)
    if height < high[move.result]:
        progress.spare_in_box -= 1
        if progress.spare_in_box <= 0:
            progress.width, progress.is_boxed = progress.width / 2, False
    elif progress.spare_in_bins > 0:
        progress.spare_in_bins -= 1
    elif progress.dropped_bits:
        _split_bins(run)
