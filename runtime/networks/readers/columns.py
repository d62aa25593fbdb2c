"""Decide what a table's columns mean, or say which key of the model file would settle it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from runtime.errors import InputError
from runtime.networks.readers.listing import WEIGHT_NAMES, Options, choose_weight, is_label
from runtime.reading.numbers import is_figure, is_number
from runtime.reading.rows import is_error, listed, plain

_THING = r"(?:node|id|vertex|person|individual|participant|actor|name|user|student|agent|tag|n|v|p)"
_ENDS = (
    (
        r"source|src|from|origin|sender|ego|start_?node",
        r"target|tgt|dst|dest|destination|to|receiver|recipient|alter|end_?node",
    ),
    ("i", "j"),
    ("u", "v"),
    (rf"{_THING}(?:1|a|i|x)", rf"{_THING}(?:2|b|j|y)"),
)
_TIME = re.compile(r"t|ts|times?|timestamp|timestep|unixtime|epoch|when|day|date|datetime|contacttime")
_SPANS = ("onset", "terminus"), ("start", "end"), ("starttime", "endtime"), ("begin", "end"), ("start", "stop")
SETTLE = 'say what they are, as in columns = ["source", "target", "weight"] or ["time", "source", "target"]'


@dataclass(frozen=True)
class Columns:
    source: int
    target: int
    weight: int | None = None
    times: tuple[int, ...] = ()  # a date and a clock may stand apart
    width: int | None = None  # the most cells that a row may fill
    guessed: bool = False  # whether nothing but its place says that a column holds the weights
    span: tuple[int, ...] = ()  # when a contact begins and ends

    def described(self, names: Sequence[str] | None, directed: bool) -> str:
        def column(at: int) -> str:
            return f"{names[at]!r:.40}" if names else f"column {at + 1}"

        weights = "no weights" if self.weight is None else f"the weight in {column(self.weight)}"
        if directed:
            return f"links from {column(self.source)} to {column(self.target)}, with {weights}"
        return f"undirected links between {column(self.source)} and {column(self.target)}, with {weights}"


def end_columns(names: Sequence[str]) -> tuple[int, int] | None:
    """Where the usual names for a link's two ends stand."""
    bare = [plain(name) for name in names]
    for patterns in _ENDS:
        found = [
            [at for at, name in enumerate(bare) if re.fullmatch(rf"(?:node)?(?:{pattern})(?:node|id|name)?", name)]
            for pattern in patterns
        ]
        if all(found):
            return found[0][0], found[1][0]
    # A link runs from tail to head for some and from head to tail for others, so their order decides.
    ends = [at for at, name in enumerate(bare) if name in ("tail", "head")]
    return (ends[0], ends[1]) if len(ends) == 2 else None


def is_header(cells: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """A row without numbers is a header if a column of numbers stands below it, or it has the usual names."""
    if any(map(is_number, cells)) or any(map(is_error, cells[:3])):
        return False
    if any(cell and _numeric(below, at) for at, cell in enumerate(cells)):
        # A first link whose weight is mistyped is no header: its ends are nodes of the other rows.
        return bool(end_columns(cells)) or not {*cells[:2]} & {cell for row in below for cell in row[:2]}
    ends = end_columns(cells)
    return bool(ends and not any(cells[at] in row for at in ends for row in below))


def _numeric(rows: Sequence[Sequence[str]], at: int) -> bool:
    cells = [row[at] for row in rows if at < len(row) and row[at]]
    return 2 * sum(map(is_figure, cells)) >= len(cells) > 0


def _span(names: Sequence[str], options: Options) -> tuple[int, ...]:
    """Names such as `start` and `end` may mean other things, so they count only where times are asked for."""
    bare = [plain(name) if name != options.weight else "" for name in names]
    pairs = _SPANS if options.replay is not None and end_columns(names) else _SPANS[:1]
    return next((tuple(map(bare.index, pair)) for pair in pairs if {*pair} <= {*bare}), ())


def named_columns(names: Sequence[str], sample: Sequence[Sequence[str]], options: Options, notes: list[str]) -> Columns:
    """From a header, or from the `columns` that the user gave."""
    weight, given = options.weight, bool(options.columns)
    times = [at for at, name in enumerate(names) if _TIME.fullmatch(plain(name)) and name != weight]
    own_lengths = options.replay is not None and "lasts" not in options.replay
    span = _span(names, options) if own_lengths or not times else ()
    times = list(span) or times
    chosen_by = {plain(name) for name in options.where}  # such a column is constant, and so no weight
    if not (ends := end_columns(names)):
        if given:
            raise InputError('`columns` must include "source" and "target"')
        rest = [
            at
            for at, name in enumerate(names)
            if name and at not in times and name != weight and plain(name) not in (*WEIGHT_NAMES, *chosen_by)
        ]
        if not 2 <= len(rest) <= 3 or (
            len(rest) == 3 and not _overlap(sample, *rest[:2]) >= _overlap(sample, *rest[1:])
        ):
            raise InputError(f"cannot tell which columns of {list(names)!r:.120} are a link's ends; {SETTLE}")
        ends = rest[0], rest[1]
    others = {name: at for at, name in enumerate(names) if at not in (*ends, *times) and name}
    if len(others) < sum(at not in (*ends, *times) and bool(name) for at, name in enumerate(names)) and not given:
        raise InputError(f"the header {list(names)!r:.120} names two columns alike; {SETTLE}")
    candidates = [
        name
        for name, at in others.items()
        if weight is not None
        or plain(name) in WEIGHT_NAMES
        or (not given and not times and not is_label(name) and plain(name) not in chosen_by and _numeric(sample, at))
    ]
    chosen = choose_weight(candidates, weight, "column")
    if unused := [name for name, at in others.items() if name != chosen and not given and plain(name) not in chosen_by]:
        notes.append(f"ignored the column{'s' * (len(unused) > 1)} {listed(unused)}")
    if times and not span and not chosen and not given and _numeric(sample, times[0]):
        notes.append(f"counted each row as one contact; if {names[times[0]]!r:.40} is a duration, name it as `weight`")
    guessed = bool(chosen and not weight and plain(chosen) not in WEIGHT_NAMES)
    return Columns(*ends, others.get(chosen or ""), tuple(times), None if given else len(names), guessed, span)


def _overlap(sample: Sequence[Sequence[str]], one: int, other: int) -> float:
    first, second = ({row[at] for row in sample if at < len(row)} for at in (one, other))
    return len(first & second) / max(len(first | second), 1)


def unnamed_columns(sample: Sequence[Sequence[str]], width: int, weight: str | None) -> Columns:
    """Two columns are the ends and a third the weight, unless the last two look more like the ends."""
    if weight is not None:
        raise InputError(f"there is no header in which to find weight = {weight!r:.40}; {SETTLE}")
    if width > 3:
        raise InputError(
            f'there are {width} columns and no header; {SETTLE}. For a square matrix set layout = "matrix"; '
            "a two-mode matrix is not read"
        )
    if width == 3 and (not _numeric(sample, 2) or _looks_timed(sample)):
        raise InputError(f"the three columns have no header and may be time, i, j; {SETTLE}")
    return Columns(0, 1, 2 if width == 3 else None, width=width, guessed=width == 3)


def _looks_timed(sample: Sequence[Sequence[str]]) -> bool:
    if not all(re.fullmatch(r"\d+", cell) for row in sample for cell in row[1:3]):
        return False
    as_links, as_timed = _overlap(sample, 0, 1), _overlap(sample, 1, 2)
    if as_links == 0:
        return as_timed > 0 or len({row[0] for row in sample}) > 1
    first = [float(row[0].replace(",", ".")) for row in sample if is_number(row[0])]
    return first == sorted(first) and as_timed > as_links
