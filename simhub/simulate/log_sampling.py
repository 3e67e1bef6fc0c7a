"""Draws fresh stretches of time that are like an outage log.

A replication first draws the rates, the lengths and the events' weights from what the log leaves possible, and then
its outages from those. A *source* is one site's lone outages, or an event. A *track* is a source's spells at one site.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Flags, Floats, Ints, Keys
from simhub.base.jit import kernel
from simhub.core.world.calendar import TICK, on_tick
from simhub.core.world.world import World
from simhub.disrupt.log_model import Lengths, learn
from simhub.disrupt.pooling import Pooled
from simhub.disrupt.streams import branch, gamma, name_key, uniform
from simhub.simulate.sampling import Spells, drawn_with_room


class Track(NamedTuple):
    """One series of outages to draw: a site's lone ones, or one outage of a logged event."""

    source: int  # a site's position, or an event's number after those
    start: float = 0.0  # from the event's start
    end: float = 0.0


class Truth(NamedTuple):
    """What holds in each replication."""

    rate: (
        Floats  # [replication, source]: of failure while a site is up, or of an event's starts in its season
    )
    length: Floats  # [replication, site]: the mean of its lone outages


class Exposure(NamedTuple):
    """[replication, source]: the outages or events that begin within the horizon, and a site's time down in it.

    `aged` is the part of that time in which it has been down for longer than flow can wait.
    """

    spells: Floats
    down: Floats
    aged: Floats


class _Law(NamedTuple):
    """What the kernels need of the learned log, as arrays."""

    key: Keys  # [source]
    centre: Floats  # [source]: an event's time of year, counted from the warm-up's start
    reach: float
    year: float
    lengths: Lengths
    seasonal: Flags  # [site]
    seasons: Floats  # [site, bin]
    probes: int
    max_wait: float
    warmup: float
    span: float


class LogSpells:
    """Gives each replication rates of its own from those that the log leaves possible, and spells at them."""

    def __init__(self, world: World) -> None:
        assert world.history is not None
        sites = world.log_places
        self.learned = learned = learn(world.history, sites)
        self._sites, self._horizon, self._common = len(sites), world.horizon, name_key(world.seed, "log")
        names = [*(("lone", site) for site in sites), *(("event", event.name) for event in learned.events)]
        self._law = _Law(
            np.array([name_key(world.seed, *name) for name in names], np.uint64),
            np.array([0.0] * len(sites) + [event.centre + world.warmup for event in learned.events]),
            learned.reach,
            learned.year,
            learned.lengths,
            learned.seasonal,
            learned.seasons,
            world.history.probes,
            float(world.backlog.max_wait) if world.backlog else 0.0,
            float(world.warmup),
            float(world.warmup + world.horizon),
        )
        self._in_season = np.array([event.frequency for event in learned.events]) / (2 * learned.reach)

    def truth(self, numbers: Ints) -> Truth:
        keys, sites = self._law.key, self._sites
        rates = self._rates(self.learned.failures, numbers, 0)
        weights = _gammas(keys[sites:], numbers, 0, np.ones((len(numbers), len(keys) - sites)))
        if probes := self._law.probes:
            weights = 1.0 * (numbers[:, None] // probes == np.arange(len(keys) - sites))
        return Truth(
            np.hstack([rates, weights * self._in_season]), 1 / self._rates(self.learned.repairs, numbers, 1)
        )

    def spells(self, tracks: Sequence[Track], numbers: Ints, expected: float) -> Spells:
        """`expected` is roughly how many spells a replication has."""
        return self._draw(tracks, numbers, self.truth(numbers), expected)[0]

    def met(self, numbers: Ints) -> Exposure:
        tracks = [Track(source) for source in range(len(self._law.key))]
        truth = self.truth(numbers)
        met = self._draw(tracks, numbers, truth, 2 * self._expected(truth).spells.sum(axis=1).mean())[1]
        return Exposure(met.spells, met.down[:, : self._sites], met.aged[:, : self._sites])

    def expected(self, numbers: Ints) -> Exposure:
        """What each replication can expect to meet, once its truth is drawn."""
        return self._expected(self.truth(numbers))

    def _expected(self, truth: Truth) -> Exposure:
        lone, events = np.hsplit(truth.rate, [self._sites])
        spells = lone / (1 + lone * truth.length) * self._horizon * self.learned.in_season(self._horizon)
        usual = [self.learned.expected(event, self._horizon) for event in self.learned.events]
        down = aged = spells * truth.length
        if self._law.max_wait:
            aged = down * self.learned.lengths.excess(self._law.max_wait / truth.length)
        return Exposure(np.hstack([spells, events / self._in_season * usual]), down, aged)

    def _rates(self, pooled: Pooled, numbers: Ints, purpose: int) -> Floats:
        # An exponential draw picks the cell, so that one kernel serves.
        draws = _gammas(np.array([self._common]), numbers, purpose, np.ones((len(numbers), 1)))
        shape, inverse_scale = pooled.posterior(pooled.cells_at(np.exp(-draws[:, 0])))
        drawn = _gammas(self._law.key[: self._sites], numbers, purpose, np.ascontiguousarray(shape))
        return np.maximum(drawn / inverse_scale, 1e-300)

    def _draw(
        self, tracks: Sequence[Track], numbers: Ints, truth: Truth, expected: float
    ) -> tuple[Spells, Exposure]:
        table = np.array(
            [(track.source, on_tick(track.start), on_tick(track.end)) for track in tracks], np.float64
        )
        met = Exposure(*np.empty((3, len(numbers), len(tracks))))
        spells = drawn_with_room(
            lambda spells: _draw(self._law, table, numbers, truth, spells, met),
            len(numbers),
            len(tracks),
            expected,
        )
        return spells, met


@kernel
def _gammas(keys: Keys, numbers: Ints, purpose: int, shapes: Floats) -> Floats:
    for replication in range(len(numbers)):
        for source in range(len(keys)):
            key = branch(branch(keys[source], numbers[replication]), purpose)
            shapes[replication, source] = gamma(key, shapes[replication, source])
    return shapes


@kernel
def _draw(law: _Law, tracks: Floats, numbers: Ints, truth: Truth, spells: Spells, met: Exposure) -> int:
    """Returns how many spells were drawn, or -1 if there was no room for them."""
    first, age, length, owner, mark = spells
    count = 0
    for replication in range(len(numbers)):
        for track in range(len(tracks)):
            source, stream = int(tracks[track, 0]), replication * len(tracks) + track
            key, rate = (
                branch(branch(law.key[source], numbers[replication]), 2),
                truth.rate[replication, source],
            )
            first[stream], age[stream] = count, 0.0
            begun, down, aged, written, waited, end, index = 0, 0.0, 0.0, 0.0, 0.0, 0.0, 0
            while True:
                wait = -math.log(uniform(key, index)) / rate if rate else np.inf
                if source < len(law.seasonal):
                    mean, own = truth.length[replication, source], branch(key, index + 1)
                    if law.seasonal[source]:
                        # They come as often as they would without a season, so one that finds the site down waits.
                        waited += wait * (1 + rate * mean)
                        start = max(_in_season(law, source, waited), end if index else -np.inf)
                        end = start + mean * _length(own, law.lengths, False)
                    else:
                        start, end = _lone_outage(own, index == 0, end + wait, rate, mean, law.lengths)
                else:
                    if law.probes and rate:
                        phase = (numbers[replication] % law.probes + 0.5) / law.probes
                        wait = 2 * law.reach * (1.0 if index else phase)
                    waited += wait
                    moment = _event_start(law, source, waited)
                    start, end = moment + tracks[track, 1], moment + tracks[track, 2]
                index += 2
                if count + 3 > len(length):
                    return -1
                if not start < law.span:
                    break
                begun += start >= law.warmup
                down += max(min(end, law.span) - max(start, law.warmup), 0.0)
                aged += max(min(end, law.span) - max(start + law.max_wait, law.warmup), 0.0)
                if end <= written:
                    continue
                if start > written:
                    length[count], owner[count], mark[count] = start - written, track, 0
                    count, written = count + 1, start
                if count == first[stream] or mark[count - 1] == 0:
                    age[stream] = max(age[stream], -start)
                    length[count], owner[count] = 0.0, track
                    mark[count] = branch(branch(key, index - 1), 5) | np.uint64(1)
                    count += 1
                length[count - 1] += end - written
                written = end
            if written < law.span:
                length[count], owner[count], mark[count] = np.inf, track, 0
                count += 1
            met.spells[replication, track], met.down[replication, track] = begun, down
            met.aged[replication, track] = aged
    first[-1] = count
    return count


@kernel
def _lone_outage(
    key: np.uint64, is_first: bool, start: float, rate: float, mean: float, lengths: Lengths
) -> tuple[float, float]:
    """The first may be under way at time 0. Longer ones are then likelier, in proportion."""
    under_way = is_first and uniform(key, 0) * (1 + rate * mean) > 1
    whole = mean * _length(key, lengths, under_way)
    if under_way:
        return -whole * uniform(key, 2), whole * (1 - uniform(key, 2))
    return start, start + whole


@kernel
def _length(key: np.uint64, lengths: Lengths, under_way: bool) -> float:
    """Over the site's mean."""
    logged, share, shape = lengths
    if uniform(key, 3) >= share:
        return gamma(branch(key, 1), shape + under_way) / shape
    left = uniform(key, 4) * len(logged)
    if not under_way:
        return logged[int(left)]
    for length in logged:
        left -= length
        if left < 0:
            break
    return length


@kernel
def _in_season(law: _Law, site: int, waited: float) -> float:
    """The moment at which `waited` has passed at the pace of the site's season, from a year or more before time 0."""
    years, bins = np.floor(waited / law.year), law.seasons.shape[1]
    left, at = (waited / law.year - years) * bins, 0
    while at < bins - 1 and left > law.seasons[site, at]:
        left, at = left - law.seasons[site, at], at + 1
    return law.warmup % law.year + law.year * (years - 2 + (at + left / law.seasons[site, at]) / bins)


@kernel
def _event_start(law: _Law, source: int, waited: float) -> float:
    """The moment at which `waited` of the event's season has passed, from more than a year before time 0."""
    years = np.floor(waited / (2 * law.reach))
    opening = (law.centre[source] - law.reach) % law.year - 2 * law.year
    return np.floor((opening + years * law.year + waited - years * 2 * law.reach) / TICK) * TICK
