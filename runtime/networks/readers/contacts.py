"""A matrix between types or degrees, from a table that is square or has a row for each two types."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np

from runtime.errors import InputError
from runtime.interface import Array
from runtime.networks.readers.bands import HeadCounts, bands_of, is_band, nested
from runtime.networks.readers.types import amounts, free_columns, require_once, title
from runtime.output.words import counted
from runtime.reading.rows import is_total, listed, plain
from runtime.reading.source import Source
from runtime.reading.table import Table, read_table

# Words in the name of a column of types, the surest first: 1 for those who have the contacts, -1 for those they meet.
_ROLES = (
    (r"contactor|participant|respondent|\b(part|ego)\b", 1),
    (r"con?tactee|contacted|\b(cnt|alter|partner|neighbou?r)\b", -1),
    (r"contact", -1),
    (r"\b(from|source|row)\b", 1),
    (r"\b(to|target|col|column)\b", -1),
)
_ENTRIES = re.compile(r"(mean)?(numberof)?(contacts?|value|mean|rate|mixing|chance|probability|freq|mest)")
_FINER = 'give [types] the head counts in the bands of the matrix, and the coarser types as bands = ["0-19", "20+"]'


@dataclass(frozen=True)
class Labelled:
    entries: Array
    down: Sequence[str] | None = None
    across: Sequence[str] | None = None

    def between(self, types: Sequence[str], heads: HeadCounts | None, notes: list[str]) -> Array:
        """In the order of the types, and merged if its bands are finer."""
        down, across = (None if _only_count(labels, types) else labels for labels in (self.down, self.across))
        if (given := self.across or self.down) and not (down or across) and len(given) == len(types):
            notes.append(f"the labels {given[0]} to {given[-1]} were taken to be the types in their order")
        matrix, labels = self.entries, across or down or self._assumed(types, heads, notes)
        if down and across:
            if (rows := _order(down, across)) is None:
                raise InputError(f"the rows are {listed(down)}, but the columns are {listed(across)}")
            matrix = matrix[rows]
        if order := _order(labels, types) or (heads and _order(labels, [*heads.types.values()])):
            return matrix[np.ix_(order, order)]
        if heads and bands_of(labels):
            notes.append(
                f"merged the matrix's {len(labels)} bands into {len(types)} types: "
                "rows were averaged by head counts, and columns summed"
            )
            return heads.merged(matrix, labels)
        if bands_of(labels) and not all(map(str.isdecimal, types)):
            if bands_of(types):
                nested(labels, types, "the matrix", "the types")
            if len(labels) > len(types):
                raise InputError(f"its {len(labels)} bands are finer than the {len(types)} types; {_FINER}")
        strange = [label for label in labels if _key(label) not in map(_key, types)]
        fault = f"unknown type {strange[0]!r:.40}" if strange else "a type is missing or stands twice"
        raise InputError(f"{fault} among the labels; the types are {', '.join(types):.300}")

    def _assumed(self, types: Sequence[str], heads: HeadCounts | None, notes: list[str]) -> Sequence[str]:
        """The labels of a matrix that has none."""
        size = len(self.entries)
        if size == len(types):
            if (bands := bands_of(types)) and bands != sorted(bands):
                notes.append(f"the matrix has no labels, and was taken in the order of the types: {listed(types)}")
            return types
        if not heads or size != len(heads.counts):
            advice = f'; name its bands with columns = ["0-4", ...]{"" if heads else f", {_FINER}"}'
            is_finer = size > len(types) and not all(map(str.isdecimal, types))
            raise InputError(
                f"it has {size} rows and no labels; {len(types)} types need {len(types)}{advice * is_finer}"
            )
        labels = [label for _, label in sorted(zip(bands_of([*heads.counts]) or (), heads.counts, strict=True))]
        notes.append(
            f"the matrix has no labels; took it to have the head counts' bands, {labels[0]} up to {labels[-1]}"
        )
        return labels


def read_matrix(source: Source, types: Sequence[str], notes: list[str]) -> Labelled:
    # A type with a name such as `all` is no total.
    table = read_table(_with_labels(source), types if any(map(is_total, types)) else ())
    if not any(table.names) and len(table.rows) == len(types) + 1 and _order(table.rows[0][-len(types) :], types):
        table = replace(table, names=table.rows[0], rows=table.rows[1:], lines=table.lines[1:])  # degrees on top
    columns, keys = free_columns(table, source), {*map(_key, types)}
    typed = [at for at in columns if all(_key(cell) in keys or is_band(cell) for cell in {*table.cells(at)})]
    ends = _ends(table, columns, typed)
    matrix = _long(table, columns, ends) if ends else _square(table, columns, typed, types)
    notes += table.notes
    return matrix


def _with_labels(source: Source) -> Source:
    """A frame's whole numbers are labels too, such as degrees, unless they only count."""
    if not hasattr(frame := source.data, "columns"):
        return source
    if list(frame.columns) == list(range(frame.shape[1])):
        frame = frame.rename(columns=lambda at: f"V{at + 1}")
    elif {*frame.index} == {*frame.columns}:
        frame = frame.rename(index=str)
    return replace(source, data=frame)


def _ends(table: Table, columns: list[int], typed: list[int]) -> tuple[int, int] | None:
    """The two columns of a long table: the same types stand in both, in different orders."""
    numeric = [at for at in columns if table.kind(at) == "number"]
    if len(numeric) >= len(table.rows):
        return None
    candidates = [at for at in columns if at not in numeric or (at in typed and any(table.names))]
    found = {at: {*map(_key, {*table.cells(at)})} for at in candidates[:20]}
    for a, b in sorted(combinations(found, 2), key=lambda pair: not {*pair} <= {*typed}):
        is_paired = found[a] == found[b] and table.cells(a) != table.cells(b)
        if is_paired and len(found[a]) > 1 and {*numeric} - {a, b}:
            return a, b
    return None


def _long(table: Table, columns: list[int], ends: tuple[int, int]) -> Labelled:
    own, other = sorted(ends, key=lambda at: -_role(table.names[at]))
    numeric = [at for at in columns if at not in ends and table.kind(at) == "number"]
    pairs = [*zip(*([*map(_key, table.cells(at))] for at in (own, other)), strict=True)]
    require_once(table, pairs, ends, "several matrices")
    named = [at for at in numeric if _ENTRIES.fullmatch(plain(table.names[at]))]
    if len(chosen := named or numeric) > 1:
        raise InputError(
            f"the entries could be in {' or '.join(title(table, at) for at in chosen)}; "
            'name the `columns`, with "contacts" for that one alone'
        )
    labels = {_key(cell): cell for cell in dict.fromkeys(table.cells(own))}
    entries = dict(zip(pairs, amounts(table, chosen[0], "value"), strict=True))
    for a, b in (pair for pair in product(labels, repeat=2) if pair not in entries):
        raise InputError(
            f"no row leads from {labels[a]!r:.40} to {labels[b]!r:.40}; give one for each two, even with 0"
        )
    table.notes.append(
        f"took {title(table, own)} as a node's own type, {title(table, other)} as that of its contacts, and "
        f'{title(table, chosen[0])} as the entries; `columns` with "from" and "to" says otherwise'
    )
    return Labelled(np.array([[entries[a, b] for b in labels] for a in labels]), [*labels.values()])


def _role(name: str) -> int:
    words = re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", name).casefold()
    return next((role * (len(_ROLES) - at) for at, (sign, role) in enumerate(_ROLES) if re.search(sign, words)), 0)


def _square(table: Table, columns: list[int], typed: list[int], types: Sequence[str]) -> Labelled:
    size, names = len(table.rows), table.names
    numeric = [at for at in columns if table.kind(at) == "number" and (names[at] in types or not is_total(names[at]))]
    if not numeric:
        raise InputError("no column holds numbers")
    words = [at for at in columns if table.kind(at) != "number"]
    # Words before the numbers are labels even if they are unknown, so that a slip in one is not passed over.
    before = [at for at in words if at < numeric[0] and len({*table.cells(at)}) > 1]
    side = next(iter([at for at in words if at in typed and table.kind(at) != "row number"] or before[::-1]), None)
    keys = {*map(_key, types)}
    headed = [at for at in numeric if _key(names[at]) in keys or is_band(names[at])]
    body = headed if len(headed) == size else numeric[1:] if side is None and len(numeric) == size + 1 else numeric
    if side is None and numeric[0] not in body:
        side = numeric[0]
    down = None if side is None else table.cells(side)
    if size >= 2 * len(body):
        require_once(table, down or [""] * size, [*body, *([] if side is None else [side])], "several matrices")
    if len(body) != size:
        raise InputError(
            f"it has {counted(size, 'row')}, from {table.place(0)}, of {counted(len(body), 'number')}; "
            "a matrix has as many of each. If there are several matrices, give each a sheet and choose with `sheet`"
        )
    if others := [title(table, at) for at in columns if at not in (*body, side)]:
        table.notes.append(f"left out {', '.join(others):.200}")
    across = [names[at] for at in body]
    return Labelled(np.transpose([amounts(table, at, "value") for at in body]), down, across if any(across) else None)


def _key(label: str) -> str:
    return re.sub(r"[\s_]", "", re.sub(r"[\u2010-\u2015\u2212]", "-", label)).casefold()


def _order(labels: Sequence[str], types: Sequence[str]) -> list[int] | None:
    """Where each type stands among the labels, if these are the types in some spelling."""
    for spelling in (list, lambda names: [*map(_key, names)], bands_of):
        own, wanted = spelling(labels), spelling(types)
        if (
            own
            and wanted
            and sorted(own) == sorted(wanted)
            and len(place := {k: n for n, k in enumerate(own)}) == len(own)
        ):
            return [place[kind] for kind in wanted]
    return None


def _only_count(labels: Sequence[str] | None, types: Sequence[str]) -> bool:
    """Labels such as V1, V2, V3 say nothing."""
    if not labels or _order(labels, types):
        return False
    counted = [re.sub(r"^([VX]|\.\.\.)", "", label) for label in labels]
    return counted in ([str(n) for n in range(first, first + len(labels))] for first in (0, 1))
