"""Single allocation within the hubs' capacities: moves one site, or exchanges two, until nothing pays."""

from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.jit import kernel
from simhub.core.instance import Instance
from simhub.optimize.chain.solution import Moves
from simhub.optimize.common.prices import Prices


class Loads(NamedTuple):
    """A hub's load is the sum of its sites' sizes, less `shared` for every two of its sites."""

    size: Floats  # [site]
    shared: Floats  # [site, site], symmetric, with a diagonal of 0
    capacity: Floats  # [site]


def loads_of(instance: Instance) -> Loads:
    flow = instance.network.flow
    sent, from_others = flow.sum(axis=1), flow.sum(axis=0) - flow.diagonal()
    size = {"collected": sent, "inbound": from_others, "throughput": sent + from_others}[instance.load]
    shared = (flow + flow.T) * (instance.load != "collected")
    np.fill_diagonal(shared, 0.0)
    return Loads(size, shared, instance.hub.capacity)


@kernel
def descend_within(
    prices: Prices, loads: Loads, hubs: Ints, free: Flags, moves: Moves, on: Ints, fines: Floats, slack: float
) -> tuple[float, float]:
    """Improve the places `on`, fining overload at each rate in turn until there is none.

    Returns the transport cost and the overload that is left.
    """
    flow, inflow, _, collect, transfer, deliver = prices
    sites, places, allowed, movable = len(on), len(hubs), moves.primary, moves.movable
    # [site, place]: what the site would cost there, and add to the load, with the other sites where they are.
    cost, adds = np.empty((sites, places)), np.empty((sites, places))
    access, over = np.empty((sites, places)), np.empty(places)
    for site in range(sites):
        sent = received = 0.0
        for other in range(sites):
            sent, received = sent + flow[site, other], received + inflow[site, other]
        for place in range(places):
            access[site, place] = sent * collect[hubs[place], site] + received * deliver[hubs[place], site]
            cost[site, place], adds[site, place] = access[site, place], loads.size[site]
    for place in range(places):
        over[place] = -loads.capacity[hubs[place]]
    for site in range(sites):
        _enter(prices, loads, hubs, site, on[site], 1.0, cost, adds, over)

    def worse(place: int, change: float) -> float:
        return max(over[place] + change, 0.0) - max(over[place], 0.0)

    excess = 0.0
    for fine in fines:
        site, unmoved = 0, 0
        while unmoved < sites:
            site, unmoved = (site + 1) % sites, unmoved + 1
            if not free[site]:
                continue
            here = on[site]
            least, target, partner = -1e-11 * cost[site, here] - fine * slack / 8 - 1e-300, -1, -1
            for there in range(places):
                change = cost[site, there] - cost[site, here]
                change += fine * (worse(here, -adds[site, here]) + worse(there, adds[site, there]))
                if there != here and change < least and allowed[site, there]:
                    least, target = change, there
            if not movable[site]:
                moves.gain[site] = -least if target >= 0 else 0.0
                continue
            for other in range(sites if target < 0 else 0):
                there = on[other]
                if there == here or not free[other]:
                    continue
                change = cost[site, there] - cost[site, here] + cost[other, here] - cost[other, there]
                apart = transfer[hubs[here], hubs[there]] + transfer[hubs[there], hubs[here]]
                change += (flow[site, other] + inflow[site, other]) * apart + 1e-11 * cost[other, there]
                change += fine * worse(here, adds[other, here] + loads.shared[site, other] - adds[site, here])
                change += fine * worse(
                    there, adds[site, there] + loads.shared[site, other] - adds[other, there]
                )
                if change < least and movable[other] and allowed[site, there] and allowed[other, here]:
                    least, target, partner = change, there, other
            for mover, place in ((site, target), (partner, here)):
                if mover >= 0 and place >= 0:
                    _enter(prices, loads, hubs, mover, on[mover], -1.0, cost, adds, over)
                    _enter(prices, loads, hubs, mover, place, 1.0, cost, adds, over)
                    on[mover], unmoved = place, 0
        excess = 0.0
        for place in range(places):
            excess += over[place] if over[place] > slack else 0.0
        if excess == 0:
            break
    total = 0.0
    for site in range(sites):
        total += (cost[site, on[site]] + access[site, on[site]]) / 2
    return total, excess


@kernel
def _enter(
    prices: Prices,
    loads: Loads,
    hubs: Ints,
    site: int,
    at: int,
    sign: float,
    cost: Floats,
    adds: Floats,
    over: Floats,
) -> None:
    """Put a site at a place in the other sites' tables, or take it away."""
    flow, inflow, transfer, shared = prices.flow, prices.inflow, prices.transfer, loads.shared
    over[at] += sign * adds[site, at]
    for place in range(len(hubs)):
        outward, inward = sign * transfer[hubs[at], hubs[place]], sign * transfer[hubs[place], hubs[at]]
        for other in range(len(cost)):
            if other != site:
                cost[other, place] += flow[site, other] * outward + inflow[site, other] * inward
    for other in range(len(cost)):
        adds[other, at] -= sign * shared[site, other]
