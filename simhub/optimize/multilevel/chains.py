"""One site's best chain, given what a stay on each hub costs it. Chains hold places, padded with -1."""

from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.base.jit import kernel

# The search for a chain within the limits gives up after this many steps, with the best that it has met.
MOST_STEPS = 1500


class Ranking(NamedTuple):
    """Hubs in the order in which one site would take them."""

    order: Ints  # the places, cheapest first
    value: Floats  # [rank, levels]: the least cost of a chain that long at most, of places from that rank on


@kernel
def empty_ranking(count: int, levels: int) -> Ranking:
    return Ranking(np.arange(count), np.empty((count + 1, levels + 1)))


@kernel
def rank_hubs(cost: Floats, failure: Floats, lost: float, ranking: Ranking) -> float:
    """The least expected cost of a chain. Whichever hubs it has, they are best taken cheapest first."""
    order, value = ranking
    count, levels = len(order), value.shape[1] - 1
    for rank in range(1, count):
        place, slot = order[rank], rank
        while slot and cost[order[slot - 1]] > cost[place]:
            order[slot] = order[slot - 1]
            slot -= 1
        order[slot] = place
    for level in range(levels + 1):
        value[count, level] = lost
    for rank in range(count - 1, -1, -1):
        fails = failure[order[rank]]
        served, value[rank, 0] = (1 - fails) * cost[order[rank]], lost
        for level in range(1, levels + 1):
            value[rank, level] = min(value[rank + 1, level], served + fails * value[rank + 1, level - 1])
    return value[0, levels]


@kernel
def best_chain(failure: Floats, ranking: Ranking, chain: Ints) -> None:
    order, value = ranking
    length = 0
    for rank in range(len(order)):
        left = len(chain) - length
        if left and value[rank, left] < value[rank + 1, left]:
            chain[length], length = order[rank], length + 1
            if failure[order[rank]] == 0:
                break
    for level in range(length, len(chain)):
        chain[level] = -1


@kernel
def best_chain_within(
    cost: Floats,
    failure: Floats,
    ranking: Ranking,
    added: Floats,
    room: Floats,
    price: float,
    least: float,
    chain: Ints,
) -> bool:
    """Branch and bound for a chain that costs under `least`, where load beyond a hub's `room` has a `price`.

    `added` has a row for each hub in `room`: its load, by the place that the site is on.
    """
    order, value = ranking
    levels, lost, found = len(chain), value[0, 0], False
    rank, trial = np.zeros(levels, np.int64), np.empty(levels, np.int64)
    reached, spent, used = np.ones(levels + 1), np.zeros(levels + 1), np.zeros((levels + 1, len(room)))
    if lost < least:
        least, found = lost, True
        chain.fill(-1)
    depth = 0
    for _ in range(MOST_STEPS):
        while depth >= 0 and rank[depth] == len(order):
            depth -= 1
        if depth < 0:
            break
        place = trial[depth] = order[rank[depth]]
        rank[depth] += 1
        repeated = False
        for level in range(depth):
            repeated |= trial[level] == place
        share = reached[depth] * (1 - failure[place])
        if repeated or share == 0:
            continue
        total = spent[depth + 1] = spent[depth] + share * cost[place]
        onward = reached[depth + 1] = reached[depth] * failure[place]
        for hub in range(len(room)):
            used[depth + 1, hub] = used[depth, hub] + share * added[hub, place]
            total += price * max(used[depth + 1, hub] - room[hub], 0.0)
        if total + onward * lost < least:
            least, found = total + onward * lost, True
            for level in range(levels):
                chain[level] = trial[level] if level <= depth else -1
        if depth + 1 < levels and total + onward * value[0, levels - depth - 1] < least:
            depth += 1
            rank[depth] = 0
    return found


@kernel
def spread(chain: Ints, failure: Floats, shares: Floats) -> float:
    """Fill in the probability of being on each place, and return that of being cut off."""
    shares.fill(0.0)
    reached = 1.0
    for place in chain:
        if place >= 0:
            shares[place] = reached * (1 - failure[place])
            reached *= failure[place]
    return reached
