"""Read a model file. It is data: nothing in it is executed."""

import re
import tomllib
from os import PathLike
from pathlib import Path

from derive import limits
from derive.errors import ModelError, unknown
from derive.modelfile.model import Model
from derive.modelfile.tables import Table, at
from runtime.files import decode, read_bytes

FORMAT = 1
_TABLES = ("process", "network", "weights", "rewiring", "deletion", "creation", "parameters", "initial", "time")
# Strings and comments pass unchanged; any other word before "=" is a key.
_KEY = re.compile(r'''("""(?s:.*?)"""|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*)|(?<!\w)(\w+)(?=[ \t]*=)''')


def read_text(path: Path) -> str:
    return decode(read_bytes(path, limits.MODEL_FILE_BYTES))[0]


def load(path: str | PathLike[str]) -> Model:
    """The model in a TOML file. A network file is found relative to it."""
    path = Path(path)
    with at(str(path)):
        # TOML wants quotes round a key such as τ, which nobody expects.
        quoted = _KEY.sub(lambda m: m[0] if m[1] or m[2].isascii() else f'"{m[2]}"', read_text(path))
        try:
            tables = tomllib.loads(quoted)
        except (ValueError, RecursionError) as error:
            raise ModelError(f"this is not valid TOML: {str(error):.200}") from None
        if (version := tables.pop("format", FORMAT)) != FORMAT:
            raise ModelError(f"format = {version!r:.20} is not known to this release, which reads format {FORMAT}")
        for name in tables:
            if name not in _TABLES:
                raise unknown("table", name, _TABLES)
        if "process" not in tables:
            raise ModelError("the table [process] is missing")
        process = Table("process", tables.pop("process"), ["transitions", "stages"])
        transitions = process.need("transitions", lambda value: value)
        tables = {"network": {}, "parameters": {}, **tables}
        if not isinstance(tables["network"], dict) or "graph" in tables["network"]:
            raise ModelError('[network]: name a graph with file = "..."')
        return Model(transitions, stages=process.content.get("stages"), folder=path.parent, **tables)
