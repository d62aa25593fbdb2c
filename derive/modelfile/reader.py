"""Read a model file. It is data: nothing in it is executed."""

import re
import tomllib
from pathlib import Path
from typing import Any

from derive import limits
from derive.errors import ModelError, unknown
from derive.expressions import LETTER
from derive.modelfile.tables import Table
from runtime.reading.text import decode, read_bytes

FORMAT = 1
_TABLES = (
    "process",
    "types",
    "network",
    "layers",
    "weights",
    "rewiring",
    "deletion",
    "creation",
    "tracing",
    "switches",
    "series",
    "parameters",
    "initial",
    "time",
    "scenarios",
    "uncertainty",
)
# Strings and comments pass unchanged; any other word before "=", "." or "]" is a key.
_KEY = re.compile(rf'''("""(?s:.*?)"""|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*)|(?<!{LETTER})({LETTER}+)(?=[ \t]*[=.\]])''')


def read_text(path: Path) -> str:
    return decode(read_bytes(path, limits.MODEL_FILE_BYTES))[0]


def _hint(text: str, complaint: str) -> str:
    if not (place := re.search(r"at line (\d+)", complaint)):
        return ""
    line = text.split("\n")[int(place[1]) - 1].strip()
    if "=" not in text:
        return '. A contact list is no model: name it with file = "..." in one, which `netderive new` starts'
    if "\\" in line:
        return f", in {line!r:.100}; write a path with / or in 'single quotes'"
    if re.search(r"= *(\.\d|[\d.]+ *[*/])", line):
        return f', in {line!r:.100}; write 0.5 for .5, and "1/3" in quotes'
    return f", in {line!r:.100}"


def as_toml(text: str) -> str:
    """TOML wants quotes round a key such as τ, which nobody expects."""
    return _KEY.sub(lambda m: m[0] if m[1] or m[2].isascii() else f'"{m[2]}"', text)


def arguments_in(text: str) -> dict[str, Any]:
    """The tables of a model file, as the arguments of `Model`."""
    quoted = as_toml(text)
    try:
        tables = tomllib.loads(quoted)
    except (ValueError, RecursionError) as error:
        raise ModelError(f"this is not valid TOML: {str(error):.200}{_hint(quoted, str(error))}") from None
    if (version := tables.pop("format", FORMAT)) != FORMAT:
        raise ModelError(f"format = {version!r:.20} is not known to this release, which reads format {FORMAT}")
    for name in tables:
        if name not in (*_TABLES, "title"):
            raise unknown("table", name, (*_TABLES, "title"))
    if "process" not in tables:
        raise ModelError("the table [process] is missing")
    keys = ["transitions", "stages", "durations", "states", "susceptible", "infected"]
    process = Table("process", tables.pop("process"), keys)
    process.need("transitions", lambda value: value)
    tables = {"network": {}, "parameters": {}, **tables}
    layers = tables["layers"].values() if isinstance(tables.get("layers"), dict) else ()
    if not isinstance(tables["network"], dict) or any(
        isinstance(t, dict) and "graph" in t for t in (tables["network"], *layers)
    ):
        raise ModelError('[network]: name a graph with file = "..."')
    return {**process.content, **tables}
