"""The chance of an outbreak, and growth below the threshold: against branching processes, closed forms and runs."""

import json

import networkx as nx
import numpy as np
import pytest
from scipy import integrate, optimize, special, stats
from support import BIMODAL, SEIR, SIR, model

import runtime
from runtime.branching.fixed_point import largest_fixed_point
from runtime.chance.outbreak import outbreak_chance

NAMES = ["a", "b", "c"]
LEAKY = [
    "S + I -> E + I : tau*s",
    "V + I -> E + I : tau*s/3",
    "E -> I : sigma",
    "E -> R : sigma/4",
    "I -> R : gamma",
]
COURSES = [  # each with the law of the stay in I, scaled to mean 1
    ({}, stats.expon()),
    ({"stages": {"I": 3}}, stats.gamma(3, scale=1 / 3)),
    ({"durations": {"I": {"law": "weibull", "shape": 0.7}}}, stats.weibull_min(0.7, scale=1 / special.gamma(17 / 7))),
    ({"durations": {"I": {"law": "lognormal", "sigma": 0.8}}}, stats.lognorm(0.8, scale=np.exp(-0.32))),
]
PATTERNS = [
    np.ones((3, 3)),
    np.array([[0, 1, 1], [1, 0, 0], [1, 0, 0]]),  # periodic
    np.array([[1, 1, 0], [1, 1, 0], [0, 0, 0.2]]),  # reducible
    np.array([[1, 1e-7, 1e-150], [1e-7, 0.1, 0], [1e-150, 0, 1]]),  # nearly so
]


def chance_of(one):
    return outbreak_chance(one.solver(None), one.network, one.parameters, one.initial)


def growth_of(one, **options):
    module = one.solver(None) if one.process.durations else one.solver("pairwise")
    return runtime.growth_rate(module, one.network, one.parameters, one.initial, **options)


def by_name(values):
    return dict(zip(NAMES, map(float, values), strict=True))


def stays(law):
    """Lengths and their chances, by the trapezoid rule in the logarithm."""
    lengths = np.exp(np.arange(-40, 8, 0.1))
    return lengths, 0.1 * lengths * law.pdf(lengths)


def iterated(step, start):
    for _ in range(100_000):
        start, before = step(start), start
        if np.abs(start - before).max() < 1e-14:
            return start
    raise AssertionError("the plain iteration did not settle")


@pytest.mark.parametrize("seed", range(32))
def test_random_populations_against_a_branching_process(seed):
    random = np.random.default_rng(seed)
    (course, law), pattern, seeded = COURSES[seed % 4], PATTERNS[seed // 4 % 4], seed < 16
    share, pairs = random.dirichlet([5, 5, 5]), random.uniform(0.5, 2, (3, 3))
    contacts, degree = (pairs + pairs.T) * pattern / share[:, None], 3 * (seed % 3 == 0)
    s, gamma, (vaccinated, immune) = (
        random.uniform(0.3, 1, 3),
        random.uniform(0.5, 2, 3),
        random.uniform(0, 0.4, (2, 3)),
    )
    exposed, infectious = random.uniform(0, 0.01, (2, 3)) * seeded
    layers = {"x": {"contacts": contacts.tolist()}}
    if degree:
        layers["y"] = {"degree": degree, "factor": 0.5}
    initial = {"V": vaccinated, "R": immune, "E": exposed, "I": infectious}
    one = model(
        LEAKY,
        {},
        types=by_name(share),
        layers=layers,
        initial={state: by_name(values) for state, values in initial.items()},
        s=by_name(s),
        gamma=by_name(gamma),
        **course,
    )

    lengths, chances = stays(law)
    uninfected = 1 - exposed - infectious
    susceptible, vaccinated = 1 - (vaccinated + immune) / uninfected, vaccinated / uninfected

    def becomes_infectious(weight):  # by the case's type, its stay and the partner's type
        dose = weight * (lengths / gamma[:, None])[..., None] * s
        return 0.8 * (susceptible * (1 - np.exp(-dose)) + vaccinated * (1 - np.exp(-dose / 3)))

    in_x, in_y = becomes_infectious(1), becomes_infectious(0.5)

    def lasts(later):  # a case in I that was reached in x (like a first case), or in y
        none_in_x = np.exp(-(in_x * contacts[:, None]) @ later[0])
        not_by_one_in_y = 1 - (in_y * share) @ later[1]
        return np.array([(1 - none_in_x * not_by_one_in_y**n) @ chances for n in (degree, max(degree - 1, 0))])

    from_infectious = iterated(lasts, np.ones((2, 3)))[0]
    if not seeded:
        exposed = susceptible + vaccinated
    by_type = from_infectious * (0.8 * exposed + infectious) / (exposed + infectious)
    found = chance_of(one)
    assert found.by_type == pytest.approx(by_name(by_type), abs=1e-8)
    assert found.overall == pytest.approx(np.average(by_type, weights=share * (exposed + infectious)), abs=1e-8)


@pytest.mark.parametrize(("initial", "hosts"), [({}, 0.3 / 0.9), ({"I": 0.05}, 1), ({"I": 0.01, "J": 0.03}, 0.25)])
def test_hosts_and_vectors_as_states(initial, hosts):
    lines = ["S + J -> I + J : tau", "U + I -> J + I : 2*tau", "I -> R : gamma", "J -> D : 3*gamma"]
    one = model(lines, {"degree": 12}, initial={**initial, "R": 0.1, "U": 0.6 - initial.get("J", 0)})
    lengths, chances = stays(stats.expon())
    uninfected = np.array([0.6 - initial.get("J", 0), 0.3 - initial.get("I", 0)])
    can_be_infected = uninfected / (1 - sum(initial.values()))  # by a host, and by a vector

    def lasts(later, links=11):
        by_one = (can_be_infected * later[::-1])[:, None] * (1 - np.exp(-np.outer([2, 1 / 3], lengths)))
        return (1 - (1 - by_one) ** links) @ chances

    wanted = lasts(iterated(lasts, np.ones(2)), 12) @ [hosts, 1 - hosts]
    assert wanted > 0.1
    assert chance_of(one).overall == pytest.approx(wanted, abs=1e-8)


def test_a_first_case_placed_by_degree():
    lengths, chances = stays(stats.expon())

    def lasts(later, links):
        return (1 - (1 - later * (1 - np.exp(-0.4 * lengths))) ** links) @ chances

    later = iterated(lambda x: 0.48 * lasts(x, 2) + 0.52 * lasts(x, 12), 1.0)
    for seeds, hubs in (({13: 0.01}, 1), ({3: 0.01}, 0), ({3: 0.01, 13: 0.04}, 0.5), (0.01, 0.2)):
        wanted = hubs * lasts(later, 13) + (1 - hubs) * lasts(later, 3)
        assert chance_of(model(SIR, BIMODAL, tau=0.4, initial={"I": seeds})).overall == pytest.approx(wanted, abs=1e-8)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("links", [1, 8])
def test_a_named_first_case_against_exact_runs(links, directed):
    graph = nx.gnm_random_graph(2000, 4000 * (1 + directed), seed=1, directed=directed)
    first = next(node for node, degree in (graph.out_degree if directed else graph.degree) if degree == links)
    one = model(SIR, {"graph": graph, "directed": directed}, initial={"I": [first]}, tau=2, end=60, points=2)
    sizes = one.simulate(1500, seed=1, keep=True).paths["R"][:, -1]
    assert chance_of(one).overall == pytest.approx(np.mean(sizes > 0.05), abs=0.06)


@pytest.mark.parametrize("excess", [1e-2, 1e-4, 1e-6, 0, -1e-6, -0.5])
@pytest.mark.parametrize("mixing", [[[0, 1], [1, 0]], [[1, 0], [0, 1]]])
def test_near_the_threshold(excess, mixing):
    """With a fixed stay and three links, x = 1 - (1 - T x)^2, so x = (2 T - 1)/T^2."""
    T = 0.5 + excess / 2
    network, fixed = {"degree": 3, "mixing": mixing}, {"I": {"law": "fixed"}}
    one = model(SIR, network, types={"men": 1, "women": 1}, durations=fixed, tau=-np.log1p(-T))
    assert chance_of(one).overall == pytest.approx(1 - (1 - max(excess, 0) / T) ** 3, rel=1e-6, abs=0)


def test_parts_near_the_threshold_beside_one_far_above_it():
    T = np.array([0.9, 0.5 + 1e-6, 0.5, 0.5 - 1e-6, 0.1, *np.linspace(0.45, 0.55, 300)])
    found = largest_fixed_point(lambda x: T * x * (2 - T * x), np.ones(len(T)))
    assert found == pytest.approx(np.maximum(2 * T - 1, 0) / T**2, abs=1e-9)


def test_a_wholly_immune_type_has_no_first_case(netderive, tmp_path):
    (tmp_path / "m.toml").write_text(
        f"process.transitions = {json.dumps(SIR)}\ntypes = {{ child = 0.3, adult = 0.7 }}\n"
        "network.contacts = [[8, 0.7], [0.3, 1]]\nparameters = { tau = 0.5, gamma = 1 }\ninitial.R = { adult = 1 }\n"
    )
    found, wanted = json.loads(netderive("analyse", "m.toml", "--json")), pytest.approx(0.7095081287)
    assert found["outbreak_chance"] == wanted
    assert found["outbreak_chance_by_type"] == {"child": wanted, "adult": None}
    printed = netderive("analyse", "m.toml")
    assert "child 71%" in printed
    assert "chance of an outbreak from the type adult: none of the nodes can be infected" in printed


def test_a_layer_that_is_all_but_absent_changes_nothing():
    types, common = {"a": 1, "b": 1}, {"all": {"contacts": [[4, 4], [4, 4]]}}
    rare = {"rare": {"contacts": [[1e-161, 0], [0, 1e-120]]}}
    found, wanted = (chance_of(model(SIR, {}, types=types, layers=each)).overall for each in (common | rare, common))
    assert found == pytest.approx(wanted, abs=1e-12)


def test_without_seeds_the_first_state_is_that_of_an_infection_unless_strains_differ():
    split = ["S + I -> I + I : tau/4", "S + I -> A + I : 3*tau/4", "I -> R : gamma", "A -> R : gamma"]
    models = (model(split, {"degree": 20}, infected=["I", "A"], initial=each) for each in ({}, {"I": 0.01}))
    found, wanted = (chance_of(each).overall for each in models)
    assert found == pytest.approx(wanted / 4)
    assert found > 0.1
    strains = ["S + I -> I + I : tau", "S + J -> J + J : tau", "I -> R : gamma", "J -> R : gamma"]
    with pytest.raises(runtime.errors.Undefined, match="who infects it"):
        chance_of(model(strains, initial={}))


@pytest.mark.parametrize("tau", [1e-6, 0.01, 0.2])
@pytest.mark.parametrize("shape", [1, 1 + 1e-9, 1.02, 1.3, 2, 20])
def test_a_weibull_stay_below_the_threshold(shape, tau):
    rate = growth_of(model(SIR, {"degree": 5}, durations={"I": {"law": "weibull", "shape": shape}}, tau=tau))
    if shape < 1.001:
        assert rate == pytest.approx(3 * tau - 1, abs=1e-7)
        return
    scale = 1 / special.gamma(1 + 1 / shape)
    ends = [0, *np.geomspace(0.1, 1e5, 60)]
    total = sum(
        integrate.quad(lambda t: np.exp(-(tau + rate) * t - (t / scale) ** shape), *piece)[0]
        for piece in zip(ends, ends[1:], strict=False)
    )
    assert 4 * tau * total == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("tau", [1e-6, 0.01, 0.2])
def test_fixed_and_gamma_stays_below_the_threshold(tau):
    def growth(**law):
        return growth_of(model(SIR, {"degree": 5}, durations={"I": law}, tau=tau))

    assert growth(law="fixed") == pytest.approx(3 * tau + special.lambertw(-4 * tau * np.exp(-4 * tau), -1).real)
    x = optimize.brentq(lambda x: 4 * tau * (1 - (1 + x / 2.5) ** -2.5) / x - 1, -2.5 + 1e-9, -1e-9, xtol=1e-14)
    assert growth(law="gamma", shape=2.5) == pytest.approx(x - tau)


@pytest.mark.parametrize("seed", range(8))
def test_random_populations_shrink_as_with_stages(seed):
    """The type c may be immune and J holds only initial cases. Both are slow, and neither may set the rate."""
    random = np.random.default_rng(seed)
    pairs, weights = random.uniform(0.5, 2, (3, 3)), {"kind": "random", "values": [2, 0.5], "probabilities": [0.3, 0.7]}
    setup = {
        "types": by_name([1, 1, 1]),
        "layers": {
            "x": {"contacts": ((pairs + pairs.T) * PATTERNS[seed % 3]).tolist()},
            "y": {"degree": 2, "weights": weights},
        },
        "gamma": by_name([*random.uniform(0.5, 2, 2), 0.1]),
        "tau": 10 ** random.uniform(-4, -1.5),
        "initial": {"J": {"a": 0.01}, "R": by_name([*random.uniform(0, 0.5, 2), seed % 2])},
    }
    lines, laws = [*SEIR, "J -> I : 0.01"], {"E": {"law": "weibull", "shape": 1}, "I": {"law": "gamma", "shape": 2}}
    ours, staged = model(lines, {}, durations=laws, **setup), model(lines, {}, stages={"I": 2}, **setup)
    for effective in (False, True):
        assert growth_of(ours, effective=effective) == pytest.approx(growth_of(staged, effective=effective), abs=1e-8)


@pytest.mark.parametrize("law", [{"law": "lognormal", "sigma": 0.5}, {"law": "weibull", "shape": 0.8}])
@pytest.mark.parametrize(("state", "tau"), [("I", 0.1), ("E", 0.3)])
def test_a_heavy_tail_has_no_rate_but_a_threshold(law, state, tau):
    one = model(SEIR, {"degree": 5}, durations={state: law}, tau=tau)
    found = one.analyse()
    assert (found.growth_rate, found.growth_effective) == (None, None)
    assert f"stays in {state}, whose {law['law']} law has a heavy tail" in found.undefined["growth_rate"]
    for rate, value in ((0, found.critical["tau"]), (0.2, one.critical_value("tau", growth=0.2))):
        assert growth_of(model(SEIR, {"degree": 5}, durations={state: law}, tau=value)) == pytest.approx(rate, abs=1e-9)
