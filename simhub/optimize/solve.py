"""Finds the design that a [designs.NAME] table asks for, and records what is proven about it."""

from dataclasses import replace
from typing import Literal

from simhub.core.design import OPTIMALITY_GAP, Design, Solve, gap_of, is_scaled
from simhub.core.jit import working_clock
from simhub.core.world import World
from simhub.optimize.budget import Budget
from simhub.optimize.chain_models import CHAIN_MODELS
from simhub.optimize.chain_search import chain_solver
from simhub.optimize.facility.model import solve_facility_network
from simhub.optimize.found import Found, Solver
from simhub.optimize.multilevel.model import solve_multilevel
from simhub.optimize.risk.solve import solve_risk_regret
from simhub.optimize.robust.models import SCENARIO_MODELS
from simhub.optimize.robust.solve import solve_robust
from simhub.study.schema.designs import ModelSettings
from simhub.study.schema.robust import plans_robustly, sees_scenarios

# A new model needs a line here or in `CHAIN_MODELS`, and one in `simhub.study.schema.designs.DESIGN_TABLES`.
MODELS: dict[str, Solver] = {
    **{name: chain_solver(build) for name, build in CHAIN_MODELS.items()},
    "multilevel": solve_multilevel,
    "facility-network": solve_facility_network,
    "risk-regret": solve_risk_regret,
}


def solve(world: World, settings: ModelSettings) -> Design:
    started = working_clock()
    budget = Budget.of(settings.time_limit, settings.evaluations)
    if not settings.sees_periods:
        world = replace(world, periods=(), risk=None)
    if world.uncertainty and plans_robustly(settings):
        found = solve_robust(
            SCENARIO_MODELS[settings.model](world, settings), world.scenarios, settings, budget
        )
    else:
        seen = world if sees_scenarios(settings) else replace(world, uncertainty=None)
        found = MODELS[settings.model](seen, settings, budget)
    return recorded(found, settings.model, working_clock() - started)


def recorded(found: Found, model: str, seconds: float) -> Design:
    design, method, objective, bound, details = found
    if bound is not None and is_scaled(details):
        bound = min(bound, objective) if bound <= objective + OPTIMALITY_GAP else None
    elif bound is not None:
        # A floor above a real design's cost, by more than rounding, is a solver's mistake and proves nothing.
        bound = min(max(bound, 0.0), objective) if bound <= objective * (1 + OPTIMALITY_GAP) + 1e-12 else None
    gap = gap_of(objective, bound, details)
    proven = gap is not None and gap <= OPTIMALITY_GAP
    status: Literal["optimal", "feasible"] = "optimal" if proven else "feasible"
    return replace(
        design, solve=Solve(model, method, status, objective, bound, round(seconds, 3), details or {})
    )
