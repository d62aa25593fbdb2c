"""The ebcm equations (several degrees, no weights). Written by netderive.

    S + I -> I + I : tau
    I -> R : gamma

    dtheta/dt = tau phi^S + gamma (1 - theta) + tau sum_q(P_e(q) R(q,0)) - tau theta
    dR/dt = gamma I
    phi^S = sum_q(P_e(q) S(q,0) theta^(q - 1))
    S = sum_q(P(q) S(q,0) theta^q)
    I = 1 - R - S

Counts are per node of the network. To integrate with SciPy alone:

    rhs = right_hand_side(network, parameters, initial)
    y = solve_ivp(rhs, (0, 10), initial_state(network, initial)).y.T
    shares = observables(y, network, initial)

`initial` maps each state to its share. A parameter may be an array of B values, with y of shape
(B, size). Inside, every array has that batch as a last axis, after the shape in its comment.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

Array = np.ndarray[Any, Any]
Values = Mapping[str, Any]

FORMAT = 1
STATES = ('S', 'I', 'R')
REPORTED = {'S': ('S',), 'I': ('I',), 'R': ('R',)}
SUSCEPTIBLE = 'S'
INFECTED: tuple[str, ...] = ('I',)
PARAMETERS: tuple[str, ...] = ('tau', 'gamma')
DEPENDS_ON_TIME = False
RECURRENT = False  # whether a node can be infected again and again
# (source, neighbour, target, rate)
TRANSITIONS = (
    ('S', 'I', 'I', 'tau'),
    ('I', None, 'R', 'gamma'),
)
# (kind, the states at a link's ends, the states of new partners, radius, rate)
LINK_RULES: tuple[Any, ...] = ()
METHOD = 'ebcm'
CLOSURE = None
ON_GRAPH = False
DEGREES = ('one', 'several')  # the networks that these equations fit
WEIGHTS = ('unweighted',)
BANDWIDTH = None  # of the Jacobian, if it is banded
DIFFERENTIABLE = True  # at the disease-free state
NO_THRESHOLD = None


class Network(NamedTuple):
    """Any object with these attributes will do."""

    share: Array  # (K,) of the nodes in each class
    degree: Array  # (K,)
    links: Array  # (K, K, M) ordered links of each type between two classes, per node
    weight: Array  # (K, K, M)
    nodes: int = 1000
    clustering: float = 0.0


def rates(t: Any, parameters: Values) -> list[Any]:
    """The rate of each transition, then of each link rule."""
    tau = batch(parameters['tau'])
    gamma = batch(parameters['gamma'])
    return [tau, gamma]


def size(network: Network) -> int:
    """The number of equations."""
    return 2


def layout(network: Network) -> "Layout":
    """Where each array lies in the vector y."""
    return Layout({
        'theta': Block(()),
        'R': Block(()),
    })


def initial_state(network: Network, initial: Values) -> Array:
    share = batched(network.share)  # (K)
    R_start = batched(initial.get('R', 0.0) * np.ones_like(network.share))  # (K)
    y = np.empty(size(network))
    return layout(network).pack(y, [
        # theta
        1,
        # R
        np.einsum("a...,a...->...", share, R_start),
    ])


def right_hand_side(network: Network, parameters: Values, initial: Values) -> Callable[[float, Array], Array]:
    """The function (t, y) -> dy/dt."""
    variables = layout(network)
    gamma = batch(parameters['gamma'])
    tau = batch(parameters['tau'])
    P_e = batched(normalised(network.links.sum(axis=(1, 2)), axis=0))  # (K)
    S_start = batched(initial.get('S', 0.0) * np.ones_like(network.share))  # (K)
    P_e_S_start = P_e * S_start  # (K)
    degree = batched(network.degree)  # (K)
    R_start = batched(initial.get('R', 0.0) * np.ones_like(network.share))  # (K)
    sum_P_e_R_start = np.einsum("a...,a...->...", P_e, R_start)
    share = batched(network.share)  # (K)
    share_S_start = share * S_start  # (K)

    def rhs(t: float, y: Array) -> Array:
        [theta, R] = variables.unpack(y)
        phi_S = np.einsum("a...,a...->...", P_e_S_start, power(theta, degree - 1))
        S = np.einsum("a...,a...->...", share_S_start, power(theta, degree))
        I = 1 - R - S
        return variables.pack(y, [
            # dtheta/dt
            (
                gamma * (1 - theta)
                + tau * phi_S
                + tau * sum_P_e_R_start
                - tau * theta
            ),
            # dR/dt
            gamma * I,
        ])

    return rhs


def observables(y: Array, network: Network, initial: Values) -> dict[str, Array]:
    """Each state's share of the nodes. The leading axes of y, such as time, are kept."""
    share = batched(network.share)  # (K)
    S_start = batched(initial.get('S', 0.0) * np.ones_like(network.share))  # (K)
    share_S_start = share * S_start  # (K)
    degree = batched(network.degree)  # (K)
    [theta, R] = layout(network).unpack(y)
    S = np.einsum("a...,a...->...", share_S_start, power(theta, degree))
    I = 1 - R - S
    return {
        'S': np.reshape(S, y.shape[:-1]),
        'I': np.reshape(I, y.shape[:-1]),
        'R': np.reshape(R, y.shape[:-1]),
    }


def diagonal(network: Network, parameters: Values, initial: Values) -> Callable[[float, Array], Array]:
    """Each variable's own rate of growth: the stiff part of the Jacobian, for implicit integrators."""
    variables = layout(network)
    gamma = batch(parameters['gamma'])
    tau = batch(parameters['tau'])

    def own_rates(t: float, y: Array) -> Array:
        [theta, R] = variables.unpack(y)
        return variables.pack(y, [
            # theta
            -gamma - tau,
            # R
            0,
        ])

    return own_rates


def linearisation(network: Network, parameters: Values) -> tuple[int, Callable[[Array], Array], list[Array]]:
    """A small outbreak follows dy/dt = (F - V) y, where F makes new infections.

    Gives the size of y, the function y -> F y, and V as rows, columns and values.
    """
    block = Layout({
        'theta': Block(()),
    })
    tau = batch(parameters['tau'])
    degree = batched(network.degree)  # (K)
    P_e = batched(normalised(network.links.sum(axis=(1, 2)), axis=0))  # (K)
    sum_excess_degree_P_e = np.einsum("a...,a...->...", degree - 1, P_e)
    tau_sum_excess_degree_P_e = tau * sum_excess_degree_P_e
    gamma = batch(parameters['gamma'])

    def new_infections(y: Array) -> Array:
        [theta] = block.unpack(y)
        return block.pack(y, [
            # theta
            tau_sum_excess_degree_P_e * theta,
        ])

    rows, columns = block.positions()
    return block.size, new_infections, triplets([
        (rows['theta'], columns['theta'], gamma),
        (rows['theta'], columns['theta'], tau),
    ])


def split(network: Network, parameters: Values) -> tuple[Array, Array]:
    """F and V as dense matrices."""
    count, new_infections, (rows, columns, values) = linearisation(network, parameters)
    transitions = np.zeros((count, count))
    np.add.at(transitions, (rows, columns), values)
    return new_infections(np.eye(count)).T, transitions


def jacobian(network: Network, parameters: Values) -> Array:
    """The infected block of the Jacobian at the disease-free state."""
    gains, transitions = split(network, parameters)
    return gains - transitions


def characteristic_polynomial(network: Network, parameters: Values) -> Array:
    """1, a1, ..., an in det(x - J) = x^n + a1 x^(n-1) + ... + an."""
    return np.poly(jacobian(network, parameters)).real


def next_generation_matrix(network: Network, parameters: Values) -> Array:
    """F V^-1."""
    gains, transitions = split(network, parameters)
    return np.linalg.solve(transitions.T, gains.T).T


def branching_matrix(network: Network, parameters: Values) -> Array:
    """The mean number of infections of each type (rows) that one of each type (columns) causes."""
    tau = batch(parameters['tau'])
    degree = batched(network.degree)  # (K)
    P_e = batched(normalised(network.links.sum(axis=(1, 2)), axis=0))  # (K)
    gamma = batch(parameters['gamma'])
    types = len(network.share)
    return np.block([
        [
            np.broadcast_to(tau * (degree - 1) * P_e[:, None] / (gamma + tau), (types, types, 1))[..., 0],
        ],
    ])


def final_size_map(
    network: Network, parameters: Values, initial: Values
) -> tuple[int, Callable[[Array], tuple[Array, Array]]]:
    """The chance x = 1 - theta that a link ever transmits is the largest fixed point of a map.

    Gives the size of x, and the function x -> (the next x, the final size), for x of shape (size, B).
    """
    tau = batch(parameters['tau'])
    I_start = batched(initial.get('I', 0.0) * np.ones_like(network.share))  # (K)
    P_e = batched(normalised(network.links.sum(axis=(1, 2)), axis=0))  # (K)
    sum_I_start_P_e = np.einsum("a...,a...->...", I_start, P_e)
    gamma = batch(parameters['gamma'])
    tau_per_gamma_tau = tau / (gamma + tau)
    S_start = batched(initial.get('S', 0.0) * np.ones_like(network.share))  # (K)
    P_e_S_start = P_e * S_start  # (K)
    degree = batched(network.degree)  # (K)
    excess_degree = degree - 1  # (K)
    share = batched(network.share)  # (K)
    R_start = batched(initial.get('R', 0.0) * np.ones_like(network.share))  # (K)

    def advance(x: Array) -> tuple[Array, Array]:
        sum_P_e_S_start_excess_degree_x = np.einsum("a...,a...->...", P_e_S_start, np.expm1(np.log1p(-x) * excess_degree))
        return (
            tau * sum_I_start_P_e / (gamma + tau)
            - tau_per_gamma_tau * sum_P_e_S_start_excess_degree_x
        ), np.einsum("a...,a...->...", share, I_start + R_start - S_start * np.expm1(np.log1p(-x) * degree))

    return 1, advance


def batch(value: Any) -> Array:
    """A parameter: one value, or one for each member of a batch."""
    return np.atleast_1d(np.asarray(value, dtype=float))


def batched(value: Any) -> Array:
    """A quantity that all members of a batch share."""
    return np.asarray(value, dtype=float)[..., None]


def divide(top: Any, bottom: Any) -> Array:
    """top / bottom, and 0 for a class that is empty."""
    return top / np.where(abs(bottom) > 1e-200, bottom, np.inf)


def power(chance: Array, links: Any) -> Array:
    """chance ** links. A negative count of links only ever comes with a factor of zero."""
    return np.maximum(chance, 0.0) ** np.maximum(links, 0.0)


def normalised(table: Array, axis: Any) -> Array:
    """Chances that sum to 1 along the axes. A class with no links takes those of the whole network."""
    table = np.where(table.sum(axis, keepdims=True) > 0, table, table.sum(axis=0))
    return divide(table, table.sum(axis, keepdims=True))


def triplets(terms: Sequence[tuple[Array, Array, Any]]) -> list[Array]:
    """A sparse matrix's rows, columns and values. Row -1 marks the twin of a symmetric entry."""
    flat = [np.reshape(np.broadcast_arrays(*term), (3, -1)) for term in terms]
    rows, columns, values = np.concatenate([np.empty((3, 0)), *flat], axis=1)
    return [rows[rows >= 0].astype(int), columns[rows >= 0].astype(int), values[rows >= 0]]


class Block(NamedTuple):
    shape: tuple[int, ...]
    symmetric: bool = False  # in its first two axes, so that half of it is stored


class Layout:
    """Named arrays, packed one after another into a vector."""

    def __init__(self, blocks: Mapping[str, Block]) -> None:
        self.blocks = blocks
        self.size = 0
        self._places: list[tuple[slice, tuple[int, ...], Any, Any]] = []
        for shape, symmetric in blocks.values():
            half = mirror = None
            stored = shape
            if symmetric:
                half = np.triu_indices(shape[0])
                mirror = np.empty(shape[:2], dtype=int)
                mirror[half] = mirror.T[half] = np.arange(len(half[0]))
                stored = (len(half[0]), *shape[2:])
            start, self.size = self.size, self.size + int(np.prod(stored))
            self._places.append((slice(start, self.size), (*stored, -1), half, mirror))

    def unpack(self, y: Array) -> list[Array]:
        y = np.ascontiguousarray(y.reshape(-1, self.size).T)
        return [
            y[place].reshape(shape) if mirror is None else y[place].reshape(shape).take(mirror, axis=0)
            for place, shape, _, mirror in self._places
        ]

    def pack(self, like: Array, arrays: Sequence[Any]) -> Array:
        y = np.empty((self.size, like.size // self.size), dtype=np.promote_types(like.dtype, float))
        for (place, shape, half, mirror), array in zip(self._places, arrays, strict=True):
            if mirror is not None:
                array = np.broadcast_to(array, (*mirror.shape, *shape[1:-1], y.shape[1]))[half]
            y[place].reshape(shape)[...] = array
        return y.T.reshape(like.shape)

    def positions(self) -> tuple[dict[str, Array], dict[str, Array]]:
        """Each entry's index in y, as a row and as a column of a matrix."""
        columns = dict(zip(self.blocks, self.unpack(np.arange(self.size)), strict=True))
        rows = {name: index.copy() for name, index in columns.items()}
        for name, (shape, symmetric) in self.blocks.items():
            if symmetric:
                rows[name][np.tril_indices(shape[0], -1)] = -1
        return rows, columns


# netderive sha256 dd1de039d134df61d01c3dc4a0e3515eb6096967157c3e339a1bac90858f66d4
