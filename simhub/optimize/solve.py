"""Finds the design that a [designs.NAME] table asks for, and records what is proven about it."""

from dataclasses import replace

from simhub.core.design import OPTIMALITY_GAP, Design, Solve, relative_gap
from simhub.core.jit import working_clock
from simhub.core.world import World
from simhub.optimize.budget import Budget
from simhub.optimize.chain_model import ChainModel
from simhub.optimize.chain_search import chain_solver
from simhub.optimize.found import Solver
from simhub.optimize.models.capacitated import Capacitated
from simhub.optimize.models.classical import Classical
from simhub.optimize.models.expected_cost import ExpectedCost
from simhub.optimize.models.fortified import Fortified
from simhub.optimize.models.multiple import MultipleAllocation
from simhub.optimize.models.single_backup import SingleBackup
from simhub.optimize.models.whole_states import WholeStates, needs_whole_states
from simhub.study.schema.designs import ClassicalSettings, ExpectedCostSettings, ModelSettings


def _classical(world: World, settings: ClassicalSettings) -> ChainModel:
    if settings.allocation == "multiple":
        return MultipleAllocation(world, settings)
    return (Capacitated if settings.capacitated else Classical)(world, settings)


def expected_cost_model(world: World, settings: ExpectedCostSettings) -> ExpectedCost:
    return (WholeStates if needs_whole_states(world, settings) else ExpectedCost)(world, settings)


# A new model needs a line here, and one in `simhub.study.schema.designs.DESIGN_TABLES`.
MODELS: dict[str, Solver] = {
    "classical": chain_solver(_classical),
    "single-backup": chain_solver(SingleBackup),
    "fortified": chain_solver(Fortified),
    "expected-cost": chain_solver(expected_cost_model),
}


def solve(world: World, settings: ModelSettings) -> Design:
    started = working_clock()
    budget = Budget.of(settings.time_limit, settings.evaluations)
    design, method, objective, bound = MODELS[settings.model](world, settings, budget)
    if bound is not None:
        # A floor above a real design's cost, by more than rounding, is a solver's mistake and proves nothing.
        bound = min(max(bound, 0.0), objective) if bound <= objective * (1 + OPTIMALITY_GAP) + 1e-12 else None
    gap = relative_gap(objective, bound)
    proven = gap is not None and gap <= OPTIMALITY_GAP
    seconds = round(working_clock() - started, 3)
    record = Solve(settings.model, method, "optimal" if proven else "feasible", objective, bound, seconds)
    return replace(design, solve=record)
