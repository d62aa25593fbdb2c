"""Waves and batches of attempts, which graphs small enough for the exact chain never fill."""

import numpy as np
import pytest
from support import SEIR, SIRS, SIS

from derive import Model
from runtime import Graph, Network
from runtime.simulation.job import Job

TIMES = np.linspace(0, 4, 9)


def prepared(process, nodes, runs):
    """With hubs, and weights over two decades."""
    first, second, _ = Network.from_degrees({2: 0.7, 6: 0.29, 80: 0.01}, nodes).sample(1).links()
    graph = Graph.from_links(nodes, first, second, 10 ** np.random.default_rng(1).uniform(-1.5, 0.5, len(first)))
    rates = {name: 1.0 for name in ("tau", "gamma", "sigma", "omega") if name in " ".join(process)}
    model = Model(process, graph, parameters=rates, initial={"I": 0.05})
    job = Job.of(model.solver(None), model.network, model.parameters, model.initial, TIMES, runs, 1, 1, flows=True)
    return job.simulator, *job.prepare(0, 0, runs)


@pytest.mark.parametrize(
    ("process", "algorithm", "nodes", "runs"),
    [(SEIR, "first-passage", 500, 1500), (SIRS, "thinning", 500, 600), (SIS, "thinning", 6000, 40)],
)
def test_they_agree_with_one_event_at_a_time(process, algorithm, nodes, runs):
    simulator, graph, seeding, seeds = prepared(process, nodes, 2 * runs)
    ours = simulator.run(graph, seeding, TIMES, seeds[:runs], algorithm)
    plain = simulator.run(graph, seeding, TIMES, seeds[runs:], "next-reaction")
    error = np.sqrt((ours.var(axis=0) + plain.var(axis=0)) / runs)
    assert (abs(ours.mean(axis=0) - plain.mean(axis=0)) <= 4.5 * error).all()


def test_the_width_of_the_waves_does_not_change_a_run():
    """It is carried from run to run, so a run that is made alone has another."""
    simulator, graph, seeding, seeds = prepared([*SEIR, "I -> E : 2", "E -> R : 0.1"], 500, 30)
    alone = [simulator.run(graph, seeding, TIMES, seeds[at : at + 1])[0] for at in range(len(seeds))]
    assert np.array_equal(simulator.run(graph, seeding, TIMES, seeds), alone)
