"""The hazards as they meet one design: on/off processes that act on its routing elements."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from simhub.base.errors import InputError
from simhub.core.design.design import Design
from simhub.core.routing.access_router import router_class
from simhub.core.routing.lane_router import LaneRouter
from simhub.core.routing.state import Routing
from simhub.core.world.world import EXPONENTIAL, SpellShape, World
from simhub.disrupt.hazards import Hazard, exposed_sites, hazards_of
from simhub.disrupt.streams import name_key

# An effect's value is a limit on capacity, or one of these. The least of the values on an element holds.
DOWN, UNHARMED = -1.0, math.inf


@dataclass(frozen=True)
class Effect:
    """In each spell, with `chance`, a routing element takes a value uniform between `low` and `high`."""

    element: int
    site: str
    low: float = DOWN
    high: float = DOWN
    chance: float = 1.0
    detail: str | None = None  # a shock's name, or a link's other end


@dataclass(frozen=True)
class Process:
    """On for the share `probability` of the time, in spells of mean `on_time`; or once, from `start`."""

    events: tuple[str, str]  # what the event log calls its going off, and on
    key: np.uint64
    effects: tuple[Effect, ...]
    probability: float
    on_time: float
    on_shape: SpellShape = EXPONENTIAL
    off_shape: SpellShape = EXPONENTIAL
    start: float | None = None
    needs_crew: bool = False
    logged: bool = False

    @property
    def is_wait(self) -> bool:
        """It is no disruption, but the rerouting delay that follows one."""
        return self.events[1] == "wait"

    @property
    def off_time(self) -> float:
        return self.on_time * (1 - self.probability) / self.probability if self.start is None else self.start

    def expected_changes(self, horizon: float) -> float:
        return 2.0 if self.start is not None else 1 + 2 * horizon * self.probability / self.on_time


def router_for(world: World, design: Design) -> Routing:
    if design.lanes:
        return LaneRouter(world.instance, design)
    return router_class(design)(
        world.instance,
        design,
        exposed=world.instance.network.sites if world.processes else exposed_sites(world),
        links_fail=world.link.failure_probability > 0,
        overflow=world.response.overflow == "backup",
        replan=world.response.replan,
    )


def closes_partly(router: Routing, processes: Iterable[Process]) -> bool:
    return any(effect.element >= router.elements for process in processes for effect in process.effects)


def processes_of(world: World, router: Routing) -> list[Process]:
    """Every process that can change the state of the router's design."""
    links = router.links if world.link.failure_probability else ()
    found = (process_of(world, router, hazard) for hazard in hazards_of(world, router.hub_sites, links))
    return [process for process in found if process.effects]


def process_of(world: World, router: Routing, hazard: Hazard) -> Process:
    return Process(
        hazard.events,
        name_key(world.seed, *hazard.stream) if hazard.stream else np.uint64(0),
        tuple(_effects(router, hazard)),
        hazard.probability,
        hazard.on_time,
        hazard.on_shape,
        hazard.off_shape,
        None if hazard.start is None else world.warmup + hazard.start,
        hazard.needs_crew,
        hazard.logged,
    )


def _effects(router: Routing, hazard: Hazard) -> Iterator[Effect]:
    if hazard.is_link:
        yield Effect(router.link_element(hazard.sites), hazard.sites[0], detail=hazard.sites[1])
        return
    for site in hazard.sites:
        if hazard.spares_fortified and site in router.design.fortified:
            continue
        if hazard.closes_spokes or site in router.hubs:
            element, low, high = router.site_element(site), DOWN, DOWN
            if limit := hazard.limit:
                whole = _finite_capacity(router, element, hazard.name) if limit.is_share else 1.0
                low, high = limit.low * whole, limit.high * whole
            yield Effect(element, site, low, high, hazard.chance, hazard.cause)


def _finite_capacity(router: Routing, hub: int, cause: str) -> float:
    if math.isinf(router.capacity[hub]):
        raise InputError(
            f"{cause} leaves hub {router.hubs[hub]!r} a share of an infinite capacity, which changes nothing",
            "hub.capacity",
            "Give it a finite capacity.",
        )
    return float(router.capacity[hub])
