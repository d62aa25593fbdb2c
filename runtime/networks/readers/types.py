"""Tables about the types of node: which node has which, and how many nodes each has."""

import re
from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace

import numpy as np

from runtime.errors import InputError
from runtime.interface import Array
from runtime.networks.readers.bands import apart, bands_of, is_band
from runtime.networks.readers.names import as_whole_numbers
from runtime.reading.rows import is_error, is_total, listed, plain
from runtime.reading.source import Source
from runtime.reading.table import Table, read_table

_NODE = re.compile(r"(node|person|individual|participant|vertex)?(id|name|label)?")
_TYPE = re.compile(r"type|age|(age)?(group|grp|band|class)(name)?")
_COUNT = re.compile(r"(head)?counts?|n|number|people|persons|share|value|(pop|population)?(total|size)?")


def read_node_types(source: Source, column: str, linked: Collection[str], notes: list[str]) -> dict[str, str | None]:
    """`column` holds the types, and `linked` are the names that the links use."""
    table = read_table(source, [column])
    if (kind := table.find(column)) is None:
        table, kind = _without_header(source, table, column, linked)
    node = _node_column(table, [at for at in free_columns(table, source) if at != kind], kind, linked)
    types: dict[str, str | None] = {}
    for row, (name, own) in enumerate(zip(_names(table, node), table.cells(kind), strict=True)):
        if not (name and own):
            raise InputError(f"{table.place(row, kind if name else node)}: expected a node and its type")
        if types.setdefault(name, own) != own:
            raise InputError(f"{table.place(row)}: the node {name!r:.40} has two types, {listed([types[name], own])}")
    notes += table.notes
    return types


def _names(table: Table, column: int) -> list[str]:
    return as_whole_numbers(table.cells(column))


def _without_header(source: Source, table: Table, column: str, linked: Collection[str]) -> tuple[Table, int]:
    """Two columns need no names if one of them lists the nodes that the links use, from its first row on."""
    first = table.names if any(table.names) else table.rows[0]
    if len(first) == 2 and source.is_file and not (source.columns or source.header):
        table = read_table(replace(source, header=False))
        nodes = [at for at in (0, 1) if table.rows[0][at] in linked and {*_names(table, at)} >= {*linked}]
        if len(nodes) == 1:
            table.notes.append(f"there is no header; took column {2 - nodes[0]} as the types")
            return table, 1 - nodes[0]
    raise InputError(
        f'no column is named {column!r}; the first row has {listed(first)}. Choose one with type = "...", '
        f'or name them all with columns = ["node", "{column}", ...]'
    )


def _node_column(table: Table, columns: list[int], kind: int, linked: Collection[str]) -> int:
    """The one with most of the names that the links use. Among equals, one named like `id` comes first."""
    if not columns:
        raise InputError("no column names the nodes")
    if len(columns) == 1:
        return columns[0]
    named = [at for at in columns if table.names[at] and _NODE.fullmatch(plain(table.names[at]))]
    fits = {}
    for at in columns:
        pairs = zip(as_whole_numbers([row[at] for row in table.rows]), table.cells(kind), strict=True)
        fits[at] = {name: own for name, own in pairs if name in linked}
    if not any(fits.values()):
        raise InputError(f"no column has the names that the links use, such as {next(iter(linked))!r:.40}")
    # A column of ages may hold some of the ids by chance, so one without such a name must hold them all.
    columns = [at for at in columns if at in named or len(fits[at]) == len(linked) or not named]
    most = max(len(fits[at]) for at in columns)
    best = [at for at in columns if len(fits[at]) == most]
    chosen, *others = [at for at in best if at in named] or best
    for other in (at for at in others if fits[at] != fits[chosen]):
        raise InputError(
            f"both {title(table, chosen)} and {title(table, other)} have the names that the links use, and give them "
            'different types; name the `columns`, with "node" for the right one alone'
        )
    if named != [chosen]:
        table.notes.append(f"took {title(table, chosen)} as the nodes, since the links use its names")
    return chosen


def read_head_counts(source: Source, column: str | None, notes: list[str]) -> dict[str, float]:
    """People by type or by band of age, in the table's order. `column` holds them, if the user has said which."""
    table = read_table(source, [column] if column else ())
    columns = free_columns(table, source)
    across = [at for at in columns if is_band(table.names[at])]
    if column is None and sum(not table.names[at].isdecimal() for at in across) > 1:
        require_once(table, [""] * len(table.rows), across, "several populations")
        counts = {table.names[at]: float(amounts(table, at, "head count", are_people=True)[0]) for at in across}
        apart([table.names[at] for at in across], "the head counts")
    else:
        kind = _type_column(table, columns)
        count = _count_column(table, [at for at in columns if at != kind], column)
        if is_band(table.names[kind]) or is_error(table.names[count]):  # a row of data has passed for the header
            raise InputError(f"{table.place(-1)}: the head count {table.names[count]!r:.40} is not a number")
        require_once(table, names := table.cells(kind), [kind, count], "several populations")
        counts = dict(zip(names, amounts(table, count, "head count", are_people=True).tolist(), strict=True))
        table.notes.append(f"took the types from {title(table, kind)} and their head counts from {title(table, count)}")
        _drop_total(counts, table.notes)
        if bands_of([*counts]):
            apart([*counts], "the head counts")
    notes += table.notes
    return counts


def _type_column(table: Table, columns: list[int]) -> int:
    words = [at for at in columns if table.kind(at) in ("text", "date")]
    for found in (
        [at for at in columns if plain(table.names[at]) == "type"],
        [at for at in words if 2 * sum(map(is_band, table.cells(at))) > len(table.rows)],
        [at for at in columns if _TYPE.fullmatch(plain(table.names[at]))],
        [at for at in words if len({*table.cells(at)}) == len(table.rows)],
        words or columns[:1] * (len(columns) == 2),
    ):
        if len(found) == 1:
            return found[0]
    raise InputError('cannot tell which column has the types; name the `columns`, as in ["type", "count"]')


def _count_column(table: Table, columns: list[int], name: str | None) -> int:
    if name is not None:
        if (found := table.find(name)) is None:
            raise InputError(f"no column is named {name!r:.40}; there are {listed(table.names)}")
        return found
    numeric = [at for at in columns if table.kind(at) == "number" and plain(table.names[at]) not in ("year", "time")]
    named = [at for at in numeric if table.names[at] and _COUNT.fullmatch(plain(table.names[at]))]
    if not numeric:
        raise InputError("no column holds head counts")
    if len(chosen := named or numeric) > 1:
        options = " or ".join(title(table, at) for at in chosen[:12])
        raise InputError(f'the head counts could be in {options}; choose with column = "..."')
    return chosen[0]


def _drop_total(counts: dict[str, float], notes: list[str]) -> None:
    """A total is known by its sum, up to rounding. Under an unknown word, only among bands can it be no type."""
    whole, words = sum(counts.values()), [name for name in counts if not is_band(name)]
    for name in [name for name in words if len(counts) > 2 and abs(2 * counts[name] - whole) <= 2e-3 * whole]:
        if len(words) == 1 or is_total(name):
            del counts[name]
            notes.append(f"left out {name!r:.40}, which is the sum of the others")
        else:
            notes.append(f"kept {name!r:.40} as a type, though it is the sum of the others; remove it if it is a total")


def free_columns(table: Table, source: Source) -> list[int]:
    """Those that hold anything, and that `where` has not fixed."""
    fixed = {table.find(name) for name in source.where}
    return [at for at in range(len(table.names)) if at not in fixed and table.kind(at) != "empty"]


def title(table: Table, column: int) -> str:
    return f"column {repr(table.names[column][:40]) if table.names[column] else column + 1}"


def amounts(table: Table, column: int, what: str, are_people: bool = False) -> Array:
    values = table.numbers(column, what, whole=are_people, large=are_people)
    for row in np.flatnonzero(~((values >= 0) & (values < np.inf)))[:1]:
        fault = "is missing" if np.isnan(values[row]) else f"is {values[row]:g}, but must be finite and not negative"
        raise InputError(f"{table.place(int(row), column)}: the {what} {fault}")
    return values


def require_once(table: Table, keys: Sequence[Hashable], used: Collection[int], several: str) -> None:
    """Rows with one key belong to several tables. Says which column, other than those `used`, tells them apart."""
    first: dict[Hashable, int] = {}
    for row in (row for row, key in enumerate(keys) if first.setdefault(key, row) != row):
        one, other = table.rows[first[keys[row]]], table.rows[row]
        differing = [at for at, name in enumerate(table.names) if name and at not in used and one[at] != other[at]]
        for at in sorted(differing, key=lambda at: len({cells[at] for cells in table.rows}))[:1]:
            values = listed(dict.fromkeys(cells[at] for cells in table.rows))
            raise InputError(f'it holds {several}; choose with where = {{ "{table.names[at]}" = "..." }} from {values}')
        raise InputError(
            f"it seems to hold {several}, one below the other; give each a sheet and choose with `sheet`, "
            "or name each in a column and choose with `where`"
        )
