"""The rightmost eigenvalue of a large, stable Jacobian J, without all the others.

The map z -> (s + z)/(s - z) takes the left half-plane into the unit disc. An eigenvalue that has crossed the imaginary
axis therefore lies outside all the others, where Arnoldi's method on (s - J)^-1 finds it first.
"""

import numpy as np
from scipy.linalg import LinAlgWarning, lu_factor, lu_solve

from runtime.interface import Array
from runtime.quiet import ignoring

_TRIED = (40, 60, 90)  # dimensions of the Krylov space


def shift_for(eigenvalues: Array) -> float:
    """The s that keeps both the slow and the fast ones away from the disc's edge."""
    sizes = np.abs(eigenvalues)
    return float(np.sqrt(np.quantile(sizes, 0.02) * sizes.max()))


def stable_growth(jacobian: Array, shift: float) -> float | None:
    """The largest real part of an eigenvalue, if it is negative and beyond doubt."""
    with ignoring(LinAlgWarning):
        factors = lu_factor(shift * np.eye(len(jacobian)) - jacobian, check_finite=False)
    # ARPACK would restart towards the few that it is asked for, and not show an unsettled one further right.
    basis, small = np.empty((_TRIED[-1] + 1, len(jacobian))), np.zeros((_TRIED[-1] + 1, _TRIED[-1]))
    start = np.random.default_rng(0).normal(size=len(jacobian))
    basis[0] = start / np.linalg.norm(start)
    for count in range(1, _TRIED[-1] + 1):
        image = lu_solve(factors, basis[count - 1], check_finite=False)
        for _ in range(2):  # once more, against rounding
            small[:count, count - 1] += (parts := basis[:count] @ image)
            image -= parts @ basis[:count]
        if not 0 < (rest := np.linalg.norm(image)) < np.inf:
            return None
        small[count, count - 1], basis[count] = rest, image / rest
        if count in _TRIED:
            inverses, vectors = np.linalg.eig(small[:count, :count])
            at = (real := (shift - 1 / inverses).real).argmax()
            doubt = rest * abs(vectors[-1, at]) / abs(inverses[at]) ** 2
            if doubt < 1e-9 * abs(real[at]):
                return float(real[at]) if real[at] < 0 else None
    return None
