"""Follows one replication by name: which sites are down, moved or cut off after each change."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from simhub.base.arrays import Floats
from simhub.core.routing.attach import route_state
from simhub.core.routing.layout import ROUNDING, empty_routes
from simhub.core.routing.router import Router
from simhub.core.world.world import World
from simhub.disrupt.processes import UNHARMED, Process
from simhub.simulate.backlog.clock import highest_factors
from simhub.simulate.timeline import Transitions, causes_of


@dataclass(frozen=True)
class TraceStep:
    """The state from `time` until the next change."""

    time: float
    down: tuple[str, ...]
    waiting: tuple[str, ...]  # up, and sitting out the rerouting delay
    cut_off: tuple[str, ...]  # up, but without a working hub
    moved: dict[str, str]  # the backup that each displaced site is using
    overloaded: tuple[str, ...]  # with a profile, at any time until the next change


class _Scheduled(Protocol):
    world: World
    router: Router
    processes: list[Process]

    def changes(self, replications: range) -> Transitions: ...


def trace_of(simulator: _Scheduled, replication: int) -> list[TraceStep]:
    """A moment for time 0, and one for each later time at which anything changes."""
    router, changes = simulator.router, simulator.changes(range(replication, replication + 1))
    element = causes_of(simulator.processes).element
    waits = np.array([p.events[1] == "wait" for p in simulator.processes for _ in p.effects], dtype=np.bool_)
    value, moments, done = np.full(len(element), UNHARMED), [], 0
    times = np.unique(np.append(np.maximum(changes.time, 0.0), 0.0))
    for time, factor in zip(
        times.tolist(), highest_factors(simulator.world, replication, times), strict=True
    ):
        while done < len(changes.time) and changes.time[done] <= time:
            value[changes.cause[done]] = changes.value[done]
            done += 1
        struck, held = np.full((2, router.elements), UNHARMED)
        np.minimum.at(struck, element[~waits], value[~waits])
        np.minimum.at(held, element, value)
        moments.append(_moment(router, time, factor, struck, held))
    return moments


def _moment(router: Router, time: float, factor: float, struck: Floats, held: Floats) -> TraceStep:
    """`struck` is each element's value from disruptions, and `held` its value with the waits too."""
    layout, hubs = router.layout, router.hubs
    routes = empty_routes(layout, 1, rationed=True)
    route_state(layout, held < 0, routes, 0, np.empty_like(layout.flow))
    capacity = np.clip(held[: len(hubs)], 0, router.capacity)
    down, waiting, cut_off, moved = [], [], [], {}
    for site, group in zip(router.instance.network.sites, router.group_of, strict=True):
        level = -int((held[: len(hubs)] < 0).all()) if layout.multiple else routes.level[0, group]
        if struck[group] < 0:
            down.append(site)
        elif held[group] < 0:
            waiting.append(site)
        elif level < 0:
            cut_off.append(site)
        elif level > 0:
            moved[site] = hubs[layout.chain[group, level]]
    overloaded = tuple(
        hubs[hub] for hub in np.flatnonzero(factor * routes.load[0] > capacity * (1 + ROUNDING))
    )
    return TraceStep(time, tuple(down), tuple(waiting), tuple(cut_off), moved, overloaded)
