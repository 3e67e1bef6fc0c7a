"""The exact method where it fits the time, and local search otherwise."""

from simhub.optimize.budget import Budget, Result
from simhub.optimize.chain_model import ChainModel
from simhub.optimize.methods.exact import bounding_seconds, exact, fits_in_memory
from simhub.optimize.methods.local_search import local_search


def auto(model: ChainModel, budget: Budget) -> Result:
    if bounding_seconds(model) < model.settings.time_limit / 2 and fits_in_memory(model):
        return exact(model, budget)
    return local_search(model, budget)
