"""Prices designs in one world, without a run folder."""

from simhub.core.design.design import Design
from simhub.core.world.world import World
from simhub.exact.expectation import expectation
from simhub.simulate.scenario_simulator import simulator_for
from simhub.simulate.simulator import DesignSimulator, Outcome
from simhub.store.manifest import design_digest

# Each may hold a full cache of routed states.
MOST_SIMULATORS = 8


class Evaluator:
    """Keeps each design's exact values, and the latest designs' simulators with the states that they have routed."""

    def __init__(self, world: World) -> None:
        self.world, self.engine = world, world.fastest_engine
        self._expected: dict[str, dict[str, float]] = {}
        self._simulators: dict[str, DesignSimulator] = {}

    def expected(self, design: Design) -> dict[str, float]:
        """Every metric's exact mean. Raises `NoValue` if there is none."""
        if (digest := design_digest(design)) not in self._expected:
            self._expected[digest] = expectation(self.world, design)
        return self._expected[digest]

    def simulate(self, design: Design, replications: range) -> Outcome:
        """Replication r is the one that a run of this world has under that number."""
        return self.simulator(design).run(replications)

    def simulator(self, design: Design) -> DesignSimulator:
        digest, kept = design_digest(design), self._simulators
        kept[digest] = kept.pop(digest) if digest in kept else simulator_for(self.world, design, self.engine)
        if len(kept) > MOST_SIMULATORS:
            del kept[next(iter(kept))]
        return kept[digest]
