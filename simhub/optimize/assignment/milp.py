"""Tables of pair costs as a MILP: for one hub set, where message passing leaves a gap, or for all at once."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from simhub.base.arrays import Flags, Ints
from simhub.optimize.assignment.pair_costs import PairCosts
from simhub.optimize.common.budget import Budget
from simhub.optimize.common.highs import minimise, objective_scale


def solve_allocation(
    costs: PairCosts, limits: Sequence[PairCosts], viable: Flags, scale_to: float, budget: Budget
) -> tuple[Ints | None, float]:
    """The best choice among the viable options, if one was found, and a bound on all of them."""
    if not viable.any(axis=1).all():
        return None, np.inf
    milp = TableMilp(budget)
    picks = milp.add(costs, limits, viable, 1)
    solved, bound = milp.solve(scale_to)
    return (picked(picks) if solved else None), bound


class TableMilp:
    """A Pyomo model that picks one option for each site, built up table by table."""

    def __init__(self, budget: Budget) -> None:
        import pyomo.environ as pyo

        self.budget, self.model = budget, pyo.ConcreteModel()
        self.terms: list[Any] = []
        self.model.binary = pyo.VarList(domain=pyo.Binary)
        self.model.both, self.model.rules = pyo.VarList(domain=pyo.NonNegativeReals), pyo.ConstraintList()

    def add(
        self, costs: PairCosts, limits: Sequence[PairCosts], viable: Flags, chosen: Any
    ) -> list[dict[int, Any]]:
        """Each node picks one option if `chosen` is 1, and none if it is 0. Returns the picks' variables."""
        require, pairs = self.model.rules.add, {}
        picks = [
            {option: self.model.binary.add() for option in np.flatnonzero(row).tolist()} for row in viable
        ]
        for later, theirs in enumerate(picks):
            require(sum(theirs.values()) == chosen)
            for earlier, ours in enumerate(picks[:later]):
                if self.budget.seconds_left <= 0:
                    return picks
                both = {pair: self.model.both.add() for pair in product(ours, theirs)}
                pairs[later * (later - 1) // 2 + earlier] = both
                for one in ours:
                    require(sum(both[one, other] for other in theirs) == ours[one])
                for other in theirs:
                    require(sum(both[one, other] for one in ours) == theirs[other])

        def total(table: PairCosts, scale: float = 1.0) -> Any:
            terms = [(table.node[node, key], row[key]) for node, row in enumerate(picks) for key in row]
            terms += [(table.edge[edge][key], row[key]) for edge, row in pairs.items() for key in row]
            variable = sum(float(scale * factor) * variable for factor, variable in terms if factor)
            return variable + scale * table.constant * chosen

        self.terms.append(total(costs))
        for limit in limits:
            # HiGHS's tolerances are absolute, and flows come in any unit.
            size = abs(limit.constant) + np.abs(limit.node).max(axis=1, initial=0).sum()
            require(total(limit, objective_scale(float(size))) + self.model.both.add() == 0)
        return picks

    def solve(self, typical_cost: float) -> tuple[bool, float]:
        return minimise(self.model, self.terms, typical_cost, self.budget)


def picked(picks: list[dict[int, Any]]) -> Ints:
    return np.array([max(row, key=lambda option: row[option].value) for row in picks], np.int64)
