"""The cells that a spreadsheet failed to work out. The library that reads workbooks gives them as empty."""

import io
import posixpath
import struct
import zipfile
from collections.abc import Iterator, Mapping
from xml.etree import ElementTree

from runtime.errors import InputError
from runtime.reading.extents import Failures, records


def failures_of(data: bytes, failures: Mapping[str, Failures], sheet: str) -> Failures:
    """Those of one sheet. `failures` are by the part of an Excel file, or by the name of an OpenDocument sheet."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    if not failures or "content.xml" in archive.namelist():
        return failures.get(sheet, {})
    try:
        book = next(name for name in archive.namelist() if name.lower().endswith(("/workbook.xml", "/workbook.bin")))
        folder, name = posixpath.split(book)
        links = ElementTree.fromstring(archive.read(f"{folder}/_rels/{name}.rels"))
        targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
        target = targets[dict(_links(archive.read(book), book.endswith(".bin")))[sheet]]
    except (StopIteration, KeyError, ValueError, struct.error, ElementTree.ParseError):
        raise InputError("the workbook holds errors such as #REF!, and does not say on which sheet") from None
    part = posixpath.normpath(posixpath.join(folder, target)).lstrip("/").lower()
    return next((cells for name, cells in failures.items() if name.lower() == part), {})


def _links(book: bytes, is_binary: bool) -> Iterator[tuple[str, str]]:
    """The name of each sheet, and the id of the link to its part."""
    if not is_binary:
        for sheet in ElementTree.fromstring(book).iterfind("{*}sheets/{*}sheet"):
            yield from ((sheet.attrib["name"], link) for key, link in sheet.items() if key.endswith("}id"))
        return
    for kind, body in records(io.BytesIO(book)):
        if kind == 156:  # eight bytes, and then the link and the name, each after its length
            end = 12 + 2 * struct.unpack_from("<I", body, 8)[0]
            yield body[end + 4 :].decode("utf-16-le"), body[12:end].decode("utf-16-le")
