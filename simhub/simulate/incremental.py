"""Prices closed spokes as a change to the state without them, since each changes only its own row and column.

Where many spokes close on their own, hardly a state comes twice, and routing each would touch every pair.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.jit import lean_kernel
from simhub.core.routing.attach import add_site_loss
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
    empty_routes,
)
from simhub.core.routing.ration import Rationing, empty_rationing
from simhub.core.routing.share_out import is_overloaded, share_out
from simhub.disrupt.processes import Process

# With fewer ways for spokes to close, the cache holds all the states that they make.
FEWEST_WAYS = 12

_SLOT, _REMOVED, _SHED = range(3)


class Closures(NamedTuple):
    """The *base* is the cached state in which every spoke is open. Only pairs that have flow are listed."""

    # A pair has an entry at each of its ends. Group g has those from start[g] to start[g + 1].
    start: Ints
    ends: Ints  # [entry, 3]: the pair's two groups, and its number
    amounts: Floats  # [entry, 3]: its flow, its penalty and its regular cost
    route: (
        Ints  # [slot, entry]: twice its bundle in each cached state, plus 1 if rerouted. Negative if unserved
    )
    cost: Floats  # [slot, entry]
    rationed: bool
    base_down: Flags  # [element]
    shut: Flags  # [group]
    since: Floats  # [pair]: when it was taken out, less its bundle's `shed_time` then
    shed_time: Floats  # [bundle]: the time under this base, weighted by the share shed
    lost: Floats  # [pair]: the time lost beyond what the base loses
    live: Routes  # the base without the pairs of the shut spokes
    work: Rationing
    status: Ints  # the base's slot or -1, how many pairs are out of it, and whether any flow was shed


def suits(layout: Layout, processes: Sequence[Process]) -> bool:
    """Flow passes through spokes on access links, and planned or overflowing flow has no one route per pair."""
    ways, spokes = 0, range(len(layout.repair_cost), len(layout.flow))
    for process in processes:
        own = [effect.chance < 1 for effect in process.effects if effect.element in spokes]
        ways += sum(own) + (not all(own))
    return ways >= FEWEST_WAYS and layout.access is None and not (layout.planned or layout.overflow)


def entry_bytes(layout: Layout) -> int:
    """What a cached state takes here."""
    return 24 * int(np.count_nonzero(layout.flow))


def empty_closures(layout: Layout, elements: int, slots: int, rationed: bool) -> Closures:
    pairs, hubs = np.argwhere(layout.flow > 0), len(layout.repair_cost)
    apart = np.flatnonzero(pairs[:, 0] != pairs[:, 1])
    group = np.concatenate([pairs[:, 0], pairs[apart, 1]])
    order = np.argsort(group, kind="stable")
    number = np.concatenate([np.arange(len(pairs)), apart])[order]
    at = tuple(pairs[number].T)
    regular = np.where(layout.regular_bundle[at] < 0, np.nan, layout.regular_cost[at])
    return Closures(
        np.searchsorted(group[order], np.arange(len(layout.flow) + 1)),
        np.column_stack([*at, number]).astype(np.uint32),
        np.column_stack([layout.flow[at], layout.penalty[at], regular]),
        np.empty((slots, len(number)), np.int32),
        np.empty((slots, len(number))),
        rationed,
        np.zeros(elements, np.bool_),
        np.zeros(len(layout.flow), np.bool_),
        np.empty(len(pairs)),
        np.zeros(hubs * hubs),
        np.zeros(len(pairs)),
        empty_routes(layout, 1, rationed=True),
        empty_rationing(hubs),
        np.array([-1, 0, 0]),
    )


@lean_kernel
def set_shut(
    layout: Layout, routes: Routes, closures: Closures, group: int | np.int64, shut: bool, now: float
) -> None:
    """Take a spoke's pairs out of the live state, or put them back, but for those whose other end is shut."""
    start, ends, amounts, route_of, cost_of, rationed, _, is_shut, since, shed_time, lost, live, _, status = (
        closures
    )
    slot, sign, totals, bundle = status[_SLOT], -1.0 if shut else 1.0, live.totals[0], live.bundle[0]
    is_shut[group] = shut and slot < 0
    if slot < 0:
        return
    routed, costs, load, path, steps = (
        route_of[slot],
        cost_of[slot],
        live.load[0],
        live.path[0],
        live.steps[0],
    )
    count, served, penalties, transport, rerouted, rerouting = 0, 0.0, 0.0, 0.0, 0.0, 0.0
    for entry in range(np.uint64(start[group]), np.uint64(start[group + 1])):
        if routed[entry] < 0 or is_shut[ends[entry, 0]] or is_shut[ends[entry, 1]]:
            continue
        pair, route, moved = ends[entry, 2], np.uint64(routed[entry] >> 1), routed[entry] & 1
        if shut:
            since[pair] = now - shed_time[route]
        else:
            lost[pair] += now - shed_time[route] - since[pair]
        flow, penalty, cost = sign * amounts[entry, 0], sign * amounts[entry, 1], sign * costs[entry]
        # A pair without a regular route has no regular cost to exceed.
        extra = cost - sign * amounts[entry, 2] if moved and amounts[entry, 2] >= 0 else 0.0
        count, served, penalties, transport = count + 1, served + flow, penalties + penalty, transport + cost
        rerouted, rerouting = rerouted + moved * flow, rerouting + extra
        if rationed:
            bundle[route, FLOW] += flow
            bundle[route, PENALTY] += penalty
            bundle[route, TRANSPORT] += cost
            bundle[route, REROUTED] += moved * flow
            bundle[route, REROUTING] += extra
            for step in range(layout.first_loaded, min(steps[route], layout.last_loaded)):
                load[path[route, step]] += flow
    totals[SERVED] += served
    totals[UNSERVED] -= served
    totals[PENALTY] -= penalties
    totals[TRANSPORT] += transport
    totals[REROUTED] += rerouted
    totals[REROUTING] += rerouting
    status[_REMOVED] += count if shut else -count
    is_shut[group] = shut
    if status[_REMOVED] == 0:
        # Taking away and adding again leaves rounding, and a state that loses nothing must lose exactly that.
        _copy_sums(routes, slot, live)


@lean_kernel
def leave_base(layout: Layout, routes: Routes, closures: Closures, now: float) -> None:
    """Book all that was lost under the base, and open every spoke."""
    for group in range(len(closures.shut)):
        if closures.shut[group]:
            set_shut(layout, routes, closures, group, False, now)
    for group in range(len(closures.shut) if closures.status[_SHED] else 0):
        for entry in range(closures.start[group], closures.start[group + 1]):
            route = closures.route[closures.status[_SLOT], entry]
            if route >= 0 and closures.ends[entry, 0] == group:
                closures.lost[closures.ends[entry, 2]] += closures.shed_time[route >> 1]
    closures.shed_time.fill(0.0)
    closures.status[_SLOT], closures.status[_SHED] = -1, 0


@lean_kernel
def keep_routes(layout: Layout, routes: Routes, closures: Closures, slot: int, cost: Floats) -> None:
    """Note each entry's route and cost in a state that has just been routed."""
    for entry in range(len(closures.ends)):
        at = closures.ends[entry, 0], closures.ends[entry, 1]
        route = routes.bundle_of[slot, at[0], at[1]]
        moved = route >= 0 and (route != layout.regular_bundle[at] or routes.detour[slot, route])
        closures.route[slot, entry], closures.cost[slot, entry] = 2 * route + moved, cost[at]


@lean_kernel
def book_losses(
    layout: Layout, routes: Routes, closures: Closures, end: float, site_loss: Floats, scratch: Floats
) -> None:
    """End a replication: credit the sites with what they lost beyond the bases, and start afresh."""
    leave_base(layout, routes, closures, end)
    scratch.fill(0.0)
    for entry in range(len(closures.ends)):
        scratch[closures.ends[entry, 0], closures.ends[entry, 1]] = closures.lost[closures.ends[entry, 2]]
    add_site_loss(layout, scratch, site_loss)
    closures.lost.fill(0.0)
    closures.base_down.fill(False)


@lean_kernel
def price_live(
    layout: Layout,
    routes: Routes,
    closures: Closures,
    slot: int,
    down: Flags,
    capacity: Floats,
    now: float,
    span: float,
    totals: Floats,
    overloaded: Floats,
) -> None:
    """The state on the base in `slot` into `totals`, for `span`. `overloaded` gathers each hub's time so."""
    live = closures.live
    if closures.status[_SLOT] != slot:
        leave_base(layout, routes, closures, now)
        closures.status[_SLOT] = slot
        _copy_sums(routes, slot, live)
        for route in range(live.steps.shape[1]):
            live.steps[0, route] = routes.steps[slot, route]
            for step in range(routes.steps[slot, route]):
                live.path[0, route, step] = routes.path[slot, route, step]
        for group in range(len(capacity), len(closures.shut)):
            if down[group]:
                set_shut(layout, routes, closures, group, True, now)
    for column in range(len(totals)):
        totals[column] = live.totals[0, column]
    if closures.rationed and is_overloaded(live.load[0], capacity):
        share_out(layout, live, 0, down, capacity, closures.work, None, totals, None)
        closures.status[_SHED] = 1
        for route in range(len(closures.shed_time)):
            closures.shed_time[route] += span * (1 - closures.work.share[route])
        for hub in range(len(capacity)):
            overloaded[hub] += span * (live.load[0, hub] > capacity[hub] * (1 + ROUNDING))


@lean_kernel
def _copy_sums(routes: Routes, slot: int, live: Routes) -> None:
    for column in range(live.totals.shape[1]):
        live.totals[0, column] = routes.totals[slot, column]
    for hub in range(live.load.shape[1]):
        live.load[0, hub] = routes.load[slot, hub]
    for route in range(live.bundle.shape[1]):
        for column in range(live.bundle.shape[2]):
            live.bundle[0, route, column] = routes.bundle[slot, route, column]
