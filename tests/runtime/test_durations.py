"""Stays with any law: against stages, quadrature, closed forms and simulation."""

import json

import networkx as nx
import numpy as np
import pytest
import sympy as sp
from scipy import special, stats
from support import BIMODAL, BRANCHING, BY_DEGREE, FIXED, RANDOM, REWIRING, SEIR, SIR, SIS, STRAINS, gap, model

import derive
import runtime
from derive.durations import Duration

LAWS = {
    "fixed": ({"law": "fixed"}, None),
    "gamma": ({"law": "gamma", "shape": 0.6}, stats.gamma(0.6, scale=1 / 0.6)),
    "weibull": ({"law": "weibull", "shape": 2.5}, stats.weibull_min(2.5, scale=1 / special.gamma(1.4))),
    "lognormal": ({"law": "lognormal", "sigma": 0.8}, stats.lognorm(0.8, scale=np.exp(-0.32))),
}
TYPED = {
    "types": {"a": 1, "b": 3},
    "layers": {"x": {"contacts": [[3, 3], [1, 1]], "factor": "c"}, "y": {"degrees": {1: 0.5, 4: 0.5}}},
    "gamma": {"a": 1, "b": 0.6},
    "s": {"a": 0.5, "b": 0.8},
    "c": 0.7,
}
CLOSED = {"x": {"degree": 3, "factor": "0.1 + (1.37 <= t < 4)"}, "y": {"degree": 2}}
LEAKY = [*SIR, "V + I -> I + I : tau/4"]
HEAVY = {"kind": "random", "values": [3000, 0.3], "probabilities": [0.05, 0.95]}
CASES = {
    "random": (SIR, BIMODAL, RANDOM, {}),
    "fixed weights": (SEIR, {}, FIXED, {}),
    "by degree": (BRANCHING, BIMODAL, BY_DEGREE, {}),
    "heavy": (SIR, {"degree": 4}, HEAVY, {}),
    "types": (["S + I -> I + I : tau*s*neighbour(gamma)", SIR[1]], {}, None, TYPED),
    "measured": (SEIR, nx.les_miserables_graph(), None, {"initial": {"I": ["Valjean"], "R": ["Javert"]}, "tau": 0.1}),
    "leaky vaccine": (LEAKY, {"degree": 5}, None, {"initial": {"I": 0.01, "V": 0.4}}),
    "relapse": ([*SIR, "I -> L : 0.5", "L -> I : 2"], {"degree": 3}, None, {}),
    "strains": (STRAINS, BIMODAL, None, {"initial": {"I": 0.01, "J": 0.02}}),
    "vaccination": ([*SIR, "S -> V : 0.2*(t > 1)"], BIMODAL, None, {}),
    "pulse": (["S + I -> I + I : 0.1 + 200*(1.013 <= t < 1.016)", SIR[1]], BIMODAL, None, {}),
    "deep trough": (["S + I -> I + I : tau*(1 - (0.5 <= t < 12))", SIR[1]], BIMODAL, None, {"end": 40}),
    "long": (SEIR, BIMODAL, None, {"end": 5000, "points": 501}),
    "tiny seed": (SIR, BIMODAL, None, {"initial": {"I": 1e-12}}),
    "imports": ([*SIR, "S -> I : 0.001"], BIMODAL, None, {"initial": {}}),
    "closure": (SEIR, {}, None, {"layers": CLOSED}),
}


def twins(name):
    *setup, more = CASES[name]
    staged = {"I": 3} | ({"E": 2} if setup[0] in (SEIR, BRANCHING) else {})
    laws = {state: {"law": "gamma", "shape": count} for state, count in staged.items()}
    return model(*setup, durations=laws, **more), model(*setup, stages=staged, **more)


@pytest.mark.parametrize("name", CASES)
def test_a_gamma_law_of_whole_shape_gives_the_curves_of_stages(name):
    ours, staged = twins(name)
    found, wanted = (
        ours.solve("ebcm", flows=True),
        staged.solve("ebcm" if name == "measured" else "pairwise", flows=True, tolerance=1e-8),
    )
    assert list(found.columns) == list(wanted.columns)
    for column, values in wanted.columns.items():
        assert found[column] == pytest.approx(values, abs=2e-5), column


@pytest.mark.parametrize("name", list(CASES)[:8])
def test_and_their_figures(name):
    found, wanted = (each.analyse(simulate=False) for each in twins(name))
    keys = ("R0", "growth_rate", "R_effective", "growth_effective", "attack_rate", "final_size", "outbreak_chance")
    for key in (*keys, "attack_rate_by_type", "critical"):
        ours, theirs = (getattr(each, key) or {} for each in (found, wanted))
        if isinstance(ours, dict):
            ours, theirs = ({name: value for name, value in each.items() if value} for each in (ours, theirs))
        assert ours == pytest.approx(theirs, rel=2e-6), key
    assert None not in (found.R0, found.growth_rate, found.attack_rate, found.outbreak_chance)


@pytest.mark.parametrize("name", ["strains", "vaccination", "closure"])
def test_and_their_attack_rate_where_timing_matters(name):
    ours, staged = (each.analyse() for each in twins(name))
    assert (ours.attack_rate, ours.final_size) == pytest.approx((staged.attack_rate, staged.final_size), abs=1e-4)


def test_and_their_infections_by_layer():
    ours, staged = (each.analyse().infections_by_layer for each in twins("types"))
    assert ours == pytest.approx(staged, abs=1e-4)


def test_and_their_limit_of_a_vanishing_seed_where_timing_matters():
    lines = ["S + I -> I + I : tau*(1 + (t < 1))", SIR[1]]
    laws = {"durations": {"I": {"law": "gamma", "shape": 2}}}, {"stages": {"I": 2}}
    ours, staged = (model(lines, {"degree": 4}, initial={}, **each).analyse().attack_rate for each in laws)
    assert ours == pytest.approx(staged, abs=1e-4)
    assert ours > 0.5


def test_leaky_vaccines_in_layers_against_stages():
    given = {
        "layers": {"x": {"degree": 3, "factor": "c"}, "y": {"degree": 2}},
        "c": 0.7,
        "initial": {"I": 0.01, "V": 0.4},
    }
    ours = model(LEAKY, {}, durations={"I": {"law": "gamma", "shape": 2}}, **given).solve("ebcm", flows=True)
    for column, values in model(LEAKY, {}, stages={"I": 2}, **given).solve(flows=True).columns.items():
        assert ours[column] == pytest.approx(values, abs=2e-5), column


def test_a_generated_module_on_both_back_ends(tmp_path):
    ours = model(SEIR, BIMODAL, RANDOM, durations={"E": LAWS["weibull"][0], "I": {"law": "fixed"}}, end=4)
    ours.generate(tmp_path / "m.py", "ebcm", backend="compiled")
    module, wanted = runtime.interface.load_source((tmp_path / "m.py").read_text()), ours.solve("ebcm", backend="numpy")
    assert gap(runtime.solve(module, *ours._setup, backend="compiled"), wanted) < 1e-8
    assert {claim.status for claim in ours.verify()} <= {"proved", "checked"}
    assert r"\int_0^t" in ours.equations("ebcm").latex()


@pytest.mark.parametrize("name", ["fixed", "weibull"])
def test_the_differences_of_a_fit_are_smooth(name):
    ours = model(SIR, {"degree": 4}, durations={"I": LAWS[name][0]}, initial={"I": 0.05})

    def slope(step):
        values = {"tau": 1, "gamma": [0.8 - step, 0.8 + step]}
        curves = runtime.solve(ours.solver("ebcm"), ours.network, values, ours.initial, [0.9, 2.1, 3.3])["I"]
        return (curves[1] - curves[0]) / (2 * step)

    assert slope(1e-5) == pytest.approx(slope(0.01), abs=1e-2 if name == "fixed" else 2e-3)  # slopes are near 1


def test_two_fixed_stays_against_the_delay_equations():
    """Euler's method with two small steps that divide both stays, extrapolated."""

    def infected(per_unit):
        latent, ill, count = 3 * per_unit // 4, 5 * per_unit // 4, 8 * per_unit
        new, links, theta, phi = np.zeros(count + 1), np.zeros(count + 1), 1.0, 0.0
        new[0] = links[0] = 0.05
        for at in range(count):
            phi += links[at - latent] if at >= latent else 0
            phi -= links[at - latent - ill] * (1 - 1 / per_unit) ** ill if at >= latent + ill else 0
            later, phi = theta - phi / per_unit, phi * (1 - 1 / per_unit)
            new[at + 1], links[at + 1], theta = 0.95 * (theta**5 - later**5), 0.95 * (theta**4 - later**4), later
        total = np.concatenate([np.zeros(latent + ill), new.cumsum()])
        return (total[ill : ill + count + 1] - total[: count + 1])[:: per_unit // 10]

    laws = {"E": {"law": "fixed"}, "I": {"law": "fixed"}}
    given = {"initial": {"E": 0.05}, "tau": 1, "sigma": 4 / 3, "gamma": 0.8, "end": 8, "points": 81}
    found = model(SEIR, {"degree": 5}, durations=laws, **given).solve("ebcm")["I"]
    assert found == pytest.approx(2 * infected(4000) - infected(2000), abs=2e-5)


def test_a_peak_just_before_a_jump_is_found_however_long_the_time():
    ours = model(SIR, {"degree": 1}, durations={"I": {"law": "fixed"}}, initial={"I": 0.5}, end=2000)
    assert ours.sweep({"tau": [1]})["peak"] == pytest.approx([0.75 - 0.25 / np.e], abs=1e-6)


@pytest.mark.parametrize("tau", [0.2, 0.9])
@pytest.mark.parametrize("name", LAWS)
def test_figures_against_quadrature(name, tau):
    table, law = LAWS[name]

    def mean(function):
        return (
            law.expect(lambda x: function(x / 0.8), ub=600, points=[0.1, 1, 10], epsabs=1e-12, limit=200)
            if law
            else function(1 / 0.8)
        )

    found = model(SIR, {"degree": 4}, durations={"I": table}, tau=tau, gamma=0.8, initial={}).analyse()
    chance, growth = mean(lambda stay: -np.expm1(-tau * stay)), found.growth_rate
    theta, dies = 0.0, 0.0
    for _ in range(100):
        theta = 1 - chance + chance * theta**3
    moments = [mean(lambda stay, n=n: np.exp(-n * tau * stay)) for n in range(5)]

    def none_starts(links):
        return sum(
            special.comb(links, n) * dies ** (links - n) * (1 - dies) ** n * moments[n] for n in range(links + 1)
        )

    for _ in range(200):
        dies = none_starts(3)
    assert (found.R0, found.final_size) == pytest.approx((3 * chance, 1 - theta**4), abs=1e-8)
    assert found.outbreak_chance == pytest.approx(1 - none_starts(4), abs=1e-7)
    if name == "lognormal" and tau == 0.2:  # its tail is heavier than any exponential one
        assert growth is None
        assert "heavy tail" in found.undefined["growth_rate"]
    else:
        assert 3 * tau * mean(lambda stay: -np.expm1(-(tau + growth) * stay)) / (tau + growth) == pytest.approx(1)


@pytest.mark.parametrize("name", LAWS)
def test_curves_against_simulation_and_the_final_size(name):
    laws = {"E": {"law": "fixed"}, "I": LAWS[name][0]}
    ours = model(
        SEIR, BIMODAL | {"nodes": 20_000}, RANDOM, durations=laws, initial={"E": 0.05}, sigma=1.3, end=30, points=61
    )
    curves, runs = ours.solve("ebcm", flows=True), ours.simulate(60, networks=10, seed=1)
    assert gap(curves, runs) < 0.005
    assert curves.attack[-1] == pytest.approx(ours.analyse().attack_rate, abs=3e-5)


@pytest.mark.parametrize("recovery", ["I -> R : gamma", "I -> S : gamma"])
def test_a_fixed_stay_that_outlasts_the_end_time(recovery):
    lines = ["S + I -> I + I : tau*(t < 0.5)", recovery]
    ours = model(lines, {"degree": 1}, durations={"I": {"law": "fixed"}}, initial={"I": 0.5}, gamma=0.1, end=2)
    assert ours.simulate(200, seed=1)["S"][-1] == pytest.approx(0.25 + 0.25 * np.exp(-0.5), abs=0.004)


def test_fixed_stays_end_at_their_exact_times():
    laws = {"E": {"law": "fixed"}, "I": {"law": "fixed"}}
    ours = model(
        SEIR, {"degree": 1}, durations=laws, initial={"E": 0.5}, sigma=1 / 3, gamma=1 / 1.234, end=8, points=17
    )
    t = ours.times
    spared = 0.25 + 0.25 * np.exp(-np.clip(t - 3, 0, 1.234))
    ill = 0.5 * ((t >= 3) & (t < 4.234)) + 0.25 * (
        np.exp(-np.clip(t - 7.234, 0, 1.234)) - np.exp(-np.clip(t - 6, 0, 1.234))
    )
    for result, allowed in ((ours.solve("ebcm"), 1e-5), (ours.simulate(400, seed=1), 0.003)):
        assert (*result["S"], *result["I"]) == pytest.approx((*spared, *ill), abs=allowed)


def test_a_recurrent_process_against_the_exact_chain_of_stages():
    given = SIS, nx.house_graph()
    runs = model(*given, durations={"I": {"law": "gamma", "shape": "n"}}, n=3, initial={"I": [0]}).simulate(
        40_000, seed=1
    )
    assert gap(model(*given, stages={"I": 3}, initial={"I": [0]}).solve("exact"), runs) < 0.008


def test_a_shape_by_type():
    given = {"types": {"a": 1, "b": 1}, "layers": {"x": {"degree": 4}}, "n": {"a": 0.7, "b": 6}}
    ours = model(SIR, {"nodes": 40_000}, durations={"I": {"law": "weibull", "shape": "n"}}, **given)
    curves, runs = ours.solve("ebcm"), ours.simulate(40, networks=4, seed=1)
    assert max(abs(curves[name] - runs[name]).max() for name in curves.by_type) < 0.005
    assert abs(curves["I[a]"] - curves["I[b]"]).max() > 0.05


def test_the_transform_in_symbols():
    x, t, a = sp.symbols("x t a", positive=True)
    density = a**a * t ** (a - 1) * sp.exp(-a * t) / sp.gamma(a)
    assert sp.simplify(sp.laplace_transform(density, t, x, noconds=True) / Duration("I", "gamma", a).transform(x)) == 1
    laws = {"E": {"law": "fixed"}, "I": {"law": "gamma", "shape": "n"}}
    ours = model(SEIR, {"degree": 4}, durations=laws, n=2.5, tau=0.7)
    algebra, numbers = ours.threshold(), ours.analyse()
    values = {**ours.parameters, "k": 4, "lambda": numbers.growth_rate}
    for formula, wanted in ((algebra.R0, numbers.R0), (algebra.characteristic_equation.rhs, 1)):
        formula = algebra.expand(formula)
        formula = formula.xreplace(dict.fromkeys(formula.atoms(derive.indexed.Entry), 4))
        assert float(formula.subs({sp.Symbol(name): value for name, value in values.items()})) == pytest.approx(wanted)


def test_a_sweep_of_the_shape():
    ours = model(SIR, {"degree": 4}, durations={"I": {"law": "gamma", "shape": "n"}}, n=2)
    found, wanted = ours.sweep({"n": [1, 4]}), model(SIR, {"degree": 4}).sweep({"tau": [1]})
    assert found["R0"] == pytest.approx([1.5, 3 * (1 - 1.25**-4)])
    assert (found["peak"][0], found["attack_rate"][0]) == pytest.approx(
        (wanted["peak"][0], wanted["attack_rate"][0]), 1e-4
    )


@pytest.mark.parametrize(
    ("laws", "more", "complaint"),
    [
        ({"I": {"law": "cauchy"}}, {}, "unknown value 'cauchy'"),
        ({"I": {"law": "gamma"}}, {}, "'shape' is missing"),
        ({"I": {"law": "lognormal", "shape": 1}}, {}, "does not go with the lognormal law"),
        ({"I": {"law": "gamma", "shape": -1}}, {}, "the shape of the gamma law of I is -1"),
        ({"I": {"law": "gamma", "shape": "1 + t"}}, {}, "cannot depend on time"),
        ({"R": {"law": "fixed"}}, {}, "no node leaves it"),
        ({"I": {"law": "fixed"}}, {"stages": {"I": 2}}, "has stages too"),
        ({"I": {"law": "fixed"}}, {"rewiring": REWIRING, "w": 1}, "links that change"),
    ],
)
def test_bad_laws(laws, more, complaint):
    with pytest.raises(derive.ModelError, match=complaint):
        model(durations=laws, **more)


def test_what_cannot_take_durations_says_so(netderive):
    netderive("new", "m.toml", "--example", "real_durations")
    for method in ("pairwise", "mean-field"):
        assert "durations" in netderive("solve", "m.toml", "--method", method, code=2)
    assert "U[I] = T_I int_0^t A[I](t - a) dF_I(a)" in netderive("equations", "m.toml", "--method", "ebcm")
    assert "exp(" in json.dumps(json.loads(netderive("analyse", "m.toml", "--json"))["symbolic"])
    assert "the two agree" in netderive("run", "m.toml", "--runs", 40)
    recurrent = model(SIS, durations={"I": {"law": "fixed"}})
    with pytest.raises(runtime.InputError, match="does not take durations together with nodes that can be reinfected"):
        recurrent.solve("ebcm")
    assert recurrent.analyse().endemic is None
    assert list(recurrent.sweep({"tau": [1]}, runs=2).columns)[1] == "simulated_peak"
