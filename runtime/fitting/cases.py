"""A table of case counts over time, from a file or from columns in memory."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from runtime import limits
from runtime.errors import InputError
from runtime.fitting.times import column_named, dates_across, read_times, time_columns
from runtime.interface import Array
from runtime.reading.dates import is_date, read_dates
from runtime.reading.numbers import is_figure, is_number, value_of
from runtime.reading.rows import is_gap, is_total, listed, plain
from runtime.reading.source import Source, conditions
from runtime.reading.table import Table, read_table


@dataclass(frozen=True)
class Cases:
    """Rows are in the order of time, and a missing count is NaN."""

    times: Array
    counts: dict[str, Array]
    places: list[str]  # of each row, as in "line 7"
    origin: datetime | None  # the date at t = 0
    notes: list[str]
    has_start: bool = False  # the user gave the origin
    is_line_list: bool = False
    are_shares: bool = False  # as in the curves that `solve` and `simulate` write


def read_cases(
    data: Any,
    columns: Collection[str],
    has_flows: bool,
    start: str | None = None,
    sheet: str | None = None,
    time: str | None = None,
    where: Mapping[str, Any] | None = None,
    line_list: bool = False,
    dates: str | None = None,
) -> Cases:
    """Dates become days since `start`. That is by default the first date, or for flows one interval before it."""
    source = Source.of(data)
    source = replace(source, sheet=sheet or source.sheet, where={**source.where, **conditions(where or {})})
    try:
        if line_list:
            table = read_table(source, [time] if time else [])
            return _from_line_list(table, *columns, time=time, start=start, date_order=dates)
        table = _table(source, columns, time)
        return _from_counts(table, columns, has_flows, time, start, dates)
    except InputError as error:
        if not source.is_file:
            raise
        raise InputError(f"{source}: {str(error).removeprefix(f'{source.data}: ')}") from None


def _table(source: Source, names: Collection[str], time: str | None) -> Table:
    """With a row for each time. If the dates run across the top, the names may be those of rows."""
    try:
        table = read_table(source, [*names, *([time] if time else [])])
    except InputError:
        if not dates_across(table := read_table(source)):
            raise
    if 2 * sum(map(is_figure, table.names)) >= len(table.names) and dates_across(other := read_table(source)):
        table = other
    dates = dates_across(table)
    if len(dates) < 2 or any(table.find(name) in dates for name in names):
        return table
    if time is not None:
        raise InputError("the dates run across the top, so --time has no column to choose")
    return _turned(table, names)


def _from_counts(
    table: Table, names: Collection[str], has_flows: bool, time: str | None, start: str | None, date_order: str | None
) -> Cases:
    counted = {name: column_named(table, name) for name in names}
    limits.require(len(table.rows), limits.CASE_ROWS, "the rows of case data", "sum them by day or by week")
    clock = time_columns(table, counted.values(), time, start is not None)
    untimed = [
        row
        for row, cells in enumerate(table.rows)
        if not (is_figure(cells[clock[-1]]) or is_date(cells[clock[-1]]))
        and (any(is_total(cells[at]) for at in clock) or not any(is_figure(cells[at]) for at in counted.values()))
    ]
    table = _without(table, untimed)
    times, origin = _since_start(
        read_times(table, clock, by_day=False, order=date_order)[0], start, has_flows, None, table.notes
    )
    order = np.argsort(times, kind="stable")
    for at in np.flatnonzero(np.diff(times[order]) == 0):
        first, second = int(order[at]), int(order[at + 1])
        stamp = "-".join(table.rows[first][column] for column in clock)
        advice = _choices(table, first, second, [*clock, *counted.values()]) or "add them or drop one"
        raise InputError(f"{table.place(first)} and {table.place(second)} are both for {stamp}; {advice}")
    _require_after_start(table, times)
    counts = {}
    for name, column in counted.items():
        values = table.numbers(column, "count", whole=True)
        for at in np.flatnonzero((values < 0) | (values == np.inf)):
            cell = table.rows[at][column]
            raise InputError(
                f"{table.place(int(at))}: {name} is {cell}, which is no count; correct it or leave it empty"
            )
        if np.isnan(values).all():
            raise InputError(f"the column {name!r} is empty")
        counts[name] = values[order]
    places = [table.place(int(row)) for row in order]
    return Cases(times[order], counts, places, origin, table.notes, start is not None, are_shares=_is_curve(table))


def _from_line_list(table: Table, name: str, *, time: str | None, start: str | None, date_order: str | None) -> Cases:
    """A time that is a number counts towards the next whole number, which ends its period."""
    if (own := table.find(name)) is not None and table.kind(own) == "number" and {*table.cells(own)} != {"1"}:
        raise InputError(f"--line-list takes each row as one case, but the column {name!r:.40} has other numbers")
    if table.names[:5] == ["run", "time", "node", "from", "to"]:  # the events of a simulation
        for column in (column for column in (0, 4) if len({*table.cells(column)}) > 1):
            raise InputError(f"these are the events of several runs or moves; {_choice(table, column)}")
    clock = time_columns(table, [], time, start is not None)
    table = _without(table, [row for row, cell in enumerate(table.cells(clock[-1])) if is_gap(cell)])
    stamps, step = read_times(table, clock, by_day=True, order=date_order)
    times, origin = _since_start(stamps, start, True, step, table.notes)
    _require_after_start(table, times)
    limits.require(int(times.max() / step), limits.CASE_ROWS, "the periods of the line list", "check its times")
    times = np.ceil(times)
    ends = np.arange(times.max(), 0 if times.min() else -1, -step)[::-1]
    counts = np.bincount(np.searchsorted(ends, times), minlength=len(ends)).astype(float)
    period = "week" if step == 7 else "day" if origin else "unit of time"
    table.notes.append(f"counted {len(times):,} rows as one case each, by {period}, up to the last case")
    return Cases(ends, {name: counts}, [f"t = {end:g}" for end in ends], origin, table.notes, is_line_list=True)


def _without(table: Table, rows: Sequence[int]) -> Table:
    if not rows:
        return table
    if len(rows) == len(table.rows):
        raise InputError("no row of data has a time; name the column of times with --time")
    places = ", ".join(table.place(row) for row in rows[:5]) + (", ..." if rows[5:] else "")
    table.notes.append(f"left out {len(rows):,} row{'s' * (len(rows) > 1)} with no time: {places}")
    kept = sorted({*range(len(table.rows))} - {*rows})
    return replace(table, rows=[table.rows[row] for row in kept], lines=[table.lines[row] for row in kept])


def _since_start(
    stamps: Array | list[datetime], start: str | None, has_flows: bool, step: int | None, notes: list[str]
) -> tuple[Array, datetime | None]:
    """`step` is the days in a period, if the first two dates do not tell."""
    if not isinstance(stamps, list):
        if start is not None:
            raise InputError("a start date needs dates in the data, and these times are numbers")
        return stamps, None
    first, *later = sorted(set(stamps))
    if start is not None:
        try:
            (origin,) = read_dates([str(start)], [0])
        except InputError:
            raise InputError(f"--start {str(start)!r:.40} is not plainly a date; write it as year-month-day") from None
    elif has_flows:
        try:
            origin = first - (later[0] - first if later and not step else timedelta(step or 1))
        except OverflowError:
            raise InputError(f"the first date, {first.date()}, is too early") from None
    else:
        origin = first
    begin, end, zero = (date.isoformat(" ").removesuffix(" 00:00:00") for date in (first, max(stamps), origin))
    notes.append(f"the data run from {begin} to {end}; t = 0 is {zero}, and a unit of time is a day")
    return np.array([(date - origin) / timedelta(1) for date in stamps]), origin


def _require_after_start(table: Table, times: Array) -> None:
    if times.min() < 0 or times.max() == 0:
        raise InputError(
            f"{table.place(int(times.argmin()))}: the model starts at t = 0, and the times must follow that"
        )


def _choices(table: Table, first: int, second: int, apart: Collection[int]) -> str:
    """How to choose between two rows: by the columns of words in which they differ, or else of repeated numbers."""
    differing = [
        at
        for at, name in enumerate(table.names)
        if name and at not in apart and table.rows[first][at] != table.rows[second][at]
    ]
    words = [at for at in differing if table.kind(at) == "text"]
    codes = [at for at in differing if len({row[at] for row in table.rows}) <= max(len(table.rows) / 2, 2)]
    return "; or ".join(_choice(table, at) for at in (words or codes)[:3])


def _choice(table: Table, column: int) -> str:
    values = dict.fromkeys(row[column] for row in table.rows)
    more = f" and {len(values) - 12:,} more" if len(values) > 12 else ""
    return f"choose with --where {table.names[column]}=VALUE from {listed(values)}{more}"


@dataclass
class _Turned(Table):
    """Some rows of a table with dates across the top, as columns. Places are those in the `wide` table."""

    wide: Table = field(kw_only=True)
    chosen: Sequence[int] = field(kw_only=True)

    def place(self, row: int, column: int | None = None) -> str:
        return self.wide.place(self.chosen[(column or 1) - 1], self.lines[row] - 1)


def _turned(table: Table, names: Collection[str]) -> Table:
    """Each count is the row that bears its name, or else the only row."""
    dates, chosen = dates_across(table), []
    labels = [{plain(cell) for at, cell in enumerate(cells) if at not in dates} for cells in table.rows]
    for name in names:
        rows = [row for row, own in enumerate(labels) if plain(name) in own]
        if not rows and len(names) > 1:
            raise InputError(f"the dates run across the top, and no row is named {name!r:.40}")
        first, *others = rows or range(len(labels))
        if others:
            advice = _choices(table, first, others[0], dates) or "keep one, or name them and choose with --where"
            raise InputError(f"the dates run across the top, and {len(others) + 1} rows could be {name}; {advice}")
        table.notes.append(f"the dates run across the top; took {table.place(first)} as {name}")
        chosen.append(first)
    turned = [[date, *(table.rows[row][at] for row in chosen)] for at, date in dates.items()]
    return _Turned(
        ["header", *names],
        turned,
        [at + 1 for at in dates],
        unit="column",
        separator=table.separator,
        notes=table.notes,
        wide=table,
        chosen=chosen,
    )


def _is_curve(table: Table) -> bool:
    """`t`, and then the states, whose shares add up to 1 at every time."""
    if table.names[0] != "t":
        return False
    shares = np.array([[value_of(cell) if is_number(cell) else np.nan for cell in row[1:]] for row in table.rows])
    adds_up = (np.abs(shares.cumsum(axis=1) - 1) < 1e-4).all(axis=0)
    return bool(adds_up[1:].any() and (shares[:, 0] % 1 > 0).any())
