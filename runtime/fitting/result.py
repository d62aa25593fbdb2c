"""The result of a fit: its figures, its curves, and samples from its posterior."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from runtime import limits
from runtime.curves.integration import solve
from runtime.curves.interventions import timeline
from runtime.errors import InputError, Undefined
from runtime.fitting.curves import Curve, Forecast, chance_curves, fixed_curves
from runtime.fitting.likelihood import Likelihood
from runtime.fitting.search import DROP, whitening
from runtime.interface import Array, rules_of
from runtime.networks.network import Network
from runtime.output.tables import Table, Tabular, html_table
from runtime.output.timeline import Timeline
from runtime.output.words import rounded

if TYPE_CHECKING:
    from matplotlib.figure import Figure
Interval = tuple[float | None, float | None]  # None where no end was found


def in_words(value: float, interval: Interval, is_share: bool = False) -> tuple[str, str]:
    """An estimate and its interval, with the digits that the interval's width calls for, and at least two."""
    (low, high), scale, sign = interval, 100 if is_share else 1, "%" if is_share else ""
    step = 0.0 if low is None or high is None else scale * (high - low) / 5

    def shown(number: float | None) -> str:
        if number is None:
            return "?"
        own = min(step, abs(scale * number) / 10)
        text = rounded(scale * number, 7 if own else 3, own)
        return ">99.9%" if is_share and text == "100" and number < 1 else text + sign

    return shown(value), f"{shown(low)} to {shown(high)}"


@dataclass(frozen=True, repr=False, eq=False)
class Estimates(Tabular):
    """Intervals are 95%, by profile likelihood. `figures` has R0 and the attack rate, or `undefined` says why not."""

    estimates: dict[str, float]
    intervals: dict[str, Interval]
    figures: dict[str, float]
    figure_intervals: dict[str, Interval]
    undefined: dict[str, str]
    log_likelihood: float
    aic: float
    noise: str
    warnings: list[str]
    profiles: dict[str, Array]  # a row of values, and one of the log likelihood
    _likelihood: Likelihood
    _points: Array  # the maximum, then points of the profiles that are within the intervals
    _end: float
    _time_unit: str | None = field(default=None, kw_only=True)
    has_chance: ClassVar[bool]

    @property
    def _leading(self) -> "Estimates":
        """Those whose curves, profiles and posterior are shown."""
        return self

    def as_dict(self) -> dict[str, Any]:
        return {
            each.name: getattr(self, each.name)
            for each in fields(self)
            if each.name[0] != "_" and each.name != "profiles"
        }

    @property
    def columns(self) -> dict[str, Array]:
        """A row for each estimate and figure, those with chance first. An open end is NaN."""
        rows = [
            (name, value, *(each.intervals | each.figure_intervals)[name], each.has_chance)
            for each in dict.fromkeys([self._leading, self])
            for name, value in (*each.estimates.items(), *each.figures.items())
        ]
        kinds = {"name": str, "estimate": float, "low": float, "high": float, "with_chance": bool}
        cells = zip(*rows, strict=True)
        return {name: np.array(own, kind) for (name, kind), own in zip(kinds.items(), cells, strict=True)}

    def _repr_html_(self) -> str:
        leading = self._leading
        remarks = [getattr(leading, "heading", ""), *leading.summary(), *leading.warnings]
        remarks += [*getattr(self, "chance_warnings", ()), *getattr(self, "notes", ())]
        return html_table(leading.rows(), ("", "estimate", "95% interval"), remarks) + self._html_figure()

    def rows(self) -> list[tuple[str, str, str]]:
        """Each estimate and figure in words: its name, value and interval."""
        rows = [(name, *in_words(value, self.intervals[name])) for name, value in self.estimates.items()]
        return rows + [
            (name.replace("_", " "), *in_words(value, self.figure_intervals[name], name == "attack_rate"))
            for name, value in self.figures.items()
        ]

    def summary(self) -> list[str]:
        """The lines that stand under the table."""
        lines = [f"no {name.replace('_', ' ')}: {reason}" for name, reason in self.undefined.items()]
        return [*lines, f"log likelihood {self.log_likelihood:.2f} with {self.noise} noise; AIC {self.aic:.2f}"]

    def _text(self, heading: str) -> str:
        rows = [("", "estimate", "95% interval"), *self.rows()]
        width = max(len(name) for name, *_ in rows) + 2
        table = [f"{name:<{width}}{value:<12}{interval}" for name, value, interval in rows]
        return "\n".join([heading, *table, *self.summary(), *(f"warning: {line}" for line in self.warnings)])

    @cached_property
    def curves(self) -> dict[str, Curve]:
        if self._leading is not self:
            return self._leading.curves
        return fixed_curves(self._likelihood, (self._points[0], self.log_likelihood), self._points[1:], self._end)

    @property
    def _network(self) -> Network:
        leading = self._leading
        return leading._likelihood.setting.network_at({**leading._likelihood.setting.parameters, **leading.estimates})

    @cached_property
    def _timeline(self) -> Timeline:
        """At the estimates."""
        setting = self._likelihood.setting
        rules, values = rules_of(setting.module), {**setting.parameters, **self._leading.estimates}
        arguments = setting.module, self._network, values, setting.initial, self._end
        switched = solve(*arguments, backend=setting.backend).switched if rules.triggers else None
        return timeline(rules, values, self._end, "day" if self._likelihood.cases.origin else self._time_unit, switched)

    def plot(self) -> "Figure":
        """The data, the fit with its bands, and the forecast."""
        from runtime.output.plots import BLUE, in_thousands, legend, panels, style

        likelihood = self._likelihood
        origin, last = likelihood.cases.origin, likelihood.cases.times[-1]
        band = "95% for the epidemic" if self._leading.has_chance else "95% for the mean, counting noise alone"
        with style():
            figure, axes = panels(len(self.curves), height=2.3)
            for ax, each, (counts, rows, _) in zip(axes, likelihood.observed, likelihood.series, strict=True):
                curve = self.curves[each.column]
                ax.plot(
                    likelihood.cases.times[rows], counts, "ko", markersize=2.5, label="data", zorder=3, clip_on=False
                )
                ax.plot(curve.times, curve.mean, color=BLUE, label="fit")
                ax.fill_between(curve.times, *curve.band, color=BLUE, alpha=0.4, linewidth=0, label=band)
                ax.fill_between(curve.times, *curve.scatter, color=BLUE, alpha=0.15, linewidth=0, label="95% of counts")
                if last < self._end:
                    ax.axvline(last, color="0.4", linewidth=0.8, linestyle=":", label="forecast from here")
                self._timeline.mark(ax, self._end)
                ax.set_ylabel(f"{each.column} ({'new cases in each interval' if each.is_flow else 'people'})")
                in_thousands(ax.yaxis)
                if origin:
                    ax.set_xlabel(f"days since {origin:%Y-%m-%d}")
            legend(figure)
        return figure

    def plot_profiles(self) -> "Figure":
        from runtime.output.plots import panels, style

        leading = self._leading
        with style():
            figure, axes = panels(len(leading.profiles), height=1.9)
            for ax, (name, (values, heights)) in zip(axes, leading.profiles.items(), strict=True):
                ax.plot(values, heights - leading.log_likelihood, "o-", markersize=2)
                ax.axhline(-DROP, color="0.4", linewidth=0.8, linestyle=":")
                ax.set(xlabel=name, ylabel="log likelihood\nbelow its top", ylim=(-3.5, 0.2))
                if values.min() > 0 and values.max() > 100 * values.min():  # then two powers of ten label it
                    ax.set_xscale("log")
                else:
                    ax.locator_params(axis="x", nbins=4)
        return figure

    def posterior(self, samples: int = 4000, seed: int = 0) -> Table:
        """Draws by emcee, with flat priors on the logarithms within the range that is searched."""
        limits.require(samples, limits.POSTERIOR_SAMPLES, "the posterior samples")
        try:
            import emcee
        except ImportError:
            raise InputError("posterior samples need emcee: install the extra `posterior`") from None
        leading = self._leading
        likelihood, top, walkers = leading._likelihood, leading._points[0], max(32, 4 * len(self.estimates))
        for name in (
            name for name, ends in leading.intervals.items() if None in ends and name in likelihood.setting.parameters
        ):
            raise InputError(f"the data do not determine {name}, so its posterior would be that of an arbitrary prior")

        def log_posterior(points: Array) -> Array:
            inside = (points == (clipped := np.clip(points, *likelihood.bounds.T))).all(axis=1)
            return np.where(inside, likelihood(clipped), -np.inf)

        rng = np.random.RandomState(seed)
        first = top + 0.3 * rng.normal(size=(walkers, len(top))) @ whitening(likelihood.information(top)).T
        low, high = likelihood.bounds.T
        first = np.where((first < low) | (first > high), 2 * top - first, first)
        sampler, thin = emcee.EnsembleSampler(walkers, len(top), log_posterior, vectorize=True), 5 * len(top)
        state = emcee.State(np.clip(first, low, high), random_state=rng.get_state())
        sampler.run_mcmc(state, thin * (30 + -(-samples // walkers)))
        drawn = likelihood.natural(sampler.get_chain(discard=30 * thin, thin=thin, flat=True)[:samples])
        return Table(dict(zip(likelihood.names, drawn.T, strict=True)))


@dataclass(frozen=True, repr=False, eq=False)
class WithChance(Estimates):
    """By the chance of the data under the stochastic epidemic and the counting noise together."""

    method: str
    monte_carlo_error: dict[str, Any] | None  # standard errors of `log_likelihood`, `estimates` and `intervals`
    _forecast: Forecast
    has_chance = True

    @property
    def heading(self) -> str:
        return f"With chance in the epidemic, by {self.method}"

    def summary(self) -> list[str]:
        if not (error := self.monte_carlo_error):
            return super().summary()
        ends = {name: max(filter(None, each), default=0) for name, each in error["intervals"].items()}
        parts = (f"{name} {value:.2g} (interval {ends[name]:.2g})" for name, value in error["estimates"].items())
        return [
            *super().summary(),
            f"Monte Carlo error: {', '.join(parts)}, log likelihood {error['log_likelihood']:.2g}",
        ]

    def __repr__(self) -> str:
        return self._text(self.heading)

    @cached_property
    def curves(self) -> dict[str, Curve]:
        return chance_curves(self._likelihood, self._forecast, self._points[0], self._end)


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Estimates):
    """Its own figures take the epidemic as a fixed curve. Those of `with_chance` lead in what it prints and draws."""

    notes: list[str]
    _chance: Callable[[], WithChance] | None  # None if it is not wanted
    has_chance = False
    heading = "Counting noise alone, with the epidemic as a fixed curve"

    @cached_property
    def _tried(self) -> WithChance | str | None:
        try:
            return self._chance() if self._chance else None
        except Undefined as reason:
            return str(reason)

    @property
    def with_chance(self) -> WithChance | None:
        """Worked out on first use. None if it was not wanted, or if `chance_warnings` says why there is none."""
        return self._tried if isinstance(self._tried, WithChance) else None

    @property
    def chance_warnings(self) -> list[str]:
        if not isinstance(self._tried, str):
            return []
        return [f"these intervals are too narrow, for chance in the epidemic could not be included: {self._tried}"]

    @property
    def _leading(self) -> Estimates:
        return self.with_chance or self

    def as_dict(self) -> dict[str, Any]:
        own = super().as_dict() | {"warnings": [*self.warnings, *self.chance_warnings]}
        return own | ({"with_chance": self.with_chance and self.with_chance.as_dict()} if self._chance else {})

    def __repr__(self) -> str:
        own = "\n".join([self._text(self.heading), *(f"warning: {line}" for line in self.chance_warnings)])
        return f"{self.with_chance!r}\n\n{own}" if self.with_chance else own
