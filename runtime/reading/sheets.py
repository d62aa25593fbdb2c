"""A table's rows, from a text or from a workbook."""

import io
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from runtime.errors import InputError
from runtime.reading.extents import Failures, survey
from runtime.reading.failures import failures_of
from runtime.reading.numbers import Numbers
from runtime.reading.rows import Row, cell_text, is_error, letters, rows_of
from runtime.reading.separators import NAMES, find_separator


@dataclass(frozen=True)
class Sheet:
    rows: Iterator[Row]
    origin: str  # as in "separated by commas"
    separator: str | None = None
    unit: str = "line"
    first_column: int | None = None  # of a workbook: the empty columns to the left of the cells
    notes: list[str] = field(default_factory=list)
    is_frame: bool = False  # so that its first row is its names

    def numbers(self, what: str = "weight") -> Numbers:
        return Numbers(self.separator, self.unit, what)

    @property
    def is_workbook(self) -> bool:
        return self.first_column is not None

    def require_no_error(self, line: int, cells: Sequence[str], used: Iterable[int]) -> None:
        for at in used:
            if at < len(cells) and is_error(cells[at]):
                raise failed(place_of(self.unit, line, at, self.first_column), cells[at])


def place_of(unit: str, line: int, column: int, first_column: int | None, name: str = "") -> str:
    if first_column is not None:
        return f"cell {letters(first_column + column + 1)}{line}"
    return f"{unit} {line}, column {repr(name[:40]) if name else column + 1}"


def failed(place: str, error: str) -> InputError:
    return InputError(f"{place} holds the error {error}; mend it in the spreadsheet, and save that again")


def require_no_sheet(name: str | None) -> None:
    if name is not None:
        raise InputError("`sheet` is for workbooks, and this is a text file")


def from_text(text: str, separator: str | None = None) -> Sheet:
    """`separator` is the user's word, and " " any white space."""
    text = unicodedata.normalize("NFC", text)
    if stated := re.match(r'"?sep=(.)"?\n', text):  # as Excel reads it
        text, separator = text[stated.end() - 1 :], separator or stated[1]
    if separator is not None and (len(separator) != 1 or separator in '"\n'):
        raise InputError(f"a separator is one character, not {separator!r:.20}")
    mark = find_separator(text) if separator is None else separator.strip(" ") or None
    return Sheet(rows_of(text, mark), f"separated by {NAMES.get(mark, repr(mark))}", mark)


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def from_workbook(data: bytes, name: str | None) -> Sheet:
    try:
        from python_calamine import CalamineError, CalamineWorkbook
    except ImportError:
        raise InputError("a workbook needs the extra `excel`; or save its sheet as CSV") from None
    try:
        failures = survey(data) if data.startswith(b"PK") else None
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {title: book.get_sheet_by_name(title) for title in book.sheet_names}
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError) as error:
        raise InputError(f"this is not a text file, nor a workbook that can be read: {error}") from None
    used = [title for title, sheet in sheets.items() if sheet.height]
    if name not in used and (name is not None or len(used) != 1):
        raise InputError(
            f'the workbook has the sheets {", ".join(map(repr, used)) or "none"}; choose with sheet = "..."'
        )
    sheet = sheets[name := name or used[0]]
    (top, left), values, notes = sheet.start or (0, 0), sheet.to_python(), []
    if failures:
        top, left = _mark(values, top, left, failures_of(data, failures, name))
    elif failures is None and any("" in row for row in values):
        notes.append("an .xls file gives an error such as #REF! as an empty cell; save it as .xlsx to have them found")
    filled = ((number, row) for number, row in enumerate(values, top + 1) if row.count("") < len(row))
    rows = ((number, [unicodedata.normalize("NFC", cell_text(value)) for value in row]) for number, row in filled)
    return Sheet((row for row in rows if any(row[1])), f"on the sheet {name!r}", None, "row", left, notes)


def _mark(values: list[list[Any]], top: int, left: int, failures: Failures) -> tuple[int, int]:
    """Write the errors among the values, which grow to hold them. Gives the empty rows above and columns beside."""
    if not failures:
        return top, left
    columns = {column for cells in failures.values() for column in cells}
    above, beside = max(top + 1 - min(failures), 0), max(left + 1 - min(columns), 0)
    width = beside + max(len(values[0]), max(columns) - left)
    below, empty = max(max(failures) - top - len(values), 0), list[Any]()
    values[:] = [([""] * beside + row + [""] * width)[:width] for row in [empty] * above + values + [empty] * below]
    top, left = top - above, left - beside
    for row, cells in failures.items():
        for column, error in cells.items():
            values[row - 1 - top][column - 1 - left] = error
    return top, left


def from_frame(data: Any) -> Sheet:
    """A pandas frame or a dictionary of columns. The names are row 0. An index that is more than a count is kept."""
    if hasattr(data, "to_frame"):
        data = data.to_frame()
    if hasattr(data, "itertuples"):
        labelled = any(data.index.names) or data.index.dtype.kind not in "iu"
        labels = [name or "" for name in data.index.names if labelled and name not in data.columns]
        names = [*labels, *data.columns]
        data = data.reset_index(allow_duplicates=True) if labels else data
        values = data.astype(object).where(data.notna(), "").itertuples(index=False, name=None)
    else:
        try:
            names = list(data.keys())
            values = list(zip(*(data[name] for name in names), strict=True))
        except (AttributeError, TypeError, ValueError):
            raise InputError("a table is a file, a frame, or a dictionary of columns of one length") from None
    names = ["" if re.fullmatch(r"Unnamed: \d+", str(name)) else name for name in names]  # as pandas calls those
    rows = enumerate([*map(cell_text, row)] for part in ([names], values) for row in part)
    return Sheet((row for row in rows if any(row[1]) or not row[0]), "in memory", unit="row", is_frame=True)
