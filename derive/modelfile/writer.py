"""A model file with other values, and with its comments and layout kept."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from derive.modelfile.reader import as_toml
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
        for key in (key for key in _PATHS if isinstance(layer.get(key), str)):
            if not Path(os.path.expanduser(layer[key])).is_absolute():
                path = (old_folder / layer[key]).resolve()
                layer[key] = Path(os.path.relpath(path, new_folder.resolve())).as_posix()
    return tomlkit.dumps(document)
