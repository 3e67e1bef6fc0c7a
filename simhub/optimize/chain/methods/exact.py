"""Proves an optimum: by ruling out every hub set, or by solving the model's whole MILP.

A hub set is ruled out by a quick bound, then by messages, then by a MILP of its own.
"""

import math
from collections.abc import Iterator

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.errors import InputError
from simhub.optimize.assignment.message_passing import price_limits, viable_options
from simhub.optimize.assignment.milp import solve_allocation
from simhub.optimize.assignment.pair_costs import MOST_TABLE_ENTRIES, TOLERANCE
from simhub.optimize.chain.methods.local_search import local_search
from simhub.optimize.chain.model import ChainModel
from simhub.optimize.chain.solution import ChainResult, Solution, best_of
from simhub.optimize.common.budget import Budget

MOST_OPEN_SETS = 5_000_000
STEPS_PER_SECOND = 2e9


def exact(model: ChainModel, budget: Budget) -> ChainResult:
    """If time runs out, the result has the best design found and whatever bound was reached."""
    return prove(model, first_design(model, budget), budget)


def first_design(model: ChainModel, budget: Budget) -> Solution:
    """A brief search will do where the proof is likely to mend its misses."""
    quick = bounding_seconds(model) < budget.seconds_left and not model.constraint
    return local_search(model, Budget(budget.deadline, budget.evaluations), 5 if quick else None).solution


def prove(model: ChainModel, best: Solution, budget: Budget) -> ChainResult:
    """Improve on `best`, or show that nothing does."""
    if (
        budget.seconds_left <= 0
        or bounding_seconds(model, best.cost_to_beat) > 20 * model.settings.time_limit
    ):
        return ChainResult("exact", best)
    groups = []
    for sized in _open_counts(model, best.cost_to_beat):
        if (survivors := _surviving_sets(sized, best.cost_to_beat, budget)) is None:
            return ChainResult("exact", best)
        groups.append((sized, *survivors))
    # The MILPs come last, when the best design is known and rules out the most.
    for with_milp in (False, True):
        for sized, sets, fortified, lower_bounds in groups:
            for index in np.argsort(lower_bounds, kind="stable"):
                enough = min(_cutoff(best), best.cost_to_beat / (1 + model.settings.gap))
                if lower_bounds[index] >= enough or budget.seconds_left <= 0 or not fits_in_memory(sized):
                    break
                best, floor = examine(sized, sets[index], fortified[index], best, budget, with_milp)
                lower_bounds[index] = max(lower_bounds[index], floor)
    bound = min((float(lower_bounds.min(initial=math.inf)) for *_, lower_bounds in groups), default=math.inf)
    return ChainResult("exact", best, min(bound, best.cost_to_beat))


def bounding_seconds(model: ChainModel, cost: float = math.inf) -> float:
    """A rough time for the first stage. It is counted, not clocked, so that `auto` always chooses alike."""
    steps = sum(sized.set_count() * _steps_per_set(sized) for sized in _open_counts(model, cost))
    return min(steps, 10**40) / STEPS_PER_SECOND


def set_seconds(model: ChainModel) -> float:
    """Likewise, for one hub set."""
    return min(_steps_per_set(model), 10**40) / STEPS_PER_SECOND


def fits_in_memory(model: ChainModel) -> bool:
    sites, options = len(model.instance.network), model.option_count
    free = sites - model.hub_count
    entries = free * (free - 1) // 2 * options**2 + 3 * sites * (options + model.hub_count) ** 2
    return entries * (model.hub_count + 3 if model.constraint else 1) <= MOST_TABLE_ENTRIES


def _open_counts(model: ChainModel, cost: float) -> Iterator[ChainModel]:
    """The model at each number of hubs that might cost less than `cost`."""
    return (model.sized(count) for count in model.counts if model.count_floor(count) < cost)


def _steps_per_set(model: ChainModel) -> int:
    sites, hubs = len(model.instance.network), model.hub_count
    return model.state_count * (sites + hubs + 10) * sites * (hubs + 1) + 500


def _cutoff(best: Solution) -> float:
    return best.cost_to_beat * (1 - TOLERANCE)


def _surviving_sets(model: ChainModel, cost: float, budget: Budget) -> tuple[Ints, Flags, Floats] | None:
    """The hub sets whose quick bound is below `cost`, with those bounds. None if time or memory ran out."""
    kept, count = [], 0
    for sets, fortified in model.hub_sets(batch=max(1, 10**8 // _steps_per_set(model))):
        if budget.seconds_left <= 0 or count > MOST_OPEN_SETS:
            return None
        lower_bounds = model.lower_bounds(sets, fortified, cost)
        kept.append([values[lower_bounds < cost] for values in (sets, fortified, lower_bounds)])
        count += len(kept[-1][0])
    sets, fortified, lower_bounds = map(np.concatenate, zip(*kept, strict=True))
    return sets, fortified, lower_bounds


def examine(
    model: ChainModel, hubs: Ints, fortified: Flags, best: Solution, budget: Budget, with_milp: bool
) -> tuple[Solution, float]:
    """The best design so far, and a floor under this hub set's designs."""
    if not model.can_obey(hubs[None])[0]:
        return best, math.inf
    if (settled := model.settle(hubs, fortified, best, budget)) is not None:
        return settled
    costs = model.pair_costs(hubs, fortified)
    allowed, limits = model.restrictions(hubs, fortified, costs)
    costs, limits = costs.only(allowed), [limit.shifted(-model.slack) for limit in limits]
    relaxed, dual = price_limits(costs, limits, _cutoff(best), budget)
    floor = dual.bound
    if floor < _cutoff(best):
        best = best_of(
            best, found := model.allocate(hubs, fortified, costs.chains(hubs, dual.choice), budget)
        )
        if not len(costs.free):
            return best, found.cost_to_beat
    if floor < _cutoff(best) and with_milp:
        viable = allowed & viable_options(relaxed, dual, best.cost_to_beat)
        choice, bound = solve_allocation(costs, limits, viable, best.cost, budget)
        floor = max(floor, min(bound, best.cost_to_beat))
        if choice is not None:
            best = best_of(best, model.allocate(hubs, fortified, costs.chains(hubs, choice), budget))
    return best, floor


MOST_VARIABLES = 1_000_000


def require_small(model: ChainModel) -> None:
    if (size := model.milp_size()) > MOST_VARIABLES:
        cause = f"the MILP would have {size:,} variables, and the limit is {MOST_VARIABLES:,}"
        raise InputError(cause, fix='Use method = "auto", or fewer candidates.')


def milp(model: ChainModel, budget: Budget) -> ChainResult:
    require_small(model)
    best = local_search(model, Budget(budget.deadline, budget.evaluations), patience=5).solution
    found, bound = model.formulate().solve(best.cost, budget)
    if found is not None:
        best = best_of(model.sized(len(found[0])).allocate(*found, budget), best)
    return ChainResult("milp", best, bound if bound > -math.inf else None)
