"""A small outbreak, dx/dt = (F - V) x, at any size.

F has low rank and V is local to each link, so the spectral radius of F (V + x)^-1 costs a sparse
factorisation and a few products. R0 is its value at x = 0; the growth rate is the x that makes it 1.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import splu

from runtime.branching import spectra
from runtime.curves.problem import Problem
from runtime.errors import Undefined
from runtime.interface import Array

_TWO_LINK_PATHS = 2 * 10**7  # of a graph whose F is written out


class Linear:
    """F and V, on the variables that new infections can reach."""

    def __init__(self, problem: Problem) -> None:
        assert problem.equations.linearisation
        self.problem, self.arguments = problem, (problem.network, problem.parameters, problem.initial)
        with np.errstate(all="ignore"):
            size, self._gains, (rows, columns, values) = problem.equations.linearisation(*self.arguments)
            if not (np.isfinite(values).all() and np.isfinite(self._gains(np.ones(size))).all()):
                raise Undefined("a rate has no finite slope where nobody is infected")
        losses = sparse.csc_array((values, (rows, columns)), shape=(size, size))
        self.kept = self._reached(np.ones(size, bool), losses)
        if problem.equations.view:  # a type with nobody to infect gets cases only from pairs that are not kept
            self.kept = self._reached(self.kept, losses)
        if problem.rules.readings:  # a link that can never act alone stays for good, and would pass for a growth of 0
            idle = self.kept & (losses.diagonal() == 0)
            if (self.kept & ~idle).any() and not self._gains(1.0 * idle).any():
                self.kept = self.kept & ~idle
        self.losses = losses if self.kept.all() else losses[self.kept][:, self.kept]
        self.size, self.scale = self.losses.shape[0], float(np.abs(values).max(initial=0)) or 1.0

    def _reached(self, sources: Array, losses: sparse.csc_array) -> Array:
        """The variables that infections from these fill, at once or later; if there are none, the same."""
        reached = self._gains(1.0 * sources) > 0
        while (new := ~reached & (losses @ reached < 0)).any():
            reached |= new
        return reached if reached.any() else sources

    def gains(self, vectors: Array) -> Array:
        if self.kept.all():
            return self._gains(vectors)
        whole = np.zeros((*vectors.shape[:-1], len(self.kept)))
        whole[..., self.kept] = vectors
        return self._gains(whole)[..., self.kept]

    @cached_property
    def _pencil(self) -> spectra.Pencil | None:
        """On a graph F has full rank and may have any structure, so it is written out."""
        written_out, graph = self.problem.equations.sparse_gains, self.problem.network
        if not written_out or graph.degrees @ graph.degrees > _TWO_LINK_PATHS:
            return None
        rows, columns, values = written_out(*self.arguments)
        gains, sizes = (
            sparse.csr_array((v, (rows, columns)), shape=self.kept.shape * 2) for v in (values, abs(values))
        )
        gains = gains.multiply(gains > 1e-12 * sizes).tocsr()  # a link's own term cancels only to rounding
        gains.eliminate_zeros()
        return spectra.Pencil(gains[self.kept][:, self.kept], self.losses)

    @cached_property
    def _radii(self) -> dict[float, float]:
        """By shift. A search asks again for those at its bounds."""
        return {}

    def radius(self, shift: float) -> float:
        if shift not in self._radii:
            self._radii[shift] = self._radius(shift)
        return self._radii[shift]

    def _radius(self, shift: float) -> float:
        """Infinite where V + shift does not drain by itself, for then the outbreak outgrows the shift."""
        try:
            inverse = splu(self.losses + shift * sparse.eye_array(self.size, format="csc")).solve
        except RuntimeError:
            return np.inf
        if not inverse(np.ones(self.size)).min() > 0:
            return np.inf
        if self._pencil:
            return self._pencil.radius(shift)
        return spectra.radius(lambda vectors: self.gains(inverse(vectors.T).T), self.size)

    def generations(self) -> float:
        """The radius at zero, approached from above: a link of weight 0 to a node that never recovers counts as 0."""
        if self.losses.diagonal().all():
            return self.radius(0.0)
        radius = self.radius(1e-14 * self.scale)
        return radius if radius < 1e9 else np.inf

    def growth(self) -> float:
        if self.size <= spectra.DENSE and not self._pencil:
            return spectra.leading(self.gains(np.eye(self.size)).T - self.losses.toarray())
        if not self._pencil and (found := self._growth_by_products()) is not None:
            return found
        low, high = self._growth_bounds()
        return brentq(self._shortfall, low, high, xtol=1e-12 * high, maxiter=500)

    def _growth_by_products(self) -> float | None:
        """It needs no factorisation, but rates that differ widely would cost it its digits."""
        draining = self.losses.diagonal()
        if not draining.max() < 1e3 * draining.min():
            return None
        return spectra.soon_leading(lambda x: self.gains(x) - self.losses @ x, self.size, draining.max())

    def _shortfall(self, shift: float) -> float:
        """Zero at the growth rate. It rises with the shift, and is finite where the radius is not."""
        return 1 / max(self.radius(shift), 1e-3) - 1

    def _growth_bounds(self) -> tuple[float, float]:
        """No outbreak dies out faster than its slowest variable drains."""
        high = float(np.median(self.losses.diagonal())) or self.scale
        low = 0.0 if self.radius(0.0) > 1 else -self.losses.diagonal().min()
        while self.radius(high) > 1:
            low, high = high, 4 * high
        return low - 1e-9 * self.scale, high
