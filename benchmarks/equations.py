"""Solving equations. Each check gives both sides' largest error in a share, against a tight solution."""

from collections.abc import Callable
from typing import Any

import EoN
import numpy as np
from scipy.stats import binom

import runtime
from benchmarks.measure import Result, race
from benchmarks.simulation import END, PROCESSES, SEED
from derive import Model

GRID = {"tmax": END, "tcount": 101}


def _setup(process: str, method: str, degrees: dict[int, float], tau: Any, points: int = 101) -> Callable[..., Any]:
    model = Model(PROCESSES[process], {"degrees": degrees})
    arguments = (
        model.solver(method),
        model.network,
        {"tau": tau, "gamma": 1},
        {"I": SEED},
        np.linspace(0, END, points),
    )
    return lambda **options: runtime.solve(*arguments, backend="compiled", **options)["I"]


def _compared(ours: Any, peer: str, theirs: Any, target: float | None, rounds: int, matched: bool = False) -> Result:
    """Ours has its default tolerance or, if `matched`, the loosest that is as accurate as the peer."""
    exact, tolerance = ours(tolerance=1e-10), 1e-6
    if matched:
        allowed = np.abs(theirs() - exact).max()
        tolerance = next(t for t in 10 ** -np.arange(3, 10, 0.25) if np.abs(ours(tolerance=t) - exact).max() <= allowed)
    (seconds, mine), (their_seconds, other) = race(lambda: ours(tolerance=tolerance), theirs, rounds)
    errors = [np.abs(curve - exact).max() for curve in (mine, other)]
    return Result(seconds, "errors {:.0e}, {:.0e}".format(*errors), max(errors) < 1e-6, peer, their_seconds, target)


def pairwise(nodes: int, points: int, exponent: float = 1.5, target: float = 10, matched: bool = True) -> Result:
    """EoN counts `nodes`, which sets its accuracy: its absolute tolerance is fixed."""
    k = np.arange(1, 51)
    share = k**-exponent / (k**-exponent).sum()
    links = np.outer(k * share, k * share) / (k @ share)

    def theirs() -> Any:
        singles = (1 - SEED) * share, SEED * share, 0 * share
        pairs = (1 - SEED) ** 2 * links, (1 - SEED) * SEED * links
        counts = (nodes * each for each in (*singles, *pairs))
        return EoN.SIR_heterogeneous_pairwise(*counts, 0.3, 1, Ks=k, tmax=END, tcount=points)[2] / nodes

    ours = _setup("SIR", "pairwise", dict(zip(k.tolist(), share, strict=True)), 0.3, points)
    return _compared(ours, "EoN SIR_heterogeneous_pairwise", theirs, target, 10, matched)


def _eon_ebcm(tau: float) -> Any:
    def psi(x: Any) -> Any:
        return (1 - SEED) * (0.8 * x**3 + 0.2 * x**13)

    def slope(x: Any) -> Any:
        return (1 - SEED) * (2.4 * x**2 + 2.6 * x**12)

    return EoN.EBCM(1, psi, slope, tau, 1, 1 - SEED, **GRID)[2]


def ebcm_batch() -> Result:
    taus = np.linspace(0.1, 4, 1000)
    ours = _setup("SIR", "ebcm", {3: 0.8, 13: 0.2}, taus)
    return _compared(
        ours, "a loop over EoN EBCM", lambda: np.array([_eon_ebcm(tau) for tau in taus]), 100, 5, matched=True
    )


def ebcm_once() -> Result:
    return _compared(_setup("SIR", "ebcm", {3: 0.8, 13: 0.2}, 1.0), "EoN EBCM", lambda: _eon_ebcm(1.0), 10, 50)


def effective_degree() -> Result:
    degrees = {3: 0.8, 13: 0.2}
    susceptible, infected = np.indices((14, 14))
    chance = sum(share * (susceptible + infected == k) * binom.pmf(infected, k, SEED) for k, share in degrees.items())

    def theirs() -> Any:
        return EoN.SIS_effective_degree((1 - SEED) * chance, SEED * chance, 0.5, 1, **GRID)[2]

    return _compared(_setup("SIS", "effective-degree", degrees, 0.5), "EoN SIS_effective_degree", theirs, 100, 5)


ROWS: dict[str, Callable[[], Result]] = {
    "Eames pairwise SIR, K = 50, default tolerance, 101 times": lambda: pairwise(1, 101, 1.6, 15, matched=False),
    "Eames pairwise SIR, K = 50, equal accuracy, 1,001 times": lambda: pairwise(1000, 1001),
    "Eames pairwise SIR, K = 50, equal low accuracy, 101 times": lambda: pairwise(1, 101),
    "EBCM at 1,000 values of tau": ebcm_batch,
    "one small EBCM solve, default tolerance": ebcm_once,
    "effective-degree SIS, degrees 3 and 13": effective_degree,
}
