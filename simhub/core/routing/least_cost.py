"""What the routings share whose flow is planned by a linear programme."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from simhub.base.arrays import Floats
from simhub.core.design.design import Design
from simhub.core.instance import Instance
from simhub.core.routing.flow_plan import FlowPlan
from simhub.core.routing.layout import (
    PENALTY,
    REPAIR,
    REROUTED,
    REROUTING,
    SERVED,
    TOTALS,
    TRANSPORT,
    UNSERVED,
)
from simhub.core.routing.planner import Planner
from simhub.core.routing.state import Priced, Routing, State


class LeastCostRouting(Routing):
    """Every site is an element of its own, the hubs first."""

    def __init__(self, instance: Instance, design: Design) -> None:
        super().__init__(instance, design)
        others = np.setdiff1d(np.arange(len(instance.network)), self.hub_sites)
        self.group_of = np.argsort(np.append(self.hub_sites, others))

    @cached_property
    @abstractmethod
    def planner(self) -> Planner:
        """Made when it is first needed, as a router is often asked only for its elements."""

    @abstractmethod
    def resource_capacity(self, state: State, factor: float) -> Floats:
        """[resource]: 0 where it is closed."""

    def gauged(self, values: Floats) -> Floats:
        """[gauge], from [resource]."""
        return values[self.hub_sites]

    @property
    def can_reroute(self) -> bool:
        return True

    def site_element(self, site: str) -> int:
        return int(self.group_of[self.instance.network.position(site)])

    def plan(self, state: State, factor: float = 1.0) -> FlowPlan:
        return self.planner.plan(self.resource_capacity(state, factor), factor)

    def worth(self, state: State, factor: float = 1.0) -> Floats:
        """[resource]: what one more unit of its capacity would save."""
        return self.planner.worth(self.resource_capacity(state, factor), factor)

    def priced(self, state: State, factor: float = 1.0) -> Priced:
        plan, totals = self.plan(state, factor), np.empty(TOTALS)
        totals[[REROUTED, TRANSPORT, REROUTING]] = plan.by_pair.sum(axis=0)
        totals[UNSERVED], totals[PENALTY] = plan.unserved.sum(), (plan.unserved * self.demand.penalty).sum()
        totals[SERVED], totals[REPAIR] = plan.flow.sum(), self.repair_cost(state)
        capacity = self.gauged(plan.capacity)
        load = np.minimum(self.gauged(plan.loads), capacity)
        return Priced(totals, self.site_loss(plan.unserved), load, capacity, capacity - load)
