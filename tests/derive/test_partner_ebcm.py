"""The edge-based model with partnerships, against Miller, Slim and Volz 2012 and the pairwise model."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import SIR

from derive import Model, ModelError
from derive.model.solvers import binning_figures, most_compact

TAU, GAMMA, SEED, TIMES = 0.6, 1.0, 0.02, np.linspace(0, 10, 11)
EXCHANGE, DORMANT = {"ends": "eta"}, {"ends": "eta", "forms": "rho"}


def model(network, transitions=SIR, **parameters):
    values = {"tau": TAU, "gamma": GAMMA, "eta": 0.8} | parameters
    return Model(transitions, network, parameters=values, initial={"I": SEED}, time={"end": 10, "points": 11})


def integrated(rates, start):
    return solve_ivp(rates, (0, 10), start, t_eval=TIMES, rtol=1e-10, atol=1e-12).y


def test_neighbour_exchange_is_the_published_model():
    psi, eta = np.polynomial.Polynomial([0, 0, 0.7, 0, 0, 0, 0, 0.3]), 0.8
    slope, bend = psi.deriv(), psi.deriv(2)

    def rates(_, y):
        theta, phi_s, phi_i, pi_r = y
        pi_s = (1 - SEED) * theta * slope(theta) / slope(1)
        pi_i, new = 1 - pi_s - pi_r, TAU * phi_i * phi_s * bend(theta) / slope(theta)
        changes = eta * (theta * pi_s - phi_s), eta * (theta * pi_i - phi_i)
        return -TAU * phi_i, changes[0] - new, changes[1] + new - (TAU + GAMMA) * phi_i, GAMMA * pi_i

    theta = integrated(rates, [1, 1 - SEED, SEED, 0])[0]
    found = model({"degrees": {2: 0.7, 7: 0.3}, "partnerships": EXCHANGE}).solve("ebcm")
    assert found["S"] == pytest.approx((1 - SEED) * psi(theta), abs=1e-6)


@pytest.mark.parametrize("tau", [0.6, 8])  # at the second, theta falls far below zero
def test_independent_links_are_the_published_model(tau):
    degree, eta = 5, 30

    def rates(_, y):
        hazard, phi_s, phi_i, recovered = y
        spared = (1 - SEED) * np.exp(-degree * hazard)
        infected, new = 1 - spared - recovered, tau * degree * phi_i * phi_s
        changes = eta * (spared - phi_s), eta * (infected - phi_i)
        return tau * phi_i, changes[0] - new, changes[1] + new - (tau + GAMMA) * phi_i, GAMMA * infected

    recovered = integrated(rates, [0, 1 - SEED, SEED, 0])[3]
    found = model({"erdos_renyi": degree, "partnerships": EXCHANGE}, tau=tau, eta=eta).solve("ebcm")
    assert found["R"] == pytest.approx(recovered, abs=1e-6)


def test_no_static_model_stands_in():
    changing = model({"degree": 3, "partnerships": EXCHANGE})
    assert not changing.equations("ebcm").edge_based
    for own in (changing, model({"degree": 3}, [SIR[0], "I -> new R : gamma"])):
        assert most_compact(own.process, own.network, "pairwise", None) == ("pairwise", None)
        assert binning_figures(own.process, own.parameters, {"I": SEED}, TIMES)(own.network) == {}


def test_newcomers_have_no_edge_based_model():
    with pytest.raises(ModelError, match="newcomers"):
        model({"degree": 3}, [SIR[0], "I -> new R : gamma"]).solve("ebcm")


def test_it_is_the_pairwise_model_with_types_weights_and_every_kind_of_layer():
    degrees = {"men": {1: 0.5, 3: 0.5}, "women": {2: 1}}
    layers = {
        "steady": {"degrees": degrees, "mixing": [[0, 1], [1, 0]], "partnerships": DORMANT, "factor": 2},
        "swapped": {
            "degree": 2,
            "weights": {"kind": "random", "values": [1, 3], "probabilities": [0.5, 0.5]},
            "partnerships": EXCHANGE,
        },
        "casual": {"erdos_renyi": 1, "partnerships": {"ends": 3}},
        "kin": {"degree": 1},
    }
    own = Model(
        ["S + I -> E + I : tau*s", "E -> I : 2", "I -> R : 1", "S -> R : 0.05"],
        {"nodes": 1000},
        types={"men": 0.5, "women": 0.5},
        layers=layers,
        parameters={"tau": 0.3, "s": {"men": 1, "women": 2}, "eta": 0.8, "rho": 1.5},
        initial={"I": {"men": 0.05}},
        time={"end": 10, "points": 11},
    )
    edges, pairs = own.solve("ebcm"), own.solve("pairwise")
    for state in "SEIR":
        assert edges[state] == pytest.approx(pairs[state], abs=1e-6)
