"""The queues that are not empty, or are about to fill.

Amounts and rates are per unit of usual flow, so pairs that hold the same amount and are served alike share a
queue. Queues split when a change serves their pairs differently, and join again when they are empty or full.
A queue whose pairs a change leaves alone is carried over whole.
"""

from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints, Keys
from simhub.base.jit import inlined_kernel, lean_kernel
from simhub.core.routing.layout import BUNDLE_TOTALS, FLOW, PENALTY, REROUTED, REROUTING, TRANSPORT
from simhub.simulate.backlog.pair_routes import COMPARED, HUB_BITS, MOVED, SHIFT, Pairs

# A queue's row has a bundle's columns, summed over its pairs, and then: what waits; what it has lost since it was
# formed; the rate that it asks for in the stage at hand, the part of it that is granted, and the part of that which
# overflows to backups; the last two again for the first stage; and the rates at which it grows and loses.
AMOUNT, LOST, ASKED, GRANTED, SPILLED, FIRST, FIRST_SPILLED, SLOPE, LOSS, FIELDS = range(
    BUNDLE_TOTALS, BUNDLE_TOTALS + 10
)
# Its labels: a number that is the same for pairs that are served alike, its bundle or CUT_OFF, the first of its
# pairs, how many they are, and the bits of the elements that they watch.
LANE, BUNDLE, PAIR, SIZE, WATCH, LABELS = range(6)
CUT_OFF = -1
ONE = np.uint64(1)  # the inner loops' indices are unsigned, which spares a test on each

_FINDER, _SCATTER = 2**13, 1_234_567.891


class Queues(NamedTuple):
    """Queues count from 1. Regrouping writes them from one side to the other."""

    rows: Floats  # [side, queue, field]
    labels: Ints  # [side, queue, label]
    queued: Flags  # [pair]
    following: Ints  # [pair]: the next in its queue
    loose: Ints  # the pairs that are to be given a queue
    held: Floats  # what each of those holds
    covered: Ints  # [bundle + 1]: how many of its pairs are in the queues that were carried over
    finder: Ints  # a queue for each hash of its amount and lane. A clash costs only some sharing
    lost: Floats  # [pair]: what it has lost, less what its queue has


def empty_queues(pairs: int, bundles: int) -> Queues:
    return Queues(
        np.zeros((2, pairs + 1, FIELDS)),
        np.zeros((2, pairs + 1, LABELS), np.int64),
        np.zeros(pairs, np.bool_),
        np.zeros(pairs, np.uint32),
        np.empty(pairs + 1, np.uint32),
        np.empty(pairs + 1),
        np.zeros(bundles + 1, np.int64),
        np.zeros(_FINDER, np.uint32),
        np.zeros(pairs),
    )


@lean_kernel
def _place(amount: float, lane: int) -> np.uint64:
    return np.uint64((np.int64(amount * _SCATTER) + lane) & (_FINDER - 1))


@inlined_kernel
def carry_over(queues: Queues, side: int, count: int, changed: int, share: Floats) -> tuple[int, int]:
    """Copy to `side` the queues that the `changed` bits leave alone, and let the others' pairs loose.

    `share` is what each bundle is served of its new flow. Returns how many pairs are loose, and how many queues kept.
    """
    before, rows = queues.rows[1 - side], queues.rows[side]
    marks, labels = queues.labels[1 - side], queues.labels[side]
    _, _, _, following, loose, held, covered, finder, lost = queues
    freed, kept = np.uint64(0), np.uint64(0)
    covered.fill(0)
    for queue in range(ONE, np.uint64(count) + ONE):
        amount, lane, bundle = before[queue, AMOUNT], marks[queue, LANE], marks[queue, BUNDLE]
        done = (amount == 0) & (bundle >= 0) & (share[np.uint64(max(bundle, 0))] == 1)
        if not (done | (marks[queue, WATCH] & changed != 0)):
            place = _place(amount, lane)
            twin = np.uint64(finder[place])
            if not 0 < twin <= kept or rows[twin, AMOUNT] != amount or labels[twin, LANE] != lane:
                finder[place] = kept = kept + ONE
                for field in range(LOST + 1):
                    rows[kept, field] = before[queue, field]
                for label in range(LABELS):
                    labels[kept, label] = marks[queue, label]
                covered[np.uint64(bundle + 1)] += marks[queue, SIZE]
                continue
        pair, loss = np.uint64(marks[queue, PAIR]), before[queue, LOST]
        for _ in range(marks[queue, SIZE]):
            loose[freed], held[freed] = pair, amount
            lost[pair] += loss
            pair, freed = np.uint64(following[pair]), freed + ONE
    return int(np.int64(freed)), int(np.int64(kept))


@inlined_kernel
def enlist(queued: Flags, loose: Ints, held: Floats, freed: int, pairs: Ints, begin: int, end: int) -> int:
    """Add those of pairs[begin:end] that have no queue to the loose ones. Returns how many are then loose."""
    at = np.uint64(freed)
    for index in range(np.uint64(begin), np.uint64(end)):
        pair = pairs[index]
        loose[at], held[at] = pair, 0.0
        at += np.uint64(not queued[pair])
        queued[pair] = True
    return int(np.int64(at))


@inlined_kernel
def regroup(
    queues: Queues,
    side: int,
    freed: int,
    kept: int,
    pairs: Pairs,
    row: Ints,
    route: Ints,
    cost: Floats,
    watched: Keys,
    down: Flags,
    spoke_down: bool,
    share: Floats,
    rationed: bool,
    overflow: bool,
) -> int:
    """Put the loose pairs in queues on `side`, and release those that need none. Returns how many queues there are.

    Neighbouring pairs often share a queue, so its sums are written only when the queue changes.
    """
    rows, labels = queues.rows[side], queues.labels[side]
    _, _, queued, following, loose, held, _, finder, lost = queues
    elements, usual, bit = pairs.elements, pairs.usual, pairs.bit
    count, queue, last_amount, last_lane = np.uint64(kept), np.uint64(0), -1.0, 0
    flow = penalty = transport = rerouted = rerouting = loss = 0.0
    head, size, watch = 0, 0, 0
    for index in range(np.uint64(freed)):
        pair, amount = loose[index], held[index]
        origin, destination = pairs.ends[pair, 0], pairs.ends[pair, 1]
        at, watches = row[0, origin] + row[1, destination], watched[origin] | watched[destination]
        way = route[at, pair]
        lane = bundle = way >> SHIFT
        if spoke_down and (down[elements[pair, 0]] or down[elements[pair, 1]]):
            # Its queue takes its route's cost away again, so the hubs still matter to it, but not its other end.
            lane = bundle = CUT_OFF
            watches = (watches & HUB_BITS) | bit[elements[pair, 0 if down[elements[pair, 0]] else 1]]
        if bundle >= 0:
            if amount == 0 and share[np.uint64(bundle)] == 1:
                queued[pair] = False
                continue
            lane = pairs.chains[pair] if overflow else bundle * rationed
        if (amount != last_amount) | (lane != last_lane):
            rows[queue, FLOW], rows[queue, PENALTY], rows[queue, TRANSPORT] = flow, penalty, transport
            rows[queue, REROUTED], rows[queue, REROUTING] = rerouted, rerouting
            labels[queue, PAIR], labels[queue, SIZE], labels[queue, WATCH] = head, size, watch
            place = _place(amount, lane)
            queue, last_amount, last_lane = np.uint64(finder[place]), amount, lane
            # Whether there is such a queue cannot be foreseen, so this chooses between values and never jumps.
            found = (queue - ONE < count) & (rows[queue, AMOUNT] == amount) & (labels[queue, LANE] == lane)
            count += np.uint64(not found)
            finder[place] = queue = count + (queue - count) * np.uint64(found)
            flow, penalty = found * rows[queue, FLOW], found * rows[queue, PENALTY]
            transport, rerouted = found * rows[queue, TRANSPORT], found * rows[queue, REROUTED]
            rerouting, loss = found * rows[queue, REROUTING], found * rows[queue, LOST]
            head, size, watch = labels[queue, PAIR], found * labels[queue, SIZE], found * labels[queue, WATCH]
            rows[queue, AMOUNT], rows[queue, LOST] = amount, loss
            labels[queue, LANE], labels[queue, BUNDLE] = lane, bundle
        flow += usual[pair, 0]
        penalty += usual[pair, 1]
        transport += cost[at, pair]
        rerouted += usual[pair, 0] * (way & MOVED)
        rerouting += (cost[at, pair] - usual[pair, 2]) * (way & COMPARED > 0)
        lost[pair] -= loss
        following[pair], head, size, watch = (
            head,
            int(np.int64(pair)),
            size + 1,
            watch | int(np.int64(watches)),
        )
    rows[queue, FLOW], rows[queue, PENALTY], rows[queue, TRANSPORT] = flow, penalty, transport
    rows[queue, REROUTED], rows[queue, REROUTING] = rerouted, rerouting
    labels[queue, PAIR], labels[queue, SIZE], labels[queue, WATCH] = head, size, watch
    return int(np.int64(count))


@lean_kernel
def release(queues: Queues, side: int, count: int, pairs: Pairs, horizon: float, lost: Floats) -> None:
    """Empty every queue. `lost` gets each pair of groups' loss as a share of its usual flow over the horizon."""
    for queue in range(1, count + 1):
        pair = queues.labels[side, queue, PAIR]
        for _ in range(queues.labels[side, queue, SIZE]):
            queues.lost[pair] += queues.rows[side, queue, LOST]
            queues.queued[pair], pair = False, queues.following[pair]
    for pair in range(len(pairs.ends)):
        origin, destination = pairs.ends[pair, 0], pairs.ends[pair, 1]
        lost[origin, destination], queues.lost[pair] = queues.lost[pair] / horizon, 0.0
        if pairs.mirrored:
            lost[destination, origin] = lost[origin, destination]
