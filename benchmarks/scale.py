"""Large cases and start-up, which have limits rather than peers. Memory is a fresh process's peak."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import runtime
from benchmarks.measure import Result, timed
from benchmarks.simulation import PROCESSES
from derive import Model, example


def _peak_of(code: str) -> tuple[float, float]:
    """Seconds and GB. A child inherits its parent's peak, so a small process launches it."""
    probe = (
        "import resource, subprocess, sys; subprocess.run([sys.executable, '-c', sys.argv[1]], check=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    seconds, output = timed(lambda: subprocess.check_output([sys.executable, "-c", probe, code]), 1)
    return seconds, int(output) * (1 if sys.platform == "darwin" else 1024) / 1e9


def _simulation(nodes: int, runs: int) -> tuple[float, float]:
    network = {"nodes": nodes, "degrees": {3: 0.8, 13: 0.2}}
    model = f"derive.example('rattana2014_fig7').with_parameters(tau=4).replace(network={network})"
    return _peak_of(f"import derive; {model}.simulate({runs})")


def ten_million_nodes() -> Result:
    seconds, memory = _simulation(10**7, 1)
    return Result(seconds, f"{memory:.1f} GB of 4", memory < 4)


def many_runs() -> Result:
    (_, few), (seconds, many) = _simulation(100, 50_000), _simulation(100, 1_000_000)
    return Result(seconds, f"{many:.2f} GB; {few:.2f} GB for 50,000 runs", many < 1.1 * few)


def million_links() -> Result:
    rng, found = np.random.default_rng(1), []
    with tempfile.TemporaryDirectory() as folder:
        for links in (10**5, 10**6):
            ends = rng.integers(links // 5, size=(links, 2))
            rows = (f"n{a},n{b},{weight:.3f}" for (a, b), weight in zip(ends, rng.pareto(2, links), strict=True))
            path = Path(folder, "links.csv")
            path.write_text("\n".join(["source,target,weight", *rows]))
            found.append(_peak_of(f"import runtime; runtime.read_graph({str(path)!r}, combine='sum')"))
    (tenth, _), (seconds, memory) = found
    return Result(seconds, f"{memory:.2f} GB of 1; a tenth takes {tenth:.2f} s", memory < 1, target=10)


def many_classes(weight: str, tau: float) -> Result:
    network = {"distribution": "k**-2", "range": [1, 200]}
    weights = {"kind": "degree", "function": weight}
    model = Model(PROCESSES["SIR"], network, weights=weights, parameters={"tau": tau, "gamma": 1}, initial={"I": 0.05})
    seconds, solution = timed(model.solve, 1)
    gap = np.abs(solution["S"] - model.solve("ebcm", tolerance=1e-8)["S"]).max()
    return Result(seconds, f"{gap:.0e} from the EBCM", gap < 1e-6, target=10)


def _power_law_sis(largest: int) -> Model:
    network, weights = {"distribution": "k**-2", "range": [1, largest]}, {"kind": "degree", "function": "1/sqrt(i*j)"}
    return Model(PROCESSES["SIS"], network, weights=weights, parameters={"tau": 4, "gamma": 1}, initial={"I": 0.05})


def endemic() -> Result:
    model = _power_law_sis(200)
    seconds, state = timed(
        lambda: runtime.endemic_state(model.solver(), model.network, model.parameters, model.initial), 2
    )
    gap = abs(state.shares["I"] - model.replace(time={"end": 60, "points": 2}).solve()["I"][-1])
    return Result(seconds, f"{gap:.0e} from the solution at t = 60", gap < 1e-6, target=3)


def bifurcation() -> Result:
    model = _power_law_sis(20)
    seconds, diagram = timed(lambda: model.bifurcate("tau", 0.1, 4), 1)
    gap = abs(diagram.points[0][1] - model.critical_value("tau"))
    return Result(seconds, f"its threshold is {gap:.0e} from the critical value", gap < 1e-6, target=8)


def _ages_and_layers() -> Model:
    rng, ages = np.random.default_rng(1), dict.fromkeys((f"age {5 * n}" for n in range(16)), 1)
    halves = {name: rng.random((16, 16)) * 0.2 for name in ("home", "school", "work", "other")}
    layers = {name: {"contacts": (half + half.T).tolist()} for name, half in halves.items()}
    transitions = ["S + I -> E + I : tau", "E -> I : sigma", "I -> R : gamma"]
    given: dict[str, Any] = {
        "parameters": {"tau": 0.04, "sigma": 0.3, "gamma": 0.2},
        "initial": {"I": 0.005},
        "time": {"end": 200},
    }
    return Model(transitions, {"nodes": 200_000}, types=ages, layers=layers, **given)


def ages_solved() -> Result:
    model = _ages_and_layers()
    seconds, solution = timed(model.solve, 2)
    gap = np.abs(solution["S"] - model.solve("ebcm")["S"]).max()
    return Result(seconds, f"{gap:.0e} from the EBCM", gap < 2e-6, target=0.5)


def ages_analysed() -> Result:
    model = _ages_and_layers()
    seconds, found = timed(model.analyse, 2)
    gap = abs(found.attack_rate - model.replace(time={"end": 2000}).solve()["R"][-1])
    return Result(seconds, f"attack rate {gap:.0e} from the curve's end", gap < 2e-6, target=3)


def rewiring(name: str) -> Result:
    model = example(name).replace(network={"nodes": 10**4, "degree": 10}, time={"end": 100, "points": 11})
    model.replace(time={"end": 0.01}).evolve()
    seconds, history = timed(lambda: model.evolve(seed=1), 1)
    check = f"I ends at {history['I'][-1]:.2f}; {history.graph.edges:,} links"
    return Result(seconds, check, history.graph.edges == 50_000, target=10)


def _start(*arguments: str) -> tuple[float, str]:
    return timed(lambda: subprocess.check_output([sys.executable, *arguments], text=True), 9)


def help_text() -> Result:
    seconds, text = _start("-m", "derive", "--help")
    return Result(seconds, "lists the commands", "bifurcate" in text, target=0.3)


def import_solver() -> Result:
    code = "import sys, {}; print(*{{name.partition('.')[0] for name in sys.modules}} - sys.stdlib_module_names)"
    (seconds, ours), (theirs, numpy) = (
        _start("-c", code.format(name)) for name in ("generated.sir_pairwise_degree", "numpy")
    )
    alone = {*ours.split()} == {*numpy.split(), "generated"}
    return Result(seconds, "loads NumPy alone", alone, "import numpy", theirs)


ROWS: dict[str, Callable[[], Result]] = {
    "scale: one SIR run, N = 10^7, sampling included": ten_million_nodes,
    "scale: 1,000,000 runs, N = 100": many_runs,
    "scale: read 1,000,000 links": million_links,
    "scale: pairwise SIR, K = 200, w = 1/sqrt(ij)": lambda: many_classes("1/sqrt(i*j)", 4),
    "scale: the same, stiff, w = 1000/(ij)": lambda: many_classes("1000/(i*j)", 1),
    "scale: SIS endemic state, K = 200": endemic,
    "scale: bifurcate, 860 equations": bifurcation,
    "scale: SEIR, 16 types and 4 layers, solved": ages_solved,
    "scale: the same, analysed": ages_analysed,
    "scale: rewiring SIS, N = 10^4, t = 100": lambda: rewiring("adaptive_sis"),
    "scale: the same within a radius": lambda: rewiring("spatial_sis"),
    "start: netderive --help": help_text,
    "start: import a generated solver": import_solver,
}
