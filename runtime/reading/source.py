"""Where a table comes from, and what settles how to read it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from os.path import expanduser
from pathlib import Path
from typing import Any

from runtime import limits
from runtime.errors import InputError
from runtime.reading.rows import cell_text
from runtime.reading.sheets import Sheet, from_frame, from_text, from_workbook, is_workbook, require_no_sheet
from runtime.reading.text import GUESSED, decode, read_bytes

_KEYS: dict[str, tuple[Any, str]] = {
    "file": (str | PathLike, "the name of a file"),
    "sheet": (str, "the name of a sheet"),
    "where": (Mapping, 'a table such as { setting = "home" }'),
    "columns": (list | tuple, "a list of names"),
    "header": (bool, "true or false"),
    "separator": (str, "one character"),
}


@dataclass(frozen=True)
class Source:
    data: Any  # a path, a pandas frame or a dictionary of columns
    sheet: str | None = None
    where: Mapping[str, str] = field(default_factory=dict)
    columns: Sequence[str] | None = None
    header: bool | None = None
    separator: str | None = None

    @classmethod
    def of(cls, value: Any, folder: str | PathLike[str] = ".") -> "Source":
        """From a file's name, a frame, a dictionary of columns, or the keys `file`, `sheet`, `where` and so on."""
        if isinstance(value, Source):
            return value
        if isinstance(value, str | PathLike):
            return cls(Path(folder) / expanduser(value))
        if not isinstance(value, Mapping) or not ("file" in value or value.keys() & _KEYS.keys() == value.keys()):
            return cls(value)
        is_frame = hasattr(value.get("file"), "iloc")
        for key, given in {"file": None, **value, **({"file": ""} if is_frame else {})}.items():
            if key not in _KEYS:
                raise InputError(f"a file has no key {key!r:.40}; there are {', '.join(_KEYS)}")
            if not isinstance(given, _KEYS[key][0]) or (key == "columns" and {*map(type, given)} != {str}):
                raise InputError(f"`{key}` must be {_KEYS[key][1]}")
        settings = {key: given for key, given in value.items() if key not in ("file", "where")}
        return cls(cls.of(value["file"], folder).data, where=conditions(value.get("where", {})), **settings)

    @property
    def is_file(self) -> bool:
        return isinstance(self.data, str | PathLike)

    def __str__(self) -> str:
        name = str(self.data) if self.is_file else "the table in memory"
        return f"{name}, sheet {self.sheet!r}" if self.sheet else name


def conditions(where: Any) -> dict[str, str]:
    """The values of `where`, as cells would have them."""
    if not isinstance(where, Mapping) or any(isinstance(value, Mapping | list | tuple) for value in where.values()):
        raise InputError('`where` gives one value for each column, as in where = { setting = "home" }')
    return {str(name): cell_text(value) for name, value in where.items()}


def open_sheet(source: Source) -> Sheet:
    if not source.is_file:
        require_no_sheet(source.sheet)
        return from_frame(source.data)
    data = read_bytes(Path(source.data), limits.FILE_BYTES)
    if is_workbook(data):
        return from_workbook(data, source.sheet)
    require_no_sheet(source.sheet)
    text, guessed = decode(data)
    sheet = from_text(text, source.separator)
    sheet.notes.extend([GUESSED] * guessed)
    return sheet
