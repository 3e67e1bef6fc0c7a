"""The chain models by name. Each gets the search methods, scenarios and a frontier from its line here."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from simhub.base.errors import InfeasibleError, InputError
from simhub.core.design.design import Design
from simhub.core.world.world import World
from simhub.disrupt.states.regimes import regimes_of
from simhub.optimize.chain.methods.exact import require_small
from simhub.optimize.chain.model import ChainModel
from simhub.optimize.chain.models.capacitated import Capacitated
from simhub.optimize.chain.models.classical import Classical
from simhub.optimize.chain.models.expected_cost import ExpectedCost
from simhub.optimize.chain.models.expected_multiple import ExpectedMultiple
from simhub.optimize.chain.models.fortified import Fortified
from simhub.optimize.chain.models.multiple import MultipleAllocation
from simhub.optimize.chain.models.single_backup import SingleBackup
from simhub.optimize.chain.models.whole_states import WholeStates, has_closed_form
from simhub.optimize.chain.scenarios import ChainScenarios
from simhub.optimize.chain.search import chain_solver
from simhub.optimize.chain.solution import Solution
from simhub.optimize.chain.warm_starts import WarmStarts
from simhub.optimize.common.family import Family, Point, SolveResult, Solving, Statement, point_at, rounded_up
from simhub.study.schema.designs import (
    ClassicalSettings,
    ExpectedCostSettings,
    FortifiedSettings,
    ModelSettings,
    SingleBackupSettings,
)

BOUNDING_METHODS = ("auto", "exact", "branch-and-bound", "milp")


def _classical(world: World, settings: ClassicalSettings) -> ChainModel:
    if settings.allocation == "multiple":
        return MultipleAllocation(world, settings)
    return (Capacitated if settings.capacitated else Classical)(world, settings)


def expected_cost_model(world: World, settings: ExpectedCostSettings) -> ExpectedCost:
    """The simplest form of the model that can price this world."""
    if world.backlog and not world.flow_waits:
        world = replace(world, backlog=None)
    regimes = regimes_of(world)
    if settings.allocation == "multiple":
        return ExpectedMultiple(world, settings, regimes)
    model = (ExpectedCost if has_closed_form(world, settings, regimes) else WholeStates)(
        world, settings, regimes
    )
    model.warm_starts = WarmStarts(model)
    return model


def _why_no_bound(found: SolveResult, settings: ModelSettings) -> str:
    if settings.method not in BOUNDING_METHODS:
        return f"{settings.method} gives none"
    if (found.details or {}).get("scenarios"):
        return "not every scenario's optimum is proven"
    return "time_limit is too short to list the hub sets" if found.method == "exact" else "time_limit ran out"


def _statement(build: Callable[[World, Any], ChainModel], world: World, settings: ModelSettings) -> Statement:
    if world.uncertainty:
        raise InputError("its MILP cannot plan for several scenarios", fix='Set robust = "nominal".')
    require_small(model := build(world, settings))
    milp = model.formulate()

    def design() -> Design:
        solution = Solution(*milp.choice(), 0.0)
        return model.sized(len(solution.hubs)).design(solution)

    return Statement(milp.stated(), design)


def _family(build: Callable[[World, Any], ChainModel], walk: Any, milp: bool = True) -> Family:
    stated = partial(_statement, build) if milp else None
    return Family(chain_solver(build), partial(ChainScenarios, build), walk, None, _why_no_bound, stated)


def along_weights(
    solve: Solving, world: World, settings: SingleBackupSettings, points: int
) -> Iterator[Point]:
    """Failures are rare, so the designs change at small weights: the odds fall by a constant factor."""
    for odds in np.geomspace(20, 0.002, points):
        yield point_at(solve, world, settings, "weight", float(f"{odds / (1 + odds):.2g}"))


def along_budgets(solve: Solving, world: World, settings: FortifiedSettings, points: int) -> Iterator[Point]:
    """From no budget to what the design with an unlimited one spends."""
    richest = solve(
        world, settings.model_copy(update={"budget": float(world.instance.hub.fortification.sum())})
    )
    most = world.instance.fortification_cost(richest)
    yield Point("no budget", solve(world, settings.model_copy(update={"budget": None})))
    for budget in np.linspace(0, most, points)[1:-1] if most else ():
        yield point_at(solve, world, settings, "budget", rounded_up(budget))
    yield Point(f"budget = {rounded_up(most):.12g}", richest)


def along_caps(solve: Solving, world: World, settings: ExpectedCostSettings, points: int) -> Iterator[Point]:
    """The classical design with backups has the least regular cost. Then the cap on unserved flow tightens."""
    multiple = settings.allocation == "multiple"
    own: dict[str, Any] = {"allocation": "multiple"} if multiple else {"backups": settings.backups}
    classical = ClassicalSettings(model="classical", **own, **_search(settings))
    label = "classical" if multiple else f"classical, backups = {settings.backups}"
    # It gives every site all its backups, which the rules may not allow.
    with suppress(InfeasibleError):
        yield Point(label, solve(world, classical.under_rules_of(settings)))
    yield from _tightening(solve, world, settings, points - 1)


def from_classical(solve: Solving, world: World, settings: ClassicalSettings, points: int) -> Iterator[Point]:
    """No key of `classical` buys safety with regular cost, so `expected-cost` goes on from its design."""
    design = solve(world, settings)
    yield Point("classical", design)
    search: dict[str, Any] = _search(settings) | {"hubs": settings.hubs or len(design.hubs)}
    safer = ExpectedCostSettings(model="expected-cost", backups=settings.backups, **search)
    for label, design in _tightening(solve, world, safer.under_rules_of(settings), points - 1):
        yield Point(f"expected-cost, {label}", design)


def _tightening(solve: Solving, world: World, settings: ExpectedCostSettings, points: int) -> Iterator[Point]:
    settings = settings.model_copy(update={"max_unserved": None})
    model = expected_cost_model(world, settings)
    flow = model.instance.network.total_flow or 1.0
    design = solve(world, settings)
    yield Point("no max_unserved", design)
    share = model.cost_and_loss(design)[1] / flow
    # Under a penalty that dwarfs every other cost, the design loses the least that it can.
    dwarfing = 1e6 * (design.solve.objective / flow if design.solve else 0.0) + 1.0
    tariff = replace(world.instance.tariff, penalty_factor=0.0, penalty_per_unit=dwarfing)
    fearful = replace(world, instance=replace(world.instance, tariff=tariff))
    least = model.cost_and_loss(solve(fearful, settings.model_copy(update={"tail_weight": 0.0})))[1] / flow
    for cap in map(rounded_up, np.linspace(share, least, points)[1:]):
        if cap < share:
            with suppress(InfeasibleError):
                point = point_at(solve, world, settings, "max_unserved", cap)
                share = model.cost_and_loss(point.design)[1] / flow
                yield point


def _search(settings: ModelSettings) -> dict[str, Any]:
    return settings.model_dump(
        include={"hubs", "time_limit", "evaluations", "seed", "gap"}, exclude_none=True
    )


CHAIN_MODELS = {
    "classical": _family(_classical, from_classical),
    "single-backup": _family(SingleBackup, along_weights),
    "fortified": _family(Fortified, along_budgets),
    "expected-cost": _family(expected_cost_model, along_caps, milp=False),
}
