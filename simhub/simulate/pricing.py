"""Prices timelines: walks through the changes, and adds up each interval's state."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints, Keys
from simhub.base.jit import lean_kernel
from simhub.core.routing.attach import add_site_loss
from simhub.core.routing.layout import ROUNDING, TOTALS, UNSERVED, Layout
from simhub.core.routing.ration import Rationing, empty_rationing
from simhub.core.routing.share_out import may_overflow, share_out
from simhub.disrupt.processes import UNHARMED, Process
from simhub.simulate.incremental import (
    Closures,
    book_losses,
    empty_closures,
    entry_bytes,
    keep_routes,
    leave_base,
    price_live,
    set_shut,
    suits,
)
from simhub.simulate.state_cache import StateCache, admit, book_visits, empty_cache, find_bucket
from simhub.simulate.timeline import Transitions

# A replication's row has the routing totals, averaged over the horizon, and then these.
FAILURES, PEAK, LONGEST, COLUMNS = range(TOTALS, TOTALS + 4)
# A log's row has the routing totals that hold once its moment's changes are all made, and then this.
LIMIT = TOTALS
# What a replication has for each gauge: its load on average and at its highest, and its share of time strained.
MEAN_LOAD, PEAK_LOAD, FULL_SHARE, LOADS = range(4)


class CauseIndex(NamedTuple):
    """Which causes act on which element. Element e has rival[rival_start[e]:rival_start[e + 1]]."""

    element: Ints  # [cause]
    rival_start: Ints
    rival: Ints
    capacity: Floats  # [hub], when nothing limits it
    rationed: bool  # whether any hub can have a finite capacity


def cause_index_of(element: Ints, elements: int, capacity: Floats, rationed: bool) -> CauseIndex:
    rival = np.argsort(element, kind="stable")
    return CauseIndex(
        element, np.searchsorted(element[rival], np.arange(elements + 1)), rival, capacity, rationed
    )


class Priced(NamedTuple):
    """The arrays that pricing fills for one block of replications."""

    rows: Floats  # [replication, column]
    # Per replication, averaged over the horizon: the unserved flow from each site, and to each site; then
    # each hub's share of time down, and overloaded.
    exposure: Floats
    # Change c of replication r is row c + r + 1, after a row for the replication's start. Empty if not logged.
    log: Floats


class _Walk(NamedTuple):
    """Where a replication stands."""

    value: Floats  # [cause]
    capacity: Floats  # [hub]
    down: Flags  # [element]
    was_down: Flags  # [hub]: before this moment
    state: Keys  # `down` as bits
    totals: Floats  # of the state at hand, where it is not settled
    origin: Floats  # the totals at time 0
    overflowed: Floats  # [group, group]: the time lost despite the backups


class Pricer:
    """Prices one design's timelines, block after block, and keeps the states that it has routed."""

    def __init__(self, layout: Layout, cause_index: CauseIndex, processes: Sequence[Process]) -> None:
        elements, apart = len(cause_index.rival_start) - 1, suits(layout, processes)
        self._layout, self._cause_index, self._work = (
            layout,
            cause_index,
            empty_rationing(len(cause_index.capacity)),
        )
        self._cache = empty_cache(
            layout, elements, cause_index.rationed or apart, apart * entry_bytes(layout)
        )
        self._closures = (
            empty_closures(layout, elements, len(self._cache.state), cause_index.rationed) if apart else None
        )

    def price(self, changes: Transitions, horizon: float, out: Priced) -> Floats | None:
        """Returns [replication, LOADS, gauge], if it has them."""
        price_changes(
            self._layout, self._cause_index, self._cache, self._work, changes, horizon, out, self._closures
        )
        return None


def price_changes(
    layout: Layout,
    cause_index: CauseIndex,
    cache: StateCache,
    work: Rationing,
    changes: Transitions,
    horizon: float,
    out: Priced,
    closures: Closures | None = None,
) -> None:
    """Changes before time 0 set the starting state."""
    hubs = len(cause_index.capacity)
    walk = _Walk(
        np.empty(len(cause_index.element)),
        np.empty(hubs),
        np.empty(len(cause_index.rival_start) - 1, np.bool_),
        np.empty(hubs, np.bool_),
        np.empty(cache.state.shape[1], np.uint64),
        np.empty(TOTALS),
        np.empty(TOTALS),
        np.zeros_like(cache.scratch),
    )
    out.exposure.fill(0.0)
    # numba compiles no branch that a None rules out, so a study pays only for the rationing that it has.
    shedding = work if cause_index.rationed and closures is None else None
    overflowing = may_overflow(layout) if cause_index.rationed else None
    _walk(layout, cause_index, cache, shedding, overflowing, closures, changes, horizon, walk, out)
    np.divide(out.exposure, horizon, out=out.exposure)


@lean_kernel
def _walk(
    layout: Layout,
    cause_index: CauseIndex,
    cache: StateCache,
    work: Rationing | None,
    overflowing: bool | None,
    closures: Closures | None,
    changes: Transitions,
    horizon: float,
    walk: _Walk,
    out: Priced,
) -> None:
    """The innermost loop, so it is one function. Its indices are unsigned, which spares a test on each."""
    element, rival_start, rival, full_capacity, _ = cause_index
    start, time, changed, new_value = changes
    value, capacity, down, was_down, state, totals, origin, _ = walk
    rows, exposure, log = out
    bucket, states, settled, dwell, visited = (
        cache.bucket,
        cache.state,
        cache.settled,
        cache.dwell,
        cache.visited,
    )
    load, hubs, one = cache.routes.load, np.uint64(len(capacity)), np.uint64(1)
    overloaded_from = exposure.shape[1] - len(capacity)

    for replication in range(len(rows)):
        _reset(walk, full_capacity)
        change, end = np.uint64(start[replication]), np.uint64(start[replication + 1])
        now, visits, failures, peak, longest, losing_since = 0.0, np.uint64(0), 0, 0.0, 0.0, 0.0
        drift = rows[replication]
        drift.fill(0.0)

        while now < horizon:
            moment = change
            while change < end and time[change] <= now:
                cause = np.uint64(changed[change])
                target = np.uint64(element[cause])
                least = value[cause] = new_value[change]
                if rival_start[target + one] - rival_start[target] > 1:
                    for other in range(np.uint64(rival_start[target]), np.uint64(rival_start[target + one])):
                        least = min(least, value[np.uint64(rival[other])])
                flips = down[target] != (least < 0)
                down[target] = least < 0
                if closures is not None:
                    if target < hubs or target >= np.uint64(len(closures.shut)):
                        closures.base_down[target] = down[target]
                    elif flips:
                        set_shut(layout, cache.routes, closures, np.int64(target), down[target], now)
                        flips = False
                state[target >> np.uint64(6)] ^= np.uint64(flips) << (target & np.uint64(63))
                if target < hubs:
                    capacity[target] = max(0.0, min(least, full_capacity[target]))
                    if time[change] < 0:
                        was_down[target] = down[target]
                change += one
            for index in range(moment, change):
                target = np.uint64(element[np.uint64(changed[index])])
                if target < hubs:
                    failures += down[target] > was_down[target]
                    was_down[target] = down[target]
            until = min(time[change], horizon) if change < end else horizon
            span = until - now

            found = bucket[find_bucket(bucket, states, state)]
            if found < 0:
                if closures is not None:
                    leave_base(layout, cache.routes, closures, now)
                if cache.used[0] == len(states):
                    book_visits(layout, full_capacity, cache, work, visits, exposure[replication])
                    bucket.fill(-1)
                    cache.used[0], visits = 0, np.uint64(0)
                routed = down if closures is None else closures.base_down
                found = admit(layout, full_capacity, cache, work, overflowing, routed, state)
                if closures is not None:
                    keep_routes(layout, cache.routes, closures, found, cache.scratch)
            slot = np.uint64(found)
            visited[visits] = slot
            visits += np.uint64(dwell[slot] < 0)
            dwell[slot] = max(dwell[slot], 0.0) + span

            current = settled[slot]
            if closures is not None:
                current, overloaded = totals, exposure[replication, overloaded_from:]
                price_live(
                    layout, cache.routes, closures, found, down, capacity, now, span, totals, overloaded
                )
            if work is not None:
                # A lowered capacity matters if it binds, or if overflow may come to use the room that it took.
                spills, unsettled = overflowing is not None, False
                lowered = False
                for hub in range(hubs):
                    less = (capacity[hub] < full_capacity[hub]) & (not down[hub])
                    lowered |= less
                    unsettled |= less & (load[slot, hub] > capacity[hub] * (1 + ROUNDING))
                if unsettled or (spills and lowered and cache.crowded[slot]):
                    for hub in range(len(capacity)):
                        if load[slot, hub] > capacity[hub] * (1 + ROUNDING):
                            exposure[replication, overloaded_from + hub] += span
                    _ration(layout, cache, found, work, overflowing, walk, span)
                    current = totals
                else:
                    cache.settled_time[slot] += span

            # Summed as departures from the first state, so that a metric that never moves is exact.
            if now == 0:
                for column in range(TOTALS):
                    origin[column] = current[column]
            for column in range(TOTALS):
                drift[column] += span * (current[column] - origin[column])
            peak = max(peak, current[UNSERVED])
            losing_since = max(losing_since, until * (current[UNSERVED] <= 0))
            longest = max(longest, until - losing_since)
            if len(log):
                for entry in range(np.int64(moment) - (now == 0), np.int64(change)):
                    hub_at = element[changed[entry]] if entry >= np.int64(moment) else len(capacity)
                    for column in range(TOTALS):
                        log[entry + replication + 1, column] = current[column]
                    log[entry + replication + 1, LIMIT] = (
                        capacity[hub_at] if hub_at < len(capacity) else np.nan
                    )
            now = until

        book_visits(layout, full_capacity, cache, work, visits, exposure[replication])
        if closures is not None:
            book_losses(layout, cache.routes, closures, horizon, exposure[replication], cache.scratch)
        if overflowing is not None:
            add_site_loss(layout, walk.overflowed, exposure[replication])
            walk.overflowed.fill(0.0)
        for column in range(TOTALS):
            drift[column] = origin[column] + drift[column] / horizon
        drift[FAILURES], drift[PEAK], drift[LONGEST] = failures, peak, longest


@lean_kernel
def _reset(walk: _Walk, full_capacity: Floats) -> None:
    walk.value.fill(UNHARMED)
    walk.down.fill(False)
    for word in range(len(walk.state)):
        walk.state[word] = 0
    for hub in range(len(full_capacity)):
        walk.capacity[hub], walk.was_down[hub] = full_capacity[hub], False


@lean_kernel
def _ration(
    layout: Layout,
    cache: StateCache,
    slot: int,
    work: Rationing,
    overflowing: bool | None,
    walk: _Walk,
    span: float,
) -> None:
    """Ration a state under lowered capacities into `walk.totals`, and note who loses for this span."""
    routes, capacity = cache.routes, walk.capacity
    if overflowing is not None:
        share_out(layout, routes, slot, walk.down, capacity, work, overflowing, walk.totals, cache.scratch)
        for origin in range(len(cache.scratch)):
            for destination in range(len(cache.scratch)):
                walk.overflowed[origin, destination] += span * cache.scratch[origin, destination]
    else:
        share_out(layout, routes, slot, walk.down, capacity, work, None, walk.totals, None)
        for bundle in range(len(work.share)):
            cache.shed_time[slot, bundle] += span * (1 - work.share[bundle])
