"""Keeps routed states, so that each set of down elements is routed once."""

from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints, Keys
from simhub.base.jit import inlined_kernel, lean_kernel
from simhub.core.routing.attach import add_site_loss, route_state
from simhub.core.routing.layout import ROUNDING, TOTALS, Layout, Routes, empty_routes
from simhub.core.routing.ration import Rationing
from simhub.core.routing.share_out import is_overloaded, share_out

CACHE_BYTES = 64 * 2**20
MOST_STATES = 2**16

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class StateCache(NamedTuple):
    """An open-addressed hash table over the slots of `routes`.

    When it is full, it drops the states that the replication at hand has not visited. So what earlier replications
    left in it changes no result, not even by rounding.
    """

    routes: Routes
    bucket: Ints  # a slot, or -1
    state: Keys  # [slot, word]: a bit per element
    hub_down: Floats  # [slot, hub]: the hubs' bits again, as 0 or 1
    free: Ints  # how many slots are free, and then which
    # A state with no capacity lowered is always rationed alike, so that too is done once.
    settled: Floats  # [slot, column]: its totals
    settled_loss: Floats  # [slot, 2·site]: what the rationing adds to `routes.site_loss`
    crowded: Flags  # [slot]: whether it overloads a hub
    dwell: Floats  # [slot]: the time spent there in this replication; negative if not yet visited
    settled_time: Floats  # [slot]: the part of that time with the settled rationing
    shed_time: Floats  # [slot, bundle]: the rest of that time, weighted by the share shed
    visited: Ints
    scratch: Floats  # [group, group]
    by_hub: Floats  # [hub, group]: scratch for rationing. Empty unless routes follow chains


def slot_count(layout: Layout, elements: int, rationed: bool, beside: int = 0) -> int:
    """`beside` is what each state takes elsewhere, in bytes."""
    one = empty_routes(layout, 1, rationed)
    size = sum(array.nbytes for array in (one if rationed else one[:3]))
    size += one.totals.nbytes + (one.site_loss.nbytes + one.distance.nbytes if rationed else 0)
    return int(min(max(CACHE_BYTES // (size + beside), 2), MOST_STATES, 2 ** min(elements, 20) + 1))


def empty_cache(layout: Layout, elements: int, rationed: bool, beside: int = 0) -> StateCache:
    one, slots = empty_routes(layout, 1, rationed), slot_count(layout, elements, rationed, beside)
    by_chain = rationed and not layout.multiple and layout.access is None
    return StateCache(
        routes=empty_routes(layout, slots, rationed),
        bucket=np.full(4 << slots.bit_length(), -1, np.int32),
        state=np.empty((slots, (elements + 63) // 64), np.uint64),
        hub_down=np.empty((slots, one.load.shape[1])),
        free=np.arange(slots, -1, -1),
        settled=np.empty((slots, TOTALS)),
        settled_loss=np.empty((slots, one.site_loss.shape[1] if rationed else 0)),
        crowded=np.empty(slots, np.bool_),
        dwell=np.full(slots, -1.0),
        settled_time=np.zeros(slots),
        shed_time=np.zeros((slots, one.steps.shape[1] if rationed else 0)),
        visited=np.empty(slots + 1, np.int64),
        scratch=np.empty_like(layout.flow),
        by_hub=np.empty((one.load.shape[1] * by_chain, len(layout.flow))),
    )


@inlined_kernel
def find_bucket(bucket: Ints, states: Keys, state: Keys) -> np.uint64:
    """The bucket that holds the state, or the empty one where it belongs. Fibonacci hashing (Knuth 1973)."""
    digest, mask = state[0] * _GOLDEN, np.uint64(len(bucket) - 1)
    for word in range(1, len(state)):
        digest = (digest ^ (digest >> np.uint64(29)) ^ state[word]) * _GOLDEN
    probe = ((digest >> np.uint64(32)) * np.uint64(len(bucket))) >> np.uint64(32)
    while bucket[probe] >= 0:
        slot = np.uint64(bucket[probe])
        same = states[slot, 0] == state[0]
        for word in range(1, len(state)):
            same &= states[slot, word] == state[word]
        if same:
            break
        probe = (probe + np.uint64(1)) & mask
    return probe


@lean_kernel
def take_slot(bucket: Ints, states: Keys, used: Ints, state: Keys) -> int:
    """For a new state in a simpler table, which is emptied whenever it is full. `used` counts its slots."""
    if used[0] == len(states):
        bucket.fill(-1)
        used[0] = 0
    slot = used[0]
    bucket[find_bucket(bucket, states, state)], used[0] = slot, slot + 1
    for word in range(len(state)):
        states[slot, word] = state[word]
    return int(slot)


@lean_kernel
def drop_unvisited(bucket: Ints, states: Keys, dwell: Floats, free: Ints) -> None:
    bucket.fill(-1)
    for slot in range(len(states)):
        if dwell[slot] < 0:
            free[0] += 1
            free[free[0]] = slot
        else:
            bucket[find_bucket(bucket, states, states[slot])] = slot


@inlined_kernel
def book_load(load: Floats, regular: Floats, factor: float, span: float, mean: Floats, peak: Floats) -> None:
    """`mean` gathers departures from the `regular` loads, so that one which never moves is exact."""
    for hub in range(np.uint64(len(load))):
        mean[hub] += span * factor * (load[hub] - regular[hub])
        peak[hub] = max(peak[hub], factor * load[hub])


@lean_kernel
def admit(
    layout: Layout,
    capacity: Floats,
    cache: StateCache,
    work: Rationing | None,
    overflowing: bool | None,
    down: Flags,
    state: Keys,
) -> int:
    """Route a state that the cache has not seen, and ration it at full capacities. Returns its slot."""
    routes, slot, lost = cache.routes, cache.free[cache.free[0]], cache.scratch
    cache.bucket[find_bucket(cache.bucket, cache.state, state)] = slot
    cache.free[0] -= 1
    for word in range(len(state)):
        cache.state[slot, word] = state[word]
    for hub in range(len(capacity)):
        cache.hub_down[slot, hub] = down[hub]
    route_state(layout, down, routes, slot, lost)
    for column in range(TOTALS):
        cache.settled[slot, column] = routes.totals[slot, column]
    cache.crowded[slot] = False
    if work is not None:
        cache.crowded[slot] = is_overloaded(routes.load[slot], capacity)
        if cache.crowded[slot]:
            share_out(layout, routes, slot, down, capacity, work, overflowing, cache.settled[slot], lost)
            cache.settled_loss[slot].fill(0.0)
            add_site_loss(layout, lost, cache.settled_loss[slot])
    return slot


@lean_kernel
def book_visits(
    layout: Layout,
    capacity: Floats,
    cache: StateCache,
    work: Rationing | None,
    visits: np.uint64,
    exposure: Floats,
    regular: Floats,
    mean_load: Floats,
    peak_load: Floats,
) -> None:
    """Credit sites and hubs with the time spent in each visited state: once a state, not once an event.

    Without `regular` loads, no load is booked.
    """
    site_loss, load = cache.routes.site_loss, cache.routes.load
    sites, hubs = site_loss.shape[1], load.shape[1]
    for visit in range(visits):
        slot = np.uint64(cache.visited[visit])
        span, cache.dwell[slot] = cache.dwell[slot], -1.0
        _add_scaled(exposure, span, site_loss[slot])
        _add_scaled(exposure[sites:], span, cache.hub_down[slot])
        if len(regular):
            book_load(load[slot], regular, 1.0, span, mean_load, peak_load)
        if work is not None:
            span, cache.settled_time[slot] = cache.settled_time[slot], 0.0
            if cache.crowded[slot]:
                _add_scaled(exposure, span, cache.settled_loss[slot])
                for hub in range(hubs):
                    exposure[sites + hubs + hub] += span * (load[slot, hub] > capacity[hub] * (1 + ROUNDING))
    if work is not None:
        _book_shedding(layout, cache, visits, exposure)


@lean_kernel
def _add_scaled(total: Floats, factor: float, values: Floats) -> None:
    for index in range(len(values)):
        total[index] += factor * values[index]


@lean_kernel
def _book_shedding(layout: Layout, cache: StateCache, visits: np.uint64, exposure: Floats) -> None:
    shed_time, bundle_of, lost = cache.shed_time, cache.routes.bundle_of, cache.scratch
    any_shed = False
    for visit in range(visits):
        slot, shed_here = np.uint64(cache.visited[visit]), False
        for bundle in range(shed_time.shape[1]):
            shed_here |= shed_time[slot, bundle] > 0
        if shed_here:
            if not any_shed:
                lost.fill(0.0)
            any_shed = True
            if len(cache.by_hub):
                _spread(layout.chain, cache.routes.level[slot], shed_time[slot], cache.by_hub, lost)
            for origin in range(0 if len(cache.by_hub) else len(lost)):
                for destination in range(len(lost)):
                    route = bundle_of[slot, origin, destination]
                    if route >= 0:
                        lost[origin, destination] += shed_time[slot, np.uint64(route)]
            shed_time[slot].fill(0.0)
    if any_shed:
        add_site_loss(layout, lost, exposure)


@lean_kernel
def _spread(chain: Ints, level: Ints, by_bundle: Floats, by_hub: Floats, by_pair: Floats) -> None:
    """Add each bundle's value to its pairs, a whole row at a time."""
    hubs, groups = np.uint64(len(by_hub)), np.uint64(len(level))
    for group in range(groups):
        last = np.uint64(chain[group, np.uint64(max(level[group], 0))])
        for first in range(hubs):
            by_hub[first, group] = by_bundle[first * hubs + last] if level[group] >= 0 else 0.0
    for group in range(groups):
        if level[group] >= 0:
            hub = np.uint64(chain[group, np.uint64(level[group])])
            for other in range(groups):
                by_pair[group, other] += by_hub[hub, other]
