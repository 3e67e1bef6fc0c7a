"""Closures that are asked about by name, with everything else working."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from simhub.core.design.lanes import Target
from simhub.core.network import Network, site_labels
from simhub.core.routing.state import Routing, State
from simhub.core.world.quantities import with_quantities
from simhub.core.world.world import LinkValues, Outage, World

Link = tuple[str, str]
Item = str | Link | Target  # a site, a link between hubs, or a passage, a line or a lane
Down = tuple[Item, ...]  # those that close together

# In multiples of `max_wait`. The simulator goes from event to event, so a long quiet stretch costs nothing.
SETTLING = 1e3


def link_of(item: Item) -> frozenset[str] | None:
    """To a hub design, the lanes from one site to another are the link between them."""
    if isinstance(item, Target):
        return frozenset(item.names) if item.kind == "lane" and len(item.names) == 2 else None
    return None if isinstance(item, str) else frozenset(item)


def kind_of(item: Item) -> str:
    return item.kind if isinstance(item, Target) else "site" if isinstance(item, str) else "link"


def item_names(down: Down, network: Network) -> list[str]:
    """For a sentence: 'Chicago', 'Suez', 'the line L7', 'the link Dallas–Denver'."""
    label = site_labels(network)
    return [
        item_label(item, label)
        if kind_of(item) in ("site", "passage")
        else f"the {kind_of(item)} {item_label(item, label)}"
        for item in down
    ]


def outage_label(outage: Outage, network: Network) -> str:
    return item_names((outage.target or outage.site,), network)[0]


def item_label(item: Item, label: dict[str, str]) -> str:
    """With each site as `label` names it."""
    if not isinstance(item, Target):
        return label[item] if isinstance(item, str) else f"{label[item[0]]}–{label[item[1]]}"
    if item.kind == "lane":
        item = replace(item, names=(label[item.names[0]], label[item.names[1]], *item.names[2:]))
    return item.name


def calm_world(world: World, items: Iterable[Item], horizon: float, severity: float = 1.0) -> World:
    """A plain world's network, prices and response, in which only these can close."""
    never, items = np.zeros(len(world.instance.network)), list(items)
    outages = (
        Outage(item, 0.0, 1.0, None, severity)
        if isinstance(item, str)
        else Outage(item.name, 0.0, 1.0, None, severity, item)
        for item in items
        if isinstance(item, str | Target)
    )
    return World(
        with_quantities(world.instance, {"failure_probability": never, "degraded_probability": never}),
        horizon,
        outages=tuple(outages),
        link=LinkValues(0.5, horizon) if any(map(link_of, items)) else LinkValues(),
        response=replace(world.response, repair_crews=None),
        warmup=SETTLING * world.backlog.max_wait if world.backlog else 0.0,
        backlog=world.backlog,
        units=world.units,
    )


def state_with(
    router: Routing, down: Down, severity: float = 1.0, capacity: dict[str, float] | None = None
) -> State:
    """What the design lacks closes to no effect. The router is of a `calm_world` that has these."""
    named = set(map(link_of, down)) - {None}
    links = [link for link in router.links if frozenset(link) in named] if named else []
    return router.state([item for item in down if isinstance(item, str | Target)], capacity, links, severity)
