"""Columns by name, and rows by their values."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from runtime.errors import InputError
from runtime.reading.numbers import is_number, value_of
from runtime.reading.rows import Row, is_gap, listed, plain
from runtime.reading.sheets import Sheet


def find_column(names: Sequence[str], wanted: str) -> int | None:
    """The exact name comes first, then that in another case, then that with other spacing and signs."""
    for same in (str, str.casefold, lambda name: plain(name) or name):
        found = [at for at, name in enumerate(names) if same(name) == same(wanted)]
        if found[1:]:
            raise InputError(f"two columns are named {wanted!r:.40}")
        if found:
            return found[0]
    return None


def chosen_rows(rows: Iterable[Row], names: Sequence[str], where: Mapping[str, str], sheet: Sheet) -> Iterator[Row]:
    """The rows that meet every condition, whatever the case of a word or the spelling of a number."""
    for name, value in where.items():
        if (column := find_column(names, name)) is None:
            found = f"the columns are {listed(names)}" if any(names) else "name the table's `columns`"
            raise InputError(f"`where` names no column: {name!r:.40}; {found}")
        rows = _with_value(rows, column, name, value, sheet)
    return iter(rows)


def _with_value(rows: Iterable[Row], column: int, name: str, value: str, sheet: Sheet) -> Iterator[Row]:
    verdicts: dict[str, bool] = {}
    wanted, count, kept = _key(value), 0, 0
    for line, cells in rows:
        cell = cells[column] if column < len(cells) else ""
        if cell not in verdicts:
            sheet.require_no_error(line, cells, [column] * (not is_gap(cell)))
            verdicts[cell] = _key(cell) == wanted
        count += 1
        if verdicts[cell]:
            kept += 1
            yield line, cells
    if not kept:
        raise InputError(f"no row has {name} = {value!r:.40}; `where` can choose from {listed(verdicts)}")
    spellings = " or ".join(repr(cell) for cell, is_kept in verdicts.items() if is_kept)
    sheet.notes.append(f"kept the {kept:,} of {count:,} rows where {name} is {spellings:.100}")


def _key(cell: str) -> str | float:
    if cell.isdecimal():
        return cell.lstrip("0") or "0"
    if is_number(cell) and cell[-1].isdigit():
        return str(int(value)) if (value := value_of(cell)).is_integer() else value
    return cell.casefold()
