"""Simulates one design: draw the spells, schedule them, price the timeline."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.base.moments import Moments, WeightedMoments
from simhub.core.design.design import Design
from simhub.core.routing.router import Router
from simhub.core.routing.state import Routing
from simhub.core.world.parts import has_periods
from simhub.core.world.world import World
from simhub.disrupt.processes import closes_partly, router_for
from simhub.simulate.backlog.by_kind import KindQueues, kinds_of
from simhub.simulate.backlog.by_pair import PairQueues
from simhub.simulate.backlog.recorder import Follower, QueueRecorder
from simhub.simulate.backlog.strikes import StrikeCounter
from simhub.simulate.backlog.walk import GroupQueues
from simhub.simulate.by_state import StatePricer
from simhub.simulate.controls import Controls
from simhub.simulate.event_log import Columns, event_columns, joined
from simhub.simulate.importance import WEIGHT, Overlaps
from simhub.simulate.pricing import (
    COLUMNS,
    FAILURES,
    FULL_SHARE,
    LIMIT,
    LONGEST,
    MEAN_LOAD,
    PEAK,
    PEAK_LOAD,
    Priced,
    Pricer,
    cause_index_of,
)
from simhub.simulate.sources import Source, drawn_source
from simhub.simulate.timeline import Transitions, after_warmup, causes_of
from simhub.simulate.trace import TraceStep, trace_of

# Replications are worked in blocks of about this many changes, whose arrays stay in the processor's cache.
BLOCK_CHANGES = 30_000

Replications = range | Ints  # their numbers, in rising order
# By an `Outcome`'s table and measure: a row per replication, and a column per site, hub or lane.
Measures = dict[tuple[str, str], Floats]


@dataclass(frozen=True)
class Outcome:
    """What some replications of one design came to."""

    replications: Columns  # a row per replication
    events: Columns | None  # None if none of them is logged
    sites: dict[str, Moments]  # `unserved_from` and `unserved_to`, in site order
    hubs: dict[str, Moments]  # `down_share`, `overloaded_share`, `mean_load` and `peak_load`, in site order
    lanes: dict[str, Moments]  # `mean_load`, `peak_load` and `full_share`, if the design has lanes
    # Of the logged replications, with a backlog or a profile: a row at every bend, and at the horizon. It has the
    # `replication`, the `time`, the `duration` until the next row, the `unserved_flow` in it, and any `backlog`.
    bends: Columns | None = None
    process_changes: Columns | None = (
        None  # what users' processes closed and limited in the logged replications
    )

    @property
    def moments(self) -> dict[tuple[str, str], Moments]:
        """By table and measure."""
        tables = {"sites": self.sites, "hubs": self.hubs, "lanes": self.lanes}
        return {(table, name): one for table, measures in tables.items() for name, one in measures.items()}

    @property
    def curve(self) -> Columns | None:
        """The bends, if flow can wait. The backlog is linear between them."""
        return self.bends if self.bends and "backlog" in self.bends else None


class _Pricing(NamedTuple):
    """What a simulator keeps from one run to the next, with the states that they have routed."""

    pricer: Pricer | StatePricer | StrikeCounter
    queues: QueueRecorder | None


class DesignSimulator(Protocol):
    """What `simulator_for` gives, whether or not the world has scenarios or periods."""

    hubs: list[str]  # in site order

    @property
    def expected_changes(self) -> float:
        """In one replication."""

    def run(self, replications: Replications, log_below: int = 0) -> Outcome:
        """Simulate the replications with these numbers, and log those numbered below `log_below`."""

    def trace(self, replication: int) -> list[TraceStep]:
        """Where the sites are at each distinct time of that replication's log."""


class Simulator:
    """A design in a world without scenarios or periods."""

    def __init__(
        self,
        world: World,
        design: Design,
        engine: str = "simpy",
        source: Callable[[Routing], Source] | None = None,
        reduction: Controls | Overlaps | None = None,
        brief: bool = False,
    ) -> None:
        """`source` makes what stands in for the world's own disruptions. A `reduction` adds its columns to the rows.

        A `brief` simulator follows queues in the general way, as a faster kernel would not repay its compiling.
        """
        if world.uncertainty is not None or has_periods(world, design):
            raise ValueError("a world with scenarios or periods needs `simulator_for`")
        self.world, self.router = world, router_for(world, design)
        self.hubs, self._snapshot = self.router.hubs, engine == "snapshot"
        self._reduction, self._brief = reduction, brief
        if isinstance(reduction, Overlaps):
            source = partial(reduction.source, world, engine=engine)
        self.source = source(self.router) if source else drawn_source(world, self.router, engine)
        self.processes, self.expected_changes = self.source.processes, self.source.expected_changes
        self._pricing: _Pricing | None = None
        self._causes = causes_of(self.processes)

    def run(
        self, replications: Replications, log_below: int = 0, kept: list[Measures] | None = None
    ) -> Outcome:
        """`kept` gathers each block's measures."""
        world, router, horizon = self.world, self.router, float(self.world.horizon)
        sites, hubs = len(router.group_of), len(router.hubs)
        # A run that is interrupted leaves them midway, so they are kept only once it has ended.
        (pricer, queues), self._pricing = self._pricing or self._new_pricing(), None
        rows, moments, events, bends = [], [], [], []
        for block in self._blocks(numbers_of(replications), log_below, queues.stretches if queues else 0):
            history = self.source.transitions(block)
            changes = self._measured(history)
            logged = len(changes.time) + len(block) if block[0] < log_below else 0
            out = Priced(
                np.empty((len(block), COLUMNS)),
                np.empty((len(block), 2 * sites + 2 * hubs)),
                np.empty((logged, LIMIT + 1)),
            )
            loads = pricer.price(changes, horizon, out)
            rows.append(self._columns(block, out.rows))
            if logged:
                events.append(event_columns(router, self.processes, changes, out.log, block, horizon))
            if queues:
                recorded = queues.record(history if world.backlog else changes, block, bool(logged))
                rows[-1] |= recorded.columns
                out.exposure[:, : 2 * sites] = recorded.site_loss
                out.exposure[:, 2 * sites + hubs :], loads = recorded.overloaded_share, recorded.loads
                if logged:
                    events[-1] |= queues.interval_means(recorded.pieces, events[-1])
                    bends.append(queues.bends(recorded.pieces))
            if self._reduction is not None:
                rows[-1] |= self._reduction.columns(block, history)
            if (weight := rows[-1].get(WEIGHT)) is not None and logged:
                events[-1][WEIGHT] = weight[np.searchsorted(block, events[-1]["replication"])]
            moments.append(moments_of(measures := self._measures(out.exposure, loads), weight))
            if kept is not None:
                kept.append(measures)
        self._pricing = _Pricing(pricer, queues)
        outcome = outcome_of(joined(rows), joined(events) if events else None, moments)
        return replace(outcome, bends=joined(bends) if bends else None)

    def changes(self, replications: Replications) -> Transitions:
        """What strikes and what waits to be rerouted, from the warm-up's end."""
        return self._measured(self.source.transitions(numbers_of(replications)))

    def trace(self, replication: int) -> list[TraceStep]:
        changes = self.changes(range(replication, replication + 1))
        return trace_of(self.world, self.router, self.processes, changes, replication)

    def forget_states(self) -> None:
        """Free the routed states, which are otherwise kept from one run to the next."""
        self._pricing = None

    def _new_pricing(self) -> _Pricing:
        """Kernels price a hub design's own routes. Any other routing, or a partial closure, is asked state by state."""
        world, router, element = self.world, self.router, self._causes.element
        queued = bool(world.backlog or world.profile)
        pricer: Pricer | StrikeCounter | None = None
        follower: Callable[[float], Follower] = partial(PairQueues, router, element)
        if isinstance(router, Router) and not closes_partly(router, self.processes):
            rationed = bool(np.isfinite(router.capacity).any() or (self._causes.low >= 0).any())
            index = cause_index_of(element, router.elements, router.capacity, rationed)
            drawn = [one for one in self.processes if not one.is_wait]
            pricer = StrikeCounter(index) if queued else Pricer(router, index, drawn)
            follower = partial(GroupQueues, router, index)
            steady = queued and not (rationed or world.profile or self._brief)
            if steady and (kinds := kinds_of(router, self.processes)):
                follower = partial(KindQueues, router, index, kinds)
        queues = QueueRecorder(world, router, follower, self._snapshot) if queued else None
        return _Pricing(pricer or StatePricer(router, element), queues)

    def _measures(self, exposure: Floats, loads: Floats) -> Measures:
        sites, hubs = len(self.router.group_of), len(self.hubs)
        keys = [
            ("sites", "unserved_from"),
            ("sites", "unserved_to"),
            ("hubs", "down_share"),
            ("hubs", "overloaded_share"),
        ]
        measures = dict(
            zip(keys, np.split(exposure, [sites, 2 * sites, 2 * sites + hubs], axis=1), strict=True)
        )
        for name, row in (("mean_load", MEAN_LOAD), ("peak_load", PEAK_LOAD), ("full_share", FULL_SHARE)):
            if row != FULL_SHARE:
                measures["hubs", name] = loads[:, row, :hubs]
            if self.router.gauges > hubs:
                measures["lanes", name] = loads[:, row, hubs:]
        return measures

    def _measured(self, history: Transitions) -> Transitions:
        if self.world.warmup and not self._snapshot:
            return after_warmup(history, self.world.warmup, len(self._causes.element))
        return history

    def _blocks(self, replications: Ints, log_below: int, stretches: int) -> list[Ints]:
        size = max(
            1, int(BLOCK_CHANGES / (self.expected_changes + stretches + len(self.router.group_of) / 4))
        )
        logged = np.searchsorted(replications, log_below)
        parts = replications[:logged], replications[logged:]
        return [part[start : start + size] for part in parts for start in range(0, len(part), size)]

    def _columns(self, replications: Ints, rows: Floats) -> Columns:
        return {
            "replication": replications,
            **self.router.metrics(rows),
            "failures": rows[:, FAILURES].astype(np.int64),
            "peak_unserved_flow": rows[:, PEAK],
            "longest_unserved_spell": np.zeros(len(rows)) if self._snapshot else rows[:, LONGEST],
        }


def numbers_of(replications: Replications) -> Ints:
    if isinstance(replications, range):
        return np.arange(replications.start, replications.stop, replications.step, dtype=np.int64)
    return replications


def moments_of(measures: Measures, weight: Floats | None = None) -> dict[tuple[str, str], Moments]:
    if weight is not None:
        return {key: WeightedMoments.weighing(values, weight) for key, values in measures.items()}
    return {key: Moments.of(values) for key, values in measures.items()}


def outcome_of(
    rows: Columns, events: Columns | None, blocks: Sequence[dict[tuple[str, str], Moments]]
) -> Outcome:
    tables: dict[str, dict[str, Moments]] = {"sites": {}, "hubs": {}, "lanes": {}}
    for table, name in blocks[0]:
        tables[table][name] = sum((block[table, name] for block in blocks[1:]), blocks[0][table, name])
    return Outcome(rows, events, tables["sites"], tables["hubs"], tables["lanes"])
