"""The slopes that a fit climbs by, and the solves that it saves, against a closed form."""

import numpy as np
import pytest
from support import SIR, model

DAYS = np.arange(1, 7)
COUNTS = np.array([150, 101, 80, 55, 49, 30]) * 10**4


@pytest.fixture(scope="module")
def likelihood():
    """Nobody is infected, so I = N seed exp(-gamma t)."""
    decay = model(SIR, {"degree": 3, "nodes": 10**7}, initial={"I": "seed"}, tau=0, gamma=0.3, seed=0.2, rho=0.5)
    data = {"t": DAYS, "n": COUNTS, "m": COUNTS // 2}
    return decay.fit(data, "gamma,seed,rho", {"n": "I", "m": "rho*I"}, "mean-field", starts=1, chance=False)._likelihood


def means(gamma, seed, rho):
    return np.outer([1, rho], 1e7 * seed * np.exp(-gamma * DAYS))


def test_the_quick_gradient_holds_at_the_top_of_a_sharp_likelihood(likelihood):
    values = 0.309, 0.2, 0.5
    residuals = np.array([COUNTS, COUNTS // 2]) - means(*values)
    exact = np.array([-values[0] * (residuals @ DAYS).sum(), residuals.sum(), residuals[1].sum()])
    # A one-sided difference of the likelihood itself would be off by about 35.
    assert likelihood.with_quick_gradient(np.log(values))[1] == pytest.approx(exact, abs=3)
    free = np.array([True, False, True])
    assert likelihood.with_quick_gradient(np.log(values), free)[1] == pytest.approx(exact * free, abs=3)


def test_points_that_share_an_epidemic_keep_their_own_reporting(likelihood):
    points = [(0.3, 0.2, 0.5), (0.4, 0.2, 0.5), (0.3, 0.1, 0.9), (0.4, 0.2, 0.1), (0.3, 0.2, 0.7), (0.3, 0.1, 0.2)]
    wanted = np.stack([means(*each) for each in points], axis=1)
    assert likelihood.levels(np.log(points), DAYS) == pytest.approx(wanted, rel=1e-7)
