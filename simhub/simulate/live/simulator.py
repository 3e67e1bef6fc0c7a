"""Simulates a design together with users' processes."""

from dataclasses import replace

from simhub.core.design.design import Design
from simhub.core.routing.state import Routing
from simhub.core.world.world import World
from simhub.simulate.live.source import Live
from simhub.simulate.simulator import Outcome, Replications, Simulator
from simhub.simulate.sources import Source, with_waits
from simhub.simulate.trace import TraceStep


class LiveSimulator:
    """Prices a `Live` source's timelines as usual, and adds what the processes recorded and paid."""

    def __init__(self, world: World, design: Design, engine: str) -> None:
        def source(router: Routing) -> Source:
            self._live = Live(world, router, engine)
            return with_waits(self._live, world, router)

        self._simulator = Simulator(world, design, engine, source)
        self.hubs, self.expected_changes = self._simulator.hubs, self._simulator.expected_changes

    def run(self, replications: Replications, log_below: int = 0) -> Outcome:
        notes = self._live.take_notes(log_below)
        outcome = self._simulator.run(replications, log_below)
        rows, recorded = outcome.replications, notes.recorded()
        rows = rows | recorded | {"total_cost": rows["total_cost"] + recorded["process_cost"]}
        return replace(outcome, replications=rows, process_changes=outcome.events and notes.changes())

    def trace(self, replication: int) -> list[TraceStep]:
        self._live.take_notes(0)
        return self._simulator.trace(replication)
