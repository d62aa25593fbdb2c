"""The largest solution of x = F(x), where x holds chances and F rises and is concave, as generating functions do.

From above, Newton's method never passes that solution, whether the types are periodic or fall into parts, and it
gains a bit in each step even at the threshold (Esparza, Kiefer and Luttenberger 2010).
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from runtime import stopping
from runtime.errors import SolverError
from runtime.interface import Array

_NUDGE = 1e-6  # of the differences that stand for F'
_DIRECTIONS = 200  # that GMRES may try


def largest_fixed_point(step: Callable[[Array], Array], x: Array) -> Array:
    """`step` is F, and must take values a little outside [0, 1]. `x` lies above the solution."""
    last_change = np.inf
    for _ in range(200):
        x = step(x)
        excess = x - step(x)
        if not excess.any():
            return x
        correction = _newton_correction(step, x, excess)
        change = np.abs(correction).max()
        if change >= last_change and np.abs(excess).max() < 1e-14:  # only rounding is left
            return x
        x, last_change = np.clip(x - correction, 0, 1), change
        if change < 1e-12:
            return x
    raise SolverError("the fixed point of the branching process was not found")


def _newton_correction(step: Callable[[Array], Array], x: Array, excess: Array) -> Array:
    """The solution of (1 - F'(x)) correction = excess."""

    def product(direction: Array) -> Array:
        stopping.check()
        scale = _NUDGE / (np.abs(direction).max() or 1.0)
        return direction - (step(x + scale * direction) - step(x - scale * direction)) / (2 * scale)

    operator, size = LinearOperator((len(x),) * 2, product, dtype=float), np.abs(excess).max()
    return size * gmres(operator, excess / size, rtol=1e-8, restart=_DIRECTIONS, maxiter=1)[0]
