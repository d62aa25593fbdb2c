"""Numbers as a reader wants them: people beside shares, times with their unit, and no digit that is only noise."""

import math
from collections.abc import Iterable

_PLURALS = {"person": "people"}


def plural(word: str) -> str:
    if word in _PLURALS:
        return _PLURALS[word]
    if word.endswith("y") and word[-2:-1] not in "aeiou":
        return word[:-1] + "ies"
    return word + ("es" if word.endswith(("s", "x", "ch", "sh")) else "s")


def counted(count: float, word: str) -> str:
    """1 run, 2,000 runs, 3 degree classes, 12 people."""
    shown = f"{int(count):,}" if count == int(count) else rounded(count)
    return f"{shown} {word if shown == '1' else plural(word)}"


def listed(items: Iterable[str], last: str = "and") -> str:
    *first, final = list(items) or [""]
    return f"{', '.join(first)} {last} {final}" if first else final


def rounded(value: float, digits: int = 3, error: float = 0.0) -> str:
    """To so many significant digits, but to none below the first digit of the error. One digit always stays."""
    if not math.isfinite(value) or value == 0:
        return f"{value + 0.0:g}"
    first = math.floor(math.log10(abs(value)))
    last = first - digits + 1
    if 0 < error < math.inf:
        last = min(max(last, math.floor(math.log10(error))), first)
    value = round(float(value), -last)
    if not -6 < first < 15:
        return f"{value:g}"
    shown = f"{value:,.{max(-last, 0)}f}"
    return shown.rstrip("0").removesuffix(".") if "." in shown else shown


def ratio(number: float, digits: int = 3) -> str:
    """A reproduction number, with more digits if it takes them to show on which side of 1 it lies."""
    return next((shown for own in range(digits, 7) if (shown := rounded(number, own)) != "1"), "1")


def _last_digit(share: float, error: float, digits: int) -> float:
    """The size of the last digit of a share as it is shown. Near everybody, it tells the share from that."""
    if 0.99 < share < 1 - 1e-9:
        return 0.001
    first = math.floor(math.log10(abs(share)))
    last = first - digits + 1
    if 0 < error < math.inf and not 0.9 < share < 1:
        last = min(max(last, math.floor(math.log10(error))), first)
    return 10.0**last


def percent(share: float, error: float = 0.0, digits: int = 2) -> str:
    """62%, 4.1%, 99.7%. Only everybody is 100%."""
    if 0.9994 < share < 1 - 1e-9:
        return "over 99.9%"
    if share == 0 or not math.isfinite(share):
        return f"{rounded(share)}%"
    return f"{rounded(100 * share, 15, 150 * _last_digit(share, error, digits))}%"


def points(gap: float, digits: int = 2) -> str:
    """A difference between two shares: 1.2 percentage points."""
    shown = rounded(100 * gap, digits)
    return f"{shown} percentage {'point' if shown == '1' else 'points'}"


def people(count: float, error: float = 0.0, digits: int = 2) -> str:
    """6,200 people, 7 people, fewer than 1 person. For an expected number; a known one is `counted`."""
    if 0 < abs(count) < 0.5:
        return "fewer than 1 person"
    return counted(float(rounded(round(count), digits, error).replace(",", "")), "person")


def share_of(share: float, nodes: int, error: float = 0.0, digits: int = 2) -> str:
    """58% (11,600 people): the count is as fine as the share, so that the two agree. The error is the share's."""
    count, step = share * nodes, 0.0
    if share and math.isfinite(share):
        step = 1.001 * nodes * _last_digit(share, error, digits)
        step = min(step, abs(nodes - count) if share <= 1 else step)  # else it may round to everybody
    return f"{percent(share, error, digits)} ({people(count, step, 15)})"


def moment(time: float, unit: str | None, error: float = 0.0, digits: int = 3) -> str:
    """day 42, or t = 4.2 where the model names no unit."""
    return f"{unit or 't ='} {rounded(time, digits, error)}"


def at_moment(time: float, unit: str | None, error: float = 0.0, digits: int = 3) -> str:
    """on day 42, in week 6, at hour 3, at t = 4.2."""
    word = {"day": "on", "week": "in", "month": "in", "year": "in"}.get(unit or "", "at")
    word = "at" if word == "in" and "." in rounded(time, digits, error) else word
    return f"{word} {moment(time, unit, error, digits)}"


def span(time: float, unit: str | None, error: float = 0.0, digits: int = 3) -> str:
    """14 days, 1 week, 2.5 units of time."""
    shown = rounded(time, digits, error)
    word = unit or "unit"
    return f"{shown} {word if shown == '1' else plural(word)}{'' if unit else ' of time'}"


def per(unit: str | None) -> str:
    return f"per {unit or 'unit of time'}"
