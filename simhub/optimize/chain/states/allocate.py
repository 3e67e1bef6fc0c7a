"""With the hubs fixed, moves one site at a time to its best chain, over states in which capacity is rationed.

It only proposes chains. It leaves out link failures and overflow, and counts waiting by a discount on each
state's losses. Costs here are net of the penalty for losing everything, so serving flow is a gain.
"""

from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.jit import kernel, lean_kernel
from simhub.core.world.world import World
from simhub.disrupt.states.listing import States
from simhub.disrupt.states.waiting import TINY, queue
from simhub.optimize.chain.solution import UNSET, Moves
from simhub.optimize.common.prices import Prices

# A backup that no state here would use is chosen by its cost in the likeliest layer, with this weight.
UNSEEN = 1e-9


class Surrogate(NamedTuple):
    """A layer is a run of states that differ only in capacities. The likeliest comes first."""

    hubs: Ints
    final: Flags  # [place]: a chain ends at this hub
    down: Flags  # [layer, site]
    # Losing a pair's flow costs `delayed` + worth·(`penalty` − `delayed`).
    worth: Floats  # [layer]
    penalty: Floats  # [origin, destination]
    delayed: Floats  # [origin, destination]
    span: Ints  # [layer, 2]: its first state, and the one after its last
    weight: Floats  # [state]
    capacity: Floats  # [state, place]
    loads_first: bool  # whether flow loads the hub that collects it
    loads_last: bool  # and the hub that delivers it, if that is another


@kernel
def improve_over_states(
    prices: Prices, surrogate: Surrogate, moves: Moves, passes: int, chains: Ints
) -> float:
    """Improve `chains` in place, for at most so many passes over the sites. Returns their net cost."""
    hubs, _, down, _, _, _, span, weight, capacity, first, last = surrogate
    (layers, sites), places = down.shape, len(hubs)
    bundles = np.zeros((layers, 2, places, places))  # flow and gain, by first and last place
    on = np.full((layers, sites), places)  # a site's place, or the number of places where it is not served
    own, legs = np.empty((layers, 4, places + 1)), np.empty((2, places))
    table, work = np.empty((layers, places + 1)), np.empty((4, places))
    between, failed = np.empty((places, places)), np.empty((layers, places), np.bool_)
    for place in range(places):
        for other in range(places):
            between[place, other] = prices.transfer[hubs[place], hubs[other]]
        for layer in range(layers):
            failed[layer, place] = down[layer, hubs[place]]
    unmoved, trial, best = 0, np.empty(chains.shape[1], np.int64), np.empty(chains.shape[1], np.int64)
    # The first pass only enters the sites.
    for turn in range((passes + 1) * sites):
        site, movable = turn % sites, turn >= sites
        unmoved += movable
        if unmoved > sites:
            break
        for place in range(places):
            legs[0, place], legs[1, place] = (
                prices.collect[hubs[place], site],
                prices.deliver[hubs[place], site],
            )
            movable &= hubs[place] != site
        if turn >= sites and not movable:
            continue
        _gather(prices, surrogate, site, on, own)
        for layer in range(layers if movable else 0):
            _book(own, legs, between, layer, on[layer, site], -1.0, bundles)
            for place in range(places + 1):
                # A site that is closed makes no difference wherever it is.
                table[layer, place] = 0.0
                if not down[layer, site] and (place == places or not failed[layer, place]):
                    _book(own, legs, between, layer, place, 1.0, bundles)
                    table[layer, place] = _net_cost(bundles, layer, span, weight, capacity, first, last, work)
                    _book(own, legs, between, layer, place, -1.0, bundles)
        if movable:
            now = _chain_cost(failed, chains[site], table)
            saving = now - _best_chain(failed, surrogate.final, moves, site, table, trial, best)
            if saving > 1e-12 * abs(now) and moves.movable[site]:
                unmoved = 1
                for level in range(len(best)):
                    chains[site, level] = best[level]
            elif saving > 1e-12 * abs(now):
                moves.gain[site] = saving
        for layer in range(layers):
            on[layer, site] = places if down[layer, site] else _place(failed, chains[site], layer)
            _book(own, legs, between, layer, on[layer, site], 1.0, bundles)
    cost = 0.0
    for layer in range(layers):
        cost += _net_cost(bundles, layer, span, weight, capacity, first, last, work)
    return cost


@lean_kernel
def _gather(prices: Prices, surrogate: Surrogate, site: int, on: Ints, own: Floats) -> None:
    """[layer, row, place]: the site's flow to each place and its gain, then those from it, before its own legs.

    Its flow to itself goes wherever it does, so that is kept in one more column.
    """
    hubs, penalty, delayed = surrogate.hubs, surrogate.penalty, surrogate.delayed
    own.fill(0.0)
    for other in range(on.shape[1]):
        sent, received = prices.flow[site, other], prices.inflow[site, other]
        outward, inward = delayed[site, other], delayed[other, site]
        lost_out, lost_in = penalty[site, other] - outward, penalty[other, site] - inward
        for layer in range(len(own)):
            place, worth = on[layer, other], surrogate.worth[layer]
            if other == site:
                own[layer, 0, len(hubs)], own[layer, 1, len(hubs)] = sent, outward + worth * lost_out
            elif place < len(hubs):
                own[layer, 0, place] += sent
                own[layer, 1, place] += outward + worth * lost_out - sent * prices.deliver[hubs[place], other]
                own[layer, 2, place] += received
                own[layer, 3, place] += (
                    inward + worth * lost_in - received * prices.collect[hubs[place], other]
                )


@lean_kernel
def _book(
    own: Floats, legs: Floats, between: Floats, layer: int, place: int, sign: float, bundles: Floats
) -> None:
    """Add the site's flows to a layer's bundles at this place, or take them out."""
    places = len(between)
    if place == places:
        return
    collect, deliver = legs[0, place], legs[1, place]
    for other in range(places):
        sent, received = sign * own[layer, 0, other], sign * own[layer, 2, other]
        bundles[layer, 0, place, other] += sent
        bundles[layer, 1, place, other] += sign * own[layer, 1, other] - sent * (
            collect + between[place, other]
        )
        bundles[layer, 0, other, place] += received
        bundles[layer, 1, other, place] += sign * own[layer, 3, other] - received * (
            deliver + between[other, place]
        )
    bundles[layer, 0, place, place] += sign * own[layer, 0, places]
    bundles[layer, 1, place, place] += sign * (
        own[layer, 1, places] - own[layer, 0, places] * (collect + deliver)
    )


@lean_kernel
def _net_cost(
    bundles: Floats,
    layer: int,
    span: Ints,
    weight: Floats,
    capacity: Floats,
    first: bool,
    last: bool,
    work: Floats,
) -> float:
    """Max-min rationing where a bundle meets two hubs at most: the tightest hub fixes the share of its bundles.

    The rows of `work` are each hub's load, its room, the load whose share is still open, and whether it is full.
    """
    places, both, gain, cost = work.shape[1], first and last, 0.0, 0.0
    for place in range(places):
        sent = received = 0.0
        for other in range(places):
            sent += bundles[layer, 0, place, other]
            received += bundles[layer, 0, other, place]
            gain += bundles[layer, 1, place, other]
        work[0, place] = first * sent + last * (received - bundles[layer, 0, place, place])
    for state in range(span[layer, 0], span[layer, 1]):
        lost = 0.0
        for place in range(places):
            work[1, place], work[2, place], work[3, place] = capacity[state, place], work[0, place], 0.0
        while True:
            share, tightest = 1.0, -1
            for place in range(places):
                if work[2, place] * share > max(work[1, place], 0.0) and not work[3, place]:
                    share, tightest = max(work[1, place], 0.0) / work[2, place], place
            if tightest < 0:
                break
            work[3, tightest], shed = 1.0, first * bundles[layer, 1, tightest, tightest]
            for other in range(places):
                if other != tightest and not (both and work[3, other]):
                    shed += (
                        first * bundles[layer, 1, tightest, other] + last * bundles[layer, 1, other, tightest]
                    )
                    fixed = both * (bundles[layer, 0, tightest, other] + bundles[layer, 0, other, tightest])
                    work[1, other] -= share * fixed
                    work[2, other] -= fixed
            lost += (1 - share) * shed
        cost += weight[state] * (lost - gain)
    return cost


@lean_kernel
def _place(failed: Flags, chain: Ints, layer: int) -> int:
    for level in range(len(chain)):
        if chain[level] >= 0 and not failed[layer, chain[level]]:
            return chain[level]
    return failed.shape[1]


@lean_kernel
def _chain_cost(failed: Flags, chain: Ints, table: Floats) -> float:
    cost = 0.0
    for layer in range(len(table)):
        cost += table[layer, _place(failed, chain, layer)]
    for level in range(1, len(chain)):
        if chain[level] >= 0 and not failed[0, chain[level]]:
            cost += UNSEEN / level * (table[0, chain[level]] - table[0, failed.shape[1]])
    return cost


@lean_kernel
def _best_chain(
    failed: Flags, final: Flags, moves: Moves, site: int, table: Floats, trial: Ints, best: Ints
) -> float:
    """Every primary hub is tried, and behind it the best backup at each level in turn."""
    least = np.inf
    for primary in range(len(final)):
        if not moves.primary[site, primary]:
            continue
        trial.fill(-1)
        trial[0] = primary
        cost = _chain_cost(failed, trial, table)
        for level in range(1, len(trial)):
            if trial[level - 1] < 0 or final[trial[level - 1]]:
                break
            chosen = -1
            for place in range(len(final)):
                fresh = moves.backup[site, place]
                for earlier in range(level):
                    fresh &= trial[earlier] != place
                trial[level] = place
                longer = _chain_cost(failed, trial, table) if fresh else np.inf
                if longer < cost:
                    cost, chosen = longer, place
            trial[level] = chosen
        if cost < least:
            least = cost
            for level in range(len(trial)):
                best[level] = trial[level]
    return least


def complete(prices: Prices, hubs: Ints, final: Flags, moves: Moves, chains: Ints) -> None:
    """Give hubs their own chain and unset sites their nearest hubs, and cut chains where they must end."""
    unset = np.flatnonzero(chains[:, 0] == UNSET)
    apart = (prices.collect[hubs][:, unset] + prices.deliver[hubs][:, unset]).T
    for level in range(chains.shape[1]):
        options = np.where((moves.backup if level else moves.primary)[unset], apart, np.inf)
        apart[np.arange(len(unset)), nearest := options.argmin(axis=1)] = np.inf
        chains[unset, level] = np.where(options.min(axis=1) < np.inf, nearest, -1)
    chains[hubs] = -1
    chains[hubs, 0] = np.arange(len(hubs))
    chains[:, 1:][np.logical_or.accumulate(np.append(final, True)[chains[:, :-1]], axis=1)] = -1


def surrogate_of(
    world: World, prices: Prices, hubs: Ints, final: Flags, states: States, primary: Ints
) -> Surrogate:
    """Flow that waits is taken to go by way of the hubs `primary`, which has a place for each site."""
    instance = world.instance
    worth, delayed = np.ones(len(states.weight)), instance.penalty
    if states.spells:
        first, sites = hubs[primary], np.arange(len(primary))
        unit = prices.collect[first, sites][:, None] + prices.deliver[first, sites]
        delayed = prices.flow * (unit + prices.transfer[np.ix_(first, first)])
        worth = _worth(world, hubs, states, float((instance.penalty - delayed).sum()))
    capacity = states.capacity / np.maximum(states.factor, TINY)[:, None]
    loads = instance.load != "inbound", instance.load != "collected"
    penalty, delayed = np.array(instance.penalty, order="C"), np.array(delayed, order="C")
    weight = states.weight * states.factor
    differs = (states.down[1:] != states.down[:-1]).any(axis=1) | (worth[1:] != worth[:-1])
    edges = np.flatnonzero(np.concatenate([[True], differs, [True]]))
    order = np.argsort(-np.add.reduceat(weight, edges[:-1]), kind="stable")
    span = np.column_stack([edges[order], edges[order + 1]])
    down, worth = states.down[span[:, 0]], worth[span[:, 0]]
    return Surrogate(hubs, final, down, worth, penalty, delayed, span, weight, capacity, *loads)


def _worth(world: World, hubs: Ints, states: States, stake: float) -> Floats:
    """[state]: what its shortfalls cost where they wait, as a share of the `stake` that losing them would."""
    backlog, spells = world.backlog, states.spells
    assert backlog and spells
    causes = np.sort(spells.cause[:, hubs], axis=1)
    distinct = np.diff(causes, axis=1, prepend=-1) > 0
    fade = (np.vstack([spells.fade, np.zeros(2)])[causes] * distinct[:, :, None]).sum(axis=1)
    fade = np.where(states.down[:, hubs].any(axis=1, keepdims=True), fade, spells.strain)
    # A pair is taken to be cut off by two of the hubs.
    odds = min(2 * float(states.weight @ states.down[:, hubs].mean(axis=1)), 1.0)
    drain = 1 / max(backlog.catch_up, TINY)
    waiting = backlog.cost * backlog.max_wait * world.instance.network.total_flow / max(stake, TINY)
    lost = np.array([queue(one, odds, odds * drain, drain)[0] for one in fade[:, 0]])
    return lost + waiting * np.array([queue(one, odds, odds * drain, drain)[1] for one in fade[:, 1]])
