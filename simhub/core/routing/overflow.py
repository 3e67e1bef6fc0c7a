"""Offers shed flow to the next hubs in its sites' chains, round after round."""

import numpy as np

from simhub.base.arrays import Flags, Floats
from simhub.base.jit import kernel
from simhub.core.routing.attach import next_level
from simhub.core.routing.layout import (
    PENALTY,
    REROUTED,
    REROUTING,
    SERVED,
    TRANSPORT,
    UNSERVED,
    Layout,
    Routes,
)
from simhub.core.routing.ration import Rationing, fill


@kernel
def overflow(
    layout: Layout, routes: Routes, slot: int, down: Flags, work: Rationing, totals: Floats, left: Floats
) -> None:
    """Carry on from `shed`. `left` gets the share of each pair of groups' flow that stays shed."""
    flow, penalty, bundle_of = layout.flow, layout.penalty, routes.bundle_of[slot]
    for origin in range(len(left)):
        for destination in range(len(left)):
            bundle = bundle_of[origin, destination]
            left[origin, destination] = 0.0 if bundle < 0 else 1 - work.share[bundle]
    pass_on(layout, routes, slot, down, work, totals, left, None)
    # Summed afresh, so that flow which all found room leaves exactly nothing unserved.
    totals[UNSERVED], totals[PENALTY] = routes.totals[slot, UNSERVED], routes.totals[slot, PENALTY]
    for origin in range(len(left)):
        for destination in range(len(left)):
            totals[UNSERVED] += left[origin, destination] * flow[origin, destination]
            totals[PENALTY] += left[origin, destination] * penalty[origin, destination]


@kernel
def pass_on(
    layout: Layout,
    routes: Routes,
    slot: int,
    down: Flags,
    work: Rationing,
    totals: Floats,
    left: Floats,
    moves: Floats | None,
) -> None:
    """Find room for `left` times each pair of groups' flow. What finds some leaves `left` and joins `totals`.

    `moves[origin, destination, origin's level, destination's level]` gets the share that finds room there.
    """
    chain, flow, level, distance = layout.chain, layout.flow, routes.level[slot], routes.distance[slot]
    demand, share, full = work.demand, work.share, work.full
    groups, hubs = len(chain), len(full)
    # A row per pair that is still looking for room: its two groups, their levels, and its bundle.
    moving, count = np.empty((groups * groups, 5), np.int64), 0
    for origin in range(groups):
        for destination in range(groups):
            if left[origin, destination] > 0:
                moving[count, 0], moving[count, 1] = origin, destination
                moving[count, 2], moving[count, 3] = level[origin], level[destination]
                count += 1
    while count > 0:
        demand.fill(0.0)
        kept = 0
        for index in range(count):
            pair, moved = (moving[index, 0], moving[index, 1]), False
            for end in range(2):
                at = moving[index, 2 + end]
                if left[pair] > 0 and full[chain[pair[end], at]]:
                    following = next_level(chain, pair[end], at + 1, down)
                    if following >= 0:
                        at, moved = following, True
                moving[kept, end], moving[kept, 2 + end] = pair[end], at
            bundle = chain[pair[0], moving[kept, 2]] * hubs + chain[pair[1], moving[kept, 3]]
            if moved and distance[bundle] < np.inf:
                moving[kept, 4] = bundle
                demand[bundle] += left[pair] * flow[pair]
                kept += 1
        count = kept
        fill(routes.path[slot], routes.steps[slot], layout.first_loaded, layout.last_loaded, work)
        for index in range(count):
            origin, destination, bundle = moving[index, 0], moving[index, 1], moving[index, 4]
            pair = origin, destination
            taken = left[pair] * share[bundle]
            cost = layout.collect[origin, destination, moving[index, 2]]
            cost += layout.transfer * distance[bundle] * flow[pair]
            cost += layout.deliver[origin, destination, moving[index, 3]]
            left[pair] -= taken
            if moves is not None:
                moves[origin, destination, moving[index, 2], moving[index, 3]] += taken
            totals[SERVED] += taken * flow[pair]
            totals[REROUTED] += taken * flow[pair]
            totals[TRANSPORT] += taken * cost
            if layout.regular_bundle[pair] >= 0:
                totals[REROUTING] += taken * (cost - layout.regular_cost[pair])
