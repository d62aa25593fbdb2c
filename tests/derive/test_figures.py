"""Every figure of `analyse`, for processes that are not shaped like SIR."""

from dataclasses import asdict

import networkx as nx
import numpy as np
import pytest
from brute import Pairwise
from support import BIMODAL, RANDOM, SIR, SIS, gap, model

import derive
import runtime
from derive.methods import METHODS

LEAKY = ["S + I -> I + I : tau", "V + I -> I + I : tau*(1 - e)", "I -> R : gamma"]
SEXES = ["Sm + If -> Im + If : tau", "Sf + Im -> If + Im : 2*tau", "Im -> Rm : gamma", "If -> Rf : gamma"]
REGULAR = {"degree": 5}


def random_process(rng):
    """S and perhaps V, then I and perhaps E and R, with contacts on any state, in any order after the first."""
    names = ["S", "I", *rng.permutation(["V", "E", "R"])[: rng.integers(4)]]
    entry = "E" if "E" in names else "I"
    rules = [("S", "I", entry), ("I", None, "R" if "R" in names else "S")]
    rules += [("E", None, "I")] * ("E" in names) + [("V", "I", rng.choice([entry, "I"]))] * ("V" in names)
    optional = [("R", None, "S"), ("R", "I", entry), ("I", None, "V"), ("E", "I", "I"), ("I", "I", "R")]
    rules += [each for each in optional if {*each} <= {*names, None} and rng.random() < 0.25]
    rules = [rules[0], *(rules[1:][at] for at in rng.permutation(len(rules) - 1))]
    initial = {"I": 0.02, **{name: rng.uniform(0.1, 0.3) for name in names if name in "VR"}}
    return names, rules, rng.uniform(0.4, 1.6, len(rules)), initial


def written(rules):
    return [f"{a} + {c} -> {b} + {c} : p{at}" if c else f"{a} -> {b} : p{at}" for at, (a, c, b) in enumerate(rules)]


@pytest.mark.parametrize("seed", range(24))
def test_random_processes_against_brute_force(seed):
    names, rules, rates, initial = random_process(np.random.default_rng(seed))
    network, weights = [(REGULAR, None), ({"degrees": {2: 0.5, 6: 0.5}}, None), (REGULAR, RANDOM)][seed % 3]
    parameters = {f"p{at}": rate for at, rate in enumerate(rates)}
    ours = derive.Model(written(rules), network, weights=weights, parameters=parameters, initial=initial)
    found, table = ours.analyse(), ours.network

    def brute(values):
        numbered = [
            (names.index(a), names.index(c) if c else None, names.index(b), rate)
            for (a, c, b), rate in zip(rules, values, strict=True)
        ]
        return Pairwise(len(names), numbered, table.share, table.links, table.weight)

    infected = [at for at, name in enumerate(names) if name in "EI"]
    start = np.array([initial.get(name, 0.0) for name in names])
    start[0] = 1 - start.sum()
    at_start = start * [name not in "EI" for name in names] / (1 - initial["I"])
    naive = start * [any(a == name and c and a not in "EI" for a, c, _ in rules) for name in names]
    if ("R", None, "S") in rules:
        naive[0], naive[names.index("R")] = naive[0] + naive[names.index("R")], 0
    naive /= naive.sum()
    assert (found.susceptible, sorted(found.infected)) == (["S"], sorted({"E", "I"} & {*names}))
    assert found.growth_rate == pytest.approx(brute(rates).growth(naive, infected), abs=2e-5)
    assert found.growth_effective == pytest.approx(brute(rates).growth(at_start, infected), abs=2e-5)
    if (critical := found.critical["p0"]) is not None:
        assert brute([critical, *rates[1:]]).growth(naive, infected) == pytest.approx(0, abs=2e-3)
    nodes, moves = (values[-1] for values in brute(rates).solve(start, [0, 400]))
    if found.endemic:
        assert [found.endemic[name] for name in names] == pytest.approx(nodes.sum(axis=1), abs=1e-5)
        assert found.R0 is None
        return
    assert found.final_size == pytest.approx(1 - nodes[0].sum(), abs=1e-6)
    cases = sum(count for count, (a, c, _) in zip(moves, rules, strict=True) if c and a not in "EI")
    assert found.attack_rate == pytest.approx(initial["I"] + cases, abs=1e-6)
    if not any(c and a in "EI" for a, c, _ in rules):
        assert found.R0 == pytest.approx(brute(rates).generations(naive, infected))
        assert found.R_effective == pytest.approx(brute(rates).generations(at_start, infected))


@pytest.mark.parametrize("ending", [("Rm", "Rf"), ("Sm", "Sf")])
def test_no_figure_depends_on_the_order_of_the_transitions(ending):
    lines = [*SEXES[:2], f"Im -> {ending[0]} : gamma", f"If -> {ending[1]} : gamma"]
    initial = {"Sm": 0.39, "Im": 0.01, "Sf": 0.6}
    one, other = (asdict(model(order, REGULAR, initial=initial).analyse()) for order in (lines, lines[::-1]))
    for key in ("R0", "growth_rate", "attack_rate", "final_size", "endemic", "critical", "R_effective"):
        assert one[key] == pytest.approx(other[key], abs=1e-7)
    if one["endemic"]:
        assert one["endemic"]["Sf"] + one["endemic"]["If"] == pytest.approx(0.6)
    else:
        assert one["R0"] == pytest.approx(4 * (0.39 * 0.6 / 0.99**2 * 1 / 2 * 2 / 3) ** 0.5)


def test_a_leaky_vaccine_in_symbols_and_in_numbers():
    leaky = model(LEAKY, REGULAR, initial={"I": 0.02, "V": 0.49}, e=0.75)
    algebra = leaky.threshold()
    R0 = algebra.expand(algebra.R0)
    values = {"s_S": 0.5, "s_V": 0.5, "k": 5, **leaky.parameters}
    assert float(R0.subs({s: values[s.name] for s in R0.free_symbols})) == pytest.approx(4 * (0.25 + 0.1))
    assert leaky.analyse().R0 == pytest.approx(1.4)
    assert [claim.status for claim in leaky.verify() if claim.name.startswith("threshold")] == ["proved"]


def test_herd_immunity():
    covered = model(SIR, REGULAR, initial={"I": 1e-9, "V": "c"}, c=0.6, states=["V"])
    found = covered.analyse()
    assert (found.R0, found.R_effective, found.attack_rate) == pytest.approx((2, 0.8, 0), abs=1e-7)
    assert covered.critical_value("c", R_effective=1) == pytest.approx(0.5)
    assert covered.sweep({"c": [0, 0.25]})["R_effective"] == pytest.approx([2, 1.5])
    assert covered.notes == ["nothing uses the parameter omega", "nothing uses the parameter sigma"]
    with pytest.raises(derive.ModelError, match=r"\[initial\]: V: unknown parameter 'cover'"):
        covered.replace(initial={"V": "cover"})


def test_roles_may_be_named():
    lines = ["S + I -> P + I : tau", "P + I -> I + I : tau", "I -> R : gamma"]
    assert model(lines, REGULAR).analyse().susceptible == ["S"]
    named = model(lines, REGULAR, initial={"P": 0.95, "I": 0.05}, susceptible="P", infected=["I"]).analyse()
    assert (named.susceptible, named.infected, named.R0) == (["P"], ["I"], pytest.approx(2))
    with pytest.raises(derive.ModelError, match="both susceptible and infected"):
        model(susceptible="I", infected="I")


def test_end_states_where_a_state_runs_out():
    dying = model([*SIS, "I -> D : omega"], REGULAR).analyse()
    assert dying.endemic["D"] == pytest.approx(model([*SIS, "I -> D : omega"], REGULAR, end=500).solve()["D"][-1], 1e-5)
    again = model([*SIR, "R + I -> I + I : tau/2"]).analyse()
    assert again.stable
    assert again.endemic["I"] == pytest.approx(model(SIS, tau=0.5).analyse().endemic["I"])


def test_the_attack_rate_follows_a_second_wave():
    lines = ["S + I -> I + I : tau*(1 - (2 <= t < 40))", "I -> R : gamma"]
    assert model(lines, REGULAR).analyse().attack_rate == pytest.approx(
        model(lines, REGULAR, end=400).solve(tolerance=1e-8)["R"][-1], abs=1e-6
    )
    seasonal = model(["S + I -> I + I : tau*(1 + sin(t))", "I -> R : gamma"]).analyse()
    assert "never stop changing" in seasonal.undefined["attack_rate"]


def test_named_nodes_keep_their_pairs():
    graph = nx.Graph(nx.configuration_model([2] * 3000 + [20] * 200, seed=1))
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    hubs = model(SIR, graph, initial={"I": 0.05, "R": list(range(3000, 3200))})
    assert gap(hubs.solve(), hubs.simulate(200, seed=1)) < 0.01
    assert hubs.analyse().R_effective < 1 < hubs.analyse().R0


def test_a_strain_invades_where_it_is_the_faster():
    lines = ["S + X -> X + X : tau", "S + Y -> Y + Y : b", "X -> S : gamma", "Y -> S : gamma"]
    strains = model(lines, REGULAR, initial={"X": 0.05}, b=1.5)
    found = strains.analyse(invader="Y").invasion
    late = strains.replace(initial={"X": 0.05, "Y": 1e-40}, time={"end": 60, "points": 61}).solve()["Y"]
    assert found.growth_rate == pytest.approx(np.log(late[-1] / late[-2]), abs=1e-4)
    assert found.critical == {"b": pytest.approx(1, abs=1e-5)}


@pytest.mark.parametrize(
    ("graph", "R0"), [(nx.path_graph(100), 0), (nx.balanced_tree(3, 5), 0), (nx.cycle_graph(200), 0.5)]
)
def test_reducible_and_periodic_matrices(graph, R0):
    assert model(SIR, graph).analyse("node-pairwise").R0 == pytest.approx(R0, abs=1e-9)


def test_every_missing_figure_has_a_reason():
    for lines in (SIR, SIS, ["S + I -> E + I : tau", "E + S -> I + S : sigma", "I -> R : gamma"], ["S -> I : tau"]):
        found = asdict(model(lines, REGULAR).analyse())
        missing = {key for key, value in found.items() if value is None} - {"stable", "invasion"}
        missing -= {"attack_rate_by_type", "endemic_by_type", "infections_by_layer", "R_star", "cases_per_group"}
        missing -= {"outbreak_chance_by_type", "simulated"}  # these are for types, layers, groups and measured networks
        missing -= {"critical_seed", "switched"}  # and these for near, share and switches
        missing -= {"partners", "wave_period"}  # and these for partnerships, and for damped waves
        missing -= {"time_unit", *(key for key in found if key.endswith("_at_t0"))}  # and these for rates that change
        missing |= {f"critical {name}" for name, value in (found["critical"] or {}).items() if value is None}
        assert missing == set(found["undefined"])


def test_the_algebra_of_sis_on_two_degrees():
    sis = model(SIS, BIMODAL, {"kind": "degree", "function": "1/sqrt(i*j)"})
    algebra, ends = sis.threshold(), sis.network.links.sum(axis=(1, 2)) / sis.network.mean_degree
    values = {"k_1": 3, "k_2": 13, "e_1": ends[0], "e_2": ends[1], "w_11": 1 / 3, "w_12": 39**-0.5, "w_22": 1 / 13}
    polynomial = [algebra.expand(a).subs({**values, "tau": 1, "gamma": 1}) for a in algebra.coefficients]
    assert np.roots([1, *map(float, polynomial)]).real.max() == pytest.approx(sis.analyse().growth_rate)


@pytest.mark.parametrize("method", METHODS)
def test_flows_balance_the_shares(method):
    recurrent = method in ("master-equation", "binomial-moments")
    solved = model(SIS if recurrent else SIR, nx.house_graph(), initial={"I": 0.2}, end=2).solve(method, flows=True)
    assert solved["S->I"] - solved["I->S" if recurrent else "I->R"] == pytest.approx(solved["I"] - 0.2, abs=1e-5)
    if recurrent:
        assert solved["I->S"][-1] == pytest.approx(np.trapezoid(solved["I"], solved["t"]), rel=1e-2)
    else:
        assert solved["I->R"] == pytest.approx(solved["R"], abs=1e-5)


@pytest.mark.parametrize("lines", [SIR, SIS, ["S + I -> I + I : tau*(1 + sin(t))", "I -> S : gamma"]])
def test_simulated_flows(lines):
    setup = model(lines, {"degree": 8, "nodes": 5000}, stages={"I": 2}, end=4)
    simulated, solved = setup.simulate(40, seed=1, flows=True), setup.solve(flows=True)
    infections, recoveries = simulated.flows.values()
    assert infections - recoveries == pytest.approx(simulated["I"] - 0.05)
    assert infections == pytest.approx(solved["S->I"], rel=0.03, abs=0.01)
    assert simulated["I"] == pytest.approx(setup.simulate(40, seed=1)["I"], abs=0)


def test_a_list_of_values_cannot_set_an_initial_share():
    covered = model(initial={"I": "c"}, c=0.1)
    with pytest.raises(runtime.InputError, match="use a sweep"):
        runtime.solve(covered.solver(), covered.network, {**covered.parameters, "c": [0.1, 0.2]}, covered.initial, 5)
