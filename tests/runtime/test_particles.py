"""The likelihood with chance in it, against exact Markov chains and the other simulators."""

import json

import numpy as np
import pytest
from scipy import optimize, sparse, stats
from scipy.sparse.linalg import expm_multiply
from support import ROOT, SIR, model

import derive
from runtime.fitting import surface
from runtime.fitting.particles import ParticleFilter
from runtime.simulation.job import Job, reported
from runtime.simulation.resuming import Runs, Stock, TooCostly

N = 30
DAYS = np.arange(1, 9)
ILL = np.array([3, 5, 11, np.nan, 10, 8, 3, 2])
NEW = np.array([1, 3, np.nan, 4, 2, 2, 0, 0])
SUSCEPTIBLE, INFECTED = np.array([(s, i) for s in range(N + 1) for i in range(N + 1 - s)]).T


def mixed(initial=f"2/{N}", **more):
    moves = [f"S + I -> I + I : beta/{N}", "I -> R : gamma"]
    return model(moves, {"nodes": N, "degree": N - 1}, initial={"I": initial}, **{"beta": 1.5, "gamma": 0.5, **more})


def one_day(beta, gamma, chances):
    """The well-mixed chain, for columns of chances."""
    number = np.zeros((N + 2, N + 2), int)
    number[SUSCEPTIBLE, INFECTED] = every = np.arange(len(INFECTED))
    rates = np.concatenate([beta / N * SUSCEPTIBLE * INFECTED, gamma * INFECTED])
    targets = np.concatenate([number[SUSCEPTIBLE - 1, INFECTED + 1], number[SUSCEPTIBLE, INFECTED - 1]])
    moves = sparse.csr_array((rates, (targets, np.tile(every, 2))), shape=(len(every),) * 2)
    return expm_multiply(moves - sparse.diags_array(moves.sum(axis=0)), chances)


def started(first):
    return 1.0 * ((first == INFECTED) & (N - first == SUSCEPTIBLE))


def exact(beta=1.5, gamma=0.5, law=stats.poisson.pmf, chances=None):
    """The log likelihood of ILL, and the chances at the last count."""
    chances = started(2) if chances is None else chances
    for count in ILL:
        chances = one_day(beta, gamma, chances) * (1 if np.isnan(count) else law(count, INFECTED))
    return np.log(chances.sum()), chances / chances.sum()


def exact_with_incidence(counts, days, share):
    """Of ILL and of new cases, which are counted on those days since the one before."""
    before = np.arange(N + 1)
    chances = started(2)[:, None] * (SUSCEPTIBLE[:, None] == before)
    for day, ill, count in zip(DAYS, ILL, counts, strict=True):
        chances = one_day(1.5, 0.5, chances) * (1 if np.isnan(ill) else stats.poisson.pmf(ill, INFECTED[:, None]))
        if not np.isnan(count):
            chances *= stats.poisson.pmf(count, share * np.maximum(before - SUSCEPTIBLE[:, None], 0))
        if day in days:
            chances = chances.sum(axis=1, keepdims=True) * (SUSCEPTIBLE[:, None] == before)
    return np.log(chances.sum())


def filtered(ours, data, observe, estimate="beta", **options):
    likelihood = ours.fit({"t": DAYS, **data}, estimate, observe, starts=1, **options)._likelihood
    found = ParticleFilter(likelihood).estimate(likelihood.start, 20_000, np.random.default_rng(1), 1e10)
    return pytest.approx(found.log_likelihood, abs=4 * found.variance**0.5), likelihood


def test_each_law_of_noise_with_a_gap():
    laws = {
        "poisson": lambda count, mean, _: stats.poisson.pmf(count, mean),
        "negative-binomial": lambda count, mean, size: stats.nbinom.pmf(count, size, size / (size + mean)),
        "normal": stats.norm.pdf,
    }
    for noise, law in laws.items():
        found, likelihood = filtered(mixed(), {"n": ILL}, {"n": "I"}, noise=noise)
        (spread,) = likelihood.spreads(likelihood.start)
        assert exact(law=lambda count, mean, law=law, spread=spread: law(count, mean, spread))[0] == found


def test_new_cases_beside_a_state_with_a_gap_in_each():
    found, _ = filtered(mixed(), {"n": ILL, "new": NEW}, {"n": "I", "new": "0.6*S->I"})
    assert exact_with_incidence(NEW, DAYS, 0.6) == found
    totals = np.nancumsum(NEW) + 0 * NEW  # a running total loses nothing in a gap
    found, _ = filtered(mixed(), {"n": ILL, "new": totals}, {"n": "I", "new": "cumulative(0.6*S->I)"})
    assert exact_with_incidence(NEW, DAYS[~np.isnan(NEW)], 0.6) == found


def test_estimated_first_cases_lie_between_whole_numbers():
    found, _ = filtered(mixed("first", first=1.3 / N), {"n": ILL}, {"n": "I"}, "first")
    assert exact(chances=0.7 * started(1) + 0.3 * started(2))[0] == found


@pytest.fixture(scope="module")
def both():
    return mixed().replace(time={"end": 10}).fit({"t": DAYS, "n": ILL}, "beta,gamma", {"n": "I"}, starts=1)


def test_two_estimates_and_their_profiles_against_the_chain(both):
    found = both.with_chance
    top = optimize.minimize(lambda x: -exact(*x)[0], [*found.estimates.values()], bounds=[(0.5, 4), (0.2, 1)], tol=1e-6)
    assert [*found.estimates.values(), found.log_likelihood] == pytest.approx([*top.x, -top.fun], rel=0.03)
    assert abs(found.estimates["beta"] - top.x[0]) < 4 * found.monte_carlo_error["estimates"]["beta"] < 0.1
    for end in found.intervals["beta"]:
        best = optimize.minimize_scalar(
            lambda gamma, end=end: -exact(end, gamma)[0], bounds=(0.2, 1), options={"xatol": 0.01}
        )
        assert best.fun - top.fun == pytest.approx(1.92, abs=0.15)
    assert repr(both).index("particle filter") < repr(both).index("Counting noise alone")


def test_the_forecast_and_the_posterior_against_the_chain():
    fit = mixed().replace(time={"end": 10}).fit({"t": DAYS, "n": ILL}, "beta", {"n": "I"}, starts=1)
    betas = np.geomspace(0.4, 5, 25)
    ends = [exact(beta) for beta in betas]
    weights = np.exp([value for value, _ in ends])
    weights /= weights.sum()
    later = weights @ [one_day(2 * beta, 1.0, chances) for beta, (_, chances) in zip(betas, ends, strict=True)]
    curve, below = fit.curves["n"], np.bincount(INFECTED, later).cumsum()
    assert curve.times[-1] == 10
    assert curve.mean[-1] == pytest.approx(later @ INFECTED, rel=0.1)
    assert [end[-1] for end in curve.band] == pytest.approx(below.searchsorted([0.025, 0.975]), abs=1)
    logs, mean = np.log(fit.posterior(10_000)["beta"]), weights @ np.log(betas)
    assert [logs.mean(), logs.std()] == pytest.approx([mean, (weights @ (np.log(betas) - mean) ** 2) ** 0.5], abs=0.04)


SCHOOL = {"contacts": [[4, 1], [1, 2]], "factor": "1 - 0.7*(t >= 1.2)"}
MODELS = {
    "types, layers and time": lambda: model(
        ["S + I -> I + I : tau*(1 + sin(3*t)/2)", "I -> R : gamma"],
        {"nodes": 60},
        types={"a": 1, "b": 1},
        layers={"school": SCHOOL, "home": {"contacts": [[1, 1], [1, 1]], "factor": "2"}},
        initial={"I": {"a": 0.2}},
        **{"tau.a": 0.5, "tau.b": 0.2, "gamma.a": 1.0, "gamma.b": 0.4},
    ),
    "weights and degrees": lambda: model(
        ["S + I -> I + I : tau", "I -> R : gamma", "R -> S : 0.7", "S -> R : 0.1"],
        {"nodes": 60, "degrees": {2: 0.7, 9: 0.3}},
        weights={"kind": "random", "values": [0.2, 3], "probabilities": [0.7, 0.3]},
        initial={"I": 0.1},
    ),
    "all linked, with a pulse": lambda: model(
        ["S + I -> I + I : 0.02*(1 + 3*(t < 1)*t)", "I + I -> R + I : 0.03", "I -> S : 0.3"],
        {"nodes": 30, "degree": 29},
        initial={"I": 0.1},
    ),
    "links that change": lambda: model(
        SIR, {"nodes": 40, "degree": 4}, initial={"I": 0.1}, rewiring={"keep": "S", "drop": "I", "to": "S", "rate": "2"}
    ),
}


def job_of(ours, times):
    return Job.of(ours.solver(None), *ours._setup[:3], times, 1, 1, 0, flows=True)


@pytest.mark.parametrize("name", MODELS)
def test_runs_that_stop_and_go_on_agree_with_whole_runs(name):
    ours, rng = MODELS[name]().replace(time={"end": 3, "points": 4}), np.random.default_rng(0)
    job, whole = job_of(ours, ours.times), ours.simulate(3000, networks=150, seed=1, flows=True, workers=1)
    stock, found = Stock(ours.network, 300, rng), []
    for _ in range(20):
        runs = Runs(job, stock, 128, rng, 1e10)
        for time in ours.times:
            runs.advance(time)
            runs.keep(rng.permutation(128))
        found.append(reported(job, runs.counts.reshape(128, 1, -1))[:, 0].mean(axis=0) / ours.network.nodes)
    errors = np.std(found, axis=0) / np.sqrt(19)
    for column, mean, error in zip([*job.stages, *job.flows], np.mean(found, axis=0), errors, strict=False):
        if column in whole.errors:
            assert mean == pytest.approx(whole[column][-1], abs=4 * np.hypot(error, whole.errors[column][-1])), column


def test_runs_give_up_when_their_work_is_spent():
    ours, rng = model(["S + I -> I + I : 1e9", "I -> S : 1e9"], {"degree": 9}), np.random.default_rng(0)
    with pytest.raises(TooCostly):
        Runs(job_of(ours, [0, 1]), Stock(ours.network, 1, rng), 10, rng, 1e7).advance(1)


def command(netderive, tmp_path, process, *more):
    text = (
        f'[process]\n{process}\n[network]\nnodes = {N}\ndegree = 8\n[parameters]\ntau = 0.2\n[initial]\nI = "2/{N}"\n'
    )
    (tmp_path / "m.toml").write_text(text)
    (tmp_path / "c.csv").write_text("day,n\n1,3\n2,5\n3,11\n5,8\n")
    return json.loads(netderive("fit", "m.toml", "c.csv", "--estimate", "tau", "--observe", "n=I", "--json", *more))


def test_the_command_gives_the_same_numbers_again_and_keeps_the_others(netderive, tmp_path, monkeypatch):
    monkeypatch.setattr(surface, "WORK", 1e9)
    process = 'transitions = ["S + I -> I + I : tau", "I -> R : 0.5"]'
    found = command(netderive, tmp_path, process, "--out", "out")
    assert found == command(netderive, tmp_path, process)
    (low, high), fixed = found.pop("with_chance")["intervals"]["tau"], found["intervals"]["tau"]
    assert found == command(netderive, tmp_path, process, "--no-chance")
    assert high - low > 1.5 * (fixed[1] - fixed[0])
    report = (tmp_path / "out/report.html").read_text()
    assert report.index("particle filter") < report.index("Monte Carlo error") < report.index("Counting noise alone")


def test_durations_have_no_such_likelihood_and_a_warning_says_so(netderive, tmp_path):
    process = 'transitions = ["S + I -> I + I : tau", "I -> R : 0.5"]\ndurations = { I = { law = "fixed" } }'
    found = command(netderive, tmp_path, process, "--starts", "1")
    assert found["with_chance"] is None
    assert "too narrow" in found["warnings"][-1]
    assert "durations" in found["warnings"][-1]


def test_large_counts_take_the_derived_noise_and_it_agrees_with_the_particles():
    school = derive.example("boarding_school")
    fit = school.fit(ROOT / "examples/boarding_school.csv", "tau,gamma", {"in_bed": "I"}, "ebcm", starts=1)
    found, (low, high) = fit.with_chance, fit.with_chance.intervals["tau"]
    assert "derived noise" in found.method
    exactly = ParticleFilter(fit._likelihood).estimate(found._points[0], 2000, np.random.default_rng(0), 1e10)
    assert found.log_likelihood == pytest.approx(exactly.log_likelihood, abs=1)
    assert 0.1 < (high - low) / 2 / found.estimates["tau"] < 0.16
    curve = fit.curves["in_bed"]
    assert (curve.times[5], curve.times[-1]) == (6, 20)
    assert curve.band[0][5] < 298 < curve.band[1][5]
    assert (curve.band[0] <= curve.mean).all() and (curve.mean <= curve.band[1]).all()


def test_new_cases_are_forecast_period_by_period_after_a_gap():
    """Nobody is infected, so those who leave I on a day are binomial."""
    days, ours = np.arange(1, 7), model(SIR, {"degree": 3, "nodes": 10_000}, initial={"I": 0.5}, tau=0, gamma=0.3)
    leaving = -5000 * np.diff(np.exp(-0.3 * np.arange(11)))
    counts = np.where(np.isin(days, [3, 6]), np.nan, leaving[:6].round())
    curve = ours.fit({"t": days, "n": counts}, "gamma", {"n": "I->R"}, starts=1).curves["n"]
    assert curve.times.tolist() == [1, 2, 4, 5, 7, 8, 9, 10]
    assert curve.mean == pytest.approx(leaving[curve.times.astype(int) - 1], rel=0.02)
    assert curve.band[1][-1] - curve.band[0][-1] == pytest.approx(2 * 1.96 * leaving[-1] ** 0.5, rel=0.2)
