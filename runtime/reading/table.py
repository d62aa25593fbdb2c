"""A table's data, with the place of every cell. Those who read one only say which columns they want."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from runtime import limits
from runtime.errors import InputError
from runtime.interface import Array
from runtime.reading.dates import is_date
from runtime.reading.margins import TITLE_LINES, find_header, is_units, not_data
from runtime.reading.numbers import STYLES, is_figure, styled
from runtime.reading.rows import Row, filled, is_comment, is_error, is_gap, letters, plain
from runtime.reading.source import Source, open_sheet
from runtime.reading.where import chosen_rows, find_column


@dataclass
class Table:
    """Rows and columns count from 0. Without a header or `columns`, the names are empty."""

    names: list[str]
    rows: list[list[str]]  # each with a cell for every name
    lines: list[int]  # where each row stands
    has_header: bool = True
    unit: str = "line"
    separator: str | None = None
    notes: list[str] = field(default_factory=list)
    is_workbook: bool = False
    header_line: int = 0
    turned_from: "Table | None" = None

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that any has, ignoring case, spacing and signs."""
        return next((at for name in names if (at := find_column(self.names, name)) is not None), None)

    def cells(self, column: int) -> list[str]:
        cells = [row[column] for row in self.rows]
        for at in (at for at, cell in enumerate(cells) if is_error(cell) and not is_gap(cell)):
            raise InputError(f"{self.place(at, column)} holds the error {cells[at]}; mend it in the spreadsheet")
        return cells

    def kind(self, column: int) -> str:
        """What most of its cells are: "number", "date", "row number", "text" or "empty"."""
        cells = [row[column] for row in self.rows if not is_gap(row[column]) and not is_error(row[column])]
        if not cells:
            return "empty"
        if 2 * sum(map(is_figure, cells)) > len(cells):
            return "row number" if self._numbers_the_rows(column, cells) else "number"
        sample = cells[:: len(cells) // 25 + 1]
        return "date" if 2 * sum(map(is_date, sample)) > len(sample) else "text"

    def _numbers_the_rows(self, column: int, cells: Sequence[str]) -> bool:
        """R and pandas write such a column without a name, and name it `X` or `Unnamed: 0` once it is read again."""
        name = self.names[column]
        is_index = plain(name) in ("", "x", "x1", "unnamed0", "index", "row", "rownames", "no", "nr", "obs")
        if not (self.has_header and (is_index or name == "...1") and all(map(str.isdecimal, cells))):
            return False
        return len(set(cells)) == len(self.rows) and not any(self.names[:column])

    def numbers(self, column: int, what: str, whole: bool = False) -> Array:
        """NaN for a gap. One style must fit the column; if two do and differ, the rest of the table decides.

        `whole` says that whole numbers are usual here, so that 1.181 among them is not taken for a fraction.
        """
        cells = self.cells(column)
        distinct = [cell for cell in dict.fromkeys(cells) if not is_gap(cell)]
        readings = {mark: {cell: styled(cell, mark) for cell in distinct} for mark in STYLES}

        def stated(cell: str) -> str:
            return f"{self.place(cells.index(cell), column)}: the {what} {cell!r:.40}"

        misfits = {mark: [cell for cell in distinct if readings[mark][cell] is None] for mark in STYLES}
        for cell in (cell for cell in misfits["."] if readings[","][cell] is None):
            raise InputError(f"{stated(cell)} is not a number")
        marks = [mark for mark in STYLES if not misfits[mark]]
        advice = f"write the {what}s with one mark for decimals and no mark for thousands"
        if not marks:
            raise InputError(f"{stated(misfits['.'][0])} and {stated(misfits[','][0])} differ in style; {advice}")
        doubtful = [cell for cell in distinct if marks[1:] and readings["."][cell] != readings[","][cell]]
        if doubtful:
            cell, written = doubtful[0], "," if "," in doubtful[0] else "."
            mark = self._decimal_mark or ("," if self.separator == ";" else ".")
            among_whole = whole and any(map(str.isdecimal, distinct))
            if among_whole if mark == written else not self._decimal_mark:
                raise InputError(f"{stated(cell)} may mark decimals or thousands; {advice}")
            if whole or mark != written:
                self.notes.append(f"{stated(cell)} was read as {readings[mark][cell]:g}")
            marks = [mark]
        return np.array([readings[marks[0]].get(cell, np.nan) for cell in cells], float)

    @cached_property
    def _decimal_mark(self) -> str | None:
        """That of the cells which can be read in one way only, if they agree."""
        marked = {cell for row in self.rows for cell in row if "." in cell or "," in cell}
        fitting = {tuple(mark for mark in STYLES if styled(cell, mark) is not None) for cell in marked}
        marks = [each[0] for each in fitting if len(each) == 1]
        return marks[0] if len(marks) == 1 else None

    def place(self, row: int, column: int | None = None) -> str:
        """As in "line 7, column 'cases'" or "cell C7". Row -1 is the header."""
        if self.turned_from:
            return self.turned_from.place((column or 0) - 1, row + 1)
        line = self.lines[row] if row >= 0 else self.header_line
        if column is None:
            return f"{self.unit} {line}"
        if self.is_workbook:
            return f"cell {letters(column + 1)}{line}"
        return f"{self.unit} {line}, column {repr(self.names[column][:40]) if self.names[column] else column + 1}"

    def transposed(self) -> "Table":
        """The first column becomes the header, and the header the first column."""
        names, *rows = map(list, zip(self.names, *self.rows, strict=True))
        lines = list(range(2, len(rows) + 2))
        return replace(self, names=names, rows=rows, lines=lines, has_header=True, unit="column", turned_from=self)


def read_table(source: Any, wanted: Collection[str] = (), most_rows: int = limits.TABLE_ROWS) -> Table:
    """`wanted` are names that mark the header. `most_rows` bounds the rows that `where` keeps.

    Errors name the place in the table, and leave it to the caller to name the source.
    """
    source = Source.of(source)
    sheet = open_sheet(source)
    unit, notes = sheet.unit, sheet.notes
    head = list(islice(sheet.rows, TITLE_LINES + 300))
    if not head:
        raise InputError("there are no rows of data")
    header, start = _header(head, source, wanted) if source.is_file else (head[0][1], 1)
    if titles := [str(line) for line, cells in head[: start - bool(header)] if not is_comment(cells)]:
        notes.append(f"skipped {unit}(s) {', '.join(titles[:10])} as a title")
    header_line, below = head[start - 1][0] if header else 0, head[start:]
    if header and below and is_units(below[0][1], [cells for _, cells in below[1:]], bracketed=True):
        notes.append(f"skipped {unit} {below.pop(0)[0]} as a row of units")
    names = list(source.columns or header or [])
    body = (row for part in (below, sheet.rows) for row in part if _is_data(row[1], header))
    rows = list(islice(chosen_rows(body, names, source.where, unit, notes), most_rows + 1))
    if len(rows) > most_rows:
        raise InputError(f"the rows of the table are above the limit of {most_rows:,}; choose some with `where`")
    kept = {*wanted, *(cell for _, cells in rows[:1] for cell in cells if _is_chosen(cell, source))}
    others = not_data(rows, len(names) or max((filled(cells) for _, cells in rows), default=0), kept)
    for line, cells in [row for row in rows if row[0] in others][:10]:
        notes.append(f"left out {unit} {line}, which starts {next(filter(None, cells))!r:.30}")
    if not (rows := [row for row in rows if row[0] not in others]):
        raise InputError("there are no rows of data")
    width = _width(rows, names, header if unit == "line" else None, unit)
    limits.require(len(rows) * width, limits.HELD_CELLS, "the cells of the table", "keep only the columns in use")
    names, *cells = ((each + [""] * (width - len(each)))[:width] for each in (names, *(row for _, row in rows)))
    lines = [line for line, _ in rows]
    return Table(names, cells, lines, bool(header), unit, sheet.separator, notes, sheet.is_workbook, header_line)


def _header(head: Sequence[Row], source: Source, wanted: Collection[str]) -> tuple[list[str] | None, int]:
    if not source.columns:
        return find_header(head, [*wanted, *source.where], source.header)
    header, start = find_header(head, source.columns, source.header)
    if header and source.header is None and not {*map(plain, header)} & {*map(plain, source.columns)} - {""}:
        # Among words alone, nothing tells a header from a first row, and `columns` is for tables that have none.
        if not any(is_figure(cell) or is_date(cell) for _, cells in head[start : start + 5] for cell in cells):
            return None, start - 1
    return header, start


def _is_chosen(cell: str, source: Source) -> bool:
    return cell.casefold() in map(str.casefold, source.where.values())


def _is_data(cells: list[str], header: list[str] | None) -> bool:
    """No comment, nor the header again, as in files that were joined. A name such as #12 starts no comment."""
    if is_comment(cells):
        return cells[0][0] == "#" and cells[0][1:].isdecimal() and filled(cells) > 1
    return cells != header


def _width(rows: Sequence[Row], names: Sequence[str], header: Sequence[str] | None, unit: str) -> int:
    """In a text, a row that is longer than its header has a separator in some cell."""
    for line, cells in rows if header else ():
        if header and filled(cells) > len(header):
            raise InputError(f"{unit} {line} has {filled(cells)} cells, but there are {len(header)} columns")
    return max(filled(names) if any(names) else 0, *(filled(cells) for _, cells in rows))
