"""Figures that are found together, or from a few eigenvalues, are those that are found one by one, or from all."""

import numpy as np
import pytest

import runtime
from derive import Model
from runtime.ends import continuation
from runtime.ends.points import figures_at
from runtime.ends.rightmost import shift_for, stable_growth

SIR = ["S + I -> I + I : tau", "I -> R : gamma"]
WANTED = ("R0", "R_effective", "growth_effective", "final_size", "attack_rate", "peak", "peak_time")


def figures(model, varied, **options):
    setup = model.solver("ebcm"), model.network, model.parameters, model.initial
    return figures_at(*setup, 30.0, varied, WANTED, backend="numpy", **options)


def test_plain_sir_follows_the_formulas():
    model = Model(SIR, {"degree": 3}, parameters={"tau": 1, "gamma": 1, "seed": 0.01}, initial={"I": "seed"})
    rng = np.random.default_rng(1)
    tau, gamma, seed = np.append(0, rng.uniform(0, 4, 59)), rng.uniform(0.5, 2, 60), rng.choice([0.01, 0.1], 60)
    found, passed = figures(model, {"tau": tau, "gamma": gamma, "seed": seed}), tau / (tau + gamma)
    # theta = 1 - T + T (1 - seed) theta^2
    theta = 2 * (1 - passed) / (1 + np.sqrt(1 - 4 * passed * (1 - seed) * (1 - passed)))
    assert found["R0"] == pytest.approx(2 * passed)
    assert found["growth_effective"] == pytest.approx(tau - gamma)
    assert found["attack_rate"] == pytest.approx(1 - (1 - seed) * theta**3, abs=1e-12)
    assert (found["peak"][0], found["peak_time"][0]) == pytest.approx((seed[0], 0))
    assert figures(model, {"seed": [0.1, 0.1, 0.2]})["R0"] == pytest.approx([1, 1, 1])


def test_a_batch_with_types_and_a_step_is_its_members():
    model = Model(
        ["S + I -> I + I : tau*(1 - 0.8*(t >= day))", "I -> R : gamma"],
        {"nodes": 1000},
        types={"young": 0.5, "old": 0.5},
        layers={"all": {"contacts": [[4, 1], [1, 2]]}},
        parameters={"tau": 1, "gamma": 1, "day": 2},
        initial={"I": 0.01, "R": {"old": 0.2}},
    )
    varied = {"tau": [0.3, 1.0, 3.0], "day": [5.0, 1.5, 4.0]}
    found, times = figures(model, varied, by_type=True), np.linspace(0, 6, 6001)
    assert np.isnan(found["R0"]).all()
    for at, (tau, day) in enumerate(zip(*varied.values(), strict=True)):
        setup = model.solver("ebcm"), model.network, {**model.parameters, "tau": tau, "day": day}, model.initial
        curves = runtime.solve(*setup, [*times, 100], flows=True, backend="numpy")
        for kind in ("", "[young]", "[old]"):
            assert found[f"attack_rate{kind}"][at] == pytest.approx(0.01 + curves[f"S->I{kind}"][-1], abs=2e-6)
            assert found[f"peak{kind}"][at] == pytest.approx(curves[f"I{kind}"].max(), abs=2e-6)
            assert found[f"peak_time{kind}"][at] == pytest.approx(times[curves[f"I{kind}"].argmax()], abs=2e-3)


@pytest.mark.parametrize("turning", [0.1, 3, 40])
def test_a_pair_that_has_crossed_is_seen_behind_slower_real_eigenvalues(turning):
    rng = np.random.default_rng(2)
    blocks, axes = np.diag(-np.append(0.05, rng.uniform(1, 50, 249))), rng.normal(size=(250, 250))
    for real in (-0.5, -0.01, 0.01):
        blocks[-2:, -2:] = [[real, turning], [-turning, real]]
        jacobian = axes @ blocks @ np.linalg.inv(axes)
        found = stable_growth(jacobian, shift_for(np.linalg.eigvals(blocks)))
        assert found is None if real > 0 else found == pytest.approx(max(real, -0.05))


def test_following_the_rightmost_eigenvalues_misses_no_hopf_point(monkeypatch):
    model = Model(
        ["S + I -> I + I : tau", "I -> R : 1", "R -> S : 0.02"],
        {"degrees": {2: 0.2, 3: 0.4, 4: 0.3, 5: 0.1}},
        parameters={"tau": 1},
        initial={"I": 0.01},
    )
    monkeypatch.setattr(continuation, "_FEW_UNKNOWNS", 10**6)
    from_all = model.bifurcate("tau", 0.6, 3)
    followed = []
    monkeypatch.setattr(continuation, "_FEW_UNKNOWNS", 0)
    monkeypatch.setattr(
        continuation, "stable_growth", lambda *given: followed.append(stable_growth(*given)) or followed[-1]
    )
    from_few = model.bifurcate("tau", 0.6, 3)
    assert "hopf" in dict(from_all.points) and any(followed)
    assert from_few.points == [(kind, pytest.approx(value)) for kind, value in from_all.points]
    assert from_few["growth"] == pytest.approx(from_all["growth"], abs=1e-8)
