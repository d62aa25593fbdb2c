"""Which parameter matters: partial rank correlations between the draws and a figure.

That of a parameter is the correlation of its ranks with the figure's, once the part that the other parameters explain
is taken from both. So it stays meaningful for the correlated draws of a posterior, as Sobol indices do not.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from runtime.interface import Array

FEWEST_DRAWS = 10  # for each parameter
MONOTONE = 0.7  # the share of the variance in a figure's ranks that must be explained, for the correlations to tell
_SMALLEST_CHANGE = 1e-5  # relative; below it the ranks would be those of the solver's errors


@dataclass(frozen=True)
class Sensitivity:
    correlations: dict[str, float]
    explained: float
    noise: float  # 95% of the correlations of a parameter with no effect are smaller than this


def sensitivity(draws: Mapping[str, Array], figure: Array) -> Sensitivity | None:
    """None if the figure does not vary, or the draws are too few or tied to one another."""
    if not draws or len(figure) < FEWEST_DRAWS * len(draws) or not np.isfinite(figure).all():
        return None
    if np.ptp(figure) <= max(_SMALLEST_CHANGE * np.abs(figure).max(), 1e-7):
        return None
    from scipy.stats import pearsonr, rankdata

    ranks = rankdata([*draws.values(), figure], axis=1).T
    ranks = (ranks - ranks.mean(axis=0)) / len(ranks)
    inputs, output = ranks[:, :-1], ranks[:, -1]
    if np.linalg.matrix_rank(inputs) < len(draws):
        return None

    def unexplained(column: Array, by: Array) -> Array:
        return column - by @ np.linalg.lstsq(by, column, rcond=None)[0] if by.size else column

    found = {}
    for at, name in enumerate(draws):
        others = np.delete(inputs, at, axis=1)
        left = unexplained(output, others)
        found[name] = float(pearsonr(unexplained(inputs[:, at], others), left)[0]) if left.std() > 1e-10 else 0.0
    noise = float(np.tanh(1.96 / np.sqrt(len(figure) - len(draws) - 2)))  # by Fisher's transformation
    return Sensitivity(found, float(1 - unexplained(output, inputs).var() / output.var()), noise)
