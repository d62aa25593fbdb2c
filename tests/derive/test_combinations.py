"""Every pair of features, through every command: it agrees with simulation, or is refused by name.

All refusals, `solve` and `simulate` are always walked. `make walk` adds the commands that take longer.
"""

import io
import json
import re
import subprocess
import sys
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from support import REWIRING, SIR, gap, model

import derive
import runtime
from derive.cli import app
from derive.closures import CLOSURES
from derive.methods import METHODS
from derive.model import loading
from derive.model.solvers import features, usual_method
from runtime import combinations as table
from runtime.combinations import TABLE, able, obstacle
from runtime.features import FEATURES, OF_PROCESSES, Feature, features_of
from runtime.interface import load_source

NODES, TAU = 3000, 0.5
WEIGHTS = {
    "random": {"kind": "random", "values": [2, 0.3], "probabilities": [0.3, 0.7]},
    "fixed": {"kind": "fixed", "values": [2, 0.3], "links": [2, 4]},
    "by degree": {"kind": "degree", "function": "8/sqrt(i*j)"},
}
FROM_A_FILE = {"one graph", "measured", "directed", "replay"}
# These come with others: a return with reinfection, SIR with more states, weights with their tie to degrees.
IMPLIED = {"reinfection", "more states", "tied", "no contacts"}
WALKED = [name for name in FEATURES if name not in IMPLIED]
# One key of a file says either of these, so there is no such model.
ONE_KEY = [{*WEIGHTS, "measured"}, {"fixed", "degrees"}, {"link rules", "radius"}]
ONE_KEY += [{own, name} for own in ("fixed", "by degree", "clustering") for name in FROM_A_FILE]
PAIRS = [pair for pair in combinations(WALKED, 2) if not any({*pair} <= each for each in ONE_KEY)]
# The equations are exact on a large network, but for these.
APPROXIMATE = {"return", "newcomers", "other contacts", "link rules", "clustering", "near", "tracing"}
# The clustered closure misses these by more than the tolerance, as the manual says.
MISSED = {("other contacts", "clustering"): 0.057, ("clustering", "degrees"): 0.099}
MISSED |= {("near", "clustering"): 0.068, ("tracing", "clustering"): 0.064}
# Only the simulator takes these on a large network, and it is held to exact chains.
SIMULATED = [
    {"link rules", "tied"},
    *({"near", other} for other in ("link rules", "partnerships", "by degree", "measured")),
]
SIMULATED += [{name, other} for name in ("near", "both ends", "tracing") for other in ("groups", "directed")]
# Where no equations take a model, one that behaves alike has them: the links change fast, the radius holds nobody,
# and the gamma law is that of stages.
ALIKE = {"replay": "one graph", "radius": "static", "durations": "stages"}


def links_file(names, folder):
    degrees = [3, 9] * (NODES // 2) if "degrees" in names else [6] * NODES
    rng = np.random.default_rng(1)
    ends = np.repeat(np.arange(NODES), degrees)
    if "directed" in names:
        graph = nx.DiGraph(zip(ends.tolist(), rng.permutation(ends).tolist(), strict=True))
    else:
        graph = nx.Graph(rng.permutation(ends).reshape(-1, 2).tolist())
    links = [(a, b) for a, b in graph.edges if a != b]
    weights = rng.choice([0.3, 2], len(links), p=[0.7, 0.3]) if "measured" in names else np.ones(len(links))
    columns = {"source": [a for a, _ in links], "target": [b for _, b in links], "weight": weights}
    keys = {"file": "links.csv", "directed": "directed" in names}
    if "replay" in names:  # each link is there half of the time, with twice the weight
        columns = {"time": rng.integers(2, size=len(links)), **columns, "weight": 2 * weights}
        keys["replay"] = {"lasts": 1, "per_unit": 50, "repeat": True}
    rows = (",".join(map(str, row)) for row in (columns, *zip(*columns.values(), strict=True)))
    (folder / "links.csv").write_text("\n".join(rows))
    return keys


def process_of(names):
    rate = "tau*(1 - 0.4*(t > 1))" if "forcing" in names else "tau"
    end = "S" if "return" in names else "R"
    transitions = [f"S + I -> I + I : {rate}", f"I -> {end} : gamma"]
    if "susceptibles" in names:
        transitions.append("V + I -> I + I : 0.4*tau")
    if "other contacts" in names:
        transitions.append(f"I + I -> {end} + I : 0.2")
    if "near" in names:
        transitions.append("S -> I : 0.6*(near(I) >= 2)")
    if "share" in names:
        transitions.append("S -> I : 0.8*share(I)")
    if "both ends" in names:
        transitions.append("(S, I) -> (P, Q) : 0.1")
    if "newcomers" in names:
        transitions += [f"{state} -> new S : 0.1" for state in dict.fromkeys(("S", "I", end))]
    keys = {"transitions": transitions}
    if "switches" in names:
        transitions[0] += "*(1 - 0.6*closed)"
        keys["switches"] = {"closed": {"on": "share(I) > 0.08", "off": "share(I) < 0.001"}}
    if "tracing" in names:
        keys["tracing"] = {"on": f"I -> {end}", "moves": ["I -> R"], "chance": 0.3}
    if "durations" in names:
        keys["durations"] = {"I": {"law": "gamma", "shape": 3}}
    if "stages" in names:
        keys["stages"] = {"I": 3}
    if names & {"link rules", "radius"}:
        keys["rewiring"] = {**REWIRING, "rate": 0.5, **({"radius": 0.05} if "radius" in names else {})}
    return keys


def model_with(names, folder):
    """An epidemic on 3,000 nodes with about six links each, with these features."""
    names, keys, whole = set(names), process_of(set(names)), {"nodes": NODES}
    links = {"degrees": {3: 0.5, 9: 0.5}} if "degrees" in names else {} if "fixed" in names else {"degree": 6}
    casual = {"degree": 2, "factor": 0.5}
    if "link rules" in names and names & {"types", "layers"}:  # the equations take such layers as Poisson
        links, casual = {"contacts": [[3, 3]] * 2 if "types" in names else [[6]]}, {"contacts": [[2]], "factor": 0.5}
    weights = next((WEIGHTS[name] for name in WEIGHTS if name in names), None)
    parameters, initial = {"tau": TAU, "gamma": 1}, {"I": 0.05, **({"V": 0.4} if "susceptibles" in names else {})}
    if names & FROM_A_FILE:
        links, whole = links_file(names, folder), {}
        weights = {"null": "shuffled"} if "random" in names else weights
    if "partnerships" in names:
        links = {**links, "partnerships": {"ends": 1, "forms": 4}}
    if "clustering" in names:
        whole["clustering"] = 0.2
    if "types" in names:
        keys["types"], parameters["gamma"] = {"a": 1, "b": 1}, {"a": 0.6, "b": 2.5}
        if names & FROM_A_FILE:
            (folder / "types.csv").write_text("node,type\n" + "".join(f"{n},{'aabb'[n % 4]}\n" for n in range(NODES)))
            keys["types"], whole = None, {"nodes_file": "types.csv", "type": "type"}
    layers = {"casual": casual} if "layers" in names else {}
    layers |= {"home": {"groups": {3: 1}}} if "groups" in names else {}
    layers |= {"clubs": {"groups": {3: 1}, "memberships": {0: 0.5, 2: 0.5}}} if "memberships" in names else {}
    if layers:
        keys["layers"], links, weights = {"main": links | ({"weights": weights} if weights else {}), **layers}, {}, None
    time = {"end": 15, "points": 31}
    return derive.Model(
        network=links | whole, weights=weights, parameters=parameters, initial=initial, time=time, folder=folder, **keys
    )


def solved(ours):
    return ours.solve(usual_method(ours.process, ours.network), backend="numpy")


def with_the_closure_that_its_notes_name(ours):
    named = [name for name in CLOSURES if any(f"the {name} closure" in note for note in ours.notes)]
    return ours.solve("pairwise", named[0], backend="numpy") if named else solved(ours)


def tolerance(pair):
    """The simulated means have standard errors of up to 0.004, and 3,000 nodes are not infinitely many."""
    return 0.05 if APPROXIMATE.intersection(pair) else 0.02


@pytest.fixture(params=PAIRS, ids="+".join)
def pair(request):
    return request.param


@pytest.fixture
def ours(pair, tmp_path, monkeypatch):
    """The pair's model, which the commands get for any file; or None if it is refused at once, by name."""
    try:
        found = model_with(pair, tmp_path)
        assert found.network  # it is built on first use
    except derive.ModelError as error:
        assert re.search("not go with|does not take", str(error)), error
        assert any(name in str(error) or FEATURES[name].words in str(error) for name in pair), error
        return None
    monkeypatch.setattr(loading, "load", lambda path: found)
    (tmp_path / "cases.csv").write_text("t,n\n1,300\n2,500\n3,400\n")
    return found


ARGUMENTS = {
    "sweep": ["--vary", f"tau={TAU}"],
    "bifurcate": ["--vary", f"tau={TAU}:{1.1 * TAU}"],
    "fit": ["cases.csv", "--estimate", "tau", "--observe", "n=I", "--json", "--no-chance"],
}


def test_a_pair_agrees_with_simulation_or_is_refused_by_name(pair, ours, netderive, tmp_path):
    if ours is None:
        return
    has = features(ours.process, ours.network)
    refusals = {(name, *ARGUMENTS.get(name, ())): row for name, row in TABLE["command"].items()}
    refusals |= {("solve", "--method", name): row for name, row in TABLE["method"].items()}
    refusals["solve", "--spread"] = TABLE["figure"]["spread"]
    if "pairwise" in able(has, "method"):
        refusals |= {("solve", "--closure", name): TABLE["closure"][name] for name in CLOSURES}
    for (command, *arguments), row in refusals.items():
        if obstacle(row, has):
            complaint = netderive(command, "m.toml", *arguments, code=2)
            assert any(f"does not take {words}" in complaint for words in has.values()), complaint
    runs = ours.simulate(24, networks=4, seed=1, workers=1)
    assert sum(runs.shares.values()) == pytest.approx(1)
    if any(each <= has.keys() for each in SIMULATED):
        assert {*able(has, "method")} <= {"exact"}
        return
    if not able(has, "method"):
        ours = model_with([ALIKE.get(name, name) for name in pair], tmp_path)
    if pair in MISSED:
        assert gap(with_the_closure_that_its_notes_name(ours), runs) == pytest.approx(MISSED[pair], abs=0.015)
    else:
        assert gap(with_the_closure_that_its_notes_name(ours), runs) < tolerance(pair)


@pytest.mark.walk
def test_a_pair_has_the_spread_of_its_runs(pair, ours):
    """At its widest, for each state. From 500 runs that has a standard error of about 4%."""
    if ours is None or "spread" not in able(features(ours.process, ours.network), "figure"):
        return  # the test above holds the refusal
    ours = ours.replace(time={"end": 6, "points": 7})
    derived, runs = ours.solve(spread=True, backend="numpy"), ours.simulate(500, seed=1, spread=True, workers=1)
    for state in runs.shares:
        wanted = runs[f"{state}_sd"].max()
        assert derived[f"{state}_sd"].max() == pytest.approx(wanted, rel=0.25 if APPROXIMATE & {*pair} else 0.15)


def columns_of(text):
    return np.genfromtxt(io.StringIO(text), delimiter=",", names=True, dtype=None, encoding="utf-8", ndmin=1)


@pytest.mark.walk
@pytest.mark.parametrize("command", [name for name in TABLE["command"] if name != "simulate"])
def test_a_pair_through_the_other_commands(pair, ours, command, netderive, tmp_path):
    has = features(ours.process, ours.network) if ours else {}
    if not ours or command not in able(has, "command"):
        return  # the test above holds the refusal
    few = ("--runs", 8, "--networks", 2)
    if command == "run":
        assert (
            "algebra failed" not in netderive("run", "m.toml", *few) + (tmp_path / "m-results/report.html").read_text()
        )
    elif not able(has, "method"):
        said = netderive(command, "m.toml", *ARGUMENTS.get(command, ()), code=0 if command == "analyse" else 2)
        assert any(words in said for words in has.values())
    else:
        CHECKS[command](
            ours, lambda *more, **how: netderive(command, "m.toml", *ARGUMENTS.get(command, ()), *more, **how)
        )


# Each command is held to the solution, which the first test holds to simulation.
def end_of(ours):
    """The endemic share, or else the share ever infected."""
    late = solved(ours.replace(time={"end": 300}))
    return late["I"][-1] if ours.process.recurrent else late["R"][-1]


def check_solve(ours, call):
    has = features(ours.process, ours.network)
    for method in set(able(has, "method")) - {"exact"}:  # that one is for a dozen nodes
        found = ours.solve(method, backend="numpy")
        assert sum(found.shares.values()) == pytest.approx(1, abs=1e-4)
        assert found["I"][1] == pytest.approx(solved(ours)["I"][1], rel=0.6)  # even a mean field starts about right
    if "compiled" in able(has, "back end"):
        assert columns_of(call("--backend", "compiled"))["I"] == pytest.approx(solved(ours)["I"], abs=1e-4)


def check_equations(ours, call):
    assert "/dt" in call()


def check_generate(ours, call):
    assert gap(runtime.solve(load_source(call()), *ours._setup), solved(ours)) < 1e-4


def check_analyse(ours, call):
    found = json.loads(call("--json", "--no-simulate"))
    assert "algebra failed" not in str(found["undefined"])
    if ours.process.recurrent and ours.process.depends_on_time:
        assert "time" in found["undefined"]["endemic"]
    else:
        end = found["endemic"]["I"] if ours.process.recurrent else found["attack_rate"]
        assert end == pytest.approx(end_of(ours), abs=1e-3)
    if critical := (found["critical"] or {}).get("tau"):  # a small seed takes off above it, and not below
        seeded = ours.replace(initial={**ours.initial, "I": 1e-5})
        assert (
            end_of(seeded.with_parameters(tau=0.8 * critical))
            < 2e-3
            < end_of(seeded.with_parameters(tau=1.3 * critical))
        )


def check_verify(ours, call):
    assert "proved" in call()  # a refuted claim would end with code 1


def check_compare(ours, call):
    assert usual_method(ours.process, ours.network) in call("--runs", 4, "--networks", 2, "--csv")


def check_sweep(ours, call):
    assert columns_of(call())["peak"][0] == pytest.approx(
        solved(ours.replace(time={"end": 15, "points": 601}))["I"].max(), abs=1e-3
    )


def check_scenarios(ours, call):
    result = json.loads(call("--json", "--runs", 2))
    found, end = result["scenarios"]["baseline"], "endemic" if ours.process.recurrent else "attack_rate"
    curve = solved(ours.replace(time={"end": 15, "points": 601}))["I"]
    assert found["peak"]["mean"] == pytest.approx(curve.max(), abs=1e-3)
    assert found["simulated_peak"]["mean"] == pytest.approx(curve.max(), abs=0.15)
    if end in found:
        assert found[end]["mean"] == pytest.approx(end_of(ours), abs=1e-3)
    else:
        assert result["undefined"][end] == ours.analyse(simulate=False).undefined[end]


def check_bifurcate(ours, call):
    if not ours.process.recurrent:
        assert "reinfection" in call(code=2)
        return
    rows = columns_of(call())
    assert np.abs(rows["I"][np.isclose(rows["tau"], TAU)] - end_of(ours)).min() < 1e-3


def check_fit(ours, call):
    counts = solved(ours.with_parameters(tau=1.2 * TAU))["I"] * ours.network.nodes
    with open("cases.csv", "w") as file:
        file.write("t,n\n" + "".join(f"{t},{n:.0f}\n" for t, n in zip(ours.times[1:13], counts[1:], strict=False)))
    assert json.loads(call("--starts", 1))["estimates"]["tau"] == pytest.approx(1.2 * TAU, rel=0.01)


CHECKS = {name.removeprefix("check_"): check for name, check in globals().items() if name.startswith("check_")}


@pytest.mark.parametrize("name", WALKED)
def test_the_walk_gives_a_model_the_feature_that_it_names(name, tmp_path):
    found = model_with([name], tmp_path)
    assert name in features(found.process, found.network)


def test_the_table_has_a_row_for_everything():
    commands = {command.callback.__name__ for command in app.registered_commands}
    assert set(TABLE["command"]) == commands - {"new", "network"}  # those two ask nothing of a process
    assert (list(TABLE["method"]), list(TABLE["closure"])) == (list(METHODS), [*CLOSURES, "custom"])
    for row in (row for rows in TABLE.values() for row in rows.values()):
        pairs = (*row.apart, *row.only_with.items(), *table.NEVER)
        assert {*row.takes, *(name for each in pairs for name in each)} <= FEATURES.keys()


def test_a_new_feature_is_refused_everywhere(monkeypatch):
    ours = model(SIR, {"degree": 5})
    module, setup = ours.solver(), (runtime.Network.from_degrees(5), ours.parameters, ours.initial)
    for known in (OF_PROCESSES, FEATURES):
        monkeypatch.setitem(known, "travel", Feature("travel", lambda rules: True))
    features_of.cache_clear()
    for call in (
        lambda: model(SIR, {"degree": 5}),
        *(getattr(ours, name) for name in ("equations", "solve", "simulate", "analyse", "threshold", "verify")),
        lambda: runtime.solve(module, *setup, ours.times),
        lambda: runtime.simulate(module, *setup, ours.times),
        lambda: runtime.reproduction_number(module, *setup),
        lambda: runtime.final_size(module, *setup),
    ):
        with pytest.raises((derive.ModelError, runtime.Undefined), match="does not take travel"):
            call()


def test_a_refusal_names_what_would_work():
    ours = model(SIR, {"degrees": {3: 0.5, 9: 0.5}}, WEIGHTS["by degree"])
    with pytest.raises(derive.ModelError, match="weights by degree; these do: ") as refusal:
        ours.solve("compact-pairwise")
    named = str(refusal.value).partition("these do: ")[2].split(", ")
    assert named == ["pairwise", "ebcm", "mean-field", "degree-mean-field"]
    assert all(ours.solve(method)["R"][-1] > 0.5 for method in named)


def test_a_changing_layer_that_is_not_poisson_is_noted():
    layers = {"work": {"degree": 4}, "casual": {"contacts": [[2]]}, "home": {"groups": {3: 1}}}
    (note,) = [each for each in model(SIR, {}, layers=layers, rewiring=REWIRING, w=1).notes if "Poisson" in each]
    assert "'work'" in note


def test_the_help_lists_the_methods_without_heavy_imports():
    code = "import sys, derive.cli\nderive.cli.app(['solve', '-h'], standalone_mode=False)\n"
    code += "assert not {'sympy', 'numpy'} & sys.modules.keys()"
    text = "".join(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert ",".join(METHODS) in text
