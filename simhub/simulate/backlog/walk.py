"""Walks through timelines, and follows the queues between the changes."""

from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints, Keys
from simhub.base.jit import lean_kernel
from simhub.core.routing.attach import add_site_loss
from simhub.core.routing.layout import ROUNDING, Layout
from simhub.core.routing.ration import fill
from simhub.core.routing.router import Router
from simhub.disrupt.processes import UNHARMED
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
from simhub.simulate.backlog.pair_routes import PairRoutes, Pairs, empty_pair_routes, pairs_of, route_pairs
from simhub.simulate.backlog.queues import Queues, empty_queues, enlist, regroup, release
from simhub.simulate.backlog.service import (
    Service,
    ask_to_catch_up,
    empty_service,
    grant,
    new_demand,
    scale_demand,
    serve_new_flow,
    spill,
)
from simhub.simulate.pricing import CauseIndex
from simhub.simulate.state_cache import find_bucket
from simhub.simulate.timeline import Transitions


class Walk(NamedTuple):
    """All that a walk keeps from one block of replications to the next."""

    pairs: Pairs
    kept: PairRoutes
    queues: Queues
    service: Service
    value: Floats  # [cause]
    down: Flags  # [element]
    routed_down: Flags  # the same, with every spoke working
    state: Keys  # that as bits
    capacity: Floats  # [hub]
    piece: Floats
    catch_up: float
    # That of a normal day. The rows hold departures from it, so that they are exact where nothing goes wrong.
    transport: float


class GroupQueues:
    """A `Follower` for a hub design's own routes, all in compiled code."""

    def __init__(self, router: Router, cause_index: CauseIndex, catch_up: float) -> None:
        self._layout, self._cause_index = router.layout, cause_index
        self.transport = router.price(rationed=False)["transport_cost"]
        pairs = pairs_of(router.layout, cause_index.rationed)
        self._walk = Walk(
            pairs,
            empty_pair_routes(router.layout, pairs, router.elements),
            empty_queues(len(pairs.ends)),
            empty_service(router.layout),
            np.empty(len(cause_index.element)),
            np.empty(router.elements, np.bool_),
            np.empty(router.elements, np.bool_),
            np.empty((router.elements + 63) // 64, np.uint64),
            np.empty(len(router.hubs)),
            np.zeros(PIECE),
            catch_up,
            self.transport,
        )

    def follow(self, clock: Clock, scale: Floats, changes: Transitions, out: Followed) -> tuple[int, None]:
        return follow(self._layout, self._cause_index, clock, scale, changes, self._walk, out), None


@lean_kernel
def follow(
    layout: Layout,
    cause_index: CauseIndex,
    clock: Clock,
    scale: Floats,
    changes: Transitions,
    walk: Walk,
    out: Followed,
) -> int:
    """`scale` multiplies each replication's flow. Returns how many pieces there were from time 0 on."""
    pairs, kept, queues, service, value, down, routed_down, state, capacity, piece, catch_up, transport = walk
    start, time, changed, new_value = changes
    routes, work, rationed = kept.routes, service.work, cause_index.rationed
    overflow, loaded = rationed and layout.overflow, (layout.first_loaded, layout.last_loaded)
    horizon, tolerance, pieces = clock.time[-1], clock.tolerance, 0

    for replication in range(len(out.rows)):
        value.fill(UNHARMED)
        down.fill(False)
        routed_down.fill(False)
        for word in range(len(state)):
            state[word] = 0
        for hub in range(len(capacity)):
            capacity[hub] = cause_index.capacity[hub]
        change, end, row = start[replication], start[replication + 1], out.rows[replication]
        now, stretch, factor, slot, side, members, count = clock.time[0], 0, -1.0, -1, 0, 0, 0
        emptied = False

        while now < horizon:
            struck = slot < 0
            while change < end and time[change] <= now:
                value[changed[change]], element = new_value[change], cause_index.element[changed[change]]
                least = UNHARMED
                for rival in range(cause_index.rival_start[element], cause_index.rival_start[element + 1]):
                    least = min(least, value[cause_index.rival[rival]])
                down[element] = least < 0
                if element < len(capacity):
                    capacity[element] = max(0.0, min(least, cause_index.capacity[element]))
                if routed_down[element] != down[element] and not pairs.spokes[0] <= element < pairs.spokes[1]:
                    routed_down[element] = down[element]
                    state[element // 64] ^= np.uint64(1) << np.uint64(element % 64)
                change, struck = change + 1, True
            stretch += clock.time[stretch + 1] <= now
            until = min(time[change] if change < end else np.inf, clock.time[stretch + 1])
            stepped = factor != scale[replication] * clock.factor[stretch]
            factor, into = scale[replication] * clock.factor[stretch], now - clock.time[stretch]
            rising = clock.ceiling_slope[stretch]
            ceiling = clock.ceiling[stretch] + rising * into

            if struck:
                slot = kept.bucket[find_bucket(kept.bucket, kept.state, state)]
                if slot < 0:
                    slot = route_pairs(layout, pairs, kept, routed_down, state)
            if struck or (stepped and rationed):
                route, cost = kept.route[slot], kept.cost[slot]
                if rationed:
                    new_demand(pairs, routes.bundle[slot], route, down, work.demand)
                    path, steps = routes.path[slot], routes.steps[slot]
                    scale_demand(path, steps, loaded[0], loaded[1], factor, work.demand, service.load)
                    for hub in range(len(capacity)):
                        work.room[hub], work.full[hub] = capacity[hub], False
                    fill(path, steps, loaded[0], loaded[1], work)
                first, ordered = kept.first[slot], kept.ordered[slot]
                members = _enlist_short(queues, members, pairs, first, ordered, down, work.share, rationed)
                side = 1 - side
                members, count = regroup(
                    queues, side, members, pairs, route, cost, down, work.share, rationed, overflow
                )
            rows, labels = queues.rows[side], queues.labels[side]
            for stage in range(0 if struck or stepped else 1 if emptied else 2, 2):
                short = False
                if stage == 0:
                    short = serve_new_flow(rows, labels, count, factor, work.share)
                elif ask_to_catch_up(rows, labels, count, factor, catch_up, rationed, work.demand):
                    for hub in range(len(capacity)):
                        work.room[hub], work.full[hub] = service.room[hub], service.full[hub]
                    fill(routes.path[slot], routes.steps[slot], loaded[0], loaded[1], work)
                    short = grant(rows, labels, count, work.share)
                if overflow:
                    service.spilled[stage].fill(0.0)
                    if short:
                        spill(
                            layout,
                            routes,
                            slot,
                            down,
                            pairs.ends,
                            queues,
                            side,
                            members,
                            count,
                            service,
                            stage,
                        )
                for hub in range(len(capacity) * (rationed and stage == 0)):
                    service.room[hub], service.full[hub] = work.room[hub], work.full[hub]

            span = pace(rows, count, factor, ceiling, rising, tolerance)
            if span < until - now - tolerance:
                until = now + span
            else:
                span = until - now
            if now >= 0:
                piece[FACTOR], piece[TIME], piece[SPAN], piece[REPLICATION] = factor, now, span, replication
                slope = clock.timely_slope[stretch]
                timely = clock.timely[stretch] + slope * into
                measure(rows, count, routes.totals[slot], service.spilled, timely, slope, tolerance, piece)
            piece[AFTER], emptied = advance(rows, count, span, ceiling + rising * span, tolerance)
            if now >= 0:
                book_piece(piece, until, transport, tolerance, row, out.pieces, pieces)
                for hub in range(len(capacity) * rationed):
                    over = service.load[hub] > capacity[hub] * (1 + ROUNDING)
                    out.overloaded[replication, hub] += span * over
                pieces += 1
            now = until

        release(queues, side, members, pairs, horizon, service.left)
        add_site_loss(layout, service.left, out.site_loss[replication])
        service.left.fill(0.0)
    return pieces


@lean_kernel
def _enlist_short(
    queues: Queues,
    members: int,
    pairs: Pairs,
    first: Ints,
    ordered: Ints,
    down: Flags,
    share: Floats,
    rationed: bool,
) -> int:
    """Enlist the pairs whose new flow is not all served: for want of a route, of a spoke, or of capacity."""
    queue_of, member = queues.queue_of, queues.member
    members = enlist(queue_of, member, members, ordered, 0, first[1])
    for spoke in range(pairs.spokes[0], pairs.spokes[1]):
        if down[spoke]:
            members = enlist(
                queue_of, member, members, pairs.pair, pairs.start[spoke], pairs.start[spoke + 1]
            )
    for bundle in range(len(share) * rationed):
        if share[bundle] < 1:
            members = enlist(queue_of, member, members, ordered, first[bundle + 1], first[bundle + 2])
    return members
