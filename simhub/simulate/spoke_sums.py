"""What each spoke's pairs add to a state in which every spoke is open."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.jit import lean_kernel
from simhub.core.routing.layout import (
    BUNDLE_TOTALS,
    FLOW,
    PENALTY,
    REROUTED,
    REROUTING,
    TRANSPORT,
    Layout,
    Routes,
)
from simhub.disrupt.processes import Process

# With fewer ways for spokes to close, the cache holds all the states that they make.
FEWEST_WAYS = 12
MOST_STATE_BYTES = 2**28


class SpokeSums(NamedTuple):
    """By cached state. A spoke's sums are over its row and its column, so its pair with itself counts twice."""

    totals: Floats  # [slot, group, column]: as a bundle's
    load: Floats  # [slot, group, hub]
    # [slot, group, way, column], for rationing. The ways are the bundles out of the group's hub and then those into
    # it, or under multiple allocation all bundles.
    by_way: Floats
    bundle: Floats  # as in `Routes`, for rationing
    hub: Ints  # [slot, group]: where it is attached, or -1
    level: Ints
    bundle_of: Ints  # under multiple allocation only
    path: Ints
    steps: Ints
    distance: Floats
    detour: Flags


def spokes_of(layout: Layout, rationed: bool) -> Flags:
    """[group]: whether being down changes no route but its own pairs', as with a hub that serves only itself."""
    hubs, spoke = len(layout.repair_cost), np.ones(len(layout.flow), np.bool_)
    if layout.complete and (layout.link_element < 0).all() and not (rationed or layout.multiple):
        spoke[layout.chain[hubs:][layout.chain[hubs:] >= 0]] = False
    else:
        spoke[:hubs] = False
    return spoke


def closing_ways(spoke: Flags, processes: Sequence[Process]) -> int:
    ways = 0
    for process in processes:
        own = [one.chance < 1 for one in process.effects if one.element < len(spoke) and spoke[one.element]]
        ways += sum(own) + (not all(own))
    return ways


def suits(layout: Layout, processes: Sequence[Process], rationed: bool) -> bool:
    """Flow passes through spokes on access links, and planned or overflowing flow has no one route per pair."""
    if layout.access is not None or layout.planned or layout.overflow:
        return False
    many = closing_ways(spokes_of(layout, rationed), processes) >= FEWEST_WAYS
    return many and state_bytes(layout, rationed) <= MOST_STATE_BYTES


def state_bytes(layout: Layout, rationed: bool) -> int:
    """What a cached state takes here."""
    return sum(array.nbytes for array in empty_sums(layout, 1, rationed))


def empty_sums(layout: Layout, slots: int, rationed: bool) -> SpokeSums:
    groups, hubs = len(layout.flow), len(layout.repair_cost)
    ways, listed = hubs * (hubs if layout.multiple else 2), groups * layout.multiple
    return SpokeSums(
        np.empty((slots, groups, BUNDLE_TOTALS)),
        np.empty((slots, groups, hubs)),
        np.empty((slots, groups, ways * rationed, BUNDLE_TOTALS)),
        np.empty((slots, hubs * hubs * rationed, BUNDLE_TOTALS)),
        np.empty((slots, groups), np.int32),
        np.empty((slots, groups), np.int32),
        np.empty((slots, listed, listed), np.int32),
        np.empty((slots, *layout.regular_path.shape), np.int32),
        np.empty((slots, hubs * hubs), np.int32),
        np.empty((slots, hubs * hubs)),
        np.empty((slots, hubs * hubs), np.bool_),
    )


@lean_kernel
def sum_spokes(layout: Layout, routes: Routes, cost: Floats, sums: SpokeSums, slot: int) -> None:
    """Of a state that has just been routed, with its details in the one slot that `routes` has for them."""
    _keep_routes(layout, routes, sums, slot)
    totals, load, by_way = sums.totals[slot], sums.load[slot], sums.by_way[slot]
    bundle_of, path, steps, detour = routes.bundle_of[0], routes.path[0], routes.steps[0], routes.detour[0]
    groups, hubs, hub_of = np.uint64(len(totals)), load.shape[1], sums.hub[slot]
    totals.fill(0.0)
    load.fill(0.0)
    by_way.fill(0.0)
    for origin in range(groups):
        for destination in range(groups):
            pair = origin, destination
            flow, route = layout.flow[pair], bundle_of[pair]
            if route < 0 or flow == 0:
                continue
            bundle, regular = np.uint64(route), layout.regular_bundle[pair]
            moved = route != regular or detour[bundle]
            extra = cost[pair] - layout.regular_cost[pair] if moved and regular >= 0 else 0.0
            values = as_columns(flow, layout.penalty[pair], cost[pair], moved * flow, extra)
            for column in range(BUNDLE_TOTALS):
                totals[origin, column] += values[column]
                totals[destination, column] += values[column]
            for step in range(layout.first_loaded, min(steps[bundle], layout.last_loaded)):
                hub = np.uint64(path[bundle, np.uint64(step)])
                load[origin, hub] += flow
                load[destination, hub] += flow
            if by_way.shape[1]:
                outward = np.uint64(route if layout.multiple else hub_of[destination])
                inward = np.uint64(route if layout.multiple else hubs + hub_of[origin])
                for column in range(BUNDLE_TOTALS):
                    by_way[origin, outward, column] += values[column]
                    by_way[destination, inward, column] += values[column]


assert tuple(range(BUNDLE_TOTALS)) == (FLOW, REROUTED, TRANSPORT, REROUTING, PENALTY)


@lean_kernel
def as_columns(
    flow: float, penalty: float, cost: float, rerouted: float, rerouting: float
) -> tuple[float, float, float, float, float]:
    """In the order of a bundle's."""
    return flow, rerouted, cost, rerouting, penalty


@lean_kernel
def _keep_routes(layout: Layout, routes: Routes, sums: SpokeSums, slot: int) -> None:
    for group in range(len(layout.flow)):
        level = sums.level[slot, group] = 0 if layout.multiple else routes.level[0, group]
        sums.hub[slot, group] = -1 if layout.multiple or level < 0 else layout.chain[group, level]
        for other in range(sums.bundle_of.shape[1]):
            sums.bundle_of[slot, group, other] = routes.bundle_of[0, group, other]
    for bundle in range(sums.steps.shape[1]):
        sums.steps[slot, bundle], sums.detour[slot, bundle] = (
            routes.steps[0, bundle],
            routes.detour[0, bundle],
        )
        sums.distance[slot, bundle] = routes.distance[0, bundle]
        for step in range(routes.steps[0, bundle]):
            sums.path[slot, bundle, step] = routes.path[0, bundle, step]
    for bundle in range(sums.bundle.shape[1]):
        for column in range(BUNDLE_TOTALS):
            sums.bundle[slot, bundle, column] = routes.bundle[0, bundle, column]
