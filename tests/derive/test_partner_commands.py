"""The start follows the partnerships' rates in every route, and the commands take partners and newcomers."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import derive
import runtime
from derive.cli.diagram import flow_diagram
from runtime.fitting.likelihood import Likelihood, Setting
from runtime.fitting.noise import NOISES
from runtime.fitting.observed import Observed, cases_for
from runtime.interface import rules_of

TEXT = """
[process]
transitions = ["S + I -> I + I : tau", "I -> S : 0.4", "S -> new S : 0.1", "I -> new S : 0.1"]
[network]
nodes = 100000
degree = 2
partnerships = { ends = "sigma", forms = "rho" }
[parameters]
tau = 2
sigma = 1
rho = 3
[initial]
I = 0.1
[time]
end = 4
points = 9
"""


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("partners") / "model.toml"
    path.write_text(TEXT)
    return derive.load(path)


def solved(model, times, **changes):
    values = model.parameters | changes
    return runtime.solve(model.solver(), model.network, values, model.initial, times, flows=True, backend="numpy")


def test_the_first_infections_follow_the_share_of_linked_ends(model):
    for ends, forms in ((1, 3), (3, 1), (0, 2), ([1, 3, 2], [3, 1, 0])):
        linked = np.divide(forms, np.add(forms, ends))
        found = solved(model, [0, 1e-4], sigma=ends, rho=forms).flows["S->I"][..., -1] / 1e-4
        assert found == pytest.approx(2 * 2 * linked * 0.1 * 0.9, rel=1e-3, abs=1e-9)


def test_partnerships_that_neither_form_nor_end_have_no_start(model):
    with pytest.raises(runtime.InputError, match="forms"):
        solved(model, 1, sigma=0, rho=0)


def test_a_module_alone_starts_right_or_fails(model):
    module, network, initial = model.solver(), model.network, {"S": 0.9, "I": 0.1}
    start = module.initial_state(network, initial, model.parameters)
    y = solve_ivp(module.right_hand_side(network, model.parameters, initial), (0, 4), start, rtol=1e-8, atol=1e-10).y
    assert module.observables(y.T, network, initial)["I"][-1] == pytest.approx(solved(model, 4)["I"][-1], abs=1e-6)
    with pytest.raises(TypeError, match="parameters"):
        module.initial_state(network, initial)
    with pytest.raises(ValueError, match="one value"):
        module.initial_state(network, initial, model.parameters | {"rho": [1, 2]})


def test_a_batch_of_likelihoods_is_highest_at_the_true_rates(model, tmp_path):
    truth = solved(model, model.times, tau=1.5, sigma=2)
    columns = (model.times[1:], 1e5 * truth["I"][1:], 1e5 * np.diff(truth.flows["I->new S"]))
    (path := tmp_path / "counts.csv").write_text(
        "t,ill,left\n" + "".join(f"{t},{ill:.0f},{left:.0f}\n" for t, ill, left in zip(*columns, strict=True))
    )
    module = model.solver()
    observed = [Observed.of(*each, rules_of(module), ()) for each in (("ill", "I"), ("left", "I -> new  S"))]
    setting = Setting(module, lambda _: model.network, (), model.parameters, model.initial, "numpy")
    likelihood = Likelihood(setting, ["tau", "sigma"], observed, cases_for(observed, path, False), NOISES["poisson"])
    points = np.log([[1.5, 2.04], [1.5, 2], [1.5, 1.96], [1.53, 2], [1.47, 2]])
    assert likelihood(points).argmax() == 1
    assert likelihood.means(points)[0][1] == pytest.approx(columns[1], rel=1e-5)


def test_the_diagram_shows_each_departure(model):
    labels = [" ".join(line for line, _ in arrow["lines"]) for arrow in flow_diagram(model.process)["arrows"]]
    assert sum("new S" in label for label in labels) == 2
