"""Moves the queues on from one bend to the next. Between bends each is linear in time, so nothing is approximated."""

from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Floats
from simhub.base.jit import inlined_kernel
from simhub.core.routing.layout import (
    FLOW,
    PENALTY,
    REPAIR,
    REROUTED,
    REROUTING,
    ROUNDING,
    TOTALS,
    TRANSPORT,
    UNSERVED,
)
from simhub.simulate.backlog.queues import (
    AMOUNT,
    FIRST,
    FIRST_SPILLED,
    GRANTED,
    LOSS,
    LOST,
    ONE,
    SLOPE,
    SPILLED,
)

# A piece of time between two bends has the routing totals and then these as its means,
BACKLOG, LATE, MEANS = range(TOTALS, TOTALS + 3)
# and then the backlog at its two ends, the profile's factor, and its place in time.
BEFORE, AFTER, FACTOR, TIME, SPAN, REPLICATION, PIECE = range(MEANS, MEANS + 7)
# A replication's row has the pieces' means, integrated over the horizon, and then these.
PEAK_LOSS, LONGEST_LOSS, PEAK_BACKLOG, LONGEST_BACKLOG, LOSING_SINCE, WAITING_SINCE, COLUMNS = range(
    MEANS, MEANS + 7
)


class Followed(NamedTuple):
    """The arrays that a walk fills for one block of replications."""

    rows: Floats  # [replication, column]
    site_loss: Floats  # [replication, 2·site], averaged over the horizon
    overloaded: Floats  # [replication, hub]: for how long
    pieces: Floats  # [piece, column]: as many as there is room for


@inlined_kernel
def pace(rows: Floats, count: int, factor: float, ceiling: float, rising: float, tolerance: float) -> float:
    """Set how fast each queue grows and loses. Returns the time until the first one is empty or full."""
    soonest = np.inf
    for queue in range(ONE, np.uint64(count) + ONE):
        amount, slope = rows[queue, AMOUNT], factor - rows[queue, FIRST] - rows[queue, GRANTED]
        # These choose between values and never jump, as the processor could not foresee which way.
        slope = 0.0 if (abs(slope) < ROUNDING * factor) | ((amount == 0) & (slope < 0)) else slope
        gain = slope - rising
        full = (gain > 0) & (amount >= ceiling - tolerance)
        slope = rising if full else slope
        fills, empties = (ceiling - amount) / gain, amount / -slope
        fills = fills if (gain > 0) & (not full) else np.inf
        empties = empties if (slope < 0) & (amount > 0) else np.inf
        soonest = min(soonest, min(fills, empties))
        rows[queue, SLOPE], rows[queue, LOSS] = slope, gain if full & (gain > ROUNDING) else 0.0
    return soonest


@inlined_kernel
def measure(
    rows: Floats,
    count: int,
    routed: Floats,
    spilled: Floats,
    timely: float,
    rising: float,
    tolerance: float,
    piece: Floats,
) -> None:
    """Fill in a piece, given its span and factor. `routed` has the totals if all usual flow took its route."""
    factor, span = piece[FACTOR], piece[SPAN]
    unserved = penalty = rerouted = transport = rerouting = before = growth = late = 0.0
    for queue in range(ONE, np.uint64(count) + ONE):
        flow, slope, loss = rows[queue, FLOW], rows[queue, SLOPE], rows[queue, LOSS]
        rows[queue, LOST] += loss * span
        unserved += loss * flow
        penalty += loss * rows[queue, PENALTY]
        before += rows[queue, AMOUNT] * flow
        growth += slope * flow
        more = -slope - loss - rows[queue, FIRST_SPILLED] - rows[queue, SPILLED]
        rerouted += more * rows[queue, REROUTED]
        transport += more * rows[queue, TRANSPORT]
        rerouting += more * rows[queue, REROUTING]
        # The unit that is being served is late while the queue holds more than has arrived in time.
        first = rows[queue, AMOUNT] - timely
        last = first + (slope - rising) * span
        most = max(first, last)
        share = (most > tolerance) * min(most / max(abs(last - first), tolerance), 1.0)
        late += share * flow * (rows[queue, FIRST] + rows[queue, GRANTED])
    piece[UNSERVED], piece[PENALTY], piece[REPAIR], piece[LATE] = unserved, penalty, routed[REPAIR], late
    piece[BEFORE], piece[BACKLOG] = before, before + growth * span / 2
    for column, change in ((REROUTED, rerouted), (TRANSPORT, transport), (REROUTING, rerouting)):
        # Where the queues take all of it away again, only rounding is left.
        whole = factor * routed[column]
        own = whole + change if abs(whole + change) > ROUNDING * abs(whole) else 0.0
        piece[column] = own + spilled[0, column] + spilled[1, column]


@inlined_kernel
def advance(rows: Floats, count: int, span: float, ceiling: float, tolerance: float) -> tuple[float, bool]:
    """`ceiling` is that at the span's end. Returns the backlog then, and whether any queue has emptied."""
    backlog, emptied = 0.0, False
    for queue in range(ONE, np.uint64(count) + ONE):
        slope = rows[queue, SLOPE]
        amount = rows[queue, AMOUNT] + slope * span
        amount = ceiling if amount >= ceiling - tolerance else amount
        empty = amount <= (tolerance if slope <= 0 else 0.0)
        emptied |= empty & (rows[queue, AMOUNT] > 0)
        rows[queue, AMOUNT] = amount = 0.0 if empty else amount
        backlog += amount * rows[queue, FLOW]
    return backlog, emptied


@inlined_kernel
def book_piece(
    piece: Floats, until: float, transport: float, tolerance: float, row: Floats, pieces: Floats, number: int
) -> None:
    """Add it to its replication's `row`, which holds departures from a normal day's `transport` cost."""
    span = piece[SPAN]
    for column in range(MEANS):
        row[column] += span * (piece[column] - (column == TRANSPORT) * piece[FACTOR] * transport)
    # A sliver between two times that differ only by rounding sets no record, and breaks no spell.
    if span > tolerance:
        if piece[UNSERVED] <= 0:
            row[LOSING_SINCE] = until
        if piece[BEFORE] <= 0:
            row[WAITING_SINCE] = piece[TIME] if piece[AFTER] > 0 else until
        row[PEAK_LOSS] = max(row[PEAK_LOSS], piece[UNSERVED])
        row[LONGEST_LOSS] = max(row[LONGEST_LOSS], until - row[LOSING_SINCE])
        row[PEAK_BACKLOG] = max(row[PEAK_BACKLOG], piece[BEFORE], piece[AFTER])
        row[LONGEST_BACKLOG] = max(row[LONGEST_BACKLOG], until - row[WAITING_SINCE])
    if number < len(pieces):
        for column in range(len(piece)):
            pieces[number, column] = piece[column]
