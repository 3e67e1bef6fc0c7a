"""Moments drawn from a world's stationary state, apart from the simulation's, and what they cost a design."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from simhub.core.arrays import Flags, Floats, Ints
from simhub.core.jit import kernel
from simhub.core.routing.attach import route_state
from simhub.core.routing.layout import ROUNDING, TOTALS, Layout, Routes, empty_routes
from simhub.core.routing.overflow import overflow
from simhub.core.routing.ration import Rationing, empty_rationing, shed
from simhub.core.routing.router import Router
from simhub.core.world import World
from simhub.optimize.regimes import outage_shares


class States(NamedTuple):
    """The states of one hub set, with its hubs in the order of their sites."""

    weight: Floats  # [state]
    down: Flags  # [state, site]
    capacity: Floats  # [state, hub]
    links_down: Flags  # [state, pair of hubs], with no columns where links never fail


class Sample:
    """Every site has its draws whether or not it is a hub, so designs are compared on the same moments."""

    def __init__(self, world: World, size: int, seed: int) -> None:
        self.world, self.size, self.seed = world, size, seed
        network, hub = world.instance.network, world.instance.hub
        random, sites = np.random.default_rng([seed, 0]), len(network)
        self.failed = _spread(random, size, sites) < hub.failure_probability
        # A draw below the probability says that the hub is degraded, and also how badly.
        draw = _spread(random, size, sites) / np.maximum(hub.degraded_probability, 1e-100)
        share = hub.capacity_floor + (1 - hub.capacity_floor) * np.minimum(draw, 1)
        self.capacity = _share_of(hub.capacity, share)
        self.struck, self.scripted = np.zeros((2, size, sites), np.bool_)
        self.shock_capacity = np.full((size, sites), np.inf)
        for shock in world.shocks:
            active = np.flatnonzero(_spread(random, size, 1) < shock.probability)
            hit, reach = np.zeros((size, sites), np.bool_), network.positions(shock.sites)
            hit[np.ix_(active, reach)] = _spread(random, len(active), len(reach)) < shock.hit_probability
            if shock.capacity_left == 0:
                self.struck |= hit
            else:
                left = np.where(hit, hub.capacity * shock.capacity_left, np.inf)
                np.minimum(self.shock_capacity, left, out=self.shock_capacity)
        shares = outage_shares(world, list(world.outages))
        period = np.searchsorted(np.cumsum(list(shares.values()))[:-1], _spread(random, size, 1)[:, 0])
        for index, outages in enumerate(shares):
            for outage in outages:
                where = period == index, network.position(outage.site)
                if outage.capacity is None:
                    self.scripted[where] = True
                else:
                    self.capacity[where] = np.minimum(self.capacity[where], outage.capacity)

    def states(self, hubs: Ints, fortified: Flags) -> States:
        """The distinct states, with those next to each other that differ only in capacities."""
        down = self.struck | self.scripted
        down[:, hubs] = self.scripted[:, hubs] | ((self.failed[:, hubs] | self.struck[:, hubs]) & ~fortified)
        capacity = np.minimum(
            self.capacity[:, hubs], np.where(fortified, np.inf, self.shock_capacity[:, hubs])
        )
        pairs = list(combinations(hubs.tolist(), 2)) if self.world.link.failure_probability else []
        links = np.empty((self.size, len(pairs)), np.bool_)
        for column, pair in enumerate(pairs):
            draw = _spread(np.random.default_rng([self.seed, 1, *pair]), self.size, 1)[:, 0]
            links[:, column] = draw < self.world.link.failure_probability
        flags = np.packbits(np.hstack([down, links]), axis=1)
        rows = np.ascontiguousarray(np.hstack([flags, np.ascontiguousarray(capacity).view(np.uint8)]))
        _, first, count = np.unique(
            rows.view(f"V{rows.shape[1]}")[:, 0], return_index=True, return_counts=True
        )
        return States(count / self.size, down[first], np.ascontiguousarray(capacity[first]), links[first])


def _spread(random: np.random.Generator, size: int, columns: int) -> Floats:
    """Uniform draws, one from each of `size` equal strata, so that every event has very nearly its share."""
    strata = random.permuted(np.tile(np.arange(size)[:, None], columns), axis=0)
    return (strata + random.random((size, columns))) / max(size, 1)


def _share_of(capacity: Floats, share: Floats) -> Floats:
    return np.multiply(capacity, share, out=np.zeros_like(share), where=share > 0)


def price_states(router: Router, states: States, exposed: Ints) -> dict[str, Floats]:
    """Every metric in each state. `exposed` are the sites, besides the hubs, that the router lets be down."""
    down = np.zeros((len(states.weight), router.elements), np.bool_)
    for sites in (router.hub_sites, exposed):
        down[:, router.group_of[sites]] = states.down[:, sites]
    if states.links_down.size:
        down[:, [router.link_element(link) for link in router.links]] = states.links_down
    layout, totals = router.layout, np.empty((len(down), TOTALS))
    routes, work = empty_routes(layout, 1, rationed=True), empty_rationing(len(router.hubs))
    _price(layout, routes, 0, work, down, states.capacity, totals)
    return router.metrics(totals)


@kernel
def _price(
    layout: Layout, routes: Routes, slot: int, work: Rationing, down: Flags, capacity: Floats, totals: Floats
) -> None:
    cost, left, bundle_of = np.empty(layout.flow.shape), np.empty(layout.flow.shape), routes.bundle_of[slot]
    for state in range(len(down)):
        changed, overloaded = state == 0, False
        for element in range(down.shape[1]):
            changed = changed or down[state, element] != down[state - 1, element]
        if changed:
            route_state(layout, down[state], routes, slot, cost)
        for hub in range(capacity.shape[1]):
            overloaded = overloaded or routes.load[slot, hub] > capacity[state, hub] * (1 + ROUNDING)
        for column in range(TOTALS):
            totals[state, column] = routes.totals[slot, column]
        if overloaded:
            shed(layout, routes, slot, capacity[state], work, totals[state])
        if overloaded and layout.overflow:
            for origin in range(len(left)):
                for destination in range(len(left)):
                    bundle = bundle_of[origin, destination]
                    left[origin, destination] = 0.0 if bundle < 0 else 1 - work.share[bundle]
            overflow(layout, routes, slot, down[state], work, totals[state], left)
