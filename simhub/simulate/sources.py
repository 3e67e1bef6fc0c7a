"""Where a simulator's timelines come from."""

from collections.abc import Iterable, Iterator
from typing import Protocol

import numpy as np

from simhub.base.arrays import Ints
from simhub.base.errors import InputError
from simhub.core.routing.state import Routing
from simhub.core.world.world import World
from simhub.disrupt.hazards import logged_hazard
from simhub.disrupt.log_model import Closed, mean_closures
from simhub.disrupt.processes import Process, process_of, processes_of
from simhub.simulate.engines import compiled, simpy_model
from simhub.simulate.log_sampling import LogSpells, Track
from simhub.simulate.reroute_delay import RerouteDelay
from simhub.simulate.sampling import Spells, draw_spells, laws_of
from simhub.simulate.timeline import Transitions, causes_of, changes_of

ENGINES = {"simpy": simpy_model.schedule, "compiled": compiled.schedule, "snapshot": compiled.snapshot}
MOST_CHANGES = 20_000_000


class Source(Protocol):
    """Gives one design's timelines: drawn, scripted, or cut from a longer one."""

    processes: list[Process]  # their effects, in a row, are the causes that the transitions number
    expected_changes: float  # in one replication

    def transitions(self, replications: Ints) -> Transitions:
        """On a clock that starts with the warm-up."""


def drawn_source(world: World, router: Routing, engine: str, given: list[Process] | None = None) -> Source:
    """The usual source: what strikes, and what then waits to be rerouted."""
    return with_waits(Drawn(world, router, engine, given), world, router)


def with_waits(source: Source, world: World, router: Routing) -> Source:
    return _Delayed(source, world, router) if world.response.reroute_delay else source


def expected_changes(processes: Iterable[Process], span: float) -> float:
    return sum(process.expected_changes(span) * len(process.effects) for process in processes)


class Drawn:
    """The processes with laws of their own, and then a log's fresh outages, put in order by an engine."""

    def __init__(
        self, world: World, router: Routing, engine: str, given: list[Process] | None = None
    ) -> None:
        """`given` processes stand in for the world's own."""
        if world.processes:
            raise ValueError("a world with users' processes needs `simulator_for`")
        world.require_engine(engine)
        own = processes_of(world, router) if given is None else given
        if engine == "snapshot" and (timed := next((one for one in own if one.start is not None), None)):
            raise InputError(
                f"the snapshot engine cannot simulate {timed.events[1]!r}, which comes at a stated time",
                "simulation.engine",
            )
        self.processes = [process for process in own if not process.logged]
        self._laws, self._tracks = laws_of(self.processes), list[Track]()
        if len(self.processes) < len(own):
            self._log = LogSpells(world)
            for track, process in self._logged(world, router):
                if process.effects:
                    self._tracks.append(track)
                    self.processes.append(process)
        self._world, self._schedule, self._causes = world, ENGINES[engine], causes_of(self.processes)
        self._span = 0.0 if engine == "snapshot" else float(world.warmup + world.horizon)
        self.expected_changes = expected_changes(self.processes, self._span)
        if self.expected_changes > MOST_CHANGES:
            raise InputError(
                f"one replication would have {self.expected_changes:.1e} events; the limit is {MOST_CHANGES:,}",
                "simulation.horizon",
                "Are the horizon and the spells in the same unit? Or take more and shorter replications.",
            )

    def transitions(self, replications: Ints) -> Transitions:
        spells = self._draw(replications)
        timeline = self._schedule(self._world, self.processes, spells, len(replications))
        return changes_of(timeline, spells, self._causes)

    def _draw(self, numbers: Ints) -> Spells:
        span, expected = self._span, self.expected_changes
        if not self._tracks:
            return draw_spells(self._laws, numbers, span, expected)
        logged = self._log.spells(self._tracks, numbers, expected)
        if not len(self._laws.key):
            return logged
        return _joined(draw_spells(self._laws, numbers, span, expected), logged, len(numbers))

    def _logged(self, world: World, router: Routing) -> Iterator[tuple[Track, Process]]:
        """A process for each track, whose share and length are means that only size the work."""
        history, sites, learned = world.history, world.log_places, self._log.learned
        assert history is not None
        lone = mean_closures(history, sites, world.horizon)[: len(sites)]
        tracks = [(Track(at), closed) for at, closed in enumerate(lone)]
        for source, event in enumerate(learned.events, len(sites)):
            for (site, start, end), severity in zip(event.outages, event.severities, strict=True):
                share = min(event.frequency * (end - start) / learned.year, 1.0)
                closed = Closed((site,), share, end - start, event.name, severities=((1.0, severity),))
                tracks.append((Track(source, start, end), closed))
        for track, closed in tracks:
            yield track, process_of(world, router, logged_hazard(history, closed))


class _Delayed:
    """Another source, with the start and the end of every wait for a backup."""

    def __init__(self, source: Source, world: World, router: Routing) -> None:
        self._source, self._end = source, float(world.warmup + world.horizon)
        self._delay = RerouteDelay(router, source.processes, world.response.reroute_delay)
        self.processes = [*source.processes, self._delay.process]
        self.expected_changes = source.expected_changes

    def transitions(self, replications: Ints) -> Transitions:
        return self._delay.add_to(self._source.transitions(replications), self._end)


def _joined(one: Spells, other: Spells, replications: int) -> Spells:
    """In each replication, the processes of `one` and then those of `other`."""
    counts = [np.diff(spells.start).reshape(replications, -1) for spells in (one, other)]
    owners = np.concatenate([np.repeat(np.arange(replications), count.sum(axis=1)) for count in counts])
    order = np.argsort(owners, kind="stable")
    return Spells(
        np.concatenate([[0], np.cumsum(np.hstack(counts))]),
        np.hstack([spells.age.reshape(replications, -1) for spells in (one, other)]).ravel(),
        np.concatenate([one.length, other.length])[order],
        np.concatenate([one.process, other.process + np.int32(counts[0].shape[1])])[order],
        np.concatenate([one.mark, other.mark])[order],
    )
