"""Fits potentials to how the labels are used.

If u(a) + v(b) is at most a pair's cost for all labels a and b of its ends, then each end may be charged its own
term, and the pair forgotten. Any average of such tables is one too. The best u and v for given shares of the labels
are the duals of a transportation problem.
"""

import numpy as np
from numpy.typing import NDArray

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.jit import kernel, lean_kernel, vector_kernel
from simhub.optimize.common.budget import Budget
from simhub.optimize.lagrangian.layer import CUT, DOWN, Layer
from simhub.optimize.lagrangian.node import Node

_NOTHING = 1e-12
MOST_SEARCHES = 50  # from one row. Wherever the work stops, the duals are feasible


@lean_kernel
def transport_duals(
    cost: Floats, rows: int, columns: int, mass: Floats, dual: Floats, sent: Floats, marks: Ints
) -> None:
    """Fill `dual[0]` for the rows and `dual[1]` for the columns, so that no two add up to more than their cost.

    `mass[0]` and `mass[1]` each add up to 1, and are used up. `mass[2:6]`, `sent` and `marks` are room to work in.
    """
    for row in range(rows):
        dual[0, row] = 0.0
    # Each column first takes what it can from its cheapest row.
    for column in range(columns):
        nearest = 0
        for row in range(rows):
            sent[column, row] = 0.0
            nearest = row if cost[row, column] < cost[nearest, column] else nearest
        amount = min(mass[0, nearest], mass[1, column])
        dual[1, column], sent[column, nearest] = cost[nearest, column], amount
        mass[0, nearest] -= amount
        mass[1, column] -= amount
    for source in range(rows):
        for _ in range(MOST_SEARCHES):
            if mass[0, source] <= _NOTHING:
                break
            _send(cost, rows, columns, source, mass, dual, sent, marks)


@lean_kernel
def _send(
    cost: Floats, rows: int, columns: int, source: int, mass: Floats, dual: Floats, sent: Floats, marks: Ints
) -> None:
    """One search by Dijkstra's method, which fills the nearest columns until the source or a path runs dry."""
    # Rows 2 and 3 of `mass` are the distances of the rows and of the open columns. Row 4 is infinite for a column
    # that is closed, and row 5 has its distance. `marks` says where each row and column was reached from.
    for row in range(rows):
        marks[0, row] = -1
    for column in range(columns):
        mass[3, column] = cost[source, column] - dual[0, source] - dual[1, column]
        mass[4, column], mass[5, column], marks[1, column] = 0.0, np.inf, source
    marks[0, source], mass[2, source], length = columns, 0.0, 0.0
    for _ in range(columns):
        end, length = 0, np.inf
        for column in range(columns):
            nearer = mass[3, column] < length
            end, length = column if nearer else end, min(length, mass[3, column])
        if mass[1, end] > _NOTHING:
            amount, row = min(mass[0, source], mass[1, end]), marks[1, end]
            while row != source:
                amount, row = min(amount, sent[marks[0, row], row]), marks[1, marks[0, row]]
            mass[0, source] -= amount
            mass[1, end] -= amount
            row = marks[1, end]
            sent[end, row] += amount
            while row != source:
                column = marks[0, row]
                sent[column, row] -= amount
                row = marks[1, column]
                sent[column, row] += amount
            if mass[1, end] > _NOTHING or mass[0, source] <= _NOTHING:
                break
        mass[3, end], mass[4, end], mass[5, end] = np.inf, np.inf, length
        for row in range(rows):
            if (sent[end, row] > 0) & (marks[0, row] < 0):
                marks[0, row], mass[2, row], start = end, length, length - dual[0, row]
                for column in range(columns):
                    onward = start + cost[row, column] - dual[1, column] + mass[4, column]
                    marks[1, column] = row if onward < mass[3, column] else marks[1, column]
                    mass[3, column] = min(mass[3, column], onward)
    for row in range(rows):
        dual[0, row] += length - mass[2, row] if marks[0, row] >= 0 else 0.0
    for column in range(columns):
        dual[1, column] -= max(length - mass[5, column], 0.0)


FAINT = 1e-3  # a hub with less than this part of a row's largest share is left out of the fit
FEW_HUBS = 20  # up to this many a row, trying every two costs little
MOST_STEPS = 2e10  # beyond this, shortest paths stand in for costs that break the triangle inequality
PAIRS_AT_ONCE = 20_000


def sweep(node: Node, layers: list[Layer], step: float, most_hubs: int, budget: Budget) -> bool:
    """Move the node's table by `step` towards a new fit. If time runs out, returns False and leaves it useless."""
    table = node.table
    kept, mass = _heaviest(table, node.shares, most_hubs)
    before, start = _levels(table, kept, mass), 0
    live = np.ascontiguousarray(np.isfinite(table).T)
    hubs_a_row = live[:, :CUT].sum() / len(live)
    affordable = sum(len(layer.ends) for layer in layers) * hubs_a_row * len(node.columns) <= MOST_STEPS
    for layer in layers:
        _add_own_costs(
            layer.access[node.columns], layer.place, layer.size, layer.stranded, start, step, table
        )
        among, transfers = np.ix_(node.columns, node.columns), layer.transfers
        metric = hubs_a_row > FEW_HUBS and (transfers.metric or not affordable)
        cost = (transfers.shortest if metric else transfers.cost)[among]
        costs, legs = np.stack([cost, cost.T]), layer.legs.take(node.columns, axis=2)
        for first in range(0, len(layer.ends), PAIRS_AT_ONCE):
            if budget.seconds_left <= 0:
                return False
            part = slice(first, first + PAIRS_AT_ONCE)
            ends, amounts = layer.ends[part], layer.amounts[part]
            _add_pairs(ends, amounts, costs, legs, bool(metric), live, kept, mass, start, step, table)
        start += layer.rows
    # Potentials are only fixed up to a constant that one end of a pair passes to the other.
    node.offers += _levels(table, kept, mass) - before
    return True


@lean_kernel
def _add_own_costs(
    access: Floats, place: Ints, size: Floats, stranded: Floats, start: int, step: float, table: Floats
) -> None:
    """Move a layer's rows by `step` towards what they cost without their pairs."""
    for label in range(len(table)):
        for row in range(len(place)):
            old = table[label, start + row]
            if old < np.inf:
                own = access[label, place[row]] * size[row] if label < len(access) else stranded[row]
                table[label, start + row] = old + step * (own - old)


@kernel
def _levels(table: Floats, kept: Ints, mass: Floats) -> Floats:
    """[row]: its mean entry."""
    levels = np.zeros(len(kept))
    for row in range(len(kept)):
        for rank in range(kept.shape[1]):
            if mass[row, rank] > 0:
                levels[row] += mass[row, rank] * table[kept[row, rank], row]
    return levels


@kernel
def _heaviest(table: Floats, shares: NDArray[np.float32], most: int) -> tuple[Ints, Floats]:
    """[row, rank]: its most used hubs, at least one, then CUT and DOWN if they are used; and their shares."""
    hubs, rows = len(table) - 2, table.shape[1]
    kept, mass = np.zeros((rows, most + 2), np.int64), np.zeros((rows, most + 2))
    for hub in range(hubs):
        for row in range(rows):
            share, rank = shares[hub, row] + 1e-9, most - 1
            if share > mass[row, rank] and table[hub, row] < np.inf:
                while rank and mass[row, rank - 1] < share:
                    kept[row, rank], mass[row, rank] = kept[row, rank - 1], mass[row, rank - 1]
                    rank -= 1
                kept[row, rank], mass[row, rank] = hub, share
    for row in range(rows):
        count, total = 0, 0.0
        for rank in range(most):
            if mass[row, rank] > FAINT * mass[row, 0]:
                count, total = count + 1, total + mass[row, rank]
            else:
                mass[row, rank] = 0.0
        for label in range(hubs, hubs + 2):
            if shares[label, row] > 0 and table[label, row] < np.inf:
                kept[row, count], mass[row, count] = label, shares[label, row]
                count, total = count + 1, total + shares[label, row]
        for rank in range(count):
            mass[row, rank] /= total
    return kept, mass


@vector_kernel
def _add_pairs(
    ends: Ints,
    amounts: Floats,
    costs: Floats,
    legs: Floats,
    metric: bool,
    live: Flags,
    kept: Ints,
    shares: Floats,
    start: int,
    step: float,
    table: Floats,
) -> None:
    """Add `step` times each pair's potentials to its two rows. `costs` is the transfer cost and its transpose."""
    hubs, width = costs.shape[1], kept.shape[1]
    cost, sent, marks = np.empty((width, width)), np.empty((width, width)), np.empty((3, width), np.int64)
    mass, dual, count = np.empty((6, width)), np.empty((2, width)), np.empty(2, np.int64)
    # [end, label]: the duals extended to all hubs; the potentials; and the pair's cost with the other end cut off.
    reach, own, lost = np.empty((2, hubs)), np.empty((2, hubs + 2)), np.empty((2, hubs))
    for pair in range(len(ends)):
        one, other = start + ends[pair, 0], start + ends[pair, 1]
        forth, back, penalty = amounts[pair, 0], amounts[pair, 1], amounts[pair, 2]
        fails = live[one, CUT] or live[one, DOWN] or live[other, CUT] or live[other, DOWN]
        for end in range(2):
            site, count[end] = ends[pair, end], 0
            for rank in range(width):
                mass[end, rank] = shares[start + site, rank]
                count[end] += mass[end, rank] > 0
            out, into = amounts[pair, end], amounts[pair, 1 - end]
            for hub in range(hubs if fails else 0):
                lost[end, hub] = penalty - out * legs[0, site, hub] - into * legs[1, site, hub]
        for ours in range(count[0]):
            for theirs in range(count[1]):
                first, last = kept[one, ours], kept[other, theirs]
                if first < hubs and last < hubs:
                    cost[ours, theirs] = forth * costs[0, first, last] + back * costs[1, first, last]
                elif first < hubs or last < hubs:
                    cost[ours, theirs] = lost[0, first] if first < hubs else lost[1, last]
                else:
                    # Charged twice, two hubs that are down gain nothing by being down together.
                    cost[ours, theirs] = 2 * penalty if min(first, last) == hubs + 1 else penalty
        transport_duals(cost, count[0], count[1], mass, dual, sent, marks)
        for end in range(2):
            own[end, CUT] = own[end, DOWN] = -np.inf
            for hub in range(hubs):
                reach[1 - end, hub] = np.inf
            out, into = amounts[pair, end], amounts[pair, 1 - end]
            for rank in range(count[end]):
                label, paid = kept[start + ends[pair, end], rank], dual[end, rank]
                if label >= hubs:
                    own[end, label] = paid
                for hub in range(hubs if label < hubs else 0):
                    left = out * costs[0, label, hub] + into * costs[1, label, hub] - paid
                    reach[1 - end, hub] = min(reach[1 - end, hub], left)
        # Each end's extension, with the most that it leaves the other end, is one answer. Take their mean.
        for end in range(2):
            out, into = amounts[pair, end], amounts[pair, 1 - end]
            for hub in range(hubs):
                own[1 - end, hub] = -reach[end, hub] if metric else np.inf
            for label in range(0 if metric else hubs):
                paid = reach[end, label]
                for hub in range(hubs if live[start + ends[pair, end], label] else 0):
                    left = out * costs[0, label, hub] + into * costs[1, label, hub] - paid
                    own[1 - end, hub] = min(own[1 - end, hub], left)
            for hub in range(hubs):
                own[1 - end, hub] = (own[1 - end, hub] + reach[1 - end, hub]) / 2
        if fails:
            _add_failures(live, one, other, lost, penalty, own)
        for label in range(hubs + 2):
            if live[one, label]:
                table[label, one] += step * own[0, label]
            if live[other, label]:
                table[label, other] += step * own[1, label]


@vector_kernel
def _add_failures(live: Flags, one: int, other: int, lost: Floats, penalty: float, own: Floats) -> None:
    """Make room for the duals of CUT and DOWN, then raise each of those as far as the rest allows."""
    room_of_one = room_of_other = np.inf
    for_one, for_other = max(own[0, CUT], own[0, DOWN]), max(own[1, CUT], own[1, DOWN])
    for hub in range(lost.shape[1]):
        own[0, hub] = min(own[0, hub], lost[0, hub] - for_other)
        own[1, hub] = min(own[1, hub], lost[1, hub] - for_one)
        room_of_other = min(room_of_other, lost[0, hub] - own[0, hub] if live[one, hub] else np.inf)
        room_of_one = min(room_of_one, lost[1, hub] - own[1, hub] if live[other, hub] else np.inf)
    for label in range(CUT, 0):
        for end in range(2):
            if live[other if end else one, label]:
                both_down = 2 * penalty if label == DOWN else penalty
                left = min(penalty - own[1 - end, CUT], both_down - own[1 - end, DOWN])
                own[end, label] = min(left, room_of_other if end else room_of_one)
