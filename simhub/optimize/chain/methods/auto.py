"""Lists the hub sets where that is quick, and otherwise branches on hubs, or makes do with local search."""

import math

from simhub.optimize.chain.methods.branch_and_bound import branch_and_bound, branch_from, search_first
from simhub.optimize.chain.methods.exact import bounding_seconds, first_design, fits_in_memory, prove
from simhub.optimize.chain.methods.local_search import local_search
from simhub.optimize.chain.model import ChainModel, Relaxed
from simhub.optimize.chain.solution import ChainResult
from simhub.optimize.common.budget import Budget

# Listing that takes no longer than this is not worth replacing, least of all before the kernels are compiled.
QUICK_SECONDS = 3.0


def auto(model: ChainModel, budget: Budget) -> ChainResult:
    relaxed, fits = model.relaxation(), _proof_fits(model, math.inf)
    branches = isinstance(relaxed, Relaxed)
    quick = fits and bounding_seconds(model) <= QUICK_SECONDS
    if isinstance(relaxed, Relaxed) and relaxed.tight and not quick and budget.evaluations == math.inf:
        return branch_and_bound(model, budget)
    if fits:
        best = first_design(model, budget)
    else:
        result = search_first(model, budget) if branches else local_search(model, budget)
        best = result.solution
        # Where the number of hubs is free, a good design rules out most numbers, and a proof may fit after all.
        fits = _proof_fits(model, best.cost_to_beat)
        if result.bound == math.inf or not (fits or branches):
            return result
    # Without a design in hand, the proof is also the last chance to find one.
    if not best.excess:
        budget = Budget(budget.part(model.effort.proof_time).deadline, budget.evaluations)
    return prove(model, best, budget) if fits else branch_from(model, best, budget)


def _proof_fits(model: ChainModel, cost: float) -> bool:
    allowed = model.settings.time_limit * model.effort.proof_share
    return bounding_seconds(model, cost) < allowed and fits_in_memory(model)
