"""Simulates one design: draw the spells, schedule them, price the timeline."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Protocol

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.base.errors import InputError
from simhub.base.moments import Moments
from simhub.core.design.design import Design
from simhub.core.world.parts import has_periods
from simhub.core.world.world import World
from simhub.disrupt.processes import Process, router_for
from simhub.simulate.backlog.recorder import QueueRecorder
from simhub.simulate.engines import compiled, simpy_model
from simhub.simulate.event_log import Columns, event_columns, joined
from simhub.simulate.pricing import COLUMNS, FAILURES, LIMIT, LONGEST, PEAK, Priced, Pricer, cause_index_of
from simhub.simulate.reroute_delay import RerouteDelay
from simhub.simulate.sources import SpellSource
from simhub.simulate.timeline import Transitions, after_warmup, causes_of, changes_of
from simhub.simulate.trace import TraceStep, trace_of

ENGINES = {"simpy": simpy_model.schedule, "compiled": compiled.schedule, "snapshot": compiled.snapshot}

# Replications are worked in blocks of about this many changes, whose arrays stay in the processor's cache.
BLOCK_CHANGES = 30_000
MOST_CHANGES = 20_000_000

Replications = range | Ints  # their numbers, in rising order


@dataclass(frozen=True)
class Outcome:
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
        self, world: World, design: Design, engine: str = "simpy", processes: list[Process] | None = None
    ) -> None:
        """`processes` stand in for the world's own."""
        if world.uncertainty is not None or has_periods(world, design):
            raise ValueError("a world with scenarios or periods needs `simulator_for`")
        self.world, self.router = world, router_for(world, design)
        self.hubs = self.router.hubs
        world.require_engine(engine)
        self._source = SpellSource(world, self.router, processes)
        self._drawn = self._source.processes
        self._snapshot = engine == "snapshot"
        self._span = 0.0 if self._snapshot else float(world.warmup + world.horizon)
        self.expected_changes = sum(
            process.expected_changes(self._span) * len(process.effects) for process in self._drawn
        )
        if self.expected_changes > MOST_CHANGES:
            raise InputError(
                f"one replication would have {self.expected_changes:.1e} events; the limit is {MOST_CHANGES:,}",
                "simulation.horizon",
                "Are the horizon and the spells in the same unit? Or take more and shorter replications.",
            )
        self._schedule = ENGINES[engine]
        delay = world.response.reroute_delay
        self._waiting = RerouteDelay(self.router, self._drawn, delay) if delay else None
        self.processes = [*self._drawn, self._waiting.process] if self._waiting else self._drawn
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
        followed = world.backlog or world.profile
        queues = QueueRecorder(world, router, self._cause_index, self._snapshot) if followed else None
        # The queues' recorder does its own rationing.
        cause_index = self._cause_index._replace(rationed=False) if queues else self._cause_index
        pricer = Pricer(router.layout, cause_index, self._drawn)
        rows, exposures, events, bends = [], [], [], []
        for block in self._blocks(numbers_of(replications), log_below, queues.stretches if queues else 0):
            history = self._history(block) if world.backlog else None
            changes = self._measured(history) if history else self.changes(block)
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
                recorded = queues.record(history or changes, block, bool(logged))
                rows[-1] |= recorded.columns
                out.exposure[:, : 2 * sites] = recorded.site_loss
                out.exposure[:, -hubs:] = recorded.overloaded_share
                if logged:
                    events[-1] |= queues.interval_means(recorded.pieces, events[-1])
                    bends.append(queues.bends(recorded.pieces))
            exposures.append(Moments.of(out.exposure))
            if kept is not None:
                kept.append(out.exposure)
        outcome = outcome_of(joined(rows), joined(events) if events else None, reduce(add, exposures), sites)
        return replace(outcome, bends=joined(bends) if bends else None)

    def drawn_changes(self, replications: Replications) -> Transitions:
        """What strikes, on a clock that starts with the warm-up."""
        spells = self._source.draw(numbers_of(replications), self._span, self.expected_changes)
        timeline = self._schedule(self.world, self._drawn, spells, len(replications))
        return changes_of(timeline, spells, self._causes)

    def changes(self, replications: Replications) -> Transitions:
        """What strikes and what waits to be rerouted, from the warm-up's end."""
        return self._measured(self._history(replications))

    def trace(self, replication: int) -> list[TraceStep]:
        return trace_of(self, replication)

    def _history(self, replications: Replications) -> Transitions:
        changes = self.drawn_changes(replications)
        return self._waiting.add_to(changes, self._span) if self._waiting else changes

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
