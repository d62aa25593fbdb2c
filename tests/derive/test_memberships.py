"""Groups that overlap at random."""

import numpy as np
import pytest
from scipy.special import roots_legendre
from support import SIR, SIS, gap, model

import runtime
from derive.errors import ModelError
from runtime.chance.outbreak import outbreak_chance
from runtime.networks.sampling import sample_graph
from runtime.networks.views import groups_as_links

NUMBERS = {0: 0.2, 1: 0.4, 3: 0.4}
TRIANGLES = {"groups": {3: 1}, "memberships": NUMBERS}
AGES = {"child": 0.25, "adult": 0.75}
MIXED = {
    "home": {"groups": {1: 0.3, 3: 0.7}},
    "clubs": {"groups": {2: 0.5, 4: 0.5}, "memberships": {"child": {2: 1}, "adult": NUMBERS}, "factor": 0.5},
    "out": {"degrees": {1: 0.5, 3: 0.5}},
}


def test_the_attack_rate_with_triangles_and_single_links():
    layers = {"triangles": TRIANGLES, "singles": {"erdos_renyi": 1}}
    found = model(SIR, {}, layers=layers, tau=0.7, initial={"I": 0.02}).analyse()
    assert found.attack_rate == pytest.approx(0.6727497806445429, abs=1e-6)
    assert found.R_star is None


def test_one_membership_is_plain_groups():
    assert not model(SIR, {"groups": {3: 1}, "memberships": {1: 1}}).network.strata.overlap


@pytest.mark.parametrize("process", [SIR, SIS])
def test_three_memberships_are_three_layers(process):
    layers = model(process, {}, layers={name: {"groups": {3: 1}} for name in "abc"}, tau=0.5)
    assert gap(model(process, {"groups": {3: 1}, "memberships": {3: 1}}, tau=0.5).solve(), layers.solve()) < 1e-6


def test_groups_of_two_are_links():
    pairs, links = model(SIR, {"groups": {2: 1}, "memberships": NUMBERS}), model(SIR, {"degrees": NUMBERS})
    assert gap(pairs.solve(), links.solve()) < 1e-6


def test_pairwise_is_edge_based_with_types_and_layers():
    mixed = model(SIR, {}, layers=MIXED, types=AGES, tau=0.4, initial={"I": {"child": 0.05, "adult": 0}})
    assert gap(mixed.solve("pairwise"), mixed.solve("ebcm")) < 1e-6


def test_the_threshold_and_the_chance_of_an_outbreak():
    triangles = model(SIR, TRIANGLES, tau=1.0)
    tau = triangles.critical_value("tau")
    one, both = tau / (1 + tau), 1 - 2 / (1 + tau) + 1 / (1 + 2 * tau)
    further = 2 * (one + (one - both) * one)  # cases in a triangle
    assert further * (0.4 * 6) / 1.6 == pytest.approx(1)
    nodes, weights = roots_legendre(60)
    p, weights, q = (nodes + 1) / 2, weights / 2, np.zeros(60)  # at tau = gamma a link's chance is uniform
    for _ in range(500):  # q: that no lasting chain starts through one triangle
        elsewhere = (0.4 + 1.2 * q**2) / 1.6
        last = weights @ elsewhere
        q = (1 - p) ** 2 + 2 * p * (1 - p) * (weights @ (elsewhere * (1 - p + p * last))) + (p * last) ** 2
    chance = 1 - weights @ (0.2 + 0.4 * q + 0.4 * q**3)
    found = outbreak_chance(triangles.solver(None), triangles.network, triangles.parameters, {})
    assert found.overall == pytest.approx(chance, abs=1e-6)


def test_samples_have_the_degrees_and_the_clustering():
    network = model(SIR, {"nodes": 20000}, layers=MIXED, types=AGES).network
    graph = sample_graph(network, np.random.default_rng(1))
    assert graph.clustering == pytest.approx(network.clustering, rel=0.02)
    means = np.bincount(graph.node_class, graph.degrees) / np.bincount(graph.node_class)
    assert means == pytest.approx(network.degree, rel=0.02)
    assert model(SIR, {"groups": {3: 1}, "memberships": {3: 1}}).network.clustering == pytest.approx(1 / 5)


def test_weights_add_where_two_nodes_share_groups():
    network = model(SIR, {"groups": {5: 1}, "memberships": {3: 1}, "nodes": 20}).network
    graph = sample_graph(network, np.random.default_rng(1))
    assert graph.weights.max() > 1
    assert (np.bincount(graph.sources, graph.weights) == 12).all()


def test_a_module_for_plain_groups_refuses_them():
    plain, overlapping = model(SIR, {"groups": {3: 1}}), model(SIR, TRIANGLES)
    with pytest.raises(ValueError, match="do not overlap"):
        runtime.solve(plain.solver(), overlapping.network, plain.parameters, {"I": 0.1}, np.arange(2.0))


@pytest.mark.parametrize(
    ("network", "reason"),
    [
        ({"degree": 3, "memberships": NUMBERS}, "memberships"),
        ({"groups": {3: 1}, "memberships": {0: 1}}, "no node is in any group"),
        ({"groups": {3: 1}, "memberships": {1: 0.5}}, "sum to 0.5"),
        ({"groups": {3: 1}, "memberships": {-1: 1}}, "each number of groups is a whole number"),
        ({"groups": {3: 1}, "memberships": {"child": {1: 1}}}, "'adult' is missing"),
        ({"contacts": [[0, 2], [1, 0]], "partnerships": {"ends": 1}}, "0.5 lead from child to adult, but 0.75"),
        ({"degree": 1, "mixing": [[0, 1], [1, 0]], "partnerships": {"ends": 1}}, "0.25 lead from child.* but 0.75"),
    ],
)
def test_slips(network, reason):
    with pytest.raises(ModelError, match=reason):
        model(SIR, network, types=AGES).network.summary()


def test_degrees_of_partnerships_are_capacities():
    network = model(SIS, {"degree": 2, "partnerships": {"ends": 1, "forms": 2}}).network
    assert "capacity" in network.summary()["notes"][0]


def test_the_law_of_degrees_with_the_groups_as_links():
    table = groups_as_links(model(SIR, TRIANGLES).network)
    assert table.strata.mean_degree[:, 0] == pytest.approx([0, 2, 6])
    assert table.links.sum(axis=(1, 2)) == pytest.approx(table.share * table.degree)
