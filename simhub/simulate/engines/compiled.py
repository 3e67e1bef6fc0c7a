"""The same timelines as the SimPy model's, for processes that never wait on one another."""

from collections.abc import Sequence

import numpy as np

from simhub.core.jit import kernel
from simhub.core.world import World
from simhub.simulate.processes import Process
from simhub.simulate.spells import Spells
from simhub.simulate.timeline import Timeline


def schedule(world: World, processes: Sequence[Process], spells: Spells, replications: int) -> Timeline:
    room = len(spells.length)
    timeline = Timeline(np.empty(replications + 1, np.int64), np.empty(room), np.empty(room, np.int64))
    count = _merge(spells, len(processes), timeline)
    return Timeline(timeline.start, timeline.time[:count], timeline.spell[:count])


@kernel
def _merge(spells: Spells, processes: int, timeline: Timeline) -> int:
    """Take the earliest of the processes' next spells, over and over. Ties go to the first process."""
    first, age, length, _, mark = spells
    start, time, begun = timeline
    due, spell, count = np.empty(processes), np.empty(processes, np.int64), 0
    for replication in range(len(start) - 1):
        start[replication], base = count, replication * processes
        rows = first[base + processes] - first[base]
        for process in range(processes):
            at = first[base + process]
            if mark[at]:
                due[process], spell[process] = -age[base + process], at
            else:
                due[process], spell[process], rows = length[at], at + 1, rows - 1
        for _row in range(rows):
            earliest, now = 0, due[0]
            for process in range(1, processes):
                if due[process] < now:
                    earliest, now = process, due[process]
            at = spell[earliest]
            time[count], begun[count] = now, at
            due[earliest], spell[earliest] = max(now, 0.0) + length[at], at + 1
            count += 1
    start[-1] = count
    return count
