"""Prices closed spokes as a change to the *base*, the cached state in which every spoke is open.

Where many spokes close on their own, hardly a state comes twice, and routing each would touch every pair. So a spoke
that closes takes its own sums away, and adds back its pairs with the few spokes that are closed already.

The sites' losses are booked by *kind*: groups of one kind are served alike in every base. What a closed spoke would
have been served for is noted against each kind, and multiplied by the flows once, at the replication's end.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.jit import inlined_kernel, lean_kernel, vector_kernel
from simhub.core.routing.layout import (
    BUNDLE_TOTALS,
    FLOW,
    PENALTY,
    REPAIR,
    REROUTED,
    REROUTING,
    ROUNDING,
    SERVED,
    TOTALS,
    TRANSPORT,
    UNSERVED,
    Layout,
    Routes,
)
from simhub.core.routing.ration import Rationing, empty_rationing, shed_bundles
from simhub.core.routing.share_out import is_overloaded
from simhub.simulate.spoke_sums import SpokeSums, as_columns, empty_sums, spokes_of

_SLOT, _SHUT, _CARRYING, _SHED = range(4)
_OUT, _IN = range(2)


class Losses(NamedTuple):
    """The time that pairs lose in one replication, beyond what the bases lose."""

    kind: Ints  # [group]
    specimen: Ints  # [kind]: one of its groups
    group_of: Ints  # [site]
    flow: Floats  # [direction, site, kind]
    closed: Floats  # [direction, group, kind]: through the group's being closed
    turned: Floats  # [direction, kind, group]: room for the same
    shed: Floats  # [kind, kind]: through rationing
    place: NDArray[np.uint32]  # [kind]: its hub in the base at hand, or the number of hubs
    by_hub: Floats  # [direction, hub + 1]: scratch, which ends with a 0


class Live(NamedTuple):
    """The base without the pairs of the shut spokes."""

    status: Ints  # the base's slot or -1; how many spokes are shut; how many of them matter; if flow was shed
    shut: Flags  # [group]
    listed: Ints  # the shut spokes
    since: Floats  # [group]
    gone: Floats  # [column]: a bundle's columns and the repairs, summed over what is shut
    load: Floats  # [hub]
    bundle: Floats  # [bundle, column], for rationing
    shed_time: Floats  # [bundle]: the time under this base, weighted by the share shed


class Closures(NamedTuple):
    """All that pricing closed spokes keeps."""

    spoke: Flags  # [element]
    base_down: Flags  # [element]
    flipped: Ints  # the spokes that have changed at the moment at hand
    sums: SpokeSums
    live: Live
    losses: Losses
    work: Rationing


def empty_closures(layout: Layout, elements: int, slots: int, rationed: bool) -> Closures:
    groups, hubs, spoke = len(layout.flow), len(layout.repair_cost), spokes_of(layout, rationed)
    live = Live(
        np.array([-1, 0, 0, 0]),
        np.zeros(groups, np.bool_),
        np.empty(groups, np.int64),
        np.empty(groups),
        np.zeros(TOTALS),
        np.empty(hubs),
        np.empty((hubs * hubs * rationed, BUNDLE_TOTALS)),
        np.zeros(hubs * hubs * rationed),
    )
    return Closures(
        np.append(spoke, np.zeros(elements - groups, np.bool_)),
        np.zeros(elements, np.bool_),
        np.empty(groups + 1, np.int64),
        empty_sums(layout, slots, rationed),
        live,
        _empty_losses(layout, spoke, rationed),
        empty_rationing(hubs),
    )


def _empty_losses(layout: Layout, spoke: Flags, rationed: bool) -> Losses:
    own, hubs = np.arange(len(spoke)), len(layout.repair_cost)
    if layout.multiple:
        marks = np.where(spoke & (not rationed), -1, own)[:, None]
    else:
        marks = np.where((spoke & (own < hubs))[:, None], -1, layout.chain)
    _, specimen, kind = np.unique(marks, axis=0, return_index=True, return_inverse=True)
    kind, kinds = kind.ravel(), len(specimen)
    group_of = np.empty(len(layout.member), np.int64)
    group_of[layout.member] = np.repeat(own, np.diff(layout.member_start))
    flow = [[np.bincount(kind, row) for row in side] for side in (layout.site_sent, layout.site_received)]
    closed, turned = np.zeros((2, len(own), kinds)), np.empty((2, kinds, len(own)))
    shed, place, by_hub = np.zeros((kinds, kinds)), np.empty(kinds, np.uint32), np.zeros((2, hubs + 1))
    return Losses(kind, specimen, group_of, np.array(flow), closed, turned, shed, place, by_hub)


@inlined_kernel
def price_live(
    layout: Layout,
    routes: Routes,
    closures: Closures,
    rationed: bool | None,
    slot: int,
    flips: int,
    down: Flags,
    capacity: Floats,
    now: float,
    span: float,
    totals: Floats,
    exposure: Floats,
) -> None:
    """The state on the base in `slot` into `totals`, for `span`. The live loads are then the hubs'."""
    sums, live, flipped = closures.sums, closures.live, closures.flipped
    status, gone, load = live.status, live.gone, live.load
    if status[_SLOT] != slot:
        leave_base(layout, closures, now, exposure)
        status[_SLOT] = slot
        _copy_base(routes.load, sums.bundle, slot, load, live.bundle, gone)
        for kind in range(len(closures.losses.place)):
            hub = sums.hub[slot, closures.losses.specimen[kind]]
            closures.losses.place[kind] = hub if hub >= 0 else len(load)
        flips = len(flipped)
    if flips >= len(flipped):
        flips = 0
        for group in range(len(live.shut)):
            flipped[flips] = group
            flips += closures.spoke[group] & (down[group] != live.shut[group])
    for index in range(flips):
        if down[flipped[index]] != live.shut[flipped[index]]:
            _switch(layout, sums, live, closures.losses, flipped[index], now, exposure)
    if flips and not status[_CARRYING]:
        # Taking away and adding again leaves rounding, and a state that loses nothing must lose exactly that.
        _copy_base(routes.load, sums.bundle, slot, load, live.bundle, gone)
    for hub in range(np.uint64(len(load))):
        load[hub] = load[hub] if load[hub] > ROUNDING * routes.load[slot, hub] else 0.0
    base = routes.totals[slot]
    totals[SERVED], totals[UNSERVED] = base[SERVED] - gone[FLOW], base[UNSERVED] + gone[FLOW]
    totals[PENALTY], totals[REPAIR] = base[PENALTY] + gone[PENALTY], base[REPAIR] + gone[REPAIR]
    for column in (REROUTED, TRANSPORT, REROUTING):
        totals[column] = base[column] - gone[column]
    if rationed is not None and is_overloaded(load, capacity):
        work, loaded = closures.work, (layout.first_loaded, layout.last_loaded)
        shed_bundles(live.bundle, sums.path[slot], sums.steps[slot], loaded, capacity, work, totals)
        status[_SHED] = 1
        for bundle in range(len(live.shed_time)):
            live.shed_time[bundle] += span * (1 - work.share[bundle])
        for hub in range(len(load)):
            exposure[len(exposure) - len(load) + hub] += span * (load[hub] > capacity[hub] * (1 + ROUNDING))


@lean_kernel
def leave_base(layout: Layout, closures: Closures, now: float, exposure: Floats) -> None:
    """Book all that was lost under the base, and open every spoke."""
    sums, live, losses = closures.sums, closures.live, closures.losses
    status, specimen, hubs = live.status, losses.specimen, len(live.load)
    while status[_SHUT]:
        _switch(layout, sums, live, losses, live.listed[status[_SHUT] - 1], now, exposure)
    if status[_SHED]:
        hub_of, bundle_of = sums.hub[status[_SLOT]], sums.bundle_of[status[_SLOT]]
        for one in range(len(specimen)):
            for other in range(len(specimen)):
                bundle = _bundle(hub_of, bundle_of, hubs, specimen[one], specimen[other])
                losses.shed[one, other] += live.shed_time[bundle] if bundle >= 0 else 0.0
        live.shed_time.fill(0.0)
    status[_SLOT], status[_SHED] = -1, 0


@lean_kernel
def book_losses(layout: Layout, closures: Closures, end: float, exposure: Floats) -> None:
    """End a replication: credit the sites with what they lost beyond the bases, and start afresh."""
    leave_base(layout, closures, end, exposure)
    _credit_sites(closures.losses, layout.site_sent, layout.site_received, exposure)
    closures.base_down.fill(False)


@inlined_kernel
def _switch(
    layout: Layout, sums: SpokeSums, live: Live, losses: Losses, group: int, now: float, exposure: Floats
) -> None:
    """Shut an open spoke, or open a shut one."""
    status, shut, listed, since, gone, load, bundles, shed_time = live
    slot, own, hubs, sites = np.uint64(status[_SLOT]), np.uint64(group), len(load), len(losses.group_of)
    hub_of, bundle_of, level, steps = sums.hub[slot], sums.bundle_of[slot], sums.level[slot], sums.steps[slot]
    opening = shut[own]
    shut[own], sign = not opening, -1.0 if opening else 1.0
    if not opening:
        listed[status[_SHUT]], since[own] = group, now
        status[_SHUT] += 1

    repair = layout.repair_cost[own] if group < hubs else 0.0
    status[_CARRYING] += int(sign) * (sums.totals[slot, own, FLOW] > 0 or repair > 0)
    gone[REPAIR] += sign * repair
    if group < hubs:
        exposure[2 * sites + group] += now - since[own]
    for column in range(BUNDLE_TOTALS):
        gone[column] += sign * sums.totals[slot, own, column]
    for hub in range(np.uint64(hubs)):
        load[hub] -= sign * sums.load[slot, own, hub]
    for way in range(sums.by_way.shape[2] if layout.multiple or hub_of[own] >= 0 else 0):
        at = hub_of[own] * hubs + way if way < hubs else (way - hubs) * hubs + hub_of[own]
        target = np.uint64(way if layout.multiple else at)
        for column in range(BUNDLE_TOTALS):
            bundles[target, column] -= sign * sums.by_way[slot, own, np.uint64(way), column]

    # A pair would have been served for the time since it was cut off, less what its bundle has shed meanwhile.
    any_shed = status[_SHED] > 0
    closed, by_hub, lasted = losses.closed, losses.by_hub, now - since[own]
    if layout.multiple:
        for kind in range(np.uint64(len(losses.specimen) if opening or any_shed else 0)):
            for side in range(2):
                other = np.uint64(losses.specimen[kind])
                bundle = bundle_of[own, other] if side == _OUT else bundle_of[other, own]
                if bundle >= 0:
                    closed[side, own, kind] += lasted + (sign * shed_time[bundle] if any_shed else 0.0)
    elif hub_of[own] >= 0 and (opening or any_shed):
        for hub in range(hubs):
            outward, inward = np.uint64(hub_of[own] * hubs + hub), np.uint64(hub * hubs + hub_of[own])
            by_hub[_OUT, hub] = by_hub[_IN, hub] = lasted * (steps[outward] > 0)
            if any_shed:
                by_hub[_OUT, hub] += sign * shed_time[outward]
                by_hub[_IN, hub] += sign * shed_time[inward]
        for kind in range(np.uint64(len(losses.place))):
            closed[_OUT, own, kind] += by_hub[_OUT, losses.place[kind]]
            closed[_IN, own, kind] += by_hub[_IN, losses.place[kind]]

    # What it shares with the shut spokes, itself among them, has now been counted twice.
    place = 0
    for index in range(2 * status[_SHUT]):
        other = listed[np.uint64(index >> 1)]
        origin, destination = (group, other) if index & 1 else (other, group)
        pair = np.uint64(origin), np.uint64(destination)
        place = index >> 1 if other == group else place
        route, flow = _bundle(hub_of, bundle_of, hubs, origin, destination), layout.flow[pair]
        if flow == 0 or route < 0 or not steps[np.uint64(route)] or (other == group and index & 1):
            continue
        at, cost, moved, extra = np.uint64(route), layout.regular_cost[pair], False, 0.0
        if layout.multiple or level[pair[0]] or level[pair[1]] or sums.detour[slot, at]:
            regular, between = layout.regular_bundle[pair], layout.transfer * sums.distance[slot, at]
            if layout.multiple:
                legs = layout.to_hub[origin, route // hubs] + layout.from_hub[destination, route % hubs]
                cost = (legs + between) * flow
            else:
                cost = layout.collect[origin, destination, level[origin]] + between * flow
                cost += layout.deliver[origin, destination, level[destination]]
            moved = route != regular or sums.detour[slot, at]
            extra = cost - layout.regular_cost[pair] if moved and regular >= 0 else 0.0
        values = as_columns(flow, layout.penalty[pair], cost, moved * flow, extra)
        for column in range(BUNDLE_TOTALS):
            gone[column] -= sign * values[column]
        for column in range(BUNDLE_TOTALS if len(bundles) else 0):
            bundles[at, column] += sign * values[column]
        for step in range(layout.first_loaded, min(steps[at], layout.last_loaded)):
            load[np.uint64(sums.path[slot, at, np.uint64(step)])] += sign * flow
        if opening or any_shed:
            twice = now - max(since[pair[0]], since[pair[1]]) + (sign * shed_time[at] if any_shed else 0.0)
            _take_back(layout.member_start, layout.member, layout.site_sent, *pair, flow, twice, exposure)
            inward_loss, ends = exposure[sites:], (pair[1], pair[0])
            _take_back(
                layout.member_start, layout.member, layout.site_received, *ends, flow, twice, inward_loss
            )
    if opening:
        status[_SHUT] -= 1
        listed[place] = listed[status[_SHUT]]


@lean_kernel
def _take_back(
    start: Ints,
    member: Ints,
    by_site: Floats,
    group: np.uint64,
    other: np.uint64,
    flow: float,
    time: float,
    loss: Floats,
) -> None:
    """From the losses of a group's sites, their `flow` with another group for that `time`."""
    first, last = np.uint64(start[group]), np.uint64(start[group + np.uint64(1)])
    if last - first == 1:
        loss[np.uint64(member[first])] -= time * flow
    else:
        for index in range(first, last):
            loss[member[index]] -= time * by_site[member[index], other]


@lean_kernel
def _bundle(hub_of: Ints, bundle_of: Ints, hubs: int, origin: int, destination: int) -> int:
    """Negative if an end has no hub. It may still be a bundle without a path."""
    if len(bundle_of):
        return int(np.int64(bundle_of[np.uint64(origin), np.uint64(destination)]))
    first, last = hub_of[np.uint64(origin)], hub_of[np.uint64(destination)]
    return first * hubs + last if min(first, last) >= 0 else -1


@lean_kernel
def _copy_base(loads: Floats, bundles: Floats, slot: int, load: Floats, bundle: Floats, gone: Floats) -> None:
    gone.fill(0.0)
    for hub in range(len(load)):
        load[hub] = loads[slot, hub]
    for index in range(len(bundle)):
        for column in range(BUNDLE_TOTALS):
            bundle[index, column] = bundles[slot, index, column]


@vector_kernel
def _credit_sites(losses: Losses, sent: Floats, received: Floats, exposure: Floats) -> None:
    kind, _, group_of, flow, closed, turned, shed, _, _ = losses
    sites, groups, kinds = len(group_of), np.uint64(len(kind)), np.uint64(len(shed))
    for side in range(2):
        for spoke in range(groups):
            for other in range(kinds):
                turned[side, other, spoke] = closed[side, spoke, other]
    for side in range(2):
        by_site = received if side == _IN else sent
        for site in range(sites):
            group, total = np.uint64(group_of[site]), 0.0
            own = np.uint64(kind[group])
            for other in range(groups):
                total += by_site[site, other] * turned[1 - side, own, other]
            for other in range(kinds):
                rationing = shed[own, other] if side == _OUT else shed[other, own]
                total += flow[side, site, other] * (closed[side, group, other] + rationing)
            exposure[side * sites + site] += total
    closed.fill(0.0)
    shed.fill(0.0)
