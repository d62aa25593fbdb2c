"""A matrix between types or degrees: rows of numbers, a table of tables, a frame, or the name of a file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from os.path import expanduser
from pathlib import Path
from typing import Any

import numpy as np

from derive.errors import ModelError, unknown
from derive.modelfile.tables import at, list_of, mapping, number
from runtime.interface import Array


@dataclass(frozen=True)
class Matrix:
    value: Any
    folder: Path
    _read: dict[tuple[str, ...], tuple[Array, list[str]]] = field(default_factory=dict)  # so that a file is read once

    def between(self, names: Sequence[str], what: str, notes: list[str]) -> Array:
        if (key := tuple(names)) not in self._read:
            self._read[key] = self._converted(names, what, own := list[str]()), own
        notes += self._read[key][1]
        return self._read[key][0]

    def _converted(self, names: Sequence[str], what: str, notes: list[str]) -> Array:
        from runtime.networks.readers.types import read_matrix

        value = self.value
        if isinstance(value, str | PathLike):
            with at(str(value)):
                return read_matrix(self.folder / expanduser(value), names, notes)
        if hasattr(value, "iloc"):  # a pandas frame
            labelled = any(isinstance(label, str) for label in value.columns)
            rows = value.index if any(isinstance(label, str) for label in value.index) else value.columns
            value = dict(zip(rows, value.to_dict("records"), strict=False)) if labelled else value.to_numpy()
        rows = _by_name(value, names) if isinstance(value, Mapping) else list_of(list_of(number))(value)
        if [len(row) for row in rows] != [len(names)] * len(names):
            shape = f"{len(rows)} row(s) of {', '.join(dict.fromkeys(str(len(row)) for row in rows))}"
            raise ModelError(f"{len(names)} {what} need {len(names)} rows of {len(names)} numbers, not {shape}")
        for a, b in np.argwhere(np.array(rows) < 0)[:1]:
            raise ModelError(f"row {a + 1}, column {b + 1} ({names[a]} to {names[b]}) is {rows[a][b]:g}, below zero")
        return np.array(rows)


def _by_name(table: Mapping[Any, Any], names: Sequence[str]) -> list[list[float]]:
    """An entry that is left out is 0."""
    rows = {str(a): {str(b): number(value) for b, value in mapping(row).items()} for a, row in table.items()}
    for name in (name for a, row in rows.items() for name in (a, *row) if name not in names):
        raise unknown("type", name, names)
    return [[rows.get(a, {}).get(b, 0.0) for b in names] for a in names]
