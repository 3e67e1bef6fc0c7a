"""Records what becomes of the flow where it waits or varies in time. Pricing still records what strikes."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.core.routing.layout import ROUNDING, TRANSPORT, UNSERVED
from simhub.core.routing.state import Routing
from simhub.core.world.world import Backlog, World
from simhub.simulate.backlog.clock import Clock, clock_of, mean_factors
from simhub.simulate.backlog.fluid import (
    AFTER,
    BACKLOG,
    BEFORE,
    COLUMNS,
    FACTOR,
    LATE,
    LONGEST_BACKLOG,
    LONGEST_LOSS,
    MEANS,
    PEAK_BACKLOG,
    PEAK_LOSS,
    PIECE,
    REPLICATION,
    SPAN,
    TIME,
    Followed,
)
from simhub.simulate.event_log import Columns
from simhub.simulate.timeline import Transitions


class Follower(Protocol):
    """Walks through timelines with their queues."""

    transport: float  # the cost of a normal day's

    def follow(self, clock: Clock, scale: Floats, changes: Transitions, out: Followed) -> tuple[int, Floats]:
        """`scale` multiplies each replication's flow. Returns how many pieces there were, and the loads."""


class Recorded(NamedTuple):
    """What the queues came to over one block of replications."""

    columns: Columns  # a row per replication
    site_loss: Floats  # [replication, 2·site]
    overloaded_share: Floats  # [replication, hub]
    pieces: Floats  # if they are logged, with each replication under its own number
    loads: Floats  # [replication, LOADS, gauge]: of the new flow


class QueueRecorder:
    """Follows one design's queues, block after block. Without a backlog, they are queues that can hold nothing."""

    def __init__(
        self, world: World, router: Routing, follower: Callable[[float], Follower], snapshot: bool
    ) -> None:
        """`follower` is given the rate of catching up."""
        self._world, self._router, self._snapshot = world, router, snapshot
        self._horizon, backlog = float(world.horizon), world.backlog or Backlog(0.0)
        self._warmup = float(world.warmup) if world.backlog else 0.0
        self._clock = clock_of(None if snapshot else world.profile, backlog, -self._warmup, self._horizon)
        self._follower = follower(float(backlog.catch_up) if backlog.max_wait else 0.0)

    def record(self, changes: Transitions, numbers: Ints, logged: bool) -> Recorded:
        """With a backlog, the changes are on the clock that starts with the warm-up."""
        changes = changes._replace(time=changes.time - self._warmup)
        factor = mean_factors(self._world, numbers, self._snapshot)
        scale = factor if self._snapshot else np.ones(len(numbers))
        room = logged * 4 * (len(changes.time) + len(numbers) * self.stretches)
        while True:
            widths = COLUMNS, 2 * len(self._router.group_of), len(self._router.hubs)
            rows, site_loss, overloaded = (np.zeros((len(numbers), width)) for width in widths)
            out = Followed(rows, site_loss, overloaded, np.empty((room, PIECE)))
            count, loads = self._follower.follow(self._clock, scale, changes, out)
            if count <= room or not logged:
                break
            room = count
        means, normal = rows[:, :MEANS] / self._horizon, factor * self._follower.transport
        means[:, TRANSPORT] += normal
        means[means[:, TRANSPORT] < ROUNDING * normal, TRANSPORT] = 0.0
        columns = self._metrics(means, factor) | {"peak_unserved_flow": rows[:, PEAK_LOSS]}
        if not self._snapshot:
            columns["longest_unserved_spell"] = rows[:, LONGEST_LOSS]
        if self._world.backlog:
            columns |= {
                "peak_backlog": rows[:, PEAK_BACKLOG],
                "longest_backlog_spell": rows[:, LONGEST_BACKLOG],
            }
        pieces = out.pieces[:count]
        pieces[:, REPLICATION] = numbers[pieces[:, REPLICATION].astype(np.int64)]
        return Recorded(columns, site_loss, overloaded / self._horizon, pieces, loads)

    def interval_means(self, pieces: Floats, events: Columns) -> Columns:
        """The metrics of each row of an event log. Rows of one moment all show the interval that follows it."""
        # Complex numbers sort by their real part, and then by the other.
        moments = events["replication"] + 1j * events["time"]
        own = np.searchsorted(moments, moments, "right") - 1
        row = np.searchsorted(moments, pieces[:, REPLICATION] + 1j * pieces[:, TIME], "right") - 1
        share = pieces[:, SPAN] / np.bincount(row, pieces[:, SPAN])[row]

        def mean(column: int) -> Floats:
            return np.bincount(row, share * pieces[:, column], len(moments))[own].astype(float)

        factor = mean(FACTOR) if self._world.profile else np.ones(len(moments))
        return self._metrics(np.column_stack([mean(column) for column in range(MEANS)]), factor)

    def bends(self, pieces: Floats) -> Columns:
        """As `Outcome.bends` describes them."""
        pieces = pieces[pieces[:, SPAN] > self._clock.tolerance]
        ends = np.flatnonzero(np.diff(pieces[:, REPLICATION], append=-1)) + 1
        closing = pieces[ends - 1]
        closing[:, TIME], closing[:, SPAN], closing[:, BEFORE] = self._horizon, 0.0, closing[:, AFTER]
        rows = np.insert(pieces, ends, closing, axis=0)
        columns = {"time": TIME, "duration": SPAN, "unserved_flow": UNSERVED}
        columns |= {"backlog": BEFORE} if self._world.backlog else {}
        return {"replication": rows[:, REPLICATION].astype(np.int64)} | {
            name: rows[:, at] for name, at in columns.items()
        }

    @property
    def stretches(self) -> int:
        """Into how many the profile cuts a replication."""
        return len(self._clock.factor)

    def _metrics(self, means: Floats, factor: Floats) -> Columns:
        columns = self._router.metrics(means)
        columns["offered_flow"] *= factor
        if backlog := self._world.backlog:
            waiting = backlog.cost * means[:, BACKLOG]
            columns["total_cost"] += waiting
            columns |= {"backlog": means[:, BACKLOG], "late_flow": means[:, LATE], "waiting_cost": waiting}
        return columns
