"""The figures of rates that see neighbours or the population, of switches, of both ends and of tracing."""

import json

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from support import SIR, SIS, model

import runtime
from runtime.chance.outbreak import outbreak_chance
from runtime.ends.cascade import critical_seed
from runtime.ends.final import wave_of
from runtime.thresholds.population import disease_free

MIXED, REGULAR = {"degree": 0}, {"degree": 4}
CASUAL = "S -> I : beta*share(I)"
CLOSURE = {"closed": {"on": "share(I) > 0.06", "off": "share(I) < 0.02"}}


def setup(ours, method="pairwise"):
    return ours.solver(method), ours.network, ours.parameters, ours.initial


@pytest.mark.parametrize("method", ["pairwise", "ebcm"])
def test_both_routes_count(method):
    """Ball and Neal (2008): a case made along a link has one link fewer than a casual one."""
    ours = model([*SIR, CASUAL], REGULAR, tau=0.4, beta=0.6)
    passes = 0.4 / 1.4
    R0 = np.linalg.eigvals([[3 * passes, 4 * passes], [0.6, 0.6]]).max()
    assert runtime.reproduction_number(*setup(ours, method)) == pytest.approx(R0)

    def dies(links, by_link, casual):
        def given(stay):
            escapes = 1 - (1 - np.exp(-0.4 * stay)) * (1 - by_link)
            return np.exp(-stay) * escapes**links * np.exp(-0.6 * stay * (1 - casual))

        return quad(given, 0, np.inf)[0]

    ends = 0.0, 0.0
    for _ in range(80):
        ends = dies(3, *ends), dies(4, *ends)
    assert outbreak_chance(*setup(ours, method)).overall == pytest.approx(1 - ends[1], abs=1e-6)


def test_well_mixed_sis_has_the_classic_figures():
    found = model([CASUAL, "I -> S : gamma"], MIXED, beta=2.5).analyse()
    assert (found.R0, found.growth_rate, found.critical["beta"]) == pytest.approx((2.5, 1.5, 1))
    assert (found.endemic["I"], found.outbreak_chance) == pytest.approx((0.6, 0.6))


def test_the_share_of_one_type():
    """Only children infect, so R0 is beta times the susceptibility of a child."""
    types = {"child": 0.25, "adult": 0.75}
    lines = ["S -> I : beta*share(I[child])", "I -> R : gamma"]
    ours = model(lines, MIXED, types=types, beta={"child": 2, "adult": 5})
    assert runtime.reproduction_number(*setup(ours)) == pytest.approx(2)
    assert outbreak_chance(*setup(ours)).by_type == pytest.approx({"child": 0.5, "adult": 0}, abs=1e-6)


def test_limited_doses_set_the_disease_free_state():
    lines = [*SIR, "S -> V : doses/max(share(S), 0.05)", "V -> S : omega"]
    ours = model(lines, REGULAR, doses=0.12)
    assert disease_free(*setup(ours))["V"] == pytest.approx(0.4)
    plain = model([*SIR, "S -> V : 0.2", "V -> S : omega"], REGULAR)  # the rate at that state
    assert runtime.reproduction_number(*setup(ours)) == pytest.approx(runtime.reproduction_number(*setup(plain)))


def test_fear_and_beds_do_not_move_the_threshold():
    lines = [CASUAL, "I -> R : gamma*min(1, 0.01/share(I))", "S -> F : 3*share(I)", "F -> S : omega"]
    ours = model(lines, MIXED, beta=2)
    assert runtime.growth_rate(*setup(ours)) == pytest.approx(1)
    assert runtime.reproduction_number(*setup(ours)) == pytest.approx(2)


def test_a_rate_that_is_steep_at_zero_has_no_threshold():
    with pytest.raises(runtime.Undefined, match="ever faster"):
        runtime.growth_rate(*setup(model(["S -> I : tau*sqrt(share(I))", "I -> R : gamma"], MIXED)))


def test_the_smallest_seed_is_the_unstable_state():
    """dI/dt = beta I^2 (1 - I) - I."""
    ours = model(["S -> I : beta*share(I)**n", "I -> S : gamma"], MIXED, beta=6.25, n=2)
    assert runtime.reproduction_number(*setup(ours)) == 0
    assert critical_seed(*setup(ours)) == pytest.approx(0.2, rel=1e-3)


def test_the_smallest_seed_of_bootstrap_percolation():
    """Gleeson and Cahalane (2007): q = seed + (1 - seed) P(Bin(3, q) >= 2) has a double root at the seed 1/9."""
    found = model(["S -> A : near(A) >= 2"], REGULAR, initial={"A": 0.05}).analyse()
    assert found.critical_seed == pytest.approx(1 / 9, rel=1e-3) and found.R0 == 0
    q = brentq(lambda q: 0.05 + 0.95 * (3 * q**2 - 2 * q**3) - q, 0, 0.25)
    assert found.attack_rate == pytest.approx(1 - 0.95 * ((1 - q) ** 4 + 4 * q * (1 - q) ** 3), rel=1e-5)
    assert "a smaller seed cannot start a cascade" in str(found) and found.outbreak_chance is None


@pytest.mark.parametrize("method", ["pairwise", "effective-degree"])
def test_the_cascade_condition(method):
    """Watts (2002): only the nodes of degree 3 follow one neighbour, until phi falls below 1/4."""
    ours = model(["S -> A : near(A) > phi*near()"], {"degrees": {"3": 0.5, "4": 0.5}}, initial={"A": 0.01}, phi=0.3)
    assert runtime.growth_rate(*setup(ours, method)) == pytest.approx(2 * 3 / 7 - 1, rel=1e-5)
    assert ours.critical_value("phi", method=method) == pytest.approx(1 / 4, rel=1e-5)


def test_the_critical_chance_of_tracing_parts_growth_from_decline():
    tracing = [{"on": "I -> R", "moves": ["I -> Q"], "chance": "p"}]
    ours = model(SIR, REGULAR, tau=0.7, p=0.2, initial={"I": 1e-9}, end=40).replace(tracing=tracing)
    critical = ours.critical_value("p")
    for change in (-0.03, 0.03):
        other = ours.with_parameters(p=critical + change)
        rate = np.log(np.divide(*other.solve(tolerance=1e-9)["I"][[-1, -2]])) / 2
        assert rate * change < 0 and runtime.growth_rate(*setup(other)) == pytest.approx(rate, abs=1e-4)
    for figure in (runtime.reproduction_number, outbreak_chance):
        with pytest.raises(runtime.Undefined, match="tracing"):
            figure(*setup(ours))


def test_a_rumour_that_stifles_both_ends():
    either = ["X + Y -> Y + Y : tau", "Y + Z -> Z + Z : tau"]
    ours = model([*either, "(Y, Y) -> (Z, Z) : tau/2"], REGULAR, initial={"Y": 0.01}, end=200)
    assert wave_of(*setup(ours)).attack_rate() == pytest.approx(1 - ours.solve()["X"][-1], abs=1e-5)
    with pytest.raises(runtime.Undefined, match="both ends"):
        outbreak_chance(*setup(ours))


def test_a_switch_is_followed_to_the_end():
    lines = ["S + I -> I + I : tau*(1 - 0.8*closed)", "I -> R : gamma"]
    ours = model(SIR, REGULAR, initial={"I": 0.1}, end=80).replace(transitions=lines, switches=CLOSURE)
    found, solution = ours.analyse(), ours.solve(tolerance=1e-9)
    assert found.attack_rate == pytest.approx(solution["R"][-1], abs=1e-6)
    assert np.array(found.switched["closed"].periods) == pytest.approx(np.array(solution.switched["closed"]), abs=1e-4)
    assert (found.R0, found.R_effective) == pytest.approx((1.5, 0.5))
    assert "closed off, as for the first cases" in str(found) and "closed on, as at t = 0" in str(found)
    json.dumps(found.as_dict(), allow_nan=False)


def test_a_switch_that_cycles_leaves_no_endemic_state():
    lines = ["S -> I : 2*(1 - e*closed)*share(I)", "I -> S : gamma"]
    ours = model(SIS, MIXED, initial={"I": 0.01}, e=0.8).replace(transitions=lines, switches=CLOSURE)
    with pytest.raises(runtime.Undefined, match="on and off for ever"):
        runtime.endemic_state(*setup(ours))
    steady = runtime.endemic_state(*setup(ours.with_parameters(e=0.375)))
    assert steady.shares["I"] == pytest.approx(0.2) and steady.switched["closed"].time_on is None
