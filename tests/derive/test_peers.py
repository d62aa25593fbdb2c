"""What the README says of EoN's general pairwise model, which also checks ours on processes that no paper has."""

import networkx as nx
import numpy as np
import pytest
from support import BRANCHING, RUMOUR, SEIR, model


@pytest.mark.filterwarnings("ignore")  # EoN divides by the degree 0
@pytest.mark.parametrize("transitions", [[*SEIR, "R -> S : omega"], BRANCHING, RUMOUR])
def test_pairwise_is_that_of_eon_for_any_simple_contagion(transitions):
    import EoN

    share = np.array([0, 0, 0.7, 0, 0, 0.3])
    ours = model(transitions, {"degrees": {2: 0.7, 5: 0.3}})
    states, alone, induced = ours.process.states, nx.DiGraph(), nx.DiGraph()
    for each in ours.process.transitions:
        rate = float(each.rate.subs(dict(ours.parameters)))
        if each.neighbour:
            induced.add_edge((each.neighbour, each.source), (each.neighbour, each.target), rate=rate)
        else:
            alone.add_edge(each.source, each.target, rate=rate)
    start, ends = [{"S": 0.95, "I": 0.05}.get(state, 0) for state in states], share * np.arange(6)
    pairs = [[a * b * np.outer(ends, ends) / ends.sum() for b in start] for a in start]
    _, *curves = EoN.Simple_contagion_heterogeneous_pairwise(
        states, [a * share for a in start], pairs, alone, induced, tmax=10, tcount=21
    )
    solution = ours.solve(closure="eames")
    assert solution["S"][-1] < 0.9
    assert max(abs(solution[state] - curve).max() for state, curve in zip(states, curves, strict=True)) < 1e-5
