"""What one state of a network costs, given each site's label.

A label is a candidate hub, CUT (the site's whole chain is down) or DOWN (it is a hub, and has failed).
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.base.jit import vector_kernel
from simhub.optimize.common.prices import Prices

# Tables have a line for each candidate, and then these two.
CUT, DOWN = -2, -1
# Costs count as obeying the triangle inequality if detours save less than this share of them.
NEARLY_METRIC = 1e-4


class Transfers:
    """The cost of a unit of flow between two candidates."""

    def __init__(self, cost: Floats, is_shortest: bool = False) -> None:
        self.cost, self._is_shortest = cost, is_shortest

    @cached_property
    def shortest(self) -> Floats:
        return self.cost if self._is_shortest else shortest_paths(self.cost)

    @cached_property
    def metric(self) -> bool:
        return bool(self.shortest.sum() >= (1 - NEARLY_METRIC) * self.cost.sum())


@vector_kernel
def shortest_paths(cost: Floats) -> Floats:
    shortest, onward = cost.copy(), np.empty(len(cost))
    for via in range(len(cost)):
        for last in range(len(cost)):
            onward[last] = shortest[via, last]
        for first in range(len(cost)):
            there = shortest[first, via]
            for last in range(len(cost)):
                shortest[first, last] = min(shortest[first, last], there + onward[last])
    return shortest


@vector_kernel
def least_sums(first: Floats, second: Floats) -> Floats:
    """A matrix product, with the least of sums for the sum of products."""
    least = np.full((len(first), second.shape[1]), np.inf)
    for row in range(len(first)):
        out = least[row]
        for middle in range(len(second)):
            cost, onward = first[row, middle], second[middle]
            for column in range(len(out)):
                out[column] = min(out[column], cost + onward[column])
    return least


class Layer(NamedTuple):
    """One scenario or regime, with its weight in its costs. A row is a site, or one end of a pair."""

    transfers: Transfers
    ends: Ints  # [pair, 2]: rows
    amounts: Floats  # [pair, 3]: the flow from the first end, the flow back, and the penalty on both
    # A row's own cost on candidate k is `access[k, place[row]] * size[row]`.
    access: Floats
    place: Ints
    size: Floats
    stranded: Floats  # [row]: its own cost when it is cut off or down
    # [2, row, candidate]: the unit costs of collection and delivery, which `access` charges in vain where the
    # other end is cut off.
    legs: Floats

    @property
    def rows(self) -> int:
        return len(self.place)

    def own_costs(self, candidate: int) -> Floats:
        return self.access[candidate, self.place] * self.size

    def traffic(self) -> Floats:
        """[row]: its flow with other rows."""
        both_ways = np.repeat(self.amounts[:, 0] + self.amounts[:, 1], 2)
        return np.bincount(self.ends.ravel(), both_ways, self.rows).astype(np.float64)


def site_layer(
    transfers: Transfers, flow: Floats, penalty: Floats, access: Floats, stranded: Floats, legs: Floats
) -> Layer:
    """A row per site. `penalty` is on a pair's flow both ways."""
    first, second = np.nonzero(np.triu(flow + flow.T + penalty, 1))
    amounts = np.column_stack([flow[first, second], flow[second, first], penalty[first, second]])
    ends, sites = np.column_stack([first, second]), len(flow)
    return Layer(transfers, ends, amounts, access, np.arange(sites), np.ones(sites), stranded, legs)


def priced_layer(transfers: Transfers, prices: Prices, candidates: Ints, share: Floats | float) -> Layer:
    """Single allocation, for that share of each pair's flow."""
    flow, penalty = prices.flow * share, prices.penalty * share
    collect, deliver = prices.collect[candidates], prices.deliver[candidates]
    access = collect * flow.sum(axis=1) + deliver * flow.sum(axis=0)
    legs = np.stack([collect.T, deliver.T])
    return site_layer(transfers, flow, penalty, access, penalty.diagonal().copy(), legs)


def end_layer(transfers: Transfers, prices: Prices, candidates: Ints) -> Layer:
    """Multiple allocation without failures: each end of each pair picks a hub of its own."""
    origin, destination = np.nonzero(prices.flow)
    flow, pairs = prices.flow[origin, destination], np.arange(len(origin))
    return Layer(
        transfers,
        ends=np.column_stack([pairs, len(pairs) + pairs]),
        amounts=np.column_stack([flow, 0 * flow, 0 * flow]),
        access=np.hstack([prices.collect[candidates], prices.deliver[candidates]]),
        place=np.concatenate([origin, len(prices.flow) + destination]),
        size=np.tile(flow, 2),
        stranded=np.zeros(2 * len(pairs)),
        legs=np.empty((2, 0, len(candidates))),
    )
