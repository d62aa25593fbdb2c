"""A model file with other values, and with its comments and layout kept."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from derive.modelfile.reader import as_toml
from derive.modelfile.types import is_setting
from runtime.arguments import name_and_type

_PATHS = ("file", "nodes_file", "contacts", "mixing")


def with_values(text: str, parameters: Mapping[str, float], old_folder: Path, new_folder: Path) -> str:
    """The files that it names are found from the new folder."""
    document: Any = tomlkit.parse(as_toml(text))
    table, values = document.setdefault("parameters", {}), dict[str, Any]()
    for name, value in parameters.items():
        whole, kind = name_and_type(name)
        if kind:
            values.setdefault(whole, tomlkit.inline_table())[kind] = value
        else:
            values[whole] = value
    for name in set(table) - set(values):
        del table[name]
    table.update({name: value for name, value in values.items() if table.get(name) != value})
    for layer in (document.get("network", {}), *document.get("layers", {}).values()):
        for key in _PATHS:
            _move(layer, key, old_folder, new_folder)
    for each in document.get("series", {}).values():
        _move(each, "file", old_folder, new_folder)
    if is_setting(document.get("types", {}).get("file")):
        _move(document["types"], "file", old_folder, new_folder)
    return tomlkit.dumps(document)


def _move(table: Any, key: str, old_folder: Path, new_folder: Path) -> None:
    """The key has a file's name, or a table with one as its `file`."""
    if isinstance(table.get(key), Mapping):
        table, key = table[key], "file"
    if isinstance(name := table.get(key), str) and not Path(os.path.expanduser(name)).is_absolute():
        table[key] = Path(os.path.relpath((old_folder / name).resolve(), new_folder.resolve())).as_posix()
