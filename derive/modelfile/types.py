"""The table [types]: shares or head counts, written out or in a file, and perhaps in bands finer than the types."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from derive.errors import ModelError
from derive.modelfile.tables import Table, at, list_of, mapping, number, text
from runtime import limits
from runtime.networks.readers.bands import HeadCounts
from runtime.networks.readers.types import read_head_counts
from runtime.reading.source import Source

_OF_A_FILE = ("file", "sheet", "where", "columns", "header", "separator")


@dataclass(frozen=True)
class Types:
    shares: Mapping[str, float]
    heads: HeadCounts | None = None
    notes: tuple[str, ...] = ()


def read_types(content: Any, folder: Path) -> Types:
    if content is None:
        return Types({})
    with at("[types]"):
        given = {"file": content} if hasattr(content, "iloc") else dict(mapping(content))
    bands = given.pop("bands") if is_setting(given.get("bands")) else None
    notes = list[str]()
    amounts = _from_file(given, folder, notes) if is_setting(given.get("file")) else _written_out(given)
    with at("[types]"):
        if amounts and max(amounts.values()) < 1 and abs((total := sum(amounts.values())) - 1) > 1e-6:
            raise ModelError(f"the shares sum to {total:.8g}, not 1")
        heads = None
        if bands is not None:
            with at("bands"):
                limits.require(len(amounts), limits.BANDS, "the bands of the head counts")
                heads = HeadCounts(amounts, _bands(bands))
                amounts = heads.by_type()
            notes.append(f"summed the head counts of {len(heads.counts)} bands into {len(amounts)} types")
        return Types(_shares(amounts), heads, tuple(notes))


def is_setting(value: Any) -> bool:
    """A type may be called `file` or `bands`, and then has a number, or a formula such as "1/3"."""
    try:
        number(value)
    except ModelError:
        return value is not None
    return False


def checked_name(key: Any) -> str:
    if not (name := str(key).strip()) or len(name) > 60 or not name.isprintable():
        raise ModelError(f"{key!r:.60} is no name: it needs 1 to 60 characters that print")
    return name


def _written_out(given: Mapping[Any, Any]) -> dict[str, float]:
    amounts = {}
    with at("[types]"):
        for key, value in given.items():
            with at(name := checked_name(key)):
                amounts[name] = number(value)
                if amounts[name] < 0:
                    raise ModelError("a share or a head count is above zero")
    return amounts


def _from_file(given: Mapping[str, Any], folder: Path, notes: list[str]) -> dict[str, float]:
    table = Table("types", given, [*_OF_A_FILE, "column", "bands"])
    column, file = table.get("column", text), given["file"]
    keys = {key: value for key, value in table.content.items() if key in _OF_A_FILE[1:]}
    with at("[types] file"):
        source = Source.of(
            {**(file if isinstance(file, Mapping) and "file" in file else {"file": file}), **keys}, folder
        )
        with at(str(source)):
            counts = read_head_counts(source, column, own := list[str]())
            notes += [f"head counts: {note}" for note in own]
            return {checked_name(name): count for name, count in counts.items()}


def _bands(value: Any) -> dict[str, str]:
    """The band that each type covers."""
    names = list(value) if isinstance(value, Mapping) else list_of(text)(value)
    limits.require(len(names), limits.TYPES, "the number of types")
    return {checked_name(name): text(value[name]) if isinstance(value, Mapping) else name for name in names}


def _shares(amounts: Mapping[str, float]) -> dict[str, float]:
    for name, amount in amounts.items():
        if re.fullmatch(r"[0-9]+", name):
            raise ModelError(
                f"a whole number such as {name} would pass for a degree; call the type age_{name} or the like, "
                'or join single years with bands = ["0-19", "20+"]'
            )
        if not amount > 0:
            raise ModelError(f"{name}: a share or a head count is above zero; leave out a type that has no nodes")
    if not 0 < len(amounts) <= limits.TYPES:
        raise ModelError(f"there are between 1 and {limits.TYPES} types, not {len(amounts)}")
    total = sum(amounts.values())
    return {name: amount / total for name, amount in amounts.items()}
