"""The ebcm equations (several degrees, random weights). Written by netderive.

    S + I -> E + I : tau
    E -> I : sigma
    I -> R : gamma

    dtheta_m/dt = -tau w_m phi^I_m
    dphi^E_m/dt = tau sum_n(p_n w_n phi^I_n) sum_q(P_e(q) S(q,0) (q - 1) theta^(q - 2))
                  - sigma phi^E_m
    dphi^I_m/dt = sigma phi^E_m - gamma phi^I_m - tau w_m phi^I_m
    dE/dt = tau sum_n(p_n w_n phi^I_n) sum_q(q P(q) S(q,0) theta^(q - 1)) - sigma E
    dI/dt = sigma E - gamma I
    dR/dt = gamma I
    theta = sum_n(p_n theta_n)
    S = sum_q(P(q) S(q,0) theta^q)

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
STATES = ('S', 'E', 'I', 'R')
REPORTED = {'S': ('S',), 'E': ('E',), 'I': ('I',), 'R': ('R',)}
SUSCEPTIBLE = 'S'
SPARED = ('S',)  # the final size counts the nodes in none of these
INFECTED: tuple[str, ...] = ('E', 'I')
INFECTABLE = ('S',)
RECURRENT = False  # whether a node can be infected again and again
REINFECTS = False  # or at least twice
FLOWS: tuple[str, ...] = ('S->E', 'E->I', 'I->R')
PARAMETERS: tuple[str, ...] = ('tau', 'sigma', 'gamma')
TYPED: tuple[str, ...] = ()  # these have a value for each type, as in "gamma.child"
# (layer, the factor of its weights)
FACTORS: tuple[tuple[str, str], ...] = ()
DEPENDS_ON_TIME = False
# (what it needs, its nodes' states before, and after, rate, the change in their link, new partners' states, radius)
MOVES = (
    ('link', ('S', 'I'), ('E', 'I'), 'tau', 0, (), None),
    ('node', ('E',), ('I',), 'sigma', 0, (), None),
    ('node', ('I',), ('R',), 'gamma', 0, (), None),
)
METHOD = 'ebcm'
CLOSURE = None
ON_GRAPH = False
DEGREES = ('one', 'several')  # the networks that these equations fit
WEIGHTS = ('unweighted', 'equal', 'random')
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
    sigma = parameter(parameters['sigma'])
    gamma = parameter(parameters['gamma'])
    return [tau, sigma, gamma]


def size(network: Network) -> int:
    """The number of equations."""
    M = network.links.shape[2]
    return 3*M + 3


def layout(network: Network, batch: bool = True) -> "Layout":
    """Where each array lies in the vector y."""
    M = network.links.shape[2]
    return Layout({
        'theta': Block((M,)),
        'phi_E': Block((M,)),
        'phi_I': Block((M,)),
        'E': Block(()),
        'I': Block(()),
        'R': Block(()),
    }, batch)


def initial_state(network: Network, initial: Values) -> Array:
    E_start = shared(initial.get('E', 0.0) * np.ones_like(network.share))  # (K)
    P_e = shared(normalised(network.links.sum(axis=(1, 2)), axis=0))  # (K)
    sum_E_start_P_e = dot(E_start, P_e)
    I_start = shared(initial.get('I', 0.0) * np.ones_like(network.share))  # (K)
    sum_I_start_P_e = dot(I_start, P_e)
    share = shared(network.share)  # (K)
    R_start = shared(initial.get('R', 0.0) * np.ones_like(network.share))  # (K)
    y = np.empty(size(network))
    return layout(network).pack(y, [
        # theta
        1,
        # phi_E
        sum_E_start_P_e,
        # phi_I
        sum_I_start_P_e,
        # E
        dot(E_start, share),
        # I
        dot(I_start, share),
        # R
        dot(share, R_start),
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
    tau_w = tau * w  # (M)
    sigma = parameter(parameters['sigma'])
    p = shared(normalised(network.links.sum(axis=(0, 1)), axis=0), batch)  # (M)
    p_w = p * w  # (M)
    degree = shared(network.degree, batch)  # (K)
    P_e = shared(normalised(network.links.sum(axis=(1, 2)), axis=0), batch)  # (K)
    S_start = shared(initial.get('S', 0.0) * np.ones_like(network.share), batch)  # (K)
    excess_degree_P_e_S_start = (degree - 1) * P_e * S_start  # (K)
    degree_minus = degree - 2  # (K)
    gamma = parameter(parameters['gamma'])
    gamma_plus_tau_w = gamma + tau * w  # (M)
    share = shared(network.share, batch)  # (K)
    degree_share_S_start = degree * share * S_start  # (K)
    excess_degree = degree - 1  # (K)

    def rhs(t: float, y: Array) -> Array:
        [theta, phi_E, phi_I, E, I, R] = variables.unpack(y)
        sum_p_w_phi_I = dot(p_w, phi_I)
        theta_mean = dot(p, theta)
        sum_theta_mean_degree_minus_excess_degree_P_e_S_start = dot(excess_degree_P_e_S_start, power(theta_mean, degree_minus))
        sum_theta_mean_excess_degree_degree_share_S_start = dot(degree_share_S_start, power(theta_mean, excess_degree))
        return variables.pack(y, [
            # dtheta/dt
            -tau_w * phi_I,
            # dphi_E/dt
            (
                tau * sum_p_w_phi_I * sum_theta_mean_degree_minus_excess_degree_P_e_S_start
                - sigma * phi_E
            ),
            # dphi_I/dt
            sigma * phi_E - gamma_plus_tau_w * phi_I,
            # dE/dt
            (
                tau * sum_p_w_phi_I * sum_theta_mean_excess_degree_degree_share_S_start
                - sigma * E
            ),
            # dI/dt
            sigma * E - gamma * I,
            # dR/dt
            gamma * I,
        ])

    return rhs


def observables(y: Array, network: Network, initial: Values) -> dict[str, Array]:
    """Each state's share of the nodes. The leading axes of y, such as time, are kept."""
    share = shared(network.share)  # (K)
    S_start = shared(initial.get('S', 0.0) * np.ones_like(network.share))  # (K)
    share_S_start = share * S_start  # (K)
    p = shared(normalised(network.links.sum(axis=(0, 1)), axis=0))  # (M)
    degree = shared(network.degree)  # (K)
    [theta, phi_E, phi_I, E, I, R] = layout(network).unpack(y, 6)
    theta_mean = dot(p, theta)
    S = dot(share_S_start, power(theta_mean, degree))
    return {
        'S': np.reshape(S, y.shape[:-1]),
        'E': np.reshape(E, y.shape[:-1]),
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
    p = shared(normalised(network.links.sum(axis=(0, 1)), axis=0), batch)  # (M)
    w = shared(mean_weight(network, axis=(0, 1)), batch)  # (M)
    p_w = p * w  # (M)
    degree = shared(network.degree, batch)  # (K)
    share = shared(network.share, batch)  # (K)
    S_start = shared(initial.get('S', 0.0) * np.ones_like(network.share), batch)  # (K)
    degree_share_S_start = degree * share * S_start  # (K)
    excess_degree = degree - 1  # (K)
    sigma = parameter(parameters['sigma'])
    gamma = parameter(parameters['gamma'])

    def moves(t: float, y: Array) -> Array:
        [theta, phi_E, phi_I, E, I, R] = variables.unpack(y)
        sum_p_w_phi_I = dot(p_w, phi_I)
        theta_mean = dot(p, theta)
        sum_theta_mean_excess_degree_degree_share_S_start = dot(degree_share_S_start, power(theta_mean, excess_degree))
        members = np.zeros(y.size // variables.size)
        counted = [
            # S->E
            tau * sum_p_w_phi_I * sum_theta_mean_excess_degree_degree_share_S_start + members,
            # E->I
            sigma * E + members,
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
    sigma = parameter(parameters['sigma'])
    gamma = parameter(parameters['gamma'])
    tau = parameter(parameters['tau'])
    w = shared(mean_weight(network, axis=(0, 1)), batch)  # (M)

    def own_rates(t: float, y: Array) -> Array:
        [theta, phi_E, phi_I, E, I, R] = variables.unpack(y)
        return variables.pack(y, [
            # theta
            0,
            # phi_E
            -sigma,
            # phi_I
            -gamma - tau * w,
            # E
            -sigma,
            # I
            -gamma,
            # R
            0,
        ])

    return own_rates


def disease_free(parameters: Values) -> dict[str, Any]:
    """Each state's share when nobody is infected, and everybody starts susceptible."""
    return {'S': 1, 'E': 0, 'I': 0, 'R': 0}


def infected_layout(network: Network) -> "Layout":
    """Where each array of a small outbreak lies in its vector y."""
    M = network.links.shape[2]
    return Layout({
        'phi_E': Block((M,)),
        'phi_I': Block((M,)),
    })


def linearisation(
    network: Network, parameters: Values, initial: Values
) -> tuple[int, Callable[[Array], Array], list[Array]]:
    """A small outbreak among the uninfected shares in `initial` follows dy/dt = (F - V) y, where F infects.

    Gives the size of y, the function y -> F y, and V as rows, columns and values.
    """
    block = infected_layout(network)
    tau = parameter(parameters['tau'])
    degree = shared(network.degree)  # (K)
    P_e = shared(normalised(network.links.sum(axis=(1, 2)), axis=0))  # (K)
    S_start = shared(initial.get('S', 0.0) * np.ones_like(network.share))  # (K)
    sum_excess_degree_P_e_S_start = dot((degree - 1) * P_e, S_start)
    tau_sum_excess_degree_P_e_S_start = tau * sum_excess_degree_P_e_S_start
    p = shared(normalised(network.links.sum(axis=(0, 1)), axis=0))  # (M)
    w = shared(mean_weight(network, axis=(0, 1)))  # (M)
    p_w = p * w  # (M)
    sigma = parameter(parameters['sigma'])
    gamma = parameter(parameters['gamma'])

    def new_infections(y: Array) -> Array:
        [phi_E, phi_I] = block.unpack(y)
        sum_p_w_phi_I = dot(p_w, phi_I)
        return block.pack(y, [
            # phi_E
            tau_sum_excess_degree_P_e_S_start * sum_p_w_phi_I,
            # phi_I
            0,
        ])

    rows, columns = block.positions()
    return block.size, new_infections, triplets([
        (rows['phi_E'], columns['phi_E'], sigma),
        (rows['phi_I'], columns['phi_I'], gamma),
        (rows['phi_I'], columns['phi_E'], -sigma),
        (rows['phi_I'], columns['phi_I'], tau * w),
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
    p = shared(normalised(network.links.sum(axis=(0, 1)), axis=0))  # (M)
    w = shared(mean_weight(network, axis=(0, 1)))  # (M)
    gamma = parameter(parameters['gamma'])
    sum_p_w_per_gamma_plus_tau_w = (divide(p * w, gamma + tau * w)).sum(axis=0)
    degree = shared(network.degree)  # (K)
    P_e = shared(normalised(network.links.sum(axis=(1, 2)), axis=0))  # (K)
    S_start = shared(initial.get('S', 0.0) * np.ones_like(network.share))  # (K)
    types = len(network.share)
    return np.block([
        [
            np.broadcast_to(tau * sum_p_w_per_gamma_plus_tau_w * (degree - 1) * P_e[:, None] * S_start[:, None], (types, types, 1))[..., 0],
        ],
    ])


def final_size_map(
    network: Network, parameters: Values, initial: Values
) -> tuple[int, Callable[[Array], tuple[Array, Array]]]:
    """The chance x = 1 - theta that a link ever transmits is the largest fixed point of a map.

    Gives the size of x, and the function x -> (the next x, the final size), for x of shape (size, B).
    """
    tau = parameter(parameters['tau'])
    E_start = shared(initial.get('E', 0.0) * np.ones_like(network.share))  # (K)
    P_e = shared(normalised(network.links.sum(axis=(1, 2)), axis=0))  # (K)
    sum_E_start_P_e = dot(E_start, P_e)
    p = shared(normalised(network.links.sum(axis=(0, 1)), axis=0))  # (M)
    w = shared(mean_weight(network, axis=(0, 1)))  # (M)
    gamma = parameter(parameters['gamma'])
    sum_p_w_per_gamma_plus_tau_w = (divide(p * w, gamma + tau * w)).sum(axis=0)
    I_start = shared(initial.get('I', 0.0) * np.ones_like(network.share))  # (K)
    sum_I_start_P_e = dot(I_start, P_e)
    tau_sum_p_w_per_gamma_plus_tau_w = tau * sum_p_w_per_gamma_plus_tau_w
    S_start = shared(initial.get('S', 0.0) * np.ones_like(network.share))  # (K)
    P_e_S_start = P_e * S_start  # (K)
    degree = shared(network.degree)  # (K)
    excess_degree = degree - 1  # (K)
    share = shared(network.share)  # (K)
    R_start = shared(initial.get('R', 0.0) * np.ones_like(network.share))  # (K)

    def advance(x: Array) -> tuple[Array, Array]:
        sum_P_e_S_start_excess_degree_x = dot(P_e_S_start, np.expm1(np.log1p(-x) * excess_degree))
        return (
            tau * sum_E_start_P_e * sum_p_w_per_gamma_plus_tau_w
            + tau * sum_I_start_P_e * sum_p_w_per_gamma_plus_tau_w
            - tau_sum_p_w_per_gamma_plus_tau_w * sum_P_e_S_start_excess_degree_x
        ), dot(share, E_start + I_start + R_start - S_start * np.expm1(np.log1p(-x) * degree))

    return 1, advance


def parameter(value: Any) -> Array:
    """One value, or one for each member of a batch."""
    return np.asarray(value, dtype=float)[()]


def shared(value: Any, batch: bool = True) -> Array:
    """A quantity that all members of a batch have in common."""
    return np.asarray(value, dtype=float)[(..., None) if batch else ()]


def divide(top: Any, bottom: Any) -> Array:
    """top / bottom, and 0 for a class that is empty."""
    return top * (bottom / (bottom * bottom + 1e-300))


def dot(first: Array, second: Array) -> Array:
    """The sum of first * second over the first index of both."""
    if first.size == len(first) and second.ndim < 3:
        return first.ravel().dot(second)
    return np.einsum("a...,a...->...", first, second)


def power(chance: Array, links: Any) -> Array:
    """chance ** links, also where rounding takes the chance to zero or below."""
    return np.exp(links * np.log(np.maximum(chance, 1e-100)))


def normalised(table: Array, axis: Any) -> Array:
    """Chances that sum to 1 along the axes. A class with no links takes those of the whole network."""
    table = np.where(table.sum(axis, keepdims=True) > 0, table, table.sum(axis=0))
    return divide(table, table.sum(axis, keepdims=True))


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


# netderive sha256 f10f244be4961a77bf9b923e4d12425199290f7d1a81c814d0bab40167e15986
