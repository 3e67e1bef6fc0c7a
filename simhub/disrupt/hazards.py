"""The one description of what can strike a world's sites and links, whatever the design.

The simulator and the exact values read it through `processes.py`, and the optimiser reads it as it is.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Floats
from simhub.core.design.lanes import Target
from simhub.core.world.calendar import on_tick
from simhub.core.world.scenario import also_failing
from simhub.core.world.world import EXPONENTIAL, History, SiteValues, SpellShape, World
from simhub.disrupt.log_model import Closed, Severities, by_severity, mean_closures

_CLOSING = "reopening", "closure"


class Limit(NamedTuple):
    """The capacity that is left, uniform between `low` and `high`: a share of the hub's own, or an amount.

    A `partial` closure reaches any site, and leaves a share of the regular load where the capacity is unlimited.
    """

    low: float
    high: float
    is_share: bool = True
    partial: bool = False


def closed_by(severity: float) -> Limit | None:
    return None if severity == 1 else Limit(1 - severity, 1 - severity, partial=True)


@dataclass(frozen=True)
class Hazard:
    """On for the share `probability` of the time, in spells of mean `on_time`; or once, from `start`.

    In each spell, each of `sites` and `targets` is hit with `chance`. It is then down, or works within `limit`.
    """

    name: str  # for people
    events: tuple[str, str]  # what the event log calls its going off, and on
    stream: tuple[str, ...]  # with the seed, the key of its random numbers
    sites: tuple[str, ...]  # for a link, its two ends
    probability: float
    on_time: float
    on_shape: SpellShape = EXPONENTIAL
    off_shape: SpellShape = EXPONENTIAL
    start: float | None = None  # counted from the warm-up's end
    chance: float = 1.0
    limit: Limit | None = None
    hubs_only: bool = False  # it leaves a site alone that is no hub. So does any limit but a partial closure
    spares_fortified: bool = False
    needs_crew: bool = False
    is_link: bool = False
    cause: str | None = None  # the name of a cause that its sites have in common, such as a shock's
    in_papers_models: bool = True  # they count its closures among a hub's failures
    logged: bool = False  # the mean of what a log leaves possible, which is not how the simulator draws it
    season: tuple[
        float, ...
    ] = ()  # in proportion to its chance in each bin of the log's year, unless that is even
    targets: tuple[Target, ...] = ()  # what it strikes in a design of lanes, besides sites
    mix: Severities = ()  # where each spell draws its own severity, in place of `limit`

    @property
    def strikes_spokes(self) -> bool:
        return (self.limit is None or self.limit.partial) and not (self.hubs_only or self.is_link)

    @property
    def closes_spokes(self) -> bool:
        return self.limit is None and self.strikes_spokes


def hazards_of(
    world: World,
    hubs: Iterable[int] | None = None,
    links: Iterable[Sequence[str]] = (),
    lanes: Iterable[Target] = (),
) -> list[Hazard]:
    """`hubs` are the positions of the sites that may be hubs, by default all. `links` and `lanes` are a design's.

    The order settles ties in time, so a new kind goes last.
    """
    at = list(range(len(world.instance.network)) if hubs is None else hubs)
    found = (
        *_failures(world, at),
        *_degradations(world, at),
        *link_hazards(world, links),
        *_shocks(world),
        *_outages(world),
        *_closures(world),
        *_logged(world),
        *_lane_failures(world, lanes),
    )
    return [hazard for hazard in found if hazard.probability > 0]


def exposed_sites(world: World) -> set[str]:
    """The sites that can close, wholly or in part, without being hubs."""
    return {site for hazard in hazards_of(world, ()) if hazard.strikes_spokes for site in hazard.sites}


def closed_share(world: World, fortified: bool = False) -> Floats:
    """For a hub at each site, the share of time that it is closed other than by its own failures.

    Shocks and scripted outages are left out, as the papers' models know nothing like them.
    """
    network = world.instance.network
    working = np.ones(len(network))
    replayed, reached = np.zeros((2, len(network)))
    for hazard in sorted(hazards_of(world, ()), key=lambda one: one.start or 0.0):
        if hazard.limit or not hazard.in_papers_models or (fortified and hazard.spares_fortified):
            continue
        at = network.positions(hazard.sites)
        if hazard.start is None:
            working[at] *= 1 - hazard.probability * hazard.chance
        else:
            # Two at one site may overlap.
            end = np.maximum(min(hazard.start + hazard.on_time, world.horizon), reached[at])
            replayed[at] += end - np.maximum(hazard.start, reached[at])
            reached[at] = end
    return 1 - working * (1 - replayed / world.horizon)


def as_hub_failures(world: World) -> World:
    """The world as the papers see it, where a hub's `failure_probability` is its chance of being down.

    With scenarios, that holds for each scenario's instance, and not for the one that they vary.
    """
    closed = tuple(closed_share(world).tolist())
    if not any(closed):
        return world
    world = replace(world, site=SiteValues(), history=None)
    if world.uncertainty:
        return replace(world, uncertainty=replace(world.uncertainty, closed=closed))
    return replace(world, instance=also_failing(world.instance, closed))


def link_hazards(world: World, links: Iterable[Sequence[str]]) -> Iterator[Hazard]:
    link = world.link
    own = {(one, other): probability for one, other, probability in link.each}
    for ends in links if link.failure_probability else ():
        probability = own.get((min(ends), max(ends)), link.failure_probability)
        failure = _repairable(world, ("link", *sorted(ends)), tuple(ends), probability, link.repair_time)
        yield replace(failure, events=("link_repair", "link_failure"), is_link=True)


def _lane_failures(world: World, lanes: Iterable[Target]) -> Iterator[Hazard]:
    link = world.link
    for lane in lanes if link.failure_probability else ():
        failure = _repairable(world, ("lane", *lane.names), (), link.failure_probability, link.repair_time)
        yield replace(failure, events=("lane_repair", "lane_failure"), targets=(lane,))


def _failures(world: World, hubs: Sequence[int]) -> Iterator[Hazard]:
    hub, sites = world.instance.hub, world.instance.network.sites
    for at in hubs:
        probability = float(hub.failure_probability[at])
        failure = _repairable(world, ("failure", sites[at]), (sites[at],), probability, hub.repair_time[at])
        yield replace(failure, hubs_only=True, spares_fortified=True, needs_crew=probability < 1)


def _closures(world: World) -> Iterator[Hazard]:
    values = zip(world.site.failure_probability, world.site.repair_time, strict=True)
    for site, (probability, repair_time) in zip(world.instance.network.sites, values, strict=False):
        closure = _repairable(world, ("closure", site), (site,), probability, repair_time)
        yield replace(closure, name="closure", events=_CLOSING, limit=closed_by(world.site.severity))


def _logged(world: World) -> Iterator[Hazard]:
    if (history := world.history) is None:
        return
    if not history.replay:
        for closed in mean_closures(history, world.log_places, world.horizon):
            yield from (logged_hazard(history, part) for part in by_severity(closed))
        return
    for start, end, site, event, severity in history.rows():
        start, end = on_tick(max(start - history.zero, 0.0)), on_tick(end - history.zero)
        if start < min(end, world.horizon):
            outage = logged_hazard(
                history, Closed((site,), 1.0, end - start, event or None, severities=((1.0, severity),))
            )
            yield replace(outage, stream=(), start=start, logged=False)


def logged_hazard(history: History, closed: Closed) -> Hazard:
    mixed = len(closed.severities) > 1
    return Hazard(
        f"the event {closed.event!r}" if closed.event else "closure",
        _CLOSING,
        ("log", closed.event or "", *closed.sites),
        tuple(site for site in closed.sites if site not in history.passages),
        closed.share,
        closed.length,
        SpellShape("fixed", 0.0) if closed.event else EXPONENTIAL,
        hubs_only=history.hubs_only,
        spares_fortified=history.hubs_only,
        cause=closed.event,
        logged=True,
        season=closed.season,
        limit=None if mixed else closed_by(closed.severities[0][1]),
        targets=_passages(site for site in closed.sites if site in history.passages),
        mix=closed.severities if mixed else (),
    )


def _passages(names: Iterable[str]) -> tuple[Target, ...]:
    return tuple(Target("passage", (name,)) for name in names)


def drawn_history(world: World) -> bool:
    """Whether replications are fresh stretches of time like a log, which is itself only a sample."""
    return world.history is not None and not world.history.replay


def _repairable(
    world: World, stream: tuple[str, ...], sites: tuple[str, ...], probability: float, repair_time: float
) -> Hazard:
    on_time, shapes = math.inf if probability == 1 else float(repair_time), world.spells
    events = "repair", "failure"
    return Hazard("failure", events, stream, sites, float(probability), on_time, shapes.down, shapes.up)


def _degradations(world: World, hubs: Sequence[int]) -> Iterator[Hazard]:
    hub, sites = world.instance.hub, world.instance.network.sites
    for at in hubs:
        if hub.capacity_floor[at] < 1:
            yield Hazard(
                "degradation",
                ("recovery", "degradation"),
                ("degradation", sites[at]),
                (sites[at],),
                float(hub.degraded_probability[at]),
                float(hub.degraded_time[at]),
                world.spells.degraded,
                limit=Limit(float(hub.capacity_floor[at]), 1.0),
            )


def _shocks(world: World) -> Iterator[Hazard]:
    for shock in world.shocks:
        if (left := shock.capacity_left) < 1:
            yield Hazard(
                f"the shock {shock.name!r}",
                ("shock_end", "shock"),
                ("shock", shock.name),
                shock.sites,
                shock.probability,
                math.inf if shock.probability == shock.hit_probability == 1 else shock.duration,
                shock.spell,
                chance=shock.hit_probability,
                limit=Limit(left, left) if left else closed_by(shock.severity),
                targets=_passages(shock.passages),
                spares_fortified=True,
                cause=shock.name,
                in_papers_models=False,
            )


def _outages(world: World) -> Iterator[Hazard]:
    for outage in world.outages:
        limit = closed_by(outage.severity)
        if outage.capacity is not None:
            limit = Limit(outage.capacity, outage.capacity, is_share=False)
        events = "outage_end", "outage"
        yield Hazard(
            "outage",
            events,
            (),
            () if outage.target else (outage.site,),
            1.0,
            outage.duration,
            start=outage.start,
            limit=limit,
            targets=(outage.target,) if outage.target else (),
            in_papers_models=False,
        )
