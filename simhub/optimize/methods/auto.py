"""The exact method where it fits the time, and local search otherwise."""

from simhub.optimize.budget import Budget, Result
from simhub.optimize.chain_model import ChainModel
from simhub.optimize.methods.exact import bounding_seconds, exact, fits_in_memory, prove
from simhub.optimize.methods.local_search import local_search


def auto(model: ChainModel, budget: Budget) -> Result:
    allowed = model.settings.time_limit * model.proof_share
    if bounding_seconds(model) < allowed and fits_in_memory(model):
        return exact(model, budget)
    result = local_search(model, budget)
    # Where the number of hubs is free, a good design rules out most numbers, and a proof may fit after all.
    if bounding_seconds(model, result.solution.cost_to_beat) < allowed and fits_in_memory(model):
        return prove(model, result.solution, budget)
    return result
