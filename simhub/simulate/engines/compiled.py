"""The engines without SimPy: the same timelines for processes that never wait on one another, and snapshots."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from simhub.base.arrays import Floats, Ints
from simhub.base.jit import kernel, lean_kernel
from simhub.core.world.world import World
from simhub.disrupt.processes import Process
from simhub.simulate.sampling import Spells
from simhub.simulate.timeline import Timeline

Bins = NDArray[np.uint32]

# With this many bins to a spell, few spells share one.
_BINS = 3


def schedule(world: World, processes: Sequence[Process], spells: Spells, replications: int) -> Timeline:
    room = len(spells.length)
    timeline = Timeline(np.empty(replications + 1, np.int64), np.empty(room), np.empty(room, np.int64))
    count = _order(spells, len(processes), float(world.warmup + world.horizon), timeline)
    return Timeline(timeline.start, timeline.time[:count], timeline.spell[:count])


@kernel
def _order(spells: Spells, processes: int, span: float, timeline: Timeline) -> int:
    """Sort each replication's spells by when they begin. Ties go to the first process.

    They are spread evenly over the span, so a bucket sort takes linear time however many processes there are.
    """
    first, age, length, _, mark = spells
    start, time, begun = timeline
    most, count = 0, np.int64(0)
    for replication in range(len(start) - 1):
        most = max(most, first[(replication + 1) * processes] - first[replication * processes])
    begins, spell = np.empty(most), np.empty(most, np.int64)
    bin_of, place = np.empty(most, np.uint32), np.empty(_BINS * most + 1, np.uint32)

    for replication in range(len(start) - 1):
        rows = np.uint64(0)
        for stream in range(replication * processes, (replication + 1) * processes):
            begins[rows], spell[rows], now = -age[stream], first[stream], 0.0
            rows += np.uint64(mark[first[stream]] != 0)
            for at in range(np.uint64(first[stream]), np.uint64(first[stream + 1] - 1)):
                now += length[at]
                begins[rows], spell[rows] = now, np.int64(at) + 1
                rows += np.uint64(1)
        start[replication], size = count, np.int64(rows)
        _scatter(begins[:size], spell, span, bin_of, place[: _BINS * size + 1], time[count:], begun[count:])
        count += size
    start[-1] = count
    return int(count)


@lean_kernel
def _scatter(
    begins: Floats, spell: Ints, span: float, bin_of: Bins, place: Bins, time: Floats, begun: Ints
) -> None:
    """A stable counting sort by bin, then an insertion sort of what is left out of order."""
    last, one = float(len(place) - 1), np.uint64(1)
    place.fill(0)
    for row in range(len(begins)):
        bin_of[row] = min(max(begins[row] * (last / span), 0.0), last)
    for row in range(len(begins)):
        place[bin_of[row]] += 1
    taken = np.int64(0)
    for index in range(len(place)):
        place[index], taken = taken, taken + np.int64(place[index])
    for row in range(len(begins)):
        at = place[bin_of[row]]
        time[at], begun[at], place[bin_of[row]] = begins[row], spell[row], at + 1
    for end in range(one, np.uint64(len(begins))):
        if time[end] < time[end - one]:
            moment, moved, gap = time[end], begun[end], np.uint64(end)
            while gap > 0 and time[gap - one] > moment:
                time[gap], begun[gap] = time[gap - one], begun[gap - one]
                gap -= one
            time[gap], begun[gap] = moment, moved


def snapshot(world: World, processes: Sequence[Process], spells: Spells, replications: int) -> Timeline:
    """One draw of the stationary state, which the other engines start from.

    The spells that are on begin at time 0, so each hub that is down counts as one failure.
    """
    first = spells.start[:-1]
    on = np.flatnonzero(spells.mark[first])
    start = np.searchsorted(on, np.arange(replications + 1) * len(processes))
    return Timeline(start, np.zeros(len(on)), first[on])
