"""Fits against known parameters, closed forms, and a likelihood written out by hand."""

import json
from datetime import date, timedelta

import numpy as np
import pytest
from scipy import optimize, stats
from support import ROOT, SIR, model

import derive
import runtime
from derive.modelfile.writer import with_values
from runtime.fitting import search
from runtime.fitting.cases import read_cases

SCHOOL = ROOT / "examples/boarding_school"
DAYS = np.arange(1, 11)
COUNTS = np.array([150, 101, 80, 55, 49, 30, 21, 20, 9, 8])


def decay(**more):
    """Nobody is infected, so I = 200 exp(-gamma t)."""
    return model(SIR, {"degree": 3}, initial={"I": 0.2}, tau=0, **more)


def by_hand(gamma):
    return stats.poisson.logpmf(COUNTS, 200 * np.exp(-gamma * DAYS)).sum()


def test_estimate_interval_and_gradient_against_a_closed_form():
    fit = decay().fit({"t": DAYS, "n": COUNTS}, "gamma", {"n": "I"}, chance=False)
    best = optimize.brentq(lambda g: DAYS @ (200 * np.exp(-g * DAYS) - COUNTS), 0.1, 1)
    drop = stats.chi2.ppf(0.95, 1) / 2
    ends = [optimize.brentq(lambda g: by_hand(g) - by_hand(best) + drop, best, far) for far in (0.1, 1)]
    assert (fit.estimates["gamma"], *fit.intervals["gamma"]) == pytest.approx((best, *ends), rel=1e-5)
    assert (fit.log_likelihood, fit.aic) == pytest.approx((by_hand(best), 2 - 2 * by_hand(best)))
    exact = 0.5 * DAYS @ (200 * np.exp(-0.5 * DAYS) - COUNTS)
    assert fit._likelihood.with_gradient(np.log([0.5]))[1][0] == pytest.approx(exact, rel=1e-6)
    draws = fit.posterior(1500)["gamma"]
    assert np.quantile(draws, [0.025, 0.975]) == pytest.approx(ends, rel=0.015)


@pytest.mark.parametrize("noise", ["negative-binomial", "normal"])
def test_other_noise_against_scipy(noise):
    counts = np.array([190, 81, 110, 35, 69, 20, 31, 9, 19, 3])

    def loss(x):
        mean, spread = 200 * np.exp(-np.exp(x[0]) * DAYS), np.exp(x[1])
        if noise == "normal":
            return -stats.norm.logpdf(counts, mean, spread).sum()
        return -stats.nbinom.logpmf(counts, spread, spread / (spread + mean)).sum()

    wanted = optimize.minimize(loss, [-1, 2], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-10})
    fit = decay().fit({"t": DAYS, "n": counts}, "gamma", {"n": "I"}, noise=noise)
    assert [*fit.estimates.values(), fit.log_likelihood] == pytest.approx([*np.exp(wanted.x), -wanted.fun], rel=1e-4)


def test_the_interval_of_a_figure_that_follows_one_parameter():
    fit = derive.load(SCHOOL.with_suffix(".toml")).fit(SCHOOL.with_suffix(".csv"), "tau", {"in_bed": "I"})
    assert fit.figure_intervals["R0"] == pytest.approx([19 * tau / (tau + 0.4) for tau in fit.intervals["tau"]], 1e-4)


def test_types_a_closure_day_a_seed_and_a_reporting_fraction_are_recovered():
    layers = {"school": {"contacts": [[6, 2], [2, 3]], "factor": "1 - 0.7*(t >= day)"}}
    truth = {"tau": 0.3, "gamma.a": 1.0, "gamma.b": 0.6, "day": 2.3, "seed": 0.004, "rho": 0.4}
    true = model(SIR, {"nodes": 10**7}, types={"a": 1, "b": 1}, layers=layers, initial={"I": "seed"}, **truth)
    curve = true.solve(flows=True, tolerance=1e-9)
    rows = np.array([1, 2, 3, 5, 6, 8, 11, 12, 15, 20])
    data = {
        "time": curve["t"][rows],
        "new": np.diff(0.4 * 5e6 * curve["S->I[a]"][rows], prepend=0).round(),
        "ill": np.where(rows == 6, np.nan, (5e6 * curve["I[b]"][rows]).round()),
    }
    start = true.with_parameters(tau=0.2, day=3, seed=0.01, rho=0.6, **{"gamma.a": 0.7})
    fit = start.fit(data, "tau,gamma,day,seed,rho", {"new": "rho*S->I[a]", "ill": "I[b]"}, starts=2, backend="compiled")
    assert fit.estimates == pytest.approx(truth, rel=1e-3)
    assert "R0" in fit.undefined


def test_a_parameter_of_the_network_and_its_trade_off():
    network = {"nodes": 2000, "distribution": "m**k/factorial(k)", "range": [0, 60]}
    true = model(SIR, network, m=12, tau=0.2, initial={"I": 0.01})
    data = {"t": true.times[1:], "n": (2000 * true.solve()["I"][1:]).round()}
    assert true.with_parameters(m=7).fit(data, "m", {"n": "I"}, starts=1).estimates["m"] == pytest.approx(12, rel=2e-3)
    both = true.fit(data, "m,tau", {"n": "I"}, starts=1, backend="compiled")
    assert any("can hardly tell m and tau apart" in line for line in both.warnings)


def test_parameters_that_only_occur_as_a_product():
    twice = model(["S + I -> I + I : 0*tau", "I -> R : a*b"], {"degree": 3}, initial={"I": 0.2}, a=1, b=0.3)
    fit = twice.fit({"t": DAYS, "n": COUNTS}, "a,b", {"n": "I"}, "mean-field", starts=1)
    assert fit.estimates["a"] * fit.estimates["b"] == pytest.approx(0.309, abs=0.01)
    assert fit.intervals["a"] == (None, None)
    assert any("do not determine a" in line for line in fit.warnings)


def test_a_fit_that_does_not_converge_is_an_error(monkeypatch):
    heights = iter(range(1000))
    monkeypatch.setattr(search, "climb", lambda likelihood, x, *_: (x, next(heights)))
    with pytest.raises(runtime.SolverError, match="did not converge"):
        decay().fit({"t": DAYS, "n": COUNTS}, "gamma", {"n": "I"})


def test_a_fitted_file_keeps_its_spellings_and_finds_its_files(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "out").mkdir()
    (tmp_path / "links.csv").write_text("source,target\na,b\nb,c\n")
    for file in ("links.csv", "~/links.csv", tmp_path / "links.csv"):
        text = f'[process]\ntransitions = ["S + I -> I + I : τ"]\n[network]\nfile = "{file}"\n[parameters]\nτ = 1\n'
        (tmp_path / "out/fitted.toml").write_text(with_values(text, {"τ": 2.5}, tmp_path, tmp_path / "out"), "utf-8")
        fitted = derive.load(tmp_path / "out/fitted.toml")
        assert (fitted.parameters, fitted.network.nodes) == ({"τ": 2.5}, 3)


def test_the_command(netderive, tmp_path):
    netderive("new", "m.toml", "--example", "boarding_school")
    arguments = "fit", "m.toml", "boarding_school.csv", "--estimate", "tau,gamma", "--observe", "in_bed=I"
    found = json.loads(netderive(*arguments, "--json", "--out", "out", "--no-chance"))
    assert "with_chance" not in found
    assert found["estimates"] == pytest.approx({"tau": 0.0920968, "gamma": 0.4757434}, rel=1e-5)
    assert found["intervals"]["gamma"] == pytest.approx([0.4547550, 0.4976848], rel=1e-5)
    assert "scatters" in found["warnings"][0]
    assert derive.load(tmp_path / "out/fitted.toml").parameters == found["estimates"]
    assert "# assumed" in (tmp_path / "out/fitted.toml").read_text()
    assert "unknown parameter 'beta'" in netderive(*arguments, "--estimate", "beta", code=2)


@pytest.mark.parametrize("spelling", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y"])
def test_a_case_file_as_people_keep_it(tmp_path, spelling):
    days = [(date(2020, 2, 27) + timedelta(n)).strftime(spelling) for n in (0, 1, 4, 3)]
    rows = [f"x;{day};{count}" for day, count in zip(days, (1, "", 7, "NA"), strict=True)]
    (tmp_path / "c.csv").write_text("\n".join(["Cases by day;;", "place;Date;CASES", *rows, "Total;;8"]), "utf-16")
    cases = read_cases(tmp_path / "c.csv", ["cases"], True, None, None)
    assert cases.times.tolist() == [1, 2, 4, 5]
    assert cases.counts["cases"] == pytest.approx([1, np.nan, np.nan, 7], nan_ok=True)


def test_a_workbook(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    for row in (["date", "n"], [date(2021, 1, 2), 3], [date(2021, 1, 9), 5]):
        book.active.append(row)
    book.save(tmp_path / "c.xlsx")
    assert read_cases(tmp_path / "c.xlsx", ["n"], False, "2021-01-01", None).times.tolist() == [1, 8]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("date,n\n01/02/2020,1\n02/02/2020,2", "may be 01 February or 02 January"),
        ("day,n\n1,4\n2,-2", "line 3: n is -2"),
        ("day,n\n1,4\n1,2", "line 2 and line 3 are both for 1"),
        ("day,n\n1,4\n2,2.5", "needs whole counts"),
        ("day,n\n1,900\n2,800", "counts 1,700 in all, but the model has only 1,000"),
        ("day,m\n1,4", "no column is named 'n'; the columns are day, m"),
        (
            "day,n\n" + "\n".join(f"{t},{n}" for t, n in enumerate([1, 5, 30, 70, 90, 95, 96, 96], 1)),
            "looks cumulative",
        ),
    ],
)
def test_bad_case_files(tmp_path, text, complaint):
    (tmp_path / "c.csv").write_text(text)
    with pytest.raises(runtime.InputError, match=complaint):
        decay().fit(tmp_path / "c.csv", "gamma", {"n": "I->R"})


def test_a_cumulative_column_is_the_same_data():
    new = np.array([50, 41, 30, 21, 15, 9, 9, 5, 4, 1])
    fits = [
        decay().fit({"t": DAYS, "n": n}, "gamma", {"n": what}, starts=1)
        for n, what in ((new, "I->R"), (new.cumsum(), "cumulative(I->R)"))
    ]
    assert fits[0].estimates == pytest.approx(fits[1].estimates)


def test_what_may_be_a_slip_is_named():
    import pandas as pd

    days = pd.to_datetime("2024-01-01") + pd.to_timedelta([0, 1, 2, 4, 5], "D")
    frame = pd.DataFrame({"n": [130, 90, 60, 30, 20]}, days)
    fit = decay(rho=0.5).fit(frame, "gamma,rho", {"n": "rho*I->R"}, starts=1)
    assert "covers a longer period than the usual 1, such as that of row 4 (2)" in fit.notes[-1]
    assert fit.warnings[0].startswith("rho is at the limit")
