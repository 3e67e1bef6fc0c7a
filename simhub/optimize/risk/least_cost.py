"""One period's cheapest hubs, by branch and bound over the sets of hubs.

With cost alone the linear relaxation is weak and Benders is slow to close it, while a set is priced in one
pass over the shipments.
"""

from typing import NamedTuple

import numpy as np

from simhub.core.arrays import Flags, Floats
from simhub.core.design import OPTIMALITY_GAP
from simhub.core.jit import vector_kernel
from simhub.optimize.risk.problem import Problem

MOST_ENTRIES = 30_000_000
STEPS_PER_SECOND = 1e9


class Cheapest(NamedTuple):
    hubs: Flags
    unique: bool  # whether every other set is dearer


def cheapest_hubs(problem: Problem, known: Flags, seconds: float) -> Cheapest | None:
    """For a problem of one period, given good hubs. None if it would take about that long, or more."""
    scenario, size = problem.scenario, len(known)
    if size * size * len(scenario) > MOST_ENTRIES:
        return None
    cost = problem.between[scenario] + problem.to_hub[scenario, problem.origin][:, :, None]
    cost += problem.from_hub[scenario, problem.destination][:, None, :]
    table = np.minimum(cost, cost.swapaxes(1, 2)).transpose(1, 2, 0) * (
        problem.flow * problem.probability[scenario]
    )
    # Good hubs go first, so that the hubs still to be decided on promise little.
    order = np.lexsort((np.einsum("kks->k", table), ~known))
    table, fixed = np.ascontiguousarray(table[np.ix_(order, order)]), problem.fixed[0, order]
    count = int(known.sum())
    cutoff = float(fixed[:count].sum() + table[:count, :count].min(axis=(0, 1)).sum())
    # From each hub on: the cheapest route that touches one of them, and the least fixed cost.
    later = np.ascontiguousarray(np.minimum.accumulate(table.min(axis=1)[::-1])[::-1])
    least_fixed = np.minimum.accumulate(fixed[::-1])[::-1].copy()
    found, room = np.arange(size) < count, np.empty((size + 1, size + 1, len(scenario)))
    passes = seconds * STEPS_PER_SECOND / (len(scenario) + 20)
    best, second = _search(table, later, fixed, least_fixed, problem.hub_count, cutoff, passes, room, found)
    if best < 0:
        return None
    return Cheapest(found[np.argsort(order)], second > best * (1 + OPTIMALITY_GAP / 2))


@vector_kernel
def _search(
    table: Floats,
    later: Floats,
    fixed: Floats,
    least_fixed: Floats,
    count: int,
    cutoff: float,
    passes: float,
    room: Floats,
    found: Flags,
) -> tuple[float, float]:
    """The least cost, and the next if it is near; -1 if the passes ran out.

    With `depth` hubs chosen, room[depth, hub] is each shipment's best route through that further hub, and
    room[depth, size] its best without one.
    """
    size, shipments = later.shape
    chosen, paid = np.full(size + 1, -1), np.zeros(size + 1)
    best = second = 2 * cutoff + 1.0
    room[0, size].fill(1e300)
    for hub in range(size):
        for shipment in range(shipments):
            room[0, hub, shipment] = table[hub, hub, shipment]
    depth, fresh = 0, False
    while depth >= 0:
        hub = chosen[depth] = chosen[depth] + 1
        now, needed, passes = room[depth, size], max(count - depth, 1), passes - 2
        if passes < 0:
            return -1.0, -1.0
        floor = np.inf
        if hub + needed <= size:
            floor = paid[depth] + needed * least_fixed[hub]
            for shipment in range(shipments):
                floor += min(now[shipment], later[hub, shipment])
        if floor > min(best, cutoff) * (1 + OPTIMALITY_GAP):
            depth, fresh = depth - 1, False
            continue
        for other in range(hub, size if fresh else 0):
            own, before, through = room[depth, other], room[depth - 1, other], table[chosen[depth - 1], other]
            for shipment in range(shipments):
                own[shipment] = min(before[shipment], through[shipment])
            passes -= 1
        value = paid[depth + 1] = paid[depth] + fixed[hub]
        own, through = room[depth + 1, size], room[depth, hub]
        for shipment in range(shipments):
            own[shipment] = min(now[shipment], through[shipment])
            value += own[shipment]
        if count == 0 or depth + 1 == count:
            second = min(second, max(best, value))
            if value < best:
                best = value
                found.fill(False)
                for level in range(depth + 1):
                    found[chosen[level]] = True
        fresh = depth + 1 != count
        if fresh:
            depth += 1
            chosen[depth] = hub
    return best, second
