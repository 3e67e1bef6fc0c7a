"""What a state costs, pair by pair in plain NumPy: the twin that the compiled routing must match."""

from itertools import combinations, pairwise

import numpy as np
from scipy.sparse.csgraph import shortest_path


def hub_paths(instance, design, down, down_links):
    """{(first hub, last hub): the hubs on the way}, as positions."""
    network = instance.network
    working = [hub for hub in design.hubs if hub not in down]
    links = combinations(design.hubs, 2) if design.links is None else design.links
    graph = np.zeros_like(network.cost)
    for link in links:
        if set(link) <= set(working) and set(link) not in map(set, down_links):
            a, b = network.positions(link)
            graph[a, b], graph[b, a] = network.cost[a, b], network.cost[b, a]
    lengths, before = shortest_path(graph, return_predecessors=True)
    paths = {}
    for first in network.positions(working):
        for last in network.positions(working):
            if design.links is None and graph[first, last]:
                paths[first, last] = (first, last)
            elif np.isfinite(lengths[first, last]):
                path = [last]
                while path[0] != first:
                    path.insert(0, before[first, path[0]])
                paths[first, last] = tuple(path)
    return paths


def routes(instance, design, down=(), down_links=()):
    """{(origin, destination): (unit cost, path)} for the pairs that have a route."""
    network, tariff, cost = instance.network, instance.tariff, instance.network.cost
    paths = hub_paths(instance, design, down, down_links)

    def hubs_of(site):
        usable = [hub for hub in design.chains.get(site, design.hubs) if hub not in down and site not in down]
        return network.positions(usable[:1] if design.allocation == "single" else usable)

    found = {}
    for i, origin in enumerate(network.sites):
        for j, destination in enumerate(network.sites):
            choices = [
                (
                    tariff.collection * cost[i, k]
                    + tariff.transfer * sum(cost[step] for step in pairwise(paths[k, m]))
                    + tariff.distribution * cost[m, j],
                    paths[k, m],
                )
                for k in hubs_of(origin)
                for m in hubs_of(destination)
                if (k, m) in paths
            ]
            if choices:
                found[i, j] = min(choices)
    return found


def loaded_hubs(path, load):
    return {"throughput": path, "collected": path[:1], "inbound": path[1:]}[load]


def fair_shares(flow, uses, capacity):
    """Progressive filling, with each level found by bisection. `uses` is [pair, hub]."""
    share, rising = np.zeros(len(flow)), np.ones(len(flow), bool)

    def loads(level):
        return (np.where(rising, level, share) * flow) @ uses

    while (over := loads(1.0) > capacity + 1e-9).any():
        low, high = 0.0, 1.0
        for _ in range(60):
            middle = (low + high) / 2
            low, high = (middle, high) if (loads(middle) <= capacity)[over].all() else (low, middle)
        frozen = rising & uses[:, over & (loads(high) >= capacity - 1e-9)].any(axis=1)
        share[frozen], rising = low, rising & ~frozen
    return np.where(rising, 1.0, share)


def plain_metrics(instance, design, down=(), down_links=(), rationed=True):
    network, flow = instance.network, instance.network.flow
    regular, now = routes(instance, design), routes(instance, design, down, down_links)
    uses = np.zeros((len(now), len(network)), bool)
    for row, (_, path) in enumerate(now.values()):
        uses[row, list(loaded_hubs(path, instance.load))] = True
    capacity = instance.hub.capacity if rationed else np.inf
    shares = fair_shares(np.array([flow[pair] for pair in now]), uses, capacity)
    lost, metrics = flow.copy(), dict.fromkeys(("rerouted_flow", "transport_cost", "rerouting_cost"), 0.0)
    for (pair, (unit, path)), share in zip(now.items(), shares, strict=True):
        served = share * flow[pair]
        usual_unit, usual_path = regular.get(pair, (unit, None))
        lost[pair] -= served
        metrics["transport_cost"] += served * unit
        metrics["rerouting_cost"] += served * (unit - usual_unit)
        metrics["rerouted_flow"] += served * (path != usual_path)
    price = instance.tariff.penalty_factor * network.cost + instance.tariff.penalty_per_unit
    return metrics | {"unserved_flow": lost.sum(), "penalty_cost": (lost * price).sum()}, lost
