"""A matrix between types or degrees: rows of numbers, a table of tables, a frame, or the name of a file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from derive.errors import ModelError, unknown
from derive.modelfile.tables import at, list_of, mapping, number
from runtime.interface import Array
from runtime.networks.readers.bands import HeadCounts
from runtime.networks.readers.contacts import Labelled, read_matrix
from runtime.output.words import counted
from runtime.reading.source import Source


@dataclass(frozen=True)
class Matrix:
    value: Any
    folder: Path
    heads: HeadCounts | None = None  # by which finer bands are merged
    _read: dict[tuple[str, ...], tuple[Array, list[str]]] = field(default_factory=dict)  # so that a file is read once

    def between(self, names: Sequence[str], what: str, notes: list[str]) -> Array:
        if (key := tuple(names)) not in self._read:
            self._read[key] = self._converted(names, what, own := list[str]()), own
        notes += self._read[key][1]
        return self._read[key][0]

    def _converted(self, names: Sequence[str], what: str, notes: list[str]) -> Array:
        value = self.value
        if _leaves_types_out(value, names):
            labels = value.index if any(isinstance(label, str) for label in value.index) else value.columns
            value = dict(zip(labels, value.to_dict("records"), strict=False))
            notes.append("the frame leaves out some types, so their entries are 0")
        if _is_table(value):
            with at(str(source := Source.of(value, self.folder))):
                return read_matrix(source, names, notes).between(names, self.heads, notes)
        rows = _by_name(value, names) if isinstance(value, Mapping) else list_of(list_of(number))(value)
        is_finer = self.heads and len(rows) == len(self.heads.counts)
        if [len(row) for row in rows] != [size := len(rows if is_finer else names)] * size:
            shape = f"{counted(len(rows), 'row')} of {', '.join(dict.fromkeys(str(len(row)) for row in rows))}"
            raise ModelError(f"{len(names)} {what} need {len(names)} rows of {len(names)} numbers, not {shape}")
        for a, b in np.argwhere(np.array(rows) < 0)[:1]:
            pair = "" if is_finer else f" ({names[a]} to {names[b]})"
            raise ModelError(f"row {a + 1}, column {b + 1}{pair} is {rows[a][b]:g}, below zero")
        if size == len(names):
            return np.array(rows)
        return Labelled(np.array(rows)).between(names, self.heads, notes)


def _leaves_types_out(value: Any, names: Sequence[str]) -> bool:
    """Such a frame is taken as a table of tables."""
    if not hasattr(value, "iloc") or not set(value.columns) <= set(names):
        return False
    return min(value.shape) < len(names)


def _is_table(value: Any) -> bool:
    """A file or a frame. In a table of tables, `file` is the name of a type."""
    if isinstance(value, Mapping):
        return not isinstance(value.get("file", {}), Mapping)
    return isinstance(value, str | PathLike) or hasattr(value, "iloc")


def _by_name(table: Mapping[Any, Any], names: Sequence[str]) -> list[list[float]]:
    """An entry that is left out is 0."""
    rows = {str(a): {str(b): number(value) for b, value in mapping(row).items()} for a, row in table.items()}
    for name in (name for a, row in rows.items() for name in (a, *row) if name not in names):
        raise unknown("type", name, names)
    return [[rows.get(a, {}).get(b, 0.0) for b in names] for a in names]
