"""The pairwise equations, weight-split closure (one degree, fixed weights). Written by netderive.

    S + I -> I + I : tau
    I -> R : gamma

    d[S]/dt = -tau sum_n(w_n [SI]_n)
    d[I]/dt = tau sum_n(w_n [SI]_n) - gamma [I]
    d[R]/dt = gamma [I]
    d[SS]_m/dt = 2 tau w_m/k_m [SI]_m [SS]_m/[S] - 2 tau [SS]_m/[S] sum_n(w_n [SI]_n)
    d[SI]_m/dt = tau w_m/k_m [SI]_m^2/[S] + tau [SS]_m/[S] sum_n(w_n [SI]_n) - gamma [SI]_m
                 - tau w_m [SI]_m - tau w_m/k_m [SI]_m [SS]_m/[S] - tau [SI]_m/[S] sum_n(w_n [SI]_n)

Counts are per node of the network. To integrate with SciPy alone:

    rhs = right_hand_side(network, parameters, initial)
    y = solve_ivp(rhs, (0, 10), initial_state(network, initial)).y.T
    shares = observables(y, network, initial)

`initial` maps each state to its share. A parameter may be an array of B values, with y of shape
(B, size). Inside, a batch is each array's last axis, after the shape in its comment.
"""

from collections.abc import Callable, Mapping, Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np

Array = np.ndarray[Any, Any]
Values = Mapping[str, Any]

FORMAT = 3
STATES = ('S', 'I', 'R')
REPORTED = {'S': ('S',), 'I': ('I',), 'R': ('R',)}
SUSCEPTIBLE = 'S'
SPARED = ('S',)  # the final size counts the nodes in none of these
INFECTED: tuple[str, ...] = ('I',)
INFECTABLE = ('S',)
RECURRENT = False  # whether a node can be infected again and again
REINFECTS = False  # or at least twice
FLOWS: tuple[str, ...] = ('S->I', 'I->R')
PARAMETERS: tuple[str, ...] = ('tau', 'gamma')
TYPED: tuple[str, ...] = ()  # these have a value for each type, as in "gamma.child"
# (layer, the factor of its weights)
FACTORS: tuple[tuple[str, str], ...] = ()
DEPENDS_ON_TIME = False
# (what it needs, its nodes' states before, and after, rate, the change in their link, new partners' states, radius)
MOVES = (
    ('link', ('S', 'I'), ('I', 'I'), 'tau', 0, (), None),
    ('node', ('I',), ('R',), 'gamma', 0, (), None),
)
METHOD = 'pairwise'
CLOSURE = 'weight-split'
ON_GRAPH = False
DEGREES = ('one',)  # the networks that these equations fit
WEIGHTS = ('unweighted', 'equal', 'fixed')
BANDWIDTH = None  # of the Jacobian, if it is banded
IS_CHAIN = False  # with an equation for each configuration of the nodes
REMEMBERS_LINKS = True
SMALLEST_SEED = 0.0
VIEW = None  # with types or layers, the classes that it needs
NO_THRESHOLD = None
DIVIDES_BY: tuple[str, ...] = ('S',)  # the linearisation fails if an outbreak first fills one of these
OFFERS: tuple[str, ...] = ('linearisation',)


class Network(NamedTuple):
    """Any object with these attributes will do."""

    share: Array  # (K,) of the nodes in each class
    degree: Array  # (K,)
    links: Array  # (K, K, M) ordered links of each type between two classes, per node
    weight: Array  # (K, K, M)
    nodes: int = 1000
    clustering: float = 0.0


def rates(t: Any, parameters: Values) -> list[Any]:
    """The rate of each move, and then each layer's factor."""
    tau = parameter(parameters['tau'])
    gamma = parameter(parameters['gamma'])
    return [tau, gamma]


def size(network: Network) -> int:
    """The number of equations."""
    M = network.links.shape[2]
    return 2*M + 3


def layout(network: Network, batch: bool = True) -> "Layout":
    """Where each array lies in the vector y."""
    M = network.links.shape[2]
    return Layout({
        'S': Block(()),
        'I': Block(()),
        'R': Block(()),
        'SS': Block((M,)),
        'SI': Block((M,)),
    }, batch)


def initial_state(network: Network, initial: Values) -> Array:
    S_start = shared(np.sum(initial.get('S', 0.0) * network.share))
    I_start = shared(np.sum(initial.get('I', 0.0) * network.share))
    R_start = shared(np.sum(initial.get('R', 0.0) * network.share))
    k_m = shared(network.links.sum(axis=(0, 1)))  # (M)
    y = np.empty(size(network))
    return layout(network).pack(y, [
        # S
        S_start,
        # I
        I_start,
        # R
        R_start,
        # SS
        S_start**2 * k_m,
        # SI
        I_start * S_start * k_m,
    ])


def right_hand_side(
    network: Network, parameters: Values, initial: Values, batch: bool = False, negligible: float = 1e-12
) -> Callable[[float, Array], Array]:
    """The function (t, y) -> dy/dt. With `batch`, or if a parameter is an array, y has shape (B, size).

    Set `negligible` to about ten times the integrator's absolute tolerance.
    """
    batch = batch or any(np.ndim(value) for name, value in parameters.items() if name.split(".")[0] in PARAMETERS)
    variables = layout(network, batch)
    tau = parameter(parameters['tau'])
    w = shared(mean_weight(network, axis=(0, 1)), batch)  # (M)
    gamma = parameter(parameters['gamma'])
    twice_tau = 2 * tau
    k_m = shared(network.links.sum(axis=(0, 1)), batch)  # (M)
    twice_tau_w_per_k_m = divide(2 * tau * w, k_m)  # (M)
    gamma_plus_tau_w = gamma + tau * w  # (M)
    tau_w_per_k_m = divide(tau * w, k_m)  # (M)

    def rhs(t: float, y: Array) -> Array:
        [S, I, R, SS, SI] = variables.unpack(y)
        sum_w_SI = dot(w, SI)
        sum_w_SI_per_S = per(sum_w_SI, S, negligible)
        return variables.pack(y, [
            # dS/dt
            -tau * sum_w_SI,
            # dI/dt
            tau * sum_w_SI - gamma * I,
            # dR/dt
            gamma * I,
            # dSS/dt
            (
                per(twice_tau_w_per_k_m * SI * SS, S, negligible)
                - twice_tau * sum_w_SI_per_S * SS
            ),
            # dSI/dt
            (
                tau * (sum_w_SI_per_S * SS - sum_w_SI_per_S * SI)
                + tau_w_per_k_m * (per(SI**2, S, negligible) - per(SI * SS, S, negligible))
                - gamma_plus_tau_w * SI
            ),
        ])

    return rhs


def observables(y: Array, network: Network, initial: Values) -> dict[str, Array]:
    """Each state's share of the nodes. The leading axes of y, such as time, are kept."""
    [S, I, R] = layout(network).unpack(y, 3)
    return {
        'S': np.reshape(S, y.shape[:-1]),
        'I': np.reshape(I, y.shape[:-1]),
        'R': np.reshape(R, y.shape[:-1]),
    }


def flows(
    network: Network, parameters: Values, initial: Values, batch: bool = False, negligible: float = 1e-12
) -> Callable[[float, Array], Array]:
    """The function (t, y) -> the moves per node and unit of time, of shape (B, len(FLOWS))."""
    batch = batch or any(np.ndim(value) for name, value in parameters.items() if name.split(".")[0] in PARAMETERS)
    variables = layout(network, batch)
    tau = parameter(parameters['tau'])
    w = shared(mean_weight(network, axis=(0, 1)), batch)  # (M)
    gamma = parameter(parameters['gamma'])

    def moves(t: float, y: Array) -> Array:
        [S, I, R, SS, SI] = variables.unpack(y)
        sum_w_SI = dot(w, SI)
        members = np.zeros(y.size // variables.size)
        counted = [
            # S->I
            tau * sum_w_SI + members,
            # I->R
            gamma * I + members,
        ]
        return np.transpose(counted)

    return moves


def diagonal(
    network: Network, parameters: Values, initial: Values, batch: bool = False, negligible: float = 1e-12
) -> Callable[[float, Array], Array]:
    """Each variable's own rate of growth: the stiff part of the Jacobian, for implicit integrators."""
    batch = batch or any(np.ndim(value) for name, value in parameters.items() if name.split(".")[0] in PARAMETERS)
    variables = layout(network, batch)
    gamma = parameter(parameters['gamma'])
    tau = parameter(parameters['tau'])
    twice_tau = 2 * tau
    w = shared(mean_weight(network, axis=(0, 1)), batch)  # (M)
    k_m = shared(network.links.sum(axis=(0, 1)), batch)  # (M)
    twice_tau_w_per_k_m = divide(2 * tau * w, k_m)  # (M)
    tau_w_per_k_m = divide(tau * w, k_m)  # (M)

    def own_rates(t: float, y: Array) -> Array:
        [S, I, R, SS, SI] = variables.unpack(y)
        sum_w_SI = dot(w, SI)
        sum_w_SI_per_S = per(sum_w_SI, S, negligible)
        return variables.pack(y, [
            # S
            0,
            # I
            -gamma,
            # R
            0,
            # SS
            (
                per(twice_tau_w_per_k_m * SI, S, negligible)
                - twice_tau * sum_w_SI_per_S
            ),
            # SI
            (
                per(twice_tau_w_per_k_m * SI, S, negligible)
                - gamma
                - tau * w
                - tau * sum_w_SI_per_S
                - per(tau_w_per_k_m * SS, S, negligible)
            ),
        ])

    return own_rates


def disease_free(parameters: Values) -> dict[str, Any]:
    """Each state's share when nobody is infected, and everybody starts susceptible."""
    return {'S': 1, 'I': 0, 'R': 0}


def infected_layout(network: Network) -> "Layout":
    """Where each array of a small outbreak lies in its vector y."""
    M = network.links.shape[2]
    return Layout({
        'SI': Block((M,)),
    })


def linearisation(
    network: Network, parameters: Values, initial: Values
) -> tuple[int, Callable[[Array], Array], list[Array]]:
    """A small outbreak among the uninfected shares in `initial` follows dy/dt = (F - V) y, where F infects.

    Gives the size of y, the function y -> F y, and V as rows, columns and values.
    """
    block = infected_layout(network)
    w = shared(mean_weight(network, axis=(0, 1)))  # (M)
    tau = parameter(parameters['tau'])
    S_start = shared(np.sum(initial.get('S', 0.0) * network.share))
    k_m = shared(network.links.sum(axis=(0, 1)))  # (M)
    tau_S_start_k_m = tau * S_start * k_m  # (M)
    tau_S_start_w = tau * S_start * w  # (M)
    gamma = parameter(parameters['gamma'])

    def new_infections(y: Array) -> Array:
        [SI] = block.unpack(y)
        sum_w_SI = dot(w, SI)
        return block.pack(y, [
            # SI
            sum_w_SI * tau_S_start_k_m - tau_S_start_w * SI,
        ])

    rows, columns = block.positions()
    return block.size, new_infections, triplets([
        (rows['SI'], columns['SI'], gamma),
        (rows['SI'], columns['SI'], tau * w),
    ])


def split(network: Network, parameters: Values, shares: Values | None = None) -> tuple[Array, Array]:
    """F and V as dense matrices, at these shares of the uninfected states or else at `disease_free`."""
    shares = shares or disease_free(parameters)
    count, new_infections, (rows, columns, values) = linearisation(network, parameters, shares)
    transitions = np.zeros((count, count))
    np.add.at(transitions, (rows, columns), values)
    return new_infections(np.eye(count)).T, transitions


def jacobian(network: Network, parameters: Values, shares: Values | None = None) -> Array:
    """The infected block of the Jacobian at the disease-free state."""
    gains, transitions = split(network, parameters, shares)
    return gains - transitions


def characteristic_polynomial(network: Network, parameters: Values, shares: Values | None = None) -> Array:
    """1, a1, ..., an in det(x - J) = x^n + a1 x^(n-1) + ... + an."""
    return np.poly(jacobian(network, parameters, shares)).real


def next_generation_matrix(network: Network, parameters: Values, shares: Values | None = None) -> Array:
    """F V^-1."""
    gains, transitions = split(network, parameters, shares)
    return np.linalg.solve(transitions.T, gains.T).T


def parameter(value: Any) -> Array:
    """One value, or one for each member of a batch."""
    return np.asarray(value, dtype=float)[()]


def shared(value: Any, batch: bool = True) -> Array:
    """A quantity that all members of a batch have in common."""
    return np.asarray(value, dtype=float)[(..., None) if batch else ()]


def divide(top: Any, bottom: Any) -> Array:
    """top / bottom, and 0 for a class that is empty."""
    return top * (bottom / (bottom * bottom + 1e-300))


def per(top: Any, count: Any, negligible: float) -> Array:
    """top / count, kept bounded as the count runs out and only the integrator's error is left of it."""
    return top / (count * count + negligible * negligible) ** 0.5


def dot(first: Array, second: Array) -> Array:
    """The sum of first * second over the first index of both."""
    if first.size == len(first) and second.ndim < 3:
        return first.ravel().dot(second)
    return np.einsum("a...,a...->...", first, second)


def mean_weight(network: Network, axis: tuple[int, ...]) -> Array:
    return divide((network.links * network.weight).sum(axis), network.links.sum(axis))


def triplets(terms: Sequence[tuple[Array, Array, Any]]) -> list[Array]:
    """A sparse matrix's rows, columns and values. Row -1 marks the twin of a symmetric entry."""
    flat = [np.reshape(np.broadcast_arrays(*term), (3, -1)) for term in terms]
    rows, columns, values = np.concatenate([np.empty((3, 0)), *flat], axis=1)
    return [rows[rows >= 0].astype(int), columns[rows >= 0].astype(int), values[rows >= 0]]


class Block(NamedTuple):
    shape: tuple[int, ...]
    symmetric: bool = False  # in its first two axes, so that half of it is stored


class Layout:
    """Named arrays, packed one after another into a vector. With `batch`, each gains a last axis."""

    def __init__(self, blocks: Mapping[str, Block], batch: bool = True) -> None:
        self.blocks, self.batch, self.size = blocks, batch, 0
        # For each array: its place in y, its entries in y, and which of its entries are stored.
        self._places: list[tuple[Any, Any, Array | None]] = []
        for shape, symmetric in blocks.values():
            index, stored = np.arange(prod(shape)).reshape(shape), None
            if symmetric:
                first_twin = np.minimum(index, index.swapaxes(0, 1))
                stored = np.flatnonzero(index == first_twin)
                index = np.cumsum(index == first_twin).take(first_twin) - 1
            start, self.size = self.size, self.size + (index.size if stored is None else stored.size)
            place = slice(start, self.size) if shape else start
            self._places.append((place, start + index if len(shape) > 1 else None, stored))

    def unpack(self, y: Array, count: int | None = None) -> list[Array]:
        """The arrays, or only the first few."""
        if self.batch:
            y = y.reshape(-1, self.size).T
        return [y[place] if index is None else y.take(index, axis=0) for place, index, _ in self._places[:count]]

    def pack(self, like: Array, arrays: Sequence[Any]) -> Array:
        members = (like.size // self.size,) if self.batch else ()
        y = np.empty((*members, self.size), complex if like.dtype.kind == "c" else float).T
        for (place, index, stored), array in zip(self._places, arrays, strict=True):
            if index is not None:
                if getattr(array, "shape", ()) != index.shape + members:
                    array = np.broadcast_to(array, index.shape + members)
                array = array.reshape(-1, *members)
            y[place] = array if stored is None else array.take(stored, axis=0)
        return y.T.reshape(like.shape) if self.batch else y

    def positions(self) -> tuple[dict[str, Array], dict[str, Array]]:
        """Each entry's index in y, as a row and as a column of a matrix."""
        columns = dict(zip(self.blocks, self.unpack(np.arange(self.size)), strict=True))
        rows = {name: index.copy() for name, index in columns.items()}
        for name, (shape, symmetric) in self.blocks.items():
            if symmetric:
                rows[name][np.tril_indices(shape[0], -1)] = -1
        return rows, columns


# netderive sha256 a173a484dfb7d155ca2c71baaeb56ce7ea9bae3445cb8d300f9a73e098af67a9
