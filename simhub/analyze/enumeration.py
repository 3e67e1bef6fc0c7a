"""The expected totals of independent elements, by pricing every state."""

import math

import numpy as np

from simhub.analyze.stationary import Marginals
from simhub.core.arrays import Floats, Ints
from simhub.core.jit import kernel
from simhub.core.routing.attach import route_state
from simhub.core.routing.layout import ROUNDING, TOTALS, Layout, Routes, empty_routes
from simhub.core.routing.overflow import overflow
from simhub.core.routing.ration import Rationing, empty_rationing, shed
from simhub.core.routing.router import Router
from simhub.simulate.processes import UNHARMED

# Compiled code cannot be interrupted, so it hands back after this many states.
BLOCK = 4096


def state_count(marginals: Marginals) -> int:
    return math.prod(map(len, marginals.values()))


def enumerate_totals(router: Router, marginals: Marginals) -> Floats:
    outcomes = [marginals.get(element, {UNHARMED: 1.0}) for element in range(router.elements)]
    start = np.cumsum([0, *map(len, outcomes)])
    value = np.array([value for outcome in outcomes for value in outcome])
    chance = np.array([chance for outcome in outcomes for chance in outcome.values()])
    routes, work = empty_routes(router.layout, 1, rationed=True), empty_rationing(len(router.hubs))
    count, expected = state_count(marginals), np.zeros(TOTALS)
    for first in range(0, count, BLOCK):
        weight, totals = np.empty(size := min(BLOCK, count - first)), np.empty((size, TOTALS))
        _price_states(
            router.layout, router.capacity, start, value, chance, first, routes, work, weight, totals
        )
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
        overloaded = False
        for hub in range(len(capacity)):
            overloaded |= routes.load[0, hub] > capacity[hub] * (1 + ROUNDING)
        for column in range(TOTALS):
            totals[row, column] = routes.totals[0, column]
        if overloaded:
            shed(layout, routes, 0, capacity, work, totals[row])
            if layout.overflow:
                overflow(layout, routes, 0, down, work, totals[row], scratch)
