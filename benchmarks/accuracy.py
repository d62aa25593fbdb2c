"""Print the table of which method to trust: each one's largest gap from the simulated mean of any share."""

from collections.abc import Iterator

from benchmarks.simulation import PROCESSES
from derive import Model, example

METHODS = ("mean-field", "pairwise", "ebcm", "effective-degree", "node-pairwise")
NODES = 20_000


def models() -> Iterator[tuple[str, Model]]:
    bimodal = {"nodes": NODES, "degrees": {3: 0.8, 13: 0.2}}
    start = {"initial": {"I": 0.05}, "time": {"end": 10}, "parameters": {"tau": 0.5, "gamma": 1}}
    for process in ("SIR", "SIS"):
        yield f"{process}, degrees 3 and 13", Model(PROCESSES[process], bimodal, **start)
    heavy = {"kind": "random", "values": [10, 0.1 / 0.91], "probabilities": [0.09, 0.91]}
    yield "SIS, a few heavy links", Model(PROCESSES["SIS"], {"nodes": NODES, "degree": 10}, weights=heavy, **start)
    layers = {"home": {"groups": {4: 1}, "factor": 4}, "other": {"degree": 2}}
    households = Model(PROCESSES["SIR"], {"nodes": NODES}, layers=layers, **start)
    yield "SIR, households as `groups`", households
    graph = households.network.sample(1).flattened()
    yield "the same, as one measured graph", Model(PROCESSES["SIR"], graph, **start)
    yield "SIR, Les Misérables (77 nodes)", example("les_miserables")


def main() -> None:
    print("| model |", " | ".join(METHODS), "| standard error |\n" + "| --- " * (len(METHODS) + 2) + "|")
    for name, model in models():
        runs = 100 if model.network.nodes > 1000 else 10_000
        ensemble, cells = model.simulate(runs, seed=1), []
        for method in METHODS:
            try:
                solution = model.solve(method)
            except ValueError:
                cells.append("")
                continue
            cells.append(f"{max(abs(solution[state] - mean).max() for state, mean in ensemble.shares.items()):.3f}")
        error = max(each.max() for each in ensemble.errors.values())
        print(f"| {name} | {' | '.join(cells)} | {error:.3f} |", flush=True)


if __name__ == "__main__":
    main()
