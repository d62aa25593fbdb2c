"""The variables that a filter must follow for the observed columns, and the compiled loops that move them."""

from collections.abc import Sequence
from functools import lru_cache
from types import ModuleType
from typing import Any

import numpy as np

from runtime import limits
from runtime.chance.noise import LinearNoise
from runtime.curves.backends import loaded_loops
from runtime.curves.fused import C_FUNCTION, program_of, value_rows
from runtime.errors import InputError, Undefined
from runtime.fitting import moments
from runtime.fitting.observed import Observed, share_of
from runtime.interface import Array, Equations, NoiseLoops, Values, noise_loops_in
from runtime.networks.network import Network
from runtime.parallel import interruptible
from runtime.schedule import cut_times

_FEWER = "use fewer types, layers, stages or degrees (`degree_bins`)"


@lru_cache(maxsize=32)
def _compiled(equations: Equations) -> tuple[NoiseLoops, Any]:
    assert equations.compiled_source
    loops = noise_loops_in(loaded_loops(equations.compiled_source()))
    return loops, interruptible(lambda: loops.compile_noise(True))


class Following:
    """For one network and initial state. Its memory is overwritten by every call."""

    def __init__(
        self,
        module: ModuleType,
        network: Network,
        parameters: Values,
        initial: Values,
        observed: Sequence[Observed],
        end: float,
    ) -> None:
        try:
            noise = LinearNoise.of(module, network, parameters, initial)
            limits.require(noise.problem.size, 10 * limits.FILTERED, "the equations with their noise", _FEWER)
        except InputError as error:
            raise Undefined(str(error)) from None
        self._problem, self._end = noise.problem, end
        self._loops, function = _compiled(self._problem.equations)
        self._memory = self._loops.noise_memory(self._problem.network, self._problem.initial)
        self._program, self._function = program_of(function, self._memory), C_FUNCTION(function.address)
        parts = [[noise.columns[name] * share_of(network, kind) for name, kind in e.parts.items()] for e in observed]
        counted, flows = np.array(list(map(sum, parts))), np.array([each.is_flow for each in observed])
        places = self._needed(counted, flows, parameters)
        if len(places) > limits.FILTERED:
            raise Undefined(f"a filter would follow {len(places)} counts, and its limit is {limits.FILTERED}; {_FEWER}")
        rows = np.vstack([np.eye(self._problem.size)[places], counted[flows]])
        tallies = np.where(flows, len(places) + flows.cumsum() - 1, -1)
        nodes, rules = float(network.nodes), self._problem.rules

        def on_state(row: Array) -> Array:
            return nodes * np.pad(row[places], (0, flows.sum()))

        columns = np.where(flows[:, None], nodes * np.eye(len(rows))[tallies], list(map(on_state, counted)))
        self.followed = moments.Followed(rows, noise.twins * 1.0, places, columns, tallies, nodes)
        # The numbers infected and susceptible, as far as they are followed.
        totals = (0 * rows[0] + rules.share(states, noise.columns) for states in (rules.infected, rules.spared))
        self.watched = np.array(list(map(on_state, totals)))
        self.start = np.vstack([rows @ self._problem.start, noise.start_gram(rows) / nodes])

    def values(self, parameters: Values, members: int) -> Array:
        found = self._loops.noise_values(self._problem.network, parameters)
        return value_rows(found, members, len(self._memory.values))

    def run(
        self,
        data: moments.Counts,
        batch: moments.Members,
        rng: np.random.Generator,
        followed: moments.Followed | None = None,
    ) -> Array:
        return np.asarray(moments.run_filter(self._program, *map(tuple, (followed or self.followed, data, batch)), rng))

    def _times(self, parameters: Values) -> Array:
        """Some at which each rate that ever acts does."""
        if not self._problem.rules.depends_on_time:
            return np.zeros(1)
        cuts = cut_times(self._problem.rules, parameters, self._end)[:20]
        return np.concatenate([(cuts[1:] + cuts[:-1]) / 2, self._end * np.geomspace(1e-3, 1e3, 7)])

    def _probed(self, t: float, y: Array, probe: Array) -> tuple[Array, Array]:
        """J^T u, and the terms of u^T D u."""
        self._memory.variables[:] = np.concatenate([y, probe])
        for task in range(2):
            self._function(task, t, *self._program[1:3], 1e-100)
        weights, values = self._memory.results[2 * len(y) :].reshape(2, -1)
        return self._memory.results[len(y) : 2 * len(y)].copy(), weights * values**2

    def _needed(self, counted: Array, flows: Array, parameters: Values) -> Array:
        """The variables on which the columns' drift and noise depend, and so on, found at a random state."""
        rng, size = np.random.default_rng(0), self._problem.size
        y, weights = rng.uniform(1, 2, (2, size))
        general = {name: value * rng.uniform(0.9, 1) or 1e-3 for name, value in parameters.items()}
        self._memory.values[:] = self.values(general, 1)[0]
        needed, found = counted[~flows].any(axis=0), -1
        while needed.sum() > found:
            found = needed.sum()
            for t in self._times(parameters):
                probe = weights * (needed | counted.any(axis=0))
                slopes, terms = self._probed(t, y, probe)
                needed |= slopes != 0
                for at in np.flatnonzero(~needed):
                    moved = self._probed(t, y + (np.arange(size) == at), probe)[1]
                    needed[at] = (np.abs(moved - terms) > 1e-11 * np.abs(terms)).any()
        return np.flatnonzero(needed)

    def fastest_rate(self, parameters: Values) -> float:
        """At the initial state."""
        self._memory.values[:], places = self.values(parameters, 1)[0], self.followed.places
        probes, twins = self.followed.rows / self.followed.twins, self.followed.twins
        jacobians = (
            np.array([(self._probed(t, self._problem.start, probe)[0] * twins)[places] for probe in probes])
            for t in np.linspace(0, self._end, 5 if self._problem.rules.depends_on_time else 1)
        )
        return max(map(moments.fastest_rate, jacobians))
