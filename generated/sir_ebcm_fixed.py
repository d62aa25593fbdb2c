"""The ebcm equations (one degree, fixed weights). Written by netderive.

    S + I -> I + I : tau
    I -> R : gamma

    dtheta_m/dt = tau w_m R(0) + tau w_m phi^S_m + gamma (1 - theta_m) - tau w_m theta_m
    dR/dt = gamma I
    phi^S_m = S(0) 1/theta_m prod_n(theta_n^k_n)
    S = S(0) prod_n(theta_n^k_n)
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
DEGREES = ('one',)  # the networks that these equations fit
WEIGHTS = ('unweighted', 'equal', 'fixed')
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
    M = network.links.shape[2]
    return M + 1


def layout(network: Network) -> "Layout":
    """Where each array lies in the vector y."""
    M = network.links.shape[2]
    return Layout({
        'theta': Block((M,)),
        'R': Block(()),
    })


def initial_state(network: Network, initial: Values) -> Array:
    R_start = batched(np.sum(initial.get('R', 0.0) * network.share))
    y = np.empty(size(network))
    return layout(network).pack(y, [
        # theta
        1,
        # R
        R_start,
    ])


def right_hand_side(network: Network, parameters: Values, initial: Values) -> Callable[[float, Array], Array]:
    """The function (t, y) -> dy/dt."""
    variables = layout(network)
    gamma = batch(parameters['gamma'])
    tau = batch(parameters['tau'])
    R_start = batched(np.sum(initial.get('R', 0.0) * network.share))
    w = batched(mean_weight(network, axis=(0, 1)))  # (M)
    tau_w = tau * w  # (M)
    S_start = batched(np.sum(initial.get('S', 0.0) * network.share))
    k_m = batched(network.links.sum(axis=(0, 1)))  # (M)

    def rhs(t: float, y: Array) -> Array:
        [theta, R] = variables.unpack(y)
        product_k_m_theta = np.prod(power(theta, k_m), axis=0)
        phi_S = divide(S_start * product_k_m_theta, theta)  # (M)
        S = S_start * product_k_m_theta
        I = 1 - R - S
        return variables.pack(y, [
            # dtheta/dt
            (
                gamma * (1 - theta)
                + tau * R_start * w
                + tau_w * phi_S
                - tau_w * theta
            ),
            # dR/dt
            gamma * I,
        ])

    return rhs


def observables(y: Array, network: Network, initial: Values) -> dict[str, Array]:
    """Each state's share of the nodes. The leading axes of y, such as time, are kept."""
    S_start = batched(np.sum(initial.get('S', 0.0) * network.share))
    k_m = batched(network.links.sum(axis=(0, 1)))  # (M)
    [theta, R] = layout(network).unpack(y)
    product_k_m_theta = np.prod(power(theta, k_m), axis=0)
    S = S_start * product_k_m_theta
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
    w = batched(mean_weight(network, axis=(0, 1)))  # (M)

    def own_rates(t: float, y: Array) -> Array:
        [theta, R] = variables.unpack(y)
        return variables.pack(y, [
            # theta
            -gamma - tau * w,
            # R
            0,
        ])

    return own_rates


def linearisation(network: Network, parameters: Values) -> tuple[int, Callable[[Array], Array], list[Array]]:
    """A small outbreak follows dy/dt = (F - V) y, where F makes new infections.

    Gives the size of y, the function y -> F y, and V as rows, columns and values.
    """
    M = network.links.shape[2]
    block = Layout({
        'theta': Block((M,)),
    })
    tau = batch(parameters['tau'])
    w = batched(mean_weight(network, axis=(0, 1)))  # (M)
    tau_w = tau * w  # (M)
    k_m = batched(network.links.sum(axis=(0, 1)))  # (M)
    gamma = batch(parameters['gamma'])

    def new_infections(y: Array) -> Array:
        [theta] = block.unpack(y)
        sum_k_m_theta = np.einsum("a...,a...->...", k_m, theta)
        return block.pack(y, [
            # theta
            tau_w * (sum_k_m_theta - theta),
        ])

    rows, columns = block.positions()
    return block.size, new_infections, triplets([
        (rows['theta'], columns['theta'], gamma),
        (rows['theta'], columns['theta'], tau * w),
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
    w = batched(mean_weight(network, axis=(0, 1)))  # (M)
    delta = batched(np.eye(network.links.shape[2]))  # (M, M)
    k_m = batched(network.links.sum(axis=(0, 1)))  # (M)
    gamma = batch(parameters['gamma'])
    types = network.links.shape[2]
    return np.block([
        [
            np.broadcast_to(divide(tau * w[:, None] * (k_m[:, None] - delta), gamma + tau * w[:, None]), (types, types, 1))[..., 0],
        ],
    ])


def final_size_map(
    network: Network, parameters: Values, initial: Values
) -> tuple[int, Callable[[Array], tuple[Array, Array]]]:
    """The chance x = 1 - theta that a link ever transmits is the largest fixed point of a map.

    Gives the size of x, and the function x -> (the next x, the final size), for x of shape (size, B).
    """
    tau = batch(parameters['tau'])
    I_start = batched(np.sum(initial.get('I', 0.0) * network.share))
    w = batched(mean_weight(network, axis=(0, 1)))  # (M)
    gamma = batch(parameters['gamma'])
    S_start = batched(np.sum(initial.get('S', 0.0) * network.share))
    tau_S_start_w_per_gamma_tau_w = divide(tau * S_start * w, gamma + tau * w)  # (M)
    k_m = batched(network.links.sum(axis=(0, 1)))  # (M)
    R_start = batched(np.sum(initial.get('R', 0.0) * network.share))

    def advance(x: Array) -> tuple[Array, Array]:
        sum_k_m_x = np.einsum("a...,a...->...", k_m, np.log1p(-x))
        return (
            divide(tau * I_start * w, gamma + tau * w)
            - tau_S_start_w_per_gamma_tau_w * np.expm1(sum_k_m_x - np.log1p(-x))
        ), I_start + R_start - S_start * np.expm1(sum_k_m_x)

    return network.links.shape[2], advance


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


# netderive sha256 05d62267ad4a8199a29ac6b11cf6986f9c6e2ed06018877bce641abc980499a8
