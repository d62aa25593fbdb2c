"""Integration, thresholds and steady states, against closed forms and long integrations."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from support import BIMODAL, BRANCHING, BY_DEGREE, RANDOM, RUMOUR, SEIR, SETUPS, SIR, SIRS, SIS, STRAINS, gap, model

from derive import triple
from runtime import InputError, SolverError, Undefined, final_size, limits, reproduction_number, solve

POWER_LAW = {"distribution": "k**-2", "range": [1, 40]}


@pytest.mark.parametrize("seed", [0.05, 1e-6, 1e-12])
def test_logistic_growth_from_any_seed(seed):
    si = model(SIR[:1], {"degree": 2}, initial={"I": seed}, end=20, points=201)
    assert si.solve("mean-field")["I"] == pytest.approx(1 / (1 + (1 / seed - 1) * np.exp(-2 * si.times)), abs=1e-6)


@pytest.mark.parametrize(
    "hard",
    [
        {"tau": 50, "network": {"degree": 50}, "end": 100},
        {"tau": 20, "network": POWER_LAW, "end": 50},
        {"weights": {"kind": "random", "values": [0.01, 1, 100], "probabilities": [0.5, 0.3, 0.2]}},
        {"network": POWER_LAW, "weights": {"kind": "degree", "function": "1000/(i*j)**1.25"}},
        {"initial": {"I": 1e-8}, "end": 30},
    ],
)
def test_stiff_cases_and_vanishing_S(hard):
    sir = model(**{"points": 101, **hard})
    assert gap(sir.solve(), sir.solve("ebcm", tolerance=1e-9)) < 1e-6


def test_a_deep_trough_between_waves():
    def in_logs(t, y):
        S, I = y[0], np.exp(y[1])
        return [-4 * S * I + 0.002 * (1 - S - I), 4 * S - 1]

    sirs = model(SIRS, {"degree": 4}, omega=0.002, end=600, points=601)
    exact = solve_ivp(in_logs, (0, 600), [0.95, np.log(0.05)], "DOP853", sirs.times, rtol=1e-12, atol=1e-13).y
    assert exact[1].min() < np.log(1e-20)
    assert sirs.solve("mean-field")["I"] == pytest.approx(np.exp(exact[1]), abs=1e-6)


@pytest.mark.parametrize(
    ("pulse", "area"), [("(50 < t < 50.001)*700", 0.7), ("exp(-((t - 50)/0.01)**2)*50", np.pi**0.5 / 2)]
)
@pytest.mark.parametrize("method", ["pairwise", "ebcm", "effective-degree"])
def test_a_short_intervention_is_not_stepped_over(method, pulse, area):
    campaign = model([*SIR, f"S -> R : {pulse}"], initial={}, end=100, points=3)
    assert campaign.solve(method)["S"][-1] == pytest.approx(np.exp(-area), abs=1e-6)


@pytest.mark.parametrize("backend", ["numpy", "compiled"])
def test_a_late_pulse_is_read_from_inside_whichever_ends_it_includes(backend):
    for window in ("a < t < b", "a <= t <= b"):
        campaign = model([*SIR, f"S -> R : 700*({window})"], initial={}, end=1e4, points=3, a=5000.1, b=5000.101)
        assert campaign.solve("mean-field", backend=backend)["S"][-1] == pytest.approx(np.exp(-0.7), abs=1e-6)


def test_a_failed_integration_is_an_error():
    with pytest.raises(SolverError, match="could not be integrated"):
        model(SIS, {"degree": 5}).solve(closure=triple.AB * triple.BC / (triple.B - 0.9) ** 0.5)


def test_results_are_labelled(tmp_path):
    solution = model(SIR, BIMODAL, RANDOM).solve()
    assert solution.variables["SS"].shape == (21, 2, 2, 2)
    assert solution.variables["S"].sum(axis=1) == pytest.approx(solution["S"])
    assert solution.to_pandas()["I"].tolist() == solution["I"].tolist()
    solution.to_csv(tmp_path / "a.csv")
    assert np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1)[:, 2].tolist() == solution["I"].tolist()
    (tmp_path / "b.csv").write_text("mine")
    with pytest.raises(InputError, match="did not write"):
        solution.to_csv(tmp_path / "b.csv")


def test_the_numbers_of_a_regular_network():
    sir = model(SIR, {"degree": 5}, tau=2, gamma=3)
    numbers = sir.analyse()
    theta = brentq(lambda x: 0.6 + 0.4 * 0.95 * x**4 - x, 0, 1)
    assert (numbers.R0, numbers.growth_rate, numbers.R) == pytest.approx((1.6, 3, 2))
    assert numbers.critical == pytest.approx({"tau": 1, "gamma": 6})
    assert numbers.final_size == pytest.approx(1 - 0.95 * theta**5)
    assert (sir.critical_value("tau", R0=3), sir.critical_value("tau", growth=6)) == pytest.approx((9, 3))
    with pytest.raises(Undefined, match="no value of tau gives R0 = 5"):
        sir.critical_value("tau", R0=5)


@pytest.mark.parametrize("excess", [-0.1, 0, 1e-7, 1e-3, 0.5])
def test_the_final_size_near_the_threshold_with_a_vanishing_seed(excess):
    T = (1 + excess) / 2
    numbers = model(SIR, {"degree": 3}, initial={}, tau=T / (1 - T)).analyse()
    assert numbers.final_size == pytest.approx(max(1 - (1 / T - 1) ** 3, 0), rel=1e-6, abs=1e-12)


@pytest.mark.parametrize("setup", SETUPS)
@pytest.mark.parametrize("process", [BRANCHING, STRAINS, RUMOUR])
def test_the_final_size_is_where_the_equations_end(process, setup):
    long = model(process, *SETUPS[setup], initial={"I": 0.02, "R": 0.1}, end=400)
    assert long.analyse().final_size == pytest.approx(1 - long.solve()["S"][-1], abs=2e-6)


def test_the_threshold_is_the_first_zero_of_the_last_coefficient():
    split = model(
        SIR, {"degrees": {8: 0.6, 13: 0.4}}, {"kind": "degree", "function": "1 if i == j else 0.01"}, tau=0.42399
    )
    last = split.solver("ebcm").characteristic_polynomial(split.network, split.parameters)[-1]
    assert (last, split.analyse().R0) == pytest.approx((0, 1.858), abs=1e-3)
    assert split.with_parameters(tau=split.critical_value("tau")).analyse().R0 == pytest.approx(1)


@pytest.mark.parametrize("process", [SIS, SIRS])
@pytest.mark.parametrize("setup", SETUPS)
def test_the_endemic_state_is_where_the_equations_end(process, setup):
    long = model(process, *SETUPS[setup], end=400)
    numbers = long.analyse()
    assert numbers.stable
    assert numbers.endemic["I"] == pytest.approx(long.solve()["I"][-1], abs=1e-6)
    critical = numbers.critical["tau"]
    assert long.with_parameters(tau=0.98 * critical).analyse().endemic["I"] == 0
    assert long.with_parameters(tau=1.02 * critical).analyse().endemic["I"] > 1e-4


@pytest.mark.parametrize(
    ("process", "method", "network"),
    [
        (SIS, "pairwise", POWER_LAW),  # too large for a dense eigenproblem
        (SIS, "effective-degree", BIMODAL),
        (SIR, "pairwise", {"degree": 6, "clustering": 0.3}),
        (SIS, "pairwise", {"degree": 6, "clustering": 0.3}),
        (SIS, "compact-pairwise", BIMODAL),
    ],
)
def test_the_growth_rate_is_that_of_a_small_outbreak(process, method, network):
    small = model(process, network, BY_DEGREE if network is POWER_LAW else None, initial={"I": 1e-30}, tau=0.6)
    growth = small.analyse(method).growth_rate
    infected = small.replace(time={"end": 30 / growth, "points": 31}).solve(method)["I"]
    assert np.log(infected[-1] / infected[-2]) == pytest.approx(1, abs=1e-4)


def test_the_threshold_of_the_effective_degree_model():
    """For SIR it is that of the branching process (Lindquist et al. 2011)."""
    assert model(SIR, {"degree": 5}).critical_value("tau", method="effective-degree") == pytest.approx(1 / 3, rel=1e-5)
    assert "no threshold" in model(SIS).analyse("master-equation").undefined["growth_rate"]


def test_no_links_and_no_rates():
    alone, frozen = model(SIR, {"degree": 0}).analyse(), model(tau=0, gamma=0).analyse()
    assert (alone.R0, frozen.R0) == (None, 0)
    assert (alone.final_size, frozen.final_size) == pytest.approx((0.05, 0.05))


def test_a_threshold_without_a_jacobian_starts_from_the_disease_free_shares():
    vaccinated = [*SIR, "S -> V : 0.1", "V -> S : 0.3"]
    plain, barely = (model(vaccinated, {"degree": 5} | more, tau=2).analyse() for more in ({}, {"clustering": 1e-6}))
    assert (barely.growth_rate, barely.critical["tau"]) == pytest.approx(
        (plain.growth_rate, plain.critical["tau"]), rel=1e-4
    )


def test_a_zero_weight_never_transmits_however_long_the_infection():
    si = model(SIR[:1], {"degree": 5}, {"kind": "random", "values": [0, 1], "probabilities": [0.8, 0.2]}, end=300)
    assert (si.analyse().R0, si.analyse().final_size) == pytest.approx((0.8, si.solve()["I"][-1]), abs=1e-6)
    assert model([SEIR[0], "E -> I : 0", SEIR[2]], {"degree": 5}).analyse().R0 is None


def test_the_final_size_leaves_out_what_the_seed_cannot_reach():
    apart = model(SIR, BIMODAL, {"kind": "degree", "function": "i == j"}, initial={"I": {3: 0.1}}, end=200)
    assert apart.analyse().final_size == pytest.approx(1 - apart.solve()["S"][-1], abs=1e-6)


def test_a_waning_leaky_vaccine_leaves_the_threshold_to_S():
    leaky = model([*SIR, "V + I -> I + I : tau/10", "V -> S : 0.01"], {"degree": 5}, initial={"I": 0.01, "V": 0.1})
    assert leaky.analyse().growth_rate == pytest.approx(2, rel=1e-5)


@pytest.mark.parametrize("omega", [5e-3, 1e-5])
def test_an_endemic_state_behind_deep_troughs(omega):
    sirs = model(SIRS, {"degree": 4}, omega=omega)
    assert sirs.analyse("mean-field").endemic == pytest.approx(
        {"S": 0.25, "I": 0.75 * omega / (1 + omega), "R": 0.75 / (1 + omega)}
    )
    state = sirs.analyse().endemic
    assert state["I"] == pytest.approx(omega * state["R"])
    assert state["I"] > omega / 10


def test_exactly_at_the_threshold_nothing_is_endemic():
    assert model(SIS, {"degree": 5}).sweep({"tau": [0, 0.25, 0.5]})["endemic"] == pytest.approx([0, 0, 5 / 9], abs=1e-6)


@pytest.mark.parametrize("tau", [0.4, [0.4, 0.5]])
def test_a_stiff_outbreak_that_barely_moves_theta(tau, monkeypatch):
    """Each seed makes <k> tau/gamma cases, and these make next to none."""
    from runtime.curves import problem

    calls, ours = [], model()
    monkeypatch.setattr(problem, "count_work", lambda equations, count, size: calls.append(count))
    arguments = ours.solver("ebcm"), ours.network, {"tau": tau, "gamma": 1.5e5}, {"I": 0.001}, 40
    cases = solve(*arguments, tolerance=1e-9, flows=True, backend="numpy")["S->I"][..., -1]
    assert cases == pytest.approx(0.001 * 0.999 * 5 * np.array(tau) / 1.5e5, rel=1e-3)
    assert sum(calls) < 5000


def test_figures_of_the_branching_process_need_no_room_for_the_equations(monkeypatch):
    """A large measured network is binned against such figures of a table that could not be solved."""
    ours = model(SIR, BIMODAL, BY_DEGREE)
    arguments = ours.solver("ebcm"), ours.network, ours.parameters, {"I": 0.0123}
    monkeypatch.setattr(limits, "EQUATIONS", 2)
    assert reproduction_number(*arguments) > 1 > final_size(*arguments) > 0.5
    with pytest.raises(InputError, match="number of ebcm equations"):
        solve(*arguments, 5)
