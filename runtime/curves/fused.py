"""A module's compiled loops, set up for one network and initial state."""

import threading
from collections.abc import Callable
from ctypes import CFUNCTYPE, c_double, c_ssize_t, c_void_p
from typing import Any

import numpy as np

from runtime import stopping
from runtime.curves import lanes, stepper
from runtime.interface import Array, Derivative, Values

Compiled = Any  # that of backends.py, which stands above this file
C_FUNCTION = CFUNCTYPE(None, c_ssize_t, c_double, c_void_p, c_void_p, c_double)
_MANY_STATES = 400  # whose shares repay the setting up of lanes


def _addresses(memory: Any, width: int, variables: Array, results: Array, values: Array) -> tuple[Array, list[Array]]:
    """The memory's table, for `width` members side by side in these arrays; and the new work arrays to which it points.

    What the network and the initial shares give is the same for all members, and stays where it is.
    """
    work = [(each, lanes.aligned_zeros(width * each.size)) for each in (memory.work if width > 1 else ())]
    moved = [(memory.variables, variables), (memory.results, results), (memory.values, values), *work]
    addresses, new_of = memory.addresses.astype(np.intp), {id(old): (old, new) for old, new in moved}
    for at, array in enumerate(memory.arrays):
        if found := new_of.get(id(array)) or new_of.get(id(array.base)):
            addresses[at] = found[1].ctypes.data + width * (addresses[at] - found[0].ctypes.data)
    return addresses, [new for _, new in work]


class _Track:
    """The memory in which the stepper follows `length` equations of `width` members, and keeps these columns."""

    def __init__(self, function: Any, memory: Any, width: int, length: int, columns: Array) -> None:
        self.width, self.columns, self.task = width, columns, 1 + (length > len(memory.variables))
        variables, self._values = lanes.aligned_zeros(width * length), lanes.aligned_zeros(width * len(memory.values))
        size = len(variables)
        self.space = lanes.aligned_zeros(stepper.ROWS * size + stepper.NOTES)
        addresses, self._work = _addresses(memory, width, variables, self.space, self._values)
        is_result = np.array([each.base is memory.results for each in memory.arrays])
        self._tables = addresses + np.arange(16)[:, None] * is_result * variables.nbytes
        self._is_unmoved, self._sizes = addresses == memory.addresses.astype(np.intp), memory.sizes
        places = function.address, self._tables.ctypes.data, self._sizes.ctypes.data
        self.program = *places, variables, self._values, addresses.nbytes
        self._start = self.space[stepper.START * size :][: length * width].reshape(length, width).T
        self._notes = self.space[-stepper.NOTES :]
        column = np.full(size, -1)
        column[: length * width].reshape(length, width)[columns] = np.arange(len(columns))[:, None]
        is_kept = (column.reshape(-1, lanes.WIDTH) >= 0).any(axis=1)
        self.kept, self._column = np.flatnonzero(is_kept) * lanes.WIDTH, column[is_kept.repeat(lanes.WIDTH)]

    def read_from(self, memory: Any) -> None:
        """Another of the same sizes, for other initial shares."""
        self._tables[:, self._is_unmoved] = memory.addresses[self._is_unmoved]

    def follow(self, y: Array, rows: Array, cuts: Array, grid: Array, rtol: float, atol: float) -> Array | None:
        members, width, places = len(rows), self.width, self._column
        if width > 1:  # the last member fills the spare lanes
            rows = rows[np.minimum(np.arange(members + -members % width), members - 1)]
            rows = rows.reshape(len(rows) // width, width, -1).swapaxes(1, 2).reshape(len(rows) // width, -1)
            places = places + np.arange(len(places)) % width * len(grid) * len(self.columns)
        self._start[..., : len(y)] = y
        self._notes.fill(0)
        out = np.empty((len(rows) * width, len(grid), len(self.columns)))
        arrays = np.ascontiguousarray(rows), cuts, grid, self.kept, places, out.ravel(), self.space
        while (status := stepper.integrate(self.program, *arrays, self.task, width, rtol, atol)) == stepper.PAUSED:
            stopping.check()
        return out[:members] if status == stepper.DONE else None


class Fused:
    """Its memory is overwritten by every call, so each thread has its own."""

    def __init__(self, compiled: Compiled, network: Any, initial: Values) -> None:
        self.compiled, self.loops, self.network = compiled, compiled.loops, network
        self._tracks: dict[tuple[bool, bool, bool], _Track] = {}
        self.start_from(initial)
        self._variables, self._results = len(self._rates.variables), len(self._rates.results)

    def start_from(self, initial: Values) -> None:
        rates, shares = self.loops.rate_memory(self.network, initial), self.loops.share_memory(self.network, initial)
        self.initial, self._rates, self._shares = initial, rates, shares
        self._share_program = program_of(self.compiled.functions[1], shares)[:-1]
        for track in self._tracks.values():
            track.read_from(rates)

    def _values(self, parameters: Values, members: int) -> Array:
        return value_rows(self.loops.rate_values(self.network, parameters), members, len(self._rates.values))

    def _track(self, side_by_side: bool, flows: bool, brief: bool) -> _Track:
        if (key := (side_by_side, flows, brief)) not in self._tracks:
            function = (self.compiled.in_lanes if side_by_side else self.compiled.functions)[0]
            length, first = self._results if flows else self._variables, self._shares if brief else self._rates
            columns = np.r_[: len(first.variables), self._variables : length]
            self._tracks[key] = _Track(function, self._rates, lanes.WIDTH if side_by_side else 1, length, columns)
        return self._tracks[key]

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
        backend: str = "auto",
    ) -> Array | None:
        """The states by member and time, or None if an implicit method is needed.

        The flows follow if `y` has any. A `brief` state has only those variables that the shares need.
        """
        variables, flows = self._variables, len(y) > self._variables
        track = self._track(self.compiled.takes_lanes(members, variables, backend), flows, brief)
        out = track.follow(y[:variables], self._values(parameters, members), cuts, grid, rtol, atol)
        if out is None or not flows:
            return out
        first_flow = out.shape[-1] - (self._results - variables)
        moves = self.loops.counted_flows(self.network, out[..., first_flow:].T).T + y[variables:]
        return np.concatenate([out[..., :first_flow], moves], axis=-1)

    def shares(self, states: Array) -> dict[str, Array]:
        rows = np.ascontiguousarray(states).reshape(-1, states.shape[-1])
        results = np.empty((len(self._shares.results), len(rows)))
        if len(rows) >= _MANY_STATES and any(side_by_side for side_by_side, _, _ in self._tracks):
            memory, width = self._shares, lanes.WIDTH
            arrays = [lanes.aligned_zeros(width * len(each)) for each in (memory.variables, results, memory.values)]
            addresses, _work = _addresses(memory, width, *arrays)
            places = self.compiled.in_lanes[1].address, addresses.ctypes.data, memory.sizes.ctypes.data
            stepper.observe((*places, *arrays[:2]), width, rows, results)
        else:
            stepper.observe(self._share_program, 1, rows, results)
        return self.loops.named_shares(self.network, results.reshape(-1, *states.shape[:-1]))

    def derivative(self, parameters: Values, negligible: float) -> Derivative:
        """For another integrator, and until this object is used for anything else."""
        function, *places = program_of(self.compiled.functions[0], self._rates)[:3]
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
    if members == 1 and all(type(value) is np.float64 for value in values):
        return np.array([values])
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


def fused_for(compiled: Compiled, network: Any, initial: Values) -> Fused:
    """Setting up takes longer than a small solve, so a thread keeps its latest."""
    found = _latest.fused
    if not (found and found.compiled is compiled and found.network is network):
        found = _latest.fused = Fused(compiled, network, initial)
    elif found.initial is not initial:
        found.start_from(initial)
    return found
