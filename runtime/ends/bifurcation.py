"""The bifurcation diagram: every branch of steady states along one parameter."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from runtime import limits
from runtime.curves.problem import Problem
from runtime.ends.continuation import LONGEST_STEP, VANISHED, Curve, Point, crossing
from runtime.ends.steady import settle
from runtime.errors import InputError, SolverError, Undefined
from runtime.interface import Array, Values, rules_of
from runtime.networks.initial import parameters_of
from runtime.networks.network import as_network
from runtime.output.tables import Table, apart_from
from runtime.thresholds.figures import growth, has_jacobian, require_variable, value_for
from runtime.thresholds.population import seeded, without_infection

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Bifurcation(Table):
    """Rows run along each branch. `point` marks a fold, a Hopf point or the invasion threshold."""

    parameter: str
    infected: Array

    @property
    def points(self) -> list[tuple[str, float]]:
        """Each bifurcation, with the parameter's value there."""
        _, values, *_, kinds = self.table.values()
        return [(str(kind), float(value)) for kind, value in zip(kinds, values, strict=True) if kind]

    def plot(self) -> "Figure":
        """Stable states as solid lines, unstable ones dashed."""
        from runtime.output.plots import BLUE, RED, in_percent, legend, panels, style

        with style():
            figure, (ax,) = panels(1)
            branch, value, *_, stable, _, point = self.table.values()
            # A stretch between two rows is as stable as the row of the two that is no bifurcation.
            solid = np.where(point[:-1] == "", stable[:-1], stable[1:])
            changes = (branch[1:-1] != branch[2:]) | (branch[:-2] != branch[1:-1]) | (solid[1:] != solid[:-1])
            for run in np.split(np.arange(len(solid)), np.flatnonzero(changes) + 1):
                if branch[run[0]] == branch[run[0] + 1]:
                    rows, kind = slice(run[0], run[-1] + 2), "stable" if solid[run[0]] else "unstable"
                    label = None if kind in ax.get_legend_handles_labels()[1] else kind
                    dashes, colour = ("-", BLUE) if solid[run[0]] else ("--", RED)
                    ax.plot(value[rows], self.infected[rows], dashes, color=colour, label=label)
            for kind, marker in (("threshold", "s"), ("fold", "o"), ("Hopf", "D")):
                if (marked := point == kind.lower()).any():
                    ax.plot(value[marked], self.infected[marked], marker, color="k", fillstyle="none", ms=5, label=kind)
            ax.set(xlabel=self.parameter, ylabel="share infected")
            in_percent(ax.yaxis)
            legend(figure)
        return figure


class _Row(NamedTuple):
    branch: int
    value: float
    infected: float
    shares: Mapping[str, Any]
    growth: float  # the largest real part of an eigenvalue
    point: str


def bifurcate(
    module: ModuleType,
    network: Any,
    parameters: Values,
    name: str,
    low: float,
    high: float,
    *,
    initial: Values | None = None,
) -> Bifurcation:
    """The disease-free branch, and each endemic branch that a large outbreak reaches, as `name` goes low to high.

    `initial` gives the totals that the process conserves, such as the share of each sex.
    """
    rules, initial = rules_of(module), initial or {}
    require_variable(module, parameters, initial, name)
    if name in parameters_of(initial):
        raise InputError(f"an initial share depends on '{name}', and a branch keeps its totals; use a sweep")
    if not low < high:
        raise InputError(f"the range must rise, not go from {low:g} to {high:g}")
    if rules.depends_on_time or rules.triggers or not rules.recurrent:
        raise Undefined("only a model with constant rates and reinfection has endemic states to follow")
    arguments = module, as_network(network), parameters, initial, name, low, high
    endemic = list(_endemic(*arguments))
    if not (rows := [*_disease_free(*arguments), *endemic]):
        raise SolverError("found no steady state in that range")
    columns: list[tuple[str, list[Any]]] = [
        ("branch", [row.branch for row in rows]),
        (name, [row.value for row in rows]),
        *((state, [float(row.shares[state]) for row in rows]) for state in rules.reported),
        ("stable", [row.growth < 0 and not row.point for row in rows]),
        ("growth", [row.growth for row in rows]),
        ("point", [row.point for row in rows]),
    ]
    table: dict[str, Array] = {}
    for label, column in columns:
        table[apart_from(table, label)] = np.array(column)
    return Bifurcation(table, name, np.array([row.infected for row in rows]))


def _endemic(
    module: ModuleType, network: Any, parameters: Values, initial: Values, name: str, low: float, high: float
) -> Iterator[_Row]:
    """Branches 1, 2, ...: follow both ways from each steady state that is on none so far."""
    span = high - low
    ends, seen, branch = (low / span, high / span), np.empty((0, 2)), 0
    curves: list[tuple[Curve, list[Point]]] = []
    for value in (high, low, (low + high) / 2, low + span / 4, high - span / 4):
        problem = Problem.of(module, network, {**parameters, name: value}, initial)
        problem = seeded(problem, 0.9, problem.rules.infected)
        limits.require(problem.size, limits.STEADY_EQUATIONS, "the equations to continue", "choose a smaller method")
        try:
            y = settle(problem, list(_stable_states(curves, value / span)))[0]
        except SolverError as error:
            warnings.warn(f"a branch may be missing near {name} = {value:g}: {error}", stacklevel=1)
            continue
        place = np.array([value / span, problem.infected(y)])
        if not VANISHED < place[1] < 1 - 1e-9 or (np.linalg.norm(seen - place, axis=1) < LONGEST_STEP).any():
            continue
        # Where a state has run out, the equations may be smooth only with it left out.
        for occupied in ((y != 0) | (problem.start != 0), np.abs(y) > 1e-9):
            curve, was_inside = Curve(problem, name, span, y * occupied, occupied), False
            points = curve.through(place[0], ends)
            if any(np.linalg.norm(point.x - points[0].x) > LONGEST_STEP for point in points):
                break
        else:
            warnings.warn(f"the branch at {name} = {value:g} could not be followed", stacklevel=1)
        curves.append((curve, points))
        for point in points:
            y, at = curve.state(point.x), point.x[-1]
            infected, inside = float(problem.infected(y)), ends[0] - 1e-9 <= at <= ends[1] + 1e-9
            seen = np.vstack([seen, (at, infected)])
            branch, was_inside = branch + int(inside and not was_inside), inside
            if inside:
                yield _Row(branch, at * span, infected, problem.shares(y), point.growth, point.kind)


def _stable_states(curves: list[tuple[Curve, list[Point]]], at: float) -> Iterator[Array]:
    """Those that the curves have at one value of the parameter, near enough to recognise them."""
    for curve, points in curves:
        for point, after in pairwise(points):
            x = crossing(point, after, at)
            if x is not None and all(each.spectrum and each.growth < 0 for each in (point, after)):
                yield curve.state(x)


def _disease_free(
    module: ModuleType, network: Any, parameters: Values, initial: Values, name: str, low: float, high: float
) -> Iterator[_Row]:
    """Branch 0, wherever the module has a threshold."""
    with suppress(Undefined):
        previous = None

        def at(value: float) -> Problem:
            return without_infection(module, network, {**parameters, name: value}, initial)

        for value in np.linspace(low, high, 41 if has_jacobian(at(high)) else 9):
            problem = at(value)
            rate, shares = growth(problem), problem.shares(problem.start)
            if previous and previous[1] * rate < 0:
                near = {**parameters, name: (previous[0] + value) / 2}
                threshold = value_for(without_infection, module, network, near, initial, name)
                yield _Row(0, threshold, 0.0, at(threshold).shares(at(threshold).start), 0.0, "threshold")
            on_threshold = abs(rate) < 1e-13
            yield _Row(0, value, 0.0, shares, rate, "threshold" if on_threshold else "")
            previous = value, 0.0 if on_threshold else rate
