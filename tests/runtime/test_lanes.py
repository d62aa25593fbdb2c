"""A batch that is stepped side by side gives what its members give alone, in NumPy."""

import numpy as np
import pytest
from support import BIMODAL, SIR, model

import runtime
from runtime.curves import backends
from runtime.curves.problem import Problem
from runtime.interface import equations_of

RATE = "tau*(1 + sin(t))*max(t, a)**1.5*exp(-abs(a - t))*tanh(a + t % 2)*(1 - 0.5*(t >= a))*sqrt(a)"
TYPED = {
    "types": {"a": 1, "b": 3},
    "layers": {
        "x": {"groups": {1: 0.5, 3: 0.5}},
        "y": {"degrees": {1: 0.5, 4: 0.5}, "factor": "1 - 0.9*(t >= day)"},
    },
    "gamma": {"a": 1, "b": 0.5},
    "day": 1,
}
CASES = {
    "formulas": lambda: (model([f"S + I -> I + I : {RATE}", SIR[1]], BIMODAL, a=1), "pairwise", "a"),
    "layers": lambda: (model(SIR, {}, **TYPED), "ebcm", "day"),
}


@pytest.mark.parametrize("case", CASES)
def test_members_of_very_different_speeds_and_with_steps_of_their_own(case, monkeypatch):
    ours, method, moment = CASES[case]()
    varied = {"tau": np.array([0, 30, *np.geomspace(0.01, 3, 17)]), moment: np.linspace(0.5, 2, 19)}

    def solved(values, seed, **options):
        arguments = ours.solver(method), ours.network, ours.parameters | values, {"I": seed}
        return runtime.solve(*arguments, np.linspace(0, 3, 41), flows=True, **options)

    for seed, members in ((0.05, (0, 1, 15)), (1e-4, (16, 18))):
        with monkeypatch.context() as patch:
            patch.delattr(Problem, "by_lsoda")
            batch = solved(varied, seed, backend="compiled")
        for at in members:
            alone = solved({name: each[at] for name, each in varied.items()}, seed, tolerance=1e-9, backend="numpy")
            for name in list(alone.columns)[1:]:
                assert batch[name][at] == pytest.approx(alone[name], abs=1e-6)
    assert "in_lanes" in vars(backends.chosen_loops(equations_of(ours.solver(method)), "compiled"))


def test_one_stiff_member_among_many():
    ours, rates = model(), np.array([1, 2, 1e6, 3, 0.5])
    arguments = ours.solver("ebcm"), ours.network, {"tau": 0, "gamma": rates}, {"I": 0.1}, 5
    found = runtime.solve(*arguments, backend="compiled")
    assert found["I"] == pytest.approx(0.1 * np.exp(-np.outer(rates, found.times)), abs=1e-6)


def test_a_rate_that_turns_negative_for_one_member_is_refused():
    ours = model(["S + I -> I + I : tau*(1 - a*(t >= 2))", SIR[1]], a=0.5)
    with pytest.raises(runtime.InputError, match="not negative"):
        runtime.solve(ours.solver(), ours.network, ours.parameters | {"a": [0.5] * 40 + [2]}, {"I": 0.1}, 5)
