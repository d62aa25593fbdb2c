"""Write files without losing any. Everything that netderive saves passes through here."""

import hashlib
import json
import os
import re
import tempfile
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, BinaryIO

from runtime.errors import InputError

MANIFEST = ".netderive.json"
_LOCK = ".netderive.lock"
_SIGNATURE = re.compile(rb"(.*)\n\n# netderive sha256 ([0-9a-f]{64})\n", re.DOTALL)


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


def figure_names(*names: str) -> list[str]:
    """Each PNG, and its twin for a paper."""
    return [each for name in names for each in (name, f"{name.removesuffix('.png')}.svg")]


def require_free(path: Path) -> None:
    """Refuse, before the work, a path that could not be written after it."""
    try:
        _require_ours(path)
        folder = next(each for each in path.absolute().parents if each.exists())
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"cannot write in {path.parent}: {error.strerror}") from None


def _require_ours(path: Path) -> None:
    """Refuse a path that holds anything but a file that we wrote and nobody has changed."""
    if path.is_file():
        known = manifest(path.parent).get(path.name, {}).get("sha256", ())
        if _checksum(path) in known or is_signed(path.read_bytes()):  # type: ignore[operator]
            return
    if path.exists() or path.is_symlink():
        raise InputError(
            f"{path} exists, and netderive did not write it or it has been edited; move it or choose another name"
        )


def write_files(folder: Path, files: Mapping[str, str | bytes], job: str = "") -> None:
    """Write each file atomically. If any name is taken by a file that is not ours, write none."""
    contents = {name: _encoded(text) for name, text in files.items()}
    with _writing_in(folder):
        if all(_holds(folder / name, content) for name, content in contents.items()):
            return
        folder.mkdir(parents=True, exist_ok=True)
        signed = all(map(is_signed, contents.values()))  # such modules are not on the list
        with nullcontext() if signed else _lock(folder):
            _write(folder, {name: new for name, new in contents.items() if not _holds(folder / name, new)}, job)


@contextmanager
def streamed(path: Path) -> Iterator[Callable[[str], Any]]:
    """Write a file of any size piece by piece. It appears only once it is whole."""
    require_free(path)
    with _writing_in(path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
        with _temporary_beside(path) as file:
            yield lambda text: file.write(_encoded(text))
            _finish(file)
            with _lock(path.parent):
                _require_ours(path)
                _enlist(path.parent, {path.name: _checksum(Path(file.name))}, "")
                Path(file.name).replace(path)


def _lock(folder: Path) -> Any:
    """The list of our files is read and written back, so others must wait."""
    from filelock import FileLock

    return FileLock(folder / _LOCK, timeout=60, mode=0o666)


@contextmanager
def _writing_in(folder: Path) -> Iterator[None]:
    from filelock import Timeout

    try:
        yield
    except Timeout:
        raise InputError(f"cannot write in {folder}: another netderive has held {_LOCK} for a minute") from None
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}") from None


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _encoded(text: str | bytes) -> bytes:
    """A file's name may bring bytes that are not UTF-8 into a text."""
    return text.encode(errors="backslashreplace") if isinstance(text, str) else text


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content


def _write(folder: Path, contents: Mapping[str, bytes], job: str) -> None:
    for name in contents:
        _require_ours(folder / name)
    if listed := {name: digest(content) for name, content in contents.items() if not is_signed(content)}:
        _enlist(folder, listed, job)
    for name, content in contents.items():
        _replace(folder / name, content)


def _enlist(folder: Path, checksums: Mapping[str, str], job: str) -> None:
    """A file's old checksum stays valid too, in case we are stopped before it is replaced."""
    listed = manifest(folder)
    for name, new in checksums.items():
        listed[name] = {"sha256": [new, _checksum(folder / name) if (folder / name).exists() else new], "job": job}
    _replace(folder / MANIFEST, json.dumps({"format": 1, "files": listed}, indent=1).encode())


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
    with _temporary_beside(path) as file:
        file.write(content)
        _finish(file)
        Path(file.name).replace(path)


@contextmanager
def _temporary_beside(path: Path) -> Iterator[BinaryIO]:
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("xb") as file:
            yield file
    finally:
        temporary.unlink(missing_ok=True)


def _finish(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())
    file.close()
