"""The chance of an outbreak with households and other groups."""

from functools import cache

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import brentq
from support import BRANCHING, SEIR, SIR, model

from runtime import Undefined
from runtime.chance.outbreak import outbreak_chance

AGES = {"child": 0.25, "adult": 0.75}


def chance(setup):
    return outbreak_chance(setup._smallest_solver("mean-field", None), *setup._setup[:3])


@pytest.mark.parametrize(("size", "within"), [(3, 1.5), (20, 0.05), (20, 0.3), (40, 0.025)])
def test_against_the_exact_chain_of_a_group(size, within):
    """Each member has one link outside, so a case that was reached along it has none left."""

    def dies_out(q, has_link):
        @cache
        def chain(s, linked, spent):
            steps = [(within * s * (linked + spent), 1, (s - 1, linked + 1, spent))]
            steps += [(linked, 1, (s, linked - 1, spent)), (spent, 1, (s, linked, spent - 1))]
            steps += [(9 * linked, q, (s, linked - 1, spent + 1))]
            total = sum(rate for rate, _, _ in steps)
            return sum(rate * kept * chain(*to) for rate, kept, to in steps if rate) / total if total else 1

        return chain(size - 1, has_link, 1 - has_link)

    layers = {"home": {"groups": {size: 1}, "factor": within}, "out": {"degree": 1, "factor": 9}}
    q = brentq(lambda q: dies_out(q, 0) - q, 0, 1 - 1e-6)
    assert chance(model(SIR, {}, layers=layers)).overall == pytest.approx(1 - dies_out(q, 1), abs=1e-8)


def test_groups_of_two_are_links():
    lines = [
        "S + I -> E + I : tau*s*neighbour(c)",
        "V + I -> I + I : tau*neighbour(c)/3",
        "E -> I : 2",
        "I -> R : gamma",
    ]
    rates = {"s": {"child": 2, "adult": 1}, "c": {"child": 0.5, "adult": 1}, "gamma": {"child": 0.5, "adult": 1}}
    start = {"I": 0.001, "V": {"adult": 0.3}, "R": {"child": 0.2}}
    as_groups, as_links = (
        chance(model(lines, {}, types=AGES, layers={"a": own, "b": own, "c": {"degree": 2}}, initial=start, **rates))
        for own in ({"groups": {1: 0.4, 2: 0.6}}, {"degrees": {0: 0.25, 1: 0.75}})
    )
    assert as_groups.overall > 0.1
    assert as_groups.by_type == pytest.approx(as_links.by_type, abs=1e-9)


def test_it_begins_at_the_threshold():
    layers = {"home": {"groups": {2: 0.5, 5: 0.5}, "factor": 3}, "work": {"groups": {8: 1}}}
    two = model(SEIR, {}, layers=layers)
    tau = two.critical_value("tau")
    assert chance(two.with_parameters(tau=0.999 * tau)).overall == 0
    assert 0 < chance(two.with_parameters(tau=1.001 * tau)).overall < 0.005


def test_a_race_between_members_is_refused():
    lines = ["S + I -> I + I : tau", "S + J -> J + J : tau", "I -> R : gamma", "J -> R : gamma"]
    with pytest.raises(Undefined, match="race"):
        chance(model(lines, {}, layers={"home": {"groups": {3: 1}}, "out": {"degree": 3}}))


@pytest.mark.parametrize(
    "setup",
    [
        {
            "transitions": BRANCHING,
            "layers": {"home": {"groups": {1: 0.3, 4: 0.7}}, "work": {"groups": {6: 1}, "factor": 0.3}},
        },
        {
            "transitions": ["S + I -> I + I : tau*s", "V + I -> I + I : tau/4", SIR[1]],
            "types": AGES,
            "s": {"child": 2, "adult": 0.5},
            "gamma": {"child": 0.5, "adult": 2},
            "initial": {"V": 0.3},
            "layers": {"home": {"groups": {2: 0.5, 5: 0.5}}, "out": {"degrees": {1: 0.5, 5: 0.5}}},
        },
        {
            "network": {},
            "layers": {
                "home": {"graph": nx.caveman_graph(750, 4)},
                "out": {"graph": nx.gnm_random_graph(3000, 2000, 1)},
            },
        },
    ],
)
def test_against_exact_runs(setup):
    start = {**setup.get("initial", {}), "I": 1 / 3000}
    one = model(**{"network": {"nodes": 3000}, **setup, "initial": start}, end=80, points=2)
    sizes = one.simulate(6000, seed=1, keep=True).paths["R"][:, -1]
    assert np.mean(sizes > 0.05) == pytest.approx(chance(one).overall, abs=0.02)
