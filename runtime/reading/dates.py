"""Dates as people write them. One spelling must fit a whole column."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

from runtime.errors import InputError

_DAYS = (
    *("%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%d-%m-%Y", "%m-%d-%Y", "%d.%m.%Y", "%d.%m.%y", "%Y/%m/%d"),
    *("%Y.%m.%d", "%Y-%m-%d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d-%b-%Y", "%d-%b-%y", "%d%b%Y"),
)
_SPELLINGS = [day + clock for day in _DAYS for clock in ("", " %H:%M", " %H:%M:%S")]


def _parsed(cell: str, spelling: str) -> datetime | None:
    try:
        if spelling == "ISO":
            if "-" not in cell[1:]:
                return None  # 20200301 is a number
            moment = datetime.fromisoformat(cell)
            return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
        return datetime.strptime(re.sub(r"(?<=\d)(st|nd|rd|th)\b|,", "", cell), spelling)
    except ValueError:
        return None


def is_date(cell: str) -> bool:
    return any(map(str.isdigit, cell)) and any(_parsed(cell, spelling) for spelling in ("ISO", *_SPELLINGS))


def read_dates(cells: Sequence[str], lines: Sequence[int], unit: str = "line") -> list[datetime]:
    """A column that reads both day first and month first is refused."""
    readings, furthest = [], 0
    for spelling in ("ISO", *_SPELLINGS):
        dates = []
        for cell in cells:
            if not (date := _parsed(cell, spelling)):
                break
            dates.append(date)
        furthest = max(furthest, len(dates))
        if len(dates) == len(cells) and dates not in readings:
            readings.append(dates)
    if not readings:
        like = " spelt like those before it" if furthest else ""
        raise InputError(f"{unit} {lines[furthest]}: {cells[furthest]!r:.40} is not a date{like}")
    if readings[1:]:
        at = next(at for at, pair in enumerate(zip(*readings[:2], strict=True)) if pair[0] != pair[1])
        raise InputError(
            f"{unit} {lines[at]}: {cells[at]!r} may be {readings[0][at]:%d %B} or {readings[1][at]:%d %B}, and no "
            "other date tells which; write the dates as year-month-day"
        )
    return readings[0]
