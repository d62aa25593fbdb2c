"""The law of a stay in a state, scaled to mean 1."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from runtime.interface import Array


@dataclass(frozen=True)
class Stay:
    law: str = "exponential"
    shape: float = 1.0  # sigma, for the lognormal law

    @cached_property
    def _scale(self) -> float:
        return 1 / special.gamma(1 + 1 / self.shape)

    def _quantile(self, below: Array, above: Array) -> Array:
        """From the chance of being below it or above it, whichever is the smaller and so the more precise."""
        low, shape = below < 0.5, self.shape
        if self.law == "lognormal":
            return np.exp(shape * np.where(low, special.ndtri(below), -special.ndtri(above)) - shape**2 / 2)
        if self.law == "gamma":
            return np.where(low, special.gammaincinv(shape, below), special.gammainccinv(shape, above)) / shape
        unit = np.where(low, -np.log1p(-np.minimum(below, 0.5)), -np.log(above))
        return unit if self.law == "exponential" else self._scale * unit ** (1 / shape)

    @cached_property
    def points(self) -> tuple[Array, Array]:
        """Lengths and their chances, by the tanh-sinh rule on the quantiles (Takahasi and Mori 1974)."""
        if self.law == "fixed":
            return np.ones(1), np.ones(1)
        steps = np.arange(-80, 81) / 24
        below, above = special.expit(np.pi * np.sinh(steps)), special.expit(-np.pi * np.sinh(steps))
        chances = below * above * np.cosh(steps)
        return self._quantile(below, above), chances / chances.sum()

    @property
    def has_heavy_tail(self) -> bool:
        """Whether the chance of lasting falls more slowly than any exponential."""
        return self.law == "lognormal" or (self.law == "weibull" and self.shape < 1)

    def survived(self, x: Any) -> Array:
        """(1 - L(x))/x for the Laplace transform L: the mean of the stay, discounted at the rate x."""
        x = np.asarray(x, float)
        if self.law in ("exponential", "gamma") or (self.law, self.shape) == ("weibull", 1):
            shape = self.shape if self.law == "gamma" else 1.0
            with np.errstate(all="ignore"):
                value = -np.expm1(-shape * np.log1p(x / shape)) / x
            return np.where(x == 0, 1.0, np.where(x > -shape, value, np.inf))
        lengths, chances = self.points
        with np.errstate(over="ignore"):
            value = special.exprel(-x[..., None] * lengths) @ (chances * lengths)
        if self.has_heavy_tail:
            return np.where(x < 0, np.inf, value)
        if self.law == "weibull" and (x < 0).any():
            value = np.array(value)
            value[x < 0] = self._weibull_compounded(-x[x < 0])
        return value

    def _weibull_compounded(self, rates: Array) -> Array:
        """The mean of (exp(r T) - 1)/r. It may rest on stays far rarer than any of `points`.

        T is a power of an exponential variable u, and this is the trapezoid rule in log u.
        """
        step = 0.04
        logs = np.arange(-750, 650) * step
        lengths = self._scale * np.exp(logs / self.shape)
        gained = rates[:, None] * lengths
        with np.errstate(over="ignore"):
            return step * (np.exp(gained + logs - np.exp(logs)) * lengths * special.exprel(-gained)).sum(axis=1)

    def beyond(self, t: Array) -> tuple[Array, Array]:
        """The chance that the stay lasts beyond t, and the integral of that from t on. Both keep their digits."""
        t, shape = np.maximum(t, 1e-300), self.shape
        if self.law == "fixed":
            return 1.0 * (t < 1), np.maximum(1 - t, 0)
        if self.law == "lognormal":
            lasting, mean = (special.ndtr(side * shape / 2 - np.log(t) / shape) for side in (-1, 1))
        elif self.law == "weibull":
            with np.errstate(over="ignore"):
                unit = (t / self._scale) ** shape
            lasting, mean = np.exp(-unit), special.gammaincc(1 + 1 / shape, unit)
        else:
            lasting, mean = (special.gammaincc(shape + more, shape * t) for more in (0, 1))
        return lasting, np.maximum(mean - t * lasting, 0)
