"""A network at a glance."""

import numpy as np

from runtime.networks.table import ClassTable
from runtime.networks.views import by_types, groups_as_links
from runtime.output.layout import width_of, wrapped
from runtime.output.plots import Figure, colour_bar, in_percent, legend, panels, styled


@styled
def network_figure(network: ClassTable) -> Figure:
    """Degrees, weights, and the mean weight of a node's links against its degree; or the contact matrices."""
    if network.strata:
        return contacts_figure(network)
    figure, (degrees, weights, against) = panels(3)
    if graph := network.graph:
        degree, counts = np.unique(graph.degrees, return_counts=True)
        share, values, amounts = counts / graph.nodes, graph.weights, np.ones(len(graph.weights))
        strength = np.bincount(np.searchsorted(degree, graph.degrees[graph.sources]), values, len(degree)) / graph.nodes
    else:
        degree, share, values, amounts = (network.degree, network.share, network.weight.ravel(), network.links.ravel())
    if not graph or network.weight_kind == "random":
        table = network.links * network.weight
        strength = share * degree * network.mean_weight if graph else table.sum(axis=(1, 2))
    degrees.bar(degree, share)
    degrees.set(xlabel="links of a person", ylabel="share of people")
    values, amounts = values[amounts > 0], amounts[amounts > 0] / (amounts.sum() or 1)
    distinct, place = np.unique(values, return_inverse=True)
    wide = len(distinct) > 1 and distinct[0] > 0 and distinct[-1] > 50 * distinct[0]
    if len(distinct) <= 30:
        weights.vlines(distinct, 0, np.bincount(place, amounts), linewidth=4)
    else:
        weights.hist(values, (np.geomspace if wide else np.linspace)(distinct[0], distinct[-1], 25), weights=amounts)
    weights.set(xlabel="weight", ylabel="share of links", xscale="log" if wide else "linear", ylim=0)
    linked = share * degree > 0
    against.plot(degree[linked], strength[linked] / (share * degree)[linked], "o")
    against.axhline(network.mean_weight, color="0.5", linewidth=1, label="mean weight of all links")
    against.set(xlabel="links of a person", ylabel="mean weight of those links", ylim=(0, 1.1 * against.get_ylim()[1]))
    in_percent(degrees.yaxis)
    in_percent(weights.yaxis)
    legend(figure)
    return figure


@styled
def contacts_figure(network: ClassTable) -> Figure:
    """For each layer, the mean links between the types as a heat map; without types, its degrees."""
    table = by_types(network)[0] if network.types else groups_as_links(network)
    figure, axes = panels(len(network.layers))
    assert (strata := table.strata)
    for name, ax in zip(network.layers, axes, strict=True):
        own = np.array([layer == name for layer in strata.layers])
        if network.types:
            contacts = table.links[..., own[strata.link_layer]].sum(axis=2) / table.share[:, None]
            cells = np.arange(len(contacts) + 1) - 0.5
            colour_bar(ax, ax.pcolormesh(cells, cells, contacts, cmap="Blues", vmin=0), "mean contacts")
            shown = range(0, len(contacts), -(-len(contacts) // 8))
            names = [wrapped(network.types[at], 45) for at in shown]
            ax.set_xticks(shown, names, rotation=90 if max(map(width_of, names)) * len(names) > 55 else 0)
            ax.set_yticks(shown, names)
            ax.set(xlabel="type of the contact", ylabel="type of the person")
        else:
            # Each part of a layer of fixed weights has one degree, and these add up.
            degrees = strata.degrees[:, own].sum(axis=1).round().astype(int)
            shares = np.bincount(degrees.ravel(), (table.share[:, None] * strata.chances[:, own.argmax()]).ravel())
            ax.bar(np.flatnonzero(shares > 1e-4), shares[shares > 1e-4])
            ax.set(xlabel="links of a person", ylabel="share of people")
            in_percent(ax.yaxis)
            ax.locator_params(axis="x", integer=True)
        ax.set(title=name)
    return figure
