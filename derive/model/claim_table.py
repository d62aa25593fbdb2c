"""A model's claims as a table."""

from collections.abc import Mapping

import numpy as np

from derive.proofs.prover import Claim
from runtime.interface import Array
from runtime.output.tables import Tabular, html_table

_FIELDS = ("name", "status", "statement", "evidence", "scope", "covers")


class Claims(list[Claim], Tabular):  # type: ignore[misc]  # it is indexed as a list, not by column
    """A list of claims, with `to_pandas` and `to_csv`."""

    @property
    def columns(self) -> Mapping[str, Array]:
        return {name: np.array([getattr(claim, name) for claim in self], object) for name in _FIELDS}

    def _repr_html_(self) -> str:
        """Never cut, for a refuted claim may stand anywhere."""
        return html_table(([getattr(claim, name) for name in _FIELDS] for claim in self), _FIELDS)
