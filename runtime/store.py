"""What is kept on disk to save time, in one folder for all installations.

An entry is one file, named by the checksum of all that decides its content. So it is never out of date, and processes
need no lock.
"""

import hashlib
import os
import re
import uuid
from contextlib import suppress
from pathlib import Path

_MOST_BYTES = 200_000_000  # of each kind
_OURS = re.compile(r"[0-9a-f]{64}\.(code|claims|[0-9a-f]{32}\.tmp)")


def folder(kind: str) -> Path:
    if own := os.environ.get("NETDERIVE_CACHE"):
        return Path(own, kind)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "netderive", kind)


def read(path: Path) -> bytes | None:
    """An entry starts with its checksum, for a damaged one might pass as sound."""
    stored = path.read_bytes()
    with suppress(OSError):
        os.utime(path)
    return stored[32:] if hashlib.sha256(stored[32:]).digest() == stored[:32] else None


def write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
    try:
        temporary.write_bytes(hashlib.sha256(content).digest() + content)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
    _prune(path.parent)


def _prune(place: Path) -> None:
    """Keep the entries that were used last."""
    entries = []
    for path in place.iterdir():
        if _OURS.fullmatch(path.name):
            with suppress(OSError):  # another process may be pruning too
                status = path.stat()
                entries.append((status.st_mtime, status.st_size, path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if total > _MOST_BYTES:
            with suppress(OSError):
                path.unlink()
