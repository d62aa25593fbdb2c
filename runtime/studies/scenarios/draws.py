"""Values of the uncertain parameters: quasi-random draws from their laws, or rows of a posterior."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from runtime import limits
from runtime.errors import InputError
from runtime.interface import Array

POSTERIOR = "the posterior"  # in place of the words of a law


@dataclass(frozen=True)
class Law:
    """A distribution of `scipy.stats` with its arguments, and the user's own description of it."""

    distribution: str
    arguments: Mapping[str, float]
    words: str

    def quantiles(self, levels: Array) -> Array:
        from scipy import stats

        return getattr(stats, self.distribution).ppf(levels, **self.arguments)


def from_laws(laws: Mapping[str, Law], count: int, seed: int) -> dict[str, Array]:
    """The first points of a scrambled Sobol sequence, which is most even when their number is a power of two."""
    if not laws:
        return {}
    from scipy.stats import qmc

    sequence = qmc.Sobol(len(laws), seed=np.random.default_rng(seed))
    levels = sequence.random_base2((count - 1).bit_length())[:count] + 2.0**-31  # of 30 bits, so now never 0
    return {name: law.quantiles(column) for (name, law), column in zip(laws.items(), levels.T, strict=True)}


def _meant(heading: str, names: Collection[str]) -> str:
    """`Tau` is tau, unless the model has both."""
    alike = [name for name in names if name.casefold() == heading.casefold()]
    return alike[0] if len(alike) == 1 else heading


def from_posterior(posterior: Any, names: Collection[str], count: int, seed: int, notes: list[str]) -> dict[str, Array]:
    """Whole rows, so that the parameters keep their correlations. `names` are those that the model uses."""
    if callable(getattr(type(posterior), "posterior", None)):
        posterior = posterior.posterior(count, seed)
    from runtime.output.tables import Tabular
    from runtime.reading.table import read_table

    source = dict(posterior.columns) if isinstance(posterior, Tabular) else posterior
    table = read_table(source, names, limits.POSTERIOR_SAMPLES)
    headings = [_meant(name.strip(), names) for name in table.names]
    columns = {}
    for at, name in enumerate(headings):
        if name in columns:
            raise InputError(f"two columns are named {name!r}")
        if name in names:
            columns[name] = table.numbers(at, "value")
            for row in np.flatnonzero(~np.isfinite(columns[name])).tolist():
                raise InputError(f"{table.place(row, at)}: a draw needs a finite value")
    if not columns:
        raise InputError(f"no column is named after a parameter of the model; these are {', '.join(names):.400}")
    notes += table.notes
    if others := [name for at, name in enumerate(headings) if name not in names and table.kind(at) != "row number"]:
        notes.append(f"the epidemic does not depend on these columns of the posterior: {', '.join(others):.200}")
    rows = np.random.default_rng([seed, 1]).permutation(len(table.rows))[:count]  # a chain's neighbours are alike
    return {name: column[rows] for name, column in columns.items()}
