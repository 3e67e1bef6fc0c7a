"""Follows one replication by name: which sites are down, moved or cut off after each change."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from simhub.base.arrays import Floats
from simhub.core.routing.layout import ROUNDING
from simhub.core.routing.state import Routing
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
    partly: dict[str, float] = field(default_factory=dict)  # the severity of whatever is closed in part


def trace_of(
    world: World, router: Routing, processes: Sequence[Process], changes: Transitions, replication: int
) -> list[TraceStep]:
    """A step for time 0, and one for each later time at which anything changes in that replication's `changes`."""
    element = causes_of(processes).element
    waits = np.array([p.is_wait for p in processes for _ in p.effects], dtype=np.bool_)
    effects = (effect for process in processes for effect in process.effects)
    names = {effect.element: effect.site for effect in effects if effect.element >= router.elements}
    value, moments, done = np.full(len(element), UNHARMED), [], 0
    times = np.unique(np.append(np.maximum(changes.time, 0.0), 0.0))
    for time, factor in zip(times.tolist(), highest_factors(world, replication, times), strict=True):
        while done < len(changes.time) and changes.time[done] <= time:
            value[changes.cause[done]] = changes.value[done]
            done += 1
        struck, held = np.full((2, 2 * router.elements), UNHARMED)
        np.minimum.at(struck, element[~waits], value[~waits])
        np.minimum.at(held, element, value)
        moments.append(_moment(router, time, factor, struck, held, names))
    return moments


def _moment(
    router: Routing, time: float, factor: float, struck: Floats, held: Floats, names: dict[int, str]
) -> TraceStep:
    """`struck` is each element's value from disruptions, and `held` its value with the waits too."""
    hubs, state = router.hubs, router.state_of({int(at): held[at] for at in np.flatnonzero(held != UNHARMED)})
    in_use, regular = router.hubs_in_use(state), router.hubs_in_use(router.state())
    down, waiting, cut_off, moved = [], [], [], {}
    for at, (site, group) in enumerate(zip(router.instance.network.sites, router.group_of, strict=True)):
        if struck[group] < 0:
            down.append(site)
        elif held[group] < 0:
            waiting.append(site)
        elif state.down[: len(hubs)].all() and not router.design.lanes if in_use is None else in_use[at] < 0:
            cut_off.append(site)
        elif in_use is not None and regular is not None and in_use[at] != regular[at]:
            moved[site] = hubs[in_use[at]]
    _, _, load, capacity, _ = router.priced(state, factor)
    overloaded = tuple(hubs[hub] for hub in np.flatnonzero((load > capacity * (1 + ROUNDING))[: len(hubs)]))
    partly = {name: 1 - float(held[at]) for at, name in names.items() if held[at] < 1 and name not in down}
    return TraceStep(time, tuple(down), tuple(waiting), tuple(cut_off), moved, overloaded, partly)
