"""Walks through timelines, and follows the queues between the changes."""

from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints, Keys
from simhub.base.jit import inlined_kernel, lean_kernel
from simhub.core.routing.attach import add_site_loss
from simhub.core.routing.layout import FLOW, ROUNDING, Layout
from simhub.core.routing.ration import Rationing, fill_bundles
from simhub.core.routing.router import Router
from simhub.core.routing.share_out import may_overflow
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
from simhub.simulate.backlog.pair_routes import (
    HUB_BITS,
    PairRoutes,
    Pairs,
    empty_pair_routes,
    pairs_of,
    route_pairs,
)
from simhub.simulate.backlog.queues import Queues, carry_over, empty_queues, enlist, regroup, release
from simhub.simulate.backlog.service import (
    Service,
    ask_to_catch_up,
    empty_service,
    grant,
    load_hubs,
    new_demand,
    serve_new_flow,
    spill,
)
from simhub.simulate.pricing import LOADS, MEAN_LOAD, PEAK_LOAD, CauseIndex, finish_loads, hold, regular_loads
from simhub.simulate.state_cache import book_load, find_bucket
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
    regular_load: Floats  # [hub]
    catch_up: float
    # That of a normal day. The rows hold departures from it, so that they are exact where nothing goes wrong.
    transport: float


class GroupQueues:
    """A `Follower` for a hub design's own routes, all in compiled code."""

    def __init__(self, router: Router, cause_index: CauseIndex, catch_up: float) -> None:
        self._layout, self._cause_index = router.layout, cause_index
        self.transport = router.price(rationed=False)["transport_cost"]
        closing = np.isin(cause_index.element, router.spoke_elements).any()
        pairs = pairs_of(router.layout, router.elements, cause_index.rationed or bool(closing))
        # numba compiles no branch that a None rules out.
        self._limits = (True, may_overflow(router.layout)) if cause_index.rationed else (None, None)
        self._walk = Walk(
            pairs,
            empty_pair_routes(router.layout, pairs, router.elements),
            empty_queues(len(pairs.ends), len(router.hubs) ** 2),
            empty_service(router.layout),
            np.empty(len(cause_index.element)),
            np.empty(router.elements, np.bool_),
            np.empty(router.elements, np.bool_),
            np.empty((router.elements + 63) // 64, np.uint64),
            np.empty(len(router.hubs)),
            np.zeros(PIECE),
            regular_loads(router),
            catch_up,
            self.transport,
        )

    def follow(self, clock: Clock, scale: Floats, changes: Transitions, out: Followed) -> tuple[int, Floats]:
        loads, horizon = np.zeros((len(scale), LOADS, len(self._walk.capacity))), clock.time[-1]
        limited, overflowing = self._limits
        pieces = follow(
            self._layout,
            self._cause_index,
            limited,
            overflowing,
            clock,
            scale,
            changes,
            self._walk,
            out,
            loads,
        )
        factor = scale * (np.diff(np.maximum(clock.time, 0.0)) @ clock.factor / horizon)
        return pieces, finish_loads(loads, factor[:, None] * self._walk.regular_load, horizon)


@lean_kernel
def follow(
    layout: Layout,
    cause_index: CauseIndex,
    limited: bool | None,
    overflowing: bool | None,
    clock: Clock,
    scale: Floats,
    changes: Transitions,
    walk: Walk,
    out: Followed,
    loads: Floats,
) -> int:
    """`scale` multiplies each replication's flow. Returns how many pieces there were from time 0 on."""
    pairs, kept, queues, service, value, down, routed_down, state, capacity, piece = walk[:10]
    regular_load, catch_up, transport = walk[10:]
    element_of, rival_start, rival, full_capacity, rationed = cause_index
    start, time, changed, new_value = changes
    routes, work, overflow = kept.routes, service.work, overflowing is not None
    first_loaded, last_loaded, hubs = layout.first_loaded, layout.last_loaded, len(capacity)
    horizon, tolerance, pieces = clock.time[-1], clock.tolerance, 0

    for replication in range(len(out.rows)):
        value.fill(UNHARMED)
        down.fill(False)
        routed_down.fill(False)
        for word in range(len(state)):
            state[word] = 0
        for hub in range(hubs):
            capacity[hub] = full_capacity[hub]
        change, end, row = start[replication], start[replication + 1], out.rows[replication]
        mean_load, peak_load = loads[replication, MEAN_LOAD], loads[replication, PEAK_LOAD]
        now, stretch, factor, slot, side, count, shut = clock.time[0], 0, -1.0, -1, 0, 0, 0
        emptied = False

        while now < horizon:
            struck, flips = slot < 0, np.uint64(0)
            while change < end and time[change] <= now:
                element = element_of[changed[change]]
                least = hold(element_of, rival_start, rival, value, changed[change], new_value[change])
                if element < hubs:
                    capacity[element] = max(0.0, min(least, full_capacity[element]))
                if down[element] != (least < 0):
                    down[element], flips = least < 0, flips | pairs.bit[element]
                    if pairs.spokes[0] <= element < pairs.spokes[1]:
                        shut += 1 if least < 0 else -1
                    else:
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
            path, steps, table_row = routes.path[slot], routes.steps[slot], kept.row[slot]
            if struck:
                if shut:
                    new_demand(pairs, routes.bundle[slot], table_row, kept.route, down, service.usual)
                    load_hubs(path, steps, first_loaded, last_loaded, service.usual, service.load)
                for hub in range(0 if shut else hubs):
                    service.load[hub] = routes.load[slot, hub]
            if struck or (stepped and rationed):
                if limited is not None:
                    plain = shut == 0
                    for hub in range(hubs):
                        plain &= down[hub] | (capacity[hub] == full_capacity[hub])
                    if plain and kept.settled_at[slot] == factor:
                        _recall(kept.settled[slot], work)
                    else:
                        for bundle in range(len(work.demand)):
                            usual = service.usual[bundle] if shut else routes.bundle[slot, bundle, FLOW]
                            work.demand[bundle] = factor * usual
                        for hub in range(hubs):
                            work.room[hub], work.full[hub] = capacity[hub], False
                        fill_bundles(path, steps, first_loaded, last_loaded, work)
                        if plain:
                            kept.settled_at[slot] = factor
                            _note(work, kept.settled[slot])
                side, share = 1 - side, work.share
                freed, count = carry_over(queues, side, count, int(np.int64(flips)), share)
                first, ordered = kept.first[slot], kept.ordered[slot]
                freed = _enlist_short(queues, freed, pairs, first, ordered, down, flips, share, rationed)
                given = table_row, kept.route, kept.cost, kept.watch[slot], down, shut > 0, share
                count = regroup(queues, side, freed, count, pairs, *given, rationed, overflow)
            rows, labels = queues.rows[side], queues.labels[side]
            for stage in range(0 if struck or stepped else 1 if emptied else 2, 2):
                short = False
                if stage == 0:
                    short = serve_new_flow(rows, labels, count, factor, work.share)
                else:
                    asking = ask_to_catch_up(rows, labels, count, factor, catch_up, rationed, work.demand)
                    if limited is not None and asking:
                        for hub in range(hubs):
                            work.room[hub], work.full[hub] = service.room[hub], service.full[hub]
                        fill_bundles(path, steps, first_loaded, last_loaded, work)
                        short = grant(rows, labels, count, work.share)
                if overflowing is not None:
                    service.spilled[stage].fill(0.0)
                    if short:
                        spill(layout, routes, slot, down, pairs.ends, queues, side, count, service, stage)
                for hub in range(hubs * (rationed and stage == 0)):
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
                if span > tolerance:
                    book_load(service.load, regular_load, factor, span, mean_load, peak_load)
                for hub in range(hubs * rationed):
                    over = factor * service.load[hub] > capacity[hub] * (1 + ROUNDING)
                    out.overloaded[replication, hub] += span * over
                pieces += 1
            now = until

        release(queues, side, count, pairs, horizon, service.left)
        add_site_loss(layout, service.left, out.site_loss[replication])
        service.left.fill(0.0)
    return pieces


@inlined_kernel
def _note(work: Rationing, settled: Floats) -> None:
    for bundle in range(len(work.share)):
        settled[bundle] = work.share[bundle]
    for hub in range(len(work.room)):
        settled[len(work.share) + hub] = work.room[hub]


@inlined_kernel
def _recall(settled: Floats, work: Rationing) -> None:
    for bundle in range(len(work.share)):
        work.share[bundle] = settled[bundle]
    for hub in range(len(work.room)):
        work.room[hub] = settled[len(work.share) + hub]
        work.full[hub] = work.room[hub] == 0


@inlined_kernel
def _enlist_short(
    queues: Queues,
    freed: int,
    pairs: Pairs,
    first: Ints,
    ordered: Ints,
    down: Flags,
    flips: np.uint64,
    share: Floats,
    rationed: bool,
) -> int:
    """Enlist the pairs whose new flow is not all served: for want of a route, of a spoke, or of capacity."""
    queued, loose, held = queues.queued, queues.loose, queues.held
    freed = enlist(queued, loose, held, freed, ordered, 0, first[1])
    for spoke in range(pairs.spokes[0], pairs.spokes[1] * (flips > HUB_BITS)):
        if down[spoke] and flips & pairs.bit[spoke]:
            freed = enlist(queued, loose, held, freed, pairs.pair, pairs.start[spoke], pairs.start[spoke + 1])
    for bundle in range(len(share) * rationed):
        if share[bundle] < 1 and queues.covered[bundle + 1] < first[bundle + 2] - first[bundle + 1]:
            freed = enlist(queued, loose, held, freed, ordered, first[bundle + 1], first[bundle + 2])
    return freed
