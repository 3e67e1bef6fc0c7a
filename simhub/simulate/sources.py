"""All that one design is put through: the processes with laws of their own, and then a log's fresh outages."""

from collections.abc import Iterator

import numpy as np

from simhub.base.arrays import Ints
from simhub.core.routing.router import Router
from simhub.core.world.world import World
from simhub.disrupt.hazards import logged_hazard
from simhub.disrupt.log_model import Closed, mean_closures
from simhub.disrupt.processes import Process, process_of, processes_of
from simhub.simulate.log_sampling import LogSpells, Track
from simhub.simulate.sampling import Spells, draw_spells, laws_of


class SpellSource:
    def __init__(self, world: World, router: Router, given: list[Process] | None = None) -> None:
        """`given` processes stand in for the world's own."""
        own = processes_of(world, router) if given is None else given
        self.processes = [process for process in own if not process.logged]
        self._laws, self._tracks = laws_of(self.processes), list[Track]()
        if len(self.processes) < len(own):
            self._log = LogSpells(world)
            for track, process in self._logged(world, router):
                if process.effects:
                    self._tracks.append(track)
                    self.processes.append(process)

    def draw(self, numbers: Ints, span: float, expected: float) -> Spells:
        """`expected` is roughly how many spells a replication has."""
        if not self._tracks:
            return draw_spells(self._laws, numbers, span, expected)
        logged = self._log.spells(self._tracks, numbers, expected)
        if not len(self._laws.key):
            return logged
        return _joined(draw_spells(self._laws, numbers, span, expected), logged, len(numbers))

    def _logged(self, world: World, router: Router) -> Iterator[tuple[Track, Process]]:
        """A process for each track, whose share and length are means that only size the work."""
        history, sites, learned = world.history, world.instance.network.sites, self._log.learned
        assert history is not None
        lone = mean_closures(history, sites, world.horizon)[: len(sites)]
        tracks = [(Track(at), closed) for at, closed in enumerate(lone)]
        for source, event in enumerate(learned.events, len(sites)):
            for site, start, end in event.outages:
                share = min(event.frequency * (end - start) / learned.year, 1.0)
                tracks.append((Track(source, start, end), Closed((site,), share, end - start, event.name)))
        for track, closed in tracks:
            yield track, process_of(world, router, logged_hazard(history, closed))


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
