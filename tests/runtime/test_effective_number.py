"""The effective R over time, against formulas that are typed here."""

import tomllib

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import BIMODAL, FIXED, ROOT, SEIR, SIR, SIS

from derive import Model, load
from derive.model.effective import effective_over_time
from runtime.errors import Undefined

SCHOOLS = ROOT / "examples/school_closure.toml"
TIME = {"end": 20}
LOCKDOWN = ["S + I -> I + I : tau*(1 - 0.8*(3 <= t < 8))", "I -> R : gamma"]


def course(model, method="pairwise"):
    table = effective_over_time(model, [method])
    return table["t"], table["R_effective"]


def solved(slopes, start, times):
    return solve_ivp(slopes, (0, 20), start, "DOP853", dense_output=True, rtol=1e-10, atol=1e-12).sol(times)


def test_in_a_well_mixed_population_it_is_R0_times_S():
    lines = ["S -> I : (2 + sin(t))*share(I)", "I -> R : 0.8", "R -> S : 0.1"]
    t, found = course(Model(lines, {"degree": 0, "nodes": 1000}, initial={"I": 0.01}, time=TIME))

    def slopes(t, y):
        new = (2 + np.sin(t)) * y[0] * y[1]
        return [0.1 * (1 - y.sum()) - new, new - 0.8 * y[1]]

    assert found == pytest.approx((2 + np.sin(t)) / 0.8 * solved(slopes, [0.99, 0.01], t)[0], abs=2e-5)


@pytest.mark.parametrize("method", ["pairwise", "ebcm"])
def test_on_a_configuration_network_it_follows_theta_and_jumps_with_a_lockdown(method):
    model = Model(LOCKDOWN, BIMODAL, parameters={"tau": 0.25, "gamma": 0.5}, initial={"I": 0.002}, time=TIME)
    t, found = course(model, method)

    def psi2(theta):  # over the mean degree of 5
        return 0.998 * (0.8 * 3 * 2 * theta + 0.2 * 13 * 12 * theta**11) / 5

    def slopes(t, y):
        tau, (theta, phi) = 0.05 if 3 <= t < 8 else 0.25, y
        return [-tau * phi, (tau * psi2(theta) - tau - 0.5) * phi]

    assert t[1:][np.diff(t) == 0].tolist() == [3, 8]
    side = t - 1e-9 * np.append(np.diff(t) == 0, False)
    tau = np.where((side >= 3) & (side < 8), 0.05, 0.25)
    assert found == pytest.approx(tau / (tau + 0.5) * psi2(solved(slopes, [1, 0.002], t)[0]), abs=2e-5)
    assert (found[tau < 0.1] < 1).all() and found[t == 3][0] > 1 and found[t == 8][1] > 1


def test_hubs_that_run_out_leave_no_noise_in_it():
    degrees = {k: k**-2.5 / sum(q**-2.5 for q in (2, 5, 20, 80, 300)) for k in (2, 5, 20, 80, 300)}
    model = Model(LOCKDOWN, {"degrees": degrees}, parameters={"tau": 1, "gamma": 0.5}, initial={"I": 0.01}, time=TIME)
    assert course(model)[1] == pytest.approx(course(model, "ebcm")[1], abs=1e-5)


@pytest.mark.parametrize(
    ("lines", "network", "more"),
    [
        (SEIR, {}, {"weights": FIXED}),
        ([*SIR, "S -> V : 0.1", "V -> W : 0.5", "V + I -> I + I : tau/3", "W + I -> I + I : tau/9"], BIMODAL, {}),
        ([*SIR, "S -> I : sigma*share(I)"], {"degree": 4}, {}),
    ],
    ids=["fixed weights", "a leaky vaccine", "casual contacts"],
)
def test_with_a_small_seed_it_begins_at_R_effective(lines, network, more):
    values = {"tau": 0.4, "gamma": 1, "sigma": 0.7}
    model = Model(lines, network, parameters=values, initial={"I": 1e-7, "R": 0.2}, time={"end": 1}, **more)
    assert course(model)[1][0] == pytest.approx(model.analyse(simulate=False).R_effective, rel=1e-5)


def test_with_types_and_layers_both_methods_agree_and_begin_at_R0():
    model = load(SCHOOLS).replace(initial={"I": 1e-7})
    (t, by_edges), (_, by_pairs) = course(model, "ebcm"), course(model)
    assert by_edges == pytest.approx(by_pairs, abs=1e-4)
    # Before anybody is immune, it is the R0 of the same people with their schools open, and then shut.
    tables = tomllib.loads(SCHOOLS.read_text())["layers"]
    for factor, at in ((1, 0), (0, np.flatnonzero(t == 20)[1])):
        fixed = model.replace(layers=tables | {"school": tables["school"] | {"factor": factor}})
        assert by_edges[at] == pytest.approx(fixed.analyse(simulate=False).R0, rel=1e-4)


def test_a_switch_changes_it_when_it_flips():
    lines = ["S + I -> I + I : 0.5*(1 - 0.7*shut)", "I -> R : 1"]
    switches = {"shut": {"on": "share(I) > 0.05", "off": "share(I) < 0.01"}}
    model = Model(lines, {"degree": 6}, switches=switches, initial={"I": 0.01}, time=TIME)
    (t, found), (on, _) = course(model), model.solve().switched["shut"][0]
    before, after = found[np.isclose(t, on, atol=1e-4)]
    assert after / before == pytest.approx((0.15 / 1.15) / (0.5 / 1.5))


@pytest.mark.parametrize(
    ("lines", "network", "more", "reason"),
    [
        (SIS, {"degree": 4}, {}, "again along the same link"),
        (SIR, {"degree": 4, "clustering": 0.2}, {}, "clustered closure"),
        (SIR, {"nodes": 900}, {"layers": {"home": {"groups": {3: 1}}}}, "members of a group"),
        (SIR, {"degree": 4}, {"durations": {"I": {"law": "fixed"}}}, "durations"),
        ([*SIR, "S -> I : share(I)**2"], {"degree": 4}, {}, "in proportion to the cases"),
        (["S + I -> I + I : tau", "I -> R : gamma*(t > 1)", "S -> I : share(I)"], {"degree": 4}, {}, "never stop"),
    ],
)
def test_elsewhere_it_is_refused_with_its_reason(lines, network, more, reason):
    model = Model(lines, network, parameters={"tau": 0.5, "gamma": 1}, initial={"I": 0.01}, time={"end": 2}, **more)
    with pytest.raises(Undefined, match=reason):
        course(model)
