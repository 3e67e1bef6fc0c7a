"""The expected totals of independent elements, by pricing every state."""

import math
from itertools import product

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.base.jit import kernel
from simhub.core.routing.attach import route_state
from simhub.core.routing.layout import PENALTY, TOTALS, UNSERVED, Layout, Routes, empty_routes
from simhub.core.routing.ration import Rationing, empty_rationing
from simhub.core.routing.router import Router
from simhub.core.routing.share_out import may_overflow, total_within
from simhub.core.routing.state import Routing
from simhub.disrupt.processes import DOWN, UNHARMED
from simhub.disrupt.states.stationary import Marginals

# Compiled code cannot be interrupted, so it hands back after this many states.
BLOCK = 4096


def state_count(marginals: Marginals) -> int:
    return math.prod(map(len, marginals.values()))


def relaying(router: Router, marginals: Marginals) -> Marginals:
    """Those of the hubs and links. No other site carries flow that is not its own."""
    spokes = range(len(router.hubs), len(router.layout.chain))
    return {element: values for element, values in marginals.items() if element not in spokes}


def thinned_totals(router: Router, marginals: Marginals) -> Floats:
    """Where no capacity binds, a closed spoke only takes its own flow away, so its states need no listing."""
    layout, listed = router.layout, relaying(router, marginals)
    closed = np.zeros(len(layout.chain))
    for spoke in marginals.keys() - listed.keys():
        closed[spoke] = marginals[spoke].get(DOWN, 0.0)
    one, other = closed[layout.original, None], closed[layout.original]
    lost = np.where(layout.original[:, None] == layout.original, one, one + other - one * other)
    kept = 1 - lost
    thin = layout._replace(
        flow=kept * layout.flow,
        penalty=kept * layout.penalty,
        regular_cost=kept * layout.regular_cost,
        collect=kept[:, :, None] * layout.collect,
        deliver=kept[:, :, None] * layout.deliver,
    )
    totals = enumerate_totals(thin, router.capacity, router.elements, listed)
    totals[[UNSERVED, PENALTY]] += np.vdot(lost, layout.flow), np.vdot(lost, layout.penalty)
    return totals


def asked_totals(router: Routing, factor: float, marginals: Marginals) -> Floats:
    """For states that no kernel prices."""
    totals = np.zeros(TOTALS)
    for outcome in product(*(values.items() for values in marginals.values())):
        harm = {
            element: value
            for element, (value, _) in zip(marginals, outcome, strict=True)
            if value != UNHARMED
        }
        totals += (
            math.prod(chance for _, chance in outcome) * router.totals([router.state_of(harm)], factor)[0]
        )
    return totals


def enumerate_totals(
    layout: Layout, capacity: Floats, elements: int, marginals: Marginals, tighter: float = 1.0
) -> Floats:
    """Every capacity and limit is divided by `tighter`."""
    outcomes = [marginals.get(element, {UNHARMED: 1.0}) for element in range(elements)]
    start = np.cumsum([0, *map(len, outcomes)])
    value = np.array([value for outcome in outcomes for value in outcome]) / tighter
    chance = np.array([chance for outcome in outcomes for chance in outcome.values()])
    capacity, spills = capacity / tighter, may_overflow(layout)
    routes, work = empty_routes(layout, 1, rationed=True), empty_rationing(len(capacity))
    count, expected = state_count(marginals), np.zeros(TOTALS)
    for first in range(0, count, BLOCK):
        weight, totals = np.empty(size := min(BLOCK, count - first)), np.empty((size, TOTALS))
        _price_states(layout, capacity, start, value, chance, first, routes, work, spills, weight, totals)
        expected += weight @ totals
    return expected


@kernel
def _price_states(
    layout: Layout,
    full_capacity: Floats,
    start: Ints,
    value: Floats,
    chance: Floats,
    first: int,
    routes: Routes,
    work: Rationing,
    overflowing: bool | None,
    weight: Floats,
    totals: Floats,
) -> None:
    """A state's number has a digit per element, which picks one of value[start[e]:start[e + 1]]."""
    down, capacity = np.empty(len(start) - 1, np.bool_), np.empty(len(full_capacity))
    scratch = np.empty(layout.flow.shape)
    for row in range(len(weight)):
        digits, weight[row] = first + row, 1.0
        for element in range(len(down)):
            base = start[element + 1] - start[element]
            pick, digits = start[element] + digits % base, digits // base
            weight[row] *= chance[pick]
            down[element] = value[pick] < 0
            if element < len(capacity):
                capacity[element] = max(0.0, min(value[pick], full_capacity[element]))
        route_state(layout, down, routes, 0, scratch)
        total_within(layout, routes, 0, down, capacity, work, overflowing, totals[row], scratch)
