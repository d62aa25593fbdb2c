"""SIS with partnerships, against Starsim if it is installed and else against our static network. By CPU time.

Both have two partners on average, who last a year, and new links go to nodes at random. Starsim moves in steps, here
of a week, and gives a node new links two at a time, so its degrees scatter more than our Poisson ones: 22% have no
partner, against 14%. Ours runs in continuous time. Each side's time includes drawing its network.
"""

from collections.abc import Callable
from importlib.util import find_spec
from time import process_time
from typing import Any

from benchmarks.measure import Result
from derive import Model

NODES, YEARS, TAU, SEED = 100_000, 10, 2.0, 0.05


def _model(nodes: int, **network: Any) -> Model:
    transitions = [f"S + I -> I + I : {TAU}", "I -> S : 1"]
    return Model(transitions, {"nodes": nodes, "erdos_renyi": 2, **network}, initial={"I": SEED}, time={"end": YEARS})


def _ours(nodes: int, **network: Any) -> float:
    return float(_model(nodes, **network).simulate(1, seed=1, workers=1)["I"][-1])


def _starsim(nodes: int) -> float:
    import starsim as ss

    network = ss.RandomExactNet(n_contacts=2)
    network.pars["dur"] = ss.expon(scale=ss.years(1))  # its constructor takes only a fixed duration
    disease = ss.SIS(beta=ss.peryear(TAU), init_prev=SEED, dur_inf=ss.expon(scale=ss.years(1)), imm_boost=0)
    run = ss.Sim(n_agents=nodes, networks=network, diseases=disease, dur=YEARS, dt=1 / 52, verbose=0).run()
    return float(run.results.sis.prevalence[-1])


def _timed(work: Callable[[int], float]) -> tuple[float, float]:
    work(200)  # compiles
    began, prevalence = process_time(), work(NODES)
    return process_time() - began, prevalence


def partnerships() -> Result:
    """The peer's model is another, so our run is held to our equations."""
    seconds, found = _timed(lambda nodes: _ours(nodes, partnerships={"ends": 1}))
    solved = _model(NODES, partnerships={"ends": 1}).solve()["I"][-1]
    peer, work = ("Starsim", _starsim) if find_spec("starsim") else ("our static SIS", _ours)
    theirs, other = _timed(work)
    check = f"I: {found:.3f}; equations {solved:.3f}; the peer's model {other:.3f}"
    return Result(seconds, check, abs(found - solved) < 0.03, peer, theirs)


ROWS: dict[str, Callable[[], Result]] = {"SIS with partnerships, N = 10^5": partnerships}
