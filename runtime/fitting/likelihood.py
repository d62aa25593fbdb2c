"""The log likelihood of case data, as a function of coordinates in which an optimiser can move freely."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from runtime import stopping
from runtime.arguments import checked_parameters, parameter_names, rates_at
from runtime.curves.integration import solve
from runtime.errors import InputError, SolverError
from runtime.fitting.cases import Cases
from runtime.fitting.noise import Noise
from runtime.fitting.observed import Observed
from runtime.interface import Array, Values, rules_of
from runtime.networks.initial import parameters_of, parameters_of_links, start_of
from runtime.networks.network import Network

REACH = 1e6  # an estimate is sought within this factor of its starting value
STEP = 1e-5  # of a difference; the tests hold the gradient against an exact one
_TOLERANCE = 1e-9
_LEAST_MEAN = 1e-12  # so that a count where the model has none is very unlikely, not impossible


@dataclass(frozen=True)
class Setting:
    """A model whose network may depend on some of its parameters, those in `shaping`."""

    module: ModuleType
    network_at: Callable[[Values], Network]
    shaping: Collection[str]
    parameters: Mapping[str, float]
    initial: Values
    backend: str


class Likelihood:
    """A parameter that starts above zero is followed by its logarithm, and any other as it is."""

    def __init__(
        self, setting: Setting, names: Sequence[str], observed: Sequence[Observed], cases: Cases, noise: Noise
    ) -> None:
        self.setting, self.observed, self.cases, self.noise = setting, observed, cases, noise
        self.notes = list(cases.notes)
        # Curves with memory have fewer digits, and so a gain in the log likelihood below `roughness` means nothing.
        self._tolerance, self.roughness = (1e-6, 1e-3) if rules_of(setting.module).durations else (_TOLERANCE, 0.0)
        network = setting.network_at(setting.parameters)
        self.series = [each.series(cases, network, self.notes) for each in observed]
        self._require_counts()
        self._require_room(network)
        spreads = {
            self.spread_name(each): noise.first_spread(counts)
            for each, (counts, *_) in zip(observed, self.series, strict=True)
            if noise.spread
        }
        self.given = {**setting.parameters, **spreads}
        self.names = [*names, *spreads]
        values = np.array([self.given[name] for name in self.names])
        self.logged = values > 0
        self.start = np.where(self.logged, np.log(np.where(self.logged, values, 1)), values)
        starting = *parameters_of(setting.initial), *parameters_of_links(rules_of(setting.module))
        self._apart = [name in {*setting.shaping, *starting} for name in self.names]
        of_counts = {*spreads, *(each.reported for each in observed)}  # these leave the epidemic as it is
        of_counts -= {*parameter_names(rules_of(setting.module), network.types), *setting.shaping, *starting}
        self.in_epidemic = np.array([name not in of_counts for name in self.names])
        # Each switch is tried alone. One that makes a rate negative even at the start must stay off, and sets no bound.
        off = {each.name: 0.0 for each in rules_of(setting.module).triggers}
        self._positions: list[Values] = []
        for position in (off, *({**off, name: 1.0} for name in off)) if off else ():
            self._positions.append(position)
            if not self._is_allowed(self.start, False):
                self._positions.pop()
        reach = np.where(self.logged, np.log(REACH), 1e3 * np.maximum(np.abs(values), 1))
        self.sought = np.column_stack([self.start - reach, self.start + reach])
        self.bounds = np.array([[self._limit(at, far) for far in ends] for at, ends in enumerate(self.sought)])

    def spread_name(self, observed: Observed) -> str:
        return f"{self.noise.spread}({observed.column})"

    def _require_counts(self) -> None:
        for each, (counts, rows, _) in zip(self.observed, self.series, strict=True):
            for at in np.flatnonzero((counts % 1 != 0) & self.noise.whole):
                raise InputError(
                    f"{self.cases.places[rows[at]]}: {each.column} is {counts[at]:g}, and this noise needs whole "
                    "counts; choose normal noise"
                )

    def _require_room(self, network: Network) -> None:
        """Counts far above the population cannot be noise."""
        rules = rules_of(self.setting.module)
        for each, (counts, *_) in zip(self.observed, self.series, strict=True):
            most, room = counts.sum() if each.is_flow else counts.max(), each.population(network)
            if most > 1.2 * room + 5 * room**0.5 and not (each.is_flow and rules.can_return):
                raise InputError(
                    f"{each.column} counts {most:,.0f} {'in all' if each.is_flow else 'at once'}, but the "
                    "model has only "
                    f"{room:,.0f} such nodes; set `nodes` in [network] to the size of the population"
                )

    def natural(self, x: Array) -> Array:
        return np.where(self.logged, np.exp(np.where(self.logged, x, 0)), x)

    def parameters(self, x: Array) -> dict[str, Array]:
        """For one point, or for rows of them."""
        return {**self.given, **dict(zip(self.names, self.natural(x).T, strict=True))}

    def _is_allowed(self, x: Array, rebuilding: bool) -> bool:
        setting, values = self.setting, self.parameters(x)
        rules = rules_of(setting.module)
        try:
            network = setting.network_at(values if rebuilding else self.given)
            checked = checked_parameters(rules, values, types=network.types)
            for position in self._positions or [{}] * rules.depends_on_time:
                rates_at(rules, {**checked, **position}, np.linspace(0, self.cases.times[-1], 1001))
            start_of(rules, network, setting.initial, values)
        except ValueError:
            return False
        return all(0 <= values[each.reported] <= 1 for each in self.observed if isinstance(each.reported, str))

    def _limit(self, at: int, far: float) -> float:
        """How far one coordinate can go before a rate is negative, a share above 1, or the network impossible."""
        x, near, rebuilding = self.start.copy(), self.start[at], self.names[at] in self.setting.shaping
        if rebuilding:
            far = near + np.clip(far - near, -np.log(100), np.log(100))  # a network can be too large to try
            self.sought[at, int(far > near)] = far
        x[at] = far
        if self._is_allowed(x, rebuilding):
            return far
        while abs(far - near) > 1e-9:
            x[at] = (near + far) / 2
            near, far = (x[at], far) if self._is_allowed(x, rebuilding) else (near, x[at])
        return float(near)

    def levels(self, points: Array, times: Array) -> Array:
        """What each column counts, by column, point and time. Points that share a network are solved together.

        Points that share an epidemic are solved once.
        """
        setting, found = self.setting, np.empty((len(self.observed), len(points), len(times)))
        groups: dict[bytes, list[int]] = {}
        for at, point in enumerate(points):
            groups.setdefault(point[self._apart].tobytes(), []).append(at)
        flows = any(each.is_flow for each in self.observed)
        for members in groups.values():
            stopping.check()
            seen: dict[bytes, int] = {}
            twins = [seen.setdefault(points[at, self.in_epidemic].tobytes(), at) for at in members]
            values = self.parameters(points[solved := list(seen.values())])
            values |= {name: values[name][0] for name, apart in zip(self.names, self._apart, strict=True) if apart}
            network = setting.network_at(values)
            options = {"tolerance": self._tolerance, "flows": flows, "backend": setting.backend}
            columns = solve(setting.module, network, values, setting.initial, times, **options).columns  # type: ignore[arg-type]
            own, rows = self.parameters(points[members]), np.searchsorted(solved, twins)
            for row, each in zip(found, self.observed, strict=True):
                parts = {name: np.atleast_2d(columns[name])[rows] for name in each.parts}
                row[members] = each.level(parts, network, own)
        return found

    def means(self, points: Array) -> list[Array]:
        """The expected counts of each column, by point and observation."""
        means = []
        levels = self.levels(points, self.cases.times)
        for each, level, (_, rows, since) in zip(self.observed, levels, self.series, strict=True):
            before = np.where(since < 0, 0, level[:, since]) if each.is_flow else 0
            means.append(np.maximum(level[:, rows] - before, _LEAST_MEAN))
        return means

    def spreads(self, points: Array) -> list[Array | None]:
        values = self.parameters(points)
        return [values[self.spread_name(each)][..., None] if self.noise.spread else None for each in self.observed]

    def __call__(self, points: Array) -> Array:
        """For rows of coordinates; minus infinity where the model cannot be solved."""
        try:
            return self._given_means(points, self.means(points))
        except (ValueError, SolverError):
            return np.array([-np.inf]) if len(points) == 1 else np.concatenate([self(row[None]) for row in points])

    def _given_means(self, points: Array, means: Sequence[Array]) -> Array:
        parts = zip(self.series, means, self.spreads(points), strict=True)
        return np.sum(
            [self.noise.log_density(series[0], mean, spread).sum(axis=1) for series, mean, spread in parts], 0
        )

    def with_gradient(
        self, x: Array, function: Callable[[Array], Array] | None = None, free: Array | None = None
    ) -> tuple[float, Array]:
        """The value and its central differences, which are one-sided at a bound. Another function may stand in.

        The slope is left at 0 in a coordinate that is not `free`.
        """
        free = np.ones(len(x), bool) if free is None else free
        steps, slope = STEP * np.eye(len(x))[free], np.zeros(len(x))
        above, below = (np.clip(x + sign * steps, *self.bounds.T) for sign in (1, -1))
        values = (function or self)(np.vstack([x, above, below]))
        sides = np.where(np.isfinite(values[1:]), values[1:], values[0]).reshape(2, -1)
        with np.errstate(invalid="ignore"):
            slope[free] = (sides[0] - sides[1]) / np.maximum((above - below).sum(axis=1), STEP)
        return float(values[0]), slope

    def is_smooth_about(self, x: Array) -> bool:
        """Whether the curves have all their digits, and no bound is within a step."""
        return not self.roughness and bool((np.abs(self.bounds.T - x) > STEP).all())

    def with_quick_gradient(self, x: Array, free: Array | None = None) -> tuple[float, Array]:
        """By half as many solves, where it is smooth.

        A one-sided difference of the likelihood would be off by STEP times its curvature, which grows with the counts.
        That of the means is off by a share of about STEP. So the means below x are the mirror images of those above.
        """

        def mirrored(points: Array) -> Array:
            solved = self.means(points[: len(points) // 2 + 1])
            means = [np.vstack([each, np.maximum(2 * each[0] - each[1:], _LEAST_MEAN)]) for each in solved]
            return self._given_means(points, means)

        if self.is_smooth_about(x):
            with suppress(ValueError, SolverError):
                return self.with_gradient(x, mirrored, free)
        return self.with_gradient(x, None, free)

    def information(self, x: Array) -> Array:
        """Fisher's, from the slopes of the means. For a spread it is a rough guess, which serves to scale steps."""
        steps = 100 * STEP * np.eye(len(x))
        above, below = (np.clip(x + sign * steps, *self.bounds.T) for sign in (1, -1))
        total, widths = np.zeros((len(x), len(x))), np.maximum((above - below).diagonal(), STEP)[:, None]
        for each, means, spread in zip(
            self.observed, self.means(np.vstack([x, above, below])), self.spreads(x), strict=True
        ):
            slopes = np.subtract(*np.split(means[1:], 2)) / widths
            total += slopes / (self.noise.variance(means[0], spread) + 1e-6) @ slopes.T
            if self.noise.spread:
                at = self.names.index(self.spread_name(each))
                total[at, at] = len(means[0]) / 2
        return total
