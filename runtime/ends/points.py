"""The figures of the equations at each row of a table of parameter values, found together wherever they can be."""

import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from types import ModuleType
from typing import Any

import numpy as np

from runtime import stopping
from runtime.arguments import flat
from runtime.branching.immunity import populations
from runtime.curves.problem import Problem
from runtime.ends.final import Wave, end_together, require_true_end
from runtime.ends.peaks import peaks
from runtime.ends.steady import endemic_state
from runtime.errors import SolverError, Undefined
from runtime.interface import Array, Values, rules_of, twins
from runtime.networks.initial import Formula, parameters_of
from runtime.networks.network import Network, as_network
from runtime.thresholds.batches import small_outbreaks
from runtime.thresholds.figures import growth_rate, reproduction_number

_MOST_EQUATIONS, _MOST_MEMBERS = 2500, 256  # of a batch
_THRESHOLDS = ("R0", "R_effective", "growth_effective")


@dataclass(frozen=True)
class Points:
    """A model, and for some of its parameters a column of values."""

    module: ModuleType
    network: Network
    parameters: Values
    initial: Values
    varied: Mapping[str, Array]
    backend: str
    strict: bool = False  # whether a row that fails is an error, and not a gap

    def __len__(self) -> int:
        return len(next(iter(self.varied.values()), [None]))

    def __getitem__(self, rows: Any) -> "Points":
        return replace(self, varied={name: column[rows] for name, column in self.varied.items()})

    def values(self, row: int) -> Values:
        return {**self.parameters, **{name: float(column[row]) for name, column in self.varied.items()}}

    @cached_property
    def arguments(self) -> tuple[ModuleType, Network, Values, Values]:
        """Of all the rows as one batch, with the initial shares of the first."""
        first = self.values(0)
        initial = {state: _evaluated(share, first) for state, share in self.initial.items()}
        return self.module, self.network, {**first, **self.varied} if len(self) > 1 else first, initial

    @cached_property
    def first(self) -> Problem:
        return Problem.of(self.module, self.network, self.values(0), self.arguments[3])

    @property
    def batch_size(self) -> int:
        return max(1, min(_MOST_EQUATIONS // self.first.size, _MOST_MEMBERS))

    def batches(self) -> Iterator[Array]:
        """The rows of each."""
        placing = [self.varied[name] for name in parameters_of(self.initial) if name in self.varied]
        start = np.unique([np.zeros(len(self)), *placing], axis=1, return_inverse=True)[1].ravel()
        size = self.batch_size
        for rows in np.split(np.argsort(start, kind="stable"), np.bincount(start).cumsum()[:-1]):
            yield from np.array_split(rows, -(-len(rows) // size))

    def one_by_one(self, name: str, figure: Callable[[int], Any]) -> Array:
        found = np.full(len(self), np.nan)
        for row in range(len(self)):
            stopping.check()
            try:
                found[row] = figure(row)
            except SolverError as error:
                if self.strict:
                    raise
                place = ", ".join(f"{each} = {column[row]:g}" for each, column in self.varied.items())
                warnings.warn(f"left {name} empty at {place}: {error}", stacklevel=1)
            except Undefined:
                if self.strict:
                    raise
        return found


def _evaluated(share: Any, parameters: Values) -> Any:
    if isinstance(share, Mapping):
        return {key: _evaluated(each, parameters) for key, each in share.items()}
    return share.at(parameters) if isinstance(share, Formula) else share


def figures_at(
    module: ModuleType,
    network: Any,
    parameters: Values,
    initial: Values,
    end: float,
    varied: Mapping[str, Any],
    wanted: Collection[str],
    *,
    by_type: bool = False,
    backend: str = "auto",
    strict: bool = False,
    grid: Any = (),
) -> dict[str, Array]:
    """A column for each wanted figure, with NaN where it has no meaning. The initial shares may use what is varied.

    The figures are R0, R_effective, growth_effective, final_size, attack_rate, endemic and whether it is `stable`,
    and the `peak` of all infected states up to the time `end`, with its `peak_time` and, given a `grid`, their `curve`.
    `by_type` adds twins, as in `peak[child]`. If `strict`, a figure that fails or has no meaning is an error.
    """
    columns = {name: np.asarray(column, float) for name, column in varied.items()}
    points = Points(module, as_network(network), flat(parameters), initial, columns, backend, strict)
    types = points.network.types if by_type else ()
    found: dict[str, Array] = {}
    rules = rules_of(module)
    if "R0" in wanted and len(rules.infectable) == len(populations(rules)) == 1:  # it forgets the initial shares
        found["R0"], wanted = _threshold(points, "R0"), set(wanted) - {"R0"}
    for rows in points.batches() if wanted else ():
        own = points[rows]
        figures = {name: _threshold(own, name) for name in _THRESHOLDS if name in wanted} | _ends(own, wanted, types)
        if "peak" in wanted or "peak_time" in wanted:
            highest, curves = peaks(*own.arguments, end, types, backend, np.asarray(grid, float))
            if rules.readings and not rules.recurrent:  # a peak is no better than the end of such a wave
                highest = highest + own.one_by_one("peak", partial(_zero_if_true, own))
            figures |= {"curve": curves} if len(grid) else {}
            for name, both in zip(("peak", "peak_time"), highest, strict=True):
                figures |= dict(zip([name, *twins([name], types)], both, strict=True)) if name in wanted else {}
        for name, column in figures.items():
            if name not in found:
                found[name] = np.empty((len(points), *np.shape(column)[1:]))
            found[name][rows] = column
    return found


def _zero_if_true(points: Points, row: int) -> float:
    require_true_end(points[[row]].first)
    return 0.0


def _threshold(points: Points, name: str) -> Array:
    if (found := small_outbreaks(name, *points.arguments)) is not None:
        return np.resize(found, len(points))  # one member serves all rows, if no rate is varied
    figure = growth_rate if name == "growth_effective" else reproduction_number
    module, network, _, initial = points.arguments
    return points.one_by_one(
        name, lambda row: figure(module, network, points.values(row), initial, effective=name != "R0")
    )


def _ends(points: Points, wanted: Collection[str], types: tuple[str, ...]) -> dict[str, Array]:
    rules, found = rules_of(points.module), {}
    module, network, _, initial = points.arguments

    if "endemic" in wanted:
        state = cache(lambda row: endemic_state(module, network, points.values(row), initial, backend=points.backend))
        found["endemic"] = points.one_by_one("endemic", lambda row: rules.share(rules.infected, state(row).shares))
        if "stable" in wanted:
            found["stable"] = points.one_by_one("stable", lambda row: state(row).stable)
        for kind in types:
            (name,), infected = twins(["endemic"], [kind]), twins(rules.names(rules.infected), [kind])
            found[name] = points.one_by_one(name, lambda row, own=infected: sum(state(row).by_type[n] for n in own))  # type: ignore[misc]
    figures: dict[str, Callable[[Wave], Any]] = {"final_size": Wave.final_size, "attack_rate": Wave.attack_rate}
    figures = {name: figure for name, figure in figures.items() if name in wanted}
    for kind in types if "attack_rate" in wanted else ():
        figures[twins(["attack_rate"], [kind])[0]] = lambda wave, kind=kind: wave.attack_rate_by_type()[kind]  # type: ignore[misc]
    if figures and len(points) > 1 and end_together(points.first):
        with suppress(SolverError, Undefined):  # it may be the fault of one member
            wave = Wave(*points.arguments, points.backend, batch=True)
            return found | {name: figure(wave) for name, figure in figures.items()}
    waves = [Wave(module, network, points.values(row), initial, points.backend) for row in range(len(points))]
    for name, figure in figures.items():
        found[name] = points.one_by_one(name, lambda row, figure=figure: figure(waves[row]))  # type: ignore[misc]
    return found
