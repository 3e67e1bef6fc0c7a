"""The on/off processes that disrupt one design, and what each does while it is on."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from simhub.core.design import Design
from simhub.core.errors import InputError
from simhub.core.routing.access_router import router_class
from simhub.core.routing.router import Router
from simhub.core.world import EXPONENTIAL, SpellShape, World
from simhub.simulate.streams import name_key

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

    @property
    def off_time(self) -> float:
        return self.on_time * (1 - self.probability) / self.probability if self.start is None else self.start

    def expected_changes(self, horizon: float) -> float:
        return 2.0 if self.start is not None else 1 + 2 * horizon * self.probability / self.on_time


def router_for(world: World, design: Design) -> Router:
    return router_class(design)(
        world.instance,
        design,
        exposed=world.exposed_sites(),
        links_fail=world.link.failure_probability > 0,
        overflow=world.response.overflow == "backup",
        replan=world.response.replan,
    )


def processes_of(world: World, router: Router) -> list[Process]:
    """Every process that can change the state of the router's design."""
    kinds = (_failures, _degradations, _link_failures, _shocks, _outages)
    found = [process for kind in kinds for process in kind(world, router)]
    return [process for process in found if process.probability > 0 and process.effects]


def _failures(world: World, router: Router) -> Iterator[Process]:
    hub = world.instance.hub
    for element, (site, at) in enumerate(zip(router.hubs, router.hub_sites, strict=True)):
        if site not in router.design.fortified:
            key, effect = name_key(world.seed, "failure", site), Effect(element, site)
            yield _repairable(world, "", key, effect, hub.failure_probability[at], hub.repair_time[at])


def _link_failures(world: World, router: Router) -> Iterator[Process]:
    link = world.link
    own = {(one, other): probability for one, other, probability in link.each}
    for ends in router.links if link.failure_probability else ():
        key = name_key(world.seed, "link", *sorted(ends))
        effect = Effect(router.link_element(ends), ends[0], detail=ends[1])
        probability = own.get((min(ends), max(ends)), link.failure_probability)
        yield _repairable(world, "link_", key, effect, probability, link.repair_time)


def _repairable(
    world: World, prefix: str, key: np.uint64, effect: Effect, probability: float, repair_time: float
) -> Process:
    return Process(
        (f"{prefix}repair", f"{prefix}failure"),
        key,
        (effect,),
        float(probability),
        math.inf if probability == 1 else float(repair_time),
        world.spells.down,
        world.spells.up,
        needs_crew=not prefix and probability < 1,
    )


def _degradations(world: World, router: Router) -> Iterator[Process]:
    hub = world.instance.hub
    for element, (site, at) in enumerate(zip(router.hubs, router.hub_sites, strict=True)):
        if hub.degraded_probability[at] > 0 and hub.capacity_floor[at] < 1:
            capacity = _finite_capacity(router, element, "degradation")
            yield Process(
                ("recovery", "degradation"),
                name_key(world.seed, "degradation", site),
                (Effect(element, site, hub.capacity_floor[at] * capacity, capacity),),
                float(hub.degraded_probability[at]),
                float(hub.degraded_time[at]),
                world.spells.degraded,
            )


def _shocks(world: World, router: Router) -> Iterator[Process]:
    for shock in world.shocks:
        effects = []
        for site in shock.sites:
            if site in router.design.fortified:
                continue
            if shock.capacity_left == 0:
                value = DOWN
            elif shock.capacity_left < 1 and site in router.hubs:
                cause = f"the shock {shock.name!r}"
                value = shock.capacity_left * _finite_capacity(router, router.site_element(site), cause)
            else:
                continue
            effects.append(
                Effect(router.site_element(site), site, value, value, shock.hit_probability, shock.name)
            )
        key = name_key(world.seed, "shock", shock.name)
        duration = math.inf if shock.probability == shock.hit_probability == 1 else shock.duration
        yield Process(("shock_end", "shock"), key, tuple(effects), shock.probability, duration, shock.spell)


def _outages(world: World, router: Router) -> Iterator[Process]:
    for outage in world.outages:
        if outage.capacity is None or outage.site in router.hubs:
            value = DOWN if outage.capacity is None else outage.capacity
            effect = Effect(router.site_element(outage.site), outage.site, value, value)
            start = world.warmup + outage.start
            yield Process(
                ("outage_end", "outage"), np.uint64(0), (effect,), 1.0, outage.duration, start=start
            )


def _finite_capacity(router: Router, hub: int, cause: str) -> float:
    if math.isinf(router.capacity[hub]):
        raise InputError(
            f"{cause} leaves hub {router.hubs[hub]!r} a share of an infinite capacity, which changes nothing",
            "hub.capacity",
            "Give it a finite capacity.",
        )
    return float(router.capacity[hub])
