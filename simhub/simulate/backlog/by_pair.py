"""Follows the queues where the routing gives each state as a plan, in which a pair may have several paths."""

from typing import NamedTuple

import numpy as np
from cachetools import LRUCache

from simhub.base.arrays import Floats, Ints
from simhub.base.jit import kernel
from simhub.core.routing.flow_plan import NOTHING, SLACK
from simhub.core.routing.layout import FLOW, PENALTY, REPAIR, REROUTED, REROUTING, ROUNDING, TOTALS, TRANSPORT
from simhub.core.routing.state import Routing
from simhub.simulate.backlog.clock import Clock
from simhub.simulate.backlog.fluid import (
    AFTER,
    FACTOR,
    PIECE,
    REPLICATION,
    SPAN,
    TIME,
    Followed,
    advance,
    book_piece,
    measure,
    pace,
)
from simhub.simulate.backlog.queues import AMOUNT, FIELDS, FIRST, GRANTED, LOST
from simhub.simulate.by_state import Harm, intervals, strained
from simhub.simulate.pricing import FULL_SHARE, LOADS, MEAN_LOAD, PEAK_LOAD
from simhub.simulate.state_cache import CACHE_BYTES
from simhub.simulate.timeline import Transitions

# With no new flow there would be no paths to catch up on, so a trace of it is planned.
TRACE = 1e-6


class _Service(NamedTuple):
    """One state at one factor. What is by pair is for all its usual flow, on its paths in their proportions."""

    usual: Floats  # [pair, column]: as a bundle's
    served: Floats  # [pair]: the share of its new flow
    routed: Floats  # [column]: the totals of `usual`
    start: Ints  # pair p puts weight[start[p]:start[p + 1]] on those of `resource`, which are all limited
    resource: Ints
    weight: Floats
    room: Floats  # [resource]: what the new flow leaves
    load: Floats  # [gauge]
    full: Floats


class PairQueues:
    """A `Follower` with a queue for each pair. New flow goes as planned, and queues share the room that is left."""

    def __init__(self, router: Routing, element: Ints, catch_up: float) -> None:
        self._router, self._element, self._catch_up = router, element, catch_up
        self._services: LRUCache[tuple[Harm, float], _Service] = LRUCache(2 * CACHE_BYTES, _bytes)
        self.transport = float(self._service(frozenset(), 1.0).routed[TRANSPORT])

    def follow(self, clock: Clock, scale: Floats, changes: Transitions, out: Followed) -> tuple[int, Floats]:
        router, horizon, times = self._router, float(clock.time[-1]), clock.time.tolist()
        pairs, pieces, piece = len(router.demand.flow), 0, np.zeros(PIECE)
        rows, loads = np.zeros((pairs + 1, FIELDS)), np.zeros((len(out.rows), LOADS, router.gauges))
        for replication, own in enumerate(loads):
            queues, stretch, piece[REPLICATION] = np.zeros((2, pairs)), 0, replication
            for now, end, _, harm in intervals(changes, self._element, replication, times[0], horizon):
                while now < end:
                    stretch += times[stretch + 1] <= now
                    until, factor = (
                        min(end, times[stretch + 1]),
                        float(scale[replication] * clock.factor[stretch]),
                    )
                    service, piece[FACTOR], piece[TIME] = self._service(harm, factor), factor, now
                    given = clock, stretch, until, self._catch_up, self.transport
                    pieces = _follow(
                        service, *given, queues, rows, piece, out.rows[replication], out.pieces, pieces
                    )
                    if now >= 0:
                        own[MEAN_LOAD] += (until - now) / horizon * service.load
                        own[FULL_SHARE] += (until - now) / horizon * service.full
                        np.maximum(own[PEAK_LOAD], service.load, out=own[PEAK_LOAD])
                    now = until
            out.site_loss[replication] = router.site_loss(queues[1] * router.demand.flow / horizon)
            out.overloaded[replication] = own[FULL_SHARE, : len(router.hubs)] * horizon
        return pieces, loads

    def _service(self, harm: Harm, factor: float) -> _Service:
        if (service := self._services.get((harm, factor))) is None:
            service = self._new_service(harm, max(factor, TRACE))
            if factor < TRACE:
                service = service._replace(load=service.load * factor / TRACE)
            if _bytes(service) <= self._services.maxsize:
                self._services[harm, factor] = service
        return service

    def _new_service(self, harm: Harm, factor: float) -> _Service:
        router, state = self._router, self._router.state_of(dict(harm))
        demand, plan = router.demand, router.plan(state, factor)
        carried = np.bincount(plan.paths.pair, plan.flow, len(demand.flow))
        to_usual = np.divide(demand.flow, carried, out=np.zeros(len(carried)), where=carried > 0)
        usual, routed = np.empty((len(carried), PENALTY + 1)), np.zeros(TOTALS)
        usual[:, [REROUTED, TRANSPORT, REROUTING]] = plan.by_pair * to_usual[:, None]
        usual[:, FLOW], usual[:, PENALTY] = demand.flow, demand.flow * demand.penalty
        routed[: PENALTY + 1], routed[REPAIR] = usual.sum(axis=0), router.repair_cost(state)
        served = np.where(carried > 0, 1 - plan.unserved / (factor * demand.flow), 0.0)

        order = np.argsort(plan.paths.pair, kind="stable")
        resources, limited = plan.paths.resources[order], np.append(np.isfinite(plan.capacity), False)
        path, step = np.nonzero((resources != NOTHING) & limited[resources] & (plan.flow[order, None] > 0))
        pair, room = plan.paths.pair[order][path], plan.capacity - plan.loads
        room[limited[:-1] & (room <= SLACK * plan.capacity)] = 0.0
        _, _, load, capacity, _ = router.priced(state, factor)
        return _Service(
            usual,
            served,
            routed,
            np.searchsorted(pair, np.arange(len(carried) + 1)),
            resources[path, step],
            plan.flow[order][path] * to_usual[pair],
            room,
            load,
            strained(router, load, capacity),
        )


def _bytes(service: _Service) -> int:
    return 1000 + sum(array.nbytes for array in service)


@kernel
def _follow(
    service: _Service,
    clock: Clock,
    stretch: int,
    end: float,
    catch_up: float,
    transport: float,
    queues: Floats,
    rows: Floats,
    piece: Floats,
    row: Floats,
    pieces: Floats,
    count: int,
) -> int:
    """From the piece's time until `end`. `queues` has what each pair holds, and what it has lost.

    Returns how many pieces there then are.
    """
    now, factor, tolerance = piece[TIME], piece[FACTOR], clock.tolerance
    member, waiting = np.empty(len(rows), np.int64), 0
    for pair in range(len(service.served)):
        if queues[0, pair] > 0 or service.served[pair] < 1:
            waiting += 1
            member[waiting] = pair
            for column in range(service.usual.shape[1]):
                rows[waiting, column] = service.usual[pair, column]
            rows[waiting, AMOUNT], rows[waiting, LOST] = queues[0, pair], queues[1, pair]
            rows[waiting, FIRST] = factor * service.served[pair]
    rising, slope, emptied = clock.ceiling_slope[stretch], clock.timely_slope[stretch], True
    spilled = np.zeros((2, TOTALS))
    while now < end:
        if emptied:
            _catch_up(service, rows, member, waiting, catch_up)
        into, until = now - clock.time[stretch], end
        ceiling = clock.ceiling[stretch] + rising * into
        span = pace(rows, waiting, factor, ceiling, rising, tolerance)
        if span < end - now - tolerance:
            until = now + span
        else:
            span = end - now
        if now >= 0:
            piece[TIME], piece[SPAN] = now, span
            timely = clock.timely[stretch] + slope * into
            measure(rows, waiting, service.routed, spilled, timely, slope, tolerance, piece)
        piece[AFTER], emptied = advance(rows, waiting, span, ceiling + rising * span, tolerance)
        if now >= 0:
            book_piece(piece, until, transport, tolerance, row, pieces, count)
            count += 1
        now = until
    for queue in range(1, waiting + 1):
        queues[0, member[queue]], queues[1, member[queue]] = rows[queue, AMOUNT], rows[queue, LOST]
    return count


@kernel
def _catch_up(service: _Service, rows: Floats, member: Ints, waiting: int, catch_up: float) -> None:
    """Raise what all queues are granted together. When a resource fills, the pairs with any path on it stop there."""
    start, resource, weight, room = service.start, service.resource, service.weight, service.room.copy()
    rising, pressure, count, level = np.empty(waiting, np.int64), np.empty(len(room)), 0, 0.0
    for queue in range(1, waiting + 1):
        served, rows[queue, GRANTED], rising[count] = service.served[member[queue]], 0.0, queue
        count += served > 0 and (rows[queue, AMOUNT] > 0 or served < 1) and catch_up > 0
    while count:
        pressure.fill(0.0)
        kept = 0
        for index in range(count):
            queue, stopped = rising[index], False
            entries = range(start[member[queue]], start[member[queue] + 1])
            for entry in entries:
                stopped |= room[resource[entry]] == 0
            rows[queue, GRANTED] = level if stopped else catch_up
            if not stopped:
                rising[kept], kept = queue, kept + 1
                for entry in entries:
                    pressure[resource[entry]] += weight[entry]
        rise, count = catch_up - level, 0
        for at in range(len(room)):
            if pressure[at] * rise > room[at] * (1 + ROUNDING):
                rise, count = room[at] / pressure[at], kept
        level += rise
        for at in range(len(room)):
            used = rise * pressure[at]
            room[at] = 0.0 if used >= room[at] * (1 - ROUNDING) else room[at] - used
