"""What a column of the data counts, as in `I`, `I[child] + E[child]`, `rho*S->I` or `cumulative(S->I)`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from runtime.errors import InputError
from runtime.fitting.cases import Cases, read_cases
from runtime.interface import Array, Rules, Values, twins
from runtime.networks.network import Network
from runtime.output.tables import apart_from
from runtime.output.words import counted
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


def _flow_spelt(name: str) -> str:
    """`I -> new  S` as `I->new S`."""
    return re.sub(r"->new\s+(?=\w)", "->new ", re.sub(r"\s*->\s*", "->", name))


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
        names = [_flow_spelt(name.strip()) for name in re.split(r"\+(?![^\[]*\])", rest)]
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

    def series(self, cases: Cases, network: Network, notes: list[str]) -> tuple[Array, Array, Array]:
        """The counts, their rows, and for a flow the row at which each interval starts; -1 is t = 0."""
        counts = cases.counts[self.column]
        (rows,) = np.nonzero(~np.isnan(counts))
        counts, since = counts[rows], rows - 1
        if cases.are_shares:
            counts = counts * self._nodes_behind_shares(network, notes)
        elif 0 < counts.max() < 1:
            notes.append(
                f"took {self.column} as numbers of nodes, though all are below 1; multiply shares by the nodes"
            )
        if self.stated == "cumulative":
            counts = np.diff(self._corrected(counts, [cases.places[row] for row in rows], notes), prepend=0)
            since = np.concatenate([[-1], rows[:-1]])
            self._doubt_first_total(counts, rows, cases, notes)
        elif self.is_flow and not self.stated and not cases.is_line_list:
            self._doubt_cumulative(counts, notes)
        if self.is_flow and self.stated != "cumulative":
            self._doubt_missing_rows(cases, notes)
        if self.is_flow and cases.times[rows[0]] == 0:
            notes.append(
                f"left out {self.column} at t = 0, before which the model has no moves; a row's time ends its period"
            )
            return counts[1:], rows[1:], since[1:]
        return counts, rows, since

    def _nodes_behind_shares(self, network: Network, notes: list[str]) -> float:
        if "->" in self.column and self.stated != "cumulative":
            raise InputError(
                f"a curve's {self.column} is the moves so far: write {self.column}=cumulative({self.text})"
            )
        kind = self.column.partition("[")[2].removesuffix("]")
        nodes = network.nodes * share_of(network, kind if kind in network.types else None)
        notes.append(f"the states in this table add up to 1, so took {self.column} as a share of {nodes:,.0f} nodes")
        return nodes

    def _corrected(self, totals: Array, places: Sequence[str], notes: list[str]) -> Array:
        """A total that falls takes back cases that were counted before, so no earlier total stays above it."""
        falls = np.maximum.accumulate(totals) - totals
        if falls.max() > totals.max() / 2:
            raise InputError(
                f"{places[int(falls.argmax())]}: {self.column} falls by more than half, so it is not cumulative; "
                "leave a total that is unknown empty"
            )
        lowered = np.minimum.accumulate(totals[::-1])[::-1]
        if falls.any():
            notes.append(
                f"took each fall of {self.column} as a correction, the first at {places[int(np.argmax(falls > 0))]}: "
                f"lowered {counted(int(np.sum(lowered < totals)), 'earlier total')}, "
                f"by at most {(totals - lowered).max():g}"
            )
        return lowered

    def _doubt_first_total(self, counts: Array, rows: Array, cases: Cases, notes: list[str]) -> None:
        """The first total is fitted as the cases since t = 0, which is wrong if the outbreak is older."""
        times = cases.times[rows]
        if len(rows) < 3 or times[0] == 0:
            return
        first, *later = counts / np.diff(times, prepend=0)
        stated = f"{cases.places[rows[0]]}: the first total of {self.column}, {counts[0]:,.0f},"
        advice = (
            "give the day on which the outbreak began with --start"
            if cases.origin
            else "count the times from the start of the outbreak, or write dates and give --start"
        )
        if counts[0] > 10 and first > 5 * max(later) and not cases.has_start:
            raise InputError(f"{stated} is far above the later increases, so the outbreak began before t = 0; {advice}")
        if counts[0] > 10 and first > 3 * max(later[:3]):
            notes.append(f"{stated} is well above the next increases, and was taken as the cases since t = 0; {advice}")

    def _doubt_missing_rows(self, cases: Cases, notes: list[str]) -> None:
        spans = np.diff(cases.times, prepend=0)
        usual = np.median(spans)
        longer = np.flatnonzero((spans > 1.5 * usual) & ~np.isnan(cases.counts[self.column]))
        if len(longer) and np.isclose(spans, usual).mean() > 0.6:
            notes.append(
                f"{counted(len(longer), 'count')} of {self.column} cover{'s' * (len(longer) == 1)} a longer period "
                f"than the usual {usual:g}, such as that of "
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


def cases_for(observed: Sequence[Observed], data: Any, line_list: bool = False, **reading: Any) -> Cases:
    if line_list and (len(observed) != 1 or not observed[0].is_flow or observed[0].stated == "cumulative"):
        raise InputError("a line list gives the new cases of each day; observe one flow, as in 'cases=S->I'")
    has_flows = any(each.is_flow for each in observed)
    return read_cases(data, [each.column for each in observed], has_flows, line_list=line_list, **reading)


def as_fitted(observed: Sequence[Observed], cases: Cases, network: Network, notes: list[str]) -> dict[str, Array]:
    """The times, and the counts that the likelihood takes at them."""
    table = np.full((len(observed), len(cases.times)), np.nan)
    for column, each in zip(table, observed, strict=True):
        counts, rows, _ = each.series(cases, network, notes)
        column[rows] = counts
    used = ~np.isnan(table).all(axis=0)
    columns = {each.column: column[used] for each, column in zip(observed, table, strict=True)}
    return {apart_from(columns, "t"): cases.times[used], **columns}


def share_of(network: Network, kind: str | None) -> float:
    if kind is None or not network.strata:
        return 1.0
    return float(network.share[network.strata.node_type == network.types.index(kind)].sum())
