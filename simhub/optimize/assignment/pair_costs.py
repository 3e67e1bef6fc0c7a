"""With the hubs fixed, a chain model's objective as a sum of per-site and per-pair tables."""

from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.jit import kernel, vector_kernel
from simhub.optimize.common.prices import Prices

# A set within this share of the best cost cannot hold a design that is better by a margin that matters.
TOLERANCE = 1e-8
MOST_TABLE_ENTRIES = 40_000_000


class PairCosts(NamedTuple):
    """Node a is the site `free[a]`. The edge between nodes a < b is number b·(b − 1)/2 + a."""

    free: Ints
    options: Ints  # [option, level]
    constant: float
    node: Floats  # [node, option]
    edge: Floats  # [edge, a's option, b's option]

    def cost(self, choice: Ints) -> float:
        later, earlier = np.tril_indices(len(choice), -1)
        edges = self.edge[np.arange(len(later)), choice[earlier], choice[later]]
        return float(self.constant + self.node[np.arange(len(choice)), choice].sum() + edges.sum())

    def chains(self, hubs: Ints, choice: Ints) -> Ints:
        chains = np.empty((len(self.free) + len(hubs), self.options.shape[1]), np.int64)
        chains[self.free], chains[hubs] = self.options[choice], _own_chains(hubs, self.options)
        return chains

    def plus(self, other: "PairCosts", factor: float = 1.0) -> "PairCosts":
        return self._replace(
            constant=self.constant + factor * other.constant,
            node=self.node + factor * other.node,
            edge=self.edge + factor * other.edge if other.edge.any() else self.edge,
        )

    def shifted(self, amount: float) -> "PairCosts":
        return self._replace(constant=self.constant + amount)

    def only(self, allowed: Flags) -> "PairCosts":
        """With a fine on every other option, which no saving repays. Messages cannot pass infinities."""
        if allowed.all():
            return self
        spread = np.ptp(self.node, axis=1).sum() + np.ptp(self.edge, axis=(1, 2)).sum()
        return self._replace(node=self.node + ~allowed * (2 * spread + abs(self.constant) + 1e-300))

    def per_site(self, constant: float, node: Floats) -> "PairCosts":
        """Tables of the same shape, with no terms for pairs."""
        return self._replace(constant=constant, node=node, edge=np.broadcast_to(0.0, self.edge.shape))


def tabulate(prices: Prices, hubs: Ints, options: Ints, states: Flags, weights: Floats) -> PairCosts:
    """The weighted cost of the states, for every choice of options."""
    is_free = np.ones(len(prices.flow), np.bool_)
    is_free[hubs] = False
    free, count = np.flatnonzero(is_free), len(options)
    attached = attachments(np.concatenate([options, _own_chains(hubs, options)]), states)
    node, edge = np.empty((len(free), count)), np.empty((len(free) * (len(free) - 1) // 2, count, count))
    return PairCosts(free, options, _tabulate(prices, hubs, free, attached, weights, node, edge), node, edge)


def _own_chains(hubs: Ints, options: Ints) -> Ints:
    chains = np.full((len(hubs), options.shape[1]), -1)
    chains[:, 0] = np.arange(len(hubs))
    return chains


@kernel
def _tabulate(
    prices: Prices, hubs: Ints, free: Ints, attached: Ints, weights: Floats, node: Floats, edge: Floats
) -> float:
    """Chains are numbered with the options first, then the hubs' own. Returns what hubs alone cost."""
    flow, _, penalty, collect, transfer, deliver = prices
    places, chains, options = len(hubs), attached.shape[1], node.shape[1]
    # For two chains, summed over the states' weights: the transfer cost from the first to the second; the
    # weight of either being cut off; and the weight of the first being at each place, with both served.
    carry, lost, at = (
        np.empty((chains, chains)),
        np.empty((chains, chains)),
        np.empty((places, chains, chains)),
    )
    carry.fill(0.0)
    lost.fill(0.0)
    at.fill(0.0)
    for state in range(len(weights)):
        for one in range(chains):
            for other in range(chains):
                first, last = attached[state, one], attached[state, other]
                if first == places or last == places:
                    lost[one, other] += weights[state]
                else:
                    carry[one, other] += weights[state] * transfer[hubs[first], hubs[last]]
                    at[first, one, other] += weights[state]
    # [site, its chain, the other's chain]: a unit's cost up to the far hub, and the cost of its last leg.
    outward, inward = np.empty((len(flow), chains, chains)), np.empty((len(flow), chains, chains))
    for site in range(len(flow)):
        _blend(carry, 1.0, at, collect, hubs, site, outward[site])
        _blend(carry, 0.0, at, deliver, hubs, site, inward[site])

    def pair(site: int, one: int, partner: int, other: int) -> float:
        cost = penalty[site, partner] * lost[one, other]
        cost += flow[site, partner] * (outward[site, one, other] + inward[partner, other, one])
        if site != partner:
            cost += flow[partner, site] * (outward[partner, other, one] + inward[site, one, other])
        return cost

    constant = 0.0
    for place in range(places):
        for earlier in range(place + 1):
            constant += pair(hubs[place], options + place, hubs[earlier], options + earlier)
    for later in range(len(free)):
        for one in range(options):
            node[later, one] = pair(free[later], one, free[later], one)
            for place in range(places):
                node[later, one] += pair(free[later], one, hubs[place], options + place)
        for earlier in range(later):
            index = later * (later - 1) // 2 + earlier
            for one in range(options):
                for other in range(options):
                    edge[index, one, other] = pair(free[earlier], one, free[later], other)
    return constant


@vector_kernel
def _blend(base: Floats, factor: float, at: Floats, leg: Floats, hubs: Ints, site: int, out: Floats) -> None:
    flat, start, weight = out.reshape(-1), base.reshape(-1), at.reshape(len(hubs), -1)
    for index in range(len(flat)):
        flat[index] = factor * start[index]
    for place in range(len(hubs)):
        unit = leg[hubs[place], site]
        for index in range(len(flat)):
            flat[index] += unit * weight[place, index]


@kernel
def attachments(chains: Ints, states: Flags) -> Ints:
    """[state, chain]: the place of the first working hub. The number of hubs stands for being cut off."""
    attached = np.empty((len(states), len(chains)), np.int64)
    for state in range(len(states)):
        for chain in range(len(chains)):
            attached[state, chain] = states.shape[1]
            for level in range(chains.shape[1] - 1, -1, -1):
                if chains[chain, level] >= 0 and not states[state, chains[chain, level]]:
                    attached[state, chain] = chains[chain, level]
    return attached
