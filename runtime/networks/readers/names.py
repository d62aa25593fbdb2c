"""The names of nodes: which are one, and which look like slips."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from itertools import chain

from runtime.errors import InputError
from runtime.reading.numbers import is_number, value_of
from runtime.reading.rows import listed
from runtime.reading.separators import SETTLE

_MISSING = {"na", "n/a", "#n/a", "nan", "null", "none", "unknown", "missing", "?", "-", "."}
_MARKERS = ("-1", "-9", "-99", "-999", "-9999", "999", "9999", "99999", "999999")
# Each way in which two names may differ by a slip. Every step keeps the ones before it.
_LIKENESSES: dict[str, Callable[[str], str]] = {
    "character width": lambda name: unicodedata.normalize("NFKC", name),
    "letter case": str.casefold,
    "spacing": lambda name: "".join(name.replace("\u200b", "").split()),
    "trailing period": lambda name: name.rstrip("."),
    "padding with zeros": lambda name: name.lstrip("0") or "0" if name.isdigit() else name,
}


def doubts_about(names: Sequence[str]) -> Iterator[str]:
    keys, count = list(names), len(set(names))
    for difference, simplified in _LIKENESSES.items():
        before, keys = keys, list(map(simplified, keys))
        if keys != before and (fewer := len(set(keys))) < count:
            seen: dict[str, int] = {}
            twin = next(at for at, key in enumerate(keys) if before[seen.setdefault(key, at)] != before[at])
            more = f", and {count - fewer - 1} more like them" if count - fewer > 1 else ""
            both = f"{names[seen[keys[twin]]]!r:.40} and {names[twin]!r:.40}"
            yield f"kept {both} apart, though only their {difference} differs{more}"
            count = fewer
    if all(map(is_number, names)) and (fractions := [name for name in names if value_of(name) % 1]):
        yield f"took decimals such as {fractions[0]:.20} as the names of nodes; if they are weights, name the `columns`"
    if suspects := [name for name in names if name.casefold() in _MISSING] + _markers(names):
        yield f"took {listed(suspects)} as the name of a node; if it marks a missing one, remove those rows"


def _markers(names: Sequence[str]) -> list[str]:
    """Numbers such as -1 or 9999 that stand far from the other ids."""
    present = [marker for marker in _MARKERS if marker in names]
    others = (
        [int(name) for name in names if name not in present and re.fullmatch(r"-?[0-9]{1,18}", name)] if present else []
    )
    low, high = min(others, default=0), max(others, default=0)
    return [marker for marker in present if int(marker) < 0 <= low or int(marker) > 2 * high]


def as_whole_numbers(names: list[str]) -> list[str]:
    """Nodes 7, 7.0 and 7e+00 are one, in a table that has passed through floating point."""
    if not all(map(is_number, names)):
        return names
    floats = {name: value_of(name) for name in names if not name.isdigit()}
    if not all(value.is_integer() and abs(value) < 1e15 for value in floats.values()):
        return names
    return [str(int(floats[name])) if name in floats else name for name in names]


def require_whole_cells(names: Sequence[str]) -> None:
    """A name such as `1 2`, among ids that are numbers, is two cells that were not told apart."""
    words = (name for name in names if not name.isdigit() and not is_number(name))
    first = next(words, "")
    if all(re.fullmatch(r"[-\d.]+([\s,;|]+[-\d.]+)+", name) for name in chain([first], words)):
        raise InputError(f"the name {first!r:.40} seems to hold a separator; {SETTLE}")
