"""Simulates one design: draw the spells, schedule them, price the timeline."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Protocol

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.base.moments import Moments
from simhub.core.design.design import Design
from simhub.core.routing.router import Router
from simhub.core.world.parts import has_periods
from simhub.core.world.world import World
from simhub.disrupt.processes import router_for
from simhub.simulate.backlog.recorder import QueueRecorder
from simhub.simulate.event_log import Columns, event_columns, joined
from simhub.simulate.pricing import COLUMNS, FAILURES, LIMIT, LONGEST, PEAK, Priced, Pricer, cause_index_of
from simhub.simulate.sources import Source, drawn_source
from simhub.simulate.timeline import Transitions, after_warmup, causes_of
from simhub.simulate.trace import TraceStep, trace_of

# Replications are worked in blocks of about this many changes, whose arrays stay in the processor's cache.
BLOCK_CHANGES = 30_000

Replications = range | Ints  # their numbers, in rising order


@dataclass(frozen=True)
class Outcome:
    """What some replications of one design came to."""

    replications: Columns  # a row per replication
    events: Columns | None  # None if none of them is logged
    sites: dict[str, Moments]  # `unserved_from` and `unserved_to`, in site order
    hubs: dict[str, Moments]  # `down_share` and `overloaded_share`, in the order of `Simulator.hubs`
    # Of the logged replications, with a backlog or a profile: a row at every bend, and at the horizon. It has the
    # `replication`, the `time`, the `duration` until the next row, the `unserved_flow` in it, and any `backlog`.
    bends: Columns | None = None

    @property
    def curve(self) -> Columns | None:
        """The bends, if flow can wait. The backlog is linear between them."""
        return self.bends if self.bends and "backlog" in self.bends else None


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
        source: Callable[[Router], Source] | None = None,
    ) -> None:
        """`source` makes what stands in for the world's own disruptions."""
        if world.uncertainty is not None or has_periods(world, design):
            raise ValueError("a world with scenarios or periods needs `simulator_for`")
        self.world, self.router = world, router_for(world, design)
        self.hubs, self._snapshot = self.router.hubs, engine == "snapshot"
        self.source = source(self.router) if source else drawn_source(world, self.router, engine)
        self.processes, self.expected_changes = self.source.processes, self.source.expected_changes
        self._pricing: tuple[Pricer, QueueRecorder | None] | None = None
        self._causes = causes_of(self.processes)
        rationed = bool(np.isfinite(self.router.capacity).any() or (self._causes.low >= 0).any())
        self._cause_index = cause_index_of(
            self._causes.element, self.router.elements, self.router.capacity, rationed
        )

    def run(
        self, replications: Replications, log_below: int = 0, kept: list[Floats] | None = None
    ) -> Outcome:
        """`kept` gathers the replications' rows of `Priced.exposure`."""
        world, router, horizon = self.world, self.router, float(self.world.horizon)
        sites, hubs = len(router.group_of), len(router.hubs)
        # A run that is interrupted leaves them midway, so they are kept only once it has ended.
        (pricer, queues), self._pricing = self._pricing or self._new_pricing(), None
        rows, exposures, events, bends = [], [], [], []
        for block in self._blocks(numbers_of(replications), log_below, queues.stretches if queues else 0):
            history = self.source.transitions(block)
            changes = self._measured(history)
            logged = len(changes.time) + len(block) if block[0] < log_below else 0
            out = Priced(
                np.empty((len(block), COLUMNS)),
                np.empty((len(block), 2 * sites + 2 * hubs)),
                np.empty((logged, LIMIT + 1)),
            )
            pricer.price(changes, horizon, out)
            rows.append(self._columns(block, out.rows))
            if logged:
                events.append(event_columns(router, self.processes, changes, out.log, block, horizon))
            if queues:
                recorded = queues.record(history if world.backlog else changes, block, bool(logged))
                rows[-1] |= recorded.columns
                out.exposure[:, : 2 * sites] = recorded.site_loss
                out.exposure[:, -hubs:] = recorded.overloaded_share
                if logged:
                    events[-1] |= queues.interval_means(recorded.pieces, events[-1])
                    bends.append(queues.bends(recorded.pieces))
            exposures.append(Moments.of(out.exposure))
            if kept is not None:
                kept.append(out.exposure)
        self._pricing = pricer, queues
        outcome = outcome_of(joined(rows), joined(events) if events else None, reduce(add, exposures), sites)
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

    def _new_pricing(self) -> tuple[Pricer, QueueRecorder | None]:
        world, index, queues = self.world, self._cause_index, None
        if world.backlog or world.profile:
            # The queues' recorder does its own rationing.
            queues, index = (
                QueueRecorder(world, self.router, index, self._snapshot),
                index._replace(rationed=False),
            )
        return Pricer(self.router.layout, index, [one for one in self.processes if not one.is_wait]), queues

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


def outcome_of(rows: Columns, events: Columns | None, exposure: Moments, sites: int) -> Outcome:
    sent, received, down, overloaded = _split(exposure, [sites, 2 * sites, sites + len(exposure.mean) // 2])
    by_hub = {"down_share": down, "overloaded_share": overloaded}
    return Outcome(rows, events, {"unserved_from": sent, "unserved_to": received}, by_hub)


def _split(moments: Moments, edges: list[int]) -> list[Moments]:
    parts = zip(np.split(moments.mean, edges), np.split(moments.squares, edges), strict=True)
    return [Moments(moments.count, mean, squares) for mean, squares in parts]
