"""What an outage log says of the time to come: each site's lone outages, and the events that recur."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.core.world.calendar import YEAR
from simhub.core.world.world import History
from simhub.disrupt.pooling import Pooled, failure_rates, repair_rates

SEASON_DAYS = 15  # an event recurs within this many days of its own time of year
FULL_YEAR = 0.98  # a log that is shorter than this share of a year has not seen every season
_ENOUGH_LENGTHS = 10  # for a site's outages to be measured against their own mean
_PRIOR_LENGTHS = 5  # what the belief that lengths are exponential is worth


class Event(NamedTuple):
    """It begins `frequency` times a year on average, at a time that is uniform about `centre`."""

    name: str
    centre: float  # on a replication's clock, in some year
    frequency: float
    outages: tuple[
        tuple[str, float, float], ...
    ]  # each one's site, and its start and end from the event's start


class Learned(NamedTuple):
    """The distributions of rates and lengths that a log leaves possible."""

    failures: Pooled  # of lone outages, in site order
    repairs: Pooled
    dispersion: float  # of one site's lengths: their variance over their squared mean
    events: tuple[Event, ...]
    year: float
    reach: float  # how far from its centre an event may begin

    def expected(self, event: Event, horizon: float) -> float:
        """How often the event begins in a replication."""
        return event.frequency * _seasons(event.centre, self.reach, self.year, horizon)


class Closed(NamedTuple):
    """Sites that are down together for a share of the time. Each of their outages lasts `length` on average."""

    sites: tuple[str, ...]
    share: float
    length: float
    event: str | None = None


def has_every_season(history: History) -> bool:
    return history.length >= FULL_YEAR * history.year


@lru_cache(maxsize=16)
def learn(history: History, sites: tuple[str, ...]) -> Learned:
    position = {site: at for at, site in enumerate(sites)}
    at = np.array([position[site] for site in history.sites], np.int64)
    ends, lone = np.array(history.ends), np.array([not event for event in history.events])
    lengths, ended = ends - history.starts, ends < history.length

    def by_site(values: Floats) -> Floats:
        return np.bincount(at, values, len(sites)).astype(np.float64)

    dispersion = _dispersion(lengths[lone & ended], at[lone & ended])
    # Lengths that vary more than exponential ones do say less about their mean.
    worth = 1 / max(dispersion, 1.0)
    reach = history.year * (SEASON_DAYS / YEAR if has_every_season(history) else 0.5)
    return Learned(
        failure_rates(by_site(1.0 * lone), (history.length - by_site(lengths)).clip(0)),
        repair_rates(
            by_site(worth * (lone & ended)),
            by_site(worth * lone * lengths),
            float(lengths[lone].mean() if lone.any() else lengths.mean()),
        ),
        dispersion,
        tuple(_events(history, reach)),
        history.year,
        reach,
    )


def _dispersion(lengths: Floats, at: Ints) -> float:
    if len(lengths) < 2:
        return 1.0
    count = np.bincount(at)[at]
    usual = np.where(count >= _ENOUGH_LENGTHS, np.bincount(at, lengths)[at] / count, lengths.mean())
    return float((((lengths / usual - 1) ** 2).sum() + _PRIOR_LENGTHS) / (len(lengths) - 1 + _PRIOR_LENGTHS))


def _events(history: History, reach: float) -> Iterator[Event]:
    rows = defaultdict(list)
    for site, start, end, name in zip(
        history.sites, history.starts, history.ends, history.events, strict=True
    ):
        if name:
            rows[name].append((site, start, end))
    for name, outages in rows.items():
        first = outages[0][1]
        watched = _seasons(first, reach, history.year, history.length)
        shifted = tuple((site, start - first, end - first) for site, start, end in outages)
        yield Event(name, (first - history.zero) % history.year, 1 / watched, shifted)


def _seasons(centre: float, reach: float, year: float, span: float) -> float:
    """How many of the yearly stretches within `reach` of `centre` lie between 0 and `span`, parts included."""

    def before(time: float) -> float:
        years, rest = divmod(time - centre + reach, year)
        return years + min(rest / (2 * reach), 1.0)

    return before(span) - before(0.0)


@lru_cache(maxsize=16)
def mean_closures(history: History, sites: tuple[str, ...], horizon: float) -> tuple[Closed, ...]:
    """Each site's lone outages, then each set of sites that an event has down, at the mean of what may be."""
    learned = learn(history, sites)
    lengths = learned.repairs.mean_inverse()
    odds = learned.failures.mean() * lengths
    lone = map(Closed, [(site,) for site in sites], (odds / (1 + odds)).tolist(), lengths.tolist())
    stretches = defaultdict(list)
    for event in learned.events:
        for begin, end in pairwise(sorted({edge for _, *span in event.outages for edge in span})):
            whole = {site: stop - start for site, start, stop in event.outages if start <= begin < stop}
            if whole:
                count = learned.expected(event._replace(centre=event.centre + (begin + end) / 2), horizon)
                stretch = count * (end - begin), sum(whole.values()) / len(whole), event.name
                stretches[tuple(sorted(whole))].append(stretch)
    together = []
    for down, parts in stretches.items():
        if time := sum(time for time, _, _ in parts):
            length = sum(own * length for own, length, _ in parts) / time
            together.append(Closed(down, -math.expm1(-time / horizon), length, parts[0][2]))
    return (*lone, *together)


# In days, how soon after an event's first outage its others may begin.
_GAPS = (0.0, 5 / 1440, 1 / 24, 0.25, 1.0, 2.0, 4.0)
FALSE_ALARM = 0.01  # at most, the chance of finding events among independent outages
_ABOVE_CHANCE = 3  # groups of a size count only if they are this many times as common as chance makes them
_SAME = 1e-6


def find_events(sites: Sequence[str], starts: Floats, window: float) -> list[Ints]:
    """The rows of each event. `starts` are in days, in rising order.

    Each gap groups the rows in its own way. Of those whose groups chance cannot explain, the one that groups the
    most outages beyond chance is taken.
    """
    from scipy.special import gammainc

    steps = np.diff(starts)
    resolution = steps[steps > _SAME].min(initial=1.0)
    best: list[Ints] = []
    most = 0.0
    for gap in _GAPS:
        groups = _groups(starts, gap)
        widths = np.array([len({sites[row] for row in rows}) for rows in groups])
        companions = len(starts) * (gap + resolution) / window
        for least in np.unique(widths[widths > 1]).tolist():
            # Any outage may lead a group, and those that follow it in time are a Poisson count.
            expected = len(starts) * gammainc(least - 1, companions)
            found = widths >= least
            level = FALSE_ALARM / (len(_GAPS) * 2.0 ** min(least - 1, 30))
            if found.sum() < _ABOVE_CHANCE * expected or gammainc(found.sum(), expected) > level:
                continue
            beyond = (widths[found] - companions).sum() - 2 * expected * least
            if beyond > most:
                best, most = [rows for rows, kept in zip(groups, found, strict=True) if kept], beyond
    return best


def _groups(starts: Floats, gap: float) -> list[Ints]:
    after, first, groups = np.searchsorted(starts, starts + gap + _SAME, side="right"), 0, []
    while first < len(starts):
        groups.append(np.arange(first, after[first]))
        first = int(after[first])
    return groups
