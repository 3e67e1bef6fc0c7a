"""Settles one hub set's allocation as a MILP, where message passing leaves a gap."""

from itertools import product

import numpy as np

from simhub.core.arrays import Flags, Ints
from simhub.optimize.budget import Budget
from simhub.optimize.highs import objective_scale, solve_milp
from simhub.optimize.pair_costs import PairCosts


def solve_allocation(
    costs: PairCosts, viable: Flags, scale_to: float, budget: Budget
) -> tuple[Ints | None, float]:
    """The best choice among the viable options, if one was found, and a bound on all of them."""
    import pyomo.environ as pyo

    options = [np.flatnonzero(row).tolist() for row in viable]
    if not all(options):
        return None, np.inf
    milp = pyo.ConcreteModel()
    milp.pick = pyo.Var(
        [(node, option) for node, row in enumerate(options) for option in row], domain=pyo.Binary
    )
    milp.both, milp.rules = pyo.VarList(domain=pyo.NonNegativeReals), pyo.ConstraintList()
    terms = [float(costs.node[index]) * milp.pick[index] for index in milp.pick]
    for later, theirs in enumerate(options):
        milp.rules.add(sum(milp.pick[later, option] for option in theirs) == 1)
        for earlier, ours in enumerate(options[:later]):
            if budget.seconds_left <= 0:
                return None, -np.inf
            table = costs.edge[later * (later - 1) // 2 + earlier]
            both = {pair: milp.both.add() for pair in product(ours, theirs)}
            terms += [float(table[pair]) * variable for pair, variable in both.items()]
            for one in ours:
                milp.rules.add(sum(both[one, other] for other in theirs) == milp.pick[earlier, one])
            for other in theirs:
                milp.rules.add(sum(both[one, other] for one in ours) == milp.pick[later, other])
    scale = objective_scale(scale_to)
    milp.cost = pyo.Objective(expr=scale * (costs.constant + pyo.quicksum(terms)))
    solved, bound = solve_milp(milp, budget)
    if not solved:
        return None, bound / scale
    picked = [
        max((milp.pick[node, option].value, option) for option in row)[1] for node, row in enumerate(options)
    ]
    return np.array(picked), bound / scale
