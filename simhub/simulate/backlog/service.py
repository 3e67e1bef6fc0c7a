"""The two stages in which capacity is shared out: first to the new flow, then to the queues."""

from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.jit import inlined_kernel, lean_kernel
from simhub.core.routing.layout import FLOW, ROUNDING, TOTALS, Layout, Routes
from simhub.core.routing.overflow import pass_on
from simhub.core.routing.ration import Rationing, empty_rationing
from simhub.simulate.backlog.pair_routes import SHIFT, Pairs
from simhub.simulate.backlog.queues import (
    AMOUNT,
    ASKED,
    BUNDLE,
    CUT_OFF,
    FIRST,
    FIRST_SPILLED,
    GRANTED,
    ONE,
    PAIR,
    SIZE,
    SPILLED,
    Queues,
)


class Service(NamedTuple):
    """Arrays that the sharing out of capacity reuses from piece to piece."""

    work: Rationing
    room: Floats  # [hub]: what the first stage leaves
    full: Flags
    usual: Floats  # [bundle]: the usual flow of its open pairs
    load: Floats  # [hub]: how much of that is routed to it
    spilled: Floats  # [stage, column]: the totals of what overflows to backups
    left: Floats  # [group, group]: zeros, but while flow overflows


def empty_service(layout: Layout) -> Service:
    hubs = len(layout.repair_cost)
    work = empty_rationing(hubs)
    work.share.fill(1.0)
    flags, left = np.zeros(hubs, np.bool_), np.zeros_like(layout.flow)
    room, load = np.zeros((2, hubs))
    return Service(work, room, flags, np.zeros(hubs * hubs), load, np.zeros((2, TOTALS)), left)


@lean_kernel
def new_demand(pairs: Pairs, bundles: Floats, row: Ints, route: Ints, down: Flags, demand: Floats) -> None:
    """Each bundle's usual flow, less that of the spokes which are down though they were routed as working."""
    for bundle in range(len(demand)):
        demand[bundle] = bundles[bundle, FLOW]
    for spoke in range(pairs.spokes[0], pairs.spokes[1]):
        for index in range(pairs.start[spoke], pairs.start[spoke + 1] if down[spoke] else 0):
            pair = pairs.pair[index]
            at = row[0, pairs.ends[pair, 0]] + row[1, pairs.ends[pair, 1]]
            bundle, origin = route[at, pair] >> SHIFT, pairs.elements[pair, 0]
            if bundle >= 0 and (origin == spoke or not down[origin]):
                demand[bundle] -= pairs.usual[pair, 0]
                if demand[bundle] < ROUNDING * bundles[bundle, FLOW]:
                    demand[bundle] = 0.0


@lean_kernel
def load_hubs(
    path: Ints, steps: Ints, first_loaded: int, last_loaded: int, demand: Floats, load: Floats
) -> None:
    load.fill(0.0)
    for bundle in range(np.uint64(len(demand))):
        for step in range(first_loaded, min(steps[bundle], last_loaded)):
            load[np.uint64(path[bundle, np.uint64(step)])] += demand[bundle]


@inlined_kernel
def serve_new_flow(rows: Floats, labels: Ints, count: int, factor: float, share: Floats) -> bool:
    """The first stage, up to what overflows. Returns whether any queue is left short."""
    short = False
    for queue in range(ONE, np.uint64(count) + ONE):
        bundle = labels[queue, BUNDLE]
        asked = factor if bundle != CUT_OFF else 0.0
        granted = asked * share[np.uint64(max(bundle, 0))]
        rows[queue, ASKED], rows[queue, GRANTED], rows[queue, FIRST] = asked, granted, granted
        rows[queue, FIRST_SPILLED] = 0.0
        short |= granted < asked
    return short


@inlined_kernel
def ask_to_catch_up(
    rows: Floats, labels: Ints, count: int, factor: float, catch_up: float, rationed: bool, demand: Floats
) -> bool:
    """The second stage's demand, granted in full. Returns whether any of it may have to be rationed.

    A queue that is empty and filling has its part.
    """
    if rationed:
        demand.fill(0.0)
    asking = False
    for queue in range(ONE, np.uint64(count) + ONE):
        bundle = labels[queue, BUNDLE]
        waits = (rows[queue, AMOUNT] > 0) | (rows[queue, FIRST] < factor * (1 - ROUNDING))
        asked = catch_up if waits & (bundle != CUT_OFF) else 0.0
        rows[queue, ASKED], rows[queue, GRANTED], rows[queue, SPILLED] = asked, asked, 0.0
        if rationed:
            demand[np.uint64(max(bundle, 0))] += asked * rows[queue, FLOW]
            asking |= asked > 0
    return asking


@inlined_kernel
def grant(rows: Floats, labels: Ints, count: int, share: Floats) -> bool:
    """Give each queue its bundle's share of what it asks. Returns whether any is left short."""
    short = False
    for queue in range(ONE, np.uint64(count) + ONE):
        rows[queue, GRANTED] = rows[queue, ASKED] * share[np.uint64(max(labels[queue, BUNDLE], 0))]
        short |= rows[queue, GRANTED] < rows[queue, ASKED]
    return short


@lean_kernel
def spill(
    layout: Layout,
    routes: Routes,
    slot: int,
    down: Flags,
    ends: Ints,
    queues: Queues,
    side: int,
    count: int,
    service: Service,
    stage: int,
) -> None:
    """Offer what the queues were not granted to their backups."""
    rows, left = queues.rows[side], service.left
    for queue in range(1, count + 1):
        pair = queues.labels[side, queue, PAIR]
        for _ in range(queues.labels[side, queue, SIZE]):
            left[ends[pair, 0], ends[pair, 1]] = rows[queue, ASKED] - rows[queue, GRANTED]
            pair = queues.following[pair]
    pass_on(layout, routes, slot, down, service.work, service.spilled[stage], left, None)
    for queue in range(1, count + 1):
        pair = queues.labels[side, queue, PAIR]
        granted = rows[queue, ASKED] - left[ends[pair, 0], ends[pair, 1]]
        rows[queue, GRANTED], rows[queue, SPILLED] = granted, granted - rows[queue, GRANTED]
        if stage == 0:
            rows[queue, FIRST], rows[queue, FIRST_SPILLED] = granted, rows[queue, SPILLED]
    left.fill(0.0)
