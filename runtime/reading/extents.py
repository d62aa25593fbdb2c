"""What a zipped workbook would cost to open, found before it is opened.

The library that reads workbooks fills the whole rectangle round a sheet's cells, and writes out each repeat of an
OpenDocument file. So one stray cell, or one number, can stand for gigabytes.
The same pass notes the cells that hold errors.
"""

import io
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import IO
from xml.parsers import expat

from runtime import limits
from runtime.errors import InputError
from runtime.reading import rows

Failures = dict[int, dict[int, str]]  # errors such as #REF!, by row and column
_UNCALCULATED = "#UNCALCULATED!"  # a formula that was saved without its value
_CODES = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
_SMALL = 2**24  # unpacked bytes that are cheap however well they were packed


@dataclass
class _Extent:
    """The cells so far. Rows and columns count from 1, and `row` and `column` are the present place."""

    sheet: str = ""
    row: int = 0
    column: int = 0
    height: int = 0
    width: int = 0
    unlisted: int = 0  # in all sheets: the cells of their rectangles, less those that the file lists
    failures: dict[str, Failures] = field(default_factory=dict)  # by `key`
    key: str = ""  # the sheet's part of the file, or else its name

    def begin(self, sheet: str, key: str) -> None:
        self.sheet, self.key, self.row, self.column, self.height, self.width = sheet, key, 0, 0, 0, 0

    def fail(self, error: str, height: int = 1, width: int = 1) -> None:
        """Note an error in the cells that end at the present place."""
        for row in range(self.row - height + 1, self.row + 1):
            cells = self.failures.setdefault(self.key, {}).setdefault(row, {})
            for column in range(self.column - width + 1, self.column + 1):
                cells[column] = error if rows.is_error(error) else "#ERROR!"

    def fill(self) -> None:
        self.unlisted -= 1
        if self.row > self.height or self.column > self.width:
            self.unlisted -= self.height * self.width
            self.height, self.width = max(self.height, self.row), max(self.width, self.column)
            self.add(self.height * self.width)

    def add(self, count: int) -> None:
        self.unlisted += count
        if self.unlisted > limits.UNLISTED_CELLS:
            what = f"the empty or repeated cells up to {rows.letters(self.column)}{self.row} of {self.sheet}"
            limits.require(self.unlisted, limits.UNLISTED_CELLS, what, "clear that cell, or save the table as CSV")


def survey(data: bytes) -> dict[str, Failures]:
    """Refuses a workbook that would cost too much, and gives the errors in its sheets."""
    archive, extent = zipfile.ZipFile(io.BytesIO(data)), _Extent()
    most = min(limits.FILE_BYTES, max(_SMALL, limits.PACKING * len(data)))
    limits.require(sum(part.file_size for part in archive.infolist()), most, "the bytes of the workbook, once unpacked")
    for name in archive.namelist():
        extent.begin(name, name)
        try:
            with archive.open(name) as part:
                if name == "content.xml":
                    _open_document(part, extent)
                elif "sheets/" in name.lower() and name.lower().endswith((".xml", ".bin")):
                    (_excel if name.lower().endswith(".xml") else _binary_excel)(part, extent)
        except InputError:
            raise
        except (expat.ExpatError, ValueError) as error:
            raise InputError(f"the workbook is damaged in {name}: {error}") from None
    return extent.failures


@cache
def _column(letters: str) -> int:
    if not (letters.isascii() and letters.isalpha() and len(letters) < 4):
        raise ValueError(f"{letters!r:.20} is no column")
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters.upper())))


def _excel(part: IO[bytes], extent: _Extent) -> None:
    """A row or a cell without an address follows the one before. A cell with a style alone takes no room."""
    kind, value = "", list[str]()

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal kind
        tag, address = tag.rpartition(":")[2], attributes.get("r")
        if tag == "c":
            kind = attributes.get("t", "n")
            if address:
                letters = address.rstrip("0123456789")
                extent.row, extent.column = int(address[len(letters) :]), _column(letters)
            else:
                extent.column += 1
            if kind == "e":
                parser.EndElementHandler = end
        elif tag in ("v", "is"):
            extent.fill()
            if parser.EndElementHandler:
                parser.CharacterDataHandler = value.append
        elif tag == "f" and kind == "n":
            parser.EndElementHandler = end
        elif tag == "row":
            extent.row, extent.column = int(address or extent.row + 1), 0

    def end(tag: str) -> None:
        """Heard only within an error or a formula, so that other cells cost no more."""
        nonlocal kind
        if tag.rpartition(":")[2] == "c":
            if not (text := "".join(value).strip()):
                extent.fill()
            if kind == "e" or not text:
                extent.fail(text if kind == "e" else _UNCALCULATED)
            kind, value[:] = "", []
            parser.EndElementHandler = parser.CharacterDataHandler = None

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.ParseFile(part)


def records(part: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    """A binary Excel file is a run of records, each with a kind, a length and a body."""

    def number() -> int:
        value = shift = 0
        while (byte := part.read(1)) >= b"\x80" and shift < 21:
            value, shift = value | (byte[0] & 127) << shift, shift + 7
        return value | byte[0] << shift if byte else -1

    while (kind := number()) >= 0:
        yield kind, part.read(number())


def _binary_excel(part: IO[bytes], extent: _Extent) -> None:
    """Kind 0 starts with its row, and the kinds of values with their column. Kinds 3 and 11 are errors."""
    for kind, body in records(part):
        place = int.from_bytes(body[:4], "little") + 1
        if kind == 0:
            extent.row = place
        elif 2 <= kind <= 11:
            extent.column = place
            extent.fill()
            if kind in (3, 11):
                extent.fail(_CODES.get(int.from_bytes(body[8:9], "little"), ""))


def _open_document(part: IO[bytes], extent: _Extent) -> None:
    """A row, a cell or a space may stand for many. The place is that of the last of them."""
    height, width, value = 1, 1, list[str]()

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal height, width

        def count(key: str) -> int:
            if not 0 < (repeats := int(attributes.get(key, 1))) < 2**32:
                raise ValueError(f"{key} is out of range")
            return repeats

        if tag == "table:table":
            name = attributes.get("table:name", "")
            extent.begin(f"the sheet {name!r:.40}", name)
        elif tag == "table:table-row":
            height = count("table:number-rows-repeated")
            extent.row, extent.column = extent.row + height, 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            width = count("table:number-columns-repeated")
            extent.column += width
            if any(key.startswith("office:") or key == "table:formula" for key in attributes):
                extent.fill()
                if any(key.endswith(":value-type") and kind == "error" for key, kind in attributes.items()):
                    parser.EndElementHandler, parser.CharacterDataHandler = end, value.append
        elif tag == "text:s":
            extent.add(count("text:c") - 1)

    def end(tag: str) -> None:
        if tag.endswith("table-cell"):
            extent.fail("".join(value).strip(), height, width)
            value.clear()
            parser.EndElementHandler = parser.CharacterDataHandler = None

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.ParseFile(part)
