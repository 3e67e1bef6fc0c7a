"""Solves the risk-regret model: first its scale, then the weighted objective by the method asked for."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from simhub.base.errors import InputError
from simhub.core.design.design import OPTIMALITY_GAP, Design
from simhub.core.world.world import World
from simhub.optimize.common.budget import Budget
from simhub.optimize.common.family import Family, Point, Solved, SolveResult, Solving, point_at
from simhub.optimize.risk_regret.benders import Benders
from simhub.optimize.risk_regret.lagrangian import lagrangian, relax_and_decompose
from simhub.optimize.risk_regret.least_cost import close_gap
from simhub.optimize.risk_regret.local_search import local_search
from simhub.optimize.risk_regret.milp import milp, require_small
from simhub.optimize.risk_regret.model import RiskRegret
from simhub.optimize.risk_regret.problem import Choice, Goal, RiskProblem, Search
from simhub.optimize.risk_regret.routes import evaluate
from simhub.optimize.risk_regret.scaling import CHEAPEST, Scale, find_scale
from simhub.optimize.risk_regret.statement import statement
from simhub.study.schema.designs import ModelSettings, RiskRegretSettings
from simhub.study.schema.solver import solver_of

SCALE_SHARE = 0.6  # of the time limit

# Each improves the search's choice and its bound.
METHODS: dict[str, Callable[[RiskProblem, Goal, Search, RiskRegretSettings], None]] = {
    "milp": lambda problem, goal, search, keys: milp(problem, goal, search, solver_of(keys)),
    "benders": lambda problem, goal, search, keys: Benders(problem, keys.cuts).run(goal, search),
    "lagrangian": lambda problem, goal, search, keys: lagrangian(problem, goal, search),
    "relax-and-decompose": lambda problem, goal, search, keys: relax_and_decompose(
        problem, goal, search, keys.cuts
    ),
}


def solve_risk_regret(world: World, settings: RiskRegretSettings, budget: Budget) -> SolveResult:
    model, method = RiskRegret(world, settings), _method(settings)
    if method == "milp":
        require_small(model.problem)
    scale = find_scale(model.problem, Budget(budget.part(SCALE_SHARE).deadline), method != "local-search")
    history: list[tuple[float, float, float]] = []
    if (choice := scale.best_in_both) is not None:
        goal, bound = CHEAPEST, 0.0 if all(scale.proven.values()) else -math.inf
    else:
        goal = scale.goal(settings.risk_weight)
        search = _minimise_scaled(model.problem, scale, goal, settings, budget)
        choice, bound, history = search.best, search.bound, search.history
    design = model.design(choice, goal)
    costs, regrets = model.recheck(design)
    cost, regret = float(model.probability @ costs), float(regrets.max())
    objective = (
        0.0 if goal is CHEAPEST else goal.regret_weight * regret + goal.cost_weight * cost - goal.offset
    )
    objective = round(objective, 12) + 0.0  # an end of the scale is 0, not a rounding error
    details: dict[str, Any] = {
        "gap": "absolute",
        "expected_cost": cost,
        "largest_regret": regret,
        **scale.ends,
        "proven": [end for end, proven in scale.proven.items() if proven],
        "history": [
            [round(at, 3), floor if floor > -math.inf else None, best] for at, floor, best in history
        ],
    }
    if not all(scale.proven.values()) and bound > -math.inf:
        details["basis"] = "a scale whose ends are not all proven"
    return SolveResult(design, method, objective, bound if bound > -math.inf else None, details)


def _minimise_scaled(
    problem: RiskProblem, scale: Scale, goal: Goal, settings: RiskRegretSettings, budget: Budget
) -> Search:
    ends = [evaluate(problem, end.hubs, goal) for end in (scale.cheapest, scale.safest)]
    # With the whole weight on one objective, its end of the scale is also the best in the other.
    start = ends[1] if settings.risk_weight == 1 else min(ends, key=lambda end: end.value)
    floor = goal.regret_weight * scale.floors[0] + goal.cost_weight * scale.floors[1] - goal.offset
    return minimise(problem, goal, start, settings, budget, floor)


def minimise(
    problem: RiskProblem,
    goal: Goal,
    start: Choice,
    settings: RiskRegretSettings,
    budget: Budget,
    floor: float = -math.inf,
) -> Search:
    """Every method starts from the local search's design. The gap on an unscaled cost is relative."""
    heuristic, gap = settings.method == "local-search", max(settings.gap, OPTIMALITY_GAP / 2)
    first = Search(start, budget.part(1.0 if heuristic else 0.25), 0.0 if goal is CHEAPEST else gap, floor)
    local_search(problem, goal, first)
    search = Search(first.best, replace(budget), gap, -math.inf if heuristic else floor, goal is CHEAPEST)
    if not search.over and not heuristic:
        METHODS[_method(settings)](problem, goal, search, settings)
        if _method(settings) in ("benders", "milp"):
            close_gap(problem, goal, search)
    return search


def _method(settings: RiskRegretSettings) -> str:
    return "benders" if settings.method == "auto" else settings.method


class _TwoStage:
    """Every sample is measured on one scale, that of the study's own scenarios."""

    def __init__(self, world: World, settings: RiskRegretSettings) -> None:
        self._world, self._settings, self.is_mean = world, settings, not settings.risk_weight
        self.objective = "expected cost" if self.is_mean else "scaled sum of largest regret and expected cost"

    @cached_property
    def _goal(self) -> Goal:
        if self.is_mean:
            return CHEAPEST
        scale = find_scale(RiskRegret(self._world, self._settings).problem, Budget.for_design(self._settings))
        if scale.best_in_both:
            cause = (
                "one design is best in both cost and regret over the study's scenarios, so they have no scale"
            )
            raise InputError(cause, fix="Set risk_weight = 0.")
        return scale.goal(self._settings.risk_weight)

    def solve(self, sample: World) -> Solved:
        model = RiskRegret(sample, self._settings)
        return self._solve(model, model.problem)

    def solve_mean(self, sample: World) -> Design:
        model = RiskRegret(sample, self._settings)
        return self._solve(model, model.mean_problem).design

    def values(self, sample: World, designs: list[Design]) -> list[float]:
        model = RiskRegret(sample, self._settings)
        return [evaluate(model.problem, model.hubs_of(design), self._goal).value for design in designs]

    def _solve(self, model: RiskRegret, problem: RiskProblem) -> Solved:
        goal = self._goal
        start = evaluate(problem, problem.safest_hubs(), goal)
        search = minimise(problem, goal, start, self._settings, Budget.for_design(self._settings))
        bound = None if search.bound == -np.inf else min(search.bound, search.best.value)
        return Solved(model.first_stage(search.best.hubs), search.best.value, bound)


def _along_risk_weights(
    solve: Solving, world: World, settings: ModelSettings, points: int
) -> Iterator[Point]:
    for weight in np.linspace(0, 1, points):
        yield point_at(solve, world, settings, "risk_weight", round(float(weight), 3))


RISK_REGRET = Family(solve_risk_regret, walk=_along_risk_weights, two_stage=_TwoStage, milp=statement)
