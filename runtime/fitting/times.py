"""Which columns of a case table tell the time, and what they say."""

import re
from collections.abc import Collection, Sequence
from datetime import datetime

import numpy as np

from runtime.errors import InputError
from runtime.interface import Array
from runtime.reading.dates import is_date, is_week, read_dates, week_end
from runtime.reading.rows import is_gap, listed, plain
from runtime.reading.table import Table

_TIME_NAMES = ("t", "time", "day", "date")
_YEAR = re.compile(r"(iso|mmwr|epi)?(year|yr)|(melde)?jahr|année|año|anno|jaar")
_WEEK = re.compile(r"(year)?(iso|mmwr|epi)?(year)?(week|wk)(no|num|number)?|(melde|kalender)?woche|kw|semaine|semana")
_YEAR_AND_WEEK = re.compile(r"(\d{4})(?:[-/_ ]|(?=\d\d$))(\d\d?)")


def column_named(table: Table, name: str) -> int:
    if (column := table.find(name)) is None:
        names = ", ".join(each[:40] for each in table.names[:20])
        found = f"the columns are {names}" if table.has_header else "the table needs a row of names"
        raise InputError(f"no column is named {name!r:.60}; {found}")
    return column


def time_columns(table: Table, counted: Collection[int], time: str | None, wants_dates: bool) -> list[int]:
    """One column, or those of a year and a week, or of a year, a month and a day. A note names them."""
    kinds = {at: table.kind(at) for at in range(len(table.names)) if at not in counted}
    dated = [at for at, kind in kinds.items() if kind == "date"]
    if time is None:
        clock = _likeliest(table, kinds, dated, wants_dates)
    elif (clock := column_named(table, time)) in counted:
        raise InputError(f"the column {time!r:.40} cannot be both the time and a count")
    columns = _with_its_year(table, kinds, clock)
    others = [table.names[at] for at in dated if at != clock and time is None]
    names = (repr(table.names[at][:40]) if table.names[at] else f"column {at + 1}" for at in columns)
    table.notes.append(
        f"took {' with '.join(names)} as the time" + (f", and not {listed(others)}; --time chooses" if others else "")
    )
    return columns


def _likeliest(table: Table, kinds: dict[int, str], dated: list[int], wants_dates: bool) -> int:
    keys = {at: plain(table.names[at]) for at, kind in kinds.items() if kind not in ("row number", "empty")}
    named = [at for at in keys if keys[at] in _TIME_NAMES and kinds[at] != "text"]
    if named and keys[named[0]] in ("t", "time") and kinds[named[0]] == "number" and not (wants_dates and dated):
        return named[0]
    # A date that never changes is that of the report.
    dates = {tuple(cells): at for at in reversed(dated) if len({*(cells := table.cells(at))}) > 1}
    days = sorted(at for cells, at in dates.items() if not any(map(is_week, cells[:9])))
    if choice := days or sorted(dates.values()):
        choice = [at for at in choice if at in named] or choice
        if choice[1:]:
            raise InputError(f"the columns {listed(table.names[at] for at in choice)} hold dates; choose with --time")
        return choice[0]
    weeks = [at for at in keys if _WEEK.fullmatch(keys[at])]
    leading = 1 if kinds.get(0) == "row number" else 0
    first = [leading] if kinds.get(leading) == "number" and not keys[leading].endswith("id") else []
    misspelt = [at for at in keys if keys[at] in _TIME_NAMES]
    for clock in (*named, *weeks, *misspelt, *dated, *first):
        return clock
    raise InputError(
        f"none of the columns {listed(table.names)} is plainly the time, and row numbers never are; name it with --time"
    )


def _with_its_year(table: Table, kinds: dict[int, str], clock: int) -> list[int]:
    keys = {at: plain(table.names[at]) for at in kinds}
    years = [at for at in keys if _YEAR.fullmatch(keys[at])]
    months = [at for at in keys if keys[at] == "month"]
    if kinds[clock] != "number" or any(float(cell) > 53 for cell in table.cells(clock) if cell.isdecimal()):
        return [clock]
    counted = np.array([int(cell) for cell in table.cells(clock) if cell.isdecimal()])
    runs_on = len(counted) > 2 and {*np.diff(counted).tolist()} in ({1}, {-1})

    def starts_again(with_column: int) -> bool:
        """Days that run on into the next month, or weeks into the next year, are the outbreak's own."""
        return not runs_on or len({*table.cells(with_column)}) == 1

    if _WEEK.fullmatch(keys[clock]) and years and starts_again(years[0]):
        # Round New Year, a week's own year is not the calendar's.
        return [next((at for at in years if keys[at].startswith(("iso", "mmwr", "epi"))), years[0]), clock]
    if keys[clock] == "day" and months and (counted <= 31).all() and starts_again(months[0]):
        if years:
            return [years[0], months[0], clock]
        if len({*table.cells(months[0])}) > 1:
            raise InputError("the days and months have no year; add a column `year`, or write dates")
    return [clock]


def read_times(
    table: Table, columns: Sequence[int], by_day: bool, order: str | None
) -> tuple[Array | list[datetime], int]:
    """Numbers or dates, and the days that one of them stands for. `by_day` drops the time of day."""
    if order not in (None, "day-first", "month-first"):
        raise InputError(f"--dates is day-first or month-first, not {order!r:.40}")
    clock, name = columns[-1], " ".join(plain(table.names[at]) for at in columns)
    cells = ["-".join(parts) for parts in zip(*map(table.cells, columns), strict=True)]
    for row in (row for row, cell in enumerate(cells) if is_gap(cell)):
        raise InputError(f"{table.place(row, clock)}: the time is missing")
    is_weekly = bool(_WEEK.fullmatch(plain(table.names[clock])))
    if len(columns) == 2 or (is_weekly and _YEAR_AND_WEEK.fullmatch(cells[0])):
        return _week_ends(table, cells, name), 7
    if re.search("mmwr|epi", name) and all(map(is_week, cells)):
        return _week_ends(table, [re.sub(r"\D+", "-", cell) for cell in cells], name), 7
    if all(re.fullmatch(r"(19|20)\d{6}", cell) for cell in cells):
        cells = [f"{cell[:4]}-{cell[4:6]}-{cell[6:]}" for cell in cells]
    elif len(columns) == 1 and table.kind(clock) in ("number", "row number"):
        return _numbers(table, clock, is_weekly), 1
    if by_day or all(re.search(r"00:00:00[-+]", cell) for cell in cells):  # the day is that of the place, not of UTC
        cells = [cell[:10] if re.match(r"\d{4}-\d\d-\d\dT|.{10} [\d:.]+[-+Z]", cell) else cell for cell in cells]
    remedy = "say so with --dates day-first or month-first, or write them as year-month-day"
    dates = read_dates(cells, table.lines, table.unit, table.notes, order and order.replace("-", " "), remedy)
    if re.search("(week|period).*(start|begin|commenc)|(start|begin).*(week|period)", name):
        table.notes.append(f"took each date as the end of its period, though the column is {table.names[clock]!r:.40}")
    if by_day:
        dates = [datetime(date.year, date.month, date.day) for date in dates]
    return dates, 7 if is_week(cells[0]) else 1


def _numbers(table: Table, clock: int, is_weekly: bool) -> Array:
    times = table.numbers(clock, "time")
    if not np.isfinite(times).all():
        raise InputError(f"{table.place(int(np.isfinite(times).argmin()), clock)}: the times must be finite")
    if re.search("dat[eu]", plain(table.names[clock])) and times.min() > 20_000:
        raise InputError(f"{table.place(0, clock)}: this looks like a spreadsheet's serial date; format it as a date")
    if times.min() > 100 * np.ptp(times) > 0:
        raise InputError(f"the times start at {times.min():.10g}; count them from t = 0, or write dates")
    if is_weekly and times.min() == 1 and times.max() in (52, 53) and np.abs(np.diff(times)).max() > 50:
        raise InputError("the weeks run over New Year; add a column `year`, or write them as in 2021-W43")
    table.notes.append(f"the times run from {times.min():g} to {times.max():g}, in the units of the model's rates")
    return times


def _week_ends(table: Table, cells: Sequence[str], name: str) -> list[datetime]:
    """ISO weeks, unless the header says MMWR, or only the MMWR calendar has week 53 just where the data have."""
    weeks = []
    for row, cell in enumerate(cells):
        if not (match := _YEAR_AND_WEEK.fullmatch(cell)):
            raise InputError(f"{table.place(row)}: {cell!r:.40} is not a year of four digits and a week")
        weeks.append((int(match[1]), int(match[2])))
    stated = ["ISO"] if "iso" in name else ["MMWR"] if re.search("mmwr|epi", name) else []
    ends = {system: [week_end(*week, system) for week in weeks] for system in stated or ("ISO", "MMWR")}
    whole = {system: [*filter(None, dates)] for system, dates in ends.items() if all(dates)}
    if not whole:
        system, dates = next(iter(ends.items()))
        year, week = weeks[row := dates.index(None)]
        raise InputError(f"{table.place(row)}: {year} has no {system} week {week}")
    system = min(whole, key=lambda system: max(whole[system]) - min(whole[system]))
    day, other = ("Sunday", "MMWR") if system == "ISO" else ("Saturday", "ISO")
    table.notes.append(
        f"took the weeks as {system} weeks, each at its last day, a {day}"
        + (f"; if they are {other} weeks, name the column '{other} week'" if whole.keys() - {system} else "")
    )
    return whole[system]


def dates_across(table: Table) -> dict[int, str]:
    """The dates in the header, by column. R writes 1/22/20 as X1.22.20."""
    names = (name[1:].replace(".", "/") if re.fullmatch(r"X[\d.]+", name) else name for name in table.names)
    return {at: name for at, name in enumerate(names) if is_date(name)}
