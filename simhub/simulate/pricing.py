"""Prices timelines: walks through the changes, and adds up each interval's state."""

from typing import NamedTuple

import numpy as np

from simhub.core.arrays import Floats, Ints
from simhub.core.jit import kernel
from simhub.core.routing.attach import add_site_loss, route_state
from simhub.core.routing.layout import ROUNDING, TOTALS, UNSERVED, Layout
from simhub.core.routing.overflow import overflow
from simhub.core.routing.ration import Rationing, shed
from simhub.simulate.processes import UNHARMED
from simhub.simulate.state_cache import StateCache
from simhub.simulate.streams import branch
from simhub.simulate.timeline import Changes

# A replication's row has the routing totals, averaged over the horizon, and then these.
FAILURES, PEAK, LONGEST, COLUMNS = range(TOTALS, TOTALS + 4)
# A log's row has the routing totals that hold once its moment's changes are all made, and then this.
LIMIT = TOTALS


class Wiring(NamedTuple):
    """Which causes act on which element. Element e has rival[rival_start[e]:rival_start[e + 1]]."""

    element: Ints  # [cause]
    rival_start: Ints
    rival: Ints
    capacity: Floats  # [hub], when nothing limits it
    rationed: bool  # whether any hub can have a finite capacity


def wiring_of(element: Ints, elements: int, capacity: Floats, rationed: bool) -> Wiring:
    rival = np.argsort(element, kind="stable")
    return Wiring(
        element, np.searchsorted(element[rival], np.arange(elements + 1)), rival, capacity, rationed
    )


class Priced(NamedTuple):
    rows: Floats  # [replication, column]
    # Per replication, averaged over the horizon: the unserved flow from each site, and to each site; then
    # each hub's share of time down, and overloaded.
    exposure: Floats
    # Change c of replication r is row c + r + 1, after a row for the replication's start. Empty if not logged.
    log: Floats


@kernel
def price_changes(
    layout: Layout,
    wiring: Wiring,
    cache: StateCache,
    work: Rationing,
    changes: Changes,
    horizon: float,
    out: Priced,
) -> None:
    """Changes before time 0 set the starting state. This is the innermost loop, so it is one function."""
    element, rival_start, rival, full_capacity, rationed = wiring
    start, time, changed, new_value = changes
    rows, exposure, log = out
    routes, bucket, states, used, dwell, shed_time, visited, scratch = cache
    routed, load, share = routes.totals, routes.load, work.share
    elements, hubs, words = len(rival_start) - 1, len(full_capacity), states.shape[1]
    value, capacity = np.empty(len(element)), np.empty(hubs)
    down, was_down, state = np.empty(elements, np.bool_), np.empty(hubs, np.bool_), np.empty(words, np.uint64)
    totals, origin, drift = np.empty(TOTALS), np.empty(TOTALS), np.empty(TOTALS)
    overflowed = np.empty(scratch.shape)
    overloaded_from = exposure.shape[1] - hubs

    for replication in range(len(rows)):
        for array in (exposure[replication], drift):
            array.fill(0.0)
        if layout.overflow:
            overflowed.fill(0.0)
        value.fill(UNHARMED)
        down.fill(False)
        state.fill(0)
        for hub in range(hubs):
            capacity[hub], was_down[hub] = full_capacity[hub], False
        change, end = start[replication], start[replication + 1]
        now, visits, failures, peak, longest, losing_since = 0.0, 0, 0, 0.0, 0.0, 0.0

        while now < horizon:
            moment = change
            while change < end and time[change] <= now:
                cause = changed[change]
                target, least = element[cause], UNHARMED
                value[cause] = new_value[change]
                for other in range(rival_start[target], rival_start[target + 1]):
                    least = min(least, value[rival[other]])
                state[target >> 6] ^= np.uint64(down[target] != (least < 0)) << np.uint64(target & 63)
                down[target] = least < 0
                if target < hubs:
                    capacity[target] = max(0.0, min(least, full_capacity[target]))
                    if time[change] < 0:
                        was_down[target] = down[target]
                change += 1
            for index in range(moment, change):
                target = element[changed[index]]
                if target < hubs:
                    failures += down[target] and not was_down[target]
                    was_down[target] = down[target]
            until = min(time[change], horizon) if change < end else horizon
            span = until - now

            digest = np.uint64(0)
            for word in range(words):
                digest = branch(digest ^ state[word], 0)
            while True:
                probe = np.int64(digest >> np.uint64(1)) & (len(bucket) - 1)
                slot, same = bucket[probe], False
                while slot >= 0 and not same:
                    same = True
                    for word in range(words):
                        same &= states[slot, word] == state[word]
                    if not same:
                        probe = (probe + 1) & (len(bucket) - 1)
                        slot = bucket[probe]
                if same or used[0] < len(states):
                    break
                _book_visits(layout, cache, visits, exposure[replication])
                bucket.fill(-1)
                used[0] = visits = 0
            if not same:
                slot = bucket[probe] = used[0]
                used[0] += 1
                for word in range(words):
                    states[slot, word] = state[word]
                route_state(layout, down, routes, slot, scratch)
            if dwell[slot] < 0:
                dwell[slot], visited[visits] = 0.0, slot
                visits += 1
            dwell[slot] += span

            overloaded = False
            for hub in range(hubs if rationed else 0):
                if load[slot, hub] > capacity[hub] * (1 + ROUNDING):
                    overloaded = True
                    exposure[replication, overloaded_from + hub] += span
            if not overloaded:
                for column in range(TOTALS):
                    totals[column] = routed[slot, column]
            else:
                shed(layout, routes, slot, capacity, work, totals)
                if layout.overflow:
                    overflow(layout, routes, slot, down, work, totals, scratch)
                    _add_scaled(overflowed.reshape(-1), span, scratch.reshape(-1))
                else:
                    for bundle in range(len(share)):
                        shed_time[slot, bundle] += span * (1 - share[bundle])

            # Summed as departures from the first state, so that a metric that never moves is exact.
            for column in range(TOTALS):
                if now == 0:
                    origin[column] = totals[column]
                drift[column] += span * (totals[column] - origin[column])
            peak = max(peak, totals[UNSERVED])
            losing_since = losing_since if totals[UNSERVED] > 0 else until
            longest = max(longest, until - losing_since)
            if len(log):
                for index in range(moment - (now == 0), change):
                    _log_row(log[index + replication + 1], totals, capacity, element, changed, index, moment)
            now = until

        _book_visits(layout, cache, visits, exposure[replication])
        if layout.overflow:
            add_site_loss(layout, overflowed, exposure[replication])
        for column in range(exposure.shape[1]):
            exposure[replication, column] /= horizon
        for column in range(TOTALS):
            rows[replication, column] = origin[column] + drift[column] / horizon
        rows[replication, FAILURES], rows[replication, PEAK] = failures, peak
        rows[replication, LONGEST] = longest


@kernel
def _book_visits(layout: Layout, cache: StateCache, visits: int, exposure: Floats) -> None:
    """Credit sites and hubs with the time spent in each visited state: once a state, not once an event."""
    routes, _, states, _, dwell, shed_time, visited, lost = cache
    site_loss, bundle_of = routes.site_loss, routes.bundle_of
    sites, hubs = site_loss.shape[1], routes.load.shape[1]
    any_shed = False
    for slot in visited[:visits]:
        span, dwell[slot] = dwell[slot], -1.0
        for column in range(sites):
            exposure[column] += span * site_loss[slot, column]
        for hub in range(hubs):
            exposure[sites + hub] += span * ((states[slot, hub >> 6] >> np.uint64(hub & 63)) & np.uint64(1))
        shed_here = False
        for bundle in range(shed_time.shape[1]):
            shed_here |= shed_time[slot, bundle] > 0
        if shed_here:
            if not any_shed:
                lost.fill(0.0)
            any_shed = True
            for origin in range(len(lost)):
                for destination in range(len(lost)):
                    if bundle_of[slot, origin, destination] >= 0:
                        lost[origin, destination] += shed_time[slot, bundle_of[slot, origin, destination]]
            shed_time[slot].fill(0.0)
    if any_shed:
        add_site_loss(layout, lost, exposure)


@kernel
def _add_scaled(total: Floats, factor: float, values: Floats) -> None:
    for index in range(len(total)):
        total[index] += factor * values[index]


@kernel
def _log_row(
    row: Floats, totals: Floats, capacity: Floats, element: Ints, changed: Ints, change: int, first: int
) -> None:
    for column in range(TOTALS):
        row[column] = totals[column]
    row[LIMIT] = np.nan
    if change >= first and element[changed[change]] < len(capacity):
        row[LIMIT] = capacity[element[changed[change]]]
