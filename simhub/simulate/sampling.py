"""Draws every process's spells for a block of replications."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Floats, Ints, Keys
from simhub.base.jit import kernel
from simhub.core.world.world import SpellShape
from simhub.disrupt import streams
from simhub.disrupt.processes import Process
from simhub.disrupt.reducible import weibull_power
from simhub.disrupt.streams import SCRIPTED, branch, covering_spell, spell_length, uniform


class Laws(NamedTuple):
    """How each process's spells are drawn. Column 0 is for its off spells, and column 1 for its on spells."""

    key: Keys
    probability: Floats
    kind: Ints
    scale: Floats
    shape: Floats


class Spells(NamedTuple):
    """Replication r's process p has the spells from start[r·processes + p] to the next start.

    A first spell is under way at time 0: its `length` is what is left of it, and `age` what has passed. The
    spells reach past the horizon, so they also suffice where waiting for a crew makes them longer.
    """

    start: Ints
    age: Floats
    length: Floats
    process: Ints
    mark: Keys  # 0 for an off spell; for an on spell, the key of what it draws


def laws_of(processes: Sequence[Process]) -> Laws:
    rows = []
    for process in processes:
        for mean, shape in ((process.off_time, process.off_shape), (process.on_time, process.on_shape)):
            kind, scale, spread = _parameters(shape) if process.start is None else (SCRIPTED, 1.0, 0.0)
            rows.append((kind, mean * scale, spread))
    kinds, scales, spreads = np.array(rows, dtype=np.float64).reshape(-1, 2, 3).transpose(2, 0, 1).copy()
    return Laws(
        np.array([process.key for process in processes], dtype=np.uint64),
        np.array([process.probability for process in processes], dtype=np.float64),
        kinds.astype(np.int64),
        scales,
        spreads,
    )


@cache
def _parameters(spell: SpellShape) -> tuple[int, float, float]:
    """The kind, scale and shape that give a mean of 1."""
    if spell.distribution == "lognormal":
        variance = math.log1p(spell.cv**2)
        return streams.LOGNORMAL, math.exp(-variance / 2), math.sqrt(variance)
    if spell.distribution == "weibull":
        shape = weibull_power(spell.cv)
        return streams.WEIBULL, 1 / math.gamma(1 + 1 / shape), shape
    return streams.FIXED if spell.distribution == "fixed" else streams.EXPONENTIAL, 1.0, 0.0


def draw_spells(laws: Laws, replications: Ints, horizon: float, expected: float) -> Spells:
    """`expected` is roughly how many spells a replication has."""
    return drawn_with_room(
        lambda spells: _draw(laws, replications, horizon, spells), len(replications), len(laws.key), expected
    )


def drawn_with_room(
    draw: Callable[[Spells], int], replications: int, processes: int, expected: float
) -> Spells:
    """`draw` fills in the spells and counts them. If it returns -1, it is called again with more room."""
    streams_drawn = replications * processes
    room = int(1.2 * expected * replications) + streams_drawn + 64
    while True:
        start, age = np.empty(streams_drawn + 1, np.int64), np.empty(streams_drawn)
        length, process, mark = np.empty(room), np.empty(room, np.int32), np.empty(room, np.uint64)
        spells = Spells(start, age, length, process, mark)
        if (count := draw(spells)) >= 0:
            return Spells(start, age, length[:count], process[:count], mark[:count])
        room *= 2


@kernel
def _draw(laws: Laws, numbers: Ints, horizon: float, spells: Spells) -> int:
    """Returns how many spells were drawn, or -1 if there was no room for them."""
    keys, probability, kind, scale, shape = laws
    start, age, length, owner, mark = spells
    count = 0
    for replication in range(len(numbers)):
        for process in range(len(keys)):
            stream = replication * len(keys) + process
            key = branch(keys[process], numbers[replication])
            scripted = kind[process, 0] == SCRIPTED
            on = 0 if scripted else int(uniform(key, 0) < probability[process])
            whole = covering_spell(branch(key, 1), kind[process, on], scale[process, on], shape[process, on])
            passed = 0.0 if scripted else uniform(key, 2)
            start[stream], age[stream] = count, whole * passed
            spell, time, index = whole * (1 - passed), 0.0, 3
            while True:
                if count == len(length):
                    return -1
                length[count], owner[count] = spell, process
                mark[count] = branch(key, index) | np.uint64(1) if on else np.uint64(0)
                count, index, time = count + 1, index + 2, time + spell
                if time >= horizon:
                    break
                if scripted or probability[process] < 1:
                    on = 1 - on
                spell = spell_length(
                    key, index - 1, kind[process, on], scale[process, on], shape[process, on]
                )
                if scripted and not on:
                    spell = np.inf
    start[-1] = count
    return count
