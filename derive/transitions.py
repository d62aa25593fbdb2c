"""Read a transition such as `S + I -> I + I : tau` into moves."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

import sympy as sp

from derive.errors import ModelError
from derive.expressions import NAME, is_neighbours, normalise, parse_expression, step
from derive.moves import Move
from derive.readings import Reading, reading_of, readings_in

_PAIR = r"\s*\(([^(),]*),([^(),]*)\)\s*"


def parse_transition(line: str) -> tuple[Move, ...]:
    """One move, or one for each part of a rate that reads the epidemic, as in `tau*near(I) + beta*share(I)`."""
    change, colon, rate = normalise(line).partition(":")
    sides = re.split("->|→", change)
    if not colon or len(sides) != 2:
        raise ModelError("write it as 'I -> R : gamma', 'S + I -> I + I : tau' or '(A, B) -> (C, D) : r'")
    if newcomer := re.fullmatch(rf"\s*new\s+({NAME})\s*", sides[1]):
        return (_departure(sides[0], newcomer[1], parse_rate(rate)),)
    if re.search(rf"\bnew\s+{NAME}", change):
        raise ModelError("a newcomer takes the place of one node, as in 'I -> new S : mu'")
    before, after = _ordered_ends(sides) if "(" in change else _ends(sides)
    formula = parse_rate(rate)
    if before[1:] and not readings_in(formula, "near"):
        return (Move("link", before, after, formula),)
    if before[1:] != after[1:]:
        raise ModelError("a move of both ends has two neighbourhoods, so its rate cannot use near")
    if before[1:]:
        formula *= Reading("near", before[1]).symbol
    moves = tuple(_moves_of_node(before[0], after[0], formula))
    if any(is_neighbours(symbol) for each in moves if not each.neighbour for symbol in each.rate.free_symbols):
        raise ModelError("only a contact has a neighbour")
    return moves


def _departure(source: str, target: str, rate: sp.Expr) -> Move:
    if "+" in source or readings_in(rate, "near") or any(map(is_neighbours, rate.free_symbols)):
        raise ModelError("a node leaves by itself, so a move with a newcomer has no neighbours")
    return Move("departure", (state_name(source),), (state_name(target),), rate)


def parse_rate(text: str) -> sp.Expr:
    formula = parse_expression(text)
    if formula.has(sp.factorial):
        raise ModelError("a rate cannot use factorial")
    return formula


def parse_step(words: str) -> tuple[str, str]:
    """The two states of `I -> D`."""
    sides = re.split("->|→", normalise(words))
    if len(sides) != 2 or re.search(r"[+:(]", words):
        raise ModelError(f"write the move of one node, with no rate, as in 'I -> D'; not {words!r:.60}")
    source, target = map(state_name, sides)
    if source == target:
        raise ModelError(f"{words!r:.60} changes nothing")
    return source, target


def _ends(sides: list[str]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """In `S + I -> I + I` the order says nothing: the state on both sides is the neighbour."""
    before, after = map(_side, sides)
    if before.total() != after.total() or before.total() > 2:
        raise ModelError("both sides must have one node, or both two")
    if before == after:
        raise ModelError("it changes nothing")
    unchanged = before & after
    if before.total() == 2 and not unchanged:
        pairs = " -> ".join(f"({', '.join(side.elements())})" for side in (before, after))
        raise ModelError(
            f"only one node may change: the state on both sides is the neighbour. To change both ends, write "
            f"'{pairs}', where the first becomes the first; a link between equals then has twice the rate"
        )
    return (*(before - unchanged), *unchanged), (*(after - unchanged), *unchanged)


def _ordered_ends(sides: list[str]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    pairs = [found for side in sides if (found := re.fullmatch(_PAIR, side))]
    if len(pairs) != 2:
        raise ModelError("write a move of both ends as '(A, B) -> (C, D) : r'")
    before, after = (tuple(map(state_name, pair.groups())) for pair in pairs)
    if before == after:
        raise ModelError("it changes nothing")
    return (before[::-1], after[::-1]) if before[0] == after[0] else (before, after)


def _moves_of_node(source: str, target: str, rate: sp.Expr) -> Iterator[Move]:
    """A part that is in proportion to near(X) is an ordinary contact with X."""
    parts: dict[sp.Expr, sp.Expr] = defaultdict(int)  # by what they read
    for part in _parts(rate):
        read = [each.symbol for each in readings_in(part)]
        factor, reading = part.as_independent(*read, as_Add=False) if read else (part, sp.S.One)
        parts[reading] += factor
    for reading, factor in parts.items():
        part, near = factor * reading, readings_in(reading, "near")
        if len(near) == 1 and near[0].state and not (each := part / near[0].symbol).has(near[0].symbol):
            yield Move.of_node(source, target, each, near[0].state)
        else:
            yield Move("neighbourhood" if near else "node", (source,), (target,), part, awaits=_awaited(part, source))


def _parts(rate: sp.Expr) -> list[sp.Expr]:
    """The terms of a rate that reads the epidemic, as far as none is subtracted."""
    reading = [factor for factor in sp.Mul.make_args(rate) if readings_in(factor)]
    if len(reading) != 1 or not reading[0].is_Add or any(term.as_coeff_Mul()[0] < 0 for term in reading[0].args):
        return [rate]
    return [part * (rate / reading[0]) for term in reading[0].args for part in _parts(term)]


def _awaited(rate: sp.Expr, source: str) -> tuple[str, ...]:
    """The states of which the rate must see some node, to be above zero."""
    seen = sorted({each.state for each in readings_in(rate)} - {"", source})
    if alone := tuple(state for state in seen if _vanishes(rate, [state])):
        return alone
    if not _vanishes(rate, seen):
        return ()
    for state in list(seen):
        if _vanishes(rate, others := [other for other in seen if other != state]):
            seen = others
    return tuple(seen)


def _vanishes(rate: sp.Expr, empty: Iterable[str]) -> bool:
    """Whether the rate is zero with nobody in these states, for all positive values of the rest."""

    def value(symbol: sp.Symbol) -> sp.Expr:
        reading = reading_of(symbol)
        return sp.S.Zero if reading and reading.state in empty else sp.Dummy(positive=True)

    def side(x: sp.Expr) -> sp.Expr:
        return sp.S.One if x.is_nonnegative else sp.S.Zero if x.is_negative else step(x)

    try:
        return bool(empty) and rate.xreplace({s: value(s) for s in rate.free_symbols}).replace(step, side) == 0
    except ValueError:  # min or max of a ratio that has become 0/0
        return False


def crosswise_note(line: str) -> str | None:
    """In `I + D -> D + Q` the writer may have meant both nodes to change, so say how it is read."""
    sides = re.split("->|→", normalise(line).partition(":")[0])
    names = [[part.strip() for part in side.split("+")] for side in sides]
    if list(map(len, names)) != [2, 2] or any(before == after for before, after in zip(*names, strict=True)):
        return None
    ((source, neighbour), (target, _)), ((first, second), (third, fourth)) = _ends(sides), names
    return (
        f"'{first} + {second} -> {third} + {fourth}' is read as: a node in {source} becomes {target} beside "
        f"a neighbour in {neighbour}, which stays as it is; not as: {first} becomes {third} and {second} becomes "
        f"{fourth}. Write '{source} + {neighbour} -> {target} + {neighbour}' to say so plainly, or "
        f"'({first}, {second}) -> ({third}, {fourth})' to change both"
    )


def state_name(text: str) -> str:
    name = normalise(text)
    if not re.fullmatch(NAME, name) or len(name) > 60:
        raise ModelError(f"{name!r:.40} is not the name of a state")
    if name == "t":
        raise ModelError("'t' is the time; give the state another name")
    return name


def _side(text: str) -> Counter[str]:
    states: Counter[str] = Counter()
    for part in map(str.strip, text.split("+")):
        count = re.match(rf"([12])\s*\*?\s*(?={NAME})", part)
        states[state_name(part[count.end() :] if count else part)] += int(count[1]) if count else 1
    return states
