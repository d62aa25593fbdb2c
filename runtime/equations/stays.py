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

    def survived(self, x: Any) -> Array:
        """(1 - L(x))/x for the Laplace transform L: the mean of the stay, discounted at the rate x."""
        x = np.asarray(x, float)
        if self.law in ("exponential", "gamma"):
            shape = self.shape if self.law == "gamma" else 1.0
            with np.errstate(all="ignore"):
                value = -np.expm1(-shape * np.log1p(x / shape)) / x
            return np.where(x == 0, 1.0, np.where(x > -shape, value, np.inf))
        lengths, chances = self.points
        with np.errstate(over="ignore"):
            value = special.exprel(-x[..., None] * lengths) @ (chances * lengths)
        heavy = self.law == "lognormal" or (self.law == "weibull" and self.shape < 1)
        return np.where((x < 0) & heavy, np.inf, value)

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
