"""The leading eigenvalue of a matrix that is not negative off its diagonal.

General solvers go wrong on the matrices of trees, rings and chains of states: a nilpotent part of length n
turns the rounding into an eigenvalue of 1e-16^(1/n), and a periodic one has n of equal size. So a matrix is
first split into its irreducible blocks, and on a graph each answer is certified.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, splu

from runtime import stopping
from runtime.errors import SolverError
from runtime.interface import Array

DENSE = 150  # rows up to which every eigenvalue is computed
_WRITTEN_OUT = 4000  # the same, where Arnoldi's method has failed
_LARGEST_BLOCKS = 5  # that are tried by eigenvectors; the others are bisected together
Product = Callable[[Array], Array]  # of a matrix with a vector, or with each row of an array


def leading(matrix: Array) -> float:
    """The largest real part of an eigenvalue."""
    if matrix.all():
        return float(np.linalg.eigvals(matrix).real.max())
    count, block = connected_components(matrix != 0, connection="strong")
    parts = (matrix[np.ix_(block == each, block == each)] for each in range(count))
    return max(float(np.linalg.eigvals(part).real.max()) for part in parts)


def radius(product: Product, size: int) -> float:
    """The spectral radius of a non-negative matrix."""
    if size <= DENSE:
        return max(leading(product(np.eye(size))), 0.0)
    start, reached = np.ones(size), size + 1
    while 0 < np.count_nonzero(start) < reached:  # a nilpotent part dies out
        reached, start = int(np.count_nonzero(start)), product(start / start.max())
    if not start.any():
        return 0.0
    try:
        return _arnoldi(product, start, None)[0]
    except ArpackError as error:
        if size > _WRITTEN_OUT:
            raise SolverError(f"the leading eigenvalue was not found: {error}") from None
    return max(leading(product(np.eye(size))), 0.0)


def soon_leading(product: Product, size: int, lift: float) -> float | None:
    """The same as `leading`, if a few products settle it. With `lift` added to its diagonal, no entry is negative."""
    try:
        value, vector = _arnoldi(lambda each: product(each) + lift * each, np.ones(size), 15)
    except ArpackError:
        return None
    # Only the leading eigenvalue has a positive eigenvector.
    is_leading = vector.all() and np.abs(product(vector) / vector + lift - value).max() < 1e-8 * lift
    return value - lift if is_leading else None


def _arnoldi(product: Product, start: Array, restarts: int | None) -> tuple[float, Array]:
    """Of eigenvalues of equal size, the real one has the largest real part."""

    def step(vector: Array) -> Array:
        stopping.check()
        return product(vector.ravel())

    operator = LinearOperator((len(start),) * 2, step, dtype=float)
    values, vectors = eigs(operator, 1, which="LR", v0=start, ncv=12, tol=1e-13, maxiter=restarts)
    return float(values[0].real), np.abs(vectors[:, 0])


def is_draining(matrix: Any) -> bool:
    """Whether dx/dt = -matrix x decays. For a matrix that is not positive off its diagonal, all its pivots tell."""
    try:
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all())


class Pencil:
    """The spectral radius of (V + shift)^-1 F for sparse F and V, where V + shift drains."""

    def __init__(self, gains: Any, losses: Any) -> None:
        self.gains, self.losses = gains.tocsr(), losses.tocsr()

    @cached_property
    def _blocks(self) -> list[tuple[Any, Any]]:
        """F and V on each large irreducible block that has infections, and last on all the others."""
        count, block = connected_components(abs(self.gains) + abs(self.losses), connection="strong")
        rows, columns = self.gains.nonzero()
        cyclic = np.unique(block[rows][block[rows] == block[columns]])
        cyclic = cyclic[np.argsort(-np.bincount(block, minlength=count)[cyclic], kind="stable")]
        groups: list[Array] = [*cyclic[:_LARGEST_BLOCKS, None], cyclic[_LARGEST_BLOCKS:]]
        members = (np.flatnonzero(np.isin(block, group)) for group in groups)
        return [(self.gains[each][:, each], self.losses[each][:, each]) for each in members if len(each)]

    def radius(self, shift: float) -> float:
        largest = 0.0
        for gains, losses in self._blocks:
            losses = (losses + shift * sparse.eye_array(losses.shape[0])).tocsc()
            low, high = _bounds(gains, losses)
            if high > largest:
                largest = max(largest, _narrowed(gains, losses, low, high))
        return largest


def _narrowed(gains: Any, losses: Any, low: float, high: float) -> float:
    """The radius is the least r at which V - F/r drains."""
    # SciPy's `bisect` would factorise at both bounds, which mostly agree already, and where rounding decides.
    while high - low > 1e-11 * high:
        stopping.check()
        middle = (low + high) / 2
        low, high = (low, middle) if is_draining(losses - gains / middle) else (middle, high)
    return (low + high) / 2


def _bounds(gains: Any, losses: Any) -> tuple[float, float]:
    """The radius lies between the least and the largest ratio (A x)/x, for any x > 0 (Collatz and Wielandt)."""
    inverse, size = splu(losses).solve, losses.shape[0]

    def product(vectors: Array) -> Array:
        return inverse(gains @ vectors.T).T

    ones = product(np.ones(size))
    low, high = max(ones.min(), 0.0), ones.max()
    try:
        if size <= DENSE:
            values, vectors = np.linalg.eig(product(np.eye(size)).T)
            vector = np.abs(vectors[:, values.real.argmax()])
        else:
            vector = _arnoldi(product, ones, 100)[1]
    except ArpackError:
        return low, high
    for _ in range(100):  # products lose no digits, so they mend the small entries
        if high - low <= 1e-11 * high or not (image := product(vector)).any():
            break
        if vector.min() > 1e-250:
            low, high = max(low, (image / vector).min()), min(high, (image / vector).max())
        vector = image / image.max()
    return low, high
