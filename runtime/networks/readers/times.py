"""The times of a list of contacts: numbers, dates, or a spreadsheet's serial dates."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from runtime.errors import InputError
from runtime.interface import Array
from runtime.networks.readers.listing import Listing
from runtime.networks.readers.replay import replay_settings
from runtime.output.words import counted
from runtime.reading.dates import is_date, read_dates
from runtime.reading.numbers import is_number
from runtime.reading.sheets import Sheet

_DAY_ZERO = datetime(1899, 12, 30)  # from which spreadsheets count days
_SERIAL = (20_000, 70_000)  # the years 1954 to 2091


def with_times(
    listing: Listing,
    cells: Sequence[str],
    lines: Sequence[int],
    names: Sequence[str],
    has_spans: bool,
    sheet: Sheet,
    replay: Mapping[str, Any] | None,
) -> None:
    """`cells` has each row's time, or its beginning and its end. Unless they are replayed, lengths become weights."""
    notes, are_numbers = listing.notes, is_number(cells[0])
    line_of = dict(zip(reversed(cells), np.repeat(lines, 1 + has_spans)[::-1].tolist(), strict=True))
    distinct = list(dict.fromkeys(cells))
    values = _numbers(distinct, line_of, sheet) if are_numbers else _seconds(distinct, line_of, sheet.unit, notes)
    if are_numbers and replay is not None:
        values = _from_serial(values, any("date" in name.casefold() for name in names), replay, notes)
    value_of = dict(zip(distinct, values.tolist(), strict=True))
    times = np.array([value_of[cell] for cell in cells])
    if not has_spans:
        listing.times = times
        return
    listing.times, listing.ends = times[::2], times[1::2]
    lengths = listing.ends - listing.times
    for row in np.flatnonzero(lengths < 0)[:1]:
        raise InputError(
            f"{sheet.unit} {lines[row]}: the contact ends at {cells[2 * row + 1]}, before it begins at {cells[2 * row]}"
        )
    if instants := np.count_nonzero(lengths == 0):
        notes.append(f"gave the weight 0 to {counted(int(instants), 'contact')} of no length")
    if replay is None:
        unit = "the file's unit of time" if are_numbers else "seconds"
        notes.append(f"a contact's weight is its length from {names[0]!r:.40} to {names[1]!r:.40}, in {unit}")
    listing.weights = lengths if replay is None else np.where(lengths > 0, listing.weights, 0)


def _seconds(cells: Sequence[str], line_of: Mapping[str, int], unit: str, notes: list[str]) -> Array:
    if not is_date(cells[0]):
        raise InputError(f"{unit} {line_of[cells[0]]}: the time {cells[0]!r:.40} is neither a number nor a date")
    dates = read_dates(cells, [line_of[cell] for cell in cells], unit, notes)
    notes.append(f"took the dates as seconds since {min(dates)}")
    return np.array([(date - dates[0]).total_seconds() for date in dates])


def _numbers(cells: Sequence[str], line_of: Mapping[str, int], sheet: Sheet) -> Array:
    for cell in (cell for cell in cells if not is_number(cell)):
        raise InputError(f"{sheet.unit} {line_of[cell]}: the time {cell!r:.40} is not a number like those before it")
    if cells[1:] and all(map(_is_packed_date, cells)):
        raise InputError(f"times such as {cells[0]} may be numbers or dates; write dates as year-month-day")
    numbers = sheet.numbers("time")
    values = np.array([numbers.read(cell, line_of[cell]) for cell in cells])
    numbers.check()
    for at in np.flatnonzero(~np.isfinite(values))[:1]:
        raise InputError(f"{sheet.unit} {line_of[cells[at]]}: the time {cells[at]!r:.40} is not finite")
    return values


def _is_packed_date(cell: str) -> bool:
    try:
        return len(cell) == 8 and 1900 < datetime.strptime(cell, "%Y%m%d").year < 2100
    except ValueError:
        return False


def _from_serial(values: Array, named_as_dates: bool, replay: Mapping[str, Any], notes: list[str]) -> Array:
    """Dates count in seconds, but a spreadsheet's serial dates in days. So `replay` may be meant for either."""
    stated, first, span = replay.get("serial_dates"), values.min(), np.ptp(values)
    in_range = _SERIAL[0] < first and values.max() < _SERIAL[1]
    if stated and not in_range:
        raise InputError(f"serial dates lie between {_SERIAL[0]} and {_SERIAL[1]}, and these times do not")
    if stated is False or not in_range:
        return values
    date = _DAY_ZERO + timedelta(seconds=round(first * 86400))
    if stated:
        notes.append(f"took the serial dates as whole seconds since {date}")
        return np.round(values * 86400)
    if named_as_dates or span < 1000:
        lasts, per_unit, _ = replay_settings(replay)
        doubt = f"the time {first:.10g} may be a spreadsheet's serial date for {date}"
        if (named_as_dates or (values % 1).any()) and (per_unit >= 60 or (lasts or 0) > max(span, 1)):
            raise InputError(
                f"{doubt}; in `replay`, set serial_dates = true to count such dates in seconds, "
                "or serial_dates = false to take the numbers as they stand"
            )
        notes.append(f"{doubt}; it was taken as it stands, so `lasts` and `per_unit` would be in days")
    return values
