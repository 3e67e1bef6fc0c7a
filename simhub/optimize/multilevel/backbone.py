"""The links between hubs: paths along them, the loads they bring, and trees as Prüfer sequences.

Hubs are known by their places, from 0. `links` has a row of two places per link, and none if every two hubs
are joined directly.
"""

from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.jit import kernel
from simhub.optimize.multilevel.tables import COLLECTED, INBOUND, Tables


class Backbone(NamedTuple):
    """How flow passes between hubs over a given set of links."""

    hop: Ints  # [hub, goal]: the next hub on the way
    side: Ints  # [hub, other]: a label. The path between two others passes the hub if their labels differ


@kernel
def backbone_of(links: Ints, count: int) -> Backbone:
    hop, side = np.empty((count, count), np.int64), np.empty((count, count), np.int64)
    for hub in range(count):
        for goal in range(count):
            hop[hub, goal] = goal if hub == goal or len(links) == 0 else -1
    for goal in range(count):
        missing = len(links)
        while missing:
            for link in range(len(links)):
                one, other = links[link, 0], links[link, 1]
                if hop[one, goal] >= 0 > hop[other, goal]:
                    hop[other, goal], missing = one, missing - 1
                elif hop[other, goal] >= 0 > hop[one, goal]:
                    hop[one, goal], missing = other, missing - 1
    for hub in range(count):
        for goal in range(count):
            side[hub, goal] = hop[hub, goal] if len(links) or hub == goal else (hub + 1) % count
    return Backbone(hop, side)


@kernel
def distances(link: Floats, hubs: Ints, hop: Ints) -> Floats:
    distance = np.zeros(hop.shape)
    for first in range(len(hubs)):
        for last in range(len(hubs)):
            here = first
            while here != last:
                distance[first, last] += link[hubs[here], hubs[hop[here, last]]]
                here = hop[here, last]
    return distance


@kernel
def hub_loads(bundles: Floats, hop: Ints, kind: int) -> Floats:
    """`bundles` has the flow collected at one hub and delivered from another."""
    load = np.zeros(len(hop))
    for first in range(len(hop)):
        for last in range(len(hop)):
            here = first
            if kind != INBOUND:
                load[here] += bundles[first, last]
            while here != last and kind != COLLECTED:
                here = hop[here, last]
                load[here] += bundles[first, last]
    return load


@kernel
def added_load(
    side: Ints, kind: int, sent: Floats, received: Floats, own: float, hub: int, work: Floats, added: Floats
) -> None:
    """What a site adds to the load of `hub`, by the place that it is on. `work` has a row per hub, and two columns.

    The site has `sent` and `received` flow with each place, and its `own` to itself.
    """
    count, all_sent, all_received = len(sent), 0.0, 0.0
    for place in range(count):
        work[place, 0] = work[place, 1] = 0.0
    for place in range(count):
        work[side[hub, place], 0] += sent[place]
        work[side[hub, place], 1] += received[place]
        all_sent, all_received = all_sent + sent[place], all_received + received[place]
    for place in range(count):
        if kind == COLLECTED:
            added[place] = received[hub]
        else:
            passing = all_sent - work[side[hub, place], 0] + all_received - work[side[hub, place], 1]
            added[place] = max(passing - (received[hub] if kind == INBOUND else 0.0), 0.0)
    if kind == INBOUND:
        added[hub] = max(all_received - received[hub], 0.0)
    else:
        added[hub] = all_sent + own + (received[hub] if kind == COLLECTED else all_received)


@kernel
def tree_of(sequence: Ints) -> Ints:
    """The links of the tree with this Prüfer sequence, which is two shorter than the number of hubs."""
    count = len(sequence) + 2
    degree, links = np.ones(count, np.int64), np.empty((count - 1, 2), np.int64)
    for place in sequence:
        degree[place] += 1
    for link in range(count - 1):
        leaf = 0
        while degree[leaf] != 1:
            leaf += 1
        other = sequence[link] if link < len(sequence) else count - 1
        links[link, 0], links[link, 1] = leaf, other
        degree[leaf] -= 1
        degree[other] -= 1
    return links


@kernel
def relink(tables: Tables, weights: Floats, hubs: Ints, bundles: Floats, price: float, links: Ints) -> bool:
    """Change `links` until no exchange pays, and say whether any did. Load over a limit costs `price`."""
    count, scenarios = len(hubs), len(weights)
    distance, load = np.empty((scenarios, count, count)), np.empty((scenarios, count))
    backbone, near = backbone_of(links, count), np.empty(count, np.bool_)
    link, idle, changes = 0, 0, 0
    while idle < len(links) and changes < 10 * count:
        if idle == 0:
            backbone = backbone_of(links, count)
            for scenario in range(scenarios):
                found = distances(tables.link[scenario], hubs, backbone.hop)
                loads = hub_loads(bundles[scenario], backbone.hop, tables.load)
                for hub in range(count):
                    load[scenario, hub] = loads[hub] - tables.limit[scenario, hubs[hub]]
                    for other in range(count):
                        distance[scenario, hub, other] = found[hub, other]
        link, idle = (link + 1) % len(links), idle + 1
        one, other = links[link, 0], links[link, 1]
        for hub in range(count):
            near[hub] = backbone.hop[one, hub] != other
        cost = np.zeros((count, count))
        for scenario in range(scenarios):
            ends, outward, inward = _end_costs(
                tables.load,
                backbone,
                near,
                links[link],
                bundles[scenario],
                distance[scenario],
                load[scenario],
                price,
            )
            unit = tables.link[scenario]
            for first in range(count):
                for last in range(count if near[first] else 0):
                    joint = outward * unit[hubs[first], hubs[last]] + inward * unit[hubs[last], hubs[first]]
                    cost[first, last] += weights[scenario] * (ends[first] + ends[last] + joint)
        least = cost[one, other] * (1 - 1e-10)
        for first in range(count):
            for last in range(count if near[first] else 0):
                if not near[last] and cost[first, last] < least:
                    least, links[link, 0], links[link, 1], idle = cost[first, last], first, last, 0
        changes += idle == 0
    return changes > 0


@kernel
def _end_costs(
    kind: int,
    backbone: Backbone,
    near: Flags,
    link: Ints,
    bundles: Floats,
    distance: Floats,
    over: Floats,
    price: float,
) -> tuple[Floats, float, float]:
    """What each hub's half pays if the link ends there; and the flow that leaves, and enters, the near half."""
    count = len(near)
    ends, added, work = np.zeros(count), np.empty(count), np.empty((count, 2))
    # To each half, the other is like one site that sends and receives all the flow that crosses.
    sent, received, crossing = np.zeros((2, count)), np.zeros((2, count)), np.zeros(2)
    for first in range(count):
        for last in range(count):
            if near[first] != near[last]:
                received[int(near[first]), first] += bundles[first, last]
                sent[int(near[last]), last] += bundles[first, last]
                crossing[int(near[first])] += bundles[first, last]
    for hub in range(count):
        half = int(near[hub])
        for end in range(count):
            if near[end] == near[hub]:
                ends[end] += sent[half, hub] * distance[end, hub] + received[half, hub] * distance[hub, end]
        if kind != COLLECTED and over[hub] + crossing[0] + crossing[1] > 0:
            added_load(backbone.side, kind, sent[half], received[half], 0.0, hub, work, added)
            if kind == INBOUND:
                added[hub] += crossing[1 - half]
            for end in range(count):
                if near[end] == near[hub]:
                    ends[end] += price * max(over[hub] - added[link[1 - half]] + added[end], 0.0)
    return ends, crossing[1], crossing[0]
