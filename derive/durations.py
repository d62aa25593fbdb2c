"""The law of a stay in a state. Its mean, and the odds of each exit, are those that the rates give."""

from dataclasses import dataclass

import sympy as sp

SHAPE_KEYS = {"fixed": None, "gamma": "shape", "weibull": "shape", "lognormal": "sigma"}


@dataclass(frozen=True)
class Duration:
    state: str
    law: str
    shape: sp.Expr = sp.S.One  # sigma, for the lognormal law

    def __str__(self) -> str:
        key = SHAPE_KEYS[self.law]
        return f"the stay in {self.state} has a {self.law} law" + (f" with {key} {self.shape}" if key else "")

    def transform(self, x: sp.Expr) -> sp.Expr:
        """Laplace's, of the law scaled to mean 1. Where it has no closed form it is a function such as L_I."""
        if self.law == "fixed":
            return sp.exp(-x)
        if self.law == "gamma":
            return (1 + x / self.shape) ** -self.shape
        return sp.Function(f"L_{self.state}")(x)
