"""The figures of `analyse` with partnerships and newcomers, against formulas and the pairwise equations."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

from derive import load
from runtime.chance.outbreak import outbreak_chance
from runtime.curves.problem import Problem
from runtime.thresholds.figures import growth_rate, reproduction_number
from runtime.thresholds.survey import survey

SIR = ["S + I -> I + I : tau", "I -> R : gamma"]
BIRTHS = [f"{state} -> new S : mu" for state in "SIR"]
FORMING = 'partnerships = { ends = "sigma", forms = "rho" }'


@pytest.fixture
def model(tmp_path):
    def written(transitions, network, **parameters):
        values = "\n".join(f"{name} = {value}" for name, value in parameters.items())
        text = f"[process]\ntransitions = {transitions}\n[network]\nnodes = 1000\n{network}\n[parameters]\n{values}\n"
        (path := tmp_path / "model.toml").write_text(text + "[initial]\nI = 0.01\n[time]\nend = 10\n")
        return load(path)

    return written


def arguments(model):
    return model.solver("pairwise"), *model._setup[:3]


def test_one_partner_at_a_time(model):
    tau, mu, sigma, rho = 1.5, 0.1, 1, 3
    found = model([SIR[0], *BIRTHS[:2]], f"degree = 1\n{FORMING}", tau=tau, mu=mu, sigma=sigma, rho=rho).analyse()
    single_again, pairs_up = (sigma + mu) / (sigma + 2 * mu), rho / (rho + mu)
    partners = single_again * pairs_up / (1 - single_again * pairs_up)
    assert pytest.approx(partners * tau / (tau + sigma + 2 * mu)) == found.R0
    assert found.critical["tau"] == pytest.approx(0.175)
    assert found.partners.overall.one == pytest.approx(rho / (rho + sigma + 2 * mu))
    assert found.partners.overall.duration == pytest.approx(1 / (sigma + 2 * mu))
    assert "newcomers" in found.undefined["attack_rate"]


def test_a_newcomers_ends_are_free_together(model):
    mu, sigma, rho = 0.4, 0.3, 1
    own = model([SIR[0], *BIRTHS[:2]], f"degree = 3\n{FORMING}", tau=1, mu=mu, sigma=sigma, rho=rho)
    count = np.arange(4)
    chain = np.diag(rho * (3 - count[:3]), 1) + np.diag((sigma + mu) * count[1:], -1) + mu * (count == 0)
    law = np.linalg.solve(np.vstack([np.ones(4), (chain - np.diag(chain.sum(axis=1))).T[1:]]), count == 0)
    found = survey(*arguments(own)).overall
    assert [found.none, found.one, found.more, found.mean] == pytest.approx([*law[:2], law[2:].sum(), law @ count])


def test_growth_among_vaccinated_newcomers_is_that_of_the_equations(model):
    moves = [SIR[0], "V + I -> I + I : tau/4", "S -> V : 0.2", "S -> new S : mu", "V -> new S : 2*mu"]
    moves += ["I -> new S : mu", "I -> new V : 3*mu"]
    own = model(moves, f"degrees = {{ 1 = 0.6, 3 = 0.4 }}\n{FORMING}", tau=4, mu=0.1, sigma=0.5, rho=1)
    module, network, parameters, _ = arguments(own)
    healthy = Problem.of(module, network, parameters, {"I": 0.0, "V": 0.5})
    rest = healthy.advance(healthy.start, np.array([0, 300.0]), 1e-11, 1e-14)[-1]
    leading = np.linalg.eigvals(healthy.jacobian(rest)).real.max()
    assert leading > 0.01
    assert growth_rate(*arguments(own)) == pytest.approx(leading)


def test_exchange_lies_between_the_static_network_and_the_mean_field(model):
    module, network, _, initial = arguments(
        model(SIR, 'degree = 4\npartnerships = { ends = "eta" }', tau=1, gamma=1, eta=1)
    )

    def figures(eta):
        setup = module, network, {"tau": 1, "gamma": 1, "eta": eta}, initial
        return reproduction_number(*setup), outbreak_chance(*setup).overall

    def by_any(links, lasts):
        return quad(lambda t: np.exp(-t) * (1 - (1 + lasts * np.expm1(-t)) ** links), 0, np.inf)[0]

    assert figures(0) == pytest.approx((1.5, by_any(4, brentq(lambda x: by_any(3, x) - x, 0.01, 1))))
    assert figures(1e7) == pytest.approx((4, 1 - 1 / 4))


def test_the_chance_with_one_partner_at_a_time(model):
    """A case makes a geometric number of cases, once it has left its infector."""
    tau, gamma, sigma, rho = 5, 0.2, 1, 2
    own = model(SIR, f"degree = 1\n{FORMING}", tau=tau, gamma=gamma, sigma=sigma, rho=rho)
    parts, pairs_up, events = sigma / (sigma + gamma), rho / (rho + gamma), tau + sigma + gamma
    infects = tau / events / (1 - pairs_up * sigma / events)  # from a new partnership, with that one or a later one
    again = parts * pairs_up * infects
    lasts = 2 - 1 / again
    first = (rho + sigma * pairs_up) / (rho + sigma) * infects
    assert reproduction_number(*arguments(own)) == pytest.approx(again / (1 - again))
    assert outbreak_chance(*arguments(own)).overall == pytest.approx(first * (lasts + (1 - lasts) * lasts))


@pytest.mark.parametrize("mu", [1e-2, 1e-4])
def test_the_waves_of_sir_with_newcomers(model, mu):
    """With many links they are those of mass action."""
    found = model([*SIR, *BIRTHS], "degree = 3000", tau=0.001, gamma=1, mu=mu).analyse()
    number = 3 / (1 + mu)
    assert found.stable
    assert pytest.approx(number, rel=2e-3) == found.R0
    assert found.endemic["S"] == pytest.approx(1 / number, rel=2e-3)
    turning = np.sqrt(mu * (1 + mu) * (number - 1) - (mu * number / 2) ** 2)
    assert found.wave_period == pytest.approx(2 * np.pi / turning, rel=2e-3)
