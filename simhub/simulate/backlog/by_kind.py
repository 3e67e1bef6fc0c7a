"""Follows the queues where no capacity limits them and the flow is steady.

A queue then fills while its pair is cut off, and drains otherwise. Pairs of one *kind* are always cut off together, so
they share a queue for good, and all queues move from one change to the next in closed form, in one vectorised loop.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints, Keys
from simhub.base.jit import lean_kernel, vector_kernel
from simhub.core.routing.attach import route_state
from simhub.core.routing.layout import (
    FLOW,
    PENALTY,
    REPAIR,
    REROUTED,
    REROUTING,
    TOTALS,
    TRANSPORT,
    UNSERVED,
    Layout,
    Routes,
    empty_routes,
)
from simhub.core.routing.router import Router
from simhub.disrupt.processes import UNHARMED, Process
from simhub.simulate.backlog.clock import Clock
from simhub.simulate.backlog.fluid import (
    AFTER,
    BACKLOG,
    COLUMNS,
    FACTOR,
    LATE,
    LONGEST_BACKLOG,
    LONGEST_LOSS,
    LOSING_SINCE,
    PEAK_BACKLOG,
    PEAK_LOSS,
    PIECE,
    REPLICATION,
    SPAN,
    TIME,
    WAITING_SINCE,
    Followed,
    advance,
    book_piece,
    measure,
    pace,
)
from simhub.simulate.backlog.queues import AMOUNT, FIELDS, FIRST, GRANTED
from simhub.simulate.pricing import LOADS, MEAN_LOAD, PEAK_LOAD, CauseIndex, finish_loads, hold, regular_loads
from simhub.simulate.spoke_sums import FEWEST_WAYS, closing_ways
from simhub.simulate.state_cache import book_load, find_bucket, slot_count, take_slot
from simhub.simulate.timeline import Transitions

# Every change moves every kind. With more, following only the pairs that wait is faster.
MOST_KINDS = 3000
# The kinds are padded to a multiple of this, so that the vectorised loop leaves no remainder.
_WIDTH = 8
# A state's table has a row for each of these: 1 where a kind is cut off, and then what its usual flow comes to.
_CUT, _ROWS = 0, 4
assert tuple(range(1, _ROWS)) == (REROUTED, TRANSPORT, REROUTING)


class Kinds(NamedTuple):
    """Sites of one *class* are always attached or cut off together, and a kind is a pair of classes."""

    site_class: Ints  # [site]
    group_class: Ints  # [group]
    kind: Ints  # [class, class]. Those without flow have the last, which is never cut off
    flow: Floats  # [kind]
    penalty: Floats
    by_class: Floats  # [2·site, class]: the flow from each site, and then to each


class _Walk(NamedTuple):
    """All that a walk keeps from one block of replications to the next."""

    bucket: Ints
    states: Keys
    used: Ints
    routes: Routes
    table: Floats  # [slot, row, kind]
    scratch: Floats  # [group, group]
    value: Floats  # [cause]
    down: Flags  # [element]
    state: Keys
    amount: Floats  # [2, kind]: before a change's interval, and after it
    lost: Floats  # [kind]
    regular_load: Floats
    catch_up: float
    transport: float


class _Bends(NamedTuple):
    """Room to follow one interval from bend to bend."""

    rows: Floats
    piece: Floats
    row: Floats
    spilled: Floats


def kinds_of(router: Router, processes: Sequence[Process]) -> Kinds | None:
    """None where there would be too many kinds, or too many states. Each planned route can fail on its own."""
    layout, hubs = router.layout, len(router.hubs)
    own = np.arange(len(layout.flow))
    spoke, struck = own >= hubs, [effect.element for process in processes for effect in process.effects]
    if layout.planned or closing_ways(spoke, processes) >= FEWEST_WAYS:
        return None
    chain = layout.chain
    if layout.complete and (layout.link_element < 0).all():
        chain = np.sort(chain, axis=1)
    alone = np.isin(own, struck) & (spoke | layout.multiple)
    alone |= layout.access is not None
    marks = np.column_stack([np.where(alone, own, -1), chain])
    group_class = np.unique(marks, axis=0, return_inverse=True)[1].ravel()
    classes, (origin, destination) = group_class.max() + 1, np.nonzero(layout.flow)
    ends = np.sort([group_class[origin], group_class[destination]], axis=0)
    keys, of_pair = np.unique(ends[0] * classes + ends[1], return_inverse=True)
    if len(keys) > MOST_KINDS:
        return None
    count = _WIDTH * (len(keys) // _WIDTH + 1)
    kind = np.full((classes, classes), count - 1)
    kind[group_class[origin], group_class[destination]] = of_pair
    flow, penalty = (
        np.bincount(of_pair, table[origin, destination], count).astype(float)
        for table in (layout.flow, layout.penalty)
    )
    sides = np.vstack([layout.site_sent, layout.site_received])
    by_class = np.array([np.bincount(group_class, row) for row in sides], float)
    return Kinds(group_class[router.group_of], group_class, kind, flow, penalty, by_class)


class KindQueues:
    """A `Follower` with a queue for each kind."""

    def __init__(self, router: Router, cause_index: CauseIndex, kinds: Kinds, catch_up: float) -> None:
        layout, count, words = router.layout, len(kinds.flow), (router.elements + 63) // 64
        self._given = layout, cause_index, kinds
        self.transport = router.price(rationed=False)["transport_cost"]
        slots = slot_count(layout, router.elements, False, 8 * _ROWS * count)
        self._walk = _Walk(
            np.full(4 << slots.bit_length(), -1, np.int32),
            np.empty((slots, words), np.uint64),
            np.zeros(1, np.int64),
            empty_routes(layout, slots, False),
            np.empty((slots, _ROWS, count)),
            np.empty_like(layout.flow),
            np.empty(len(cause_index.element)),
            np.empty(router.elements, np.bool_),
            np.empty(words, np.uint64),
            np.empty((2, count)),
            np.empty(count),
            regular_loads(router),
            catch_up,
            self.transport,
        )
        self._bends = _Bends(
            np.zeros((count + 1, FIELDS)), np.zeros(PIECE), np.zeros(COLUMNS), np.zeros((2, TOTALS))
        )

    def follow(self, clock: Clock, scale: Floats, changes: Transitions, out: Followed) -> tuple[int, Floats]:
        regular = self._walk.regular_load
        loads = np.zeros((len(scale), LOADS, len(regular)))
        pieces = _follow(*self._given, clock, changes, self._walk, self._bends, out, loads)
        return pieces, finish_loads(loads, regular, clock.time[-1])


@lean_kernel
def _follow(
    layout: Layout,
    cause_index: CauseIndex,
    kinds: Kinds,
    clock: Clock,
    changes: Transitions,
    walk: _Walk,
    bends: _Bends,
    out: Followed,
    loads: Floats,
) -> int:
    """Returns how many pieces there were, if `out` has room for any."""
    bucket, states, used, routes, tables, scratch, value, down, state, amount, lost = walk[:11]
    regular_load, catch_up, transport = walk[11:]
    element_of, rival_start, rival, _, _ = cause_index
    start, time, changed, new_value = changes
    horizon, tolerance, pieces, logged = clock.time[-1], clock.tolerance, 0, len(out.pieces) > 0
    limits = clock.ceiling[0], clock.timely[0], catch_up, tolerance

    for replication in range(len(out.rows)):
        value.fill(UNHARMED)
        down.fill(False)
        amount.fill(0.0)
        for word in range(len(state)):
            state[word] = 0
        change, end, row = start[replication], start[replication + 1], out.rows[replication]
        mean_load, peak_load = loads[replication, MEAN_LOAD], loads[replication, PEAK_LOAD]
        now, side, after, bends.piece[REPLICATION] = clock.time[0], 0, 0.0, replication

        while now < horizon:
            while change < end and time[change] <= now:
                element = np.uint64(element_of[changed[change]])
                is_down = hold(element_of, rival_start, rival, value, changed[change], new_value[change]) < 0
                state[element >> np.uint64(6)] ^= np.uint64(down[element] != is_down) << (
                    element & np.uint64(63)
                )
                down[element], change = is_down, change + 1
            until = min(time[change] if change < end else np.inf, 0.0 if now < 0 else horizon)
            slot = bucket[find_bucket(bucket, states, state)]
            if slot < 0:
                slot = take_slot(bucket, states, used, state)
                _tabulate(layout, kinds, down, routes, slot, scratch, tables[slot])
            if now == 0:
                lost.fill(0.0)
            table, routed, span, before = tables[slot], routes.totals[slot], until - now, after
            moved = _move(
                table, kinds.flow, amount[side], amount[1 - side], lost, span, limits, routed[UNSERVED] > 0
            )
            after, risen, losing, top = moved[:4]
            if now >= 0:
                row[BACKLOG] += moved[4]
                row[LATE] += moved[5] * (1 + catch_up)
                row[REROUTED] += span * routed[REROUTED] + moved[6]
                row[TRANSPORT] += span * (routed[TRANSPORT] - transport) + moved[7]
                row[REROUTING] += span * routed[REROUTING] + moved[8]
                row[REPAIR] += span * routed[REPAIR]
                # The backlog can peak on the way only where one queue fills up while others drain.
                highest = before + risen
                hidden = losing > 0 < risen and highest > max(row[PEAK_BACKLOG], after * (1 + 1e-12))
                if logged or hidden:
                    given = kinds, table, routed, amount[side], limits, now, until
                    pieces = _bend(*given, bends, out.pieces, pieces)
                if hidden:
                    row[PEAK_BACKLOG] = max(row[PEAK_BACKLOG], bends.row[PEAK_BACKLOG])
                if span > tolerance:
                    _book_records(row, now, until, before, after, losing, top, limits)
                    book_load(routes.load[slot], regular_load, 1.0, span, mean_load, peak_load)
            now, side = until, 1 - side

        _book_losses(kinds, lost, horizon, row, out.site_loss[replication])
    return pieces * logged


@vector_kernel
def _move(
    table: Floats,
    flow: Floats,
    amount: Floats,
    ended: Floats,
    lost: Floats,
    span: float,
    limits: tuple[float, float, float, float],
    any_cut: bool,
) -> tuple[float, float, float, float, float, float, float, float, float]:
    """Move every queue on by `span`, from `amount` to `ended`. The loop chooses between values and never jumps.

    Returns the backlog at the end, what the filling queues have added to it, and the flow being lost then. Next comes
    the most that a filling queue held at the start, or any queue if none fills. The rest are integrals: of the backlog,
    of the usual flow whose queues are late, and of what catching up adds to the table's three totals.
    """
    ceiling, timely, catch_up, tolerance = limits
    slowness, unless_cut = 1 / max(catch_up, 1e-100), 0.0 if any_cut else 1.0
    after = risen = losing = held = late = rerouted = transport = rerouting = 0.0
    # LLVM vectorises no maximum of floats here. Those that are not negative have the order of their bits.
    top = np.int64(0)
    for kind in range(np.uint64(len(flow))):
        cut, first, weight = table[_CUT, kind] > 0, amount[kind], flow[kind]
        filled, drained = first + span, first - catch_up * span
        filled = ceiling if filled >= ceiling - tolerance else filled
        drained = drained if drained > tolerance else 0.0
        last, spilt = filled if cut else drained, first + span - ceiling
        loses, growth, overdue = cut & (spilt > tolerance), last - first, first - timely
        ended[kind] = last
        lost[kind] += spilt if loses else 0.0
        after += weight * last
        risen += weight * growth if cut else 0.0
        losing += weight if loses else 0.0
        top = max(top, np.float64(first if cut else first * unless_cut).view(np.int64))
        held += weight * (last * span - growth * growth * (0.5 if cut else -0.5 * slowness))
        tardy = overdue * slowness
        late += weight * (tardy if tardy < span else span) if (overdue > tolerance) & (not cut) else 0.0
        rerouted -= growth * table[REROUTED, kind]
        transport -= growth * table[TRANSPORT, kind]
        rerouting -= growth * table[REROUTING, kind]
    return after, risen, losing, np.int64(top).view(np.float64), held, late, rerouted, transport, rerouting


@lean_kernel
def _book_records(
    row: Floats,
    now: float,
    until: float,
    before: float,
    after: float,
    losing: float,
    top: float,
    limits: tuple[float, float, float, float],
) -> None:
    """As `book_piece` does for each of the interval's pieces."""
    ceiling, _, catch_up, tolerance = limits
    if losing <= 0:
        row[LOSING_SINCE] = until
    elif ceiling - top > tolerance:
        row[LOSING_SINCE] = now + ceiling - top
    if before <= 0:
        row[WAITING_SINCE] = now if after > 0 else until
    cleared = min(now + top / catch_up, until) if after <= 0 < before else until
    row[PEAK_LOSS] = max(row[PEAK_LOSS], losing)
    row[LONGEST_LOSS] = max(row[LONGEST_LOSS], until - row[LOSING_SINCE])
    row[PEAK_BACKLOG] = max(row[PEAK_BACKLOG], before, after)
    row[LONGEST_BACKLOG] = max(row[LONGEST_BACKLOG], cleared - row[WAITING_SINCE])


@lean_kernel
def _bend(
    kinds: Kinds,
    table: Floats,
    routed: Floats,
    amount: Floats,
    limits: tuple[float, float, float, float],
    now: float,
    end: float,
    bends: _Bends,
    pieces: Floats,
    number: int,
) -> int:
    """Go through an interval piece by piece, into `bends.row` and `pieces`. Returns how many there then are."""
    (ceiling, timely, catch_up, tolerance), (rows, piece, row, spilled), count = limits, bends, 0
    for kind in range(len(amount)):
        if amount[kind] > 0 or table[_CUT, kind] > 0:
            count += 1
            for column in range(1, _ROWS):
                rows[count, column] = table[column, kind]
            rows[count, FLOW], rows[count, PENALTY] = kinds.flow[kind], kinds.penalty[kind]
            rows[count, AMOUNT], rows[count, FIRST] = amount[kind], 1 - table[_CUT, kind]
    row.fill(0.0)
    while now < end:
        for queue in range(1, count + 1):
            rows[queue, GRANTED] = catch_up * rows[queue, FIRST] * (rows[queue, AMOUNT] > 0)
        span = pace(rows, count, 1.0, ceiling, 0.0, tolerance)
        span, until = (span, now + span) if span < end - now - tolerance else (end - now, end)
        piece[FACTOR], piece[TIME], piece[SPAN] = 1.0, now, span
        measure(rows, count, routed, spilled, timely, 0.0, tolerance, piece)
        piece[AFTER], _ = advance(rows, count, span, ceiling, tolerance)
        book_piece(piece, until, 0.0, tolerance, row, pieces, number)
        now, number = until, number + 1
    return number


@lean_kernel
def _tabulate(
    layout: Layout, kinds: Kinds, down: Flags, routes: Routes, slot: int, cost: Floats, table: Floats
) -> None:
    route_state(layout, down, routes, slot, cost)
    table.fill(0.0)
    for origin in range(len(cost)):
        for destination in range(len(cost)):
            pair = origin, destination
            if layout.flow[pair] == 0:
                continue
            kind = kinds.kind[kinds.group_class[origin], kinds.group_class[destination]]
            bundle, regular = routes.bundle_of[0, origin, destination], layout.regular_bundle[pair]
            if bundle < 0:
                table[_CUT, kind] = 1.0
                continue
            table[TRANSPORT, kind] += cost[pair]
            if bundle != regular or routes.detour[0, bundle]:
                table[REROUTED, kind] += layout.flow[pair]
                table[REROUTING, kind] += cost[pair] - layout.regular_cost[pair] if regular >= 0 else 0.0


@lean_kernel
def _book_losses(kinds: Kinds, lost: Floats, horizon: float, row: Floats, site_loss: Floats) -> None:
    for kind in range(len(lost)):
        row[UNSERVED] += lost[kind] * kinds.flow[kind]
        row[PENALTY] += lost[kind] * kinds.penalty[kind]
    sites = np.uint64(len(kinds.site_class))
    for site in range(sites if row[UNSERVED] > 0 else np.uint64(0)):
        own, sent, received = np.uint64(kinds.site_class[site]), 0.0, 0.0
        for other in range(np.uint64(len(kinds.kind))):
            sent += kinds.by_class[site, other] * lost[np.uint64(kinds.kind[own, other])]
            received += kinds.by_class[sites + site, other] * lost[np.uint64(kinds.kind[other, own])]
        site_loss[site], site_loss[sites + site] = sent / horizon, received / horizon
