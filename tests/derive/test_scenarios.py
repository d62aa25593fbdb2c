"""Scenarios against closed forms and quadrature, and with the other features."""

import csv
import json
import subprocess
import sys
import tomllib

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

from derive import Model, ModelError, example
from derive.modelfile.scenarios import read_uncertainty
from derive.modelfile.writer import with_values
from runtime.output.tables import Table
from runtime.studies.scenarios.draws import from_laws
from runtime.studies.scenarios.sensitivity import sensitivity

SIR = ["S + I -> I + I : tau", "I -> R : gamma"]
TAU = {"tau": {"law": "uniform", "range": [0.5, 1]}}


def vaccination(**changes):
    given = {
        "transitions": SIR,
        "network": {"degree": 6},
        "parameters": {"tau": 0.7, "gamma": 1, "coverage": 0, "seed": 0.01},
        "initial": {"I": "seed", "R": "coverage"},
        "time": {"end": 40},
        "scenarios": {"some": {"coverage": 0.3}},
        "uncertainty": TAU,
    }
    return Model(**given | changes)


def attack_rate(tau, coverage=0.0, seed=0.01, degree=6):
    """On a regular network, from the chance theta that a link never transmits."""
    chance, spared = tau / (tau + 1), 1 - seed - coverage
    theta = brentq(lambda x: 1 - chance + chance * (coverage + spared * x ** (degree - 1)) - x, 0, 1, xtol=1e-14)
    return 1 - coverage - spared * theta**degree


def rows_of(result, scenario):
    table = result.draws.columns
    return {name: column[table["scenario"] == scenario] for name, column in table.items()}


def test_means_and_ranges_match_quadrature():
    result = vaccination().scenarios(256, backend="numpy")
    points, weights = np.polynomial.legendre.leggauss(20)
    baseline, some = (np.array([attack_rate(0.75 + x / 4, share) for x in points]) for share in (0, 0.3))
    figures = result.figures["some"]
    assert figures["attack_rate"]["mean"] == pytest.approx(weights @ some / 2, abs=1e-4)
    assert figures["averted"]["mean"] == pytest.approx(weights @ (baseline - some) / 2, abs=1e-4)
    assert figures["averted_share"]["mean"] == pytest.approx(weights @ (1 - some / baseline) / 2, abs=1e-4)
    assert figures["averted"]["people"]["mean"] == pytest.approx(weights @ (baseline - some) * 500, abs=0.1)
    assert figures["attack_rate"]["low"] == pytest.approx(attack_rate(0.5125, 0.3), abs=4e-3)
    assert figures["attack_rate"]["high"] == pytest.approx(attack_rate(0.9875, 0.3), abs=1e-3)
    assert figures["R0"]["mean"] == pytest.approx(5 - 10 * np.log(4 / 3), abs=1e-4)
    assert "averted" not in result.figures["baseline"]


def test_the_peak_and_the_curve_of_a_well_mixed_epidemic():
    model = vaccination(transitions=["S -> I : 4*tau*share(I)", "I -> R : gamma"], network={"degree": 0})
    result = model.scenarios(8, backend="numpy")
    rows = rows_of(result, "some")
    heights = 0.7 - (1 + np.log(4 * rows["tau"] * 0.69)) / (4 * rows["tau"])
    assert rows["peak"] == pytest.approx(heights, abs=1e-5)
    bands = {name: column[result.curves["scenario"] == "some"] for name, column in result.curves.columns.items()}
    curves = [model.with_parameters(tau=tau, coverage=0.3).solve()["I"] for tau in rows["tau"]]
    assert np.interp(model.times, bands["t"], bands["median"]) == pytest.approx(np.median(curves, axis=0), abs=1e-5)


def test_the_start_and_the_network_may_be_uncertain():
    laws = {"seed": {"law": "beta", "a": 2, "b": 50}}
    rows = rows_of(vaccination(uncertainty=TAU | laws).scenarios(4, backend="numpy"), "some")
    expected = [attack_rate(tau, 0.3, seed) for tau, seed in zip(rows["tau"], rows["seed"], strict=True)]
    assert rows["attack_rate"] == pytest.approx(expected, abs=1e-7)
    model = vaccination(
        network={"distribution": "m**k/factorial(k)", "range": [0, 30]},
        parameters={"tau": 1, "gamma": 1, "coverage": 0, "seed": 0.01, "m": 4},
        scenarios={"fewer": {"m": 3}},
        uncertainty={"m": {"law": "uniform", "range": [3, 5]}},
    )
    result = model.scenarios(4, backend="numpy")
    for scenario, means in (("baseline", result.draws["m"][:4]), ("fewer", [3] * 4)):
        expected = [brentq(lambda z, m=m: 1 - 0.99 * np.exp(-m * z / 2) - z, 0, 1) for m in means]
        assert rows_of(result, scenario)["attack_rate"] == pytest.approx(expected, abs=1e-6)
    assert any("“fewer” sets m" in note for note in result.notes)


def test_where_people_are_infected_again_infections_are_counted_to_the_end():
    model = vaccination(
        transitions=["S -> I : 4*tau*(1 - coverage)*share(I)", "I -> S : gamma"],
        network={"degree": 0},
        initial={"I": 0.01},
    )
    result = model.scenarios(4, backend="numpy")
    rows = rows_of(result, "some")

    def infections(rate):  # the cases at the end, and the integral of the logistic curve
        growth, level = rate - 1, 1 - 1 / rate
        scaled = 1 + 0.01 / level * np.expm1(40 * growth)
        return 0.01 * np.exp(40 * growth) / scaled + np.log(scaled) / rate

    assert rows["endemic"] == pytest.approx(1 - 1 / (2.8 * rows["tau"]), abs=1e-8)
    assert rows["averted"] == pytest.approx(infections(4 * rows["tau"]) - infections(2.8 * rows["tau"]), rel=1e-4)
    assert "infected twice" in result.undefined["attack_rate"]
    assert "infections by t = 40" in str(result)


def test_types_and_rates_that_step_agree_with_single_analyses():
    model = vaccination(
        transitions=["S + I -> I + I : tau*s*(1 - cut*(t > 2))", "I -> R : gamma"],
        types={"child": 0.25, "adult": 0.75},
        parameters={"tau": 0.7, "gamma": 1, "s": 1, "cut": 0},
        initial={"I": 0.01},
        scenarios={"both": {"s": {"child": 0.5}, "cut": 0.4}},
        uncertainty={"s": {"law": "uniform", "range": [0.8, 1.2]}},
    )
    result = model.scenarios(2, backend="numpy")
    rows = rows_of(result, "both")
    s = rows["s"][1]
    changed = model.with_parameters(s=s).with_parameters(**{"s.child": 0.5, "cut": 0.4}).analyse()
    unchanged = model.with_parameters(s=s).analyse()
    assert rows["attack_rate[child]"][1] == pytest.approx(changed.attack_rate_by_type["child"], abs=1e-6)
    assert rows["averted[adult]"][1] == pytest.approx(unchanged.attack_rate - rows["attack_rate[adult]"][1], abs=1e-6)
    assert rows["R0_at_t0"][1] == pytest.approx(5 * (0.25 * 0.35 / 1.35 + 0.75 * 0.7 * s / (1 + 0.7 * s)))
    child = result.figures["both"]["averted[child]"]
    assert child["people"]["mean"] == pytest.approx(250 * child["mean"])


def test_invalid_draws_are_named_and_left_out_of_every_scenario():
    model = vaccination(
        transitions=["S + I -> I + I : tau - coverage", "I -> R : gamma"],
        uncertainty={"tau": {"law": "uniform", "range": [0, 1]}},
        scenarios={"some": {"coverage": 0.25}},
    )
    result = model.scenarios(16, backend="numpy")
    assert [each["scenario"] for each in result.left_out] == ["some"] * 4
    assert all(each["values"]["tau"] < 0.25 and "negative" in each["reason"] for each in result.left_out)
    assert rows_of(result, "baseline")["tau"].min() > 0.25
    assert "4 of the 16 draws" in result.notes[0]
    with pytest.raises(ModelError, match="too few"):
        model.replace(scenarios={"most": {"coverage": 0.7}}).scenarios(16, backend="numpy")


def test_runs_add_chance_whatever_the_workers():
    model = vaccination(network={"degree": 6, "nodes": 2000}, uncertainty=None)
    one, two = (model.scenarios(runs=48, workers=workers) for workers in (1, 2))
    assert one.figures == two.figures
    figures = one.figures["some"]
    assert figures["attack_rate"]["low"] == figures["attack_rate"]["high"] == pytest.approx(attack_rate(0.7, 0.3))
    averted = figures["simulated_averted"]
    assert abs(averted["mean"] - attack_rate(0.7) + attack_rate(0.7, 0.3)) < 4 * averted["se"] < 0.03
    assert averted["low"] < averted["mean"] < averted["high"]


def test_a_model_without_equations_is_only_simulated():
    model = example("spatial_sis").replace(scenarios={"none": {"tau": 0}}, time={"end": 5})
    with pytest.raises(ModelError, match="--runs"):
        model.scenarios()
    figures = model.scenarios(runs=3).figures["none"]
    assert all(name.startswith("simulated_") for name in figures)
    assert figures["simulated_infections"]["mean"] == pytest.approx(model._mean_initial["I"])
    assert figures["simulated_averted"]["low"] > 0


def test_a_posterior_keeps_its_rows(tmp_path):
    posterior = Table({"tau": np.array([0.6, 1.6, 2.7]), "gamma": np.array([1.0, 2, 3]), "rho": np.ones(3)})
    posterior.to_csv(tmp_path / "posterior.csv")
    for source in (posterior, tmp_path / "posterior.csv"):
        result = vaccination().scenarios(posterior=source, backend="numpy")
        assert sorted(rows_of(result, "baseline")["attack_rate"]) == pytest.approx([*map(attack_rate, (0.6, 0.8, 0.9))])
        assert all(words in " ".join(result.notes) for words in ("rho", "only 3 draws", "not from its law"))
    assert {*vaccination().scenarios(posterior={"Tau": [0.5, 0.7]}).draws["tau"]} == {0.5, 0.7}
    with pytest.raises(ModelError, match="no column"):
        vaccination().scenarios(posterior={"beta": [1, 2]})


@pytest.mark.parametrize(
    ("law", "mean", "sd"),
    [
        ({"law": "uniform", "low": 1, "high": 4}, 2.5, 0.75**0.5),
        ({"law": "normal", "mean": -1, "sd": 2}, -1, 2),
        ({"law": "normal", "interval": [1.04, 4.96]}, 3, 1),
        ({"law": "log-normal", "median": 2, "sigma": 0.2}, 2 * np.exp(0.02), 2 * (np.exp(0.08) - np.exp(0.04)) ** 0.5),
        ({"law": "lognormal", "mean": 3, "sd": 1}, 3, 1),
        ({"law": "gamma", "shape": 4, "rate": 2}, 2, 1),
        ({"law": "gamma", "shape": 4, "scale": 2}, 8, 4),
        ({"law": "gamma", "mean": 5, "sd": 2}, 5, 2),
        ({"law": "beta", "alpha": 2, "beta": 3}, 0.4, 0.2),
        ({"law": "beta", "mean": 0.7, "sd": 0.1}, 0.7, 0.1),
    ],
)
def test_each_law_has_its_moments(law, mean, sd):
    drawn = from_laws(read_uncertainty({"x": law}, ["x"], ()), 4096, 0)["x"]
    assert (drawn.mean(), drawn.std()) == pytest.approx((mean, sd), rel=5e-3)


def test_partial_rank_correlations_see_through_correlated_draws():
    """Of normal variables, the rank correlations are 6/pi asin(r/2), and their inverse gives the partial ones."""
    a, other, c, noise = stats.norm.rvs(size=(4, 20000), random_state=1)
    found = sensitivity({"a": a, "b": 0.8 * a + 0.6 * other, "c": c}, np.exp(2 * a - c + noise)).correlations
    weights = np.array([[1, 0, 0, 0], [0.8, 0.6, 0, 0], [0, 0, 1, 0], np.array([2, 0, -1, 1]) / 6**0.5])
    inverse = np.linalg.inv(6 / np.pi * np.arcsin(weights @ weights.T / 2))
    assert [*found.values()] == pytest.approx(
        -inverse[3, :3] / (inverse[3, 3] * inverse.diagonal()[:3]) ** 0.5, abs=0.02
    )
    assert sensitivity({"a": a}, a**2).explained < 0.01
    assert sensitivity({"a": a}, 1 + 1e-9 * a) is None


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"scenarios": {"baseline": {"tau": 1}}}, "the model as it stands"),
        ({"scenarios": {"some": {"covrage": 1}}}, "some: unknown parameter 'covrage': did you mean 'coverage'"),
        ({"scenarios": {"some": {"tau.child": 1}}}, r"needs the table \[types\]"),
        ({"scenarios": {"some": {"tau": "tau/2"}}}, "a scenario gives a number"),
        ({"scenarios": {"tau": 1}}, "expected the parameters that it changes"),
        ({"scenarios": {"all": {"coverage": 2}}}, r"\[scenarios\] all: .*between 0 and 1"),
        ({"uncertainty": {"tau": {"law": "normal", "mean": 1}}}, "tau: the normal law takes mean and sd"),
        ({"uncertainty": {"tau": {"law": "normal", "mean": 1, "sd": 0}}}, "sd: expected a positive number"),
        ({"uncertainty": {"tau": {"law": "uniform", "range": [2, 1]}}}, "lower end"),
        ({"uncertainty": {"tau": {"law": "cauchy"}}}, "unknown law"),
        ({"uncertainty": {"tau": [0, 1]}}, "expected a law"),
    ],
)
def test_bad_tables_are_refused_by_place(changes, words):
    with pytest.raises(ModelError, match=words):
        vaccination(**changes).scenarios(2)


def test_the_command_takes_the_folder_of_a_fit(tmp_path):
    text = """
    process.transitions = ["S + I -> I + I : tau", "I -> R : 1"]
    network.degree = 6
    parameters = { tau = 1, coverage = 0 }
    initial = { I = 0.01, R = "coverage" }
    scenarios."=<b>" = { coverage = 0.3 }
    uncertainty.tau = { law = "uniform", range = [0.5, 1] }
    """
    fitted = with_values(text, {"tau": 0.7, "coverage": 0}, tmp_path, tmp_path)
    assert tomllib.loads(fitted)["uncertainty"] == TAU
    (folder := tmp_path / "m-fit").mkdir()
    (folder / "fitted.toml").write_text(fitted)
    taus = np.linspace(0.6, 0.8, 12)
    Table({"tau": taus}).to_csv(folder / "posterior.csv")
    command = [sys.executable, "-m", "derive", "scenarios", str(folder), "--json", "--out", str(tmp_path / "out")]
    found = json.loads(subprocess.run(command, capture_output=True, text=True, check=True).stdout)
    averted = np.mean([attack_rate(tau) - attack_rate(tau, 0.3) for tau in taus])
    assert found["scenarios"]["=<b>"]["averted"]["mean"] == pytest.approx(averted)
    assert found["sensitivity"]["baseline"]["attack_rate"] == {"tau": pytest.approx(1)}
    rows = csv.DictReader((tmp_path / "out/scenarios.csv").read_text().splitlines())
    (row,) = (row for row in rows if row["figure"] == "averted")
    assert (row["scenario"], float(row["mean"])) == ("'=<b>", pytest.approx(averted))
    report = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "“=&lt;b&gt;” averts" in report
    assert "=<b>" not in report
    assert {"scenarios.svg", "sensitivity.png", "curves.csv"} <= {each.name for each in (tmp_path / "out").iterdir()}


@pytest.mark.parametrize(("law", "ends"), [("beta", [0.5, 0.9]), ("beta", [0.001, 0.995]), ("gamma", [0.1, 30])])
def test_a_law_by_its_interval(law, ends):
    drawn = from_laws(read_uncertainty({"x": {"law": law, "interval": ends}}, ["x"], ()), 4096, 0)["x"]
    assert [np.mean(drawn < end) for end in ends] == pytest.approx([0.025, 0.975], abs=5e-4)


def lockdown(end):
    return vaccination(
        transitions=["S + I -> I + I : tau*(1 - cut*(1 <= t < 10))", "I -> R : gamma"],
        network={"degree": 6, "nodes": 2000},
        parameters={"tau": 0.5, "gamma": 1, "cut": 0},
        initial={"I": 0.01},
        time={"end": end},
        scenarios={"lock": {"cut": 0.9}},
        uncertainty=None,
    )


def test_a_wave_that_regrows_from_nobody_is_answered_by_the_runs():
    result = lockdown(60).scenarios(runs=24, backend="numpy")
    departure, regrowth = result.warnings
    assert "“lock” the simulations" in departure
    assert "“lock” the equations' epidemic regrows" in regrowth
    assert result.figures["lock"]["averted"]["mean"] < 0.1 < 0.6 < result.figures["lock"]["simulated_averted"]["mean"]
    assert "averts 1," in str(result).splitlines()[1]


def test_cases_after_the_end_time_are_warned_of():
    model = lockdown(12)
    result, locked = model.scenarios(backend="numpy"), model.with_parameters(cut=0.9)
    late = 1 - (1 - locked.solve()["S"][-1]) / locked.analyse().attack_rate
    assert [line.partition(" come")[0] for line in result.warnings] == [f"{late:.0%} of the cases in “lock”"]


def test_a_scenario_without_cases_has_no_peak_and_says_what_it_counts():
    result = vaccination(scenarios={"none": {"seed": 0}}).scenarios(4, backend="numpy")
    assert not {"peak", "peak_time"} & result.figures["none"].keys()
    assert ["vanishing seed" in line and "“none”" in line for line in result.warnings] == [True]


def test_a_peak_that_has_not_come_has_no_time():
    result = vaccination(time={"end": 0.5}).scenarios(4, backend="numpy")
    assert "peak_time" not in result.figures["baseline"]
    assert "has not passed a peak" in result.undefined["peak_time"]


def test_the_share_in_a_sentence_fits_its_count():
    result = vaccination(uncertainty={"tau": {"law": "uniform", "range": [0.1, 0.6]}}).scenarios(8, backend="numpy")
    share = result.figures["some"]["averted"]["mean"] / result.figures["baseline"]["attack_rate"]["mean"]
    assert f"or {share:.0%} of the baseline's" in str(result)


def test_R0_says_when_a_scenario_protects_or_has_none():
    leaky = vaccination(transitions=[*SIR, "V + I -> I + I : tau/2"], initial={"I": "seed", "V": "coverage"})
    assert not leaky.notes
    assert "R0, with any protection" in str(leaky.scenarios(2, backend="numpy"))
    later = vaccination(transitions=[*SIR, "S -> V : coverage*(t > 3)"], initial={"I": 0.01})
    assert "protection" not in str(later.scenarios(2, backend="numpy"))
    steady = vaccination(transitions=[*SIR, "S -> V : coverage"], initial={"I": 0.01})
    result = steady.scenarios(2, backend="numpy")
    assert "R0" in result.figures["baseline"]
    assert result.undefined["R0"] == f"in “some”, {steady.with_parameters(coverage=0.3).analyse().undefined['R0']}"


def test_a_value_that_the_draws_replace_is_named_or_held():
    model = vaccination().with_parameters(tau=0.3)
    assert any("tau = 0.3 is outside all the draws" in note for note in model.scenarios(2, backend="numpy").notes)
    assert model.scenarios(fixed="tau").figures["baseline"]["attack_rate"]["mean"] == pytest.approx(attack_rate(0.3))
    with pytest.raises(ModelError, match="unknown parameter 'taux'"):
        model.scenarios(fixed=["taux"])
