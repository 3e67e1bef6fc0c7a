"""Keeps each pair's route in the states that have been met.

A spoke that is down only cuts off its own pairs, so states are routed and kept with every spoke working.
"""

from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints, Keys
from simhub.base.jit import lean_kernel
from simhub.core.routing.attach import route_state
from simhub.core.routing.layout import FLOW, Layout, Routes, empty_routes
from simhub.simulate.state_cache import slot_count, take_slot

# A pair's route is its bundle, shifted to make room for two bits: whether it is rerouted, and whether it also has a
# regular route to compare the cost with. It is negative where there is none.
MOVED, COMPARED, SHIFT = 1, 2, 2
HUB_BITS = np.uint64(2**32 - 1)  # of a watch. The rest are the spokes'


class Pairs(NamedTuple):
    """The pairs of groups that have flow."""

    ends: Ints  # [pair, 2]: its groups
    elements: Ints  # [pair, 2]: those that cut it off by being down
    usual: Floats  # [pair, 3]: its flow, its penalty, and the cost of its regular route
    chains: Ints  # [pair]: a number that pairs share if their ends have the same two chains
    start: Ints  # element e is one of those of the pairs pair[start[e]:start[e + 1]]
    pair: Ints
    spokes: tuple[int, int]  # the range of the elements that change no route but their own pairs'
    local: bool  # a pair's route depends only on how far down their chains its two ends are
    bit: Keys  # [element]: in a `watch`. It may be shared, and unless routes are local all but spokes have the first
    mirrored: bool  # each pair stands for its reverse too, and uses the bundle whose first hub is the lower


class PairRoutes(NamedTuple):
    """A hash table for `take_slot`."""

    bucket: Ints
    state: Keys  # [slot, word]
    used: Ints  # one number
    routes: Routes
    # A pair's route and cost are in the row that its origin's and its destination's entries add up to. Where routes
    # are `local`, all states share a few rows, which stay in the processor's cache. Otherwise each has its own.
    row: Ints  # [slot, end, group]
    route: Ints  # [row, pair]
    cost: Floats  # [row, pair]
    watch: Keys  # [slot, group]: the bits of the elements whose change may change its pairs' routes
    first: Ints  # [slot, bundle + 1]: where its pairs begin in `ordered`. Those without a route lead
    ordered: Ints  # [slot, place]
    # With no spoke closed and no capacity lowered, a state's new flow is always rationed alike at one factor.
    settled_at: Floats  # [slot]: that factor, or -1
    settled: Floats  # [slot, bundle + hub]: each bundle's share, and then each hub's room
    scratch: Floats  # [group, group]


def pairs_of(layout: Layout, elements: int, by_bundle: bool) -> Pairs:
    """`by_bundle` says that loads are worked out from the bundles' flows."""
    hubs, sites = len(layout.repair_cost), len(layout.chain)
    # On direct links between chains, nothing tells a pair from its reverse unless a load counts one way alone.
    direct = layout.regular_path.shape[1] == 2 and not layout.multiple
    both_ways = (layout.first_loaded, layout.last_loaded) == (0, hubs) and not layout.overflow
    mirrored = direct and (both_ways or not by_bundle)
    tables = [layout.flow, layout.penalty, layout.regular_cost]
    if mirrored:
        tables = [np.triu(table) + np.triu(table.T, 1) for table in tables]
    ends, kind = np.argwhere(tables[0] > 0), np.unique(layout.chain, axis=0, return_inverse=True)[1].ravel()
    # Pairs that are likely to share a queue lie side by side in memory.
    kinds, first = kind[layout.original[ends]], layout.chain[layout.original[ends]][:, :, :1].sum(axis=2)
    keys = np.hstack([np.sort(one, axis=1) if mirrored else one for one in (first, kinds)])
    ends = np.ascontiguousarray(ends[np.lexsort(keys.T[::-1])], np.uint32)
    # Over access links, flow passes through spokes.
    spokes, number = (hubs if layout.access is None else sites, sites), np.arange(elements)
    local = direct and layout.complete and elements == sites and layout.access is None
    place = np.where((spokes[0] <= number) & (number < spokes[1]), 32 + number % 32, local * (number % 32))
    cut_by, usual = layout.original[ends], np.column_stack([table[tuple(ends.T)] for table in tables])
    apart = np.flatnonzero(cut_by[:, 0] != cut_by[:, 1])
    element = np.concatenate([cut_by[:, 0], cut_by[apart, 1]])
    order = np.argsort(element, kind="stable")
    return Pairs(
        ends,
        cut_by.astype(np.uint32),
        usual,
        kind[cut_by[:, 0]] * sites + kind[cut_by[:, 1]],
        np.searchsorted(element[order], np.arange(sites + 1)),
        np.concatenate([np.arange(len(ends)), apart])[order].astype(np.uint32),
        spokes,
        local,
        np.uint64(1) << place.astype(np.uint64),
        mirrored,
    )


def empty_pair_routes(layout: Layout, pairs: Pairs, elements: int) -> PairRoutes:
    count, bundles = len(pairs.ends), len(layout.repair_cost) ** 2
    slots = slot_count(layout, elements - len(range(*pairs.spokes)), True, (4 if pairs.local else 16) * count)
    rows, groups = (layout.chain.shape[1] + 1) ** 2 if pairs.local else slots, len(layout.flow)
    return PairRoutes(
        np.full(4 << slots.bit_length(), -1, np.int32),
        np.empty((slots, (elements + 63) // 64), np.uint64),
        np.zeros(1, np.int64),
        empty_routes(layout, slots, True),
        np.empty((slots, 2, groups), np.uint32),
        np.empty((rows, count), np.int32),
        np.empty((rows, count)),
        np.empty((slots, groups), np.uint64),
        np.empty((slots, bundles + 3), np.int32),
        np.empty((slots, count), np.uint32),
        np.empty(slots),
        np.empty((slots, bundles + len(layout.repair_cost))),
        np.empty_like(layout.flow),
    )


@lean_kernel
def route_pairs(layout: Layout, pairs: Pairs, kept: PairRoutes, down: Flags, state: Keys) -> int:
    """Route a state that is not kept, and return its slot. `state` is `down` as bits."""
    slot = take_slot(kept.bucket, kept.state, kept.used, state)
    routes, row, first = kept.routes, kept.row[slot], kept.first[slot]
    route_state(layout, down, routes, slot, kept.scratch)
    first.fill(0)
    kept.settled_at[slot] = -1.0
    for group in range(len(layout.flow)):
        watch = pairs.bit[layout.original[group]]
        for level in range(layout.chain.shape[1] * pairs.local):
            hub = layout.chain[group, level]
            watch |= pairs.bit[max(hub, 0)]
            if hub < 0 or not down[hub]:
                break
        kept.watch[slot, group] = watch | (np.uint64(0) if pairs.local else pairs.bit[0])
        depth = routes.level[slot, group] + 1
        row[0, group] = depth * (layout.chain.shape[1] + 1) if pairs.local else slot
        row[1, group] = depth if pairs.local else 0
    hubs, ends = len(layout.repair_cost), pairs.ends
    for low in range(hubs * pairs.mirrored):
        for high in range(low + 1, hubs):
            routes.bundle[slot, low * hubs + high, FLOW] += routes.bundle[slot, high * hubs + low, FLOW]
            routes.bundle[slot, high * hubs + low, FLOW] = 0.0
    for pair in range(len(ends)):
        origin, destination = np.uint64(ends[pair, 0]), np.uint64(ends[pair, 1])
        bundle, regular = (
            routes.bundle_of[slot, origin, destination],
            layout.regular_bundle[origin, destination],
        )
        cost, way = 0.0, 0
        if bundle >= 0:
            cost = kept.scratch[origin, destination]
            if bundle != regular or routes.detour[slot, bundle]:
                way = MOVED + COMPARED * (regular >= 0)
            if pairs.mirrored and origin != destination:
                cost += kept.scratch[destination, origin]
                bundle = min(bundle, routes.bundle_of[slot, destination, origin])
        at = row[0, origin] + row[1, destination]
        kept.route[at, pair], kept.cost[at, pair] = (bundle << SHIFT) + way, cost
        first[bundle + 3] += 1
    # A counting sort. Placing a bundle's pairs moves its start on to the next bundle's.
    for index in range(1, len(first)):
        first[index] += first[index - 1]
    for pair in range(len(ends)):
        index = (kept.route[row[0, ends[pair, 0]] + row[1, ends[pair, 1]], pair] >> SHIFT) + 2
        kept.ordered[slot, first[index]] = pair
        first[index] += 1
    return slot
