"""The SimPy model. It decides what happens when, and leaves all pricing to compiled code."""

from collections.abc import Generator, Sequence

import numpy as np
import simpy

from simhub.core.world.world import World
from simhub.disrupt.processes import Process
from simhub.simulate.sampling import Spells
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

    def fail_and_queue(
        env: simpy.Environment, crews: simpy.Resource, spells: range, down: bool
    ) -> Generator[simpy.Event, None, None]:
        """A hub whose repair starts only when a crew is free. Its last spell outlasts the run."""
        for spell in spells:
            if down:
                with crews.request() as crew:
                    yield crew
                    yield env.timeout(length[spell])
            else:
                yield env.timeout(length[spell])
            if spell != spells[-1]:
                times.append(env.now)
                begun.append(spell + 1)
            down = not down

    crew_count = world.response.repair_crews
    queueing = [number for number, process in enumerate(processes) if process.needs_crew]
    if crew_count is None or crew_count >= len(queueing):
        queueing = []
    free = [number for number in range(len(processes)) if number not in queueing]
    for replication in range(replications):
        base = replication * len(processes)
        streams = range(base, base + len(processes))
        for began, spell in sorted((-age[stream], first[stream]) for stream in streams if starts_on[stream]):
            times.append(began)
            begun.append(spell)
        env = simpy.Environment()
        for number in free:
            if len(own := range(first[base + number], first[base + number + 1])) > 1:
                env.process(alternate(env, own))
        if queueing:
            crews = simpy.Resource(env, crew_count or 1)
            # Of the hubs that start down, the one that failed first is first in the queue.
            for stream in sorted((base + number for number in queueing), key=age.__getitem__, reverse=True):
                own = range(first[stream], first[stream + 1])
                env.process(fail_and_queue(env, crews, own, starts_on[stream]))
        env.run(until=world.warmup + world.horizon)
        start.append(len(times))
    return Timeline(np.array(start), np.array(times, dtype=np.float64), np.array(begun, dtype=np.int64))
