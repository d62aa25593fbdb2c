"""One layer's table, for a network that is not measured."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from derive.errors import ModelError, unknown
from derive.expressions import as_expression
from derive.modelfile.degrees import degree_law, degree_table, symbols_of
from derive.modelfile.matrices import Matrix
from derive.modelfile.networks import (
    FORMS,
    MEASURED,
    fixed_weights,
    null_model,
    weight_parameters,
    weighted,
    weights_table,
    with_degree_mixing,
)
from derive.modelfile.tables import Table, at, number, text
from runtime import limits
from runtime.interface import Array
from runtime.networks.layered import NO_LINKS, Law, Layer, poisson_law
from runtime.networks.mixing import at_random, by_chances, by_contacts, require_balance
from runtime.networks.network import Network, checked_chances
from runtime.networks.readers.bands import HeadCounts

OF_THE_WHOLE = ("nodes", "bins", "degree_bins")  # keys of [network] that belong to no one layer
_FORMS = {
    **dict.fromkeys(("degree", "degrees", "erdos_renyi"), ("mixing", "weights", "partnerships")),
    "distribution": ("range", "mixing", "weights", "partnerships"),
    "contacts": ("weights", "partnerships"),
    "groups": ("memberships",),
    **{form: (*(key for key in FORMS[form] if key not in OF_THE_WHOLE), "type", "nodes_file") for form in MEASURED},
}
KEYS = list(dict.fromkeys(key for form, others in _FORMS.items() for key in (form, *others, "factor")))


@dataclass(frozen=True)
class LayerTable:
    name: str
    table: Table
    weights: Table
    form: str | None  # None with fixed weights
    matrix: Matrix | None

    @classmethod
    def of(cls, name: str, table: Table, weights: Table | None, folder: Path, heads: HeadCounts | None) -> "LayerTable":
        """`weights` is the table [weights], if this layer stands in [network]."""
        if weights is None or "weights" in table:
            weights = weights_table(f"{table.place[1:-1]}.weights", table.content.get("weights"))
        form = next((form for form in _FORMS if form in table), None)
        if weights.get("kind", text) == "fixed":
            table.only(["weights", "mixing", "factor", "partnerships"], "fixed weights, whose `links` give the degree")
        elif form is None:
            raise ModelError(
                f"{table.place}: give one of degree, degrees, distribution, erdos_renyi, contacts, groups or file"
            )
        else:
            table.only([form, *_FORMS[form], "factor"], f"`{form}`")
        if weights.content and form in ("groups", *MEASURED):
            raise ModelError(
                f"{weights.place}: with types or layers, `{form}` takes a `factor` but no table of weights"
            )
        matrix = table.content.get("contacts", table.content.get("mixing"))
        return cls(name, table, weights, form, None if matrix is None else Matrix(matrix, folder, heads))

    @property
    def factor(self) -> Any:
        return self.table.get("factor", as_expression, as_expression(1))

    @property
    def constant(self) -> float:
        """The factor, if it is a number. A formula stays with the process, so that it can vary."""
        with at(f"{self.table.place} factor"):
            if (value := 1.0 if self.factor.free_symbols else number(str(self.factor))) < 0:
                raise ModelError(f"it is {value:g}, below zero")
        return value

    @property
    def parameters(self) -> set[str]:
        given = self.table.content.get("distribution", 0)
        with at(f"{self.table.place} distribution"):
            laws = [symbols_of(each) for each in (given.values() if isinstance(given, Mapping) else [given])]
        return (set().union(*laws) - {"k"}) | weight_parameters(self.weights)

    def build(self, types: Mapping[str, float], parameters: Mapping[str, float], notes: list[str]) -> list[Layer]:
        share, names = np.array([*types.values()] or [1.0]), list(types) or ["all"]
        if self.form == "groups":
            weights = np.array([self.constant]), np.ones(1)
            return [
                Layer(
                    self.name,
                    [NO_LINKS] * len(share),
                    np.zeros((len(share),) * 2),
                    weights=weights,
                    groups=self._sizes(),
                    memberships=self._memberships(types, notes),
                )
            ]
        partnerships = self.table.content.get("partnerships")
        if isinstance(partnerships, Mapping) and "forms" in partnerships:
            notes.append("with partnerships that form, a degree is a capacity: the most partners that a node can have")
        if self.form is None:
            return self._fixed(share, names, notes)
        if self.form == "contacts":
            assert self.matrix
            with at(f"{self.table.place} contacts"):
                contacts = self.matrix.between(names, "types", notes)
                if partnerships is not None:
                    require_balance(share[:, None] * contacts, names, "the demands for partners")
                links, change = by_contacts(share, contacts, names)
                laws = [poisson_law(mean) for mean in links.sum(axis=1) / share]
            notes += filter(None, [change])
        else:
            laws = [self._law(self._for_type(kind, types), parameters) for kind in names]
            ends = share * [degrees @ chances for degrees, chances in laws]
            links = self._mixed(ends, names, notes) if types else at_random(ends)
        layer = Layer(self.name, laws, links, poisson=self.form in ("contacts", "erdos_renyi"))
        return [
            self._weighted(
                layer, share, parameters, notes, by_degree=bool(self.matrix and not types and self.form != "contacts")
            )
        ]

    def _sizes(self) -> Law:
        table = dict(sorted(self.table.need("groups", degree_table).items()))
        with at(f"{self.table.place} groups"):
            if 0 in table:
                raise ModelError("a group has at least one member")
            limits.require(max(table, default=0), limits.GROUP_SIZE, "the size of a group")
            return np.array([*table]), checked_chances([*table.values()], "the shares of the sizes")

    def _memberships(self, types: Mapping[str, float], notes: list[str]) -> list[Law] | None:
        """For each type, the numbers of groups and their shares. None if every node is in one."""
        if "memberships" not in self.table:
            return None
        laws = []
        for own in (self._for_type(kind, types) for kind in types or ["all"]):
            table = own.need("memberships", lambda value: degree_table(value, "number of groups"))
            with at(f"{own.place} memberships"):
                limits.require(max(table, default=0), limits.GROUP_SIZE, "the number of a node's groups")
                numbers, chances = _arrays([*table], checked_chances([*table.values()], "the shares of the nodes"))
            laws.append((numbers[chances > 0], chances[chances > 0]))
        found = {int(number) for numbers, _ in laws for number in numbers}
        if found == {0}:
            raise ModelError(f"{self.table.place} memberships: no node is in any group; leave the layer out")
        if max(found) > 1:
            notes.append("groups overlap at random; the weights add where two nodes share several")
        return None if found == {1} else laws

    def _for_type(self, kind: str, types: Mapping[str, float]) -> Table:
        """The table with one type's value in place of each table by type."""
        own = copy(self.table)
        own.content = dict(own.content)
        for key in ("memberships",) if self.form == "groups" else (str(self.form), "range"):
            value = own.content.get(key)
            if isinstance(value, Mapping) and not _is_a_law(key, value, types):
                with at(f"{own.place} {key}"):
                    own.content[key] = by_type(value, list(types))[kind]
                own.place = f"{self.table.place} for {kind}:"
        return own

    def _law(self, table: Table, parameters: Mapping[str, float]) -> Law:
        if self.form == "erdos_renyi":
            with at(f"{table.place} erdos_renyi"):
                if (mean := number(table.content["erdos_renyi"])) < 0:
                    raise ModelError(f"a mean degree is not negative, as {mean:g} is")
                return poisson_law(mean)
        law = degree_law(table, str(self.form), parameters)
        with at(table.place):
            checked = Network.from_degrees(law)
        return checked.degree[checked.share > 0], checked.share[checked.share > 0]

    def _mixed(self, ends: Array, names: list[str], notes: list[str]) -> Array:
        if not self.matrix:
            return at_random(ends)
        with at(f"{self.table.place} mixing"):
            return by_chances(ends, self.matrix.between(names, "types", notes), names)

    def _fixed(self, share: Array, names: list[str], notes: list[str]) -> list[Layer]:
        """The links of each weight are paired among themselves, as if they were a layer."""
        plain = null_model(fixed_weights(self.weights, 1), self.weights, None)
        counts, values = plain.links[0, 0], plain.weight[0, 0] * self.constant
        parts = [([count], ([value], [1])) for count, value in zip(counts, values, strict=True)]
        if plain.weight_kind != "fixed":
            parts = [([plain.mean_degree], (values, counts / counts.sum()))]
        return [
            Layer(
                self.name,
                [_arrays(degree, [1])] * len(share),
                self._mixed(share * degree, names, notes),
                weights=_arrays(*weights),
            )
            for degree, weights in parts
        ]

    def _weighted(
        self, layer: Layer, share: Array, parameters: Mapping[str, float], notes: list[str], by_degree: bool
    ) -> Layer:
        """Weights are those of a plain network with the degrees of all types together."""
        pooled: dict[int, float] = {}
        for part, law in zip(share, layer.laws, strict=True):
            for degree, chance in zip(*law, strict=True):
                pooled[int(degree)] = pooled.get(int(degree), 0.0) + part * chance
        plain = Network.from_degrees(pooled)
        if by_degree and self.matrix:
            plain = with_degree_mixing(plain, self.matrix, self.table.place)
            layer = replace(layer, degree_links=plain.links[..., 0])
        if self.matrix and len(share) > 1 and {"function", "null"} <= self.weights.content.keys():
            raise ModelError(
                f"{self.weights.place} null: weights by degree have no null model once types mix by a matrix"
            )
        plain, factor = null_model(weighted(plain, self.weights, parameters), self.weights, None), self.constant
        notes += plain.notes
        if plain.weight_kind == "degree":
            table = plain.weight[..., 0] * factor
            return replace(layer, by_degrees=lambda i, j: table[tuple(np.searchsorted(plain.degree, [i, j]))])
        counts = plain.links.sum(axis=(0, 1)) + (not plain.links.any())
        density = plain.densities[0].scaled(factor) if plain.densities else None
        return replace(layer, weights=(plain.weight[0, 0] * factor, counts / counts.sum()), density=density)


def _is_a_law(key: str, value: Mapping[Any, Any], types: Mapping[str, float]) -> bool:
    """Whether a table has the shares of whole numbers, and not a value for each type."""
    if key == "memberships":
        return not (types and any(isinstance(each, Mapping) for each in value.values()))
    return key == "degrees" and any(str(each).isdigit() for each in value)


def _arrays(values: Any, chances: Any) -> Law:
    return np.array(values, float), np.array(chances, float)


def by_type(table: Mapping[Any, Any], types: list[str]) -> dict[str, Any]:
    """A table that has a value for every type."""
    if not types:
        raise ModelError("a value for each type needs the table [types]")
    values = {str(kind): value for kind, value in table.items()}
    for kind in (kind for kind in values if kind not in types):
        raise unknown("type", kind, types)
    for kind in (kind for kind in types if kind not in values):
        raise ModelError(f"the value for the type {kind!r} is missing")
    return {kind: values[kind] for kind in types}
