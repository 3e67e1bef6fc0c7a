"""What an engine hands over, and the changes of state that it stands for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Floats, Ints, Keys
from simhub.base.jit import kernel
from simhub.disrupt.processes import UNHARMED, Process
from simhub.disrupt.streams import name_key, uniform
from simhub.simulate.sampling import Spells


class Timeline(NamedTuple):
    """When each spell begins. Replication r has the rows from start[r] to start[r + 1], in order of time.

    A spell that is on at time 0 began at a negative time. A first spell that is off has no row.
    """

    start: Ints
    time: Floats
    spell: Ints


class Transitions(NamedTuple):
    """A timeline, effect by effect: from `time` on, `cause` holds its element at `value`."""

    start: Ints
    time: Floats
    cause: Ints
    value: Floats


class Causes(NamedTuple):
    """All processes' effects in a row. Process p has those from start[p] to start[p + 1]."""

    start: Ints
    element: Ints
    key: Keys
    low: Floats
    high: Floats
    chance: Floats
    first_level: Ints  # cause c draws its value from levels[first_level[c]:first_level[c + 1]], if it has any
    levels: Floats  # [level, 2]: as `Effect.levels`


def causes_of(processes: Sequence[Process]) -> Causes:
    effects = [effect for process in processes for effect in process.effects]
    return Causes(
        np.cumsum([0, *(len(process.effects) for process in processes)]),
        np.array([effect.element for effect in effects], dtype=np.int64),
        np.array([name_key("site", effect.site) for effect in effects], dtype=np.uint64),
        np.array([effect.low for effect in effects], dtype=np.float64),
        np.array([effect.high for effect in effects], dtype=np.float64),
        np.array([effect.chance for effect in effects], dtype=np.float64),
        np.cumsum([0, *(len(effect.levels) for effect in effects)]),
        np.array([level for effect in effects for level in effect.levels], dtype=np.float64).reshape(-1, 2),
    )


def changes_of(timeline: Timeline, spells: Spells, causes: Causes) -> Transitions:
    widths = np.diff(causes.start)
    room = len(timeline.time) if (widths == 1).all() else int(widths[spells.process[timeline.spell]].sum())
    changes = Transitions(
        np.empty_like(timeline.start), np.empty(room), np.empty(room, np.int32), np.empty(room)
    )
    count = _expand(timeline, spells.process, spells.mark, causes, changes)
    return Transitions(changes.start, changes.time[:count], changes.cause[:count], changes.value[:count])


@kernel
def _expand(timeline: Timeline, owner: Ints, marks: Keys, causes: Causes, changes: Transitions) -> int:
    first_row, begins, spell = timeline
    first_cause, _, keys, low, high, chance, first_level, levels = causes
    start, time, changed, value = changes
    held, count = np.empty(len(keys)), 0
    for replication in range(len(start) - 1):
        start[replication] = count
        held.fill(UNHARMED)
        for row in range(first_row[replication], first_row[replication + 1]):
            process, mark = owner[spell[row]], marks[spell[row]]
            for cause in range(first_cause[process], first_cause[process + 1]):
                new = low[cause] if mark else UNHARMED
                if first_level[cause] < first_level[cause + 1] and mark:
                    level, drawn = first_level[cause], uniform(mark ^ keys[cause], 0)
                    while level + 1 < first_level[cause + 1] and levels[level, 0] < drawn:
                        level += 1
                    new = levels[level, 1]
                elif (chance[cause] < 1 or low[cause] < high[cause]) and mark:
                    key = mark ^ keys[cause]
                    new += uniform(key, 1) * (high[cause] - low[cause])
                    if uniform(key, 0) >= chance[cause]:
                        new = UNHARMED
                if new != held[cause]:
                    time[count], changed[count], value[count], held[cause] = begins[row], cause, new, new
                    count += 1
    start[-1] = count
    return count


def after_warmup(changes: Transitions, warmup: float, causes: int) -> Transitions:
    """Move time 0 to the warm-up's end. Of the changes before it, only those that still hold are kept."""
    out = Transitions._make(np.empty_like(column) for column in changes)
    count = _drop_warmup(changes, float(warmup), np.empty(causes, np.int64), out)
    return Transitions(out.start, out.time[:count], out.cause[:count], out.value[:count])


@kernel
def _drop_warmup(changes: Transitions, warmup: float, latest: Ints, out: Transitions) -> int:
    start, time, cause, value = changes
    count = 0
    for replication in range(len(start) - 1):
        out.start[replication] = count
        for row in range(start[replication], start[replication + 1]):
            if time[row] >= warmup:
                break
            latest[cause[row]] = row
        for row in range(np.uint64(start[replication]), np.uint64(start[replication + 1])):
            if time[row] >= warmup or (latest[cause[row]] == np.int64(row) and value[row] != UNHARMED):
                out.time[count], out.cause[count], out.value[count] = (
                    time[row] - warmup,
                    cause[row],
                    value[row],
                )
                count += 1
    out.start[-1] = count
    return count
