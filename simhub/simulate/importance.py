"""Importance sampling: histories in which rare overlaps are common, and the weights that make up for that.

A replication may *hold* one set of processes on at a moment that is uniform over the horizon, each since at least its
lag, and draws their spells both ways from there. The processes are stationary, so that makes a history likelier in
proportion to the time D for which the set is so. With chances a, its weight is 1 / (a₀ + Σ a·D / E[D]).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.base.jit import kernel
from simhub.core.routing.state import Routing
from simhub.core.world.world import World
from simhub.disrupt.processes import Process
from simhub.disrupt.reducible import share_older
from simhub.disrupt.streams import EXPONENTIAL, branch, covering_spell, name_key, spell_length, uniform
from simhub.simulate.event_log import Columns
from simhub.simulate.sampling import Laws, Spells, draw_spells, drawn_with_room, laws_of
from simhub.simulate.sources import Drawn, Source, with_waits
from simhub.simulate.timeline import Transitions

WEIGHT = "weight"


class Held(NamedTuple):
    """A set of processes, each with its lag, and the chance that a replication holds it."""

    lags: dict[Process, float]
    chance: float

    @property
    def share(self) -> float:
        """Of the time in which it is so of itself."""
        return math.prod(
            one.probability * share_older(one.on_shape, one.on_time, lag) for one, lag in self.lags.items()
        )


class _Sets(NamedTuple):
    """The held sets as arrays."""

    key: np.uint64
    below: Floats  # [set]: the chances, summed up to it
    boost: Floats  # [set]: its chance over E[D]
    lag: Floats  # [set, process]: negative for a process that is no member
    begin: float
    end: float


class Overlaps:
    """What the replications of a case hold. It is the same for all designs, so they meet the same histories."""

    def __init__(self, world: World, held: Sequence[Held]) -> None:
        processes = list({int(one.key): one for own in held for one in own.lags}.values())
        self._column = {int(one.key): column for column, one in enumerate(processes)}
        self._laws, span = laws_of(processes), float(world.warmup + world.horizon)
        self._expected = sum(one.expected_changes(span) + 2 for one in processes)
        # A last column stands for the processes that no set has.
        lag = np.full((len(held), len(processes) + 1), -1.0)
        for row, own in zip(lag, held, strict=True):
            row[[self._column[int(one.key)] for one in own.lags]] = list(own.lags.values())
        chances = np.array([own.chance for own in held], float)
        boost = chances / np.array([own.share * world.horizon for own in held], float)
        key = name_key(world.seed, "importance")
        self._sets = _Sets(key, np.cumsum(chances), boost, lag, float(world.warmup), span)
        self.plain_chance = float(1 - chances.sum())

    def source(self, world: World, router: Routing, engine: str) -> Source:
        return with_waits(_Holding(world, router, engine, self), world, router)

    def columns(self, numbers: Ints, history: Transitions) -> Columns:
        """The weights, which also count the processes that this design does not have."""
        likelier = np.full(len(numbers), self.plain_chance)
        if self._column:
            plain = draw_spells(self._laws, numbers, self._sets.end, self._expected)
            _weigh(self._sets, self.held_in(plain, self._laws, numbers), likelier)
        return {WEIGHT: 1 / likelier}

    def held_in(self, plain: Spells, laws: Laws, numbers: Ints) -> Spells:
        """These spells, with those of the held processes drawn anew."""
        column = np.array([self._column.get(key, -1) for key in laws.key.tolist()], np.int64)
        return drawn_with_room(
            lambda out: _hold(self._sets, laws, column, numbers, plain, out),
            len(numbers),
            len(column),
            len(plain.length) / len(numbers) + 8,
        )


class _Holding(Drawn):
    """A `Source` whose replications hold the overlaps."""

    def __init__(self, world: World, router: Routing, engine: str, overlaps: Overlaps) -> None:
        super().__init__(world, router, engine)
        self._overlaps = overlaps

    def _draw(self, numbers: Ints) -> Spells:
        return self._overlaps.held_in(super()._draw(numbers), self._laws, numbers)


@kernel
def _hold(sets: _Sets, laws: Laws, column: Ints, numbers: Ints, plain: Spells, out: Spells) -> int:
    """Returns how many spells there are, or -1 if `out` has no room for them."""
    count = 0
    for replication in range(len(numbers)):
        key, chosen = branch(sets.key, numbers[replication]), 0
        pick, moment = uniform(key, 0), sets.begin + uniform(key, 1) * (sets.end - sets.begin)
        while chosen < len(sets.below) and sets.below[chosen] <= pick:
            chosen += 1
        for process in range(len(column)):
            stream = replication * len(column) + process
            out.start[stream], out.age[stream] = count, plain.age[stream]
            lag = sets.lag[chosen, column[process]] if chosen < len(sets.below) else -1.0
            if lag >= 0:
                own = branch(key ^ laws.key[process], 2)
                count = _draw_around(laws, process, own, moment, lag, sets.end, stream, out)
            elif count + plain.start[stream + 1] - plain.start[stream] <= len(out.length):
                for spell in range(plain.start[stream], plain.start[stream + 1]):
                    out.length[count], out.mark[count] = plain.length[spell], plain.mark[spell]
                    out.process[count] = process
                    count += 1
            else:
                count = -1
            if count < 0:
                return -1
    out.start[-1] = count
    return count


@kernel
def _draw_around(
    laws: Laws, process: int, key: np.uint64, moment: float, lag: float, end: float, stream: int, out: Spells
) -> int:
    """One stream's spells, given that it has been on at `moment` for at least `lag`. Returns as `_hold` does."""
    kind, scale, shape = laws.kind[process], laws.scale[process], laws.shape[process]
    extra, age, whole, tries = lag if kind[1] == EXPONENTIAL else 0.0, -1.0, 0.0, 0
    while age < lag:
        trial = branch(branch(key, 0), tries)
        whole = covering_spell(branch(trial, 0), kind[1], scale[1], shape[1])
        age, whole, tries = extra + whole * uniform(trial, 1), extra + whole, tries + 1
    first = count = out.start[stream]
    index, time, on, length = 1, moment - age + whole, 1, whole
    for direction in (-1, 1):
        # The held spell comes first on the way back. On the way forth it is already there.
        while time > 0 if direction < 0 else time < end:
            if count == len(out.length):
                return -1
            if count > first:
                on = 1 - on
                length = spell_length(key, index, kind[on], scale[on], shape[on])
            out.length[count], out.process[count] = length, process
            out.mark[count] = branch(key, index + 1) | np.uint64(1) if on else np.uint64(0)
            count, index, time = count + 1, index + 2, time + direction * length
        if direction < 0:
            for step in range((count - first) // 2):
                one, other = first + step, count - 1 - step
                out.length[one], out.length[other] = out.length[other], out.length[one]
                out.mark[one], out.mark[other] = out.mark[other], out.mark[one]
            out.age[stream], out.length[first] = -time, out.length[first] + time
            time, on = moment - age + whole, 1
    return int(count)


@kernel
def _weigh(sets: _Sets, spells: Spells, likelier: Floats) -> None:
    """Add each set's a·D / E[D]."""
    start, age, length, _, mark = spells
    processes = sets.lag.shape[1] - 1
    at, begun, ended = np.empty(processes, np.int64), np.empty(processes), np.empty(processes)
    member, size = np.empty(sets.lag.shape, np.int64), np.zeros(len(sets.lag), np.int64)
    for number in range(len(size)):
        for process in range(processes):
            member[number, size[number]] = process
            size[number] += sets.lag[number, process] >= 0
    for replication in range(len(likelier)):
        for number in range(len(size)):
            now, possible = sets.begin, True
            for index in range(size[number]):
                stream = replication * processes + member[number, index]
                at[index], begun[index], ended[index] = start[stream], -age[stream], length[start[stream]]
                possible &= start[stream + 1] - start[stream] > 1 or mark[start[stream]] != 0
            while possible and now < sets.end:
                first, last = now, sets.end
                for index in range(size[number]):
                    process = member[number, index]
                    limit = start[replication * processes + process + 1] - 1
                    while ended[index] <= now and at[index] < limit:
                        at[index] += 1
                        begun[index], ended[index] = ended[index], ended[index] + length[at[index]]
                    first = max(
                        first, begun[index] + sets.lag[number, process] if mark[at[index]] else np.inf
                    )
                    last = min(last, ended[index] if at[index] < limit else np.inf)
                likelier[replication] += sets.boost[number] * max(last - first, 0.0)
                now = last
