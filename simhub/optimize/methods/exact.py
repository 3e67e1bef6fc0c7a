"""Proves an optimum by ruling out every hub set: by a quick bound, then by messages, then by a MILP."""

import math

import numpy as np

from simhub.core.arrays import Floats, Ints
from simhub.optimize.allocation import allocate
from simhub.optimize.allocation_milp import solve_allocation
from simhub.optimize.budget import Budget, Result
from simhub.optimize.chain_model import ChainModel, Solution
from simhub.optimize.message_passing import pass_messages, viable_options
from simhub.optimize.methods.local_search import local_search
from simhub.optimize.pair_costs import pair_costs, table_entries
from simhub.optimize.set_bound import bound_sets, hub_sets

# A set within this share of the best cost cannot hold a design that is better by a margin that matters.
TOLERANCE = 1e-8
MOST_TABLE_ENTRIES = 40_000_000
STEPS_PER_SECOND = 2e9


def exact(model: ChainModel, budget: Budget) -> Result:
    """If time runs out, the result has the best design found and whatever bound was reached."""
    patience = 5 if bounding_seconds(model) < budget.seconds_left else 60
    best = local_search(model, Budget(budget.deadline, budget.evaluations), patience).solution
    if (survivors := _surviving_sets(model, best.cost, budget)) is None:
        return Result("exact", best)
    sets, floors = survivors
    open_sets = []
    for index in np.argsort(floors, kind="stable"):
        if floors[index] >= _cutoff(best) or budget.seconds_left <= 0 or not fits_in_memory(model):
            break
        best, floor = _examine(model, sets[index], best, budget, with_milp=False)
        floors[index] = max(floors[index], floor)
        open_sets.append(index)
    # The MILPs come last, when the best design is known and rules out the most.
    for index in sorted(open_sets, key=floors.__getitem__):
        if floors[index] < _cutoff(best) and budget.seconds_left > 0:
            best, floor = _examine(model, sets[index], best, budget, with_milp=True)
            floors[index] = max(floors[index], floor)
    return Result("exact", best, float(floors.min(initial=best.cost)))


def bounding_seconds(model: ChainModel) -> float:
    """A rough time for the first stage. It is counted, not clocked, so that `auto` always chooses alike."""
    sets = min(math.comb(len(model.candidates), model.hub_count), 10**30)
    return sets * _steps_per_set(model) / STEPS_PER_SECOND


def fits_in_memory(model: ChainModel) -> bool:
    chains = len(model.options) + model.hub_count
    return table_entries(model) + 3 * len(model.instance.network) * chains**2 <= MOST_TABLE_ENTRIES


def _steps_per_set(model: ChainModel) -> int:
    sites, hubs = len(model.instance.network), model.hub_count
    return len(model.states) * (sites + hubs + 10) * sites * (hubs + 1) + 500


def _cutoff(best: Solution) -> float:
    return best.cost * (1 - TOLERANCE)


def _surviving_sets(model: ChainModel, cost: float, budget: Budget) -> tuple[Ints, Floats] | None:
    """The hub sets whose quick bound is below `cost`, with those bounds. None if time ran out."""
    kept_sets, kept_floors = [], []
    for sets in hub_sets(model, batch=max(1, 10**8 // _steps_per_set(model))):
        if budget.seconds_left <= 0:
            return None
        floors = bound_sets(model, sets, cost)
        kept_sets.append(sets[floors < cost])
        kept_floors.append(floors[floors < cost])
    return np.concatenate(kept_sets), np.concatenate(kept_floors)


def _examine(
    model: ChainModel, hubs: Ints, best: Solution, budget: Budget, with_milp: bool
) -> tuple[Solution, float]:
    """The best design so far, and a floor under this hub set's designs."""
    costs = pair_costs(model, hubs)
    dual = pass_messages(costs, _cutoff(best), budget)
    floor = dual.bound
    if floor < _cutoff(best):
        found = allocate(model, hubs, costs.solution(model, hubs, dual.choice).chains)
        best = min(best, found, key=lambda solution: solution.cost)
    if floor < _cutoff(best) and with_milp:
        choice, bound = solve_allocation(costs, viable_options(costs, dual, best.cost), best.cost, budget)
        floor = max(floor, min(bound, best.cost))
        if choice is not None:
            best = min(best, costs.solution(model, hubs, choice), key=lambda solution: solution.cost)
    return best, floor
