"""Finds each objective's ideal and nadir, which put regret and cost on one scale."""

from dataclasses import dataclass, replace

import numpy as np

from simhub.base.arrays import Flags
from simhub.core.design.design import OPTIMALITY_GAP
from simhub.optimize.common.budget import Budget
from simhub.optimize.risk_regret.benders import Benders, ByPeriod
from simhub.optimize.risk_regret.least_cost import MOST_TIES, cheapest_hubs, close_gap
from simhub.optimize.risk_regret.local_search import local_search
from simhub.optimize.risk_regret.milp import least_regret_among
from simhub.optimize.risk_regret.problem import TIE, Choice, Goal, RiskProblem, Search
from simhub.optimize.risk_regret.routes import evaluate

CHEAPEST, SAFEST = Goal(cost_weight=1.0), Goal(regret_weight=1.0)


@dataclass(frozen=True)
class Scale:
    """The two extreme designs, between which cost and regret are each scaled from 0 to 1."""

    cheapest: Choice  # it has the ideal cost and the nadir regret
    safest: Choice
    proven: dict[str, bool]
    floors: tuple[float, float]  # the bounds under the ideal regret and the ideal cost

    @property
    def ends(self) -> dict[str, float]:
        return {
            "ideal_cost": self.cheapest.cost,
            "nadir_cost": self.safest.cost,
            "ideal_regret": self.safest.regret,
            "nadir_regret": self.cheapest.regret,
        }

    @property
    def best_in_both(self) -> Choice | None:
        if self.safest.cost <= self.cheapest.cost * (1 + 10 * TIE):
            return self.safest
        return self.cheapest if self.cheapest.regret <= self.safest.regret * (1 + 10 * TIE) else None

    def goal(self, risk_weight: float) -> Goal:
        on_regret = risk_weight / (self.cheapest.regret - self.safest.regret)
        on_cost = (1 - risk_weight) / (self.safest.cost - self.cheapest.cost)
        return Goal(on_regret, on_cost, on_regret * self.safest.regret + on_cost * self.cheapest.cost)


def find_scale(problem: RiskProblem, budget: Budget, prove: bool = True) -> Scale:
    """Every method gets its scale from here, so that their objectives can be compared."""
    cheap, tied = _least_cost(problem, budget.part(0.5), prove)
    safe = _least_regret(problem, budget.part(0.5), prove)
    among_cheapest = Goal(regret_weight=1.0, max_cost=cheap.best.cost * (1 + TIE))
    among_safest = Goal(cost_weight=1.0, max_regret=safe.best.regret * (1 + TIE))
    cheapest = _search(problem, among_cheapest, cheap.best.hubs, budget.part(0.5))
    if tied and max(map(len, tied)) < MOST_TIES:
        least_regret_among(problem, tied, among_cheapest, cheapest)
    elif prove and cheap.closed:  # without a proven ideal there is no nadir to prove
        _prove(problem, among_cheapest, cheapest)
    safest = _search(problem, among_safest, safe.best.hubs, budget.part(1.0))
    if prove:
        _prove(problem, among_safest, safest)
    proven = {
        "ideal_cost": cheap.closed,
        "nadir_cost": safe.closed and safest.closed,
        "ideal_regret": safe.closed,
        "nadir_regret": cheap.closed and cheapest.closed,
    }
    return Scale(cheapest.best, safest.best, proven, (safe.bound, cheap.bound))


def _least_cost(problem: RiskProblem, budget: Budget, prove: bool) -> tuple[Search, list[Flags]]:
    """Also lists each period's cheapest sets of hubs, if it can."""
    search = _improved(problem, CHEAPEST, problem.safest_hubs(), budget)
    if not prove:
        return search, []
    found, attempt = [], budget.part(0.7)
    for period, known in enumerate(search.best.hubs):
        if (
            attempt.spent
            or (own := cheapest_hubs(problem.only(period), known, attempt.seconds_left / 2)) is None
        ):
            break
        found.append(own)
    else:
        choice = search.offer(evaluate(problem, np.array([own[0] for own in found]), CHEAPEST))
        search.end_iteration(choice.value)
        return search, found
    goal = replace(CHEAPEST, regret_prices=0 * problem.probability)
    hubs, _, bound = ByPeriod(problem).solve(goal, search.best.hubs, budget, search.tolerance / 2)
    search.offer(evaluate(problem, hubs, CHEAPEST))
    search.end_iteration(bound)
    return search, []


def _least_regret(problem: RiskProblem, budget: Budget, prove: bool) -> Search:
    start = problem.safest_hubs()
    if not problem.hub_count:
        # No scenario has any regret if its safest hub is open in every period.
        start[np.arange(len(start))[:, None], np.diagonal(problem.excess, 0, 2, 3).argmin(axis=2)] = True
    search = _improved(problem, SAFEST, start, budget)
    if prove:
        _prove(problem, SAFEST, search)
    return search


def _prove(problem: RiskProblem, goal: Goal, search: Search) -> None:
    if not search.over:
        Benders(problem).run(goal, search)
    close_gap(problem, goal, search)


def _search(problem: RiskProblem, goal: Goal, hubs: Flags, budget: Budget) -> Search:
    """Neither objective can be negative."""
    return Search(evaluate(problem, hubs, goal), budget, OPTIMALITY_GAP, bound=0.0, relative=True)


def _improved(problem: RiskProblem, goal: Goal, hubs: Flags, budget: Budget) -> Search:
    search = _search(problem, goal, hubs, budget)
    local_search(problem, goal, search)
    # The range from ideal to nadir can be narrow, so an ideal is held to a stricter gap.
    search.gap = OPTIMALITY_GAP / 10
    return search
