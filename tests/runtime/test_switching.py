"""Flips as events, against integrations that are typed here; and the commands on models with the wider moves."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import runtime
from derive import Model
from derive.cli.diagram import flow_diagram

CLOSURE = ["S + I -> I + I : tau*(1 - effect*closed)", "I -> R : gamma"]
LEVELS = {"on": "share(I) > high", "off": "share(I) < low"}
VALUES = {"tau": 0.5, "gamma": 1, "effect": 0.8, "high": 0.06, "low": 0.02}


def model(transitions=CLOSURE, switch=LEVELS, seed=0.01, end=20, network=None, tables=None, **values):
    text = " ".join([*transitions, *(switch or {}).values(), str(tables)])
    return Model(
        transitions,
        network or {"degree": 6, "nodes": 2000},
        switches={"closed": switch} if switch else None,
        parameters={name: value for name, value in (VALUES | values).items() if name in text},
        initial={"I": seed},
        time={"end": end, "points": 21},
        **tables or {},
    )


def by_hand(times, seed=0.01, tau=0.5, effect=0.8, high=0.06, low=0.02, forcing=lambda t: 1):
    """The pairwise SIR model at degree 6 (Keeling 1999), with SciPy's events: S, I, and the times of the flips."""

    def rhs(t, y, closed):
        S, I, SS, SI = y
        rate = tau * (1 - effect * closed) * forcing(t)
        per_link = rate * 5 / 6 * SI / S
        return [-rate * SI, rate * SI - I, -2 * per_link * SS, per_link * (SS - SI) - (rate + 1) * SI]

    def flip(t, y, closed):
        return low - y[1] if closed else y[1] - high

    flip.terminal, flip.direction = True, 1
    y, now, flips = [1 - seed, seed, 6 * (1 - seed) ** 2, 6 * seed * (1 - seed)], 0, [0.0] * (seed > high)
    states = np.empty((4, len(times)))
    while now < times[-1]:
        options = {"events": flip, "args": (len(flips) % 2,), "dense_output": True, "max_step": 0.2}
        found = solve_ivp(rhs, (now, times[-1]), y, "DOP853", rtol=1e-11, atol=1e-30, **options)
        states[:, times >= now] = found.sol(np.minimum(times[times >= now], found.t[-1]))
        y, now, flips = found.y[:, -1], found.t[-1], [*flips, *found.t_events[0]]
    return states[0], states[1], flips


def flips_in(periods):
    return [time for period in periods for time in period if time < np.inf]


@pytest.mark.parametrize(("method", "backend"), [("pairwise", "numpy"), ("pairwise", "compiled"), ("ebcm", "numpy")])
def test_each_member_of_a_batch_flips_at_its_own_times(method, backend):
    ours, highs = model(), [0.005, 0.06, 0.9]
    batch = {**ours.parameters, "high": highs, "low": [0.001, 0.02, 0.02]}
    module = ours.solver(method, backend=backend)
    found = runtime.solve(module, ours.network, batch, ours.initial, ours.times, flows=True, backend=backend)
    for at, (high, low) in enumerate(zip(highs, batch["low"], strict=True)):
        S, I, flips = by_hand(ours.times, high=high, low=low)
        assert np.abs([found["S"][at] - S, found["I"][at] - I, found["S->I"][at] - 0.99 + S]).max() < 1e-6
        assert flips_in(found.switched["closed"][at]) == pytest.approx(flips, abs=1e-5)
    assert found.switched["closed"][0][0][0] == 0 and found.switched["closed"][2] == []


def test_a_switch_beside_forcing_and_after_a_deep_trough():
    rates = ["S + I -> I + I : tau*(1 - effect*closed)*(1 + 0.5*sin(t))*(1 - 0.3*(t > 3))", CLOSURE[1]]
    found = model(rates, end=60, effect=1, low=1e-12).solve()
    forcing = lambda t: (1 + 0.5 * np.sin(t)) * (1 - 0.3 * (t > 3))  # noqa: E731
    S, _, flips = by_hand(found.times, effect=1, low=1e-12, forcing=forcing)
    assert len(flips) > 1 and flips_in(found.switched["closed"]) == pytest.approx(flips, abs=1e-5)
    assert np.abs(found["S"] - S).max() < 1e-6


@pytest.mark.parametrize("below", [1e-6, -1e-6])
def test_a_level_just_below_the_peak_is_found(below):
    peak = by_hand(np.linspace(0, 8, 80_001), high=1)[1].max()
    assert bool(model(end=500, high=peak - below).solve().switched["closed"]) == (below > 0)


def test_a_switch_reads_one_type_and_closes_one_layer():
    """The types are alike and the two layers have degree 3, so with the switch off it is the plain model."""
    layers = {"home": {"degree": 3}, "school": {"degree": 3, "factor": "1 - effect*closed"}}
    switch = {"on": "share(I[child]) > high", "off": "share(I[child]) < low"}
    tables = {"types": {"child": 1, "adult": 3}, "layers": layers}
    ours = model(["S + I -> I + I : tau", CLOSURE[1]], switch, network={"nodes": 2000}, tables=tables, end=30)
    ((on, off), *_) = ours.solve().switched["closed"]
    found = runtime.solve(ours.solver(), ours.network, ours.parameters, ours.initial, [on, off])
    assert on == pytest.approx(by_hand(ours.times)[2][0], abs=1e-5)
    assert found["I[child]"] == pytest.approx([0.06, 0.02], abs=1e-6)


def test_a_switch_that_would_chatter_is_refused_with_its_cause():
    with pytest.raises(runtime.InputError, match="'closed' would chatter for ever: at t = 0 .* both hold"):
        model(high=0.005).solve()
    with pytest.raises(runtime.InputError, match="'closed' would chatter for ever from t = 1.539.* leave a gap"):
        model(low=0.06).solve()
    weak = model(low=0.06, effect=0.1).solve()  # no gap, but the epidemic goes through the level
    assert flips_in(weak.switched["closed"]) == pytest.approx(by_hand(weak.times, effect=0.1, low=0.06)[2], abs=1e-5)


def test_a_bare_comparison_is_crossed_or_refused():
    rates = ["S + I -> I + I : tau*(1 - effect*(share(I) > high))", CLOSURE[1]]
    found = model(rates, None, effect=0.1).solve()
    assert np.abs(found["S"] - by_hand(found.times, effect=0.1, low=0.06)[0]).max() < 1e-6
    with pytest.raises(runtime.InputError, match="from t = 1.539.* use a switch"):
        model(rates, None).solve()


def test_a_bare_comparison_that_holds_only_briefly_acts():
    fine = np.linspace(0, 8, 80_001)
    curve = by_hand(fine, high=1)[1]
    high = curve.max() - 1e-4
    ends = [brentq(lambda t: np.interp(t, fine, curve) - high, edge, fine[curve.argmax()]) for edge in (0, 8)]
    R = 1 - np.interp(np.mean(ends), fine, sum(by_hand(fine, high=1)[:2]))
    found = model(["S + I -> I + I : tau", CLOSURE[1], "R -> M : 0.01*(share(I) > high)"], None, high=high).solve()
    assert found["M"][-1] == pytest.approx(0.01 * R * (ends[1] - ends[0]), rel=2e-3)


@pytest.mark.parametrize(
    ("rate", "switch", "complaint"),
    [
        ("0.01*(1 - 20*share(I))", None, r"'R -> M : .*' is -\S+ at t = 1\.[23]"),
        ("0.01*(1 - 2*closed)", LEVELS, r"'R -> M : .*' is -0.01 at t = 1\.539"),
        ("0.01/share(R)", None, r"'R -> M : .*' is inf at t = "),
    ],
)
def test_a_rate_that_turns_wrong_stops_the_integration(rate, switch, complaint):
    with pytest.raises(runtime.InputError, match=complaint):
        model(["S + I -> I + I : tau", CLOSURE[1], f"R -> M : {rate}"], switch).solve()


def test_a_rate_may_tend_to_zero():
    found = model(["S + I -> I + I : tau", CLOSURE[1], "R -> M : 9*(0.2 - share(M))"], None, end=200).solve()
    assert found["M"][-1] == pytest.approx(0.2, abs=1e-6)


def test_a_sweep_varies_a_level_and_knows_its_own_rows(tmp_path):
    found = model().sweep({"high": [0.05, 0.08]}, path=tmp_path / "rows.csv", workers=1)
    assert found["peak"] == pytest.approx([0.05, 0.08], abs=1e-6)
    with pytest.raises(runtime.InputError, match="something else"):
        model(switch={**LEVELS, "off": "share(I) < low/2"}).sweep({"high": [0.05, 0.08]}, path=tmp_path / "rows.csv")


def test_the_diagram_shows_both_ends_and_tracing():
    tracing = [{"on": "I -> R", "moves": ["I -> Q"], "chance": 0.5}]
    process = model([*CLOSURE, "(I, R) -> (Q, S) : 1"], tables={"tracing": tracing}).process
    labels = [" ".join(line for line, _ in arrow["lines"]) for arrow in flow_diagram(process)["arrows"]]
    assert "1 per link, with I → Q" in labels
    assert "1 per link, with R → S or chance 0.5 per neighbour's I → R" in labels


def test_a_fit_gets_past_a_lost_flip_and_says_why_it_leaves_out_chance():
    times = np.arange(1.0, 11)
    data = {"t": times, "cases": np.round(2000 * by_hand(times)[1])}
    found = model(tau=0.56).fit(data, "tau", {"cases": "I"}, starts=1, backend="compiled")
    assert found.estimates["tau"] == pytest.approx(0.5, abs=0.003)
    assert found.with_chance is None and "does not take switches" in found.chance_warnings[0]


def test_a_chance_of_tracing_above_one_stops_the_integration():
    tracing = [{"on": "I -> R", "moves": ["I -> Q"], "chance": "10*share(R)"}]
    with pytest.raises(runtime.InputError, match=r"the chance of .* is 1\.0\d* at t = "):
        model(["S + I -> I + I : tau", CLOSURE[1]], None, tables={"tracing": tracing}).solve()


def test_a_sweep_does_not_resume_with_another_series(tmp_path):
    def sweep(later):
        tables = {"series": {"level": {"t": [0, 3], "values": [1, later]}}}
        ours = model(["S + I -> I + I : tau*level", CLOSURE[1]], None, tables=tables)
        return ours.sweep({"tau": [0.5]}, path=tmp_path / "rows.csv", workers=1)

    sweep(0.5)
    with pytest.raises(runtime.InputError, match="something else"):
        sweep(0.6)
