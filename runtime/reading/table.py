"""A table's data, with the place of every cell. Those who read one only say which columns they want."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice
from typing import Any

import numpy as np

from runtime import limits
from runtime.errors import InputError
from runtime.interface import Array
from runtime.reading.dates import is_date
from runtime.reading.margins import TITLE_LINES, is_units, named_header, not_data, note_titles
from runtime.reading.numbers import STYLES, is_figure, styled
from runtime.reading.rows import Row, filled, is_comment, is_error, is_gap, plain
from runtime.reading.sheets import Sheet, failed, place_of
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
    first_column: int | None = None  # as that of a `Sheet`
    header_line: int = 0

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that any has, ignoring case, spacing and signs."""
        return next((at for name in names if (at := find_column(self.names, name)) is not None), None)

    def cells(self, column: int) -> list[str]:
        cells = [row[column] for row in self.rows]
        for at in (at for at, cell in enumerate(cells) if is_error(cell) and not is_gap(cell)):
            raise failed(self.place(at, column), cells[at])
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

    def numbers(self, column: int, what: str, whole: bool = False, large: bool = False) -> Array:
        """NaN for a gap. One style must fit the column; if two do and differ, the rest of the table decides.

        `whole` says that whole numbers are usual here, so that 1.181 among them is not taken for a fraction.
        `large` says that thousands are, so that a mark which the table does not use for decimals marks them.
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
        mark = marks[0]
        if doubtful := [
            cell
            for cell in distinct
            if None not in (pair := [readings[each][cell] for each in STYLES]) and pair[0] != pair[1]
        ]:
            cell, written = doubtful[0], "," if "," in doubtful[0] else "."
            if marks[1:]:
                mark = self._decimal_mark(written) or large * ".,".replace(written, "")
                among_whole = whole and any(each.isdecimal() and each != "0" for each in distinct)
                if not mark or (mark == written and among_whole):
                    raise InputError(f"{stated(cell)} may mark decimals or thousands; {advice}")
            if mark != written or (whole and marks[1:]):
                self.notes.append(f"{stated(cell)} was read as {readings[mark][cell]:g}")
        return np.array([readings[mark].get(cell, np.nan) for cell in cells], float)

    def _decimal_mark(self, written: str) -> str:
        """For a column that does not tell, and whose cells hold the mark `written`. Empty if nothing does."""
        if written == "." and (self.unit == "row" or self.separator == ","):
            return "."
        usual = "," if self.separator == ";" else "."
        return "".join(self._plain_marks) if len(self._plain_marks) == 1 else usual * (written == usual)

    @cached_property
    def _plain_marks(self) -> set[str]:
        """The decimal marks of the numbers that can be read in one way only."""
        columns = [at for at in range(len(self.names)) if self.kind(at) == "number"]
        marked = {row[at] for row in self.rows for at in columns if not row[at].isdecimal()}
        fitting = ([mark for mark in STYLES if styled(cell, mark) is not None] for cell in marked)
        return {marks[0] for marks in fitting if len(marks) == 1}

    def place(self, row: int, column: int | None = None) -> str:
        """As in "line 7, column 'cases'" or "cell C7". Row -1 is the header."""
        line = self.lines[row] if row >= 0 else self.header_line
        if column is None:
            return f"{self.unit} {line}"
        return place_of(self.unit, line, column, self.first_column, self.names[column])


def read_table(source: Any, wanted: Collection[str] = (), most_rows: int = limits.TABLE_ROWS) -> Table:
    """`wanted` are names that mark the header. `most_rows` bounds the rows that `where` keeps.

    Errors name the place in the table, and leave it to the caller to name the source.
    """
    source = Source.of(source)
    sheet = open_sheet(source)
    unit, notes = sheet.unit, sheet.notes
    header, body = chosen_part(sheet, source, wanted)
    names = list(source.columns or (header[1] if header else []))
    rows = list(_within_limits(body, most_rows))
    chosen = {value.casefold() for value in source.where.values()}
    kept = {*wanted, *(cell for _, cells in rows[:1] for cell in cells if cell.casefold() in chosen)}
    others = not_data(rows, len(names) or max((filled(cells) for _, cells in rows), default=0), kept)
    for line, cells in [row for row in rows if row[0] in others][:10]:
        notes.append(f"left out {unit} {line}, which starts {next(filter(None, cells))!r:.30}")
    if not (rows := [row for row in rows if row[0] not in others]):
        raise InputError("there are no rows of data")
    width = _width(rows, names, header[1] if header and unit == "line" else None)
    limits.require(len(rows) * width, limits.HELD_CELLS, "the cells of the table")
    for _, cells in [(0, names), *rows]:
        cells[width:] = []
        cells += [""] * (width - len(cells))
    lines, data = [line for line, _ in rows], [cells for _, cells in rows]
    header_line = header[0] if header else 0
    return Table(names, data, lines, bool(header), unit, sheet.separator, notes, sheet.first_column, header_line)


def chosen_part(sheet: Sheet, source: Source, wanted: Collection[str] = ()) -> tuple[Row | None, Iterator[Row]]:
    """The header, and the stream of rows below it that `where` keeps."""
    if not (head := list(islice(sheet.rows, TITLE_LINES + 300))):
        raise InputError("there are no rows of data")
    names, start = (head[0][1], 1) if sheet.is_frame else _header(head, source, wanted, sheet)
    note_titles(head[: start - bool(names)], sheet.unit, sheet.notes)
    header, below = (head[start - 1][0], names) if names else None, head[start:]
    if names and below and is_units(below[0][1], [cells for _, cells in below[1:]], bracketed=True):
        sheet.notes.append(f"skipped {sheet.unit} {below.pop(0)[0]} as a row of units")
    body = _data(chain(below, sheet.rows), names, sheet)
    return header, chosen_rows(body, source.columns or names or [], source.where, sheet)


def _header(head: Sequence[Row], source: Source, wanted: Collection[str], sheet: Sheet) -> tuple[list[str] | None, int]:
    header, start = named_header(head, source.columns or [*wanted, *source.where], source.header)
    if not (source.columns and header) or source.header or {*map(plain, header)} & {*map(plain, source.columns)} - {""}:
        return header, start
    # Among words alone, nothing tells a header from a first row, and `columns` is for tables that have none.
    if any(is_figure(cell) or is_date(cell) for _, cells in head[start : start + 5] for cell in cells):
        return header, start
    sheet.notes.append(f"took {sheet.unit} {head[start - 1][0]} as data; if it is a header, set header = true")
    return None, start - 1


def _data(rows: Iterable[Row], header: list[str] | None, sheet: Sheet) -> Iterator[Row]:
    """Without comments, and without the header where joined files repeat it. A name such as #12 starts no comment."""
    commented = []
    for line, cells in rows:
        if is_comment(cells) and not (filled(cells) > 1 and (sheet.unit != "line" or cells[0][1:].isdecimal())):
            commented += [line] * (header is not None and filled(cells) == len(header) > 1)
        elif cells != header:
            yield line, cells
    if commented:
        noun = "rows" if commented[1:] else "row"
        sheet.notes.append(f"skipped {len(commented):,} commented-out {noun}, from {sheet.unit} {commented[0]}")


def _within_limits(rows: Iterable[Row], most_rows: int) -> Iterator[Row]:
    cells = 0
    for count, row in enumerate(rows, 1):
        cells += len(row[1])
        if count > most_rows or cells > limits.HELD_CELLS:
            remedy = "choose some rows with `where`"
            limits.require(count, most_rows, "the rows of the table", remedy)
            limits.require(cells, limits.HELD_CELLS, "the cells of the table", remedy)
        yield row


def _width(rows: Sequence[Row], names: Sequence[str], header: Sequence[str] | None) -> int:
    """In a text, a row that is longer than its header has a separator in some cell."""
    width = filled(names) if any(names) else 0
    for line, cells in rows:
        if len(cells) > width:
            if header and filled(cells) > len(header):
                raise InputError(f"line {line} has {filled(cells)} cells, but there are {len(header)} columns")
            width = max(width, filled(cells))
    return width
