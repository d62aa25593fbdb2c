"""Find a table's separator from lines all through it. None stands for any white space."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice

from runtime.errors import InputError
from runtime.reading.dates import is_date
from runtime.reading.numbers import is_number
from runtime.reading.rows import COMMENT, lines_of, split

NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", None: "white space"}
SETTLE = 'set separator = "\\t", " " or whichever it is'
_MARKS = ("\t", ";", "|", ",")
_QUOTED = re.compile(r'"[^"]*"')


def find_separator(text: str) -> str | None:
    lines = _sample(text)
    try:
        # Titles stand above, so the lower half decides which marks are in the running.
        lower = [_QUOTED.sub('""', line) for line in lines[len(lines) // 2 :]]
        marks = [mark for mark in _MARKS if 2 * sum(mark in line for line in lower) > len(lower)]
        if not marks:
            present = [mark for mark in _MARKS if any(mark in line for line in lower)]
            return max([None, *present], key=lambda each: _evenness(lines, each)[0])
        mark = max(marks, key=lambda each: _evenness(lines, each)[0] >= 0.9 * len(lines))
        return None if _is_white_space(lines, mark) else mark
    except csv.Error as error:
        raise InputError(f"cannot split the lines into cells: {error}") from None


def _sample(text: str) -> list[str]:
    lines = list(islice(lines_of(text), 300))
    if (start := sum(map(len, lines)) + len(lines)) < len(text):
        for at in range(start, len(text), max((len(text) - start) // 300, 1)):
            begin = text.rfind("\n", 0, at) + 1
            lines.append(text[begin : text.find("\n", begin) + 1 or None].rstrip("\n"))
    return [line for line in lines if line.strip() and not line.lstrip().startswith(COMMENT)]


def _evenness(lines: Sequence[str], separator: str | None) -> tuple[int, int]:
    """How many lines have the commonest number of cells above one, and that number."""
    widths = Counter(len(split(line, separator)) for line in lines)
    width = max((width for width in widths if width > 1), key=widths.__getitem__, default=0)
    return widths[width], width


def _is_white_space(lines: Sequence[str], mark: str) -> bool:
    """Whether a mark that most lines have is only a decimal comma, or a tab among spaces."""
    (by_mark, width), (by_space, spaced) = _evenness(lines, mark), _evenness(lines, None)
    if mark == ",":
        only_decimal = not any(re.search(r"(?<!\d),|,(?!\d)", line) for line in lines[len(lines) // 2 :])
        if not (only_decimal and spaced > max(2, width) and 2 * by_space > len(lines)):
            return False
        # In `21 Feb 2021,14` the comma is no decimal mark, nor under the header `age group,cases`.
        has_header = by_mark == len(lines) and re.search(r"\D,\D", lines[0]) and ", " not in lines[0]
        return not (has_header or any(map(_has_own_spaces, split(lines[len(lines) // 2], mark))))
    if mark != "\t" or by_space < by_mark or spaced < width:
        return False
    if spaced == width:
        return by_space > by_mark
    rows = [cells for line in lines if len(cells := split(line, mark)) == width]
    words = [cells for line in lines if len(cells := split(line, None)) == spaced]
    if all(is_number(word) for row in rows[1:] or rows for cell in row if " " in cell for word in cell.split()):
        return True
    if not any(" " in cell for row in rows for cell in row[:2]) or _share_names(rows):
        return False
    if {*split(lines[0], mark)} & {row[0] for row in rows[1:]} and width > 3:
        return False  # a matrix, whose names stand on top and beside
    if _share_names(words) or (width == 2 and all(is_number(row[1].split(" ")[0]) for row in rows[1:])):
        return True
    if all(" " in row[0] and " " in row[1] for row in rows[1:] or rows) or is_number(rows[-1][0]):
        return False  # both are names of several words, or the text is no link's end
    raise InputError(f"both tabs and spaces may separate the cells of {lines[-1]!r:.60}; {SETTLE}")


def _has_own_spaces(cell: str) -> bool:
    return " " in cell and (is_date(cell) or bool(re.fullmatch(r"\d+ (to|-|–) \d+", cell)))


def _share_names(rows: Sequence[Sequence[str]]) -> bool:
    return bool({row[0] for row in rows} & {row[1] for row in rows})
