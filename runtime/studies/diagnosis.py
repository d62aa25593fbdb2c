"""Whether the equations can be trusted on a model and, if not, which causes the gap has: each is measured."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from types import ModuleType
from typing import Any

import numpy as np

from runtime.curves.solution import Solution
from runtime.interface import Array, Rules
from runtime.networks.copies import CLUSTER, dense_clusters
from runtime.networks.network import Network
from runtime.output.words import at_moment, moment, percent, points, rounded
from runtime.simulation.ensemble import Ensemble, simulate
from runtime.studies.comparison import CLOSE, ERRORS, Gap
from runtime.studies.takeoff import Setup

_COPIED_ENDS = 4 * 10**6  # link ends of all copies together


@dataclass(frozen=True)
class Step:
    """One result on the way from the class equations to the simulation, and what the step to it takes in."""

    result: Solution | Ensemble
    cause: str


def _reached(rules: Rules, result: Solution | Ensemble) -> Array:
    return 1 - rules.share(rules.spared, result.shares) if result.attack is None else result.attack


def _ending(rules: Rules, result: Solution | Ensemble, unit: str | None) -> str:
    end = result.times[-1]
    if result.attack is None:
        return f"the share not in {' or '.join(rules.names(rules.spared))} {at_moment(end, unit, digits=6)} is"
    return f"the attack rate by {moment(end, unit, digits=6)} is"


def _largest(gap: Gap, unit: str | None) -> str:
    where = "the attack rate" if gap.state == "attack rate" else gap.state
    error = "" if np.isnan(gap.error) else f" (standard error {rounded(100 * gap.error, 1)})"
    return f"The largest gap is {points(gap.size)}{error}, in {where} {at_moment(gap.time, unit)}."


def effect_of_order(rules: Rules, replayed: Ensemble, summed: Ensemble, unit: str | None = None) -> str:
    gap = Gap.between(summed.shares, replayed, summed.errors)
    ours, theirs = (percent(_reached(rules, each)[-1]) for each in (replayed, summed))
    effect = "matters" if gap.matters else "makes no clear difference"
    return (
        f"The timing of the contacts {effect}: {_ending(rules, replayed, unit)} {ours} replayed against "
        f"{theirs} summed. {_largest(gap, unit)}"
    )


def verdict(rules: Rules, solution: Solution, ensemble: Ensemble, unit: str | None = None) -> str:
    gap, ours, theirs = Gap.of(solution, ensemble), _reached(rules, solution), _reached(rules, ensemble)
    solved, simulated = (percent(each[-1], gap.error, digits=3) for each in (ours, theirs))
    figures = f"{_ending(rules, solution, unit)} {solved} against {simulated} simulated"
    if np.isnan(gap.error):
        return f"There are too few runs to judge the equations: {figures}."
    if not gap.matters:
        return f"The equations' solution follows the simulation, so the two agree: {figures}. {_largest(gap, unit)}"
    apart = ours - theirs
    ahead = (apart[-1] if abs(apart[-1]) > CLOSE else apart.mean()) > 0
    return f"The equations' solution {'overshoots' if ahead else 'undershoots'}: {figures}. {_largest(gap, unit)}"


def on_copies(module: ModuleType, setup: Setup, network: Network, **options: Any) -> Ensemble:
    runs = 8 if network.nodes * network.mean_degree > 2 * 10**6 else 32
    return simulate(module, network, *setup[1:], runs=runs, flows=True, **{**options, "networks": 8})


def copied_steps(module: ModuleType, setup: Setup, cause: str, **options: Any) -> Iterator[Step]:
    """Simulation on joined copies of a measured network: first with no loops, and then with its small clusters."""
    network = setup[0]
    assert (graph := network.graph)
    copies = min(max(20_000 // graph.nodes, 16), _COPIED_ENDS // len(graph.weights))
    if copies < 8 or graph.degrees @ graph.degrees > 10**8:
        return
    clusters = (
        (np.arange(graph.nodes), cause),
        (dense_clusters(graph), f"triangles and dense clusters of up to {CLUSTER} people"),
    )
    for labels, words in clusters[: 1 + (graph.clustering > 0)]:
        yield Step(
            on_copies(module, setup, replace(network, nodes=copies * graph.nodes, clusters=labels), **options), words
        )


def causes(rules: Rules, steps: Sequence[Step]) -> str:
    """Those steps that move the curves by more than a hundredth, and by more than chance."""
    found = []
    for before, after in pairwise(steps):
        apart = {state: np.abs(share - before.result.shares[state]) for state, share in after.result.shares.items()}
        state = max(apart, key=lambda each: apart[each].max())
        at = apart[state].argmax()
        error = np.linalg.norm(
            [each.result.errors[state][at] for each in (before, after) if isinstance(each.result, Ensemble)]
        )
        if (size := apart[state][at]) > max(CLOSE / 2, ERRORS * error):
            start, end = (_reached(rules, each.result)[-1] for each in (before, after))
            ending = f"the share reached goes from {percent(start)} to {percent(end)}"
            effect = ending if abs(end - start) > size / 2 else f"the curves move by {points(size, 1)}"
            found.append(f"{after.cause} ({effect})")
    return (
        f"Measured step by step, the gap comes from {'; '.join(found)}."
        if found
        else "No one cause that was measured stands out."
    )
