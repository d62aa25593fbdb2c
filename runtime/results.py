"""Labelled results: named columns that become CSV, a pandas frame or a figure."""

import csv
import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from runtime.errors import InputError
from runtime.files import write_file
from runtime.interface import Array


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


def csv_text(columns: Mapping[str, Any], header: bool = True) -> str:
    """Undefined values are left empty."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if header:
        writer.writerow(columns)
    cells = [["" if value != value else value for value in np.asarray(values).tolist()] for values in columns.values()]
    writer.writerows(zip(*cells, strict=True))
    return text.getvalue()


@dataclass(frozen=True, repr=False, eq=False)
class Solution(Tabular):
    """`solution["I"]` is a state's share over time; `variables` holds the classes and pairs behind it.

    With a batch of parameters, the batch is the first axis and time the second.
    """

    label: str
    times: Array
    shares: Mapping[str, Array]
    flows: Mapping[str, Array]  # the moves so far, if they were asked for
    attack: Array | None  # with flows, the share ever infected, if nobody can be twice
    seconds: float  # spent integrating
    equations: int
    _arrays: Callable[[], dict[str, Array]]

    @property
    def columns(self) -> Mapping[str, Array]:
        return {"t": self.times, **self.shares, **self.flows}

    def to_csv(self, path: str | Path | None = None) -> str:
        if next(iter(self.shares.values())).ndim > 1:
            raise InputError("a batch of solutions is not one table; use a sweep")
        return super().to_csv(path)

    @property
    def variables(self) -> dict[str, Array]:
        """Each array of the equations, per node: time first, then its indices, such as (T, K, K, M)."""
        return self._arrays()

    def plot(self, *states: str, ax: Any = None, **style: Any) -> Any:
        """Draw these states or flows (all states by default) and give the axes. `style` goes to matplotlib."""
        from runtime.plots import draw_curves

        return draw_curves(self.times, {**self.shares, **self.flows}, states or list(self.shares), ax, style)
