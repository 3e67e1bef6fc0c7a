"""Any model with scenarios, seen as hubs that are chosen first and the rest that adapts to a sample."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from simhub.core.design import Design
from simhub.core.errors import InputError
from simhub.core.scenario import mean_instance
from simhub.core.world import World
from simhub.optimize.budget import Budget
from simhub.optimize.risk.problem import Goal, Problem
from simhub.optimize.risk.routes import evaluate
from simhub.optimize.risk.scaling import CHEAPEST, find_scale
from simhub.optimize.risk.solve import minimise
from simhub.optimize.risk.stated import RiskRegret
from simhub.optimize.robust.criterion import Criterion
from simhub.optimize.robust.models import SCENARIO_MODELS
from simhub.optimize.solve import solve
from simhub.study.schema.designs import ModelSettings, RiskRegretSettings
from simhub.study.schema.robust import plans_robustly


class Solved(NamedTuple):
    design: Design
    objective: float
    bound: float | None


class TwoStage(Protocol):
    objective: str  # what is minimised, in words
    is_mean: bool  # whether that is a mean over the scenarios, and not the worst of them

    def solve(self, sample: World) -> Solved: ...

    def solve_mean(self, sample: World) -> Design:
        """The best design if every number were at its mean."""

    def values(self, sample: World, designs: list[Design]) -> list[float]:
        """Each design's objective with its first stage kept. It is infinite where that cannot be done."""


def two_stage(world: World, settings: ModelSettings) -> TwoStage:
    if isinstance(settings, RiskRegretSettings):
        return _RiskRegret(world, settings)
    if not plans_robustly(settings):
        raise InputError("this design plans without the scenarios", fix="Choose one that plans for them.")
    if getattr(settings, "max_regret", None) is not None:
        cause = (
            "a cap on regret that holds in one sample need not hold in the next, so no gap can be estimated"
        )
        raise InputError(cause, fix='Leave out max_regret, or use robust = "minimax-regret".')
    return _Robust(settings)


def _budget(settings: ModelSettings) -> Budget:
    return Budget.of(settings.time_limit, settings.evaluations)


class _Robust:
    def __init__(self, settings: Any) -> None:
        self._settings, self._kind = settings, settings.robust or "expected"
        self.is_mean = self._kind == "expected"
        self.objective = "expected cost" if self.is_mean else self._kind.replace("minimax-", "largest ")

    def solve(self, sample: World) -> Solved:
        design = solve(sample, self._settings)
        assert design.solve is not None
        return Solved(design, design.solve.objective, design.solve.bound)

    def solve_mean(self, sample: World) -> Design:
        return solve(
            replace(sample, instance=mean_instance(sample.scenarios), uncertainty=None), self._settings
        )

    def values(self, sample: World, designs: list[Design]) -> list[float]:
        model, size = SCENARIO_MODELS[self._settings.model](sample, self._settings), len(sample.scenarios)
        regret, optima = self._kind == "minimax-regret", np.ones(size)
        if regret:
            optima[:] = [
                model.alone(at, _budget(self._settings).part(1 / size)).objective for at in range(size)
            ]
        criterion = Criterion(self._kind, np.array([one.probability for one in sample.scenarios]), optima)
        costs = (model.adapt(design, _budget(self._settings))[1] for design in designs)
        return [float(criterion.value(own)) - regret for own in costs]


class _RiskRegret:
    """Every sample is measured on one scale, that of the study's own scenarios."""

    def __init__(self, world: World, settings: RiskRegretSettings) -> None:
        self._world, self._settings, self.is_mean = world, settings, not settings.risk_weight
        self.objective = "expected cost" if self.is_mean else "scaled sum of largest regret and expected cost"

    @cached_property
    def _goal(self) -> Goal:
        if self.is_mean:
            return CHEAPEST
        scale = find_scale(RiskRegret(self._world, self._settings).problem, _budget(self._settings))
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

    def _solve(self, model: RiskRegret, problem: Problem) -> Solved:
        goal = self._goal
        start = evaluate(problem, problem.safest_hubs(), goal)
        search = minimise(problem, goal, start, self._settings, _budget(self._settings))
        bound = None if search.bound == -np.inf else min(search.bound, search.best.value)
        return Solved(model.first_stage(search.best.hubs), search.best.value, bound)
