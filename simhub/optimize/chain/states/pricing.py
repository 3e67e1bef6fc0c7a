"""What each of a hub set's states costs a design, by the routing code."""

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.jit import kernel
from simhub.core.design.design import Design
from simhub.core.routing.attach import route_state
from simhub.core.routing.layout import (
    PENALTY,
    REPAIR,
    TOTALS,
    TRANSPORT,
    UNSERVED,
    Layout,
    Routes,
    empty_routes,
)
from simhub.core.routing.partial import share_out_with_spokes
from simhub.core.routing.ration import Rationing, empty_rationing
from simhub.core.routing.router import Router
from simhub.core.routing.share_out import is_overloaded, may_overflow, share_out, total_within
from simhub.core.routing.state import partly_closed
from simhub.core.world.world import World
from simhub.disrupt.states.listing import States
from simhub.disrupt.states.waiting import TINY, add_waiting


def price_states(world: World, design: Design, states: States, overflow: bool) -> tuple[Floats, Floats]:
    """Each state's total cost and unserved flow. The states have the hubs in the order of their sites."""
    sites, exposed = (
        world.instance.network.sites,
        np.flatnonzero((states.down | (False if states.kept is None else states.kept < 1)).any(axis=0)),
    )
    router = Router(
        world.instance,
        design,
        exposed=[sites[site] for site in exposed],
        links_fail=states.links_down.size > 0,
        overflow=overflow,
    )
    layout, count, group = router.layout, len(states.weight), router.group_of[exposed]
    down = np.zeros((count, router.elements), np.bool_)
    down[:, group] = states.down[:, exposed]
    if states.links_down.size:
        down[:, [router.link_element(link) for link in router.links]] = states.links_down
    # More flow within a capacity is the usual flow within a smaller one, scaled up.
    capacity = states.capacity / np.maximum(states.factor, TINY)[:, None]
    routes, work = empty_routes(layout, 1, rationed=True), empty_rationing(len(router.hubs))
    totals, short = np.empty((count, TOTALS)), np.zeros((count if states.spells else 0, *layout.flow.shape))
    room = None if states.kept is None else _room(router, states, exposed, capacity)
    capacity = capacity if room is None else np.ascontiguousarray(room[:, : len(router.hubs)])
    # numba compiles no branch that a None rules out.
    limits = work if room is not None or np.isfinite(capacity).any() else None
    _price(layout, routes, limits, may_overflow(layout), down, capacity, room, totals, short)
    cost, unserved = totals[:, TRANSPORT] + totals[:, PENALTY], totals[:, UNSERVED]
    if world.backlog and states.spells:
        cause = np.full((count, len(layout.flow)), len(states.spells.fade), np.int32)
        cause[:, group] = states.spells.cause[:, exposed]
        spells, volume, found = (
            states.spells._replace(cause=cause),
            states.weight * states.factor,
            np.zeros((count, 3)),
        )
        catch_up, spare = float(world.backlog.catch_up), _spare_capacity(router, states)
        if layout.multiple:  # a site is cut off only while every hub is down
            layout = layout._replace(chain=np.tile(np.arange(len(router.hubs)), (len(layout.flow), 1)))
        add_waiting(layout, down, spells, volume, states.weight, short, catch_up, spare, work, found)
        cost = cost + found[:, 1] + world.backlog.cost * world.backlog.max_wait * found[:, 2]
        unserved = np.maximum(unserved - found[:, 0], 0.0)
    return router.fixed_cost + totals[:, REPAIR] + states.factor * cost, states.factor * unserved


def _room(router: Router, states: States, exposed: Ints, capacity: Floats) -> Floats:
    """[state, group], as `Router.room` gives it."""
    assert states.kept is not None
    kept, room = (
        np.ones((len(capacity), len(router.regular_load))),
        np.full((len(capacity), len(router.regular_load)), np.inf),
    )
    kept[:, router.group_of[exposed]], usual = states.kept[:, exposed], room.copy()
    room[:, : len(router.hubs)] = capacity
    usual[:, : len(router.hubs)] = router.capacity / np.maximum(states.factor, TINY)[:, None]
    return partly_closed(room, kept, usual, router.regular_load)


def _spare_capacity(router: Router, states: States) -> Floats:
    """What each hub has left while all work, on average over the profile's levels that leave it any."""
    if np.isinf(router.capacity).all():
        return router.capacity
    levels, which = np.unique(np.maximum(states.factor.round(1), TINY), return_inverse=True)
    share = np.bincount(which, states.weight)
    factors = np.maximum(np.bincount(which, states.weight * states.factor) / share, TINY)
    spare = np.empty((len(levels), len(router.hubs)))
    for row, factor in zip(spare, factors, strict=True):
        priced = router.price(capacity=dict(zip(router.hubs, router.capacity / factor, strict=True)))
        row[:] = factor * np.maximum(list(priced.spare_capacity.values()), 0.0)
    return share @ spare / np.maximum(share @ (spare > 0), TINY)


@kernel
def _price(
    layout: Layout,
    routes: Routes,
    work: Rationing | None,
    overflowing: bool | None,
    down: Flags,
    capacity: Floats,
    room: Floats | None,
    totals: Floats,
    short: Floats,
) -> None:
    """Unless it is empty, `short[state]` gets the share of each pair of groups' flow that is not carried.

    With partial closures, `room` has each group's capacity.
    """
    cost = np.empty(layout.flow.shape)
    scratch, slot = np.empty(layout.flow.shape), len(routes.totals) - 1
    for state in range(len(down)):
        changed = state == 0
        for element in range(down.shape[1]):
            changed = changed or down[state, element] != down[state - 1, element]
        if changed:
            route_state(layout, down[state], routes, slot, cost)
        for column in range(TOTALS):
            totals[state, column] = routes.totals[slot, column]
        if work is not None:
            spokes = False
            if room is not None:
                for group in range(capacity.shape[1], room.shape[1]):
                    spokes |= room[state, group] < np.inf
                if spokes:
                    left = short[state] if len(short) else scratch
                    share_out_with_spokes(
                        layout,
                        routes,
                        slot,
                        down[state],
                        room[state],
                        cost,
                        work,
                        overflowing,
                        totals[state],
                        left,
                        None,
                    )
            if not spokes and len(short) and is_overloaded(routes.load[slot], capacity[state]):
                share_out(
                    layout,
                    routes,
                    slot,
                    down[state],
                    capacity[state],
                    work,
                    overflowing,
                    totals[state],
                    short[state],
                )
            elif not spokes:
                total_within(
                    layout,
                    routes,
                    slot,
                    down[state],
                    capacity[state],
                    work,
                    overflowing,
                    totals[state],
                    scratch,
                )
        for origin in range(len(scratch) if len(short) else 0):
            for destination in range(len(scratch)):
                if routes.bundle_of[slot, origin, destination] < 0:
                    short[state, origin, destination] = 1.0
