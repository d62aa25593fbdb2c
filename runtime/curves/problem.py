"""A module's equations with checked arguments, and one stretch of their integration.

LSODA switches by itself between an explicit and an implicit method, and it bounds the error of the
worst component, so each member of a batch is as accurate as a single solve.
"""

import functools
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cache
from itertools import count
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from runtime import stopping
from runtime.arguments import checked_parameters
from runtime.curves.backends import Compiled, backend_for, chosen_loops, count_work
from runtime.curves.situation import plain_situation, require_size, situation, size_of
from runtime.errors import InputError, SolverError, Undefined
from runtime.interface import Array, Derivative, Equations, Rules, Values, equations_on, twins
from runtime.networks.configurations import require_chain_rates
from runtime.networks.initial import parameters_of_links
from runtime.networks.neighbourhoods import check_near_rates
from runtime.networks.network import as_network
from runtime.quiet import ignoring
from runtime.schedule import margin

if TYPE_CHECKING:
    from runtime.curves.fused import Fused

# Implicit steps get the Jacobian by differences, then by an imaginary step, then only its diagonal.
_DIFFERENCED, _DENSE = 24, 150  # equations
_LAST_PARTNERS = 1e-7  # as a share of all nodes
_MOST_STEPS = 100_000  # of LSODA, between two times
ROUNDING = 2e-16  # in 1 - theta
_T = TypeVar("_T")


class cached_property(functools.cached_property[_T]):
    """Without the lock of Python 3.11, which costs a small solve a tenth of its time and makes threads queue."""

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        if instance is None:
            return self
        value = instance.__dict__[self.attrname] = self.func(instance)
        return value


class _Initial(NamedTuple):
    equations: Equations
    network: Any
    shares: Values
    turnover: list[float]  # the values of the parameters that set the partnerships
    state: Array
    seeds: list[float]


_latest: _Initial | None = None  # it serves the next problem too, if that has the same situation


@dataclass(frozen=True)
class Problem:
    """`initial` has each state's share by class, or by node. With `flows`, the moves so far follow the variables.

    `parameters` holds each switch too, as 0 or 1. It stays so here, and `switching.py` flips it.
    """

    equations: Equations
    network: Any
    parameters: dict[str, Array]
    initial: dict[str, Array]
    flows: bool = False
    moving: Array | None = None  # if given, an integration holds the other variables still
    backend: str = "numpy"

    @classmethod
    def of(
        cls,
        module: ModuleType,
        network: Any,
        parameters: Values,
        initial: Values,
        batch: bool = False,
        flows: bool = False,
        apart: Collection[str] | None = None,
        backend: str = "numpy",
    ) -> "Problem":
        """Named nodes get classes of their own: all, or those in the states `apart`."""
        equations = equations_on(module, network := as_network(network))
        plain = apart is None and all(type(share) is float for share in initial.values())
        if plain:
            seen, shares = plain_situation(equations, network, tuple(initial.items()))
        values = checked_parameters(equations.rules, parameters, batch, network.types)
        for name, *_ in equations.rules.triggers:
            values[name] = np.array(float(parameters.get(name, 0)))
        if not plain:
            seen, shares = situation(equations, network, initial, parameters, apart)
        backend = backend_for(equations.rules, network, backend)
        problem = cls(equations, seen, values, shares, flows, backend=backend)
        problem.require_rates_of_nodes(0.0)
        return problem

    def require_rates_of_nodes(self, t: float, shares: Values | None = None) -> None:
        """Those that differ by neighbourhood, or by configuration. One that reads a share which is not given passes."""
        if self.rules.readings and self.equations.is_chain:
            require_chain_rates(self.rules, self.network, self.parameters, [t])
        elif self.rules.readings:
            check_near_rates(self.equations, self.network, {**self.parameters, **(shares or {})}, t)

    @cached_property
    def _loops(self) -> Compiled | None:
        """Chosen once, so that no problem is compiled after its work is done."""
        return chosen_loops(self.equations, self.backend) if self.moving is None else None

    def fused(self) -> "Fused | None":
        """The compiled loops for this thread, if they are to be used."""
        return self._loops.fused_for(self.network, self.initial) if self._loops else None

    @property
    def rules(self) -> Rules:
        return self.equations.rules

    @cached_property
    def variables(self) -> int:
        if (found := _latest) and found.equations is self.equations and found.network is self.network:
            return len(found.state)
        return require_size(self.equations, size_of(self.equations, self.network))

    @property
    def types(self) -> tuple[str, ...]:
        return self.network.types if self.equations.view else ()

    @cached_property
    def counted(self) -> list[str]:
        """What the module's flows are: the moves, their twins by type, and the infections in each layer."""
        layers = [f"layer {at}" for at in range(len(self.network.strata.layers))] if self.equations.view else []
        return [*self.rules.flows, *twins(self.rules.flows, self.types), *layers]

    @property
    def size(self) -> int:
        return self.variables + (len(self.counted) if self.flows else 0)

    @cached_property
    def members(self) -> int:
        return max([value.size for value in self.parameters.values()], default=1)

    def member(self, at: int) -> "Problem":
        own = {name: np.array(np.broadcast_to(value, self.members)[at]) for name, value in self.parameters.items()}
        return replace(self, parameters=own)

    @property
    def extinction_margin(self) -> float:
        """A factor on the absolute tolerance, for equations that divide by the infected counts as these run out."""
        return 1.0 if self.equations.linearisation or self.equations.no_threshold else 1e-5

    def derivative(self, batch: bool = False, negligible: float = 1e-150) -> Derivative:
        if self.equations.memories:
            raise Undefined("it needs differential equations, which a model with durations lacks; use stages")
        arguments = self.network, self.parameters, self.initial, batch, negligible
        rhs = self.equations.right_hand_side(*arguments)
        return self._extended(rhs, self.equations.require_flows()(*arguments)) if self.flows else rhs

    def _diagonal(self, negligible: float) -> Derivative:
        own = self.equations.diagonal(self.network, self.parameters, self.initial, False, negligible)
        return self._extended(own, lambda t, y: np.zeros((self.members, len(self.counted)))) if self.flows else own

    def _extended(self, variables: Derivative, flows: Derivative) -> Derivative:
        def both(t: float, y: Array) -> Array:
            rows = y.reshape(-1, self.size)[:, : self.variables]
            own = rows.ravel()
            return np.hstack([variables(t, own).reshape(rows.shape), flows(t, own)]).reshape(y.shape)

        return both

    @cached_property
    def rhs(self) -> Derivative:
        """For one state or for rows of them."""
        return self.derivative(batch=True)

    @property
    def starts_alike(self) -> bool:
        """Whether the members of a batch all start with the same partnerships."""
        return self.members == 1 or not any(np.ptp(self.parameters[name]) for name in parameters_of_links(self.rules))

    def _initial_state(self) -> Array:
        if all(each.forms is None for each in self.rules.partnerships):
            return self.equations.initial_state(self.network, self.initial)
        try:
            return self.equations.initial_state(self.network, self.initial, self.member(0).parameters)  # type: ignore[call-arg]
        except ValueError as error:
            raise InputError(str(error)) from error

    @cached_property
    def _initial(self) -> "_Initial":
        global _latest
        assert self.starts_alike, "each member has a start of its own"
        found, turnover = _latest, [np.ravel(self.parameters[name])[0] for name in parameters_of_links(self.rules)]
        if not (
            found
            and found.equations is self.equations
            and found.shares is self.initial
            and found.network is self.network
            and found.turnover == turnover
        ):
            infected = (share for state, share in self.initial.items() if state in self.rules.infected and share.any())
            require_size(self.equations, size_of(self.equations, self.network))
            state = self._initial_state()
            found = _latest = _Initial(
                self.equations, self.network, self.initial, turnover, state, list(map(self.mean, infected))
            )
        return found

    @property
    def seeds(self) -> list[float]:
        """The share of each infected state that has any at the start."""
        return self._initial.seeds

    @cached_property
    def start(self) -> Array:
        y = self._initial.state
        return np.pad(y, (0, self.size - self.variables)) if self.flows else y.copy()

    def mean(self, values: Array) -> Any:
        """Over all nodes, of values by class or by node."""
        return values.mean(axis=0) if self.equations.on_graph else self.network.share @ values

    def shares(self, y: Array, by_type: bool = False) -> dict[str, Array]:
        if fused := self.fused():
            found = fused.shares(y)
        else:
            found = self.equations.observables(y[..., : self.variables], self.network, self.initial)
        return found if by_type else {name: found[name] for name in self.rules.reported}

    def moves(self, y: Array) -> dict[str, Array]:
        """The flows so far, if they are followed."""
        if not self.flows:
            return {}
        return dict(zip(self.counted, np.moveaxis(y[..., -len(self.counted) :], -1, 0), strict=True))

    def infected(self, y: Array) -> Array:
        return np.zeros(y.shape[:-1]) + self.rules.share(self.rules.infected, self.shares(y))

    def ever_infected(self, y: Array, kind: str | None = None) -> Array:
        """Of all nodes, or of those of one type."""
        columns, names = self.shares(y, by_type=True) | self.moves(y), self.rules.ever_infected
        return np.zeros(y.shape[:-1]) + sum(columns[name] for name in (twins(names, [kind]) if kind else names))

    def by_layer(self, moves: Mapping[str, Any]) -> dict[str, float]:
        """Each layer's share of the infections among these flows."""
        found = dict.fromkeys(self.network.layers, 0.0)
        for at, name in enumerate(self.network.strata.layers):
            found[name] += max(float(moves[f"layer {at}"]), 0.0)
        if (total := sum(found.values())) < 1e-14:
            raise Undefined("nobody is infected by a contact")
        return {name: count / total for name, count in found.items()}

    def jacobian(self, y: Array) -> Array:
        return _jacobian(self.rhs, 0.0, y)

    def slopes(self, y: Array, directions: Array) -> Array:
        """The Jacobian times each row of `directions`, as columns. Few at a time, so that they stay in the cache."""
        blocks = np.array_split(directions, len(directions) // 32 + 1)
        return (
            np.vstack([self.rhs(0.0, y + 1e-100j * block).imag if len(block) else block for block in blocks]).T * 1e100
        )

    @property
    def pools(self) -> list[list[str]]:
        """With several types, the columns that add up to each type's possible new partners."""
        if len(self.types) < 2:
            return []
        joined = {tuple(self.rules.names(each.joins)) for each in self.rules.moves if each.joins}
        return [twins(names, [kind]) for names in sorted(joined) for kind in self.types]

    def _require_partners(self, before: Array, now: Array) -> None:
        """Links can pile onto a type's last possible partners and use them up, and the equations end there."""
        shares = [self.shares(y.reshape(-1, self.size), by_type=True) for y in (before, now)]
        for pool in self.pools:
            earlier, later = (sum(each[name] for name in pool) for each in shares)
            if np.any((later < _LAST_PARTNERS) & (later < earlier / 2)):
                raise SolverError(
                    f"{' + '.join(pool)} runs out, so rewired links find no partner of that type and the equations "
                    "no longer hold; add a state to `to`, or simulate"
                )

    def advance(self, y: Array, times: Array, rtol: float, atol: float, most_steps: int = _MOST_STEPS) -> Array:
        """The state at each time, from y at the first. The rates must be smooth in between."""
        if self.members > 1 and self.size > _DIFFERENCED and self.fused():  # LSODA would take the batch in NumPy
            own = enumerate(y.reshape(self.members, -1))
            return np.hstack([self.member(at).advance(each, times, rtol, atol, most_steps) for at, each in own])
        fused = self.fused() if self.members == 1 and not (self.pools or self.equations.memories) else None
        if fused and (path := fused.path(y, self.parameters, 1, times[[0, -1]], times, rtol, atol, False)) is not None:
            return path[0]
        return self.by_lsoda(y, times, rtol, atol, most_steps)

    def by_lsoda(self, y: Array, times: Array, rtol: float, atol: float, most_steps: int = _MOST_STEPS) -> Array:
        # A variable that starts at 1, as theta does, is followed as its distance from 1: that
        # distance is all that a small outbreak consists of.
        origin = (y == 1) * 1.0
        if self.equations.smallest_seed:
            origin[(np.resize(self.start, len(y)) == 1) & (y > 0.5)] = 1
        shift, first, last = origin.any(), times[0], times[-1]
        edge, negligible = margin(first, last), 10 * atol

        stop, timed, pools, calls = stopping.flag(), self.rules.depends_on_time, self.pools, count()

        def wrapped(function: Derivative) -> Derivative:
            def call(t: float, z: Array) -> Array:
                if stop[0]:
                    raise stopping.Stopped
                if pools and next(calls) % 20 == 19:
                    self._require_partners(y, z + origin)
                when = np.float64(min(max(t, first + edge), last - edge)) if timed else t
                return function(when, z + origin if shift else z)

            return call

        def derivative(batch: bool) -> Derivative:
            if not (batch or self.flows or self.members > 1 or self.equations.memories) and (fused := self.fused()):
                return fused.derivative(self.parameters, negligible)
            rhs, moving = self.derivative(batch, negligible), self.moving
            return rhs if moving is None else lambda t, z: rhs(t, np.where(moving, z, y)) * moving

        options: dict[str, Any] = {"rtol": rtol, "atol": np.maximum(atol, ROUNDING * origin), "mxstep": most_steps}
        batched, diagonal = cache(lambda: derivative(True)), cache(lambda: self._diagonal(negligible))
        width = self.equations.bandwidth
        # LSODA's own differences are lost in the rounding of origin + z, and spoilt by flows outside the band.
        can_difference = not shift and not (self.flows and width is not None)
        if width is None and self.members > 1 and self.size <= _DIFFERENCED:
            width = self.size - 1
        if width is not None:
            options |= {"ml": width, "mu": width}
            if not can_difference:
                options["Dfun"] = wrapped(lambda t, z: self._band(batched(), t, z, width))
        elif self.members == 1 and self.size <= _DENSE:
            if self.size > _DIFFERENCED or not can_difference:
                options["Dfun"] = wrapped(lambda t, z: _jacobian(batched(), t, z))
        else:
            options |= {"Dfun": wrapped(lambda t, z: diagonal()(t, z)[None]), "ml": 0, "mu": 0}
        with np.errstate(all="ignore"), ignoring(ODEintWarning):
            path, report = odeint(
                wrapped(derivative(False)), y - origin, times, tfirst=True, full_output=True, **options
            )
        if "successful" in report["message"]:  # a Jacobian costs several calls, and the flows as much as the rest
            count_work(self.equations, int(10 + report["nfe"][-1] + 5 * report["nje"][-1]) * (1 + self.flows), len(y))
        if "successful" not in report["message"] or not np.isfinite(path[-1]).all():
            cause = "a value is not finite" if "successful" in report["message"] else report["message"]
            raise SolverError(f"the {self.equations.method} equations could not be integrated to t = {last:g}: {cause}")
        if shift:
            path += origin
        if pools:
            self._require_partners(y, path[-1])
        return path if self.moving is None else np.where(self.moving, path, y)

    def _band(self, rhs: Derivative, t: float, y: Array, width: int) -> Array:
        """The Jacobian in LSODA's banded form, from a step in every column of one colour at once."""
        columns, colours = np.arange(len(y)), 2 * width + 1
        in_band = (columns % self.size < self.variables) | (width == self.size - 1)  # or else flows lie outside
        slopes = np.array([rhs(t, y + 1e-100j * (columns % colours == each)).imag for each in range(colours)])
        padded = np.pad(slopes * 1e100 * in_band, ((0, 0), (width, width)))
        return np.array([padded[columns % colours, columns + offset] for offset in range(colours)])


def _jacobian(rhs: Derivative, t: float, y: Array) -> Array:
    """Exact to rounding, from one batched call with an imaginary step."""
    return rhs(t, y + 1e-100j * np.eye(len(y))).imag.T * 1e100
