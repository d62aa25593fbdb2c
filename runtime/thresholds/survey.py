"""What a survey of partners would find in the population without infection, once it is at its balance.

All of a newcomer's ends start free together, so they are independent only given its age. The law of the number of
partners is therefore a mean over ages.
"""

from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
from scipy.linalg import expm

from runtime.interface import Array, Values
from runtime.thresholds.balance import Balance
from runtime.thresholds.population import without_immunity

_STEP = 0.25  # in log age


@dataclass(frozen=True)
class Partners:
    none: float  # the share of the nodes with no partner
    one: float
    more: float
    mean: float
    duration: float | None  # the mean of a partnership, cut short by departures; None if none begins
    new_partners: float  # per node and unit of time

    def __str__(self) -> str:
        lasting = f", lasting {self.duration:.4g}" if self.duration else ""
        return (
            f"none {self.none:.4g}, one {self.one:.4g}, more {self.more:.4g}; mean {self.mean:.4g}{lasting}; "
            f"{self.new_partners:.4g} new per unit of time"
        )


@dataclass(frozen=True)
class Survey:
    overall: Partners  # in all layers of partnerships together
    by_type: dict[str, Partners]
    by_layer: dict[str, Partners]
    by_layer_and_type: dict[str, dict[str, Partners]]


def survey(module: ModuleType, network: Any, parameters: Values, initial: Values) -> Survey:
    balance = Balance(without_immunity(module, network, parameters, initial))
    strata, sizes = balance.strata, balance.network.share
    ages, weights = _ages(balance)
    none, one = _none_and_one(balance, _linked_by_age(balance, ages))
    links = balance.links.sum(axis=1)
    parting = balance.ends[balance.layer, None] + balance.leaving[balance.node_type[balance.other]]
    own_leaving = np.einsum("csu,cs->c", balance.links, balance.leaving[balance.node_type[balance.own]])
    held, begun = balance.by_class(links.sum(axis=1)), balance.by_class((links * parting).sum(axis=1) + own_leaving)

    def among(layers: Array, classes: Array) -> Partners:
        nobody, single = np.ones_like(weights), np.zeros_like(weights)
        for layer in np.flatnonzero(layers):
            nobody, single = nobody * none[:, layer], single * none[:, layer] + nobody * one[:, layer]
        total = (sizes @ classes) or 1.0
        zero, just_one = (float(sizes * classes @ (each * weights).sum(axis=1) / total) for each in (nobody, single))
        mean, new = (float(classes @ each @ layers / total) for each in (held, begun))
        more, begins = 1 - zero - just_one, new > 1e-14 * mean * balance.forms.max()
        return Partners(zero, just_one, more * (more > 1e-10), mean, mean / new if begins else None, new * bool(begins))

    def by_type(layers: Array) -> dict[str, Partners]:
        return {name: among(layers, balance.node_type == kind) for kind, name in enumerate(strata.types)}

    named = {each.layer: balance.names == each.layer for each in balance.rules.partnerships}
    return Survey(
        among(balance.changes, sizes > 0),
        by_type(balance.changes),
        {name: among(layers, sizes > 0) for name, layers in named.items()},
        {name: by_type(layers) for name, layers in named.items() if strata.types},
    )


def _ages(balance: Balance) -> tuple[Array, Array]:
    """Ages, and each class's shares at them. A last share is that of the nodes that never leave."""
    if not (rates := np.append(balance.leaving, balance.moves)[np.append(balance.leaving, balance.moves) > 0]).size:
        return np.empty(0), np.ones((len(balance.shares), 1))
    ages = np.exp(np.arange(np.log(1e-13 / rates.max()), np.log(1e3 / rates.min()), _STEP))
    arriving = np.einsum("as,ast->at", balance.shares, balance.departures[balance.node_type])
    surviving = expm(balance.staying[:, None] * ages[:, None, None]).sum(axis=3)
    weights = np.einsum("as,ags->ag", arriving, surviving[balance.node_type]) * ages * _STEP
    return ages, np.column_stack([weights, 1 - weights.sum(axis=1)])


def _linked_by_age(balance: Balance, ages: Array) -> Array:
    """The chance that an end has a partner, by class, layer and age."""
    types, states = balance.leaving.shape
    finding = balance.by_class(np.eye(types)[balance.node_type[balance.other], :, None] * balance.finding[:, None])
    partner = np.einsum("yz,ysu->yszu", np.eye(types), balance.staying).reshape(types * states, -1)
    linked = np.ones((*balance.all_ends.shape, len(ages) + 1))
    for own, layer in np.argwhere(np.broadcast_to(balance.waits, balance.all_ends.shape)):
        # With x the chances of a partner of each type and state, x' = (1 - sum x) finding + x (partner - ends).
        found = finding[own, layer].ravel()
        slope = partner - balance.ends[layer] * np.eye(len(found)) - found
        limit = np.linalg.solve(-slope.T, found)
        linked[own, layer] = limit.sum() - np.append(expm(slope * ages[:, None, None]).sum(axis=2) @ limit, 0)
    return np.clip(linked, 0, 1)


def _none_and_one(balance: Balance, linked: Array) -> tuple[Array, Array]:
    """The chances of no partner and of one, by class, layer and age."""
    strata = balance.strata
    degrees, chances, each = strata.degrees[..., None], strata.chances[..., None], linked[:, :, None]
    none = (chances * (1 - each) ** degrees).sum(axis=2)
    one = (chances * degrees * each * (1 - each) ** np.maximum(degrees - 1, 0)).sum(axis=2)
    mean, poisson = strata.mean_degree[..., None] * linked, strata.poisson[:, None]
    return np.where(poisson, np.exp(-mean), none), np.where(poisson, mean * np.exp(-mean), one)
