"""The multi-commodity flow model (Melkote and Daskin 2001), over the links and routes that are allowed.

A forest leaves a customer one route, so one set of flows serves every scenario.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from simhub.base.arrays import Ints
from simhub.optimize.common.budget import Budget
from simhub.optimize.common.highs import objective_scale, solve_milp
from simhub.optimize.common.variables import is_set, site_variables
from simhub.optimize.facility.problem import OPEN, FacilityProblem, Goal, Row, constraint_rows, objective_rows
from simhub.optimize.facility.relaxation import Allowed
from simhub.study.schema.solver import HIGHS, MilpSolver


def solve_flows(
    problem: FacilityProblem,
    goal: Goal,
    allowed: Allowed,
    typical: float,
    budget: Budget,
    solver: MilpSolver = HIGHS,
) -> tuple[Ints | None, float]:
    """The best forest that was found among those allowed, and a floor under the value of them all."""
    can_link = np.isin(np.arange(len(allowed.facility)), problem.origin[allowed.link])
    if not (can_link | allowed.facility).all() or allowed.facility.sum() < max(problem.facilities, 1):
        return None, math.inf
    model, scale = (
        Flows(problem, allowed, list(map(str, range(len(problem.demand))))),
        objective_scale(typical),
    )
    model.aim_at(goal, scale)
    outcome = solve_milp(model.model, budget, solver)
    return model.forest() if outcome.solved else None, outcome.bound / scale


def everything(problem: FacilityProblem) -> Allowed:
    """Every link and route, but for those that lead a customer back to itself."""
    customers = np.arange(len(problem.demand))
    serves = np.broadcast_to(problem.candidate[:, None], (len(customers),) * 2)
    carries = problem.destination[:, None] != customers
    return Allowed(np.ones(len(problem.origin), np.bool_), problem.candidate, carries, serves)


class Flows:
    """The Pyomo model, with what is needed to read a forest from its solution."""

    def __init__(self, problem: FacilityProblem, allowed: Allowed, sites: Sequence[str]) -> None:
        import pyomo.environ as pyo

        self.problem, self.model = problem, pyo.ConcreteModel()
        model, self._origin = self.model, problem.origin.tolist()
        ends = list(zip(self._origin, problem.destination.tolist(), strict=True))
        variables, links = partial(site_variables, model, sites), np.flatnonzero(allowed.link).tolist()
        self._open = variables("open", np.flatnonzero(allowed.facility).tolist(), pyo.Binary)
        built = variables("build", (ends[link] for link in links), pyo.Binary)
        self._build = {link: built[ends[link]] for link in links}
        self._carried = np.argwhere(allowed.carries)
        passing = [(link, k) for link, k in self._carried.tolist() if self._origin[link] != k]
        flow = variables("flow", ((customer, *ends[link]) for link, customer in passing), pyo.UnitInterval)
        model.rules = pyo.ConstraintList()
        # On the customer's own link, its flow is the link itself.
        self._flows = [
            self._build[link] if self._origin[link] == customer else flow[customer, *ends[link]]
            for link, customer in self._carried.tolist()
        ]
        for link, customer in passing:
            model.rules.add(flow[customer, *ends[link]] <= self._build[link])
        self._choose_once()
        self._conserve(allowed)

    def aim_at(self, goal: Goal, scale: float, less: float = 0.0) -> None:
        import pyomo.environ as pyo

        model, objective = self.model, objective_rows(goal)
        for row in constraint_rows(goal):
            own = objective_scale(row.limit)
            model.rules.add(self._sum(row, own) <= row.limit * own)
        if len(objective) == 1:
            model.cost = pyo.Objective(expr=self._sum(objective[0], scale) - less)
            return
        model.worst = pyo.Var(bounds=(0, None))
        for row in objective:
            model.rules.add(self._sum(row, scale) <= model.worst)
        model.cost = pyo.Objective(expr=model.worst - less)

    def forest(self) -> Ints:
        forest = np.full(len(self.problem.demand), OPEN)
        for link, built in self._build.items():
            if is_set(built):
                forest[self._origin[link]] = link
        return forest

    def _choose_once(self) -> None:
        model, choices = self.model, defaultdict(list)
        for link, built in self._build.items():
            choices[self._origin[link]].append(built)
        for site, opened in self._open.items():
            choices[site].append(opened)
        for own in choices.values():
            model.rules.add(sum(own) == 1)
        if self.problem.facilities:
            model.rules.add(sum(self._open.values()) == self.problem.facilities)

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
                model.rules.add(staying <= self._open[site])
            else:
                model.rules.add(staying == 0)

    def _sum(self, row: Row, scale: float) -> Any:
        from pyomo.core.expr import LinearExpression

        problem, (link, customer) = self.problem, self._carried.T
        coefficients = np.concatenate(
            [
                problem.fixed_cost[list(self._open)] @ row.spending,
                problem.build_cost[list(self._build)] @ row.spending,
                (problem.link_cost[link] * problem.demand[customer]) @ row.transport,
            ]
        )
        variables = [*self._open.values(), *self._build.values(), *self._flows]
        return LinearExpression(
            constant=0.0, linear_coefs=(scale * coefficients).tolist(), linear_vars=variables
        )
