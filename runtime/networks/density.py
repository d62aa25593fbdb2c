"""Weights that follow a density: a few values for the equations, and draws for the samples."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from runtime.errors import InputError
from runtime.interface import Array

_AIM = 1e-7  # for the relative error of a link's chance to transmit


@dataclass(frozen=True, eq=False)
class Density:
    edges: Array
    below: Array  # the chance to be below each edge
    values: Array  # Gauss's quadrature for this density
    chances: Array
    error: float  # of the mean chance to transmit, at rates over five decades

    @classmethod
    def of(cls, function: Callable[[Array], Array], low: float, high: float) -> "Density":
        if not 0 <= low < high:
            raise InputError(f"weights range from 0 or more to a larger number, not from {low:g} to {high:g}")
        edges, points, masses = _panels(function, low, high, 4000)
        probes = np.geomspace(1e-2, 1e3, 11)[:, None] / (points.ravel() @ masses.ravel())

        def transmitted(values: Array, chances: Array) -> Array:
            return (probes * values.ravel() / (probes * values.ravel() + 1)) @ chances.ravel()

        wanted = transmitted(points, masses)
        roughness = np.abs(transmitted(*_panels(function, low, high, 1501)[1:]) / wanted - 1).max()
        for count in (2, 4, 8, 12, 16, 24, 32, 48):
            values, chances = _gauss(points.ravel(), masses.ravel(), count)
            if (error := np.abs(transmitted(values, chances) / wanted - 1).max()) < max(_AIM, roughness):
                break
        return cls(edges, np.concatenate([[0], masses.sum(axis=1).cumsum()]), values, chances, max(error, roughness))

    @property
    def note(self) -> str:
        return (
            f"the equations take {len(self.values)} weights for the density, which gives a link's chance to "
            f"transmit within {self.error:.0e}"
        )

    def scaled(self, factor: float) -> "Density":
        return Density(self.edges * factor, self.below, self.values * factor, self.chances, self.error)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return np.interp(rng.random(count), self.below, self.edges)


def _panels(function: Callable[[Array], Array], low: float, high: float, count: int) -> tuple[Array, Array, Array]:
    """Edges, and each panel's points and masses. Panels shrink towards the ends, where a density may diverge."""
    span, towards = high - low, np.geomspace(1e-40, 1, count)
    edges = np.concatenate([np.linspace(low, high, count), low + span * towards, high - span * towards**0.3])
    edges = np.unique(edges[(edges > low * (1 + 1e-12)) & (edges < high)].tolist() + [low, high])
    nodes, weights = np.polynomial.legendre.leggauss(6)
    widths = np.diff(edges)[:, None]
    points = edges[:-1, None] + widths * (nodes + 1) / 2
    values = np.broadcast_to(function(points), points.shape)
    for place in np.argwhere(~np.isfinite(values) | (values < 0))[:1]:
        at = tuple(place)
        raise InputError(f"it is {values[at]:g} at w = {points[at]:g}; it must be finite and not negative in the range")
    masses = values * widths * weights
    if not masses.any():
        raise InputError("it is zero in the whole range")
    if max(masses[:3].sum(), masses[-3:].sum()) > 1e-4 * masses.sum():
        raise InputError("it grows too fast at an end of the range to be normalised; move that end")
    return edges, points, masses / masses.sum()


def _gauss(points: Array, masses: Array, count: int) -> tuple[Array, Array]:
    """By Lanczos's recurrence (Golub and Welsch 1969), in log(w + c), where the chance to transmit is smooth."""
    shift = points @ masses / 30
    scale, basis = np.log(points + shift), [np.sqrt(masses)]
    for _ in range(count - 1):
        vector, known = scale * basis[-1], np.array(basis)
        for _ in range(2):
            vector -= (known @ vector) @ known
        basis.append(vector / np.linalg.norm(vector))
    known = np.array(basis)
    values, vectors = np.linalg.eigh((known * scale) @ known.T)
    return np.maximum(np.exp(values) - shift, 0), vectors[0] ** 2 / (vectors[0] @ vectors[0])
