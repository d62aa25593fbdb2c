"""UCINET's DL format (Borgatti, Everett and Freeman 2002): full and half matrices, edge lists and node lists."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from runtime import limits
from runtime.errors import InputError
from runtime.networks.readers.listing import Listing, choose_weight
from runtime.reading.numbers import Numbers
from runtime.reading.rows import Row, lines_of

Entry = tuple[int, int, float, int]  # the two ends, the weight and the line
_FORMS = {"fm": "fullmatrix", "uh": "upperhalf", "lh": "lowerhalf", "el1": "edgelist1", "nl1": "nodelist1"}
_LABELS = r"(?i)\b(row|col|column|level|matrix)?\s*labels\s*:"
_EMBEDDED = r"(?i)\b(row|col|column)?\s*(?:labels\s+)?embedded\s*:?"


@dataclass(frozen=True)
class _Header:
    size: int
    form: str
    diagonal: bool
    labels: list[str]
    embedded: set[str]  # "row", "col", both or neither


def read_ucinet(text: str, weight: str | None) -> Listing:
    choose_weight([], weight, "column")
    if not (data := re.search(r"(?i)\bdata\s*:", text)):
        raise InputError("this is not valid UCINET DL: it has no line DATA:")
    header, numbers = _header(text[: data.start()]), Numbers(None)
    lines = enumerate(lines_of(text[data.end() :]), text.count("\n", 0, data.end()) + 1)
    rows = [(number, words) for number, line in lines if (words := _words(line))]
    names = list(header.labels)
    entries = list((_lists if "list" in header.form else _matrix)(header, rows, names, numbers))
    numbers.check()
    names += [str(node) for node in range(len(names) + 1, header.size + 1)]
    first, second, weights, places = ([entry[at] for entry in entries] for at in range(4))
    directed = None if "list" in header.form else header.form == "fullmatrix"
    return Listing(names, first, second, weights, lambda at: f"line {places[at]}", directed)


def _words(text: str) -> list[str]:
    return [word.strip('"') for word in re.findall(r'"[^"]*"|[^\s,]+', text)]


def _header(text: str) -> _Header:
    embedded = {
        side for word in re.findall(_EMBEDDED, text) for side in ("row", "col") if word.lower()[:3] in (side, "")
    }
    settings, *lists = re.split(_LABELS, re.sub(_EMBEDDED, " ", text))
    labels = {(kind or "").lower()[:3]: words for kind, words in zip(lists[::2], lists[1::2], strict=True)}
    # A setting may also follow the labels.
    late = r"(?im)^\s*(?:format|diagonal)\b.*"
    settings = " ".join([settings, *re.findall(late, "\n".join(labels.values()))]).lower()
    found = dict(re.findall(r"\b(n|nr|nc|nm|format|diagonal)[\s=]+(\w+)", settings))
    names = {kind: _words(re.sub(late, "", words)) for kind, words in labels.items()}
    form = _FORMS.get(found.get("format", "fm"), found.get("format", ""))
    two_sets = "row" in names and "col" in names and names["row"] != names["col"]
    if found.get("nr") != found.get("nc") or form.endswith("2") or two_sets:
        raise InputError("this UCINET DL file is two-mode; list its links, with a name for every node")
    if found.get("nm", "1") != "1":
        raise InputError(f"the UCINET DL file holds {found['nm']:.20} networks; save the one that you want by itself")
    if form not in _FORMS.values():
        raise InputError(f"the UCINET DL format {form!r:.30} is not read; there are {', '.join(_FORMS.values())}")
    if not re.fullmatch(r"[0-9]{1,18}", count := found.get("n", found.get("nr", ""))):
        raise InputError("this is not valid UCINET DL: it does not give N, the number of nodes")
    limits.require(int(count), limits.NODES // 10, "the number of nodes")
    own = names.get("") or names.get("row") or names.get("col") or []
    if own and not len(own) == len(set(own)) == int(count):
        raise InputError(f"the UCINET DL file has N = {count}, but {len(set(own))} different labels")
    return _Header(int(count), form, found.get("diagonal") not in ("absent", "no"), own, embedded)


def _lists(header: _Header, rows: list[Row], names: list[str], numbers: Numbers) -> Iterator[Entry]:
    index = {name.casefold(): at for at, name in enumerate(names)}  # UCINET ignores letter case

    def node(word: str, line: int) -> int:
        if header.embedded and word.casefold() not in index:
            index[word.casefold()] = len(names)
            names.append(word)
        at = index[word.casefold()] if header.embedded else int(word) - 1 if re.fullmatch(r"[0-9]{1,18}", word) else -1
        if not 0 <= at < header.size:
            raise InputError(f"line {line}: {word!r:.30} is not one of the N = {header.size} nodes")
        return at

    for line, (ego, *words) in rows:
        source = node(ego, line)
        if header.form == "nodelist1":
            yield from ((source, node(word, line), 1.0, line) for word in words)
        elif len(words) > 2:
            raise InputError(f"line {line}: a row of an edge list has two nodes and perhaps a weight")
        elif words:
            yield source, node(words[0], line), numbers.read(words[1], line) if words[1:] else 1.0, line


def _matrix(header: _Header, rows: list[Row], names: list[str], numbers: Numbers) -> Iterator[Entry]:
    """Rows may wrap, so the cells are only counted."""
    cells, size = [(line, word) for line, words in rows for word in words], header.size
    apart = size * (size - 1) // (1 if header.form == "fullmatrix" else 2)
    if len(cells) != (due := apart + size * (header.diagonal + len(header.embedded))):
        raise InputError(f"the UCINET DL matrix has {len(cells)} cells, where its header calls for {due}")
    stream = iter(cells)
    if "col" in header.embedded:
        names[:] = [next(stream)[1] for _ in range(size)]
    for row in range(size):
        if "row" in header.embedded:
            line, label = next(stream)
            if row == len(names):
                names.append(label)
            if names[row].casefold() != label.casefold():
                raise InputError(
                    f"line {line}: the row {label!r:.30} is not the column {names[row]!r:.30}; is it two-mode?"
                )
        for column in {"upperhalf": range(row, size), "lowerhalf": range(row + 1)}.get(header.form, range(size)):
            if column != row or header.diagonal:
                line, word = next(stream)
                if value := numbers.read(word, line):
                    yield row, column, value, line
