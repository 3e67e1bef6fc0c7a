"""Solves a model's whole MILP, with a heuristic design in hand should the solver bring none."""

import math

from simhub.core.errors import InputError
from simhub.optimize.budget import Budget, Result
from simhub.optimize.chain_model import ChainModel
from simhub.optimize.methods.local_search import local_search
from simhub.optimize.solution import best_of

MOST_VARIABLES = 1_000_000


def milp(model: ChainModel, budget: Budget) -> Result:
    if (size := model.milp_size()) > MOST_VARIABLES:
        cause = f"the MILP would have {size:,} variables, and the limit is {MOST_VARIABLES:,}"
        raise InputError(cause, fix='Use method = "auto", or fewer candidates.')
    best = local_search(model, Budget(budget.deadline, budget.evaluations), patience=5).solution
    found, bound = model.formulate().solve(best.cost, budget)
    if found is not None:
        best = best_of(model.sized(len(found[0])).allocate(*found, budget), best)
    return Result("milp", best, bound if bound > -math.inf else None)
