"""Finds hubs with which a planner's rules can be met, or proves that there are none."""

import math

import numpy as np

from simhub.base.arrays import Flags, Ints
from simhub.optimize.chain.model import ChainModel
from simhub.optimize.common.budget import Budget
from simhub.optimize.common.highs import minimise

MOST_TERMS = 500_000


def covering_hubs(model: ChainModel, liked: Ints, budget: Budget) -> tuple[Ints | None, bool]:
    """Such hubs, with as few outside `liked` as can be, and whether it is proven that none exist.

    Costs and capacities play no part.
    """
    rules, feasible_set, candidates = model.rules, model.feasible_set, model.candidates
    if rules.bars_pairs and rules.primary[:, candidates].sum() * (2 * feasible_set.shortest - 1) > MOST_TERMS:
        return None, False
    import pyomo.environ as pyo

    from simhub.optimize.chain.milp import require_hubs

    milp, sites = pyo.ConcreteModel(), range(len(rules.network))
    opened = milp.opened = pyo.Var(sites, domain=pyo.Binary)
    milp.rules = pyo.ConstraintList()
    require, may_open = milp.rules.add, np.isin(sites, candidates)

    def count(mask: Flags) -> pyo.NumericValue:
        return pyo.quicksum(opened[hub] for hub in np.flatnonzero(mask & may_open).tolist())

    require_hubs(model, opened.__getitem__, require)
    for site in sites:
        opened[site].ub = int(may_open[site])
        primary, backup = rules.primary[site], rules.backup[site]
        needs = [(primary, 1), (backup, 1), (primary | backup, 2)][: 2 * feasible_set.shortest - 1]
        for mask, least in needs if rules.bars_pairs else ():
            require(count(mask) + least * opened[site] >= least)
    if rules.max_changes is not None:
        changed = milp.changed = pyo.Var(sites, bounds=(0, 1))
        require(pyo.quicksum(changed.values()) <= rules.max_changes)
        for site, chain in enumerate(rules.start_chains.tolist()):
            changed[site].lb = int(not feasible_set.keepable[site])
            if not rules.was_hub[site]:
                require(changed[site] >= opened[site])
            for hub in chain:
                if hub >= 0:
                    require(changed[site] >= 1 - opened[hub])
    solved, bound = minimise(milp, [count(~np.isin(sites, liked))], model.hub_count, budget)
    if not solved:
        return None, bound == math.inf
    return np.array([hub for hub in candidates.tolist() if opened[hub].value > 0.5]), False
