"""Branch and bound over the hubs without a solver: for one period's cheapest hubs, and for a gap that HiGHS leaves.

With cost alone the linear relaxation is weak and Benders is slow to close it, while a set is priced in one
pass over the shipments.

HiGHS's tolerances are absolute, so it cannot tell risks of 1e-7 apart beside one of 1, or costs of 100 beside one of
1e9. Sorting finds the best routes at any size. A branch is bounded by letting them use every hub that it has not shut.
"""

import heapq
from itertools import count

import numpy as np

from simhub.base.arrays import Flags, Floats
from simhub.base.jit import vector_kernel
from simhub.optimize.risk_regret.problem import TIE, Goal, RiskProblem, Search
from simhub.optimize.risk_regret.routes import Frontier, evaluate

MOST_ENTRIES = 30_000_000
MOST_TIES = 64
STEPS_PER_SECOND = 3e9


def cheapest_hubs(problem: RiskProblem, known: Flags, seconds: float) -> Flags | None:
    """Every cheapest set for a problem of one period, up to `MOST_TIES`, given a good one.

    None if that would take about so many seconds, or more.
    """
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
    found, room = np.empty((MOST_TIES, size), np.bool_), np.empty((size + 1, size + 1, len(scenario)))
    passes = seconds * STEPS_PER_SECOND / (len(scenario) + 20)
    listed = _search(table, later, fixed, least_fixed, problem.hub_count, cutoff, passes, room, found)
    return found[:listed, np.argsort(order)] if listed else None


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
) -> int:
    """Lists the cheapest sets in `found`, and returns how many there are: 0 if the passes ran out.

    With `depth` hubs chosen, room[depth, hub] is each shipment's best route through that further hub, and
    room[depth, size] its best without one.
    """
    size, shipments = later.shape
    chosen, paid = np.full(size + 1, -1), np.zeros(size + 1)
    best, near = 2 * cutoff + 1.0, 1 + TIE
    room[0, size].fill(1e300)
    for hub in range(size):
        for shipment in range(shipments):
            room[0, hub, shipment] = table[hub, hub, shipment]
    depth, fresh, listed = 0, False, 0
    while depth >= 0:
        hub = chosen[depth] = chosen[depth] + 1
        now, needed, passes = room[depth, size], max(count - depth, 1), passes - 2
        if passes < 0:
            return 0
        floor = np.inf
        if hub + needed <= size:
            floor = paid[depth] + needed * least_fixed[hub]
            for shipment in range(shipments):
                floor += min(now[shipment], later[hub, shipment])
        if floor > min(best, cutoff) * near:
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
        if (count == 0 or depth + 1 == count) and value <= best * near:
            listed = 0 if value * near < best else listed
            if listed < len(found):
                found[listed].fill(False)
                for level in range(depth + 1):
                    found[listed, chosen[level]] = True
            listed += 1
            best = min(best, value)
        fresh = depth + 1 != count
        if fresh:
            depth += 1
            chosen[depth] = hub
    return listed


# The bound is weak, so the search is for few periods times candidates, and gives up after so many branches.
MOST_HUBS, MOST_BRANCHES = 60, 3000


def close_gap(problem: RiskProblem, goal: Goal, search: Search) -> None:
    if search.over or problem.fixed.size > MOST_HUBS:
        return
    numbers, none = count(), np.zeros(problem.fixed.shape, np.bool_)
    branches = [(search.bound, next(numbers), none, ~none)]
    for _ in range(MOST_BRANCHES):
        if not branches or branches[0][0] >= search.best.value - search.tolerance or search.budget.spent:
            break
        _, _, opened, free = heapq.heappop(branches)
        for hubs, left in _split(problem, opened, free):
            if left.any():
                heapq.heappush(branches, (_floor(problem, goal, hubs, left), next(numbers), hubs, left))
            else:
                search.offer(evaluate(problem, hubs, goal))
    search.end_iteration(min(search.best.value, branches[0][0]) if branches else search.best.value)


def _split(problem: RiskProblem, opened: Flags, free: Flags) -> list[tuple[Flags, Flags]]:
    """The open and the undecided hubs once the next is opened, and once it is shut, where the count allows."""
    period, hub = np.argwhere(free)[0]
    found = []
    for chosen in (True, False):
        hubs, left = opened.copy(), free.copy()
        hubs[period, hub], left[period, hub] = chosen, False
        if problem.hub_count and hubs[period].sum() == problem.hub_count:
            left[period] = False
        if (hubs | left)[period].sum() >= (problem.hub_count or 1):
            found.append((hubs, left))
    return found


def _floor(problem: RiskProblem, goal: Goal, opened: Flags, free: Flags) -> float:
    """Undecided hubs are free of charge, but for the cheapest of them that a period must still open."""
    ranks = np.argsort(np.argsort(np.where(free, problem.fixed, np.inf), axis=1), axis=1)
    paid = opened | (ranks < (problem.hub_count or 1) - opened.sum(axis=1, keepdims=True))
    return Frontier(problem._replace(fixed=problem.fixed * paid), opened | free).floor(goal)
