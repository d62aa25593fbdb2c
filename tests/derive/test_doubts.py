"""Where the equations are not to be taken at their word, the output says so; where they are, it is not refused."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import SIR, model


def test_a_comparison_that_is_passed_once_may_fill_an_empty_state():
    lines = ["S -> I : 3*share(I)", "I -> R : 1", "S -> V : 5*(share(R) > 0.3)"]
    found = model(lines, {"degree": 0}, initial={"I": 0.01}).solve()

    def slope(t, y, doses):
        return [-3 * y[0] * y[1] - doses * y[0], 3 * y[0] * y[1] - y[1], y[1]]

    def level(t, y, doses):
        return y[2] - 0.3

    level.terminal, tight = True, {"rtol": 1e-10, "atol": 1e-12}
    before = solve_ivp(slope, [0, 99], [0.99, 0.01, 0], args=[0], events=level, **tight)
    after = solve_ivp(slope, [before.t[-1], found.times[-1]], before.y[:, -1], args=[5], **tight)
    assert found["V"][-1] == pytest.approx(1 - after.y[:, -1].sum(), abs=1e-6)


def test_and_on_a_network():
    ours = model([*SIR, "S -> V : 5*(share(R) > 0.3)"], {"degree": 5}, initial={"I": 0.01}, tau=0.8)
    assert ours.solve()["V"] == pytest.approx(ours.solve("ebcm")["V"], abs=1e-5)


def test_a_cascade_that_pairs_cannot_follow_has_no_peak():
    ours = model(["S -> I : near(I) >= level*near()"], {"degree": 4}, level=0.3)
    with pytest.warns(UserWarning, match="effective-degree"):
        assert np.isnan(ours.sweep({"level": [0.3]})["peak"]).all()
    assert ours.sweep({"level": [0.3]}, "effective-degree")["peak"] < 0.1


@pytest.mark.parametrize("move", ["(I, I) -> (R, R) : 0.5", "I -> R : near(I)"])
def test_cases_that_end_each_other_are_an_approximation(move):
    assert any("far off" in line for line in model([*SIR, move], {"degree": 5}).analyse().assumptions)
    assert not model(SIR, {"degree": 5}).analyse().assumptions


def test_a_wave_that_is_yet_to_grow_from_nobody_may_die_out(netderive, tmp_path):
    moves = ["S + I -> I + I : 0.2 + 2*(t > 15)", "I -> R : 1"]
    text = f"process.transitions = {moves}\nnetwork = {{ degree = 5, nodes = 3000 }}\ninitial.I = 0.01\ntime.end = 10"
    (tmp_path / "m.toml").write_text(text)
    assert "may well die out" in netderive("run", "m.toml", "--runs", 30)
