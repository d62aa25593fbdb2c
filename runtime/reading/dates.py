"""Dates as people write them. One spelling must fit a whole column, and no missing part is ever filled in."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from runtime.errors import InputError

_MONTH_NAMES = (  # in English, German, French, Spanish, Italian and Dutch; the start of a name will do
    "january januar janvier enero gennaio januari",
    "february februar février febrero febbraio februari",
    "march märz mrz mars marzo maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio mei",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august août agosto augustus",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember décembre diciembre dicembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # juin or juillet
}
_YEAR, _NAME, _DAY = r"(?P<year>\d{4}|\d\d)", r"(?P<month>[^\W\d_]{3,10})\.?", r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_CLOCK = r"(?:,? (?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>[0-5]\d(?:\.\d+)?))? ?(?P<half>[ap]m)?)?"
_SPELLINGS = [
    (order, re.compile(_WEEKDAY + pattern + _CLOCK, re.IGNORECASE))
    for order, pattern in (
        ("year first", r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)"),
        ("day first", rf"(?P<day>\d\d?)(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark){_YEAR}"),
        ("month first", rf"(?P<month>\d\d?)(?P<mark>[-/])(?P<day>\d\d?)(?P=mark){_YEAR}"),
        ("named", rf"{_DAY}[-/ ]?(?:of |de )?{_NAME},?[-/ ]?(?:de )?{_YEAR}"),
        ("named", rf"{_NAME}[-/ ]{_DAY}(?:, ?|[-/ ]){_YEAR}"),
        ("named", rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}"),
    )
]
_WEEK = re.compile(r"(\d{4})[-/ _]?(?:w|kw|wk|week) ?(\d\d?)", re.IGNORECASE)
_ISO = re.compile(r"\d{4}-(\d\d-\d\d|W\d\d-\d)([T ].+)?")


def week_end(year: int, week: int, system: str = "ISO") -> datetime | None:
    """Week 1 holds 4 January. An ISO week ends on Sunday, and an MMWR week on Saturday. None if there is no such."""
    if not (1 < year < 9999 and 1 <= week <= 53):
        return None
    fourth = datetime(year, 1, 4)
    end = fourth + timedelta(((6 if system == "ISO" else 5) - fourth.weekday()) % 7, weeks=week - 1)
    return end if end < datetime(year + 1, 1, 4) else None


def _moment(parts: dict[str, str]) -> datetime | None:
    year, hour = int(parts["year"]), int(parts["hour"] or 0)
    if len(parts["year"]) == 2:
        year += 2000 if year < 69 else 1900  # as POSIX has it
    if parts["half"]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + 12 * (parts["half"].lower() == "pm")
    month = int(parts["month"]) if parts["month"].isdecimal() else _MONTHS.get(parts["month"].lower(), 0)
    try:
        moment = datetime(year, month, int(parts["day"]), hour, int(parts["minute"] or 0))
    except ValueError:
        return None
    return moment + timedelta(seconds=float(parts["second"] or 0))


def _readings(cell: str) -> dict[str, datetime]:
    """What the cell is in each spelling that fits it."""
    if not 6 <= len(cell) <= 60 or cell.isdigit():  # 20200301 is a number
        return {}
    if _ISO.fullmatch(cell):
        try:
            moment = datetime.fromisoformat(cell)
            return {"year first": moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment}
        except (ValueError, OverflowError):
            pass
    if week := _WEEK.fullmatch(cell):
        end = week_end(int(week[1]), int(week[2]))
        return {"weeks": end} if end else {}
    cell = " ".join(cell.split())
    matches = ((order, pattern.fullmatch(cell)) for order, pattern in _SPELLINGS)
    return {order: date for order, match in matches if match and (date := _moment(match.groupdict()))}


def is_date(cell: str) -> bool:
    return bool(_readings(cell))


def is_week(cell: str) -> bool:
    return bool(_WEEK.fullmatch(cell))


def read_dates(
    cells: Sequence[str],
    lines: Sequence[int],
    unit: str = "line",
    notes: list[str] | None = None,
    stated: str | None = None,
    remedy: str = "write the dates as year-month-day",
) -> list[datetime]:
    """A column that reads both day first and month first is refused, unless one is `stated`.

    A week stands for its last day.
    """
    ruled_out = {"day first": "month first", "month first": "day first"}.get(stated or "")

    def place(cell: str) -> str:
        return f"{unit} {lines[cells.index(cell)]}: {cell!r:.40}"

    columns: dict[str, dict[str, datetime]] = {}  # for each spelling that has fitted all cells so far
    telling = None  # the first cell that leaves one spelling
    for cell in dict.fromkeys(cells):
        readings = {order: date for order, date in _readings(cell).items() if order != ruled_out}
        fitting = {order: columns.get(order, {}) for order in readings if order in columns or not columns}
        if not fitting:
            like = " spelt like those before it" if columns else " with a day, a month and a year"
            raise InputError(f"{place(cell)} is not a date{f' that reads {stated}' if ruled_out else like}")
        columns = fitting
        for order, dates in columns.items():
            dates[cell] = readings[order]
        telling = telling or (cell if len(columns) == 1 else None)
    if not columns:
        return []
    (order, dates), *others = columns.items()
    for _, other in others:
        for cell in (cell for cell in dates if dates[cell] != other[cell]):
            raise InputError(
                f"{place(cell)} may be {dates[cell]:%d %B} or {other[cell]:%d %B}, and no "
                f"other date tells which; {remedy}"
            )
    if order in ("day first", "named") and not stated and _may_start_with_the_year(dates):
        raise InputError(f"{place(cells[0])} may start with the day or with the year; write years with four digits")
    if notes is not None and order == "weeks":
        notes.append("took the weeks as ISO weeks, each at its last day, a Sunday")
    elif notes is not None and telling and order in ("day first", "month first"):
        notes.append(f"read the dates {order}: {telling!r} is {dates[telling].day} {dates[telling]:%B %Y}")
    return [dates[cell] for cell in cells]


def _may_start_with_the_year(dates: dict[str, datetime]) -> bool:
    """21/02/13 and 21/02/14 lie a year apart if the day is first, and a day apart if the year is."""
    if not all(re.match(r"\d\d\W+\w+\W+\d\d( |$)", cell) for cell in dates):
        return False
    try:
        turned = [date.replace(year=2000 + date.day, day=date.year % 100) for date in dates.values()]
    except ValueError:
        return False
    return max(turned) - min(turned) < max(dates.values()) - min(dates.values())
