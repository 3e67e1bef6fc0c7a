"""Prices the states of a facility network."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.core.design.access_links import can_reroute, facilities_reached, link_numbers
from simhub.core.design.design import Design
from simhub.core.instance import Instance
from simhub.core.routing.access import nearest_facilities
from simhub.core.routing.layout import ROUNDING, Access
from simhub.core.routing.router import Router
from simhub.core.routing.state import StateCost
from simhub.core.world.quantities import with_quantities


def router_class(design: Design) -> type[Router]:
    return Router if design.access_links is None else AccessRouter


class AccessRouter(Router):
    """Each site is a group, and all the flow from it is its demand, which loads the facility that serves it.

    `chains` has the facilities that each site can reach, the regular one first. Two opposite links are one
    road, and fail together.
    """

    def __init__(
        self,
        instance: Instance,
        design: Design,
        *,
        exposed: Collection[str] = (),
        links_fail: bool = False,
        **_: Any,
    ) -> None:
        network, built = instance.network, design.access_links or ()
        design.check_against(network)
        self._built = link_numbers(instance.candidate_links, network, built)
        self._roads = sorted({_road(link) for link in built})
        failing = self._roads if links_fail else []
        self._road_element = {road: len(network) + number for number, road in enumerate(failing)}
        self.chains = self._chains(instance, design)
        # The hub network of these chains has the same groups, hubs and capacities.
        demand = with_quantities(instance, {"flow": np.diag(network.flow.sum(axis=1))})
        twin = Design(design.hubs, self.chains, fortified=design.fortified, links=())
        super().__init__(replace(demand, load="collected"), twin, exposed=network.sites)
        self.instance, self.design, self.fixed_cost = instance, design, instance.fixed_cost(design)
        self.elements += len(failing)
        self._lay_out_links()

    @property
    def links(self) -> list[tuple[str, str]]:
        return self._roads

    def link_element(self, link: Sequence[str]) -> int:
        return self._road_element[_road(link)]

    def _has_detour(self) -> bool:
        return can_reroute(self.design.access_links or (), self.hubs)

    def share_cheaper_lost(self) -> float:
        layout = self.layout
        cheaper = layout.penalty.diagonal() < layout.regular_cost.diagonal() * (1 - ROUNDING)
        return float(layout.flow.diagonal()[cheaper].sum() / (self.instance.network.total_flow or 1))

    def _chains(self, instance: Instance, design: Design) -> dict[str, list[str]]:
        network = instance.network
        hubs = [site for site in network.sites if site in design.hubs]
        order = hubs + [site for site in network.sites if site not in design.hubs]
        access = self._access(instance, np.argsort(network.positions(order)), len(hubs))
        _, facility, _ = self._settle(access, len(hubs))
        reached = facilities_reached(design.access_links or (), hubs)
        regular = {site: hubs[hub] for site, hub in zip(order, facility, strict=True) if hub >= 0}
        return {site: sorted(reached.get(site, ()), key=lambda hub: hub != regular[site]) for site in order}

    def _access(self, instance: Instance, group_of: Ints, hubs: int) -> Access:
        links, sites = instance.candidate_links, instance.network.sites
        used = self._built[group_of[links.origin[self._built]] >= hubs]
        used = used[np.argsort(group_of[links.destination[used]], kind="stable")]
        origin, destination = links.origin[used], links.destination[used]
        roads = [_road((sites[one], sites[other])) for one, other in zip(origin, destination, strict=True)]
        return Access(
            start=np.searchsorted(group_of[destination], np.arange(len(sites) + 1)),
            origin=group_of[origin],
            destination=group_of[destination],
            unit_cost=links.link_cost[used],
            element=np.array([self._road_element.get(road, -1) for road in roads], np.int64),
            regular_link=np.full(len(sites), -1),
            regular_order=np.empty(0, np.int64),
        )

    def _settle(self, access: Access, hubs: int) -> tuple[Floats, Ints, Ints]:
        """Unit costs, facilities and first links, with everything working."""
        link = np.empty(len(access.regular_link), np.int64)
        down = np.zeros(len(link) + len(self._road_element), np.bool_)
        unit, facility, _ = nearest_facilities(access, hubs, down, link)
        return unit, facility, link

    def _lay_out_links(self) -> None:
        hubs, layout = len(self.hubs), self.layout
        access = self._access(self.instance, self.group_of, hubs)
        unit, facility, link = self._settle(access, hubs)
        order = list(range(hubs))
        for group in order:
            feeders = range(access.start[group], access.start[group + 1])
            order += [access.origin[feeder] for feeder in feeders if link[access.origin[feeder]] == feeder]
        self.layout = layout._replace(
            access=access._replace(regular_link=link, regular_order=np.array(order[hubs:], np.int64)),
            penalty=np.diag(self.instance.penalty.sum(axis=1)[layout.member]),
            regular_cost=np.diag(layout.flow.diagonal() * np.where(facility < 0, 0.0, unit)),
        )


def _road(link: Sequence[str]) -> tuple[str, str]:
    return min(link), max(link)


def price_state(
    instance: Instance,
    design: Design,
    down: Collection[str] = (),
    capacity: Mapping[str, float] | None = None,
    down_links: Collection[Sequence[str]] = (),
    *,
    overflow: bool = False,
) -> StateCost:
    """One state of a design. For many states, keep a `Router`."""

    router = router_class(design)(
        instance, design, exposed=down, links_fail=bool(down_links), overflow=overflow
    )
    return router.price(down, capacity, down_links)
