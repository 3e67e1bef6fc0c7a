"""Walks from a model's cheapest designs to its safest, by turning the one key that trades the two."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from simhub.core.design import Design
from simhub.core.errors import InfeasibleError, InputError
from simhub.core.world import World
from simhub.optimize.chain_models import expected_cost_model
from simhub.optimize.robust.price import tighten
from simhub.optimize.solve import solve
from simhub.study.schema.designs import (
    ClassicalSettings,
    ExpectedCostSettings,
    FortifiedSettings,
    ModelSettings,
    SingleBackupSettings,
)
from simhub.study.schema.robust import plans_robustly, sees_scenarios


class Point(NamedTuple):
    label: str  # the settings that give this design, such as "weight = 0.1"
    design: Design


def walk(world: World, settings: ModelSettings, points: int) -> Iterator[Point]:
    """At most that many designs, not all of them different."""
    if world.uncertainty and plans_robustly(settings):
        capped = tighten(world, settings, points)
        return (
            Point("no max_regret" if cap is None else f"max_regret = {cap:g}", one) for cap, one in capped
        )
    if not sees_scenarios(settings):
        world = replace(world, uncertainty=None)
    if settings.model not in WALKS:
        raise InputError(
            f"the model {settings.model!r} has no key that trades cost against unserved flow",
            fix=f"Name a design of one of these models: {', '.join(WALKS)}.",
        )
    return WALKS[settings.model](world, settings, points)


def point_at(world: World, settings: ModelSettings, key: str, value: float) -> Point:
    return Point(f"{key} = {value:.12g}", solve(world, settings.model_copy(update={key: value})))


def rounded_up(value: float, digits: int = 3) -> float:
    """A limit that is short to write, and that whatever meets `value` meets too."""
    if value <= 0:
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(value)) + 1 - digits)
    return float(f"{math.ceil(value / unit * (1 - 1e-14)) * unit:.{digits}g}")


def _weights(world: World, settings: SingleBackupSettings, points: int) -> Iterator[Point]:
    """Failures are rare, so the designs change at small weights: the odds fall by a constant factor."""
    for odds in np.geomspace(20, 0.002, points):
        yield point_at(world, settings, "weight", float(f"{odds / (1 + odds):.2g}"))


def _risk_weights(world: World, settings: ModelSettings, points: int) -> Iterator[Point]:
    for weight in np.linspace(0, 1, points):
        yield point_at(world, settings, "risk_weight", round(float(weight), 3))


def _budgets(world: World, settings: FortifiedSettings, points: int) -> Iterator[Point]:
    """From no budget to what the design with an unlimited one spends."""
    richest = solve(
        world, settings.model_copy(update={"budget": float(world.instance.hub.fortification.sum())})
    )
    most = world.instance.fortification_cost(richest)
    yield Point("no budget", solve(world, settings.model_copy(update={"budget": None})))
    for budget in np.linspace(0, most, points)[1:-1] if most else ():
        yield point_at(world, settings, "budget", rounded_up(budget))
    yield Point(f"budget = {rounded_up(most):.12g}", richest)


def _caps(world: World, settings: ExpectedCostSettings, points: int) -> Iterator[Point]:
    """The classical design with backups has the least regular cost. Then the cap on unserved flow tightens."""
    classical = ClassicalSettings(model="classical", backups=settings.backups, **_search(settings))
    yield Point(f"classical, backups = {settings.backups}", solve(world, classical))
    yield from _tightening(world, settings, points - 1)


def _from_classical(world: World, settings: ClassicalSettings, points: int) -> Iterator[Point]:
    """No key of `classical` buys safety with regular cost, so `expected-cost` goes on from its design."""
    design = solve(world, settings)
    yield Point("classical", design)
    search: dict[str, Any] = _search(settings) | {"hubs": settings.hubs or len(design.hubs)}
    safer = ExpectedCostSettings(model="expected-cost", backups=settings.backups, **search)
    for label, design in _tightening(world, safer, points - 1):
        yield Point(f"expected-cost, {label}", design)


def _tightening(world: World, settings: ExpectedCostSettings, points: int) -> Iterator[Point]:
    settings = settings.model_copy(update={"max_unserved": None})
    model, flow = expected_cost_model(world, settings), world.instance.network.total_flow or 1.0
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
                point = point_at(world, settings, "max_unserved", cap)
                share = model.cost_and_loss(point.design)[1] / flow
                yield point


def _search(settings: ModelSettings) -> dict[str, Any]:
    return {key: getattr(settings, key) for key in ("hubs", "time_limit", "evaluations", "seed")}


WALKS: dict[str, Callable[[World, Any, int], Iterator[Point]]] = {
    "classical": _from_classical,
    "single-backup": _weights,
    "risk-regret": _risk_weights,
    "fortified": _budgets,
    "expected-cost": _caps,
}
