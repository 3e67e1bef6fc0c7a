"""Words one replication: what struck, which sites moved, and what waited or was lost."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from simhub.base.text import count_of
from simhub.core.metrics import recorded_among
from simhub.core.units import Units
from simhub.core.world.calendar import date_text, day_number
from simhub.core.world.world import World
from simhub.jobs.replay import Replay
from simhub.simulate.event_log import PARTIAL
from simhub.simulate.trace import TraceStep
from simhub.stats.estimate import Estimate

MOST_NAMED = 12

# Each event as it happens, and as it stands at the start. Waits are told with the sites' moves.
_EVENTS = {
    "failure": ("Hub {site} fails.", "Hub {site} is down."),
    "repair": ("Hub {site} is repaired.",) * 2,
    "degradation": ("Hub {site} degrades{capacity}.", "Hub {site} is degraded{capacity}."),
    "recovery": ("Hub {site} is no longer degraded.",) * 2,
    "outage": ("An outage begins at {site}{capacity}.", "An outage is under way at {site}{capacity}."),
    "outage_end": ("The outage at {site} ends.",) * 2,
    "shock": ("The shock '{detail}' strikes {site}.", "The shock '{detail}' is over {site}."),
    "shock_end": ("The shock '{detail}' lifts from {site}.",) * 2,
    "link_failure": (
        "The link between {site} and {detail} fails.",
        "The link between {site} and {detail} is down.",
    ),
    "link_repair": ("The link between {site} and {detail} is repaired.",) * 2,
    "lane_failure": ("The lane {site} fails.", "The lane {site} is down."),
    "lane_repair": ("The lane {site} is repaired.",) * 2,
    "partial_outage": (
        "A partial outage begins at {site}{capacity}.",
        "A partial outage is under way at {site}{capacity}.",
    ),
    "partial_outage_end": ("The outage at {site} ends.",) * 2,
    "partial_shock": ("The shock '{detail}' partly closes {site}.",) * 2,
    "partial_shock_end": ("The shock '{detail}' lifts from {site}.",) * 2,
    "partial_closure": ("Partly closed{cause}: {site}.",) * 2,
    "partial_reopening": ("Reopened{cause}: {site}.",) * 2,
    "closure": ("Closed{cause}: {site}.",) * 2,
    "reopening": ("Reopened{cause}: {site}.",) * 2,
    "process": (
        "The process '{detail}' strikes {site}{capacity}.",
        "The process '{detail}' holds {site}{capacity}.",
    ),
    "process_end": ("The process '{detail}' releases {site}.",) * 2,
}
# These name all the sites that they reach at one moment in one sentence.
_SHARED = ("shock", "shock_end", "closure", "reopening", "outage", "outage_end")


def tell(replay: Replay, design: str, replication: int) -> Iterator[str]:
    world, units = replay.world, replay.world.units
    warmup = f", after a warm-up of {_length(world.warmup, units, 6)}" if world.warmup else ""
    span = "a single moment" if world.snapshot else f"a horizon of {_length(world.horizon, units, 6)}{warmup}"
    scenario = "" if replay.scenario is None else f", in the scenario '{replay.scenario}'"
    yield f"Replication {replication} of {design}: {span}{scenario}."
    yield ""
    width = len(_stamp(world, world.horizon))
    before, losing = TraceStep(0.0, (), (), (), {}, ()), False
    by_time = groupby(replay.events.itertuples(), key=lambda row: row.time)
    for moment, (time, group) in zip(replay.trace, by_time, strict=True):
        rows = list(group)
        row, lines = rows[-1], [*_happenings(rows), *_moves(before, moment)]
        if row.rerouted_flow and row.offered_flow and not moment.moved:
            lines.append(f"{_figure(100 * row.rerouted_flow / row.offered_flow)}% of the flow is rerouted.")
        if waits := list(_waits(replay, row)):
            lines += waits
        elif row.unserved_flow or losing or not lines:
            lines.append(_loss(row, world))
        for index, line in enumerate(lines):
            yield f"{'' if index else _stamp(world, time):>{width}}  {line}"
        before, losing = moment, row.unserved_flow > 0 and not waits
    yield ""
    yield from _summary(replay)


def _stamp(world: World, time: float) -> str:
    if world.start is None or world.snapshot:
        return f"{time:.{max(2, 4 - math.floor(math.log10(world.horizon)))}f}"
    minutes = round(1440 * (day_number(world.start) + time / world.units.length_of("day")))
    day, _, clock = date_text(minutes / 1440).partition("T")
    return f"{day} {clock[:5] or '00:00'}"


def _happenings(rows: Sequence[Any]) -> Iterator[str]:
    told = [row for row in rows if row.event in _EVENTS]
    opening = rows[0].event in ("start", "period")
    if opening and isinstance(rows[0].detail, str):
        yield f"Period {rows[0].detail}."
    if opening and not told:
        yield "Everything works."
    for _, group in groupby(told, lambda row: (row.event, str(row.detail) if _is_shared(row) else row.Index)):
        same = list(group)
        row = same[0]
        capacity = f" (capacity {_figure(row.capacity)})" if 0 < row.capacity < math.inf else ""
        cause = f" (event '{row.detail}')" if isinstance(row.detail, str) else ""
        sites = _names([row.site for row in same])
        yield _EVENTS[row.event][opening].format(
            site=sites, detail=row.detail, capacity=capacity, cause=cause
        )


def _is_shared(row: Any) -> bool:
    """An outage is, where it strikes a whole line."""
    event = row.event.removeprefix(PARTIAL)
    return event in _SHARED and (isinstance(row.detail, str) or not event.startswith("outage"))


def _moves(before: TraceStep, now: TraceStep) -> Iterator[str]:
    arrivals: dict[str, list[str]] = {}
    for site, hub in now.moved.items():
        if before.moved.get(site) != hub:
            arrivals.setdefault(hub, []).append(site)
    for hub, sites in arrivals.items():
        yield f"Moved to {hub}: {_names(sites)}."
    away = {*now.moved, *now.cut_off, *now.waiting, *now.down}
    changes: dict[str, Iterable[str]] = {
        "Waiting to be rerouted": (site for site in now.waiting if site not in before.waiting),
        "Cut off": (site for site in now.cut_off if site not in before.cut_off),
        "Back on the regular hub": (
            s for s in (*before.moved, *before.waiting, *before.cut_off) if s not in away
        ),
        "Overloaded": now.overloaded,
        "Closed in part": (
            f"{name} {100 * share:.3g}%"
            for name, share in now.partly.items()
            if before.partly.get(name) != share
        ),
    }
    for label, found in changes.items():
        if sites := list(found):
            yield f"{label}: {_names(sites)}."


def _waits(replay: Replay, row: Any) -> Iterator[str]:
    """What becomes of the backlog until the next change."""
    world, curve = replay.world, replay.curve
    if curve is None or world.backlog is None or not row.backlog:
        return
    bends, begin, end = curve["time"].to_numpy(), row.time, row.time + row.duration
    times = np.array([begin, *bends[(begin < bends) & (bends < end)], end])
    amounts = np.interp(times, bends, curve["backlog"])
    amounts[amounts < 1e-9 * amounts.max()] = 0.0
    first, peak, last = (world.units.flow_text(amount) for amount in (amounts[0], amounts.max(), amounts[-1]))
    if not amounts[-1]:
        cleared = _length(times[np.flatnonzero(amounts)[-1] + 1] - begin, world.units)
        rise = f"of {first}" if peak == first else f"peaks at {peak}, and"
        yield f"The backlog {rise} is cleared after {cleared}."
    else:
        change = f"stays at {last}" if first == peak == last else f"goes from {first} to {last}"
        top = "" if peak in (first, last) else f", with a peak of {peak}"
        yield f"The backlog {change} over {_length(row.duration, world.units)}{top}."
    if row.late_flow:
        yield f"Served late: {world.units.flow_text(row.late_flow * row.duration)}."
    if row.unserved_flow:
        waited = _length(world.backlog.max_wait, world.units)
        yield f"Lost after waiting {waited}: {world.units.flow_text(row.unserved_flow * row.duration)}."


def _loss(row: Any, world: World) -> str:
    if not row.unserved_flow:
        return "All flow is served."
    share = f"{_figure(100 * row.unserved_flow / row.offered_flow)}% of the flow is unserved"
    if world.snapshot:
        return f"{share}."
    lost = f"{world.units.flow_text(row.unserved_flow * row.duration)} {'are' if world.units.flow else 'is'} lost"
    return f"{share}{' on average' if world.profile else ''} for {_length(row.duration, world.units)}, so {lost}."


def _summary(replay: Replay) -> Iterator[str]:
    world, row, units = replay.world, replay.row, replay.world.units
    money = units.money_text(row["total_cost"]) if units.money else Estimate(row["total_cost"], 0)
    cost = f"{money} {units.per_time}"
    if world.snapshot:
        yield f"The total cost is {cost}."
        return
    percent = 100 / (row["offered_flow"] or 1)
    yield (
        f"In all, {count_of(int(row['failures']), 'hub failure')}. {_figure(row['unserved_flow'] * percent)}% of "
        f"the flow was unserved, which is {units.flow_text(row['unserved_flow'] * world.horizon)} lost. "
        f"The total cost was {cost}."
    )
    if peak := row["peak_unserved_flow"]:
        # Where the flow varies, its mean is not what the worst moment's loss is a share of.
        worst = (
            f"{units.flow_text(peak)} {units.per_time}" if world.profile else f"{_figure(peak * percent)}%"
        )
        yield (
            f"At the worst moment {worst} {'went' if world.profile else 'was'} unserved. "
            f"The longest spell with any loss lasted {_length(row['longest_unserved_spell'], units)}."
        )
    if world.processes:
        paid = units.money_text(row["process_cost"] * world.horizon)
        recorded = "".join(f" {name}: {row[name]:,.6g}." for name in recorded_among(row))
        yield f"The processes paid {paid} in all.{recorded}"
    if row.get("peak_backlog"):
        yield (
            f"The backlog peaked at {units.flow_text(row['peak_backlog'])}, and its longest spell lasted "
            f"{_length(row['longest_backlog_spell'], units)}. {_figure(row['late_flow'] * percent)}% of the flow "
            f"was served late, and the mean wait was {_length(row['backlog'] * percent / 100, units)}."
        )


def _length(time: float, units: Units, digits: int = 3) -> str:
    return units.time_text(time) if units.time else Estimate(float(f"{time:.{digits}g}"), 0).text()


def _figure(value: float) -> str:
    return Estimate(float(f"{value:.3g}"), 0).text()


def _names(sites: Sequence[str]) -> str:
    if len(sites) <= MOST_NAMED:
        return ", ".join(sites)
    return f"{', '.join(sites[: MOST_NAMED - 2])} and {len(sites) - MOST_NAMED + 2} more"
