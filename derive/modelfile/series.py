"""The table [series]: parameters that follow a table in time, written out or in a file."""

import re
from collections.abc import Mapping
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from derive import limits
from derive.errors import ModelError
from derive.expressions import NAME, normalise
from derive.modelfile.tables import Table, at, list_of, mapping, number, text
from derive.series import Series
from runtime.errors import InputError
from runtime.fitting.times import column_named, read_times, time_columns
from runtime.interface import Array
from runtime.reading.dates import is_date, read_dates
from runtime.reading.rows import listed
from runtime.reading.source import Source
from runtime.reading.table import Table as Cells
from runtime.reading.table import read_table

_OF_A_FILE = ("sheet", "where", "columns", "header", "separator")
_FILED = ("file", *_OF_A_FILE, "column", "time", "dates", "start", "between")
_WRITTEN = ("t", "values", "between")


def read_series(content: Any, folder: Path) -> tuple[Series, ...]:
    with at("[series]"):
        given = {normalise(str(name)): each for name, each in mapping({} if content is None else content).items()}
    found = []
    for name, keys in given.items():
        if not re.fullmatch(NAME, name) or name in ("t", "pi", "π"):
            raise ModelError(f"[series]: {name!r:.60} cannot name a series; t is the time and pi the number")
        if not isinstance(keys, Mapping):
            raise ModelError(
                f'[series] {name}: expected {{ file = "...", column = "..." }} or {{ t = [...], values = [...] }}'
            )
        table, notes = Table(f"series.{name}", keys, [*_FILED, *_WRITTEN]), list[str]()
        times, values, origin = _from_file(table, name, folder, notes) if "file" in table else _written_out(table)
        with at(table.place):
            if len(times) > limits.SERIES_VALUES:
                raise ModelError(f"a series may have {limits.SERIES_VALUES:,} values, not {len(times):,}")
            if times[0] > 0:
                remedy = ", or say with `start` which of its times is t = 0" * ("file" in table)
                raise ModelError(f"it has no value before t = {times[0]:g}; give one for t = 0{remedy}")
        between = table.choice("between", ["steps", "lines"]) or "steps"
        own = tuple(f"series {name}: {note}" for note in notes)
        found.append(Series(name, tuple(times.tolist()), tuple(values.tolist()), between, origin, own))
    origins = {each.name: each.origin for each in found if each.origin}
    if len({*origins.values()}) > 1:
        dates = " and ".join(f"{_spelt(origin)} for {name}" for name, origin in origins.items())
        raise ModelError(f"[series]: t = 0 would be {dates}; give them all one `start`")
    return tuple(found)


def _written_out(table: Table) -> tuple[Array, Array, None]:
    table.only(_WRITTEN, "a series that has no `file`")
    times, values = (np.array(table.need(key, list_of(number))) for key in ("t", "values"))
    with at(table.place):
        if len(times) != len(values) or not len(times):
            raise ModelError(f"each time needs one value, and there are {len(times)} in t and {len(values)} in values")
        for place in np.flatnonzero(np.diff(times) <= 0):
            raise ModelError(f"the times must increase, but {times[place + 1]:g} follows {times[place]:g}")
    return times, values, None


def _from_file(table: Table, name: str, folder: Path, notes: list[str]) -> tuple[Array, Array, datetime | None]:
    """The times in order, their values, and the date at t = 0 if the times are dates."""
    table.only(_FILED, "`file`")
    column, time, start = table.get("column", text), table.get("time", text), table.get("start", _moment)
    order, file = table.choice("dates", ["day-first", "month-first"]), table.content["file"]
    keys = {key: value for key, value in table.content.items() if key in _OF_A_FILE}
    with at(f"{table.place} file"):
        source = Source.of(
            {**(file if isinstance(file, Mapping) and "file" in file else {"file": file}), **keys}, folder
        )
    try:
        cells = read_table(source, [*filter(None, (column, time))])
        own = column_named(cells, column) if column else cells.find(name)
        clock = time_columns(cells, [] if own is None else [own], time, isinstance(start, datetime))
        values = _values(cells, _only_numbers(cells, clock) if own is None else own)
        times, origin = _since(start, *read_times(cells, clock, False, order), cells.notes)
        times, rows = np.sort(times), np.argsort(times, kind="stable")
        for place in np.flatnonzero(np.diff(times) == 0):
            twins = " and ".join(cells.place(int(row)) for row in rows[place : place + 2])
            raise InputError(f"{twins} have the same time; drop one, or choose rows with `where`")
    except InputError as error:
        raise ModelError(f"{table.place}: {source}: {_with_keys(str(error).removeprefix(f'{source}: '))}") from None
    notes += map(_with_keys, cells.notes)
    return times, values[rows], origin


def _with_keys(words: str) -> str:
    """A model file has keys where `fit` has flags."""
    return re.sub(r"--(time|dates)\b", r"`\1`", words)


def _moment(value: Any) -> float | datetime:
    if isinstance(value, date) or (isinstance(value, str) and is_date(value)):
        return read_dates([str(value)], [1])[0]
    return number(value)


def _only_numbers(cells: Cells, clock: list[int]) -> int:
    columns = [each for each in range(len(cells.names)) if each not in clock and cells.kind(each) == "number"]
    if len(columns) != 1:
        raise InputError(f"say with `column` which holds the values; the columns are {listed(cells.names)}")
    cells.notes.append(f"took {repr(cells.names[columns[0]] or columns[0] + 1):.40} as the column of values")
    return columns[0]


def _values(cells: Cells, column: int) -> Array:
    values = cells.numbers(column, "value")
    for row in np.flatnonzero(~np.isfinite(values)):
        fault = "missing" if np.isnan(values[row]) else "infinite"
        raise InputError(f"{cells.place(int(row), column)}: the value is {fault}; give one, or delete the row")
    return values


def _since(start: Any, stamps: Array | list[datetime], days: int, notes: list[str]) -> tuple[Array, datetime | None]:
    """A stamp is the last of so many `days`, and its value holds from the first."""
    if start is not None and isinstance(start, datetime) != isinstance(stamps, list):
        raise InputError("`start` is a date if the times are dates, and a number if they are numbers")
    if not isinstance(stamps, list):
        return stamps - (start or 0), None
    firsts = [each - timedelta(days - 1) for each in stamps]
    origin = start or min(firsts)
    notes[:] = [re.sub(r"each at its last day, a \w+", "each from its first day", note) for note in notes]
    notes.append(f"t = 0 is {_spelt(origin)}{'' if start else ', its first date'}, and a unit of time is a day")
    return np.array([(each - origin) / timedelta(1) for each in firsts]), origin


def _spelt(moment: datetime) -> str:
    return moment.isoformat(" ").removesuffix(" 00:00:00")
