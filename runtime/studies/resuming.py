"""A table that is saved as it grows, so that the same job can go on from it."""

import csv
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from time import monotonic

from runtime.errors import InputError
from runtime.output.files import manifest, require_free, write_file
from runtime.output.tables import csv_text


class SavedRows:
    """Without a path, the rows are only kept. `job` tells this table from any other."""

    def __init__(self, path: Path | None = None, job: str = "") -> None:
        self.path, self.job, self.columns = path, job, _read(path, job) if path else {}
        self._text, self._written, self._due = "", 0, monotonic() + 1

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def extend(self, rows: Mapping[str, Sequence[float]]) -> None:
        for name, values in rows.items():
            self.columns.setdefault(name, []).extend(values)
        if (began := monotonic()) > self._due:
            self.close()
            self._due = monotonic() + max(1, 20 * (monotonic() - began))  # a file is written whole, so seldom if large

    def close(self) -> None:
        if self.path and len(self) > self._written:
            new = {name: values[self._written : len(self)] for name, values in self.columns.items()}
            count = min(map(len, new.values()))  # Ctrl-C may have come between two columns
            text = self._text + csv_text({name: values[:count] for name, values in new.items()}, not self._text)
            write_file(self.path, text, self.job)
            self._text, self._written = text, self._written + count


def _read(path: Path, job: str) -> dict[str, list[float]]:
    require_free(path)
    if not path.exists():
        return {}
    earlier = str(manifest(path.parent).get(path.name, {}).get("job", ""))
    if earlier and _layout(earlier) < _layout(job):
        _keep_a_copy(path, earlier)
        return {}
    if earlier != job:
        raise InputError(f"{path} holds the results of something else; move it or choose another name")
    names, *rows = csv.reader(path.read_text(encoding="utf-8").splitlines())
    return {name: [float(row[at] or "nan") for row in rows] for at, name in enumerate(names)}


def _layout(job: str) -> int:
    number, colon, _ = job.partition(":")
    return int(number) if colon and number.isdigit() else 1


def _keep_a_copy(path: Path, job: str) -> None:
    """An earlier release's sweep may lack columns or hold figures since corrected, so its rows are found again."""
    copy, content = path.with_name(f"{path.stem}.earlier{path.suffix}"), path.read_bytes()
    if copy.exists() and copy.read_bytes() != content:
        raise InputError(f"{path} is an earlier release's sweep, and {copy} is taken; move one of them")
    write_file(copy, content, job)
    warnings.warn(f"{path} is an earlier release's sweep; kept it as {copy.name}, and began again", stacklevel=1)
