"""The cheapest paths over lanes, on which flow stays aboard its line or pays for a transfer."""

import heapq
from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.base.jit import kernel
from simhub.core.routing.flow_plan import NOTHING, Columns, Demand


class LaneGraph(NamedTuple):
    """With s sites and n lanes, lane l is the resource s + l, and its detour is s + n + l."""

    start: Ints  # the lanes out of site i are leaving[start[i]:start[i + 1]]
    leaving: Ints
    destination: Ints  # [lane]
    following: Ints  # [lane]: the one that flow stays aboard for, or -1
    cost: Floats  # [2, lane]: its own and its detour's
    handling: Floats  # [site]: infinite where it is no hub


def cheapest_over_lanes(
    graph: LaneGraph, demand: Demand, pairs: Ints, price: Floats, below: Floats
) -> Columns:
    """A `PathFinder`, once it has the first two."""
    sites, lanes = len(graph.handling), np.arange(len(graph.destination))
    priced = graph.cost + price[sites:].reshape(2, -1)
    way = priced.argmin(axis=0)
    ways = _Ways(priced[way, lanes], graph.cost[way, lanes], sites + way * len(lanes) + lanes)
    steps, cost = np.zeros(len(pairs), np.int64), np.zeros(len(pairs))
    ends = demand.origin[pairs], demand.destination[pairs]
    backwards = _search(graph, ways, price[:sites], *ends, below, steps, cost)
    found = np.flatnonzero(steps)[::-1]
    resources = np.full((len(found), steps.max(initial=1)), NOTHING, np.int32)
    resources[np.arange(resources.shape[1]) < steps[found, None]] = backwards[::-1]
    return Columns(pairs[found], cost[found], resources)


class _Ways(NamedTuple):
    """For each lane, the cheaper at the prices at hand of itself and its detour."""

    weight: Floats
    cost: Floats
    resource: Ints


@kernel
def _search(
    graph: LaneGraph,
    ways: _Ways,
    site_price: Floats,
    origins: Ints,
    destinations: Ints,
    below: Floats,
    steps: Ints,
    cost: Floats,
) -> Ints:
    """Returns the resources of each path that is found, last first. `steps` gets how many, and `cost` its own."""
    sites, lanes = len(graph.handling), len(graph.destination)
    arrival, last_lane = np.empty(sites), np.empty(sites, np.int64)
    aboard, before = np.empty(lanes), np.empty(lanes, np.int64)
    found, count, first = np.empty(1024, np.int32), 0, 0
    while first < len(origins):
        origin, end, furthest = origins[first], first, -np.inf
        while end < len(origins) and origins[end] == origin:
            furthest, end = max(furthest, below[end] - site_price[destinations[end]]), end + 1
        _spread(graph, ways.weight, site_price, origin, furthest, arrival, last_lane, aboard, before)
        for pair in range(first, end):
            site = destinations[pair]
            if not arrival[site] + (0.0 if site == origin else site_price[site]) < below[pair]:
                continue
            if count + sites + lanes > len(found):
                found = np.concatenate((found, np.empty(len(found) + sites + lanes, np.int32)))
            began = count
            while True:
                found[count], count = site, count + 1
                if site == origin:
                    break
                cost[pair] += 0.0 if site == destinations[pair] else graph.handling[site]
                lane = last_lane[site]
                while lane >= 0:
                    found[count], count = ways.resource[lane], count + 1
                    cost[pair] += ways.cost[lane]
                    lane = before[lane]
                site = -1 - lane
            steps[pair] = count - began
        first = end
    return found[:count]


@kernel
def _spread(
    graph: LaneGraph,
    weight: Floats,
    site_price: Floats,
    origin: int,
    furthest: float,
    arrival: Floats,
    last_lane: Ints,
    aboard: Floats,
    before: Ints,
) -> None:
    """Dijkstra's method over the sites at which flow boards. From each, every line is ridden while that gains.

    `aboard` is the price at a lane's end, and `before` the lane ridden before it, or -1 less the site of boarding.
    """
    arrival.fill(np.inf)
    aboard.fill(np.inf)
    arrival[origin] = site_price[origin]
    heap = [(arrival[origin], origin)]
    while heap:
        ready, site = heapq.heappop(heap)
        if site != origin and ready > arrival[site] + graph.handling[site] + site_price[site]:
            continue
        for index in range(graph.start[site], graph.start[site + 1]):
            lane, previous, price = graph.leaving[index], -1 - site, ready
            while lane >= 0 and price + weight[lane] < min(aboard[lane], furthest):
                price += weight[lane]
                aboard[lane], before[lane], reached = price, previous, graph.destination[lane]
                if price < arrival[reached]:
                    arrival[reached], last_lane[reached] = price, lane
                    onward = price + graph.handling[reached] + site_price[reached]
                    if onward < furthest:
                        heapq.heappush(heap, (onward, reached))
                lane, previous = graph.following[lane], lane
