"""What strikes in each period. Whatever has the same values on both sides of a boundary keeps its history.

Only risk scores give a hub or a link other values in another period. It then starts afresh, in its new long-run
state. So a period is a window on a longer history, in which its own values hold throughout.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.base.jit import kernel
from simhub.core.design.design import Design
from simhub.core.world.parts import over_the_horizon, period_count
from simhub.core.world.scenario import keyed_seed
from simhub.core.world.world import World
from simhub.disrupt.hazards import hazards_of
from simhub.disrupt.processes import UNHARMED, Process, processes_of, router_for
from simhub.disrupt.streams import name_key
from simhub.simulate.timeline import Transitions


class PeriodHistory(NamedTuple):
    """The history that a period is cut from. Periods with equal `processes` have the same one."""

    world: World
    design: Design
    processes: list[Process]
    offset: int  # how many periods of it come before this one


class PeriodHistories:
    """A history runs from one boundary at which everything starts afresh to the next."""

    def __init__(self, world: World, design: Design) -> None:
        self._world, self._design, count = world, design, period_count(world)
        self._place = {hub: at for at, hub in enumerate(design.hubs)}
        # [period, hub, hub]: the period since which a hub, or the link between two, has had its values.
        self._since = np.zeros((count, len(design.hubs), len(design.hubs)), np.int32)
        self._edges = [0, *self._follow_scores(), count]

    def of(self, period: int) -> PeriodHistory:
        at = int(np.searchsorted(self._edges, period, side="right"))
        first, end = self._edges[at - 1 : at + 1]
        world, design = over_the_horizon(self._world, self._design, period)
        if len(self._edges) > 2:
            seed = keyed_seed("period", world.seed, first) if first else world.seed
            world = replace(world, seed=seed, horizon=world.horizon * (end - first) / self._edges[-1])
        processes = [
            replace(process, key=name_key(int(process.key), since))
            if (since := self._unchanged_since(process, period)) > first
            else process
            for process in processes_of(world, router_for(world, design))
        ]
        return PeriodHistory(world, design, processes, period - first)

    def _unchanged_since(self, process: Process, period: int) -> int:
        kind, effect = process.events[1], process.effects[0]
        if kind not in ("failure", "link_failure") or process.logged or process.start is not None:
            return 0
        other = effect.site if kind == "failure" else effect.detail or ""
        return int(self._since[period, self._place[effect.site], self._place[other]])

    def _follow_scores(self) -> Iterator[int]:
        """Fill `_since`, and give the periods in which nothing keeps its history, whatever the design."""
        world, network = self._world, self._world.instance.network
        if world.risk is None or len(self._since) == 1:
            return
        scored = np.where(np.eye(len(network), dtype=np.bool_), world.risk.fail_hubs, world.risk.fail_links)
        others = (world.link.failure_probability and not world.risk.fail_links) or any(
            hazard.stream[:1] != ("failure",) or not world.risk.fail_hubs for hazard in hazards_of(world)
        )
        hubs, before = np.ix_(*[network.positions(self._design.hubs)] * 2), world.risk.safe(len(network), 0)
        for period in range(1, len(self._since)):
            safe = world.risk.safe(len(network), period)
            changed = scored & (safe != before)
            self._since[period] = np.where(changed[hubs], period, self._since[period - 1])
            if changed.any() and not (others or (scored & ~changed & (safe < 1)).any()):
                yield period
            before = safe


def window(changes: Transitions, replications: slice, begin: float, end: float, causes: int) -> Transitions:
    """Some replications' changes from `begin` to `end`, with `begin` as time 0 and what still holds before it."""
    start = changes.start[replications.start : replications.stop + 1]
    rows, first = np.empty(start[-1] - start[0], np.int64), np.empty(len(start), np.int64)
    _rows_within(start, changes.time, changes.cause, changes.value, begin, end, causes, rows, first)
    rows = rows[: first[-1]]
    return Transitions(first, changes.time[rows] - begin, changes.cause[rows], changes.value[rows])


@kernel
def _rows_within(
    start: Ints,
    time: Floats,
    cause: Ints,
    value: Floats,
    begin: float,
    end: float,
    causes: int,
    rows: Ints,
    first: Ints,
) -> None:
    latest, count = np.empty(causes, np.int64), 0
    for replication in range(len(start) - 1):
        first[replication] = count
        for row in range(start[replication], start[replication + 1]):
            if time[row] >= begin:
                break
            latest[cause[row]] = row
        for row in range(start[replication], start[replication + 1]):
            if time[row] >= end:
                break
            if time[row] >= begin or (latest[cause[row]] == row and value[row] != UNHARMED):
                rows[count] = row
                count += 1
    first[-1] = count
