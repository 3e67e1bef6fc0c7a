"""Shares out the capacity of overloaded hubs, max-min fairly."""

from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.jit import lean_kernel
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


class Rationing(NamedTuple):
    """The working arrays of one rationing, kept between calls."""

    demand: Floats  # [bundle]
    share: Floats  # [bundle]: the part of the demand that is served
    rising: Ints  # the bundles whose share is not yet frozen
    room: Floats  # [hub]: the capacity that is left
    pressure: Floats  # [hub]: the whole demand of the rising bundles that load it
    full: Flags  # [hub]


def empty_rationing(hubs: int) -> Rationing:
    bundles = hubs * hubs
    return Rationing(
        np.empty(bundles),
        np.empty(bundles),
        np.empty(bundles, np.int64),
        np.empty(hubs),
        np.empty(hubs),
        np.empty(hubs, np.bool_),
    )


@lean_kernel
def shed(
    layout: Layout, routes: Routes, slot: int, capacity: Floats, work: Rationing, totals: Floats
) -> None:
    """Ration a routed state. `totals` gets its metrics, and `work.share` each bundle's served share."""
    for column in range(len(totals)):
        totals[column] = routes.totals[slot, column]
    loaded = layout.first_loaded, layout.last_loaded
    shed_bundles(routes.bundle[slot], routes.path[slot], routes.steps[slot], loaded, capacity, work, totals)


@lean_kernel
def shed_bundles(
    bundle: Floats,
    path: Ints,
    steps: Ints,
    loaded: tuple[int, int],
    capacity: Floats,
    work: Rationing,
    totals: Floats,
) -> None:
    """As `shed`, where `totals` are those before rationing."""
    demand, share = work.demand, work.share
    for index in range(len(bundle)):
        demand[index] = bundle[index, FLOW]
    for hub in range(len(capacity)):
        work.room[hub], work.full[hub] = capacity[hub], False
    fill_bundles(path, steps, loaded[0], loaded[1], work)
    served = rerouted = transport = rerouting = unserved = penalty = 0.0
    for index in range(len(bundle)):
        served += share[index] * demand[index]
        rerouted += share[index] * bundle[index, REROUTED]
        transport += share[index] * bundle[index, TRANSPORT]
        rerouting += share[index] * bundle[index, REROUTING]
        unserved += (1 - share[index]) * demand[index]
        penalty += (1 - share[index]) * bundle[index, PENALTY]
    totals[SERVED], totals[REROUTED] = served, rerouted
    totals[TRANSPORT], totals[REROUTING] = transport, rerouting
    totals[UNSERVED] += unserved
    totals[PENALTY] += penalty


@lean_kernel
def fill_bundles(path: Ints, steps: Ints, first_loaded: int, last_loaded: int, work: Rationing) -> None:
    """`fill` for a hub design's bundles. Where no path has a hub on the way, a round is linear in the hubs."""
    if path.shape[1] != 2:
        fill(path, steps, first_loaded, last_loaded, work)
        return
    demand, share, frozen, room, pressure, full = work
    hubs, leaving, arriving = np.uint64(len(room)), first_loaded == 0, last_loaded > 1
    for hub in range(hubs):
        outward = inward = 0.0
        for other in range(hubs):
            outward += demand[hub * hubs + other]
            inward += demand[other * hubs + hub] if other != hub else 0.0
        pressure[hub], frozen[hub] = leaving * outward + arriving * inward, 0
    # Once a hub is frozen, its pressure gives way to the share at which it was.
    level, short = 0.0, True
    while short:
        rise, short = 1.0 - level, False
        for hub in range(hubs):
            if not frozen[hub] and pressure[hub] * rise > room[hub] * (1 + ROUNDING):
                rise, short = room[hub] / pressure[hub], True
        level += rise
        for hub in range(hubs):
            used = rise * pressure[hub]
            full[hub] |= used >= room[hub] * (1 - ROUNDING)
            room[hub] = 0.0 if full[hub] else room[hub] - used
        for hub in range(hubs):
            if not frozen[hub] and (full[hub] or not short):
                frozen[hub], pressure[hub] = 1, level if short else 1.0
                for other in range(hubs if short and leaving and arriving else np.uint64(0)):
                    both = demand[hub * hubs + other] + demand[other * hubs + hub]
                    pressure[other] -= 0.0 if frozen[other] else both
    for first in range(hubs):
        most = pressure[first] if leaving else 1.0
        for last in range(hubs):
            least = min(most, pressure[last] if arriving and first != last else 1.0)
            share[first * hubs + last] = least if demand[first * hubs + last] > 0 else 1.0


@lean_kernel
def fill(path: Ints, steps: Ints, first_loaded: int, last_loaded: int, work: Rationing) -> None:
    """Raise all bundles' shares together; when a hub fills, freeze those that load it. Uses up `room`."""
    demand, share, rising, room, pressure, full = work
    count = 0
    for index in range(len(demand)):
        share[index], rising[np.uint64(count)] = 1.0, index
        count += demand[index] > 0
    level = 0.0
    while True:
        pressure.fill(0.0)
        for index in range(count):
            bundle = np.uint64(rising[index])
            for step in range(first_loaded, min(steps[bundle], last_loaded)):
                pressure[np.uint64(path[bundle, np.uint64(step)])] += demand[bundle]
        rise, tightest = 1.0 - level, -1
        for hub in range(len(room)):
            if pressure[hub] * rise > room[hub] * (1 + ROUNDING):
                rise, tightest = room[hub] / pressure[hub], hub
        level += rise
        for hub in range(len(room)):
            used = rise * pressure[hub]
            full[hub] = full[hub] or used >= room[hub] * (1 - ROUNDING)
            room[hub] = 0.0 if full[hub] else room[hub] - used
        if tightest < 0:
            return
        kept = 0
        for index in range(count):
            bundle, frozen = np.uint64(rising[index]), False
            for step in range(first_loaded, min(steps[bundle], last_loaded)):
                frozen |= full[np.uint64(path[bundle, np.uint64(step)])]
            share[bundle], rising[np.uint64(kept)] = level if frozen else 1.0, bundle
            kept += not frozen
        count = kept
