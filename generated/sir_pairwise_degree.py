"""The pairwise equations, eames closure (correlated degrees, degree-dependent weights). Written by netderive.

    S + I -> I + I : tau
    I -> R : gamma

    d[S_k]/dt = -tau sum_q(w_{k,q} [S_k I_q])
    d[I_k]/dt = tau sum_q(w_{k,q} [S_k I_q]) - gamma [I_k]
    d[R_k]/dt = gamma [I_k]
    d[S_k S_k']/dt = -tau (k - 1)/k [S_k S_k']/[S_k] sum_q(w_{k,q} [S_k I_q])
                     - tau (k' - 1)/k' [S_k S_k']/[S_k'] sum_q(w_{k',q} [S_k' I_q])
    d[S_k I_k']/dt = tau (k' - 1)/k' [S_k S_k']/[S_k'] sum_q(w_{k',q} [S_k' I_q]) - gamma [S_k I_k']
                     - tau w_{k,k'} [S_k I_k']
                     - tau (k - 1)/k [S_k I_k']/[S_k] sum_q(w_{k,q} [S_k I_q])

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
CLOSURE = 'eames'
ON_GRAPH = False
DEGREES = ('one', 'several', 'assortative')  # the networks that these equations fit
WEIGHTS = ('unweighted', 'equal', 'degree')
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
    K = len(network.share)
    return (K*(3*K + 7)) // 2


def layout(network: Network, batch: bool = True) -> "Layout":
    """Where each array lies in the vector y."""
    K = len(network.share)
    return Layout({
        'S': Block((K,)),
        'I': Block((K,)),
        'R': Block((K,)),
        'SS': Block((K, K), symmetric=True),
        'SI': Block((K, K)),
    }, batch)


def initial_state(network: Network, initial: Values) -> Array:
    share = shared(network.share)  # (K)
    S_start = shared(initial.get('S', 0.0) * np.ones_like(network.share))  # (K)
    I_start = shared(initial.get('I', 0.0) * np.ones_like(network.share))  # (K)
    R_start = shared(initial.get('R', 0.0) * np.ones_like(network.share))  # (K)
    links = shared(network.links.sum(axis=2))  # (K, K)
    y = np.empty(size(network))
    return layout(network).pack(y, [
        # S
        share * S_start,
        # I
        I_start * share,
        # R
        share * R_start,
        # SS
        S_start[:, None] * S_start * links,
        # SI
        I_start * S_start[:, None] * links,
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
    w = shared(mean_weight(network, axis=(2,)), batch)  # (K, K)
    gamma = parameter(parameters['gamma'])
    degree = shared(network.degree, batch)  # (K)
    tau_kappa = divide(tau * (degree - 1), degree)  # (K)

    def rhs(t: float, y: Array) -> Array:
        [S, I, R, SS, SI] = variables.unpack(y)
        sum_w_SI = np.einsum("ab...,ab...->a...", w, SI)  # (K)
        sum_w_SI_per_S = per(sum_w_SI, S, negligible)  # (K)
        tau_kappa_sum_w_SI_per_S = tau_kappa * sum_w_SI_per_S  # (K)
        return variables.pack(y, [
            # dS/dt
            -tau * sum_w_SI,
            # dI/dt
            tau * sum_w_SI - gamma * I,
            # dR/dt
            gamma * I,
            # dSS/dt
            (-tau_kappa_sum_w_SI_per_S[:, None] - tau_kappa_sum_w_SI_per_S) * SS,
            # dSI/dt
            (
                tau_kappa * sum_w_SI_per_S * SS
                - (gamma + tau * w + tau_kappa_sum_w_SI_per_S[:, None]) * SI
            ),
        ])

    return rhs


def observables(y: Array, network: Network, initial: Values) -> dict[str, Array]:
    """Each state's share of the nodes. The leading axes of y, such as time, are kept."""
    [S, I, R] = layout(network).unpack(y, 3)
    return {
        'S': np.reshape(S.sum(axis=0), y.shape[:-1]),
        'I': np.reshape(I.sum(axis=0), y.shape[:-1]),
        'R': np.reshape(R.sum(axis=0), y.shape[:-1]),
    }


def flows(
    network: Network, parameters: Values, initial: Values, batch: bool = False, negligible: float = 1e-12
) -> Callable[[float, Array], Array]:
    """The function (t, y) -> the moves per node and unit of time, of shape (B, len(FLOWS))."""
    batch = batch or any(np.ndim(value) for name, value in parameters.items() if name.split(".")[0] in PARAMETERS)
    variables = layout(network, batch)
    tau = parameter(parameters['tau'])
    w = shared(mean_weight(network, axis=(2,)), batch)  # (K, K)
    gamma = parameter(parameters['gamma'])

    def moves(t: float, y: Array) -> Array:
        [S, I, R, SS, SI] = variables.unpack(y)
        sum_w_SI = np.einsum("ab...,ab...->a...", w, SI)  # (K)
        total_w_SI = sum_w_SI.sum(axis=0)
        sum_I = I.sum(axis=0)
        members = np.zeros(y.size // variables.size)
        counted = [
            # S->I
            tau * total_w_SI + members,
            # I->R
            gamma * sum_I + members,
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
    degree = shared(network.degree, batch)  # (K)
    tau_kappa = divide(tau * (degree - 1), degree)  # (K)
    w = shared(mean_weight(network, axis=(2,)), batch)  # (K, K)

    def own_rates(t: float, y: Array) -> Array:
        [S, I, R, SS, SI] = variables.unpack(y)
        sum_w_SI = np.einsum("ab...,ab...->a...", w, SI)  # (K)
        sum_w_SI_per_S = per(sum_w_SI, S, negligible)  # (K)
        return variables.pack(y, [
            # S
            0,
            # I
            -gamma,
            # R
            0,
            # SS
            (
                -tau_kappa[:, None] * sum_w_SI_per_S[:, None]
                - tau_kappa * sum_w_SI_per_S
            ),
            # SI
            -gamma - tau * w - tau_kappa[:, None] * sum_w_SI_per_S[:, None],
        ])

    return own_rates


def disease_free(parameters: Values) -> dict[str, Any]:
    """Each state's share when nobody is infected, and everybody starts susceptible."""
    return {'S': 1, 'I': 0, 'R': 0}


def infected_layout(network: Network) -> "Layout":
    """Where each array of a small outbreak lies in its vector y."""
    K = len(network.share)
    return Layout({
        'SI': Block((K, K)),
    })


def linearisation(
    network: Network, parameters: Values, initial: Values
) -> tuple[int, Callable[[Array], Array], list[Array]]:
    """A small outbreak among the uninfected shares in `initial` follows dy/dt = (F - V) y, where F infects.

    Gives the size of y, the function y -> F y, and V as rows, columns and values.
    """
    block = infected_layout(network)
    w = shared(mean_weight(network, axis=(2,)))  # (K, K)
    tau = parameter(parameters['tau'])
    degree = shared(network.degree)  # (K)
    S_start = shared(initial.get('S', 0.0) * np.ones_like(network.share))  # (K)
    links = shared(network.links.sum(axis=2))  # (K, K)
    share = shared(network.share)  # (K)
    tau_kappa_S_start_links_per_share = divide(divide(tau * (degree - 1) * S_start[:, None] * links, degree), share)  # (K, K)
    gamma = parameter(parameters['gamma'])

    def new_infections(y: Array) -> Array:
        [SI] = block.unpack(y)
        sum_w_SI = np.einsum("ab...,ab...->a...", w, SI)  # (K)
        return block.pack(y, [
            # SI
            sum_w_SI * tau_kappa_S_start_links_per_share,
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


# netderive sha256 fe291e0151b113622eee40188072268d6d2e5294bc5a2f1f6e6c465046ec186f
