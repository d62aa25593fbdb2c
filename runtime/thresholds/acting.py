"""Which moves act in a population without infection, and where they take it."""

from collections.abc import Collection

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from runtime.arguments import rates_at
from runtime.branching.paths import paths
from runtime.branching.readings import Crowd
from runtime.curves.problem import Problem
from runtime.errors import Undefined
from runtime.interface import Array, Move, Rules
from runtime.quiet import ignoring


def table(problem: Problem) -> Array:
    """The initial shares by class and state."""
    return np.transpose([problem.initial[state] for state in problem.rules.states])


def _node_type(problem: Problem) -> Array:
    return problem.network.strata.node_type if problem.types else np.zeros(len(table(problem)), int)


def rates_among(problem: Problem, shares: Array, infected: float = 0.0) -> Array:
    """By move and type, among these shares with each infected state at `infected`. NaN if it reads the neighbours."""
    rules = problem.rules
    sizes = np.ones(len(shares)) if problem.equations.on_graph else problem.network.share
    crowd = Crowd(rules, problem.parameters, problem.types, sizes, _node_type(problem))
    return crowd.rates(np.where(np.isin(rules.states, rules.infected), infected, shares))[: len(rules.moves)].max(
        axis=2
    )


def active(problem: Problem, contacts: bool = True) -> dict[Move, float]:
    """The transitions that may happen, with their rates; or only those that do with no contact and no infection.

    A rate that depends on what is yet to come counts as 1.
    """
    rules = problem.rules
    if contacts:
        return _acting(rules, rates_at(rules, problem.parameters, 0.0)[:, 0], contacts)
    return _acting(rules, rates_among(problem, table(problem)).max(axis=1), contacts)


def _acting(rules: Rules, rates: Array, contacts: bool) -> dict[Move, float]:
    found: dict[Move, float] = {}
    for each, rate in zip(rules.transitions, np.where(np.isfinite(rates), rates, 1.0), strict=False):
        if rate and (contacts or each.needs == "node" or not (each.neighbour or each.causes)):
            found[each] = found.get(each, 0.0) + rate
    return found


def occurring(problem: Problem, states: Collection[str]) -> set[str]:
    """These states, and all that can arise where they are."""
    found, transitions = set(states), active(problem)
    while new := {target for each in transitions if can_act(each, found) for _, target in each.steps} - found:
        found |= new
    return found


def can_act(move: Move, states: set[str]) -> bool:
    return states.issuperset(move.before) and (not move.causes or not states.isdisjoint(move.causes))


def is_smooth(problem: Problem) -> bool:
    """Whether the first case changes the rates only a little. `share(I) > 0` is not so, nor `1/share(I)`."""
    if not problem.rules.readings:
        return True
    known = [each.needs != "neighbourhood" for each in problem.rules.moves]
    without, beside = (rates_among(problem, table(problem), share)[known] for share in (0.0, 1e-60))
    return bool(np.isfinite(without).all() and np.allclose(without, beside, rtol=1e-9, atol=1e-12))


def require_bounded_rates(problem: Problem) -> None:
    """Each move must happen at a bounded rate per case as the cases become few, which sqrt(share(I)) does not."""
    if not (rules := problem.rules).readings:
        return
    few, fewer, none = (rates_among(problem, table(problem), share).max(axis=1) for share in (1e-30, 1e-60, 0.0))
    for each, first, second, base in zip(rules.moves, few, fewer, none, strict=True):
        if each.before and set(each.before).isdisjoint(rules.infected):
            first, second = ((first - base) * 1e30, (second - base) * 1e60) if each.target in rules.infected else (0, 0)
        if second > 1.5 * abs(first):
            raise Undefined(f"'{each}' happens ever faster per case as cases become fewer, so growth is not steady")


def moved_to_rest(problem: Problem) -> Array:
    """The shares by class and state after a long time of spontaneous moves."""
    rules, shares = problem.rules, table(problem)
    if any(each.kind == "share" and each.state not in rules.names(rules.infected) for each in rules.readings):
        return _integrated_to_rest(problem)
    by_type = rates_among(problem, shares).T
    for kind, rates in enumerate(by_type):
        own = _node_type(problem) == kind if len(by_type) > 1 else slice(None)
        shares[own] = shares[own] @ _limit(rules, _acting(rules, rates, contacts=False))
    return shares


def _integrated_to_rest(problem: Problem) -> Array:
    """Rates that read the shares make the chain nonlinear."""
    rules, shares, kinds = problem.rules, table(problem), _node_type(problem)

    def change(flat: Array, _: float) -> Array:
        now = flat.reshape(shares.shape)
        own = np.array([_generator(rules, _acting(rules, rates, False)) for rates in rates_among(problem, now).T])
        return np.einsum("cs,cst->ct", now, own[kinds if len(own) > 1 else 0 * kinds]).ravel()

    span = 10 / max(active(problem, contacts=False).values())
    for _ in range(25):
        with ignoring(ODEintWarning):
            path, report = odeint(
                change, shares.ravel(), [0, span], rtol=1e-12, atol=1e-15, mxstep=5000, full_output=True
            )
        if "successful" not in report["message"]:
            break
        before, shares, span = shares, path[-1].reshape(shares.shape), 4 * span
        if np.abs(shares - before).max() < 1e-11:
            return shares * (shares > 1e-11)
    raise Undefined("the shares do not come to rest even without infection, so no state is disease-free")


def _generator(rules: Rules, moves: dict[Move, float]) -> Array:
    generator = np.zeros((len(rules.states),) * 2)
    for each, rate in moves.items():
        generator[rules.states.index(each.source), rules.states.index(each.target)] += rate
    return generator - np.diag(generator.sum(axis=1))


def _limit(rules: Rules, moves: dict[Move, float]) -> Array:
    """The chance of each state (columns) after a long time in the Markov chain, from each state (rows)."""
    ahead, generator = paths(rules, moves), _generator(rules, moves)
    kept = (ahead <= ahead.T).all(axis=1)  # the states to which a node always returns
    limit = np.zeros_like(generator)
    for state in np.flatnonzero(kept):
        limit[state, ahead[state]] = _stationary(generator[np.ix_(ahead[state], ahead[state])])
    limit[~kept] = np.linalg.solve(-generator[np.ix_(~kept, ~kept)], generator[np.ix_(~kept, kept)] @ limit[kept])
    return limit * ahead


def _stationary(generator: Array) -> Array:
    """The law of an irreducible chain. That its chances sum to 1 takes the place of the first balance."""
    return np.linalg.solve(np.vstack([np.ones(len(generator)), generator.T[1:]]), np.eye(len(generator))[0])
