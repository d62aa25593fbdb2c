import networkx as nx
import numpy as np
import pytest
from support import SEIR, SIR, SIS, gap, model

from runtime import Graph, InputError, Network

TWO_DEGREES = Network.from_degrees({3: 0.8, 13: 0.2})


def simple(graph):
    found = graph.to_networkx()
    assert nx.number_of_selfloops(found) == 0
    assert [degree for _, degree in found.degree] == graph.degrees.tolist()
    assert (graph.to_scipy() != graph.to_scipy().T).nnz == 0
    return found


@pytest.mark.parametrize(
    ("degrees", "nodes"), [({3: 0.8, 13: 0.2}, 1000), ({9: 1}, 10), ({0: 0.1, 2: 0.85, 40: 0.05}, 200)]
)
def test_a_sample_is_simple_and_keeps_the_degrees(degrees, nodes):
    for seed in range(10):
        histogram = nx.degree_histogram(simple(Network.from_degrees(degrees, nodes).sample(seed)))
        assert {k: count / nodes for k, count in enumerate(histogram) if count} == degrees


def test_impossible_degrees_are_refused():
    with pytest.raises(InputError, match="raise `nodes`"):
        Network.from_degrees({1: 0.5, 9: 0.5}, 10).sample(1)


def test_weights_of_samples():
    fixed = Network.from_fixed_weights([10, 1.25], [2, 8], 100).sample(1)
    simple(fixed)
    assert (np.sort(fixed.weights.reshape(100, 10)) == [1.25] * 8 + [10] * 2).all()
    by_degree = simple(TWO_DEGREES.with_degree_weights(lambda i, j: i + j).sample(1))
    assert all(w == by_degree.degree[a] + by_degree.degree[b] for a, b, w in by_degree.edges(data="weight"))
    random = TWO_DEGREES.with_random_weights([1, 5], [0.9, 0.1]).sample(1)
    simple(random)
    assert np.mean(random.weights == 5) == pytest.approx(0.1, abs=0.02)


def test_null_models():
    network = TWO_DEGREES.with_degree_weights(lambda i, j: 1 / np.sqrt(i * j))
    shuffled = network.shuffled()
    assert shuffled.weight[0, 0] == pytest.approx([1 / 13, 39**-0.5, 1 / 3])
    assert shuffled.links.sum(axis=(0, 1)) / 5 == pytest.approx([0.52**2, 2 * 0.48 * 0.52, 0.48**2])
    assert network.averaged().sample(1).weights == pytest.approx(network.mean_weight)


@pytest.mark.parametrize("clustering", [0.1, 0.3, 0.5])
def test_a_sample_with_given_clustering(clustering):
    graph = Network.from_degrees(6, 1000, clustering).sample(1)
    assert set(graph.degrees) == {6}
    assert nx.transitivity(simple(graph)) == pytest.approx(clustering, abs=0.01)
    assert graph.clustering == pytest.approx(nx.transitivity(simple(graph)))


def test_erdos_renyi():
    degrees = np.concatenate([Network.erdos_renyi(10, 100).sample(seed).degrees for seed in range(200)])
    assert (degrees.mean(), degrees.var()) == pytest.approx((10, 10 * 89 / 99), rel=0.03)
    assert nx.density(simple(Network.erdos_renyi(9, 10).sample(1))) == 1


def heavy_tailed():
    first, second = np.array(nx.barabasi_albert_graph(1500, 4, seed=1).edges).T
    return Graph.from_links(1500, first, second, np.random.default_rng(1).lognormal(0, 2, len(first)))


@pytest.mark.parametrize("tau", [0.02, 0.1])
def test_binning_keeps_R0_and_the_final_size(tau):
    graph = heavy_tailed()
    binned = model(SIR, graph, tau=tau)
    assert binned.network.links.size < 60**2 * 33
    assert "from the" in binned.network.notes[0]
    # The unbinned values, link by link.
    degrees, own = np.unique(graph.degrees, return_inverse=True)
    passing = np.zeros((len(degrees),) * 2)
    np.add.at(passing, (own[graph.sources], own[graph.neighbours]), tau * graph.weights / (tau * graph.weights + 1))
    passing /= (np.bincount(own) * degrees)[:, None]
    theta = np.zeros(len(degrees))
    for _ in range(5000):
        theta = 1 - passing @ (1 - 0.95 * theta ** (degrees - 1))
    numbers = binned.analyse()
    assert numbers.R0 == pytest.approx(max(abs(np.linalg.eigvals(passing * (degrees - 1)))), rel=0.005)
    assert numbers.final_size == pytest.approx(1 - 0.95 * np.mean((theta**degrees)[own]), rel=0.005)


def test_bins_can_be_set():
    assert model(SIS, {"graph": heavy_tailed(), "bins": 3, "degree_bins": 10}).network.links.shape == (10, 10, 3)


@pytest.mark.parametrize("null", [None, "shuffled", "averaged"])
def test_equations_hold_on_random_graphs_with_the_same_table(null):
    import runtime

    measured = model(SEIR, nx.les_miserables_graph(), {"null": null}, tau=0.2)
    large = measured.network.randomised(20_000)
    simple(large.sample(1))
    simulated = runtime.simulate(
        measured.solver(None), large, measured.parameters, measured.initial, measured.times, runs=16, seed=1
    )
    assert gap(measured.solve(), simulated) < 0.006
    assert measured.network.sample(1).weights.sum() == pytest.approx(2 * 820)
