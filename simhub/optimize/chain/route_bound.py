"""Bounds every hub set by letting each pair take its cheapest route in each state."""

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.jit import vector_kernel
from simhub.optimize.common.prices import Prices

# Finite, so that a pair with no flow costs 0 and not NaN.
_NO_ROUTE = 1e150


@vector_kernel
def add_routes(
    prices: Prices,
    penalty: Floats,
    sets: Ints,
    states: Flags,
    weights: Floats,
    can_strand: bool,
    cutoff: float,
    bounds: Floats,
) -> None:
    """Add a floor under each set's weighted cost to `bounds`. Work on a set stops once it passes `cutoff`."""
    flow, _, _, collect, transfer, deliver = prices
    sites, places = len(flow), sets.shape[1]
    first_leg, last_leg = np.empty((places, sites)), np.empty((places, sites))
    reach, cheapest = np.empty((places, sites)), np.empty(sites)
    for index in range(len(sets)):
        hubs = sets[index]
        for place in range(places):
            for site in range(sites):
                first_leg[place, site] = collect[hubs[place], site]
                last_leg[place, site] = deliver[hubs[place], site]
            for other in range(places):
                if other != place:
                    first_leg[place, hubs[other]] = last_leg[place, hubs[other]] = _NO_ROUTE
        for state in range(len(states)):
            if bounds[index] >= cutoff or weights[index, state] == 0:
                continue
            # With all working, every site is served. Otherwise a short chain may lose flow, if that is cheaper.
            may_lose = can_strand and state > 0
            reach.fill(_NO_ROUTE)
            for last in range(places):
                for first in range(places):
                    if not (states[state, first] or states[state, last]):
                        leg = transfer[hubs[first], hubs[last]]
                        for site in range(sites):
                            reach[last, site] = min(reach[last, site], first_leg[first, site] + leg)
            cost = 0.0
            for origin in range(sites):
                cheapest.fill(_NO_ROUTE)
                for last in range(places):
                    there = reach[last, origin]
                    if there < _NO_ROUTE:
                        for site in range(sites):
                            cheapest[site] = min(cheapest[site], there + last_leg[last, site])
                for site in range(sites):
                    carried = flow[origin, site] * cheapest[site]
                    lost = cheapest[site] >= _NO_ROUTE or (may_lose and penalty[origin, site] < carried)
                    cost += penalty[origin, site] if lost else carried
            bounds[index] += weights[index, state] * cost
