"""The models that take `robust` and `max_regret`, by name."""

from collections.abc import Callable
from functools import partial
from typing import Any

from simhub.core.world import World
from simhub.optimize.chain_models import CHAIN_MODELS
from simhub.optimize.facility.model import FacilityNetwork
from simhub.optimize.multilevel.model import MultilevelScenarios
from simhub.optimize.robust.chains import ChainScenarios
from simhub.optimize.robust.protocol import ScenarioModel

# Each takes a world that has scenarios, and the model's own settings.
SCENARIO_MODELS: dict[str, Callable[[World, Any], ScenarioModel]] = {
    **{name: partial(ChainScenarios, build) for name, build in CHAIN_MODELS.items()},
    "multilevel": lambda world, settings: MultilevelScenarios(world.scenarios, settings),
    "facility-network": FacilityNetwork,
}
