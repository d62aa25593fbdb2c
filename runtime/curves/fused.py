"""A module's compiled loops, set up for one network and initial state."""

import threading
from collections.abc import Callable
from ctypes import CFUNCTYPE, c_double, c_ssize_t, c_void_p
from typing import Any

import numpy as np

from runtime import stopping
from runtime.curves import stepper
from runtime.interface import Array, Derivative, Loops, Values

C_FUNCTION = CFUNCTYPE(None, c_ssize_t, c_double, c_void_p, c_void_p, c_double)


class Fused:
    """Its memory is overwritten by every call, so each thread has its own."""

    def __init__(self, loops: Loops, functions: list[Any], network: Any, initial: Values) -> None:
        self.loops, self.network, self.initial = loops, network, initial
        self._rates, self._shares = loops.rate_memory(network, initial), loops.share_memory(network, initial)
        self._rate_program, self._share_program = map(program_of, functions, (self._rates, self._shares))
        self._variables, self._results = len(self._rates.variables), len(self._rates.results)
        self._space = np.empty((0, 0))

    def _values(self, parameters: Values, members: int) -> Array:
        return value_rows(self.loops.rate_values(self.network, parameters), members, len(self._rates.values))

    def path(
        self,
        y: Array,
        parameters: Values,
        members: int,
        cuts: Array,
        grid: Array,
        rtol: float,
        atol: float,
        brief: bool,
    ) -> Array | None:
        """The states by member and time, or None if an implicit method is needed.

        The flows follow if `y` has any. A `brief` state has only those variables that the shares need.
        """
        variables, flows = self._variables, len(y) > self._variables
        start, kept = y, np.arange(len(self._shares.variables) if brief else variables)
        first_flow = len(kept)
        if flows:
            start = np.concatenate([y[:variables], np.zeros(self._results - variables)])
            kept = np.concatenate([kept, np.arange(variables, self._results)])
        if self._space.shape[1] != len(start):
            self._space = np.zeros((21, len(start)))
        out, values, place = np.empty((members, len(grid), len(kept))), self._values(parameters, members), np.zeros(6)
        arguments = self._rate_program, start, values, cuts, grid, kept, rtol, atol, out, self._space, place
        while (status := stepper.integrate(*arguments)) == stepper.PAUSED:
            stopping.check()
        if status == stepper.GAVE_UP:
            return None
        if not flows:
            return out
        moves = self.loops.counted_flows(self.network, out[..., first_flow:].T).T + y[variables:]
        return np.concatenate([out[..., :first_flow], moves], axis=-1)

    def shares(self, states: Array) -> dict[str, Array]:
        results = stepper.observe(self._share_program, np.ascontiguousarray(states).reshape(-1, states.shape[-1]))
        return self.loops.named_shares(self.network, results.reshape(-1, *states.shape[:-1]))

    def derivative(self, parameters: Values, negligible: float) -> Derivative:
        """For another integrator, and until this object is used for anything else."""
        function, *places = self._rate_program[:3]
        call: Callable[..., None] = C_FUNCTION(function)
        memory = self._rates
        memory.values[:] = self._values(parameters, 1)[0]
        call(0, 0.0, *places, negligible)

        def rhs(t: float, y: Array) -> Array:
            memory.variables[:] = y
            call(1, t, *places, negligible)
            return memory.results[: len(y)].copy()

        return rhs


def value_rows(values: list[Array], members: int, length: int) -> Array:
    """What goes in the `values` of a memory, for each member of a batch."""
    rows, at = np.empty((members, length)), 0
    for value in values:
        width = len(value) if value.ndim == 2 else 1
        rows[:, at : at + width] = value.T if value.ndim == 2 else value[..., None]
        at += width
    return rows


def program_of(function: Any, memory: Any) -> tuple[Any, ...]:
    """The fields of `stepper.Program`, as a plain tuple, which numba takes more quickly."""
    places = function.address, memory.addresses.ctypes.data, memory.sizes.ctypes.data
    return *places, memory.variables, memory.results, memory.values


class _Latest(threading.local):
    fused: Fused | None = None


_latest = _Latest()


def fused_for(loops: Loops, functions: list[Any], network: Any, initial: Values) -> Fused:
    """Setting up takes longer than a small solve, so a thread keeps its latest."""
    found = _latest.fused
    if not (found and found.loops is loops and found.network is network and found.initial is initial):
        found = _latest.fused = Fused(loops, functions, network, initial)
    return found
