"""Fitting: its speed, and whether its intervals cover the truth."""

from collections.abc import Callable

import numpy as np

from benchmarks.measure import Result, timed
from derive import example
from derive.model.loading import example_path


def boarding_school() -> Result:
    model, data = example("boarding_school"), example_path("boarding_school").with_suffix(".csv")
    seconds, fit = timed(lambda: model.fit(data, "tau,gamma", {"in_bed": "I"}, backend="compiled"), 3)
    ends = [end for pair in (fit.intervals | fit.figure_intervals).values() for end in pair]
    return Result(seconds, f"R0 = {fit.figures['R0']:.2f}; all intervals closed", None not in ends, target=3)


def coverage() -> Result:
    truth, rng = example("boarding_school").with_parameters(tau=0.09, gamma=0.45), np.random.default_rng(1)
    curve, figures = truth.solve(), truth.analyse()
    wanted = truth.parameters | {"R0": figures.R0, "attack_rate": figures.attack_rate}

    def covered() -> list[bool]:
        data = {"day": curve["t"][1:], "in_bed": rng.poisson(763 * curve["I"][1:])}
        fit = example("boarding_school").fit(data, "tau,gamma", {"in_bed": "I"}, backend="compiled", starts=1)
        intervals = fit.intervals | fit.figure_intervals
        return [intervals[name][0] <= value <= intervals[name][1] for name, value in wanted.items()]

    seconds, shares = timed(lambda: np.mean([covered() for _ in range(200)], axis=0), 1)
    check = "covered: " + ", ".join(f"{name} {share:.1%}" for name, share in zip(wanted, shares, strict=True))
    return Result(seconds, check, bool(((shares >= 0.9) & (shares <= 0.99)).all()))


ROWS: dict[str, Callable[[], Result]] = {
    "fit: boarding school, with intervals": boarding_school,
    "fit: 200 synthetic series": coverage,
}
