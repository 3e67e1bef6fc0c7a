"""Runs a method on a chain model, and checks the design before handing it over."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from simhub.base.errors import InfeasibleError, SimhubError
from simhub.core.design.design import Design
from simhub.core.world.world import World
from simhub.optimize.chain.methods.auto import auto
from simhub.optimize.chain.methods.branch_and_bound import branch_and_bound
from simhub.optimize.chain.methods.exact import exact, milp
from simhub.optimize.chain.methods.local_search import local_search
from simhub.optimize.chain.model import ChainModel
from simhub.optimize.chain.papers.genetic import genetic
from simhub.optimize.chain.papers.swarm import swarm
from simhub.optimize.chain.solution import ChainResult
from simhub.optimize.common.budget import Budget
from simhub.optimize.common.family import Solver, SolveResult

# Which of these a model takes is set by `method` in its settings.
METHODS: dict[str, Callable[[Any, Budget], ChainResult]] = {
    "auto": auto,
    "exact": exact,
    "branch-and-bound": branch_and_bound,
    "local-search": local_search,
    "milp": milp,
    "ga": genetic,
    "pso-v1": partial(swarm, "pso-v1"),
    "pso-v2": partial(swarm, "pso-v2"),
    "h-pso": partial(swarm, "h-pso"),
}


def chain_solver(build: Callable[[World, Any], ChainModel]) -> Solver:
    def search(world: World, settings: Any, budget: Budget) -> SolveResult:
        model = build(world, settings)
        budget = budget.keeping(
            model.closing_seconds, settings, "to price one design of this size", "hubs or backups"
        )
        method = METHODS[settings.method]
        if budget.rough and method in (auto, exact, branch_and_bound, milp, local_search):
            model.effort, method = model.effort.roughly(), local_search
        with model.until(budget.deadline):
            result = method(model, budget)
        return checked(model, result).compared_with_start(settings)

    return search


def checked(model: ChainModel, result: ChainResult) -> SolveResult:
    if result.solution.excess:
        raise _no_design(model, result)
    design = model.design(result.solution)
    details = model.details(design)
    if (
        result.bound is None
        and model.settings.method == "auto"
        and isinstance(reason := model.relaxation(), str)
    ):
        details |= {"no_bound": reason}
    return SolveResult(design, result.method, _recheck(model, design, result), result.bound, details)


def _no_design(model: ChainModel, result: ChainResult) -> InfeasibleError:
    if fault := model.rules.broken_by(model.design(result.solution)):
        nearest = f"In the nearest found, {fault}"
    else:
        nearest = f"The nearest found {model.shortfall(result.solution)}"
    obeys = f"obeys the rules ({', '.join(model.rules.stated)})" if model.rules else None
    demand = " and ".join(filter(None, (obeys, model.constraint)))
    if result.bound == math.inf:
        return InfeasibleError(f"no design {demand}. {nearest}", fix="Loosen that, or change the hubs.")
    return InfeasibleError(
        f"the search found no design that {demand}, though one may exist. {nearest}",
        fix='Loosen that, or try a longer time_limit, another seed or method = "exact".',
    )


def _recheck(model: ChainModel, design: Design, result: ChainResult) -> float:
    fault, objective = model.broken_rule(design), model.recheck(design)
    rounding = 1e-12 * float(model.instance.penalty.sum())
    if not fault and not math.isclose(objective, result.solution.cost, rel_tol=1e-8, abs_tol=rounding):
        fault = f"it costs {objective!r}, not {result.solution.cost!r}"
    if fault:
        raise SimhubError(
            f"the design from the method {result.method!r} failed its recheck: {fault}",
            fix="This is a fault in simhub. Please report it, with the study.",
        )
    return objective
