"""Prices timelines: walks through the changes, and adds up each interval's state."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints, Keys
from simhub.base.jit import lean_kernel
from simhub.core.routing.attach import add_site_loss
from simhub.core.routing.layout import ROUNDING, TOTALS, UNSERVED, Layout
from simhub.core.routing.ration import Rationing, empty_rationing, shed_bundles
from simhub.core.routing.router import Router
from simhub.core.routing.share_out import may_overflow, share_out
from simhub.disrupt.processes import UNHARMED, Process
from simhub.simulate.incremental import Closures, book_losses, empty_closures, leave_base, price_live
from simhub.simulate.spoke_sums import state_bytes, suits, sum_spokes
from simhub.simulate.state_cache import (
    StateCache,
    admit,
    book_load,
    book_visits,
    drop_unvisited,
    empty_cache,
    find_bucket,
)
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


@lean_kernel
def hold(element: Ints, rival_start: Ints, rival: Ints, value: Floats, cause: int, new: float) -> float:
    """Give a cause a new value. Returns the least that its element then has."""
    target, one = np.uint64(element[np.uint64(cause)]), np.uint64(1)
    least = value[np.uint64(cause)] = new
    if rival_start[target + one] - rival_start[target] > 1:
        for other in range(np.uint64(rival_start[target]), np.uint64(rival_start[target + one])):
            least = min(least, value[np.uint64(rival[other])])
    return least


def regular_loads(router: Router) -> Floats:
    """[hub], with everything working."""
    return router.priced(router.state()._replace(capacity=np.full(len(router.hubs), np.inf))).load


def finish_loads(loads: Floats, normal: Floats, horizon: float) -> Floats:
    """Turn what `book_load` gathered into means, in place. `normal` is the mean where nothing strikes."""
    mean = loads[:, MEAN_LOAD]
    np.minimum(np.maximum(normal + mean / horizon, 0.0), loads[:, PEAK_LOAD], out=mean)
    return loads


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
    regular_load: Floats  # [hub]


class Pricer:
    """Prices one design's timelines, block after block, and keeps the states that it has routed."""

    def __init__(self, router: Router, cause_index: CauseIndex, processes: Sequence[Process]) -> None:
        layout, elements, hubs, rationed = (
            router.layout,
            router.elements,
            len(router.hubs),
            cause_index.rationed,
        )
        apart = suits(layout, processes, rationed)
        beside = state_bytes(layout, rationed) if apart else 0
        cache = empty_cache(layout, elements, rationed and not apart, beside)
        # numba compiles no branch that a None rules out, so a study pays only for the rationing that it has.
        overflowing = may_overflow(layout) if rationed else None
        self._given = (
            layout,
            cause_index,
            cache,
            empty_rationing(hubs) if rationed and not apart else None,
            overflowing,
            empty_closures(layout, elements, len(cache.state), rationed) if apart else None,
            True if rationed and apart else None,
        )
        self._walk = _Walk(
            np.empty(len(cause_index.element)),
            np.empty(hubs),
            np.empty(elements, np.bool_),
            np.empty(hubs, np.bool_),
            np.empty(cache.state.shape[1], np.uint64),
            np.empty(TOTALS),
            np.empty(TOTALS),
            np.zeros(layout.flow.shape if overflowing else (0, 0)),
            regular_loads(router),
        )

    def price(self, changes: Transitions, horizon: float, out: Priced) -> Floats:
        """Changes before time 0 set the starting state. Returns [replication, LOADS, hub]."""
        loads = np.zeros((len(out.rows), LOADS, len(self._walk.capacity)))
        out.exposure.fill(0.0)
        _walk(*self._given, changes, horizon, self._walk, out, loads)
        np.divide(out.exposure, horizon, out=out.exposure)
        return finish_loads(loads, self._walk.regular_load, horizon)


@lean_kernel
def _walk(
    layout: Layout,
    cause_index: CauseIndex,
    cache: StateCache,
    work: Rationing | None,
    overflowing: bool | None,
    closures: Closures | None,
    rations_live: bool | None,
    changes: Transitions,
    horizon: float,
    walk: _Walk,
    out: Priced,
    loads: Floats,
) -> None:
    """The innermost loop, so it is one function. Its indices are unsigned, which spares a test on each."""
    element, rival_start, rival, full_capacity, _ = cause_index
    start, time, changed, new_value = changes
    value, capacity, down, was_down, state, totals, origin, _, regular = walk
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
    loaded = layout.first_loaded, layout.last_loaded
    by_state = regular if closures is None else regular[:0]

    for replication in range(len(rows)):
        _reset(walk, full_capacity)
        change, end = np.uint64(start[replication]), np.uint64(start[replication + 1])
        now, visits, failures, peak, longest, losing_since = 0.0, np.uint64(0), 0, 0.0, 0.0, 0.0
        drift, exposed = rows[replication], exposure[replication]
        mean_load, peak_load = loads[replication, MEAN_LOAD], loads[replication, PEAK_LOAD]
        drift.fill(0.0)

        while now < horizon:
            moment, flipped = change, 0
            while change < end and time[change] <= now:
                target = np.uint64(element[np.uint64(changed[change])])
                least = hold(element, rival_start, rival, value, changed[change], new_value[change])
                flips = down[target] != (least < 0)
                down[target] = least < 0
                if closures is not None:
                    if not closures.spoke[target]:
                        closures.base_down[target] = down[target]
                    elif flips:
                        closures.flipped[min(flipped, len(closures.flipped) - 1)] = target
                        flipped, flips = flipped + 1, False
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
                    leave_base(layout, closures, now, exposed)
                if cache.free[0] == 0:
                    if visits == len(states):
                        book_visits(
                            layout,
                            full_capacity,
                            cache,
                            work,
                            visits,
                            exposed,
                            by_state,
                            mean_load,
                            peak_load,
                        )
                        visits = np.uint64(0)
                    drop_unvisited(bucket, states, dwell, cache.free)
                routed = down if closures is None else closures.base_down
                found = admit(layout, full_capacity, cache, work, overflowing, routed, state)
                if closures is not None:
                    sum_spokes(layout, cache.routes, cache.scratch, closures.sums, found)
            slot = np.uint64(found)
            visited[visits] = slot
            visits += np.uint64(dwell[slot] < 0)
            dwell[slot] = max(dwell[slot], 0.0) + span

            current = settled[slot]
            if closures is not None:
                current, moved = totals, (found, flipped, down, capacity, now, span)
                price_live(layout, cache.routes, closures, rations_live, *moved, totals, exposed)
                book_load(closures.live.load, regular, 1.0, span, mean_load, peak_load)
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
                            exposed[overloaded_from + hub] += span
                    if overflowing is not None:
                        _overflow(layout, cache, found, work, walk, span)
                    else:
                        for column in range(TOTALS):
                            totals[column] = cache.routes.totals[slot, column]
                        path, steps = cache.routes.path[slot], cache.routes.steps[slot]
                        shed_bundles(cache.routes.bundle[slot], path, steps, loaded, capacity, work, totals)
                        for bundle in range(np.uint64(len(work.share))):
                            cache.shed_time[slot, bundle] += span * (1 - work.share[bundle])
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

        book_visits(layout, full_capacity, cache, work, visits, exposed, by_state, mean_load, peak_load)
        if closures is not None:
            book_losses(layout, closures, horizon, exposed)
        if overflowing is not None:
            add_site_loss(layout, walk.overflowed, exposed)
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
def _overflow(
    layout: Layout, cache: StateCache, slot: int, work: Rationing, walk: _Walk, span: float
) -> None:
    """Share out a state under lowered capacities into `walk.totals`, and note who loses for this span."""
    share_out(layout, cache.routes, slot, walk.down, walk.capacity, work, True, walk.totals, cache.scratch)
    for origin in range(len(cache.scratch)):
        for destination in range(len(cache.scratch)):
            walk.overflowed[origin, destination] += span * cache.scratch[origin, destination]
