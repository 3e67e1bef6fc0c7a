"""Shares out capacity where sites that are no hubs are partly closed, and so are rationed too."""

import numpy as np

from simhub.base.arrays import Flags, Floats
from simhub.base.jit import kernel
from simhub.core.routing.layout import (
    FLOW,
    PENALTY,
    REROUTED,
    REROUTING,
    ROUNDING,
    SERVED,
    TRANSPORT,
    UNSERVED,
    Layout,
    Routes,
)
from simhub.core.routing.overflow import pass_on
from simhub.core.routing.ration import Rationing, fill


@kernel
def share_out_with_spokes(
    layout: Layout,
    routes: Routes,
    slot: int,
    down: Flags,
    capacity: Floats,
    cost: Floats,
    work: Rationing,
    overflowing: bool | None,
    totals: Floats,
    left: Floats,
    moves: Floats | None,
) -> None:
    """As `share_out`, with a `capacity` for each group. `cost` is as `route_state` left it.

    The flow of a limited spoke does not overflow, as no backup would make room at the spoke itself.
    """
    flow, bundle_of, original = layout.flow, routes.bundle_of[slot], layout.original
    groups, hubs = len(flow), len(work.room)
    limited = np.empty(groups, np.bool_)
    for group in range(groups):
        limited[group] = original[group] >= hubs and capacity[original[group]] < np.inf
    # What rises as one is a bundle, or one pair of groups with a limited spoke.
    most = hubs * hubs + 2 * groups * np.count_nonzero(limited)
    path, steps = np.empty((most, routes.path.shape[2] + 2), np.int32), np.zeros(most, np.int32)
    item_of, demand, count = np.empty((groups, groups), np.int64), np.zeros(most), hubs * hubs
    for origin in range(groups):
        for destination in range(groups):
            item = bundle = bundle_of[origin, destination]
            if bundle >= 0 and flow[origin, destination] > 0:
                if limited[origin] or limited[destination]:
                    item, count = count, count + 1
                if demand[item] == 0:
                    for step in range(
                        layout.first_loaded, min(routes.steps[slot, bundle], layout.last_loaded)
                    ):
                        path[item, steps[item]] = routes.path[slot, bundle, step]
                        steps[item] += 1
                    for end in range(1 + (original[origin] != original[destination])):
                        if limited[destination if end else origin]:
                            path[item, steps[item]] = original[destination if end else origin]
                            steps[item] += 1
                demand[item] += flow[origin, destination]
            item_of[origin, destination] = item
    share, size = np.empty(most), len(capacity)
    own = Rationing(
        demand, share, np.empty(most, np.int64), capacity.copy(), np.empty(size), np.zeros(size, np.bool_)
    )
    fill(path, steps, 0, path.shape[1], own)
    for hub in range(hubs):
        work.room[hub], work.full[hub] = own.room[hub], own.full[hub]

    for column in range(len(totals)):
        totals[column] = routes.totals[slot, column]
    totals[SERVED] = totals[REROUTED] = totals[TRANSPORT] = totals[REROUTING] = 0.0
    for origin in range(groups):
        for destination in range(groups):
            pair = origin, destination
            bundle, regular, left[pair] = bundle_of[pair], layout.regular_bundle[pair], 0.0
            if bundle >= 0 and routes.bundle[slot, bundle, FLOW] > 0:
                served, extra = share[item_of[pair]], cost[pair] - layout.regular_cost[pair]
                left[pair] = 0.0 if limited[origin] or limited[destination] else 1 - served
                totals[SERVED] += served * flow[pair]
                totals[TRANSPORT] += served * cost[pair]
                if bundle != regular or routes.detour[slot, bundle] or abs(extra) > ROUNDING * cost[pair]:
                    totals[REROUTED] += served * flow[pair]
                    totals[REROUTING] += served * extra * (regular >= 0)
    if overflowing is not None:
        pass_on(layout, routes, slot, down, work, totals, left, moves)
    for origin in range(groups):
        for destination in range(groups):
            pair = origin, destination
            if item_of[pair] >= hubs * hubs:
                left[pair] = 1 - share[item_of[pair]]
            totals[UNSERVED] += left[pair] * flow[pair]
            totals[PENALTY] += left[pair] * layout.penalty[pair]
