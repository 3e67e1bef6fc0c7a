"""Finds each scenario's optimum, then the design that serves them all (Snyder and Daskin 2006)."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from simhub.base.arrays import Floats
from simhub.base.errors import InfeasibleError, InputError, SimhubError
from simhub.core.design.design import OPTIMALITY_GAP, Design
from simhub.core.regrets import Regrets, ScenarioCost
from simhub.core.world.scenario import Scenario, Uncertainty
from simhub.core.world.world import World
from simhub.optimize.common.budget import Budget
from simhub.optimize.common.criterion import SLACK, Criterion, round_up
from simhub.optimize.common.family import OPTIMA_SHARE, ScenarioModel, Shared, SolveResult

# The share of the rest that a search under a cap leaves for finding the least cap, should it fail.
RESERVE_SHARE = 0.25
# The most scenarios that are timed, and the number of pairs of sites in all scenarios below which none is.
TRIAL_SIZE, FEW_PAIRS = 3, 50_000


def scenario_budget(
    build: Callable[[World, Any], ScenarioModel], world: World, settings: Any, budget: Budget
) -> Budget:
    """Less the time that the scenarios take however brief the search, as timed on a few. Too many are refused."""
    assert world.uncertainty is not None
    count = sum(outlook.sample or 1 for outlook in world.uncertainty.outlooks)
    if count < 4 or count * len(world.instance.network) ** 2 < FEW_PAIRS:
        return budget

    def seconds_for(size: int, uncertainty: Uncertainty = world.uncertainty) -> float:
        # The processor's time, so that a busy machine refuses no more than an idle one.
        started, few = time.thread_time(), replace(world, uncertainty=uncertainty.resampled(size, "trial"))
        with suppress(SimhubError):
            RobustSearch(build(few, settings), few.scenarios, Budget.of(0)).solve(
                "expected", None, Budget.of(0)
            )
        return time.thread_time() - started

    seconds_for(1)  # loads the kernels
    size = min(count // 4, TRIAL_SIZE)
    least = seconds_for(size)
    if least < 0.2:
        least = min(least, seconds_for(size), seconds_for(size))
    work = f"to give each of {count:,} scenarios a first design"
    return budget.keeping(least * count / size, settings, work, "scenarios", share=0.5)


def solve_robust(
    model: ScenarioModel, scenarios: Sequence[Scenario], settings: Any, budget: Budget
) -> SolveResult:
    """`settings` has the keys of `RobustSettings`."""
    search = RobustSearch(model, scenarios, budget.part(OPTIMA_SHARE))
    return search.solve(settings.robust or "expected", settings.max_regret, budget).compared_with_start(
        settings
    )


class RobustSearch:
    """Keeps the scenarios' optima and the designs found, for one criterion or cap after another."""

    def __init__(self, model: ScenarioModel, scenarios: Sequence[Scenario], budget: Budget) -> None:
        self.model, self.scenarios = model, scenarios
        self.probabilities = np.array([scenario.probability for scenario in scenarios])
        own = [self._alone(index, budget) for index in range(len(scenarios))]
        self.optima = np.array([found.objective for found in own])
        self.floors = np.array([-math.inf if found.bound is None else found.bound for found in own])
        # What the costs rest on, where they are not exact.
        self._basis = next(filter(None, ((found.details or {}).get("basis") for found in own)), None)
        self._starts = [found.design for found in own]
        self._known: list[tuple[Design, Floats]] = []

    def solve(self, kind: str, cap: float | None, budget: Budget) -> SolveResult:
        first = (
            budget if cap is None else replace(budget.part(1 - RESERVE_SHARE), evaluations=budget.evaluations)
        )
        optima, shared = self.optima, self.search(kind, cap, first)
        if self.criterion(kind, cap).uses_regret and (self.optima < optima).any() and first.seconds_left > 0:
            shared = self.search(kind, cap, replace(first, evaluations=budget.evaluations))
        if self._best(kind, cap) is None:
            least = self.search("minimax-regret", None, replace(budget))
            if self._best(kind, cap) is not None:
                shared = self.search(kind, cap, replace(budget))
            if self._best(kind, cap) is None:
                raise self._cap_error(shared, least)
        return self.result(kind, cap, shared)

    def criterion(self, kind: str, cap: float | None) -> Criterion:
        criterion = Criterion(kind, self.probabilities, self.optima.copy(), cap)
        if criterion.uses_regret and (self.optima <= 0).any():
            name = self.scenarios[int(self.optima.argmin())].name
            raise InputError(
                f"scenario {name!r} can be served at no cost, so a regret relative to that has no meaning",
                fix='Use robust = "expected" or "minimax-cost", without max_regret.',
            )
        return criterion

    def regret_of(self, kind: str, cap: float | None) -> float | None:
        """The largest regret of the best design yet found within the cap, if there is one."""
        best = self._best(kind, cap)
        return None if best is None else float((best[1] / self.optima).max() - 1)

    @property
    def proven(self) -> list[bool]:
        return (self.floors >= self.optima * (1 - OPTIMALITY_GAP)).tolist()

    def _alone(self, index: int, budget: Budget) -> SolveResult:
        share = budget.part(1 / (len(self.scenarios) - index))
        try:
            return self.model.alone(index, Budget(share.deadline, budget.evaluations / len(self.scenarios)))
        except InfeasibleError as error:
            cause = f"in scenario {self.scenarios[index].name!r}, {error.cause}"
            raise InfeasibleError(cause, error.place, error.fix) from None

    def search(self, kind: str, cap: float | None, budget: Budget) -> Shared:
        starts = [design for design, _ in self._known[::-1]] + self._starts
        shared = self.model.together(self.criterion(kind, cap), starts, budget)
        if shared.design is not None:
            costs = self.model.costs(shared.design)
            self._known.append((shared.design, costs))
            # A heuristic optimum can be beaten, and regret is measured from the best that is known.
            self.optima = np.where(costs < self.optima * (1 - SLACK / 10), costs, self.optima)
        elif cap is None and not self._known:
            cause = "no design" if shared.bound == math.inf else "the search found no design that"
            raise InfeasibleError(
                f"{cause} meets the constraints in every scenario, though each has a design of its own",
                fix="Loosen the constraints or the rules, or allow more hubs.",
            )
        return shared

    def _best(self, kind: str, cap: float | None) -> tuple[Design, Floats] | None:
        """The best design yet found within the cap. Ties go to the least expected cost."""
        criterion = self.criterion(kind, cap)
        within = [known for known in self._known if not criterion.excess(known[1])]
        return min(
            within, key=lambda known: (criterion.value(known[1]), known[1] @ self.probabilities), default=None
        )

    def result(self, kind: str, cap: float | None, shared: Shared) -> SolveResult:
        criterion, best = self.criterion(kind, cap), self._best(kind, cap)
        assert best is not None
        design, costs = best
        value = float(criterion.value(costs))
        bounds = (
            [float(criterion.value(np.maximum(self.floors, 0.0)))] if self.floors.min() > -math.inf else []
        )
        bound = max(bounds + ([] if shared.bound is None else [shared.bound]), default=None)
        if bound is not None and bound >= value * (1 - OPTIMALITY_GAP):
            # With a better optimum in some scenario, the design might break its cap or have more regret.
            doubtful = criterion.uses_regret and not all(self.proven)
            bound = None if doubtful or bound > value * (1 + OPTIMALITY_GAP) else bound
            if bound is not None and kind == "minimax-regret":
                bound = value  # the proof's tolerance is relative to costs, and a regret may be near 0
        if kind == "minimax-regret":
            value, bound = max(value - 1, 0.0), None if bound is None else max(bound - 1, 0.0)
        return SolveResult(design, shared.method, value, bound, self._details(kind, cap, costs))

    def _details(self, kind: str, cap: float | None, costs: Floats) -> dict[str, Any]:
        exact = [proven and self._basis is None for proven in self.proven]
        rows = [
            ScenarioCost(scenario.name, scenario.probability, cost, optimum, proven, _regret(cost, optimum))
            for scenario, cost, optimum, proven in zip(
                self.scenarios, costs.tolist(), self.optima.tolist(), exact, strict=True
            )
        ]
        details = Regrets(kind, cap, float(costs @ self.probabilities), rows).details()
        return details if self._basis is None else details | {"basis": self._basis}

    def _cap_error(self, capped: Shared, least: Shared) -> InfeasibleError:
        found = self.result("minimax-regret", None, least)
        cap = round_up(found.objective)
        proven = all(self.proven) and (capped.bound == math.inf or found.bound == found.objective)
        cause = "no design keeps" if proven else "the search found no design that keeps"
        which = "possible" if found.bound == found.objective else "found"
        return InfeasibleError(
            f"{cause} every scenario's regret within max_regret. The least {which} is {cap:g}",
            fix=f'Set max_regret = {cap:g} or more, or use robust = "minimax-regret".',
        )


def _regret(cost: float, optimum: float) -> float | None:
    if cost <= optimum * (1 + SLACK / 10):
        return 0.0
    return cost / optimum - 1 if optimum > 0 else None
