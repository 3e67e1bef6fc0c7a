"""Prices the states of a design made of lanes."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.base.errors import InputError
from simhub.core.design.design import Design
from simhub.core.design.lanes import Target
from simhub.core.instance import Instance
from simhub.core.routing.flow_plan import NOTHING
from simhub.core.routing.lane_search import LaneGraph, cheapest_over_lanes
from simhub.core.routing.least_cost import LeastCostRouting
from simhub.core.routing.planner import Planner, digest_of
from simhub.core.routing.state import State, partly_closed

# Beyond these, the regular plan alone can take hours.
MOST_PAIRS, MOST_LANES = 100_000, 20_000


class LaneRouter(LeastCostRouting):
    """The elements are the sites, the lanes and the passages. The resources are the sites, lanes and detours."""

    def __init__(self, instance: Instance, design: Design, diversion_cost: float = 0.0) -> None:
        super().__init__(instance, design)
        assert design.lanes is not None
        network, self.lanes, self._diversion = instance.network, design.lanes, diversion_cost
        each, self._sites = self.lanes.each, len(network)
        _require_tractable(int(np.count_nonzero(network.flow)), len(each))
        self.origin, self.destination = map(network.positions, zip(*(lane[:2] for lane in each), strict=True))
        capacity, cost, detour_cost, detour_capacity = np.array(
            [(lane.capacity, lane.cost, lane.detour_cost, lane.detour_capacity) for lane in each], float
        ).T
        cost = np.where(np.isnan(cost), network.cost[self.origin, self.destination], cost)
        self._cost = np.array([cost, np.nan_to_num(detour_cost)])
        detour_capacity = np.where(np.isnan(detour_capacity), capacity, detour_capacity)
        self._detour_capacity = instance.lane_scale * np.where(np.isnan(detour_cost), 0.0, detour_capacity)
        by_element = instance.hub.capacity[np.argsort(self.group_of)]
        self.capacity = np.append(by_element, instance.lane_scale * capacity)
        self._passage = {name: len(self.capacity) + at for at, name in enumerate(self.lanes.passages)}
        self._via = np.array([self._passage.get(lane.via, NOTHING) for lane in each])
        self.elements = len(self.capacity) + len(self._passage)
        self._usual = np.concatenate(
            [instance.hub.capacity, self.capacity[self._sites :], np.zeros(len(each))]
        )

    @cached_property
    def planner(self) -> Planner:
        find = partial(cheapest_over_lanes, self._graph, self.demand)
        return Planner(self.demand, self._usual, find, self._diversion, digest_of(*self._graph))

    @cached_property
    def _graph(self) -> LaneGraph:
        leaving, handling = np.argsort(self.origin, kind="stable"), np.full(self._sites, np.inf)
        handling[self.hub_sites] = self.instance.hub.handling_cost[self.hub_sites]
        start = np.searchsorted(self.origin[leaving], np.arange(self._sites + 1))
        return LaneGraph(
            start, leaving, self.destination, np.array(self.lanes.following), self._cost, handling
        )

    @property
    def state_seconds(self) -> float:
        return 2e-3 + 4e-8 * len(self.demand.flow) * len(self.origin)

    @cached_property
    def cheapest_costs(self) -> Floats:
        """[pair]: of a unit on its cheapest path, whatever the capacities. Infinite where it has none."""
        pairs, costs = np.arange(len(self.demand.flow)), np.full(len(self.demand.flow), np.inf)
        price = np.where(self._usual > 0, 0.0, np.inf)
        found = cheapest_over_lanes(self._graph, self.demand, pairs, price, costs)
        costs[found.pair] = found.unit_cost
        return costs

    def share_cheaper_lost(self) -> float:
        """A plan leaves such flow unserved, so a failure never looks like a saving."""
        return 0.0

    def link_element(self, link: Sequence[str]) -> int:
        raise ValueError("a design of lanes has no links")

    def target_elements(self, target: Target) -> list[int]:
        if target.kind == "passage":
            return [self._passage[name] for name in target.names if name in self._passage]
        return [self._sites + lane for lane in self.lanes.struck_by(target)]

    def sites_on(self, resources: Ints) -> Ints:
        return np.concatenate([np.arange(self._sites), self.destination, self.destination, [NOTHING]])[
            resources
        ]

    def gauged(self, values: Floats) -> Floats:
        """A lane's includes its detour's."""
        return np.append(values[self.hub_sites], values[self._sites :].reshape(2, -1).sum(axis=0))

    def resource_capacity(self, state: State, factor: float) -> Floats:
        """Of a passage that is partly closed, that share of each lane's detour opens."""
        sites, lanes = self._sites, slice(self._sites, len(self.capacity))
        kept = np.append(np.where(state.down, 0.0, 1.0 if state.kept is None else state.kept), 1.0)
        load = np.zeros(len(self._usual)) if state.kept is None else self.planner.regular(factor).load
        at_sites = partly_closed(
            state.capacity[self.group_of], kept[self.group_of], self._usual[:sites], load[:sites]
        )
        own, through = kept[lanes], kept[self._via]
        direct = partly_closed(
            state.capacity[lanes], np.minimum(own, through), self._usual[lanes], load[lanes]
        )
        # What strikes the lane itself leaves less for its detour too.
        limit = np.where(state.capacity[lanes] < self._usual[lanes], state.capacity[lanes], np.inf)
        whole = np.minimum(self._detour_capacity, limit)
        detour = partly_closed(whole, own, self._detour_capacity, load[lanes])
        detour = np.multiply(detour, 1 - through, out=np.zeros(len(detour)), where=through < 1)
        return np.concatenate([at_sites, direct, detour])


def _require_tractable(pairs: int, lanes: int) -> None:
    for count, most, what in ((pairs, MOST_PAIRS, "pairs with flow"), (lanes, MOST_LANES, "lanes")):
        if count > most:
            fix = "Merge small sites, or leave out the smallest flows."
            raise InputError(
                f"there are {count:,} {what}, and a design of lanes can have {most:,}", "lanes", fix
            )
