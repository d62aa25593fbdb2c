"""The filter on the derived noise, against the exact well-mixed chain, brute force and plain quadrature."""

import numpy as np
import pytest
from scipy import integrate, sparse, stats
from scipy.sparse.linalg import expm_multiply
from support import SIR, model

import runtime
from runtime.fitting import counted, search
from runtime.fitting.degrees import with_few_degrees
from runtime.fitting.filtered import Filtered
from runtime.fitting.noise import NOISES

NA = np.nan
STEPPED = ["S + I -> I + I : tau*(1 - 0.6*(t >= day))", "I -> R : gamma"]
WIDE = {"nodes": 3000, "distribution": "k**2 * exp(-k/3)", "range": [1, 50]}


def filtered(built, data, estimate, observe, method="pairwise", **options):
    fit = built.fit(data, estimate, observe, method, backend="numpy", starts=1, chance=False, **options)
    return Filtered.beside(fit._likelihood, built._noisy_solver(method))


def well_mixed(nodes, first, day=100.0):
    """An infectious node meets others at the rate 10 tau."""
    network, initial = {"nodes": nodes, "degree": 10}, {"I": "first"}
    return model(STEPPED, network, initial=initial, tau=0.15, gamma=0.5, day=day, rho=0.5, first=first / nodes)


def brute_force(nodes, first, tau, day, days, weigh, particles=6000):
    """Gillespie's method for each particle. `weigh` gives the log chance of a day's counts, given I and new cases."""
    rng, total = np.random.default_rng(1), 0.0
    s, i = np.full(particles, nodes - first), np.full(particles, first)
    for today in range(days):
        before, t, busy = s.copy(), np.zeros(particles), np.flatnonzero(i)
        while len(busy):
            infection = 10 * tau * (1 - 0.6 * (today >= day)) * s[busy] / nodes
            t[busy] += rng.exponential(size=len(busy)) / (i[busy] * (infection + 0.5))
            infects = (rng.random(len(busy)) * (infection + 0.5) < infection)[t[busy] < 1]
            busy = busy[t[busy] < 1]
            s[busy], i[busy] = s[busy] - infects, i[busy] + 2 * infects - 1
            busy = busy[i[busy] > 0]
        weights = np.exp(weigh(today, i, before - s) + np.zeros(particles))
        total += np.log(weights.mean())
        kept = np.searchsorted(weights.cumsum() / weights.sum(), (np.arange(particles) + 0.5) / particles)
        s, i = s[kept], i[kept]
    return total, i


@pytest.mark.parametrize("law", counted.LAWS)
@pytest.mark.parametrize(("count", "mean", "variance"), [(0, 0.4, 3), (7, 2, 9), (3, 80, 5000), (950, 1000, 400)])
def test_a_count_against_quadrature(law, count, mean, variance):
    prior, spread = stats.gamma(mean**2 / variance, scale=variance / mean), 4.0
    logs = np.linspace(-600, 9, 400_001)
    levels = np.exp(logs)
    density = np.exp(prior.logpdf(levels) + logs + NOISES[law].log_density(count, levels, spread))
    whole, first, second = (integrate.trapezoid(density * levels**power, logs) for power in range(3))
    found = counted.given_count.py_func(counted.LAWS.index(law), float(count), float(mean), float(variance), spread)
    assert found == pytest.approx((np.log(whole), first / whole, second / whole - (first / whole) ** 2), rel=2e-3)


def test_the_interval_is_that_of_the_exact_chain():
    nodes, counts = 150, np.array([3, 2, 6, 15, 24, 41, 50, 36, 30, 17])
    s, i = (each.ravel() for each in np.indices((nodes + 1, 101)))
    at = np.arange(len(s))

    def exact(tau):
        infection, recovery = 10 * tau * s * i / nodes * (i < 100) * (s + i <= nodes), 0.5 * i
        moves = [(infection, at - 100), (recovery, at - 1), (-infection - recovery, at)]
        chain = sum(sparse.csr_array((rate, (to % len(s), at)), shape=(len(s),) * 2) for rate, to in moves)
        chances = 1.0 * ((s == nodes - 2) & (i == 2))
        for count in counts:
            chances = expm_multiply(chain, chances) * stats.poisson.pmf(count, i)
        return np.log(chances.sum())

    likelihood = filtered(well_mixed(nodes, 2), {"t": range(1, 11), "n": counts}, "tau", {"n": "I"}, "mean-field")
    top = search.polished(likelihood, likelihood.start)
    ends = search.profile(likelihood, top, likelihood.information(top[0]), 0).ends
    best, *at_ends = (exact(np.exp(x)) for x in (top[0][0], *ends))
    assert top[1] == pytest.approx(best, abs=0.4)
    assert best - np.array(at_ends) == pytest.approx(search.DROP, abs=0.3)


def test_two_columns_with_gaps_a_step_and_a_total_against_brute_force():
    ill = np.array([4, NA, 19, 40, NA, NA, 95, 70, 66, 41])
    total = np.array([1, 4, 12, 25, 55, 96, 115, 127, 139, 143])
    data, observe = {"t": range(1, 11), "ill": ill, "all": total}, {"ill": "I", "all": "cumulative(rho*S->I)"}
    options = {"method": "mean-field", "noise": "negative-binomial"}
    likelihood = filtered(well_mixed(500, 3, day=6), data, "tau,first", observe, **options)

    def weigh(today, i, new):
        pairs = (ill[today], i), (np.diff(total, prepend=0)[today], 0.5 * new)
        return sum(stats.nbinom.logpmf(count, 10, 10 / (10 + mean + 1e-9)) for count, mean in pairs if count >= 0)

    for tau, first in (0.15, 3), (0.125, 5):
        found = likelihood(np.log([[tau, first / 500, 10, 10]]))[0]
        assert found == pytest.approx(brute_force(500, first, tau, 6, 10, weigh)[0], abs=0.3)


@pytest.mark.parametrize("ill", [(70, 140, 230), (300, 250, 190)])
def test_counting_that_begins_after_the_take_off_and_its_forecast(ill):
    """One series is of a late outbreak, and the other of an early one."""
    likelihood = filtered(well_mixed(1000, 2), {"t": [7, 8, 9], "n": ill}, "tau", {"n": "I"}, "mean-field")
    assert "early and late" in likelihood.method

    def weigh(today, i, _):
        return stats.poisson.logpmf(ill[today - 6], i) if 6 <= today < 9 else 0

    exact, later = brute_force(1000, 2, 0.15, 100, 12, weigh, 12_000)
    assert likelihood(likelihood.start[None])[0] == pytest.approx(exact, abs=0.5)
    points = np.tile(likelihood.start, (1000, 1))
    ((levels,), (counts,)) = likelihood.forecast(points, np.array([12.0]), np.random.default_rng(0))
    assert levels.mean() == pytest.approx(later.mean(), rel=0.03)
    assert levels.std() == pytest.approx(later.std(), rel=0.15)
    assert counts.var() == pytest.approx(levels.var() + levels.mean(), rel=0.15)


def test_before_any_count_it_has_the_spread_of_the_curves():
    """Those come from NumPy, and from integrating backwards."""
    layers = {"home": {"degree": 1}, "out": {"contacts": [[4, 2], [2, 3]], "factor": "1 - 0.5*(t >= 1.3)"}}
    tables = {"types": {"child": 0.5, "adult": 0.5}, "layers": layers, "gamma": {"child": 1, "adult": 0.7}}
    built = model(SIR, {"nodes": 4000}, end=2, points=2, tau=0.5, **tables)
    data = {"t": [2], "a": [500]}
    solution = built.solve("mean-field", flows=True, spread=True)
    for what, column in ("I[child]", "I[child]"), ("0.5*S->I", "S->I"):
        likelihood = filtered(built, data, "tau", {"a": what}, "mean-field")
        ((mean,),), ((variance,),) = likelihood.predictions(likelihood.start[None])
        wanted = 2000 * solution[column][-1], 2000 * solution[f"{column}_sd"][-1]
        assert (mean, np.sqrt(variance - mean)) == pytest.approx(wanted, rel=0.01)


def test_a_few_degrees_stand_for_many():
    built = model(SIR, WIDE, initial={"I": 0.02}, end=12, points=2, tau=0.04, gamma=0.2)
    few = with_few_degrees(built.network, 3)
    for power in range(6):
        assert few.share @ few.degree**power == pytest.approx(built.network.share @ built.network.degree**power)
    assert few.links.sum(axis=(1, 2)) == pytest.approx(few.share * few.degree)
    likelihood, solution = filtered(built, {"t": [12], "n": [400]}, "tau", {"n": "I"}), built.solve(spread=True)
    assert "degrees standing for all" in likelihood.method
    ((mean,),), ((variance,),) = likelihood.predictions(likelihood.start[None])
    assert (mean, np.sqrt(variance - mean)) == pytest.approx(
        3000 * np.array([solution["I"], solution["I_sd"]])[:, 1], rel=0.03
    )


def test_too_many_counts_are_refused():
    by_degree = model(SIR, WIDE | {"range": [1, 12]}, initial={"I": {5: 0.1}}, tau=0.04, gamma=0.2)
    with pytest.raises(runtime.Undefined, match="its limit is 100"):
        filtered(by_degree, {"t": [12], "n": [40]}, "tau", {"n": "I"})


def test_a_rate_too_fast_to_follow_leaves_an_interval_open():
    likelihood = filtered(well_mixed(500, 3), {"t": [1, 2, 3], "n": [0, 0, 0]}, "gamma", {"n": "I"}, "mean-field")
    top = search.polished(likelihood, likelihood.start)
    low, high = search.profile(likelihood, top, likelihood.information(top[0]), 0).ends
    assert low > 0 and high is None
