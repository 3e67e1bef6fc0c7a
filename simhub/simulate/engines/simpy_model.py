"""The SimPy model. It decides what happens when, and leaves all pricing to compiled code."""

from collections.abc import Generator, Sequence

import numpy as np
import simpy

from simhub.core.world import World
from simhub.simulate.processes import Process
from simhub.simulate.spells import Spells
from simhub.simulate.timeline import Timeline


def schedule(world: World, processes: Sequence[Process], spells: Spells, replications: int) -> Timeline:
    first, age, length = spells.start.tolist(), spells.age.tolist(), spells.length.tolist()
    starts_on = (spells.mark[spells.start[:-1]] != 0).tolist()
    start: list[int] = [0]
    times: list[float] = []
    begun: list[int] = []

    def alternate(env: simpy.Environment, spells: range) -> Generator[simpy.Event, None, None]:
        """One process: sit out each spell, and note when the next begins."""
        timeout, note_time, note_spell = env.timeout, times.append, begun.append
        for spell in spells[1:]:
            yield timeout(length[spell - 1])
            note_time(env.now)
            note_spell(spell)

    for replication in range(replications):
        streams = range(replication * len(processes), (replication + 1) * len(processes))
        for began, spell in sorted((-age[stream], first[stream]) for stream in streams if starts_on[stream]):
            times.append(began)
            begun.append(spell)
        env = simpy.Environment()
        for stream in streams:
            if first[stream + 1] - first[stream] > 1:
                env.process(alternate(env, range(first[stream], first[stream + 1])))
        env.run(until=world.horizon)
        start.append(len(times))
    return Timeline(np.array(start), np.array(times, dtype=np.float64), np.array(begun, dtype=np.int64))
