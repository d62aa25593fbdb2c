"""How counts scatter about their expected values. A law may have one parameter for each column, its `spread`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaln, gammaln, xlogy

from runtime.interface import Array


@dataclass(frozen=True)
class Noise:
    spread: str | None  # that parameter's name
    log_density: Callable[[Array, Array, Any], Array]  # of counts, means and the spread
    variance: Callable[[Array, Any], Array]
    first_spread: Callable[[Array], float]  # a guess from the counts
    law: Callable[[Any, Array, Any], Any]  # from scipy.stats, which is its first argument
    whole: bool  # whether counts are whole numbers


def _poisson(counts: Array, means: Array, _: Any) -> Array:
    return xlogy(counts, means) - means - gammaln(counts + 1)


def _negative_binomial(counts: Array, means: Array, size: Any) -> Array:
    choices = -betaln(size, counts + 1) - np.log(size + counts)
    return choices - size * np.log1p(means / size) + xlogy(counts, means / (size + means))


def _normal(counts: Array, means: Array, sd: Any) -> Array:
    return -0.5 * ((counts - means) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))


NOISES = {
    "poisson": Noise(None, _poisson, lambda m, _: m, lambda _: 1.0, lambda stats, m, _: stats.poisson(m), True),
    "negative-binomial": Noise(
        "size",
        _negative_binomial,
        lambda m, size: m + m**2 / size,
        lambda _: 10.0,
        lambda stats, m, size: stats.nbinom(size, size / (size + m)),
        True,
    ),
    "normal": Noise(
        "sd",
        _normal,
        lambda m, sd: sd**2 + 0 * m,
        lambda counts: float(np.nanstd(counts)) / 2 or 1.0,
        lambda stats, m, sd: stats.norm(m, sd),
        False,
    ),
}
