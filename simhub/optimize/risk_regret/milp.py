"""The whole model as one MILP, and a small one that chooses among listed sets of hubs."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from simhub.base.arrays import Flags
from simhub.base.errors import InputError
from simhub.optimize.common.budget import Budget
from simhub.optimize.common.highs import solve_milp
from simhub.optimize.common.variables import is_set
from simhub.optimize.risk_regret.problem import Goal, RiskProblem, Search
from simhub.optimize.risk_regret.routes import evaluate, legs_of
from simhub.study.schema.solver import HIGHS, MilpSolver

MOST_ROUTES = 2_000_000
SIZE = 1e3


def require_small(problem: RiskProblem) -> None:
    size = problem.fixed.shape[1]
    if (routes := len(problem.flow) * size * (size + 1) // 2) > MOST_ROUTES:
        cause = f"the MILP would choose among {routes:,} routes, and the limit is {MOST_ROUTES:,}"
        raise InputError(cause, fix='Use method = "auto", or fewer candidates, periods or scenarios.')


class RouteMilp:
    """`open_in[t, k]` opens hub k in period t, and `share[t, s, i, j, k, m]` routes a shipment in scenario s.

    Periods and scenarios count from 1. `largest` is the largest regret, in units of `regret_unit`.
    """

    def __init__(
        self, problem: RiskProblem, budget: Budget, sites: Sequence[str], hubs: Sequence[str]
    ) -> None:
        """`hubs` names the candidates. If the budget is spent, the model is left unfinished."""
        import pyomo.environ as pyo

        self.model, self.regret_unit = pyo.ConcreteModel(), problem.magnitudes()[1] / SIZE
        model, periods = self.model, range(1, len(problem.fixed) + 1)
        model.open_in = pyo.Var(periods, hubs, domain=pyo.Binary)
        model.largest, model.rules = pyo.Var(domain=pyo.NonNegativeReals), pyo.ConstraintList()
        model.share = pyo.Var(pyo.Any, domain=pyo.NonNegativeReals, dense=False)
        self._opened = [[model.open_in[period, hub] for hub in hubs] for period in periods]
        costs = [float(fixed) * self._opened[at][hub] for (at, hub), fixed in np.ndenumerate(problem.fixed)]
        regrets: list[list[Any]] = [[] for _ in problem.probability]
        cells = zip(problem.period.tolist(), problem.scenario.tolist(), strict=True)
        for shipment, (period, scenario) in enumerate(cells):
            if budget.spent:
                return
            flow, shares, through = float(problem.flow[shipment]), [], defaultdict(list)
            key = (
                period + 1,
                scenario + 1,
                sites[problem.origin[shipment]],
                sites[problem.destination[shipment]],
            )
            for first, last, cost, risk in _routes(problem, shipment):
                shares.append(share := model.share[*key, hubs[first], hubs[last]])
                costs.append(float(problem.probability[scenario]) * flow * cost * share)
                regrets[scenario].append(flow * risk / self.regret_unit * share)
                for hub in {first, last}:
                    through[hub].append(share)
            model.rules.add(sum(shares) == 1)
            for hub, passing in through.items():
                model.rules.add(sum(passing) <= self._opened[period][hub])
        for opened in self._opened:
            model.rules.add(sum(opened) == problem.hub_count if problem.hub_count else sum(opened) >= 1)
        for terms in regrets:
            model.rules.add(sum(terms) <= model.largest)
        model.expected_cost = pyo.Expression(expr=sum(costs))
        model.largest_regret = pyo.Expression(expr=self.regret_unit * model.largest)

    def weighted(self, goal: Goal) -> Any:
        return goal.cost_weight * self.model.expected_cost + goal.regret_weight * self.model.largest_regret

    def hubs(self) -> Flags:
        """[period, hub]."""
        return np.array([list(map(is_set, opened)) for opened in self._opened])


def milp(problem: RiskProblem, goal: Goal, search: Search, solver: MilpSolver = HIGHS) -> None:
    import pyomo.environ as pyo

    sites, hubs = (list(map(str, range(size))) for size in problem.to_hub.shape[1:])
    stated = RouteMilp(problem, search.budget, sites, hubs)
    if search.budget.spent:
        return
    unit = goal.cost_weight * problem.magnitudes()[0] / SIZE + goal.regret_weight * stated.regret_unit
    stated.model.cost = pyo.Objective(expr=stated.weighted(goal) / unit)
    outcome = solve_milp(stated.model, search.budget, solver)
    if outcome.solved:
        search.offer(evaluate(problem, stated.hubs(), goal))
    search.end_iteration((outcome.bound - problem.solver_doubt(goal)) * unit - goal.offset)


def least_regret_among(problem: RiskProblem, sets: list[Flags], goal: Goal, search: Search) -> None:
    """One of each period's sets of hubs, on its cheapest routes, for the least largest regret."""
    if search.closed or all(len(own) == 1 for own in sets):
        search.end_iteration(search.best.value)
        return
    import pyomo.environ as pyo

    unit, model = search.best.value / SIZE, pyo.ConcreteModel()
    model.taken, model.rules = pyo.VarList(domain=pyo.Binary), pyo.ConstraintList()
    model.largest, options = pyo.Var(), [[model.taken.add() for _ in own] for own in sets]
    terms = []
    for period, (own, taken) in enumerate(zip(sets, options, strict=True)):
        model.rules.add(sum(taken) == 1)
        for hubs, option in zip(own, taken, strict=True):
            regrets = evaluate(problem.only(period), hubs[None], goal).regrets / unit
            terms.append([regret * option for regret in regrets.tolist()])
    for scenario in zip(*terms, strict=True):
        model.rules.add(sum(scenario) <= model.largest)
    model.objective = pyo.Objective(expr=model.largest)
    outcome = solve_milp(model, search.budget)
    if outcome.solved:
        picks = (np.argmax([option.value for option in taken]) for taken in options)
        search.offer(
            evaluate(problem, np.array([own[at] for own, at in zip(sets, picks, strict=True)]), goal)
        )
    search.end_iteration(outcome.bound * unit)


def _routes(problem: RiskProblem, shipment: int) -> list[tuple[int, int, float, float]]:
    """First hub, last hub, unit cost and excess risk. Two hubs are never safer than one, so they must be cheaper."""
    to_hub, between, from_hub, excess = legs_of(problem, shipment)
    cost = to_hub[:, None] + between + from_hub
    least, alone = np.minimum(cost, cost.T), np.diagonal(cost)
    useful = np.triu(least < np.minimum(alone[:, None], alone)) | np.eye(len(cost), dtype=np.bool_)
    ends = [(k, m) if cost[k, m] <= cost[m, k] else (m, k) for k, m in np.argwhere(useful).tolist()]
    return [(k, m, float(cost[k, m]), float(excess[k, m])) for k, m in ends]
