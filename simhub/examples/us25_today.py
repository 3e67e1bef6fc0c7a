"""A network for the 25 cities as a carrier might have grown it, and a log of its outages. Both are synthetic."""

import math
import random
from datetime import datetime, timedelta
from typing import NamedTuple

from simhub.core.design.design import Design
from simhub.examples.us25 import CITIES

# The log covers these years, from the first day of the one to the first day of the other.
FIRST_YEAR, END_YEAR = 2020, 2025
LONE_OUTAGES_A_YEAR, LONE_DAYS = 0.5, 0.6  # at each site

_SERVED = {
    "ORD": ("DTW", "IND", "MCI", "MSP", "PIT", "STL", "DEN", "SEA"),
    "PHL": ("BOS", "JFK", "IAD", "CLT"),
    "MEM": ("ATL", "DFW", "IAH", "MIA", "MSY"),
    "LAX": ("LAS", "PHX", "SFO", "SLC"),
}
_BACKUPS = {"IND": "MEM", "STL": "MEM", "PIT": "PHL", "CLT": "MEM"}


class _Storms(NamedTuple):
    """A synthetic kind of weather: how often it comes, when, for how long, and along which cities."""

    name: str
    a_year: float
    season: tuple[int, int]  # its first day of the year, and how many days it runs
    days: float  # that a site stays closed, on average
    path: tuple[str, ...]  # in the order in which they are reached


_STORMS = (
    _Storms("Nor'easter", 1.6, (345, 85), 1.6, ("IAD", "PIT", "PHL", "JFK", "BOS")),
    _Storms("Blizzard", 1.8, (335, 90), 1.5, ("DEN", "MCI", "MSP", "ORD", "IND", "DTW")),
    _Storms("Ice storm", 0.8, (5, 50), 2.2, ("DFW", "MEM", "STL", "ATL", "CLT")),
    _Storms("Gulf hurricane", 0.6, (215, 65), 3.0, ("IAH", "MSY", "MIA")),
)


class LoggedOutage(NamedTuple):
    """A row of the synthetic log."""

    start: datetime
    end: datetime
    site: str
    event: str  # empty for an outage of one site alone


def design() -> Design:
    """Four hubs, and backups for only four of the other sites."""
    chains = {
        site: [hub, *([_BACKUPS[site]] if site in _BACKUPS else [])]
        for hub, sites in _SERVED.items()
        for site in sites
    }
    return Design(list(_SERVED), chains)


def outages() -> list[LoggedOutage]:
    """In order of time. Only `random()` is drawn from, whose sequence Python keeps the same in every version."""
    draw, zero = random.Random(4).random, datetime(FIRST_YEAR, 1, 1)
    span, found = (datetime(END_YEAR, 1, 1) - zero).days, list[LoggedOutage]()

    def add(site: str, day: float, days: float, event: str = "") -> None:
        start, end = (zero + timedelta(hours=round(24 * time)) for time in (day, day + max(days, 0.1)))
        if day + days < span and not any(o.site == site and o.start <= end and start <= o.end for o in found):
            found.append(LoggedOutage(start, end, site, event))

    for storms in _STORMS:
        first, length = storms.season
        count = round(storms.a_year * (END_YEAR - FIRST_YEAR))
        days = (365.25 * int(draw() * span / 365.25) + (first + draw() * length) % 365 for _ in range(count))
        for number, day in enumerate(sorted(days), 1):
            strength = 0.3 - 0.7 * math.log(1 - draw())
            for place, site in enumerate(storms.path):
                if draw() < 0.75:
                    add(
                        site,
                        day + 0.2 * place,
                        storms.days * strength * (0.6 + 0.8 * draw()),
                        f"{storms.name} {number}",
                    )
    for site, *_ in CITIES:
        day = 0.0
        while (day := day - 365 / LONE_OUTAGES_A_YEAR * math.log(1 - draw())) < span:
            add(site, day, -LONE_DAYS * math.log(1 - draw()))
    return sorted(found)
