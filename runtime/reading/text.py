"""Read files as people save them, and remember what was read."""

import codecs
import gzip
import hashlib
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from runtime.errors import InputError

_checksums: ContextVar[dict[str, str] | None] = ContextVar("checksums", default=None)
GUESSED = "the file is not all UTF-8; what is not was read as Windows-1252"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def recording(checksums: dict[str, str]) -> Iterator[None]:
    """Note the SHA-256 of each file that is read meanwhile, by its path."""
    token = _checksums.set(checksums)
    try:
        yield
    finally:
        _checksums.reset(token)


def read_bytes(path: Path, limit: int) -> bytes:
    """A file's content, unpacked if it is gzip. Never holds much more than the limit."""
    try:
        with path.open("rb") as file:
            data = _at_most(file, limit, "the file is")
        if (checksums := _checksums.get()) is not None:
            checksums[str(path)] = hashlib.sha256(data).hexdigest()
        if data.startswith(b"\x1f\x8b"):
            return _at_most(gzip.GzipFile(fileobj=io.BytesIO(data)), limit, "once unpacked, the file is")
    except InputError:
        raise
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise InputError(f"cannot read the file: {getattr(error, 'strerror', None) or error}") from None
    return data


def _at_most(stream: io.BufferedIOBase, limit: int, subject: str) -> bytes:
    chunks, size = [], 0
    while chunk := stream.read(2**22):
        chunks.append(chunk)
        size += len(chunk)
        if size > limit:
            raise InputError(f"{subject} above the limit of {limit // 2**20} MiB")
    return b"".join(chunks)


def decode(data: bytes) -> tuple[str, bool]:
    """The text with plain newlines, and whether bytes that are not UTF-8 were read as Windows-1252."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:4096].count(0) > len(data[:4096]) / 8:
        encoding = "utf-16-le" if data[1:4096:2].count(0) > data[:4096:2].count(0) else "utf-16-be"
    try:
        text, guessed = data.decode(encoding), False
    except UnicodeDecodeError as error:
        if encoding != "utf-8" or data.startswith(codecs.BOM_UTF8):
            raise InputError(f"byte {error.start} is not valid {encoding}; save the file as UTF-8") from None
        # Bytes that the code page leaves out stay distinct, so that different names do too.
        table = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
        text, guessed = data.decode("utf-8", "surrogateescape").translate(table), True
    if "\0" in text:
        raise InputError("this is not a text file; save a spreadsheet as CSV")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"), guessed
