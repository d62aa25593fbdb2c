"""Fitting: its speed, and whether its intervals and forecasts hold the truth of exactly simulated outbreaks."""

from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, partial
from types import ModuleType
from typing import Any

import numpy as np

from benchmarks.measure import Result, timed
from derive import Model, example
from derive.model.loading import example_path
from runtime.fitting import search
from runtime.fitting.filtered import Filtered
from runtime.fitting.fit import _explore
from runtime.fitting.likelihood import Likelihood
from runtime.interface import Array

OUTBREAKS = 200
AHEAD = 10  # days of each forecast
FUTURES = 200
SIR = "S + I -> I + I : tau", "I -> R : gamma"
SEIR = "S + I -> E + I : tau", "E -> I : 0.5", "I -> R : gamma"
WIDE = {"distribution": "k**2 * exp(-k/3)", "range": [1, 50]}


@dataclass(frozen=True)
class Setting:
    transitions: tuple[str, ...]
    network: Mapping[str, Any]
    truth: Mapping[str, float]
    first_cases: int
    counted: str
    reported: float
    days: int

    def model(self, factor: float = 1.0) -> Model:
        return Model(
            self.transitions,
            self.network,
            parameters={name: value * factor for name, value in self.truth.items()},
            initial={"I": self.first_cases / self.network["nodes"]},
            time={"end": self.days + AHEAD, "points": self.days + AHEAD + 1},
        )

    def outbreaks(self, wanted: int, seed: int) -> tuple[Array, float]:
        """Daily counts of runs, each on a new network, that infect a tenth of the nodes; and the share that do."""
        runs = self.model().simulate(2 * wanted, networks=2 * wanted, seed=seed, flows=True, keep=True).paths
        assert runs
        true = np.diff(runs[self.counted]) if "->" in self.counted else runs[self.counted][:, 1:]
        took_off = runs["S"][:, -1] < 0.9
        means = self.reported * self.network["nodes"] * true[took_off][:wanted]
        return np.random.default_rng(seed).poisson(means), float(took_off.mean())


SETTINGS = {
    "SIR, prevalence, one degree, 3 first cases": Setting(
        SIR, {"nodes": 763, "degree": 20}, {"tau": 0.09, "gamma": 0.45}, 3, "I", 1.0, 12
    ),
    "SIR, incidence, 50 degrees, 3 first cases": Setting(
        SIR, {"nodes": 5000, **WIDE}, {"tau": 0.04, "gamma": 0.2}, 3, "S->I", 0.5, 50
    ),
    "SEIR, incidence, one degree, 100 first cases": Setting(
        SEIR, {"nodes": 5000, "degree": 8}, {"tau": 0.08, "gamma": 0.25}, 100, "E->I", 0.5, 40
    ),
    "SEIR, prevalence, two degrees, 100 first cases": Setting(
        SEIR, {"nodes": 2000, "degrees": {3: 0.8, 13: 0.2}}, {"tau": 0.15, "gamma": 0.25}, 100, "I", 1.0, 20
    ),
    "SEIR, incidence, one degree, 3 first cases": Setting(
        SEIR, {"nodes": 5000, "degree": 8}, {"tau": 0.1, "gamma": 0.25}, 3, "E->I", 1.0, 60
    ),
}


def boarding_school() -> Result:
    model, data = example("boarding_school"), example_path("boarding_school").with_suffix(".csv")
    seconds, fit = timed(lambda: model.fit(data, "tau,gamma", {"in_bed": "I"}, backend="compiled"), 3)
    ends = [end for pair in (fit.intervals | fit.figure_intervals).values() for end in pair]
    return Result(seconds, f"R0 = {fit.figures['R0']:.2f}; all intervals closed", None not in ends, target=3)


def five_parameters() -> Result:
    """The counts are the expected ones, so the truth is the estimate. The day of a closure is one of the five."""
    truth = {"tau": 0.3, "gamma": 0.8, "day": 2.3, "seed": 0.004, "rho": 0.4}
    true = Model(
        SIR,
        {"nodes": 10**7},
        types={"a": 1, "b": 1},
        layers={"school": {"contacts": [[6, 2], [2, 3]], "factor": "1 - 0.7*(t >= day)"}},
        parameters=truth,
        initial={"I": "seed"},
        time={"end": 10, "points": 21},
    )
    curve = true.solve(flows=True, tolerance=1e-9)
    new, ill = np.diff(0.4 * 5e6 * curve["S->I[a]"]), 5e6 * curve["I[b]"][1:]
    data, observe = {"t": true.times[1:], "new": new.round(), "ill": ill.round()}, {"new": "rho*S->I[a]", "ill": "I[b]"}
    guess = true.with_parameters(tau=0.2, gamma=0.6, day=3, seed=0.01, rho=0.6)
    seconds, fit = timed(lambda: guess.fit(data, list(truth), observe, backend="compiled", chance=False), 2)
    gap = max(abs(fit.estimates[name] / value - 1) for name, value in truth.items())
    closed = all(None not in ends for ends in (fit.intervals | fit.figure_intervals).values())
    return Result(seconds, f"{gap:.0e} from the truth; all intervals closed", gap < 1e-3 and closed, target=5)


@cache
def _guess(name: str) -> tuple[Likelihood, ModuleType]:
    """The likelihood of some series, and the module with the noise. No fit starts from the truth."""
    setting = SETTINGS[name]
    model, what = setting.model(1.3), f"{setting.reported}*{setting.counted}"
    data = {"t": np.arange(1, setting.days + 1), "n": setting.outbreaks(5, 0)[0][0, : setting.days]}
    observe = {"n": f"new({what})" if "->" in what else what}
    fit = model.fit(data, list(setting.truth), observe, backend="compiled", starts=1, chance=False)
    return fit._likelihood, model._noisy_solver()


def _likelihood_of(name: str, counts: Array) -> Likelihood:
    """`Model.fit` would spend most of its time on the intervals of R0 and the attack rate."""
    like = _guess(name)[0]
    cases = replace(like.cases, counts={"n": counts[: SETTINGS[name].days] * 1.0})
    return Likelihood(like.setting, like.names, like.observed, cases, like.noise)


def _searched(likelihood: Likelihood, near: Array) -> tuple[Array, Array]:
    """The logarithms of the estimates, and of their intervals. An open end is infinite."""
    top, profiles = _explore(likelihood, search.polished(likelihood, near), lambda: None)
    ends = np.array([each.ends for each in profiles], float)
    return top[0], np.where(np.isnan(ends), [-np.inf, np.inf], ends)


def _fitted(name: str, seed: int, counts: Array) -> dict[str, Array]:
    setting, alone = SETTINGS[name], _likelihood_of(name, counts)
    near, narrow = _searched(alone, alone.start)
    likelihood = Filtered.beside(alone, _guess(name)[1], near)
    summits = (search.summit(likelihood, x, 1e-3)[0] for x in (near, likelihood.start))
    top, intervals = _searched(likelihood, max(summits, key=lambda point: point[1])[0])
    rng, basis = np.random.default_rng(seed), search.whitening(likelihood.information(top))
    points = np.clip(top + rng.normal(size=(FUTURES, len(basis))) @ basis.T, *likelihood.bounds.T)
    futures = likelihood.forecast(points, setting.days + np.arange(1.0, AHEAD + 1), rng)[1][0]
    low, high = np.quantile(futures, [0.025, 0.975], axis=0, method="inverted_cdf")
    later = counts[setting.days :]
    return {
        "estimates": top,
        "with chance": intervals,
        "alone": narrow,
        "held": ((low <= later) & (later <= high)).mean(),
        "claimed": ((low <= futures) & (futures <= high)).mean(),
    }


def coverage(name: str, outbreaks: int = OUTBREAKS) -> Result:
    setting = SETTINGS[name]
    (series, took_off), truth = setting.outbreaks(outbreaks, 1), np.log(list(setting.truth.values()))
    _fitted(name, 0, series[0])  # so that it is compiled once
    with ProcessPoolExecutor(2) as pool:
        seconds, fits = timed(lambda: list(pool.map(partial(_fitted, name), range(len(series)), series)), 1)
    found = {key: np.array([each[key] for each in fits]) for key in fits[0]}
    held, held_alone = (
        ((found[key][..., 0] <= truth) & (truth <= found[key][..., 1])).mean(axis=0) for key in ("with chance", "alone")
    )
    # The 95% range of a normal law with these quartiles. Where the data leave an end open, estimates lie anywhere.
    scatter = 1.96 / 0.6745 * np.subtract(*np.quantile(found["estimates"], [0.75, 0.25], axis=0))
    widths = np.median(np.diff(found["with chance"])[..., 0], axis=0) / scatter
    parts = [
        f"{parameter} {share:.1%} (counting alone {other:.1%}), width {width:.2f}"
        for parameter, share, other, width in zip(setting.truth, held, held_alone, widths, strict=True)
    ]
    forecast, claimed = found["held"].mean(), found["claimed"].mean()
    parts += [f"forecast {forecast:.1%} of {claimed:.1%}", f"{len(series)} outbreaks; {took_off:.0%} of runs took off"]
    agrees = ((held >= 0.9) & (held <= 0.99) & (widths <= 1.3)).all() and abs(forecast - claimed) < 0.03
    return Result(seconds, "; ".join(parts), bool(agrees))


ROWS: dict[str, Callable[[], Result]] = {
    "fit: boarding school, with intervals": boarding_school,
    "fit: five parameters and a step in time, with intervals": five_parameters,
}
ROWS |= {f"coverage: {name}": partial(coverage, name) for name in SETTINGS}
