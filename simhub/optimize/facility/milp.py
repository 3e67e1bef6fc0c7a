"""The multi-commodity flow model (Melkote and Daskin 2001), over the links and routes that are allowed.

A forest leaves a customer one route, so one set of flows serves every scenario.
"""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from simhub.base.arrays import Ints
from simhub.optimize.common.budget import Budget
from simhub.optimize.common.highs import objective_scale, solve_milp
from simhub.optimize.facility.problem import OPEN, FacilityProblem, Goal, Row, constraint_rows, objective_rows
from simhub.optimize.facility.relaxation import Allowed


def solve_flows(
    problem: FacilityProblem, goal: Goal, allowed: Allowed, typical: float, budget: Budget
) -> tuple[Ints | None, float]:
    """The best forest that was found among those allowed, and a floor under the value of them all."""
    can_link = np.isin(np.arange(len(allowed.facility)), problem.origin[allowed.link])
    if not (can_link | allowed.facility).all() or allowed.facility.sum() < max(problem.facilities, 1):
        return None, math.inf
    model, scale = _Flows(problem, allowed), objective_scale(typical)
    model.aim_at(goal, scale)
    outcome = solve_milp(model.model, budget)
    return model.forest() if outcome.solved else None, outcome.bound / scale


class _Flows:
    """The Pyomo model, with what is needed to read a forest from its solution."""

    def __init__(self, problem: FacilityProblem, allowed: Allowed) -> None:
        import pyomo.environ as pyo

        self.problem, self.model = problem, pyo.ConcreteModel()
        model, self._origin = self.model, problem.origin.tolist()
        model.open = pyo.Var(np.flatnonzero(allowed.facility).tolist(), domain=pyo.Binary)
        model.build = pyo.Var(np.flatnonzero(allowed.link).tolist(), domain=pyo.Binary)
        self._carried = np.argwhere(allowed.carries)
        passing = [(link, k) for link, k in self._carried.tolist() if self._origin[link] != k]
        model.flow = pyo.Var(passing, bounds=(0, 1))
        model.rules = pyo.ConstraintList()
        # On the customer's own link, its flow is the link itself.
        self._flows = [
            model.build[link] if self._origin[link] == customer else model.flow[link, customer]
            for link, customer in self._carried.tolist()
        ]
        for link, customer in passing:
            model.rules.add(model.flow[link, customer] <= model.build[link])
        self._choose_once()
        self._conserve(allowed)

    def aim_at(self, goal: Goal, scale: float) -> None:
        import pyomo.environ as pyo

        model, objective = self.model, objective_rows(goal)
        for row in constraint_rows(goal):
            own = objective_scale(row.limit)
            model.rules.add(self._sum(row, own) <= row.limit * own)
        if len(objective) == 1:
            model.objective = pyo.Objective(expr=self._sum(objective[0], scale))
            return
        model.worst = pyo.Var(bounds=(0, None))
        for row in objective:
            model.rules.add(self._sum(row, scale) <= model.worst)
        model.objective = pyo.Objective(expr=model.worst)

    def forest(self) -> Ints:
        forest = np.full(len(self.problem.demand), OPEN)
        for link, built in self.model.build.items():
            if built.value > 0.5:
                forest[self._origin[link]] = link
        return forest

    def _choose_once(self) -> None:
        model, choices = self.model, defaultdict(list)
        for link, built in model.build.items():
            choices[self._origin[link]].append(built)
        for site, opened in model.open.items():
            choices[site].append(opened)
        for own in choices.values():
            model.rules.add(sum(own) == 1)
        if self.problem.facilities:
            model.rules.add(sum(model.open.values()) == self.problem.facilities)

    def _conserve(self, allowed: Allowed) -> None:
        """What reaches a site and goes no further is served there, which takes a facility."""
        model, destination = self.model, self.problem.destination.tolist()
        terms = defaultdict(list)
        for (link, customer), flow in zip(self._carried.tolist(), self._flows, strict=True):
            terms[destination[link], customer].append(flow)
            if self._origin[link] != customer:
                terms[self._origin[link], customer].append(-flow)
        for (site, customer), own in terms.items():
            staying = sum(own)
            if allowed.serves[site, customer]:
                model.rules.add(staying >= 0)
                model.rules.add(staying <= model.open[site])
            else:
                model.rules.add(staying == 0)

    def _sum(self, row: Row, scale: float) -> Any:
        from pyomo.core.expr import LinearExpression

        problem, model, (link, customer) = self.problem, self.model, self._carried.T
        coefficients = np.concatenate(
            [
                problem.fixed_cost[list(model.open)] @ row.spending,
                problem.build_cost[list(model.build)] @ row.spending,
                (problem.link_cost[link] * problem.demand[customer]) @ row.transport,
            ]
        )
        variables = [*model.open.values(), *model.build.values(), *self._flows]
        return LinearExpression(
            constant=0.0, linear_coefs=(scale * coefficients).tolist(), linear_vars=variables
        )
