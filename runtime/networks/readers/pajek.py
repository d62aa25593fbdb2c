"""Pajek networks and project files (de Nooy, Mrvar and Batagelj 2018)."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from runtime import limits
from runtime.errors import InputError
from runtime.networks.readers.listing import Listing, choose_weight, with_labels
from runtime.reading.numbers import Numbers
from runtime.reading.rows import Row, lines_of

_LINKS = ("*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")
_ABOUT_NODES = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy", "*description")
Entry = tuple[int, int, float, int]  # the two ends, the weight and the line


@dataclass
class _Section:
    line: int
    name: str
    words: list[str]
    rows: list[Row] = field(default_factory=list)


def read_pajek(text: str, weight: str | None) -> Listing:
    choose_weight([], weight, "column")
    vertices, sections, partitions = _network(text)
    if not all(word.isdecimal() and len(word) < 19 for word in vertices.words[:2] or [""]):
        raise InputError(f"line {vertices.line}: *Vertices is followed by their number")
    size, *first_mode = map(int, vertices.words[:2])
    limits.require(size, limits.NODES // 10, "the number of nodes")
    names = [str(node) for node in range(1, size + 1)]
    labels, numbers = list(names), Numbers(None)
    for line, words in vertices.rows:
        labels[_vertex(words[0], size, line)] = words[1] if words[1:] else words[0]
    entries, directed = list[Entry](), list[bool]()
    for section in sections:
        is_matrix = section.name == "*matrix"
        entries += _matrix(section, size, sum(first_mode), numbers) if is_matrix else _links(section, size, numbers)
        one_way = section.name.startswith("*arcs") or (is_matrix and not first_mode)
        directed += [one_way] * (len(entries) - len(directed))
    numbers.check()
    first, second, weights, lines = ([entry[at] for entry in entries] for at in range(4))
    listing = Listing(names, first, second, weights, lambda link: f"line {lines[link]}", directed)
    listing.attributes = {name: values for name, values in partitions.items() if len(values) == size}
    if len({section.words[0] for section in sections if section.words}) > 1:
        listing.notes.append("took the links of several relations as one network")
    return with_labels(listing, labels)


def _network(text: str) -> tuple[_Section, list[_Section], dict[str, list[str]]]:
    """The one network's vertices and its sections of links, and the values of each partition."""
    networks, links, partitions, before = [], [], {}, _Section(0, "", [])
    for section in _sections(text):
        if section.name == "*vertices" and before.name in _ABOUT_NODES:
            partitions[" ".join(before.words)] = [words[0] for _, words in section.rows]
        elif section.name == "*vertices":
            networks.append(section)
        elif section.name in _LINKS:
            links.append(section)
        elif section.name not in ("*network", *_ABOUT_NODES):
            raise InputError(f"line {section.line}: the Pajek section {section.name:.30} is not read")
        before = section
    if len(networks) != 1:
        raise InputError(f"the Pajek file holds {len(networks)} networks; save the one that you want by itself")
    return networks[0], links, partitions


def _sections(text: str) -> list[_Section]:
    sections = [_Section(0, "", [])]
    for number, line in enumerate(lines_of(text), 1):
        words = [word.strip('"') for word in re.findall(r'"[^"]*"|\S+', line)]
        if line.lstrip().startswith("*"):
            name, colon, relation = words[0].lower().partition(":")
            sections.append(_Section(number, name, [colon + relation, *words[1:]] if colon else words[1:]))
        elif words and not line.lstrip().startswith(("%", "#")):
            sections[-1].rows.append((number, words))
    return sections[1:]


def _vertex(word: str, size: int, line: int) -> int:
    if not (word.isdecimal() and len(word) < 19 and 0 < int(word) <= size):
        raise InputError(f"line {line}: expected the number of a vertex, from 1 to {size}, not {word!r:.30}")
    return int(word) - 1


def _links(section: _Section, size: int, numbers: Numbers) -> Iterator[Entry]:
    for line, words in section.rows:
        if re.fullmatch(r"\d+:", words[0]):  # the number of a relation
            words = words[1:] or [""]
        source = _vertex(words[0], size, line)
        if section.name.endswith("list"):
            yield from ((source, _vertex(word, size, line), 1.0, line) for word in words[1:])
            continue
        # A third word is the weight, unless it begins the link's attributes, as in `c Blue`.
        weighted = words[2:] and re.match(r"(?i)[-+.,\d]|(nan?|inf)$", words[2])
        yield source, _vertex([*words, ""][1], size, line), numbers.read(words[2], line) if weighted else 1.0, line


def _matrix(section: _Section, size: int, first_mode: int, numbers: Numbers) -> Iterator[Entry]:
    cells, columns = [(line, word) for line, words in section.rows for word in words], size - first_mode
    if len(cells) != (first_mode or size) * columns:
        raise InputError(
            f"line {section.line}: the *Matrix has {len(cells)} numbers, not {first_mode or size} x {columns}"
        )
    for at, (line, word) in enumerate(cells):
        if value := numbers.read(word, line):
            yield at // columns, first_mode + at % columns, value, line
