"""Prices timelines by asking the routing for each distinct state, where no kernel can work one out."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache

from simhub.base.arrays import Floats, Ints
from simhub.core.routing.flow_plan import SLACK
from simhub.core.routing.layout import ROUNDING, TOTALS, UNSERVED
from simhub.core.routing.least_cost import LeastCostRouting
from simhub.core.routing.state import Routing
from simhub.disrupt.processes import UNHARMED
from simhub.simulate.pricing import FAILURES, LIMIT, LOADS, LONGEST, PEAK, Priced
from simhub.simulate.state_cache import CACHE_BYTES
from simhub.simulate.timeline import Transitions

Harm = frozenset[tuple[int, float]]  # each harmed element with its value, as `Routing.state_of` takes them


class Interval(NamedTuple):
    """A stretch of one replication in which nothing changes."""

    begin: float
    end: float
    changes: range  # those that lead to it
    harm: Harm


def intervals(
    changes: Transitions, element: Ints, replication: int, now: float, horizon: float
) -> Iterator[Interval]:
    """From `now`, by when all earlier changes have been made. `element` is each cause's."""
    first, last = changes.start[replication : replication + 2].tolist()
    times, causes, values = (column[first:last].tolist() for column in changes[1:])
    elements, held, at = element[causes].tolist(), dict[int, tuple[int, float]](), 0
    while now < horizon:
        began = at
        while at < len(times) and times[at] <= now:
            held[causes[at]] = elements[at], values[at]
            if values[at] == UNHARMED:
                del held[causes[at]]
            at += 1
        until = min(times[at], horizon) if at < len(times) else horizon
        least = dict(sorted(held.values(), reverse=True))
        yield Interval(now, until, range(first + began, first + at), frozenset(least.items()))
        now = until


def strained(router: Routing, load: Floats, capacity: Floats) -> Floats:
    """[gauge]: 1 where it is overloaded. A plan never overloads, so there it is 1 where full."""
    if isinstance(router, LeastCostRouting):
        return ((load > 0) & (load >= capacity * (1 - SLACK))).astype(float)
    return (load > capacity * (1 + ROUNDING)).astype(float)


class StatePricer:
    """Does what `Pricer` does, for any routing and for partial closures."""

    def __init__(self, router: Routing, element: Ints) -> None:
        self._router, self._element = router, element
        self._hubs, self._gauges = len(router.hubs), router.gauges
        # A state's row has its totals, its sites' losses, which hubs are down, which gauges are strained,
        # their loads, and the hubs' capacities.
        self._edges = np.cumsum([TOTALS, 2 * len(router.group_of), self._hubs, self._gauges, self._gauges])
        self._rows: LRUCache[Harm, Floats] = LRUCache(CACHE_BYTES, lambda row: row.nbytes + 500)

    def price(self, changes: Transitions, horizon: float, out: Priced) -> Floats:
        """Changes before time 0 set the starting state. Returns [replication, LOADS, gauge]."""
        loads = np.empty((len(out.rows), LOADS, self._gauges))
        for replication, row in enumerate(out.rows):
            walked = list(intervals(changes, self._element, replication, 0.0, horizon))
            states = np.array([self._row(one.harm) for one in walked])
            begin, end = np.array([one[:2] for one in walked]).T
            # Summed as departures from the first state, so that a figure that never moves is exact.
            varying = states[:, : self._edges[-1]]
            mean = varying[0] + ((end - begin)[:, None] * (varying - varying[0])).sum(axis=0) / horizon
            row[:TOTALS], site_loss, down_share, full, load, _ = np.split(mean, self._edges)
            _, _, down, _, carried, capacity = np.split(states, self._edges, axis=1)
            out.exposure[replication] = np.concatenate([site_loss, down_share, full[: self._hubs]])
            loads[replication] = load, carried.max(axis=0), full
            lost = states[:, UNSERVED]
            row[FAILURES] = (np.diff(down, axis=0, prepend=self._down_before(changes, walked[0])) > 0).sum()
            row[PEAK], row[LONGEST] = lost.max(), (end - np.maximum.accumulate(end * (lost <= 0))).max()
            if len(out.log):
                self._log(changes, walked, states[:, :TOTALS], capacity, out.log[replication:])
        return loads

    def _row(self, harm: Harm) -> Floats:
        if (row := self._rows.get(harm)) is None:
            totals, site_loss, load, capacity, _ = self._router.priced(
                state := self._router.state_of(dict(harm))
            )
            down, full = state.down[: self._hubs], strained(self._router, load, capacity)
            room = np.where(down, 0.0, capacity[: self._hubs])
            row = self._rows[harm] = np.concatenate([totals, site_loss, down, full, load, room])
        return row

    def _down_before(self, changes: Transitions, first: Interval) -> Floats:
        """A hub that is already down at the start has not failed in this replication."""
        early = {changes.cause[at]: changes.value[at] for at in first.changes if changes.time[at] < 0}
        down = [self._element[cause] for cause, value in early.items() if value < 0]
        return np.isin(np.arange(self._hubs), down)[None].astype(float)

    def _log(
        self, changes: Transitions, walked: list[Interval], totals: Floats, capacity: Floats, log: Floats
    ) -> None:
        """As `Priced.log` describes it, where `log` starts at the replication's number."""
        first, last = walked[0].changes.start, walked[-1].changes.stop
        state = np.repeat(np.arange(len(walked)), [len(one.changes) for one in walked])
        log[first : last + 1, :TOTALS] = totals[np.append(0, state)]
        hub = np.minimum(self._element[changes.cause[first:last]] % self._router.elements, self._hubs)
        limits = np.column_stack([capacity, np.full(len(walked), np.nan)])
        log[first : last + 1, LIMIT] = np.append(np.nan, limits[state, hub])
