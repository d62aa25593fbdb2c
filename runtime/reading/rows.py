"""Split a text into rows of cells."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, time

from runtime.errors import InputError

Row = tuple[int, list[str]]  # the line's number, and its cells
COMMENT = ("#", "%", "//")
FORMULA = tuple("=+-@\t\r")  # what may start one
_TOTAL = re.compile(
    r"(grand |row |column )?(totals?|totaal|totale|sum|summe|somme|suma|gesamt|all(?! other))( \w+)?:?", re.IGNORECASE
)
_SHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+!|NAME\?)|Err:5\d\d")  # a cell that a spreadsheet failed to work out
_GAPS = {"", "na", "n/a", "nan", "nat", "none", "null", "<na>", "-", "–", "—", ".", "..", "#n/a"}
_LONGEST_LINE = 2**22
_SPACES = "".join(filter(str.isspace, map(chr, range(0x3001)))).replace("\n", "")  # Unicode has no later one


def filled(cells: Sequence[str]) -> int:
    return max(at for at, cell in enumerate(cells) if cell) + 1


def is_comment(cells: Sequence[str]) -> bool:
    return cells[0].startswith(COMMENT) and not _SHEET_ERROR.fullmatch(cells[0])


def is_error(cell: str) -> bool:
    return bool(_SHEET_ERROR.fullmatch(cell))


def is_gap(cell: str) -> bool:
    return cell.casefold() in _GAPS


def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def listed(names: Iterable[object]) -> str:
    return ", ".join(repr(str(name)[:40]) for name in list(names)[:12]) or "none"


def letters(column: int) -> str:
    """A spreadsheet's name for a column, which counts from 1."""
    return letters((column - 1) // 26) + chr(65 + (column - 1) % 26) if column > 0 else ""


def is_total(cell: str) -> bool:
    return bool(_TOTAL.fullmatch(cell))


def lines_of(text: str) -> Iterator[str]:
    """One at a time, so that a large file is not held twice."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 2**16) + 1 or len(text)
        if end - start > _LONGEST_LINE:
            raise InputError(f"a line is longer than {_LONGEST_LINE:,} characters")
        yield from text[start:end].removesuffix("\n").split("\n")
        start = end


def split(line: str, separator: str | None) -> list[str]:
    """The cells without their quotes and padding. No separator means any white space."""
    if '"' not in line and "'" not in line:
        return [*map(str.strip, line.split(separator))] if separator else line.split()
    if separator is None:
        cells = [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    else:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    return [_unquoted(cell) if cell[:1] == "'" else cell for cell in cells]


def _unquoted(cell: str) -> str:
    """An apostrophe without a partner may keep a spreadsheet from running a name such as `=A1` as a formula."""
    if len(cell) > 1 and cell[-1] == "'":
        return cell[1:-1]
    return cell[1:] if cell[1:].startswith(FORMULA) else cell


def rows_of(text: str, separator: str | None) -> Iterator[Row]:
    """The rows that hold anything."""
    lines = enumerate(lines_of(text), 1)
    padding = _SPACES.replace(separator, "") if separator else ""
    bare = not any(mark in text for mark in "\"'" + padding)
    for number, line in lines:
        if bare:  # nothing to unquote or trim, as in most large files
            if any(cells := line.split(separator)):
                yield number, cells
            continue
        while separator and line.count('"') % 2 and re.search(rf'(^|{re.escape(separator)}) *"[^"]*(""[^"]*)*$', line):
            more = next(lines, None)  # a quoted cell goes on in the next line
            if more is None or len(line) > 10_000:
                raise InputError(f"line {number}: a quote is never closed")
            line += " " + more[1]
        try:
            cells = split(line, separator)
        except csv.Error as error:
            raise InputError(f"line {number}: {error}") from None
        if any(cells):
            yield number, cells


def cell_text(value: object) -> str:
    """A cell of a workbook or a frame, as a text file would have it."""
    if isinstance(value, datetime) and value == value and not value.tzinfo and value.time() == time():
        return value.date().isoformat()
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).strip()
