"""What a zipped workbook would cost to open, found before it is opened.

The library that reads workbooks fills the whole rectangle round a sheet's cells, and writes out each repeat of an
OpenDocument file. So one stray cell, or one number, can stand for gigabytes.
"""

import io
import zipfile
from dataclasses import dataclass
from functools import cache
from typing import IO
from xml.parsers import expat

from runtime import limits
from runtime.errors import InputError
from runtime.reading import rows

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

    def begin(self, sheet: str) -> None:
        self.sheet, self.row, self.column, self.height, self.width = sheet, 0, 0, 0, 0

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


def require_modest(data: bytes) -> None:
    archive, extent = zipfile.ZipFile(io.BytesIO(data)), _Extent()
    most = min(limits.FILE_BYTES, max(_SMALL, limits.PACKING * len(data)))
    limits.require(sum(part.file_size for part in archive.infolist()), most, "the bytes of the workbook, once unpacked")
    for name in archive.namelist():
        extent.begin(name)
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


@cache
def _column(letters: str) -> int:
    if not (letters.isascii() and letters.isalpha() and len(letters) < 4):
        raise ValueError(f"{letters!r:.20} is no column")
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters.upper())))


def _excel(part: IO[bytes], extent: _Extent) -> None:
    """A row or a cell without an address follows the one before. A cell with a style alone takes no room."""

    def start(tag: str, attributes: dict[str, str]) -> None:
        tag, address = tag.rpartition(":")[2], attributes.get("r")
        if tag == "c" and address:
            letters = address.rstrip("0123456789")
            extent.row, extent.column = int(address[len(letters) :]), _column(letters)
        elif tag == "c":
            extent.column += 1
        elif tag in ("v", "is"):
            extent.fill()
        elif tag == "row":
            extent.row, extent.column = int(address or extent.row + 1), 0

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.ParseFile(part)


def _binary_excel(part: IO[bytes], extent: _Extent) -> None:
    """Records of a kind, a length and a body. Kind 0 starts with its row, and the kinds of values with their column."""

    def number() -> int:
        value = shift = 0
        while (byte := part.read(1)) >= b"\x80" and shift < 21:
            value, shift = value | (byte[0] & 127) << shift, shift + 7
        return value | byte[0] << shift if byte else -1

    while (kind := number()) >= 0:
        place = int.from_bytes(part.read(number())[:4], "little") + 1
        if kind == 0:
            extent.row = place
        elif 2 <= kind <= 11:
            extent.column = place
            extent.fill()


def _open_document(part: IO[bytes], extent: _Extent) -> None:
    """A row, a cell or a space may stand for many. The place is that of the last of them."""

    def start(tag: str, attributes: dict[str, str]) -> None:
        def count(key: str) -> int:
            if not 0 < (value := int(attributes.get(key, 1))) < 2**32:
                raise ValueError(f"{key} is out of range")
            return value

        if tag == "table:table":
            extent.begin(f"the sheet {attributes.get('table:name', '')!r:.40}")
        elif tag == "table:table-row":
            extent.row, extent.column = extent.row + count("table:number-rows-repeated"), 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            extent.column += count("table:number-columns-repeated")
            if any(key.startswith("office:") or key == "table:formula" for key in attributes):
                extent.fill()
        elif tag == "text:s":
            extent.add(count("text:c") - 1)

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.ParseFile(part)
