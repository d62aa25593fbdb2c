"""Who links to whom, as ordered links per node between kinds of node."""

from collections.abc import Sequence

import numpy as np

from runtime.errors import InputError
from runtime.interface import Array


def at_random(ends: Array) -> Array:
    """`ends` are the link ends of each kind, per node of the network."""
    return np.outer(ends, ends) / (ends.sum() or 1)


def by_chances(ends: Array, mixing: Array, names: Sequence[str]) -> Array:
    """Row a of `mixing` has the chances that a link of a node of kind a leads to each kind."""
    for a in np.flatnonzero((np.abs(mixing.sum(axis=1) - 1) > 1e-6) & (ends > 0))[:1]:
        raise InputError(f"the row of {names[a]} sums to {mixing[a].sum():.8g}, not 1")
    links = ends[:, None] * mixing
    require_balance(links, names, "the link ends")
    return (links + links.T) / 2


def require_balance(links: Array, names: Sequence[str], what: str) -> None:
    ends = links.sum(axis=1)
    for a, b in np.argwhere(np.abs(links - links.T) > 1e-6 * np.minimum.outer(ends, ends))[:1]:
        raise InputError(
            f"{what} do not balance: per node of the network, {links[a, b]:.7g} lead from {names[a]} to "
            f"{names[b]}, but {links[b, a]:.7g} lead back"
        )


def by_contacts(share: Array, contacts: Array, names: Sequence[str]) -> tuple[Array, str | None]:
    """Row a of `contacts` has the mean links from a node of kind a to each kind. Also says what balancing changed."""
    reported = share[:, None] * contacts
    links = (reported + reported.T) / 2
    change = np.abs(links - reported)
    if change.sum() <= 1e-9 * links.sum():
        return links, None
    a, b = np.unravel_index((change / share[:, None]).argmax(), change.shape)
    return links, (
        f"balancing the contacts moved {change.sum() / 2 / links.sum():.2%} of them, and most of all those from "
        f"{names[a]} to {names[b]}, from {contacts[a, b]:.3g} to {links[a, b] / share[a]:.3g}"
    )
