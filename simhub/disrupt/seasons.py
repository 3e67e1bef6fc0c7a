"""The time of year at which a log's outages come. A year is cut into `BINS` equal bins, from a replication's time 0."""

import numpy as np

from simhub.base.arrays import Floats, Ints
from simhub.core.world.calendar import YEAR
from simhub.core.world.world import History

BINS = 73
SEASON_DAYS = 15  # an outage recurs within this many days of its own time of year
FULL_YEAR = 0.98  # a log that is shorter than this share of a year has not seen every season
FALSE_ALARM = 0.01  # at most, the chance of finding a pattern among independent outages
_FEWEST = 4  # outages, to show a season
_PRIOR = 0.5  # what the belief that an outage can come at any time is worth, in outages


def has_every_season(history: History) -> bool:
    return history.length >= FULL_YEAR * history.year


def time_in_bins(begin: Floats | float, end: Floats | float, year: float) -> Floats:
    """[..., bin]: how much of the time from `begin` to `end` falls in each."""
    width = year / BINS

    def before(time: Floats | float) -> Floats:
        years, rest = np.divmod(np.asarray(time, np.float64)[..., None], year)
        return years * width + np.clip(rest - width * np.arange(BINS), 0, width)

    return np.maximum(before(end) - before(begin), 0.0)


def around(centre: Floats | float, year: float) -> Floats:
    """[..., bin]: the chance that what recurs in the season of `centre` begins in each."""
    reach = year * SEASON_DAYS / YEAR
    return time_in_bins(centre - reach, centre + reach, year) / (2 * reach)


def mean_between(factors: Floats, begin: float, end: float, year: float) -> Floats:
    """Of `factors` [..., bin]."""
    return factors @ time_in_bins(begin, end, year) / (end - begin)


def pieces(times: Floats, horizon: float, year: float) -> tuple[Floats, Ints, Ints]:
    """Cuts the horizon at `times` and between bins: each piece's length, its step among `times`, and its bin."""
    edges = np.union1d(times, np.arange(0, horizon, year / BINS))
    lengths = np.diff(edges, append=horizon)
    middles = edges + lengths / 2
    return lengths, np.searchsorted(times, middles) - 1, _bins(middles, year) % BINS


def lone_seasons(history: History, starts: Floats, at: Ints, sites: int) -> Floats:
    """[site, bin]: how much likelier than usual a lone outage is then. `at` has the site of each of `starts`.

    A site whose own outages show a season has that one. The others share one, if together they show it.
    """
    factors = np.ones((sites, BINS))
    if not has_every_season(history):
        return factors
    times = starts - history.zero
    watched = time_in_bins(-history.zero, history.length - history.zero, history.year)
    tested = np.flatnonzero(np.bincount(at, minlength=sites) >= _FEWEST)
    level, shared = FALSE_ALARM / (2 * max(len(tested), 1)), np.ones(sites, np.bool_)
    # A site that goes on and off for a few days shows no more than one outage would.
    site, bins = np.unique(np.array([at, _bins(times, history.year)]), axis=1)

    def season(rows: Floats) -> Floats:
        density = (around(rows, history.year).sum(axis=0) + _PRIOR / BINS) / watched.clip(watched.max() / 10)
        return density / density.mean()

    for own in tested:
        if _chance_of_no_season(bins[site == own] % BINS, watched) < level:
            factors[own], shared[own] = season(times[at == own]), False
    if _chance_of_no_season(bins[shared[site]] % BINS, watched) < FALSE_ALARM / 2:
        factors[shared] = season(times[shared[at]])
    return factors


def _bins(times: Floats, year: float) -> Ints:
    return np.floor(times / year * BINS).astype(np.int64)


def _chance_of_no_season(bins: Ints, watched: Floats) -> float:
    """The score test of a yearly and a half-yearly wave, against outages in proportion to the time watched."""
    from scipy.special import chdtrc

    if len(bins) < _FEWEST:
        return 1.0
    angle, share = 2 * np.pi * np.arange(BINS) / BINS, watched / watched.sum()
    waves = np.array([wave(turns * angle) for turns in (1, 2) for wave in (np.cos, np.sin)]).T
    waves -= share @ waves
    score = waves[bins].sum(axis=0)
    return float(chdtrc(4, score @ np.linalg.solve(waves.T * share @ waves, score) / len(bins)))
