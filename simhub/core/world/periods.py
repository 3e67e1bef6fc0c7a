"""Periods: equal stretches of the horizon, each with its own flows and its own price for a hub."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simhub.core.instance import Instance
from simhub.core.world.profile import Profile
from simhub.core.world.quantities import with_quantities

# The positions of an origin and a destination, their flow in the period, and their flow in the network.
PeriodFlow = tuple[int, int, float, float]


@dataclass(frozen=True)
class Period:
    """How one stretch of the horizon departs from the study's flows and prices."""

    flow_scale: float = 1.0
    recovery: float = 0.0  # the share of a hub's fixed cost that closing it brings back
    flows: tuple[PeriodFlow, ...] | None = None  # None keeps the network's

    def applied_to(self, instance: Instance) -> Instance:
        """A scenario that has changed a pair's flow by some factor changes it by that factor here too."""
        flow = instance.network.flow
        if self.flows is not None:
            scenario, flow = flow, np.zeros_like(flow)
            for origin, destination, own, usual in self.flows:
                flow[origin, destination] = own * (scenario[origin, destination] / usual if usual else 1.0)
        fixed = (1 - self.recovery) * instance.hub.fixed_cost
        return with_quantities(instance, {"flow": self.flow_scale * flow, "fixed_cost": fixed})


def mean_flow(
    periods: Sequence[Period], instance: Instance, profile: Profile | None = None, horizon: float = 1.0
) -> float:
    flows = [period.applied_to(instance).network.total_flow for period in periods] or [
        instance.network.total_flow
    ]
    if profile:
        span = horizon / len(flows)
        flows = [flow * profile.from_time(number * span).mean(span) for number, flow in enumerate(flows)]
    return sum(flows) / len(flows)
