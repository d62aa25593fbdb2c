"""Labelled results: named columns that become CSV or a pandas frame."""

import csv
import io
from collections.abc import Container, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from runtime.errors import InputError
from runtime.interface import Array
from runtime.output.files import write_file
from runtime.reading.numbers import is_number
from runtime.reading.rows import FORMULA


class Tabular:
    """A result with `columns` of equal length."""

    @property
    def columns(self) -> Mapping[str, Array]:
        raise NotImplementedError

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def to_csv(self, path: str | Path | None = None) -> str:
        """The table at full precision; also written to `path`, if that holds no file of someone else's."""
        text = csv_text(self.columns)
        if path is not None:
            write_file(path, text)
        return text

    def to_pandas(self) -> Any:
        try:
            import pandas as pd
        except ImportError:
            raise InputError("this needs pandas: install the extra `pandas`") from None
        return pd.DataFrame(dict(self.columns))

    def __repr__(self) -> str:
        length = len(next(iter(self.columns.values())))
        shown = range(length) if length <= 12 else [*range(5), None, *range(length - 5, length)]
        cells = [
            [name, *("..." if row is None else _short(values[row]) for row in shown)]
            for name, values in self.columns.items()
        ]
        padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
        return "\n".join("  ".join(row) for row in zip(*padded, strict=True))


@dataclass(frozen=True, repr=False, eq=False)
class Table(Tabular):
    """A result that stores its columns as they are."""

    table: Mapping[str, Array]

    @property
    def columns(self) -> Mapping[str, Array]:
        return self.table


def _short(value: Any) -> str:
    if np.ndim(value):
        return f"({np.size(value)} values)"
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def apart_from(taken: Container[str], name: str) -> str:
    """Our name for a column, unless the user has it for a state or a parameter."""
    return apart_from(taken, f"{name}_") if name in taken else name


def csv_text(columns: Mapping[str, Any], header: bool = True) -> str:
    """Undefined values are left empty."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if header:
        writer.writerow(columns)
    writer.writerows(zip(*(map(_cell, np.asarray(values).tolist()) for values in columns.values()), strict=True))
    return text.getvalue()


def _cell(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running a name such as `=A1` as a formula."""
    if isinstance(value, str):
        return f"'{value}" if value.startswith(FORMULA) and not is_number(value) else value
    return "" if value != value else value
