"""A table of case counts over time, from a file or from columns in memory."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from runtime import limits
from runtime.errors import InputError
from runtime.interface import Array
from runtime.reading.dates import is_date, read_dates
from runtime.reading.numbers import is_number
from runtime.reading.rows import Row, cell_text, is_comment, is_total
from runtime.reading.sheets import Sheet, read_sheet

_TIME_NAMES = ("t", "time", "day", "date")
_MISSING = ("", "na", "n/a", "nan", "nat", "none", "null", "<na>", "-", "–", ".", "#n/a")


@dataclass(frozen=True)
class Cases:
    """Rows are in the order of time, and a missing count is NaN."""

    times: Array
    counts: dict[str, Array]
    places: list[str]  # of each row, as in "line 7"
    origin: datetime | None  # the date at t = 0
    notes: list[str]


def read_cases(data: Any, columns: Collection[str], has_flows: bool, start: str | None, sheet: str | None) -> Cases:
    """Dates become days since `start`. That is by default the first date, or for flows one interval before it."""
    if not isinstance(data, str | PathLike):
        return _cases(_in_memory(data), columns, has_flows, start)
    try:
        return _cases(read_sheet(Path(data), sheet), columns, has_flows, start)
    except InputError as error:
        raise InputError(f"{data}: {str(error).removeprefix(f'{data}: ')}") from None


def _in_memory(data: Any) -> Sheet:
    """A pandas frame or a dictionary of columns."""
    if getattr(getattr(data, "index", None), "name", None) or hasattr(getattr(data, "index", None), "date"):
        data = data.reset_index()  # it holds the times
    try:
        names = list(data.keys())
        rows = [list(map(cell_text, row)) for row in (names, *zip(*(data[name] for name in names), strict=True))]
    except (AttributeError, TypeError, ValueError):
        raise InputError("case data is a file, a frame, or a dictionary of columns of one length") from None
    return Sheet(enumerate(rows), "in memory", unit="row")


def _header(rows: Iterator[Row], columns: Collection[str]) -> list[str]:
    """The first row that names all the columns. Titles come before it."""
    nearest: list[str] = []
    for _, cells in rows:
        cells = [cells[0].lstrip("#% "), *cells[1:]]
        alike = {name.casefold(): name for name in columns if name not in cells}
        cells = [alike.get(cell.casefold(), cell) for cell in cells]
        if set(columns) <= set(cells):
            for name in (name for name in columns if cells.count(name) > 1):
                raise InputError(f"two columns are named {name!r}")
            return cells
        if not any(map(is_number, cells)) and len(cells) > len(nearest):
            nearest = cells
    missing = next((name for name in columns if name not in nearest), next(iter(columns)))
    found = f"the columns are {', '.join(nearest[:20])}" if nearest else "the table needs a row of names"
    raise InputError(f"no column is named {missing!r:.60}; {found}")


def _cases(sheet: Sheet, columns: Collection[str], has_flows: bool, start: str | None) -> Cases:
    names, notes = _header(sheet.rows, columns), []
    timed = [at for at, name in enumerate(names) if name.lower() in _TIME_NAMES and name not in columns]
    clock = timed[0] if timed else 0
    if names[clock] in columns:
        raise InputError(f"the first column, {names[0]!r}, is the time, unless another is named t, time, day or date")
    if timed[1:] or not timed:
        notes.append(
            f"took the column {names[clock]!r} as the time; a number there is in the units of the model's rates"
        )
    rows = _body(sheet, len(names), clock, [names.index(name) for name in columns], notes)
    limits.require(len(rows), limits.CASE_ROWS, "the rows of case data", "sum them by day or by week")
    lines, stamps = [line for line, _ in rows], [cells[clock] for _, cells in rows]
    places = [f"{sheet.unit} {line}" for line in lines]
    times, origin = _times(sheet, stamps, lines, has_flows, start, notes)
    order = np.argsort(times, kind="stable")
    for first, second in zip(order, order[1:], strict=False):
        if times[first] == times[second]:
            raise InputError(f"{places[first]} and {places[second]} are both for {stamps[first]}; add them or drop one")
    if not 0 <= times[order[0]] <= times[order[-1]] < np.inf or times.max() == 0:
        raise InputError(f"{places[order[0]]}: the model starts at t = 0, and the times must be finite and follow that")
    counts, numbers = {}, sheet.numbers("count")
    for name in columns:
        cells = [row[names.index(name)] for _, row in rows]
        values = [np.nan if c.lower() in _MISSING else numbers.read(c, n) for c, n in zip(cells, lines, strict=True)]
        for at in (at for at, value in enumerate(values) if value < 0 or value == np.inf):
            raise InputError(f"{places[at]}: {name} is {cells[at]}, which is no count; correct it or leave it empty")
        if np.isnan(values).all():
            raise InputError(f"the column {name!r} is empty")
        counts[name] = np.array(values)[order]
    numbers.check()
    return Cases(times[order], counts, [places[at] for at in order], origin, notes)


def _body(sheet: Sheet, width: int, clock: int, counted: Sequence[int], notes: list[str]) -> list[Row]:
    """The rows of data, without totals, comments and remarks."""
    rows = []
    for line, cells in sheet.rows:
        if is_comment(cells):
            continue
        if any(cells[width:]) and (is_number(cells[clock]) or is_date(cells[clock])):
            raise InputError(f"{sheet.unit} {line} has {len(cells)} cells, but there are {width} columns")
        cells = [*cells, *[""] * width][:width]
        is_timed = is_number(cells[clock]) or is_date(cells[clock])
        if not is_timed and (any(map(is_total, cells)) or not any(is_number(cells[at]) for at in counted)):
            notes.append(f"left out {sheet.unit} {line}, which starts {next(filter(None, cells), '')!r:.30}")
        else:
            rows.append((line, cells))
    if not rows:
        raise InputError("there are no rows of data")
    return rows


def _times(
    sheet: Sheet, stamps: list[str], lines: list[int], has_flows: bool, start: str | None, notes: list[str]
) -> tuple[Array, datetime | None]:
    if is_number(stamps[0]):
        if start is not None:
            raise InputError("a start date needs dates in the data, and these times are numbers")
        numbers = sheet.numbers("time")
        times = np.array([numbers.read(stamp, line) for stamp, line in zip(stamps, lines, strict=True)])
        numbers.check()
        if times.min() > 100 * np.ptp(times) > 0:
            raise InputError(f"the times start at {stamps[times.argmin()]}; count them from t = 0, or write dates")
        return times, None
    dates = read_dates(stamps, lines, sheet.unit)
    first, *later = sorted(set(dates))
    if start is not None:
        (origin,) = read_dates([str(start)], [0], "the start, as")
    elif has_flows:
        origin = first - (later[0] - first if later else timedelta(1))
    else:
        origin = first
    notes.append(f"t = 0 is {origin.isoformat(' ').removesuffix(' 00:00:00')}, and a unit of time is a day")
    return np.array([(date - origin) / timedelta(1) for date in dates]), origin
