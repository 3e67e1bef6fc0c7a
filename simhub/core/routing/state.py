"""A state of a network, and what any kind of routing can tell of it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.core.design.design import Design
from simhub.core.design.lanes import Target
from simhub.core.instance import Instance
from simhub.core.routing.flow_plan import Demand, FlowPlan, demand_of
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


class State(NamedTuple):
    """What is down, how much the first elements can carry, and what partial closures leave of each."""

    down: Flags  # [element]
    capacity: Floats  # as `Routing.capacity`
    kept: Floats | None = None  # [element]: a share, 1 where nothing strikes. None if that is everywhere


class Priced(NamedTuple):
    """One state as arrays. The *gauges* are the hubs, and then any lanes."""

    totals: Floats  # [column]
    site_loss: Floats  # [2·site]: the unserved flow from each site, and then to each
    load: Floats  # [gauge]: what is sent to it, before any is shed
    capacity: Floats  # [gauge], in this state
    spare: Floats  # [gauge]: what is left of that


@dataclass(frozen=True)
class StateCost:
    """What one state loses and costs, per unit of time."""

    metrics: dict[str, float]
    served_flow: float
    routed_load: dict[str, float]  # by hub, before rationing
    spare_capacity: dict[str, float]  # by hub, after rationing
    unserved_from: Floats  # by site
    unserved_to: Floats

    def __getitem__(self, metric: str) -> float:
        return self.metrics[metric]


class Routing(ABC):
    """One design on one instance, for code that need not know how it is routed.

    The hubs are the first elements, in site order.
    """

    group_of: Ints  # [site]: its element
    elements: int
    capacity: (
        Floats  # of the first elements, which can be limited: the hubs, or a lane design's sites and lanes
    )

    def __init__(self, instance: Instance, design: Design) -> None:
        network = instance.network
        design.check_against(network)
        self.instance, self.design = instance, design
        self.hub_sites = np.sort(network.positions(design.hubs))
        self.hubs = [network.sites[site] for site in self.hub_sites]
        self.fixed_cost = instance.fixed_cost(design)

    @cached_property
    def demand(self) -> Demand:
        """The pairs of a `plan`."""
        return demand_of(self.instance, self.design.kind == "facilities")

    @property
    def gauges(self) -> int:
        return len(self.hubs) + (len(self.design.lanes.each) if self.design.lanes else 0)

    @property
    def replans(self) -> bool:
        """Whether flow may leave a regular route that has failed."""
        return True

    @property
    @abstractmethod
    def can_reroute(self) -> bool:
        """Whether any state moves any flow off its regular route."""

    @property
    @abstractmethod
    def state_seconds(self) -> float:
        """Roughly what `priced` takes for a new state, from sizes and not from a clock."""

    @property
    def spoke_elements(self) -> range:
        """The elements that cut off their own flow by being down, and change no other route."""
        return range(0)

    @property
    def links(self) -> list[tuple[str, str]]:
        """The two-way links that can fail."""
        return []

    @abstractmethod
    def site_element(self, site: str) -> int:
        """Of a site that can be down."""

    @abstractmethod
    def link_element(self, link: Sequence[str]) -> int:
        """Of one of `links`."""

    def target_elements(self, target: Target) -> list[int]:
        """Those of a passage, a line or lanes. A design that lacks it has none."""
        return []

    def cut_sets(self) -> dict[frozenset[int], float]:
        """Sets of elements that cut sites off by being down together, with those sites' flow."""
        return {}

    def hubs_in_use(self, state: State) -> Ints | None:
        """[site]: the number of the hub that it is attached to, or -1. None where sites have no chains."""
        return None

    @abstractmethod
    def priced(self, state: State, factor: float = 1.0) -> Priced:
        """When `factor` times the usual flow is offered."""

    @abstractmethod
    def plan(self, state: State, factor: float = 1.0) -> FlowPlan:
        """Where each pair of `demand` goes."""

    @abstractmethod
    def sites_on(self, resources: Ints) -> Ints:
        """The position of the site at which each of a plan's resources stands or ends, or -1."""

    @abstractmethod
    def share_cheaper_lost(self) -> float:
        """The share of all flow whose penalty is less than the cost of its regular route."""

    def state(
        self,
        down: Iterable[str | Target] = (),
        capacity: Mapping[str, float] | None = None,
        down_links: Iterable[Sequence[str]] = (),
        severity: float = 1.0,
    ) -> State:
        """These sites, targets and links closed to that `severity`, and these capacities in place of their own."""
        closed, room = np.zeros(self.elements, np.bool_), self.capacity.copy()
        for item in down:
            closed[self.site_element(item) if isinstance(item, str) else self.target_elements(item)] = True
        closed[list(map(self.link_element, down_links))] = True
        for site, limit in (capacity or {}).items():
            room[self.site_element(site)] = limit
        if severity == 1:
            return State(closed, room)
        return State(np.zeros_like(closed), room, np.where(closed, 1 - severity, 1.0))

    def share_element(self, element: int) -> int:
        """Where `state_of` looks for the share of that element which a partial closure leaves."""
        return self.elements + element

    def state_of(self, values: Mapping[int, float]) -> State:
        """From the least value that any effect gives each harmed element: below 0 for down, or else a limit."""
        down, room, kept = np.zeros(self.elements, np.bool_), self.capacity.copy(), None
        for element, value in values.items():
            if element >= self.elements:
                kept = np.ones(self.elements) if kept is None else kept
                kept[element - self.elements] = min(value, 1.0)
            elif value < 0:
                down[element] = True
            elif element < len(room):
                room[element] = min(room[element], value)
        return State(down, room, kept)

    def totals(self, states: Sequence[State], factor: float = 1.0) -> Floats:
        """[state, column]. `metrics` names the columns."""
        return np.array([self.priced(state, factor).totals for state in states]).reshape(-1, TOTALS)

    def price(
        self,
        down: Iterable[str | Target] = (),
        capacity: Mapping[str, float] | None = None,
        down_links: Iterable[Sequence[str]] = (),
        *,
        rationed: bool = True,
    ) -> StateCost:
        """The `cost` of a `state` given by name. Unless `rationed`, only the limits in `capacity` hold."""
        unlimited = {} if rationed else dict.fromkeys(self.hubs, np.inf)
        return self.cost(self.state(down, {**unlimited, **(capacity or {})}, down_links))

    def cost(self, state: State) -> StateCost:
        """One state in full."""
        totals, site_loss, load, _, spare = self.priced(state)
        return StateCost(
            metrics={name: float(value) for name, value in self.metrics(totals).items()},
            served_flow=float(totals[SERVED]),
            routed_load=dict(zip(self.hubs, load.tolist(), strict=False)),
            spare_capacity=dict(zip(self.hubs, spare.tolist(), strict=False)),
            unserved_from=site_loss[: len(self.group_of)],
            unserved_to=site_loss[len(self.group_of) :],
        )

    def metrics(self, totals: Floats) -> dict[str, Floats]:
        """Every metric by name, from totals in the last axis."""
        transport, penalty, repair = totals[..., TRANSPORT], totals[..., PENALTY], totals[..., REPAIR]
        return {
            "offered_flow": np.full(transport.shape, self.instance.network.total_flow),
            "unserved_flow": totals[..., UNSERVED],
            "rerouted_flow": totals[..., REROUTED],
            "transport_cost": transport,
            "rerouting_cost": totals[..., REROUTING],
            "penalty_cost": penalty,
            "repair_cost": repair,
            "fixed_cost": np.full(transport.shape, self.fixed_cost),
            "total_cost": self.fixed_cost + transport + penalty + repair,
        }

    def repair_cost(self, state: State) -> float:
        return float(self.instance.hub.repair_cost[self.hub_sites] @ state.down[: len(self.hubs)])

    def site_loss(self, lost: Floats) -> Floats:
        """[2·site], from what each pair of `demand` loses."""
        ends = self.demand.origin, self.demand.destination
        return np.concatenate([np.bincount(end, lost, len(self.group_of)) for end in ends])


def partly_closed(capacity: Floats, kept: Floats, usual: Floats, regular_load: Floats) -> Floats:
    """`capacity`, cut to the share `kept` of the `usual` one, or of the regular load where that is unlimited."""
    whole = np.where(np.isinf(usual), regular_load, usual)
    return np.where(kept < 1, np.minimum(capacity, kept * whole), capacity)
