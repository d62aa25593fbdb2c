"""The pairwise equations of partnerships and newcomers, against published models and their own limits."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tests.support import gap, model

SIS = ["S + I -> I + I : tau", "I -> S : gamma"]
SIR = ["S + I -> I + I : tau", "I -> R : gamma"]
TURNOVER = [*SIS, "S -> new S : mu", "I -> new S : nu"]
RATES = {"tau": 2, "gamma": 0.3, "mu": 0.1, "nu": 0.25, "sigma": 1, "rho": 3}
FORMING, EXCHANGE = {"ends": "sigma", "forms": "rho"}, {"ends": "sigma"}
DEGREES = {"degrees": {1: 0.6, 4: 0.4}}


def solved(transitions, network, method="pairwise", **more):
    return model(transitions, {"nodes": 10000, **network}, **RATES | more).solve(method, backend="numpy", flows=True)


def test_one_partner_at_a_time_is_the_model_of_kretzschmar_and_dietz():
    tau, gamma, mu, nu, sigma, rho = RATES.values()

    def slopes(t, y):
        """Singles x, and couples p with 0, 1 and 2 infected."""
        x0, x1, p0, p1, p2, _ = y
        singles, infected = x0 + x1, x1 + p1 + 2 * p2
        births = mu * (1 - infected) + nu * infected
        return [
            births - (mu + rho) * x0 + gamma * x1 + 2 * (sigma + mu) * p0 + (sigma + nu) * p1,
            -(nu + rho + gamma) * x1 + (sigma + mu) * p1 + 2 * (sigma + nu) * p2,
            rho * x0**2 / (2 * singles) - (sigma + 2 * mu) * p0 + gamma * p1,
            rho * x0 * x1 / singles - (sigma + mu + nu + tau + gamma) * p1 + 2 * gamma * p2,
            rho * x1**2 / (2 * singles) - (sigma + 2 * nu + 2 * gamma) * p2 + tau * p1,
            mu * (1 - infected),
        ]

    found, paired, i = solved(TURNOVER, {"degree": 1, "partnerships": FORMING}), rho / (rho + sigma), 0.05
    couples = paired / 2 * np.array([(1 - i) ** 2, 2 * i * (1 - i), i**2])
    start = [(1 - paired) * (1 - i), (1 - paired) * i, *couples, 0]
    _, x1, _, p1, p2, left = solve_ivp(slopes, (0, 10), start, t_eval=found.times, rtol=1e-10, atol=1e-12).y
    assert found["I"] == pytest.approx(x1 + p1 + 2 * p2, abs=1e-5)
    assert found.flows["S->new S"] == pytest.approx(left, abs=1e-5)


@pytest.mark.parametrize("partnerships", [FORMING, EXCHANGE])
def test_slow_change_gives_the_static_network(partnerships):
    slow = solved(SIR, {**DEGREES, "partnerships": partnerships}, sigma=1e-9)
    assert gap(slow, solved(SIR, DEGREES)) < 1e-5


def test_fast_exchange_gives_the_mean_field_by_degree():
    fast = solved(SIR, {**DEGREES, "partnerships": EXCHANGE}, sigma=1e5)
    assert gap(fast, solved(SIR, DEGREES, "degree-mean-field")) < 1e-4


def test_exchange_is_fast_forming_with_departures_too():
    at_once = solved(TURNOVER, {**DEGREES, "partnerships": EXCHANGE})
    assert gap(at_once, solved(TURNOVER, {**DEGREES, "partnerships": FORMING}, rho=1e5)) < 1e-4


def test_a_poisson_layer_is_its_degrees_written_out():
    law = np.cumprod([np.exp(-1.5), *(1.5 / np.arange(1, 13))])
    listed = solved(SIR, {"degrees": dict(enumerate(law / law.sum())), "partnerships": FORMING})
    assert gap(listed, solved(SIR, {"erdos_renyi": 1.5, "partnerships": FORMING})) < 1e-5


@pytest.mark.parametrize("partnerships", [FORMING, EXCHANGE])
@pytest.mark.parametrize("mixing", [[[0.5, 0.5], [0.5, 0.5]], [[0, 1], [1, 0]]], ids=["at random", "two sexes"])
def test_two_identical_types_equal_none(partnerships, mixing):
    network = {"degree": 2, "partnerships": partnerships}
    typed = solved(TURNOVER, {**network, "mixing": mixing}, types={"women": 0.5, "men": 0.5})
    assert gap(typed, solved(TURNOVER, network)) < 1e-5


def test_an_exchange_that_cannot_keep_degrees_is_refused():
    network = {"degree": 2, "partnerships": EXCHANGE, "mixing": [[0.8, 0.2], [0.2, 0.8]]}
    with pytest.raises(ValueError, match="nodes leave at different rates"):
        solved(TURNOVER, network, types={"a": 0.5, "b": 0.5})


@pytest.mark.parametrize("layers", [None, {"home": {"groups": {3: 1}}}], ids=["links", "groups"])
def test_on_a_static_network_a_departure_is_a_move_with_its_own_flow(layers):
    network = {} if layers else DEGREES
    leaving, plain = solved(TURNOVER, network, layers=layers), solved(SIS, network, layers=layers, gamma=0.55)
    assert gap(leaving, plain) < 1e-5
    assert leaving.flows["I->new S"] == pytest.approx(plain.flows["I->S"] * 0.25 / 0.55, abs=1e-5)
    assert leaving.flows["S->new S"] / 0.1 + leaving.flows["I->new S"] / 0.25 == pytest.approx(leaving.times, abs=1e-4)


def test_the_spread_of_departures_is_binomial_with_no_infection():
    leaving = model(TURNOVER, {"nodes": 10000, "degree": 3}, **RATES | {"tau": 0})
    found = leaving.solve(backend="numpy", flows=True, spread=True)
    chance = 0.25 / 0.55 * (1 - np.exp(-0.55 * found.times))
    assert found.spread["I->new S"] == pytest.approx(np.sqrt(500 * chance * (1 - chance)) / 10000, rel=1e-3, abs=1e-9)
