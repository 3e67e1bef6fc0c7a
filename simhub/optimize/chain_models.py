"""The chain models by name. Each gets the search methods, and scenarios, from its line here."""

from collections.abc import Callable
from typing import Any

from simhub.core.world import World
from simhub.optimize.chain_model import ChainModel
from simhub.optimize.models.capacitated import Capacitated
from simhub.optimize.models.classical import Classical
from simhub.optimize.models.expected_cost import ExpectedCost
from simhub.optimize.models.fortified import Fortified
from simhub.optimize.models.multiple import MultipleAllocation
from simhub.optimize.models.single_backup import SingleBackup
from simhub.optimize.models.whole_states import WholeStates, needs_whole_states
from simhub.study.schema.designs import ClassicalSettings, ExpectedCostSettings


def _classical(world: World, settings: ClassicalSettings) -> ChainModel:
    if settings.allocation == "multiple":
        return MultipleAllocation(world, settings)
    return (Capacitated if settings.capacitated else Classical)(world, settings)


def expected_cost_model(world: World, settings: ExpectedCostSettings) -> ExpectedCost:
    return (WholeStates if needs_whole_states(world, settings) else ExpectedCost)(world, settings)


CHAIN_MODELS: dict[str, Callable[[World, Any], ChainModel]] = {
    "classical": _classical,
    "single-backup": SingleBackup,
    "fortified": Fortified,
    "expected-cost": expected_cost_model,
}
