"""Split a text into rows of cells, finding its separator."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice

from runtime.errors import InputError

Row = tuple[int, list[str]]  # the line's number, and its cells
COMMENT = ("#", "%", "//")
_SEPARATORS = ("\t", ";", "|", ",")
_LONGEST_LINE = 2**22


def filled(cells: Sequence[str]) -> int:
    return max(at for at, cell in enumerate(cells) if cell) + 1


def is_comment(cells: Sequence[str]) -> bool:
    return cells[0].startswith(COMMENT)


def lines_of(text: str) -> Iterator[str]:
    """One at a time, so that a large file is not held twice."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 2**16) + 1 or len(text)
        if end - start > _LONGEST_LINE:
            raise InputError(f"a line is longer than {_LONGEST_LINE:,} characters")
        yield from text[start:end].removesuffix("\n").split("\n")
        start = end


def split(line: str, separator: str | None) -> list[str]:
    """The cells without their quotes and padding. No separator means any white space."""
    if '"' not in line and "'" not in line:
        return [*map(str.strip, line.split(separator))] if separator else line.split()
    if separator is None:
        cells = [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    else:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    return [cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == "'" else cell for cell in cells]


def find_separator(text: str) -> str | None:
    """The first separator that splits most lines into one number of cells."""
    sample = [line for line in islice(lines_of(text), 500) if line.strip() and not line.lstrip().startswith(COMMENT)]
    sample = sample[len(sample) // 2 :]  # titles stand above

    def score(separator: str | None) -> tuple[int, int]:
        widths = Counter(len(split(line, separator)) for line in sample)
        width = max((width for width in widths if width > 1), key=widths.__getitem__, default=0)
        return widths[width], width

    if not sample:
        return None
    for separator in _SEPARATORS:
        if 2 * sum(len(split(line, separator)) > 1 for line in sample) > len(sample):
            only_decimal = not any(re.search(r"(?<!\d),|,(?!\d)", line) for line in sample)
            if separator == "," and only_decimal and score(None)[1] > max(2, score(",")[1]):
                return None
            return separator
    return None if score(None)[0] >= max(score(each)[0] for each in _SEPARATORS) else max(_SEPARATORS, key=score)


def rows_of(text: str) -> tuple[Iterator[Row], str | None]:
    """The rows that hold anything, and the separator."""

    def rows(separator: str | None) -> Iterator[Row]:
        lines = enumerate(lines_of(text), 1)
        bare = not re.search(f"[\"']|[^\\S\\n{re.escape(separator or '')}]" if separator else "[\"']", text)
        for number, line in lines:
            if bare:  # nothing to unquote or trim, as in most large files
                if any(cells := line.split(separator)):
                    yield number, cells
                continue
            while (
                separator and line.count('"') % 2 and re.search(rf'(^|{re.escape(separator)}) *"[^"]*(""[^"]*)*$', line)
            ):
                more = next(lines, None)  # a quoted cell goes on in the next line
                if more is None or len(line) > 10_000:
                    raise InputError(f"line {number}: a quote is never closed")
                line += " " + more[1]
            try:
                cells = split(line, separator)
            except csv.Error as error:
                raise InputError(f"line {number}: {error}") from None
            if any(cells):
                yield number, cells

    try:
        separator = find_separator(text)
    except csv.Error as error:
        raise InputError(f"cannot split the lines into cells: {error}") from None
    return rows(separator), separator
