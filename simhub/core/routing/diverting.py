"""Least-cost routing for a hub design: flow keeps the design's routes until a hub on them is hit."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise, permutations
from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints
from simhub.base.errors import InputError
from simhub.base.jit import lean_kernel
from simhub.core.routing.flow_plan import NOTHING, Columns, packed
from simhub.core.routing.least_cost import LeastCostRouting
from simhub.core.routing.paths import hub_resources, with_ends
from simhub.core.routing.planner import Planner, Regular, digest_of, regular_of
from simhub.core.routing.router import Router
from simhub.core.routing.state import State, partly_closed

MOST_ROUTES = 20_000


class _Routes(NamedTuple):
    """Every way from a first hub to a last."""

    first: Ints  # [route]: a hub's number
    last: Ints
    cost: Floats
    resources: Ints  # [route, step]


class DivertingRouter(LeastCostRouting):
    """The elements are the sites and then the links.

    The resources are those of `hub_resources`, then the links, and then for each link a gate that is open only
    while that link is down.
    """

    def __init__(self, chains: Router, links_fail: bool, any_hub: bool, diversion_cost: float) -> None:
        """`chains` gives the regular routes. Unless `any_hub`, a site is sent only to those of its chain."""
        super().__init__(chains.instance, chains.design)
        self._chains, self._links_fail, self._diversion = chains, links_fail, diversion_cost
        self._sites, self.capacity = len(self.group_of), chains.capacity
        self._link_number = {
            ends: number for number, link in enumerate(chains.links) for ends in (link, link[::-1])
        }
        self.elements = self._sites + len(chains.links)
        self._usual = np.full(2 * self.elements, np.inf)
        self._usual[self.hub_sites], self._usual[self._sites + self.elements :] = self.capacity, 0.0
        self._allowed = np.ones((self._sites, len(self.hubs)), np.bool_)
        for at, site in enumerate(self.instance.network.sites):
            chain = (site,) if site in self.hubs else self.design.chains.get(site)
            if site in self.hubs or (self.design.allocation == "single" and not (any_hub and chain)):
                self._allowed[at] = np.isin(self.hubs, chain or ())
        self._routes = self._every_route()

    @cached_property
    def planner(self) -> Planner:
        network, given = self.instance.network, self._regular
        content = digest_of(
            *self._routes, *self._legs, self._allowed, *given.paths, self.hub_sites, len(network)
        )
        return Planner(self.demand, self._usual, self._cheapest, self._diversion, content, given)

    @property
    def state_seconds(self) -> float:
        return 2e-3 + len(self.demand.flow) * (5e-6 + 1e-8 * len(self._routes.cost))

    @property
    def links(self) -> list[tuple[str, str]]:
        return self._chains.links

    def link_element(self, link: Sequence[str]) -> int:
        return self._sites + self._link_number[link[0], link[1]]

    def share_cheaper_lost(self) -> float:
        return self._chains.share_cheaper_lost()

    def cut_sets(self) -> dict[frozenset[int], float]:
        flow, found = self.instance.network.flow, dict[frozenset[int], float]()
        for allowed, own in zip(self._allowed, (flow.sum(axis=0) + flow.sum(axis=1)).tolist(), strict=True):
            hubs = frozenset(np.flatnonzero(allowed).tolist())
            found[hubs] = found.get(hubs, 0.0) + own
        return found

    def sites_on(self, resources: Ints) -> Ints:
        return np.where(resources < 2 * self._sites, self._chains.sites_on(resources), NOTHING)

    def resource_capacity(self, state: State, factor: float) -> Floats:
        sites, room = self._sites, self._usual[: self._sites].copy()
        room[self.hub_sites] = state.capacity
        if state.kept is not None:
            load = factor * self._regular.load[:sites]
            room = partly_closed(room, state.kept[self.group_of], self._usual[:sites], load)
        down, broken = state.down[self.group_of], state.down[sites:]
        closed = np.concatenate([down, down, broken, ~broken])
        return np.where(closed, 0.0, np.append(room, np.full(len(closed) - sites, np.inf)))

    @cached_property
    def _legs(self) -> tuple[Floats, Floats]:
        """[site, hub]: the unit cost to the hub, and from it."""
        cost, tariff = self.instance.network.cost, self.instance.tariff
        legs = tariff.collection * cost[:, self.hub_sites], tariff.distribution * cost[self.hub_sites].T
        return np.ascontiguousarray(legs[0]), np.ascontiguousarray(legs[1])

    @cached_property
    def _regular(self) -> Regular:
        """The design's own routes, with all their flow, whether or not it fits."""
        chains, hubs = self._chains, len(self.hubs)
        pair, flow, unit_cost, bundle = chains.regular_routes()
        ways = self._resources([path for _, path in sorted(chains.backbone_paths().items())])
        assert len(ways) == hubs * hubs
        paths = Columns(pair, unit_cost, self._with_ends(pair, ways[bundle]))
        return regular_of(paths, flow, len(self.demand.flow), len(self._usual))

    def _cheapest(self, pairs: Ints, price: Floats, below: Floats) -> Columns:
        """A `PathFinder`. No path costs less than its pair's regular one."""
        routes, demand = self._routes, self.demand
        price_of = np.append(price, 0.0)
        ends = price_of[self._with_ends(pairs, np.empty((len(pairs), 0), np.int32))].sum(axis=1)
        best, cost = np.full(len(pairs), NOTHING), np.empty(len(pairs))
        least = np.nan_to_num(self._regular.unit_cost[pairs])
        origins, destinations = demand.origin[pairs], demand.destination[pairs]
        priced, (to_hub, from_hub) = price_of[routes.resources].sum(axis=1), self._legs
        _choose(
            routes,
            priced,
            to_hub,
            from_hub,
            self._allowed,
            origins,
            destinations,
            least,
            below - ends,
            best,
            cost,
        )
        pairs, cost, best = (values[best != NOTHING] for values in (pairs, cost, best))
        return Columns(pairs, cost, self._with_ends(pairs, routes.resources[best]))

    def _with_ends(self, pairs: Ints, between: Ints) -> Ints:
        is_hub = self.group_of < len(self.hubs)
        return with_ends(self.demand.origin[pairs], self.demand.destination[pairs], is_hub, between)

    def _every_route(self) -> _Routes:
        paths, cost = [], self.instance.network.cost[np.ix_(self.hub_sites, self.hub_sites)]
        for path in self._backbone_paths():
            paths.append(path)
            if len(paths) > MOST_ROUTES:
                cause = (
                    f"the design's links give over {MOST_ROUTES:,} routes, too many for least-cost routing"
                )
                raise InputError(cause, "response.routing", "Use fewer links, or state the network as lanes.")
        first, last = (np.array([path[end] for path in paths]) for end in (0, -1))
        lengths = np.array([sum(cost[hop] for hop in pairwise(path)) for path in paths], float)
        return _Routes(first, last, self.instance.tariff.transfer * lengths, self._resources(paths))

    def _backbone_paths(self) -> Iterator[list[int]]:
        """On a complete backbone, a third hub relays flow only while the direct link is down."""
        hubs = range(len(self.hubs))
        if self.design.links is None:
            for size in range(1, 3 + self._links_fail):
                yield from map(list, permutations(hubs, size))
            return
        near = [[other for other in hubs if self._link(one, other) is not None] for one in hubs]
        pending = [[hub] for hub in hubs]
        while pending:
            yield (path := pending.pop())
            pending += [[*path, other] for other in near[path[-1]] if other not in path]

    def _link(self, one: int, other: int) -> int | None:
        return self._link_number.get((self.hubs[one], self.hubs[other]))

    def _resources(self, paths: list[list[int]]) -> Ints:
        width = max(map(len, paths))
        hubs, links = np.full((2, len(paths), width), NOTHING)
        for row, path in enumerate(paths):
            hubs[row, : len(path)] = path
            if self._links_fail and path:
                links[row, 1 : len(path)] = [self._link(*hop) for hop in pairwise(path)]
                if self.design.links is None and len(path) == 3:
                    links[row, 0] = len(self.links) + (self._link(path[0], path[2]) or 0)
        links = np.where(links == NOTHING, NOTHING, 2 * self._sites + links)
        return packed(np.hstack([hub_resources(self._chains.layout, self.hub_sites, hubs), links]))


@lean_kernel
def _choose(
    routes: _Routes,
    price: Floats,
    to_hub: Floats,
    from_hub: Floats,
    allowed: Flags,
    origins: Ints,
    destinations: Ints,
    least: Floats,
    below: Floats,
    best: Ints,
    cost: Floats,
) -> None:
    """Of routes that tie at the regular cost, the one that is really cheapest is taken."""
    for pair in range(len(origins)):
        origin, destination, lowest, shortest = origins[pair], destinations[pair], below[pair], -np.inf
        for route in range(len(price)):
            first, last = routes.first[route], routes.last[route]
            if allowed[origin, first] and allowed[destination, last]:
                own = to_hub[origin, first] + routes.cost[route] + from_hub[destination, last]
                priced = max(own, least[pair]) + price[route]
                if priced < lowest or (priced == lowest and own < shortest):
                    best[pair], cost[pair], lowest, shortest = route, max(own, least[pair]), priced, own
