"""Picks the best of a shortlist of designs: by exact values, or by simulation.

Work is estimated from sizes, in rough seconds, and never read from a clock, so the same study gives the same steps.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from simhub.base.arrays import Floats
from simhub.core.design.design import Design
from simhub.core.metrics import metrics_among
from simhub.core.world.parts import parts, specimen
from simhub.core.world.scenario import keyed_seed
from simhub.core.world.world import World
from simhub.disrupt.processes import router_for
from simhub.disrupt.states.stationary import Mixture, harmful_processes
from simhub.exact.expectation import NoValue, capacity_can_bind, expectation
from simhub.simulate.scenario_simulator import simulator_for
from simhub.stats.comparison import compare_case
from simhub.stats.estimate import Estimate, Sample
from simhub.stats.rare_events import RareEvents
from simhub.store.manifest import design_digest

# The work of one step, and the most that one exact value may take before simulation is preferred.
EXACT_STEP, SIMULATED_STEP, MOST_EXACT = 1.5, 4.0, 10.0
MEASURING = 45.0  # the most work for the figures of all the steps
FEWEST_PRICED, FEWEST_RACED = 4, 8  # designs in a step
# A race has no more rivals than can each get the usual replications in its first round.
FEWEST_REPLICATIONS, USUAL_REPLICATIONS, MOST_REPLICATIONS = 16, 64, 4096
# A saving must exceed this many 95% margins, about 3.1 standard errors, to count as shown.
SURE = 1.6
# A smaller share of the total cost is rounding.
LEAST_SAVING = 1e-10


class Reached(NamedTuple):
    """A design's means, and what it saves against the one before it, and against the first."""

    saving: Estimate
    saving_in_all: Estimate
    unserved_flow: Estimate
    total_cost: Estimate


class Selector(Protocol):
    def room(self, design: Design) -> int:
        """How many designs like this one a step can afford to judge."""

    def best(self, current: Design, rivals: Sequence[Design]) -> int | None:
        """The place of the rival that saves most, or None if none is known to save."""

    def replications(self, designs: Sequence[Design], most: int) -> int | None:
        """How many it can afford to measure these designs on. None if it needs none."""

    def measure(
        self, designs: Sequence[Design], replications: int, advance: Callable[[int], None]
    ) -> list[Reached]:
        """For reporting. A simulation takes the study's own first `replications`, which chose nothing."""


class ExactSelector:
    """Raises `NoValue` at the first design that has no exact value."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._known: dict[str, dict[str, float]] = {}

    def room(self, design: Design) -> int:
        work = sum(_exact_work(part.world, part.design) for part in parts(self._world, design))
        if work > MOST_EXACT:
            raise NoValue("exact values would take too long")
        self._means(design)  # so that a world without any is found out before the first step
        return max(FEWEST_PRICED, int(EXACT_STEP / work))

    def best(self, current: Design, rivals: Sequence[Design]) -> int | None:
        now, *costs = (self._means(design)["total_cost"] for design in (current, *rivals))
        noise, least = LEAST_SAVING * abs(now), min(costs)
        return (
            next(at for at, cost in enumerate(costs) if cost <= least + noise)
            if least < now - 2 * noise
            else None
        )

    def replications(self, designs: Sequence[Design], most: int) -> None:
        return None

    def measure(
        self, designs: Sequence[Design], replications: int, advance: Callable[[int], None]
    ) -> list[Reached]:
        means = [self._means(design) for design in designs]
        advance(len(designs))
        return [
            Reached(
                Estimate(before["total_cost"] - own["total_cost"], 0.0),
                Estimate(means[0]["total_cost"] - own["total_cost"], 0.0),
                Estimate(own["unserved_flow"], 0.0),
                Estimate(own["total_cost"], 0.0),
            )
            for before, own in zip([means[0], *means], means, strict=False)
        ]

    def _means(self, design: Design) -> dict[str, float]:
        if (digest := design_digest(design)) not in self._known:
            self._known[digest] = expectation(self._world, design)
        return self._known[digest]


class SimulatedSelector:
    """Rivals race on one set of replications, and the leader must then show its saving on another.

    The second set is what keeps the luckiest of many useless changes from being made.
    """

    def __init__(self, world: World) -> None:
        self._world, self._sets = world, 0
        # Where both engines apply they give the same results, and the compiled one is faster.
        needs_simpy = any(key[0] == "response" for key in world.keys_that_need_time())
        self._engine = "snapshot" if world.snapshot else "simpy" if needs_simpy else "compiled"

    def room(self, design: Design) -> int:
        return max(FEWEST_RACED, self._affordable(design) // (4 * USUAL_REPLICATIONS))

    def best(self, current: Design, rivals: Sequence[Design]) -> int | None:
        affordable = self._affordable(current)
        finalists = self._race(current, rivals, _within_limits(affordable // (4 * len(rivals))))
        world, numbers = self._fresh_world(), range(_within_limits(affordable // 8, USUAL_REPLICATIONS))
        now = self._costs(world, current, numbers) if finalists else np.empty(0)
        for at in finalists:
            saving = _estimate(now - self._costs(world, rivals[at], numbers))
            # A saving that never varied may yet be undone by a disruption that never came.
            doubt = SURE * (saving.margin or 0.0)
            if doubt <= LEAST_SAVING * abs(now.mean()):
                old, new = (RareEvents(world, one).unseen(len(numbers)) for one in (current, rivals[at]))
                doubt += (new - old).in_all("total_cost")
            if saving.mean - doubt > LEAST_SAVING * abs(now.mean()):
                return at
        return None

    def replications(self, designs: Sequence[Design], most: int) -> int:
        """All of `most` where that is quick, and otherwise never under a tenth, so that asking for more gives more."""
        return min(most, max(self._affordable(designs[-1], MEASURING) // len(designs), most // 10, 100))

    def measure(
        self, designs: Sequence[Design], replications: int, advance: Callable[[int], None]
    ) -> list[Reached]:
        named, block = {str(number): design for number, design in enumerate(designs)}, {}
        for name, design in named.items():
            columns = simulator_for(self._world, design, self._engine).run(range(replications)).replications
            metrics = metrics_among(columns)
            block[name] = np.column_stack([columns[metric] for metric in metrics])
            advance(1)
        found = compare_case(0, self._world, named, "0", [block], replications, metrics)
        return [
            Reached(
                found.cost_gaps.get((str(int(name) - 1), name), Estimate(0.0, 0.0)),
                found.cost_gaps.get(("0", name), Estimate(0.0, 0.0)),
                found.estimates[name, "unserved_flow"],
                found.estimates[name, "total_cost"],
            )
            for name in named
        ]

    def _race(self, current: Design, rivals: Sequence[Design], count: int) -> list[int]:
        """Each round keeps a third of the rivals, and triples the replications. Returns those worth confirming."""
        world, done = self._fresh_world(), 0
        savings = {at: np.empty(0) for at in range(len(rivals))}
        leaders = list(savings)
        while done < count:
            numbers, done = range(done, count), count
            now = self._costs(world, current, numbers)
            for at in leaders:
                savings[at] = np.append(savings[at], now - self._costs(world, rivals[at], numbers))
            leaders = sorted(leaders, key=lambda at: -savings[at].mean())[: max(len(leaders) // 3, 2)]
            count = _within_limits(3 * count) if len(leaders) > 2 else count
        # A small, sure saving is worth a step where the large ones turn out to be luck.
        floors = {
            at: (one := _estimate(own)).mean - SURE * (one.margin or 0.0) for at, own in savings.items()
        }
        finalists = dict.fromkeys([*leaders[:2], max(floors, key=floors.__getitem__)])
        return [at for at in finalists if savings[at].mean() > LEAST_SAVING * abs(now.mean())]

    def _fresh_world(self) -> World:
        self._sets += 1
        return replace(self._world, seed=keyed_seed("improve", self._world.seed, self._sets))

    def _costs(self, world: World, design: Design, numbers: range) -> Floats:
        return simulator_for(world, design, self._engine).run(numbers).replications["total_cost"]

    def _affordable(self, design: Design, work: float = SIMULATED_STEP) -> int:
        """How many replications that much work buys."""
        changes = simulator_for(self._world, design, self._engine).expected_changes
        groups = len(router_for(*specimen(self._world, design)).layout.flow)
        each = 2.3e-6 + 6e-8 * groups if self._world.backlog else 1e-7 + 6e-9 * groups
        return int(work / (1e-5 + changes * (each + 5e-6 * (self._engine == "simpy"))))


def _within_limits(replications: int, fewest: int = FEWEST_REPLICATIONS) -> int:
    return min(max(replications, fewest), MOST_REPLICATIONS)


def _estimate(values: Floats) -> Estimate:
    sample = Sample()
    sample.add(values[:, None])
    return sample.estimate(0)


def _exact_work(world: World, design: Design) -> float:
    router = router_for(world, design)
    processes, layout = harmful_processes(world, router), router.layout
    groups, laying_out = len(layout.flow), 1e-3 + 5e-8 * len(world.instance.network) ** 2
    plain = layout.complete and not layout.multiple and router.elements == groups
    binding = capacity_can_bind(world, router, processes)
    if (plain or not layout.replan) and not binding:
        each = 2e-4 * layout.chain.size + 1e-7 * layout.chain.size**2
    else:
        harmed = {effect.element for process in processes for effect in process.effects}
        if not binding and layout.access is None:
            harmed -= set(range(len(router.hubs), groups))
        state = 1e-6 + 5e-9 * groups**2 * (len(router.hubs) if layout.multiple else 1)
        each = 1e-3 + 2.0 ** min(len(harmed), 100) * state
    return laying_out + min(Mixture(world, processes).size, 10**9) * each
