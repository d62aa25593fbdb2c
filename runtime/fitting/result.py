"""The result of a fit: its figures, its curves, and samples from its posterior."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from runtime import limits
from runtime.errors import InputError
from runtime.fitting.likelihood import Likelihood
from runtime.fitting.search import DROP, whitening
from runtime.interface import Array
from runtime.output.tables import Table

Interval = tuple[float | None, float | None]  # None where no end was found


class Curve(NamedTuple):
    """One column's expected counts, with their range over likely parameters and where 95% of counts would fall."""

    times: Array
    mean: Array
    band: tuple[Array, Array]
    scatter: tuple[Array, Array]


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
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
    notes: list[str]
    profiles: dict[str, Array]  # a row of values, and one of the log likelihood
    _likelihood: Likelihood
    _points: Array  # the maximum, then points of the profiles that are within the intervals
    _end: float

    def as_dict(self) -> dict[str, Any]:
        return {
            each.name: getattr(self, each.name)
            for each in fields(self)
            if each.name[0] != "_" and each.name != "profiles"
        }

    def rows(self) -> list[tuple[str, str, str]]:
        """Each estimate and figure in words: its name, value and interval."""
        both = (self.estimates, self.intervals), (self.figures, self.figure_intervals)
        return [
            (name, f"{value:.5g}", " to ".join("?" if end is None else f"{end:.5g}" for end in intervals[name]))
            for values, intervals in both
            for name, value in values.items()
        ]

    def __repr__(self) -> str:
        rows = [("", "estimate", "95% interval"), *self.rows()]
        width = max(len(name) for name, *_ in rows) + 2
        lines = [f"{name:<{width}}{value:<12}{interval}" for name, value, interval in rows]
        lines += [f"no {name}: {reason}" for name, reason in self.undefined.items()]
        lines += ["", f"log likelihood {self.log_likelihood:.4f} with {self.noise} noise; AIC {self.aic:.2f}"]
        return "\n".join(lines + [f"warning: {line}" for line in self.warnings])

    @cached_property
    def curves(self) -> dict[str, Curve]:
        """A flow is counted over the data's own intervals, and then over their usual length."""
        from scipy import stats

        likelihood, found = self._likelihood, {}
        points, spreads = self._likely_points(), likelihood.spreads(self._points[0])
        for at, (each, (_, rows, since)) in enumerate(zip(likelihood.observed, likelihood.series, strict=True)):
            times = begins = np.linspace(0, self._end, 201)
            if each.is_flow:
                times, begins = likelihood.cases.times[rows], np.where(since < 0, 0, likelihood.cases.times[since])
                usual = max(np.median(times - begins), self._end / 2000)
                later = np.arange(times[-1] + usual, self._end + usual / 1000, usual)
                times, begins = np.concatenate([times, later]), np.concatenate([begins, later - usual])
            grid = np.union1d(times, begins)
            level = likelihood.levels(points, grid)[at]
            means = level[:, grid.searchsorted(times)] - each.is_flow * level[:, grid.searchsorted(begins)]
            low, high = (np.maximum(each, 1e-12) for each in (means.min(axis=0), means.max(axis=0)))
            ends = (likelihood.noise.law(stats, m, spreads[at]).ppf(q) for m, q in ((low, 0.025), (high, 0.975)))
            found[each.column] = Curve(times, means[0], (low, high), (np.maximum(next(ends), 0), next(ends)))
        return found

    def _likely_points(self) -> Array:
        """Those of the profiles, and more near the edge of the region in which the likelihood is within DROP."""
        likelihood, top = self._likelihood, self._points[0]
        ways = np.random.default_rng(0).normal(size=(100, len(top)))
        ways *= 0.98 * np.sqrt(2 * DROP) / np.linalg.norm(ways, axis=1, keepdims=True)
        more = np.clip(top + ways @ whitening(likelihood.information(top)).T, *likelihood.bounds.T)
        return np.vstack([self._points, more[likelihood(more) > self.log_likelihood - DROP]])

    def plot(self) -> Any:
        """The data, the fit with its bands, and the forecast."""
        from runtime.output.plots import panels

        likelihood = self._likelihood
        figure, axes = panels(len(self.curves), 5.0)
        origin, last = likelihood.cases.origin, likelihood.cases.times[-1]
        for ax, each, (counts, rows, _) in zip(axes, likelihood.observed, likelihood.series, strict=True):
            curve = self.curves[each.column]
            ax.fill_between(curve.times, *curve.scatter, color="C0", alpha=0.15, linewidth=0, label="95% of counts")
            ax.fill_between(curve.times, *curve.band, color="C0", alpha=0.4, linewidth=0, label="95% for the mean")
            ax.plot(curve.times, curve.mean, "C0", label="fit")
            ax.plot(likelihood.cases.times[rows], counts, "ko", markersize=4, label="data")
            if last < self._end:
                ax.axvline(last, color="grey", linestyle=":", label="forecast from here")
            label = f"{each.column}, new in each interval" if each.is_flow else each.column
            ax.set(xlabel=f"days since {origin:%Y-%m-%d}" if origin else "time", ylabel=label)
        axes[0].legend(frameon=False, fontsize="small")
        return figure

    def plot_profiles(self) -> Any:
        from runtime.output.plots import panels

        figure, axes = panels(len(self.profiles))
        for ax, (name, (values, heights)) in zip(axes, self.profiles.items(), strict=True):
            ax.plot(values, heights - self.log_likelihood, ".-")
            ax.axhline(-DROP, color="grey", linestyle=":")
            wide = values.min() > 0 and values.max() > 100 * values.min()  # then two powers of ten label it
            ax.set(
                xlabel=name, ylabel="log likelihood below its top", ylim=(-3.5, 0.2), xscale="log" if wide else "linear"
            )
            if not wide:
                ax.locator_params(axis="x", nbins=4)
        return figure

    def posterior(self, samples: int = 4000, seed: int = 0) -> Table:
        """Draws by emcee, with flat priors on the logarithms within the range that is searched."""
        limits.require(samples, limits.POSTERIOR_SAMPLES, "the posterior samples")
        try:
            import emcee
        except ImportError:
            raise InputError("posterior samples need emcee: install the extra `posterior`") from None
        for name in (name for name, ends in self.intervals.items() if None in ends):
            raise InputError(f"the data do not determine {name}, so its posterior would be that of an arbitrary prior")
        likelihood, top, walkers = self._likelihood, self._points[0], max(32, 4 * len(self.estimates))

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
