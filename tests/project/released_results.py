"""How the stored samples were made. Each function uses only what its release offered."""

import json
from contextlib import suppress

import networkx as nx

import derive
import runtime

STORED_METHODS = ("pairwise", "ebcm", "mean-field", "effective-degree", "node-pairwise", "exact")


def stored_model(method):
    recovery = "I -> S : gamma" if method in ("pairwise", "mean-field") else "I -> R : gamma"
    rates = {"tau": 1.5, "gamma": 1}
    return derive.Model(["S + I -> I + I : tau", recovery], nx.house_graph(), parameters=rates, initial={"I": 0.2})


def figures_of(module, model):
    setup = module, model.network, model.parameters
    found = {"I": runtime.solve(*setup, model.initial, [1, 2])["I"].tolist()}
    for name, figure in {
        "growth": lambda: runtime.growth_rate(*setup),
        "R0": lambda: runtime.reproduction_number(*setup),
        "critical": lambda: runtime.critical_value(*setup, "tau"),
        "final": lambda: runtime.final_size(*setup, model.initial),
        "endemic": lambda: runtime.endemic_state(*setup, model.initial).shares["I"],
    }.items():
        with suppress(runtime.Undefined):
            found[name] = figure()
    return found


def results():
    """One of each kind of object that the manual describes."""
    sir, sis = stored_model("ebcm").replace(network={"degree": 4, "nodes": 50}), stored_model("pairwise")
    spatial = derive.example("spatial_sis").replace(time={"end": 1, "points": 2})
    history = spatial.evolve(seed=1)
    return {
        "model": sir,
        "network": sis.network,
        "graph": sis.network.sample(1),
        "equations": sir.equations(),
        "solution": sir.solve(),
        "ensemble": sir.simulate(2),
        "comparison": sir.compare(["ebcm"], 2),
        "analysis": sir.analyse(),
        "threshold": sir.threshold(),
        "claim": sir.verify()[0],
        "sweep": sir.sweep({"tau": [1]}),
        "bifurcation": sis.bifurcate("tau", 1, 2, "mean-field"),
        "history": history,
        "final": history.finals[0],
        "survival": spatial.survival([5], 1),
    }


def second_results():
    """The kinds of object that the second release added."""
    sir = stored_model("ebcm")
    cases = {"t": [1, 2, 3], "ill": [170, 80, 35]}
    return {
        "events": sir.simulate(2, seed=1, events=True).events,
        "general": sir.replace(network={"degree": 4}).threshold().general,
        "fit": sir.replace(network={"degree": 4, "nodes": 500}).fit(cases, "gamma", {"ill": "I"}, "ebcm", starts=1),
    }


def second_json_fields(netderive):
    """The names in the JSON of some commands, which `netderive` runs in an empty folder."""
    found = {}
    for example, command in {
        "rattana2013_fig2": "analyse --target R0=2",
        "two_strains": "analyse --invader B",
        "les_miserables": "analyse",
        "boarding_school": "fit boarding_school.csv --estimate tau --observe in_bed=I --starts 1",
    }.items():
        name, *options = command.split()
        netderive("new", f"{example}.toml", "--example", example)
        fields = json.loads(netderive(name, f"{example}.toml", *options, "--json"))
        inner = [f"{key}.{each}" for key in ("invasion", "simulated", "symbolic") for each in fields.get(key) or ()]
        found[f"{example}: {command}"] = sorted([*fields, *inner])
    return found
