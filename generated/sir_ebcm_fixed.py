"""The ebcm equations (one degree, fixed weights). Written by netderive.

    S + I -> I + I : tau
    I -> R : gamma

    dtheta_m/dt = tau w_m R(0) + tau w_m phi^S_m + gamma (1 - theta_m) - tau w_m theta_m
    dR/dt = gamma I
    phi^S_m = S(0)/theta_m prod_n(theta_n^k_n)
    S = S(0) prod_n(theta_n^k_n)
    I = 1 - R - S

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
METHOD = 'ebcm'
CLOSURE = None
ON_GRAPH = False
DEGREES = ('one',)  # the networks that these equations fit
WEIGHTS = ('unweighted', 'equal', 'fixed')
BANDWIDTH = None  # of the Jacobian, if it is banded
IS_CHAIN = False  # with an equation for each configuration of the nodes
REMEMBERS_LINKS = True
SMALLEST_SEED = 2e-10
VIEW = None  # with types or layers, the classes that it needs
NO_THRESHOLD = None
DIVIDES_BY: tuple[str, ...] = ()  # the linearisation fails if an outbreak first fills one of these
OFFERS: tuple[str, ...] = ('linearisation', 'branching_matrix', 'final_size_map')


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
    return M + 1


def layout(network: Network, batch: bool = True) -> "Layout":
    """Where each array lies in the vector y."""
    M = network.links.shape[2]
    return Layout({
        'theta': Block((M,)),
        'R': Block(()),
    }, batch)


def initial_state(network: Network, initial: Values) -> Array:
    R_start = shared(np.sum(initial.get('R', 0.0) * network.share))
    y = np.empty(size(network))
    return layout(network).pack(y, [
        # theta
        1,
        # R
        R_start,
    ])


def right_hand_side(
    network: Network, parameters: Values, initial: Values, batch: bool = False, negligible: float = 1e-12
) -> Callable[[float, Array], Array]:
    """The function (t, y) -> dy/dt. With `batch`, or if a parameter is an array, y has shape (B, size).

    Set `negligible` to about ten times the integrator's absolute tolerance.
    """
    batch = batch or any(np.ndim(value) for name, value in parameters.items() if name.split(".")[0] in PARAMETERS)
    variables = layout(network, batch)
    gamma = parameter(parameters['gamma'])
    tau = parameter(parameters['tau'])
    w = shared(mean_weight(network, axis=(0, 1)), batch)  # (M)
    tau_w = tau * w  # (M)
    S_start = shared(np.sum(initial.get('S', 0.0) * network.share), batch)
    k_m = shared(network.links.sum(axis=(0, 1)), batch)  # (M)
    R_start = shared(np.sum(initial.get('R', 0.0) * network.share), batch)

    def rhs(t: float, y: Array) -> Array:
        [theta, R] = variables.unpack(y)
        product_k_m_theta = np.prod(power(theta, k_m), axis=0)
        product_k_m_theta_per_theta = per(product_k_m_theta, np.maximum(theta, 0), negligible)  # (M)
        phi_S = S_start * product_k_m_theta_per_theta  # (M)
        S = S_start * product_k_m_theta
        I = 1 - R - S
        return variables.pack(y, [
            # dtheta/dt
            (
                gamma * (1 - theta)
                + tau_w * (phi_S - theta)
                + tau * R_start * w
            ),
            # dR/dt
            gamma * I,
        ])

    return rhs


def observables(y: Array, network: Network, initial: Values) -> dict[str, Array]:
    """Each state's share of the nodes. The leading axes of y, such as time, are kept."""
    S_start = shared(np.sum(initial.get('S', 0.0) * network.share))
    k_m = shared(network.links.sum(axis=(0, 1)))  # (M)
    [theta, R] = layout(network).unpack(y, 2)
    product_k_m_theta = np.prod(power(theta, k_m), axis=0)
    S = S_start * product_k_m_theta
    I = 1 - R - S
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
    S_start = shared(np.sum(initial.get('S', 0.0) * network.share), batch)
    k_m = shared(network.links.sum(axis=(0, 1)), batch)  # (M)
    gamma = parameter(parameters['gamma'])
    tau = parameter(parameters['tau'])
    R_start = shared(np.sum(initial.get('R', 0.0) * network.share), batch)
    w = shared(mean_weight(network, axis=(0, 1)), batch)  # (M)
    tau_w = tau * w  # (M)

    def moves(t: float, y: Array) -> Array:
        [theta, R] = variables.unpack(y)
        product_k_m_theta = np.prod(power(theta, k_m), axis=0)
        product_k_m_theta_per_theta = per(product_k_m_theta, np.maximum(theta, 0), negligible)  # (M)
        phi_S = S_start * product_k_m_theta_per_theta  # (M)
        gamma_minus_theta_plus_tau_R_start_w_plus_tau_phi_S_w_minus_ = per((gamma * (1 - theta) + tau * R_start * w + tau_w * phi_S - tau_w * theta), np.maximum(theta, 0), negligible)  # (M)
        sum_k_m_gamma_minus_theta_plus_tau_R_start_w_plus_tau_phi_S_ = dot(k_m, gamma_minus_theta_plus_tau_R_start_w_plus_tau_phi_S_w_minus_)
        S = S_start * product_k_m_theta
        I = 1 - R - S
        members = np.zeros(y.size // variables.size)
        counted = [
            # S->I
            -S_start * product_k_m_theta * sum_k_m_gamma_minus_theta_plus_tau_R_start_w_plus_tau_phi_S_ + members,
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
    w = shared(mean_weight(network, axis=(0, 1)), batch)  # (M)

    def own_rates(t: float, y: Array) -> Array:
        [theta, R] = variables.unpack(y)
        return variables.pack(y, [
            # theta
            -gamma - tau * w,
            # R
            0,
        ])

    return own_rates


def disease_free(parameters: Values) -> dict[str, Any]:
    """Each state's share when nobody is infected, and everybody starts susceptible."""
    return {'S': 1, 'I': 0, 'R': 0}


def infected_layout(network: Network) -> "Layout":
    """Where each array of a small outbreak lies in its vector y."""
    M = network.links.shape[2]
    return Layout({
        'theta': Block((M,)),
    })


def linearisation(
    network: Network, parameters: Values, initial: Values
) -> tuple[int, Callable[[Array], Array], list[Array]]:
    """A small outbreak among the uninfected shares in `initial` follows dy/dt = (F - V) y, where F infects.

    Gives the size of y, the function y -> F y, and V as rows, columns and values.
    """
    block = infected_layout(network)
    tau = parameter(parameters['tau'])
    w = shared(mean_weight(network, axis=(0, 1)))  # (M)
    tau_w = tau * w  # (M)
    S_start = shared(np.sum(initial.get('S', 0.0) * network.share))
    k_m = shared(network.links.sum(axis=(0, 1)))  # (M)
    gamma = parameter(parameters['gamma'])

    def new_infections(y: Array) -> Array:
        [theta] = block.unpack(y)
        sum_k_m_theta = dot(k_m, theta)
        return block.pack(y, [
            # theta
            tau_w * (S_start * sum_k_m_theta - S_start * theta),
        ])

    rows, columns = block.positions()
    return block.size, new_infections, triplets([
        (rows['theta'], columns['theta'], gamma),
        (rows['theta'], columns['theta'], tau * w),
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


def branching_matrix(network: Network, parameters: Values, initial: Values) -> Array:
    """The mean number of infections of each type (rows) that one of each type (columns) causes."""
    tau = parameter(parameters['tau'])
    S_start = shared(np.sum(initial.get('S', 0.0) * network.share))
    w = shared(mean_weight(network, axis=(0, 1)))  # (M)
    delta = shared(np.eye(network.links.shape[2]))  # (M, M)
    k_m = shared(network.links.sum(axis=(0, 1)))  # (M)
    gamma = parameter(parameters['gamma'])
    types = network.links.shape[2]
    return np.block([
        [
            np.broadcast_to(divide(tau * S_start * w[:, None] * (k_m[:, None] - delta), gamma + tau * w[:, None]), (types, types, 1))[..., 0],
        ],
    ])


def final_size_map(
    network: Network, parameters: Values, initial: Values
) -> tuple[int, Callable[[Array], tuple[Array, Array]]]:
    """The chance x = 1 - theta that a link ever transmits is the largest fixed point of a map.

    Gives the size of x, and the function x -> (the next x, the final size), for x of shape (size, B).
    """
    tau = parameter(parameters['tau'])
    I_start = shared(np.sum(initial.get('I', 0.0) * network.share))
    w = shared(mean_weight(network, axis=(0, 1)))  # (M)
    gamma = parameter(parameters['gamma'])
    S_start = shared(np.sum(initial.get('S', 0.0) * network.share))
    tau_S_start_w_per_gamma_plus_tau_w = divide(tau * S_start * w, gamma + tau * w)  # (M)
    k_m = shared(network.links.sum(axis=(0, 1)))  # (M)
    R_start = shared(np.sum(initial.get('R', 0.0) * network.share))

    def advance(x: Array) -> tuple[Array, Array]:
        sum_k_m_x = dot(k_m, np.log1p(-x))
        return (
            divide(tau * I_start * w, gamma + tau * w)
            - tau_S_start_w_per_gamma_plus_tau_w * np.expm1(sum_k_m_x - np.log1p(-x))
        ), I_start + R_start - S_start * np.expm1(sum_k_m_x)

    return network.links.shape[2], advance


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


def power(chance: Array, links: Any) -> Array:
    """chance ** links, also where rounding takes the chance to zero or below."""
    return np.exp(links * np.log(np.maximum(chance, 1e-100)))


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


# netderive sha256 28c4dfe2f95bf12163e50caa73eb3c2c4cc5528aadffa825f77768a375cdf53f
