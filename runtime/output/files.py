"""Read text as people save it, and write files without losing any."""

import codecs
import gzip
import hashlib
import json
import os
import re
import uuid
import zlib
from collections.abc import Mapping
from pathlib import Path

from runtime.errors import InputError

MANIFEST = ".netderive.json"
_SIGNATURE = re.compile(rb"(.*)\n\n# netderive sha256 ([0-9a-f]{64})\n", re.DOTALL)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    """A file's content, unpacked if it is gzip. Never holds more than the limit."""
    try:
        with path.open("rb") as file:
            packed = file.peek(2)[:2] == b"\x1f\x8b"
            too_large = not packed and os.fstat(file.fileno()).st_size > limit
            stream = gzip.GzipFile(fileobj=file) if packed else file
            chunks, size = [], 0
            while not too_large and (chunk := stream.read(2**22)):
                chunks.append(chunk)
                size += len(chunk)
                too_large = size > limit
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise InputError(f"cannot read the file: {getattr(error, 'strerror', None) or error}") from None
    if too_large:
        raise InputError(f"the file is above the limit of {limit // 2**20} MiB" + " once unpacked" * packed)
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


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def is_signed(content: bytes) -> bool:
    """Whether this is a generated module that nobody has edited: it ends in its own checksum."""
    match = _SIGNATURE.fullmatch(content.replace(b"\r\n", b"\n"))
    return bool(match and digest(match[1]) == match[2].decode())


def manifest(folder: Path) -> dict[str, dict[str, object]]:
    """What we wrote in a folder: for each file its possible checksums, and what it was made from."""
    try:
        found = json.loads((folder / MANIFEST).read_bytes())["files"]
        return {name: {"sha256": list(entry["sha256"]), "job": entry["job"]} for name, entry in found.items()}
    except FileNotFoundError:
        return {}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"cannot read {folder / MANIFEST}, our list of files there; choose another folder") from None


def require_ours(path: Path) -> None:
    """Refuse a path that holds anything but a file that we wrote and nobody has changed."""
    if path.is_file():
        content = path.read_bytes()
        known = manifest(path.parent).get(path.name, {}).get("sha256", ())
        if is_signed(content) or digest(content) in known:  # type: ignore[operator]
            return
    if path.exists() or path.is_symlink():
        raise InputError(
            f"{path} exists, and netderive did not write it or it has been edited; move it or choose another name"
        )


def write_files(folder: Path, files: Mapping[str, str | bytes], job: str = "") -> None:
    """Write each file atomically. If any name is taken by a file that is not ours, write none."""
    contents = {name: text.encode() if isinstance(text, str) else text for name, text in files.items()}
    try:
        before = {name: (folder / name).read_bytes() for name in contents if (folder / name).is_file()}
        changed = {name: content for name, content in contents.items() if before.get(name) != content}
        for name in changed:
            require_ours(folder / name)
        folder.mkdir(parents=True, exist_ok=True)
        # The old checksum stays valid too, in case we are stopped between the two writes.
        listed = {
            name: {"sha256": [digest(content), digest(before.get(name, content))], "job": job}
            for name, content in changed.items()
            if not is_signed(content)
        }
        if listed:
            record = {"format": 1, "files": manifest(folder) | listed}
            _replace(folder / MANIFEST, json.dumps(record, indent=1).encode())
        for name, content in changed.items():
            _replace(folder / name, content)
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}") from None


def write_file(path: str | Path, content: str | bytes, job: str = "") -> None:
    write_files(Path(path).parent, {Path(path).name: content}, job)


def create_file(path: Path, text: str) -> None:
    """A new file that is the user's from now on, so that we never overwrite it either."""
    if path.exists() or path.is_symlink():
        raise InputError(f"{path} exists already; choose another name")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _replace(path, text.encode())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _replace(path: Path, content: bytes) -> None:
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
