"""What a column of the data counts, as in `I`, `I[child] + E[child]`, `rho*S->I` or `cumulative(S->I)`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from runtime.errors import InputError
from runtime.fitting.cases import Cases
from runtime.interface import Array, Rules, Values, twins
from runtime.networks.network import Network
from runtime.reading.numbers import is_number


class Parts(NamedTuple):
    stated: str | None
    factor: str
    counted: str


def parts_of(text: str) -> Parts:
    """Those of `cumulative(rho*S->I)`."""
    rest, stated = text.strip(), None
    if match := re.fullmatch(r"(cumulative|new)\((.*)\)", rest):
        stated, rest = match.groups()
    factor, _, rest = (part.strip() for part in rest.rpartition("*"))
    return Parts(stated, factor, rest)


@dataclass(frozen=True)
class Observed:
    column: str
    text: str
    parts: Mapping[str, str | None]  # the columns of a solution that are added up, each with its type
    is_flow: bool
    reported: str | float  # the share that is counted, or its parameter
    stated: str | None  # "cumulative" or "new", if the user said which the column is

    @classmethod
    def of(cls, column: str, text: str, rules: Rules, types: Sequence[str]) -> "Observed":
        stated, factor, rest = parts_of(text)
        reported = float(factor) if is_number(factor) else factor or 1.0
        if isinstance(reported, float) and not 0 < reported <= 1:
            raise InputError(f"{column}={text}: a reporting fraction is above 0 and at most 1")
        if factor and "+" in re.sub(r"\[.*?\]", "", rest) and not rest.startswith("("):
            raise InputError(f"{column}={text}: put the sum in brackets, as in {factor}*({rest})")
        plain = [*rules.reported, *rules.flows]
        known = dict.fromkeys(plain) | {name: kind for kind in types for name in twins(plain, [kind])}
        rest = rest[1:-1] if rest.startswith("(") and rest.endswith(")") else rest
        names = [re.sub(r"\s*->\s*", "->", name.strip()) for name in re.split(r"\+(?![^\[]*\])", rest)]
        for name in (name for name in names if name not in known):
            by_type = f", or one of these for a type, as in {twins(plain, types)[0]}" if types else ""
            raise InputError(f"{column}={text}: {name!r:.40} is not one of {', '.join(plain)}{by_type}")
        kinds = {name.partition("[")[0] in rules.flows for name in names}
        if len(kinds) > 1 or (stated and kinds != {True}):
            raise InputError(f"{column}={text}: states are counted at a moment and flows over time; they do not mix")
        return cls(column, text, {name: known[name] for name in names}, kinds.pop(), reported, stated)

    def level(self, columns: Mapping[str, Array], network: Network, parameters: Values) -> Array:
        """The nodes that are counted by each time: those in the states, or the moves so far."""
        total = sum(columns[name] * share_of(network, kind) for name, kind in self.parts.items())
        share = parameters[self.reported] if isinstance(self.reported, str) else self.reported
        return np.asarray(share)[..., None] * network.nodes * total

    def population(self, network: Network) -> float:
        """The most that the column can count at once."""
        return network.nodes * sum(share_of(network, kind) for kind in self.parts.values())

    def series(self, cases: Cases, notes: list[str]) -> tuple[Array, Array, Array]:
        """The counts, their rows, and for a flow the row at which each interval starts; -1 is t = 0."""
        counts = cases.counts[self.column]
        (rows,) = np.nonzero(~np.isnan(counts))
        counts, since = counts[rows], rows - 1
        if self.stated == "cumulative":
            for at in np.flatnonzero(np.diff(counts) < 0):
                raise InputError(f"{cases.places[rows[at + 1]]}: {self.column} falls, so it is not cumulative")
            counts, since = np.diff(counts, prepend=0), np.concatenate([[-1], rows[:-1]])
        elif self.is_flow and not self.stated:
            self._doubt_cumulative(counts, notes)
        if self.is_flow and self.stated != "cumulative":
            self._doubt_missing_rows(cases, notes)
        if self.is_flow and cases.times[rows[0]] == 0:
            notes.append(
                f"left out {self.column} at t = 0, before which the model has no moves; a row's time ends its period"
            )
            return counts[1:], rows[1:], since[1:]
        return counts, rows, since

    def _doubt_missing_rows(self, cases: Cases, notes: list[str]) -> None:
        spans = np.diff(cases.times, prepend=0)
        usual = np.median(spans)
        longer = np.flatnonzero((spans > 1.5 * usual) & ~np.isnan(cases.counts[self.column]))
        if len(longer) and np.isclose(spans, usual).mean() > 0.6:
            notes.append(
                f"{len(longer)} count(s) of {self.column} cover a longer period than the usual {usual:g}, "
                "such as that of "
                f"{cases.places[longer[0]]} ({spans[longer[0]]:g}); if a period was not counted, give it a row with NA"
            )

    def _doubt_cumulative(self, counts: Array, notes: list[str]) -> None:
        """New cases that never fall are those of an early outbreak, and then they do not level off."""
        rises = np.diff(counts)
        if len(rises) < 3 or rises.min() < 0 or not rises.any():
            return
        advice = f"write {self.column}=cumulative({self.text}) if it is a running total, or new({self.text}) if not"
        if re.search("cum|total", self.column, re.IGNORECASE) or (
            len(rises) > 5 and rises[-2:].max() < rises.max() / 2
        ):
            raise InputError(f"the column {self.column!r} looks cumulative, for it never falls: {advice}")
        notes.append(f"took {self.column} as new cases, though it never falls; {advice}")


def share_of(network: Network, kind: str | None) -> float:
    if kind is None or not network.strata:
        return 1.0
    return float(network.share[network.strata.node_type == network.types.index(kind)].sum())
