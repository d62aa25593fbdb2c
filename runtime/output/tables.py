"""Labelled results: named columns that become CSV, a pandas frame or a table in a notebook."""

import csv
import io
from base64 import b64encode
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from html import escape
from inspect import signature
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from runtime.errors import InputError
from runtime.interface import Array
from runtime.output.files import write_file
from runtime.reading.numbers import is_number
from runtime.reading.rows import FORMULA

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_WHOLE, _ENDS = 12, 5  # a table with more rows than the first shows only so many at each end
_WHOLE_IN_NOTEBOOK = 40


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

    def to_pandas(self) -> "pd.DataFrame":
        """The table as a frame, which needs the extra `pandas`."""
        try:
            import pandas as pd
        except ImportError:
            raise InputError("this needs pandas: install the extra `pandas`") from None
        return pd.DataFrame(dict(self._flat_columns))

    @property
    def _flat_columns(self) -> Mapping[str, Array]:
        """With one value in each cell."""
        return self.columns

    def _figure(self) -> "Figure | None":
        """What a notebook shows under the table: by default `plot()`, if there is one."""
        plot = getattr(self, "plot", None)
        if plot is None or "ax" not in signature(plot).parameters:
            return plot() if plot else None
        from runtime.output.plots import panels

        figure, (ax,) = panels(1)
        plot(ax=ax)
        return figure

    def __repr__(self) -> str:
        columns = self._flat_columns
        rows = [list(columns), *_cut(columns, _WHOLE)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)

    def _repr_html_(self) -> str:
        columns = self._flat_columns
        remarks = list(getattr(self, "notes", ()))
        if (length := _length(columns)) > _WHOLE_IN_NOTEBOOK:
            remarks.insert(0, f"{length:,} rows")
        return html_table(_cut(columns, _WHOLE_IN_NOTEBOOK), list(columns), remarks) + self._html_figure()

    def _html_figure(self) -> str:
        with suppress(InputError):  # such as a sweep of three parameters, which has its table and no figure
            if figure := self._figure():
                from runtime.output.plots import rendered

                image = b64encode(rendered(figure)).decode()
                return f'<img alt="A figure of this result" src="data:image/png;base64,{image}">'
        return ""


@dataclass(frozen=True, repr=False, eq=False)
class Table(Tabular):
    """A result that stores its columns as they are."""

    table: Mapping[str, Array]

    @property
    def columns(self) -> Mapping[str, Array]:
        return self.table


def html_table(rows: Iterable[Sequence[str]], header: Sequence[str] = (), remarks: Iterable[str] = ()) -> str:
    """For a notebook, with each remark as a line below."""

    def line(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{_as_text(cell)}</{tag}>' for cell in cells)}</tr>"

    head = f"<thead>{line('th', header)}</thead>" if header else ""
    body = "".join(line("td", row) for row in rows)
    below = "".join(f"<p>{_as_text(remark)}</p>" for remark in remarks)
    return f'<div class="tex2jax_ignore mathjax_ignore"><table>{head}<tbody>{body}</tbody></table>{below}</div>'


def _as_text(words: str) -> str:
    """A dollar in a tag of its own cannot open a formula, in any notebook."""
    return escape(words).replace("$", "<span>$</span>")


def figure_columns(figures: Mapping[str, Any]) -> dict[str, Array]:
    """The numbers in nested dictionaries, a row each, named by their path, as in `critical.tau`."""
    found = dict(_numbers(figures, ()))
    return {"figure": np.array(list(found), str), "value": np.array(list(found.values()), float)}


def _numbers(value: Any, path: tuple[str, ...]) -> Iterator[tuple[str, Real]]:
    if isinstance(value, Mapping | list | tuple):
        for key, inner in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _numbers(inner, (*path, str(key)))
    elif isinstance(value, Real) and not isinstance(value, bool):
        yield ".".join(path), value


def _length(columns: Mapping[str, Array]) -> int:
    return len(next(iter(columns.values())))


def _cut(columns: Mapping[str, Array], most: int) -> list[list[str]]:
    length = _length(columns)
    shown = range(length) if length <= most else [*range(_ENDS), None, *range(length - _ENDS, length)]
    return [["..." if row is None else _short(values[row]) for values in columns.values()] for row in shown]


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
