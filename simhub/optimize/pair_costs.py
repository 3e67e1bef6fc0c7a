"""With the hubs fixed, a chain model's objective as a sum of per-site and per-pair tables."""

from typing import NamedTuple

import numpy as np

from simhub.core.arrays import Floats, Ints
from simhub.core.jit import kernel, vector_kernel
from simhub.optimize.allocation import attachments
from simhub.optimize.chain_model import ChainModel, Prices, Solution


class PairCosts(NamedTuple):
    """Node a is the site `free[a]`. The edge between nodes a < b is number b·(b − 1)/2 + a."""

    free: Ints
    constant: float
    node: Floats  # [node, option]
    edge: Floats  # [edge, a's option, b's option]

    def cost(self, choice: Ints) -> float:
        later, earlier = np.tril_indices(len(choice), -1)
        edges = self.edge[np.arange(len(later)), choice[earlier], choice[later]]
        return float(self.constant + self.node[np.arange(len(choice)), choice].sum() + edges.sum())

    def solution(self, model: ChainModel, hubs: Ints, choice: Ints) -> Solution:
        chains = np.empty((len(model.instance.network), model.options.shape[1]), np.int64)
        chains[self.free], chains[hubs] = model.options[choice], _own_chains(model)
        return Solution(hubs, chains, self.cost(choice))


def table_entries(model: ChainModel) -> int:
    free = len(model.instance.network) - model.hub_count
    return free * (free - 1) // 2 * len(model.options) ** 2


def pair_costs(model: ChainModel, hubs: Ints) -> PairCosts:
    is_free = np.ones(len(model.instance.network), np.bool_)
    is_free[hubs] = False
    free, options = np.flatnonzero(is_free), len(model.options)
    chains = np.concatenate([model.options, _own_chains(model)])
    attached, weights = attachments(chains, model.states), model.weights(hubs[None])[0]
    node, edge = (
        np.empty((len(free), options)),
        np.empty((len(free) * (len(free) - 1) // 2, options, options)),
    )
    constant = _tabulate(model.prices, hubs, free, attached, weights, node, edge)
    return PairCosts(free, constant + float(model.constants(hubs[None])[0]), node, edge)


def _own_chains(model: ChainModel) -> Ints:
    chains = np.full((model.hub_count, model.options.shape[1]), -1)
    chains[:, 0] = np.arange(model.hub_count)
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
